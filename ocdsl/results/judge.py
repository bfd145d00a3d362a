"""The one judge: replay the controls, evaluate the model as written, and measure every constraint."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ocdsl.analysis.evaluation import ROUNDING, TOLERANCE, Evaluation, Externals
from ocdsl.analysis.graph import COMPARISONS, POINTWISE, Graph, Node
from ocdsl.analysis.grid import Array, Grid, Trajectory
from ocdsl.analysis.structure import Structure
from ocdsl.errors import Span
from ocdsl.transcribe.simulation import simulate, step_by_step
from ocdsl.transcribe.subproblem import Duals

_TINY_DEFECT = 1e-9
_FAIR_MISS = 1e-4


@dataclass(frozen=True)
class Gap:
    """By how much a constraint or a bound is missed, at its worst."""

    span: Span
    size: float
    relative: float
    time: float | None = None


@dataclass(frozen=True, eq=False)
class Verdict:
    grid: Grid
    trajectory: Trajectory
    point: Evaluation
    objective: float
    cost: float
    """The objective, negated if it is maximised; infinite if it is no number."""
    gaps: tuple[Gap, ...]
    stepwise: bool
    """Whether each step was replayed from the given state, because the open loop is unstable."""

    @property
    def violation(self) -> float:
        return max((gap.size for gap in self.gaps), default=0.0)

    @property
    def relative_violation(self) -> float:
        return max((gap.relative for gap in self.gaps), default=0.0)

    @property
    def feasible(self) -> bool:
        return self.relative_violation <= TOLERANCE and math.isfinite(self.cost)

    def leans_on_units(self, structure: Structure) -> bool:
        """Whether a constraint passes only because its terms are as small as the tolerance."""
        least = _FAIR_MISS * min(1.0, np.abs(self.trajectory.states).max(initial=0.0))
        sizes = {
            constraint.span: max(map(self.point.size, _sides(structure.graph, constraint.node)), default=1.0)
            for constraint in structure.point_constraints
            if any(gap.span == constraint.span for gap in self.gaps)
        }
        return any(gap.size > _FAIR_MISS * max(sizes[gap.span], least) for gap in self.gaps if gap.span in sizes)

    @property
    def rank(self) -> tuple[int, float, float]:
        """Less is better. Of two near-equal answers, one that needs no rounding onto an edge wins."""
        if not self.feasible:
            return 1, math.hypot(*(gap.size for gap in self.gaps)) + (1e30 if math.isinf(self.cost) else 0), self.cost
        return 0, self.cost + 1e-5 * abs(self.cost) * self.point.rounded, 0.0


@dataclass(frozen=True, eq=False)
class Candidate:
    verdict: Verdict
    duals: Duals | None
    """Present if the trajectory is that of a converged solve on the verdict's grid."""
    is_cheat: bool = False
    """Whether it is feasible only because its units are tiny. Any honest answer beats it."""


def _sides(graph: Graph, condition: int) -> list[int]:
    parts = graph.below([condition], lambda node: graph[node].args if graph[node].op in ("and", "or") else ())
    return [side for part in parts if graph[part].op in COMPARISONS for side in graph[part].args]


def at_given_times(
    structure: Structure,
    trajectory: Trajectory,
    growth: Array,
    externals: Externals | None = None,
    rounding: float = ROUNDING,
) -> Evaluation:
    """Evaluates what depends on samples, variables and integrals. `growth` is each step's share of those."""
    grid = Grid(trajectory.times)

    def leaves(leaf: Node) -> tuple[Any, Any]:
        if leaf.op == "sample":
            path = trajectory.states[:, leaf.data[0]]
            node = grid.index(structure.instants[leaf.data[1]])
            # Rounding errors come from the past, and a fixed start has none.
            return path[node], np.abs(path[: node + 1]).max()
        if leaf.op == "integral":
            return growth[:, leaf.data].sum(), np.abs(growth[:, leaf.data]).sum()
        return trajectory.variables[leaf.data], abs(trajectory.variables[leaf.data])

    return Evaluation(structure.graph, leaves, externals, rounding)


def over_time(
    structure: Structure, trajectory: Trajectory, point: Evaluation, steps: Any, times: Array, states: Array
) -> Evaluation:
    """Evaluates anything at several times, each with its state and within its step."""
    duration = structure.duration(trajectory.variables)

    def leaves(leaf: Node) -> tuple[Any, Any]:
        if leaf.op in POINTWISE:
            return point.leaf(leaf)
        if leaf.op == "state":
            value = states[:, leaf.data]
        elif leaf.op == "control":
            value = trajectory.controls[steps, leaf.data]
        else:
            middles = (trajectory.times[steps] + trajectory.times[steps + 1]) / 2
            value = duration * (times if leaf.op == "time" else middles)
        return value, np.abs(value)

    return Evaluation(structure.graph, leaves, point.externals)


