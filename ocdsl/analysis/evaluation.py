"""Evaluate nodes with exact jumps, on numbers or on arrays over time."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import reduce
from typing import Any

import numpy as np

from ocdsl.analysis.graph import COMPARISONS, LEAVES, Graph, Node, is_root
from ocdsl.functions import BUILTINS

ROUNDING = 1e-9
"""An argument this near an edge, relative to its size, is on the edge.

Without it, `x(T) = 3` would let the last bit of x(T) decide floor(x(T)).
"""
TOLERANCE = 1e-6
"""A constraint holds if it misses by no more than this, as `relative_gap` measures it."""
STANDING = 1e-4
"""The size of what does not vary, as a share of its value. It leaves room for floating-point error."""
_LENIENCY = 10.0
"""How far round units may stretch a constraint's tolerance beyond what its size gives."""
_LAST_DIGITS = 1e-10
"""A size of this share of the largest term lets a constraint miss by a few of that term's last bits."""
_ON_OPEN_EDGE = 2 * TOLERANCE
"""The gap of a strict inequality whose sides are equal."""
_PROBES = (0.011, -0.011, 0.37, -0.37)
"""Shares of an operand's size by which it is moved to size a function. Round ones would meet symmetries."""

Externals = Mapping[str, Callable[..., Any]]
Leaves = Callable[[Node], Any]


def relative_gap(gap: Any, terms: Any, size: Any, is_linear: bool = True) -> Any:
    """A gap against the largest of its terms, or 1; but never against much more than its size.

    Nor against less, if it is linear. The size of a curved expression can far exceed what matters near its edge.
    """
    return np.where(gap == 0, 0.0, gap / np.clip(np.maximum(terms, 1.0), size * is_linear, _LENIENCY * size))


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
    if op in ("interp", "spline", "profile"):
        return data.on_piece_of(*operands) if op == "profile" else data(*operands)
    if op == "void":
        return np.float64(np.nan)
    if op == "norm":
        return np.sqrt(sum(value * value for value in operands))
    return getattr(np, BUILTINS[op].numpy_name)(*operands)


