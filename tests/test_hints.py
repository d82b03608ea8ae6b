"""Advice is tested by taking it: as printed, with the rest of the call left as it was."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from ccpstats import CCPError, Scan, breakpoints, ccp, ccp_test, monitor, sctest
from ccpstats.cli import main
from ccpstats.cli.output import with_flags

ARGUMENT = r"""\w+=(?:'[^']*'|"[^"]*"|\[[^\]]*\]|Scan\(.*?\)|\w+)"""
X, NOISE = np.random.default_rng(0).normal(size=(2, 240))
T = np.arange(240)
TROUBLES = {
    "straight line does not suit": 1.0 * (X + NOISE > 0),
    "autocorrelated": X + lfilter([1], [1, -0.7], NOISE),
    "heteroskedastic": X + NOISE * np.exp(0.6 * X),
    "has a trend": X + NOISE + T / 20,
}


def hints(text):
    """Each run of arguments in `text`, as Python reads it."""
    runs = re.findall(rf"{ARGUMENT}(?:, {ARGUMENT})*", text)
    return [eval(f"dict({run})", {"Scan": Scan}) for run in runs]


def note(result, words):
    lines = result.summary().extra_txt.splitlines()
    return next((line for line in lines if words in line), "")


@pytest.mark.parametrize(
    ("keep", "name"),
    [
        ("C(month_of_year)", "front"),
        (["C(month_of_year)", "1"], "front (all)"),
        (None, "it's `front`"),
    ],
)
def test_the_hint_to_keep_a_term_keeps_the_others(belts, keep, name):
    data, formula = belts.rename(columns={"front": name}), "np.log(rear) ~ np.log(kms) + np.log({})"
    formula = formula.format(f"Q({name!r})" if "`" in name else f"`{name}`")
    res = ccp(formula, data, time="month", keep=keep)
    hint = note(res, "holds only if").partition("pass ")[2].removesuffix(".")
    design = ccp_test(
        formula, data, time="month", **eval(f"dict({hint})"), adjust=False
    )._findings.design
    assert design.terms == ("np.log(kms)",)
    assert len(design.kept_terms) == 1 + bool(keep)
    assert hint in str(res.summary())


@pytest.mark.parametrize("trouble", TROUBLES)
@pytest.mark.parametrize(
    "options",
    [
        {"adjust": False},
        {"adjust": ["outliers"], "cov_type": "HC"},
        {"method": "seeded"},
        {"test": "resample", "method": "prune", "adjust": "outliers"},
    ],
    ids=str,
)
def test_each_hint_on_a_trouble_is_new_and_runs_and_the_first_cures_it(trouble, options):
    data = {"y": TROUBLES[trouble], "x": X, "t": T}
    first, *others = hints(note(ccp("y ~ x", data, time="t", **options), trouble))
    for hint in (first, *others):
        assert all(options.get(name) != value for name, value in hint.items())
        res = ccp("y ~ x", data, time="t", **options | hint)
        assert hint is not first or not note(res, trouble)
    assert "outliers" not in str(options) or "outliers" in first["adjust"]


@pytest.mark.parametrize("options", [{"method": "binseg"}, {"test": "resample"}], ids=str)
def test_whoever_passed_adjust_is_not_told_to(options):
    data = {"y": TROUBLES["straight line does not suit"], "x": X}
    (hint,) = hints(note(ccp("y ~ x", data, adjust=True, **options), "straight line"))
    assert hint.keys() == options.keys()
    assert "family" in ccp("y ~ x", data, adjust=True, **hint).adjustments


def test_a_monitors_hints_are_its_own_options():
    data = {"y": TROUBLES["autocorrelated"], "x": X}
    found = hints(note(monitor("y ~ x", data, adjust=False), "autocorrelated"))
    assert found == [{"adjust": True}, {"lags": 1}]
    assert all(monitor("y ~ x", data, **{"adjust": False} | hint).standing for hint in found)


