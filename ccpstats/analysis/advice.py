"""Warnings with advice: what the data need and the call lacks, and options that did not act."""

from dataclasses import replace

import numpy as np
from statsmodels.tsa.adfvalues import mackinnonp

from ccpstats.analysis.wording import phrases
from ccpstats.arrays import Floats
from ccpstats.engines.algebra import condition
from ccpstats.engines.glm import GAUSSIAN
from ccpstats.errors import counted
from ccpstats.formula import Design
from ccpstats.formula.parse import terms_text
from ccpstats.invariance import InvarianceTest
from ccpstats.model import ADJUSTMENTS, Model, choose_model
from ccpstats.model.calendar import EACH_HOLIDAY, HOLIDAYS
from ccpstats.model.features import RESPONSE
from ccpstats.search import Method
from ccpstats.settings import Settings, is_default

_TROUBLES = {
    "family": "A straight line does not suit the response",
    "dynamics": "The residuals are autocorrelated",
    "curvature": "The relation is not linear",
    "spread": "The residuals are heteroskedastic",
    "outliers": "Some rows stand apart",
    "calendar": "The response has a seasonal pattern",
    "trend": "The response has a trend",
    "scale": "The response varies in proportion to its level",
}
# Tuned, so that clean data seldom draw a note. They decide no verdict.
STRONG_PERSISTENCE, UNIT_ROOT_LEVEL = 0.7, 0.01
FEWEST_ROWS = 20


def keeping(design: Design, term: str) -> str:
    """The ``keep=`` that has `term` beside those kept already."""
    if (recipe := design.recipe) is None:
        kept = [*design.kept_terms, term]
    else:
        kept = [terms_text(recipe.keep).strip(" ~"), recipe.parse().as_code(term)]
    return f"keep={' + '.join(filter(None, kept))!r}"


def glm_arguments(method: Method, test: InvarianceTest) -> str:
    """What must change for the search and the test to take a family."""
    changes = {"method='partition'": method.serves_glms, "test='scan'": test.serves_glms}
    return ", ".join(text for text, serves in changes.items() if not serves)


def untreated(design: Design, settings: Settings, needed: Model) -> list[str]:
    """Name each adjustment that the data need and the call ruled out, with what would allow it."""
    lags = design.recipe.lags if design.recipe else 0
    is_robust = settings.cov_type != "nonrobust"
    takes_cov_type = settings.test.takes_cov_type
    covered = {
        "dynamics": takes_cov_type and settings.cov_type == "HAC" and not has_own_lags(needed),
        "trend": needed.wander == 1 and lags > 0,
        "spread": takes_cov_type and is_robust and not settings.test.compares_noise,
    }
    by_hand = {"dynamics": [f"lags={lags + 1}"]}
    if takes_cov_type and not settings.is_monitor:
        if settings.cov_type != "HAC":
            by_hand["dynamics"].append("cov_type='HAC'")
        spread = [] if is_robust else ["cov_type='HC'"]
        if settings.test.compares_noise:
            spread.append("test=Scan(noise=False)")
        by_hand["spread"] = [", ".join(spread)]
    return [
        f"{_TROUBLES[name]}, which can mislead the tests. "
        + f"{_allowing(settings, name)} would allow for {found}."
        + (f" So may {' or '.join(by_hand.get(name, []))}." if name in by_hand else "")
        for name, found in phrases(design, needed).items()
        if name not in settings.model_options.allowed and not covered.get(name)
    ]


def _allowing(settings: Settings, name: str) -> str:
    names = [adjustment for adjustment in ADJUSTMENTS if adjustment in (*settings.adjust, name)]
    adjust = f"adjust={names if settings.adjust else True!r}" if name not in settings.adjust else ""
    others = glm_arguments(settings.method, settings.test) if name == "family" else ""
    return ", ".join(filter(None, [others, adjust]))


def has_own_lags(model: Model) -> bool:
    """Whether earlier values of the response are among its features."""
    return any(feature.lag and feature.column == RESPONSE for feature in model.added)


def model_doubts(design: Design, settings: Settings, model: Model) -> list[str]:
    """Say what is still in doubt once `model` is allowed for."""
    rows = np.delete(np.arange(design.nobs), model.outlier_rows)
    basis = condition(np.vstack([design.exog.T, design.response])[:, rows], design.ncoef)
    if basis.fits_perfectly:
        return ["The terms fit the response exactly, so there is no noise to test against."]
    needed = model
    if set(settings.model_options.allowed) < set(ADJUSTMENTS):
        options = settings.model_options._replace(allowed=ADJUSTMENTS)
        needed = choose_model(design, options, for_tests=False)
    doubts = untreated(design, settings, needed)
    is_linear = needed.family == GAUSSIAN
    if (
        is_linear
        and not model.has_trend
        and _is_persistent(needed)
        and _looks_integrated(basis.variables[-1], len(basis.survivors))
    ):
        doubts.append(
            "The residuals look integrated (a unit root is not rejected), so the regression "
            "and its changes may be spurious. Use diff() on the variables."
        )
    if last := int(model.outliers[::-1].cumprod().sum()):
        doubts.append(
            f"The sample ends in {counted(last, 'outlier')}, from {design.date(design.nobs - last)}"
            ". That may be a new regime, too short as yet to test."
        )
    return doubts


