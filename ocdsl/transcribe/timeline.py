"""What a trajectory's levels ask of a subproblem: which nodes may move, and on which side of each edge it stays."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ocdsl.analysis.choices import RIDING, SwitchingFunction
from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.grid import SAME_TIME, Array, Grid, Trajectory
from ocdsl.analysis.levels import as_given, counted
from ocdsl.analysis.structure import Structure
from ocdsl.analysis.timetable import BEGIN, LENGTH, PACE

SHORTEST_ARC = 1e-7
"""Of the horizon. Only a reset's step is empty."""


class NodeGuard(NamedTuple):
    """sign * (measure - edge) <= 0, where a step begins or closes."""

    step: int
    closing: int
    is_pin: bool
    has_margin: bool
    sign: float
    edge: float


class StepGuard(NamedTuple):
    """sign * (measure - edge) <= 0, all the way between a step's ends."""

    step: int
    has_margins: tuple[bool, bool]
    sign: float
    edge: float


class Limit(NamedTuple):
    """A condition on one unknown alone, which its bounds can hold."""

    leaf: int
    steps: Any
    value: Array
    side: Array
    """1 if the unknown stays above the value, -1 below it, 0 at it."""
    is_open: Any


def fixed_times(structure: Structure, path: Trajectory) -> Array:
    """The nodes that no event moves: those that the model needs, and those at which a schedule changes its mode."""
    lasting = np.flatnonzero(np.diff(path.times))
    modes = (
        np.zeros((0, 0))
        if path.levels is None
        else np.nan_to_num(path.levels[lasting, structure.choices.columns[0]], nan=0.5)
    )
    changes = lasting[1 + np.flatnonzero((modes[1:] != modes[:-1]).any(axis=1))]
    return Grid.uniform(1, [*structure.required_times, *path.times[changes]]).times


