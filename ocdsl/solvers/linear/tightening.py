"""Tighten a mixed-integer programme's bounds, and with them its big-Ms, without losing any answer that matters.

HiGHS takes a number within its tolerance of 0 for 0, so a big-M leaks M times that tolerance. A bound that is never
reached must therefore not become one.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ocdsl.analysis.grid import Array
from ocdsl.analysis.rounding import CLOSE
from ocdsl.solvers.linear import simplex
from ocdsl.solvers.linear.programme import Indices, Mask, Programme, largest

LOOSE = 1e3
"""A bound or a big-M that is this many times a column's size is worth tightening."""
_ROOMY = 10.0
_PASSES = 60
_GAIN = 2.0
"""A bound is replaced only if that shrinks it by this factor, so that the passes end."""
_ROOM = 1e-3
"""A derived bound is eased by this share, so that rounding cuts nothing off and HiGHS meets no needless tie."""
_SPARE = 0.01
"""Of a row's size: what an open row that is switched off keeps for its margin."""
_MOST_PROBES = 100
"""Linear programmes that are solved for single bounds."""


def with_whole_edges(programme: Programme) -> Programme:
    """An open row whose sum moves in whole steps is closed, one step further in."""
    own, rows, at = programme.columns, programme.rows, programme.at_row
    if not rows.is_open.any():
        return programme
    is_free, entries = ~programme.is_fixed[programme.at_column], programme.entries
    step = 1 / np.maximum(programme.largest_by_row(is_free / np.abs(entries)), 1e-300)
    counts = entries / step[at]
    is_odd = ~own.is_whole[programme.at_column] | (np.abs(counts - np.round(counts)) > CLOSE * np.abs(counts))
    is_stepped = rows.is_open & (programme.by_row(is_free & is_odd) == 0) & (programme.by_row(is_free * 1.0) > 0)
    room = -programme.excess(np.where(programme.is_fixed, own.lower, 0.0))
    steps = np.ceil(room / step - CLOSE * np.maximum(np.abs(room / step), 1.0)) - 1
    is_stepped &= np.abs(steps) < 1 / CLOSE / 10
    limit = np.where(is_stepped, rows.limit - room + steps * step, rows.limit)
    return programme.with_rows(limit=limit, is_open=rows.is_open & ~is_stepped, is_edge=rows.is_edge & ~is_stepped)


def _reach(programme: Programme) -> Array:
    own = programme.columns
    return np.maximum(np.abs(own.lower - own.origin), np.abs(own.upper - own.origin))


def widths(programme: Programme, sizes: Array, room: float = _ROOMY) -> Array:
    """For each row, by what factor a whole number's entry exceeds those of the columns that it switches.

    Only columns count that can go `room` times beyond their size. Beside the others, a large entry is no big-M.
    """
    own, at, entries = programme.columns, programme.at_column, np.abs(programme.entries)
    is_used = ~programme.is_fixed[at] & np.isfinite(programme.rows.limit)[programme.at_row]
    whole = programme.largest_by_row(entries * (is_used & own.is_whole[at]))
    is_roomy = is_used & (_reach(programme) > room * sizes)[at]
    real = programme.largest_by_row(entries * sizes[at] * (is_roomy & ~own.is_whole[at]))
    least_whole = programme.largest_by_row((is_roomy & own.is_whole[at]) / entries)
    return np.maximum(np.divide(whole, real, out=np.zeros_like(whole), where=real > 0), whole * least_whole)


def tightened(programme: Programme, sizes: Array, cutoff: float) -> Programme:
    """The same for every point that costs no more than the cutoff."""
    cut = programme.costing_at_most(cutoff) if np.isfinite(cutoff) else programme
    cut = _propagated(cut)
    narrowed = with_least_big_ms(_with_bounds_of(programme, cut), sizes)
    is_wide = widths(narrowed, sizes) > LOOSE
    if not is_wide.any():
        return narrowed
    cut = _propagated(_probed(cut.with_columns(size=sizes), np.pad(is_wide, (0, cut.height - len(is_wide)))))
    return with_least_big_ms(_with_bounds_of(programme, cut), sizes)


def _with_bounds_of(programme: Programme, other: Programme) -> Programme:
    return programme.with_columns(lower=other.columns.lower, upper=other.columns.upper)


def _narrowed(programme: Programme, lower: Array, upper: Array) -> Programme | None:
    """With those of the new bounds that gain much, or None if none does."""
    own = programme.columns
    lower, upper = lower - _ROOM * np.abs(lower - own.origin), upper + _ROOM * np.abs(upper - own.origin)
    lower, upper = np.where(own.is_whole, np.ceil(lower), lower), np.where(own.is_whole, np.floor(upper), upper)
    # Bounds that cross would show that nothing is left, which is for a certificate to say.
    is_sound = np.maximum(lower, own.lower) <= np.minimum(upper, own.upper)
    is_higher = is_sound & (lower > own.lower) & (_GAIN * np.abs(lower - own.origin) < np.abs(own.lower - own.origin))
    is_lower = is_sound & (upper < own.upper) & (_GAIN * np.abs(upper - own.origin) < np.abs(own.upper - own.origin))
    if not (is_higher | is_lower).any():
        return None
    return programme.with_columns(
        lower=np.where(is_higher, lower, own.lower), upper=np.where(is_lower, upper, own.upper)
    )


