"""Estimate how large the unknowns are, from the model's own numbers and by simulation.

No estimate rests on a unit, so that the same problem in other units is solved in the same way.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.graph import UNKNOWNS, Linear
from ocdsl.analysis.grid import Array, Grid, Trajectory
from ocdsl.analysis.landmarks import differ
from ocdsl.analysis.parts import Unknowns
from ocdsl.analysis.structure import Structure
from ocdsl.judge.readings import at_given_times
from ocdsl.search.policy import POLICY
from ocdsl.transcribe.simulation import simulate

_DECADES = 10.0 ** np.arange(-9, 11)
_POLICY = POLICY.sizing


class Magnitudes:
    """A nominal point, and a box round it from which starts can be drawn."""

    def __init__(self, structure: Structure, grid: Grid, check: Callable[[], None]) -> None:
        self.structure, self.grid, self._check = structure, grid, check
        self._marks, self._waypoints = structure.landmarks.marks, structure.landmarks.waypoints
        self._periods, self._widths = structure.landmarks.periods, structure.landmarks.widths
        self.variable_box = self._box(structure.variables, "variable")
        self.variables = self._nominal_variables()
        self._ties = _ties(structure)
        self.start = self._tied(self._nominal_start(), self.variables)
        self.distances = np.array([self._distance(index) for index in range(len(structure.states))])
        """How far each state has to go; NaN where the model does not say."""
        self.control_box = self._box(structure.controls, "control")
        if grid.steps:
            self._size_horizon()
            self._balance_horizon()
            self._size_controls(grid)

    def _box(self, unknowns: Unknowns, kind: str) -> tuple[Array, Array]:
        """The bounds, with a finite stand-in for each infinite one."""
        lower, upper = unknowns.lower.copy(), unknowns.upper.copy()
        for index in np.flatnonzero(~np.isfinite(upper - lower)).tolist():
            origin = self.structure.landmarks.origins[kind, index]
            numbers = filter(math.isfinite, [*self._marks[kind, index], lower[index], upper[index]])
            marks = [abs(number - origin) for number in numbers if differ(number, origin)]
            width = self._widths.get((kind, index), 1 / _POLICY.levels)
            half = _POLICY.reach * float(np.median(marks)) if marks else _POLICY.levels * width
            half = self._periods.get((kind, index), 2 * half) / 2
            lower[index], upper[index] = _around(lower[index], upper[index], half, origin)
        return lower, upper

    def guesses(self, unknowns: Unknowns, variables: Array, fractions: Array, otherwise: Any) -> Array:
        """The user's guesses at some times, a row for each time."""
        times = fractions * self.structure.duration(variables)
        values = Evaluation(self.structure.graph, lambda n: variables[n.data] if n.op == "variable" else times)
        result = np.array(np.broadcast_to(otherwise, (len(fractions), len(unknowns))), dtype=float)
        for index, guess in enumerate(unknowns.guesses):
            if guess is not None:
                result[:, index] = np.where(np.isfinite(values[guess]), values[guess], result[:, index])
        return unknowns.clip(result)

    def _nominal_variables(self) -> Array:
        unknowns, (lower, upper) = self.structure.variables, self.variable_box
        values = _off_centre(lower, upper)
        # A guess may rest on another variable's.
        for _ in range(2):
            values = self.guesses(unknowns, values, np.zeros(1), values)[0]
        for index, guess in enumerate(unknowns.guesses):
            if guess is not None and not np.isfinite(unknowns.upper[index] - unknowns.lower[index]):
                half = (
                    abs(values[index] - self.structure.landmarks.origins["variable", index])
                    or (upper[index] - lower[index]) / 2
                )
                low, high = values[index] - half, values[index] + half
                lower[index], upper[index] = max(low, unknowns.lower[index]), min(high, unknowns.upper[index])
        return values

    def _nominal_start(self) -> Array:
        structure, states = self.structure, self.structure.states
        start = _off_centre(*self._box(states, "state"))
        for index in range(len(states)):
            if marks := self._waypoints.get((index, 0.0)) or self._marks["state", index]:
                start[index] = np.mean(marks)
        start = self.guesses(states, self.variables, np.zeros(1), start)[0]
        return np.where(np.isnan(structure.initial), start, structure.initial)

    def _tied(self, start: Array, variables: Array) -> Array:
        if not self._ties:
            return start
        start, values = start.copy(), Evaluation(self.structure.graph, lambda leaf: variables[leaf.data])
        for index, (weights, offset) in self._ties.items():
            value = offset + sum(weight * values[atom] for atom, weight in weights.items())
            start[index] = value if np.isfinite(value) else start[index]
        return self.structure.states.clip(start)

    def _distance(self, index: int) -> float:
        states, start = self.structure.states, self.start[index]
        ways = [abs(mark - start) for mark in self._marks["state", index] if differ(mark, start)]
        if ways:
            return float(np.median(ways))
        height = abs(start - self.structure.landmarks.origins["state", index])
        fallbacks = (height, self._widths.get(("state", index)), (states.upper[index] - states.lower[index]) / 4)
        return next((size for size in fallbacks if size and math.isfinite(size)), math.nan)

    def controls(self, grid: Grid, variables: Array) -> Array:
        middles = (grid.times[:-1] + grid.times[1:]) / 2
        return self.guesses(self.structure.controls, variables, middles, _off_centre(*self.control_box))

    def simulate(
        self, grid: Grid, controls: Array, variables: Array, start: Array | None = None
    ) -> tuple[Trajectory, Array]:
        self._check()
        states = np.tile(self._tied(self.start if start is None else start, variables), (grid.steps + 1, 1))
        controls = np.broadcast_to(controls, (grid.steps, len(self.structure.controls)))
        return simulate(self.structure, grid, Trajectory(grid.times, states, controls, variables))

    def _size_horizon(self) -> None:
        """A loosely bounded horizon gets the time in which constant controls move the states far enough."""
        if (index := self._loose_horizon()) is None:
            return
        known = ~np.isnan(self.distances)
        aimed = [
            i
            for (i, time), marks in self._waypoints.items()
            if time > 0 and any(differ(m, self.start[i]) for m in marks)
        ]
        watched = sorted(set(aimed)) or np.flatnonzero(known).tolist()
        if not watched:
            return
        lower, upper = self.control_box
        constants = [lower, upper, _off_centre(lower, upper), 0.25 * lower + 0.75 * upper]

        def is_enough(duration: float) -> bool:
            variables = self.variables.copy()
            variables[index] = duration
            paths = [self.simulate(self.grid, constant, variables)[0].states for constant in constants]
            moved = np.nan_to_num(np.abs(np.array(paths) - self.start).max(axis=1), nan=np.inf)
            return bool(np.mean(np.sort(moved, axis=0)[-2][watched] >= self.distances[watched]) > 0.5)

        with np.errstate(all="ignore"):
            duration = _threshold(is_enough)
        if duration:
            self._set_horizon(index, _POLICY.spare_time * duration)

    def _loose_horizon(self) -> int | None:
        """The index of a free horizon of which neither a guess nor the bounds say much."""
        index, variables = self.structure.free_horizon, self.structure.variables
        is_loose = index is not None and variables.guesses[index] is None
        return index if is_loose and variables.upper[index] > _POLICY.loose_horizon * variables.lower[index] else None

    def _set_horizon(self, index: int, duration: float) -> None:
        bounds = self.structure.variables.lower[index], self.structure.variables.upper[index]
        self.variables[index] = np.clip(duration, *bounds)
        box = np.clip(self.variables[index] * np.array(_POLICY.horizon_range), *bounds)
        self.variable_box[0][index], self.variable_box[1][index] = box

    def _balance_horizon(self) -> None:
        """With controls of no known size any time is enough, and the cost decides between haste and effort."""
        structure, index = self.structure, self._loose_horizon()
        widths = structure.controls.upper - structure.controls.lower
        keys = [("control", int(control)) for control in np.flatnonzero(np.isinf(widths))]
        if index is None or structure.has_externals or all(k in self._periods or self._marks[k] for k in keys):
            return
        grid = self.grid.thinned(max(1.0, self.grid.steps / _POLICY.horizon_steps), structure.required_times)
        first, box, costs = self.variables[index], self.control_box, []
        for duration in _DECADES:
            self.variables[index], self.control_box = duration, (box[0].copy(), box[1].copy())
            self._size_controls(grid)
            sample = self.simulate(grid, self.control_box[1] / _POLICY.push, self.variables)
            costs.append(float(at_given_times(structure, *sample)[structure.cost]))
        self.variables[index], self.control_box = first, box
        best = int(np.argmin(np.nan_to_num(costs, nan=np.inf)))
        is_valley = 0 < best < len(costs) - 1 and np.isfinite(costs[best - 1 : best + 2]).all()
        if is_valley and not 1 / _POLICY.horizon_doubt < _DECADES[best] / first < _POLICY.horizon_doubt:
            self._set_horizon(index, _DECADES[best])

    def _size_controls(self, grid: Grid) -> None:
        """An unbounded or loosely bounded control gets the size that moves the states as far as they must go."""
        controls, (lower, upper) = self.structure.controls, self.control_box
        known = ~np.isnan(self.distances)
        origins = self.structure.origins("control")
        rest = controls.clip(origins)
        base = self.simulate(grid, rest, self.variables)[0].states
        if not known.any() or not np.isfinite(base).all():
            return
        for index in range(len(controls)):
            direction = 1 if controls.upper[index] - rest[index] >= rest[index] - controls.lower[index] else -1

            def moves(size: float, nodes: int, index: int = index, direction: int = direction) -> bool:
                pushed = rest.copy()
                pushed[index] += direction * size
                states = self.simulate(grid, pushed, self.variables)[0].states
                with np.errstate(all="ignore"):
                    return not (np.abs(states - base)[:nodes, known] < self.distances[known]).all()

            width, early = controls.upper[index] - controls.lower[index], grid.steps // _POLICY.early_part + 2
            if ("control", index) in self._periods or (
                math.isfinite(width) and not moves(width / _POLICY.loose, early)
            ):
                continue
            whole = _threshold(lambda size: moves(size, len(base)))
            soon = _threshold(lambda size: moves(size, early))  # noqa: B023
            if half := _POLICY.push * max(whole or 0.0, (soon or 0.0) / _POLICY.early_part**2 * 2):
                lower[index], upper[index] = _around(controls.lower[index], controls.upper[index], half, origins[index])


