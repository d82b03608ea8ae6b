"""Linear structural causal models that change over time, and the truth about them."""

from ccpstats.simulation.firms import panel
from ccpstats.simulation.model import LinearSCM
from ccpstats.simulation.paper import SCENARIOS, five_node_model, scenario
from ccpstats.simulation.scenarios import Scenario

__all__ = ["SCENARIOS", "LinearSCM", "Scenario", "five_node_model", "panel", "scenario"]
