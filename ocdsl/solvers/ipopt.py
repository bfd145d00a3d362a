"""One IPOPT solve of a subproblem."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from ocdsl.analysis.grid import Array
from ocdsl.solvers.pool import VERBOSE
from ocdsl.transcribe.assembly import Nlp
from ocdsl.transcribe.instance import Instance
from ocdsl.transcribe.subproblem import Outcome

_PENALISED_SLACK_WIDTH = 0.3
"""Relative to the kink's operands."""
_PENALISED_SLACK_PRICES = (1.0, 1e1, 1e2, 1e3, 1e5, 1e7)
"""What the penalised slacks cost in turn, relative to the cost's scale."""
_ROUGH_COMPLEMENTARITY, _FINE_COMPLEMENTARITY = 3e-4, 1e-8
_SLIVER = 1e-10
"""The width, relative to its scale, of the band that stands in for an equality that may repeat others."""
_RESUMING_PUSH = 1e-9
_OFF_COURSE = 1e-4
_NEARLY_STATIONARY, _LAST_ITERATIONS = 1e-3, 5
"""A solve that can take no further step has converged only if its scaled gradient was lately this small."""
_HARMLESS_MISS = 0.03
"""Relative to the margin. The barrier leaves every miss a little above zero."""


@dataclass(frozen=True)
class Effort:
    """How hard IPOPT tries, and how far it may stray from its start."""

    tolerance: float
    iterations: int
    barrier: float
    push: float
    weight: float = 1.0
    """Of the cost, against the constraints."""
    is_warm: bool = False
    """Whether the start is near an answer, and so has its scales."""
    resumes: bool = False
    """Whether to go on from the start's multipliers, if it has any."""


@dataclass(frozen=True, eq=False)
class Prices:
    """What a solve minimises. Each miss has bounds and prices of its own, in the model's units."""

    lower: Any = 0.0
    upper: Any = np.inf
    linear: Any = 0.0
    square: Any = 0.0
    cost_weight: float = 1.0
    size: float | None = None
    """The scale of the whole, if it is not that of the cost."""


_SOLVERS: WeakKeyDictionary[Nlp, dict[Effort, Any]] = WeakKeyDictionary()


def _solver(nlp: Nlp, effort: Effort) -> Any:
    solvers = _SOLVERS.setdefault(nlp, {})
    if effort not in solvers:
        options = {
            "print_level": 5 if os.environ.get(VERBOSE) else 0,
            "sb": "yes",
            "option_file_name": "",
            "tol": effort.tolerance,
            "constr_viol_tol": effort.tolerance / 100,
            "compl_inf_tol": effort.tolerance * 10,
            "acceptable_tol": effort.tolerance * 100,
            "acceptable_constr_viol_tol": effort.tolerance,
            "acceptable_iter": 6,
            "max_iter": effort.iterations,
            "mu_init": effort.barrier,
            "bound_push": effort.push,
            "bound_frac": effort.push,
            "bound_relax_factor": 0.0,
            "nlp_scaling_method": "none",
            "diverging_iterates_tol": 1e12,
            # From a cold start, iterates that are let far from the dynamics seldom find their way back.
            "theta_max_fact": 1e4 if effort.is_warm else 1.0,
            # The problem is scaled and banded already, so MUMPS need not spend time on that.
            "mumps_permuting_scaling": 0,
            "mumps_scaling": 0,
            "mumps_pivot_order": 6,
            "mumps_mem_percent": 100,
            "min_refinement_steps": 0,
        }
        if effort.resumes:
            pushes = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
            options |= {f"warm_start_{push}": _RESUMING_PUSH for push in pushes}
            options |= {"warm_start_init_point": "yes", "mu_strategy": "adaptive", "mu_oracle": "loqo"}
        quiet = {"print_time": False, "show_eval_warnings": False, "inputs_check": False, "error_on_fail": False}
        lean = {"calc_lam_p": False, "no_nlp_grad": True}
        settings = {**nlp.derivatives, **quiet, **lean, "ipopt": options}
        solvers[effort] = ca.nlpsol("subproblem", "ipopt", nlp.problem, settings)
    return solvers[effort]


