"""Files that could be read wrongly without a word. Each either reads right or is refused."""

import csv
import gzip
import io
import json
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ccpstats import CCPError
from ccpstats.cli import main
from ccpstats.cli.arguments import parse_arguments
from ccpstats.cli.command import request_of
from ccpstats.io.table import read_file
from ccpstats.time.timeline import read_timeline

INPUTS = Path(__file__).parents[1] / "data" / "inputs"
CLEAN = (INPUTS / "clean.csv").read_text()
FRAME = pd.read_csv(INPUTS / "clean.csv", parse_dates=["date"])
FORMULA = "y ~ x1 + x2"


@pytest.fixture
def run(capsys):
    def run(path, flags="--time date", formula=FORMULA):
        status = main([formula, str(INPUTS / path), "--format", "json", *flags.split()])
        out, err = capsys.readouterr()
        return json.loads(out) if status == 0 else None, err

    return run


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "data.csv"

    def read(content, *flags, formula=FORMULA):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        request = request_of(parse_arguments([formula, str(path), *flags]))
        return read_file(request), " ".join(request.notes)

    return read


@pytest.mark.parametrize(
    ("name", "flags", "date", "nobs", "note"),
    [
        ("missing_code.csv", "--na -999", "1986-05-01", 78, ""),
        ("missing_code.dta", "--na -999", "1986-05-01", 78, ""),
        ("day_first.csv", "--date-format %d/%m/%Y --candidates 01/05/1986", "1986-05-01", 80, ""),
        ("local_time.csv", "", "2024-05-01", 80, ""),
        ("month_year_digits.csv", "--date-format %m%Y", "1986-05-01", 80, ""),
        ("month_year_digits.csv", "", "1986-05-01", 80, "--date-format %m%Y, which alone"),
        ("day_first.csv", "", "1986-05-01", 80, "--date-format %d/%m/%Y, which alone"),
        ("year_month_digits.csv", "--lags 1", 198605, 79, ""),
        ("quarter_colon.csv", "", "1993Q1", 80, ""),
        ("quarter_colon.csv", "--date-format %Y:%q --candidates 1993:1", "1993Q1", 80, ""),
        ("year_dot_month.csv", "", "1986-05", 80, ""),
        ("iso_weeks.csv", "--candidates 2020w42", "2020-W42", 80, ""),
        ("iso_weeks.csv", "--date-format %G-W%V", "2020-10-12", 80, ""),
        ("row_names.txt", "", "1986-05-01", 80, "labels the row"),
        ("metadata_below_header.csv", "", "1986-05-01", 80, "lines 2-4"),
    ],
)
def test_files_that_read(run, name, flags, date, nobs, note):
    answer, err = run(name, f"--time date {flags}")
    assert (answer["breakpoints"], answer["dates"], answer["nobs"]) == ([40], [date], nobs)
    assert (note in err if note else err == "") and "gaps" not in str(answer["notes"])


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("open_quote.csv", "--time date", "Line 36 opens a quote"),
        ("flags.tsv", "--time date", "Line 23: '2 e'"),
        ("month_year_digits.csv", "--time date --date-format %Y%m", "does not fit --date-format"),
        ("years_across.csv", "", "Time runs across the columns"),
    ],
)
def test_files_that_are_refused(run, name, flags, message):
    answer, err = run(name, flags)
    assert answer is None and message in err


def test_levels_and_labels(run):
    assert len(run("total_group.csv", "--time date --by group")[0]["groups"]) == 3
    assert list(run("value_labels.dta", formula="y ~ x1 + age")[0]["params"][0]) == [
        "Intercept",
        "x1",
        "age",
    ]
    assert "--not-na NA" in run("region_na.csv", formula="y ~ x1 + region")[1]
    assert run("region_na.csv", "--not-na NA", "y ~ x1 + region")[0]["nobs"] == 80
    assert "'North' and 'north'" in run("category_case.csv", formula="y ~ region")[0]["notes"][0]
    assert "file order" in run("unnamed_dates.csv", "--lags 1")[1]


@pytest.mark.parametrize("kind", ["csv", "stata", "parquet", "excel"])
def test_a_column_means_the_same_in_every_format(read, tmp_path, kind):
    frame = FRAME.assign(
        x1=FRAME.x1.astype(str), g=["a", "", "b", "n/a"] * 20, junk=["1,5", "x"] * 40
    )
    frame.loc[3, "x2"] = -99.9
    frame = frame.astype({"x2": "float32"}) if kind == "stata" else frame
    path = tmp_path / {"excel": "a.xlsx"}.get(kind, "a")
    getattr(frame, f"to_{kind}")(path, **({"version": 118} if kind == "stata" else {}))
    found, _ = read(path.read_bytes(), "--na", "-99.9", formula="y ~ x1 + x2 + g")
    assert_allclose(found.x1, FRAME.x1)
    assert (found.x2.isna().sum(), found.g.isna().sum()) == (1, 40)


