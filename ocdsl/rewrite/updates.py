"""A reset at a given time, or on a switch, is an update of the state as a step begins.

It is then no event to be searched, and a linear model stays linear. A grid point holds the state before its update.
"""

from __future__ import annotations

import functools
import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ocdsl.analysis.choices import MOST_EVENTS, Reset
from ocdsl.analysis.draft import Draft
from ocdsl.analysis.flattening.moments import given_time
from ocdsl.analysis.graph import COMPARISONS, RUNNING, UNKNOWNS
from ocdsl.analysis.grid import SAME_TIME, StepPlace
from ocdsl.analysis.parts import Written
from ocdsl.analysis.structure import Structure
from ocdsl.lookups import Table
from ocdsl.rewrite.rewriting import Guarantee, Rewriting

_INSTANT = 10 * SAME_TIME
"""A step that begins this near a reset's time begins at it."""


def resets_as_updates(structure: Structure) -> Rewriting | None:
    """Only if that leaves no event at all."""
    known = _known(structure)
    if not 0 < len(known) == len(structure.resets) <= MOST_EVENTS:
        return None
    # A reset at the very end changes nothing but what the constraints see, which is left to the judge.
    draft, kept = Draft(structure), [(time, reset) for time, reset in known if not _is_last(time)]
    stages = _stages(draft, kept)
    problem = _holding_after(draft, stages[-1], [time for time, _ in kept if time is not None])
    if problem.choices.has_events:
        return None
    is_whole = len(kept) == len(known) and len(stages) == 2
    return Rewriting("resets as updates", problem, Guarantee.EQUIVALENT if is_whole else Guarantee.RELAXATION)


@functools.lru_cache(4)
def with_known_resets_as_updates(structure: Structure) -> Structure:
    """For a simulation that does not locate events. The constraints are left as they are."""
    if not 0 < len(known := _known(structure)) <= MOST_EVENTS:
        return structure
    draft = Draft(structure)
    after = _stages(draft, [(time, reset) for time, reset in known if not _is_last(time)])[-1]
    others = tuple(reset for reset in structure.resets if all(reset is not own for _, own in known))
    return replace(structure, graph=draft.graph, updates=_updates(draft, after), resets=others)


def _known(structure: Structure) -> list[tuple[float | None, Reset]]:
    """The resets that fire as a step begins, each with its time if that is given."""
    if structure.free_horizon is not None:
        return []
    horizon = structure.duration(structure.variables.lower)
    times = ((given_time(structure.graph, reset, horizon), reset) for reset in structure.resets)
    return [(time, reset) for time, reset in times if time is not None or _is_on_switch(structure, reset)]


def _is_last(time: float | None) -> bool:
    return time is not None and time >= 1 - _INSTANT


def _is_on_switch(structure: Structure, reset: Reset) -> bool:
    graph = structure.graph
    return not reset.is_timed and graph.holds[reset.condition] & (UNKNOWNS | RUNNING) == {"control"}


def _stages(draft: Draft, resets: list[tuple[float | None, Reset]]) -> list[dict[int, int]]:
    """The new values of the states, after none of the resets of an instant, after the first, and so on."""
    stages: list[dict[int, int]] = [{}]
    for is_switch, pairs in itertools.groupby(resets, lambda pair: pair[0] is None):
        for layer in ([pair] for pair in pairs) if is_switch else _layers(list(pairs)):
            news, known = _on_switch(draft, layer[0][1]) if is_switch else _at_times(draft, layer), dict(stages[-1])
            changed = {draft.graph.add("state", (), at): draft.substituted(new, known) for at, new in news.items()}
            stages.append(stages[-1] | changed)
    return stages


def _updates(draft: Draft, after: dict[int, int]) -> tuple[Written, ...]:
    states = (draft.graph.add("state", (), index) for index in range(len(draft.structure.states)))
    return tuple(Written(after.get(leaf, leaf), draft.structure.resets[0].span) for leaf in states)


