"""One IPOPT solve of a subproblem."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from ocdsl.analysis.grid import Array
from ocdsl.solvers.pool import VERBOSE
from ocdsl.transcribe.assembly import Nlp
from ocdsl.transcribe.instance import Instance
from ocdsl.transcribe.subproblem import Outcome

_SLEEVES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
"""The widths that the sleeves of kinks go through, relative to their operands."""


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


def _solver(nlp: Nlp, effort: Effort) -> Any:
    if effort not in nlp.solvers:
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
        quiet = {"print_time": False, "show_eval_warnings": False, "inputs_check": False, "error_on_fail": False}
        lean = {"calc_lam_p": False, "no_nlp_grad": True}
        settings = {**nlp.derivatives, **quiet, **lean, "ipopt": options}
        nlp.solvers[effort] = ca.nlpsol("subproblem", "ipopt", nlp.problem, settings)
    return nlp.solvers[effort]


def solve(instance: Instance, effort: Effort, prices: Prices, start: Array | None = None) -> tuple[Outcome, Array]:
    """The outcome, and all the unknowns at it, from which another solve can start."""
    if not instance.layout.kinks:
        return _solve(instance, effort, prices, start)
    instance.set_sleeves(_SLEEVES[0])
    outcome, point = _solve(instance, effort, prices, start)
    warm = replace(effort, barrier=1e-4, push=1e-4, iterations=100, is_warm=True)
    for share in _SLEEVES[1:]:
        # A rough solve only has to rank the starts.
        if not outcome.converged or instance.play(point) <= (3e-7 if effort.tolerance < 1e-7 else 3e-4):
            break
        instance.set_sleeves(share)
        narrower, point = _solve(instance, warm, prices, point)
        outcome = replace(narrower, work=outcome.work + narrower.work)
    return outcome, point


def _solve(instance: Instance, effort: Effort, prices: Prices, start: Array | None) -> tuple[Outcome, Array]:
    layout, size, origin = instance.layout, instance.size, instance.origin
    lower, upper = instance.lower.copy(), instance.upper.copy()
    lower[layout.misses], upper[layout.misses] = prices.lower, prices.upper
    if start is None:
        start = origin.copy()
        rows = instance.evaluate(origin)[1][layout.miss_rows]
        start[layout.misses] = np.nan_to_num(layout.miss_signs * (instance.row_upper[layout.miss_rows] - rows))
    # The barrier has terms for every step, and the cost must outweigh them on any grid.
    factor = effort.weight * max(instance.request.grid.steps, 10) / (prices.size or instance.cost_size)
    solver = _solver(instance.nlp, effort)
    result = solver(
        x0=(np.clip(start, lower, upper) - origin) / size,
        p=instance.parameters(prices.cost_weight, prices.linear, prices.square, factor),
        lbx=(lower - origin) / size,
        ubx=(upper - origin) / size,
        lbg=instance.row_lower / instance.row_size,
        ubg=instance.row_upper / instance.row_size,
    )
    stats = solver.stats()
    scaled, row_duals, bound_duals = (result[name].full().ravel() for name in ("x", "lam_g", "lam_x"))
    point = np.clip(origin + size * scaled, lower, upper)
    misses = point[layout.misses]
    # At the tip of a cone IPOPT runs out of digits before its tests pass.
    is_at_limit = stats["return_status"] == "Search_Direction_Becomes_Too_Small"
    outcome = Outcome(
        trajectory=instance.unpack(point),
        status=stats["return_status"],
        converged=stats["success"] or (is_at_limit and stats["iterations"]["inf_pr"][-1] <= effort.tolerance),
        # After some failures IPOPT's own figures are zeros.
        cost=instance.evaluate(point)[0],
        penalty=float(np.sum(prices.linear * misses + prices.square * misses**2)),
        miss=float(np.max(np.abs(misses) / size[layout.misses], initial=0.0)),
        infeasibility=float(misses @ misses),
        levels=instance.levels(point),
        cost_scale=instance.cost_size,
        duals=instance.duals(point, row_duals / instance.row_size / factor, bound_duals / size / factor),
        work=0.004 + stats.get("iter_count", 0) * instance.nlp.work,
    )
    return outcome, point
