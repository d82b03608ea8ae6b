"""One suite for every adapter: a series, a monitor's rows, a panel, and one unit of a panel.

Each sees the same mechanism, x -> y -> z, in which one equation changes halfway.
"""

import numpy as np
import pandas as pd
import pytest

from ccpstats import ccp, monitor
from ccpstats.analysis import CausalFindings
from ccpstats.explain.contrasts import account, effects_among, judge, moved_terms
from ccpstats.explain.series import SeriesContrasts
from ccpstats.model.shapes import COEFFICIENTS, Shift
from ccpstats.monitoring.alarms import contrasts_at
from ccpstats.monitoring.examination import Examination, Window
from ccpstats.panel import MeansFindings, PanelFindings
from ccpstats.panel.contrasts import PanelContrasts

FORMULA, X, Z, STEP = "y ~ x + z", 0, 1, 3.0
NONE, ONLY_X, BOTH = np.array([[False, False], [True, False], [True, True]])


def mechanism(changed, late, seed):
    """The variable that `changed` steps where `late`; or "slope" raises that of y from 1 to 3."""
    x, y, z = np.random.default_rng(seed).normal(size=(3, len(late)))
    x += STEP * late * (changed == "x")
    y += x * (1 + 2 * late * (changed == "slope")) + STEP * late * (changed == "y")
    z += y + STEP * late * (changed == "z")
    return pd.DataFrame({"x": x, "y": y, "z": z})


def of_series(changed, seed=0):
    found = ccp(FORMULA, mechanism(changed, np.arange(600) >= 300, seed))._findings
    return SeriesContrasts(found.design, found.net, found.model, np.arange(600), 300)


def of_monitor(changed, seed=0):
    data, shift = mechanism(changed, np.arange(600) >= 300, seed), Shift(300, COEFFICIENTS)
    watch = monitor(FORMULA, data[:300])._findings.watch
    rows = ccp(FORMULA, data)._findings.design
    window = Window(rows, 600, watch.model, watch.settings.model_options)
    return contrasts_at(Examination(window, 1, [], shift), shift)


def panel_findings(changed, changed_units, seed):
    unit, year = np.divmod(np.arange(40 * 60), 60)
    data = mechanism(changed, (year >= 30) & (unit < changed_units), seed)
    return ccp(FORMULA, data.assign(unit=unit, year=year), time="year", unit="unit")._findings


def of_panel(changed, seed=0):
    found = panel_findings(changed, 40, seed)
    return PanelContrasts(found.tests, found.panel.whole, 30)


def of_unit(changed, seed=0):
    changes = panel_findings(changed, 1, seed).steps.each_change()
    return min(changes, key=lambda pair: pair[1])[0]


ADAPTERS = [of_series, of_monitor, of_panel, of_unit]


@pytest.mark.parametrize("adapter", ADAPTERS)
def test_an_effect_is_told_from_a_cause(adapter):
    # That the effect kept its relation is itself a test, which rejects in about 2% of samples.
    each = [adapter("y", seed) for seed in range(5)]
    effects = [effects_among(contrasts, contrasts.columns_of(BOTH)) for contrasts in each]
    assert effects.count({Z}) >= 4


@pytest.mark.parametrize("adapter", ADAPTERS)
def test_a_step_in_the_response_is_measured_beside_its_cause(adapter):
    contrasts = adapter("y")
    cause = contrasts.columns_of(ONLY_X)
    assert contrasts.log_pvalue(contrasts.response, cause) < np.log(1e-6)
    assert Z in moved_terms(contrasts, BOTH, NONE, only_level=True)
    level = account(contrasts, cause).quantities[0]
    assert (level.variable, level.name) == ("y", "level")
    assert level.after - level.before == pytest.approx(STEP, abs=4 * level.std_err)
    assert 0.02 < level.std_err < 0.5


@pytest.mark.parametrize("adapter", ADAPTERS)
def test_a_step_in_an_effect_is_non_causal_and_is_told_of_that_term(adapter):
    contrasts = adapter("z")
    verdict = judge(contrasts, ONLY_X, BOTH)
    assert verdict == ("non-causal", (Z,), "")
    level = account(contrasts, contrasts.columns_of(ONLY_X), verdict.moved).quantities[0]
    assert (level.variable, level.name) == ("z", "level")
    assert level.after - level.before == pytest.approx(STEP, abs=4 * level.std_err)


@pytest.mark.parametrize("adapter", ADAPTERS)
def test_a_step_in_a_cause_leaves_the_mechanism_alone(adapter):
    contrasts = adapter("x")
    assert contrasts.log_pvalue(contrasts.response, contrasts.columns_of(ONLY_X)) > np.log(1e-4)
    assert judge(contrasts, ONLY_X, NONE) == ("non-causal", (X,), "")
    assert effects_among(contrasts, contrasts.columns_of(ONLY_X)) == set()


@pytest.mark.parametrize("adapter", ADAPTERS)
def test_without_a_term_that_moved_the_verdict_is_undecided_and_says_why(adapter):
    contrasts = adapter("y")
    assert judge(contrasts, NONE, ONLY_X) == ("undecided", (), "no covariate moved")
    assert judge(contrasts, NONE, ONLY_X, "an excuse").reason == "an excuse"
    assert judge(contrasts, BOTH, BOTH).reason == "it could be chance"
    assert judge(contrasts, None, BOTH).reason == "the search could not confirm it"


@pytest.mark.parametrize("adapter", ADAPTERS[:-1])  # only a single unit's level can change
def test_a_new_slope_is_measured_on_both_sides(adapter):
    contrasts = adapter("slope")
    quantities = account(contrasts, contrasts.columns_of(ONLY_X)).quantities
    (slope,) = (quantity for quantity in quantities if quantity.name == "x")
    assert [slope.before, slope.after] == pytest.approx([1, 3], abs=0.25)
    assert slope.pvalue < 1e-6


@pytest.mark.parametrize("kind", [CausalFindings, MeansFindings, PanelFindings])
def test_findings_supply_what_their_bases_lack_and_override_nothing(kind):
    # `Regimes` serves structural breaks too, and has defaults for those.
    defaults = {"family", "UNSTORED"}
    for name in (name for name in vars(kind) if not name.startswith(("__", "_abc"))):
        inherited = [vars(base)[name] for base in kind.__mro__[1:] if name in vars(base)]
        assert name in defaults or all(getattr(m, "__isabstractmethod__", 0) for m in inherited)
