"""Simulate and score many schedules at once. The scores only steer the search: what is reported is the judge's."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.graph import COMPARISONS, POINTWISE, Node
from ocdsl.analysis.grid import Array, Grid, StepPlace, Trajectory
from ocdsl.analysis.levels import counted, measured
from ocdsl.judge.readings import at_given_times, on_steps
from ocdsl.methods.switching.mode_table import ModeTable, Schedule
from ocdsl.rewrite.updates import with_known_resets_as_updates
from ocdsl.search.policy import POLICY
from ocdsl.transcribe.simulation import step_by_step, step_data, step_many
from ocdsl.transcribe.subproblem import Scales

_POLICY = POLICY.switching
_MET = 1e-9
_FAR = 100.0
"""Times its scale: the room of a control without bounds."""
_MOST_NUMBERS = 4e6
"""In one array of states, so that memory stays small."""


class Scores(NamedTuple):
    merit: Array
    """The cost, with a price on what is missed."""
    holds: Any


class Scorer:
    def __init__(
        self,
        mode_table: ModeTable,
        grid: Grid,
        scales: Scales,
        cost_scale: float,
        multipliers: Mapping[int, Array],
        spend: Callable[[int], None],
    ) -> None:
        """`multipliers` price the constraints at given times, and `spend` is told of the steps that are simulated."""
        self.mode_table, self.grid, self.scales, self.cost_scale, self._spend = (
            mode_table,
            grid,
            scales,
            cost_scale,
            spend,
        )
        self.structure = structure = mode_table.structure
        base, graph = replace(mode_table.base, levels=None), structure.graph
        self._stepped = with_known_resets_as_updates(structure)
        self._rows, self.duration = (
            step_data(self._stepped, base, np.arange(grid.steps)),
            structure.duration(base.variables),
        )
        self._middles, self._paces, self.lengths = grid.middles, grid.paces, np.diff(grid.times)
        places = structure.places(grid)
        self._closings = {place: steps for place, steps in places.items() if place.is_closing and len(steps)}
        self._is_early = np.isin(np.arange(grid.steps), places[StepPlace.BEFORE_RESET])
        self.reference = at_given_times(structure, base, np.nan_to_num(step_by_step(structure, grid, base)[1]))
        self.multipliers = {part: float(multipliers[part][0]) for part in structure.requirements if part in multipliers}
        self._path = [
            p for p in graph.conjuncts(c.node for c in structure.path_constraints) if p not in structure.implied
        ]
        levers = ((part, graph.linear_form(part).weights) for part in self._path if graph[part].op in COMPARISONS)
        self._levers = {
            part: found
            for part, weights in levers
            if (
                found := {
                    graph[atom].data: w
                    for atom, w in weights.items()
                    if graph[atom].op == "control" and graph[atom].data in mode_table.continuous
                }
            )
        }
        """For the path constraints that continuous controls enter linearly, the weight of each."""
        own = {"state": scales.states, "control": scales.controls, "variable": scales.variables}

        def sizes(leaf: Node) -> Any:
            kind, index = ("state", leaf.data[0]) if leaf.op == "sample" else (leaf.op, leaf.data)
            return own[kind][index] if kind in own else along.leaf_size(leaf)

        along = on_steps(structure, base, self.reference)
        sized = Evaluation(graph, along.leaf, sizes=sizes)
        parts = graph.below(
            [*self._path, *structure.requirements], lambda n: () if graph[n].op in COMPARISONS else graph[n].args
        )
        self.sizes = {
            part: float(np.max(sized.comparison_size(part))) or 1.0 for part in parts if graph[part].op in COMPARISONS
        }

    def step(self, step: int, states: Array, controls: Array, previous: Array) -> tuple[Array, Array]:
        self._spend(len(states))
        held = np.hstack([controls, previous[:, self._stepped.remembered]])
        return step_many(self._stepped, self.grid, states, held, self._rows[step])

    def along(
        self,
        steps: Any,
        closing: int,
        states: Array,
        controls: Array,
        previous: Array,
        given: Mapping[int, Any],
        point: Callable[[Node], Any] | None = None,
    ) -> Evaluation:
        """For many plans, on one step or on several."""

        def leaves(leaf: Node) -> Any:
            if leaf.op in POINTWISE:
                return np.asarray(point(leaf))[..., None] if point else self.reference.leaf(leaf)
            if leaf.op in ("state", "control", "previous"):
                return {"state": states, "control": controls, "previous": previous}[leaf.op][..., leaf.data]
            if leaf.op == "pace":
                return self._paces[steps]
            return self.duration * (
                self._middles[steps] if leaf.op == "step_time" else self.grid.times[steps + closing]
            )

        return Evaluation(self.structure.graph, leaves, rounding=0.0, sizes=lambda _: 1.0, given=given)

    def mended(self, step: int, states: Array, controls: Array, previous: Array, modes: Schedule) -> Array:
        """Continuous controls make up for what a path constraint misses, each by the room that its mode leaves it."""
        if not self._levers:
            return controls
        controls, (lower, upper), given = controls.copy(), self.mode_table.ranges(modes), self.mode_table.given(modes)
        for part, levers in [*self._levers.items()] * min(2, len(self._levers)):
            excess = measured(self.along(step, 0, states, controls, previous, given), part)
            excess = excess if self.structure.graph[part].op == "eq" else np.maximum(excess, 0.0)
            if not np.any(excess):
                continue
            excess = np.nan_to_num(np.broadcast_to(excess, len(controls)))
            own, weights = list(levers), np.array(list(levers.values()))
            room = np.where(excess[:, None] * weights > 0, lower[:, own], upper[:, own]) - controls[:, own]
            room = np.clip(room, -_FAR * self.scales.controls[own], _FAR * self.scales.controls[own])
            controls[:, own] += room * np.minimum(1.0, np.abs(excess) / (np.abs(room @ weights) + 1e-300))[:, None]
        return controls

    def plans(self, schedules: Schedule, given: Array | None = None) -> list[Trajectory]:
        controls, states, _ = self.simulate(schedules, given)
        return list(map(self.mode_table.plan, schedules, controls, states))

    def miss(self, values: Evaluation, condition: int) -> Any:
        """Relative to its scale."""
        op, args, _ = self.structure.graph[condition]
        if op not in COMPARISONS:
            misses = [self.miss(values, arg) for arg in args]
            return reduce(np.maximum if op == "and" else np.minimum, misses) if args else float(op == "or")
        excess = np.nan_to_num(measured(values, condition) / self.sizes[condition], nan=1e30, posinf=1e30)
        excess = np.abs(excess) if op == "eq" else excess + 2 * _MET * (op == "lt")
        return np.where(excess > _MET, excess, 0.0)

    def beginning_miss(self, values: Evaluation, steps: Any) -> Any:
        usual = self._path_miss(values, StepPlace.BEGINNING)
        is_early = self._is_early[steps]
        return np.where(is_early, self._path_miss(values, StepPlace.BEFORE_RESET), usual) if is_early.any() else usual

    def _path_miss(self, values: Evaluation, place: StepPlace) -> Any:
        return sum(self.miss(values, part) for part in self._path if self.structure.holds_at(place, part))

    def bound_miss(self, states: Array) -> Array:
        group, found = self.structure.states, np.zeros(states.shape[:-1])
        for sign, bounds in (-1, group.lower), (1, group.upper):
            for index in np.flatnonzero(np.isfinite(bounds)):
                excess = (states[..., index] - bounds[index]) * (sign / self.scales.states[index])
                if not excess.max() <= _MET:
                    found += np.where(excess <= _MET, 0.0, np.fmin(excess, 1e30))
        return found

    def price(self, miss: Any, is_firm: bool = False) -> Any:
        if is_firm or self.mode_table.is_rigid:
            return self.cost_scale * (_POLICY.miss_price * miss + _POLICY.miss_toll * (miss > 0))
        return self.cost_scale * _POLICY.spring * np.minimum(miss, 1e30) ** 2

    def simulate(self, schedules: Schedule, given: Array | None) -> tuple[Array, Array, Array]:
        """The controls, states and integrals of each. What they share with the first is simulated once."""
        count, steps = len(schedules), self.grid.steps
        controls = self.mode_table.controls(np.arange(steps), schedules) if given is None else given.copy()
        states = np.empty((count, steps + 1, len(self.structure.states)))
        totals, is_apart = (
            np.zeros((count, len(self.structure.integrands))),
            (np.arange(count) == 0) | (given is not None),
        )
        states[:, 0] = self.mode_table.base.states[0]
        for step in range(steps):
            is_apart |= (schedules[:, step] != schedules[0, step]).any(axis=1)
            here, previous = states[is_apart, step], controls[is_apart, max(step - 1, 0)]
            held = self.mended(step, here, controls[is_apart, step], previous, schedules[is_apart, step])
            ends, increments = self.step(step, here, held, previous)
            own = np.where(is_apart, np.cumsum(is_apart) - 1, 0)
            states[:, step + 1], controls[:, step] = ends[own], held[own]
            totals += increments[own]
        return controls, states, totals

    def score(self, schedules: Schedule, controls: Array | None = None) -> Scores:
        """With the mode table's controls, unless others are given."""
        width = max(len(self.structure.states), len(self.structure.controls))
        chunks = np.array_split(
            np.arange(len(schedules)),
            min(len(schedules), 1 + int(len(schedules) * self.grid.steps * width / _MOST_NUMBERS)),
        )
        return Scores(
            *map(
                np.concatenate,
                zip(
                    *(self._score(schedules[rows], None if controls is None else controls[rows]) for rows in chunks),
                    strict=True,
                ),
            )
        )

    def _score(self, schedules: Schedule, given: Array | None) -> tuple[Array, Any]:
        structure, grid, steps = self.structure, self.grid, np.arange(self.grid.steps)
        controls, states, totals = self.simulate(schedules, given)
        previous = controls[:, grid.steps_before]

        def leaves(leaf: Node) -> Any:
            op, _, data = leaf
            if op == "sample":
                return states[:, grid.index(structure.instants[data[1]]), data[0]]
            if op == "at_step" and data[0] != "pace":
                return (controls if data[0] == "control" else previous)[
                    :, grid.step_at(structure.instants[data[2]]), data[1]
                ]
            if op == "tally":
                return counted(structure.tallies[data], begins, self.lengths)
            if op == "peak":
                node = structure.peaks[data]
                taken = (pair for place, pair in looks.items() if structure.holds_at(place, node))
                return np.hstack([np.broadcast_to(along[node], (len(states), len(at))) for at, along in taken]).max(1)
            return totals[:, data] if op == "integral" else self.reference.leaf(leaf)

        begins = self.along(steps, 0, states[:, :-1], controls, previous, self.mode_table.given(schedules), leaves)
        looks = {StepPlace.BEGINNING: (steps, begins)}
        for place, closing in self._closings.items():
            at, given_at = np.array(closing), self.mode_table.given(schedules[:, closing])
            looks[place] = at, self.along(at, 1, states[:, at + 1], controls[:, at], previous[:, at], given_at, leaves)
        point = Evaluation(structure.graph, leaves, rounding=0.0, sizes=lambda _: 1.0)
        misses = self.bound_miss(states)
        for place, (at, along) in looks.items():
            own = self._path_miss(along, place) if place.is_closing else self.beginning_miss(along, at)
            misses[:, at + place.is_closing] += own
        worst = misses.max(axis=1) + misses.mean(axis=1)
        merit, holds = point[structure.cost] + self.price(worst), worst == 0
        for part in structure.requirements:
            miss = self.miss(point, part)
            merit, holds = merit + self._point_price(point, part, miss), holds & (miss == 0)
        return np.nan_to_num(merit, nan=np.inf, posinf=np.inf), holds

    def _point_price(self, point: Evaluation, part: int, miss: Any) -> Any:
        """Where continuous controls can mend a constraint, or use its room, its augmented Lagrangian."""
        graph = self.structure.graph
        if self.mode_table.is_rigid or part not in self.multipliers or "tally" in graph.holds[part]:
            return self.price(miss, is_firm="tally" in graph.holds[part])
        stiffness = 2 * self.cost_scale * _POLICY.spring / self.sizes[part] ** 2
        pull = self.multipliers[part] + stiffness * measured(point, part)
        return (
            ((pull if graph[part].op == "eq" else np.maximum(pull, 0.0)) ** 2 - self.multipliers[part] ** 2)
            / 2
            / stiffness
        )
