"""Scales for HiGHS, whose tolerances are all absolute. They come from an answer, and not from loose bounds."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ocdsl.analysis.grid import Array
from ocdsl.solvers.linear.programme import Programme, largest, shared

MISFIT = 1e3
"""A scale that is off by less than this factor is kept, since a change costs another solve."""
_BLIND_MISFIT = 1e4
"""The same before there is an answer."""
_PASSES = 3
"""A column that is zero is sized through at most so many rows."""
_ACTIVE = 1e-4
"""A row whose scaled sum is this near its limit tells how large its columns are."""
_SCALED_COST = 1e4
"""What HiGHS sees of a usual cost. Its tolerance of 1e-7 is then far inside any gap."""


@dataclass(frozen=True, eq=False)
class Scaling:
    """HiGHS sees (column - origin) / size, each row over its largest entry, and the cost times `factor`."""

    sizes: Array
    factor: float
    dearest: float = 1e7
    """A scaled price above this is lowered to it, which can only lower the optimum."""


def scaling_for(programme: Programme, sizes: Array, cost: float | None = None) -> Scaling:
    """For answers that cost about so much, or else as much as the columns can."""
    own = programme.columns
    usual = abs(cost or 0.0) or float(np.sum(np.abs(own.cost) * sizes * ~programme.is_fixed))
    return Scaling(sizes, _SCALED_COST / usual if 0 < usual < np.inf else 1.0)


def row_sizes(programme: Programme, sizes: Array) -> Array:
    """The largest entry of each row, in columns of those sizes. A row of fixed columns is sized by its terms."""
    own, entries, at = programme.columns, np.abs(programme.entries), programme.at_column
    free = programme.largest_by_row(entries * np.where(programme.is_fixed, 0.0, sizes)[at])
    fixed = programme.largest_by_row(entries * np.where(programme.is_fixed, np.abs(own.lower), 0.0)[at])
    fixed = np.maximum(fixed, np.nan_to_num(np.abs(programme.rows.limit), posinf=0.0))
    return np.where(free > 0, free, np.where(fixed > 0, fixed, 1.0))


def first_sizes(programme: Programme) -> Iterator[Array]:
    """Different sizes to try in turn, for as long as there is no answer to take them from."""
    own, tried = programme.columns, list[Array]()
    given, reach = _within_bounds(programme, own.size), _within_bounds(programme, np.inf)
    nearest = programme.clipped(own.origin)
    # The limits of inequalities may be loose, so they are asked only after the given sizes have failed.
    binding = programme.with_rows(is_equality=np.ones(programme.height, bool))
    choices = (
        lambda: fitted(programme, given, nearest, _BLIND_MISFIT, 0.0),
        lambda: given,
        lambda: fitted(binding, given, nearest, 1.0, 0.0),
        lambda: np.where(np.isfinite(reach), reach, given),
        lambda: _within_bounds(programme, 1.0),
    )
    for sizes in (choice() for choice in choices):
        if not any(np.array_equal(sizes, other) for other in tried):
            tried.append(sizes)
            yield sizes


def fitted(programme: Programme, sizes: Array, point: Array, misfit: float = MISFIT, noise: float = 1e-12) -> Array:
    """With those sizes replaced that a point shows to be far off. Below `noise` times its size, a value is zero."""
    own, rows, at, entries = programme.columns, programme.rows, programme.at_column, np.abs(programme.entries)
    offsets, is_free = np.abs(point - own.origin), ~programme.is_fixed
    least = np.abs(programme.clipped(own.origin) - own.origin)
    found = shared(own.group, np.where(offsets > noise * sizes, offsets, least))
    # An unused column gets the size at which it would first matter to one of its rows.
    excess = programme.excess(point)
    is_active = np.isfinite(excess) & (rows.is_equality | (excess > -_ACTIVE * row_sizes(programme, sizes)))
    demands = np.where(is_active, np.abs(programme.excess(np.where(is_free, own.origin, point))), 0.0)
    is_used, ceiling = np.isfinite(rows.limit)[programme.at_row], np.full(programme.width, np.inf)
    for number in range(2 * _PASSES):
        if not (is_unsized := (found == 0) & ~own.is_whole & is_free).any():
            break
        # A big-M says nothing of a size, so whole numbers are asked last, and can only make a size smaller.
        is_late = number >= _PASSES
        terms = entries * np.where(own.is_whole, is_late, found * is_free)[at]
        room = shared(rows.group, np.maximum(programme.largest_by_row(terms), demands))[programme.at_row]
        effects = np.divide(entries, room, out=np.zeros_like(room), where=is_used & (room > 0))
        effects = shared(own.group, largest(at, effects, programme.width))
        found = np.divide(1.0, effects, out=found, where=is_unsized & (effects > 0))
        ceiling = np.where(is_unsized & is_late, sizes, ceiling)
    found = _within_bounds(programme, np.minimum(np.where(found > 0, found, sizes), ceiling))
    return np.where(is_free & ((found > misfit * sizes) | (sizes > misfit * found)), found, sizes)


def _within_bounds(programme: Programme, sizes: Array | float) -> Array:
    own = programme.columns
    reach = shared(own.group, np.maximum(np.abs(own.lower - own.origin), np.abs(own.upper - own.origin)))
    return np.where(own.is_whole | (reach == 0), 1.0, np.minimum(sizes, reach))
