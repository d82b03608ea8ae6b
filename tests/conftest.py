import gc
import json
from copy import deepcopy
from pathlib import Path

import joblib
import matplotlib
import pandas as pd
import pytest
from hypothesis import settings
from statsmodels.datasets import macrodata
from threadpoolctl import threadpool_limits

from ccpstats import ccp, datasets, simulation
from ccpstats.adjust import choose_model
from ccpstats.adjust.fit import WIDEST

DATA = Path(__file__).parent / "data"
# What a design says of itself that no model depends on.
WORDS = {"formula", "response_name", "column_names", "terms", "kept_terms", "factors", "recipe"}
WORDS |= {"index", "positions", "doubts", "dropped"}

matplotlib.use("Agg")
# On small matrices more threads only wait for each other.
threadpool_limits(1)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--rewrite", action="store_true", help="refresh the pages' outputs")


def pytest_collection_finish():
    gc.freeze()  # so that no collection of garbage goes through the libraries again


@pytest.fixture(scope="session", autouse=True)
def choose_each_model_once():
    """Most of the time goes on choosing models, and many tests ask for the same one."""
    known = {}

    def remembered(design, menu):
        numbers = {name: own for name, own in vars(design).items() if name not in WORDS}
        lags = [name.startswith("lag(") for name in design.column_names]
        key = joblib.hash([numbers, lags, design.ncoef > WIDEST and design.owners, menu])
        if key not in known:
            known[key] = choose_model(design, menu)
        return deepcopy(known[key])

    with pytest.MonkeyPatch.context() as patch:
        for module in ("settings", "notes.diagnostics"):
            patch.setattr(f"ccpstats.{module}.choose_model", remembered)
        yield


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
