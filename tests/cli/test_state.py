"""The command's monitor, and its state file."""

import json

import numpy as np
import pandas as pd
import pytest

from ccpstats import Monitor, ccp, load, monitor
from ccpstats.cli import main

X, NOISE = np.random.default_rng(0).standard_normal((2, 200))
K = np.arange(200)
DATA = pd.DataFrame({"day": pd.date_range("2020-01-01", periods=200), "x": X})
DATA["y"] = X + NOISE + 8 * (K >= 120) - 8 * (K >= 170)


@pytest.fixture
def run(tmp_path, capsys):
    def run(rows, *flags, formula="y ~ x", state=True):
        rows[::-1].to_csv(path := tmp_path / "data.csv", date_format="%d/%m/%Y", index=False)
        usual = ["--time", "day", "--monitor", "10/04/2020", "--format", "json"]
        status = main([formula, str(path), *usual, *["--state", str(run.state)] * state, *flags])
        out, err = capsys.readouterr()
        return status, json.loads(out) if out.startswith("{") else out, err

    run.state = tmp_path / "watch.ccp"
    return run


@pytest.mark.parametrize(("stop", "status"), [(120, 0), (140, 1)])
def test_the_command_exits_with_1_on_an_alarm(run, stop, status):
    found, answer, _ = run(DATA[:stop], state=False)
    assert (found, answer["history"], answer["date"]) == (
        status,
        100,
        "2020-04-30" if status else None,
    )
    assert run(DATA[:stop], "--format", "csv", state=False)[0] == status
    assert run(DATA[:stop], "--by", "x", state=False)[0] == 2


def test_a_job_goes_on_from_its_state_and_tells_each_alarm_once(run):
    # Whole files and files of new rows, one of which has dates that read two ways.
    files = DATA[:100], DATA[:110], DATA[110:121], DATA[121:126], DATA[:126], DATA[:160], DATA
    assert [run(rows, "--restart")[0] for rows in files] == [0, 0, 0, 1, 0, 0, 1]
    at_once = monitor("y ~ x", DATA[:100], time="day", restart=True).update(DATA[100:])
    pd.testing.assert_frame_equal(load(run.state).alarms, at_once.alarms)
    assert "no new rows" in run(DATA)[2]


def test_the_date_in_a_refusal_can_be_passed(run):
    late = "--monitor", "2020-06-10"
    assert "with --history-from 2020-04-30." in run(DATA, *late)[2]
    assert run(DATA, *late, "--history-from", "2020-04-30")[1]["date"] == "2020-06-19"


def test_without_restart_the_alarm_stays(run):
    assert [run(DATA[:stop])[0] for stop in (110, 130, 140)] == [0, 1, 1]


@pytest.mark.parametrize("state", [False, True])
def test_a_batch_without_a_usable_row_is_an_error(run, state):
    run(DATA[:100])
    before = run.state.read_bytes()
    status, _, error = run(DATA[:110].assign(y=DATA.y.where(K < 100)), state=state)
    assert (status, run.state.read_bytes()) == (2, before) and "No new row can be used" in error


def test_a_last_row_that_is_filled_in_later_is_not_lost(run):
    assert "will be read again" in run(DATA[:110].assign(y=DATA.y.where(K < 109)))[2]
    answer = run(DATA[:110])[1]
    assert (answer["rows"], answer["dropped"]) == (10, 0)


@pytest.mark.parametrize(
    "flags",
    [["--lags", "1"], ["--alpha", "0.01"], ["--restart"], ["--season", "7"], ["--no-adjust"]],
)
def test_a_state_is_not_used_for_another_model(run, flags):
    run(DATA[:100])
    assert f"another {flags[0]}" in run(DATA, *flags)[2]
    assert "another formula" in run(DATA, formula="y ~ 1")[2]


def test_a_file_that_is_no_monitor_is_left_alone(run):
    ccp("y ~ 1", DATA[:40]).save(run.state)
    assert "holds a CCPResults" in run(DATA)[2]
    run.state.write_text("day,y\n")
    assert (run(DATA)[0], run.state.read_text()) == (2, "day,y\n")


def test_the_options_of_the_model_reach_the_monitor(run):
    counts = DATA.assign(y=np.random.default_rng(0).poisson(3, 200), n=2)[:110]
    flags = "--exposure", "n", "--season", "7", "--holidays", "2020-01-06,2020-04-13"
    assert [run(counts, *flags)[0] for _ in range(2)] == [0, 0]
    watch = load(run.state)._findings.watch
    assert (watch.model.family, watch.settings.season, len(watch.holidays)) == ("poisson", (7,), 2)


@pytest.mark.parametrize("is_mended", [False, True])
def test_a_mistyped_year_does_not_blind_the_job(run, is_mended):
    mistyped = DATA.assign(day=DATA.day.mask(K == 105, pd.Timestamp("2102-04-15")))
    run(DATA[:105])
    status, _, note = run(mistyped[:106])
    assert status == 0 and "far ahead" in note
    status, answer, _ = run((DATA if is_mended else mistyped)[:130])
    assert (status, answer["date"], answer["rows"]) == (1, "2020-04-30", 29 + is_mended)


def test_a_second_job_on_a_state_is_refused(run, monkeypatch):
    run(DATA[:100])
    seen, save = [], Monitor.save

    def save_after_another_job(watch, path):
        monkeypatch.undo()
        seen.append(run(DATA[:110]))
        save(watch, path)

    monkeypatch.setattr(Monitor, "save", save_after_another_job)
    assert run(DATA[:130])[0] == 1
    assert seen[0][0] == 2 and "in use by another job" in seen[0][2]
    assert run(DATA[:130])[0] == 1


def test_a_crash_is_no_alarm_and_leaves_the_state(run, monkeypatch):
    run(DATA[:100])
    before = run.state.read_bytes()
    monkeypatch.setattr(Monitor, "to_dict", lambda _: np.linalg.inv(np.zeros((2, 2))))
    status, _, error = run(DATA[:130])
    assert (status, run.state.read_bytes()) == (2, before) and "LinAlgError" in error


def test_a_files_quarters_are_those_of_the_states_fiscal_year(run, tmp_path):
    data = DATA[:130].assign(day=pd.period_range("1980Q1", periods=130, freq="Q-MAR"))
    monitor("y ~ x", data[:100], time="day").save(run.state)
    data.to_csv(path := tmp_path / "quarters.csv", index=False)
    flags = "--time", "day", "--monitor", "2005Q1", "--state", str(run.state)
    assert (main(["y ~ x", str(path), *flags]), load(run.state).date) == (1, data.day[120])
