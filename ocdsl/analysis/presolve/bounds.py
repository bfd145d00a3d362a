"""Comparisons of one unknown with a constant, as bounds and as the start."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from ocdsl.analysis.graph import Affine, Graph, Node
from ocdsl.analysis.grid import Array
from ocdsl.analysis.intervals import ANYTHING, Interval
from ocdsl.analysis.parts import Unknowns, Written
from ocdsl.analysis.presolve.ranges import Range
from ocdsl.errors import Span

Forms = Mapping[int, Affine]


def _simple(graph: Graph, forms: Forms, constraints: Iterable[Written]) -> Iterator[tuple[int, Affine, Span]]:
    for constraint in constraints:
        for part in graph.conjuncts([constraint.node]):
            if part in forms:
                yield part, forms[part], constraint.span


def tighten(graph: Graph, forms: Forms, groups: dict[str, Unknowns], constraints: Iterable[Written]) -> set[int]:
    """Move such comparisons into the bounds, unless that would empty them. Gives those that the bounds now express."""
    implied = set()
    for part, form, span in _simple(graph, forms, constraints):
        (kind, _, index), op = graph[form.leaf], graph[part].op
        if kind not in groups or not math.isfinite(form.solve()) or (op, kind) == ("eq", "state"):
            continue
        group = groups[kind]
        left = Range(group.lower[index], group.upper[index]).meeting(op, form.slope, form.offset).among(group, index)
        is_open = op == "lt" and index not in group.discrete
        if left.low <= left.high and not (is_open and kind == "variable"):
            groups[kind] = group.within(index, left.low, left.high, span)
            # A bound includes its edge, so a strict inequality must still be imposed.
            implied |= set() if is_open else {part}
    return implied


def limits(graph: Graph, forms: Forms, point: Iterable[Written], variables: Unknowns) -> dict[Node, Interval]:
    """What the constraints at given times say of single samples, variables and integrals."""
    found: dict[Node, Interval] = {}
    for part, form, _ in _simple(graph, forms, point):
        leaf = graph[form.leaf]
        left = Range(*found.get(leaf, ANYTHING)).meeting(graph[part].op, form.slope, form.offset)
        found[leaf] = (left.among(variables, leaf.data) if leaf.op == "variable" else left)[:2]
    return found


def start(
    graph: Graph, forms: Forms, states: Unknowns, instants: Sequence[float], point: Iterable[Written]
) -> tuple[Array, set[int]]:
    """The first state, with NaN where it is free, and the comparisons that it expresses."""
    initial, implied = np.full(len(states), np.nan), set()
    for part, form, _ in _simple(graph, forms, point):
        if graph[part].op == "eq" and graph[form.leaf].op == "sample":
            state, instant = graph[form.leaf].data
            left = Range(states.lower[state], states.upper[state]).meeting("eq", form.slope, form.offset)
            if instants[instant] == 0 and np.isnan(initial[state]) and not left.is_empty:
                initial[state] = left.low
                implied.add(part)
    return initial, implied
