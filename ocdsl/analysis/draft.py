"""Make another structure from one: new nodes in a copy of its graph, new unknowns, and new constraints."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ocdsl.analysis.analyse import with_kinks_studied
from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.graph import COMPARISONS, CONSTANTS, LEAVES, RUNNING, Node
from ocdsl.analysis.intervals import Interval, enclose
from ocdsl.analysis.parts import Written
from ocdsl.analysis.rounding import total
from ocdsl.analysis.structure import Structure
from ocdsl.errors import Span
from ocdsl.heartbeat import beat

TRUE, FALSE = Node("and"), Node("or")


class Draft:
    def __init__(self, structure: Structure) -> None:
        self.structure, self.graph = structure, structure.graph.copy()
        self.groups = {"control": structure.controls, "variable": structure.variables}
        self.integrands = list(structure.integrands)
        self.path: list[Written] = []
        self.point: list[Written] = []

    def number(self, value: float) -> int:
        return self.graph.add("const", (), float(value) + 0.0)

    def truth(self, value: bool) -> int:
        return self.graph.add("and" if value else "or")

    def unknown(self, kind: str, span: Span, bounds: Interval, is_whole: bool = False) -> int:
        """A new control or variable."""
        beat()
        self.groups[kind] = self.groups[kind].with_another(span, bounds, is_whole)
        return self.graph.add(kind, (), len(self.groups[kind]) - 1)

    def integral(self, integrand: int) -> int:
        self.integrands.append(integrand)
        return self.graph.add("integral", (), len(self.integrands) - 1)

    def replace_integrands(self, first: list[int]) -> None:
        self.integrands[: len(first)] = first

    def fix(self, control: int) -> None:
        """Hold a control that nothing uses any more at some value."""
        controls = self.groups["control"]
        value = float(controls.clip(np.zeros(len(controls)))[control])
        self.groups["control"] = controls.within(control, value, value, controls.spans[control])

    def make_controls_continuous(self, keep_whole: bool) -> None:
        """Forget the sets. With `keep_whole`, a control whose values are all whole numbers stays one."""
        controls = self.groups["control"]
        pairs = zip(controls.is_whole, controls.sets, strict=True)
        is_whole = tuple(
            keep_whole and (whole or bool(members and not np.any(np.mod(members, 1)))) for whole, members in pairs
        )
        self.groups["control"] = replace(controls, is_whole=is_whole, sets=(None,) * len(controls))

    def sum(self, plus: Iterable[int], minus: Iterable[int] = ()) -> int:
        zero = self.number(0)
        terms = [(node, sign) for sign, nodes in ((1, plus), (-1, minus)) for node in nodes if node != zero]
        if not terms or [sign for _, sign in terms] == [1]:
            return terms[0][0] if terms else zero
        return self.make("add", *zip(*terms, strict=True))

    def product(self, *factors: int) -> int:
        kept = [factor for factor in factors if self.graph[factor] != Node("const", (), 1.0)] or [self.number(1)]
        return kept[0] if len(kept) == 1 else self.make("mul", kept, (1,) * len(kept))

    def require(self, op: str, left: int, right: int, span: Span) -> None:
        """Along the path if it changes with time, and otherwise once."""
        comparison = self.make(op, (left, right))
        if self.graph[comparison] == FALSE:
            # A solver needs a row to find it false in.
            comparison = self.graph.add("le", (self.number(1), self.unknown("variable", span, (-1, 0))))
        is_running = self.graph.holds[comparison] & RUNNING
        (self.path if is_running else self.point).append(Written(comparison, span))

    def make(self, op: str, args: Iterable[int], data: Any = None) -> int:
        """A node, with what constants decide in it worked out."""
        graph, args = self.graph, list(args)
        if op in ("and", "or"):
            decisive, neutral = (FALSE, TRUE) if op == "and" else (TRUE, FALSE)
            args = [arg for arg in args if graph[arg] != neutral]
            if any(graph[arg] == decisive for arg in args):
                return self.truth(op == "or")
            return args[0] if len(args) == 1 else graph.add(op, args)
        if op == "cases":
            pairs = [pair for pair in zip(args[:-1:2], args[1::2], strict=True) if graph[pair[0]] != FALSE]
            last = next((at for at, (condition, _) in enumerate(pairs) if graph[condition] == TRUE), len(pairs))
            otherwise = pairs[last][1] if last < len(pairs) else args[-1]
            return graph.add(op, [*(arg for pair in pairs[:last] for arg in pair), otherwise]) if last else otherwise
        if op == "mul" and any(graph.constant(arg) == 0 and e > 0 for arg, e in zip(args, data, strict=True)):
            return self.number(0)
        node = graph.add(op, args, data)
        if not args or op == "external" or not all(graph[arg].op in CONSTANTS for arg in args):
            return node
        if op == "add":
            value = total(sign * (graph.constant(arg) or 0.0) for arg, sign in zip(args, data, strict=True))
        else:
            value = Evaluation(graph, lambda _: 0.0)[node]
        return self.truth(bool(value)) if op in COMPARISONS else node if np.isnan(value) else self.number(value)

    def as_cases(self, kink: int) -> int:
        """An `abs`, a `min`, a `max` or an `interp` in one dimension, by its pieces."""
        graph = self.graph
        op, args, table = graph[kink]
        if op == "interp":
            span = self.range(args[0])
            pieces = [
                self.sum([self.number(value - slope * knot), self.product(self.number(slope), args[0])])
                for knot, value, slope in table.lines(span)
            ]
            tests = [graph.add("le", (args[0], self.number(knot))) for knot in table.kinks(span)[0]]
        else:
            pieces, order = [args[0], self.sum([], args)] if op == "abs" else list(args), 1 if op == "min" else -1
            tests = [
                self.make("and", [graph.add("le", (piece, other)[::order]) for other in pieces[at + 1 :]])
                for at, piece in enumerate(pieces[:-1])
            ]
        return self.make("cases", [*(arg for pair in zip(tests, pieces, strict=False) for arg in pair), pieces[-1]])

    def substituted(self, root: int, known: dict[int, int]) -> int:
        """`known` says what stands in for some nodes, and gains all that is worked out."""
        graph = self.graph
        for node in graph.below([root], lambda n: () if n in known else graph[n].args):
            if node not in known:
                op, args, data = graph[node]
                new = tuple(known[arg] for arg in args)
                known[node] = node if new == args else self.make(op, new, data)
        return known[root]

    def range(self, node: int, narrowed: Mapping[Node, Interval] | None = None) -> Interval:
        def of_leaf(leaf: Node) -> Interval:
            kind = "control" if leaf.op == "previous" else leaf.op
            if narrowed and leaf in narrowed:
                return narrowed[leaf]
            if kind in self.groups and leaf.data >= len(self.structure.unknowns(kind)):
                return self.groups[kind].lower[leaf.data], self.groups[kind].upper[leaf.data]
            is_new = kind == "integral" and leaf.data >= len(self.structure.integrands)
            return (-math.inf, math.inf) if is_new else self.structure.leaf_range(leaf)

        return enclose(self.graph, [node], of_leaf)[node]

    def leaves(self, node: int) -> list[Node]:
        return [self.graph[part] for part in self.graph.below([node]) if self.graph[part].op in LEAVES]

    def with_stand_ins(self, known: dict[int, int], **changes: Any) -> Structure:
        """All of the structure, with the constraints that were added here, and with other nodes in place of some."""
        structure = self.structure

        def new(node: int) -> int:
            return self.substituted(node, known)

        def rewritten(statements: Iterable[Written]) -> list[Written]:
            return [replace(statement, node=new(statement.node)) for statement in statements]

        self.path, self.point = rewritten(self.path), rewritten(self.point)
        self.integrands = list(map(new, self.integrands))
        jumps = (replace(jump, node=new(jump.node), switch=new(jump.switch)) for jump in structure.jumps)
        kept = {
            "dynamics": tuple(rewritten(structure.dynamics)),
            "updates": tuple(rewritten(structure.updates)),
            "peaks": tuple(map(new, structure.peaks)),
            "jumps": tuple(jumps),
            "singular": structure.singular,
            "tallies": structure.tallies,
            "roots": frozenset(map(new, structure.roots)),
            "negations": {new(a): new(b) for a, b in structure.negations.items()},
        }
        return self.finished(new(changes.pop("cost", structure.cost)), **kept | changes)

    def finished(self, cost: int, **changes: Any) -> Structure:
        """It minimises `cost`, and has no constraints but those that were added here."""
        structure = self.structure
        changed = replace(
            structure,
            graph=self.graph,
            controls=self.groups["control"],
            variables=self.groups["variable"],
            integrands=tuple(self.integrands),
            path_constraints=tuple(self.path),
            point_constraints=tuple(self.point),
            cost=cost,
            sign=1,
            objective=replace(structure.objective, node=cost),
            terms=(),
            **{"jumps": (), "singular": (), "tallies": (), **changes},
        )
        return with_kinks_studied(changed)
