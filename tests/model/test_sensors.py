"""The noise of a plant's readings: controllers on a clock, sensors that stick, and twins."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from ccpstats import ccp
from ccpstats.model.features import Candidates
from ccpstats.model.spread import choose_noise_scale, lacking_variance

ROWS = np.arange(600)


def controller(seed, period=5):
    jumps = np.random.default_rng(seed).normal(size=600) * np.where(ROWS % period == 2, 5, 1)
    return pd.DataFrame({"y": lfilter([1], [1, -0.9], jumps)})


@pytest.mark.parametrize("period", [3, 5, 12])
def test_the_jumps_of_a_controller_are_noise(period):
    results = [ccp("y ~ 1", controller(seed, period)) for seed in range(6)]
    assert sum(len(result.breakpoints) > 0 for result in results) <= 1
    named = [
        f"once every {period} rows" in result.adjustments.get("spread", "") for result in results
    ]
    assert sum(named) >= 5


def test_a_forecast_keeps_the_rhythm():
    band = ccp("y ~ 1", controller(0)[:598]).forecast(5).eval("upper - lower").to_numpy()
    # The next large jump is in row 602. Its variance is 25, and that of the four before it 3.
    assert band[4] / band[3] == pytest.approx(np.sqrt(27.4 / 3), rel=0.3)


def test_even_noise_has_no_rhythm():
    sizes, none = np.abs(np.random.default_rng(0).standard_t(4, (40, 600))), np.zeros((0, 600))
    scales = [
        choose_noise_scale(s, Candidates.of(none, np.zeros(0)), 30, None, ROWS) for s in sizes
    ]
    assert sum(len(scale.rhythm) > 1 for scale in scales) <= 1


def test_the_variance_that_a_still_stretch_lacks():
    signs, ones = (-1.0) ** ROWS, np.ones(600)
    assert lacking_variance(2 * signs * (ROWS < 360), ones) == pytest.approx(0.4 * 4, abs=0.02)
    assert lacking_variance(signs, np.where(ROWS < 360, 1, 1e-3)) == 0
    assert lacking_variance(signs + 1e4 * (ROWS == 100), ones) == 0


@pytest.mark.parametrize("size", [100, 1e4])
def test_the_rows_beside_a_huge_episode_do_not_stand_still(size):
    years = np.arange(1980, 2016)
    y = np.random.default_rng(0).normal(size=36) - size * ((years >= 1990) & (years < 1995))
    assert list(ccp("y ~ 1", {"y": y, "year": years}, time="year").dates) == [1990, 1995]


def test_a_sensor_that_sticks_makes_no_changes_in_earlier_rows():
    early = 0
    for seed in range(20):
        y = lfilter([1], [1, -0.9], np.random.default_rng(seed).normal(size=600))
        points = ccp("y ~ 1", pd.DataFrame({"y": np.where(ROWS < 250, y, y[249])})).breakpoints
        assert np.abs(points - 250).min() <= 40
        early += points[0] < 210
    assert early <= 2


def test_a_twin_gives_way_to_the_terms_that_set_the_size():
    right = 0
    for seed in range(6):
        rng = np.random.default_rng(seed)
        lamps = rng.uniform(0.1, 1, (1200, 3)) + (np.arange(1200)[:, None] // 300 == [1, 2, 3])
        y, twin = lamps.sum(axis=1) + 0.2 * np.sqrt(lamps.prod(axis=1)) * rng.normal(size=(2, 1200))
        data = pd.DataFrame(lamps, columns=["red", "green", "blue"]).assign(y=y, twin=twin)
        spread = ccp("y ~ .", data).adjustments["spread"]
        right += "twin" not in spread and all(lamp in spread for lamp in data.columns[:3])
    assert right >= 5
