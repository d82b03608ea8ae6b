"""Files as agencies lay them out. Each gives the clean table, or advice that leads to it."""

import ast
import json
import pickle
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ccpstats
from ccpstats import CCPWarning, DateError, LayoutError, NumberError, ReadError, read_table
from ccpstats.cli import main
from ccpstats.io import Request, read_file

DATES = pd.date_range("2012-01-01", periods=48, freq="MS")
X, NOISE = np.random.default_rng(0).normal(50, 5, (2, 48)).round(1)
Y = (X + NOISE / 5 + 12 * (DATES >= "2014-07")).round(1)
YEARS = "".join(f"{year},1.5,2.5\n" for year in range(2012, 2016))
QUARTERS = "".join(f"{q},1.5,2.5\n" for q in DATES.to_period("Q").unique().strftime("%Y Q%q"))
SERIALS = (DATES - pd.Timestamp("1899-12-30")).days


def rows(form="%Y-%m-%d", sep=",", step=1):
    labels = DATES.strftime(form) if isinstance(form, str) else form
    lines = [sep.join(map(str, row)) + "\n" for row in zip(labels, Y, X, strict=True)]
    return "".join(lines[::step])


HEAD = "date,y,x\n"
COMMENTS = "# Monthly y, by date, in ppm\n#\n" * 70
# Each with the lines that must be reported.
FILES = {
    "codes": (HEAD + "Transform:,5,5\n" + rows("%m/%d/%Y") + ",,\n", "line 2"),
    "codes without a label": (HEAD + ",5,2\n" + rows(), "line 2"),
    "two rows of codes": (HEAD + "factors,0,1\ntransform,5,2\n" + rows(), "lines 2-3"),
    "codes over digits": (HEAD + "tcode,5,2\n" + rows("%Y%m"), "line 2"),
    "second table": (f"Title\n\n{HEAD}{rows()}\n Annual: all \n{HEAD}{YEARS}", "lines 52-58"),
    "title with commas": (f"{HEAD}{rows()}\nAnnual, all\n{HEAD}{YEARS}", "lines 50-56"),
    "padded title": (f"{HEAD}{rows()},,\nAnnual,,\n{HEAD}{YEARS}", "lines 50-56"),
    "title alone": (f"{HEAD}{rows()}Annual\n{HEAD}{YEARS}", "lines 50-55"),
    "other names": (f"{HEAD}{rows()}\nyear,a,b\n{YEARS}", "lines 50-55"),
    "other width": (f"{HEAD}{rows()}\nyear,sum\n2012,7\n2013,8\n", "lines 50-53"),
    "comment": (COMMENTS + "#  date  y  x\n" + rows(sep="  "), "lines 1-140"),
    "tight comment": (COMMENTS + "#date,y,x\n" + rows(), "lines 1-140"),
    "comment, then units": ("## date\ty\tx\n## (all in ppm)\n" + rows(sep="\t"), "line 2"),
    "three header rows": ("Price,y,x\nTicker,A,A\ndate,,\n" + rows(), "lines 2-3"),
    "time named above": ("date,,\n,y,x\n" + rows(), "line 1"),
    "groups above": (",Prices,\n" + HEAD + rows(), "line 1"),
    "serial": (HEAD + rows(SERIALS), "40909 for 2012-01-01"),
    "two-digit years": (HEAD + rows("%b-%y"), "%b-%y"),
}
STACKED = {
    "blocks": HEAD + YEARS + QUARTERS + rows("%Y %b").upper(),
    "years last": HEAD + rows("%YM%m") + YEARS,
    "interleaved": HEAD + "".join(sorted((YEARS + rows("%Y-%m")).splitlines(True))),
    "a thirteenth month": HEAD + rows("%YM%m") + YEARS.replace(",1", "M13,1"),
    "digits": HEAD + rows("%Y%m") + YEARS,
}


@pytest.fixture
def path(tmp_path):
    def write(text):
        (tmp_path / "data.csv").write_text(text)
        return str(tmp_path / "data.csv")

    return write


