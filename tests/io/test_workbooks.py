"""Workbooks and Parquet files, whose cells have types of their own."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import ccpstats as cs
from ccpstats.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::ccpstats.CCPWarning")


def workbook(folder, rows, merged=()):
    book = openpyxl.Workbook()
    book.active.title = "Notes"
    sheet = book.create_sheet("Data & more")
    for row in rows:
        sheet.append(row)
    for cells in merged:
        sheet.merge_cells(cells)
    book.save(path := folder / "book.xlsx")
    return path


@pytest.mark.parametrize("decimal", [None, ","])
def test_a_number_stays_that_number_beside_text_with_decimal_commas(tmp_path, decimal):
    rows = [["rate", "text", "both"], [1.234, "0,5", 1.234], [2.125, "1.200,5", "2,5"]]
    table = cs.read_table(workbook(tmp_path, [*rows, [1e-7, "2,5", "1.234"]]), decimal=decimal)
    assert table.to_dict("list") == {
        "rate": [1.234, 2.125, 1e-7],
        "text": [0.5, 1200.5, 2.5],
        "both": [1.234, 2.5, 1234],
    }


def test_merged_cells_fill_their_rows_but_no_title_or_footnote(tmp_path):
    rows = [["Sales by quarter"], [], ["region", "year", "quarter", "y"]]
    for place in range(8):
        rows.append(["North"] * (place == 0) or [None])
        rows[-1] += [None if place % 4 else 2001 + place // 4, 1 + place % 4, place + 0.5]
    rows.append(["Source: the annual accounts"])
    path = workbook(tmp_path, rows, ["A1:D2", "A4:A11", "B4:B7", "B8:B11", "A12:D14"])
    table = cs.read_table(path)
    assert table.region.tolist() == ["North"] * 8
    assert table.year.tolist() == [2001] * 4 + [2002] * 4
    assert "Merged cells gave their value to 7 further rows." in table.attrs["notes"]


def test_an_empty_cell_that_is_not_merged_stays_missing(tmp_path):
    rows = [["x", "y"], [1, 1.5], [None, 2.5], [None, 3.5], [4, 4.5]]
    x = cs.read_table(workbook(tmp_path, rows, ["A2:A3"])).x
    assert np.array_equal(x, [1, 1, np.nan, 4], equal_nan=True)


def test_the_index_of_a_parquet_file_may_be_the_time_the_unit_or_a_term(tmp_path, capsys):
    days = pd.date_range("2020-01-01", periods=30, name="day")
    index = pd.MultiIndex.from_product([pd.Index(list("abc"), name="firm"), days])
    frame = pd.DataFrame({"y": np.sin(np.arange(90) ** 2)}, index)
    frame.to_parquet(path := tmp_path / "a.parquet")
    assert cs.read_table(path, time="day").day.tolist() == days.tolist() * 3
    assert cs.read_table(path).index.equals(index)
    assert main(["y ~ C(firm)", str(path), "--time", "day"]) == 0
    assert "2020-01-30" in capsys.readouterr().out
