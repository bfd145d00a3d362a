"""Check a solver's multipliers and rays against the programme as the model gave it.

Any multipliers give a true bound, so these proofs rest on no solver's word. A convex problem lies above its tangents,
so they serve for that too.
"""

from __future__ import annotations

import math

import numpy as np

from ocdsl.analysis.grid import Array
from ocdsl.analysis.rounding import CLOSE
from ocdsl.solvers.linear.programme import Mask, Programme

_CANCELLED = 1e-9
"""A slope below this share of its own terms is what a solver's arithmetic leaves of a zero."""
_REACH = 100.0
"""Such a slope is followed for this many times the column's size and value, and any other up to the bounds."""
_CLEANINGS = (0.0, 1e-13, 1e-9, 1e-6)
"""Shares of the largest multiplier, below which the others are dropped as noise. Each is tried in turn."""
_MISSED = 1e-9
"""Constraints that cannot be met to this share of their terms cannot be met."""


def _usable(programme: Programme, multipliers: Array) -> Array:
    rows = programme.rows
    return np.where(np.isfinite(rows.limit), np.where(rows.is_equality, multipliers, np.maximum(multipliers, 0.0)), 0.0)


def slopes(programme: Programme, multipliers: Array) -> tuple[Array, Array]:
    """The Lagrangian's, and the sum of the sizes of the terms in each."""
    pulls, cost = programme.entries * _usable(programme, multipliers)[programme.at_row], programme.columns.cost
    return cost + programme.by_column(pulls), np.abs(cost) + programme.by_column(np.abs(pulls))


def moves(programme: Programme, point: Array, sizes: Array, slope: Array, is_flat: Mask | bool) -> Array:
    """How far each column can go downhill from a point."""
    own = programme.columns
    whole_way = np.where(slope > 0, own.lower - point, np.where(slope < 0, own.upper - point, 0.0))
    reach = _REACH * (sizes + np.abs(point))
    return np.where(is_flat, np.clip(whole_way, -reach, reach), whole_way)


def _lagrangian(
    programme: Programme, point: Array, sizes: Array, multipliers: Array, is_flat: Mask | bool
) -> tuple[float, float]:
    """Its least value within the bounds, and the size of the terms in that."""
    multipliers = _usable(programme, multipliers)
    (slope, terms), is_used = slopes(programme, multipliers), multipliers != 0
    falls = slope * moves(programme, point, sizes, slope, is_flat | (np.abs(slope) <= _CANCELLED * terms))
    value = programme.cost_at(point) + multipliers[is_used] @ programme.excess(point)[is_used] + falls.sum()
    size = terms @ np.abs(point) + np.abs(multipliers[is_used] * programme.rows.limit[is_used]).sum()
    return (float(value), float(size + np.abs(falls).sum())) if np.isfinite(value) else (-math.inf, 0.0)


def dual_bound(programme: Programme, point: Array, sizes: Array, multipliers: Array, is_flat: Mask) -> float:
    """Nothing that meets the rows costs less. `is_flat` marks further columns whose slopes are only noise."""
    value, size = _lagrangian(programme, point, sizes, multipliers, is_flat)
    return value - np.finfo(float).eps * size


def proves_infeasible(
    programme: Programme, point: Array, sizes: Array, multipliers: Array, is_flat: Mask | bool = False
) -> bool:
    """Whether that sum of the rows is missed everywhere within the bounds, or only met on an open edge (Farkas)."""
    programme = programme.with_cost(0.0)
    pulls = np.abs(multipliers) * programme.largest_by_row(np.abs(programme.entries) * sizes[programme.at_column])
    for share in _CLEANINGS:
        kept = _usable(programme, np.where(pulls >= share * pulls.max(initial=0.0), multipliers, 0.0))
        value, size = _lagrangian(programme, point, sizes, kept, is_flat)
        # An open row that plays no real part must not turn a tie into a proof.
        is_strict = (programme.rows.is_open & (kept > 0) & (pulls >= _CLEANINGS[-1] * pulls.max(initial=0.0))).any()
        if value > _MISSED * size or (is_strict and value >= -CLOSE * size):
            return True
    return False


def is_ray(programme: Programme, direction: Array, sizes: Array) -> bool:
    """Whether the cost falls for ever in a direction that no row and no bound limits."""
    own, rows, scaled = programme.columns, programme.rows, np.abs(direction / sizes)
    direction = np.where(scaled > CLOSE * scaled.max(initial=0.0), direction, 0.0)
    terms = programme.entries * direction[programme.at_column]
    rises = programme.by_row(terms)
    is_blocked = np.where(rows.is_equality, np.abs(rises), rises) > _CANCELLED * programme.by_row(np.abs(terms))
    return bool(
        own.cost @ direction < -_CANCELLED * (np.abs(own.cost) @ np.abs(direction))
        and np.isinf(np.where(direction > 0, own.upper, own.lower)[direction != 0]).all()
        and not (is_blocked & np.isfinite(rows.limit)).any()
    )
