"""An .xlsx file -> rows of cells, for each sheet."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import date, datetime, time, timedelta
from itertools import repeat
from typing import Any

from ocdsl.language import limits
from ocdsl.language.reading.data.cells import NO_STORED_VALUE, Grid, check_size
from ocdsl.language.reading.data.error import DataError, quoted
from ocdsl.language.reading.data.numbers import Stored
from ocdsl.language.reading.data.text import SAVE_AS

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_NOT_COMPUTED = re.compile(rb"fullCalcOnLoad=.(?:1|true)")
_LAST_ROW = 1_048_576


def read_workbook(data: bytes, shown: str) -> list[Grid]:
    try:
        with warnings.catch_warnings():
            # They are about styles and extensions, which hold no data.
            warnings.simplefilter("ignore")
            return list(_grids(data, shown))
    except (DataError, MemoryError, ImportError):
        raise
    except Exception:  # A damaged file raises whatever the zip, XML or cell reader happens to meet.
        raise DataError(f"{shown} is damaged, or is not an .xlsx workbook", SAVE_AS) from None


def _inspect(data: bytes, shown: str) -> tuple[bool, bool]:
    """Whether there are formulas, and whether their writer left the computing to the next reader."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
        if "content.xml" in names:
            raise DataError(f"{shown} is an OpenDocument file (.ods), which cannot be read", SAVE_AS)
        if "xl/workbook.bin" in names:
            raise DataError(f"{shown} is a binary workbook (.xlsb), which cannot be read", SAVE_AS)
        if "[Content_Types].xml" not in names:
            raise DataError(f"{shown} is a zip archive, not a workbook", "Unpack it, and name the file inside.")
        # `zipfile` unpacks no more than the size that is declared.
        if sum(member.file_size for member in archive.infolist()) > limits.DATA_UNPACKED_BYTES:
            raise DataError(
                f"{shown} is too large: the limit is {limits.DATA_UNPACKED_BYTES:,} bytes when it is unpacked",
                "Save the sheet as CSV.",
            )
        has_formulas = any(_FORMULA.search(archive.read(name)) for name in names if name.endswith(".xml"))
        return has_formulas, any(_NOT_COMPUTED.search(archive.read(n)) for n in names if n.endswith("workbook.xml"))


def _grids(data: bytes, shown: str) -> Iterator[Grid]:
    has_formulas, not_computed = _inspect(data, shown)
    from openpyxl import load_workbook

    def opened(data_only: bool) -> Any:
        return load_workbook(io.BytesIO(data), read_only=True, data_only=data_only, keep_links=False)

    # openpyxl gives either a formula or its value, so a formula without one shows only in a second reading.
    book = opened(True)
    with closing(book), closing(opened(False) if has_formulas else book) as source:
        cells = 0
        for sheet, twin in zip(book.worksheets, source.worksheets, strict=True):
            rows, numbers = [], []
            pairs = zip(_rows(sheet), _rows(twin) if has_formulas else repeat(()), strict=False)
            for number, (values, formulas) in enumerate(pairs, 1):
                cells += len(values)
                row = [_text(cell.value, book.epoch) for cell in values]
                for index, formula in enumerate(formulas):
                    if formula.data_type == "f" and _is_uncomputed(values[index], not_computed):
                        row[index] = NO_STORED_VALUE
                if any(row):
                    rows.append(row)
                    numbers.append(number)
                check_size(shown, number if number > _LAST_ROW else len(rows), cells)
            yield Grid(f"{shown}, sheet {quoted(sheet.title)}" if len(book.worksheets) > 1 else shown, rows, numbers)


def _rows(sheet: Any) -> Iterator[Any]:
    # Some programs declare too small a size, and the rows past it would be lost.
    sheet.reset_dimensions()
    return sheet.iter_rows()


def _is_uncomputed(cell: Any, not_computed: bool) -> bool:
    """Programs that write formulas without computing them store nothing, or 0."""
    return cell.data_type != "str" if cell.value is None else not_computed and cell.value == 0


def _text(value: object, epoch: datetime) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(value)
    if isinstance(value, datetime) and value.year == (1904 if epoch.year == 1904 else 1900) and value.month < 3:
        # A clock time that was filled down past midnight is a date in the first days of the calendar.
        value = value - datetime(value.year, 1, 1) + timedelta(days=value.year == 1900)
    if isinstance(value, timedelta) and value >= timedelta(0):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
    return value.isoformat() if isinstance(value, date | time) else str(value).strip()