@pytest.mark.parametrize(
    ("call", "options"),
    [
        (ccp, {}),
        (ccp, {"method": "prune"}),
        (ccp_test, {"test": "chow"}),
        (breakpoints, {}),
        (sctest, {}),
    ],
)
def test_the_hint_of_a_panel_runs(call, options):
    data = {"y": X + NOISE, "x": X, "t": T // 4, "firm": T % 4}
    (hint,) = hints(note(call("y ~ x", data, time="t", **options), "looks like a panel"))
    assert "4 (firm)" in str(call("y ~ x", data, time="t", **options | hint).summary())


@pytest.mark.parametrize("options", [{}, {"max_breaks": 1}])
def test_a_smaller_min_size_gives_the_breaks_that_were_promised(options):
    data = {"y": NOISE + 3.5 * ((T < 7) | (T >= 233)) - 3.5 * ((T >= 8) & (T < 15))}
    promise = note(breakpoints("y ~ 1", data, **options), "there would be")
    (hint,) = hints(promise)
    found = breakpoints("y ~ 1", data, **options | hint).breakpoints
    assert promise.endswith(f"at {', '.join(map(str, found))}.")


@pytest.mark.parametrize(
    "options",
    [
        {"season": 12, "adjust": ["trend"]},
        {"family": "binomial", "method": "loss", "test": "resample"},
        {"unit": "firm", "method": "prune"},
        {"time": ["month", "year"]},
    ],
    ids=str,
)
def test_a_refusals_cure_runs(options):
    data = {
        "y": 1.0 * (X > NOISE),
        "x": X,
        "firm": T % 4,
        "year": 1990 + T // 4,
        "month": 1 + T % 4,
    }
    call = {"time": "year"} | options
    with pytest.raises(CCPError) as error:
        ccp("y ~ x", data, **call)
    (hint,) = hints(str(error.value).partition("Pass ")[2])
    assert ccp("y ~ x", data, **call | hint).nobs == 240


@pytest.mark.parametrize(
    ("formula", "cure"), [("y ~ a-b", r"write (`.*`)"), ("y ~ `c (%)`", r"write (C\(.*?`\))")]
)
def test_a_term_that_is_advised_has_its_backticks(formula, cure):
    data = {"y": NOISE, "a-b": X, "c (%)": (T % 3).astype(str)}
    with pytest.raises(CCPError) as error:
        ccp(formula, data)
    assert ccp(f"y ~ {re.search(cure, str(error.value))[1]}", data).nobs == 240


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ("pass keep='C(m) + `a b`'.", "pass --keep 'C(m) + `a b`'."),
        ("y's lags=2 or min_size=0.1, not unit=.", "y's --lags 2 or --min-size 0.1, not --unit."),
        (
            "method='partition', adjust=['trend', 'scale'] or",
            "--method partition --adjust trend,scale or",
        ),
        ("time=['year', 'the month']; na=['-']", "--time year --time 'the month'; --na=-"),
        ("Column 'time=3' of bs(x, df=4)", "Column 'time=3' of bs(x, df=4)"),
    ],
)
def test_the_command_spells_advice_as_flags(python, shell):
    assert with_flags(python) == shell


@pytest.mark.parametrize("trouble", TROUBLES)
def test_the_commands_hints_run(tmp_path, capsys, trouble):
    pd.DataFrame({"y": TROUBLES[trouble], "x": X, "t": T}).to_csv(tmp_path / "a.csv")
    call = ["y ~ x", str(tmp_path / "a.csv"), "--time", "t", "--no-adjust", "--method", "seeded"]
    main(call)
    said = " ".join(capsys.readouterr().out.split())
    hint = re.search(rf"{trouble}[^.]*\. (--.*?) would allow", said)[1]
    assert main([*call, *shlex.split(hint)]) == 0
    assert trouble not in re.sub(
        r"Allowed for.*?No\. ", "", " ".join(capsys.readouterr().out.split())
    )
