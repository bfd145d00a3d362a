"""Replay controls through a model with events: locate each crossing, slide along edges, and apply the resets.

It takes nothing from the search but the controls. The states that come with them only set the scales, and choose the
way where the motion is not determined.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ocdsl.analysis.choices import MOST_EVENTS, RIDING, SLIDING
from ocdsl.analysis.graph import COMPARISONS, Node
from ocdsl.analysis.grid import Array, Grid, Trajectory
from ocdsl.analysis.structure import Structure
from ocdsl.errors import Span
from ocdsl.judge.flow import SHARES, Flow
from ocdsl.judge.probe import Probe, Sight, root_between
from ocdsl.judge.readings import Gap, at_given_times, on_steps, size_of

_ON_EDGE = 1e-8
"""Relative to its size, a measure this near an edge is on it. A node that a solver has put there is no nearer."""
_AHEAD = np.concatenate([[0.0], 0.25 ** np.arange(9, 0, -1), [0.5, 1.0]])
"""Shares of a step at which the motion is asked where it is going. A bounce can be over very soon."""
_NO_TIME = 1e-13
_ENDLESS = 1e20
"""The gap of a trajectory that could not be followed to its end."""


class Fault(NamedTuple):
    gap: Gap
    message: str


@dataclass(frozen=True, eq=False)
class Passage:
    trajectory: Trajectory
    """With a node at each event, and the levels of the switching functions and the resets."""
    flow: Flow
    doubts: tuple[str, ...]
    """Where the motion was not determined."""
    fault: Fault | None
    has_drifted: bool
    """Whether it left the candidate's states only little by little."""


class _Unfollowable(Exception):
    pass


def follow(
    structure: Structure, grid: Grid, candidate: Trajectory, mend: float = 0.0, most: int = MOST_EVENTS
) -> Passage:
    """`candidate` has the levels of its step atoms. A defect below `mend`, relatively, is not carried along."""
    assert candidate.levels is not None
    lasts = np.diff(candidate.times) > 0
    nodes = np.append(lasts, True)
    path = Trajectory(
        candidate.times[nodes],
        candidate.states[nodes],
        candidate.controls[lasts],
        candidate.variables,
        candidate.levels[lasts],
    )
    return _Walk(structure, grid, path, candidate.states[0], most).passage(mend)


