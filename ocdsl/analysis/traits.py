"""Traits of a graph that a solver must mind."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence

from ocdsl.analysis.graph import COMPARISONS, UNKNOWNS, Graph, Node
from ocdsl.analysis.intervals import Interval, enclose, is_infinitely_false

Ranges = Callable[[Node], Interval]


def forbidden(graph: Graph, cost: int, requirements: Iterable[int], leaf_range: Ranges) -> frozenset[tuple[int, int]]:
    """The branches whose `inf` makes the cost infinite or a constraint false, and those that have no value."""
    constraints = [c for c in requirements if graph[c].op in COMPARISONS and "inf" in graph.holds[c]]
    roots = [cost, *(side for comparison in constraints for side in graph[comparison].args)]

    def is_ruinous(cases: int, branch: int) -> bool:
        ranges = enclose(graph, roots, leaf_range, branches={cases: branch})
        return ranges[cost][0] == math.inf or any(is_infinitely_false(graph, c, ranges) for c in constraints)

    return frozenset(
        (node, branch)
        for node in graph.below(roots)
        if graph[node].op == "cases"
        for branch, outcome in enumerate(graph.outcomes(node))
        if "inf" in graph.holds[outcome] and is_ruinous(node, branch)
    ) | {
        (node, branch)
        for node, (op, _, _) in enumerate(graph.nodes)
        for branch, outcome in enumerate(graph.outcomes(node) if op == "cases" else ())
        if graph[outcome].op == "void"
    }


def poles(graph: Graph, roots: Iterable[int], leaf_range: Ranges) -> list[tuple[int, int]]:
    """Each divisor, logarithm or tangent that can be infinite, with the node that makes it so."""
    nodes = graph.below(roots)
    ranges = enclose(graph, nodes, leaf_range)
    found = []
    for node in nodes:
        op, args, data = graph[node]
        if op == "mul":
            found += [(node, arg) for arg, exponent in zip(args, data, strict=True) if exponent < 0]
        elif op in ("log", "tan") or (op == "power" and data < 0):
            found.append((node, node if op == "tan" else args[0]))
    return [(node, part) for node, part in found if part == node or ranges[part][0] <= 0 <= ranges[part][1]]


def delicate_floors(graph: Graph, roots: Iterable[int]) -> frozenset[int]:
    """The floors under a function that may have no derivative at one of their levels, or no value between two."""
    partial = ("pow", "power", "sqrt", "log", "asin", "acos", "atan2")
    operands = [
        arg
        for node in graph.below(roots)
        if graph[node].op in partial and (graph[node].op != "power" or graph[node].data % 1)
        for arg in graph[node].args
    ]
    return frozenset(node for node in graph.below(operands) if graph[node].op == "floor")


def is_linear(graph: Graph, roots: Iterable[int]) -> bool:
    """Whether they are linear in the unknowns."""
    degrees: dict[int, float] = {}
    for node in graph.below(roots):
        op, args, data = graph[node]
        parts = [degrees[arg] for arg in args]
        if op == "mul":
            degrees[node] = sum(part * (1 if e > 0 else 2) for part, e in zip(parts, data, strict=True))
        elif op in ("add", "cases") or op in COMPARISONS:
            degrees[node] = max(parts)
        else:
            degrees[node] = 2 * max(parts, default=0) + (op in UNKNOWNS)
    return max(degrees.values(), default=0) <= 1


def resting_places(graph: Graph, roots: frozenset[int], rates: Sequence[int]) -> list[tuple[int, int]]:
    """Each state whose rate holds a root of that state alone, as a tank's does, with the root's operand."""
    forms = graph.affine_forms()
    return [
        (index, operand)
        for index, rate in enumerate(rates)
        for operand in sorted({graph[root].args[0] for root in roots.intersection(graph.below([rate]))})
        if operand in forms and graph[forms[operand].leaf] == Node("state", (), index)
    ]
