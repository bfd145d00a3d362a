"""A data file, and the column that a heading means in it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from ocdsl.errors import UsageError
from ocdsl.language import limits
from ocdsl.language.reading.data.cells import CellGrid, key
from ocdsl.language.reading.data.error import DataError, listed, nearest, quoted
from ocdsl.language.reading.data.sheet import DataSheet
from ocdsl.language.reading.data.text import SAVE_AS, read_text
from ocdsl.language.reading.decoding import decode_text

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls), or one with a password",
    b"%PDF-": "a PDF document",
    b"\x1f\x8b": "a gzip archive",
    b"PAR1\x15": "a Parquet file",
    b"\x93NUMPY": "a NumPy file",
    b"MATLAB 5.0 MAT": "a MATLAB file",
}
_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1254", "cp850", "mac_roman", "cp932", "gbk", "big5", "cp949")


class DataTable:
    def __init__(self, shown: str, grids: Sequence[CellGrid]) -> None:
        self._shown = shown
        self._sheets = [DataSheet(grid) for grid in grids]
        bodies = [sheet.main for sheet in self._sheets]
        bodies = [body for body in bodies if body.has_values()] or bodies
        self.headings: tuple[str, ...] = tuple(dict.fromkeys(name for body in bodies for name in body.headings if name))

    def column(self, heading: str, or_only: bool = False) -> np.ndarray:
        """The numbers under a heading. With `or_only`, a file's single column will do, whatever heads it."""
        for spelling in _spellings(heading):
            bodies = [body for sheet in self._sheets if (body := sheet.find(spelling))]
            # A sheet of notes may well mention the heading.
            bodies = [body for body in bodies if body.has_values()] or bodies[:1]
            if bodies:
                first, *others = (body.named(spelling) for body in bodies)
                for body, other in zip(bodies[1:], others, strict=True):
                    if not np.array_equal(first, other):
                        raise DataError(
                            f"{bodies[0].place} and {body.place.removeprefix(self._shown + ', ')} "
                            f"both have a column {quoted(heading)}, and they differ",
                            "Rename one of the columns, or save the sheet that you mean as a file of its own.",
                        )
                return first
        if or_only:
            bodies = [body for sheet in self._sheets if (body := sheet.whole()).has_values()]
            if len(bodies) == 1 and (values := bodies[0].only()) is not None:
                return values
        raise self._missing(heading)

    def _missing(self, heading: str) -> DataError:
        message = f"{self._shown} has no column {quoted(heading)}"
        if not self.headings:
            return DataError(message, "It has no headings. Add a first row that names the columns.")
        meant = nearest(heading, self.headings)
        suggestion = f"Did you mean {quoted(meant, 200)}? " if meant else ""
        return DataError(message, f"{suggestion}Its headings are {listed(self.headings)}.")


def _spellings(heading: str) -> Iterator[str]:
    """A heading, then what it turns into when a file in another code page is taken for cp1252."""
    if key(heading):
        yield heading
    if not heading.isascii():
        for page in _CODE_PAGES:
            for form in dict.fromkeys((heading, heading.lower(), heading.capitalize(), heading.upper())):
                with suppress(UnicodeError, UsageError):
                    yield decode_text(form.encode(page))


def read_table(path: Path, shown: str) -> DataTable:
    """The table in a text file or a workbook, called `shown` in messages. Its content tells which, not its name."""
    try:
        with open(path, "rb") as file:
            data = file.read(limits.DATA_BYTES + 1)
    except (OSError, ValueError) as error:
        raise DataError(f"cannot read {shown}: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > limits.DATA_BYTES:
        raise DataError(
            f"{shown} is too large: the limit is {limits.DATA_BYTES:,} bytes", "Keep only what the model needs."
        )
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise DataError(f"{shown} is {kind}, which cannot be read", SAVE_AS)
    if data.startswith(b"PK\x03\x04"):
        from ocdsl.language.reading.data.workbook import read_workbook  # Importing openpyxl is slow.

        grids = read_workbook(data, shown)
    else:
        grids = [read_text(data, shown)]
    if not any(grid.rows for grid in grids):
        raise DataError(f"{shown} is empty")
    return DataTable(shown, [grid for grid in grids if grid.rows])
