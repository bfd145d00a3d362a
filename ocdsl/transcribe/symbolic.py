"""Graph -> CasADi SX, with kinks rewritten exactly wherever the problem pushes on them from one side.

A node is asked for in a direction. OVER means that the problem only gains from a smaller value, so that any
upper estimate which it can push down will do: `abs(a)` becomes a slack s with s >= a and s >= -a. UNDER is the
mirror image, and where neither holds, the node is asked for EXACT. A kink that a control can sit on then gets such a
slack too, in a sleeve: it pays a price on (s - a)(s + a), which is zero only where the slack is the kink's true value.
The solver raises the price until that holds.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from functools import reduce
from typing import Any, NamedTuple

import casadi as ca

from ocdsl.analysis.graph import COMPARISONS, LEAVES, POINTWISE, Node, is_root
from ocdsl.analysis.intervals import ANYTHING, Interval
from ocdsl.analysis.structure import Structure

OVER, EXACT, UNDER = 1, 0, -1
Demand = tuple[int, int]
"""A node and a direction."""
_SAME_DEPTH = 3
"""How deep two expressions are compared to see that they are one."""


class Sleeves(IntEnum):
    """Which of the kinks that have no exact rewriting get a sleeve."""

    NONE = 0
    """A simulation needs them as they are."""
    USUAL = 1
    """Those that are pushed both ways, unless they hold states alone: a state mostly passes through a kink."""
    ALL = 2


class Auxiliary(NamedTuple):
    """An unknown that the transcription adds."""

    symbol: Any
    start: Any
    bounds: Interval
    node: int | None
    """The jump that it stands for, whose range the subproblem gives."""
    is_kink: bool = False
    """Whether `start` is the true value that it estimates."""
    is_sleeved: bool = False


class Row(NamedTuple):
    """`expr` <= 0, or = 0."""

    expr: Any
    is_equality: bool = False
    node: int | None = None
    """The comparison or floor that asks for it, if any."""
    is_edge: bool = False
    """Whether a jump lies right behind it, so that it needs a margin."""
    is_open: bool = False
    """Whether the edge itself is left out, so that the margin cannot be given up."""
    is_sleeve: bool = False
    is_side: bool = False
    """Whether it is one of a sleeve's two rows, next to each other, of which one must end up as an equality."""


@dataclass
class Sheet:
    """The auxiliaries and rows of one block."""

    params: Any
    sleeves: Sleeves = Sleeves.NONE
    auxiliaries: list[Auxiliary] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    steady: dict[Demand, Any] = field(default_factory=dict)
    """The values that stay the same over a step; its stages share their slacks."""
    kinks: set[int] = field(default_factory=set)
    """Those that have a sleeve."""
    has_bare_kinks: bool = False
    """Whether any was left as it was written."""
    penalty: Any = 0
    """What the sleeves cost."""
    sleeved: list[tuple[Any, Any]] = field(default_factory=list)
    """Each a with the slack of |a|, so that kinks at one place share it."""

    def auxiliary(self, start: Any, bounds: Interval = ANYTHING, node: int | None = None, **kind: bool) -> Any:
        self.auxiliaries.append(Auxiliary(ca.SX.sym("a"), start, bounds, node, **kind))
        return self.auxiliaries[-1].symbol


