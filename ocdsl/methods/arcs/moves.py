"""The sequences that lie next to one: repairs where an arc has collapsed, and detours."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ocdsl.analysis.choices import RIDING, SLIDING, SwitchingFunction
from ocdsl.analysis.graph import COMPARISONS, Node
from ocdsl.analysis.grid import SAME_TIME, Array, Trajectory
from ocdsl.analysis.intervals import Interval, enclose
from ocdsl.methods.arcs.reading import may_slide
from ocdsl.methods.arcs.sequence import Junction, Sequence, changed
from ocdsl.search.policy import POLICY

_POLICY = POLICY.arcs


def _columns(junction: Junction) -> set[int]:
    return {column for changes in (junction.changes, *junction.pulses) for column, _ in changes}


def _is_timed(sequence: Sequence, junction: Junction) -> bool:
    """Whether it fires a reset that must fire once, however early or late."""
    resets, first = sequence.structure.resets, sequence.structure.choices.columns[3].start
    return any(resets[column - first].is_timed for column in _columns(junction) if column >= first)


def repairs(sequence: Sequence) -> Iterator[Sequence]:
    """Without the arcs that have shrunk to nothing, and with events that press on each other swapped."""
    junctions, fixed = list(sequence.junctions), sequence.fixed
    first, swapped = sequence.first, list(junctions)
    kept: list[Junction] = []
    for at, junction in enumerate(junctions):
        earlier = junctions[at - 1] if at else None
        if earlier and junction.time - earlier.time < _POLICY.collapsed:
            is_apart = _columns(earlier).isdisjoint(_columns(junction))
            if is_apart and swapped[at - 1] is earlier:
                swapped[at - 1] = junction._replace(time=earlier.time - _POLICY.collapsed)
                swapped[at] = earlier._replace(time=junction.time + _POLICY.collapsed)
            # Two edges that are crossed at once make a corner. A disjunction can change anywhere near it.
            is_corner = max(_columns(earlier) | _columns(junction)) < sequence.structure.choices.columns[2].start
            if kept and (is_corner or not (is_apart or _is_timed(sequence, junction))):
                last = kept.pop()
                junction = Junction(junction.time, last.changes + junction.changes, last.pulses or junction.pulses)
        is_early, is_late = 0 < junction.time < _POLICY.collapsed, 0 < 1 - junction.time < _POLICY.collapsed
        if (is_early or is_late) and junction.pulses and (is_late or _is_timed(sequence, junction)):
            kept.append(junction._replace(time=float(is_late)))
        elif is_early:
            first = changed(first, junction.changes)
        elif not is_late:
            kept.append(junction)
    if kept != junctions:
        yield sequence.having(kept, first)
    if swapped != junctions:
        yield sequence.having(
            j._replace(time=min(max(j.time, _POLICY.collapsed / 2), 1 - _POLICY.collapsed / 2))
            if 0 < old.time < 1
            else j
            for j, old in zip(swapped, junctions, strict=True)
        )
    nodes = [int(np.abs(fixed - junction.time).argmin()) for junction in junctions]
    pressing = {
        at: (node, 1 if junction.time < fixed[node] else -1)
        for at, (junction, node) in enumerate(zip(junctions, nodes, strict=True))
        if 0 < node < len(fixed) - 1
        and SAME_TIME
        < abs(junction.time - fixed[node])
        < min(_POLICY.collapsed, np.diff(fixed[node - 1 : node + 2]).min() / 50)
    }
    for hop in (hop for hop in _POLICY.hops if pressing and hop < len(fixed) / 2 + 1):
        yield sequence.having(
            _beyond(sequence, j, *pressing[at], hop) if at in pressing else j for at, j in enumerate(junctions)
        )
    if pressing:
        yield sequence.having(
            j._replace(time=float(fixed[pressing[at][0]])) if at in pressing else j for at, j in enumerate(junctions)
        )


def _beyond(sequence: Sequence, junction: Junction, node: int, side: int, hop: int) -> Junction:
    fixed = sequence.fixed
    node = min(max(node + side * (hop - 1), 1), len(fixed) - 2)
    return junction._replace(
        time=float(fixed[node] + side * min(abs(fixed[node + side] - fixed[node]) / 3, _POLICY.seed_length))
    )


def detours(sequence: Sequence, controls: Array) -> Iterator[tuple[int, Sequence]]:
    """Each with its rank: the lower, the likelier to pay. `controls` are samples, which show where a slide can be."""
    choices, junctions, fixed = sequence.structure.choices, sequence.junctions, sequence.fixed
    for column, switching_function in enumerate(choices.switching_functions, choices.columns[1].start):
        yield from _on_switching_function(sequence, column, switching_function, controls)
    for at, junction in enumerate(junctions):
        rest = [*junctions[:at], *junctions[at + 1 :]]
        if junction.pulses and not _is_timed(sequence, junction):
            yield 0, sequence.having(rest)
            yield from ((0, other) for other in _with_period(sequence, at))
        for change in junction.changes if len(junction.changes) > 1 and not junction.pulses else ():
            others = junction._replace(changes=tuple(other for other in junction.changes if other != change))
            yield 0, sequence.having([*rest, others, Junction(junction.time * (1 - _POLICY.seed_length), (change,))])
        for later in junctions[at + 1 : at + 2]:
            if (
                _columns(junction).isdisjoint(_columns(later))
                and min(_columns(later) | _columns(junction)) < choices.columns[2].start
            ):
                yield (
                    1,
                    sequence.having(
                        [
                            *junctions[:at],
                            later._replace(time=junction.time),
                            junction._replace(time=later.time),
                            *junctions[at + 2 :],
                        ]
                    ),
                )
        node = int(np.abs(fixed - junction.time).argmin())
        for side in (1, -1) if 0 < node < len(fixed) - 1 else ():
            if side * (junction.time - fixed[node]) <= SAME_TIME:
                yield 2, sequence.having([*rest, _beyond(sequence, junction, node, side, 1)])


def _on_switching_function(
    sequence: Sequence, column: int, switching_function: SwitchingFunction, controls: Array
) -> Iterator[tuple[int, Sequence]]:
    stretches, holds = list(sequence.stretches(column)), sequence.structure.graph.holds[switching_function.measure]

    @functools.cache
    def on_edge(below: float) -> list[float]:
        slides = (
            switching_function.can_slide
            and switching_function.has(below)
            and switching_function.has(below + 1)
            and may_slide(sequence, column, below, controls)
        )
        return [SLIDING] * slides + [RIDING] * _has_own_value(sequence, switching_function)

    may_change = [_is_open_at(sequence, switching_function, end) for end in (0, 1)]
    for at, (begin, end, level) in enumerate(stretches):
        below, third = float(np.floor(level)), (end - begin) / 3
        edges = [low + part for low in ([below] if level % 1 else [below - 1, below]) for part in on_edge(low)]
        sides = [below, below + 1] if level % 1 else [level - 1, level + 1]
        near = [
            other
            for other in (*sides, *edges)
            if other != level and switching_function.has(np.floor(other)) and switching_function.has(np.ceil(other))
        ]
        if _only_fires(sequence, switching_function):
            near = []
        if begin == 0 and may_change[0]:
            yield from ((1, sequence.painted(column, 0.0, third, other)) for other in near)
        if end == 1 and may_change[1]:
            yield from ((1, sequence.painted(column, 1 - third, 1.0, other)) for other in near)
        if "state" not in holds:
            continue
        if (
            0 < at < len(stretches) - 1
            and stretches[at - 1][2] == stretches[at + 1][2]
            and near
            and switching_function.has(opposite := 2 * stretches[at - 1][2] - level)
        ):
            yield 0, sequence.painted(column, begin, end, opposite)
        for other in near:
            is_neighbour = any(
                other == stretches[beside][2] for beside in (at - 1, at + 1) if 0 <= beside < len(stretches)
            )
            if (begin > 0 or may_change[0]) and (end < 1 or may_change[1]):
                yield int(not is_neighbour), sequence.painted(column, begin, end, other)
            yield 1 + bool(other % 1), sequence.painted(column, begin + third, end - third, other)
            if other % 1 and end < 1 and abs(stretches[at + 1][2] - other) < 1:
                yield 1, sequence.painted(column, end - third, end, other)
        for other in (below + side * by for by in range(2, _POLICY.reach + 1) for side in (1, -1)):
            if switching_function.has(other) and near:
                yield 1 + int(abs(other - below)), sequence.painted(column, begin + third / 2, end - third / 2, other)
                yield from [(3, sequence.painted(column, 1 - 2 * third, 1.0, other))] * (
                    end == 1 and may_change[1] and switching_function.edges is None
                )
        for other in sides if not level % 1 else ():
            if switching_function.has(other) and (pulses := sequence.fired_by(begin + third, column, other)):
                yield 1, sequence.having([*sequence.junctions, Junction(begin + 1.5 * third, (), pulses)])


def _is_open_at(sequence: Sequence, switching_function: SwitchingFunction, end: int) -> bool:
    """Whether the constraints leave a switching function more than one level at the start (0) or at the end (1)."""
    structure = sequence.structure
    graph, instant = structure.graph, structure.instants.index(end) if end in structure.instants else None

    def ranges(leaf: Node) -> Interval:
        return structure.leaf_range(Node("sample", (), (leaf.data, instant)) if leaf.op == "state" else leaf)

    op, args, _ = graph[switching_function.measure]
    sides = args if op in COMPARISONS else (switching_function.measure,)
    spans = enclose(graph, sides, ranges)
    low, high = (spans[sides[0]][side] - sum(spans[other][1 - side] for other in sides[1:]) for side in (0, 1))
    room = 1e-9 * max(1.0, abs(low))
    return bool(
        not np.isfinite(high - low)
        or switching_function.level_at(low - room) != switching_function.level_at(high + room)
    )


def _only_fires(sequence: Sequence, switching_function: SwitchingFunction) -> bool:
    """Whether it does nothing but fire resets that move its own measure, as a floor does to a ball."""
    structure, graph = sequence.structure, sequence.structure.graph
    own = {graph[leaf].data for leaf in graph.leaves([switching_function.measure]) if graph[leaf].op == "state"}
    moved = own | {
        graph[leaf].data
        for leaf in graph.leaves(structure.dynamics[index].node for index in own)
        if graph[leaf].op == "state"
    }
    firing = [reset for reset in structure.resets if switching_function.atoms[0][0] in graph.below([reset.condition])]
    return (
        len(switching_function.atoms) == 1
        and not switching_function.moves_states
        and any(moved.intersection(dict(r.changes)) for r in firing)
    )


def _has_own_value(sequence: Sequence, switching_function: SwitchingFunction) -> bool:
    """Whether being on an edge can be other than being on either side of it."""
    ways = {(edge, sequence.structure.graph[atom].op, rising) for atom, edge, rising in switching_function.atoms}
    closed = {(edge, rising if op == "le" else -rising) for edge, op, rising in ways}
    return any(op == "eq" for _, op, _ in ways) or (
        not switching_function.moves_states and any((edge, -side) in closed for edge, side in closed)
    )


def _with_period(sequence: Sequence, at: int) -> Iterator[Sequence]:
    """With the time from the reset before, or to the next, once more and once less."""
    junctions, own = sequence.junctions, sequence.junctions[at]
    alike = [index for index, junction in enumerate(junctions) if junction.pulses == own.pulses]
    if at != alike[len(alike) // 2] or len(alike) < 2:
        return
    earlier = alike[len(alike) // 2 - 1]
    begin, period = junctions[earlier].time, own.time - junctions[earlier].time
    path, steps = sequence.path, np.arange(len(sequence.path.controls))
    first, last = (int(np.searchsorted(path.times, time + SAME_TIME)) - 1 for time in (begin, own.time))
    for count in (2, 0):
        order = np.concatenate([steps[:first], *[steps[first:last]] * count, steps[last:]])
        total = 1 + (count - 1) * period
        if total <= 0 or not len(order):
            continue
        times = np.append(0.0, np.cumsum(np.diff(path.times)[order]))
        levels = None if path.levels is None else path.levels[order]
        moved = Trajectory(
            times / times[-1], path.states[np.append(order, -1)], path.controls[order], path.variables, levels
        )
        shifts = [
            (junctions[: earlier + 1], 0),
            *((junctions[earlier + 1 : at + 1], n) for n in range(count)),
            (junctions[at + 1 :], count - 1),
        ]
        yield replace(sequence, path=moved).having(
            j._replace(time=(j.time + n * period) / total) for part, n in shifts for j in part
        )