@pytest.fixture
def run(capsys):
    def run(*arguments):
        status = main([*arguments, "--format", "json", "--no-adjust"])
        out, err = capsys.readouterr()
        return json.loads(out) if status == 0 else None, err

    return run


def advice(message):
    """The flags that a message advises, as a shell would split them."""
    flags = re.search(r"(?:pass|as in) ((?:--[\w-]+ (?:'[^']*'|[^\s']*[^\s.']) ?)+)", message)
    return shlex.split(flags[1])


def assert_clean(answer):
    assert answer["nobs"] == 48 and re.match("2014-?07", str(answer["dates"]).strip("[']"))


@pytest.mark.parametrize("kind", FILES)
def test_a_layout_gives_the_clean_table_and_reports_the_rest(path, run, kind):
    text, reported = FILES[kind]
    answer, err = run("y ~ x", path(text), "--time", "date")
    assert_clean(answer)
    assert reported in err
    assert len(read_file(Request(path(text), formula="y ~ x"))) == 48
    with pytest.warns(CCPWarning, match=reported):
        table = read_table(path(text))
    assert list(table) == ["date", "y", "x"]
    assert_allclose(table[["y", "x"]].T, [Y, X])
    assert list(table.date) == list(
        DATES.year * 100 + DATES.month if kind == "codes over digits" else DATES
    )


def test_the_advice_on_a_second_table_reads_it(path):
    file = path(FILES["other names"][0])
    (note,) = read_table(file).attrs["notes"]
    table = read_table(file, header_row=int(re.search(r"header_row=(\d+)", note)[1]))
    assert (list(table), len(table)) == (["year", "a", "b"], 4)


def test_a_first_row_of_data_is_not_lost_without_a_word(path):
    with pytest.warns(CCPWarning, match="Line 1 was taken for the names"):
        read_table(path(rows()))


def test_files_that_were_joined_are_one_table(path):
    assert len(read_table(path(f"{HEAD}{rows()}\n{HEAD}{rows()}"))) == 96


@pytest.mark.parametrize(
    "header", ["Price,y,y\nTicker,A,B\ndate,,\n", ",y,\ndate,A,A\n".replace("A,A", "y A,y B")]
)
def test_names_that_repeat_are_joined_with_the_next_row(path, header):
    assert list(read_table(path(header + rows()))) == ["date", "y A", "y B"]


def test_merged_cells_name_each_column_under_them(path):
    table = read_table(path(",North,,South,\ndate,y,x,y,x\n" + rows("%Y-%m,1,2")))
    assert list(table) == ["date", "North y", "North x", "South y", "South x"]


@pytest.mark.parametrize("kind", STACKED)
def test_stacked_frequencies_are_named_with_a_way_to_choose(path, run, kind):
    file = path(STACKED[kind])
    for flags in ([], ["--time", "date"]):
        answer, err = run("y ~ x", file, *flags)
        assert answer is None and "years (lines" in err and "months (lines" in err
    assert_clean(run("y ~ x", file, *flags, *advice(err))[0])
    assert len(read_table(file, frequency="years")) == 4


def test_annual_averages_among_months_are_a_second_frequency(path, run):
    file = path("year,period,y,x\n" + rows("%Y,M%m", step=-1) + YEARS.replace(",1", ",M13,1"))
    time = ["--time", "year", "--time", "period"]
    assert "stacks" in run("y ~ x", file)[1]
    assert_clean(run("y ~ x", file, *time, *advice(run("y ~ x", file, *time)[1]))[0])


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%b-%y", "%Y%m", "%Y%m%d", "%m%Y", "%YM%m", "%Y.%m"),
        *("%Y,%m", "%Y,%b", "%Y,M%m", "%Y,%m,%d", SERIALS),
    ],
    ids=lambda form: form if isinstance(form, str) else "serial",
)
def test_newest_first_gets_advice_that_sorts_it(path, run, form):
    names = ["first one", "b", "c"][: str(form).count(",%") + str(form).count(",M") + 1]
    file = path(",".join([*names, "y", "x\n"]) + rows(form, step=-1))
    err = run("y ~ x", file)[1]
    assert "newest first" in err
    assert_clean(run("y ~ x", file, *advice(err))[0])