class Lowering:
    """The SX form of nodes at one point. Jumps stay as they are, which is right for jumps in time."""

    def __init__(self, structure: Structure, sheet: Sheet, leaves: Callable[[Node, int], Any]) -> None:
        self.structure, self.graph, self.sheet = structure, structure.graph, sheet
        self._leaves = leaves
        self._varying: dict[Demand, Any] = {}

    def value(self, node: int, direction: int = EXACT) -> Any:
        root = self._demand(node, direction)
        pending = [root]
        while pending:
            demand = pending[-1]
            if demand in self._memo(demand):
                pending.pop()
                continue
            needs = [self._demand(*need) for need in self._needs(*demand)]
            if missing := [need for need in needs if need not in self._memo(need)]:
                pending += missing
            else:
                self._memo(demand)[demand] = self._build(*demand, [self._memo(need)[need] for need in needs])
        return self._memo(root)[root]

    def require(self, comparison: int, is_edge: bool = False) -> None:
        op, (left, right), _ = self.graph[comparison]
        side = EXACT if op == "eq" else OVER
        expr = self.value(left, side) - self.value(right, -side)
        if "inf" in self.graph.holds[comparison]:
            expr = ca.if_else(expr == -math.inf, -1, expr)
        self.sheet.rows.append(Row(expr, op == "eq", comparison, op == "lt" or (is_edge and op == "le"), op == "lt"))

    def _memo(self, demand: Demand) -> dict[Demand, Any]:
        return self._varying if self.graph.holds[demand[0]] & {"state", "time"} else self.sheet.steady

    def _demand(self, node: int, direction: int) -> Demand:
        op, _, data = self.graph[node]
        inner = self.structure.integrands[data] if op == "integral" else node
        return node, direction if inner in self.structure.slopes else EXACT

    def _needs(self, node: int, direction: int) -> list[Demand]:
        op, args, _ = self.graph[node]
        if direction == EXACT or not args:
            return [(arg, EXACT) for arg in args]
        if op == "abs" and direction == OVER:
            return [(args[0], OVER), (args[0], UNDER)]
        if op == "cases":
            return [(arg, direction if i % 2 or i == len(args) - 1 else EXACT) for i, arg in enumerate(args)]
        if op == "floor":
            return [(args[0], EXACT)]
        return [(arg, direction * slope) for arg, slope in zip(args, self.structure.slopes[node], strict=True)]

    def _build(self, number: int, direction: int, parts: list[Any]) -> Any:
        node = self.graph[number]
        if node.op in LEAVES:
            return self._leaves(node, direction)
        if node.op in ("const", "param"):
            return ca.SX(node.data) if node.op == "const" else self.sheet.params[node.data]
        if node.op in ("min", "max") and "inf" in self.graph.holds[number]:
            parts = _within_reach(parts, 1 if node.op == "max" else -1)
        if direction == OVER and node.op == "norm":
            return self._cone(parts)
        if direction == OVER and node.op in ("abs", "max"):
            return self._envelope(number, OVER, [parts[0], -parts[1]] if node.op == "abs" else parts)
        if direction == UNDER and node.op == "min":
            return self._envelope(number, UNDER, parts)
        if self._needs_sleeve(number, direction):
            return self._sleeved(number, node.op, parts)
        self.sheet.has_bare_kinks |= number in self.structure.kink_slots
        if is_root(node):
            # A root has no derivative at zero, where a state may well start.
            is_zero = parts[0] <= 0 if number in self.structure.roots else parts[0] == 0
            return ca.if_else(is_zero, 0, operate(node, [ca.if_else(is_zero, 1, parts[0])]))
        if node.op == "pow" and (self.graph.constant(node.args[0]) or 0.0) < 0:
            # The same at whole exponents, the only ones that it has a value for, and smooth between them.
            return (-parts[0]) ** parts[1] * ca.cos(math.pi * parts[1])
        return operate(node, parts)

    def _needs_sleeve(self, node: int, direction: int) -> bool:
        is_usual = direction == EXACT and self.graph.holds[node] & (POINTWISE | {"control"})
        return node in self.structure.kink_slots and self.sheet.sleeves >= (Sleeves.USUAL if is_usual else Sleeves.ALL)

    def _sleeved(self, node: int, op: str, parts: list[Any]) -> Any:
        sheet, slot = self.sheet, self.structure.kink_slots[node]
        sheet.kinks.add(node)

        def slack(exact: Any, squares: Any, bounds: Interval = ANYTHING) -> Any:
            symbol = sheet.auxiliary(exact, bounds, is_kink=True, is_sleeved=True)
            sheet.rows.append(Row(symbol**2 - squares - sheet.params[slot] ** 2, is_sleeve=True))
            sheet.penalty += sheet.params[slot + 1] * (symbol**2 - squares)
            return symbol

        def magnitude(a: Any) -> Any:
            for other, symbol in sheet.sleeved:
                if ca.is_equal(a, other, _SAME_DEPTH) or ca.is_equal(-a, other, _SAME_DEPTH):
                    return symbol
            symbol = slack(ca.fabs(a), a**2)
            sheet.rows += [Row(side - symbol, is_sleeve=True, is_side=True) for side in (a, -a)]
            sheet.sleeved.append((a, symbol))
            return symbol

        if op == "norm":
            squares = ca.sumsqr(ca.vertcat(*parts))
            symbol = slack(_norm(parts), squares, (0.0, math.inf))
            sheet.rows.append(Row(squares / (symbol + 1e-30) - symbol, is_sleeve=True))
            return symbol
        sign = 1 if op == "max" else -1
        return magnitude(parts[0]) if op == "abs" else reduce(lambda a, b: (a + b + sign * magnitude(a - b)) / 2, parts)

    def _envelope(self, node: int, direction: int, pieces: list[Any]) -> Any:
        low, high = self.structure.kink_ranges[node]
        # The estimate keeps the kink's sign, on which the direction of what surrounds it may rest.
        bounds = (-math.inf, high) if direction == OVER else (low, math.inf)
        slack = self.sheet.auxiliary(reduce(ca.fmax if direction == OVER else ca.fmin, pieces), bounds, is_kink=True)
        self.sheet.rows += [Row(direction * (piece - slack)) for piece in pieces]
        return slack

    def _cone(self, parts: list[Any]) -> Any:
        # |a|^2 / s <= s is convex, and smooth wherever an interior-point method goes.
        slack = self.sheet.auxiliary(_norm(parts), (0.0, math.inf), is_kink=True)
        self.sheet.rows.append(Row(ca.sumsqr(ca.vertcat(*parts)) / (slack + 1e-30) - slack))
        return slack


