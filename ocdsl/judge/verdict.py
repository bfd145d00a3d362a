"""The one judge: replay the controls, evaluate the model as written, and measure every constraint."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ocdsl.analysis.evaluation import ROUNDING, STANDING, TOLERANCE, Evaluation, Externals, relative_gap
from ocdsl.analysis.graph import POINTWISE, Node
from ocdsl.analysis.grid import Array, Grid, Trajectory
from ocdsl.analysis.landmarks import key_of
from ocdsl.analysis.structure import Structure
from ocdsl.errors import Span
from ocdsl.transcribe.simulation import simulate, step_by_step
from ocdsl.transcribe.subproblem import Duals

_TINY_DEFECT = 1e-9
_HARMLESS_DRIFT = 1e-4
_CLEARANCE = 30.0
"""How many times further from an edge than from meeting its constraints an answer must be."""
_NOISE = 1e-13
_LEAST_LEAP = 1e-3
"""The least change, relative to its value, that counts as a jump of an external function."""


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
    growth: Array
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


def size_of(structure: Structure, leaf: Node, values: Array) -> float:
    """How far an unknown moves. One that stands still is sized by its value and by the model's numbers."""
    values = values[np.isfinite(values)]
    if not len(values):
        return 0.0
    largest, grain = np.abs(values).max(), structure.landmarks.grains[key_of(leaf)]
    return max(np.ptp(values), min(largest, grain), STANDING * largest, STANDING * grain)


def at_given_times(
    structure: Structure,
    trajectory: Trajectory,
    growth: Array,
    externals: Externals | None = None,
    rounding: float = ROUNDING,
) -> Evaluation:
    """Evaluates what depends on samples, variables and integrals. `growth` is each step's share of those."""
    grid = Grid(trajectory.times)

    def past(sample: Node) -> Array:
        return trajectory.states[: grid.index(structure.instants[sample.data[1]]) + 1, sample.data[0]]

    def along_path(node: int) -> Evaluation:
        """Wherever a path constraint on the node would be held."""
        closings = np.array(structure.closing_steps(grid) if structure.holds_at_close(node) else [], dtype=int)
        steps, nodes = np.append(np.arange(grid.steps), closings), np.append(np.arange(grid.steps), closings + 1)
        return over_time(structure, trajectory, point, steps, grid.times[nodes], trajectory.states[nodes])

    def leaves(leaf: Node) -> Any:
        op, _, data = leaf
        if op == "sample":
            return past(leaf)[-1]
        if op == "at_step":
            return trajectory.of_steps(*data[:2])[grid.step_at(structure.instants[data[2]])]
        if op == "peak":
            return np.max(along_path(structure.peaks[data])[structure.peaks[data]])
        return growth[:, data].sum() if op == "integral" else trajectory.variables[data]

    def sizes(leaf: Node) -> Any:
        if leaf.op == "peak":
            return np.max(along_path(structure.peaks[leaf.data]).size(structure.peaks[leaf.data]))
        if leaf.op == "at_step":
            return 0.0 if leaf.data[0] == "pace" else size_of(structure, leaf, trajectory.controls[:, leaf.data[1]])
        if leaf.op != "integral":
            # Rounding errors come from the past, and a fixed start has none.
            return size_of(structure, leaf, past(leaf) if leaf.op == "sample" else trajectory.variables[[leaf.data]])
        steps, durations = np.arange(grid.steps), np.diff(grid.times) * structure.duration(trajectory.variables)
        along = over_time(structure, trajectory, point, steps, grid.times[:-1], trajectory.states[:-1])
        return max(np.sum(durations * along.size(structure.integrands[leaf.data])), np.ptp(growth[:, leaf.data]))

    point = Evaluation(structure.graph, leaves, externals, rounding, sizes)
    return point


def over_time(
    structure: Structure, trajectory: Trajectory, point: Evaluation, steps: Any, times: Array, states: Array
) -> Evaluation:
    """Evaluates anything at several times, each with its state and within its step."""
    duration = structure.duration(trajectory.variables)

    def leaves(leaf: Node) -> Any:
        if leaf.op in POINTWISE:
            return point.leaf(leaf)
        if leaf.op not in ("time", "step_time"):
            return states[:, leaf.data] if leaf.op == "state" else trajectory.of_steps(leaf.op, leaf.data)[steps]
        return duration * (times if leaf.op == "time" else (trajectory.times[steps] + trajectory.times[steps + 1]) / 2)

    def sizes(leaf: Node) -> Any:
        if leaf.op in ("state", "control", "previous"):
            return size_of(
                structure, leaf, (trajectory.states if leaf.op == "state" else trajectory.controls)[:, leaf.data]
            )
        return point.leaf_size(leaf) if leaf.op in POINTWISE else duration * (leaf.op != "pace")

    return Evaluation(structure.graph, leaves, point.externals, sizes=sizes)


