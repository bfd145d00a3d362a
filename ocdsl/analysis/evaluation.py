"""Evaluate nodes with exact jumps, on numbers or on arrays over time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from typing import Any

import numpy as np

from ocdsl.analysis.graph import COMPARISONS, KINKS, LEAVES, Graph, Node
from ocdsl.functions import BUILTINS

ROUNDING = 1e-9
"""An argument this near an edge, relative to the size of its terms, is on the edge.

Without it, `x(T) = 3` would let the last bit of x(T) decide floor(x(T)).
"""
TOLERANCE = 1e-6
"""A constraint holds if it misses by no more than this, relative where its terms exceed 1."""
_ON_OPEN_EDGE = 2 * TOLERANCE
"""The gap of a strict inequality whose sides are equal."""

Externals = Mapping[str, Callable[..., Any]]
Leaves = Callable[[Node], tuple[Any, Any]]
"""Gives a leaf's value and its typical size."""


def apply(node: Node, operands: list[Any]) -> Any:
    """The value of a smooth operation or a kink."""
    op, _, data = node
    if op == "add":
        return sum(value if sign > 0 else -value for value, sign in zip(operands, data, strict=True))
    if op == "mul":
        result = np.float64(1)
        for value, exponent in zip(operands, data, strict=True):
            result = result * value if exponent > 0 else result / value
        return result
    if op in ("power", "pow"):
        return np.power(operands[0], data if op == "power" else operands[1])
    if op in ("min", "max"):
        return reduce(np.minimum if op == "min" else np.maximum, operands)
    if op == "norm":
        return np.sqrt(sum(value * value for value in operands))
    return getattr(np, BUILTINS[op].numpy_name)(*operands)


