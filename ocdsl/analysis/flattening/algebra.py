"""Make nodes: constants folded, `not` pushed inwards, and jumps in time read in mid-step."""

from __future__ import annotations

import math
from typing import Any

from ocdsl.analysis.evaluation import STANDING, Evaluation
from ocdsl.analysis.graph import COMPARISONS, CONSTANTS, Graph, Node
from ocdsl.language.meaning.constants import CLOSE

_CONSTANT_ROUNDING = CLOSE / STANDING


class Algebra:
    def __init__(self, has_free_horizon: bool) -> None:
        self.graph = Graph()
        self.negations: dict[int, int] = {}
        self.has_free_horizon = has_free_horizon
        self._slots: dict[Node, int] = {}
        self._decided: set[int] = set()
        """The constants whose comparison has shaped the graph."""
        self._in_step: dict[int, int] = {}

    def number(self, value: float) -> int:
        return self.graph.add("const", (), float(value))

    def negative(self, node: int) -> int:
        return self._make("add", [node], (-1,))

    def _make(self, op: str, args: list[int], data: Any = None) -> int:
        """A new node, or the constant that it comes to."""
        node = self.graph.add(op, args, data)
        if not all(self.graph[arg].op in CONSTANTS for arg in args):
            return node
        value = Evaluation(self.graph, lambda _: 0.0, rounding=_CONSTANT_ROUNDING)[node]
        if op in COMPARISONS:
            self._decided.update(args)
            return self.graph.add("and" if value else "or")
        if all(self.graph[arg].op == "const" for arg in args):
            return self.number(value)
        return self._slot(self.graph[node], float(value))

    def _slot(self, key: Node, value: float) -> int:
        if key not in self._slots:
            self._slots[key] = self.graph.add("param", (), self.graph.add_param(value))
        return self._slots[key]

    def _sum(self, args: list[int]) -> int:
        negated = [self.graph[arg].op == "add" and self.graph[arg].data == (-1,) for arg in args]
        terms = [self.graph[arg].args[0] if minus else arg for arg, minus in zip(args, negated, strict=True)]
        return self._make("add", terms, tuple(-1 if minus else 1 for minus in negated))

    def _power(self, base: int, exponent_node: int) -> int:
        exponent = self.graph.constant(exponent_node)
        op, parts, signs = self.graph[base]
        if exponent is None:
            return self._make("pow", [base, exponent_node])
        if exponent == 1:
            return base
        if exponent == 0.5:
            roots = [self._root(part) for part in parts] if op == "add" and -1 not in signs else [None]
            if None not in roots:
                return self._make("norm", [root for root in roots if root is not None])
            if op == "power" and signs == 2:
                return self._make("abs", list(parts))
            return self._make("sqrt", [base])
        if exponent > 0 and exponent % 2 == 0 and op in ("abs", "norm") and not self._is_kinked(parts):
            squares = self._sum([self._make("power", [part], 2.0) for part in parts])
            return squares if exponent == 2 else self._make("power", [squares], exponent / 2)
        return self._make("power", [base], exponent)

    def _is_kinked(self, parts: tuple[int, ...]) -> bool:
        return any(self.graph[part].op in ("abs", "min", "max", "norm") for part in parts)

    def _root(self, node: int) -> int | None:
        """What the node is the square of, as written."""
        op, args, data = self.graph[node]
        if op == "power" and data == 2:
            return args[0]
        return args[0] if op == "mul" and data == (1, 1) and args[0] == args[1] else None

    def _floor(self, arg: int) -> int:
        return self._make("floor", [self._within_step(arg)])

    def _cases(self, args: list[int]) -> int:
        kept, otherwise = [], args[-1]
        for condition, outcome in zip(args[:-1:2], args[1::2], strict=True):
            if self.graph[condition] == Node("and"):
                otherwise = outcome
                break
            if self.graph[condition] != Node("or"):
                kept += [self._within_step(condition), outcome]
                self._negate(kept[-2])
        return self.graph.add("cases", [*kept, otherwise]) if kept else otherwise

    def _within_step(self, root: int, is_share: bool = False) -> int:
        """The same, read at the middle of the step, so that a step sees one side of a jump in time."""
        op, args, _ = self.graph[root]
        if "time" not in self.graph.holds[root]:
            return root
        if op in ("and", "or"):
            return self._connect(op, [self._within_step(arg) for arg in args])
        if not is_share and self._is_crossed(root):
            return root
        for node in self.graph.below([root]):
            op, args, data = self.graph[node]
            if "time" in self.graph.holds[node] and node not in self._in_step:
                moved = (self._in_step.get(arg, arg) for arg in args)
                self._in_step[node] = self.graph.add("step_time" if op == "time" else op, moved, data)
        return self._in_step[root]

    def _is_crossed(self, node: int) -> bool:
        """Whether the moment at which it passes an edge is not known before the solve, nor a choice of each step."""
        holds = self.graph.holds[node]
        return "state" in holds or ("control" not in holds and ("variable" in holds or self.has_free_horizon))

    def _compare(self, op: str, left: int, right: int) -> int:
        if op != "eq":
            if self.graph.constant(left) == -math.inf or self.graph.constant(right) == math.inf:
                return self.graph.add("and")
            # A kink that makes up a whole side is a conjunction or a disjunction of its pieces.
            if self.graph[left].op in ("abs", "max"):
                return self._connect("and", [self._compare(op, piece, right) for piece in self._pieces(left)])
            if self.graph[right].op == "min":
                return self._connect("and", [self._compare(op, left, piece) for piece in self._pieces(right)])
        return self._make(op, [left, right])

    def _pieces(self, node: int) -> tuple[int, ...]:
        op, args, _ = self.graph[node]
        return (args[0], self.negative(args[0])) if op == "abs" else args

    def _connect(self, op: str, conditions: list[int]) -> int:
        parts: dict[int, None] = {}
        for condition in conditions:
            inner, args, _ = self.graph[condition]
            if inner in ("and", "or") and inner != op and not args:
                return condition
            parts.update(dict.fromkeys(args if inner == op else (condition,)))
        return next(iter(parts)) if len(parts) == 1 else self.graph.add(op, parts)

    def _negate(self, condition: int) -> int:
        if condition not in self.negations:
            op, args, _ = self.graph[condition]
            if op in ("and", "or"):
                result = self._connect("or" if op == "and" else "and", [self._negate(arg) for arg in args])
            elif op == "eq":
                result = self._connect("or", [self._compare("lt", *args), self._compare("lt", *args[::-1])])
            else:
                result = self._compare("lt" if op == "le" else "le", *args[::-1])
            self.negations[condition] = result
        return self.negations[condition]
