import io
import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ccpstats import ccp, ccp_test
from ccpstats.cli import main


@pytest.fixture
def run(tmp_path, capsys, nile):
    def run(flags, command=()):
        nile.to_csv(path := tmp_path / "nile.csv", index=False)
        words = flags.replace("FOLDER", tmp_path.as_posix()).split()
        status = main([*command, "volume ~ 1", str(path), "--time", "year", *words])
        return status, *capsys.readouterr()

    return run


def table(outcome):
    return pd.read_csv(io.StringIO(outcome[1]), index_col="date")


def test_the_flags_give_the_tables_of_the_functions(run, nile):
    res = ccp("volume ~ 1", nile, time="year")
    effect = table(run("--effect --at 1900 --until 1910 --format csv"))
    assert_allclose(effect, res.effect(1900, until=1910))
    ahead = table(run("--forecast 3 --format csv"))
    assert_allclose(ahead, res.forecast(3))
    assert ahead.index.tolist() == [1971, 1972, 1973]


def test_the_command_tests_a_known_span(run, nile):
    found = json.loads(run("--at 1899 --until 1905 --format json", ["test"])[1])
    test = ccp_test("volume ~ 1", nile, time="year", at=1899, until=1905)
    assert found["pvalue"] == pytest.approx(test.pvalue)
    assert found["size"] == pytest.approx(test.to_dict()["size"])


def test_spans_are_excluded_with_either_end_open(run):
    found = json.loads(run("--exclude ..1898 --exclude 1913 --exclude 1960.. --format json")[1])
    assert found["nobs"] == 100 - 28 - 1 - 11


def test_the_report_and_the_plot_are_saved(run, tmp_path):
    status, out, _ = run("--params --report FOLDER/r.html --plot-effect FOLDER/e.png")
    assert status == 0 and "R-squared" in out
    assert "--time year --params" in (tmp_path / "r.html").read_text("utf-8")
    assert (tmp_path / "e.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--report FOLDER/nile.csv", "--report"),
        ("--until 1910", "go with --effect"),
        ("--effect --until 1880", "--until 1880 is before"),
        ("--effect --forecast 2 --format csv", "one table"),
        ("--exclude 1800..2000", "--exclude"),
    ],
)
def test_bad_flags_are_refused(run, flags, cause):
    status, _, said = run(flags)
    assert status == 2 and cause in said
