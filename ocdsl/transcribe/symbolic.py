"""Graph -> CasADi SX, with kinks rewritten exactly wherever the problem pushes on them from one side.

A node is asked for in a direction. OVER means that the problem only gains from a smaller value, so that any
upper estimate which it can push down will do: `abs(a)` becomes a slack s with s >= a and s >= -a. UNDER is the
mirror image, and where neither holds, the node is asked for EXACT. A kink that a control can sit on then gets such a
slack too, with a penalty on (s - a)(s + a), which is zero only where the slack is the kink's true value.
The solver raises the penalty until that holds.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import casadi as ca

from ocdsl.analysis.graph import COMPARISONS, LEAVES, UNKNOWNS, Node, is_root
from ocdsl.analysis.intervals import ANYTHING
from ocdsl.analysis.structure import Structure
from ocdsl.heartbeat import beat
from ocdsl.lookups import horner
from ocdsl.transcribe.sheet import Demand, PenalisedSlacks, Row, Sheet, norm
from ocdsl.transcribe.tables import looked_up

OVER, EXACT, UNDER = 1, 0, -1
_MOST_SLACKS = 64
"""An `interp` with more kinks than this is left as it is, unless it is convex in the direction asked for."""


class Lowering:
    """The SX form of nodes at one point. Jumps stay as they are, which is right for jumps in time."""

    def __init__(
        self,
        structure: Structure,
        sheet: Sheet,
        leaves: Callable[[Node, int], Any],
        atoms: Mapping[int, Any] | None = None,
    ) -> None:
        """`atoms` gives the values of the jumps along the path whose levels are settled."""
        self._atoms = atoms or {}
        self.structure, self.graph, self.sheet = structure, structure.graph, sheet
        self._leaves = leaves
        self._varying: dict[Demand, Any] = {}

    def value(self, node: int, direction: int = EXACT) -> Any:
        beat()
        root = self._demand(node, direction)
        pending = [root]
        while pending:
            demand = pending[-1]
            if demand in self._memo(demand):
                pending.pop()
                continue
            if demand[0] in self._atoms:
                self._memo(demand)[demand] = self._atoms[demand[0]]
                continue
            needs = [self._demand(*need) for need in self._needs(*demand)]
            if missing := [need for need in needs if need not in self._memo(need)]:
                pending += missing
            else:
                self._memo(demand)[demand] = self._build(*demand, [self._memo(need)[need] for need in needs])
        return self._memo(root)[root]

    def measure(self, node: int) -> Any:
        """For a comparison, its left side minus its right."""
        op, args, _ = self.graph[node]
        return self.value(args[0]) - self.value(args[1]) if op in COMPARISONS else self.value(node)

    def require(self, comparison: int, is_edge: bool = False) -> None:
        op, (left, right), _ = self.graph[comparison]
        side = EXACT if op == "eq" else OVER
        expr = self.value(left, side) - self.value(right, -side)
        if "inf" in self.graph.holds[comparison]:
            expr = ca.if_else(expr == -math.inf, -1, expr)
        self.sheet.add(Row(expr, op == "eq", comparison, op == "lt" or (is_edge and op == "le"), op == "lt"))

    def _memo(self, demand: Demand) -> dict[Demand, Any]:
        return self._varying if self.graph.holds[demand[0]] & {"state", "time"} else self.sheet.steady

    def _demand(self, node: int, direction: int) -> Demand:
        op, _, data = self.graph[node]
        inner = self.structure.integrands[data] if op == "integral" else node
        return node, direction if op == "peak" or inner in self.structure.slopes else EXACT

    def _needs(self, node: int, direction: int) -> list[Demand]:
        op, args, _ = self.graph[node]
        if op == "profile":
            return [(args[0], EXACT)] * self.graph[node].data.degree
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
        if node.op == "profile":
            knot, *powers = ca.vertsplit(self.sheet.profiles[number])
            return horner(powers, parts[0] - knot if parts else 0)
        if node.op == "interp" and number in self.structure.kink_slots:
            return self._interp(number, direction, parts)
        if node.op in ("min", "max") and "inf" in self.graph.holds[number]:
            parts = _within_reach(parts, 1 if node.op == "max" else -1)
        if direction == OVER and node.op == "norm":
            return self._cone(parts)
        if direction == OVER and node.op in ("abs", "max"):
            return self._envelope(number, OVER, [parts[0], -parts[1]] if node.op == "abs" else parts)
        if direction == UNDER and node.op == "min":
            return self._envelope(number, UNDER, parts)
        if self._needs_penalised_slack(number, direction):
            return self._with_slacks(number, node.op, parts)
        if number in self.structure.kink_slots:
            self.sheet.note_bare_kink()
        if is_root(node):
            # A root has no derivative at zero, where a state may well start, and a scheme can overshoot it.
            is_zero = parts[0] <= 0 if "state" in self.graph.holds[number] else parts[0] == 0
            return ca.if_else(is_zero, 0, operate(node, [ca.if_else(is_zero, 1, parts[0])]))
        if node.op == "pow" and (self.graph.constant(node.args[0]) or 0.0) < 0:
            # The same at whole exponents, the only ones that it has a value for, and smooth between them.
            return (-parts[0]) ** parts[1] * ca.cos(math.pi * parts[1])
        return operate(node, parts)

    def _needs_penalised_slack(self, node: int, direction: int) -> bool:
        is_usual = direction == EXACT and self.graph.holds[node] & UNKNOWNS - {"state"}
        return node in self.structure.kink_slots and self.sheet.penalised_slacks >= (
            PenalisedSlacks.USUAL if is_usual else PenalisedSlacks.ALL
        )

    def _with_slacks(self, node: int, op: str, parts: list[Any]) -> Any:
        sheet, slot = self.sheet, self.structure.kink_slots[node]
        if op == "norm":
            return sheet.length(parts, node, slot)
        if op == "abs":
            return sheet.magnitude(parts[0], node, slot)
        sign = 1 if op == "max" else -1
        return reduce(lambda a, b: (a + b + sign * sheet.magnitude(a - b, node, slot)) / 2, parts)

    def _interp(self, node: int, direction: int, point: list[Any]) -> Any:
        """The envelope of its lines where that is exact, or else a sum of magnitudes, each treated as `abs` is."""
        table, span, sheet = self.graph[node].data, self.structure.table_spans.get(node), self.sheet
        count = len(table.kinks(span)[0]) if span else sum(map(len, table.axes))

        def lines(most: int | None = None) -> list[Any]:
            return [value + slope * (point[0] - knot) for knot, value, slope in table.lines(span or ANYTHING)[:most]]

        if span and (not count or (direction and table.bend(span) == direction)):
            return self._envelope(node, direction, lines()) if count else lines()[0]
        is_with_slacks = self._needs_penalised_slack(node, direction if span else EXACT)
        if not is_with_slacks:
            sheet.note_bare_kink()
        if count > _MOST_SLACKS or not (is_with_slacks or (direction and span)):
            return looked_up(table, point)

        def magnitude(a: Any, weight: float = 0.0) -> Any:
            if weight * direction <= 0:
                return sheet.magnitude(a, node, self.structure.kink_slots[node]) if is_with_slacks else ca.fabs(a)
            slack = sheet.auxiliary(ca.fabs(a), is_kink=True, least=0.0)
            sheet.add(Row(a - slack), Row(-a - slack))
            return slack

        if not span:
            across, up = (
                ca.vertcat(1, *(magnitude(x - k) for k in ks)) for x, ks in zip(point, table.axes, strict=True)
            )
            return across.T @ ca.DM(table.magnitude_weights) @ up
        bends = zip(*(part.tolist() for part in table.kinks(span)), strict=True)
        return lines(1)[0] + sum(by / 2 * (point[0] - knot + magnitude(point[0] - knot, by)) for knot, by in bends)

    def _envelope(self, node: int, direction: int, pieces: list[Any]) -> Any:
        low, high = self.structure.kink_ranges[node]
        # The estimate keeps the kink's sign, on which the direction of what surrounds it may rest.
        bounds = (-math.inf, high) if direction == OVER else (low, math.inf)
        slack = self.sheet.auxiliary(
            reduce(ca.fmax if direction == OVER else ca.fmin, pieces),
            bounds,
            is_kink=True,
            least=low if direction == OVER else -math.inf,
        )
        self.sheet.add(*(Row(direction * (piece - slack)) for piece in pieces))
        return slack

    def _cone(self, parts: list[Any]) -> Any:
        # |a|^2 / s <= s is convex, and smooth wherever an interior-point method goes.
        slack = self.sheet.auxiliary(norm(parts), (0.0, math.inf), is_kink=True)
        self.sheet.add(Row(ca.sumsqr(ca.vertcat(*parts)) / (slack + 1e-30) - slack))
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
            return norm(parts)
        case "interp" | "spline":
            return looked_up(data, parts)
        case "void":
            return ca.SX(0)
        case "and" | "or":
            return reduce(ca.logic_and if op == "and" else ca.logic_or, parts, ca.SX(op == "and"))
        case "cases":
            result = parts[-1]
            for condition, outcome in reversed(list(zip(parts[:-1:2], parts[1::2], strict=True))):
                result = ca.if_else(condition, outcome, result)
            return result
    return getattr(ca, op)(*parts)
