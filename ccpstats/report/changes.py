"""What happened at a change, in a plain line."""

import re
from collections.abc import Sequence
from math import expm1, floor, log10
from typing import Any, NamedTuple

from ccpstats import tuning
from ccpstats.errors import listed
from ccpstats.formula import Design
from ccpstats.quantities import Quantity, telling
from ccpstats.time.clock import Clock, duration

MOST_CLAUSES = 2
# What the ratios are called where the response is tested in logs.
ON_LOGS = "a ratio"
# The level at one place of a season is named so: "level in May".
AT_A_PLACE = re.compile(r"level ((?:in|on|at) .*)")
LOGGED = re.compile(r"(?:np\.|numpy\.)?log\(([^()]*)\)")


class Described(NamedTuple):
    """A row of ``compare()``, with the `reason` for an undecided verdict and `what` happened."""

    row: int
    date_number: int
    structural: bool
    pvalue: float
    invariant_set: tuple[str, ...] | None
    verdict: str
    moved: tuple[str, ...]
    reason: str
    what: str = ""


def what_happened(
    design: Design,
    change: Described,
    shape: Any,
    quantities: Sequence[Quantity],
    ratio: str,
    is_positive: bool,
) -> str:
    """Describe a `change` from its `quantities`.

    For a GLM, `ratio` says what its ratios are called. A response that `is_positive` gets
    percentages.
    """
    response, timing = design.response_name, timing_of(design, shape)
    is_end = shape.last is not None and change.date_number > shape.last
    if change.verdict != "non-causal":
        clauses = response_clauses(design, shape, quantities, ratio, is_positive, is_end)
        if change.verdict == "causal":
            return "; ".join(clauses)
        return f"{clauses[0]}, but {change.reason}"
    held = f"{response} itself held"
    if change.invariant_set:
        held = f"{response}'s relation to {' + '.join(change.invariant_set)} held"
    if is_end:
        return f"{listed(change.moved, 4)} came back; {held}"
    if shape.name == "season":
        return f"the seasonal pattern of {listed(change.moved, 4)} changed; {held}"
    if len({q.variable for q in quantities}) > 1:
        return f"{listed(change.moved, 4)} moved{timing}; {held}"
    # A term may have moved by its own test, which is of its level, while no quantity stands out.
    clearest = telling(quantities)[0]
    size = clause(clearest if clearest.pvalue < tuning.MOVED_LEVEL else quantities[0], brief=True)
    return f"{change.moved[0]} moved ({size}){timing}; {held}"


def response_clauses(
    design: Design,
    shape: Any,
    quantities: Sequence[Quantity],
    ratio: str,
    is_positive: bool,
    is_end: bool,
) -> list[str]:
    """The clearest few things that changed in the response's own equation, or that it came back."""
    if is_end:
        return [f"{design.response_name} came back"]
    return _clauses(design, quantities, ratio, timing_of(design, shape), is_positive)[:MOST_CLAUSES]


def timing_of(design: Design, shape: Any) -> str:
    """The words that follow "rose by 5", for a change that is gradual or temporary."""
    if shape.last is None:
        return ""
    span = duration(Clock.of(design), shape.first, shape.last)
    if shape.name == "gradual":
        return f" over {span}"
    return f" and faded over {span}" if shape.fades else f" for {span}"


def _clauses(
    design: Design, quantities: Sequence[Quantity], ratio: str, timing: str, is_positive: bool
) -> list[str]:
    ours = [q for q in quantities if q.name not in design.column_names]
    turns = [q for q in ours if q.name == "trend"]
    if places := [q for q in ours if AT_A_PLACE.fullmatch(q.name)]:
        level, gaps = quantities[0], [q.after - q.before for q in places]
        season = _season_clause(places, is_positive)
        if abs(level.after - level.before) < max(gaps) - min(gaps):
            return [season + (f",{timing}" if timing else "")]
        return [level_clause(level, ratio, timing, is_positive), season]
    rest = [q for q in quantities if q not in turns]
    # The level of a path is what was found to change, however its own p-value comes out.
    told = dict.fromkeys([*rest[: bool(timing)], *telling(rest)])
    return [
        *(turn_clause(q, ratio, Clock.of(design)) for q in turns),
        *(
            level_clause(q, ratio, timing, is_positive) if q is rest[0] else clause(q, ratio)
            for q in told
        ),
    ]


