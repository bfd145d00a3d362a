"""Find the times at which a jump in time alone switches."""

from __future__ import annotations

import numpy as np

from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.graph import COMPARISONS, Graph
from ocdsl.analysis.grid import SAME_TIME, Array

MAX_SWITCHES = 20_000
_SAMPLES = 20_011
"""A prime, so that the samples do not fall in step with a periodic jump."""


def switching_times(graph: Graph, jump: int, horizon: float) -> Array | None:
    """Where a `floor` or `cases` of the time switches, as fractions of the horizon; None if too often."""
    op, args, _ = graph[jump]
    parts = graph.below(args if op == "floor" else graph.conditions(jump))
    # Each comparison is followed by itself, which finds a window that is narrower than the samples.
    watched = [node for node in (*parts, jump) if graph[node].op in COMPARISONS | {"floor"}]

    def at(fractions: Array) -> Evaluation:
        return Evaluation(graph, lambda _: fractions * horizon, rounding=0.0)

    def differ(nodes: list[int], before: Array, after: Array) -> Array:
        first, second = at(before), at(after)
        changes = np.zeros(len(before))
        for node in nodes:
            changes += np.nan_to_num(first[node]) != np.nan_to_num(second[node])
        return changes

    samples = np.linspace(0.0, 1.0, _SAMPLES + 1)
    before, after = samples[:-1], samples[1:]
    for _ in range(36):
        changing = differ(watched, before, after) > 0
        before, after = before[changing], after[changing]
        if len(before) > MAX_SWITCHES:
            return None
        middle = (before + after) / 2
        before, after = np.concatenate([before, middle]), np.concatenate([middle, after])
    times = np.unique(after[(after > SAME_TIME) & (after < 1 - SAME_TIME)])
    times = times[np.diff(times, prepend=-1.0) > SAME_TIME]
    deciding = [jump] if op == "floor" else list(graph.conditions(jump))
    return times[differ(deciding, times - SAME_TIME, times + SAME_TIME) > 0]