def path_gaps(
    structure: Structure,
    trajectory: Trajectory,
    point: Evaluation,
    place: tuple[Any, Array, Array],
    closing: bool = False,
    strict: bool = True,
) -> Iterator[Gap]:
    """The gaps of the path constraints and the state bounds at a place: (steps, times, states)."""
    if len(place[1]) == 0:
        return
    moments = place[1] * structure.duration(trajectory.variables)
    values = over_time(structure, trajectory, point, *place)
    for constraint in structure.path_constraints:
        for part in structure.graph.conjuncts([constraint.node]):
            if not closing or structure.holds_at_close(part):
                yield from _worst(constraint.span, *values.gap(part, strict), moments)
    yield from _bound_gaps(structure, "state", place[2], moments)


def beyond_bounds(structure: Structure, kind: str, values: Array) -> Iterator[tuple[Span, Array, Array]]:
    """For each bound that some of the values miss: its place, and each one's gap, absolute and relative."""
    group = structure.unknowns(kind)
    with np.errstate(all="ignore"):
        for sign, bounds, spans in (-1, group.lower, group.lower_spans), (1, group.upper, group.upper_spans):
            excess = np.where(np.isfinite(values), np.maximum(sign * (values - bounds), 0.0), np.inf)
            for index in np.flatnonzero(excess.any(axis=0)).tolist():
                size, bound = size_of(structure, Node(kind, (), index), values[:, index]), abs(bounds[index])
                relative = relative_gap(excess[:, index], bound if bound < np.inf else 0.0, size)
                yield spans[index], excess[:, index], relative


def _bound_gaps(structure: Structure, kind: str, values: Array, moments: Array | None) -> Iterator[Gap]:
    for span, excess, relative in beyond_bounds(structure, kind, values):
        yield from _worst(span, excess, relative, moments)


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
    gaps += _bound_gaps(
        structure, "control", trajectory.controls, grid.times * structure.duration(trajectory.variables)
    )
    gaps += _bound_gaps(structure, "variable", trajectory.variables[None], None)
    worst = {gap.span: gap for gap in sorted(gaps, key=lambda gap: gap.relative)}
    objective = float(point[structure.objective.node])
    cost = structure.sign * objective if math.isfinite(objective) else math.inf
    miss = max((gap.relative for gap in gaps), default=0.0)
    tolerance = min([TOLERANCE, *_beside_edges(structure, point, miss)]) if _NOISE < miss <= TOLERANCE else TOLERANCE
    return Verdict(grid, trajectory, growth, point, objective, cost, tuple(worst.values()), stepwise, tolerance)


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
    candidate = candidate.on(grid.times)
    states = candidate.states.copy()
    states[0] = np.where(np.isnan(structure.initial), states[0], structure.initial)
    candidate = Trajectory(grid.times, states, candidate.controls, candidate.variables)
    replay, growth = simulate(structure, grid, candidate)
    verdict = _verdict(structure, grid, replay, growth, externals, stepwise=False)
    if verdict.feasible and np.all(np.abs(replay.states - states) <= _HARMLESS_DRIFT * np.ptp(states, axis=0)):
        return verdict
    with np.errstate(all="ignore"):
        size = np.array([size_of(structure, Node("state", (), index), path) for index, path in enumerate(states.T)])
        drift = np.nan_to_num(np.abs(replay.states - states) / size, nan=np.inf).max(initial=0.0)
        # A small drift across an edge is for the method to cure, with a wider margin.
        if drift <= (_HARMLESS_DRIFT if verdict.feasible else verdict.tolerance / 10):
            return verdict
        ends, growth = step_by_step(structure, grid, candidate)
        defect = (np.abs(ends - states[1:]) / size).max(initial=0.0)
    if not defect <= min(_TINY_DEFECT, 1e-3 * drift):
        return verdict
    stepwise = _verdict(structure, grid, candidate, growth, externals, stepwise=True)
    return stepwise if stepwise.rank < verdict.rank else verdict