class _Walk:
    def __init__(self, structure: Structure, grid: Grid, path: Trajectory, first: Array, most: int) -> None:
        assert path.levels is not None
        self._structure, self._path, self._given = structure, path, path.levels
        self._switching_functions, self._columns = structure.choices.switching_functions, structure.choices.columns
        self._probe, self._duration = Probe(structure, grid, path), structure.duration(path.variables)
        self._sizes = np.array([size_of(structure, Node("state", (), at), one) for at, one in enumerate(path.states.T)])
        self._near = _ON_EDGE * _measure_sizes(structure, replace(path, levels=None))
        self._step, self._time, self._state, self._row = 0, 0.0, first, path.levels[0].copy()
        self._levels = self._row[self._columns[1]]
        self._bands = np.full((2, len(self._switching_functions)), np.nan)
        """Between which values each measure keeps its level."""
        self._is_away = np.ones(len(self._switching_functions), dtype=bool)
        """Whether each has been clear of its edges since it last stood on one."""
        self._was_true = np.zeros(len(structure.resets), dtype=bool)
        self._pieces: list[tuple[int, Array, Array, Array, Array]] = []
        self._doubts: dict[int, str] = {}
        self._events, self._most = 0, most

    def passage(self, mend: float) -> Passage:
        path, fault, misses = self._path, None, [0.0]
        try:
            for self._step in range(len(path.controls)):
                self._row[self._columns[0]] = self._given[self._step, self._columns[0]]
                self._cross_step()
                misses.append(float((np.abs(self._state - path.states[self._step + 1]) / self._sizes).max(initial=0.0)))
                self._state = path.states[self._step + 1] if misses[-1] < mend else self._state
            self._settle(None, is_last=True)
        except _Unfollowable as error:
            span, message = error.args
            fault = Fault(Gap(span, _ENDLESS, _ENDLESS, self._time * self._duration), message)
            for step in range(self._step, len(path.controls)):
                self._step = step
                if path.times[self._step + 1] > self._time:
                    self._keep(
                        path.times[self._step + 1],
                        np.tile(self._state, (len(SHARES), 1)),
                        np.zeros(len(self._structure.integrands)),
                    )
        steps, times, states, increments, levels = (np.array(part) for part in zip(*self._pieces, strict=True))
        nodes = np.vstack([states[:, 0], self._state])
        trajectory = Trajectory(
            np.append(times[:, 0], times[-1, -1]), nodes, path.controls[steps], path.variables, levels
        )
        has_drifted = max(misses) > _ON_EDGE and any(_ON_EDGE / 10 < miss < 10 * _ON_EDGE for miss in misses)
        return Passage(
            trajectory,
            Flow(np.arange(len(steps)), times, states, increments),
            tuple(self._doubts.values()),
            fault,
            has_drifted,
        )

    def _look(self, lengths: Array | list[float], row: Array | None = None) -> Sight:
        return self._probe(self._step, self._time, self._state, self._row if row is None else row, lengths)

    def _keep(self, end: float, states: Array, increments: Array, row: Array | None = None) -> None:
        times = self._time + SHARES * (end - self._time)
        times[-1] = end
        self._pieces.append((self._step, times, states, increments, (self._row if row is None else row).copy()))
        self._time, self._state = end, states[-1]

    def _cross_step(self) -> None:
        end, reached = self._path.times[self._step + 1], None
        while self._time < end:
            sight = self._look(SHARES * (end - self._time))
            values, (low, high) = sight.measures[0], self._bands
            is_clear = ((values > low + self._near) & (values < high - self._near)) | (
                np.isnan(values) & ~np.isnan(low)
            )
            if (
                reached is not None
                or not is_clear.all()
                or len(sight.sliding_conditions[0])
                or (sight.triggers[0] != self._was_true).any()
            ):
                self._settle(reached)
                sight = self._look(SHARES * (end - self._time))
            length, reached = self._first_event(sight, end - self._time)
            if end - self._time - length < _NO_TIME:
                length, reached = end - self._time, None
            if reached is not None:
                sight = self._look(SHARES * length)
            if length > _NO_TIME or reached is None:
                self._keep(end if reached is None else self._time + length, sight.states, sight.increments[-1])
            self._is_away |= (
                (sight.measures > self._bands[0] + self._near) & (sight.measures < self._bands[1] - self._near)
            ).any(axis=0)
            # A scheme does not quite keep to a curved edge.
            self._bands[:, self._levels % 1 == SLIDING] = sight.measures[-1, self._levels % 1 == SLIDING]
            self._state = sight.states[-1]

    def _count(self, span: Span) -> None:
        self._events += 1
        if self._events > self._most:
            when = f"by t = {self._time * self._duration:.6g}, the last at `{span.text}` on line {span.line}"
            raise _Unfollowable(
                span,
                f"There are more than {self._most} events {when}. That is the limit: "
                "shorten the horizon, or average what switches so often.",
            )

    def _first_event(self, sight: Sight, length: float) -> tuple[float, int | None]:
        """How long the levels last, and the switching function that then ends them."""
        sliding, (low, high) = np.flatnonzero(self._levels % 1 == SLIDING), self._bands.copy()
        low[sliding], high[sliding] = -np.inf, np.inf
        owners = np.concatenate([*[np.arange(len(low))] * 2, sliding, sliding])
        holds = np.maximum(sight.sliding_conditions[0], 0.0)

        def guards(seen: Sight) -> tuple[Array, Array]:
            excess = np.hstack(
                [low - seen.measures, seen.measures - high, (seen.sliding_conditions - holds) / self._structure.steps]
            )
            return excess, np.hstack([-seen.speeds, seen.speeds, 0 * seen.sliding_conditions])

        (excess, speeds), near, moments = guards(sight), self._near[owners], SHARES * length
        tips = np.minimum(excess[:-1] + speeds[:-1] * moments[1], excess[1:] - speeds[1:] * moments[1])
        may_dip = (speeds[:-1] > 0) & (speeds[1:] < 0) & (tips > near)
        found: list[tuple[float, int]] = []
        for look, guard in zip(*np.nonzero((excess[1:] > near) | may_dip), strict=True):
            if found and min(found)[0] <= moments[look]:
                break

            def at(moment: float, part: int, guard: int = guard, aim: float = 0.0) -> float:
                return float(guards(self._look([moment]))[part][0, guard]) - aim

            first, last = (moments[look], excess[look, guard]), (moments[look + 1], excess[look + 1, guard])
            if last[1] <= near[guard]:
                turn = root_between(
                    lambda moment: -at(moment, 1), (first[0], -speeds[look, guard]), (last[0], -speeds[look + 1, guard])
                )
                last = turn, at(turn, 0)
            if last[1] > near[guard]:
                if first[1] >= -near[guard] / 4:
                    # From the edge itself, the root that is wanted is the later one.
                    ahead = guards(self._look(_AHEAD * last[0]))[0][:, guard]
                    first = max(
                        ((a, b) for a, b in zip(_AHEAD * last[0], ahead, strict=True) if b < -near[guard] / 4),
                        default=first,
                    )
                aim = 0.0 if first[1] < -near[guard] / 4 else (first[1] + near[guard]) / 2
                moment = root_between(
                    partial(at, part=0, aim=aim), (first[0], first[1] - aim), (last[0], last[1] - aim)
                )
                found.append((moment, int(owners[guard])))
        return min(found) if found else (length, None)

    def _settle(self, reached: int | None, is_last: bool = False) -> None:
        """Give each switching function its level for what comes next, and fire the resets that this brings about."""
        fired, first, cause = np.zeros(len(self._was_true), dtype=bool), self._levels.copy(), reached
        self._is_away[[] if reached is None else reached] = True
        stood: dict[int, float] = {}
        while True:
            before, edges = self._levels.copy(), self._locate(reached)
            # A measure that is only just leaving an edge does not arrive at it, nor does one that a reset left there.
            leaving = [
                index
                for index in edges
                if not self._is_away[index]
                and np.floor(self._levels[index]) in (before[index], before[index] - 1)
                and (not fired.any() or stood.get(index) == self._levels[index])
            ]
            stood = {index: self._levels[index] for index in edges}
            reached, self._levels[leaving], self._is_away[edges] = None, before[leaving], False
            firing = self._fire()
            self._levels[leaving] = [
                self._switching_functions[index].nearest_edge(self._bands[0, index]) + RIDING for index in leaving
            ]
            if not firing.any() and not is_last:
                self._levels[(before % 1 == SLIDING) & (self._levels % 1 == RIDING)] += SLIDING - RIDING
                below = np.floor(self._levels)
                # On several edges at once, each way is chosen again once the others are known.
                for index in edges * min(len(edges), 2):
                    self._levels[index] = self._way_on(index, float(below[index]))
                self._locate(None, settled=edges)
                firing = self._fire(is_after=True)
            if not firing.any():
                break
            fired |= firing
            self._count(self._structure.resets[int(firing.argmax())].span)
        changed = [*np.flatnonzero(self._levels != first)[: int(self._time > 0)], *([] if cause is None else [cause])]
        if changed and not fired.any():
            self._count(self._structure.place_of(self._switching_functions[changed[0]].atoms[0][0]))
        sight = self._look([0.0])
        for index, (switching_function, level) in enumerate(zip(self._switching_functions, self._levels, strict=True)):
            ends = [
                sight.measures[0, index],
                *switching_function.edge_above(np.array([level - (level % 1 == 0), level])),
            ]
            self._bands[:, index] = np.nanmin(ends), np.nanmax(ends)
        if not is_last:
            self._doubt(edges, fired, sight)

    def _locate(self, reached: int | None, settled: list[int] | None = None) -> list[int]:
        """Set the levels that the measures have now. Gives the switching functions that stand on an edge."""
        edges, values = [], self._look([0.0]).measures[0]
        for index, switching_function in enumerate(self._switching_functions):
            value, level, near = values[index], self._levels[index], self._near[index]
            if not np.isfinite(value) or index in (settled or ()):
                continue
            below, (low, high) = switching_function.nearest_edge(value), self._bands[:, index]
            is_on = abs(value - switching_function.edge_above(np.float64(below))) <= near or index == reached
            if settled is None and (is_on or (level % 1 and low - near <= value <= high + near)):
                edges.append(index)
                self._levels[index], self._bands[:, index] = below + RIDING, value
            elif not low <= value <= high and not is_on:
                self._levels[index] = switching_function.level_at(value)
            # A switching function's measure may hold the jumps of those before it.
            values = values if self._levels[index] == level else self._look([0.0]).measures[0]
        return edges

    def _fire(self, is_after: bool = False) -> Array:
        """At time 0 nothing has yet become true, but just after it a condition can have."""
        resets, has_begun = self._structure.resets, is_after or self._time > 0
        truth = self._look([0.0]).triggers[0] != 0 if resets else self._was_true
        firing = truth & ~self._was_true & np.array([reset.is_timed or has_begun for reset in resets], dtype=bool)
        self._was_true = truth
        if firing.any():
            row = self._row.copy()
            row[self._columns[3]] = firing
            sight = self._look([0.0], row)
            self._keep(
                self._time,
                np.vstack([np.tile(self._state, (len(SHARES) - 1, 1)), sight.states]),
                sight.increments[0],
                row,
            )
        return firing

    def _tendency(self, index: int, level: float) -> int:
        """Which way a measure first moves by more than rounding, if its switching function has a level."""
        row, step = self._row.copy(), self._path.times[self._step + 1] - self._path.times[self._step]
        row[self._columns[1].start + index] = level
        values = self._look(_AHEAD * max(step, 1 / self._structure.steps), row).measures[:, index]
        moves = (values - values[0])[np.abs(values - values[0]) > self._near[index]]
        return int(np.sign(moves[0])) if len(moves) else 0

    def _way_on(self, index: int, below: float) -> float:
        """The next level of a switching function that stands on the edge above the level `below`."""
        lower = self._tendency(index, below)
        upper = self._tendency(index, below + 1) if self._switching_functions[index].moves_states else lower
        if lower > 0 > upper:
            return below + SLIDING
        # An edge with a case of its own can hold a state that both sides would carry across, as static friction does.
        atoms, graph = self._switching_functions[index].atoms, self._structure.graph
        may_hold = self._switching_functions[index].can_slide and (len(atoms) > 1 or graph[atoms[0][0]].op == "eq")
        own = lower if lower == upper != 0 and not may_hold else self._tendency(index, below + RIDING)
        if lower == upper != 0 != own:
            return below + (lower > 0)
        if lower < 0 < upper:
            self._note_doubt(
                index, "both sides lead away from the edge of {}, so the motion is not determined. One way was chosen"
            )
            hint = self._probe(
                self._step, self._path.times[self._step + 1], self._path.states[self._step + 1], self._row, [0.0]
            )
            offset = hint.measures[0, index] - self._switching_functions[index].edge_above(np.float64(below))
            own = int(np.sign(offset)) if abs(offset) > self._near[index] else own
        if own == 0:
            return below + RIDING
        return below + (own > 0 if (upper if own > 0 else lower) == own else SLIDING)

    def _note_doubt(self, index: int, message: str) -> None:
        span = self._structure.place_of(self._switching_functions[index].atoms[0][0])
        place = f"`{span.text}` (line {span.line})"
        self._doubts.setdefault(index, f"At t = {self._time * self._duration:.6g} {message.format(place)}.")

    def _doubt(self, edges: list[int], fired: Array, sight: Sight) -> None:
        if len(sliding := np.flatnonzero(self._levels % 1 == SLIDING)) > 1:
            self._note_doubt(
                int(sliding[-1]),
                "the state slides along the edge of {} and another at once, where the motion need not be determined. "
                "The effects of the two were added",
            )
        graph = self._structure.graph
        for index in np.flatnonzero(self._levels % 1 == RIDING).tolist() if len(sliding) else ():
            if graph.leaves([self._switching_functions[index].measure]) == graph.leaves(
                [self._switching_functions[sliding[0]].measure]
            ):
                self._note_doubt(
                    index,
                    "the state slides along an edge that is also that of {}, whose sides were not mixed. "
                    "Write both conditions on the same expression",
                )
        for index in edges if fired.any() else ():
            # The state leaves the edge one way, and is back before it has measurably left.
            level, speed = self._levels[index], sight.speeds[0, index]
            is_back = level % 1 == 0 and speed * self._tendency(index, level) < 0 and abs(speed) > self._near[index]
            for reset in (
                reset
                for reset, again in zip(self._structure.resets, fired & self._was_true, strict=True)
                if again and is_back
            ):
                place = f"`{reset.span.text}` (line {reset.span.line})"
                raise _Unfollowable(
                    reset.span, f"The resets of {place} pile up without end at t = {self._time * self._duration:.6g}."
                )


def _measure_sizes(structure: Structure, path: Trajectory) -> Array:
    graph, increments = structure.graph, np.zeros((len(path.controls), len(structure.integrands)))
    along, sizes = on_steps(structure, path, at_given_times(structure, path, increments)), []
    for switching_function in structure.choices.switching_functions:
        node = switching_function.measure
        size = np.median(along.comparison_size(node) if graph[node].op in COMPARISONS else along.size(node))
        sizes.append(min(size, 1e3) if switching_function.edges is None else size)
    return np.maximum(np.nan_to_num(sizes), 1e-290)
