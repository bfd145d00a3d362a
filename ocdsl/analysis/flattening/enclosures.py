"""Interval arithmetic on expressions in time alone, for many stretches of time at once."""

from __future__ import annotations

from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np

from ocdsl.analysis.evaluation import apply
from ocdsl.analysis.graph import COMPARISONS, LEAVES, Graph, Node
from ocdsl.analysis.grid import Array
from ocdsl.functions import BUILTINS
from ocdsl.lookups import Table

Ends = tuple[Any, Any]
"""The least and the greatest value on each stretch. A condition counts as 0 or 1."""


def enclose_in_time(graph: Graph, roots: Iterable[int], times: Ends) -> dict[int, Ends]:
    found: dict[int, Ends] = {}
    with np.errstate(all="ignore"):
        for number in graph.below(roots):
            node, value = graph[number], graph.constant(number)
            if value is not None or node.op in LEAVES:
                found[number] = times if value is None else (np.broadcast_to(value, times[0].shape),) * 2
            else:
                low, high = _combine(node, [found[arg] for arg in node.args])
                found[number] = np.fmax(low, -np.inf), np.fmin(high, np.inf)
    return found


def _combine(node: Node, parts: list[Ends]) -> Ends:
    op, _, data = node
    lows, highs = [part[0] for part in parts], [part[1] for part in parts]
    if op in COMPARISONS:
        (a, b), (c, d) = parts
        is_sure = {"le": b <= c, "lt": b < c, "eq": (b <= c) & (d <= a)}[op]
        return is_sure * 1.0, {"le": a <= d, "lt": a < d, "eq": (a <= d) & (c <= b)}[op] * 1.0
    match op:
        case "add":
            signed = [part if sign > 0 else (-part[1], -part[0]) for part, sign in zip(parts, data, strict=True)]
            return sum(part[0] for part in signed), sum(part[1] for part in signed)
        case "mul":
            return reduce(_product, (part if e > 0 else _power(part, -1) for part, e in zip(parts, data, strict=True)))
        case "power":
            return _power(parts[0], data)
        case "pow":
            return _hull([np.power(base, exponent) for base in parts[0] for exponent in parts[1]], lows[0] >= 0)
        case "abs" | "norm" | "cosh":
            least, most = zip(*map(_magnitude, parts), strict=True)
            return apply(node, list(least)), apply(node, list(most))
        case "min" | "max" | "and" | "or":
            pick = np.minimum if op in ("min", "and") else np.maximum
            return reduce(pick, lows), reduce(pick, highs)
        case "floor":
            return np.floor(lows[0]), np.floor(highs[0])
        case "cases":
            low, high = parts[-1]
            for (is_sure, is_possible), (first, last) in reversed(list(zip(parts[:-1:2], parts[1::2], strict=True))):
                low = np.where(is_sure, first, np.where(is_possible, np.minimum(low, first), low))
                high = np.where(is_sure, last, np.where(is_possible, np.maximum(high, last), high))
            return low, high
        case "sin" | "cos":
            low, high = _hull([apply(node, [end]) for end in parts[0]], True)
            crest = np.pi / 2 * (op == "sin")
            has_trough, has_crest = (_passes(parts[0], at, 2 * np.pi) for at in (crest + np.pi, crest))
            return np.where(has_trough, -1.0, low), np.where(has_crest, 1.0, high)
        case "tan":
            return _hull([np.tan(end) for end in parts[0]], ~_passes(parts[0], np.pi / 2, np.pi))
        case "atan2":
            is_whole = (lows[0] > 0) | (highs[0] < 0) | (lows[1] > 0)
            return _hull([np.arctan2(y, x) for y in parts[0] for x in parts[1]], is_whole)
        case "profile" | "interp" | "spline" if len(data.axes) == 1:
            return _looked_up(data, *parts[0])
    if op in BUILTINS and BUILTINS[op].slope:
        return _hull([apply(node, [np.clip(end, *BUILTINS[op].domain)]) for end in parts[0]], True)
    return _hull([np.nan], False)


def _hull(values: list[Any], is_valid: Any) -> Ends:
    low, high = reduce(np.minimum, values), reduce(np.maximum, values)
    return np.where(is_valid, low, -np.inf), np.where(is_valid, high, np.inf)


def _product(first: Ends, second: Ends) -> Ends:
    return _hull([a * b for a in first for b in second], True)


def _magnitude(part: Ends) -> Ends:
    return np.maximum(np.maximum(part[0], -part[1]), 0.0), np.maximum(-part[0], part[1])


def _power(base: Ends, exponent: float) -> Ends:
    base = _magnitude(base) if exponent % 2 == 0 else np.maximum(base, 0.0) if exponent % 1 else base  # type: ignore[assignment]
    return _hull([np.power(end, exponent) for end in base], (exponent > 0) | (base[0] >= 0) | (base[1] < 0))


def _passes(part: Ends, phase: float, period: float) -> Any:
    return np.floor((part[1] - phase) / period) >= np.ceil((part[0] - phase) / period)


def _looked_up(table: Table, low: Array, high: Array) -> Ends:
    """The values at the ends, and at every point between them at which the table can turn."""
    turns = table.turning_points
    values = np.append(table(turns), np.nan)
    places = np.column_stack([np.searchsorted(turns, low, "right"), np.searchsorted(turns, high, "right")])
    # In this order the stretches between two that are asked for add up to one pass over the table.
    order = np.argsort(places[:, 0], kind="stable")
    least, most = _hull([table.on_piece_of(end, end) for end in (low, high)], True)
    for ends, pick in (least, np.fmin), (most, np.fmax):
        inner = pick.reduceat(values, places[order].ravel())[::2]
        ends[order] = pick(ends[order], np.where(places[order, 0] < places[order, 1], inner, np.nan))
    return least, most
