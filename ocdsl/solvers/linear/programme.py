"""A linear programme in the model's own units, perhaps with whole numbers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdsl.analysis.grid import Array

Indices = NDArray[np.int_]
Mask = NDArray[np.bool_]

OPTIMAL, INFEASIBLE, UNBOUNDED, STOPPED, UNKNOWN = "optimal", "infeasible", "unbounded", "stopped", "unknown"
"""How a solve can end. `STOPPED` is at a limit of time or of nodes."""


@dataclass(frozen=True, eq=False)
class Columns:
    lower: Array
    upper: Array
    cost: Array
    is_whole: Mask
    origin: Array
    """Zero, unless the values lie close together and far from it."""
    size: Array
    """A first estimate of how far each lies from its origin."""
    group: Indices
    """The values of one unknown over time share a number here, and so share a scale."""


@dataclass(frozen=True, eq=False)
class Rows:
    limit: Array
    """Each row's sum is at most this. Infinity leaves the row out."""
    is_equality: Mask
    is_edge: Mask
    """Whether the model jumps right behind the limit, so that an answer should keep a margin."""
    is_open: Mask
    """Whether the limit itself is left out. Bounds are proven as if it were not."""
    group: Indices


@dataclass(frozen=True, eq=False)
class Programme:
    """Minimise `offset` plus the cost of the columns. The matrix is a list of entries with their places."""

    columns: Columns
    rows: Rows
    at_row: Indices
    at_column: Indices
    entries: Array
    offset: float = 0.0

    @classmethod
    def dense(cls, matrix: Array, limits: Array, is_open: Mask, lower: Array, upper: Array) -> Programme:
        """Inequalities with no cost."""
        (height, width), at = matrix.shape, np.nonzero(matrix)
        zeros = np.zeros(width)
        columns = Columns(lower, upper, zeros, zeros > 0, zeros, zeros + 1, np.arange(width))
        rows = Rows(limits, np.zeros(height, bool), is_open, is_open, np.arange(height))
        return cls(columns, rows, at[0], at[1], matrix[at])

    @property
    def width(self) -> int:
        return len(self.columns.cost)

    @property
    def height(self) -> int:
        return len(self.rows.limit)

    @property
    def is_fixed(self) -> Mask:
        return self.columns.lower == self.columns.upper

    @property
    def has_numbers(self) -> bool:
        """False if an infinite constant of the model has got into it."""
        numbers = np.concatenate([self.columns.cost, self.entries, [self.offset]])
        return bool(np.isfinite(numbers).all() and (self.rows.limit > -np.inf).all())

    def with_columns(self, **changes: Any) -> Programme:
        return replace(self, columns=replace(self.columns, **changes))

    def with_rows(self, **changes: Any) -> Programme:
        return replace(self, rows=replace(self.rows, **changes))

    def with_cost(self, cost: Any) -> Programme:
        return replace(self.with_columns(cost=cost + np.zeros(self.width)), offset=0.0)

    def without(self, rows: Mask) -> Programme:
        return self.with_rows(limit=np.where(rows, np.inf, self.rows.limit))

    def extended(self, at_row: Indices, at_column: Indices, entries: Array, limits: Array) -> Programme:
        """With further inequalities, whose rows are counted from 0."""
        old, no = self.rows, np.zeros(len(limits), bool)
        is_equality, is_edge, is_open = (np.append(flag, no) for flag in (old.is_equality, old.is_edge, old.is_open))
        return replace(
            self,
            rows=Rows(
                np.append(old.limit, limits), is_equality, is_edge, is_open, np.append(old.group, no + self.height)
            ),
            at_row=np.append(self.at_row, at_row + self.height),
            at_column=np.append(self.at_column, at_column),
            entries=np.append(self.entries, entries),
        )

    def costing_at_most(self, cutoff: float) -> Programme:
        used = np.flatnonzero(self.columns.cost)
        return self.extended(0 * used, used, self.columns.cost[used], np.array([cutoff - self.offset]))

    def fixed_at(self, point: Array) -> Programme:
        """The linear programme that is left if the whole numbers are those of a point."""
        own = self.columns
        lower, upper = (np.where(own.is_whole, np.round(point), bound) for bound in (own.lower, own.upper))
        return self.with_columns(lower=lower, upper=upper).relaxed()

    def relaxed(self) -> Programme:
        return self.with_columns(is_whole=np.zeros(self.width, bool))

    def clipped(self, point: Array) -> Array:
        return np.clip(point, self.columns.lower, self.columns.upper)

    def cost_at(self, point: Array) -> float:
        return float(self.offset + self.columns.cost @ point)

    def by_row(self, values: Any) -> Array:
        """The sum in each row of some values, one for each entry."""
        return np.bincount(self.at_row, values, self.height).astype(float)

    def by_column(self, values: Any) -> Array:
        return np.bincount(self.at_column, values, self.width).astype(float)

    def largest_by_row(self, values: Array) -> Array:
        return largest(self.at_row, values, self.height)

    def excess(self, point: Array) -> Array:
        """Each row's sum less its limit."""
        return self.by_row(self.entries * point[self.at_column]) - self.rows.limit


def largest(places: Indices, values: Array, count: int) -> Array:
    """For each of so many places the largest of its values, or 0."""
    found = np.zeros(count)
    np.maximum.at(found, places, values)
    return found


def shared(groups: Indices, values: Array) -> Array:
    """For each member, the largest value in its group."""
    return largest(groups, values, len(groups))[groups]
