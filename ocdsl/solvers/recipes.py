"""What a worker does with a subproblem: sequences of IPOPT solves, each for one purpose."""

from __future__ import annotations

import math
from dataclasses import astuple, dataclass, replace

import numpy as np

from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.graph import POINTWISE
from ocdsl.analysis.grid import Array, Grid
from ocdsl.analysis.structure import Structure
from ocdsl.solvers.ipopt import Effort, Prices, solve
from ocdsl.solvers.projection import project
from ocdsl.transcribe.instance import Instance
from ocdsl.transcribe.sheet import PenalisedSlacks
from ocdsl.transcribe.subproblem import Outcome, Scales, Subproblem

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
RESUME = Effort(tolerance=1e-8, iterations=60, barrier=1e-3, push=1e-3, is_warm=True, resumes=True)
"""From the answer to nearly the same problem."""
CONVEX = Effort(tolerance=1e-9, iterations=300, barrier=1e-1, push=1e-2, is_warm=True)
EXACTING = Effort(tolerance=1e-11, iterations=100, barrier=1e-5, push=1e-5, is_warm=True)
"""Closes what is left of a gap."""
SKETCH = Effort(tolerance=1e-2, iterations=8, barrier=1e-3, push=1e-3, is_warm=True)

_RUNG_ITERATIONS = 60
"""A polish that takes more on one of its coarser grids has lost its way, and is tried with a smaller barrier."""
_PRICE = 10.0
"""Of a miss as large as its row's scale, in units of the cost's scale."""
_HELD = Prices(upper=0.0)
_OUTGROWN = 3.0
"""An answer this many powers of ten beyond its scales may only have stopped because the cost looks flat in them."""
_ENDLESS = 24.0
"""Unknowns that grow by this many more powers of ten are taken to grow for ever."""

_ON_KINK = 1e-3
"""Relative to the size of its operands."""
DIVERGING, INVALID = "Diverging_Iterates", "Invalid_Number_Detected"
UNBOUNDED = "Unbounded"
"""Beside IPOPT's own statuses: the cost kept falling, with no sign of an end, as the unknowns grew."""


@dataclass(frozen=True)
class Plan:
    effort: Effort
    hard: bool = False
    """Whether to try first with no constraint allowed to miss."""
    cutoff: float = math.inf
    """An answer that costs more than this is of no interest."""
    persist: bool = True
    """Whether to go on, with misses allowed, if that first try fails."""
    coarser_grids: tuple[Grid, ...] = ()
    """Coarser grids for a polish to pass through, where iterations are cheap."""
    exact: bool = False
    """Whether to end on the constraints to the last digits, and not only to IPOPT's tolerance."""


def minimise(structure: Structure, request: Subproblem, plan: Plan) -> Outcome:
    """The least cost. Where the constraints at given times are out of reach, the nearest point instead."""
    outcome = solved(Instance(structure, request), plan)[0]
    if not outcome.converged and outcome.status != DIVERGING and _rests_on_bare_kink(structure, request, outcome):
        # IPOPT cannot come to rest on a kink that is left as it was written.
        with_slacks = replace(request, form=replace(request.form, penalised_slacks=PenalisedSlacks.ALL))
        again = solved(Instance(structure, with_slacks), plan)[0]
        outcome = replace(again if again.converged else outcome, work=outcome.work + again.work)
    return outcome


def _rests_on_bare_kink(structure: Structure, request: Subproblem, outcome: Outcome) -> bool:
    if not structure.kink_slots or not Instance(structure, request).layout.has_bare_kinks:
        return False
    graph, path, scales = structure.graph, outcome.trajectory, request.scales
    times = path.times[:-1] * structure.duration(path.variables)
    values = {"state": path.states[:-1].T, "control": path.controls.T, "variable": path.variables}
    sizes = {"state": scales.states, "control": scales.controls, "variable": scales.variables}
    along = Evaluation(
        graph,
        lambda leaf: (
            values[leaf.op][leaf.data]
            if leaf.op in values
            else path.of_steps(leaf.op, leaf.data)
            if leaf.op in ("previous", "pace", "length")
            else times
        ),
        sizes=lambda leaf: sizes[leaf.op][leaf.data] if leaf.op in sizes else times[-1],
    )
    for kink in structure.kink_slots:
        op, args, _ = graph[kink]
        if op == "interp":
            return True
        if "state" in graph.holds[kink] and not graph.holds[kink] & POINTWISE - {"variable"}:
            parts = np.sort(np.broadcast_arrays(*(along[arg] for arg in args)), axis=0)
            distance = np.diff(parts, axis=0).min(axis=0) if op in ("min", "max") else along[kink]
            if np.any(distance[1:] < _ON_KINK * np.max([np.max(along.size(arg)) for arg in args])):
                return True
    return False


