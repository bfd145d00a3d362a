"""Find the choices along the path. Once each has a level on every step, the model is smooth there.

| Choice | What it is | Its level |
| --- | --- | --- |
| A step atom | A discrete control, or a floor or a comparison without states | Its value, or left minus right's sign |
| A switching function | An expression of states or time, with the edges that it meets | The interval that it is in |
| A disjunction | A path constraint with alternatives on states | The alternative that holds |
| A reset | | 1 on the empty step on which it fires |

A switching function's level has `SLIDING` or `RIDING` added on the edge above that interval. NaN leaves a step
atom or a disjunction unsettled, where it makes no difference.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ocdsl.analysis.graph import COMPARISONS, UNKNOWNS, Graph
from ocdsl.analysis.grid import Array
from ocdsl.analysis.rounding import is_same, snapped
from ocdsl.errors import Span

SLIDING, RIDING = 0.5, 0.25
"""On an edge that both sides point at, and on one that the motion simply follows."""
_INSIDE = 1e-9
"""Keeps rounding from taking a floor below the edge that it stands on."""
MOST_ALTERNATIVES = 600
MOST_EVENTS = 400


class Tally(NamedTuple):
    """Something counted over the steps, from the value of `node` on each."""

    kind: str
    """`changes`; `rises` from false; `steps` on which it is 1; the `shortest` stretch that must last; `any` such."""
    node: int
    at_rest: int | None = None
    """Where this holds too, a stretch from the start began before the horizon."""


@dataclass(frozen=True)
class Reset:
    condition: int
    changes: tuple[tuple[int, int], ...]
    """Each state's index, with its new value."""
    is_timed: bool
    span: Span
    is_hidden: bool = False
    """Whether it only notes a value at a chosen time."""


@dataclass(frozen=True, eq=False)
class SwitchingFunction:
    measure: int
    """The function: a node, or a comparison that stands for its left side minus its right."""
    edges: Array | None
    """In rising order. None for a floor, whose edges are the whole numbers."""
    atoms: tuple[tuple[int, int, int], ...]
    """Each with its edge's position, and 1 or -1 as it rises or falls with the measure."""
    moves_states: bool
    can_slide: bool
    """Whether its jumps change how fast its own measure moves, and not only how that speed changes."""
    can_leap: bool
    """Whether the measure can itself jump, with a control or with another jump."""
    floors: tuple[tuple[int, float, float], ...] = ()
    """The floors among the atoms, each with the slope and the offset of its argument in the measure."""

    def edge_above(self, level: Any) -> Any:
        below = np.floor(level)
        if self.edges is None:
            return below + 1
        return np.concatenate([[-np.inf], self.edges, [np.inf]])[np.clip(below.astype(int) + 1, 0, len(self.edges) + 1)]

    def level_at(self, value: Any) -> Any:
        """The interval of a value that is on no edge."""
        return np.floor(value) if self.edges is None else np.searchsorted(self.edges, value) * 1.0

    def nearest_edge(self, value: float) -> float:
        """The interval below it."""
        return round(value) - 1.0 if self.edges is None else float(np.abs(self.edges - value).argmin())

    def has(self, level: float) -> bool:
        return self.edges is None or 0 <= level <= len(self.edges)

    @cached_property
    def _table(self) -> tuple[list[int], Array, Array]:
        atoms, edges, rising = np.array(self.atoms).T
        return atoms.tolist(), edges, rising

    def atom_values(self, level: Any) -> dict[int, Any]:
        """A floor's value, or a comparison's sign."""
        position = np.where(level % 1 == 0, level, np.floor(level) + 0.5)
        atoms, edges, rising = self._table
        signs = dict(zip(atoms, np.moveaxis(rising * np.sign(position[..., None] - edges - 0.5), -1, 0), strict=True))
        return signs | {atom: np.floor(by * (position + 0.5) + offset + _INSIDE) for atom, by, offset in self.floors}


@dataclass(frozen=True)
class Disjunction:
    node: int
    alternatives: tuple[tuple[int, ...], ...]
    """Each as comparisons that all hold."""


