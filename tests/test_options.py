"""In every pair, each option acts, is refused or is noted; and the header says what ran."""

import warnings
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from ccpstats import CCPError, CCPWarning, Prune, Scan, breakpoints, ccp, ccp_by, ccp_test, sctest
from ccpstats.cli import main
from ccpstats.cli.arguments import parse_arguments
from ccpstats.engines.base import StatsmodelsEngine


class Halves:
    def pvalue(self, y, X, split):
        residuals = y - X @ np.linalg.lstsq(X, y, rcond=None)[0]
        return float(np.exp(-abs(residuals[: split or len(y) // 2].sum()) / 5))


def ids(value):
    return "-".join(value) if isinstance(value, dict) else ""


def counts(n=60):
    rng, t = np.random.default_rng(0), np.arange(n)
    x, z = rng.normal(size=(2, n))
    data = pd.DataFrame({"t": pd.date_range("2020-01-01", periods=n), "x": x, "z": z, "m": 40})
    mean = np.exp(0.8 * x + 0.5 * (t >= n // 2) - 3 * (t % 7 > 4) + 0.5)
    return data.assign(
        y=rng.poisson(mean), w=rng.uniform(1, 3, n), firm=t % 3, day=data.t[t // 3].to_numpy()
    )


DATA = counts()
OPTIONS = [
    *{"keep": "z", "lags": 1, "alpha": 0.2, "min_size": 12, "max_terms": 1, "screen": 1}.items(),
    *{"cov_type": "HAC", "adjust": False, "season": 4, "holidays": ("2020-01-09",)}.items(),
    *{"family": "poisson", "exposure": "w", "trials": "m", "weights": "w", "unit": "firm"}.items(),
    *[("method", "prune"), ("method", "loss"), ("test", "chow"), ("test", Halves)],
    ("exclude", ("2020-01-03", "2020-01-04")),
]
# The first asks for what the second gives already.
IMPLIED = {
    ("family", "exposure"),
    ("max_terms", "keep"),
    ("screen", "keep"),
    ("max_terms", "screen"),
}
IMPLIED |= {("test", "method"), ("adjust", "method"), ("adjust", "test")}


@cache
def outcome(*options):
    """What was found and under which settings, and the warnings; or the refusal."""
    given = dict(options)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            res = ccp("y ~ x + z", DATA, time="day" if "unit" in given else "t", **given)
        except CCPError as error:
            return None, str(error)
    settings = res._findings.settings
    tables = [table.round(9).to_csv() for table in (res.pvalues, res.params)]
    found = tables, settings.alpha, settings.min_size, settings.method
    return found, " ".join(str(warning.message) for warning in said)


@pytest.mark.parametrize(
    "pair",
    [pair for pair in combinations(OPTIONS, 2) if pair[0][0] != pair[1][0]],
    ids=lambda pair: "-".join(
        f"{name}={getattr(value, '__name__', value)}" for name, value in pair
    ),
)
def test_each_of_two_options_acts_or_is_refused_or_noted(pair):
    found, said = outcome(*pair)
    if found is None:
        assert any(name in said for name, _ in pair)
        return
    for (name, _), other in (pair, pair[::-1]):
        if found == outcome(other)[0] and (name, other[0]) not in IMPLIED:
            assert f"{name}=" in said


@pytest.mark.parametrize(
    "options",
    [{}, {"weights": "w"}, {"family": "poisson"}, {"trials": "m"}, {"unit": "firm", "time": "day"}],
    ids=ids,
)
def test_the_engines_agree_and_the_second_runs_or_is_noted(monkeypatch, options):
    calls, residuals = [], StatsmodelsEngine.residuals
    monkeypatch.setattr(StatsmodelsEngine, "residuals", lambda *a: calls.append(1) or residuals(*a))
    data = DATA if options.keys() & {"family", "trials"} else DATA.assign(y=DATA.y > 1)
    ours, theirs = (ccp("y ~ x", data, engine=e, **options) for e in ("moments", "statsmodels"))
    assert theirs.pvalue == pytest.approx(ours.pvalue) and theirs.adjustments == ours.adjustments
    assert bool(calls) != ("engine=" in " ".join(theirs.to_dict()["notes"]))


@pytest.mark.parametrize(
    ("options", "test", "cov_type", "family"),
    [
        ({"adjust": False}, "scan", "nonrobust", None),
        ({}, "scan (no noise)", "HAC", "poisson"),
        ({"cov_type": "HC"}, "scan (no noise)", "HAC", "poisson"),
        ({"trials": "m", "adjust": False}, "scan (no noise)", "HC", "binomial"),
        ({"exposure": "w", "test": "chow", "cov_type": "HAC"}, "Chow", "HAC", "poisson"),
        ({"test": Halves, "cov_type": "HC"}, "Halves", "the test's own", None),
    ],
    ids=ids,
)
def test_the_header_states_what_ran(options, test, cov_type, family):
    data = counts(200)
    res = ccp("y ~ x", data, **options)
    for result in (res, ccp_test("y ~ x", data, **options)):
        facts = result.summary().tables[0].facts
        assert [*map(facts.get, ["Test", "Covariance Type", "Family"])] == [test, cov_type, family]
    assert dict(ccp_by("y ~ x", data, "m", **options).summary().tables[0].body)["Test"] == test
    sample = res._findings.problem.tester.sample
    assert (sample.cov_type == "HAC", bool(sample.family)) == (cov_type == "HAC", bool(family))


@pytest.mark.parametrize(
    ("call", "options", "idle"),
    [
        (breakpoints, {"breaks": 1, "select": "LWZ"}, "select="),
        (breakpoints, {"breaks": 1, "max_breaks": 3}, "max_breaks="),
        (sctest, {"type": "Chow", "trim": 0.3}, "trim="),
        (sctest, {"type": "OLS-CUSUM", "cov_type": "HC"}, "cov_type="),
        (sctest, {"type": "Rec-CUSUM", "fixed": "z"}, "fixed="),
        (ccp_test, {"season": 5, "stop": 9, "test": "chow"}, "season="),
    ],
)
def test_the_other_functions_note_an_idle_option(call, options, idle):
    with pytest.warns(CCPWarning, match=idle):
        assert idle in str(call("y ~ x", DATA, **options).summary())


def test_sctest_weights_its_rows_as_breakpoints_does():
    data = DATA.assign(one=DATA.w**0.5, wy=DATA.y * DATA.w**0.5, wx=DATA.x * DATA.w**0.5)
    expected = sctest("wy ~ 0 + one + wx", data).statistic
    assert sctest("y ~ x", data, weights="w").statistic == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "left_out"),
    [
        ({"adjust": False, "test": Scan()}, set()),
        ({}, {"cov_type=HC", "cov_type=HAC"}),
        ({"trials": "m", "adjust": False}, {"cov_type=HC"}),
        ({"test": Halves}, {"cov_type=HC", "cov_type=HAC"}),
        ({"method": "loss"}, {"cov_type=HC", "cov_type=HAC", "alpha=0.01", "alpha=0.1"}),
        ({"method": Prune([100])}, {"min_size=10", "min_size=40"}),
    ],
    ids=ids,
)
def test_sensitivity_does_not_count_a_search_twice(options, left_out):
    ran = ccp("y ~ x", counts(200), min_size=20, **options).sensitivity().attrs["settings"]
    every = {"min_size=10", "min_size=40", "alpha=0.01", "alpha=0.1", "cov_type=HC", "cov_type=HAC"}
    made = ccp("y ~ x", counts(200), min_size=20, **options).adjustments
    every |= {"adjust=False", *(f"without {name}" for name in made)} if made else {"adjust=True"}
    assert set(ran) == {"as called", "lags=1", "lags=2"} | every - left_out


def test_no_flag_drops_a_repeat_without_a_word(capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    lines = [line.split() for line in capsys.readouterr().out.splitlines() if line[:4] == "  --"]
    flags = {w[0]: w[1] for w in lines if len(w) > 1 and (w[1].isupper() or w[1][0] == "{")}
    needs = {"--state": "--monitor 1", "--history-from": "--monitor 1 --time t"}
    needs |= {"--date-format": "--time t", "--plot-units": "--unit u"}
    needs |= dict.fromkeys(["--at", "--until", "--effect-unit"], "--effect")
    assert len(flags) > 35
    for flag, kind in flags.items():
        values = {"MARK": [".", ","]}.get(kind, ["3", "4"])
        first, second = kind.strip("{}").split(",")[:2] if kind[0] == "{" else values
        start = ["y ~ x", "file", *needs.get(flag, "").split()]
        both, last = (
            vars(parse_arguments([*start, *more, flag, second])) for more in ([flag, first], [])
        )
        name = flag[2:].replace("-", "_")
        is_noted = any(f"replaces {flag} {first}" in note for note in both["notes"])
        assert is_noted == (both[name] == last[name]), flag


@pytest.mark.parametrize("flags", [["--n-jobs", "2"], ["--sheet", "a"], ["--frequency", "months"]])
def test_an_idle_flag_is_noted(tmp_path, capsys, flags):
    DATA.to_csv(tmp_path / "data.csv")
    assert main(["y ~ x", str(tmp_path / "data.csv"), "--time", "t", *flags]) == 0
    assert f"{' '.join(flags)} has no effect" in capsys.readouterr().err
