"""Which empty rows are records whose values are missing, and which only space a table out."""

import re
from bisect import bisect
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from ocdsl.language.reading.data.alignment import KEY_NAME
from ocdsl.language.reading.data.cells import CellGrid, Row, filled, is_word
from ocdsl.language.reading.data.error import CellError
from ocdsl.language.reading.data.numbers import read_numbers
from ocdsl.language.reading.data.stamps import stamp
from ocdsl.language.reading.data.times import read_times

_LONG_RUN = 10
"""Fewer numbers than this may rise in even steps by chance."""


def empty_record(grid: CellGrid, names: Row, rows: Sequence[Row], numbers: Sequence[int], top: int) -> int | None:
    """The number of the first empty row that may be a record. `top` is the last row of headings or units, or 0."""
    empty = {number: width for number, width in grid.empty.items() if number > top}
    if not empty:
        return None
    is_text = grid.separator is not None
    # A line of text is a record only if it has as many cells as the others.
    records = [number for number, width in empty.items() if not is_text or width == len(rows[0])]
    if all(len(filled(row)) == 1 for row in rows):
        if is_text:
            records += _blank_lines(empty, numbers, top)
    else:
        records = _unexplained(records, names, rows, numbers)
    if is_text and len(rows[0]) > 1 and _is_from_a_spreadsheet(names, rows):
        records = [number for number in records if number < numbers[-1]]
    # A sheet's empty rows are nothing but margin above a table without headings, and below any table.
    first = top or numbers[0]
    return min((number for number in records if empty[number] or first < number < numbers[-1]), default=None)


def _blank_lines(empty: dict[int, int], numbers: Sequence[int], top: int) -> list[int]:
    """In a table of one column, a blank line is just what a missing value looks like."""
    steps = [after - before for before, after in pairwise(numbers)]
    if len(steps) > 2 and set(steps) == {2} and not (top and numbers[0] == top + 1):
        return []  # The whole file is double-spaced.
    return [number + 1 for number in numbers[:-1] if number + 1 in empty]


def _is_from_a_spreadsheet(names: Row, rows: Sequence[Row]) -> bool:
    """Spreadsheets pad a file with empty rows and columns. A column with NaN in it has floats, written as `7.0`."""
    return names[-1:] == [""] or any(re.fullmatch(r"-?\d+", cell.strip()) for row in rows for cell in row)


def _unexplained(records: list[int], names: Row, rows: Sequence[Row], numbers: Sequence[int]) -> list[int]:
    """The empty rows that remain in doubt, given the labels, times or counts that begin the other rows."""
    if not records:
        return records
    column = filled(rows[0])[0]
    keys = [row[column].strip() if column < len(row) else "" for row in rows]
    if all(map(is_word, keys)):
        has_floats = any(cell.endswith(".0") for row in rows for cell in row)
        return records if has_floats else []
    steps = _steps(names[column] if column < len(names) else "", keys)
    if steps is None:
        return records
    places = {number: bisect(numbers, number) - 1 for number in records}
    inside = {number: place for number, place in places.items() if 0 <= place < len(steps)}
    usual = np.delete(steps, list(inside.values()))
    # A lost record doubles a step, whereas months differ by a ninth at most.
    longest = 1.2 * (usual.max() if usual.size else 1)
    return [number for number, place in inside.items() if steps[place] > longest]


def _steps(name: str, cells: Sequence[str]) -> np.ndarray | None:
    """The steps of a column that dates or counts the rows, or None if it may be plain data."""
    with suppress(CellError):
        if stamp(cells[0]):
            return np.diff(read_times(cells))
        steps = np.diff(read_numbers(cells, lambda: {"."}))
        is_long_run = len(cells) >= _LONG_RUN and np.allclose(steps, steps[0], atol=0)
        if (steps > 0).all() and (not name or KEY_NAME.match(name) or is_long_run):
            return steps
    return None
