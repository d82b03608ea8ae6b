"""Advice as arguments that run. Each replaces the one of its name, and the others stay."""

from ccpstats.adjust import ADJUSTMENTS, Model
from ccpstats.adjust.features import RESPONSE
from ccpstats.formula import Design
from ccpstats.formula.parse import terms_text
from ccpstats.invariance import InvarianceTest
from ccpstats.notes.model import phrases
from ccpstats.search import Method
from ccpstats.settings import Settings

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
    lags, is_robust = design.recipe.lags if design.recipe else 0, settings.cov_type != "nonrobust"
    takes_cov_type = settings.test.takes_cov_type
    covered = {
        "dynamics": takes_cov_type and settings.cov_type == "HAC" and not has_own_lags(needed),
        "trend": needed.wander == 1 and lags > 0,
        "spread": takes_cov_type and is_robust and not settings.test.compares_noise,
    }
    by_hand = {"dynamics": [f"lags={lags + 1}"]}
    if takes_cov_type and not settings.is_monitor:
        by_hand["dynamics"] += ["cov_type='HAC'"] * (settings.cov_type != "HAC")
        spread = ["cov_type='HC'"] * (not is_robust)
        spread += ["test=Scan(noise=False)"] * settings.test.compares_noise
        by_hand["spread"] = [", ".join(spread)]
    return [
        f"{_TROUBLES[name]}, which can mislead the tests. "
        + f"{_allowing(settings, name)} would allow for {found}."
        + f" So may {' or '.join(by_hand.get(name, []))}." * (name in by_hand)
        for name, found in phrases(design, needed).items()
        if name not in settings.model_options.allowed and not covered.get(name)
    ]


def _allowing(settings: Settings, name: str) -> str:
    names = [own for own in ADJUSTMENTS if own in (*settings.adjust, name)]
    adjust = f"adjust={names if settings.adjust else True!r}" * (name not in settings.adjust)
    others = glm_arguments(settings.method, settings.test) * (name == "family")
    return ", ".join(filter(None, [others, adjust]))


def has_own_lags(model: Model) -> bool:
    """Whether earlier values of the response are among its features."""
    return any(feature.lag and feature.column == RESPONSE for feature in model.added)
