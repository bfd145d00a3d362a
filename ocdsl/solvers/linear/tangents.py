"""From a subproblem to its linear programme, and from a reply back to an outcome."""

from __future__ import annotations

import numpy as np

from ocdsl.analysis.grid import Array
from ocdsl.solvers.ipopt import Prices
from ocdsl.solvers.linear import certificates
from ocdsl.solvers.linear.highs import TOLERANCE, Reply
from ocdsl.solvers.linear.programme import OPTIMAL, Columns, Mask, Programme, Rows
from ocdsl.transcribe.instance import Instance
from ocdsl.transcribe.subproblem import Outcome

_FAR_OUT = 100.0
"""An unknown that starts this many times its size from zero is counted from its start."""


def tangents(instance: Instance, prices: Prices, at: Array | None = None, is_whole: Mask | None = None) -> Programme:
    """At a point. A linear subproblem needs none: it is read at zero, where no digit of its numbers is lost."""
    layout, (lower, upper, _) = instance.layout, instance.true_limits()
    is_whole = np.zeros(layout.width, bool) if is_whole is None else is_whole
    at = np.zeros(layout.width) if at is None else np.where(is_whole, 0.0, at)
    lower[layout.misses], upper[layout.misses] = prices.lower, prices.upper
    lower = np.maximum(lower, layout.least_values)
    lower, upper = np.where(is_whole, np.ceil(lower), lower), np.where(is_whole, np.floor(upper), upper)
    (value, sums), (gradient, entries) = instance.evaluate(at), instance.derivatives(at)
    (rows, columns), entries = instance.nlp.jacobian_at[:, entries != 0], entries[entries != 0]
    offset, cost = prices.cost_weight * (value - gradient @ at), prices.cost_weight * gradient
    cost[layout.misses] += prices.linear
    limits = instance.targets() - sums + np.bincount(rows, entries * at[columns], layout.height)
    limits = np.where(np.isinf(instance.targets()), np.inf, limits)
    origin = np.where(~is_whole & (np.abs(instance.origin) > _FAR_OUT * instance.size), instance.origin, 0.0)
    return Programme(
        Columns(lower, upper, cost, is_whole, origin, instance.size, layout.column_groups),
        Rows(limits, layout.is_equality, layout.is_edge, layout.is_open, layout.row_groups),
        rows,
        columns,
        entries,
        float(offset),
    )


def outcome_of(instance: Instance, programme: Programme, prices: Prices, reply: Reply) -> Outcome:
    layout, has_optimum = instance.layout, reply.point is not None and reply.multipliers is not None
    point = programme.clipped(instance.origin) if reply.point is None else reply.point
    multipliers = np.zeros(programme.height) if reply.multipliers is None else reply.multipliers
    slopes = certificates.slopes(programme if has_optimum else programme.with_cost(0.0), multipliers)[0]
    misses = point[layout.misses]
    miss = float(np.max(np.abs(misses) / instance.size[layout.misses], initial=0.0))
    return Outcome(
        trajectory=instance.unpack(point),
        status=reply.status,
        converged=reply.status == OPTIMAL,
        cost=instance.evaluate(point)[0],
        penalty=float(np.sum(prices.linear * misses)),
        miss=miss,
        infeasibility=float(misses @ misses),
        levels=instance.levels(point),
        cost_scale=instance.cost_size,
        duals=instance.duals(point, multipliers[: layout.height], -slopes),
        work=0.004 + 1e-5 * (layout.width + layout.height),
        is_on_course=reply.point is not None,
        is_reached=reply.point is not None and miss <= TOLERANCE,
        bound=reply.bound,
    )
