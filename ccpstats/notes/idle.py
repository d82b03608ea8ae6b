"""Options that were given and did not act, or not on all that the user would expect."""

from dataclasses import replace

from ccpstats.adjust import Model
from ccpstats.adjust.calendar import EACH_HOLIDAY, HOLIDAYS
from ccpstats.formula import Design
from ccpstats.settings import Settings, is_default


def idle_options(design: Design, settings: Settings, model: Model) -> list[str]:
    """Those of one series' analysis."""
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
    idle = [f"select={select!r}"] * (select != "BIC")
    idle += [f"max_breaks={max_breaks}"] * (max_breaks is not None)
    return [
        f"{own} chooses nothing, since breaks={breaks} is given."
        for own in idle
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