class Timeline:
    """Two are equal if they give their subproblems the same shape."""

    def __init__(self, structure: Structure, path: Trajectory) -> None:
        assert path.levels is not None
        self._structure, self._path, self._levels = structure, path, path.levels
        choices, self._count = structure.choices, len(path.levels)
        self.slides = choices.most_slides(path.levels) or 0
        self.is_empty = choices.firing(path.levels)
        self.sliding = np.flatnonzero(choices.sliding(path.levels).any(axis=1) & ~self.is_empty)
        self.node_guards: dict[int, list[NodeGuard]] = defaultdict(list)
        self.step_guards: dict[int, list[StepGuard]] = defaultdict(list)
        self.limits: list[Limit] = []
        self.knots, self.is_fixed, self.arcs = np.zeros(0), np.zeros(0, bool), np.zeros((self._count, 0), int)
        """The times at which arcs meet, whether each must stay, and for each step the knots at the ends of its arc."""
        for column, atom in enumerate(choices.steps):
            self._hold_atom(atom, self._levels[:, column])
        if choices.has_events:
            self._find_arcs()
            self._place_guards()
        node_guards = [
            (measure, tuple(node_guard[:4] for node_guard in found)) for measure, found in self.node_guards.items()
        ]
        step_guards = [
            (measure, tuple(step_guard[:2] for step_guard in found)) for measure, found in self.step_guards.items()
        ]
        arrays = (part.tobytes() for part in (self.is_empty, self.sliding, self.is_fixed, self.arcs))
        self._shape: Hashable = (self.slides, *arrays, tuple(node_guards), tuple(step_guards))

    def __hash__(self) -> int:
        return hash(self._shape)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Timeline) and self._shape == other._shape

    def times(self, knots: Array) -> Array:
        """Of all nodes, if the knots move."""
        if not len(knots):
            return self._path.times
        times = np.interp(self._path.times, self.knots, np.maximum.accumulate(knots))
        return np.maximum.accumulate(times)

    def within_arcs(self, table: Array) -> Array:
        """A timetable with its times as shares of their arcs."""
        if len(self.knots):
            first, last = self.knots[self.arcs].T
            lengths = np.where(last > first, last - first, 1.0)
            table[:, BEGIN], table[:, LENGTH] = (table[:, BEGIN] - first) / lengths, table[:, LENGTH] / lengths
            table[:, PACE] *= lengths[Grid(self._path.times).steps_before]
        return table

    def tally(self, index: int) -> float:
        structure, path = self._structure, self._path
        middles = Grid(path.times).middles * structure.duration(path.variables)

        def leaves(leaf: Any) -> Any:
            if leaf.op == "variable":
                return path.variables[leaf.data]
            return middles if leaf.op == "step_time" else path.of_steps(leaf.op, leaf.data)

        given = as_given(structure.graph, structure.choices.atom_values(self._levels))
        values = Evaluation(structure.graph, leaves, rounding=0.0, given=given)
        return float(counted(structure.tallies[index], values, np.diff(path.times)))

    def _hold_atom(self, atom: int, levels: Array) -> None:
        graph = self._structure.graph
        op, args, _ = graph[atom]
        steps = np.flatnonzero(~np.isnan(levels) & ~self.is_empty)
        own = levels[steps]
        if not args:
            self.limits.append(Limit(atom, steps, own, 0 * own, False))
        elif any(self._is_free(leaf) for leaf in graph.leaves([atom])):
            measure = args[0] if op == "floor" else atom
            is_open = (own != 0) & ((op == "eq") | ((own < 0) == (op == "lt")))
            sides = (
                [(own, 0 * own + 1, False), (own + 1, 0 * own - 1, True)]
                if op == "floor"
                else [(0 * own, own, is_open)]
            )
            weights, offset = graph.linear_form(measure)
            for edge, side, is_open in sides:
                if len(weights) == 1 and graph[leaf := min(weights)].op in ("control", "variable"):
                    self.limits.append(
                        Limit(
                            leaf, steps, (edge - offset) / weights[leaf] + 0.0, side * np.sign(weights[leaf]), is_open
                        )
                    )
                    continue
                rows = np.column_stack(np.broadcast_arrays(steps, edge, side, is_open)).tolist()
                self.node_guards[measure] += [
                    NodeGuard(int(step), 0, not way, bool(margin), -way or 1.0, at) for step, at, way, margin in rows
                ]

    def _is_free(self, leaf: int) -> bool:
        op, _, index = self._structure.graph[leaf]
        return op == "variable" or (op in ("control", "previous") and index not in self._structure.controls.discrete)

    def _find_arcs(self) -> None:
        times, fixed = self._path.times, fixed_times(self._structure, self._path)
        events = np.nan_to_num(self._levels[:, self._structure.choices.columns[1].start :], nan=-1.0)
        self._stays = np.abs(fixed[Grid(fixed).indices(times)] - times) <= SAME_TIME
        changes = np.concatenate([[True], (events[1:] != events[:-1]).any(axis=1), [True]])
        self.knots, first = np.unique(times[changes | self._stays], return_index=True)
        self.is_fixed = self._stays[changes | self._stays][first]
        self.arcs = np.column_stack(
            [np.searchsorted(self.knots, times[:-1], "right") - 1, np.searchsorted(self.knots, times[1:])]
        )

    def _place_guards(self) -> None:
        choices, graph = self._structure.choices, self._structure.graph
        for switching_function, levels in zip(
            choices.switching_functions, self._levels[:, choices.columns[1]].T, strict=True
        ):
            self._hold_switching_function(switching_function, levels)
        for disjunction, levels in zip(choices.disjunctions, self._levels[:, choices.columns[2]].T, strict=True):
            for part in dict.fromkeys(part for alternative in disjunction.alternatives for part in alternative):
                holders = [at for at, alternative in enumerate(disjunction.alternatives) if part in alternative]
                self._hold(part, np.isin(levels, holders), with_begins=True)
        for part in choices.throughout:
            if graph[part].op != "eq":
                self._hold(part, np.ones(self._count, bool), with_begins=False)

    def _leaps(self, measure: int) -> Any:
        """For each node, whether the measure can be another just after it than just before."""
        graph, choices = self._structure.graph, self._structure.choices
        parts = set(
            graph.below(graph[measure].args if measure in choices.atoms and graph[measure].op != "floor" else [measure])
        )
        leaps = self._stays & bool(graph.holds[measure] & {"step_time"})
        leaps[1:-1] |= any(graph[part].op in ("control", "previous") and self._is_free(part) for part in parts)
        for atom, values in choices.atom_values(self._levels).items():
            leaps[1:-1] |= atom in parts and values[1:] != values[:-1]
        return leaps

    def _is_inner(self, node: int) -> bool:
        """The start, the end and what a reset leaves may be held on an edge by something else."""
        return 0 < node < self._count and not self.is_empty[node - 1]

    def _hold(self, comparison: int, is_held: Any, with_begins: bool) -> None:
        op, leaps = self._structure.graph[comparison].op, self._leaps(comparison)
        for step in np.flatnonzero(is_held & ~self.is_empty).tolist():
            goes_on = step + 1 < self._count and is_held[step + 1] and not (leaps[step + 1] or self.is_empty[step + 1])
            margins = self._is_inner(step), self._is_inner(step + 1)
            for closing in [0] * with_begins + [1] * (not goes_on):
                self.node_guards[comparison].append(
                    NodeGuard(step, closing, op == "eq", op == "lt" and margins[closing], 1.0, 0.0)
                )
            if op != "eq":
                self.step_guards[comparison].append(StepGuard(step, margins, 1.0, 0.0))

    def _hold_switching_function(self, switching_function: SwitchingFunction, levels: Array) -> None:
        node_guards, leaps = self.node_guards[switching_function.measure], self._leaps(switching_function.measure)
        lows, highs = switching_function.edge_above(levels - 1), switching_function.edge_above(levels)
        pins = dict(self._pins(levels, lows, highs, leaps))
        for node, edge in pins.items():
            is_after = (
                node == 0 or self.is_empty[node - 1] or (leaps[node] and node < self._count and not self.is_empty[node])
            )
            node_guards.append(NodeGuard(node - (not is_after), int(not is_after), True, False, 1.0, edge))
        for step in np.flatnonzero((levels % 1 == 0) & ~self.is_empty).tolist():
            goes_on = step + 1 < self._count and not (leaps[step + 1] or self.is_empty[step + 1])
            for sign, edge in ((-1.0, float(lows[step])), (1.0, float(highs[step]))):
                if math.isinf(edge):
                    continue
                is_exit = step > 0 and levels[step - 1] % 1 != 0
                margins = [self._is_inner(node) and pins.get(node) != edge for node in (step, step + 1)]
                margins[0] &= not is_exit
                for closing in [0] + [1] * (not goes_on):
                    if (step + closing not in pins or (leaps[step + closing] and closing)) and (
                        closing or not is_exit or leaps[step] or self.is_empty[step - 1]
                    ):
                        node_guards.append(NodeGuard(step, closing, False, margins[closing], sign, edge))
                self.step_guards[switching_function.measure].append(
                    StepGuard(step, (margins[0], margins[1]), sign, edge)
                )

    def _pins(self, levels: Array, lows: Array, highs: Array, leaps: Array) -> Iterator[tuple[int, float]]:
        """The nodes that lie on an edge."""
        for node in range(self._count + 1):
            before, after = levels[max(node - 1, 0)], levels[min(node, self._count - 1)]
            is_new = node == 0 or self.is_empty[node - 1] or leaps[node]
            if is_new:
                if after % 1 and node < self._count and not self.is_empty[node]:
                    yield node, float(highs[node])
            elif before % 1 == RIDING:
                yield node, float(highs[node - 1])
            elif after != before and not before % 1:
                yield node, float((highs if after > before else lows)[node - 1])
            elif after != before and (after % 1 == RIDING):
                yield node, float(highs[node])
