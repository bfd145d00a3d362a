"""Find the times at which a jump in time alone switches, and at which a table in time passes a knot."""

from __future__ import annotations

from collections import defaultdict
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.flattening.enclosures import Ends, enclose_in_time
from ocdsl.analysis.flattening.flatten import Flattener
from ocdsl.analysis.graph import COMPARISONS, JUMPS, UNKNOWNS, Graph
from ocdsl.analysis.grid import SAME_TIME, Array
from ocdsl.errors import Span
from ocdsl.language import limits

MAX_SWITCHES = 20_000
_FIRST_STRETCHES = 1009
"""A prime, so that their ends do not fall in step with a periodic jump."""
_HALVINGS = 40
_MOST_STRETCHES = 400_000
"""In which a switch may still hide. Beyond that only those are kept whose ends differ."""


class Times(NamedTuple):
    switches: tuple[float, ...] = ()
    bends: tuple[float, ...] = ()
    """Where something only bends."""
    unsure: tuple[Span, ...] = ()
    """The jumps that may have more switches than were found."""
    moments: tuple[tuple[int, float], ...] = ()
    """A jump, with an instant at which it switches and switches back, as `t = 7` makes it."""


class _Found(NamedTuple):
    switches: Array
    moments: Array
    is_sure: bool


def times_to_keep(flattener: Flattener, running: list[int]) -> Times:
    graph, model = flattener.graph, flattener.model

    def is_foreseen(part: int) -> bool:
        return "step_time" in graph.holds[part] and not graph.holds[part] & (UNKNOWNS | {"time"})

    nodes = [n for n in graph.below(running) if graph[n].op in JUMPS | {"profile"} and n not in flattener.windows]
    nodes = [n for n in nodes if graph[n].op == "profile" or any(map(is_foreseen, _deciding(graph, n)))]
    if model.horizon is None or not nodes:
        return Times()
    horizon, forms = graph.constant(flattener.nodes[model.horizon]) or 1.0, graph.affine_forms()
    switches, bends, unsure, moments = [np.zeros(0)], [np.zeros(0)], [], []
    for node in nodes:
        op, args, table = graph[node]
        if op == "profile" and (args[1] in flattener.shares or args[1] in forms):
            knots = table.axes[0]
            found = (
                knots
                if args[1] in flattener.shares
                else (knots - forms[args[1]].offset) / forms[args[1]].slope / horizon
            )
            found = found[(found > SAME_TIME) & (found < 1 - SAME_TIME)]
        else:
            most = (
                limits.STEPS
                if any(graph[part].op == "profile" for part in graph.below(_deciding(graph, node)))
                else MAX_SWITCHES
            )
            found, alone, is_sure = _switching_times(graph, _deciding(graph, node), horizon, most)
            alone = alone[~np.isin(np.round(alone, 9), np.round(found, 9))]
            moments += [(node, time) for time in alone.tolist()]
            if len(found) + len(alone) > most:
                message = f"this jump in time switches more than {most} times, which is the limit"
                hint = "Each switch needs a grid point: use its average instead."
                raise model.source.error(message, _span_near(flattener, node), hint)
            unsure += [] if is_sure else [_span_near(flattener, node)]
        (bends if op == "profile" and table.degree else switches).append(found)
    times = np.unique(np.concatenate(switches))
    _check_indices(flattener, running, np.concatenate([[0.0], times, [1.0]]) * horizon)
    # A step is read at its middle, which must not be such a moment.
    bent = np.unique(np.concatenate([*bends, [time for _, time in moments]]))
    return Times(tuple(times.tolist()), tuple(bent.tolist()), tuple(unsure), tuple(moments))


def trigger_times(graph: Graph, condition: int, horizon: float) -> tuple[float, ...]:
    """Where the parts of a reset's condition that hold no unknown switch. As grid points, they hide no pulse."""
    timed = timed_parts(graph, condition)
    watched = [node for node in graph.below(timed) if graph[node].op in COMPARISONS | {"floor", "profile"}]
    return tuple(_switching_times(graph, watched, horizon, MAX_SWITCHES).switches.tolist()) if watched else ()


