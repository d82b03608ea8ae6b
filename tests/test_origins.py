"""`ccp_each` is a loop over `ccp`, so most tests set it beside that loop or a planted truth."""

import json
import pickle
from collections import Counter

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from distributed import Client, LocalCluster
from scipy.signal import lfilter

from ccpstats import CCPError, CCPWarning, ccp, ccp_each, load
from ccpstats.cli import main

N = 240
ROWS = np.arange(N)
NOISE = np.random.default_rng(0).normal(size=(16, N))


def chain(b=0.0, c=0.0):
    """The chain a, b, c, and the unrelated z. The arguments are added to those equations."""
    data = pd.DataFrame({"a": 20 + NOISE[0]}, pd.date_range("2020", periods=N, name="day"))
    data["b"] = data["a"] + NOISE[1] + b
    return data.assign(c=data["b"] + NOISE[2] + c, z=NOISE[3])


def padded(data, count=9):
    return data.assign(**{f"n{k}": NOISE[4 + k] for k in range(count)})


def found(result):
    return list(result.table[["position", "variable", "followers"]].itertuples(index=False))


STEPPED, TRUTH = chain(b=8 * (ROWS >= 150)), [(150, "b", ("c",))]


@pytest.fixture(scope="module")
def result():
    return ccp_each("~ .", STEPPED)


def test_the_origin_and_its_follower(result):
    assert found(result) == TRUTH
    assert list(result.table)[:6] == [
        "position",
        "date",
        "variable",
        "pvalue",
        "shape",
        "followers",
    ]
    assert result.table[["date", "shape"]].iloc[0].tolist() == [STEPPED.index[150], "step"]
    assert repr(result) == "<OriginResults of 4 variables: b at 2020-05-30>"
    text = " ".join(str(result.summary()).split())
    assert "b rose by" in text and "followed by c" in text and "cause that they share" not in text


def test_each_variable_is_ccp_at_a_share_of_alpha(result):
    loop = {name: ccp(f"{name} ~ .", STEPPED, alpha=0.05 / 4) for name in STEPPED}
    for name, plain in loop.items():
        pd.testing.assert_frame_equal(result[name].compare(), plain.compare())
        pd.testing.assert_frame_equal(result[name].pvalues, plain.pvalues)
    assert result.pvalue == pytest.approx(4 * loop["b"].pvalue, rel=1e-6, abs=0)
    causal = loop["b"].compare().query("verdict == 'causal'")["pvalue"]
    assert result.table["pvalue"].tolist() == pytest.approx(4 * causal.to_numpy(), rel=1e-6, abs=0)
    with pytest.raises(KeyError, match="Did you mean 'b'"):
        result["B"]


def test_events_come_earliest_first_whatever_the_order_of_the_columns():
    data = chain(b=8 * (ROWS >= 160), c=-9 * (ROWS >= 70))
    for columns in ("abcz", "zcba"):
        result = ccp_each("~ .", data[list(columns)])
        assert found(result) == [(70, "c", ()), (160, "b", ("c",))]
        assert result.table["event"].tolist() == [1, 2]


def test_a_change_in_a_slope():
    data = chain(b=6 * NOISE[0] * (ROWS >= 120))
    ((position, variable, followers),) = found(result := ccp_each("~ .", data))
    assert (variable, followers) == ("b", ("c",)) and abs(position - 120) <= 5
    assert "the slope on a rose" in " ".join(str(result.summary()).split())


def test_two_origins_at_once_point_to_a_missing_cause():
    hidden = NOISE[4] + 10 * (ROWS >= 100)
    data = pd.DataFrame({"left": hidden + 2 * NOISE[5], "right": 2 * NOISE[6] - hidden})
    result = ccp_each("~ .", data)
    assert set(result.table["variable"]) == {"left", "right"} and set(result.table["event"]) == {1}
    assert "cause that they share may be missing" in " ".join(result.summary().notes())
    assert found(ccp_each("~ .", data.assign(hidden=hidden))) == [
        (100, "hidden", ("left", "right"))
    ]


