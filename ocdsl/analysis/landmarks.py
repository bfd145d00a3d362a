"""What a model's own numbers say of where its unknowns lie, and of how finely they must be told apart."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

from ocdsl.analysis.graph import COMPARISONS, Graph, Node
from ocdsl.analysis.rounding import CLOSE

Key = tuple[str, int]
"""A kind of unknown, and an index."""

_CLUSTERED = 0.02
"""Numbers that span less than this share of their distance from zero are counted from an origin among them."""


@dataclass(frozen=True, eq=False)
class Landmarks:
    marks: Mapping[Key, list[float]]
    """The values that the cost and the constraints compare an unknown with."""
    waypoints: Mapping[tuple[int, float], list[float]]
    """The values that a state at a given time is compared with."""
    periods: Mapping[Key, float]
    widths: Mapping[Key, float]
    """Of the levels of a floor."""
    origins: Mapping[Key, float]
    """Zero, unless all the numbers of an unknown lie close together and far from it."""
    grains: Mapping[Key, float]
    """The least distance that the model tells apart, or 1 if that is less."""


def key_of(leaf: Node) -> Key:
    if leaf.op == "sample":
        return "state", leaf.data[0]
    op, index = leaf.data[:2] if leaf.op == "at_step" else (leaf.op, leaf.data)
    return "control" if op == "previous" else op, index


def differ(mark: float, other: float) -> bool:
    """A landmark is solved from an expression, so two that are meant to be one can be off by rounding."""
    return not math.isclose(mark, other, rel_tol=CLOSE)


def read_landmarks(
    graph: Graph,
    roots: Sequence[int],
    dynamics: Sequence[int],
    instants: Sequence[float],
    bounds: Mapping[Key, tuple[float, float]],
) -> Landmarks:
    """`roots` are the cost, the constraints and the integrands."""
    forms, nodes = graph.affine_forms(), graph.below(roots)
    marks: dict[Key, list[float]] = {key: [] for key in bounds}
    waypoints: dict[tuple[int, float], list[float]] = defaultdict(list)
    outermost = set(roots) | {arg for node in nodes if node not in forms for arg in graph[node].args}
    for node in sorted(outermost & forms.keys()):
        leaf, value = graph[forms[node].leaf], forms[node].solve()
        if math.isfinite(value) and (value or graph[node].op in COMPARISONS) and key_of(leaf) in marks:
            marks[key_of(leaf)].append(value)
        if leaf.op == "sample" and math.isfinite(value):
            waypoints[leaf.data[0], instants[leaf.data[1]]].append(value)
    periods: dict[Key, float] = {}
    widths: dict[Key, float] = {}
    for op, args, _ in graph.nodes:
        if op in ("sin", "cos", "tan", "floor") and args[0] in forms:
            table, unit = (widths, 1.0) if op == "floor" else (periods, 2 * math.pi)
            table[key_of(graph[forms[args[0]].leaf])] = unit / abs(forms[args[0]].slope)
    distances: dict[Key, list[float]] = defaultdict(list)
    is_sparse = {key: len(_numbers(marks[key], bounds[key])) < 2 for key in bounds}
    for key, mark, distance, width in list(_links(graph, nodes, marks)):
        distances[key] += [width or distance] if width or differ(mark, mark + distance) else []
        if is_sparse[key]:
            marks[key] += [] if width else [mark]
            widths = {key: width} | widths if width else widths
    for index, rate in enumerate(dynamics):
        if drift := graph.linear_form(rate).offset:
            distances["state", index].append(abs(drift))
    origins = {key: _origin(marks[key], bounds[key], widths.get(key)) for key in bounds}
    for key in bounds:
        distances[key] += [b - a for a, b in pairwise(_numbers(marks[key], bounds[key]))]
    # An unknown of which the model says nothing takes the finest grain of the others.
    finest = min([1.0, *(distance for key in bounds for distance in distances[key])])
    grains = {key: min(1.0, min(distances[key], default=finest)) for key in bounds}
    return Landmarks(marks, dict(waypoints), periods, widths, origins, grains)


def _origin(marks: list[float], bounds: tuple[float, float], width: float | None) -> float:
    ends = list(filter(math.isfinite, bounds))
    # Loose bounds must not hide that the other numbers are close together.
    for numbers in (marks + ends, marks):
        if numbers:
            low, high = min(numbers), max(numbers)
            span = high - low if differ(low, high) else width or math.inf
            if span < _CLUSTERED * min(abs(low), abs(high)):
                return (low + high) / 2
    return 0.0


def _numbers(marks: list[float], bounds: tuple[float, float]) -> list[float]:
    """The different ones, in order."""
    numbers = sorted(filter(math.isfinite, [*marks, *bounds]))
    return numbers[:1] + [b for a, b in pairwise(numbers) if differ(a, b)]


def _links(
    graph: Graph, nodes: Sequence[int], marks: Mapping[Key, list[float]]
) -> Iterator[tuple[Key, float, float, float | None]]:
    """What sums of several unknowns say of each, while the others stay at their usual values.

    That is the value at which it would meet the sum's limit, how far away that is, and the width of a floor's level.
    """
    usual = {key: median(found or [0.0]) for key, found in marks.items()}
    for node in nodes:
        op, args, _ = graph[node]
        if op not in COMPARISONS and op != "floor":
            continue
        weights, offset = graph.linear_form(args[0] if op == "floor" else node)
        keys = {atom: key for atom in weights if not graph[atom].args and (key := key_of(graph[atom])) in marks}
        rest = offset + sum(weights[atom] * usual[key] for atom, key in keys.items())
        for atom, key in keys.items() if len(weights) > 1 and math.isfinite(rest) else ():
            way = rest / weights[atom]
            yield key, usual[key] - way, abs(way), 1 / abs(weights[atom]) if op == "floor" else None
