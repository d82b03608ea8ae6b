"""The order of the steps of each public function: a design and settings in, findings out.

Findings count rows as the design does. What costs time is worked out when first asked for.
"""

from ccpstats.analysis.breaks import BreakFindings
from ccpstats.analysis.causal import CausalFindings
from ccpstats.analysis.findings import Findings
from ccpstats.analysis.many import GroupFindings, OriginFindings
from ccpstats.analysis.screening import screened_findings
from ccpstats.analysis.tests import InvarianceFindings, StabilityFindings, run_invariance_test

__all__ = [
    "BreakFindings",
    "CausalFindings",
    "Findings",
    "GroupFindings",
    "InvarianceFindings",
    "OriginFindings",
    "StabilityFindings",
    "run_invariance_test",
    "screened_findings",
]