def _within_reach(parts: list[Any], sign: int) -> list[Any]:
    """The operands of a `max`, or of a `min` for the sign -1, with each infinite loser replaced by a finite one."""
    winner = sign * reduce(ca.fmax, (sign * part for part in parts))
    has_winner = ca.fabs(winner) < math.inf
    return [ca.if_else(ca.logic_and(part == -sign * math.inf, has_winner), winner - sign, part) for part in parts]


def operate(node: Node, parts: list[Any]) -> Any:
    """An operation as it is written."""
    op, _, data = node
    if op in COMPARISONS:
        return getattr(ca, op)(*parts)
    match op:
        case "add":
            return sum((part if sign > 0 else -part for part, sign in zip(parts, data, strict=True)), ca.SX(0))
        case "mul":
            result = ca.SX(1)
            for part, exponent in zip(parts, data, strict=True):
                result = result * part if exponent > 0 else result / part
            return result
        case "power" | "pow":
            return parts[0] ** (data if op == "power" else parts[1])
        case "abs":
            return ca.fabs(parts[0])
        case "min" | "max":
            return reduce(ca.fmin if op == "min" else ca.fmax, parts)
        case "norm":
            return _norm(parts)
        case "and" | "or":
            return reduce(ca.logic_and if op == "and" else ca.logic_or, parts, ca.SX(op == "and"))
        case "cases":
            result = parts[-1]
            for condition, outcome in reversed(list(zip(parts[:-1:2], parts[1::2], strict=True))):
                result = ca.if_else(condition, outcome, result)
            return result
    return getattr(ca, op)(*parts)


def _norm(parts: list[Any]) -> Any:
    squares = ca.sumsqr(ca.vertcat(*parts))
    # if_else also hides the root's infinite derivative at zero.
    return ca.if_else(squares == 0, 0, ca.sqrt(squares))
