import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from linearmodels import PanelOLS
from numpy.testing import assert_allclose
from scipy import stats

from ccpstats import CCPError, CCPWarning, breakpoints, ccp, ccp_by, ccp_test, sctest, simulation
from ccpstats.cli import main

PANEL = {"time": "year", "unit": "firm"}


def firms(seed=0, units=20, dates=20):
    """Levels, shocks and a covariate, and no change. The years start at 2000."""
    rng = np.random.default_rng(seed)
    firm, year = (grid.ravel() for grid in np.mgrid[:units, 2000 : 2000 + dates])
    x = rng.normal(size=len(firm)) + rng.normal(size=units)[firm]
    noise = rng.normal(size=len(firm))
    y = x + 3 * rng.normal(size=units)[firm] + 0.7 * rng.normal(size=dates)[year - 2000] + noise
    weights = rng.uniform(0.5, 2, len(firm))
    return pd.DataFrame({"firm": firm, "year": year, "y": y, "x": x, "noise": noise, "w": weights})


def sloped(**sizes):
    return firms(**sizes).assign(y=lambda d: d.y + 2 * d.x * (d.year >= 2010))


@pytest.fixture(scope="module")
def story():
    data = simulation.panel(seed=0).sample(frac=1, random_state=0)
    return data, ccp("sales ~ price + ads + reviews", data, **PANEL)


def test_the_story_of_a_panel(story):
    data, res = story
    table = res.compare()
    assert table[["date", "verdict", "moved"]].to_numpy().tolist() == [
        [2012, "causal", ()],
        [2019, "non-causal", ("reviews",)],
    ]
    assert table["position"].tolist() == [np.argmax(data.year == year) for year in (2012, 2019)]
    ends = res.conf_int().iloc[0]
    assert 2010 <= ends["lower_date"] <= 2012 <= ends["upper_date"] <= 2014
    found = res.explain().set_index(["date", "quantity"])
    for key, truth in {(2012, "price"): -0.8, (2012, "ads"): 0, (2019, "level"): 3}.items():
        assert abs(found.loc[key, "difference"] - truth) < 2.5 * found.loc[key, "std_err"] < 0.8
    (unit,) = res.units().itertuples()
    assert (unit.unit, unit.date, unit.verdict) == ("firm07", 2006, "causal")
    assert abs(unit.difference - 4) < 2 * unit.std_err < 1
    assert_allclose(res.components().sum(axis=1), data.sales)
    assert res.to_dict()["units"][0]["unit"] == "firm07"


def test_a_stored_panel_opens_whole(story):
    _, res = story
    text = str(res.summary(explain=True))
    assert str(pickle.loads(pickle.dumps(res)).summary(explain=True)) == text


def test_the_plots_mark_the_units(story):
    _, res = story
    heat = res.plot_units().axes[0]
    assert heat.get_yticklabels()[0].get_text() == "firm07"
    assert heat.lines[0].get_xydata().tolist() == [[2006, 0]]
    seen, expected = (line.get_ydata() for line in res.plot(unit="firm07").axes[0].lines[:2])
    assert (seen - expected)[:11].mean() == pytest.approx(0, abs=0.3)
    assert (seen - expected)[11:].mean() == pytest.approx(4, abs=0.6)
    assert "slope of sales" in res.plot().axes[2].get_ylabel()
    with pytest.raises(CCPError, match="not a unit.*Did you mean"):
        res.plot(unit="firm7")


@pytest.mark.parametrize(
    ("added", "quantity", "size"),
    [("4", "level", 4), ("2 * noise", "noise", 2)],
)
def test_a_common_change_in_the_level_or_the_noise(added, quantity, size):
    data = firms(1)
    data["y"] += data.eval(added) * (data.year >= 2010)
    res = ccp("y ~ x", data, **PANEL)
    ((first, last),) = res.conf_int()[["lower_date", "upper_date"]].to_numpy()
    assert 2008 <= first <= 2010 <= last <= 2012
    found = res.explain().set_index("quantity").loc[quantity]
    assert abs(found["difference"] - size) < 3 * found["std_err"] < size


def test_an_effect_does_not_shrink_a_common_shift():
    data = firms(1)
    data["y"] += 5 * (data.year >= 2010)
    data["z"] = data.y + np.random.default_rng(0).normal(size=400)
    found = ccp("y ~ x + z", data, **PANEL).explain().set_index("quantity")
    assert "z" not in found.index and found.loc["level", "difference"] == pytest.approx(5, abs=0.8)


