"""Settle which alternative of each disjunction holds when, and find the ways round what the path runs into."""

from __future__ import annotations

import functools
import itertools
from collections import deque
from collections.abc import Iterator

import numpy as np

from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.grid import Array
from ocdsl.analysis.intervals import enclose
from ocdsl.analysis.levels import measured
from ocdsl.analysis.structure import Structure
from ocdsl.methods.arcs.reading import sampled
from ocdsl.methods.arcs.sequence import OPEN, Junction, Sequence, changed
from ocdsl.search.policy import POLICY
from ocdsl.solvers.linear.programme import Programme
from ocdsl.solvers.linear.simplex import has_point

_POLICY = POLICY.arcs
_HELD = 1e-4
"""Of a comparison's size. The path is only read in straight lines."""
_MOST_VISITS = 5000

Route = list[tuple[float, int]]
"""Alternatives, each with the time from which it holds."""


class Routes:
    def __init__(self, structure: Structure) -> None:
        self._structure, self._disjunctions, self._first = (
            structure,
            structure.choices.disjunctions,
            structure.choices.columns[2].start,
        )
        self._meet = functools.cache(self._overlap)

    def _overlap(self, disjunction: int, one: int, other: int) -> bool:
        """Whether the path can pass from one alternative to the other. What is not linear may be anything."""
        graph, alternatives = self._structure.graph, self._disjunctions[disjunction].alternatives
        parts = [*alternatives[one], *alternatives[other]]
        if any(graph.holds[part] & {"control", "step_time", "inf"} for part in parts):
            return True
        forms = [
            (graph.linear_form(part), graph[part].op, sign)
            for part in parts
            for sign in (1, -1)[: 1 + (graph[part].op == "eq")]
        ]
        atoms = sorted({atom for form, _, _ in forms for atom in form.weights})
        matrix = np.array([[sign * form.weights.get(atom, 0.0) for atom in atoms] for form, _, sign in forms])
        ranges = enclose(graph, atoms, self._structure.leaf_range)
        limits, is_strict = (
            np.array([-sign * form.offset for form, _, sign in forms]),
            [op == "lt" for _, op, _ in forms],
        )
        return has_point(
            Programme.dense(matrix, limits, np.array(is_strict), *np.array([ranges[atom] for atom in atoms]).T),
            POLICY.proving.margin,
        )

    def _ways(self, disjunction: int, first: int, last: int) -> list[list[int]]:
        """Through neighbouring alternatives, the shortest first."""
        ways: list[list[int]] = []
        pending = deque([[first]])
        for _ in range(_MOST_VISITS):
            if not pending or len(ways) >= _POLICY.routes:
                break
            way = pending.popleft()
            if way[-1] == last:
                ways.append(way)
                continue
            others = (at for at in range(len(self._disjunctions[disjunction].alternatives)) if at not in way)
            pending += [[*way, at] for at in others if self._meet(disjunction, *sorted((way[-1], at)))]
        return ways or [[first, last]]

    def _is_direct(self, disjunction: int, way: list[int]) -> bool:
        return not any(self._meet(disjunction, *sorted((a, b))) for at, a in enumerate(way) for b in way[at + 2 :])

    def _excess(self, disjunction: int, values: Evaluation, count: int, is_scaled: bool = True) -> Array:
        """By alternative and by time; relative to the sizes, or as distances."""

        def of(part: int) -> Array:
            size = np.max(values.comparison_size(part)) if is_scaled else 1.0
            excess = np.nan_to_num(measured(values, part) / (size or 1.0), nan=np.inf)
            return np.broadcast_to(np.abs(excess) if self._structure.graph[part].op == "eq" else excess, count)

        return np.array(
            [np.max([of(part) for part in parts], axis=0) for parts in self._disjunctions[disjunction].alternatives]
        )

    def _open(self, sequence: Sequence) -> tuple[Array, dict[int, Array]]:
        disjunctions = [at for at in range(len(self._disjunctions)) if sequence.first[self._first + at] == OPEN]
        if not disjunctions:
            return np.zeros(0), {}
        times, values = sampled(self._structure, sequence.path)
        return times, {disjunction: self._excess(disjunction, values, len(times)) for disjunction in disjunctions}

    def mended(self, sequence: Sequence) -> list[Sequence]:
        """The ways round the open disjunction that the path breaks worst, or touches as if at a seam."""
        times, excesses = self._open(sequence)
        disjunction = max(excesses, key=lambda at: excesses[at].min(axis=0).max(), default=None)
        if disjunction is not None and excesses[disjunction].min(axis=0).max() < -_HELD:
            # A thin wall shows only in a leap between alternatives that do not meet.
            disjunction = next(
                (at for at, excess in excesses.items() if len(self._routes(at, times, excess)) > 1), None
            )
        if disjunction is None:
            return []
        return [
            self.retimed(self._taking(sequence, disjunction, route))
            for route in self._routes(disjunction, times, excesses[disjunction])
        ]

    def retimed(self, sequence: Sequence) -> Sequence:
        """With each change of a disjunction where the path is nearest to the corner.

        A change that nothing presses on drifts in a solve, and would stand in the way of those that are added.
        """
        if not (sequence.first[self._structure.choices.columns[2]] != OPEN).any():
            return sequence
        times, values = sampled(self._structure, sequence.path)
        for disjunction in range(len(self._disjunctions)):
            stretches = [
                (begin, end, int(level)) for begin, end, level in sequence.stretches(self._first + disjunction)
            ]
            if len(stretches) < 2 or any(junction.pulses for junction in sequence.junctions):
                continue
            excess, route = self._excess(disjunction, values, len(times)), [(0.0, stretches[0][2])]
            distances = self._excess(disjunction, values, len(times), is_scaled=False)
            for (_, time, before), (_, end, after) in itertools.pairwise(stretches):
                is_shared = (
                    (np.maximum(excess[before], excess[after]) <= _HELD) & (route[-1][0] < times) & (times < end)
                )
                nearness = np.where(is_shared, distances[before] + distances[after], -np.inf)
                at = int(np.searchsorted(times, time))
                is_free = is_shared[max(at - 1, 0) : at + 1].all()
                route.append((float(times[nearness.argmax()]) if is_free else time, after))
            sequence = self._taking(sequence, disjunction, route)
        return sequence.tidied() or sequence

    def settled(self, sequence: Sequence) -> Sequence:
        """With each disjunction that is still open on the alternatives that its path takes."""
        times, excesses = self._open(sequence)
        for disjunction, excess in excesses.items():
            sequence = self._taking(sequence, disjunction, self._routes(disjunction, times, excess)[0])
        return self.retimed(sequence) if excesses else sequence

    def others(self, sequence: Sequence) -> Iterator[Sequence]:
        """With the other ways round each disjunction that is settled, and with it open again."""
        for disjunction in range(len(self._disjunctions)):
            column = self._first + disjunction
            stretches = list(sequence.stretches(column))
            own = [int(level) for *_, level in stretches]
            if own[0] == OPEN:
                continue
            yield self._taking(sequence, disjunction, [(0.0, int(OPEN))])
            for way in (way for way in self._ways(disjunction, own[0], own[-1]) if way != own and len(own) > 1):
                yield self._taking(
                    sequence, disjunction, [(0.0, way[0]), *_spread(way, stretches[0][1], stretches[-1][0])]
                )

    def _routes(self, disjunction: int, times: Array, excess: Array) -> list[Route]:
        holds, count = excess <= _HELD, len(times)
        if not holds.any():
            return [[(0.0, int(at))] for at in np.argsort(excess.max(axis=1))[: _POLICY.routes]]
        # For each alternative and time, the first time from then on at which it fails.
        lasts = np.minimum.accumulate(np.where(holds, count, np.arange(count))[:, ::-1], axis=1)[:, ::-1]
        runs, at = [], 0
        while at < count:
            best = int(lasts[:, at].argmax())
            if lasts[best, at] > at:
                runs.append(
                    (best, int(np.flatnonzero(~holds[best, :at]).max(initial=-1)) + 1, int(lasts[best, at]) - 1)
                )
            at = max(int(lasts[best, at]), at + 1)
        stages: list[list[Route]] = [[[(0.0, runs[0][0])]]]
        for (before, since, left), (after, entered, _) in itertools.pairwise(runs):
            if entered <= left:
                stages.append([[(float(times[max(entered, since)] + times[left]) / 2, after)]])
            else:
                ways = [way for way in self._ways(disjunction, before, after) if self._is_direct(disjunction, way)]
                stages.append([_spread(way, times[left], times[entered]) for way in ways or [[before, after]]])
        return [list(itertools.chain(*parts)) for parts in itertools.islice(itertools.product(*stages), _POLICY.routes)]

    def _taking(self, sequence: Sequence, disjunction: int, route: Route) -> Sequence:
        column = self._first + disjunction
        kept = [j._replace(changes=tuple(c for c in j.changes if c[0] != column)) for j in sequence.junctions]
        added = [Junction(time, ((column, float(alternative)),)) for time, alternative in route[1:]]
        return sequence.having([*kept, *added], changed(sequence.first, ((column, float(route[0][1])),)))


def _spread(way: list[int], begin: float, end: float) -> Route:
    """The changes of a way, over a time that leaves each some room."""
    middle, half = (begin + end) / 2, max(end - begin, _POLICY.seed_length * len(way)) / 2 * (len(way) > 2)
    times = np.linspace(max(middle - half, middle / 2), min(middle + half, (1 + middle) / 2), len(way) - 1)
    return list(zip(times.tolist(), way[1:], strict=True))
