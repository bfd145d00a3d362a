"""The rows under one row of headings, and the vector in each of their columns."""

import re
from collections.abc import Set
from functools import cached_property

import numpy as np

from ocdsl.language.reading.data.alignment import aligned
from ocdsl.language.reading.data.cells import NO_STORED_VALUE, CellGrid, Row, filled, is_value, key
from ocdsl.language.reading.data.error import CellError, DataError, quoted
from ocdsl.language.reading.data.gaps import empty_record
from ocdsl.language.reading.data.numbers import Stored, decimal_marks, read_numbers
from ocdsl.language.reading.data.stamps import stamp
from ocdsl.language.reading.data.times import check_serials, read_times
from ocdsl.language.reading.data.totals import DELETE_ROW, check_last_value, labelled_total

_SAMPLED_ROWS = 500


class Body:
    def __init__(self, grid: CellGrid, headings: Row | None, indices: list[int], top: int, doubts: Set[int]) -> None:
        """`top` is the number of the row above the data, or 0. `doubts` has the rows that may be comments."""
        self.place = grid.place
        self.headings = [" ".join(cell.split()) for cell in headings or ()]
        if self.headings:
            self.headings[0] = self.headings[0].lstrip("# ") or self.headings[0]
        self._grid = grid
        self._rows = [grid.rows[index] for index in indices]
        self._numbers = [grid.numbers[index] for index in indices]
        self._top = top
        self._doubt = next((at for at, index in enumerate(indices) if index in doubts), None)

    @cached_property
    def _names(self) -> list[str]:
        """The heading of each column of cells. Found on first use, so that a missing heading is reported first."""
        if not self._rows:
            raise DataError(f"{self.place} has no rows of data under its headings")
        if self._doubt is not None:
            raise DataError(
                f"{self.place}, row {self._numbers[self._doubt]}: cannot tell whether "
                f"{quoted(self._rows[self._doubt][0])} is a label or begins a comment",
                "If the row is data, leave out the `#`. Otherwise, delete the row.",
            )
        return aligned(self._grid, self.headings, self._rows, self._numbers)

    @cached_property
    def _used(self) -> list[int]:
        return sorted({index for row in self._rows for index in filled(row)})

    @cached_property
    def _total(self) -> tuple[int, str] | None:
        return labelled_total(self._rows)

    @cached_property
    def _empty_record(self) -> int | None:
        return empty_record(self._grid, self._names, self._rows, self._numbers, self._top)

    def has_values(self) -> bool:
        return any(is_value(cell) for row in self._rows[:_SAMPLED_ROWS] for cell in row)

    def named(self, heading: str) -> np.ndarray:
        first, *others = (index for index, name in enumerate(self._names) if key(name) == key(heading))
        if others:
            raise DataError(
                f"{self.place}: columns {first + 1} and {others[0] + 1} both have the heading {quoted(heading)}",
                "Rename one of them. Capitals and spaces do not tell headings apart.",
            )
        return self._vector(first)

    def only(self) -> np.ndarray | None:
        """The one column of data, if there is just one. An index without a heading is not data."""
        names, used = self._names, self._used
        if len(used) == 2 and self._name(used[1]) and not self._name(used[0]):
            used = used[1:]
        if len(used) != 1:
            return None
        if len(self._used) == 1 and names and re.match(r"[-+]?\.?\d|\D+\d+[.,]\d+$", self._name(used[0])):
            raise DataError(
                f"{self.place}, above row {self._numbers[0]}: cannot tell whether "
                f"{quoted(self._name(used[0]))} is a heading or a mistyped number",
                "Correct the number, or give the column the heading that the model asks for.",
            )
        return self._vector(used[0])

    def _name(self, column: int) -> str:
        return self._names[column] if column < len(self._names) else ""

    def _cells(self, column: int) -> list[str]:
        cells = [row[column] if column < len(row) else "" for row in self._rows]
        # A sheet's cells are stripped already, and stripping would make a `Stored` number mere text.
        return cells if self._grid.separator is None else list(map(str.strip, cells))

    def _vector(self, column: int) -> np.ndarray:
        cells = self._cells(column)
        try:
            if self._total:
                index, label = self._total
                raise CellError(index, f"{quoted(label)} marks a row of totals, which is not data", DELETE_ROW)
            if self._empty_record:
                raise self._error(self._empty_record, column, "the cell is empty", "Fill the gap, or delete the row.")
            if NO_STORED_VALUE in cells:
                raise CellError(
                    cells.index(NO_STORED_VALUE),
                    "the formula has no stored value",
                    "Open the workbook in a spreadsheet program, let it recalculate, and save it.",
                )
            if stamp(cells[0]):
                return read_times(cells)
            values = read_numbers(cells, self._decimal_marks)
            check_last_value(self._rows, column, values)
            check_serials(self._name(column), cells, values)
            return values
        except CellError as error:
            raise self._error(self._numbers[error.index], column, error.message, error.hint) from None

    def _error(self, number: int, column: int, message: str, hint: str | None) -> DataError:
        name = quoted(self._name(column)) if self._name(column) else column + 1
        return DataError(f"{self.place}, row {number}, column {name}: {message}", hint)

    def _decimal_marks(self) -> set[str]:
        cells = (cell for row in self._rows[:_SAMPLED_ROWS] for cell in row if not isinstance(cell, Stored))
        marks = decimal_marks(cell.strip() for cell in cells)
        # Semicolons come from where 1.234 is a thousand and more. Elsewhere it is a decimal, though 1,234 is unsure.
        return marks or (set() if self._grid.separator == ";" else {".", ","})