def _ties(structure: Structure) -> dict[int, Linear]:
    """The states that start at a function of the variables, as in `v(0) = speed * cos(angle)`, with that function."""
    graph, found = structure.graph, {}
    for part in (part for part in structure.requirements if graph[part].op == "eq"):
        weights, offset = graph.linear_form(part)
        own = [atom for atom in weights if graph.holds[atom] & {*UNKNOWNS, "external"} != {"variable"}]
        if len(own) == 1 < len(weights) and graph[own[0]].op == "sample":
            (index, instant), slope = graph[own[0]].data, -weights.pop(own[0])
            if structure.instants[instant] == 0 and np.isnan(structure.initial[index]):
                found[index] = Linear({atom: weight / slope for atom, weight in weights.items()}, offset / slope)
    return found


def _around(low: float, high: float, half: float, origin: float) -> tuple[float, float]:
    """An interval of that half-width within the bounds, as near the origin as they allow."""
    centre = min(max(origin, low + half), high - half)
    return max(low, centre - half), min(high, centre + half)


def _off_centre(lower: Array, upper: Array) -> Array:
    return lower + _POLICY.off_centre * (upper - lower)


def _threshold(is_enough: Callable[[float], bool]) -> float | None:
    """The least positive size that is enough, to about 10%; None if that is not between 1e-30 and 1e30."""
    low, high = -30.0, 30.0
    for _ in range(11):
        middle = (low + high) / 2
        low, high = (low, middle) if is_enough(10**middle) else (middle, high)
    return 10**high if low > -30 and high < 30 else None
