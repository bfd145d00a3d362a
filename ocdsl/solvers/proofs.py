"""What a worker does with a convex or a mixed-integer linear subproblem: solve it once, and prove a bound."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ocdsl.analysis.convexity.curvature import Curvature, Shape
from ocdsl.analysis.convexity.mixed import Mixed
from ocdsl.analysis.grid import Array
from ocdsl.analysis.structure import Structure
from ocdsl.solvers import ipopt, recipes
from ocdsl.solvers.ipopt import Prices
from ocdsl.solvers.linear import branching, certificates, simplex
from ocdsl.solvers.linear.highs import Limits
from ocdsl.solvers.linear.programme import INFEASIBLE, Mask, Programme
from ocdsl.solvers.linear.tangents import outcome_of, tangents
from ocdsl.solvers.news import tell
from ocdsl.transcribe.instance import Instance
from ocdsl.transcribe.subproblem import Outcome, Subproblem

_HELD = Prices(upper=0.0)
_BALANCED = 0.1
"""Where the multipliers leave less than this share of a price, the rest is taken for IPOPT's tolerance."""
_NOISE = 1e-6
"""A slope of the constraints alone that is below this share of its terms is taken for IPOPT's tolerance."""
_LEVEL = 1e-12
"""A direction that curves by less than this share of what its columns do alone is a valley."""
_FURTHER, _NO_FALL = 1e4, 1e-7
"""A valley is followed this many times as far as noise is, and up to the bounds if it falls by this share."""
_PRESSED = 1e-6
"""Relative to its size, a column this near the bound that it falls towards stays there."""


def certify(structure: Structure, request: Subproblem, plan: recipes.Plan, is_linear: bool) -> Outcome:
    instance = Instance(structure, request)
    if is_linear:
        programme = tangents(instance, _HELD)
        outcome = outcome_of(instance, programme, _HELD, simplex.solve(programme, request.margin))
    else:
        outcome, point = recipes.solved(instance, plan)
        if outcome.converged:
            outcome = replace(outcome, bound=_convex_bound(instance, point, outcome.duals.raw[0]))
        is_open = not (outcome.converged and outcome.is_reached) and outcome.bound < plan.cutoff
        if is_open and _is_infeasible(instance, point):
            return replace(outcome, bound=math.inf)
    return replace(outcome, duals=replace(outcome.duals, is_convex=outcome.converged))


def _relaxed(instance: Instance, point: Array) -> Programme:
    """The tangents, within which the constraints lie. An integral that bends is only held on its convex side."""
    programme, structure = tangents(instance, _HELD, point), instance.structure
    signs, is_equality, curvature = np.ones(programme.height), programme.rows.is_equality.copy(), Curvature(structure)
    for index, row in instance.layout.integral_rows:
        if Shape.AFFINE not in (shape := curvature.of(structure.graph.find("integral", index) or 0)):
            signs[row], is_equality[row] = 1 if Shape.CONVEX in shape else -1, False
    limit = np.where(np.isinf(programme.rows.limit), np.inf, signs * programme.rows.limit)
    entries = programme.entries * signs[programme.at_row]
    return replace(programme.with_rows(limit=limit, is_equality=is_equality), entries=entries)


def _without_misses(instance: Instance, point: Array) -> Array:
    return np.where(np.isin(np.arange(len(point)), instance.layout.misses), 0.0, point)


def _is_bowl(instance: Instance, programme: Programme, point: Array, multipliers: Array, weight: float) -> Mask:
    """The columns along which the Lagrangian curves up again, so that its slope cannot go on for far."""
    slope = certificates.slopes(programme, multipliers)[0]
    further = point + certificates.moves(programme, point, instance.size, slope, True)
    later = certificates.slopes(tangents(instance, replace(_HELD, cost_weight=weight), further), multipliers)[0]
    return ~((later * slope > 0) & (np.abs(later) <= 2 * np.abs(slope)))


def _convex_bound(instance: Instance, point: Array, multipliers: Array) -> float:
    """A price that the multipliers do not balance is followed as far as the bounds allow, however small it is."""
    point = _without_misses(instance, point)
    programme = tangents(instance, _HELD, point)
    slope, prices = certificates.slopes(programme, multipliers)[0], programme.columns.cost
    is_flat = (prices == 0) | (np.abs(slope) <= _BALANCED * np.abs(prices))
    is_bowl = ~is_flat if is_flat.all() else ~is_flat & _is_bowl(instance, programme, point, multipliers, 1.0)
    bound = certificates.dual_bound(programme, point, instance.size, multipliers, is_flat | is_bowl)
    return bound + _fall_along_valleys(instance, programme, point, multipliers) if is_bowl.any() else bound


