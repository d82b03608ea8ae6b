import json
import pickle
from itertools import pairwise
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ccpstats import CCPError, monitor, simulation
from ccpstats.cli import main

MODEL = simulation.LinearSCM(["x", "y", "z"], {"x_to_y": 1, "y_to_z": 1})
# x moves at row 150 and z at 200; y's own equation changes at 260.
STORY = simulation.Scenario(MODEL, {150: {"mean_x": 4}, 200: {"mean_z": 6}, 260: {"mean_y": 4}})
DAYS = pd.date_range("2020-01-01", periods=300, name="day")


def rows(ar=0.0):
    return STORY.simulate(300, seed=0, ar=ar).assign(g=np.resize(list("ab"), 300), day=DAYS)


def test_it_stays_quiet_while_covariates_move_and_rings_when_the_mechanism_does():
    data = rows()
    watch = monitor("y ~ x + z", data[:100]).update(data[100:260])
    assert (watch.alarm, watch.date, watch.standing) == (None, None, [("x",)])
    assert 150 <= watch.fallen[()] < 160 and 200 <= watch.fallen["x", "z"] < 210
    assert monitor("y ~ x + z", data[:100], type="OLS-CUSUM").update(data[100:260]).alarm > 200
    watch.update(data[260:])
    assert (260 <= watch.alarm < 268, watch.date, watch.standing) == (True, 260, [])
    assert f"ALARM at {watch.alarm}" in str(watch.summary())
    assert json.loads(json.dumps(watch.to_dict()))["date"] == 260


GAPPY = rows(ar=0.7).assign(x=lambda d: d.x.mask(d.index == 130))
START = pickle.dumps(monitor("y ~ standardize(x) + lag(z, 3)", GAPPY[:120], time="day", keep="g"))
AT_ONCE = pickle.loads(START).update(GAPPY[120:])


@settings(max_examples=10)
@given(st.sets(st.integers(121, 299), max_size=6), st.integers(121, 295))
def test_the_answer_depends_on_neither_batches_nor_pickling(cuts, single):
    watch = pickle.loads(START)
    for start, stop in pairwise(sorted({120, *cuts, single, single + 1, 300})):
        batch = GAPPY[start:stop]
        watch = pickle.loads(
            pickle.dumps(watch.update(batch.iloc[0] if len(batch) == 1 else batch))
        )
    assert "dynamics" in watch.adjustments and watch.to_dict()["dropped"] == 1
    assert watch.to_dict() == AT_ONCE.to_dict()
    pd.testing.assert_frame_equal(watch.process, AT_ONCE.process)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda d: d[119:125], "2020-04-29 is repeated"),
        (lambda d: d[110:112], "out of order"),
        (lambda d: d.iloc[[120, 122, 121]], "2020-05-01 is out of order"),
        (lambda d: d[120:125].drop(columns="x"), "lack the column 'x'"),
        (lambda d: d[120:125].assign(g=list("ababq")), "new level, 'q'"),
        (lambda d: d[120:125].assign(x=np.inf), "infinite"),
        (lambda d: d[120:125].assign(day=pd.NaT), "no time"),
    ],
)
def test_a_bad_batch_leaves_the_monitor_as_it_was(edit, message):
    watch = pickle.loads(START)
    with pytest.raises(CCPError, match=message):
        watch.update(edit(GAPPY))
    assert watch.update(GAPPY[120:]).to_dict() == AT_ONCE.to_dict()


def test_a_history_that_will_not_do_is_refused(nile):
    with pytest.raises(CCPError, match="Start the history from 1899"):
        monitor("volume ~ 1", nile, time="year")
    with pytest.raises(CCPError, match="all rows at once"):
        monitor("y ~ I(x - x.mean())", rows()[:100])


@pytest.mark.parametrize("column", ["y", "x"])
def test_a_stray_value_raises_no_alarm(column):
    data = rows()
    data.loc[120, column] = 9999
    assert monitor("y ~ x", data[:100]).update(data[100:260]).alarm is None


def test_memory_does_not_grow():
    data = simulation.Scenario(MODEL, {}).simulate(16_000, seed=1)
    watch = monitor("y ~ x", data[:200]).update(data[200:2200])
    size = len(pickle.dumps(watch))
    assert watch.update(data[2200:]).alarm is None and len(pickle.dumps(watch)) < 1.1 * size


@pytest.mark.parametrize("number", [0, 1])
def test_the_classical_monitor_is_strucchanges(reference, number):
    theirs = reference["strucchange_monitor"]["runs"][number]
    data = pd.read_csv(Path(__file__).parent / "data" / "sim_monitor.csv")
    watch = monitor(theirs["formula"], data[:100], type="OLS-CUSUM").update(data[100:])
    assert watch.alarm == theirs["detected_position_0based"]
    assert_allclose(watch.process["statistic"], theirs["process"][: len(watch.process)], atol=1e-5)
    x = 1.01
    assert watch.process["boundary"].iloc[0] ** 2 == pytest.approx(
        x * (x - 1) * (theirs["critval"] ** 2 + np.log(101)), rel=1e-4
    )


@pytest.mark.parametrize("stop", [100, 200, 300])
def test_the_plot_shows_the_evidence(stop):
    data = rows().set_index("day")
    watch = monitor("y ~ x", data[:100]).update(data[100:stop])
    figure = watch.plot()
    figure.canvas.draw()
    assert list(figure.axes[1].lines[0].get_ydata()) == list(watch.process["statistic"])
    plt.close("all")


@pytest.mark.parametrize(("stop", "status"), [(260, 0), (300, 1)])
def test_the_command_exits_with_1_on_an_alarm(tmp_path, capsys, stop, status):
    rows()[:stop][::-1].to_csv(path := tmp_path / "data.csv", date_format="%d/%m/%Y")
    arguments = ["y ~ x + z", str(path), "--time", "day", "--monitor", "10/04/2020"]
    assert main([*arguments, "--format", "json"]) == status
    answer = json.loads(capsys.readouterr().out)
    assert (answer["history"], answer["date"]) == (100, "2020-09-17" if status else None)
    assert main([*arguments, "--format", "csv"]) == status
    assert main([*arguments, "--by", "g"]) == 2
