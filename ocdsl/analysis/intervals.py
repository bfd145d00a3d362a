"""Interval arithmetic on the graph: bounds that hold for every trajectory."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import reduce

import numpy as np

from ocdsl.analysis.evaluation import apply
from ocdsl.analysis.graph import CONSTANTS, LEAVES, Graph, Node
from ocdsl.analysis.rounding import total
from ocdsl.functions import BUILTINS

Interval = tuple[float, float]
ANYTHING: Interval = (-math.inf, math.inf)


def enclose(
    graph: Graph,
    roots: Iterable[int],
    leaves: Callable[[Node], Interval],
    levels: Mapping[int, Interval] | None = None,
    branches: Mapping[int, int] | None = None,
    forbidden: Collection[tuple[int, int]] = (),
) -> dict[int, Interval]:
    """An interval for the roots and their parts, with some floors in given levels and some `cases` decided.

    Conditions are not consulted. A `forbidden` branch of a `cases` is left out, unless it was chosen.
    """
    levels, branches = levels or {}, branches or {}

    def children(node: int) -> tuple[int, ...]:
        if graph[node].op != "cases":
            return graph[node].args
        outcomes = graph.outcomes(node)
        if node in branches:
            return (outcomes[branches[node]],)
        return tuple(outcome for branch, outcome in enumerate(outcomes) if (node, branch) not in forbidden) or outcomes

    found: dict[int, Interval] = {}
    with np.errstate(all="ignore"):
        for number in graph.below(roots, children):
            node = graph[number]
            if node.op in LEAVES:
                low, high = leaves(node)
            elif node.op in CONSTANTS:
                low = high = graph.constant(number) or 0.0
            else:
                low, high = _combine(node, [found[arg] for arg in children(number)])
            low, high = -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high
            if number in levels:
                low, high = max(low, levels[number][0]), min(high, levels[number][1])
            found[number] = (float(low), float(high))
    return found


def is_infinitely_false(graph: Graph, comparison: int, ranges: Mapping[int, Interval]) -> bool:
    """Whether a comparison fails because one of its sides is infinite."""
    op, sides, _ = graph[comparison]
    orders = (sides, sides[::-1]) if op == "eq" else (sides,)
    pairs = ((ranges[left], ranges[right]) for left, right in orders)
    is_plain = ["inf" not in graph.holds[side] for side in sides]
    return any(is_plain) and any(left[0] == math.inf or right[1] == -math.inf for left, right in pairs)


def multiply(a: Interval, b: Interval) -> Interval:
    products = [0.0 if x == 0 or y == 0 else x * y for x in a for y in b]
    return min(products), max(products)


def _combine(node: Node, parts: list[Interval]) -> Interval:
    op, args, data = node
    lows, highs = [part[0] for part in parts], [part[1] for part in parts]
    match op:
        case "add":
            signed = [part if sign > 0 else (-part[1], -part[0]) for part, sign in zip(parts, data, strict=True)]
            return total(part[0] for part in signed), total(part[1] for part in signed)
        case "mul" if data == (1, 1) and args[0] == args[1]:
            return _power(parts[0], 2)
        case "mul":
            return reduce(multiply, (p if e > 0 else _reciprocal(p) for p, e in zip(parts, data, strict=True)))
        case "power":
            return _power(parts[0], data)
        case "pow":
            if lows[1] == highs[1]:
                return _power(parts[0], lows[1])
            least, most = _magnitude(parts[0])
            low, high = np.exp(multiply((np.log(least), np.log(most)), parts[1]))
            return low if lows[0] >= 0 else -high, high
        case "abs" | "norm":
            sizes = [_magnitude(part) for part in parts]
            return math.hypot(*(size[0] for size in sizes)), math.hypot(*(size[1] for size in sizes))
        case "min" | "max":
            return apply(node, lows), apply(node, highs)
        case "interp" | "spline" | "profile":
            return data.range(parts[: len(data.axes)])
        case "floor":
            # Widened as the judge's rounding onto an edge would.
            return np.floor(lows[0]), np.floor(highs[0] + 1e-6)
        case "cases":
            return min(lows), max(highs)
    row = BUILTINS.get(op)
    if row is None or not row.slope:
        return row.image if row else ANYTHING
    ends = [apply(node, [np.clip(end, *row.domain)]) for end in parts[0]]
    return min(ends), max(ends)


def _magnitude(part: Interval) -> Interval:
    return max(part[0], -part[1], 0.0), max(-part[0], part[1])


def _reciprocal(part: Interval) -> Interval:
    low, high = part
    if low < 0 < high or low == high == 0:
        return ANYTHING
    return 1 / high if high else -math.inf, 1 / low if low else math.inf


def _power(base: Interval, exponent: float) -> Interval:
    if exponent < 0:
        return _reciprocal(_power(base, -exponent))
    if exponent % 2 == 0:
        base = _magnitude(base)
    elif exponent % 1:
        base = (max(base[0], 0.0), max(base[1], 0.0))
    return np.power(base[0], exponent), np.power(base[1], exponent)


def slopes(node: Node, ranges: Mapping[int, Interval]) -> tuple[int, ...]:
    """For each operand: 1 if the node rises with it, -1 if it falls, 0 if that is not known."""
    op, args, data = node
    signs = [1 if low >= 0 else -1 if high <= 0 else 0 for low, high in (ranges.get(a, ANYTHING) for a in args)]
    match op:
        case "add":
            return tuple(data)
        case "mul":
            return tuple(
                math.prod(signs[:i] + signs[i + 1 :]) * (1 if exponent > 0 else -abs(signs[i]))
                for i, exponent in enumerate(data)
            )
        case "power":
            direction = 1 if data > 0 else -1
            if data % 2 == 0:
                return (signs[0] * direction,)
            return (direction if signs[0] or (data > 0 and data % 2 == 1) else 0,)
        case "pow":
            low, high = ranges.get(args[0], ANYTHING)
            return (0, 1 if low >= 1 else -1 if low > 0 and high <= 1 else 0)
        case "abs" | "norm":
            return tuple(signs)
        case "interp" | "spline" if len(args) == 1:
            return (data.slope(ranges.get(args[0], ANYTHING)),)
        case "min" | "max" | "floor":
            return (1,) * len(args)
    row = BUILTINS.get(op)
    return (row.slope if row else 0,) * len(args)
