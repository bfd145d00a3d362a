"""What happens at single instants that are known before the solve.

A path constraint on states also holds where a jump in time has a value that no step sees: at the two ends of the
horizon, and at moments such as `mod(t, 24) = 7`. A reset that time alone triggers is one at given times.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ocdsl.analysis.choices import MOST_EVENTS, Reset
from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.flattening.flatten import Flattener
from ocdsl.analysis.flattening.times import at_instants, rising_times, timed_parts
from ocdsl.analysis.graph import COMPARISONS, Graph
from ocdsl.analysis.grid import SAME_TIME
from ocdsl.analysis.parts import Written

_SIDE = 100 * SAME_TIME
"""This far from an instant, a jump has the value of that side."""


def held_at_moments(
    flattener: Flattener, path: Iterable[Written], moments: Iterable[tuple[int, float]], horizon: float
) -> Iterator[Written]:
    """The point constraints that the path constraints imply there."""
    graph = flattener.graph
    for constraint in path:
        for part in graph.conjuncts([constraint.node]):
            if not is_on_states(graph, part):
                continue
            nodes = set(graph.below([part]))
            times = np.array([0.0, 1.0, *sorted({time for jump, time in moments if jump in nodes})])
            timed, itself = timed_parts(graph, part), at_instants(graph, times * horizon)
            is_new = _differ(graph, timed, itself, times * horizon, np.where(times, -_SIDE, _SIDE) * horizon)
            for at in np.flatnonzero(is_new).tolist():
                values = {node: float(np.broadcast_to(itself[node], times.shape)[at]) for node in timed}
                if (node := flattener.at_moment(part, float(times[at]), values)) is not None:
                    yield replace(constraint, node=node)


def timed_resets(graph: Graph, resets: Iterable[Reset], horizon: float) -> Iterator[Reset]:
    for reset in resets:
        is_foreseen = not reset.is_timed and timed_parts(graph, reset.condition) == [reset.condition]
        times = rising_times(graph, reset.condition, horizon) if is_foreseen else None
        if times is None or len(times) > MOST_EVENTS:
            yield reset
            continue
        for time in (times * horizon).tolist():
            # The search for it ends a few digits short of a round time.
            moment = graph.add("const", (), float(f"{time:.12g}"))
            yield replace(reset, condition=graph.add("le", (moment, graph.add("time"))), is_timed=True)


def is_on_states(graph: Graph, part: int) -> bool:
    """A control has one value on a step, so an instant means nothing to it."""
    return "state" in graph.holds[part] and not graph.holds[part] & {"control", "previous"}


def _differ(graph: Graph, timed: list[int], itself: Evaluation, times: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    beside = Evaluation(graph, lambda _: times + shifts, rounding=0.0)
    limit = Evaluation(graph, lambda leaf: times + shifts * (leaf.op != "time"), rounding=0.0)
    is_new = np.zeros(len(times), bool)
    for node in timed:
        own, side = itself[node], (beside if graph[node].op in COMPARISONS | {"and", "or"} else limit)[node]
        is_new |= ~np.isclose(own, side, rtol=1e-9, atol=1e-12) & ~np.isnan(np.asarray(own, float))
    return is_new
