"""Running the search again under nearby settings, to see which dates last."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ccpstats.analysis.causal import CausalFindings
from ccpstats.analysis.findings import Findings
from ccpstats.errors import CCPError
from ccpstats.formula import Design, Scope, with_lags
from ccpstats.formula.time_terms import for_the_model
from ccpstats.intervals import rows_to_fit, rows_to_trust
from ccpstats.model import ADJUSTMENTS

# Tuned: dates within this share of the sample, or this many rows, count as one.
SAME_SHARE, SAME_ROWS = 0.02, 3


class Tally(NamedTuple):
    """The settings that ran, and for each row that any of them found, which did."""

    settings: list[str]
    finders: dict[int, list[str]]


def tally_dates(findings: Findings, scope: Scope) -> Tally:
    """Vary one setting at a time. One that cannot act, or that is refused, is left out."""
    found = {"as called": findings.points}
    for name, other in _variations(findings, scope):
        with suppress(CCPError):
            found[name] = _rows_in(findings.design, other.design, other.points)
    reach = max(SAME_SHARE * findings.design.nobs, SAME_ROWS, np.diff(findings.design.edges).max())
    finders: dict[int, list[str]] = {}
    left = [(name, row) for name, rows in found.items() for row in rows]
    while left:
        # The call's own dates come first, and then the row with the most others near it.
        as_called = [row for name, row in left if name == "as called"]
        support = {row: sum(max(reach + 1 - abs(row - r), 0) for _, r in left) for _, row in left}
        centre = as_called[0] if as_called else max(support, key=support.__getitem__)
        nearest = sorted(left, key=lambda pair: -abs(pair[1] - centre))
        taken = {name: row for name, row in nearest if abs(row - centre) <= reach}
        finders[centre] = [name for name in found if name in taken]
        left = [(name, row) for name, row in left if taken.get(name) != row]
    return Tally(list(found), dict(sorted(finders.items())))


def _variations(findings: Findings, scope: Scope) -> Iterator[tuple[str, Findings]]:
    design, settings = findings.design, findings.settings
    fewest = design.dates_for(rows_to_fit(design.most_columns))
    sizes = np.clip([settings.min_size // 2, 2 * settings.min_size], fewest, design.periods // 2)
    changes: list[tuple[str, Any]] = [
        *(("min_size", size) for size in sorted(set(sizes.tolist()) - {settings.min_size})),
        *(("alpha", float(f"{a:.3g}")) for a in (settings.alpha / 5, settings.alpha * 2) if a < 1),
        *(("cov_type", kind) for kind in _other_covariances(findings)),
    ]
    for name, value in changes:
        if name not in settings.method.dates_without:
            yield f"{name}={value}", findings.under(replace(settings, **{name: value}))
    for name, adjust in _other_adjustments(findings).items():
        if other := findings.with_adjustments(adjust):
            yield name, other
    if design.recipe is None or design.dates is not None:
        return
    for lags in (abs(design.recipe.lags - 1), max(design.recipe.lags + 1, 2)):
        with suppress(CCPError):
            lagged = for_the_model(with_lags(design.recipe, lags, scope), settings.adjust)
            lagged = lagged.narrowed(design.terms).like(design)
            if design.holidays is not None:
                ours = pd.DataFrame(design.holidays, design.rows)
                lagged = replace(
                    lagged, holidays=ours.reindex(lagged.rows, fill_value=0).to_numpy()
                )
            if lagged.nobs >= 2 * (fewest := rows_to_trust(lagged.most_columns)):
                size = min(max(settings.min_size, fewest), lagged.nobs // 2)
                rows = settings.candidates and _rows_in(lagged, design, settings.candidates)
                with_rows = replace(settings, min_size=size, candidates=rows)
                yield f"lags={lags}", CausalFindings(lagged, with_rows)


def _other_covariances(findings: Findings) -> list[str]:
    """The values of `cov_type` that would give other tests. Under a family, some are alike."""
    if findings.ran.cov_type == "clustered":  # as a panel's tests are, whatever it is
        return []
    settings, model, kinds = findings.settings, findings.model, ("nonrobust", "HAC", "HC")
    others = {replace(settings, cov_type=kind).covariance(model): kind for kind in kinds}
    del others[settings.covariance(model).rstrip("0123")]
    return sorted(others.values())


def _other_adjustments(findings: Findings) -> dict[str, tuple[str, ...]]:
    """None of them; all but one of those that were made; and all, if the call allowed fewer."""
    allowed, made = findings.settings.adjust, list(findings.phrases)
    others: dict[str, tuple[str, ...]] = {"adjust=False": ()} if made else {}
    for name in made if len(allowed) > 1 else []:
        others[f"without {name}"] = tuple(other for other in allowed if other != name)
    return others if set(allowed) == set(ADJUSTMENTS) else others | {"adjust=True": ADJUSTMENTS}


def _rows_in(design: Design, other: Design, rows: list[int]) -> list[int]:
    """For each of the `other` design's `rows`, the first from there on that `design` has too."""
    if other.dates is not None:
        return rows
    _, ours, theirs = np.intersect1d(design.rows, other.rows, return_indices=True)
    places = np.searchsorted(np.sort(theirs), rows).clip(max=len(theirs) - 1)
    return np.sort(ours)[places].tolist()
