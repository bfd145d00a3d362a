"""What a schedule means. A schedule has a row for each step, with the number of a mode for each group of controls."""

from __future__ import annotations

import copy
import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.grid import Array, Trajectory
from ocdsl.analysis.levels import as_given
from ocdsl.analysis.modes.mixing import Mixing, mode_levels
from ocdsl.judge.verdict import with_levels

Schedule = NDArray[np.int16]

_INSIDE = 0.01
"""Of a range: how far a value keeps from an end that its mode leaves out."""


class ModeTable:
    """The values that the controls take in each mode on each step, round one trajectory."""

    def __init__(self, mixing: Mixing, base: Trajectory, relaxed: Evaluation | None = None) -> None:
        """`relaxed` gives the weights and the modes' own controls on each step."""
        self.structure = structure = mixing.structure
        self.base, graph, steps = base, structure.graph, len(base.controls)
        groups = [one for one in mixing.weighted if not one.cluster.is_constant]
        self.counts = [len(one.cluster.modes) for one in groups]
        self._levels = [mode_levels(structure, one.cluster.modes) for one in groups]
        self._columns: list[list[int]] = []
        self._values: list[Array] = []
        self._ranges: list[Array] = []
        self.weights: list[Array] = []
        is_free = structure.controls.lower < structure.controls.upper
        for one in groups:
            leaves = [leaf for leaf in one.cluster.leaves if graph[leaf].op == "control"]
            self._columns.append([graph[leaf].data for leaf in leaves])
            values, ranges = (
                np.empty((steps, len(one.copies), len(leaves))),
                np.empty((2, len(one.copies), len(leaves))),
            )
            for at, (mode, copies) in enumerate(zip(one.cluster.modes, one.copies, strict=True)):
                for column, leaf in enumerate(leaves):
                    low, high, open_ends = mode.ranges[leaf]
                    inside = (
                        _INSIDE * min(high - low, 1.0 + min(abs(low), abs(high))) * np.array(open_ends)
                        if any(open_ends)
                        else (0, 0)
                    )
                    value = relaxed[copies[leaf]] if relaxed and leaf in copies else base.controls[:, graph[leaf].data]
                    ranges[:, at, column] = low + inside[0], max(low, high - inside[1])
                    values[:, at, column] = np.clip(value, *ranges[:, at, column])
            self._ranges.append(ranges)
            self._values.append(values)
            self.weights.append(
                np.column_stack([np.broadcast_to(relaxed[w] if relaxed else 1.0, steps) for w in one.weights])
            )
            is_free[self._columns[-1]] = [any(leaf in own for own in (*one.copies, one.shared)) for leaf in leaves]
        variables = np.delete(structure.variables.upper > structure.variables.lower, structure.variables.discrete)
        self.is_rigid = not (
            is_free.any() or variables.any() or np.isnan(structure.initial).any() or structure.discrete_variables
        )
        """Whether the schedule is all that there is to choose."""
        self.continuous = continuous = set(np.flatnonzero(is_free).tolist())
        self._open = [
            column
            for column, atom in enumerate(structure.choices.steps)
            if any(graph[leaf].op == "control" and graph[leaf].data in continuous for leaf in graph.leaves([atom]))
        ]
        """The atoms whose level a mode asks for. Those of the others follow from the values."""
        sides = ([graph[arg] for arg in graph[atom].args] for atom in np.array(structure.choices.steps)[self._open])
        self._holding = {
            at: pair[0].data for at, pair in enumerate(sides) if [side.op for side in pair] == ["control", "previous"]
        }
        """Among those, the ones that say whether a control is what it was, each with its index."""

    @property
    def may_vary(self) -> bool:
        """Whether continuous controls can take any value of their modes on each step."""
        return bool(self.continuous) and not self._holding

    def controls(self, steps: Any, modes: Schedule, before: Array | None = None) -> Array:
        """For one step, with each plan's modes and its controls `before`; or for all steps and whole schedules."""
        found = np.array(np.broadcast_to(self.base.controls[steps], (*modes.shape[:-1], self.base.controls.shape[1])))
        for group, (columns, values) in enumerate(zip(self._columns, self._values, strict=True)):
            found[..., columns] = values[steps, modes[..., group]]
        for at, index in self._holding.items():
            is_held = self._open_levels(modes)[..., at] == 0
            if before is not None:
                found[..., index] = np.where(is_held, before[..., index], found[..., index])
            elif np.ndim(steps):
                # A stretch on which it stays the same takes the mean of what it would be.
                stretches = np.cumsum(~is_held | (steps == 0)).reshape(is_held.shape) - 1
                found[..., index] = (
                    np.bincount(stretches.ravel(), found[..., index].ravel()) / np.bincount(stretches.ravel())
                )[stretches]
        return found

    def ranges(self, modes: Schedule) -> Array:
        """The least and the greatest value that each plan's modes leave to each control."""
        controls = self.structure.controls
        found = np.array([np.tile(bounds, (len(modes), 1)) for bounds in (controls.lower, controls.upper)])
        for group, (columns, ranges) in enumerate(zip(self._columns, self._ranges, strict=True)):
            found[:, :, columns] = ranges[:, modes[:, group]]
        return found

    def _open_levels(self, modes: Schedule) -> Array:
        found = np.full((*modes.shape[:-1], len(self._open)), np.nan)
        for group, levels in enumerate(self._levels):
            found = np.fmax(found, levels[:, self._open][modes[..., group]])
        return found

    def given(self, modes: Schedule) -> dict[int, Any]:
        """The atoms' values, as an `Evaluation` takes them."""
        levels, atoms = np.nan_to_num(self._open_levels(modes)), self.structure.choices.steps
        return as_given(self.structure.graph, {atoms[column]: levels[..., at] for at, column in enumerate(self._open)})

    def plan(self, schedule: Schedule, controls: Array, states: Array) -> Trajectory:
        path = with_levels(self.structure, replace(self.base, states=states, controls=controls))
        assert path.levels is not None
        levels = self._open_levels(schedule)
        for at, index in self._holding.items():
            levels[:, at] = np.abs(levels[:, at]) * np.where(np.diff(path.controls[:, index], prepend=0.0) < 0, -1, 1)
            levels[0, at] = np.nan
        whole = path.levels.copy()
        whole[:, self._open] = levels
        return replace(path, levels=whole)

    def about(self, base: Trajectory, schedule: Schedule | None = None) -> ModeTable:
        """Round another trajectory. A mode of its schedule takes the values that it has on the nearest step."""
        return copy.copy(self).moved_to(base, schedule)

    def moved_to(self, base: Trajectory, schedule: Schedule | None) -> ModeTable:
        steps = np.arange(len(base.controls))
        values = [part.copy() for part in self._values]
        for group, own in enumerate(values if schedule is not None else ()):
            if not set(self._columns[group]).isdisjoint(self._holding.values()):
                continue
            modes = np.asarray(schedule)[:, group]
            for mode in np.unique(modes):
                used = steps[modes == mode]
                nearest = used[np.searchsorted((used[:-1] + used[1:]) / 2, steps)]
                own[:, mode] = base.controls[nearest][:, self._columns[group]]
        self.base, self._values = base, values
        return self

    def schedule_of(self, plan: Trajectory) -> Schedule:
        """The modes that are nearest to a plan's controls."""
        pairs = ((plan.controls[:, None, own], ranges) for own, ranges in zip(self._columns, self._ranges, strict=True))
        distances = (np.abs(np.clip(values, *ranges) - values).sum(axis=2) for values, ranges in pairs)
        return (
            np.array([distance.argmin(axis=1) for distance in distances], dtype=np.int16)
            .reshape(-1, len(plan.controls))
            .T
        )

    def every_schedule(self, most: float) -> Schedule | None:
        """None if there are more than `most`."""
        steps = len(self.base.controls)
        if not self.counts or steps * np.log(self.counts).sum() > np.log(most) + 1e-9:
            return None
        numbers = np.arange(math.prod(self.counts) ** steps)
        digits = np.empty((len(numbers), steps, len(self.counts)), np.int16)
        for step, (group, count) in itertools.product(range(steps), enumerate(self.counts)):
            numbers, digits[:, step, group] = np.divmod(numbers, count)
        return digits

    def steady(self) -> Schedule:
        """Schedules that never switch: with every group in its first mode, in its second, and so on."""
        modes = np.minimum(np.arange(max(self.counts, default=1))[:, None], np.array(self.counts, dtype=int) - 1)
        return np.repeat(modes[:, None], len(self.base.controls), axis=1).astype(np.int16)

    def rounded(self) -> Schedule:
        """Each step takes the mode that has so far fallen furthest behind its weights (sum-up rounding)."""
        lengths = np.diff(self.base.times)
        schedule = np.zeros((len(lengths), len(self.counts)), dtype=np.int16)
        for group, weights in enumerate(self.weights):
            owed = np.zeros(weights.shape[1])
            for step, length in enumerate(lengths):
                owed += length * weights[step]
                schedule[step, group] = mode = owed.argmax()
                owed[mode] -= length
        return schedule