def _is_persistent(model: Model) -> bool:
    """Lags of the response stand in for autocorrelation that the model lacks, so they count too."""
    return bool(model.wander) or has_own_lags(model) or sum(model.ar.values()) > STRONG_PERSISTENCE


def _looks_integrated(residuals: Floats, columns: int) -> bool:
    """Engle and Granger's test on the whole sample: a random walk cut into regimes would pass."""
    from statsmodels.regression.linear_model import OLS

    if len(residuals) < FEWEST_ROWS:
        return False
    steps = np.diff(residuals)
    fit = OLS(steps[1:], np.column_stack([residuals[1:-1], steps[:-1]])).fit()
    return bool(mackinnonp(fit.tvalues[0], "c", N=int(np.clip(columns, 1, 6))) > UNIT_ROOT_LEVEL)


def idle_options(design: Design, settings: Settings, model: Model) -> list[str]:
    """Warnings about the options that did not act in the analysis of one series."""
    notes = [*_idle_cov_type(settings, model), *idle_calendar(design, settings, model)]
    if settings.engine != "moments" and model.glm:
        notes.append(
            f"engine={settings.engine!r} is for least squares, so it had no part in the "
            f"{model.family} tests."
        )
    return notes


def _idle_cov_type(settings: Settings, model: Model) -> list[str]:
    asked, ran = settings.cov_type, settings.covariance(model)
    if asked == "nonrobust":
        return []
    unasked = replace(settings, cov_type="nonrobust").covariance(model)
    if not settings.test.takes_cov_type:
        why = f"{settings.test.title} has variances of its own"
    elif model.glm and ran.rstrip("0123") == unasked:
        why = f"the {model.family} tests use {ran} in any case"
    elif model.hides_steps and model.shifts and is_default(settings.method, settings.test):
        return [
            f"cov_type={asked!r} does not reach the tests of steps beside a trend or persistence, "
            "which use the model's own covariance."
        ]
    else:
        return []
    return [f"cov_type={asked!r} changes only the fits' standard errors: {why}."]


def idle_calendar(design: Design, settings: Settings, model: Model) -> list[str]:
    """Too few rows get the literal model, which has no calendar."""
    is_holiday = [cycle.name in (HOLIDAYS, EACH_HOLIDAY) for cycle in model.cycles]
    unused = {
        "season": bool(settings.season) and all(is_holiday),
        "holidays": design.holidays is not None and not any(is_holiday),
    }
    return [
        f"{name}= was not used: there are too few dates to fit a calendar."
        for name, is_unused in unused.items()
        if is_unused and not settings.is_monitor  # which chooses again as rows come
    ]


def idle_in_panel(settings: Settings) -> list[str]:
    """The tests on the rows' deviations have a covariance and an engine of their own."""
    given = {"cov_type": "nonrobust", "engine": "moments"}
    return [
        f"Of the tests, {name}={getattr(settings, name)!r} reaches only those of the dates' means, "
        "and not those within dates."
        for name, default in given.items()
        if getattr(settings, name) != default
    ]


def idle_in_breakpoints(breaks: int | None, max_breaks: int | None, select: str) -> list[str]:
    """A given number of breaks leaves nothing to choose."""
    idle = [f"select={select!r}"] if select != "BIC" else []
    if max_breaks is not None:
        idle.append(f"max_breaks={max_breaks}")
    return [
        f"{option} chooses nothing, since breaks={breaks} is given."
        for option in idle
        if breaks is not None
    ]


def idle_in_sctest(kind: str, cov_type: str, trims: bool, has_fixed: bool) -> list[str]:
    """Only the F tests have ends to trim, and a CUSUM looks at no coefficients."""
    is_cusum = kind.endswith("CUSUM")
    notes = {
        f"trim= has no effect on the {kind} test.": trims and not kind.endswith("F"),
        f"cov_type={cov_type!r} has no effect: a CUSUM's scale is the same under it.": is_cusum
        and cov_type.startswith("HC"),
        "fixed= only adds its terms: a CUSUM singles out no coefficients.": is_cusum and has_fixed,
    }
    return [note for note, applies in notes.items() if applies]
