import gc
import json
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from hypothesis import settings
from statsmodels.datasets import macrodata
from threadpoolctl import threadpool_limits

from ccpstats import ccp, datasets, simulation

DATA = Path(__file__).parent / "data"

matplotlib.use("Agg")
# On small matrices more threads only wait for each other.
threadpool_limits(1)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--rewrite", action="store_true", help="refresh the pages' outputs")


def pytest_collection_finish():
    gc.freeze()  # so that no collection of garbage goes through the libraries again


@pytest.fixture(scope="session")
def reference():
    return {path.stem: json.loads(path.read_text()) for path in DATA.glob("*.json")}


@pytest.fixture
def five_node():
    return pd.read_csv(DATA / "five_node.csv")


@pytest.fixture
def belts():
    return datasets.load_seatbelts()


@pytest.fixture
def nile():
    return datasets.load_nile()


@pytest.fixture
def macro():
    return macrodata.load_pandas().data


@pytest.fixture
def story():
    """120 months: z's equation changes at row 40, and y's own at row 80 (1996-09)."""
    model = simulation.LinearSCM(["x", "y", "z"], {"x_to_y": 1, "y_to_z": 1, "sd_z": 0.5})
    changes = {40: {"mean_z": 9}, 80: {"mean_y": 9, "x_to_y": 4}}
    data = simulation.Scenario(model, changes).simulate(120, seed=1)
    return data.assign(month=pd.period_range("1990-01", periods=120, freq="M"))


@pytest.fixture
def result(story):
    return ccp("y ~ x + z", story, time="month")
