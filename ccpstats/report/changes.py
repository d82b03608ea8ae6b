"""What happened at a change, in a plain line."""

from collections.abc import Sequence
from math import floor, log10
from typing import Any

from ccpstats.errors import listed
from ccpstats.formula import Design
from ccpstats.time.clock import Clock

# Tuned: a quantity is mentioned below this p-value, shared among a variable's coefficients.
WORTH_SAYING = 0.01
MOST_CLAUSES = 2


def what_happened(design: Design, change: Any, quantities: Sequence[Any], ratio: str) -> str:
    """Describe a row of ``compare()`` that also has a `reason`, from its `quantities`.

    For a GLM, `ratio` says what its ratios are called.
    """
    response = design.response_name
    if change.verdict == "causal":
        return "; ".join(_clauses(design, quantities, MOST_CLAUSES, ratio))
    if change.verdict == "undecided":
        return f"{_clauses(design, quantities, 1, ratio)[0]}, but {change.reason}"
    held = f"{response} itself held"
    if change.invariant_set:
        held = f"{response}'s relation to {' + '.join(change.invariant_set)} held"
    if len({q.variable for q in quantities}) > 1:
        return f"{listed(change.moved, 4)} moved; {held}"
    return f"{change.moved[0]} moved ({clause(_telling(quantities)[0], brief=True)}); {held}"


def _clauses(design: Design, quantities: Sequence[Any], most: int, ratio: str) -> list[str]:
    turns = [q for q in quantities if q.name == "trend" and q.name not in design.column_names]
    clauses = [clause(q, ratio) for q in _telling([q for q in quantities if q not in turns])]
    return [*(turn_clause(q, ratio, Clock.of(design)) for q in turns), *clauses][:most]


def turn_clause(q: Any, ratio: str, clock: Clock) -> str:
    """Say how a trend turned; in per cent if it is of a log."""
    unit = 100 if ratio and "odds" not in ratio else 1
    before, after = (
        text + "%" * (unit > 1)
        for text in rounded(unit * q.std_err, unit * q.before, unit * q.after)
    )
    return f"its trend turned from {before} to {after} {clock.per_step}"


def _telling(quantities: Sequence[Any]) -> list[Any]:
    """Those that clearly changed, the level first and then the clearest; or else the likeliest."""
    level, *others = quantities
    # The level says what the intercept would, and says it for the rows that there are.
    others = sorted((q for q in others if q.name != "Intercept"), key=lambda q: q.pvalue)
    clear = [level] * bool(level.pvalue < WORTH_SAYING)
    clear += [q for q in others if q.pvalue * len(others) < WORTH_SAYING]
    likeliest = [q for q in others[:1] if q.pvalue * len(others) < level.pvalue]
    return clear or likeliest or [level]


def clause(q: Any, ratio: str = "", brief: bool = False) -> str:
    """Say how one quantity changed."""
    size, error, before, after = rounded(
        q.std_err, abs(q.after - q.before), q.std_err, q.before, q.after
    )
    if q.name == "level" and ratio:
        times = f": {ratio} of {q.ratio:.2f}" if 0.005 < q.ratio < 1000 else ""
        return f"{q.variable} averages {after} where its old equation predicts {before}{times}"
    if q.name == "level":
        gap = f"{size} {'higher' if q.after > q.before else 'lower'}"
        return (
            gap if brief else f"{q.variable} is {gap} (s.e. {error}) than its old equation predicts"
        )
    what = "noise" if q.name == "noise" else f"slope on {q.name}"
    if q.name.endswith("]") and "[T." in q.name:
        what = f"coefficient of {q.name}"
    verb = "rose" if q.after > q.before else "fell"
    return f"{'its' if brief else 'the'} {what} {verb} from {before} to {after}"


def rounded(std_err: float, *values: float) -> list[str]:
    """Write `values` to the place that the standard error, or else their own size, supports."""
    unit = max(std_err, max(map(abs, values)) / 1000)
    if not 1e-6 < unit < 1e9:
        return [f"{value:.3g}" for value in values]
    places = max(-floor(log10(unit / 1.5)), 0)
    return [f"{round(value, places) + 0.0:,.{places}f}" for value in values]
