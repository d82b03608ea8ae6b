"""The benchmarks reach into the package, so a move could break them unseen."""

from importlib import import_module
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[1] / "benchmarks"
# That one needs numba, which the tests do not install.
SCRIPTS = sorted({path.stem for path in FOLDER.glob("*.py")} - {"null_quantiles"})


@pytest.fixture(autouse=True)
def on_the_path(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)


@pytest.mark.parametrize("name", SCRIPTS)
def test_each_script_imports_and_says_what_it_is_for(name):
    assert import_module(name).__doc__


def test_each_switch_replaces_something():
    for switch, _ in import_module("ablation").SWITCHES.values():
        with switch as replacement:
            assert replacement is not switch.temp_original