def test_a_late_event_in_which_all_break_is_one_line_and_a_first_one_is_not():
    data = pd.DataFrame((NOISE[:6] * np.where(ROWS < 170, 1, 8)).T).add_prefix("s")
    first = ccp_each("~ .", data, screen=1, alpha=0.001).summary().tables[1].body
    assert {row[2] for row in first} == {*data, ""}
    result = ccp_each("~ .", data.assign(early=NOISE[6] + 9 * (ROWS >= 60)), screen=1, alpha=0.001)
    *_, last = body = result.summary().tables[1].body
    assert len(body) == 3 and last[2:] == ["(many)", "<0.001", "6 of 7 broke at once"]
    assert len(result.table) == 7


@pytest.mark.parametrize(("stop", "positions"), [(160, [100, 160]), (104, [100])])
def test_an_episode_ends_in_an_event_of_its_own_unless_it_is_brief(stop, positions):
    result = ccp_each("~ .", chain(c=12 * np.isin(ROWS, range(100, stop))))
    assert found(result) == [(position, "c", ()) for position in positions]
    assert set(result.table["until"]) == {STEPPED.index[stop - 1]}
    assert ("c came back" in str(result.summary())) == (stop == 160)


def test_variables_that_move_without_an_origin_are_named():
    """A curve in c can stand in for so large a step in b, as the two regimes do not overlap."""
    notes = ccp_each("~ .", chain(b=40 * (ROWS >= 100))).summary().notes()
    assert "no origin was found: b at 2020-04-10, c at 2020-04-10." in " ".join(notes)


def test_no_change():
    result = ccp_each("~ .", chain(), alpha=0.001)
    assert result.table.empty and result.pvalue > 0.001 and result.to_dict()["changes"] == []
    assert "No variable's mechanism was found to change" in str(result.summary())
    assert result.plot().axes[0].get_title("left").endswith("none found")


@pytest.mark.parametrize("options", [{}, {"lags": 1, "keep": "z"}, {"screen": 2}])
def test_a_screened_variable_is_ccp_with_the_formula_that_it_shows(options):
    data = padded(STEPPED).assign(flag=NOISE[15] > 0)
    result = ccp_each("~ .", data, **options)
    assert "Screening kept" in str(result.summary())
    assert "lags" in options or found(result) == TRUTH
    formula = result["b"].to_dict()["formula"]
    assert {"a", "c"} <= set(formula.split()) and formula.count("+") <= 4
    plain = ccp(formula, data, alpha=0.05 / len(result), **options)
    pd.testing.assert_frame_equal(result["b"].pvalues, plain.pvalues)
    pd.testing.assert_series_equal(result["b"].predict(data), plain.predict(data))
    assert result["flag"].to_dict()["family"] == "binomial"


def test_a_row_that_lacks_any_variable_is_dropped_for_all():
    data = padded(STEPPED).assign(n0=np.where(ROWS == 7, np.nan, NOISE[4]))
    before, result = data.copy(), ccp_each("~ .", data, screen=2)
    pd.testing.assert_frame_equal(data, before)
    assert found(result) == TRUTH and "1 row dropped" in str(result.summary())
    fit = smf.ols("b ~ a + c", data[:150].dropna()).fit()
    assert result["b"].ols(0).params.to_dict() == pytest.approx(fit.params.to_dict())


def test_transforms_odd_names_and_time():
    def halved(values):
        return values / 2

    data = STEPPED.rename(columns={"c": "<c> $"}).reset_index()[::-1]
    result = ccp_each("~ np.log(a) + halved(b) + `<c> $`", data, time="day")
    assert found(result) == [(N - 1 - 150, "halved(b)", ("<c> $",))]
    assert "&lt;c&gt;" in result.summary().as_html()
    numbered = ccp_each("~ .", pd.DataFrame(STEPPED.to_numpy()))
    assert numbered[1].breakpoints.tolist() == [150]


@pytest.mark.parametrize(
    ("keep", "variables"), [("a", "bcz"), ("np.log(a)", "bcz"), ("lag(a, 1)", "abcz")]
)
def test_context_is_never_a_response(keep, variables):
    result = ccp_each("~ .", STEPPED, keep=keep)
    assert "".join(result) == variables and found(result) == TRUTH
    assert keep in result["b"].params