def _fall_along_valleys(instance: Instance, programme: Programme, point: Array, multipliers: Array) -> float:
    """Columns that each curve up may still fall together, as x and y do in `1e9 * (x - y)^2 - y`."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    slope, upper = certificates.slopes(programme, multipliers)[0], instance.hessian(point, multipliers)
    room = np.abs(certificates.moves(programme, point, instance.size, slope, True))
    bent = np.flatnonzero((upper.diagonal() > 0) & ((room > _PRESSED * instance.size) | (slope == 0)))
    if not len(bent):
        return 0.0
    root = np.sqrt(upper.diagonal()[bent])
    beside = sparse.diags(1 / root) @ sparse.triu(upper.tocsr()[bent][:, bent], 1) @ sparse.diags(1 / root)
    try:
        factors = splu((beside + beside.T + (1 + _LEVEL) * sparse.identity(len(bent))).tocsc())
    except RuntimeError:
        return -math.inf
    along = np.zeros(len(slope))
    along[bent] = root * _LEVEL * factors.solve(_LEVEL * factors.solve(slope[bent] / root))
    fall = along @ certificates.moves(programme, point, _FURTHER * (instance.size + np.abs(point)), along, True)
    if not -fall <= _NO_FALL * max(abs(programme.cost_at(point)), 1.0):
        fall = along @ certificates.moves(programme, point, instance.size, along, False)
    return float(np.nan_to_num(fall, nan=-math.inf, neginf=-math.inf))


def _is_infeasible(instance: Instance, point: Array) -> bool:
    """By the tangents where IPOPT ended, or else by the multipliers of the least infeasible point."""
    if (
        simplex.solve(
            _relaxed(instance, _without_misses(instance, point)).with_cost(0.0), instance.request.margin
        ).status
        == INFEASIBLE
    ):
        return True
    request = instance.request
    soft = Instance(instance.structure, replace(request, form=replace(request.form, soft_path=True), duals=None))
    prices = Prices(linear=1 / soft.size[soft.layout.misses], cost_weight=0.0, size=1.0)
    outcome, nearest = ipopt.solve(soft, recipes.CONVEX, prices)
    if not outcome.converged or outcome.is_reached:
        return False
    nearest, multipliers = _without_misses(soft, nearest), outcome.duals.raw[0]
    programme = tangents(soft, replace(_HELD, cost_weight=0.0), nearest)
    slope, terms = certificates.slopes(programme, multipliers)
    is_flat = (np.abs(slope) <= _NOISE * terms) | _is_bowl(soft, programme, nearest, multipliers, 0.0)
    # An open edge is for the exact tangents to judge, since IPOPT's multipliers cannot tell a tie.
    closed = programme.with_rows(is_open=np.zeros(programme.height, bool))
    return certificates.proves_infeasible(closed, nearest, soft.size, multipliers, is_flat)


def least_infeasible(structure: Structure, request: Subproblem) -> Outcome:
    """Like the recipe of that name, for linear constraints."""
    instance = Instance(structure, request)
    prices = Prices(linear=1 / instance.size[instance.layout.misses], cost_weight=0.0, size=1.0)
    programme = tangents(instance, prices)
    return outcome_of(instance, programme, prices, simplex.solve(programme, request.margin))


def branch_and_cut(
    _: Structure, request: Subproblem, mixed: Mixed, limits: Limits, from_start: bool, is_linear: bool = True
) -> Outcome:
    """The bound comes from the programme with its open edges closed, and the answer from just inside them."""
    structure = mixed.structure
    instance = Instance(structure, request)
    layout = instance.layout
    is_whole = np.zeros(layout.width, dtype=bool)
    is_whole[layout.controls], is_whole[layout.variables] = structure.controls.is_whole, structure.variables.is_whole
    programme = tangents(instance, _HELD, None if is_linear else instance.origin, is_whole)
    for dwell in mixed.dwells:
        rows, steps, controls, factors = dwell.rows(request.grid.times)
        places, slots = np.unique(rows * layout.width + layout.controls[steps, controls], return_inverse=True)
        entries = np.bincount(slots, factors)
        rows, columns = np.divmod(places[entries != 0], layout.width)
        programme = programme.extended(rows, columns, entries[entries != 0], np.zeros(rows.max(initial=-1) + 1))

    def listen(point: Array | None, bound: float) -> None:
        tell((None if point is None else instance.unpack(point), bound))

    reply = branching.solve(programme, limits, request.margin, instance.origin if from_start else None, listen)
    return outcome_of(instance, programme, _HELD, reply)
