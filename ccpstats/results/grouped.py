"""The result of `ccp_by`."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ccpstats.design.design import subset_name
from ccpstats.errors import CCPError, counted, listed
from ccpstats.results.base import Results, json_records, json_values
from ccpstats.results.causal import CCPResults
from ccpstats.results.summary import Summary, Table, format_pvalue
from ccpstats.validation import check_fraction

CHANGES_SHOWN = 40
ERRORS_SHOWN = 5


class GroupedResults(Results, Mapping[Hashable, CCPResults]):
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

    def __init__(
        self, by: list[Hashable], results: dict[Hashable, CCPResults], errors: dict[Hashable, str]
    ) -> None:
        self._by, self._results, self.errors = by, results, errors

    def __getitem__(self, group: Hashable) -> CCPResults:
        return self._results[group]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        counts = f"{counted(len(self), 'group')}, {self._changed:,} with a causal change"
        return f"<GroupedResults by {listed(self._by)}: {counts}, {len(self.errors)} failed>"

    @property
    def table(self) -> pd.DataFrame:
        """The rows of every group's ``compare()``, after the columns that name the group."""
        tables = [results.compare() for results in self.values()]
        table = pd.concat([t for t in tables if len(t)] or tables[:1], ignore_index=True)
        groups = self._groups.repeat([len(t) for t in tables]).to_frame(index=False)
        groups.columns = [f"{name}_group" if name in table else name for name in self._by]
        return pd.concat([groups, table], axis=1)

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

    def summary(self) -> Summary:
        discoveries = self.multipletests()["reject"].sum()
        facts = [
            ["Formula", next(iter(self.values()))._design.formula],
            ["Groups analysed", f"{len(self):,}"],
            ["With a causal change", f"{self._changed:,}"],
            ["At a false discovery rate of 5%", f"{discoveries:,}"],
            ["Failed", f"{len(self.errors):,}"],
        ]
        tables = [Table("", ["Causal Change Points by Group", listed(self._by)], facts, "ll")]
        body = []
        for group, results in self.items():
            design = results._design
            for change in results._changes:
                terms = None if change.subset is None else design.subsets[change.subset]
                stable = "nothing" if terms is None else subset_name(design.terms_in(terms))
                pvalue = format_pvalue(change.pvalue)
                body.append([group, design.date(change.row), change.kind, pvalue, stable])
        if body:
            header = ["Group", "Change at", "Kind", "P-value", "Stays stable"]
            tables.append(Table("", header, body[:CHANGES_SHOWN], "lllrl"))
        notes = ["Non-causal means that no causal change was detected.", *self._doubts]
        if len(body) > CHANGES_SHOWN:
            notes.append(f"The first {CHANGES_SHOWN} of {len(body):,} changes; .table has all.")
        if dropped := sum(sum(results._design.dropped.values()) for results in self.values()):
            notes.append(f"{counted(dropped, 'row')} dropped, for missing values or lags.")
        notes += [f"{g} failed: {e}" for g, e in list(self.errors.items())[:ERRORS_SHOWN]]
        return Summary(tables, notes)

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

    @property
    def _groups(self) -> pd.Index:
        if len(self._by) > 1:
            return pd.MultiIndex.from_tuples(list(self), names=self._by)
        return pd.Index(list(self), name=self._by[0], tupleize_cols=False)

    @property
    def _changed(self) -> int:
        return sum(len(results.breakpoints) > 0 for results in self.values())

    @property
    def _doubts(self) -> list[str]:
        doubts = []
        if self.errors:
            failed = counted(len(self.errors), "group")
            doubts.append(f"{failed} failed ({listed(self.errors)}); see .errors.")
        if doubted := [group for group, results in self.items() if results._doubts]:
            doubts.append(
                f"There are doubts about {counted(len(doubted), 'group')} ({listed(doubted)}); "
                f"each one's summary has them. The first: {self[doubted[0]]._doubts[0]}"
            )
        return doubts