def test_an_excluded_span_is_left_out_even_of_flags():
    flags = pd.DataFrame(NOISE[:2].T > 0, columns=["p", "q"])
    flags.loc[100:159, "p"] = True
    result = ccp_each("~ .", flags, exclude=[(100, 159)], alpha=0.001)
    assert result["p"].nobs == result["q"].nobs == 180 and result.table.empty


def test_a_panel_gives_the_changes_that_all_units_share():
    a, b, c = np.random.default_rng(1).normal(size=(3, 600))
    data = pd.DataFrame({"firm": np.arange(600) % 10, "year": np.arange(600) // 10, "a": a})
    data["b"] = a + b + 6 * (data["year"] >= 30)
    result = ccp_each("~ .", data.assign(c=data["b"] + c), time="year", unit="firm")
    assert found(result) == [(300, "b", ("c",))]
    assert len(result.plot().axes[0].lines[0].get_xdata()) == 60


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (3.0, "extra is constant"),
        (True, "extra is constant"),
        (32 + 1.8 * STEPPED["b"], "extra is fixed by b,"),
        (STEPPED["a"] + STEPPED["b"] + STEPPED["z"], "extra is fixed by a, b, z,"),
        (np.where(NOISE[4] > 0, "on", "off"), "hold no numbers are left out: extra"),
        (STEPPED.index, "hold no numbers are left out: extra"),
        (ROWS, "never the response: extra"),
    ],
    ids=["number", "flag", "copy", "total", "text", "dates", "count"],
)
def test_a_column_without_a_mechanism_is_named_and_hides_nothing(column, message):
    with pytest.warns(CCPWarning, match=message) as warned:
        result = ccp_each("~ .", STEPPED.assign(extra=column))
    assert len(warned) == 1 and message in " ".join(result.summary().notes())
    assert list(result) == list("abcz") and found(result) == TRUTH


def test_small_swings_about_a_large_mean_are_no_constant():
    assert found(ccp_each("~ .", 1e6 + STEPPED / 10)) == TRUTH


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("b ~ a + c", {}, "must have none, and start with ~"),
        (["a", "b"], {}, "must be text"),
        ("~ a", {}, "at least two variables, and there is only a"),
        ("~ a + I(2 * a)", {}, "only a.*is fixed by a"),
        ("~ a + b + state", {}, "state cannot be a response"),
        ("~ a * b", {}, "a:b cannot be a response"),
        ("~ 0 + a + b", {}, "level of its own"),
        ("~ a + q", {}, "The columns are: 'a', 'b', 'c', 'z', 'state'.$"),
        ("~ a + b", {"exposure": "c"}, "exposure= describes one response"),
        ("~ a + b", {"n_jobs": 0}, "n_jobs must be"),
        ("~ a + b", {"min_size": 500}, "No variable could be analysed. For a: min_size=500"),
    ],
)
def test_bad_input(formula, options, message):
    with pytest.raises(CCPError, match=message):
        ccp_each(formula, STEPPED.assign(state=np.where(NOISE[4] > 0, "on", "off")), **options)


def test_too_many_variables_and_names_that_no_formula_takes():
    with pytest.raises(CCPError, match="251 variables, and the limit is 250"):
        ccp_each("~ .", pd.DataFrame(np.random.default_rng(0).normal(size=(30, 251))))
    with pytest.raises(CCPError, match="cannot name the columns"):
        ccp_each(
            "~ .", STEPPED.set_axis(pd.MultiIndex.from_product([["u", "v"], ["x", "y"]]), axis=1)
        )
    with pytest.raises(TypeError, match="Did you mean 'alpha'"):
        ccp_each("~ .", STEPPED, alpah=0.1)


def test_a_variable_that_fails_is_named_and_the_rest_are_kept():
    counts = pd.DataFrame(np.random.default_rng(0).poisson(5, (N, 2)), columns=["p", "q"])
    with pytest.warns(CCPWarning, match=r"1 variable could not be the response \(z\)"):
        result = ccp_each("~ .", counts.assign(z=NOISE[0]), family="poisson")
    assert list(result) == ["p", "q"] and "0 or more" in result.errors["z"]


