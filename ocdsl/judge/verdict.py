"""The one judge: replay the controls, evaluate the model as written, and measure every constraint."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ocdsl.analysis.evaluation import ROUNDING, TOLERANCE, Evaluation, Externals
from ocdsl.analysis.graph import Node
from ocdsl.analysis.grid import Array, Grid, Trajectory
from ocdsl.analysis.levels import step_levels
from ocdsl.analysis.structure import Structure
from ocdsl.judge.events import Passage, follow
from ocdsl.judge.readings import Gap, at_given_times, bound_gaps, on_steps, path_gaps, size_of, worst_gap
from ocdsl.judge.walls import gaps_between_nodes
from ocdsl.transcribe.simulation import simulate, step_by_step
from ocdsl.transcribe.subproblem import Duals

_TINY_DEFECT = 1e-9
_HARMLESS_DRIFT = 1e-4
_CLEARANCE = 30.0
"""How many times further from an edge than from meeting its constraints an answer must be."""
_NOISE = 1e-13
_GROWTH = 1e3
"""A defect is measured against at most this many times what the state has been so far."""
_LEAST_LEAP = 1e-3
"""The least change, relative to its value, that counts as a jump of an external function."""


@dataclass(frozen=True, eq=False)
class Verdict:
    grid: Grid
    trajectory: Trajectory
    increments: Array
    """Each step's share of each integral."""
    point: Evaluation
    objective: float
    cost: float
    """The objective, negated if it is maximised; infinite if it is no number."""
    gaps: tuple[Gap, ...]
    stepwise: bool
    """Whether each step was replayed from the given state, because the open loop is unstable."""
    tolerance: float
    """Less than usual beside the edge of a jump, where a small miss could buy a whole level."""
    passage: Passage | None = None
    """How the events were found, if the model has any."""

    @property
    def violation(self) -> float:
        return max((gap.size for gap in self.gaps), default=0.0)

    @property
    def relative_violation(self) -> float:
        return max((gap.relative for gap in self.gaps), default=0.0)

    @property
    def holds(self) -> bool:
        return self.relative_violation <= self.tolerance

    @property
    def feasible(self) -> bool:
        return self.holds and math.isfinite(self.cost)

    @property
    def is_exact(self) -> bool:
        """Whether it is feasible with no need of the tolerance, but for rounding."""
        return self.feasible and self.relative_violation <= ROUNDING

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
    """Present if a solve on the verdict's grid converged to the trajectory."""


def _verdict(
    structure: Structure,
    grid: Grid,
    trajectory: Trajectory,
    increments: Array,
    externals: Externals,
    stepwise: bool,
    passage: Passage | None = None,
) -> Verdict:
    point = at_given_times(structure, trajectory, increments, externals)
    gaps = [gap for c in structure.point_constraints for gap in worst_gap(c.span, *point.gap(c.node), None)]
    for place, at in structure.places(grid).items():
        nodes = at + place.is_closing
        gaps += path_gaps(structure, trajectory, point, (at, grid.times[nodes], trajectory.states[nodes]), place)
    gaps += _without_value(structure, trajectory, point)
    gaps += bound_gaps(structure, "control", trajectory.controls, grid.times * structure.duration(trajectory.variables))
    gaps += bound_gaps(structure, "variable", trajectory.variables[None], None)
    gaps += _outside_sets(structure, trajectory)
    if passage:
        gaps += [passage.fault.gap] if passage.fault else gaps_between_nodes(structure, trajectory, point, passage.flow)
    worst = {gap.span: gap for gap in sorted(gaps, key=lambda gap: gap.relative)}
    objective = float(point[structure.objective.node])
    cost = structure.sign * objective if math.isfinite(objective) else math.inf
    miss = max((gap.relative for gap in gaps), default=0.0)
    tolerance = min([TOLERANCE, *_beside_edges(structure, point, miss)]) if _NOISE < miss <= TOLERANCE else TOLERANCE
    return Verdict(
        grid, trajectory, increments, point, objective, cost, tuple(worst.values()), stepwise, tolerance, passage
    )


def _without_value(structure: Structure, trajectory: Trajectory, point: Evaluation) -> Iterator[Gap]:
    """A step takes a root for zero below zero. That is only right where its guard keeps it from being taken."""
    if structure.guarded_roots and trajectory.is_finite:
        values, moments = (
            on_steps(structure, trajectory, point),
            trajectory.times * structure.duration(trajectory.variables),
        )
        for node, root in structure.guarded_roots.items():
            gap = np.where(np.isnan(np.broadcast_to(values[node], len(trajectory.controls))), np.inf, 0.0)
            yield from worst_gap(structure.place_of(root), gap, gap, moments)


def _outside_sets(structure: Structure, trajectory: Trajectory) -> Iterator[Gap]:
    """A discrete value has no tolerance."""
    moments = trajectory.times * structure.duration(trajectory.variables)
    for group, values, times in (
        (structure.controls, trajectory.controls, moments),
        (structure.variables, trajectory.variables[None], None),
    ):
        for index in group.discrete if len(values) else ():
            distance = np.nan_to_num(np.abs(values[:, index] - group.nearest(index, values[:, index])), nan=np.inf)
            yield from worst_gap(
                group.spans[index], distance, np.where(distance > 0, distance + 2 * TOLERANCE, 0.0), times
            )


