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
from ocdsl.analysis.graph import COMPARISONS, UNKNOWNS, Graph
from ocdsl.analysis.grid import SAME_TIME
from ocdsl.analysis.parts import Written

_SIDE = 100 * SAME_TIME
"""This far from an instant, a jump has the value of that side."""


def held_at_moments(
    flattener: Flattener, path: Iterable[Written], moments: Iterable[float], horizon: float, has_resets: bool
) -> Iterator[Written]:
    """The point constraints that the path constraints imply at the ends, and at those of some moments that matter."""
    graph, times = flattener.graph, np.unique([0.0, 1.0, *moments])
    for constraint in path:
        for part in graph.conjuncts([constraint.node]):
            is_held_at_end = "state" in graph.holds[part] and (is_on_states(graph, part) or graph[part].op != "eq")
            if not (is_held_at_end and (timed := timed_parts(graph, part))):
                continue
            itself = at_instants(graph, times * horizon)
            before, after = (_differ(graph, timed, itself, times * horizon, side * horizon) for side in (-_SIDE, _SIDE))
            # The first step may only see the state after a reset.
            after[0] |= has_resets and "step_time" in graph.holds[part]
            is_new = (before | (times == 0)) & (after & is_on_states(graph, part) | (times == 1))
            for at in np.flatnonzero(is_new).tolist():
                values = {node: float(np.broadcast_to(itself[node], times.shape)[at]) for node in timed}
                if (node := flattener.at_moment(part, values, float(times[at]))) is not None:
                    yield replace(constraint, node=node)


def given_time(graph: Graph, reset: Reset, horizon: float) -> float | None:
    """When a reset fires, as a share of the horizon, if that is known."""
    if not reset.is_timed or graph.holds[reset.condition] & UNKNOWNS:
        return None
    return max(graph.linear_form(reset.condition).offset, 0.0) / horizon


def read_at_its_time(flattener: Flattener, reset: Reset, horizon: float) -> Reset:
    """A step would read the jumps in time in a reset's new values just after it, and at the end just before."""
    graph, time = flattener.graph, given_time(flattener.graph, reset, horizon)
    timed = [part for _, new in reset.changes if "step_time" in graph.holds[new] for part in timed_parts(graph, new)]
    if time is None or not timed:
        return reset
    times = np.array([time * horizon])
    itself = at_instants(graph, times)
    if not _differ(graph, timed, itself, times, (_SIDE if time < 1 - _SIDE else -_SIDE) * horizon).any():
        return reset
    values = {node: float(np.ravel(itself[node])[0]) for node in timed}
    return replace(reset, changes=tuple((at, flattener.given(new, values, time)) for at, new in reset.changes))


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


def _differ(graph: Graph, timed: list[int], itself: Evaluation, times: np.ndarray, shift: float) -> np.ndarray:
    beside = Evaluation(graph, lambda _: times + shift, rounding=0.0)
    limit = Evaluation(graph, lambda leaf: times + shift * (leaf.op != "time"), rounding=0.0)
    is_new = np.zeros(len(times), bool)
    for node in timed:
        own, side = itself[node], (beside if graph[node].op in COMPARISONS | {"and", "or"} else limit)[node]
        is_new |= ~np.isclose(own, side, rtol=1e-9, atol=1e-12) & ~np.isnan(np.asarray(own, float))
    return is_new
