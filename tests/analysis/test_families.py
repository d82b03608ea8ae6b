import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit

from ccpstats import CCPError, Prune, ccp, ccp_by, ccp_test
from ccpstats.engines.glm import FAMILIES, GLMEngine, OffsetWeights
from ccpstats.intervals import Interval

THEIRS = {"binomial": sm.families.Binomial(), "poisson": sm.families.Poisson()}
each_family = pytest.mark.parametrize("family", THEIRS)


def events(family, step=0.0, n=800):
    """x shifts at row 200; with `step`, so does y's linear predictor, at row 500."""
    rng, t = np.random.default_rng(4), np.arange(n)
    x, size = rng.normal(size=n) + 2 * (t >= 200), rng.uniform(1, 3, n)
    predictor = 0.8 * x - 1 + step * (t >= 500)
    y = (
        rng.random(n) < expit(2 * predictor)
        if family == "binomial"
        else rng.poisson(np.exp(predictor))
    )
    return pd.DataFrame({"y": y * 1.0, "x": x, "size": size})


@each_family
def test_the_plain_call_picks_the_family_and_dates_the_change(family):
    calm, changed = (ccp("y ~ x", events(family, step)) for step in (0, -1))
    assert list(calm.adjustments) == ["family"] and calm.to_dict()["family"] == family
    assert len(calm.breakpoints) == 0
    assert changed.breakpoints == pytest.approx([500], abs=10)
    assert_allclose(calm.params.iloc[0], calm.ols(0).params)
    assert " ratio of 0." in changed.summary().tables[1].body[0][-1]


def test_other_whole_numbers_stay_gaussian(nile):
    x, noise = np.random.default_rng(0).normal(size=(2, 400))
    assert "family" not in ccp("volume ~ 1", nile).adjustments
    assert "family" not in ccp("y ~ x", {"y": np.round(20 + 3 * x + noise), "x": x}).adjustments


@each_family
def test_the_engine_gives_statsmodels_score_test(family):
    data = events(family, 0.2)
    exog = sm.add_constant(data[["x"]]).to_numpy()
    engine = GLMEngine(
        data.y.to_numpy(), exog, 1, FAMILIES[family], OffsetWeights(np.zeros(800), np.ones(800))
    )
    whole, left, right = engine.fit_sides(np.ones((1, 2), bool), Interval(0, 800), np.array([500]))
    fit = sm.GLM(data.y.to_numpy(), exog, THEIRS[family]).fit()
    score = fit.score_test(exog_extra=exog * (np.arange(800) >= 500)[:, None])[0]
    assert_allclose(
        [whole.rss[0], (whole.rss - left.rss - right.rss)[0]],
        [[fit.pearson_chi2], np.ravel(score)],
        rtol=1e-5,
    )


@pytest.mark.parametrize(
    ("family", "exposure"), [("binomial", None), ("poisson", None), ("poisson", "size")]
)
def test_fits_explanations_and_predictions_are_statsmodels(family, exposure):
    data = events(family, -1)
    res = ccp(
        "y ~ 1",
        data,
        keep="x",
        family=family,
        exposure=exposure,
        method=Prune([500]),
        cov_type="HC",
    )
    sizes = (lambda rows: {"exposure": rows["size"]}) if exposure else (lambda rows: {})
    old, new = (
        smf.glm("y ~ x", side, family=THEIRS[family], **sizes(side)).fit(cov_type="HC1")
        for side in (data[:500], data[500:])
    )
    assert_allclose(res.params, [old.params, new.params], rtol=1e-6)
    assert_allclose(res.glm(1).bse, new.bse, rtol=1e-5)
    assert_allclose(res.fittedvalues[500:], new.fittedvalues, rtol=1e-6)
    expected = old.predict(data[500:], **sizes(data[500:]))
    for predicted in (
        res.glm(0).predict(data[500:]),
        pickle.loads(pickle.dumps(res)).predict(data[500:], 0),
    ):
        assert_allclose(predicted, expected, rtol=1e-6)
    table = res.explain().set_index("quantity")
    assert_allclose(
        table.loc["level", ["before", "after"]].tolist(),
        [expected.mean(), data.y[500:].mean()],
        rtol=1e-5,
    )
    assert table.loc["x", "ratio"] == pytest.approx(np.exp(new.params.x - old.params.x), rel=1e-4)
    assert table.loc["x", "std_err"] == pytest.approx(np.hypot(old.bse.x, new.bse.x), rel=0.01)
    shift = sm.GLM(
        data.y[500:], np.ones(300), THEIRS[family], offset=THEIRS[family].link(expected)
    ).fit()
    assert table.loc["level", "ratio"] == pytest.approx(np.exp(shift.params.iloc[0]), rel=1e-4)


@each_family
@pytest.mark.parametrize("trouble", ["zeros", "separation", "nothing"])
def test_degenerate_data_give_an_answer_without_nan(family, trouble):
    import matplotlib.pyplot as plt

    data = events(family)
    edits = {"zeros": data.y * (data.index < 500), "separation": 1.0 * (data.x > 1), "nothing": 0.0}
    res = ccp("y ~ x", data.assign(y=edits[trouble]), family=family)
    assert res.breakpoints == pytest.approx([500] * (trouble == "zeros"), abs=3)
    for table in (res.params, res.explain().select_dtypes(float), res.predict(data), res.pvalues):
        assert np.isfinite(table).all(axis=None)
    assert "nan" not in str(res.summary()).split()
    assert res.plot().axes and res.plot_params().axes
    plt.close("all")


@pytest.mark.parametrize("rise", [0, 0.7])
def test_under_separation_only_a_threshold_that_moves_is_a_change(rise):
    data = events("binomial")
    data["y"] = 1.0 * (data.x > 1 + rise * (data.index >= 500))
    res = ccp("y ~ x", data)
    assert res.compare()["position"].tolist() == pytest.approx([500] * bool(rise), abs=3)
    assert (res.pvalue < 1e-10) if rise else (res.pvalue > 0.5)
    assert res.predict(data[510:]).round().tolist() == data.y[510:].tolist()


def test_the_other_calls_take_a_family():
    data = events("poisson", -1)
    assert ccp_test("y ~ x", data, family="poisson", at=500, test="chow").pvalue < 0.001
    assert (
        ccp_by("y ~ x", data.assign(g=1), "g", exposure="size")[1].to_dict()["family"] == "poisson"
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "gamma"}, "family must be one of"),
        ({"family": "binomial"}, "needs a response of 0 or 1"),
        ({"family": "poisson", "method": "loss"}, "cannot be used with loss"),
        ({"family": "poisson", "test": "resample"}, "cannot be used with resample"),
        ({"family": "gaussian", "exposure": "size"}, "is for counts"),
        ({"exposure": "x"}, "positive numbers"),
        ({"exposure": "sise"}, "Did you mean 'size'"),
    ],
)
def test_what_cannot_serve_a_family_says_so(options, message):
    with pytest.raises(CCPError, match=message):
        ccp("y ~ x", events("poisson"), **options)


def test_the_seat_belt_law_in_counts(belts):
    res = ccp("front ~ np.log(kms)", belts, time="month", keep="C(month_of_year)", exposure="kms")
    law = res.explain().query("quantity == 'level'").set_index("date").loc["1983-02"]
    assert "1983-02" in res.dates and 0.65 < law["ratio"] < 0.8