def test_what_is_no_common_change():
    data, rng = firms(2, dates=30), np.random.default_rng(0)
    moved = 2.0 * (data.year >= 2012)
    walks = data.assign(step=0.7 * rng.normal(size=len(data))).groupby("firm")["step"].cumsum()
    data = data.assign(x=data.x + moved, y=data.y + moved + 0.3 * (data.year - 2000) + walks)
    res = ccp("y ~ x", data, **PANEL)
    assert len(res.dates) == 0 and res.units().empty
    assert "units' levels that wander" in res.adjustments["trend"]


def test_a_shift_in_a_cause_of_curves_or_of_noise_is_no_change():
    data = firms(3, units=60)
    shift = 1.5 * (data.year >= 2010)
    x = data.x + shift
    data = data.assign(x=x, y=data.y + shift + 0.3 * x**2 + data.noise * (np.exp(0.3 * x) - 1))
    res = ccp("y ~ x", data, **PANEL)
    assert len(res.dates) == 0 and "x" in res.adjustments["curvature"]


def test_units_are_judged_by_what_moved():
    data = firms(4)
    late = 6.0 * (data.year >= 2009)
    data["x"] += late * (data.firm == 1)
    data["y"] += late * data.firm.isin([1, 2])
    data["z"] = (
        0.5 * data.y + np.random.default_rng(0).normal(size=400) + 1.5 * late * (data.firm == 3)
    )
    table = ccp("y ~ x + z", data, **PANEL).units()
    assert table["date"].between(2008, 2010).all()
    found = table.sort_values("unit")[["unit", "verdict", "moved"]].to_numpy().tolist()
    assert found == [[1, "non-causal", ("x",)], [2, "causal", ()], [3, "non-causal", ("z",)]]


def test_a_huge_step_in_one_of_few_units_flags_no_other():
    data = firms(5, units=4, dates=40)
    data["y"] += 100 * (data.firm == 2) * (data.year >= 2015)
    res = ccp("y ~ x", data, **PANEL)
    assert len(res.dates) == 0
    (unit,) = res.units().itertuples()
    assert (unit.unit, unit.date) == (2, 2015) and unit.difference == pytest.approx(100, abs=1.5)


def test_one_units_step_is_no_common_factor():
    data = firms(8, units=10, dates=300)
    data["y"] += 1.5 * (data.firm == 3) * (data.year >= 2100)
    res = ccp("y ~ x", data, **PANEL)
    (unit,) = res.units().itertuples()
    assert len(res.dates) == 0 and unit.unit == 3 and abs(unit.date - 2100) < 6


def test_a_group_that_is_treated_at_once_is_named_unit_by_unit():
    data = firms(9, units=40, dates=30)
    data["y"] += 3 * (data.firm < 8) * (data.year >= 2015)
    res = ccp("y ~ x", data, **PANEL)
    assert len(res.dates) == 0 and sorted(res.units()["unit"]) == list(range(8))


def test_few_dates_late_entry_and_a_two_level_index():
    data = firms(6, units=300, dates=4).query("firm % 3 > 0 or year > 2000")
    data = data.assign(y=data.y + 0.7 * data.x * (data.year >= 2002)).set_index(["year", "firm"])
    before = data.copy()
    assert list(ccp("y ~ x", data, unit="firm").dates) == [2002]
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize("weights", [None, "w"])
def test_the_regimes_agree_with_panel_ols(weights):
    data = sloped().sample(frac=0.8, random_state=0)
    res = breakpoints("y ~ x + noise", data.assign(noise=data.noise**2), weights=weights, **PANEL)
    assert list(res.dates) == [2010]
    for regime, rows in data.assign(noise=data.noise**2).groupby(data.year >= 2010):
        indexed = rows.set_index(["firm", "year"])
        formula = "y ~ 1 + x + noise + EntityEffects + TimeEffects"
        model = PanelOLS.from_formula(formula, indexed, weights=indexed["w"] if weights else None)
        theirs, ours = model.fit(cov_type="clustered", cluster_entity=True), res.ols(int(regime))
        assert_allclose(res.params.loc[int(regime)], theirs.params, rtol=1e-6)
        assert_allclose(ours.bse, theirs.std_errors, rtol=1e-6)
        assert_allclose(ours.pvalues, theirs.pvalues, rtol=1e-4, atol=1e-12)
        assert_allclose(res.resid[rows.index], theirs.resids, atol=1e-6)