class Evaluation:
    """The values of nodes at one point. On numbers, a branch that is not taken is never evaluated."""

    def __init__(
        self,
        graph: Graph,
        leaves: Leaves,
        externals: Externals | None = None,
        rounding: float = ROUNDING,
        sizes: Leaves | None = None,
        given: Mapping[int, Any] | None = None,
        discrete: Collection[int] = (),
    ) -> None:
        """`leaves` gives each leaf's value, and `sizes` its size, which is otherwise that of its value.

        The `discrete` nodes take separate values, and so widen no constraint's tolerance.
        """
        self._discrete = discrete
        self.graph = graph
        self.values = dict(given or {})
        self.rounded = False
        """Whether rounding onto an edge has changed a jump."""
        self.leaf = leaves
        self.leaf_size = sizes or (lambda leaf: np.abs(leaves(leaf)))
        self.externals = externals or {}
        self._rounding = rounding
        self._sizes: dict[int, Any] = {}

    def __getitem__(self, root: int) -> Any:
        if root not in self.values:
            with np.errstate(all="ignore"):
                self._resolve(root)
        return self.values[root]

    def assuming(self, values: Mapping[int, Any]) -> Evaluation:
        """The same point, evaluated afresh with given values for some nodes."""
        return Evaluation(self.graph, self.leaf, self.externals, self._rounding, self.leaf_size, values, self._discrete)

    def size(self, root: int) -> Any:
        """By how much a node varies when its leaves vary by their sizes. It follows the units, and not the origin."""

        def unsized(node: int) -> list[int]:
            return [arg for arg in self.graph[node].args if arg in self.values and arg not in self._sizes]

        if root not in self._sizes:
            self[root]
            with np.errstate(all="ignore"):
                for node in self.graph.below([root], unsized):
                    size = np.fmax(self._variation(node), STANDING * np.abs(self.values[node]))
                    self._sizes[node] = np.where(np.isfinite(size), size, 0.0)[()]
        return self._sizes[root]

    def _variation(self, number: int) -> Any:
        node = self.graph[number]
        op, args, data = node
        if op in LEAVES:
            return self.leaf_size(node)
        if op != "cases" and not all(arg in self._sizes for arg in args):
            return 0.0
        if op == "cases":
            return self._choose(number, self._sizes)
        value = self.values[number]
        if op in ("const", "param", "floor", "profile", "void", "and", "or", "external") or op in COMPARISONS:
            return np.abs(value) if op == "external" else 0.0
        values, sizes = [self.values[arg] for arg in args], [self._sizes[arg] for arg in args]
        if op in ("min", "max"):
            sizes = [
                size * (np.abs(part - value) <= _PROBES[0] * size) for part, size in zip(values, sizes, strict=True)
            ]
        if op in ("add", "abs", "min", "max", "norm"):
            return reduce(np.maximum, sizes)
        if op == "mul":
            # A divisor moves away from zero, and its effect is then turned round so that none cancel.
            factors = [np.abs(part) if e > 0 else 1 / np.abs(part) for part, e in zip(values, data, strict=True)]
            moved = [np.abs(part) + _PROBES[0] * size for part, size in zip(values, sizes, strict=True)]
            grown = [m if e > 0 else 2 * f - 1 / m for f, m, e in zip(factors, moved, data, strict=True)]
            return (reduce(np.multiply, grown) - np.abs(value)) / _PROBES[0]

        def slope(at: int, share: float) -> Any:
            return np.abs(
                (apply(node, [*values[:at], values[at] + share * sizes[at], *values[at + 1 :]]) - value) / share
            )

        return reduce(np.fmax, (reduce(np.fmin, (slope(at, share) for share in _PROBES)) for at in range(len(args))))

    def branch(self, node: int) -> int:
        """Which outcome of a `cases` holds."""
        conditions = self.graph.conditions(node)
        return next((index for index, condition in enumerate(conditions) if self[condition]), len(conditions))

    def gap(self, condition: int, strict: bool = True) -> tuple[Any, Any]:
        """By how much a condition fails: in its own units, and as `relative_gap` measures it."""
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
            relative = absolute
            if np.any(absolute != 0):
                largest = reduce(np.maximum, (np.abs(self[term]) for term in (*sides, *terms)))
                weights, size = self.graph.linear_form(condition).weights, self.comparison_size(condition)
                moving = [
                    abs(weight) * self.size(atom) for atom, weight in weights.items() if atom not in self._discrete
                ]
                if 0 < len(moving) < len(weights):
                    # In `p <= 1e9 * on` it is p that may miss by a little, and that is no more for a large factor.
                    own = reduce(np.maximum, moving)
                    least = np.maximum(np.minimum(own / STANDING, 1.0), _LAST_DIGITS * largest)
                    size = np.minimum(size, np.maximum(own, least))
                relative = relative_gap(absolute, largest, size, not any(self.graph[atom].args for atom in weights))
        absolute, relative = (np.where(np.isnan(gap), np.inf, gap) for gap in (absolute, relative))
        if op == "lt" and strict:
            least = np.where(self[condition], 0.0, _ON_OPEN_EDGE)
            return np.maximum(absolute, least), np.maximum(relative, least)
        return absolute, relative

    def comparison_size(self, comparison: int) -> Any:
        return np.maximum(*map(self.size, self.graph[comparison].args))

    def _resolve(self, root: int) -> None:
        stack = [(root, self._needs(root))]
        while stack:
            node, needs = stack[-1]
            arg = next(needs, None)
            if arg is None:
                self.values[node] = self._compute(node)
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

    def _compute(self, number: int) -> Any:
        node = self.graph[number]
        op, args, data = node
        if op in LEAVES:
            return self.leaf(node)
        if op in ("const", "param"):
            return np.float64(self.graph.constant(number))
        if op in COMPARISONS:
            return self._compare(number)
        if op in ("and", "or"):
            known = [self.values[arg] for arg in args if arg in self.values]
            return _plain(reduce(np.logical_and if op == "and" else np.logical_or, known, op == "and"))
        if op == "cases":
            return self._choose(number, self.values)
        if op == "floor":
            return self._floor(args[0])
        operands = [self.values[arg] for arg in args]
        if is_root(node) and np.any(operands[0] < 0):
            # What keeps the operand from being negative is itself met only to the tolerance.
            is_zero = relative_gap(-operands[0], 0.0, self.size(args[0])) <= TOLERANCE
            operands = [np.where(is_zero, np.maximum(operands[0], 0.0), operands[0])[()]]
        return self._call(data, operands) if op == "external" else apply(node, operands)

    def _compare(self, comparison: int) -> Any:
        op, (left, right), _ = self.graph[comparison]
        a, b = self.values[left], self.values[right]
        level = a == b
        if self._rounding:
            level = level | (abs(a - b) <= self._rounding * self.comparison_size(comparison))
        if op == "eq":
            return _plain(level)
        result, exact = ((a < b) | level, a <= b) if op == "le" else ((a < b) & ~level, a < b)
        self.rounded |= bool(np.any(result != exact))
        return _plain(result)

    def _floor(self, arg: int) -> Any:
        value = self.values[arg]
        # However large the terms, only a sliver of a level is given away.
        result = np.floor(value + (self._rounding and np.minimum(self.size(arg), 1e3) * self._rounding)) + 0.0
        self.rounded |= bool(np.any(result > value))
        return result

    def _choose(self, node: int, table: Mapping[int, Any]) -> Any:
        """The entry in a table for the outcome that holds."""
        outcomes = self.graph.outcomes(node)
        result = table.get(outcomes[-1], np.nan)
        for condition, outcome in reversed(list(zip(self.graph.conditions(node), outcomes, strict=False))):
            truth = self.values.get(condition, False)
            if truth is not False:
                result = np.where(truth, table.get(outcome, np.nan), result)[()]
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
