"""Where the headings are, among the titles, comments and units at the top of a file or a sheet."""

import re
from collections import Counter
from functools import cached_property
from itertools import pairwise

from ocdsl.language.reading.data.body import Body
from ocdsl.language.reading.data.cells import (
    SPREADSHEET_ERROR,
    CellGrid,
    Quoted,
    Row,
    filled,
    is_missing,
    is_units,
    is_value,
    is_word,
    is_wordy,
    key,
)
from ocdsl.language.reading.data.totals import names_a_total

_TOP_ROWS = 200
"""Headings are looked for in this many rows, not counting comments and empty ones."""


class DataSheet:
    def __init__(self, grid: CellGrid) -> None:
        self._grid = grid
        comments, self._doubts = _comments(grid)
        self._kept = _without(comments, grid.rows)
        self._top = [grid.rows[index] for index in self._kept[:_TOP_ROWS]]
        self._wordy = [is_wordy(row) for row in self._top]
        self._bodies: dict[int | None, Body] = {}

    @cached_property
    def main(self) -> Body:
        """The longest table, which is the only one in most files."""
        return self._body(self._main_row)

    def find(self, heading: str) -> Body | None:
        """The first table with this heading. A second one then shows up in it as a word, and is not passed over."""
        wanted = key(heading)
        matches = [
            (index, column)
            for index, row in enumerate(self._top)
            for column in [next((at for at, cell in enumerate(row) if cell and key(cell) == wanted), None)]
            if column is not None and (index == self._main_row or self._may_be_headings(index))
        ]
        for (index, column), (later, _) in pairwise(matches):
            is_title = len(filled(self._top[index])) == 1 < len(filled(self._top[later]))
            beneath = (row[column] for row in self._top[index + 1 : later] if column < len(row))
            if not is_title and not all(map(is_word, beneath)):
                return self._body(index)
        return self._body(matches[-1][0]) if matches else None

    def whole(self) -> Body:
        """The table that leaves out no row of values, for when no heading says where it begins."""
        first = next((index for index, row in enumerate(self._top) if not any(map(is_word, row))), len(self._top))
        if self._main_row is None or self._main_row <= first:
            return self.main
        return self._body(first - 1 if first else None)

    @cached_property
    def _main_row(self) -> int | None:
        top = self._top
        wordy = [index for index, is_so in enumerate(self._wordy) if is_so]
        if len(wordy) == len(top):
            return max(wordy, key=lambda index: len(filled(top[index])), default=None)
        runs = {start: end - start for start, end in pairwise([*wordy, len(self._kept)]) if end - start > 1}
        index = max(runs, key=runs.__getitem__, default=-1)
        while index > 0 and self._wordy[index - 1] and (self._has_units(index - 1) or self._is_gap(index)):
            index -= 1
        # Headings such as 2025 and 2026 make no row of words. They are the first row that is as wide as the data.
        width = Counter(len(filled(row)) for row in top[index + 1 :]).most_common(1)[0][0]
        if index < 0 or len(filled(top[index])) < width:
            for below in range(index + 1, len(top)):
                row = top[below]
                if index < 0 and len(row) > 1 and [cell.strip() for cell in row] == ["", *map(str, range(width - 1))]:
                    return below  # pandas numbers the columns that have no name.
                if len(filled(row)) >= width:
                    is_bare = index < 0 or len(filled(top[index])) < min(2, width - 1)
                    if not self._wordy[below] and (self._may_be_headings(below) or (is_bare and is_word(row[0]))):
                        return below
                    break
        return index if index >= 0 else None

    def _is_gap(self, index: int) -> bool:
        """Whether a row of words is sooner a row of data, with a label and no number."""
        return any(map(is_missing, self._top[index])) and len(filled(self._top[index - 1])) > 1

    def _may_be_headings(self, index: int) -> bool:
        below = self._top[index + 1 : index + 2]
        pairs = (pair for row in below for pair in zip(self._top[index], row, strict=False))
        return self._wordy[index] or any(is_word(cell) and is_value(beneath) for cell, beneath in pairs)

    def _has_units(self, index: int, distance: int = 1) -> bool:
        """Whether units stand this far under a row. Under a title, `m, s` are headings: they are wider than it."""
        if index + distance >= len(self._top):
            return False
        headings, units = self._top[index], self._top[index + distance]
        if not (is_units(units) and set(filled(units)) <= {0, *filled(headings)}):
            return False
        # Above the labels `B` and `C`, `A` is no ampere but the label of a row whose values are missing.
        below = next((row for row in self._top[index + distance :] if any(map(is_value, row))), [])
        labels = {at for at, cell in enumerate(below) if is_word(cell)}
        words = [at for at, cell in enumerate(units) if is_word(cell)]
        return not words or any(at not in labels or units[at].lstrip()[0] in "[(" for at in words)

    def _body(self, index: int | None) -> Body:
        if index not in self._bodies:
            first = 0 if index is None else index + 1
            while index is not None and self._has_units(index, first - index):
                first += 1
            headings = None if index is None else self._top[index]
            top = self._grid.numbers[self._kept[first - 1]] if first else 0
            self._bodies[index] = Body(self._grid, headings, self._kept[first:], top, self._doubts)
        return self._bodies[index]


