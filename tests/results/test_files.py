"""Files that `save` writes and `load` opens."""

import datetime as dt
import decimal
import io
import json
import os
import pickle
import re
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from dateutil.relativedelta import MO
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from ccpstats import CCPError, ccp, ccp_by, datasets, load, monitor, sctest
from ccpstats.results import files
from ccpstats.results.encoding import Encoder, decode

NILE = datasets.load_nile()
SMALL = sctest("volume ~ 1", NILE[:30], time="year")
HOURS = pd.date_range("2021-10-31", periods=4, freq=pd.offsets.Hour(), tz="Europe/Paris")
INDEXES = [
    HOURS,
    HOURS.tz_convert(dt.timezone(dt.timedelta(hours=-3))),
    HOURS.tz_convert("dateutil/Asia/Tokyo").tz_convert("UTC").as_unit("s"),
    HOURS - HOURS[0],
    pd.date_range("2020", periods=4, freq=pd.offsets.MonthEnd()),
    pd.bdate_range("2020", periods=4, freq="C", holidays=["2020-01-02"]),
    pd.period_range("2020", periods=4, freq="Q-MAR"),
    pd.period_range("2020", periods=4, freq=pd.offsets.YearEnd()),
    pd.period_range("2020", periods=4, freq="W-WED"),
    pd.RangeIndex(8, 0, -2, name=("a", 1)),
    pd.Index(["é", "", None, "\x00"]),
    pd.Index(["a", "b", "c", "d"], dtype=object),
    pd.Index(["a", None, "c", "d"], dtype="string"),
    pd.Index([1, None, 2**62, 4], dtype="Int64"),
    pd.Index([True, None, False, True], dtype="boolean"),
    pd.Index([(1, "a"), dt.date(2020, 1, 1), decimal.Decimal("1.10"), b"x"], tupleize_cols=False),
    pd.Index([dt.datetime(2020, 1, 1), np.inf, pd.Period("2020-01"), pd.NaT], dtype=object),
    pd.CategoricalIndex(["b", None, "a", "b"], ["b", "a"], ordered=True),
    pd.CategoricalIndex(pd.cut([1, 2, 3, 4], 2)),
    pd.MultiIndex.from_arrays([list("aabb"), HOURS], names=["unit", None]),
]


def round_trip(value):
    encode = Encoder()
    return decode(json.loads(json.dumps(encode(value), allow_nan=False)), encode.arrays.__getitem__)


@pytest.mark.parametrize("index", INDEXES, ids=lambda index: str(index.dtype))
def test_any_index_or_column_comes_back_as_it_was(index):
    frame = pd.DataFrame({0: pd.Series(index.to_flat_index(), dtype=index.dtype), "b": 1.5})
    frame = frame.set_axis(index)
    pd.testing.assert_frame_equal(round_trip(frame), frame, check_index_type=True)
    assert repr(round_trip(index.tolist())) == repr(index.tolist())


def test_arrows_columns_keep_their_values():
    arrow = pytest.importorskip("pyarrow")
    frame = pd.DataFrame({"n": [1, None], "s": ["a", None], "t": HOURS[:2], "b": [True, None]})
    frame = arrow.Table.from_pandas(frame).to_pandas(types_mapper=pd.ArrowDtype)
    for name, column in round_trip(frame).items():
        assert column.dropna().tolist() == frame[name].dropna().tolist()


SCALARS = np.float32(0.1), np.int8(3), np.True_, np.str_(""), np.datetime64("2020-01")
LEAVES = (
    st.sampled_from(SCALARS)
    | st.none()
    | st.integers()
    | st.floats()
    | st.text()
    | st.dates()
    | st.binary()
)


@given(
    st.recursive(
        LEAVES, lambda inner: st.lists(inner) | st.tuples(inner) | st.dictionaries(LEAVES, inner)
    )
)
def test_plain_values_come_back_as_they_were(value):
    assert repr(round_trip(value)) == repr(value)


