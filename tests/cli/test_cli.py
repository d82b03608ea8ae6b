import csv
import gzip
import io
import json
import subprocess
import sys

import pandas as pd
import pytest

from ccpstats import ccp
from ccpstats.cli import main

FORMULA = "y ~ x + größe"


@pytest.fixture
def frame(story):
    data = story.rename(columns={"z": "größe"}).assign(month=story.month.astype(str))
    return data.assign(y=(5000 + 1000 * data.y).round(2)).round(4)[["month", "y", "x", "größe"]]


@pytest.fixture
def run(tmp_path, capsys):
    def run(content, *flags, formula=FORMULA, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return main([formula, str(path), *flags]), *capsys.readouterr()

    return run


def text(frame, **options):
    return frame.to_csv(index=False, lineterminator="\n", **options)


def binary(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def grouped_thousands(frame, marks=",."):
    return frame.assign(y=frame.y.map(lambda y: f"{y:,.2f}".translate(str.maketrans(",.", marks))))


SAVED_AS = {
    "plain": text,
    **{
        encoding: lambda f, encoding=encoding: text(f).encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")
    },
    "tabs": lambda f: text(f, sep="\t"),
    "spaces": lambda f: text(f, sep=" "),
    "crlf": lambda f: text(f).replace("\n", "\r\n"),
    "semicolons": lambda f: "sep=;\n" + text(f, sep=";", decimal=","),
    "thousands": lambda f: text(grouped_thousands(f)),
    "german thousands": lambda f: text(grouped_thousands(f, ".,"), sep=";", decimal=","),
    "french thousands": lambda f: text(grouped_thousands(f, "\u202f,"), sep=";", decimal=","),
    "titles": lambda f: "Table 1: y, by month,,,\n\nUnits: x\n" + text(f) + "\nSource: us\n",
    "total": lambda f: text(f) + "Total,1,2,3\n",
    "empty rows": lambda f: text(f).replace("\n1991-01", "\n\n,,,\n1991-01"),
    "row numbers": lambda f: f.to_csv(),
    "month names": lambda f: text(f.assign(month=pd.to_datetime(f.month).dt.strftime("%b %Y"))),
    "gzip": lambda f: gzip.compress(text(f).encode()),
    "excel": lambda f: binary(lambda b: f.to_excel(b, index=False, startrow=2, engine="openpyxl")),
    "stata": lambda f: binary(lambda b: f.to_stata(b, write_index=False, version=118)),
    "parquet": lambda f: binary(f.to_parquet),
}


@pytest.fixture(scope="module")
def answers():
    """Holds the library's answer, which is the same for every kind of file."""
    return []


@pytest.mark.parametrize("kind", SAVED_AS)
def test_files_as_people_save_them(frame, run, answers, kind):
    status, out, _ = run(
        SAVED_AS[kind](frame), "--time", "month", "--format", "json", formula="y ~ ."
    )
    assert status == 0
    if not answers:
        answers.append(ccp("y ~ .", frame, time="month").to_dict())
    assert json.loads(out) == answers[0]


@pytest.mark.parametrize("mark", [".", "..", "NA", "", "#N/A", "-"])
def test_missing_rows_keep_their_positions(frame, run, mark):
    frame.loc[[3, 9], "x"] = None
    answer = json.loads(run(text(frame, na_rep=mark), "--format", "json")[1])
    assert (answer["breakpoints"], answer["nobs"]) == ([80], 118)


def slashed(frame):
    """With a gap, so that neither reading is evenly spaced."""
    dates = pd.to_datetime(frame.month)
    dates[100:] += pd.DateOffset(years=1)
    return text(frame.assign(month=dates.dt.strftime("%d/%m/%Y")))


def two_sheets(frame):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer, engine="openpyxl") as book:
        for name in ("old", "new"):
            frame.to_excel(book, sheet_name=name, index=False)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("make", "flag", "value"),
    [
        (slashed, "--date-format", "%d/%m/%Y"),
        (lambda f: text(f.assign(y=f.y / 1000).round(3), sep=";", float_format="%.3f"), None, None),
        (
            lambda f: text(
                f.assign(y=f.y / 1000 + 20, x=f.x + 20, größe=f.größe + 20),
                sep=";",
                float_format="%.3f",
            ),
            "--decimal",
            ".",
        ),
        (lambda f: text(f).replace(str(f.x[5]), "tbc"), "--na", "tbc"),
        (two_sheets, "--sheet", "new"),
        (lambda f: text(f).encode("cp850"), "--encoding", "cp850"),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(frame, run, make, flag, value):
    flags = ["--time", "month", "--format", "json"]
    if flag:
        status, _, err = run(make(frame), *flags)
        assert status == 2 and flag in err and err.count("\n") == 1
        flags += [flag, value]
    assert json.loads(run(make(frame), *flags)[1])["breakpoints"] == [80]


@pytest.mark.parametrize(
    ("edit", "flags", "message"),
    [
        (lambda t: "", [], "is empty"),
        (lambda t: t.splitlines()[0], [], "no data rows"),
        (lambda t: t.replace("1991-01,", "1991-01,7,"), [], "Line 14 has 5 fields"),
        (lambda t: t.replace("x,", "y,"), [], "More than one column"),
        (lambda t: b"PAR1 and no more", [], "as Parquet"),
        (str, ["--min-size", "2"], "--min-size 2 is too small"),
        (str, ["--time", "mont"], "Did you mean 'month'"),
        (str, ["--method", "best"], "invalid choice"),
        (str, ["--plot", "plot.docx"], "must end in"),
    ],
)
def test_errors_are_one_line(frame, run, edit, flags, message):
    status, out, err = run(edit(text(frame)), *flags)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_a_missing_reader_is_named(frame, run, monkeypatch):
    content = SAVED_AS["excel"](frame)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert "pip install openpyxl" in run(content)[2]


def test_the_input_is_never_overwritten(frame, run, tmp_path):
    (tmp_path / "link.png").symlink_to(tmp_path / "data.csv")
    assert run(text(frame), "--plot", str(tmp_path / "link.png"))[0] == 2
    assert (tmp_path / "data.csv").read_bytes() == text(frame).encode()


def test_nothing_in_a_file_is_run(frame, run, tmp_path):
    name = f"open({str(tmp_path / 'ran')!r}, 'w')"
    status, out, _ = run(
        text(frame.rename(columns={"x": name})), "--time", "month", formula="y ~ ."
    )
    assert status == 0 and "open(" in out
    assert not (tmp_path / "ran").exists()


def test_groups_csv_and_plot(frame, run, tmp_path):
    panel = pd.concat([frame.assign(country=code) for code in ("NA", "ZA")])
    flags = [
        "--by",
        "country",
        "--time",
        "month",
        "--format",
        "csv",
        "--plot",
        str(tmp_path / "p.png"),
    ]
    rows = list(csv.DictReader(io.StringIO(run(text(panel), *flags)[1])))
    causal = [(row["country"], row["position"]) for row in rows if row["kind"] == "causal"]
    assert causal == [("NA", "80"), ("ZA", "200")]
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--format", "latex"], r"\toprule"),
        (["--format", "html"], "<table"),
        (["--candidates", "1993-05,1996-09", "--time", "month"], "prune"),
        (["--no-noise", "--cov-type", "HC"], "scan (no noise)"),
    ],
)
def test_flags_reach_the_analysis(frame, run, flags, expected):
    assert expected in run(text(frame), *flags)[1]