def _comments(grid: CellGrid) -> tuple[set[int], set[int]]:
    """The rows that begin with `#` and are comments, and those that may as well be data."""
    rows = grid.rows
    marked = {index for index, row in enumerate(rows) if "#" in row[0] and row[0].lstrip().startswith("#")}
    comments: set[int] = set()
    doubts: set[int] = set()
    if not marked:
        return comments, doubts
    # Where the first column holds labels, `#12` is one of them. Among values, it is a row that was switched off.
    has_labels = not any(is_value(row[0]) for row in rows[-_TOP_ROWS:])
    plain = [index for index in range(len(rows)) if index not in marked]
    width = len(rows[plain[-1]]) if plain else 0
    start = next((index for index in plain if len(filled(rows[index])) > 1 or not rows[index][0]), len(rows))
    for index in marked:
        row = rows[index]
        first, has_values = row[0].strip(), any(map(is_value, row[1:]))
        if SPREADSHEET_ERROR.fullmatch(first) or (has_labels and has_values and first[1:2].strip()):
            continue
        rest = first.lstrip("# ")
        is_full = index > start and (len(row) == width or (grid.separator is None and has_values))
        is_switched_off = not has_labels and is_value(rest)
        if not is_full or names_a_total(rest) or not (has_values or has_labels):
            comments.add(index)
        # A spreadsheet quotes a comment that has the separator in it, and pads it with empty cells.
        elif isinstance(row[0], Quoted) and (has_values or str(grid.separator) not in first):
            if is_switched_off:
                doubts.add(index)
        elif re.match(r"\d", rest) and not is_switched_off and grid.separator != " ":
            doubts.add(index)
        else:
            comments.add(index)
    return comments, doubts


def _without(comments: set[int], rows: list[Row]) -> list[int]:
    """The rows that count. A comment just above the data counts if nothing else heads them, as NumPy writes it."""
    kept = [index for index in range(len(rows)) if index not in comments]
    at = next((at for at, index in enumerate(kept[:_TOP_ROWS]) if not is_wordy(rows[index])), None)
    if at is not None:
        first = kept[at]
        above = first - 1
        while above >= 0 and above in comments and is_units([rows[above][0].lstrip("# "), *rows[above][1:]]):
            above -= 1
        above = above if above in comments else first - 1
        width = len(filled(rows[first]))
        is_headed = at > 0 and len(filled(rows[kept[at - 1]])) >= min(2, width)
        fits = above in comments and len(filled(rows[above])) == width and is_wordy(rows[above])
        if fits and not is_headed and not is_value(rows[above][0].lstrip("# ")):
            kept.insert(at, above)
    return kept
