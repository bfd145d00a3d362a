"""Scalar expressions as a graph in which equal expressions are one node, each with what is known about it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any, TypeVar

from ocdsl.functions import BUILTINS
from ocdsl.language import limits
from ocdsl.language.meaning.budget import PER_PART, Budget
from ocdsl.language.meaning.constants import fold
from ocdsl.language.reading.places import Mistake, Place
from ocdsl.language.terms import Term, term
from ocdsl.lookups import Table

# What a node holds. A state inside `at` or `integral` does not count as STATE.
STATE, CONTROL, TIME, VARIABLE, AT, INTEGRAL, EXTERNAL, JUMP, DWELL = (1 << bit for bit in range(9))
"""INTEGRAL marks a `peak` and a count too. JUMP marks only those jumps that look at such totals or at given times."""
RUNNING = STATE | CONTROL | TIME

CONDITIONS = frozenset({"le", "lt", "eq", "and", "or", "not"})
_JUMPS = frozenset(name for name, row in BUILTINS.items() if row.kind == "jump")
Derived = TypeVar("Derived")
DWELL_HINT = "Write it as a constraint of its own, with a constant: dwell(on = 1) >= 2."
_INFINITY_HINT = "Infinity may only be a bound, a side of an inequality, or the value of a param or a case."


Formula = tuple[Callable[..., Any], Sequence[Any]]
"""How a constant follows from others: a function of their numbers, and those values."""


class Node:
    """One scalar expression or condition."""

    __slots__ = ("args", "depth", "expr", "fault", "formula", "glance", "holds", "is_consulted", "op", "origin", "size")

    def __init__(
        self,
        op: str,
        args: tuple[Node, ...],
        expr: Term,
        holds: int,
        value: float,
        fault: Mistake | None = None,
        formula: Formula | None = None,
    ) -> None:
        self.op = op
        self.args = args
        self.expr = expr
        self.holds = holds
        self.glance = value
        """The value, for a use that `Revaluation` repeats or that does not depend on it."""
        self.is_consulted = False
        self.formula = formula
        self.size: int = 1 + sum(arg.size for arg in args)
        self.depth: int = 1 + max((arg.depth for arg in args), default=-1)
        self.origin: Place | None = None
        self.fault = fault
        """A bad constant within. It is raised on use, since it may lie in a case that is not taken."""

    @property
    def value(self) -> float:
        """NaN unless constant. Reading it notes that the model's form may rest on it."""
        self.is_consulted = True
        return self.glance

    @property
    def table(self) -> Table:
        """Like `value`."""
        self.is_consulted = True
        return self.expr.value

    def note_origin(self, place: Place) -> None:
        """The first place counts."""
        if self.origin is None or (self.origin.text is place.text and place.start < self.origin.start):
            self.origin = place

    @property
    def is_constant(self) -> bool:
        return self.holds == 0

    def checked(self) -> Node:
        if self.fault:
            raise self.fault
        return self

    def finite(self) -> Node:
        if math.isinf(self.checked().glance):
            raise Mistake("this value must be finite", hint=_INFINITY_HINT)
        return self