def _layers(timed: Sequence[tuple[float | None, Reset]]) -> list[list[tuple[float | None, Reset]]]:
    """Resets at different times stand side by side. One that shares its time with an earlier line comes after it."""
    layers, seen = defaultdict(list), Counter[int]()
    for time, reset in timed:
        moment = round((time or 0.0) / _INSTANT / 10)
        layers[seen[moment]].append((time, reset))
        seen[moment] += 1
    return list(layers.values())


def _at_times(draft: Draft, layer: Sequence[tuple[float | None, Reset]]) -> dict[int, int]:
    """Each state's new value, chosen by a table in time that says which changes are due."""
    graph, structure = draft.graph, draft.structure
    kinds = list(dict.fromkeys(reset.changes for _, reset in layer))
    due = sorted((time or 0.0, kinds.index(reset.changes) + 1) for time, reset in layer)
    knots = np.array([-1.0, *(time + side * _INSTANT for time, _ in due for side in (-1, 1))])
    values = np.array([0.0, *(value for _, kind in due for value in (kind, 0))])
    start = graph.add("step_start")
    profile = graph.add(
        "profile", (start, start), Table("hold", [knots * structure.duration(structure.variables.lower)], values)
    )
    branches: dict[int, list[int]] = defaultdict(list)
    for kind, changes in enumerate(kinds, start=1):
        for index, new in changes:
            branches[index] += [graph.add("eq", (profile, draft.number(kind))), new]
    return {index: graph.add("cases", [*args, graph.add("state", (), index)]) for index, args in branches.items()}


def _on_switch(draft: Draft, reset: Reset) -> dict[int, int]:
    graph = draft.graph
    earlier = {leaf: graph.add("previous", (), graph[leaf].data) for leaf in graph.leaves([reset.condition])}
    was_true = draft.substituted(reset.condition, earlier)
    return {
        index: graph.add("cases", (was_true, own := graph.add("state", (), index), reset.condition, new, own))
        for index, new in reset.changes
    }


def _holding_after(draft: Draft, after: dict[int, int], times: list[float]) -> Structure:
    """The bounds, the path constraints and the peaks hold for the updated state too."""
    structure, graph, known = draft.structure, draft.graph, dict(after)
    start = graph.add("step_start")

    def opening(node: int) -> int:
        """The same value. Holding the step's start, it is read only there, and not where a step closes."""
        return graph.add("add", (node, start, start), (1, 1, -1))

    draft.path.extend(structure.path_constraints)
    limits = [
        (graph.add("le", (draft.number(bound), leaf)[::side]), spans[graph[leaf].data])
        for leaf in after
        for side, bounds, spans in (
            (1, structure.states.lower, structure.states.lower_spans),
            (-1, structure.states.upper, structure.states.upper_spans),
        )
        if np.isfinite(bound := bounds[graph[leaf].data])
    ]
    written = ((part, c.span) for c in structure.path_constraints for part in graph.conjuncts([c.node]))
    for part, span in (*limits, *(pair for pair in written if pair[0] not in structure.implied)):
        op, sides, _ = graph[new := draft.substituted(part, known)]
        if new != part or not structure.holds_at(StepPlace.BEFORE_RESET, part):
            draft.path.append(Written(graph.add(op, (opening(sides[0]), sides[1])) if op in COMPARISONS else new, span))
    peaks, both = list(structure.peaks), {}
    for index, node in enumerate(structure.peaks):
        is_due = (new := draft.substituted(node, known)) != node or not structure.holds_at(StepPlace.BEFORE_RESET, node)
        if is_due and (leaf := graph.find("peak", index)) is not None:
            both[leaf] = graph.add("max", (leaf, graph.add("peak", (), len(peaks))))
            peaks.append(opening(new))
    draft.point.extend(structure.point_constraints)
    return draft.with_stand_ins(
        both, resets=(), updates=_updates(draft, after), peaks=tuple(peaks), bends=(*structure.bends, *times)
    )