def test_counts_agree_with_a_glm_on_dummies():
    data = firms(7, units=12, dates=10)
    data["y"] = np.random.default_rng(0).poisson(np.exp(2 + 0.2 * data.y) * data.w)
    res = ccp("y ~ x", data, exposure="w", **PANEL)
    family = sm.families.Poisson()
    theirs = smf.glm("y ~ x + C(firm) + C(year)", data, family=family, exposure=data.w).fit()
    assert res.params["x"].tolist() == pytest.approx([theirs.params["x"]])
    assert_allclose(res.fittedvalues, theirs.fittedvalues, rtol=1e-6)


def test_predictions_have_the_units_levels():
    data = firms()
    res = breakpoints("y ~ x", data, breaks=0, **PANEL)
    theirs = smf.ols("y ~ x + C(firm) + C(year)", data).fit().fittedvalues
    assert_allclose(res.predict(data).groupby(data.firm).mean(), theirs.groupby(data.firm).mean())
    assert res.predict({"x": [0], "firm": [99]}).isna().all()


def test_lags_stay_within_a_unit():
    data = firms().drop(index=5).sample(frac=1, random_state=0)
    earlier = data[["firm", "year", "x"]].assign(year=data.year + 1)
    by_hand = data.merge(earlier, on=["firm", "year"], suffixes=("", "1"))
    ours = breakpoints("y ~ lag(x)", data, breaks=0, **PANEL)
    assert_allclose(ours.params, breakpoints("y ~ x1", by_hand, breaks=0, **PANEL).params)
    assert ours.to_dict()["dropped"] == {"lags": 21}
    with pytest.raises(CCPError, match="from one unit into the next"):
        ccp("y ~ x.shift(1)", data, **PANEL)


def test_absorbed_terms_are_named_and_never_expanded():
    data = firms(units=600, dates=4).assign(size=lambda d: d.firm % 7, rate=lambda d: d.year % 3)
    res = ccp("y ~ x + size + rate", data, keep="C(firm)", **PANEL)
    assert any("absorb C(firm), size, rate" in note for note in res.to_dict()["notes"])
    assert res.params.isna().iloc[0].to_dict() == {
        "Intercept": False,
        "x": False,
        "size": True,
        "rate": True,
    }


def test_a_panel_without_unit_gets_a_note_and_a_kept_factor_serves():
    with pytest.warns(CCPWarning, match="unit='firm'"):
        res = ccp("y ~ x", sloped(), time="year", keep="C(firm)")
    assert list(res.dates) == [2010] and "C(firm)[T.1]" in res.params
    with pytest.raises(CCPError, match="no units"):
        res.units()


def days(seed, step=0.0, shocks=1.0):
    rng = np.random.default_rng(seed)
    day = np.repeat(np.arange(60), rng.integers(5, 20, 60))
    x = rng.normal(size=len(day))
    y = x + step * (day >= 35) + shocks * rng.normal(size=60)[day] + rng.normal(size=len(day))
    return pd.DataFrame({"day": day, "x": x, "y": y})


def test_the_order_within_a_date_changes_nothing():
    data = days(0, step=4)

    def answers(rows):
        found = [find("y ~ center(x) + lag(x)", rows, time="day") for find in (ccp, breakpoints)]
        assert all(res.dates[-1] == 35 for res in found)
        assert all(res.breakpoints[-1] == np.argmax(rows.day == 35) for res in found)
        tests = [
            sctest("y ~ x", rows, time="day", type=kind)
            for kind in ("supF", "Chow", "OLS-CUSUM", "Rec-CUSUM")
        ]
        assert all(test.process.index.is_unique for test in tests)
        known = ccp_test("y ~ x", rows, time="day", at=20, stop=30)
        return [
            *found[0].dates,
            found[0].pvalue,
            *found[1].rss,
            known.pvalue,
            *(test.statistic for test in tests),
        ]

    assert_allclose(answers(data), answers(data.sample(frac=1, random_state=1)), rtol=1e-6)


def test_a_shock_that_a_dates_rows_share_is_no_alarm():
    data = days(1, shocks=2)
    assert sctest("y ~ x", data).pvalue < 0.05  # as consecutive rows
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert (
            min(test("y ~ x", data, time="day").pvalue for test in (ccp, ccp_test, sctest)) > 0.05
        )
        assert len(breakpoints("y ~ x", data, time="day").dates) == 0


