"""Workbooks read as the same table would in text."""

import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, time, timedelta

import openpyxl
import pytest
from openpyxl.cell.rich_text import CellRichText
from openpyxl.utils.datetime import MAC_EPOCH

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


def formatted(path, code):
    book = openpyxl.load_workbook(path)
    for cell in book.active["A"][1:]:
        cell.number_format = code
    book.save(path)
    return path


def prices(*cells):
    return [["price"], *([cell] for cell in cells)]


@pytest.mark.parametrize(
    "code",
    [
        "0.0 kWh",
        "0.00 USD",
        "0 h",
        "0 mm/d",
        "#,##0 days",
        "DM 0.00",
        "General s",
        "USD",
        '0 "h"',
        r"0\h",
        "[Red]0;0 s",
    ],
)
def test_a_unit_in_the_format_makes_no_date(workbook, code):
    assert column(formatted(workbook(a=prices(100, 150, 400.5)), code)) == [100, 150, 400.5]


@pytest.mark.parametrize(
    "code",
    [
        *(
            "DD.MM.YYYY",
            "yyyy-mm-ddThh:mm:ssZ",
            "mmm",
            "[$-409]d-mmm;@",
            'yyyy"年"m"月"',
            "[$-411]ge.m.d",
            "h:mm AM/PM",
        ),
        *("hh:mm:ss.000", "dd/mm/yyyy hh:00", "hh:mm Uhr", "[h]:mm", "[ss].00", r"d\ \#"),
    ],
)
def test_a_format_of_dates_or_times_gives_hours(workbook, code):
    days = (0.25, 1.75) if code[:2] in ("[h", "[s") else (46082.25, 46083.75)
    assert column(formatted(workbook(a=prices(*days)), code)) == [0, 36]


@pytest.mark.parametrize(
    ("number", "values"), [*((n, [0, 24]) for n in (27, 31, 36, 50, 58, 71)), (59, [46082, 46083])]
)
def test_formats_of_east_asia_are_known_by_their_numbers(workbook, number, values):
    path = formatted(workbook(a=prices(46082, 46083)), "mm-dd-yy")
    assert column(rewritten(path, b'numFmtId="14"', b'numFmtId="%d"' % number)) == values


def test_durations_pass_no_midnight(workbook):
    with pytest.raises(DataError, match="row 3, column `price`: `3:00:00` is not later") as caught:
        column(workbook(a=prices(*(timedelta(hours=hours) for hours in (20, 3, 5)))))
    assert "multiply the cells by 24" in caught.value.hint
    # A spreadsheet formats a typed 24:00 as a duration, though it stands among clock times.
    assert column(workbook(a=prices(time(23), timedelta(hours=24), time(1)))) == [0, 1, 2]


def test_the_first_days_of_the_calendar_are_dates_among_dates(workbook):
    assert column(workbook(a=prices(datetime(1900, 1, 1), datetime(1900, 3, 1), datetime(1901, 1, 1)))) == [
        0,
        1416,
        8760,
    ]


def test_a_calendar_may_begin_in_1904(tmp_path):
    book = openpyxl.Workbook()
    book.epoch = MAC_EPOCH
    for row in prices(datetime(2026, 3, 1), "2026-03-02"):
        book.active.append(row)
    book.save(tmp_path / "f.xlsx")
    assert column(tmp_path / "f.xlsx") == [0, 24]


@pytest.mark.parametrize(
    "stored",
    [("2026-03-01T23:00:00", "2026-03-02T00:29:59.9999997"), ("23:00:00", "00:30:00.0000002"), ("PT23H", "PT24H30M")],
)
def test_a_strict_workbook_is_read(workbook, stored):
    path = workbook(a=[["when", "price"], [1001, 1.5], [1002, 2]])
    for number, text in zip((1001, 1002), stored, strict=True):
        rewritten(path, b't="n"><v>%d<' % number, f't="d"><v>{text}<'.encode())
    rewritten(path, b"schemas.openxmlformats.org/spreadsheetml/2006", b"purl.oclc.org/ooxml/spreadsheetml")
    rewritten(path, b"schemas.openxmlformats.org/officeDocument/2006", b"purl.oclc.org/ooxml/officeDocument")
    assert (column(path, "when"), column(path)) == ([0, 1.5], [1.5, 2])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"gray125", b"odd"),
        (b'<family val="2"', b'<family val="34"'),
        (b'<color theme="1"', b'<color rgb="red"'),
        (b"<cellStyle ", b'<cellStyle odd="1" '),
        (b'<c r="B2"', b'<c s="99" r="B2"'),
        (b'<c r="B2"', b"<c"),
        (b'<row r="2"', b"<row"),
        (b"<pageMargins ", b'<pageMargins odd="1" '),
        (b"</worksheet>", b'<extLst><ext uri="odd"/></extLst></worksheet>'),
        (b"/xl/worksheets/sheet1.xml", b"/xl/Worksheets/Sheet1.xml"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_whole_cells_are_read_whatever_is_odd_around_them(workbook, old, new):
    assert column(rewritten(workbook(a=DAY), old, new)) == [1.234, 2]


def test_a_heading_is_its_text_without_styles_or_pronunciation(workbook):
    path = workbook(a=[[CellRichText("pri", "ce")], [1]])
    assert column(rewritten(path, b"</is>", b"<rPh><t>prais</t></rPh></is>")) == [1]


def test_shared_strings_are_read(workbook):
    path = rewritten(workbook(a=DAY), b'"inlineStr"><is><t>price</t></is>', b'"s"><v>1</v>')
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("xl/sharedStrings.xml", "<sst><si><t/></si><si><t>Buy_x000D_price</t></si></sst>")
    assert column(path, "buy price") == [1.234, 2]


@pytest.mark.parametrize("error", [b"#GETTING_DATA", b"#SPILL!", b"#NEW_KIND"])
def test_an_error_cell_begins_no_comment(workbook, error):
    path = rewritten(workbook(a=[["price", "load"], [5, 1], ["#N/A", 2], [7, 3]]), b"#N/A", error)
    assert column(path, "load") == [1, 2, 3]
    with pytest.raises(DataError, match="row 3, column `price`"):
        column(path)


def test_reading_in_threads_leaves_the_callers_warnings_alone(workbook):
    path = workbook(a=prices(*[1.5] * 2000))
    column(path)
    before = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        readings = [pool.submit(column, path) for _ in range(4)]
        while not readings[-1].done():
            assert warnings.filters == before
    assert [len(reading.result()) for reading in readings] == [2000] * 4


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
