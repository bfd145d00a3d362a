"""What a worker does with a subproblem: sequences of IPOPT solves, each for one purpose."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ocdsl.analysis.grid import Grid
from ocdsl.analysis.structure import Structure
from ocdsl.solvers.ipopt import Effort, Prices, solve
from ocdsl.transcribe.instance import Instance
from ocdsl.transcribe.subproblem import Outcome, Subproblem

COLD = Effort(tolerance=1e-6, iterations=100, barrier=1e-1, push=1e-2)
GENTLE = Effort(tolerance=1e-7, iterations=100, barrier=1e-2, push=1e-2, weight=0.03)
"""Minds feasibility before cost, which suits models that are hard to fly at all."""
CLOSE = Effort(tolerance=1e-6, iterations=100, barrier=3e-3, push=1e-2)
"""Stays in the basin of a start that is not yet a solution."""
WARM = Effort(tolerance=1e-6, iterations=100, barrier=1e-3, push=1e-3, is_warm=True)
POLISH = Effort(tolerance=1e-8, iterations=300, barrier=1e-1, push=1e-2, is_warm=True)
"""From a coarse answer. A large barrier lets the switching times of the controls move quickly."""
FINISH = Effort(tolerance=1e-8, iterations=300, barrier=1e-3, push=1e-3, is_warm=True)
THOROUGH = Effort(tolerance=1e-8, iterations=1000, barrier=1e-1, push=1e-2)
SKETCH = Effort(tolerance=1e-2, iterations=8, barrier=1e-3, push=1e-3, is_warm=True)

_PRICE = 10.0
"""Of a miss as large as its row's scale, in units of the cost's scale."""
_HELD = Prices(upper=0.0)


@dataclass(frozen=True)
class Plan:
    effort: Effort
    hard: bool = False
    """Whether to try first with no constraint allowed to miss."""
    cutoff: float = math.inf
    """An answer that costs more than this is of no interest."""
    persist: bool = True
    """Whether to go on, with misses allowed, if that first try fails."""
    ladder: tuple[Grid, ...] = ()
    """Coarser grids for a polish to pass through, where iterations are cheap."""


def is_reached(outcome: Outcome, request: Subproblem) -> bool:
    """Whether the misses are no larger than the margins could cause."""
    return outcome.miss <= 3 * request.margin + 1e-9


def minimise(structure: Structure, request: Subproblem, plan: Plan) -> Outcome:
    """The least cost. Where the constraints at given times are out of reach, the nearest point instead."""
    instance = Instance(structure, request)
    outcomes = []
    if plan.hard or not len(instance.layout.misses):
        outcomes.append(solve(instance, plan.effort, _HELD)[0])
    is_done = outcomes and (outcomes[0].converged or _runs_away(outcomes[0]) or not plan.persist)
    if len(instance.layout.misses) and not is_done:
        outcomes += _elastic(instance, plan)
        # A cost can fall faster than a miss's price rises.
        if not plan.hard and outcomes[-1].status == "Diverging_Iterates":
            outcomes.append(solve(instance, plan.effort, _HELD)[0])
    return replace(outcomes[-1], work=sum(outcome.work for outcome in outcomes))


def _runs_away(outcome: Outcome) -> bool:
    return outcome.status == "Diverging_Iterates" and outcome.cost < -1e4 * outcome.cost_scale


def _elastic(instance: Instance, plan: Plan) -> list[Outcome]:
    """Solve with an exact penalty on the misses, and raise it while that makes them shrink."""
    outcomes: list[Outcome] = []
    point, effort = None, plan.effort
    for boost in (1.0, 1e2, 1e4, 1e6):
        size = boost * instance.cost_size
        prices = Prices(linear=_PRICE * size / instance.size[instance.layout.misses], size=size)
        outcome, point = solve(instance, effort, prices, point)
        stalled = bool(outcomes) and outcome.miss > 0.9 * outcomes[-1].miss
        outcomes.append(outcome)
        effort = replace(effort, barrier=min(effort.barrier, WARM.barrier), push=min(effort.push, WARM.push))
        if is_reached(outcome, instance.request):
            if boost > 1 and (held := solve(instance, effort, _HELD, point)[0]).converged:
                outcomes.append(held)
            break
        if stalled or not outcome.converged or outcome.cost + outcome.penalty > plan.cutoff:
            break
    return outcomes


def polish(structure: Structure, request: Subproblem, plan: Plan) -> Outcome:
    """`minimise`, and again in the answer's own scales if it shows that the first ones were far off."""
    work, rough = 0.0, Plan(replace(plan.effort, tolerance=1e-6, iterations=150), hard=True, persist=False)
    for grid in plan.ladder:
        outcome = minimise(structure, replace(request, grid=grid), rough)
        work += outcome.work
        request = replace(request, start=outcome.trajectory) if outcome.converged else request
    outcome = minimise(structure, request, plan)
    outcome = replace(outcome, work=outcome.work + work)
    for _ in range(2):
        scales = request.scales.fitted(outcome.trajectory, 1e-3)
        if not outcome.converged or not is_reached(outcome, request):
            break
        request = replace(request, start=outcome.trajectory, scales=scales)
        if 1 / 30 < Instance(structure, request).cost_size / outcome.cost_scale < 1e3:
            break
        again = minimise(structure, request, replace(plan, effort=FINISH, hard=True))
        is_better = again.converged and is_reached(again, request) and again.cost <= outcome.cost
        outcome = replace(again if is_better else outcome, work=outcome.work + again.work)
        if not is_better:
            break
    return outcome


