"""What the compiler found in a model. It holds no SymPy, and is what worker processes receive."""

from __future__ import annotations

import hashlib
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ocdsl.analysis.graph import COMPARISONS, POINTWISE, Graph, Node
from ocdsl.analysis.grid import Array, Grid
from ocdsl.analysis.intervals import Interval, enclose, multiply
from ocdsl.analysis.periods import control_periods
from ocdsl.errors import Source, Span


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The states, the controls or the variables. Bounds include what simple constraints imply."""

    names: tuple[str, ...]
    spans: tuple[Span, ...]
    guesses: tuple[int | None, ...]
    lower: Array
    upper: Array
    lower_spans: tuple[Span, ...]
    upper_spans: tuple[Span, ...]

    def __len__(self) -> int:
        return len(self.names)

    def clip(self, values: Array) -> Array:
        return np.clip(values, self.lower, self.upper)


@dataclass(frozen=True)
class Written:
    """A node, and the text that it came from."""

    node: int
    span: Span


@dataclass(frozen=True)
class Jump:
    """A jump as the user wrote it."""

    node: int
    switch: int
    """The part of it that jumps: the floor in a ceil, a round or a mod, and otherwise the node itself."""
    span: Span
    argument: int | None
    """What a floor, ceil, round, sign or mod is taken of."""
    touches: tuple[int, ...]
    """The samples, variables and integrals in it."""


@dataclass(frozen=True, eq=False)
class Structure:
    source: Source
    graph: Graph
    spans: Mapping[int, Span]
    negations: Mapping[int, int]
    states: Unknowns
    controls: Unknowns
    variables: Unknowns
    horizon: int | None
    steps: int
    left_quadrature: bool
    dynamics: tuple[Written, ...]
    integrands: tuple[int, ...]
    instants: tuple[float, ...]
    """The given times, as fractions of the horizon."""
    switches: tuple[float, ...]
    """Where jumps in time switch, likewise."""
    initial: Array
    """The start that the model fixes; NaN where it is free."""
    limits: Mapping[Node, Interval]
    """What simple constraints at given times say of single samples and integrals."""
    path_constraints: tuple[Written, ...]
    point_constraints: tuple[Written, ...]
    implied: frozenset[int]
    """The comparisons that the bounds and the start already express."""
    sign: int
    """-1 if the objective is maximised."""
    objective: Written
    cost: int
    """What is minimised: the objective times the sign."""
    terms: tuple[Written, ...]
    jumps: tuple[Jump, ...]
    singular: tuple[int, ...]
    """The samples, variables and integrals inside a jump or a kink."""
    slopes: Mapping[int, tuple[int, ...]]
    """For each node that holds a kink or a jump, whether it rises or falls with each operand."""
    kink_ranges: Mapping[int, Interval]
    """The sign that each kink is known to have, as an interval."""
    kink_widths: Mapping[int, int]
    """For each kink that may need a sleeve in a subproblem, the param that holds the sleeve's width."""

    def grid(self, scheme: str = "rk4") -> Grid:
        return Grid.uniform(self.steps, self.required_times, scheme)

    @property
    def required_times(self) -> tuple[float, ...]:
        return self.instants + self.switches

    @property
    def free_horizon(self) -> int | None:
        """The index of the variable that is the horizon."""
        is_free = self.horizon is not None and self.graph[self.horizon].op == "variable"
        return self.graph[self.horizon].data if is_free and self.horizon is not None else None

    def duration(self, variables: Array) -> float:
        if self.horizon is None:
            return 0.0
        return self.graph.constant(self.horizon) or float(variables[self.free_horizon])

    @cached_property
    def requirements(self) -> tuple[int, ...]:
        """The comparisons and `or`s at given times that the solver must impose."""
        parts = self.graph.conjuncts(constraint.node for constraint in self.point_constraints)
        return tuple(part for part in parts if part not in self.implied)

    @cached_property
    def path_requirements(self) -> tuple[int, ...]:
        parts = self.graph.conjuncts(constraint.node for constraint in self.path_constraints)
        return tuple(part for part in parts if part not in self.implied)

    def closing_steps(self, grid: Grid) -> list[int]:
        """The steps whose close is not seen from the next step: the last, and those that end at a switch."""
        ends = {grid.steps, *(grid.index(time) for time in self.switches if grid.covers(time))}
        return sorted(end - 1 for end in ends if end > 0)

    def holds_at_close(self, comparison: int) -> bool:
        """Whether a path constraint is also imposed at the close of those steps, with the step's control.

        An equality on a control is not: one control cannot meet it at both ends of a step.
        """
        holds = self.graph.holds[comparison]
        return bool(holds & {"state", "time"}) and not (self.graph[comparison].op == "eq" and "control" in holds)

    @cached_property
    def cost_terms(self) -> list[tuple[int, int]]:
        """The cost as a sum of terms, each with its sign."""
        terms: list[tuple[int, int]] = []
        pending = [(self.cost, 1)]
        while pending:
            node, sign = pending.pop()
            op, args, signs = self.graph[node]
            if op == "add" and len(terms) + len(pending) < len(self.graph.nodes):
                pending += [(arg, sign * inner) for arg, inner in zip(args, signs, strict=True)]
            else:
                terms.append((node, sign))
        return terms[::-1]

    @cached_property
    def plain_terms(self) -> dict[int, int]:
        """The terms of the cost that stand nowhere else, with their signs."""
        terms = Counter(node for node, _ in self.cost_terms)
        inner = set(self.graph.below([*self.requirements, *(a for node in terms for a in self.graph[node].args)]))
        return {node: sign for node, sign in self.cost_terms if terms[node] == 1 and node not in inner}

    @cached_property
    def is_linear(self) -> bool:
        """Whether the dynamics and the path constraints are linear in the unknowns."""
        graph = self.graph
        degrees: dict[int, float] = {}
        for node in graph.below([*(equation.node for equation in self.dynamics), *self.path_requirements]):
            op, args, data = graph[node]
            parts = [degrees[arg] for arg in args]
            if op == "mul":
                degrees[node] = sum(part * (1 if e > 0 else 2) for part, e in zip(parts, data, strict=True))
            elif op in ("add", "cases") or op in COMPARISONS:
                degrees[node] = max(parts)
            else:
                degrees[node] = 2 * max(parts, default=0) + (op in POINTWISE | {"state", "control"})
        return self.free_horizon is None and max(degrees.values(), default=0) <= 1

    @cached_property
    def angles(self) -> dict[int, float]:
        """The controls that are angles without bounds, each with its period."""
        roots = [*(written.node for written in self.dynamics + self.path_constraints), *self.integrands]
        is_free = np.isinf(self.controls.lower) & np.isinf(self.controls.upper)
        return {index: period for index, period in control_periods(self.graph, roots).items() if is_free[index]}

    @property
    def has_externals(self) -> bool:
        return any("external" in self.graph.holds[jump.node] for jump in self.jumps)

    def instant_of(self, leaf: int) -> float | None:
        """When a sample is taken; an integral is complete at the end."""
        op, _, data = self.graph[leaf]
        return self.instants[data[1]] if op == "sample" else 1.0 if op == "integral" else None

    def name_of(self, leaf: int) -> str:
        op, _, data = self.graph[leaf]
        if op == "integral":
            return self.spans[leaf].text if leaf in self.spans else "integral"
        return self.states.names[data[0]] if op == "sample" else self.variables.names[data]

    def omega(self, grid: Grid) -> list[int]:
        times = (self.instant_of(leaf) for leaf in self.singular)
        return sorted({grid.index(time) for time in times if time is not None})

    def leaf_range(self, leaf: Node) -> Interval:
        """Where a leaf lies on every feasible trajectory."""
        low, high = self._declared_range(leaf)
        least, most = self.limits.get(leaf, (low, high))
        return (max(low, least), min(high, most)) if max(low, least) <= min(high, most) else (low, high)

    def _declared_range(self, leaf: Node) -> Interval:
        op, _, data = leaf
        if op == "integral":
            return self._integral_ranges[data]
        if op in ("time", "step_time"):
            return 0.0, self._horizon_range[1]
        index = data[0] if op == "sample" else data
        group = {"control": self.controls, "variable": self.variables}.get(op, self.states)
        return float(group.lower[index]), float(group.upper[index])

    @cached_property
    def _horizon_range(self) -> Interval:
        return (
            (0.0, 0.0) if self.horizon is None else enclose(self.graph, [self.horizon], self.leaf_range)[self.horizon]
        )

    @cached_property
    def _integral_ranges(self) -> list[Interval]:
        def inside_step(leaf: Node) -> Interval:
            # A state's bounds hold at the nodes only, and the scheme also looks between them.
            between_nodes = leaf.op == "state" and not self.left_quadrature
            return (-math.inf, math.inf) if between_nodes else self.leaf_range(leaf)

        ranges = enclose(self.graph, self.integrands, inside_step)
        return [multiply(ranges[integrand], self._horizon_range) for integrand in self.integrands]

    @cached_property
    def fingerprint(self) -> str:
        """Equal for two structures whose CasADi functions are the same, whatever their params' values."""
        shape = (
            self.graph.nodes,
            [equation.node for equation in self.dynamics],
            (self.integrands, self.horizon, self.left_quadrature, self.path_requirements),
            (self.slopes, self.kink_ranges, self.kink_widths),
        )
        return hashlib.sha256(repr(shape).encode()).hexdigest()
