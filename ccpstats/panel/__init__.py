"""Rows that share a date, with or without units.

They split into the dates' means, which are one short series under the model of time, and the
deviations from those, which carry the slopes, the noise and the single units.
"""

from ccpstats.panel.classical import independent_rows
from ccpstats.panel.columns import deviations_design, sort_columns
from ccpstats.panel.findings import PanelFindings
from ccpstats.panel.means import MeansFindings

__all__ = [
    "DatedFindings",
    "MeansFindings",
    "PanelFindings",
    "deviations_design",
    "independent_rows",
    "sort_columns",
]