@dataclass(frozen=True, eq=False)
class Choices:
    steps: tuple[int, ...]
    switching_functions: tuple[SwitchingFunction, ...]
    disjunctions: tuple[Disjunction, ...]
    resets: tuple[Reset, ...]
    options: tuple[int, ...]
    """The path constraints with alternatives that are chosen on each step."""
    throughout: tuple[int, ...]
    """The comparisons in path constraints that jump with a switching function, and so hold between grid points too."""

    @property
    def has_events(self) -> bool:
        return bool(self.switching_functions or self.disjunctions or self.resets)

    @cached_property
    def columns(self) -> tuple[slice, slice, slice, slice]:
        """Of the step atoms, the switching functions, the disjunctions and the resets, in a row of levels."""
        ends = list(
            itertools.accumulate(map(len, ((), self.steps, self.switching_functions, self.disjunctions, self.resets)))
        )
        return slice(*ends[:2]), slice(*ends[1:3]), slice(*ends[2:4]), slice(*ends[3:])

    @property
    def width(self) -> int:
        return self.columns[-1].stop

    def firing(self, levels: Array) -> Any:
        """Which rows are those of a reset's empty step."""
        return (levels[..., self.columns[3]] == 1).any(axis=-1)

    def sliding(self, levels: Array) -> Any:
        return levels[..., self.columns[1]] % 1 == SLIDING

    def most_slides(self, levels: Array | None) -> int | None:
        """On one step. None says that no levels are given, so that the jumps stand as they are written."""
        return None if levels is None else int(self.sliding(levels).sum(axis=-1).max(initial=0))

    @cached_property
    def atoms(self) -> list[int]:
        return [
            *self.steps,
            *(atom for switching_function in self.switching_functions for atom, _, _ in switching_function.atoms),
        ]

    def atom_values(self, levels: Array) -> dict[int, Array]:
        """On each row. A slide has the values that its edge has as written."""
        values = dict(zip(self.steps, np.nan_to_num(levels[..., self.columns[0]]).T, strict=True))
        for switching_function, level in zip(self.switching_functions, levels[..., self.columns[1]].T, strict=True):
            values |= switching_function.atom_values(level)
        return values


class TooManyAlternatives(Exception):
    pass


def find_choices(
    graph: Graph,
    rates: Sequence[int],
    others: Sequence[int],
    constraints: Sequence[int],
    tallies: Sequence[Tally],
    resets: Sequence[Reset],
    discrete: Iterable[int],
) -> Choices:
    """`others` are the integrands and peaks, and `discrete` the leaves of the discrete controls."""
    parts = graph.conjuncts(constraints)
    optional = [part for part in parts if graph[part].op == "or" and graph[part].args]
    disjunctions = [part for part in optional if _is_crossed(graph, part)]
    options = [part for part in optional if part not in disjunctions]
    counted = [node for tally in tallies for node in (tally.node, tally.at_rest) if node is not None]
    values = [*rates, *others, *parts, *counted, *(n for r in resets for n in (r.condition, *dict(r.changes).values()))]
    nodes = graph.below(values)
    conditions = [*options, *counted, *(reset.condition for reset in resets)]
    conditions += [condition for node in nodes if graph[node].op == "cases" for condition in graph.conditions(node)]
    tested = set(graph.below(conditions, lambda node: graph[node].args if graph[node].op in ("and", "or") else ()))

    moving: dict[int, frozenset[str]] = {}
    steps = list(discrete)
    crossed: list[int] = []
    for node in nodes:
        op, args, _ = graph[node]
        moving[node] = frozenset({op} & (UNKNOWNS | {"time"})).union(*(moving[arg] for arg in args))
        is_window = op in COMPARISONS and "step_time" in graph.holds[node] and moving[node] == {"variable"}
        if op == "profile" and not graph[node].data.degree or is_window:
            moving[node] = frozenset()
        elif moving[node] and (op == "floor" or (op in COMPARISONS and node in tested)):
            (crossed if moving[node] & {"state", "time"} else steps).append(node)
            moving[node] = frozenset()
    switching_functions = _switching_functions(graph, crossed, rates)
    throughout = [p for p in parts if graph[p].op != "or" and not set(crossed).isdisjoint(graph.below([p]))]
    return Choices(
        tuple(steps),
        switching_functions,
        tuple(Disjunction(disjunction, _alternatives(graph, disjunction)) for disjunction in disjunctions),
        tuple(resets),
        tuple(options),
        tuple(throughout),
    )


def _is_crossed(graph: Graph, node: int) -> bool:
    return bool(graph.holds[node] & {"state", "time", "sample", "integral", "peak", "at_step", "tally"})


class _Atom(NamedTuple):
    """Its measure is `slope` times what it shares with the others of its group, plus `offset`."""

    node: int
    slope: float
    offset: float