def test_numbers_in_no_order_get_no_advice(path, run):
    assert run("y ~ x", path("size,y,x\n" + rows((2000 + X).astype(int))))[1] == ""


def test_serial_numbers_that_could_be_a_count_get_advice(tmp_path, run):
    file = str(tmp_path / "days.xlsx")
    pd.DataFrame({"date": range(40909, 40957), "y": Y, "x": X}).to_excel(file, index=False)
    answer, err = run("y ~ x", file, "--time", "date")
    assert answer["dates"] == [40939]
    assert run("y ~ x", file, "--time", "date", *advice(err))[0]["dates"] == ["2012-01-31"]


@pytest.mark.parametrize("form", ["%Y [YR%Y]", "X%Y", "%Y", "%Y-%m", "%YQ1", "%m/%d/%y", "%b-%y"])
@pytest.mark.parametrize("top", ["", "Source,WDI\n\n" * 4])
def test_time_across_the_columns_is_named(path, run, form, top):
    times = pd.date_range("1970", periods=48, freq="YS").strftime(form)
    lines = [["Country", "Series", *times], ["DE", "y (US$)", *Y], ["DE", "x", *X]]
    file = path(top + "".join(",".join(map(str, line)) + "\n" for line in lines))
    assert "Time runs across" in run("y ~ x", file)[1]
    with pytest.raises(LayoutError, match="Time runs across"):
        read_table(file)


def test_advice_on_a_marked_number_runs_as_printed(path, run):
    file = path("date,y,x: (US)\n" + rows(DATES).replace(f",{X[0]}\n", ",<1\n"))
    err = run("y ~ `x: (US)`", file)[1]
    assert run("y ~ `x: (US)`", file, *advice(err))[0]["nobs"] == 47
    assert "write C(`x: (US)`)" in err
    with pytest.warns(CCPWarning, match="left as text"):
        (note,) = read_table(file).attrs["notes"]
    marks = ast.literal_eval(re.search(r"na=(\[.*?\])", note)[1])
    assert_allclose(read_table(file, na=marks)["x: (US)"][1:], X[1:])


@pytest.mark.parametrize(
    ("text", "options", "kind", "option"),
    [
        (STACKED["blocks"], {}, LayoutError, "frequency"),
        (HEAD + rows() + "2016-01-01,1,2,3\n", {}, LayoutError, "sep"),
        (HEAD + rows() + "Annual\n" + YEARS, {}, LayoutError, None),
        (HEAD + rows() + ",,\nAdjusted,,\n" + rows(), {}, LayoutError, None),
        ("a;b\n1.234;x\n5.678;y\n", {}, NumberError, "decimal"),
        (HEAD + "01/02/2012,1,2\n03/02/2012,3,4\n", {"time": "date"}, DateError, "date_format"),
        (HEAD + rows(), {"encoding": "klingon"}, ReadError, "encoding"),
    ],
    ids=range(7),
)
def test_errors_have_a_type_and_name_their_option(path, text, options, kind, option):
    with pytest.raises(ccpstats.CCPError) as caught:
        read_table(path(text), **options)
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert (type(error), error.option, str(error)) == (kind, option, str(caught.value))


def test_a_plain_file_reads_as_pandas_reads_it(tmp_path):
    frame = pd.DataFrame({"date": DATES, "y": Y, "n": range(48), "# of": X > 50, "zip": "00501"})
    frame.to_csv(tmp_path / "plain.csv", index=False)
    theirs = pd.read_csv(tmp_path / "plain.csv", parse_dates=["date"], dtype={"zip": object})
    ours = read_table(tmp_path / "plain.csv")
    pd.testing.assert_frame_equal(ours, theirs)
    assert ours.attrs == {"notes": []}
