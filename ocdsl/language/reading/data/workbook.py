"""An .xlsx file -> rows of cells, for each sheet.

The cells are taken straight from the XML. openpyxl's loader turns numbers with units into dates, knows no Strict
workbooks, and raises or warns about styles and other parts that hold no data.
"""

import io
import posixpath
import zipfile
from collections.abc import Iterator
from urllib.parse import unquote
from xml.etree.ElementTree import Element, fromstring, iterparse

from openpyxl.utils import column_index_from_string, range_boundaries
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH
from openpyxl.utils.escape import unescape

from ocdsl.language import limits
from ocdsl.language.reading.data.cells import NO_STORED_VALUE, SPREADSHEET_ERROR, CellGrid, Row, check_size
from ocdsl.language.reading.data.error import DataError, quoted
from ocdsl.language.reading.data.formats import BUILT_IN, Calendar, CellKind, iso_time, kind_of
from ocdsl.language.reading.data.text import SAVE_AS

_TRUE = ("1", "true")


def read_workbook(data: bytes, shown: str) -> list[CellGrid]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_archive(archive, shown)
            return _Workbook(archive, shown).grids()
    except (DataError, MemoryError):
        raise
    except Exception:  # A damaged file raises whatever the zip, XML or cell reader happens to meet.
        raise DataError(f"{shown} is damaged, or is not an .xlsx workbook", SAVE_AS) from None


def _check_archive(archive: zipfile.ZipFile, shown: str) -> None:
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


class _Workbook:
    """Namespaces are ignored throughout, because they are what sets a Strict workbook apart."""

    def __init__(self, archive: zipfile.ZipFile, shown: str) -> None:
        self._archive = archive
        self._shown = shown
        self._members = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
        main = dict(self._links("").values()).get("officeDocument", "xl/workbook.xml")
        book, links = self._tree(main), self._links(main)
        self._sheets = []
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            role, part = links.get(next((link for name, link in sheet.items() if name.endswith("}id")), ""), ("", ""))
            if role == "worksheet":
                self._sheets.append((sheet.get("name", ""), part))
        if not self._sheets:
            raise DataError(f"{shown} has no sheet of cells", SAVE_AS)
        is_1904 = any(found.get("date1904") in _TRUE for found in book.iterfind("{*}workbookPr"))
        self._epoch = MAC_EPOCH if is_1904 else WINDOWS_EPOCH
        self._not_computed = any(found.get("fullCalcOnLoad") in _TRUE for found in book.iterfind("{*}calcPr"))
        parts = dict(links.values())
        strings = parts.get("sharedStrings", "xl/sharedstrings.xml")
        self._strings = [_string(item) for item in self._stream(strings, "si")] if strings in self._members else []
        styles = self._tree(parts.get("styles", "xl/styles.xml"))
        kinds = BUILT_IN | {
            form.get("numFmtId", ""): kind_of(form.get("formatCode", ""))
            for form in styles.iterfind("{*}numFmts/{*}numFmt")
        }
        self._kinds = {
            str(index): kinds.get(style.get("numFmtId", "0"), CellKind.NUMBER)
            for index, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        }
        self._cells = 0

    def grids(self) -> list[CellGrid]:
        return [
            self._grid(part, f"{self._shown}, sheet {quoted(title)}" if len(self._sheets) > 1 else self._shown)
            for title, part in self._sheets
        ]

    def _tree(self, part: str) -> Element:
        content = self._archive.read(self._members[part]) if part in self._members else b""
        return fromstring(content or b"<absent/>")

    def _stream(self, part: str, *tags: str) -> Iterator[Element]:
        with self._archive.open(self._members[part]) as file:
            for _, element in iterparse(file):
                if element.tag.rpartition("}")[2] in tags:
                    yield element
                    element.clear()

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        """The role and the path of each part that this one refers to, by the link's id."""
        folder, name = posixpath.split(part)
        return {
            link.get("Id", ""): (
                posixpath.basename(link.get("Type", "")),
                posixpath.normpath(posixpath.join("/", folder, unquote(link.get("Target", "")))).lstrip("/").lower(),
            )
            for link in self._tree(posixpath.join(folder, "_rels", f"{name}.rels"))
        }

    def _grid(self, part: str, place: str) -> CellGrid:
        rows: list[Row] = []
        numbers: list[int] = []
        empty: dict[int, int] = {}
        calendar, number = Calendar(self._epoch), 0
        for element in self._stream(part, "row", "mergeCell"):
            if not element.tag.endswith("row"):
                # The row under a tall heading is empty only because its cells are merged with the heading's.
                _, top, _, bottom = range_boundaries(element.get("ref", "A1"))
                if top and bottom > top and empty.get(top + 1) == 0:
                    del empty[top + 1]
                continue
            above, number = number, int(float(element.get("r", number + 1)))
            if number <= above:
                raise DataError(
                    f"{place}, row {number}: the workbook is damaged, as its rows are out of order", SAVE_AS
                )
            row, written = self._row(element, calendar)
            if any(row):
                if rows and numbers[-1] + 1 < number:
                    empty.setdefault(numbers[-1] + 1, 0)
                rows.append(row)
                numbers.append(number)
            elif written:
                empty[number] = len(row)
            self._cells += len(row)
            check_size(self._shown, len(rows), self._cells)
        return CellGrid(place, rows, numbers, empty)

    def _row(self, element: Element, calendar: Calendar) -> tuple[Row, bool]:
        """The cells, and whether one is stored as text. pandas stores NaN as text that is empty."""
        space = element.tag.removesuffix("row")
        row: Row = []
        column, written = 0, False
        for cell in element.findall(space + "c"):
            letters = cell.get("r", "").rstrip("0123456789")
            column = column_index_from_string(letters) if letters else column + 1
            row += [""] * (column - len(row))
            row[column - 1] = self._text(cell, space, calendar, column)
            written |= cell.get("t") in ("s", "inlineStr")
        return row, written

    def _text(self, cell: Element, space: str, calendar: Calendar, column: int) -> str:
        holds, text = cell.get("t", "n"), cell.findtext(space + "v", "").strip()
        # Programs that write formulas without computing them store nothing, or 0.
        is_placeholder = self._not_computed and text in ("0", "0.0") and holds == "n" if text else holds != "str"
        if is_placeholder and cell.find(space + "f") is not None:
            return NO_STORED_VALUE
        if holds == "inlineStr":
            return "".join(map(_string, cell.findall(space + "is"))) or text
        if holds == "e":
            return text if SPREADSHEET_ERROR.fullmatch(text) else "#ERROR!"
        if not text or holds == "str":
            return text
        if holds == "s":
            return self._strings[int(text)]
        if holds == "b":
            return "TRUE" if text in _TRUE else "FALSE"
        kind = self._kinds.get(cell.get("s", "0"), CellKind.NUMBER)
        return iso_time(text, kind) if holds == "d" else calendar.number(text, kind, column)


def _string(item: Element) -> str:
    """Plain or styled text, without the guide to pronunciation that Japanese text carries."""
    pieces = (*item.iterfind("{*}t"), *item.iterfind("{*}r/{*}t"))
    return unescape("".join(piece.text or "" for piece in pieces)).strip()