def _switching_functions(graph: Graph, atoms: list[int], rates: Sequence[int]) -> tuple[SwitchingFunction, ...]:
    """Comparisons of one expression with different constants share a switching function. Inner ones come first."""
    groups: dict[Any, list[_Atom]] = {}
    for atom in atoms:
        weights, offset = graph.linear_form(graph[atom].args[0] if graph[atom].op == "floor" else atom)
        lead = weights[min(weights)] if weights else 1.0
        key = tuple((part, float(f"{weight / lead:.13g}")) for part, weight in sorted(weights.items()))
        groups.setdefault(key if key and math.isfinite(offset) else atom, []).append(_Atom(atom, lead, offset))
    switching_functions, in_rates = [], set(graph.below(rates))
    for group in groups.values():
        leaves = graph.leaves([group[0].node])
        in_own = set(graph.below(rates[graph[leaf].data] for leaf in leaves if graph[leaf].op == "state"))
        for members in _sharing_edges(graph, group, any(atom.node in in_own for atom in group)):
            nodes = [atom.node for atom in members]
            facts = (
                not in_rates.isdisjoint(nodes),
                not in_own.isdisjoint(nodes),
                any(graph.holds[arg] & {"control", "floor", "cases", "step_time"} for arg in graph[nodes[0]].args),
            )
            switching_functions.append(
                (_floor_switching_function if graph[nodes[0]].op == "floor" else _switching_function)(
                    graph, members, facts
                )
            )
    return tuple(
        sorted(switching_functions, key=lambda switching_function: min(atom for atom, _, _ in switching_function.atoms))
    )


def _sharing_edges(graph: Graph, group: list[_Atom], can_slide: bool) -> list[list[_Atom]]:
    """A slide mixes the two sides of an edge, so there a floor takes in all the jumps that lie on its edges."""
    floors = sorted((atom for atom in group if graph[atom.node].op == "floor"), key=lambda atom: -abs(atom.slope))
    hosts: list[list[_Atom]] = []
    rest = []
    for atom in (*floors, *(atom for atom in group if atom not in floors)):
        for members in hosts if can_slide else ():
            spacing = members[0].slope / atom.slope if atom in floors else 0.0
            if all(snapped(value).is_integer() for value in (spacing, _zero_of(atom, members[0]))):
                members.append(atom)
                break
        else:
            hosts += [[atom]] * (atom in floors)
            rest += [atom] * (atom not in floors)
    return [*hosts, *[rest] * bool(rest)]


def _zero_of(atom: _Atom, first: _Atom) -> float:
    """The first one's measure where an atom's is zero."""
    return 0.0 if atom == first else first.offset - atom.offset * first.slope / atom.slope


def _floor_switching_function(graph: Graph, members: list[_Atom], facts: tuple[bool, bool, bool]) -> SwitchingFunction:
    first = members[0]
    places = [(atom.node, atom.slope / first.slope, round(_zero_of(atom, first))) for atom in members]
    atoms = tuple((node, zero - 1, int(np.sign(slope))) for node, slope, zero in places)
    floors = tuple((node, slope, -slope * zero) for node, slope, zero in places if graph[node].op == "floor")
    return SwitchingFunction(graph[first.node].args[0], None, atoms, *facts, floors)


def _switching_function(_: Graph, members: list[_Atom], facts: tuple[bool, bool, bool]) -> SwitchingFunction:
    first = members[0]
    places = [_zero_of(atom, first) for atom in members]
    edges = np.unique(places)
    edges = edges[~is_same(edges, np.append(-np.inf, edges[:-1]), abs(np.nan_to_num(first.offset)))]
    atoms = tuple(
        (atom.node, int(np.abs(edges - place).argmin()), int(np.sign(atom.slope / first.slope)))
        for atom, place in zip(members, places, strict=True)
    )
    return SwitchingFunction(first.node, edges, atoms, *facts)


def _alternatives(graph: Graph, condition: int) -> tuple[tuple[int, ...], ...]:
    op, args, _ = graph[condition]
    if op in COMPARISONS:
        return ((condition,),)
    parts = [_alternatives(graph, arg) for arg in args]
    if (sum if op == "or" else math.prod)(map(len, parts)) > MOST_ALTERNATIVES:
        raise TooManyAlternatives(condition)
    if op == "or":
        return tuple(itertools.chain(*parts))
    return tuple(tuple(dict.fromkeys(itertools.chain(*chosen))) for chosen in itertools.product(*parts))
