"""Whether every cell stands under its own heading. In text, one separator too many moves the rest of a row."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from ocdsl.language.reading.data.cells import CellGrid, Row, filled, is_value, is_word
from ocdsl.language.reading.data.error import DataError, quoted

_DECIMAL_COMMA = re.compile(r"[-+−]?\d[\d.]*,\d+(?:[eE][-+]?\d+)?")
_THOUSANDS_COMMA = re.compile(r"[-+−]?[1-9]\d{0,2},\d{3}(?:\.\d+)?")
KEY_NAME = re.compile(r"(?:t|h|i|k|n|id|no|nr|name|index|time|date|step|period|hour|day|week|month|year)s?\b", re.I)


def aligned(grid: CellGrid, headings: Row, rows: Sequence[Row], numbers: Sequence[int]) -> Row:
    """The headings, with an empty one put before them if the rows begin with R's row names."""
    if grid.separator is None:
        return headings
    lengths = Counter(map(len, rows))
    if headings and headings[-1] and set(lengths) == {len(headings) + 1} and _has_row_names(grid, headings, rows):
        return ["", *headings]
    width = len(headings) or lengths.most_common(1)[0][0]
    named = filled(headings)[-1] + 1 if headings else width
    if set(lengths) == {width} and named == width:
        return headings
    # A row may leave out the remarks at its end. If it leaves out a number, nobody knows which.
    shortest = min(lengths)
    valued = (at + 1 for row in rows for at in range(shortest, min(len(row), named)) if is_value(row[at]))
    needed = named if grid.separator == " " else max(valued, default=0)
    for row, number in zip(rows, numbers, strict=True):
        may_be_cut = grid.separator == "," and len(row) > named and _has_cut_number(row)
        is_long = "".join(row[width:]).strip() or (
            may_be_cut and (row[named].strip() or (len(row) > width and len(lengths) > 1))
        )
        if is_long or len(row) < needed:
            raise _ragged(f"{grid.place}, row {number}", row, headings, named, may_be_cut)
    return headings


def _ragged(place: str, row: Row, headings: Row, width: int, may_be_cut: bool) -> DataError:
    cells = f"{len(row)} cell{'s' * (len(row) != 1)}"
    expected = f"{width} heading{'s' * (width != 1)}" if headings else f"{width} in the other rows"
    if len(row) < width:
        column = quoted(headings[len(row)]) if headings and headings[len(row)] else len(row) + 1
        hint = "Fill the gap. If the row is a note, begin it with `# `."
    else:
        column = width + 1
        hint = "Give every column a heading, and put quotes around a cell that has the separator in it."
    if may_be_cut:
        hint = "If a comma is part of a number, save the file with semicolons between the cells. Otherwise, give every "
        hint += "column a heading."
    return DataError(f"{place}, column {column}: the row has {cells}, against {expected}", hint)


def _has_cut_number(row: Row) -> bool:
    """Whether two cells may be one number that was cut at its comma."""
    has_points = any(re.fullmatch(r"[-+]?(?:\d*\.(?:\d\d?|\d{4,})|0\.\d+)", cell.strip()) for cell in row)
    form = _THOUSANDS_COMMA if has_points else re.compile(f"{_DECIMAL_COMMA.pattern}|{_THOUSANDS_COMMA.pattern}")
    return any(form.fullmatch(f"{left.strip()},{right.strip()}") for left, right in pairwise(row))


def _has_row_names(grid: CellGrid, headings: Row, rows: Sequence[Row]) -> bool:
    """Whether the heading that is lacking is the first. It may as well be the last, or a number may be cut in two."""
    if not any(row[-1].strip() for row in rows):
        return False
    names = [row[0].strip() for row in rows]
    counts = any(names == [str(first + n) for n in range(len(names))] for first in (0, 1))
    if counts and grid.quoted_labels:
        return True
    if len(set(names)) < len(names):
        return False
    if grid.separator == "," and all(_has_cut_number(row[grid.quoted_labels :]) for row in rows):
        return False
    # Under `hour, price`, rows that begin 1, 2, 3 begin with their hour, unless the next column rises as well.
    if KEY_NAME.match(headings[0]) and not (counts and _is_key([row[1].strip() for row in rows])):
        return False
    return counts or grid.quoted_labels or all(map(is_word, names))


def _is_key(cells: Sequence[str]) -> bool:
    """Whether the cells rise in even steps, or are times or names."""
    try:
        steps = [after - before for before, after in pairwise(float(cell.replace(",", ".")) for cell in cells)]
    except ValueError:
        return True
    return len(steps) > 1 and min(steps) > 0 and max(steps) - min(steps) < 1e-3 * max(steps)
