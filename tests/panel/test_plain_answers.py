"""Panels whose answer is plain to see: without noise, or with a run of zeros."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from ccpstats import ccp
from ccpstats.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::ccpstats.CCPWarning")


def firms(seed=0, count=20):
    rng, (firm, date) = np.random.default_rng(seed), np.divmod(np.arange(count * 36), 36)
    return pd.DataFrame({"firm": firm, "year": 1980 + date}).assign(
        level=3 * rng.normal(size=count)[firm],
        shock=rng.normal(size=36)[date],
        x=rng.normal(size=len(firm)),
        noise=rng.normal(size=len(firm)),
    )


def analysed(data, y, formula="y ~ x", unit="firm"):
    return ccp(formula, data.assign(y=y), time="year", unit=unit)


@pytest.mark.parametrize("count", [6, 20])
@pytest.mark.parametrize("rest", ["0 * x", "0 * x + 1.5", "level", "level + x + shock"])
def test_without_noise_one_units_step_is_that_units(count, rest):
    data = firms(count=count)
    result = analysed(data, data.eval(rest) + 5 * ((data.firm == 3) & (data.year >= 1992)))
    assert len(result.dates) == 0
    (found,) = result.units().itertuples()
    assert (found.unit, found.date) == (3, 1992) and found.difference == pytest.approx(5, abs=1e-4)


@pytest.mark.parametrize("count", [4, 20])
def test_so_are_two_steps_in_an_unbalanced_panel(count):
    data = firms(count=count).sample(frac=0.85, random_state=0)
    steps = "5 * (firm == 1 and year >= 1992) - 3 * (firm == 2 and year >= 2001)"
    result = analysed(data, data.eval(f"level + 2 * x + {steps}"))
    assert len(result.dates) == 0 and result.units().unit.tolist() == [1, 2]
    assert np.allclose(result.units().difference, [5, -3], atol=1e-4)


@pytest.mark.parametrize("rest", ["1e7 * level", "1e12 * (firm == 5 and year == 2000)"])
def test_noise_beside_huge_values_is_not_taken_for_rounding(rest):
    data = firms()
    result = analysed(data, data.eval(f"{rest} + noise + 3 * x * (year >= 1992)"))
    assert list(result.dates) == [1992]


@pytest.mark.parametrize("are_counts", [False, True])
@pytest.mark.parametrize("year", [1985, 2005])
def test_a_run_of_zeros_ends_on_its_date_and_has_no_absurd_ratio(are_counts, year):
    for seed in range(2):
        data = firms(seed)
        counts = np.random.default_rng(seed).poisson(np.exp(2 + data.x / 5))
        y = counts if are_counts else data.eval("30 + level + x + noise")
        result = analysed(data, y * (data.year >= year))
        assert list(result.dates) == [year] and result.explain().before[0] == 0
        table = result.explain().reindex(columns=["quantity", "before", "after", "ratio"]).dropna()
        sizes = table[table.quantity.isin(["level", "noise"])]
        assert np.allclose(sizes.ratio, sizes.after / sizes.before) and (sizes.ratio < 1e6).all()


def test_a_response_that_falls_to_zero_for_most_dates():
    data = firms(count=30)
    result = analysed(data, data.eval("(30 + level + x + noise) * (year < 1985)"))
    assert result.dates[-1] == 1985  # five dates can seem to hold a change of their own


def test_a_run_of_zeros_before_a_0_1_response():
    data = firms(count=40)
    y = data.eval("1 * (level + noise > 0) * (year >= 1995)")
    level = analysed(data, y).explain().iloc[0]
    assert (level.date, level.before) == (1995, 0)
    assert level.after == pytest.approx(y[data.year >= 1995].mean(), abs=0.02)


def test_the_ratio_is_that_of_the_levels_where_the_log_needs_an_offset():
    data = firms()
    y = np.exp(data.eval("level / 3 + noise / 2") + (data.year >= 1995)).round(0) / 4
    result = analysed(data, y, "y ~ 1")
    level = result.explain().query("date == 1995").iloc[0]
    assert "log of y + 0.25" in result.adjustments["scale"]
    assert level.ratio == pytest.approx(level.after / level.before)


def test_a_term_that_is_called_level_has_a_ratio_like_any_other():
    data = firms()
    y = np.exp(data.eval("level + x / 2 + noise / 2") + (data.year >= 1995))
    table = analysed(data.assign(level=data.x), y, "y ~ level").explain().query("date == 1995")
    slope = table.iloc[1]
    assert slope.quantity == "level" and slope.ratio == pytest.approx(np.exp(slope.difference))


@pytest.mark.parametrize("unit", ["firm", None])
@pytest.mark.parametrize("noise", ["noise + 2 * shock", "persistent"])
def test_explain_and_components_have_one_noise(unit, noise):
    data = firms()
    data["persistent"] = lfilter([1], [1, -0.8], data.noise)
    result = analysed(data, data.eval(f"level + x + {noise} + 30 * (year >= 1998)"), unit=unit)
    told = result.explain().query("quantity == 'noise' and date == 1998")
    size = np.sqrt(np.mean(told[["before", "after"]] ** 2))
    assert size == pytest.approx(result.components().noise.std(), rel=0.1)


def test_the_commands_predictions_name_the_unit(tmp_path, capsys):
    data = firms(count=4)
    data.assign(y=data.level + data.noise).to_csv(path := str(tmp_path / "firms.csv"), index=False)
    flags = ["--time", "year", "--unit", "firm", "--predict", path, "--format", "csv"]
    assert main(["y ~ x", path, *flags]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0] == "year,firm,predicted" and lines[-1].startswith("2015,3,")
