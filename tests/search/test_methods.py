import numpy as np
import pytest
from numpy.testing import assert_allclose

from ccpstats import (
    BinSeg,
    CCPError,
    CCPWarning,
    Loss,
    Prune,
    Resample,
    SeededBinSeg,
    ccp,
    ccp_test,
    simulation,
)
from ccpstats.intervals import Interval
from ccpstats.search.paper import seeded_levels

METHODS = ["partition", "prune", "loss", "binseg", "seeded"]


def test_loss_equals_the_authors(reference, five_node):
    case = reference["causal"]["loss"]
    res = ccp("y ~ .", five_node, method=Loss(step=40), min_size=case["min_size"])
    assert_allclose(res.loss[case["at"]], case["value"], rtol=1e-9)
    assert res.breakpoints.tolist() == [200]


@pytest.mark.parametrize("test", ["scan", "chow", Resample(draws=199)])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_works_with_every_test_and_both_engines(story, method, test):
    data = story.iloc[50:110]
    fast, slow = (
        ccp("y ~ x", data, method=method, test=test, engine=engine, min_size=12)
        for engine in ("moments", "statsmodels")
    )
    assert fast.dates.tolist() == slow.dates.tolist() == [80]
    assert_allclose(fast.pvalues, slow.pvalues, rtol=1e-6)
    assert fast.compare().query("kind == 'causal'")["position"].tolist() == [30]


@pytest.mark.parametrize("method", ["partition", "prune"])
def test_experiment3_is_recovered(method):
    data = simulation.scenario("experiment3").simulate(4000, seed=0)
    assert ccp("y ~ .", data, method=method).breakpoints == pytest.approx([800, 3200], abs=200)


@pytest.mark.parametrize("method", [BinSeg, SeededBinSeg])
def test_pruning_is_prune_on_the_unpruned_points(method):
    data = simulation.scenario("experiment3").simulate(1000, seed=3)
    raw = ccp("y ~ .", data, method=method(prune=False)).breakpoints
    pruned = ccp("y ~ .", data, method=method()).breakpoints
    assert pruned.tolist() == ccp("y ~ .", data, method=Prune(raw)).breakpoints.tolist()
    assert np.diff([0, *raw, 1000]).min() >= 100


def test_prune_tests_each_candidate_at_its_date_with_bonferroni(five_node):
    pvalue = ccp_test("y ~ .", five_node, test="chow", start=100, at=200, stop=299).pvalue
    for alpha, kept in [(3.01 * pvalue, True), (2.99 * pvalue, False)]:
        res = ccp("y ~ .", five_node, method=Prune([300, 100, 200]), alpha=alpha)
        assert (200 in res.breakpoints) == kept


def test_a_misplaced_candidate_is_found_out():
    data = simulation.scenario("experiment5").simulate(4000, seed=0)
    with pytest.warns(CCPWarning, match="No invariant subset in 0 to 2799"):
        ccp("y ~ x1 + x2", data, method=Prune([2800]))


def test_loss_warns_when_there_is_nothing_to_date():
    with pytest.warns(CCPWarning, match="always dates one change"):
        ccp("y ~ .", simulation.scenario("no_change").simulate(300, seed=0), method="loss")


@pytest.mark.parametrize(
    ("candidates", "message"),
    [
        (["1993-01", "2010-01", "1980"], "'2010-01' is out of range.*Also unusable: '1980'"),
        (["1990-01"], "'1990-01' is out of range"),
        (["1993-01", "1993"], "'1993-01', '1993' are the same row"),
        (["1993-01", "1993-03", "1996-01"], "'1993-01', '1993-03': too close"),
        (["soon"], "'soon' is not a time label"),
    ],
)
def test_bad_candidates_are_named(story, candidates, message):
    with pytest.raises(CCPError, match=message):
        ccp("y ~ x + z", story, time="month", method=Prune(candidates))


def test_seeded_intervals():
    assert seeded_levels(100, 50, 0.5)[1] == [Interval(0, 50), Interval(25, 75), Interval(50, 100)]
    assert [len(level) for level in seeded_levels(1000, 200, 2**-0.5)] == [1, 3, 3, 5, 7]


def test_many_subsets_give_the_answer_of_the_few():
    data = simulation.scenario("experiment3").simulate(1000, seed=0)
    data[list("abcd")] = np.random.default_rng(1).normal(size=(1000, 4))
    res = ccp("y ~ .", data)
    assert res.breakpoints == pytest.approx([200, 800], abs=10)
    assert "x3" not in res.segments["invariant_set"][1]
    assert "best 4 of 256" in str(res.summary())


def test_intervals_hold_the_truth_and_shrink_with_alpha():
    res = ccp("y ~ .", simulation.scenario("experiment1").simulate(1000, seed=0))
    wide, narrow = (res.conf_int(alpha).iloc[0] for alpha in (0.001, 0.2))
    assert wide.lower <= narrow.lower <= narrow.estimate <= narrow.upper <= wide.upper
    assert wide.lower <= 500 <= wide.upper
    assert narrow.upper - narrow.lower < wide.upper - wide.lower < 100


def test_a_rival_date_is_named_and_covered():
    res = ccp("y ~ .", simulation.scenario("noise_only").simulate(1000, seed=8))
    bounds = res.conf_int().iloc[0]
    assert bounds.lower <= 310 and bounds.upper >= 600
    assert "rival date" in str(res.summary())
