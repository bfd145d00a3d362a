"""What a worker does with a convex or a mixed-integer linear subproblem: solve it once, and prove a bound."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ocdsl.analysis.convexity.curvature import Curvature, Shape
from ocdsl.analysis.convexity.mixed import Mixed
from ocdsl.analysis.grid import Array
from ocdsl.analysis.structure import Structure
from ocdsl.solvers import highs, recipes
from ocdsl.solvers.highs import Limits, Programme
from ocdsl.solvers.ipopt import Prices
from ocdsl.solvers.news import tell
from ocdsl.transcribe.instance import Instance
from ocdsl.transcribe.subproblem import Outcome, Subproblem

_HELD = Prices(upper=0.0)
_REACH = 100.0
"""An unknown without bounds is taken to stay within this many times its size and value of a converged point."""
_NO_DEPTH = 1e-11
"""A point that is no further inside an open edge is on it, as the judge rounds."""


def certify(structure: Structure, request: Subproblem, plan: recipes.Plan, is_linear: bool) -> Outcome:
    instance = Instance(structure, request)
    if is_linear:
        programme = Programme(instance, instance.origin, _HELD)
        outcome, point = programme.outcome(programme.run()), programme.point
    else:
        outcome, point = recipes.solved(instance, plan)
    if outcome.converged and point is not None:
        outcome = replace(
            outcome,
            bound=dual_bound(instance, point, outcome.duals.raw[0]),
            duals=replace(outcome.duals, is_convex=True),
        )
    is_open = not (outcome.converged and outcome.is_reached) and outcome.bound < plan.cutoff
    if is_open and _is_infeasible(instance, instance.origin if point is None else point):
        return replace(outcome, bound=math.inf)
    return outcome


def dual_bound(instance: Instance, point: Array, multipliers: Array) -> float:
    """The least that the Lagrangian's tangent takes within the bounds. It allows for all of the solver's tolerance."""
    layout, (lower, upper, _), targets = instance.layout, instance.true_limits(), instance.targets()
    point = point.copy()
    point[layout.misses] = 0.0
    multipliers = np.where(
        np.isinf(targets), 0.0, np.where(layout.is_equality, multipliers, np.maximum(multipliers, 0.0))
    )
    (cost, values), (gradient, entries), (rows, columns) = (
        instance.evaluate(point),
        instance.derivatives(point),
        instance.nlp.jacobian_at,
    )
    slopes = gradient + np.bincount(columns, entries * multipliers[rows], layout.width)
    reach = _REACH * (instance.size + np.abs(point))
    moves = np.where(slopes > 0, np.maximum(lower - point, -reach), np.minimum(upper - point, reach))
    is_used = multipliers != 0
    bound = cost + multipliers[is_used] @ (values - targets)[is_used] + slopes @ moves
    return float(bound) if np.isfinite(bound) else -math.inf


def _is_infeasible(instance: Instance, point: Array) -> bool:
    """A convex constraint lies within its tangent, so it is enough that the tangents leave no point."""
    layout, structure, point = instance.layout, instance.structure, point.copy()
    point[layout.misses] = 0.0
    if not all(np.isfinite(part).all() for part in (instance.evaluate(point)[1], *instance.derivatives(point))):
        return False
    curvature = Curvature(structure)
    shapes = {row: curvature.of(structure.graph.find("integral", index) or 0) for index, row in layout.integral_rows}
    programme = Programme(instance, point, _HELD)
    sides = {row: 1 if Shape.CONVEX in shape else -1 for row, shape in shapes.items() if Shape.AFFINE not in shape}
    programme.hold_rows(False, sides)
    return programme.depth() <= _NO_DEPTH


def least_infeasible(structure: Structure, request: Subproblem) -> Outcome:
    """Like the recipe of that name, for linear constraints."""
    instance = Instance(structure, request)
    prices = Prices(linear=1 / instance.size[instance.layout.misses], cost_weight=0.0, size=1.0)
    programme = Programme(instance, instance.origin, prices)
    return programme.outcome(programme.run())


def branch_and_cut(_: Structure, request: Subproblem, mixed: Mixed, limits: Limits, from_start: bool) -> Outcome:
    """The bound comes from the programme with its open edges closed, and the answer from just inside them."""
    structure = mixed.structure
    instance = Instance(structure, request)
    layout = instance.layout
    is_whole = np.zeros(layout.width, dtype=bool)
    is_whole[layout.controls], is_whole[layout.variables] = structure.controls.is_whole, structure.variables.is_whole

    def searched(margins: bool) -> tuple[Outcome, bool]:
        def report(point: Array | None, bound: float) -> None:
            tell((None if point is None else instance.unpack(point), -math.inf if margins else bound))

        programme = Programme(instance, instance.origin, _HELD, is_whole)
        programme.hold_rows(margins)
        for row in (row for dwell in mixed.dwells for row in dwell.rows(request.grid.times)):
            steps, controls, factors = zip(*row, strict=True)
            columns, slots = np.unique(layout.controls[steps, controls], return_inverse=True)
            programme.add_row(columns, np.bincount(slots, factors))
        status, bound = programme.search(limits, instance.origin if from_start else None, report)
        outcome, point = replace(programme.outcome(status), bound=bound), programme.point
        if point is None:
            return outcome, True
        programme.fix_whole(point)
        programme.hold_rows(margins=True)
        is_inside = programme.run() == highs.OPTIMAL
        return replace(
            programme.outcome(highs.OPTIMAL) if is_inside else outcome, status=status, bound=bound
        ), is_inside

    outcome, is_settled = searched(margins=False)
    return outcome if is_settled else replace(searched(margins=True)[0], bound=outcome.bound)
