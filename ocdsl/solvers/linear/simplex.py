"""Solve a linear programme in better and better scales, until the answer passes its certificate."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from ocdsl.analysis.grid import Array
from ocdsl.solvers.linear import certificates
from ocdsl.solvers.linear.highs import Highs, Reply
from ocdsl.solvers.linear.programme import INFEASIBLE, OPTIMAL, UNBOUNDED, UNKNOWN, Mask, Programme, shared
from ocdsl.solvers.linear.scaling import MISFIT, Scaling, first_sizes, fitted, scaling_for

_ROUNDS = 6
_CLOSED = 1e-9
"""An answer this near its bound, relatively, needs no further round."""
_UNSEEN = 1e-9
"""A slope below this share of the smallest price is noise."""
_MAGNIFICATION = 1e4
"""How much larger a price is shown that HiGHS took for zero."""
_MARGIN_MISFIT = 10.0
"""A margin is a share of the scales, so where there are margins the scales must fit more closely."""
_MARGIN_NOISE = 100.0
"""A value within so many margins of zero may be no more than a margin."""
_LEAST_MARGIN = 4e-9
"""The judge rounds onto an edge from 1e-9."""


def solve(programme: Programme, margin: float = 0.0) -> Reply:
    """Each status but `UNKNOWN` is proven, and so is the bound. The point keeps the margin if it has the room."""
    rows = programme.rows
    if not programme.has_numbers:
        return Reply(UNKNOWN)
    choices: list[Any] = [margin * rows.is_edge, margin * rows.is_open, min(margin, _LEAST_MARGIN) * rows.is_open]
    for at, margins in enumerate(choices):
        if at == 0 or not np.array_equal(margins, choices[at - 1]):
            for sizes in first_sizes(programme):
                if (reply := _refined(programme, sizes, margins)).status != UNKNOWN:
                    return reply
    return reply


def has_point(programme: Programme, margin: float) -> bool:
    """False only if it is proven to have none."""
    # A thread keeps the first count of threads that HiGHS is given in it, so the caller's own is left alone.
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(np.errstate(all="ignore")(solve), programme, margin).result().status != INFEASIBLE


def _refined(programme: Programme, sizes: Array, margins: Array) -> Reply:
    scaling, best = scaling_for(programme, sizes), Reply(UNKNOWN)
    fit = (_MARGIN_MISFIT, _MARGIN_NOISE * margins.max()) if margins.any() else (MISFIT,)
    for _ in range(_ROUNDS):
        highs = Highs(programme, scaling, margins)
        reply = highs.simplex()
        if reply.point is None or reply.multipliers is None:
            found = _without_optimum(programme, reply, scaling, margins)
            # An earlier round's point may owe its margins to the tolerance.
            return best if found.status == UNKNOWN and not (reply.status == INFEASIBLE and margins.any()) else found
        point, multipliers, sizes = reply.point, reply.multipliers, scaling.sizes
        prices = shared(programme.columns.group, np.abs(programme.columns.cost) * sizes * ~programme.is_fixed)
        least_price = prices[prices > 0].min() if prices.any() else 1.0
        slope = certificates.slopes(programme, multipliers)[0]
        is_flat = np.abs(slope) * sizes <= _UNSEEN * least_price
        bound = certificates.dual_bound(programme, point, sizes, multipliers, is_flat)
        best, cost = replace(reply, bound=max(bound, best.bound)), programme.cost_at(point)
        usual = max(abs(cost), least_price)
        if not np.array_equal(better := fitted(programme, sizes, point, *fit), sizes):
            scaling = scaling_for(programme, better)
            continue
        spent = np.abs(multipliers) @ np.nan_to_num(programme.rows.limit - highs.limits)
        if cost - spent - bound <= _CLOSED * usual:
            break
        falls = -slope * certificates.moves(programme, point, sizes, slope, is_flat)
        if not (sharper := _sharpened(programme, scaling, usual, falls > _CLOSED * usual, slope)):
            break
        scaling = sharper
    return best


def _sharpened(programme: Programme, old: Scaling, cost: float, is_blamed: Mask, slope: Array) -> Scaling | None:
    """Scales in which HiGHS sees the prices that it missed, or None if no other would help."""
    own = scaling_for(programme, old.sizes, cost)
    if own.factor > 10 * old.factor:
        return replace(own, dearest=old.dearest)
    is_unseen = is_blamed & (np.abs(slope) * old.sizes * old.factor < 1 / _MAGNIFICATION)
    if is_unseen.any():
        return replace(old, factor=old.factor * _MAGNIFICATION, dearest=old.dearest * _MAGNIFICATION)
    is_eased = np.abs(programme.columns.cost) * old.sizes * old.factor > old.dearest
    return replace(old, dearest=old.dearest * _MAGNIFICATION) if (is_blamed & is_eased).any() else None


def _without_optimum(programme: Programme, reply: Reply, scaling: Scaling, margins: Array) -> Reply:
    nearest = programme.clipped(programme.columns.origin)
    if reply.status == INFEASIBLE and reply.multipliers is not None:
        is_proven = certificates.proves_infeasible(programme, nearest, scaling.sizes, reply.multipliers)
        return replace(reply, bound=math.inf) if is_proven else Reply(UNKNOWN)
    if reply.status != UNBOUNDED or not programme.columns.cost.any():
        return Reply(UNKNOWN)
    anywhere = _refined(programme.with_cost(0.0), scaling.sizes, margins)
    if anywhere.status != OPTIMAL:
        return anywhere
    ray = _lone_ray(programme) if reply.ray is None else reply.ray
    return Reply(UNBOUNDED, anywhere.point) if certificates.is_ray(programme, ray, scaling.sizes) else Reply(UNKNOWN)


def _lone_ray(programme: Programme) -> Array:
    """HiGHS gives no ray along a column that stands in no row."""
    own = programme.columns
    is_lone = programme.by_column(np.isfinite(programme.rows.limit)[programme.at_row] * 1.0) == 0
    return -np.sign(own.cost) * (is_lone & np.isinf(np.where(own.cost > 0, own.lower, own.upper)))
