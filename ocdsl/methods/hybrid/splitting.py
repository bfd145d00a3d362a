"""How `hybrid` splits a model: what NOMAD chooses, and the smooth subproblems that are left."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ocdsl.analysis.evaluation import Evaluation, Externals
from ocdsl.analysis.graph import JUMPS, POINTWISE, Node
from ocdsl.analysis.grid import Array, Grid, Trajectory
from ocdsl.analysis.structure import Structure
from ocdsl.transcribe.jumps import Form

_MOST_COORDINATES = 8
"""With more than this, relaxed pinning chooses only the coordinates that the jumps touch."""


class Pin(NamedTuple):
    """One of NOMAD's variables: a state at a node, a variable, a whole integral, a peak, or a control at a time."""

    op: str
    number: Any
    node: int = 0

    def value(self, trajectory: Trajectory, point: Evaluation) -> float:
        return (
            trajectory.states[self.node, self.number]
            if self.op == "state"
            else point.leaf(Node(self.op, (), self.number))
        )


@dataclass(frozen=True)
class Segment:
    first: int
    last: int
    form: Form
    pins: tuple[int, ...]
    """Positions in `Splitting.pins`."""


class Splitting:
    """The pins and the segments for one Λ, given as nodes of a grid.

    There is a segment between each two neighbours in Λ. Where something links them, such as a variable or a
    periodic end, they form one subproblem with all the pins.
    """

    def __init__(self, structure: Structure, grid: Grid, nodes: Sequence[int], is_exact: bool, tau: float) -> None:
        self.structure, self.grid, self.nodes = structure, grid, list(nodes)
        self._graph = graph = structure.graph
        self._known = {self._pin(leaf): low for leaf, (low, high) in structure.limits.items() if low == high}
        self._known |= {Pin("state", i): value for i, value in enumerate(structure.initial) if not np.isnan(value)}
        singular = {self._pin(graph[leaf]) for leaf in structure.singular}
        self._omitted = {pin for pin in singular if pin.op == "state" and pin.node not in (0, *nodes)}
        self._tau = tau if self._omitted else 0.0
        touched = singular - self._omitted
        whole = {Pin("state", index, node) for node in nodes for index in range(len(structure.states))}
        # Only a state that a later segment starts from has to be chosen whole.
        joints = whole if is_exact else {pin for pin in whole if pin.node < grid.steps}
        self.pins = self._choose(touched | joints)
        fits = is_exact or len(self.pins) <= _MOST_COORDINATES
        segments = self._separate() if fits and len(nodes) > 1 else None
        if segments is None:
            extra = {pin for pin in whole if pin.node not in (grid.steps, *structure.omega(grid))}
            self.pins = self._without_dependent(self._choose(touched | (whole if is_exact else extra)), touched)
            terms = [term for term in structure.cost_terms if not self._is_settled(term[0])]
            segments = [self._segment(0, grid.steps, terms, self._conditions(), range(len(self.pins)))]
        self.segments = segments

    def _pin(self, leaf: Node) -> Pin:
        if leaf.op == "sample":
            return Pin("state", leaf.data[0], self.grid.index(self.structure.instants[leaf.data[1]]))
        return Pin(leaf.op, leaf.data)

    def _pins_in(self, node: int) -> list[Pin]:
        return [self._pin(self._graph[leaf]) for leaf in self._graph.leaves([node])]

    def _choose(self, pins: Iterable[Pin]) -> list[Pin]:
        return sorted((pin for pin in pins if pin not in self._known), key=lambda p: (p.op, p.node, p.number))

    def _is_settled(self, node: int) -> bool:
        """Whether the pins alone decide a node, which is then the blackbox's to evaluate."""
        return all(pin in self.pins or pin in self._known for pin in self._pins_in(node))

    def _conditions(self) -> list[int]:
        rough = JUMPS | {"or"}
        return [c for c in self.structure.requirements if not (self._graph.holds[c] & rough and self._is_settled(c))]

    def _linking_equalities(self) -> list[list[Pin]]:
        """The pins of each equality that the pins alone decide. NOMAD could never meet it."""
        equalities = (c for c in self._conditions() if self._graph[c].op == "eq" and self._is_settled(c))
        return [pins for c in equalities if (pins := [pin for pin in self._pins_in(c) if pin in self.pins])]

    def _without_dependent(self, pins: list[Pin], touched: set[Pin]) -> list[Pin]:
        self.pins = pins
        for linked in self._linking_equalities():
            spare = [pin for pin in linked if pin in pins and pin not in touched]
            pins = [pin for pin in pins if pin not in spare[-1:]]
        return pins

    def _separate(self) -> list[Segment] | None:
        structure, graph = self.structure, self._graph
        is_linked = (
            len(structure.variables)
            or structure.remembered
            or any(pin.op != "state" or pin.node == 0 for pin in self.pins)
            or any(graph.holds[c] & POINTWISE for c in structure.path_requirements)
            or self._linking_equalities()
        )
        if is_linked:
            return None
        ends, forms = np.array(self.nodes), graph.affine_forms()

        def owner(node: int) -> int | None:
            pins = self._pins_in(node)
            owners = {int(np.searchsorted(ends, pin.node)) for pin in pins}
            return owners.pop() if len(owners) == 1 and all(pin.op == "state" for pin in pins) else None

        running = [t for t in structure.cost_terms if t[0] in forms and graph[forms[t[0]].leaf].op == "integral"]
        terms = {t: owner(t[0]) for t in structure.cost_terms if t not in running and not self._is_settled(t[0])}
        conditions = {condition: owner(condition) for condition in self._conditions()}
        if None in (*terms.values(), *conditions.values()):
            return None
        return [
            self._segment(
                first,
                last,
                running + [term for term in structure.cost_terms if terms.get(term) == number],
                [condition for condition, at in conditions.items() if at == number],
                [position for position, pin in enumerate(self.pins) if pin.node == last],
            )
            for number, (first, last) in enumerate(zip([0, *self.nodes], self.nodes, strict=False))
        ]

    def _segment(
        self, first: int, last: int, terms: list[tuple[int, int]], conditions: list[int], positions: Iterable[int]
    ) -> Segment:
        graph, positions = self._graph, tuple(positions)

        def is_frozen(node: int) -> bool:
            return graph[node].op in JUMPS and not self._omitted.intersection(self._pins_in(node))

        used = graph.below([*(t for t, _ in terms), *conditions], lambda n: () if is_frozen(n) else graph[n].args)
        pins = []
        for pin in (self.pins[position] for position in positions):
            leaf = Node(pin.op, (), (pin.number, pin.node - first) if pin.op == "state" else pin.number)
            pins.append((leaf, self._direction(leaf) if pin.op == "integral" else 0))
        frozen = tuple(filter(is_frozen, used))
        form = Form(tuple(terms), tuple(conditions), frozen=frozen, sharpness=self._tau, pins=tuple(pins))
        return Segment(first, last, form, positions)

    def _direction(self, integral: Node) -> int:
        """1 or -1 if the cost only rises or only falls with an integral, so that its kinks can be rewritten."""
        structure, graph = self.structure, self._graph
        directions = {structure.cost: {1}} | {part: {0} for part in structure.requirements}
        for node in reversed(graph.below(directions)):
            for arg, slope in zip(graph[node].args, structure.slopes.get(node, ()), strict=False):
                directions.setdefault(arg, set()).update(slope * d for d in directions.get(node, ()))
        found = directions.get(graph.find(integral.op, integral.data) or -1, set())
        return found.pop() if len(found) == 1 and structure.integrands[integral.data] in structure.slopes else 0

    def state_at(self, node: int, values: Array) -> Array:
        """The state that the pins give a node; NaN where they leave it free."""
        given = self._known | dict(zip(self.pins, values, strict=True))
        return np.array([given.get(Pin("state", i, node), np.nan) for i in range(len(self.structure.states))])

    def frozen(self, segment: Segment, values: Array, externals: Externals) -> tuple[float, ...]:
        """The values at the pins of the jumps that a segment's cost and conditions still hold."""
        point = self._at(values, externals)
        return tuple(float(np.nan_to_num(point[node], posinf=0, neginf=0)) for node in segment.form.frozen)

    def settled(self, values: Array, externals: Externals) -> tuple[int, float]:
        """What the pins alone decide: how many constraints with jumps fail, and the Mayer part of the cost."""
        point, (conditions, terms) = self._at(values, externals), self._settled_parts
        cost = float(sum(sign * point[node] for node, sign in terms))
        return sum(not point[condition] for condition in conditions), np.inf if np.isnan(cost) else cost

    @cached_property
    def _settled_parts(self) -> tuple[set[int], list[tuple[int, int]]]:
        terms = [term for term in self.structure.cost_terms if self._is_settled(term[0])]
        return set(self.structure.requirements) - set(self._conditions()), terms

    def _at(self, values: Array, externals: Externals) -> Evaluation:
        given = self._known | dict(zip(self.pins, values, strict=True))
        return Evaluation(self._graph, lambda leaf: np.float64(given[self._pin(leaf)]), externals)

    def limits(self) -> tuple[Array, Array]:
        """The bounds that the model puts on the pins."""
        structure = self.structure
        leaves = {self._pin(leaf): leaf for leaf in structure.limits}
        ranges = [structure.leaf_range(leaves.get(pin, Node(pin.op, (), pin.number))) for pin in self.pins]
        lower, upper = np.array(ranges, dtype=float).reshape(-1, 2).T
        return lower, upper
