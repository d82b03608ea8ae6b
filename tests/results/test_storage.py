import gzip
import io
import json
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

from ccpstats import CCPError, CCPResults, GroupedResults, ccp, datasets, load, monitor

DATA = Path(__file__).parents[1] / "data"
STORED = {
    f"{path.name[:7]}, {name}": entry
    for path in sorted(DATA.glob("format*-all.pickle.gz"))
    for name, entry in pickle.loads(gzip.decompress(path.read_bytes())).items()
}


# Formats 1 to 3 never stored these, and stored the others only once they had been asked for.
NEVER_STORED = {"notes", "segments", "explain", "adjustments", "what"}
STORED_ON_USE = {"pvalue", "pvalue_adjusted", "changes", "conf_int", "units"}
IN_ANY_TABLE = {"notes", "what", "pvalue_adjusted"}


def assert_shows(now, then, computed=frozenset()):
    """Later releases may show more. What was left to be `computed` is there, but may differ."""
    if isinstance(then, dict):
        assert then.keys() <= now.keys()
        is_analysis = "segments" in then
        for key in then.keys() - (computed if is_analysis else computed & IN_ANY_TABLE):
            assert_shows(now[key], then[key], computed)
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_shows(*pair, computed)
    else:
        assert now == (pytest.approx(then, rel=1e-6, abs=1e-9) if type(then) is float else then)


def names_in(data):
    """Our own classes and functions that a pickle names."""
    names = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(f"{module}.{name}")
            return super().find_class(module, name)

    Recorder(io.BytesIO(data)).load()
    return {name for name in names if name.startswith("ccpstats")}


@pytest.mark.parametrize("name", STORED)
def test_stored_results_show_what_they_showed(name):
    is_old = name < "format4"
    for state, computed in [("fresh", NEVER_STORED | STORED_ON_USE), ("used", NEVER_STORED)]:
        result = pickle.loads(STORED[name][state])
        assert_shows(result.to_dict(), STORED[name]["shown"], computed if is_old else set())
    if isinstance(result, CCPResults | GroupedResults):
        assert ("by an earlier release" in result.summary().extra_txt) == is_old
    if not is_old:
        assert str(result.summary()) == STORED[name]["summary"]
    assert len(str(result.summary())) > 300
    if hasattr(result, "ols"):
        fit = result.glm(0) if name.endswith(("counts", "trials")) else result.ols(0)
        assert_shows(fit.params.to_dict(), result.params.iloc[0].dropna().to_dict())
        assert result.plot().axes[0].lines
        plt.close("all")


@pytest.mark.parametrize("name", STORED)
def test_a_result_is_stored_as_plain_data_behind_one_name(name):
    result = pickle.loads(STORED[name]["used"])
    shown = result.to_dict()
    data = pickle.dumps(result)
    assert names_in(data) == {"ccpstats.results.storage.blank"}
    assert pickle.loads(data).to_dict() == shown


def test_format_1_opens_without_an_import_first():
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer)['ccp'].ols(0).params.iloc[0])"
    data = (DATA / "format1.pickle").read_bytes()
    done = subprocess.run([sys.executable, "-c", code], input=data, capture_output=True, check=True)
    assert float(done.stdout) == pytest.approx(1097.75)


@pytest.mark.parametrize("name", ["ols", "glm"])
def test_a_fit_that_an_earlier_release_pickled_predicts_alike_in_a_new_process(name):
    stored = pickle.loads(gzip.decompress((DATA / "format2-fits.pickle.gz").read_bytes()))[name]
    code = (
        "import pickle, sys; fit = pickle.load(sys.stdin.buffer); from ccpstats import datasets; "
        "print(*fit.predict(datasets.load_seatbelts()[5:8]))"
    )
    run = subprocess.run([sys.executable, "-c", code], input=stored["fit"], capture_output=True)
    assert [*map(float, run.stdout.split())] == pytest.approx(stored["predicted"]), run.stderr


def test_a_summary_stored_under_its_old_name_opens(result):
    data = pickle.dumps(result.summary(), protocol=0)
    old = data.replace(b"ccpstats.report.summary", b"ccpstats.results.summary")
    assert old != data and str(pickle.loads(old)) == str(result.summary())