def rising_times(graph: Graph, condition: int, horizon: float) -> Array | None:
    """When a condition on time alone becomes true, as fractions of the horizon. None if that is not sure."""
    switches, moments, is_sure = _switching_times(graph, [condition], horizon, MAX_SWITCHES)
    times = np.unique(np.concatenate([[0.0, 1.0], switches, moments]))
    itself = np.broadcast_to(at_instants(graph, times * horizon)[condition], times.shape)
    before, after = (
        Evaluation(graph, lambda _, side=side: (times + side) * horizon, rounding=0.0)[condition]  # type: ignore[misc]
        for side in (-SAME_TIME, SAME_TIME)
    )
    rises = ~before & itself & (times > 0) | ~itself & after & (times < 1)
    return times[rises] if is_sure and len(times) < MAX_SWITCHES else None


def timed_parts(graph: Graph, root: int) -> list[int]:
    """The largest that depend on time alone."""
    parts = graph.below([root], lambda node: graph[node].args if graph.holds[node] & UNKNOWNS else ())
    return [node for node in parts if graph.holds[node] & {"time", "step_time"} and not graph.holds[node] & UNKNOWNS]


def _deciding(graph: Graph, jump: int) -> list[int]:
    """What tips a jump: a floor or a profile itself, and of a `cases` the largest conditions that hold no unknown."""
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


def _switching_times(graph: Graph, deciding: list[int], horizon: float, most: int) -> _Found:
    """Where some floors, conditions or profiles switch, as fractions of the horizon, and whether those are all.

    A stretch is halved until interval arithmetic shows that nothing in it switches, so no pulse is too narrow to find.
    The search ends early once it has seen too many.
    """
    watched = [node for node in graph.below(deciding) if graph[node].op in COMPARISONS | {"floor", "profile"}]

    def at(fractions: Array) -> Evaluation:
        return Evaluation(graph, lambda _: fractions * horizon, rounding=0.0)

    def differ(nodes: list[int], first: Evaluation, second: Evaluation) -> Any:
        return reduce(np.logical_or, (_level(first, node) != _level(second, node) for node in nodes))

    marks, is_sure = np.linspace(0.0, 1.0, _FIRST_STRETCHES + 1), True
    before, after = marks[:-1], marks[1:]
    for _ in range(_HALVINGS):
        middle, ends = (before + after) / 2, (at(before), at(after))
        is_changing = np.broadcast_to(differ(watched, *ends), before.shape)
        if is_changing.sum() > most and np.sum(differ(deciding, *ends)) > most:
            return _Found(after[is_changing], np.zeros(0), True)
        ranges = enclose_in_time(graph, watched, (before * horizon, after * horizon))
        is_open = is_changing.copy()
        for node in watched:
            is_open |= _may_switch(graph, node, ranges)
        if is_open.sum() > _MOST_STRETCHES:
            is_open, is_sure = is_changing & (np.cumsum(is_changing) <= _MOST_STRETCHES), False
        if not is_open.any() or after[0] - before[0] < SAME_TIME / 1000:
            break
        before, after = np.append(before[is_open], middle[is_open]), np.append(middle[is_open], after[is_open])

    def inner(times: Array) -> Array:
        times = np.unique(times[(times > SAME_TIME) & (times < 1 - SAME_TIME)])
        return times[np.diff(times, prepend=-1.0) > SAME_TIME]

    times, suspects = inner(after[is_changing]), inner(after[is_open])
    is_switch = differ(deciding, at(times - SAME_TIME), at(times + SAME_TIME))
    itself, left, right = at_instants(graph, suspects * horizon), at(suspects - SAME_TIME), at(suspects + SAME_TIME)
    is_alone = differ(deciding, itself, left) & differ(deciding, itself, right)
    return _Found(
        times[np.broadcast_to(is_switch, times.shape)], suspects[np.broadcast_to(is_alone, suspects.shape)], is_sure
    )


def at_instants(graph: Graph, times: Array) -> Evaluation:
    """What depends on time alone, at times that are known to nearly all their digits."""
    return Evaluation(graph, lambda _: times, rounding=SAME_TIME / 10)


def _may_switch(graph: Graph, node: int, ranges: dict[int, Ends]) -> Any:
    op, args, table = graph[node]
    low, high = map(table.piece, ranges[args[1]]) if op == "profile" else ranges[node]
    return low != high


def _level(point: Evaluation, node: int) -> Any:
    op, args, table = point.graph[node]
    return table.piece(point[args[1]]) if op == "profile" else np.nan_to_num(point[node])
