"""The result of `ccp_by`."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ccpstats.analysis import GroupFindings
from ccpstats.analysis.notes import release_notes
from ccpstats.errors import CCPError, check_fraction, counted, listed
from ccpstats.report.causal import CHANGES_SHOWN, grouped_summary
from ccpstats.report.page import MOST_PLOTS, Page, Plot, p_text
from ccpstats.report.summary import Summary
from ccpstats.results.base import Results, fill_views, json_records, json_values, stored_view
from ccpstats.results.causal import CCPResults
from ccpstats.time.labels import label_text


class GroupedResults(Results[GroupFindings], Mapping[Hashable, CCPResults]):
    """A mapping from each group to its `CCPResults`. Made by `ccp_by`.

    Attributes
    ----------
    errors : dict
        The message of each group that failed.

    Examples
    --------
    >>> from ccpstats import ccp_by, datasets
    >>> nile = datasets.load_nile()
    >>> ccp_by("volume ~ 1", nile.assign(late=nile.year > 1930), "late", time="year")
    <GroupedResults by late: 2 groups, 1 with a causal change, 0 failed>
    """

    def __getitem__(self, group: Hashable) -> CCPResults:
        return self._results[group]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._findings.groups)

    def __len__(self) -> int:
        return len(self._findings.groups)

    def __repr__(self) -> str:
        counts = f"{counted(len(self), 'group')}, {self._findings.changed:,} with a causal change"
        return f"<GroupedResults by {listed(self._by)}: {counts}, {len(self.errors)} failed>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_results"}

    @property
    def errors(self) -> dict[Hashable, str]:
        return self._findings.errors

    @property
    @stored_view
    def table(self) -> pd.DataFrame:
        """The rows of every group's ``compare()``, after the columns that name the group."""
        return self.gather(CCPResults.compare)

    def gather(self, table: Callable[[CCPResults], pd.DataFrame]) -> pd.DataFrame:
        """Stack a `table` of every group, after the columns that name the group.

        Examples
        --------
        >>> from ccpstats import CCPResults, ccp_by, datasets
        >>> nile = datasets.load_nile()
        >>> grouped = ccp_by("volume ~ 1", nile.assign(late=nile.year > 1930), "late")
        >>> grouped.gather(CCPResults.explain)["quantity"].tolist()
        ['level', 'Intercept', 'noise']
        """
        tables = [table(results) for results in self.values()]
        stacked = pd.concat([t for t in tables if len(t)] or tables[:1], ignore_index=True)
        groups = self._groups.repeat([len(t) for t in tables]).to_frame(index=False)
        groups.columns = [f"{name}_group" if name in stacked else name for name in self._by]
        return pd.concat([groups, stacked], axis=1)

    @stored_view
    def multipletests(self, alpha: float = 0.05, method: str = "fdr_bh") -> pd.DataFrame:
        """Control false discoveries among the groups' tests of "no causal change".

        Parameters
        ----------
        alpha : float
            The false discovery rate, or the family-wise error rate for such a `method`.
        method : str
            Any that statsmodels' ``multipletests`` knows. The default is Benjamini-Hochberg.

        Returns
        -------
        DataFrame
            By group: ``pvalue``, ``pvalue_adjusted`` and ``reject``.

        Examples
        --------
        >>> from ccpstats import ccp_by, datasets
        >>> nile = datasets.load_nile()
        >>> grouped = ccp_by("volume ~ 1", nile.assign(late=nile.year > 1930), "late")
        >>> grouped.multipletests()["reject"].to_dict()
        {False: True, True: False}
        """
        from statsmodels.stats.multitest import multipletests

        check_fraction(alpha, "alpha")
        pvalues = np.array([results.pvalue for results in self.values()])
        try:
            reject, adjusted = multipletests(pvalues, alpha, method)[:2]
        except ValueError:
            raise CCPError(f"method={method!r} is unknown. Try 'fdr_bh' or 'holm'.") from None
        table = {"pvalue": pvalues, "pvalue_adjusted": adjusted, "reject": reject}
        return pd.DataFrame(table, index=self._groups)

    @stored_view
    def summary(self) -> Summary:
        found = self._findings
        facts = {
            "by": found.by,
            "formula": next(iter(found.groups.values())).design.formula,
            "method": next(iter(found.groups.values())).settings.method.title,
            "ran": found.ran,
            "groups": len(self),
            "changed": found.changed,
            "discoveries": self.multipletests()["reject"].sum(),
            "dropped": found.dropped,
            "adjusted": Counter(name for one in found.groups.values() for name in one.model.names),
        }
        rows = [
            (group, one.design.date(change.row), verdict.name, change.pvalue, one.moved(verdict))
            for group, one in found.groups.items()
            for change, verdict in zip(one.changes, one.verdicts, strict=True)
        ]
        columns = ["group", "date", "verdict", "pvalue", "moved"]
        changes = pd.DataFrame(rows, columns=columns, dtype=object)
        is_old = any(one.is_from_earlier_release for one in found.groups.values())
        notes = [*found.doubts, *release_notes(is_old)]
        return grouped_summary(facts, changes, found.errors, notes)

    def to_dict(self) -> dict[str, Any]:
        groups = json_values(self._groups.to_flat_index())
        tests = json_records(self.multipletests())
        failed = json_values(pd.Index(list(self.errors), tupleize_cols=False))
        return {
            "by": [str(name) for name in self._by],
            "breakpoints": sorted(int(row) for r in self.values() for row in r.breakpoints),
            "groups": [
                {"group": group, "pvalue_adjusted": test["pvalue_adjusted"], **results.to_dict()}
                for group, test, results in zip(groups, tests, self.values(), strict=True)
            ],
            "errors": [
                {"group": group, "error": error}
                for group, error in zip(failed, self.errors.values(), strict=True)
            ],
        }

    def _page(self) -> Page:
        changed = {group: one for group, one in self.items() if len(one.breakpoints)}
        discoveries = self.multipletests()["reject"].sum()
        findings = [
            f"Of {counted(len(self), 'group')}, {len(changed):,} had a causal change. At a false "
            f"discovery rate of 5% over all groups, {discoveries:,} did."
        ]
        clearest = sorted(changed, key=lambda group: self[group].pvalue)
        for group in clearest[:CHANGES_SHOWN]:
            dates = listed(label_text(self[group].dates))
            findings.append(f"{group}: changed at {dates} ({p_text(self[group].pvalue)}).")
        caption = "{}. After a causal change, the dashed line is what the earlier rows predict."
        plots = [Plot(self[group].plot, caption.format(group)) for group in clearest[:MOST_PLOTS]]
        formula = next(iter(self._findings.groups.values())).design.formula
        title = f"Causal change points by {listed(self._by)}"
        return Page(title, formula, [*findings, *self._findings.doubts], plots, self.summary())

    def _fill_views(self) -> None:
        for group, result in self.items():
            fill_views(result, self._findings.groups[group])
        super()._fill_views()

    @property
    def _groups(self) -> pd.Index:
        if len(self._by) > 1:
            return pd.MultiIndex.from_tuples(list(self), names=self._by)
        return pd.Index(list(self), name=self._by[0], tupleize_cols=False)

    @property
    def _by(self) -> list[Hashable]:
        return self._findings.by

    @cached_property
    def _results(self) -> dict[Hashable, CCPResults]:
        return {
            group: CCPResults(findings, self._call and f"{self._call}[{group!r}]")
            for group, findings in self._findings.groups.items()
        }
