"""A model's expressions as one flat DAG of numbered nodes, children first.

| op | args | data |
| --- | --- | --- |
| `const` | | its value |
| `param` | | index into `Graph.values`; a constant that depends on params |
| `state`, `control`, `variable`, `integral`, `peak` | | index |
| `previous` | | index of a control: its value on the step before, or its own on the first step |
| `tally` | | index of a count or a dwell time |
| `length` | | the share of the horizon that the current step takes |
| `pace` | | one over the share of the horizon that the step before took; 0 on the first step |
| `at_step` | | (`control`, `previous` or `pace`, its index, index of the given time) |
| `sample` | | (state index, index of the given time) |
| `time`, `step_time` | | `step_time` is the middle of the current step: jumps in time read it |
| `step_start` | | where the current step begins: an update reads it, and what holds it is taken only there |
| `add`, `mul` | terms, factors | a sign, or an exponent of 1 or -1, for each |
| `pow`, a smooth function or a kink | operands | |
| `power` | base | the constant exponent |
| `interp`, `spline` | one or two arguments | the table |
| `profile` | argument, the same at `step_time` | a table in time, of which each step is handed its own piece |
| `void` | | what an index beyond a vector gives: no number |
| `floor` | argument | |
| `cases` | condition, value, ..., value otherwise | |
| `external` | scalars | (name, length of each argument) |
| `le`, `lt`, `eq` | left, right | |
| `and`, `or` | conditions | with none, true and false |
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from ocdsl.analysis.rounding import total
from ocdsl.heartbeat import beat

RUNNING = frozenset({"state", "control", "previous", "pace", "length", "time", "step_time", "step_start"})
POINTWISE = frozenset({"sample", "variable", "integral", "peak", "at_step", "tally"})
UNKNOWNS = POINTWISE | {"state", "control", "previous"}
LEAVES = RUNNING | POINTWISE
CONSTANTS = frozenset({"const", "param"})
KINKS = frozenset({"abs", "min", "max", "norm", "interp"})
JUMPS = frozenset({"floor", "cases", "external"})
COMPARISONS = frozenset({"le", "lt", "eq"})
_TRACKED = LEAVES | KINKS | JUMPS | {"or"}


class Node(NamedTuple):
    op: str
    args: tuple[int, ...] = ()
    data: Any = None


def is_root(node: Node) -> bool:
    """Whether it is a square root or a like power: zero at zero, and no number below."""
    return node.op == "sqrt" or (node.op == "power" and node.data > 0 and node.data % 1 != 0)


class Affine(NamedTuple):
    """slope * leaf + offset."""

    leaf: int
    slope: float
    offset: float

    def solve(self, value: float = 0.0) -> float:
        return (value - self.offset) / self.slope


class Linear(NamedTuple):
    """A weighted sum of atoms, plus an offset. An atom is a leaf, or any node that is not linear."""

    weights: dict[int, float]
    offset: float


class Graph:
    """Nodes, each stored once."""

    def __init__(
        self, nodes: Iterable[Node] = (), values: Iterable[float] = (), holds: Iterable[frozenset[str]] = ()
    ) -> None:
        self.nodes, self.values, self.holds = list(nodes), list(values), list(holds)
        """For each node, the kinds of leaf, kink and jump in it, and `inf` if it holds an infinite constant."""
        self._numbers = {node: number for number, node in enumerate(self.nodes)}

    def __getitem__(self, node: int) -> Node:
        return self.nodes[node]

    def add(self, op: str, args: Iterable[int] = (), data: Any = None) -> int:
        node = Node(op, tuple(args), data)
        if node not in self._numbers:
            self._numbers[node] = len(self.nodes)
            self.nodes.append(node)
            is_infinite = not data.is_finite if op == "profile" else math.isinf(self.constant(len(self.holds)) or 0.0)
            own = frozenset({"inf"}) if is_infinite else _TRACKED & {op}
            self.holds.append(own.union(*(self.holds[arg] for arg in node.args)))
        return self._numbers[node]

    def copy(self, values: list[float] | None = None, tables: Mapping[Any, Any] | None = None) -> Graph:
        """With other values of the params, and other tables in the profiles."""
        nodes = [n._replace(data=tables.get(n.data, n.data)) if tables and n.op == "profile" else n for n in self.nodes]
        return Graph(nodes, self.values if values is None else values, self.holds)

    def add_param(self, value: float) -> int:
        """Its index in `values`."""
        self.values.append(value)
        return len(self.values) - 1

    def find(self, op: str, data: Any = None) -> int | None:
        """The leaf, if the model uses it."""
        return self._numbers.get(Node(op, (), data))

    def constant(self, node: int) -> float | None:
        op, _, data = self.nodes[node]
        return data if op == "const" else self.values[data] if op == "param" else None

    def below(self, roots: Iterable[int], children: Callable[[int], Iterable[int]] | None = None) -> list[int]:
        """The roots and all that they are made of, children first."""
        beat()
        seen = set(roots)
        pending = list(seen)
        while pending:
            node = pending.pop()
            for arg in children(node) if children else self.nodes[node].args:
                if arg not in seen:
                    seen.add(arg)
                    pending.append(arg)
        return sorted(seen)

    def leaves(self, roots: Iterable[int]) -> list[int]:
        return [node for node in self.below(roots) if self.nodes[node].op in LEAVES]

    def conjuncts(self, conditions: Iterable[int]) -> list[int]:
        """The comparisons and `or`s that must all hold."""
        parts = self.below(conditions, lambda node: self[node].args if self[node].op == "and" else ())
        return [node for node in parts if self[node].op != "and"]

    def outcomes(self, node: int) -> tuple[int, ...]:
        """The values of a `cases`, the last of which has no condition."""
        args = self.nodes[node].args
        return (*args[1::2], args[-1])

    def conditions(self, node: int) -> tuple[int, ...]:
        return self.nodes[node].args[:-1:2]

    def linear_form(self, root: int) -> Linear:
        """A node as a sum; a comparison counts as left minus right."""
        pending: dict[int, float] = defaultdict(float, {root: 1.0})
        weights, constants = {}, []
        for node in reversed(self.below([root], lambda n: [arg for arg, _ in self.linear_parts(n)])):
            if (value := self.constant(node)) is not None:
                constants.append(pending[node] * value)
            elif parts := self.linear_parts(node):
                for arg, factor in parts:
                    pending[arg] += pending[node] * factor
            elif pending[node]:
                weights[node] = pending[node]
        return Linear(weights, total(constants))

    def linear_parts(self, node: int) -> list[tuple[int, float]]:
        """The operands of a node that is linear in them, each with its factor."""
        op, args, data = self.nodes[node]
        if op == "add" or op in COMPARISONS:
            return list(zip(args, data or (1, -1), strict=True))
        if op != "mul":
            return []
        factors = [(arg, exponent, self.constant(arg)) for arg, exponent in zip(args, data, strict=True)]
        varying = [(arg, exponent) for arg, exponent, value in factors if value is None]
        if len(varying) != 1 or varying[0][1] < 0 or any(value == 0 for *_, value in factors):
            return []
        return [(varying[0][0], math.prod(v if e > 0 else 1 / v for _, e, v in factors if v is not None))]

    def affine_forms(self) -> dict[int, Affine]:
        """The nodes that are affine in a single leaf; a comparison counts as left minus right."""
        forms: dict[int, Affine] = {}
        for number, (op, args, data) in enumerate(self.nodes):
            if op in LEAVES:
                forms[number] = Affine(number, 1.0, 0.0)
            elif op in ("add", "mul") or op in COMPARISONS:
                weights = (1, -1) if op in COMPARISONS else data
                form = self._affine(op == "mul", args, weights, forms)
                if form is not None and form.slope != 0:
                    forms[number] = form
        return forms

    def _affine(
        self, product: bool, args: tuple[int, ...], weights: tuple[int, ...], forms: dict[int, Affine]
    ) -> Affine | None:
        fixed = float(product)
        varying = []
        for arg, weight in zip(args, weights, strict=True):
            value = self.constant(arg)
            if value is None:
                varying.append((arg, weight))
            elif product and weight < 0 and value == 0:
                return None
            else:
                fixed = fixed * value**weight if product else total([fixed, weight * value])
        if len(varying) != 1 or varying[0][0] not in forms:
            return None
        (leaf, slope, offset), weight = forms[varying[0][0]], varying[0][1]
        if product:
            return Affine(leaf, slope * fixed, offset * fixed) if weight > 0 else None
        return Affine(leaf, weight * slope, total([weight * offset, fixed]))