def test_without_shocks_the_classical_statistics_are_those_of_the_rows():
    data = days(2, shocks=0)
    fits = [smf.ols(formula, data).fit() for formula in ("y ~ x", "y ~ x * I(day >= 30)")]
    test = sctest("y ~ x", data, time="day", type="Chow", at=30)
    assert (test.statistic, test.pvalue) == pytest.approx(fits[1].compare_f_test(fits[0])[:2])
    assert breakpoints("y ~ x", data, time="day").rss[0] == pytest.approx(fits[0].ssr)
    two = sctest("y ~ x", data[data.day < 2].groupby("day").head(5), time="day")
    assert two.pvalue == pytest.approx(stats.chi2.sf(two.statistic, 2))


def test_calls_written_for_consecutive_rows_still_run():
    data = days(3, step=5)
    assert list(ccp("y ~ x", data, time="day", method="prune").dates) == [35]
    level = firms().assign(y=lambda d: d.y + 6 * (d.year >= 2010))
    assert list(ccp("y ~ x", level, time="year", keep="C(firm)", method="prune").dates) == [2010]
    assert ccp("y ~ x", data, time="day", min_size=120).to_dict()["min_size"] == 10
    both = pd.concat([data.assign(shop="a"), data.assign(shop="b")])
    table = ccp_by("y ~ x", both, "shop", time="day").table
    assert table["position"].tolist() == [np.argmax(data.day == 35) + k * len(data) for k in (0, 1)]


def test_a_few_repeated_times_leave_a_series_as_it_was():
    data = days(4, step=6).groupby("day").head(1)
    with pytest.warns(CCPWarning, match="A few times repeat"):
        res = ccp("y ~ x", pd.concat([data, data.iloc[[3]]]), time="day")
    assert list(res.dates) == [35] and res.nobs == 61


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda d: pd.concat([d, d.iloc[[21]]]), {}, "Unit 1 has more than one row at 2001"),
        (lambda d: d[d.firm == 3], {}, "only one unit, 3"),
        (lambda d: d[d.year < 2003], {}, "Too few dates"),
        (lambda d: d.assign(firm=d.index), {}, "Units must recur"),
        (lambda d: d, {"time": None}, "needs time="),
        (lambda d: d, {"unit": "frim"}, "not a column.*firm"),
        (lambda d: d, {"unit": "year"}, "both name"),
        (lambda d: d, {"min_size": 11}, "counts dates"),
        (lambda d: d, {"min_size": 1}, "at least 2 dates"),
        (lambda d: d.assign(firm=d.firm.mask(d.index == 0)), {"missing": "raise"}, "missing units"),
    ],
)
@pytest.mark.parametrize("analyse", [ccp, breakpoints])
def test_bad_panels_are_refused(analyse, spoil, options, message):
    with pytest.raises(CCPError, match=message):
        analyse("y ~ x", spoil(firms()), **PANEL | options)


def test_the_command_takes_units_and_weights(tmp_path, capsys):
    data = sloped().assign(firm=lambda d: "=f" + d.firm.astype(str)).drop(columns="noise")
    data.to_csv(path := tmp_path / "firms.csv", index=False)
    flags = ["--time", "year", "--unit", "firm", "--weights", "w", "--plot-units"]
    assert main(["y ~ .", str(path), *flags, str(tmp_path / "units.png")]) == 0
    said = capsys.readouterr().out
    assert "20 (firm)" in said and "the slope on x rose" in said and "Weights:     w" in said
    assert (tmp_path / "units.png").stat().st_size > 0


def test_a_cycle_is_counted_in_dates_and_a_wild_value_is_named():
    data = firms(units=8, dates=40).assign(y=lambda d: d.y + 4 * (d.year % 4 == 0))
    found = ccp("y ~ x", data.assign(x=data.x.mask(data.index == 9, 9999)), **PANEL).adjustments
    assert "a cycle of 4 dates" in found["calendar"] and "1 wild value" in found["outliers"]


@pytest.mark.parametrize("change", [0, 2])
def test_a_slope_with_a_shock_on_each_date_is_judged_by_the_dates(change):
    data = firms(units=60, dates=30)
    slopes = 0.6 * np.sin(np.arange(30) ** 2) + change * (np.arange(30) >= 18)
    res = ccp("y ~ x", data.assign(y=data.y + slopes[data.year - 2000] * data.x), **PANEL)
    assert res.dates.tolist() == [2018] * bool(change)
