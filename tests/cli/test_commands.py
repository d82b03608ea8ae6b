import io
import json

import numpy as np
import pandas as pd
import pytest

from ccpstats import breakpoints, sctest
from ccpstats.cli import main

BELTS = "np.log(rear) ~ np.log(front)"


@pytest.fixture
def run(tmp_path, capsys, nile):
    def run(command, *flags, formula="volume ~ 1", data=nile, time="year"):
        data.to_csv(path := tmp_path / "data.csv", index=False)
        status = main([command, formula, str(path), "--time", time, *map(str, flags)])
        return status, *capsys.readouterr()

    return run


def test_the_nile_gives_the_figures_of_strucchange(run):
    table = pd.read_csv(io.StringIO(run("breakpoints", "--format", "csv")[1]))
    # R names the old regime's last year: 1895, 1898 and 1902.
    assert table[["lower_date", "date", "upper_date"]].values.tolist() == [[1896, 1899, 1903]]
    table = pd.read_csv(io.StringIO(run("sctest", "--format", "csv")[1]))
    assert table["statistic"].item() == pytest.approx(75.93, abs=0.01)


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (breakpoints, {"breaks": 2, "min_size": 20, "lags": 1}),
        (breakpoints, {"fixed": "C(month_of_year)", "select": "LWZ", "max_breaks": 3}),
        (breakpoints, {"keep": "PetrolPrice", "cov_type": "HAC", "weights": "kms"}),
        (sctest, {"type": "Chow", "at": "1983-02", "fixed": "PetrolPrice"}),
        (sctest, {"type": "expF", "trim": 0.1, "cov_type": "HC"}),
        (sctest, {"type": "Rec-CUSUM"}),
    ],
)
def test_flags_are_the_arguments_of_the_function(run, belts, function, options):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    given = {"formula": BELTS, "data": belts, "time": "month"}
    status, out, _ = run(function.__name__, *flags, "--format", "json", **given)
    shown, expected = json.loads(out), function(**given, **options).to_dict()
    assert status == 0 and shown.keys() == expected.keys()
    for key in expected.keys() & {"dates", "rss", "statistic", "pvalue"}:
        assert shown[key] == (expected[key] if key == "dates" else pytest.approx(expected[key]))


@pytest.mark.parametrize("command", ["breakpoints", "sctest"])
@pytest.mark.parametrize("form", ["text", "latex", "html"])
def test_summaries_and_plots_are_written(run, tmp_path, command, form):
    status, out, _ = run(command, "--format", form, "--plot", tmp_path / "out.png")
    assert status == 0 and "1899" in out and (tmp_path / "out.png").stat().st_size


def test_without_a_break_the_table_has_only_its_header(run):
    out = run("breakpoints", "--breaks", 0, "--format", "csv")[1]
    assert out.split() == ["lower,estimate,upper,lower_date,date,upper_date"]


def test_under_a_trend_the_table_has_the_interval_that_its_note_names(run):
    t, noise = np.arange(200), np.random.default_rng(0).normal(size=200)
    data = pd.DataFrame({"t": t, "y": 0.1 * np.maximum(t - 100, 0) + noise})
    _, out, notes = run("breakpoints", "--format", "csv", formula="y ~ t", data=data, time="t")
    expected = breakpoints("y ~ t", data, time="t").conf_int(method="LR")
    assert "likelihood ratio's" in notes
    assert pd.read_csv(io.StringIO(out)).values.tolist() == expected.values.tolist()


def test_the_last_regime_predicts(run, tmp_path, nile):
    (new := tmp_path / "new.csv").write_text("year,volume\n1971,\n1972,\n")
    table = pd.read_csv(io.StringIO(run("breakpoints", "--predict", new, "--format", "csv")[1]))
    assert table["predicted"].tolist() == pytest.approx([nile["volume"][28:].mean()] * 2)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["sctest", "--at", 1899], "use --type Chow"),
        (["breakpoints", "--breaks", 50], "--breaks 50 is too many"),
        (["breakpoints", "--alpha", 0.1], "--alpha 0.1. See ccpstats breakpoints --help"),
        (["sctest", "--breaks", 1], "--breaks 1. See ccpstats sctest --help"),
    ],
)
def test_errors_speak_of_flags(run, words, message):
    status, out, error = run(*words)
    assert (status, out) == (2, "") and message in error


def test_the_plain_command_refuses_their_flags(capsys):
    assert main(["--demo", "--fixed", "kms"]) == 2
    assert "--fixed" in capsys.readouterr().err