def test_a_loaded_result_predicts_and_keeps_what_the_user_attached(tmp_path):
    unit, data = np.float64(100), NILE.assign(x=np.random.default_rng(0).random(100))  # noqa: F841
    result = ccp("I(volume / unit) ~ standardize(x)", data, time="year")
    result.source = {"file": "a.csv"}
    result.save(path := tmp_path / "result")
    pd.testing.assert_series_equal(load(path).predict(data), result.predict(data))
    assert load(path).source == result.source and str(load(path).summary()) == str(result.summary())
    result.source = print
    with pytest.raises(CCPError, match="attribute 'source' cannot be saved"):
        result.save(path)
    assert os.listdir(tmp_path) == ["result"]


def test_a_users_own_test_is_saved_as_its_answers(tmp_path):
    class Welch:
        def pvalue(self, y, X, split):
            return stats.ttest_ind(*np.split(y, [split or len(y) // 2]), equal_var=False).pvalue

    options = {"time": "year", "test": Welch(), "method": "prune"}
    groups = ccp_by("volume ~ 1", NILE.assign(g=NILE.year % 2), "g", **options)
    for result in (groups, ccp("volume ~ 1", NILE, **options)):
        result.save(tmp_path / "result")
        assert load(tmp_path / "result").to_dict() == result.to_dict()
    assert "Welch" in str(load(tmp_path / "result").summary())


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    SMALL.save(path := tmp_path_factory.mktemp("saved") / "result")
    return path


@settings(max_examples=60)
@given(st.floats(0, 1, exclude_max=True), st.integers(0, 8))
def test_damage_is_reported_or_else_touches_nothing(saved, share, bit):
    content = bytearray(saved.read_bytes())
    place = int(share * len(content))
    content[place:] = b"" if bit == 8 else bytes([content[place] ^ 1 << bit]) + content[place + 1 :]
    (path := saved.with_name("damaged")).write_bytes(content)
    try:
        assert load(path).to_dict() == SMALL.to_dict() and bit < 8
    except CCPError as error:
        assert "damaged" in str(error)


def rewritten(saved, edit, has_checksum=True):
    path = saved.with_name("edited")
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            content = old.read(name)
            content = content if has_checksum else re.sub(rb', "sha256": "\w+"', b"", content)
            new.writestr(name, edit(name, content))
    return path


def as_npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


@pytest.mark.parametrize(
    "edit",
    [
        lambda name, content: content.replace(b"volume ~ 1", b"volume ~ 2"),
        lambda name, content: content.replace(b'"nobs"', b'"rows"').replace(
            b'"formula"', b'"other"'
        ),
        lambda name, content: (
            as_npy(np.load(io.BytesIO(content))[:-1]) if name == "0.npy" else content
        ),
    ],
)
def test_a_file_that_was_edited_is_refused_and_one_that_was_packed_again_is_not(saved, edit):
    with pytest.raises(CCPError, match="was edited"):
        load(rewritten(saved, edit))
    assert load(rewritten(saved, lambda _, content: content)).to_dict() == SMALL.to_dict()


def test_an_array_that_claims_to_be_huge_is_refused(saved):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**14,)}
    np.lib.format.write_array_header_1_0(huge := io.BytesIO(), header)
    path = rewritten(
        saved, lambda name, content: huge.getvalue() if name == "0.npy" else content, False
    )
    with pytest.raises(CCPError, match="damaged"):
        load(path)


def test_a_small_file_that_unpacks_past_the_limit_is_refused(saved, monkeypatch):
    monkeypatch.setattr(files, "MOST_FILE_BYTES", 100_000)
    path = rewritten(saved, lambda name, content: content + b" " * 10**6 * name.endswith("json"))
    with pytest.raises(CCPError, match=r"edited: It unpacks to 1,0.* limit is 100,000"):
        load(path)
    large = sctest("y ~ 1", {"y": np.arange(30_000) % 2})
    large.save(path)
    assert load(path).pvalue == large.pvalue


def test_a_failure_to_write_names_the_users_path(tmp_path, monkeypatch):
    def refuse(draft, _):
        raise PermissionError(13, "Permission denied", str(draft))

    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(PermissionError) as caught:
        SMALL.save(tmp_path / "result")
    assert caught.value.filename == str(tmp_path / "result") and os.listdir(tmp_path) == []


class Fortnight(pd.DateOffset):
    """A frequency of the user's own."""


STEPS = [
    *("D", "B", "W-WED", "MS", "BQS-FEB", "SMS", "WOM-2TUE", "90min"),
    pd.offsets.Hour(24),
    pd.offsets.BusinessHour(start="08:00"),
    pd.offsets.CustomBusinessDay(weekmask="Mon Wed", holidays=["2021-03-03"]),
    pd.offsets.CustomBusinessMonthEnd(holidays=["2021-03-31"]),
    pd.offsets.FY5253Quarter(weekday=5, startingMonth=1, qtr_with_extra_week=4),
    pd.DateOffset(months=1, day=1, weekday=MO(1)),
    Fortnight(days=14),
]
ZONES = [
    None,
    "UTC",
    "Europe/Berlin",
    "America/New_York",
    dt.timezone(dt.timedelta(hours=5)),
]


@settings(max_examples=60)
@given(
    st.sampled_from(STEPS),
    st.sampled_from(ZONES),
    st.sampled_from(ZONES[1:]) | st.none(),
    st.sampled_from(["s", "us", "ns"]),
    st.sampled_from([slice(None), slice(None, None, -1), slice(None, None, 2)]),
)
def test_whatever_the_index_what_is_saved_opens(saved, step, zone, converted, unit, rows):
    index = pd.date_range("2021-03-10 09:00", periods=40, freq=step, tz=zone).as_unit(unit)
    index = index.tz_convert(converted) if zone and converted else index
    result = sctest("y ~ 1", pd.DataFrame({"y": NILE.volume[:40].to_numpy()}, index)[rows])
    result.save(path := saved.with_name("indexed"))
    opened = load(path)
    assert opened.to_dict() == result.to_dict()
    assert list(map(str, opened._findings.design.index)) == list(map(str, index[rows]))


def test_a_newer_format_is_refused_before_it_is_read(saved):
    with pytest.raises(CCPError, match="newer ccpstats"):
        load(rewritten(saved, lambda *_: '{"format": 99, "state": "in another form"}'))


def test_nothing_in_a_file_is_unpickled_or_evaluated(saved, tmp_path):
    class Marker:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    np.save(array := io.BytesIO(), np.array([Marker()]), allow_pickle=True)
    with pytest.raises(CCPError, match="damaged"):
        load(
            rewritten(
                saved, lambda name, content: array.getvalue() if name == "0.npy" else content, False
            )
        )
    (tmp_path / "pickle").write_bytes(pickle.dumps(Marker()))
    with pytest.raises(CCPError, match="looks like a pickle"):
        load(tmp_path / "pickle")
    assert os.listdir(tmp_path) == ["pickle"]


def test_a_process_that_is_killed_while_saving_leaves_the_old_file(tmp_path):
    monitor("volume ~ 1", NILE[:25], time="year").save(path := tmp_path / "watch")
    code = """import os, sys, ccpstats
watch = ccpstats.load(sys.argv[1]).update({"year": 1896, "volume": 1220})
os.fsync = lambda *args, **options: os._exit(9)
watch.save(sys.argv[1])"""
    before = path.read_bytes()
    assert subprocess.run([sys.executable, "-c", code, path]).returncode == 9
    assert path.read_bytes() == before and load(path).update(NILE[25:]).date == 1899


def test_saving_keeps_a_files_links_and_permissions(tmp_path):
    (target := tmp_path / "target").touch(0o600)
    (tmp_path / "link").symlink_to(target)
    SMALL.save(tmp_path / "link")
    assert load(target).pvalue == SMALL.pvalue and target.stat().st_mode & 0o777 == 0o600
    with pytest.raises(CCPError, match="folder that exists"):
        SMALL.save(tmp_path / "absent" / "result")
