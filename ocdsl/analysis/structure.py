"""What the compiler found in a model. It is what worker processes receive."""

from __future__ import annotations

import hashlib
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ocdsl.analysis import traits
from ocdsl.analysis.choices import MOST_ALTERNATIVES, Choices, Reset, Tally, TooManyAlternatives, find_choices
from ocdsl.analysis.graph import COMPARISONS, POINTWISE, UNKNOWNS, Graph, Node, is_root
from ocdsl.analysis.grid import Array, Grid, StepPlace
from ocdsl.analysis.intervals import Interval, enclose, multiply
from ocdsl.analysis.landmarks import Landmarks, key_of, read_landmarks
from ocdsl.analysis.parts import Jump, Unknowns, Written
from ocdsl.analysis.periods import control_periods
from ocdsl.errors import Source, Span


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
    peaks: tuple[int, ...]
    """What each is taken of."""
    tallies: tuple[Tally, ...]
    resets: tuple[Reset, ...]
    instants: tuple[float, ...]
    """The given times, as fractions of the horizon."""
    switches: tuple[float, ...]
    """Where jumps in time switch, as fractions of the horizon."""
    bends: tuple[float, ...]
    """Where an `interp` in time passes a knot."""
    unsure_switches: tuple[Span, ...]
    """The jumps in time that may switch elsewhere too."""
    unfelt_moments: tuple[int, ...]
    """The jumps in time with a value of their own at single instants, where no constraint on states reads them."""
    initial: Array
    """The start that the model fixes; NaN where it is free."""
    limits: Mapping[Node, Interval]
    """What simple constraints at given times say of single samples and integrals."""
    path_constraints: tuple[Written, ...]
    """With one more for each of `roots` whose operand the bounds do not keep from being negative."""
    point_constraints: tuple[Written, ...]
    roots: frozenset[int]
    """The roots of states that are always taken along the path, and that a scheme can overshoot inside a step."""
    domains: frozenset[int]
    """The constraints that roots brought."""
    reversals: frozenset[int]
    """The comparisons that were written with `>=` or `>`, and so with their sides the other way round."""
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
    table_spans: Mapping[int, Interval]
    """For each `interp` in one dimension, the part of its table that can be reached."""
    kink_slots: Mapping[int, int]
    """For each kink that may need a penalised slack, the param for its width. The next param is for its penalty."""
    updates: tuple[Written, ...] = ()
    """If there are any, for each state the value that it takes as a step begins."""

    def grid(self, scheme: str = "rk4") -> Grid:
        return Grid(self._times, scheme)

    @cached_property
    def _times(self) -> Array:
        return Grid.uniform(self.steps, self.required_times).times

    @property
    def required_times(self) -> tuple[float, ...]:
        return tuple(min(time, 1.0) for time in self.instants) + self.switches + self.bends

    @property
    def motion(self) -> tuple[Written, ...]:
        """All that moves the states."""
        return self.dynamics + self.updates

    def _path_nodes(self) -> list[int]:
        """What is written along the path, but for counts."""
        nodes = [*(written.node for written in self.motion + self.path_constraints), *self.integrands, *self.peaks]
        return nodes + [node for reset in self.resets for node in (reset.condition, *dict(reset.changes).values())]

    @cached_property
    def running(self) -> list[int]:
        """All that is evaluated along the path, children first."""
        roots = self._path_nodes()
        roots += [node for tally in self.tallies for node in (tally.node, tally.at_rest) if node is not None]
        return self.graph.below(roots + [self.horizon or 0])

    @cached_property
    def choices(self) -> Choices:
        rates, constraints = [e.node for e in self.motion], [c.node for c in self.path_constraints]
        discrete = [self.graph.add("control", (), index) for index in self.controls.discrete]
        try:
            return find_choices(
                self.graph, rates, self.integrands + self.peaks, constraints, self.tallies, self.resets, discrete
            )
        except TooManyAlternatives as error:
            message = f"this path constraint has more than {MOST_ALTERNATIVES} alternatives"
            raise self.source.error(message, self.statement_of(error.args[0]), "Split it into several.") from None

    @property
    def has_switches(self) -> bool:
        return bool(self.choices.steps or self.tallies)

    @property
    def first_switch(self) -> Span:
        return self.place_of(self.choices.steps[0] if self.choices.steps else self.tallies[0].node)

    @property
    def first_event(self) -> Span:
        nodes = [
            *(switching_function.atoms[0][0] for switching_function in self.choices.switching_functions),
            *(disjunction.node for disjunction in self.choices.disjunctions),
        ]
        return self.place_of(nodes[0]) if nodes else self.resets[0].span

    @cached_property
    def dwell_times(self) -> dict[int, tuple[Tally, float]]:
        """For each `dwell` constraint, what it counts and the least time."""
        return {
            part: (tally, sum(self.graph.linear_form(self.graph[part].args[0]).weights.values()))
            for part in self.requirements
            for leaf in self.graph.leaves([part] * ("tally" in self.graph.holds[part]))
            if self.graph[leaf].op == "tally" and (tally := self.tallies[self.graph[leaf].data]).kind == "any"
        }

    @cached_property
    def discrete_variables(self) -> list[int]:
        return [self.graph.add("variable", (), index) for index in self.variables.discrete]

    @cached_property
    def discrete_nodes(self) -> frozenset[int]:
        """The nodes with unknowns in them that no small move of those unknowns can change."""
        graph, moving = self.graph, set[int]()
        for number, (op, args, _) in enumerate(graph.nodes):
            if op in UNKNOWNS - {"tally"}:
                kind, index = key_of(graph[number])
                is_moving = kind != "pace" and not (
                    kind in ("control", "variable") and index in self.unknowns(kind).discrete
                )
            else:
                is_moving = op != "floor" and not moving.isdisjoint(graph.outcomes(number) if op == "cases" else args)
            moving.update([number] * is_moving)
        return frozenset(node for node, holds in enumerate(graph.holds) if holds & UNKNOWNS and node not in moving)

    def place_of(self, node: int) -> Span:
        """Where a node is written: its declaration, itself, the smallest piece that holds it, or its statement."""
        op, _, data = self.graph[node]
        op = "control" if op == "previous" else op
        if op in ("control", "variable", "state") and data < len(self.unknowns(op)):
            return self.unknowns(op).spans[data]
        return self.spans.get(self.holder_of(node)) or self.statement_of(node)

    def holder_of(self, node: int) -> int:
        """The smallest written piece that holds a node, or else the node."""
        return self._holders.get(node, node)

    @cached_property
    def _holders(self) -> dict[int, int]:
        found: dict[int, int] = {}

        def unheld(node: int) -> list[int]:
            return [arg for arg in self.graph[node].args if arg not in found]

        for holder in sorted(self.spans):
            parts = self.graph.below([holder], unheld)
            found |= dict.fromkeys(parts, holder)
        return found

    def statement_of(self, node: int) -> Span:
        """The first statement that holds a node."""
        written = [*self.motion, *self.path_constraints, *self.point_constraints]
        found = (one.span for one in written if node in self.graph.below([one.node]))
        return next(found, self.objective.span)

    @cached_property
    def running_params(self) -> list[int]:
        """The indices in `graph.values` that a step needs. A fit has many more."""
        own = [self.graph[node].data for node in self.running if self.graph[node].op == "param"]
        return own + [
            self.kink_slots[node] + more for node in self.running if node in self.kink_slots for more in (0, 1)
        ]

    @cached_property
    def remembered(self) -> list[int]:
        """The controls whose value on the step before matters to a step."""
        return sorted(self.graph[node].data for node in self.running if self.graph[node].op == "previous")

    @cached_property
    def profiles(self) -> list[int]:
        return [node for node in self.running if self.graph[node].op == "profile"]

    @property
    def free_horizon(self) -> int | None:
        """The index of the variable that is the horizon."""
        is_free = self.horizon is not None and self.graph[self.horizon].op == "variable"
        return self.graph[self.horizon].data if is_free and self.horizon is not None else None

    def unknowns(self, kind: str) -> Unknowns:
        """The group that a kind of leaf belongs to."""
        return {"control": self.controls, "variable": self.variables}.get(kind, self.states)

    @cached_property
    def landmarks(self) -> Landmarks:
        constraints = (c.node for c in self.point_constraints + self.path_constraints if c.node not in self.domains)
        bounds = {
            (kind, index): (float(group.lower[index]), float(group.upper[index]))
            for kind in ("state", "control", "variable")
            for group in [self.unknowns(kind)]
            for index in range(len(group))
        }
        rates = [equation.node for equation in self.dynamics]
        return read_landmarks(
            self.graph, [self.cost, *constraints, *self.integrands, *self.peaks], rates, self.instants, bounds
        )

    def origins(self, kind: str) -> Array:
        return np.array([self.landmarks.origins[kind, index] for index in range(len(self.unknowns(kind)))])

    @cached_property
    def edges(self) -> list[int]:
        """The floors, externals and conditions of `cases` that a small move of the unknowns can tip."""
        graph = self.graph
        nodes = graph.below([self.cost, *self.requirements])
        conditions = [condition for node in nodes if graph[node].op == "cases" for condition in graph.conditions(node)]
        comparisons = [node for node in graph.below(conditions) if graph[node].op in COMPARISONS]
        jumps = [node for node in nodes if graph[node].op in ("floor", "external")]
        return [node for node in jumps + comparisons if any(map(self.can_move, graph[node].args))]

    def can_move(self, root: int) -> bool:
        """Whether a node at given times can change a little. One made of floors and of the fixed start cannot."""
        graph = self.graph
        parts = graph.below([root], lambda node: () if graph[node].op == "floor" else graph[node].args)
        return any(graph[part].op in POINTWISE and not self._is_fixed(part) for part in parts)

    def _is_fixed(self, leaf: int) -> bool:
        is_start = self.graph[leaf].op == "sample" and self.instant_of(leaf) == 0
        return is_start and not np.isnan(self.initial[self.graph[leaf].data[0]])

    @cached_property
    def forbidden(self) -> frozenset[tuple[int, int]]:
        return traits.forbidden(self.graph, self.cost, self.requirements, self.leaf_range)

    @cached_property
    def poles(self) -> list[tuple[int, int]]:
        return traits.poles(self.graph, [self.cost, *self.integrands], self.leaf_range)

    @cached_property
    def delicate_floors(self) -> frozenset[int]:
        return traits.delicate_floors(self.graph, [self.cost, *self.requirements])

    @cached_property
    def is_linear(self) -> bool:
        """Whether the dynamics and the path constraints are."""
        roots = [*(equation.node for equation in self.motion), *self.path_requirements]
        return self.free_horizon is None and not self.choices.width and traits.is_linear(self.graph, roots)

    @cached_property
    def guarded_roots(self) -> dict[int, int]:
        """The rates and integrands that take a root of a state only in some case, each with such a root."""
        graph, written = self.graph, [*(equation.node for equation in self.dynamics), *self.integrands]
        return {
            node: part
            for node in written
            for part in graph.below([node] * ("cases" in graph.holds[node]))
            if is_root(graph[part]) and "state" in graph.holds[part] and part not in self.roots
        }

    @cached_property
    def resting_places(self) -> list[tuple[int, int]]:
        return traits.resting_places(self.graph, self.roots, [e.node for e in self.dynamics]) if self.roots else []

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
        """The comparisons along the path. Alternatives are among the `choices`."""
        parts = self.graph.conjuncts(constraint.node for constraint in self.path_constraints)
        return tuple(
            part
            for part in parts
            if part not in self.implied and (self.graph[part].op != "or" or not self.graph[part].args)
        )

    def places(self, grid: Grid) -> dict[StepPlace, NDArray[np.int_]]:
        """The steps of each place. A step's close counts where it is not seen from the next step."""
        steps, switches = np.arange(grid.steps), grid.indices(self.switches)
        is_early = np.zeros(grid.steps, bool)
        if self.resets or self.updates:
            is_early = np.isin(grid.times[:-1], grid.times[[0, *switches]])
            is_early &= bool(self.updates) | (np.diff(grid.times) == 0)
        return {
            StepPlace.BEGINNING: steps[~is_early],
            StepPlace.SWITCH: np.setdiff1d(switches, [0, grid.steps]) - 1,
            StepPlace.END: steps[-1:],
            StepPlace.BEFORE_RESET: steps[is_early],
        }

    def holds_at(self, place: StepPlace, node: int) -> bool:
        """Whether a path constraint, or a peak, is taken there. Only the model's own end may hold a control twice.

        So a jump in time elsewhere in the model, such as a price, asks nothing new of it. An equality on a control is
        not held even at the end, since one control cannot meet it at both ends of a step.
        """
        holds = self.graph.holds[node]
        if place == StepPlace.BEFORE_RESET:
            # A limit that begins here is for the state after the reset.
            return not ("state" in holds and self.holds_at(StepPlace.SWITCH, node))
        if place == StepPlace.BEGINNING or not holds & {"state", "time"} or "step_start" in holds:
            return place == StepPlace.BEGINNING
        if place == StepPlace.SWITCH:
            return "step_time" in holds and "control" not in holds
        return not (self.graph[node].op == "eq" and "control" in holds)

    def points_of(self, grid: Grid, node: int) -> tuple[NDArray[np.int_], NDArray[np.int_]]:
        """The steps and the grid points at which a path constraint or a peak is taken."""
        taken = [(place, steps) for place, steps in self.places(grid).items() if self.holds_at(place, node)]
        return np.concatenate([at for _, at in taken]), np.concatenate([at + place.is_closing for place, at in taken])

    def moves_in_steps(self, node: int) -> bool:
        """Whether a path constraint can be missed between grid points, and is meant to hold there."""
        return self.holds_at(StepPlace.END, node)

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
    def angles(self) -> dict[int, float]:
        """The controls that are angles without bounds, each with its period."""
        is_free = np.isinf(self.controls.lower) & np.isinf(self.controls.upper)
        is_free[[node.data[1] for node in self.graph.nodes if node.op == "at_step"]] = False
        periods = control_periods(self.graph, self._path_nodes())
        return {index: period for index, period in periods.items() if is_free[index]}

    @property
    def has_externals(self) -> bool:
        return any("external" in self.graph.holds[jump.node] for jump in self.jumps)

    def instant_of(self, leaf: int) -> float | None:
        """When a sample is taken; an integral is complete at the end."""
        op, _, data = self.graph[leaf]
        return min(self.instants[data[-1]], 1.0) if op in ("sample", "at_step") else None if op == "variable" else 1.0

    def name_of(self, leaf: int) -> str:
        op, _, data = self.graph[leaf]
        if op in ("integral", "peak", "tally"):
            return self.spans[leaf].text if leaf in self.spans else op
        if op == "at_step":
            name = self.controls.names[data[1]]
            return {"control": name, "previous": f"{name} before", "pace": "pace"}[data[0]]
        if op == "sample" and self.states.names[data[0]].startswith("#"):
            return self.span_of(leaf).text
        return self.states.names[data[0]] if op == "sample" else self.variables.names[data]

    def span_of(self, node: int) -> Span:
        """The smallest piece of text that holds a node."""
        return self.spans.get(self.holder_of(node)) or replace(self.objective.span, text="an expression")

    def omega(self, grid: Grid) -> list[int]:
        times = (self.instant_of(leaf) for leaf in self.singular)
        return sorted({grid.index(time) for time in times if time is not None})

    def leaf_range(self, leaf: Node) -> Interval:
        """Where a leaf lies on every feasible trajectory."""
        low, high = self.declared_range(leaf)
        least, most = self.limits.get(leaf, (low, high))
        return (max(low, least), min(high, most)) if max(low, least) <= min(high, most) else (low, high)

    def declared_range(self, leaf: Node) -> Interval:
        op, _, data = leaf
        if op == "integral":
            return self._integral_ranges[data]
        if op == "tally":
            return 0.0, math.inf
        if op == "peak":
            return enclose(self.graph, [self.peaks[data]], self.leaf_range)[self.peaks[data]]
        kind, index = key_of(leaf)
        if kind in ("time", "step_time", "step_start", "pace", "length"):
            return 0.0, {"pace": math.inf, "length": 1.0}.get(kind) or self._horizon_range[1]
        return float(self.unknowns(kind).lower[index]), float(self.unknowns(kind).upper[index])

    def range_within_step(self, leaf: Node) -> Interval:
        """A state's bounds hold at the nodes only. A scheme stays between them if the state's rate is constant."""
        can_stray = leaf.op == "state" and self.graph.holds[self.dynamics[leaf.data].node] & {"state", "time"}
        return (-math.inf, math.inf) if can_stray else self.leaf_range(leaf)

    @cached_property
    def _horizon_range(self) -> Interval:
        return (
            (0.0, 0.0) if self.horizon is None else enclose(self.graph, [self.horizon], self.leaf_range)[self.horizon]
        )

    @cached_property
    def _integral_ranges(self) -> list[Interval]:
        ranges = enclose(
            self.graph, self.integrands, self.leaf_range if self.left_quadrature else self.range_within_step
        )
        return [multiply(ranges[integrand], self._horizon_range) for integrand in self.integrands]

    @cached_property
    def rooted_samples(self) -> list[int]:
        """The states that stand under a root at some given time."""
        leaves = self.graph.leaves(node for node, entry in enumerate(self.graph.nodes) if is_root(entry))
        return [self.graph[leaf].data[0] for leaf in leaves if self.graph[leaf].op == "sample"]

    @property
    def _minds_params(self) -> bool:
        """Whether what is built depends on which params are infinite or negative."""
        return any(map(math.isinf, self.graph.values)) or any(node.op == "pow" for node in self.graph.nodes)

    @cached_property
    def fingerprint(self) -> str:
        """Equal for two structures whose CasADi functions are the same, whatever their params' values."""
        shape = (
            [
                node._replace(data=(node.data.degree, node.data.is_finite)) if node.op == "profile" else node
                for node in self.graph.nodes
            ],
            [equation.node for equation in self.motion],
            (
                self.integrands,
                self.peaks,
                self.table_spans,
                self.tallies,
                self.horizon,
                self.left_quadrature,
                self.path_requirements,
            ),
            (
                [(r.condition, r.changes) for r in self.resets],
                self.controls.discrete,
                [disjunction.node for disjunction in self.choices.disjunctions],
            ),
            (
                self.choices.steps,
                [
                    (switching_function.measure, switching_function.atoms)
                    for switching_function in self.choices.switching_functions
                ],
            ),
            (self.slopes, self.kink_ranges, self.kink_slots, sorted(self.roots), self.resting_places),
            [(value < 0, math.isinf(value)) for value in self.graph.values] if self._minds_params else None,
        )
        return hashlib.sha256(repr(shape).encode()).hexdigest()