def test_stata_labels_serve_where_categories_are_asked_for(read, tmp_path):
    FRAME.assign(g=[1, 2] * 40).to_stata(
        tmp_path / "a", value_labels={"g": {1: "N", 2: "S"}}, version=118
    )
    for term, first in [("g", 1), ("C(g)", "N"), ("I(g == 'N')", "N")]:
        assert read((tmp_path / "a").read_bytes(), formula=f"y ~ {term}")[0].g[0] == first


def test_a_quote_that_closes_lines_later_is_refused_but_a_long_note_is_not(read):
    text = FRAME.assign(note="ok").to_csv(index=False, lineterminator="\n")
    with pytest.raises(CCPError, match="Line 2 opens a quote that runs on to line 3"):
        read(text.replace("ok", '"big', 1).replace("ok", 'a 5"', 1))
    assert len(read(text.replace("ok", '"first,\nand second"', 1))[0]) == 80


def test_sparse_last_rows_are_data(read):
    frame, notes = read("country,year,y,x1,x2\n" + "France,1,1,2,3\n" * 9 + "Germany,2,,,\n" * 3)
    assert (len(frame), notes) == (12, "")


def test_two_digit_years_run_on(read):
    dates = pd.date_range("1965", periods=80, freq="MS")
    text = FRAME.assign(date=dates.strftime("%d/%m/%y")).to_csv(index=False)
    assert list(read(text, "--time", "date", "--date-format", "%d/%m/%y")[0].date) == list(dates)


def test_a_very_wide_file_reads(read):
    wide = "".join(
        f"{line},{','.join([f'c{n}x'] * 30_000)}\n" for n, line in enumerate(CLEAN.split()[:4])
    )
    assert read(wide)[0].y.tolist() == FRAME.y[:3].tolist()


def test_a_small_gzip_cannot_unpack_past_the_limit(read, monkeypatch):
    monkeypatch.setattr("ccpstats.io.table.MOST_FILE_BYTES", 10**6)
    with pytest.raises(CCPError, match="unpacks to .* the limit is 1,000,000"):
        read(gzip.compress(b"0" * 10**7))


DATES = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%d %b %Y",
    "%B %d, %Y",
    "%Y-%m",
]
DATES += [
    "%YM%m",
    "%b-%Y",
    "%m%Y",
    "%Y%m",
    "%Y%m%d",
    "%d%m%Y",
    "%m/%d/%y",
    "%Y-%m-%dT00:00:00+02:00",
]
UNCLEAR = {"%d/%m/%Y", "%m/%d/%Y", "%m%Y", "%d%m%Y", "%m/%d/%y"}


@settings(max_examples=80)
@given(
    sep=st.sampled_from(",;\t| "),
    marks=st.sampled_from([(".", ""), (",", ""), (".", ","), (",", "."), (",", "\xa0")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    spelling=st.sampled_from(DATES),
    day=st.sampled_from([0, 12]),
    extras=st.sets(st.sampled_from(["title", "footer", "units", "blank"])),
    order=st.permutations(range(30)),
)
def test_any_dialect_reads_as_the_clean_frame_or_is_refused(
    read, sep, marks, encoding, quoting, newline, spelling, day, extras, order
):
    clean, table = FRAME[:30], str.maketrans({".": marks[0], ",": marks[1]})
    rows = [
        [
            (row.date + pd.Timedelta(days=day)).strftime(spelling),
            *(f"{v:,}".translate(table) for v in row[2:]),
        ]
        for row in clean.iloc[order].itertuples()
    ]
    rows = [list(clean), *[["Unit", "%", "€", "kg"]] * ("units" in extras), *rows]
    rows[9:9] = [[]] * ("blank" in extras)
    rows = (
        [["Tableau général"]] * ("title" in extras)
        + rows
        + [["Source: ours"]] * ("footer" in extras)
    )
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=sep, quoting=quoting, lineterminator=newline).writerows(rows)
    try:
        found, _ = read(buffer.getvalue().encode(encoding), "--time", "date")
    except CCPError as error:
        assert "--date-format" in str(error) and spelling in UNCLEAR
        return
    in_time = found.iloc[read_timeline(found, "date").rows]
    assert_allclose(in_time[["y", "x1", "x2"]].astype(float), clean[["y", "x1", "x2"]])


@settings(max_examples=80)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 400),
            st.integers(0, 12),
            st.text('",;\t\n\r #-.:/0129eWQ²٣\x00', max_size=4),
        ),
        max_size=4,
    )
)
def test_mangled_text_reads_or_is_refused(read, edits):
    text = CLEAN[:400].rpartition("\n")[0]
    for place, cut, new in edits:
        text = text[:place] + new + text[place + cut :]
    try:
        found, _ = read(text, "--time", "date")
    except CCPError:
        return
    assert 0 < len(found) < len(text.replace("\r", "\n").split("\n"))
    if list(found).count("y") == 1 and found["y"].dtype.kind in "if":
        # An edit spoils at most two lines, and the others keep their value.
        assert (~found["y"].dropna().isin(FRAME.y)).sum() <= 2 * len(edits)
