"""The findings of `ccp_by`."""

from collections.abc import Hashable
from dataclasses import dataclass

from ccpstats.analysis.findings import Findings
from ccpstats.errors import counted, listed


@dataclass(frozen=True, eq=False)
class GroupFindings:
    """The findings for each value of the columns `by`, or why there are none."""

    by: list[Hashable]
    groups: dict[Hashable, Findings]
    errors: dict[Hashable, str]

    @property
    def changed(self) -> int:
        """How many groups have a causal change."""
        return sum(bool(findings.points) for findings in self.groups.values())

    @property
    def ran(self) -> dict[str, list[str]]:
        """The tests, covariances and families that ran, which the data may vary by group."""
        each = [findings.ran._asdict() for findings in self.groups.values()]
        return {name: sorted({own[name] for own in each}) for name in each[0]}

    @property
    def dropped(self) -> int:
        return sum(sum(findings.design.dropped.values()) for findings in self.groups.values())

    @property
    def doubts(self) -> list[str]:
        doubts = []
        if self.errors:
            failed = counted(len(self.errors), "group")
            doubts.append(f"{failed} failed ({listed(self.errors)}); see .errors.")
        if doubted := [group for group, findings in self.groups.items() if findings.doubts]:
            doubts.append(
                f"There are doubts about {counted(len(doubted), 'group')} ({listed(doubted)}); "
                f"each one's summary has them. The first: {self.groups[doubted[0]].doubts[0]}"
            )
        return doubts