def solved(instance: Instance, plan: Plan) -> tuple[Outcome, Array]:
    """The outcome, and all the unknowns where IPOPT ended."""
    solves = []
    if plan.hard or not len(instance.layout.misses):
        solves.append(solve(instance, plan.effort, _HELD))
    is_done = solves and (solves[0][0].converged or _runs_away(solves[0][0]) or not plan.persist)
    if len(instance.layout.misses) and not is_done:
        solves += _elastic(instance, plan)
        # A cost can fall faster than a miss's price rises.
        if not plan.hard and solves[-1][0].status == DIVERGING:
            solves.append(solve(instance, plan.effort, _HELD))
    outcome, point = solves[-1]
    needs_last_step = plan.exact if outcome.is_reached else _is_squeezed(outcome, instance.request)
    if outcome.converged and needs_last_step and (met := project(instance, point)) is not None:
        outcome = replace(outcome, trajectory=instance.unpack(met), cost=instance.evaluate(met)[0])
        outcome = replace(outcome, levels=instance.levels(met), penalty=0, miss=0, infeasibility=0, is_reached=True)
    return replace(outcome, work=sum(each.work for each, _ in solves)), point


def _is_squeezed(outcome: Outcome, request: Subproblem) -> bool:
    """Whether the misses are no larger than the margins could cause."""
    return outcome.miss <= 3 * request.margin + 1e-9


def _runs_away(outcome: Outcome) -> bool:
    return outcome.status == DIVERGING and outcome.cost < -1e4 * outcome.cost_scale


def _elastic(instance: Instance, plan: Plan) -> list[tuple[Outcome, Array]]:
    """Solve with an exact penalty on the misses, and raise it while that makes them shrink."""
    solves: list[tuple[Outcome, Array]] = []
    point, effort = None, plan.effort
    for boost in (1.0, 1e2, 1e4, 1e6):
        size = boost * instance.cost_size
        prices = Prices(linear=_PRICE * size / instance.size[instance.layout.misses], size=size)
        outcome, point = solve(instance, effort, prices, point)
        stalled = bool(solves) and outcome.miss > 0.9 * solves[-1][0].miss
        solves.append((outcome, point))
        effort = replace(effort, barrier=min(effort.barrier, WARM.barrier), push=min(effort.push, WARM.push))
        if _is_squeezed(outcome, instance.request):
            if boost > 1 and (held := solve(instance, effort, _HELD, point))[0].converged:
                solves.append(held)
            break
        if stalled or not outcome.converged or outcome.cost + outcome.penalty > plan.cutoff:
            break
    return solves


def explore(structure: Structure, request: Subproblem, plan: Plan) -> Outcome:
    """`minimise`, and if the unknowns run off, on in larger scales to see whether they stop."""
    outcome = minimise(structure, request, plan)
    return _pursued(structure, request, plan, outcome) if outcome.status == DIVERGING else outcome


def _growth(old: Scales, new: Scales) -> float:
    """By how many powers of ten the scale that has grown most has grown."""
    return math.log10((np.concatenate(astuple(new)) / np.concatenate(astuple(old))).max(initial=1.0))


def _pursued(structure: Structure, request: Subproblem, plan: Plan, outcome: Outcome) -> Outcome:
    """IPOPT stops far out both when the optimum is there and when there is none. Only going on tells them apart."""
    decades, first_rate, work = 0.0, 0.0, outcome.work
    while outcome.is_reached and outcome.is_on_course and outcome.trajectory.is_finite:
        scales = request.scales.fitted(structure, outcome.trajectory, 1.0)
        if _growth(request.scales, scales) < _OUTGROWN and outcome.status != DIVERGING:
            break
        request = replace(request, start=outcome.trajectory, scales=scales)
        again = minimise(structure, request, replace(plan, effort=FINISH, hard=True, persist=True))
        work, gain = work + again.work, outcome.cost - again.cost
        is_sound = again.converged or again.status == DIVERGING
        if not (is_sound and again.is_reached and (gain > 0 or not outcome.converged)):
            break
        growth = max(_growth(scales, scales.fitted(structure, again.trajectory, 1.0)), 1.0)
        outcome, decades, first_rate = again, decades + growth, first_rate or gain / growth
        if gain / growth < 1e-3 * first_rate:
            break
        if decades >= _ENDLESS:
            # Even a logarithm gains as much on each power of ten as on the one before.
            status = UNBOUNDED if gain / growth >= 0.9 * first_rate > 0 else DIVERGING
            return replace(outcome, status=status, converged=False, work=work)
    return replace(outcome, work=work)


def polish(structure: Structure, request: Subproblem, plan: Plan) -> Outcome:
    """`minimise`, and again in the answer's own scales if it shows that the first ones were far off."""
    work = 0.0
    for grid in plan.coarser_grids:
        for effort in (plan.effort, FINISH):
            rough = Plan(replace(effort, tolerance=1e-6, iterations=_RUNG_ITERATIONS), hard=True, persist=False)
            outcome = minimise(structure, replace(request, grid=grid), rough)
            work += outcome.work
            if outcome.converged:
                plan = replace(plan, effort=effort)
                break
        request = replace(request, start=outcome.trajectory) if outcome.converged else request
    outcome = _pursued(structure, request, plan, minimise(structure, request, plan))
    outcome = replace(outcome, work=outcome.work + work)
    for _ in range(2):
        if not outcome.converged or not outcome.is_reached:
            break
        scales = request.scales.fitted(structure, outcome.trajectory, 1e-3)
        request = replace(request, start=outcome.trajectory, scales=scales)
        if 1 / 30 < Instance(structure, request).cost_size / outcome.cost_scale < 1e3:
            break
        again = minimise(structure, request, replace(plan, effort=FINISH, hard=True))
        is_better = again.converged and again.is_reached and again.cost <= outcome.cost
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