def solve(instance: Instance, effort: Effort, prices: Prices, start: Array | None = None) -> tuple[Outcome, Array]:
    """The outcome, and all the unknowns at it, from which another solve can start."""
    if not instance.layout.kinks:
        return _solve(instance, effort, prices, start)
    # A rough solve only has to rank the starts.
    is_rough, work = effort.tolerance >= 1e-7, 0.0
    warm = replace(effort, barrier=1e-4, push=1e-4, iterations=100, is_warm=True)
    for price in _PENALISED_SLACK_PRICES[effort.is_warm :]:
        instance.set_penalised_slacks(_PENALISED_SLACK_WIDTH, price * (prices.size or instance.cost_size))
        outcome, start = _solve(instance, warm if work else effort, prices, start)
        work += outcome.work
        complementarity = instance.complementarity(start)
        if not outcome.converged or complementarity <= (_ROUGH_COMPLEMENTARITY if is_rough else _FINE_COMPLEMENTARITY):
            break
        if len(instance.layout.sides) and (complementarity <= _ROUGH_COMPLEMENTARITY or price > 1e2):
            sided, point = _solve(instance, warm, prices, start, hold_sides=True)
            work += sided.work
            if sided.converged and instance.complementarity(point) <= _FINE_COMPLEMENTARITY:
                outcome, start = sided, point
                break
    assert start is not None
    return replace(outcome, work=work), start


def _row_bounds(instance: Instance, freedom: int, sided: Array | None) -> tuple[Array, Array]:
    """Scaled. With `sided`, each kink is held to the side that it has at that point."""
    layout, lower, upper = (
        instance.layout,
        instance.row_lower / instance.row_size,
        instance.row_upper / instance.row_size,
    )
    if sided is not None:
        held = np.take_along_axis(layout.sides, instance.evaluate(sided)[1][layout.sides].argmax(1)[:, None], 1)
        lower[held] = upper[held] = 0.0
    # With as many equalities as unknowns IPOPT ignores the cost, and with more it gives up, even if some repeat others.
    if np.sum(lower == upper) >= freedom:
        sliver = _SLIVER * ((lower == upper) & (layout.row_nodes >= 0))
        lower, upper = lower - sliver, upper + sliver
    return lower, upper


def _solve(
    instance: Instance, effort: Effort, prices: Prices, start: Array | None, hold_sides: bool = False
) -> tuple[Outcome, Array]:
    layout, size, origin = instance.layout, instance.size, instance.origin
    lower, upper = instance.lower.copy(), instance.upper.copy()
    lower[layout.misses], upper[layout.misses] = prices.lower, prices.upper
    if start is None:
        start = origin.copy()
        start[layout.misses] = instance.misses_at(origin) if np.any(prices.upper) else 0.0
    # The barrier has terms for every step, and the cost must outweigh them on any grid.
    factor = effort.weight * max(instance.request.grid.steps, 10) / (prices.size or instance.cost_size)
    duals = instance.start_duals() if effort.resumes else None
    solver = _solver(instance.nlp, effort if duals else replace(effort, resumes=False))
    warm = {"lam_g0": duals[0] * instance.row_size * factor, "lam_x0": duals[1] * size * factor} if duals else {}
    row_lower, row_upper = _row_bounds(instance, int(np.sum(lower < upper)), start if hold_sides else None)
    result = solver(
        x0=(np.clip(start, lower, upper) - origin) / size,
        p=instance.parameters(prices.cost_weight, prices.linear, prices.square, factor),
        lbx=(lower - origin) / size,
        ubx=(upper - origin) / size,
        lbg=row_lower,
        ubg=row_upper,
        **warm,
    )
    stats = solver.stats()
    scaled, row_duals, bound_duals = (result[name].full().ravel() for name in ("x", "lam_g", "lam_x"))
    point = np.clip(origin + size * scaled, lower, upper)
    misses = point[layout.misses]
    miss = float(np.max(np.abs(misses) / size[layout.misses], initial=0.0))
    # `iter_count` is left unset when IPOPT gives up before its first iteration.
    defects = stats.get("iterations", {}).get("inf_pr") or [np.inf]
    # At the tip of a cone IPOPT runs out of digits before its tests pass. But it stops likewise where it is only stuck.
    slopes, barriers = (stats.get("iterations", {}).get(key) or [np.inf] for key in ("inf_du", "mu"))
    is_at_limit = stats["return_status"] == "Search_Direction_Becomes_Too_Small" and (
        max(min(slopes[-_LAST_ITERATIONS:]), barriers[-1]) <= _NEARLY_STATIONARY
    )
    outcome = Outcome(
        trajectory=instance.unpack(point),
        status=stats["return_status"],
        converged=stats["success"] or (is_at_limit and defects[-1] <= effort.tolerance),
        # After some failures IPOPT's own figures are zeros.
        cost=instance.evaluate(point)[0],
        penalty=float(np.sum(prices.linear * misses + prices.square * misses**2)),
        miss=miss,
        is_on_course=defects[-1] <= _OFF_COURSE * np.abs(scaled).max(initial=1.0),
        is_reached=miss <= _HARMLESS_MISS * instance.request.margin + 1e-10,
        infeasibility=float(misses @ misses),
        levels=instance.levels(point),
        cost_scale=instance.cost_size,
        duals=instance.duals(point, row_duals / instance.row_size / factor, bound_duals / size / factor),
        work=0.004 + (len(defects) - 1) * instance.nlp.work,
    )
    return outcome, point
