"""A row of NaN is refused, and a row that only spaces a table out is skipped."""

import openpyxl
import pandas as pd
import pytest

from ocdsl.language.reading.data.error import DataError
from ocdsl.language.reading.data.table import read_table

GAPS = [([None, 1, 2], 2), ([1, None, 2, 3], 3), ([1, 2, None], 4), ([1, None, 2, None, 3, None, 4], 3)]


def frame(values, others):
    return pd.DataFrame({"a": values} | dict.fromkeys(others, values), dtype=float)


@pytest.mark.parametrize(("values", "row"), [*GAPS, ([None, 1, None, 2, None, 3, None, 4], 2)])
@pytest.mark.parametrize("others", ["", "b", "bc"])
@pytest.mark.parametrize(
    "options", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}, {"sep": " "}, {"quoting": 1}, None], ids=str
)
def test_a_row_of_nan_from_pandas_is_refused(tmp_path, values, row, others, options):
    path = tmp_path / "f.xlsx"
    if options is None:
        frame(values, others).to_excel(path, index=False, engine="openpyxl")
    else:
        frame(values, others).to_csv(path, index=False, **options)
    with pytest.raises(DataError, match=f"^f, row {row}, column `a`: the cell is empty"):
        read_table(path, "f").column("a")


@pytest.mark.parametrize(("values", "row"), GAPS)
def test_nan_is_refused_in_a_column_without_a_heading(table, values, row):
    with pytest.raises(DataError, match=f"row {row - 1}, column 1: the cell is empty"):
        table(frame(values, "").to_csv(index=False, header=False)).column("a", or_only=True)


@pytest.mark.parametrize(("values", "row"), [gap for gap in GAPS if gap[0][-1]])
@pytest.mark.parametrize("width", [1, 2])
def test_a_row_that_a_sheet_leaves_unwritten_is_refused(workbook, values, row, width):
    rows = [["a", "b"][:width], *([value] * width if value else [] for value in values)]
    with pytest.raises(DataError, match=f"row {row}, column `a`: the cell is empty"):
        read_table(workbook(day=rows), "f").column("a")


@pytest.mark.parametrize(
    "content",
    [
        "hour,a\n0,1\n1,2\n,\n3,5",
        "when,a\n2026-03-01,1\n2026-03-02,2\n,\n2026-03-04,5",
        "site,a\nBonn,1.0\nUlm,2.0\n,\nHof,5.0",
        "a,b,,\n1,7,,\n2,8,,\n,,,\n5,9,,",
    ],
)
def test_an_empty_row_where_a_record_may_be_lost_is_refused(table, content):
    with pytest.raises(DataError, match="row 4, column `a`: the cell is empty"):
        table(content).column("a")


@pytest.mark.parametrize(
    "content",
    [
        "hour,a\n,\n0.0,1.0\n0.5,2.0\n,\n1.0,5.0\n,\n,\n",
        "month,a\n2026-01,1\n2026-02,2\n,\n2026-03,5\n,\n",
        "site,a\n,\nBonn,1\nUlm,2\n,\nHof,5\n,\n",
        "Title,\n,\na,b\n1,7\n2,3\n5,9\n,\n,\n",
        "a,,\n1.0,,\n2.0,,\n5.0,,\n,,\n",
        "a,b\n1.0,7.5\n2.0,3.5\n5.0,9.5\n,,,\n",
        "a,b\n\n1.0,7.5\n\n2.0,3.5\n  \n5.0,9.5\n\n",
        "a\n\n1\n2\n5\n\n\n",
    ],
)
def test_spacing_and_padding_are_skipped(table, content):
    assert table(content).column("a").tolist() == [1, 2, 5]


def test_a_double_spaced_column_is_read(table):
    assert table("a\n\n1\n\n2\n\n5\n\n3\n").column("a").tolist() == [1, 2, 5, 3]


def test_tall_headings_and_styled_rows_below_the_data_are_no_records(workbook):
    path = workbook(day=[["a"], [], [1], [5]])
    book = openpyxl.load_workbook(path)
    book.active.merge_cells("A1:A2")
    book.active["A5"].number_format = "0.00"
    book.save(path)
    assert read_table(path, "f").column("a").tolist() == [1, 5]