def path_gaps(
    structure: Structure,
    trajectory: Trajectory,
    point: Evaluation,
    place: tuple[Any, Array, Array],
    closing: bool = False,
) -> Iterator[Gap]:
    """The gaps of the path constraints and the state bounds at a place: (steps, times, states)."""
    if len(place[1]) == 0:
        return
    moments = place[1] * structure.duration(trajectory.variables)
    values = over_time(structure, trajectory, point, *place)
    for constraint in structure.path_constraints:
        for part in structure.graph.conjuncts([constraint.node]):
            if not closing or structure.holds_at_close(part):
                yield from _worst(constraint.span, *values.gap(part, strict=False), moments)
    yield from _bound_gaps(structure.states, place[2], moments)


def _bound_gaps(unknowns: Any, values: Array, moments: Array | None) -> Iterator[Gap]:
    with np.errstate(invalid="ignore"):
        if np.isfinite(values).all() and (values >= unknowns.lower).all() and (values <= unknowns.upper).all():
            return
        for sign, bounds, spans in (
            (-1, unknowns.lower, unknowns.lower_spans),
            (1, unknowns.upper, unknowns.upper_spans),
        ):
            excess = np.where(np.isfinite(values), np.maximum(sign * (values - bounds), 0.0), np.inf)
            relative = excess / np.maximum(1.0, np.where(np.isfinite(bounds), np.abs(bounds), 1.0))
            for index, span in enumerate(spans):
                yield from _worst(span, excess[:, index], relative[:, index], moments)


def _worst(span: Span, size: Any, relative: Any, moments: Array | None) -> Iterator[Gap]:
    size, relative = np.atleast_1d(size), np.atleast_1d(relative)
    at = int(np.argmax(relative))
    if relative[at] > 0:
        yield Gap(span, float(size.max()), float(relative[at]), None if moments is None else float(moments[at]))


def _verdict(
    structure: Structure, grid: Grid, trajectory: Trajectory, growth: Array, externals: Externals, stepwise: bool
) -> Verdict:
    point = at_given_times(structure, trajectory, growth, externals)
    gaps = [gap for c in structure.point_constraints for gap in _worst(c.span, *point.gap(c.node), None)]
    steps, closings = np.arange(grid.steps), np.array(structure.closing_steps(grid), dtype=int)
    for at, nodes in (steps, steps), (closings, closings + 1):
        place = (at, grid.times[nodes], trajectory.states[nodes])
        gaps += path_gaps(structure, trajectory, point, place, closing=at is closings)
    gaps += _bound_gaps(structure.controls, trajectory.controls, grid.times * structure.duration(trajectory.variables))
    gaps += _bound_gaps(structure.variables, trajectory.variables[None], None)
    worst = {gap.span: gap for gap in sorted(gaps, key=lambda gap: gap.relative)}
    objective = float(point[structure.objective.node])
    cost = structure.sign * objective if math.isfinite(objective) else math.inf
    return Verdict(grid, trajectory, point, objective, cost, tuple(worst.values()), stepwise)


def judge(structure: Structure, grid: Grid, candidate: Trajectory, externals: Externals) -> Verdict:
    """Score a candidate's controls, variables and free start. Its other states matter only if replay drifts."""
    candidate = candidate.on(grid.times)
    states = candidate.states.copy()
    states[0] = np.where(np.isnan(structure.initial), states[0], structure.initial)
    candidate = Trajectory(grid.times, states, candidate.controls, candidate.variables)
    replay, growth = simulate(structure, grid, candidate)
    verdict = _verdict(structure, grid, replay, growth, externals, stepwise=False)
    with np.errstate(all="ignore"):
        size = np.abs(states).max(axis=0) + 1e-300
        drift = np.nan_to_num(np.abs(replay.states - states) / size, nan=np.inf).max(initial=0.0)
        # A small drift across an edge is for the method to cure, with a wider margin.
        if drift <= (1e-4 if verdict.feasible else 1e-7):
            return verdict
        ends, growth = step_by_step(structure, grid, candidate)
        defect = (np.abs(ends - states[1:]) / size).max(initial=0.0)
    if not defect <= min(_TINY_DEFECT, 1e-3 * drift):
        return verdict
    stepwise = _verdict(structure, grid, candidate, growth, externals, stepwise=True)
    return stepwise if stepwise.rank < verdict.rank else verdict