def test_what_a_user_attached_is_stored_too(result):
    result.source = {"file": "a.csv"}
    assert pickle.loads(pickle.dumps(result)).source == {"file": "a.csv"}


def test_a_newer_format_is_refused(result):
    with pytest.raises(CCPError, match="newer"):
        result.__setstate__({"format": 5})


@pytest.mark.parametrize("name", STORED)
def test_what_was_pickled_can_be_saved(name, tmp_path):
    result = pickle.loads(STORED[name]["used"])
    result.save(tmp_path / "result")
    assert load(tmp_path / "result").to_dict() == result.to_dict()


@pytest.mark.parametrize("path", sorted(DATA.glob("format*.zip")), ids=lambda path: path.stem)
def test_files_from_the_lowest_and_the_newest_versions_open(path, tmp_path):
    with zipfile.ZipFile(path) as archive:
        archive.extractall(tmp_path)
    files = list(tmp_path.glob("*.ccp"))
    assert len(files) == 11
    for file in files:
        computed = NEVER_STORED if path.name < "format4" else set()
        shown = json.loads(file.with_suffix(".json").read_text())
        assert_shows(load(file).to_dict(), shown, computed)
    nile = datasets.load_nile()
    assert load(tmp_path / "monitor.ccp").update(nile[27:]).date == 1899
    row = {"y": 50, "x1": 0, "x2": 0}
    watch = load(tmp_path / "restarts.ccp").update(pd.DataFrame(row, ["2021-03-27T11:00Z"]))
    assert watch.to_dict()["latest"] == "2021-03-27 12:00:00+01:00"


@pytest.mark.parametrize("way", ["pickle", "file"])
def test_a_stored_result_shows_the_same_without_computing_anything(
    way, belts, tmp_path, monkeypatch
):
    def shown(res):
        tables = [res.compare(), res.explain(), res.components(), res.conf_int(0.05)]
        tables += [res.pvalues, res.segments, res.params]
        summary = res.summary(explain=True)
        texts = [summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()]
        return [*texts, *(table.to_csv() for table in tables), res.to_dict(), res.adjustments]

    formula = "np.log(front) ~ np.log(rear)"
    expected, fresh = shown(ccp(formula, belts, time="month")), ccp(formula, belts, time="month")
    if way == "file":
        fresh.save(tmp_path / "result")
    data = pickle.dumps(fresh)
    for name in ("problem", "transformed", "net", "notes"):
        monkeypatch.setattr(type(fresh._findings), name, None)
    opened = load(tmp_path / "result") if way == "file" else pickle.loads(data)
    assert shown(opened) == expected
    del opened.compare()["verdict"]
    assert shown(opened) == expected


def test_a_stored_monitor_shows_the_rows_that_it_takes_later(nile):
    watch = pickle.loads(pickle.dumps(monitor("volume ~ 1", nile[:25], time="year")))
    assert watch.alarms.empty and len(watch.update(nile[25:]).alarms) == 1
    assert "1899" in str(watch.summary())


# What the pickles of the three releases name, besides `blank`: fits, summaries, and options.
RELEASED_NAMES = {
    "analysis.formula_fits": "FormulaData GLM GLMResults OLS OLSResults",
    "fits.formula_models": "FormulaData GLM GLMResults OLS OLSResults",
    "design.design": "Design",
    "design.recipe": "Recipe",
    "formula.recipe": "Recipe",
    "invariance.chow": "Chow",
    "invariance.custom": "CustomTest",
    "invariance.resample": "Resample",
    "invariance.scan": "Scan",
    "report.summary": "Facts Summary Table",
    "results.summary": "Facts Summary Table",
    "search.binseg": "BinSeg",
    "search.loss": "Loss",
    "search.partition": "Partition",
    "search.prune": "Prune",
    "search.seeded": "SeededBinSeg",
    "simulation.model": "LinearSCM",
    "simulation.scenarios": "Scenario",
}


@pytest.mark.parametrize("module", RELEASED_NAMES)
def test_each_class_that_a_release_pickled_is_found_under_its_old_name(module):
    for name in RELEASED_NAMES[module].split():
        assert pickle.loads(f"cccpstats.{module}\n{name}\n.".encode()).__name__ == name
