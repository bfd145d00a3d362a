"""Read any expression off a trajectory, and measure by how much it misses a constraint."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ocdsl.analysis.evaluation import ROUNDING, STANDING, Evaluation, Externals, relative_gap
from ocdsl.analysis.graph import POINTWISE, Node
from ocdsl.analysis.grid import Array, Grid, StepPlace, Trajectory
from ocdsl.analysis.landmarks import key_of
from ocdsl.analysis.levels import as_given, counted
from ocdsl.analysis.structure import Structure
from ocdsl.errors import Span

_FORESEEN = 1e4
"""A state's bound is measured against at most this many times what the state has been so far."""


@dataclass(frozen=True)
class Gap:
    """By how much a constraint or a bound is missed, at its worst."""

    span: Span
    size: float
    relative: float
    time: float | None = None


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
    increments: Array,
    externals: Externals | None = None,
    rounding: float = ROUNDING,
) -> Evaluation:
    """Evaluates what depends on samples, variables and integrals. `increments` is each step's share of those."""
    grid = Grid(trajectory.times)

    def past(sample: Node) -> Array:
        return trajectory.states[: grid.index(structure.instants[sample.data[1]]) + 1, sample.data[0]]

    def along_path(node: int) -> Evaluation:
        """Wherever a path constraint on the node would be held."""
        steps, nodes = structure.points_of(grid, node)
        return over_time(structure, trajectory, point, steps, grid.times[nodes], trajectory.states[nodes])

    def leaves(leaf: Node) -> Any:
        op, _, data = leaf
        if op == "sample":
            return past(leaf)[-1]
        if op == "at_step":
            return trajectory.of_steps(*data[:2])[grid.step_at(structure.instants[data[2]])]
        if op == "tally":
            return counted(structure.tallies[data], on_steps(structure, trajectory, point), np.diff(grid.times))
        if op == "peak":
            return np.max(along_path(structure.peaks[data])[structure.peaks[data]])
        return increments[:, data].sum() if op == "integral" else trajectory.variables[data]

    def sizes(leaf: Node) -> Any:
        if leaf.op == "peak":
            return np.max(along_path(structure.peaks[leaf.data]).size(structure.peaks[leaf.data]))
        if leaf.op == "tally":
            return 1.0
        if leaf.op == "at_step":
            return 0.0 if leaf.data[0] == "pace" else size_of(structure, leaf, trajectory.controls[:, leaf.data[1]])
        if leaf.op != "integral":
            # Rounding errors come from the past, and a fixed start has none.
            return size_of(structure, leaf, past(leaf) if leaf.op == "sample" else trajectory.variables[[leaf.data]])
        durations = np.diff(grid.times) * structure.duration(trajectory.variables)
        along = on_steps(structure, trajectory, point)
        return max(np.sum(durations * along.size(structure.integrands[leaf.data])), np.ptp(increments[:, leaf.data]))

    point = Evaluation(structure.graph, leaves, externals, rounding, sizes, discrete=structure.discrete_nodes)
    return point


def over_time(
    structure: Structure, trajectory: Trajectory, point: Evaluation, steps: Any, times: Array, states: Array
) -> Evaluation:
    """Evaluates anything at several times, each with its state and within its step."""
    duration = structure.duration(trajectory.variables)

    def leaves(leaf: Node) -> Any:
        if leaf.op in POINTWISE:
            return point.leaf(leaf)
        if leaf.op == "step_start":
            return duration * trajectory.times[steps]
        if leaf.op not in ("time", "step_time"):
            return states[:, leaf.data] if leaf.op == "state" else trajectory.of_steps(leaf.op, leaf.data)[steps]
        return duration * (times if leaf.op == "time" else Grid(trajectory.times).middles[steps])

    def sizes(leaf: Node) -> Any:
        if leaf.op in ("state", "control", "previous"):
            return size_of(
                structure, leaf, (trajectory.states if leaf.op == "state" else trajectory.controls)[:, leaf.data]
            )
        return point.leaf_size(leaf) if leaf.op in POINTWISE else duration * (leaf.op not in ("pace", "step_start"))

    atoms = {} if trajectory.levels is None else structure.choices.atom_values(trajectory.levels[steps])
    given = as_given(structure.graph, atoms)
    return Evaluation(
        structure.graph, leaves, point.externals, sizes=sizes, given=given, discrete=structure.discrete_nodes
    )


def on_steps(structure: Structure, trajectory: Trajectory, point: Evaluation) -> Evaluation:
    """Where each step begins."""
    steps = np.arange(len(trajectory.controls))
    return over_time(structure, trajectory, point, steps, trajectory.times[:-1], trajectory.states[:-1])


def path_gaps(
    structure: Structure,
    trajectory: Trajectory,
    point: Evaluation,
    looks: tuple[Any, Array, Array],
    place: StepPlace = StepPlace.BEGINNING,
    strict: bool = True,
) -> Iterator[Gap]:
    """The gaps of the path constraints and the state bounds at some looks: (steps, times, states)."""
    if len(looks[1]) == 0:
        return
    moments = looks[1] * structure.duration(trajectory.variables)
    values = over_time(structure, trajectory, point, *looks)
    for constraint in structure.path_constraints:
        for part in structure.graph.conjuncts([constraint.node]):
            if structure.holds_at(place, part):
                yield from worst_gap(constraint.span, *values.gap(part, strict), moments)
    yield from bound_gaps(structure, "state", looks[2], moments)


def beyond_bounds(structure: Structure, kind: str, values: Array) -> Iterator[tuple[Span, Array, Array]]:
    """For each bound that some of the values miss: its place, and each one's gap, absolute and relative."""
    group = structure.unknowns(kind)
    with np.errstate(all="ignore"):
        for sign, bounds, spans in (-1, group.lower, group.lower_spans), (1, group.upper, group.upper_spans):
            excess = np.where(np.isfinite(values), np.maximum(sign * (values - bounds), 0.0), np.inf)
            for index in np.flatnonzero(excess.any(axis=0)).tolist():
                size: Any = size_of(structure, Node(kind, (), index), values[:, index])
                bound = abs(bounds[index])
                if kind == "state":
                    # A state that later leaps by many orders must not excuse what it misses now.
                    so_far = np.fmax.accumulate(np.abs(values[:, index]))
                    size = np.minimum(size, _FORESEEN * np.fmax(so_far, structure.landmarks.grains[kind, index]))
                relative = relative_gap(excess[:, index], bound if bound < np.inf else 0.0, size)
                yield spans[index], excess[:, index], relative


def bound_gaps(structure: Structure, kind: str, values: Array, moments: Array | None) -> Iterator[Gap]:
    for span, excess, relative in beyond_bounds(structure, kind, values):
        yield from worst_gap(span, excess, relative, moments)


def worst_gap(span: Span, size: Any, relative: Any, moments: Array | None) -> Iterator[Gap]:
    size, relative = np.atleast_1d(size), np.atleast_1d(relative)
    at = int(np.argmax(relative))
    if relative[at] > 0:
        yield Gap(span, float(size.max()), float(relative[at]), None if moments is None else float(moments[at]))
