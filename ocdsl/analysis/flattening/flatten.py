"""Terms -> Graph: every jump a `floor` or a `cases`, with the given times, integrals and counts collected."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from ocdsl.analysis.choices import Tally
from ocdsl.analysis.evaluation import Evaluation, apply
from ocdsl.analysis.flattening.algebra import Algebra
from ocdsl.analysis.graph import COMPARISONS, CONSTANTS, LEAVES, UNKNOWNS, Graph, Node
from ocdsl.analysis.grid import AFTER_THE_END
from ocdsl.errors import Span
from ocdsl.language.model import Model
from ocdsl.language.terms import Term
from ocdsl.lookups import Table


class Flattener(Algebra):
    """Adds a model's expressions to one graph, and collects their given times and integrals."""

    def __init__(self, model: Model) -> None:
        self.model = model
        super().__init__(any(unknown.symbol is model.horizon for unknown in model.variables))
        self.instants: list[float] = []
        """The given times, as fractions of the horizon."""
        self.integrands: list[int] = []
        self.peaks: list[int] = []
        self.tallies: list[Tally] = []
        self.memories: dict[tuple[int, int], int] = {}
        """For what is read at a chosen time, and that time: the hidden state that keeps it."""
        self.has_zero_products = False
        self.windows: set[int] = set()
        """The `cases` that confine an integrand to its times, which are given times and no switches."""
        self.shares: set[int] = set()
        """The time over the horizon."""
        self.picks: dict[int, int] = {}
        """For each profile that is an index into a vector, the vector's length."""
        self._instant_numbers: dict[float, int] = {}
        self.spans: dict[int, Span] = {}
        self.nodes: dict[Any, int] = {model.time: self.graph.add("time")}
        for param in model.params:
            self.nodes[param.symbol] = self._slot(Node("param", (), param.name), param.value)
        for op, unknowns in ("state", model.states), ("control", model.controls), ("variable", model.variables):
            for index, unknown in enumerate(unknowns):
                self.nodes[unknown.symbol] = self.graph.add(op, (), index)

    def flatten(self, root: Any) -> int:
        pending = [root]
        while pending:
            expr = pending[-1]
            missing = [arg for arg in _operands(expr) if arg not in self.nodes]
            if missing:
                pending += reversed(missing)
                continue
            pending.pop()
            if expr not in self.nodes:
                self.nodes[expr] = self._convert(expr)
                if expr in self.model.origins:
                    self.spans.setdefault(self.nodes[expr], self.model.origins[expr])
        return self.nodes[root]

    def _convert(self, expr: Term) -> int:
        if expr.head == "given":
            return self._slot(Node("param", (), expr.value[0]), expr.value[1])
        if not expr.args:
            return self.number(float(expr.value))
        args = [self.nodes[arg] for arg in _operands(expr)]
        head = expr.head
        match head:
            case "add":
                return self._sum(args)
            case "mul":
                return self._product(expr, args)
            case "pow":
                return self._power(*args)
            case "floor":
                return self._floor(args[0])
            case "ceil":
                return self.negative(self._floor(self.negative(args[0])))
            case "round":
                return self._floor(self._sum([args[0], self.number(0.5)]))
            case "mod":
                whole = self._floor(self._make("mul", args, (1, -1)))
                return self._make("add", [args[0], self._make("mul", [args[1], whole], (1, 1))], (1, -1))
            case "sign":
                zero = self.number(0)
                above, below = self._compare("lt", zero, args[0]), self._compare("lt", args[0], zero)
                return self._cases([above, self.number(1), below, self.number(-1), zero])
            case "cases":
                return self._cases(args)
            case "le" if expr.args[1].head == "dwell":
                if self.graph[args[1]].op != "tally":
                    return self.graph.add("and")
                counts = _position(self.tallies, self.tallies[self.graph[args[1]].data]._replace(kind="any"))
                least = self._make("mul", [args[0], self.graph.add("tally", (), counts)], (1, 1))
                return self._make("le", [least, self._make("mul", [args[1], self.nodes[self.model.horizon]], (1, 1))])
            case "le" | "lt" | "eq":
                return self._compare(head, *args)
            case "and" | "or":
                return self._connect(head, args)
            case "not":
                return self._negate(args[0])
            case "at":
                return self._at(args[0], self._instant(args[1]))
            case "integral":
                return self._integral(*args)
            case "at_chosen":
                state = self.memories.setdefault((args[0], args[1]), len(self.model.states) + len(self.memories))
                return self.graph.add("sample", (), (state, self._numbered(AFTER_THE_END)))
            case "switches" | "starts":
                return self._count(head, args[0])
            case "dwell" if not self.graph[args[0]].args:
                # A condition that always holds, or never does, has no stretch that ends.
                return self.number(1)
            case "dwell":
                return self.graph.add("tally", (), _position(self.tallies, Tally("shortest", *self._dwelling(args[0]))))
            case "peak":
                return self.graph.add("peak", (), _position(self.peaks, args[0]))
            case "rate":
                change = self._make("add", [args[0], self.graph.add("previous", (), self.graph[args[0]].data)], (1, -1))
                return self._make("mul", [change, self.graph.add("pace"), self.nodes[self.model.horizon]], (1, 1, -1))
            case "share":
                return self._share(*args)
            case "lookup" | "pick":
                return self._lookup(expr.args[0].value, args, head == "pick")
            case "external":
                return self.graph.add("external", args, (expr.args[0].name, self.model.external_shapes[expr]))
        return self._make(head, args)

    def revalued(self, changes: Mapping[Term, Any]) -> Flattener | None:
        """The same with other values for some leaves, unless a table that changes is a part of the graph's form."""
        values, tables, graph = list(self.graph.values), {}, self.graph
        for expr, node in self.nodes.items():
            if expr in changes:
                values[graph[node].data] = changes[expr]
            elif expr.head in ("lookup", "pick") and (table := changes.get(expr.args[0])):
                if graph[node].op != "profile":
                    return None
                tables[graph[node].data] = _from_both_ends(table) if expr.head == "pick" else table
        with np.errstate(all="ignore"):
            for key, slot in self._slots.items():
                if key.args and any(
                    graph[a].op == "param" and values[graph[a].data] != graph.constant(a) for a in key.args
                ):
                    if key.op in ("floor", "lookup"):
                        return None
                    operands = [
                        values[graph[arg].data] if graph[arg].op == "param" else graph[arg].data for arg in key.args
                    ]
                    values[graph[slot].data] = float(apply(key, list(np.array(operands))))
        other = self.apart(graph.copy(values, tables))
        return other if all(other.graph.constant(node) == graph.constant(node) for node in self._decided) else None

    def apart(self, graph: Graph | None = None) -> Flattener:
        """A copy that can be added to."""
        return copy.copy(self).unshared(graph or self.graph.copy())

    def unshared(self, graph: Graph) -> Flattener:
        """Give a shallow copy its own graph, lists and tables."""
        vars(self).update(
            {name: copy.copy(part) for name, part in vars(self).items() if isinstance(part, list | dict | set)}
        )
        self.graph = graph
        return self

    def _at(self, node: int, instant: int) -> int:
        """A state, a control or a control's rate at a given time."""
        op, args, data = self.graph[node]
        if op == "state":
            return self.graph.add("sample", (), (data, instant))
        if op in ("control", "previous", "pace"):
            return self.graph.add("at_step", (), (op, data or 0, instant))
        return self.graph.add(op, [self._at(arg, instant) for arg in args], data) if args else node

    def at_moment(self, root: int, values: Mapping[int, float], fraction: float) -> int | None:
        """A condition on states at one instant, given its parts in time alone. None if a jump stays, or nothing."""
        graph, node = self.graph, self.given(root, values, fraction)
        has_jump = any(graph[part].op in ("cases", "floor", "or") for part in graph.below([node]))
        return None if has_jump or not graph.holds[node] & UNKNOWNS else self._at(node, self._numbered(fraction))

    def given(self, root: int, values: Mapping[int, float], fraction: float) -> int:
        """With the values that some of its parts have at an instant."""
        graph, new = self.graph, dict[int, int]()
        for node in graph.below([root], lambda node: () if node in values else graph[node].args):
            op, args, data = graph[node]
            parts = [new[arg] for arg in args if node not in values]
            if node in values and op in COMPARISONS | {"and", "or"}:
                new[node] = graph.add("and" if values[node] else "or")
            elif node in values:
                new[node] = self._slot(Node("moment", (), (node, fraction)), values[node])
            elif op in ("and", "or"):
                new[node] = self._connect(op, parts)
            elif op in COMPARISONS:
                new[node] = self._compare(op, *parts)
            else:
                new[node] = self._cases(parts) if op == "cases" else graph.add(op, parts, data) if args else node
        return new[root]

    def _integral(self, integrand: int, *ends: int) -> int:
        if ends:
            first, last = (self.instants[self._instant(end)] for end in ends)
            if first > last:
                return self.negative(self._integral(integrand, *ends[::-1]))
            if (first, last) != (0, 1):
                now = self.graph.add("step_time")
                inside = self._connect("and", [self._compare("lt", ends[0], now), self._compare("lt", now, ends[1])])
                integrand = self._cases([inside, integrand, self.number(0)])
                self.windows.add(integrand)
        return self.graph.add("integral", (), _position(self.integrands, integrand))

    def _count(self, name: str, subject: int) -> int:
        graph, zero = self.graph, self.number(0)
        subject, is_condition = self._within_step(subject), graph[subject].op in COMPARISONS | {"and", "or"}
        if not graph.holds[subject] & LEAVES:
            return (
                self._cases([subject, self.number(name == "starts"), zero])
                if is_condition
                else self._count(name, self._negate(self._compare("eq", subject, zero)))
            )
        if name == "starts":
            tally = Tally("rises", subject if is_condition else self._negate(self._compare("eq", subject, zero)))
        elif is_condition or self._has_levels(subject):
            tally = Tally("changes", subject)
        else:
            earlier: dict[int, int] = {}
            for node in graph.below([subject]):
                op, args, data = graph[node]
                earlier[node] = graph.add("previous" if op == "control" else op, map(earlier.get, args), data)  # type: ignore[arg-type]
            tally = Tally("steps", self._cases([self._compare("eq", subject, earlier[subject]), zero, self.number(1)]))
        return graph.add("tally", (), _position(self.tallies, tally))

    def _has_levels(self, root: int) -> bool:
        """Whether a node's value follows from the discrete controls and the jumps in it."""
        graph, controls = self.graph, self.model.controls
        parts = graph.below(
            [root],
            lambda n: () if graph[n].op == "floor" else graph.outcomes(n) if graph[n].op == "cases" else graph[n].args,
        )
        leaves = [graph[part] for part in parts if graph[part].op in LEAVES]
        return all(op == "control" and (controls[index].is_whole or controls[index].values) for op, _, index in leaves)

    def _dwelling(self, condition: int) -> tuple[int, int | None]:
        """The condition, and that its controls are 0, if it can hold then."""
        graph, condition = self.graph, self._within_step(condition)
        controls = [leaf for leaf in graph.leaves([condition]) if graph[leaf].op == "control"]
        self._decided.update(node for node in graph.below([condition]) if graph[node].op == "param")
        may_hold = (
            len(controls) < len(graph.leaves([condition])) or Evaluation(graph, lambda _: np.float64(0))[condition]
        )
        return condition, self._connect(
            "and", [self._compare("eq", leaf, self.number(0)) for leaf in controls]
        ) if may_hold else None

    def along_path(self, condition: int, splits_products: bool, is_optional: bool = False) -> int:
        """A path constraint, with the alternatives that are chosen on each step read as jumps are."""
        graph = self.graph
        op, args, _ = graph[condition]
        if op == "or" and not is_optional and (limit := self._lapsing(args)) is not None:
            return limit
        if op in ("and", "or"):
            is_stepwise = op == "or" and "state" not in graph.holds[condition]
            parts = [self.along_path(arg, splits_products, is_optional or is_stepwise) for arg in args]
            return self._connect(op, parts) if parts != list(args) else condition
        factors = self._zero_product(condition)
        self.has_zero_products |= len(factors) > 1
        if len(factors) > 1 and splits_products:
            return self._connect("or", [self._compare("eq", factor, self.number(0)) for factor in factors])
        if is_optional and not graph.holds[condition] & UNKNOWNS:
            return self._compare("lt", self.number(0), self._cases([condition, self.number(1), self.number(0)]))
        return self._within_step(condition) if is_optional else condition

    def _lapsing(self, alternatives: tuple[int, ...]) -> int | None:
        """`t < 2 or x >= 3` as a limit that jumps in time. It leaves the states nothing to choose."""
        graph = self.graph
        timed = [one for one in alternatives if not graph.holds[one] & UNKNOWNS]
        others = [one for one in alternatives if one not in timed]
        parts = graph.conjuncts(others)
        if self.has_free_horizon or len(others) != 1 or "state" not in graph.holds[others[0]]:
            return None
        if any(graph[part].op not in ("le", "lt") for part in parts):
            return None
        lapses, limits = self._connect("or", timed), []
        for op, sides, _ in map(graph.__getitem__, parts):
            excess = self._cases([lapses, self.number(-1), self._make("add", list(sides), (1, -1))])
            limits.append(self._compare(op, excess, self.number(0)))
        return self._connect("and", limits)

    def _zero_product(self, comparison: int) -> list[int]:
        """The factors of `a * b = 0` on controls."""
        graph = self.graph
        op, sides, _ = graph[comparison]
        for product, other in (sides, sides[::-1]) if op == "eq" and graph.holds[comparison] == {"control"} else ():
            if graph[other] == Node("const", (), 0.0) and graph[product].op == "mul" and min(graph[product].data) > 0:
                factors = [arg for arg in graph[product].args if not graph.constant(arg)]
                return (
                    factors
                    if all(not graph[atom].args for f in factors for atom in graph.linear_form(f).weights)
                    else []
                )
        return []

    def _share(self, time: int, horizon: int) -> int:
        if "time" not in self.graph.holds[time] and self.graph.constant(horizon) is None:
            return self.number(self._fraction(time))
        share = self._make("mul", [time, horizon], (1, -1))
        self.shares.add(self._within_step(share, is_share=True))
        return share

    def _lookup(self, table: Table, point: list[int], is_pick: bool) -> int:
        graph, x = self.graph, point[0]
        if all(graph[arg].op in CONSTANTS for arg in point):
            value = float(table(*map(graph.constant, point)))
            return self._slot(Node("lookup", tuple(point), table), value)
        is_timed = not graph.holds[x] & UNKNOWNS and "variable" not in graph.holds[self.nodes[self.model.horizon]]
        is_timed = is_timed or self._in_step.get(x) in self.shares
        if table.kind != "hold" and not (is_timed and table.kind == "interp" and len(point) == 1):
            return graph.add(table.kind, point, table)
        # The knots of an index are whole numbers, so a floor changes nothing.
        x = graph[x].args[0] if is_pick and graph[x].op == "floor" else x
        if not is_timed:
            return self._staircase(x, table, is_pick)
        anchor, count = self._within_step(x, is_share=True), len(table.values)
        profile = graph.add(
            "profile", (x if table.degree else anchor, anchor), _from_both_ends(table) if is_pick else table
        )
        self.picks |= {profile: count} if is_pick else {}
        return profile

    def _staircase(self, x: int, table: Table, is_pick: bool) -> int:
        """A `hold` as `cases` that halve its range, so that a search over them is one by bisection."""
        knots = table.breaks.tolist()
        values = [self.number(value) for value in (table.values[0], *table(table.breaks))]
        if is_pick:
            knots, values = [0, *knots, len(table.values)], [self.graph.add("void"), *values, self.graph.add("void")]

        def among(first: int, last: int) -> int:
            if first == last:
                return values[first]
            middle = (first + last) // 2
            below = self._compare("lt", x, self.number(knots[middle]))
            return self._cases([below, among(first, middle), among(middle + 1, last)])

        return among(0, len(knots))

    def _product(self, expr: Term, args: list[int]) -> int:
        if len(args) == 2 and self.graph[args[0]] == Node("const", (), -1.0):
            return self.negative(args[1])
        factors, exponents = [], []
        for factor, arg in zip(expr.args, args, strict=True):
            # A true division: x / 10 and x * 0.1 differ in the last bit, and a floor can see that.
            divides = factor.head == "pow" and factor.args[1].value == -1
            factors.append(self.nodes[factor.args[0]] if divides else arg)
            exponents.append(-1 if divides else 1)
        return self._make("mul", factors, tuple(exponents))

    def _fraction(self, time: int) -> float:
        horizon = self.graph.constant(self.nodes[self.model.horizon]) or 1.0
        return min(max(float(Evaluation(self.graph, lambda _: 1.0)[time]) / horizon, 0.0), 1.0)

    def _instant(self, time: int) -> int:
        return self._numbered(self._fraction(time))

    def _numbered(self, fraction: float) -> int:
        if fraction not in self._instant_numbers:
            self._instant_numbers[fraction] = len(self.instants)
            self.instants.append(fraction)
        return self._instant_numbers[fraction]


def _from_both_ends(table: Table) -> Table:
    """An index in time may count from the end, and may pass the end at the last instant."""
    count = len(table.values)
    return Table(
        "hold", [np.arange(-count, count + 1.0)], np.concatenate([table.values, table.values, table.values[-1:]])
    )


def _position(nodes: list[Any], node: Any) -> int:
    """Where the node is in the list, which it joins if need be."""
    if node not in nodes:
        nodes.append(node)
    return nodes.index(node)


def _operands(expr: Term) -> tuple[Any, ...]:
    return expr.args[1:] if expr.head in ("external", "lookup", "pick") else expr.args
