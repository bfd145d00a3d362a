"""The convex part of a cell's subproblem. What is left out can only raise the cost, so its optimum is a true bound."""

from __future__ import annotations

from dataclasses import dataclass

from ocdsl.analysis.cells import CellView
from ocdsl.analysis.convexity.curvature import Curvature, Shape


@dataclass(frozen=True)
class Relaxation:
    terms: tuple[tuple[int, int], ...]
    rest: float
    """The least that the other terms of the cost can come to."""
    loose_floors: tuple[int, ...]
    """The floors in those whose level is still open."""
    edges: tuple[int, ...]
    ignored: tuple[int, ...]
    bands: tuple[tuple[int, int], ...]
    """Floors that only the other terms hold, each with a side of its band that is convex."""
    is_linear: bool
    is_whole: bool
    """Whether nothing is left out."""


class _CellCurvature(Curvature):
    """It leaves out the branches that the cell does not take, of which a map can have thousands."""

    def of(self, root: int) -> Shape:
        if root not in self._shapes:
            for node in self.graph.below([root], self._unstudied):
                self._shapes[node] = self._of_cases(node) if node in self._branches else self._shape(node)
        return self._shapes[root]

    def _unstudied(self, node: int) -> list[int]:
        branch = self._branches.get(node)
        parts = self.graph[node].args if branch is None else [self.graph.outcomes(node)[branch]]
        return [part for part in parts if part not in self._shapes]


def relaxation_of(view: CellView) -> Relaxation:
    structure, graph, branches = view.structure, view.graph, dict(view.cell.branches)
    curvature = _CellCurvature(structure, view.ranges, branches)
    terms, dropped = [(structure.cost, 1)], []
    if Shape.CONVEX not in curvature.of(structure.cost):
        terms = [(term, sign) for term, sign in structure.cost_terms if Shape.CONVEX in curvature.of(term).times(sign)]
        dropped = [pair for pair in structure.cost_terms if pair not in terms]
    chosen = [c for node in view.decided for c in graph.conditions(node)[branches[node] : branches[node] + 1]]
    edges = (*view.cell.enforced, *(chosen if dropped else ()))
    parts = [p for p in graph.conjuncts([*structure.requirements, *edges, *chosen]) if graph[p].op != "or"]
    ignored = [part for part in parts if Shape.CONVEX not in curvature.of(part)]
    hidden = set(graph.below([*(term for term, _ in dropped), *ignored])).intersection(view.floors)
    hidden.update(structure.discrete_variables if dropped or ignored else ())
    bands = [
        (f, side)
        for f in sorted(hidden.difference(structure.discrete_variables))
        for side in (1, -1)
        if Shape.CONVEX in curvature.of(graph[f].args[0]).times(side)
    ]
    used = [*(term for term, _ in terms), *set(parts).difference(ignored), *(graph[f].args[0] for f, _ in bands)]
    return Relaxation(
        tuple(terms),
        sum(sign * view.ranges_of(term)[sign < 0] for term, sign in dropped),
        tuple(floor for floor in sorted(hidden) if view.ranges[floor][0] < view.ranges[floor][1]),
        edges,
        tuple(ignored),
        tuple(bands),
        all(Shape.POLYHEDRAL in curvature.of(node) for node in (*used, *structure.path_requirements)),
        not dropped and not ignored,
    )