class Evaluation:
    """The values of nodes at one point. On numbers, a branch that is not taken is never evaluated."""

    def __init__(
        self, graph: Graph, leaves: Leaves, externals: Externals | None = None, rounding: float = ROUNDING
    ) -> None:
        self.graph = graph
        self.values: dict[int, Any] = {}
        self.rounded = False
        """Whether rounding onto an edge has changed a jump."""
        self.leaf = leaves
        self.externals = externals or {}
        self._rounding = rounding
        self._sizes: dict[int, Any] = {}

    def __getitem__(self, root: int) -> Any:
        if root not in self.values:
            with np.errstate(all="ignore"):
                self._resolve(root)
        return self.values[root]

    def size(self, node: int) -> Any:
        """How large the terms are that went into a node."""
        self[node]
        return self._sizes[node]

    def branch(self, node: int) -> int:
        """Which outcome of a `cases` holds."""
        conditions = self.graph.conditions(node)
        return next((index for index, condition in enumerate(conditions) if self[condition]), len(conditions))

    def gap(self, condition: int, strict: bool = True) -> tuple[Any, Any]:
        """By how much a condition fails: in its own units, and relative where its terms exceed 1."""
        op, args, _ = self.graph[condition]
        if op in COMPARISONS:
            return self._comparison_gap(condition, strict)
        if not args:
            return (0.0, 0.0) if op == "and" else (1.0, 1.0)
        pick = np.maximum if op == "and" else np.minimum
        absolute, relative = zip(*(self.gap(arg, strict) for arg in args), strict=True)
        return reduce(pick, absolute), reduce(pick, relative)

    def _comparison_gap(self, condition: int, strict: bool) -> tuple[Any, Any]:
        op, sides, _ = self.graph[condition]
        terms = [term for side in sides if self.graph[side].op == "add" for term in self.graph[side].args]
        with np.errstate(all="ignore"):
            left, right = self[sides[0]], self[sides[1]]
            excess = np.where(left == right, 0.0, left - right)
            absolute = np.abs(excess) if op == "eq" else np.maximum(excess, 0.0)
            size = reduce(np.maximum, (np.abs(self[term]) for term in (*sides, *terms)), 1.0)
            relative = np.where(absolute == 0, 0.0, absolute / size)
        absolute, relative = (np.where(np.isnan(gap), np.inf, gap) for gap in (absolute, relative))
        if op == "lt" and strict and not self[condition]:
            return max(absolute, _ON_OPEN_EDGE), max(relative, _ON_OPEN_EDGE)
        return absolute, relative

    def _resolve(self, root: int) -> None:
        stack = [(root, self._needs(root))]
        while stack:
            node, needs = stack[-1]
            arg = next(needs, None)
            if arg is None:
                self.values[node], self._sizes[node] = self._compute(node)
                stack.pop()
            elif arg not in self.values:
                stack.append((arg, self._needs(arg)))

    def _needs(self, node: int) -> Iterator[int]:
        op, args, _ = self.graph[node]
        if op == "cases":
            for condition, outcome in zip(args[:-1:2], args[1::2], strict=True):
                yield condition
                if self.values[condition] is not False:
                    yield outcome
                if self.values[condition] is True:
                    return
            yield args[-1]
            return
        for arg in args:
            yield arg
            if op in ("and", "or") and self.values[arg] is (op == "or"):
                return

    def _compute(self, number: int) -> tuple[Any, Any]:
        node = self.graph[number]
        op, args, data = node
        if op in LEAVES:
            return self.leaf(node)
        if op in ("const", "param"):
            value = np.float64(self.graph.constant(number))
            return value, abs(value) if np.isfinite(value) else 0.0
        if op in COMPARISONS:
            return self._compare(op, *args), 1.0
        if op in ("and", "or"):
            known = [self.values[arg] for arg in args if arg in self.values]
            return _plain(reduce(np.logical_and if op == "and" else np.logical_or, known, op == "and")), 1.0
        if op == "cases":
            value = self._choose(number)
        elif op == "floor":
            value = self._floor(args[0])
        elif op == "external":
            value = self._call(data, [self.values[arg] for arg in args])
        else:
            value = apply(node, [self.values[arg] for arg in args])
            if op == "add" or op in KINKS:
                return value, reduce(np.maximum, (self._sizes[arg] for arg in args))
            if op == "mul":
                pairs = zip(args, data, strict=True)
                return value, apply(node, [self._sizes[a] if e > 0 else abs(self.values[a]) for a, e in pairs])
        return value, abs(value)

    def _compare(self, op: str, left: int, right: int) -> Any:
        a, b = self.values[left], self.values[right]
        size = np.maximum(self._sizes[left], self._sizes[right])
        level = (a == b) | ((abs(a - b) <= self._rounding * size) & np.isfinite(size))
        if op == "eq":
            return _plain(level)
        result, exact = ((a < b) | level, a <= b) if op == "le" else ((a < b) & ~level, a < b)
        self.rounded |= bool(np.any(result != exact))
        return _plain(result)

    def _floor(self, arg: int) -> Any:
        value = self.values[arg]
        # However large the terms, only a sliver of a level is given away.
        result = np.floor(value + np.minimum(self._sizes[arg], 1e3) * self._rounding) + 0.0
        self.rounded |= bool(np.any(result > value))
        return result

    def _choose(self, node: int) -> Any:
        outcomes = self.graph.outcomes(node)
        result = self.values.get(outcomes[-1], np.nan)
        for condition, outcome in reversed(list(zip(self.graph.conditions(node), outcomes, strict=False))):
            truth = self.values.get(condition, False)
            if truth is not False:
                result = np.where(truth, self.values[outcome], result)[()]
        return result

    def _call(self, data: tuple[str, tuple[int | None, ...]], scalars: list[Any]) -> Any:
        name, lengths = data

        def call(*parts: float) -> float:
            if not np.all(np.isfinite(parts)):
                return np.nan
            rest = iter(parts)
            arguments = [float(next(rest)) if n is None else np.fromiter(rest, float, n) for n in lengths]
            return float(self.externals[name](*arguments))

        return np.vectorize(call, otypes=[float])(*scalars)[()]


def _plain(truth: Any) -> Any:
    return bool(truth) if np.ndim(truth) == 0 else truth