def least_infeasible(structure: Structure, request: Subproblem, effort: Effort) -> Outcome:
    """The least sum of misses, each relative to its scale. The multipliers show what is in conflict."""
    instance = Instance(structure, request)
    prices = Prices(linear=1 / instance.size[instance.layout.misses], cost_weight=0.0, size=1.0)
    return solve(instance, effort, prices)[0]


def two_phases(structure: Structure, request: Subproblem, effort: Effort) -> Outcome:
    """The paper's process: the least sum of squared misses, then the least cost at those very misses."""
    instance = Instance(structure, request)
    layout = instance.layout
    # One signed miss for each row. Dynamics, bounds and path constraints stay hard.
    soft = layout.miss_signs < 0
    if not soft.any():
        return solve(instance, effort, _HELD)[0]
    size = float(np.mean(instance.size[layout.misses][soft] ** 2))
    reach = np.where(soft, np.inf, 0.0)
    first, point = solve(instance, effort, Prices(-reach, reach, square=1.0, cost_weight=0.0, size=size / 1e3))
    if not first.converged:
        return first
    reached = point[layout.misses]
    # A point on the rim of what is reachable leaves the second phase no interior, so it gets a sliver.
    sliver = np.where(soft & (first.miss > 1e-6), 1e-7 * instance.size[layout.misses], 0.0)
    reached = reached if first.miss > 1e-6 else 0 * reached
    second, _ = solve(instance, effort, Prices(reached - sliver, reached + sliver), point)
    return replace(second if second.converged else first, work=first.work + second.work)


def relaxed_pins(structure: Structure, request: Subproblem, effort: Effort, weight: float) -> Outcome:
    """The least cost plus a penalty on the squared, scaled distance from the pins."""
    instance = Instance(structure, request)
    layout = instance.layout
    size, signed = instance.size[layout.misses], instance.is_pin & (layout.miss_signs < 0)
    prices = Prices(
        lower=np.where(signed, -np.inf, 0.0),
        upper=np.where(instance.is_pin & ~signed, 0.0, np.inf),
        linear=np.where(instance.is_pin, 0.0, 10 * weight * instance.cost_size / size),
        square=np.where(signed, weight * instance.cost_size / size**2, 0.0),
        size=instance.cost_size * max(1.0, weight / 100),
    )
    return solve(instance, effort, prices)[0]
