"""The benchmarks reach into the package, so a move could break them unseen."""

from importlib import import_module
from pathlib import Path

import pytest

from ccpstats.model import shapes
from ccpstats.model.bounds import share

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
    for patches, _ in import_module("ablation").SWITCHES.values():
        for patch in patches:
            with patch as replacement:
                assert replacement is not patch.temp_original


def test_each_switch_leaves_steps_a_share_of_the_level():
    kinds = [shapes.LEVEL, shapes.TURN, shapes.BOTH, shapes.COEFFICIENTS, *shapes.SHAPED]
    ablation = import_module("ablation")
    for name in ablation.SWITCHES:
        with ablation.switched(name):
            assert share(shapes.LEVEL, kinds) > 0, name