def _propagated(programme: Programme) -> Programme:
    """Each row bounds each of its columns by what the others leave."""
    is_twice = programme.rows.is_equality[programme.at_row]
    rows = np.append(programme.at_row, programme.at_row[is_twice] + programme.height)
    columns = np.append(programme.at_column, programme.at_column[is_twice])
    entries, limit = np.append(programme.entries, -programme.entries[is_twice]), programme.rows.limit
    limits = np.append(limit, np.where(np.isfinite(limit), -limit, np.inf))
    for _ in range(_PASSES):
        own = programme.columns
        least = entries * np.where(entries > 0, own.lower[columns], own.upper[columns])
        others, size = _sums_without_each(rows, least, len(limits))
        ends = (limits[rows] - others + CLOSE * (size + np.abs(limits[rows]))) / entries
        lower, upper = np.full(programme.width, -np.inf), np.full(programme.width, np.inf)
        np.fmax.at(lower, columns[entries < 0], ends[entries < 0])
        np.fmin.at(upper, columns[entries > 0], ends[entries > 0])
        if (narrowed := _narrowed(programme, lower, upper)) is None:
            break
        programme = narrowed
    return programme


def _sums_without_each(at: Indices, terms: Array, height: int) -> tuple[Array, Array]:
    """For each term, the sum of the others in its row, and of their sizes. A row's largest is never subtracted."""
    is_top = np.abs(terms) == largest(at, np.abs(terms), height)[at]
    is_top &= np.bincount(at, is_top, height)[at] == 1

    def others(values: Array) -> Array:
        rest = np.bincount(at, np.where(is_top, 0.0, values), height)[at]
        return np.where(is_top, rest, np.bincount(at, values, height)[at] - values)

    return others(terms), others(np.abs(terms))


def _probed(programme: Programme, is_wide: Mask) -> Programme:
    """Bound the columns in the wide rows by linear programmes that leave those rows out."""
    own, relaxed = programme.columns, programme.relaxed().without(is_wide)
    bounds = {1: np.full(programme.width, np.inf), -1: np.full(programme.width, -np.inf)}
    probes = 0
    for side, far, near in (1, own.upper, own.lower), (-1, own.lower, own.upper):
        is_pushed = is_wide[programme.at_row] & (side * programme.entries > 0)
        is_wanted = (programme.by_column(is_pushed * 1.0) > 0) & (np.abs(far - own.origin) > LOOSE * own.size)
        # Columns that start from a near bound are bounded all at once, by the most that their sum can be.
        is_based = is_wanted & (np.abs(near - own.origin) <= LOOSE * own.size)
        sets = [np.flatnonzero(is_based & (own.group == group)) for group in np.unique(own.group[is_based])]
        for members in [*sets, *np.flatnonzero(is_wanted & ~is_based)[:, None]][: _MOST_PROBES - probes]:
            probes += 1
            most = -simplex.solve(relaxed.with_cost(-side * np.isin(np.arange(programme.width), members))).bound
            if np.isfinite(most):
                bases = near[members] if is_based[members[0]] else np.zeros(1)
                bounds[side][members] = side * most - (bases.sum() - bases)
    return _narrowed(programme, bounds[-1], bounds[1]) or programme


def with_least_big_ms(programme: Programme, sizes: Array) -> Programme:
    """A whole number that switches a row off gets no larger an entry than the bounds of the rest call for."""
    own, rows, at_row, at = programme.columns, programme.rows, programme.at_row, programme.at_column
    is_switch = (own.is_whole & (own.lower == 0) & ~programme.is_fixed)[at] & ~rows.is_equality[at_row]
    is_switch &= (widths(programme, sizes, 0.0) > _ROOMY)[at_row]
    entries = programme.entries
    rest = programme.largest_by_row(np.abs(entries) * sizes[at] * ~(own.is_whole | programme.is_fixed)[at])
    spare = (_SPARE * np.where(rest > 0, rest, 1.0) * rows.is_open)[at_row]
    most = entries * np.where(entries > 0, own.upper[at], own.lower[at])
    others, size = _sums_without_each(at_row, most, programme.height)
    # A binary with a positive entry switches its row off at 0, and the limit then falls with the entry.
    needed = others + CLOSE * size + spare
    is_high = is_switch & (own.upper[at] == 1) & (entries == programme.largest_by_row(entries)[at_row])
    is_high &= (entries > 0) & (needed < rows.limit[at_row]) & (rows.limit[at_row] - entries < needed)
    is_high &= programme.by_row(is_high * 1.0)[at_row] == 1
    limit = rows.limit.copy()
    limit[at_row[is_high]] = needed[is_high]
    high = needed - (rows.limit[at_row] - entries)
    # One with a negative entry switches it off from 1 on.
    low = -(np.maximum(others + CLOSE * size - rows.limit[at_row], 0.0) + spare)
    is_low = is_switch & (entries < low) & (programme.by_row(is_high * 1.0) == 0)[at_row]
    entries = np.where(is_high, high, np.where(is_low, low, entries))
    kept = entries != 0
    return replace(programme.with_rows(limit=limit), at_row=at_row[kept], at_column=at[kept], entries=entries[kept])