class ScalarGraph:
    """Makes the nodes of one model."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self._anonymous = 0
        self.derived: list[Any] = []
        """Each constant that follows from others, after those."""
        self.whole: set[Node] = set()
        """The unknowns that are declared to be whole numbers."""
        self.chosen_times: dict[Node, Place] = {}
        self._nodes: dict[Any, Node] = {}
        self.place: Place | None = None
        """Where the nodes now being made are written."""
        self.external_shapes: dict[Node, tuple[int | None, ...]] = {}
        self.table_sources: dict[Term, tuple[Any, ...]] = {}
        self.reversals: set[Node] = set()
        self.zero = self.number(Fraction(0))
        self.minus_one = self.number(Fraction(-1))
        self.pi = Node("number", (), term("number", (), math.pi), 0, math.pi)
        self.infinity = Node("number", (), term("number", (), math.inf), 0, math.inf)

    def move_to(self, place: Place) -> None:
        self.place = place

    def note_whole(self, unknown: Node) -> None:
        self.whole.add(unknown)

    def note_chosen(self, time: Node, place: Place) -> None:
        self.chosen_times.setdefault(time, place)

    def note_reversed(self, comparisons: Iterable[Node]) -> None:
        self.reversals.update(comparisons)

    def note_sources(self, table: Node, sources: tuple[Any, ...]) -> None:
        """Equal tables are one term, which keeps only the sources that they share."""
        pairs = zip(self.table_sources.get(table.expr, sources), sources, strict=True)
        self.table_sources[table.expr] = tuple(old if old == new else "" for old, new in pairs)

    def new_name(self) -> str:
        """For a constant that the model does not name."""
        self._anonymous += 1
        return f"#{self._anonymous}"

    def given(self, name: str, value: float, formula: Formula) -> Node:
        self.budget.spend(2)
        return self.note_derived(Node("given", (), term("given", (), (name, value)), 0, value, formula=formula))

    def table(self, table: Table, formula: Formula) -> Node:
        key = (table, *formula[1])
        if key not in self._nodes:
            # Each value gets a polynomial's coefficients, which take as much room again while they are found.
            self.budget.keep(2 * table.values.size * (table.degree + 1) ** len(table.axes))
            self._nodes[key] = self.note_derived(
                Node("table", (), term("table", (), table), 0, math.nan, formula=formula)
            )
        return self._nodes[key]

    def note_derived(self, constant: Derived) -> Derived:
        self.derived.append(constant)
        return constant

    def walk(self, root: Node) -> list[Node]:
        """All that varies in an expression. A `let` lets a few characters ask for this again and again."""
        nodes = below([root], lambda node: node.holds)
        self.budget.go_through(5 * PER_PART * sum(1 + len(node.args) for node in nodes))
        return nodes

    def number(self, value: Fraction) -> Node:
        if value not in self._nodes:
            self._nodes[value] = Node("number", (), term("number", (), value), 0, float(value))
        return self._nodes[value]

    def symbol(self, name: str, holds: int, value: float = math.nan) -> Node:
        self.budget.spend(4)
        return Node("symbol", (), term("symbol", (), name), holds, value)

    def make(self, op: str, *args: Node) -> Node:
        self.budget.spend(1 + len(args) // 4)
        key = (op, args)
        node = self._nodes.get(key)
        if node is None:
            node = self._nodes[key] = self._new(op, args)
        return node

    def join(self, op: str, args: Sequence[Node]) -> Node:
        """`make` for a sum, a conjunction and the like, which is its argument if it has only one."""
        return args[0] if len(args) == 1 else self.make(op, *args)

    def negative(self, node: Node) -> Node:
        return self.make("mul", self.minus_one, node)

    def minus(self, a: Node, b: Node) -> Node:
        return self.make("add", a, self.negative(b))

    def external(self, args: Sequence[Node], shapes: tuple[int | None, ...]) -> Node:
        node = self.make("external", *args)
        if self.external_shapes.setdefault(node, shapes) != shapes:
            message = f"`{args[0].expr.name}` is called elsewhere with the same values grouped differently"
            raise Mistake(message, hint="Pass vectors in both calls, or their parts in both.")
        return node

    def written(self, node: Node, place: Place | None = None) -> Node:
        """Note that the user wrote `node`, at `place` or else at the current place."""
        if place := place or self.place:
            node.note_origin(place)
        return node

    def origins(self) -> Iterator[tuple[Node, Place]]:
        return ((node, node.origin) for node in self._nodes.values() if node.origin)

    def _new(self, op: str, args: tuple[Node, ...]) -> Node:
        holds, live = self._holds(op, args), _live_arguments(args) if op == "cases" else args
        value, fault = math.nan, next((arg.fault for arg in live if arg.fault), None)
        if fault is None:
            if not holds:
                value = live[-1].glance if op == "cases" else self.fold(op, args, lambda node: node.glance)
            fault = self._fault(op, args, not holds, value)
        node = Node(op, args, term(op, tuple(arg.expr for arg in args)), holds, value, fault)
        _check_limits(node)
        return node if holds else self.note_derived(node)

    def _holds(self, op: str, args: tuple[Node, ...]) -> int:
        if op in ("at", "at_chosen", "integral", "peak", "switches", "starts", "dwell"):
            return AT if op.startswith("at") else INTEGRAL | DWELL * (op == "dwell")
        holds = 0
        for arg in args:
            holds |= arg.holds
        deciding = args if op in _JUMPS else args[:-1:2] if op == "cases" else ()
        if op in ("lookup", "pick") and args[0].expr.name == "hold" and args[1].op != "share":
            deciding = args[1:]
        for arg in deciding:
            if arg.holds & (AT | INTEGRAL):
                holds |= JUMP
        return holds

    def fold(self, op: str, args: tuple[Node, ...], value_of: Callable[[Node], Any]) -> float:
        if op in ("lookup", "pick"):
            return float(args[0].expr.value(*map(value_of, args[1:])))
        if op == "share":
            return value_of(args[0]) / value_of(args[1])
        return self.product(args, value_of) if op == "mul" else fold(op, list(map(value_of, args)))

    def product(self, factors: Sequence[Node], value_of: Callable[[Node], Any]) -> Any:
        value = 1.0
        for factor in factors:
            # A true division, since 3 * (1 / 10) is not 0.3.
            is_divisor = factor.op == "pow" and factor.args[1] is self.minus_one
            value = value / value_of(factor.args[0]) if is_divisor else value * value_of(factor)
        return value

    def _fault(self, op: str, args: tuple[Node, ...], is_constant: bool, value: float) -> Mistake | None:
        if any(arg.holds & DWELL for arg in args) and not (
            op == "and" or (op == "le" and args[0].is_constant and args[1].op == "dwell")
        ):
            return Mistake("`dwell` can only be held to a least time", self.place, DWELL_HINT)
        is_negation = op == "mul" and len(args) == 2 and args[0] is self.minus_one
        if op in ("le", "lt", "cases") or is_negation or (op == "eq" and is_constant):
            return None
        hint = ""
        for arg in args:
            if math.isinf(arg.glance):
                problem, hint = "computes with infinity", _INFINITY_HINT
                break
        else:
            if (op == "pow" and args[0].glance == 0 > args[1].value) or (op == "mod" and args[1].value == 0):
                problem = "divides by zero"
            elif not is_constant or math.isfinite(value):
                return None
            elif math.isinf(value):
                problem, hint = "is too large to be a finite number", "Numbers end near 1.8e308."
            else:
                problem = "is not a finite real number"
        subject = self.place.quoted if self.place else "this"
        return Mistake(f"{subject} {problem}", self.place, hint or "Check the constants and params in it.")


def _check_limits(node: Node) -> None:
    hint = "Each use of a `let` counts in full. A state or a variable with an equation can stand for a part."
    if node.size > limits.EXPANDED_SIZE:
        message = f"this expands to too many operations: the limit is {limits.EXPANDED_SIZE:,}"
        raise Mistake(message, hint=hint)
    if node.depth > limits.EXPANDED_DEPTH:
        raise Mistake(f"this expands too deeply: the limit is {limits.EXPANDED_DEPTH} levels", hint=hint)
    if node.op == "pow" and limits.EXPONENT < abs(node.args[1].value) < math.inf:
        message = f"the exponent {node.args[1].value:g} is too large: the limit is {limits.EXPONENT:,}"
        raise Mistake(message, hint="Remember that a^b^c is a^(b^c).")


def _live_arguments(args: tuple[Node, ...]) -> list[Node]:
    """The arguments of a `cases`, less those that constant conditions rule out."""
    live: list[Node] = []
    for condition, value in zip(args[:-1:2], args[1::2], strict=True):
        if condition.value != 0:
            live += condition, value
        if condition.value == 1:
            return live
    return [*live, args[-1]]


def below(roots: Iterable[Node], wanted: Callable[[Node], object]) -> list[Node]:
    """The wanted nodes that are reached through wanted nodes, each once and after its arguments."""
    found: dict[Node, None] = {}
    pending = [(root, False) for root in reversed(list(roots))]
    while pending:
        node, is_ready = pending.pop()
        if is_ready:
            found[node] = None
        elif node not in found and wanted(node):
            pending.append((node, True))
            pending += ((arg, False) for arg in reversed(node.args))
    return list(found)
