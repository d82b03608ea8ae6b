import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from ccpstats import CCPError, ccp
from ccpstats.simulation import LinearSCM, Scenario, scenario


def test_the_papers_first_example():
    first = LinearSCM(["x1", "x2", "x3", "y"], {"x1_to_y": 1, "x2_to_y": 1, "y_to_x3": 1})
    second = first.changed(sd_x2=2, sd_x3=2)
    third = second.changed(x1_to_y=0, x1_to_x3=1)
    slopes = [model.coefficients().iloc[1:] for model in (first, second, third)]
    assert_allclose(slopes, [[0.5, 0.5, 0.5], [0.8, 0.8, 0.2], [-0.2, 0.8, 0.2]])
    assert first.invariant_sets(second) == [("x2",), ("x1", "x2")]
    assert (first.kind_of_change(second), second.kind_of_change(third)) == ("non-causal", "causal")
    assert first.kind_of_change(first.changed(mean_x1=5)) == "none"


def test_hidden_confounding():
    first = LinearSCM(["h", "x", "y"], {"h_to_x": 1, "h_to_y": 1, "x_to_y": 1}, hidden=["h"])
    models = [first, first.changed(sd_h=2**0.5), first.changed(sd_h=2**0.5, h_to_x=0)]
    assert_allclose([model.coefficients()["x"] for model in models], [3 / 2, 5 / 3, 1])
    assert_allclose([model.residual_variance([]) for model in models], [6, 10, 4])
    assert models[1].kind_of_change(models[2]) == "causal"
    assert list(Scenario(first, {}).simulate(5)) == ["y", "x"]


def test_appendix_a2_is_causal_by_its_noise_alone():
    before = LinearSCM(["x1", "x2", "y"], {"x1_to_y": 2, "y_to_x2": 3})
    change = {"x1_to_y": 1, "y_to_x2": 8 / 3, "sd_x2": 2**0.5, "sd_y": 3 * 2**0.5 / 4}
    after = before.changed(**change)
    assert_allclose([before.coefficients(), after.coefficients()], [[0, 0.2, 0.3]] * 2, atol=1e-12)
    assert_allclose([before.residual_variance(), after.residual_variance()], [1 / 10, 9 / 40])
    story = Scenario(before, {0.5: change})
    assert story.causal_points(1000) == [500]
    assert ccp("y ~ .", story.simulate(1000, seed=0)).breakpoints == pytest.approx([500], abs=20)


def test_scenarios_equal_the_reference(reference):
    for name, case in reference["scenarios"].items():
        assert scenario(name).changes == {step["at"]: step["set"] for step in case["steps"]}
        assert scenario(name).causal_points(1000) == [round(at * 1000) for at in case["causal"]]


@pytest.mark.parametrize(("noise", "ar"), [("normal", 0.5), ("exponential", 0)])
def test_samples_follow_the_population(noise, ar):
    story = scenario("detection")
    late = story.simulate(100_000, seed=0, noise=noise, ar=ar).iloc[50_000:]
    fit, model = smf.ols("y ~ x2 + x3", late).fit(), story.model.changed(**story.changes[0.5])
    assert_allclose(fit.params, model.coefficients(["x2", "x3"]), atol=0.04)
    assert fit.scale == pytest.approx(model.residual_variance(["x2", "x3"]), rel=0.04)
    assert np.corrcoef(late.x1[1:], late.x1[:-1])[0, 1] == pytest.approx(ar, abs=0.02)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LinearSCM(["x", "y"], {"x_to_y": 1, "y_to_x": 1}), "cycle"),
        (lambda: LinearSCM(["x", "y"], {"x_to_yy": 1}), "Did you mean 'x_to_y'"),
        (lambda: scenario("experiment"), "Unknown scenario"),
        (lambda: Scenario(LinearSCM(["y"], {}), {50: {}}).simulate(20), "outside the 20 rows"),
    ],
)
def test_bad_models(make, message):
    with pytest.raises(CCPError, match=message):
        make()