def test_the_demo_runs_as_a_module():
    done = subprocess.run(
        [sys.executable, "-m", "ccpstats", "--demo"], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "1983-02    non-causal" in done.stdout


def test_explanations_and_predictions_reach_the_command(frame, run, tmp_path):
    res = ccp(FORMULA, frame, time="month")
    frame[-3:].drop(columns="y").to_csv(tmp_path / "new.csv", index=False)
    flags = ["--time", "month", "--sensitivity", "--predict", str(tmp_path / "new.csv")]
    answer = json.loads(run(text(frame), *flags, "--format", "json")[1])
    assert [row["predicted"] for row in answer["predict"]] == pytest.approx(
        res.fittedvalues[-3:].tolist()
    )
    assert answer["sensitivity"][0]["position"] == 80
    table = pd.read_csv(io.StringIO(run(text(frame), "--explain", "--format", "csv")[1]))
    assert table["difference"].tolist() == pytest.approx(res.explain()["difference"].tolist())
    out = run(text(frame), *flags, "--explain", "--plot-params", str(tmp_path / "p.svg"))[1]
    assert "std_err" in out and "predicted" in out and (tmp_path / "p.svg").exists()


def test_no_adjust_gives_the_literal_model(frame, run):
    frame.loc[20, "y"] = 1e9
    assert "Allowed for" in run(text(frame))[1]
    assert "Allowed for" not in run(text(frame), "--no-adjust")[1]