def turn_clause(q: Quantity, ratio: str, clock: Clock) -> str:
    """Say how a trend turned; in per cent if it is of a log."""
    unit = 100 if ratio and "odds" not in ratio else 1
    before, after = (
        text + ("%" if unit > 1 else "")
        for text in rounded(unit * q.std_err, unit * q.before, unit * q.after)
    )
    return f"its trend turned from {before} to {after} {clock.per_step}"


def level_clause(q: Quantity, ratio: str = "", timing: str = "", is_positive: bool = False) -> str:
    """Say how the level changed; in per cent if the variable `is_positive`."""
    gap = q.after - q.before
    size, error, before, after = rounded(q.std_err, abs(gap), q.std_err, q.before, q.after)
    moved, is_glm = f"{q.variable} {_verb(q)} by", ratio not in ("", ON_LOGS)
    if (logged := LOGGED.fullmatch(q.variable)) and not is_glm:
        share = percentage(expm1(min(gap, 700)))
        return f"{logged[1]} {_verb(q)} by {share}{timing} ({size} in logs, s.e. {error})"
    if not (is_positive and q.before > 0 and q.after >= 0):
        return f"{moved} {size} (s.e. {error}){timing}"
    detail = f"{size} {'higher' if gap > 0 else 'lower'}, s.e. {error}"
    if is_glm:
        times = f": {ratio} of {q.ratio:.2f}" if 0.005 < q.ratio < 1000 else ""
        detail = f"from {before} to {after}{times}"
    return f"{moved} {percentage(gap / q.before)}{timing} ({detail})"


def _season_clause(places: Sequence[Quantity], is_positive: bool) -> str:
    """Name the places in the cycle that rose most and least, or the one that plainly moved."""
    ordered = sorted(places, key=lambda q: q.after - q.before)
    ends = sorted([ordered[0], ordered[-1]], key=lambda q: -abs(q.after - q.before))
    ends = [q for q in ends if q.pvalue < tuning.MOVED_LEVEL] or ends
    # A share of nearly nothing, as where a station was closed, would be huge and say little.
    has_shares = is_positive and all(q.before > 4 * q.std_err and q.after >= 0 for q in ends)

    def moved(q: Quantity) -> str:
        (size,) = rounded(q.std_err, abs(gap := q.after - q.before))
        return f"{_verb(q)} by {percentage(gap / q.before) if has_shares else size}"

    if {q.name for q in ends} <= {"level on weekends", "level on weekdays"}:
        return " and ".join(f"{q.name.split()[-1]} {moved(q)}" for q in ends)
    each = " and ".join(f"{moved(q)} {q.name.removeprefix('level ')}" for q in ends)
    return f"the seasonal pattern changed: {ends[0].variable} {each}"


def clause(q: Quantity, ratio: str = "", brief: bool = False) -> str:
    """Say how one quantity changed."""
    size, before, after = rounded(q.std_err, abs(q.after - q.before), q.before, q.after)
    if q.name == "level" and brief:
        return f"{size} {'higher' if q.after > q.before else 'lower'}"
    if q.name == "level":
        return level_clause(q, ratio, is_positive=bool(ratio))
    what = "noise" if q.name == "noise" else f"slope on {q.name}"
    if q.name.endswith("]") and "[T." in q.name:
        what = f"coefficient of {q.name}"
    scale = " in logs" if ratio == ON_LOGS else ""
    return f"{'its' if brief else 'the'} {what} {_verb(q)} from {before} to {after}{scale}"


def _verb(q: Quantity) -> str:
    return "rose" if q.after > q.before else "fell"


def percentage(share: float) -> str:
    """Without its sign. A small share, and one that is nearly all, get a decimal."""
    points = 100 * abs(share)
    return f"{points:,.{1 if points < 9.95 or 99.5 <= points < 99.95 else 0}f}%"


def rounded(std_err: float, *values: float) -> list[str]:
    """Write `values` to the place that the standard error, or else their own size, supports."""
    unit = max(std_err, max(map(abs, values)) / 1000)
    if not 1e-6 < unit < 1e9:
        return [f"{value:.3g}" for value in values]
    places = max(-floor(log10(unit / 1.5)), 0)
    return [f"{round(value, places) + 0.0:,.{places}f}" for value in values]
