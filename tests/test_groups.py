import json

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from statsmodels.stats.multitest import multipletests

from ccpstats import CCPError, CCPWarning, ccp, ccp_by, simulation


@pytest.fixture
def panel():
    names = {"a": "experiment3", "b": "no_change", "c": "experiment1"}
    frames = [
        simulation.scenario(name).simulate(300, seed=0).assign(firm=firm, day=range(300))
        for firm, name in names.items()
    ]
    return pd.concat(frames).sample(frac=1, random_state=0)


def analyse(panel, **options):
    def halve(values):
        return values / 2

    return ccp_by("y ~ halve(x1) + x2 + x3", panel, "firm", time="day", **options)


def test_each_group_is_its_own_analysis(panel):
    grouped = ccp_by("y ~ .", panel, "firm", time="day", lags=1)
    assert list(grouped) == ["a", "b", "c"]
    for firm, rows in panel.groupby("firm"):
        alone = ccp("y ~ .", rows.drop(columns="firm"), time="day", lags=1)
        assert grouped[firm].nobs == 299
        pd.testing.assert_frame_equal(grouped[firm].pvalues, alone.pvalues)
    table = grouped.table
    at = panel.iloc[table["position"]]
    assert len(table) >= 3
    assert (at["firm"].tolist(), at["day"].tolist()) == (
        table["firm"].tolist(),
        table["date"].tolist(),
    )


def test_failures_are_recorded_and_the_rest_kept(panel):
    data = pd.concat([panel, panel.head(3).assign(firm="tiny"), panel.head(2).assign(firm=None)])
    with pytest.warns(CCPWarning, match="2 groups failed"):
        grouped = analyse(data)
    assert list(grouped) == ["a", "b", "c"]
    assert "Too few rows" in grouped.errors["tiny"]
    assert "2 rows left out" in grouped.errors[None]
    assert "tiny failed" in str(grouped.summary())
    assert len(json.loads(json.dumps(grouped.to_dict()))["errors"]) == 2


def test_a_fault_in_every_group_is_raised(panel):
    with pytest.raises(CCPError, match="'x9' is not a column"):
        ccp_by("y ~ x9", panel, "firm")
    with pytest.raises(TypeError, match="Did you mean 'alpha'"):
        ccp_by("y ~ x1", panel, "firm", alfa=0.1)


def test_several_keys_and_index_levels(panel):
    data = panel.assign(kind="firm").set_index(["firm", "day"])
    grouped = ccp_by("y ~ x1 + x2", data, ["kind", "firm"], time="day")
    assert list(grouped) == [("firm", "a"), ("firm", "b"), ("firm", "c")]
    assert grouped.table.columns[:3].tolist() == ["kind_group", "firm", "position"]
    assert grouped.to_dict()["groups"][0]["group"] == ["firm", "a"]


def test_false_discovery_control_is_statsmodels(panel):
    grouped = analyse(panel)
    reject, adjusted = multipletests([r.pvalue for r in grouped.values()], 0.1, "fdr_bh")[:2]
    table = grouped.multipletests(0.1)
    np.testing.assert_array_equal(table["pvalue_adjusted"], adjusted)
    np.testing.assert_array_equal(table["reject"], reject)


def test_workers_do_not_change_the_answer(panel):
    assert analyse(panel, n_jobs=2).to_dict() == analyse(panel).to_dict()


def test_on_a_dask_cluster(panel):
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **settings) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            remote = analyse(panel)
        assert all(client.run(lambda: "ccpstats" in __import__("sys").modules).values())
    pd.testing.assert_frame_equal(remote.table, analyse(panel).table, check_exact=True)


def test_the_multiprocessing_backend_runs(story):
    import numpy as numbers  # noqa: F401 (the formula uses it)

    panel = story.assign(g=story.index % 2)
    with joblib.parallel_config(backend="multiprocessing"):
        grouped = ccp_by("y ~ numbers.abs(x)", panel, "g", n_jobs=2)
    assert grouped.table.equals(ccp_by("y ~ numbers.abs(x)", panel, "g").table)


@pytest.mark.parametrize(
    ("formula", "size", "message"),
    [("y ~ x", 1, "Too few rows"), ("y ~ x + z", 9, "at least 10"), ("y ~ w", 20, "not a column")],
)
def test_groups_that_cannot_be_analysed_are_not_tried(monkeypatch, formula, size, message):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(1800, 3)), columns=list("yxz"))
    monkeypatch.setattr("ccpstats.groups._analyse", lambda *_: pytest.fail("a group was tried"))
    with pytest.raises(CCPError, match=message):
        ccp_by(formula, data.assign(g=data.index // size), "g")


def test_the_smallest_group_that_ccp_takes_is_analysed():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(19, 3)), columns=list("yxz"))
    found = ccp_by("y ~ x + z", data.assign(g=data.index // 10), "g")
    assert (list(found), list(found.errors)) == ([0], [1])
    with pytest.raises(CCPError, match="Too few rows"):
        ccp("y ~ x + z", data[10:])