def test_the_plot_tells_origins_from_followers(result):
    ax = result.plot().axes[0]
    lanes = [label.get_text() for label in ax.get_yticklabels()]
    marks = {line.get_label(): line for line in ax.lines}
    assert lanes == ["b", "c", "a", "z"]
    for role, lane in (("origin", 0), ("follower", 1)):
        assert list(marks[role].get_ydata()) == [lane]
        assert list(marks[role].get_xdata()) == [STEPPED.index[150]]
    assert marks["origin"].get_marker() != marks["follower"].get_marker()
    plt.close("all")


def test_it_is_stored_and_reported(tmp_path):
    result = ccp_each("~ a + b + c", STEPPED)
    shown = result.table, str(result.summary()), json.dumps(result.to_dict(), allow_nan=False)
    result.save(tmp_path / "origins.ccp")
    for again in (load(tmp_path / "origins.ccp"), pickle.loads(pickle.dumps(result))):
        pd.testing.assert_frame_equal(again.table, shown[0])
        assert (str(again.summary()), json.dumps(again.to_dict())) == shown[1:]
        pd.testing.assert_series_equal(again["b"].predict(STEPPED), result["b"].predict(STEPPED))
    again.report(tmp_path / "origins.html")
    page = (tmp_path / "origins.html").read_text("utf-8")
    assert "the mechanism behind b changed" in page and "ccp_each(" in page
    assert page.count("<img") == 2


def test_workers_change_nothing(capsys):
    data, settings = padded(STEPPED, 6), {"threads_per_worker": 1, "dashboard_address": None}
    alone = ccp_each("~ .", data, progress=True)
    assert "variables" in capsys.readouterr().err
    with (
        LocalCluster(host="127.0.0.1", n_workers=1, **settings) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        remote = ccp_each("~ .", data, n_jobs=2)
    for other in (remote, ccp_each("~ .", data, n_jobs=2)):
        pd.testing.assert_frame_equal(other.table, alone.table, check_exact=True)
        assert str(other.summary()) == str(alone.summary())


def test_the_command(tmp_path, capsys):
    STEPPED.to_csv(path := tmp_path / "plant.csv")
    words = ["each", "~ .", str(path), "--time", "day"]
    assert main([*words, "--format", "csv", "--plot", str(tmp_path / "plant.png")]) == 0
    (row,) = capsys.readouterr().out.splitlines()[1:]
    assert row.startswith("150,2020-05-30,b,") and row.endswith(",step,c,,1")
    assert (tmp_path / "plant.png").stat().st_size > 0
    assert main([*words, "--keep", "a", "--format", "json", "--n-jobs", "1"]) == 0
    out, err = capsys.readouterr()
    assert [one["variable"] for one in json.loads(out)["variables"]] == list("bcz") and not err
    assert main(["each", "b ~ .", str(path)]) == 2
    assert "must have none" in capsys.readouterr().err
    assert main([*words, "--exposure", "a"]) == 2


def test_a_follower_is_seen_beside_a_trend(belts):
    """The law of 1983 covered the front seats, and so the drivers too."""
    table = ccp_each("~ drivers + front + rear", belts, time="month").table
    assert table["date"].astype(str).tolist() == ["1983-02"]
    assert {table["variable"][0], *table["followers"][0]} == {"drivers", "front"}


def test_a_switch_that_is_thrown_once_is_the_origin(belts):
    table = ccp_each("~ law + front + rear", belts, time="month").table
    at_the_law = table[table["date"] == "1983-02"]
    assert at_the_law[["variable", "followers"]].to_numpy().tolist() == [["law", ("front",)]]


def test_a_faint_follower_shows_at_the_events_date_and_a_trend_does_not():
    named = Counter()
    for seed in range(8):
        noise = lfilter([0.8], [1, -0.6], np.random.default_rng(seed).normal(size=(4, 400)))
        data = pd.DataFrame({"origin": noise[0] + 8 * (np.arange(400) >= 200), "still": noise[1]})
        data["faint"] = 0.15 * data["origin"] + noise[2]
        data["trend"] = np.arange(400) / 100 + noise[3]
        table = ccp_each("~ .", data.set_axis(pd.date_range("2020", periods=400))).table
        named.update(table["followers"][table["variable"] == "origin"].iloc[0])
    assert named["faint"] >= 5 and named["trend"] + named["still"] <= 1