def _beside_edges(structure: Structure, point: Evaluation, miss: float) -> Iterator[float]:
    """The miss that each edge leaves room for: one too small to be what put the answer on its side."""
    for node in (node for node in structure.edges if node in point.values):
        op, args, _ = structure.graph[node]
        if op == "external":
            yield _NOISE if _leaps_nearby(point, node, _CLEARANCE * miss) else TOLERANCE
            continue
        with np.errstate(all="ignore"):
            if op == "floor":
                distance = abs(point[args[0]] - np.round(point[args[0]])) / point.size(args[0])
            else:
                distance = abs(point[args[0]] - point[args[1]]) / point.comparison_size(node)
        if np.isfinite(distance):
            yield ROUNDING if distance <= ROUNDING else float(distance) / _CLEARANCE


def _leaps_nearby(point: Evaluation, external: int, share: float) -> bool:
    """Whether an external function jumps when one of its arguments moves by a share of its size."""
    args = point.graph[external].args

    def moved(arg: int, sign: int) -> float:
        return point.assuming(
            {each: point[each] for each in args} | {arg: point[arg] + sign * share * point.size(arg)}
        )[external]

    for values in ([moved(arg, -1), point[external], moved(arg, 1)] for arg in args):
        if abs(values[0] - 2 * values[1] + values[2]) > _LEAST_LEAP * min(max(map(abs, values)), 1e300):
            return True
    return False


def judge(structure: Structure, grid: Grid, candidate: Trajectory, externals: Externals) -> Verdict:
    """Score a candidate's controls, variables and free start. Its other states matter only if replay drifts."""
    choices = structure.choices
    if choices.has_events and Grid(candidate.times).lasting_steps >= grid.lasting_steps:
        grid = replace(grid, times=candidate.times).with_nodes(structure.required_times)
    candidate = candidate.on(grid.times)
    states = candidate.states.copy()
    states[0] = np.where(np.isnan(structure.initial), states[0], structure.initial)
    candidate = Trajectory(grid.times, states, candidate.controls, candidate.variables)
    if choices.width:
        candidate = with_levels(structure, candidate)
    if choices.has_events:
        return _with_events(structure, grid, candidate, externals)
    replay, increments = simulate(structure, grid, candidate)
    verdict = _verdict(structure, grid, replay, increments, externals, stepwise=False)
    if verdict.feasible and np.all(np.abs(replay.states - states) <= _HARMLESS_DRIFT * np.ptp(states, axis=0)):
        return verdict
    with np.errstate(all="ignore"):
        size = np.array([size_of(structure, Node("state", (), index), path) for index, path in enumerate(states.T)])
        drift = np.nan_to_num(np.abs(replay.states - states) / size, nan=np.inf).max(initial=0.0)
        # A small drift across an edge is for the method to cure, with a wider margin.
        if drift <= (_HARMLESS_DRIFT if verdict.feasible else verdict.tolerance / 10):
            return verdict
        ends, increments = step_by_step(structure, grid, candidate)
        # A state that grows by many orders could be seeded for free, by a defect that is tiny only against its end.
        so_far = _GROWTH * np.maximum.accumulate(np.maximum(np.abs(states[1:]), 1.0))
        defect = (np.abs(ends - states[1:]) / np.minimum(size, so_far)).max(initial=0.0)
    if not defect <= min(_TINY_DEFECT, 1e-3 * drift):
        return verdict
    stepwise = _verdict(structure, grid, candidate, increments, externals, stepwise=True)
    return stepwise if stepwise.rank < verdict.rank else verdict


def with_levels(structure: Structure, path: Trajectory) -> Trajectory:
    """With the levels that its controls and variables give to the choices on each step, and no others."""
    choices, steps, path = structure.choices, len(path.controls), replace(path, levels=None)
    values = on_steps(structure, path, at_given_times(structure, path, np.zeros((steps, len(structure.integrands)))))
    levels = np.zeros((steps, choices.width))
    levels[:, choices.columns[0]], levels[:, choices.columns[2]] = step_levels(choices, values, steps), np.nan
    return replace(path, levels=levels)


def _with_events(structure: Structure, grid: Grid, candidate: Trajectory, externals: Externals) -> Verdict:
    def judged(stepwise: bool) -> Verdict:
        passage = follow(structure, grid, candidate, _TINY_DEFECT * stepwise)
        path = passage.trajectory
        return _verdict(
            structure, replace(grid, times=path.times), path, passage.flow.increments, externals, stepwise, passage
        )

    verdict = judged(stepwise=False)
    if verdict.feasible or not verdict.passage or not verdict.passage.has_drifted:
        return verdict
    stepwise = judged(stepwise=True)
    return stepwise if stepwise.feasible else verdict
