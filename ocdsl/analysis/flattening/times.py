"""Find the times at which a jump in time alone switches, and at which a table in time passes a knot."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.flattening.flatten import Flattener
from ocdsl.analysis.graph import COMPARISONS, JUMPS, UNKNOWNS, Graph
from ocdsl.analysis.grid import SAME_TIME, Array
from ocdsl.errors import Span
from ocdsl.language import limits

MAX_SWITCHES = 20_000
_SAMPLES = 20_011
"""A prime, so that the samples do not fall in step with a periodic jump."""


def times_to_keep(flattener: Flattener, running: list[int]) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The switches, and the times at which something only bends."""
    graph, model = flattener.graph, flattener.model

    def is_foreseen(part: int) -> bool:
        return "step_time" in graph.holds[part] and not graph.holds[part] & (UNKNOWNS | {"time"})

    nodes = [n for n in graph.below(running) if graph[n].op in JUMPS | {"feed"} and n not in flattener.windows]
    nodes = [n for n in nodes if graph[n].op == "feed" or any(map(is_foreseen, _deciding(graph, n)))]
    if model.horizon is None or not nodes:
        return (), ()
    horizon, forms = graph.constant(flattener.nodes[model.horizon]) or 1.0, graph.affine_forms()
    switches, bends = [np.zeros(0)], [np.zeros(0)]
    for node in nodes:
        op, args, table = graph[node]
        if op == "feed" and (args[1] in flattener.shares or args[1] in forms):
            knots = table.axes[0]
            found = (
                knots
                if args[1] in flattener.shares
                else (knots - forms[args[1]].offset) / forms[args[1]].slope / horizon
            )
            found = found[(found > SAME_TIME) & (found < 1 - SAME_TIME)]
        elif (found := _switching_times(graph, node, horizon)) is None:
            message = f"this jump in time switches more than {MAX_SWITCHES} times"
            hint = "Each switch needs a grid point: use its average instead."
            raise model.source.error(message, _span_near(flattener, node), hint)
        (bends if op == "feed" and table.degree else switches).append(found)
    times = np.unique(np.concatenate(switches))
    _check_indices(flattener, running, np.concatenate([[0.0], times, [1.0]]) * horizon)
    return tuple(times.tolist()), tuple(np.unique(np.concatenate(bends)).tolist())


def _deciding(graph: Graph, jump: int) -> list[int]:
    """What tips a jump: a floor or a feed itself, and of a `cases` the largest conditions that hold no unknown."""
    if graph[jump].op != "cases":
        return [jump]

    def parts(node: int) -> tuple[int, ...]:
        return graph[node].args if graph[node].op in ("and", "or") and graph.holds[node] & (UNKNOWNS | {"time"}) else ()

    return [
        node for node in graph.below(graph.conditions(jump), parts) if not graph.holds[node] & (UNKNOWNS | {"time"})
    ]


def _span_near(flattener: Flattener, node: int) -> Span:
    return next((flattener.spans[n] for n in sorted(flattener.spans) if n >= node), flattener.model.objective.span)


def _check_indices(flattener: Flattener, running: list[int], times: Array) -> None:
    """Refuse an index in time that leaves its vector between two switches, unless a `cases` avoids it there."""
    graph, is_stretch = flattener.graph, np.diff(times) > 10 * SAME_TIME * times[-1]
    begins, middles = times[:-1][is_stretch], ((times[:-1] + times[1:]) / 2)[is_stretch]
    along = Evaluation(graph, lambda _: middles)
    used: dict[int, Any] = defaultdict(lambda: np.False_, dict.fromkeys(running, np.True_))
    for node in reversed(graph.below(running) if flattener.picks else ()):
        op, args, _ = graph[node]
        left = used[node]
        for position, arg in enumerate(args):
            is_guarded = op == "cases" and position % 2 and not graph.holds[args[position - 1]] & UNKNOWNS
            guard = along[args[position - 1]] if is_guarded else None
            used[arg] = used[arg] | (left if guard is None else left & guard)
            left = left if guard is None else left & np.logical_not(guard)
        if count := flattener.picks.get(node):
            index = np.floor(along[args[1]])
            if (is_wrong := used[node] & ((index < -count) | (index >= count))).any():
                at = int(is_wrong.argmax())
                message = f"this index is {index[at]:g} from t = {begins[at]:g} on, but the vector has {count} parts"
                hint = "Give more values, or a shorter horizon. hold(values) spreads them over the whole of it."
                raise flattener.model.source.error(message, _span_near(flattener, node), hint)


def _switching_times(graph: Graph, jump: int, horizon: float) -> Array | None:
    """Where a `floor`, a `cases` or a feed switches, as fractions of the horizon; None if too often."""
    op, args, _ = graph[jump]
    parts = graph.below(_deciding(graph, jump) if op == "cases" else args)
    # Each comparison is followed by itself, which finds a window that is narrower than the samples.
    watched = [node for node in (*parts, jump) if graph[node].op in COMPARISONS | {"floor", "feed"}]
    most = limits.ARRAY_SIZE if any(graph[node].op == "feed" for node in watched) else MAX_SWITCHES

    def at(fractions: Array) -> Evaluation:
        return Evaluation(graph, lambda _: fractions * horizon, rounding=0.0)

    def differ(nodes: list[int], before: Array, after: Array) -> Array:
        first, second = at(before), at(after)
        changes = np.zeros(len(before))
        for node in nodes:
            changes += _level(first, node) != _level(second, node)
        return changes

    samples = np.linspace(0.0, 1.0, _SAMPLES + 1)
    before, after = samples[:-1], samples[1:]
    for _ in range(36):
        changing = differ(watched, before, after) > 0
        before, after = before[changing], after[changing]
        if len(before) > most:
            return None
        middle = (before + after) / 2
        before, after = np.concatenate([before, middle]), np.concatenate([middle, after])
    times = np.unique(after[(after > SAME_TIME) & (after < 1 - SAME_TIME)])
    times = times[np.diff(times, prepend=-1.0) > SAME_TIME]
    return times[differ(_deciding(graph, jump), times - SAME_TIME, times + SAME_TIME) > 0]


def _level(point: Evaluation, node: int) -> Any:
    op, args, table = point.graph[node]
    return table.piece(point[args[1]]) if op == "feed" else np.nan_to_num(point[node])
