"""A sequence of events, with a path to start from. Its levels are a trajectory's, with -1 for an open disjunction."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ocdsl.analysis.cells import Cell
from ocdsl.analysis.choices import RIDING
from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.grid import Array, Grid, Trajectory
from ocdsl.analysis.levels import as_given
from ocdsl.analysis.structure import Structure
from ocdsl.search.assignment import Assignment
from ocdsl.search.policy import POLICY
from ocdsl.transcribe.timeline import fixed_times

OPEN = -1.0

Changes = tuple[tuple[int, float], ...]
"""Columns, each with a level."""

_APART = 1e-6
"""Of the horizon: how far apart two junctions start."""
_ON_NODE = 1e-9


class Junction(NamedTuple):
    time: float
    changes: Changes
    pulses: tuple[Changes, ...] = ()
    """The empty steps of its resets, each by how it differs from the levels before."""


def changed(row: Array, changes: Changes) -> Array:
    row = row.copy()
    for column, level in changes:
        row[column] = level
    return row


def differences(old: Array, new: Array) -> Changes:
    return tuple((column, float(new[column])) for column in np.flatnonzero(old != new).tolist())


@dataclass(frozen=True, eq=False)
class Sequence:
    structure: Structure
    first: Array
    junctions: tuple[Junction, ...]
    path: Trajectory
    """It also has the levels of the choices on each step."""

    @classmethod
    def of(cls, structure: Structure, path: Trajectory) -> Sequence:
        assert path.levels is not None
        choices, rows = structure.choices, np.nan_to_num(path.levels, nan=OPEN)
        is_empty, rows[:, choices.columns[0]] = choices.firing(rows), 0.0
        first = row = rows[0].copy()
        first[choices.columns[3]] = 0.0
        junctions, pulses = [], []
        for step, new in enumerate(rows):
            if is_empty[step]:
                pulses.append(differences(row, new))
            elif pulses or (new != row).any():
                junctions.append(Junction(float(path.times[step]), differences(row, new), tuple(pulses)))
                row, pulses = new, []
        return cls(structure, first, (*junctions, *[Junction(1.0, (), tuple(pulses))] * bool(pulses)), path)

    @cached_property
    def rows(self) -> list[Array]:
        """The levels before each junction, and after the last."""
        rows = [self.first]
        for junction in self.junctions:
            rows.append(changed(rows[-1], junction.changes))
        return rows

    @cached_property
    def fixed(self) -> Array:
        return fixed_times(self.structure, self.path)

    @cached_property
    def signature(self) -> Hashable:
        """Equal for sequences that differ only in their times, and pass the same fixed nodes."""
        fixed = self.fixed
        places = (
            int(np.searchsorted(fixed, j.time - _ON_NODE) + np.searchsorted(fixed, j.time + _ON_NODE))
            for j in self.junctions
        )
        return tuple(self.first.tolist()), tuple(
            (place, *j[1:]) for place, j in zip(places, self.junctions, strict=True)
        )

    def assignment(self, levels: Cell) -> Assignment:
        return Assignment.of(self.structure, levels, self.path, self.signature)

    def stretches(self, column: int) -> Iterator[tuple[float, float, float]]:
        """The beginning, the end and the level of each time for which a column keeps its level, and no reset fires."""
        marks = [
            (j.time, row[column])
            for j, row in zip(self.junctions, self.rows[1:], strict=True)
            if j.pulses or column in dict(j.changes)
        ]
        for (begin, level), (end, _) in pairwise([(0.0, self.first[column]), *marks, (1.0, 0.0)]):
            if end > begin:
                yield begin, end, float(level)

    def having(self, junctions: Iterable[Junction], first: Array | None = None) -> Sequence:
        ordered = tuple(sorted(junctions, key=lambda junction: junction.time))
        return replace(self, first=self.first if first is None else first, junctions=ordered)

    def painted(self, column: int, begin: float, end: float, level: float) -> Sequence:
        """With a level in one column between two times."""
        after = self.rows[
            sum(junction.time <= end for junction in self.junctions)
            - any(j.time == end and j.pulses for j in self.junctions)
        ][column]
        first, junctions = changed(self.first, ((column, level),) * (begin <= 0)), []
        for junction in self.junctions:
            if begin <= junction.time <= end and not (junction.time == end and junction.pulses):
                others = tuple(change for change in junction.changes if change[0] != column)
                junction = junction._replace(changes=(*others, (column, level)) if junction.pulses else others)
            junctions.append(junction)
        for time, value in ((begin, level), (end, after)):
            if 0 < time < 1 and not any(junction.time == time and junction.pulses for junction in junctions):
                junctions.append(Junction(time, ((column, float(value)),)))
        return self.having(junctions, first)

    def tidied(self) -> Sequence | None:
        """With no empty junction, no level skipped, and each reset where it fires. None if that cannot be."""
        row, junctions = self.first, []
        is_loose = [
            not switching_function.can_slide for switching_function in self.structure.choices.switching_functions
        ]
        if any(
            (self.structure.choices.sliding(new) & ~self.structure.choices.sliding(old))[is_loose].any()
            for old, new in pairwise(self.rows)
        ):
            # To come to rest on such an edge takes endless crossings.
            return None
        truth = self._triggers(row) & np.array([not reset.is_timed for reset in self.structure.resets], dtype=bool)
        if self.junctions and self.junctions[0].time == 0 and self.junctions[0].pulses:
            # A strict condition that starts on its edge becomes true just after time 0.
            truth &= changed(row, self.junctions[0].pulses[0])[self.structure.choices.columns[3]] == 0
        queue = [Junction(0.0, ())] * (not self.junctions or self.junctions[0].time > 0) + list(self.junctions)
        while queue:
            junction = queue.pop(0)
            junction = junction._replace(changes=differences(row, changed(row, junction.changes)))
            if not junction.pulses and (between := self._on_the_way(row, junction.changes)):
                room = min(POLICY.arcs.seed_length, ((queue[0].time if queue else 1.0) - junction.time) / 3)
                queue[:0] = [junction._replace(changes=between), junction._replace(time=junction.time + room)]
                continue
            junction = (
                junction if junction.pulses else junction._replace(pulses=self._fired(row, junction.changes, truth))
            )
            for pulse in junction.pulses:
                before, truth = truth, self._triggers(changed(row, pulse))
                if (
                    self._is_foreseen & ((truth & ~before) != changed(row, pulse)[self.structure.choices.columns[3]])
                ).any():
                    return None
            row = changed(row, junction.changes)
            before, truth = truth, self._triggers(row)
            if junction.time < 1 and (truth & ~before).any():
                return None
            junctions += [junction] * bool(junction.changes or junction.pulses)
        return self.having(junctions)

    def _on_the_way(self, row: Array, changes: Changes) -> Changes:
        """The same changes, but by one level only; or nothing if they skip none."""
        choices, found = self.structure.choices, dict(changes)
        for column, switching_function in enumerate(choices.switching_functions, choices.columns[1].start):
            old, new = row[column], found.get(column, row[column])
            nearest = np.floor(old) + 1 if new > old else np.ceil(old) - 1
            if min(old, new) < nearest < max(old, new) and not switching_function.can_leap:
                found[column] = float(nearest)
        return tuple(found.items()) if found != dict(changes) else ()

    @cached_property
    def _is_foreseen(self) -> Any:
        """For each reset, whether the switching functions' levels say all about its condition."""
        graph, atoms = (
            self.structure.graph,
            {
                atom
                for switching_function in self.structure.choices.switching_functions
                for atom, _, _ in switching_function.atoms
            },
        )

        def parts(condition: int) -> list[int]:
            return graph.below([condition], lambda node: () if node in atoms else graph[node].args)

        return np.array(
            [
                not any(graph[n].op in ("control", "variable", "step_time") for n in parts(r.condition))
                for r in self.structure.resets
            ],
            dtype=bool,
        )

    def _triggers(self, row: Array) -> Any:
        structure = self.structure
        if not structure.resets:
            return self._is_foreseen
        given = as_given(
            structure.graph, {atom: value[0] for atom, value in structure.choices.atom_values(row[None]).items()}
        )
        values = Evaluation(structure.graph, lambda _: np.float64(0), rounding=0.0, given=given)
        return np.array([bool(values[reset.condition]) for reset in structure.resets]) & self._is_foreseen

    def fired_by(self, time: float, column: int, level: float) -> tuple[Changes, ...]:
        """The resets that a change of level would fire."""
        row = self.rows[sum(junction.time <= time for junction in self.junctions)]
        return self._fired(row, ((column, level),), self._triggers(row))

    def _fired(self, row: Array, changes: Changes, truth: Any) -> tuple[Changes, ...]:
        switching_functions, resets = self.structure.choices.columns[1], self.structure.choices.columns[3]
        edges = tuple(
            (c, float(np.floor(min(row[c], new)) + RIDING))
            for c, new in changes
            if switching_functions.start <= c < switching_functions.stop
        )
        for instant in (edges, changes):
            if (rising := self._triggers(changed(row, instant)) & ~truth).any():
                return ((*instant, *((resets.start + at, 1.0) for at in np.flatnonzero(rising).tolist())),)
        return ()

    def mesh(self, steps: int) -> Trajectory:
        """On at least so many steps, which are equal between two junctions or fixed nodes."""
        structure, fixed = self.structure, self.fixed
        moments = _set_apart([junction.time for junction in self.junctions], fixed)
        knots = np.union1d(fixed, moments)
        lengths, is_fixed = np.diff(knots), np.isin(knots, fixed)
        least = np.where((is_fixed[:-1] & is_fixed[1:]) | (len(fixed) > steps / 2), 1, POLICY.arcs.least_steps)
        counts = np.maximum(least, np.floor(lengths * steps + 1e-9).astype(int))
        while counts.sum() < steps or (lengths / counts).max() * steps > POLICY.arcs.longest_step:
            counts[(lengths / counts).argmax()] += 1
        times = Grid(knots).split(counts).times
        levels = np.array(self.rows)[np.searchsorted(moments, times[:-1], "right")]
        places = [
            int(np.searchsorted(times, moment))
            for moment, junction in zip(moments, self.junctions, strict=True)
            for _ in junction.pulses
        ]
        pulses = [
            changed(row, pulse)
            for row, junction in zip(self.rows, self.junctions, strict=False)
            for pulse in junction.pulses
        ]
        if pulses:
            levels, times = np.insert(levels, places, pulses, axis=0), np.insert(times, places, times[places])
        # Of two nodes at one time, the first has the state before the reset.
        sides = np.diff(times, prepend=-1.0) == 0, np.diff(times, append=2.0) == 0
        path = self.path.on(times + _ON_NODE * (sides[0] * 1.0 - sides[1]))
        lasting, own = Grid(times).lasting, structure.choices.columns[0]
        if path.levels is not None:
            levels[:, own] = path.levels[lasting][:, own]
        return Trajectory(times, path.states, path.controls[lasting], path.variables, levels)


def _set_apart(times: list[float], fixed: Array) -> Array:
    """Strictly rising, and exactly on the fixed nodes that they are on but for rounding."""
    found = np.clip(times, 0.0, 1.0)
    nearest = fixed[Grid(fixed).indices(found)]
    found = np.where(np.abs(found - nearest) <= _ON_NODE, nearest, found)
    for at in range(1, len(found)):
        found[at] = found[at] if found[at] > found[at - 1] else found[at - 1] + _APART
    for at in reversed(range(len(found))):
        limit = found[at + 1] if at + 1 < len(found) else 1.0
        found[at] = found[at] if found[at] < limit else limit - _APART * (at + 1 < len(found))
    return found
