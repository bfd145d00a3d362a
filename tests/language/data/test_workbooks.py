"""Workbooks read as the same table would in text."""

import zipfile
from datetime import datetime, time, timedelta

import pytest

from ocdsl.language import limits
from ocdsl.language.reading.data.error import DataError
from ocdsl.language.reading.data.table import read_table

DAY = [["hour", "price"], [0, 1.234], [1, 2]]


def column(path, heading="price", or_only=False):
    return read_table(path, "f.xlsx").column(heading, or_only).tolist()


def rewritten(path, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in data for data in members.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data.replace(old, new))
    return path


def test_a_table_may_stand_anywhere_and_hold_numbers_as_text(workbook):
    rows = [["Report"], [], [None, "hour", "Price"], [None, "h", "€"], [None, 0, 1.234], [], [None, 1, " 2,5 "]]
    assert column(workbook(a=rows)) == [1.234, 2.5]


@pytest.mark.parametrize(
    "cells",
    [
        [datetime(2026, 3, 1, 23), datetime(2026, 3, 2, 0, 30)],
        [time(23), time(0, 30)],
        [time(23), datetime(1900, 1, 1, 0, 30)],
        [timedelta(hours=23), timedelta(hours=24.5)],
    ],
)
def test_date_cells_become_hours(workbook, cells):
    assert column(workbook(a=[["when"], *([cell] for cell in cells)]), "when") == [0, 1.5]


def test_the_sheet_with_the_heading_is_used(workbook):
    notes = [["price", "What we pay"], ["load", "What we use"]]
    assert column(workbook(notes=notes, other=[["x"], [1]], day=DAY, copy=DAY)) == [1.234, 2]
    assert column(workbook(notes=notes, day=[[1], [2]]), "x", or_only=True) == [1, 2]
    with pytest.raises(DataError, match="sheet `mon` and sheet `tue` both have"):
        column(workbook(mon=DAY, tue=DAY[:2]))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([2], "empty"),
        ([2, True], "not a number"),
        ([2, "#DIV/0!"], "not a number"),
        ([2, "1,234"], "two ways"),
        ([2, datetime(2026, 3, 1)], "not a number"),
        (["=A3+1", "=B3*2"], "no stored value"),
        (["Sum", 3.234], "totals"),
    ],
)
def test_a_bad_cell_is_named(workbook, row, message):
    with pytest.raises(DataError, match=f"f.xlsx, sheet `day`, row 4, column `price`: .*{message}"):
        column(workbook(day=[*DAY, row], notes=[["Nothing"]]))


def test_a_formula_gives_its_stored_value_unless_that_is_a_placeholder(workbook):
    rows = [*DAY, [2, "=B3*2"]]
    assert column(rewritten(workbook(a=rows), b"</f><v />", b"</f><v>4</v>")) == [1.234, 2, 4]
    with pytest.raises(DataError, match="no stored value"):
        column(rewritten(workbook(a=rows), b"</f><v />", b"</f><v>0</v>"))


def test_a_wrong_declared_size_loses_no_rows(workbook):
    assert column(rewritten(workbook(a=DAY), b'ref="A1:B3"', b'ref="A1:B2"')) == [1.234, 2]


def test_other_archives_are_refused(workbook):
    path = workbook(a=DAY)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(DataError, match="damaged"):
        column(path)
    for member, message in ("content.xml", "ods"), ("day.csv", "zip archive"):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr(member, "")
        with pytest.raises(DataError, match=message):
            column(path)


def test_a_workbook_that_unpacks_past_the_limit_is_refused(workbook):
    path = workbook(a=DAY)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("large.xml", "")
        archive.getinfo("large.xml").file_size = limits.DATA_UNPACKED_BYTES
    with pytest.raises(DataError, match="unpacked"):
        column(path)
