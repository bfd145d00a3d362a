"""Cells: sets of plateaus that one smooth subproblem covers, and how a cell divides into smaller ones."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.graph import COMPARISONS
from ocdsl.analysis.intervals import Interval, enclose, is_infinitely_false
from ocdsl.analysis.structure import Structure

_WHOLE = 1e-4
"""A relaxed level this near an integer is that integer."""


@dataclass(frozen=True)
class Cell:
    """The plateaus whose floors lie in given ranges and whose `cases` take given branches.

    The subproblem relaxes whatever is still open. It also ignores each `or`, and that a branch needs the
    earlier conditions to be false, until an answer breaks one: that condition then joins `enforced`.
    """

    levels: tuple[tuple[int, Interval], ...] = ()
    branches: tuple[tuple[int, int], ...] = ()
    enforced: tuple[int, ...] = ()

    def within(self, floor: int, low: float, high: float) -> Cell:
        return replace(self, levels=tuple(sorted({**dict(self.levels), floor: (low, high)}.items())))

    def taking(self, cases: int, branch: int) -> Cell:
        return replace(self, branches=tuple(sorted({**dict(self.branches), cases: branch}.items())))

    def refines(self, other: Cell) -> bool:
        """Whether it has all the levels and branches of the other."""
        return set(self.levels) >= set(other.levels) and set(self.branches) >= set(other.branches)

    def enforcing(self, condition: int) -> Cell:
        return replace(self, enforced=tuple(sorted({*self.enforced, condition})))


class CellView:
    """A cell of one model: the jumps that matter in it, their ranges, and a bound on its cost."""

    def __init__(self, structure: Structure, cell: Cell) -> None:
        self.structure, self.cell, self.graph = structure, cell, structure.graph
        self._branches = dict(cell.branches)
        active = self.graph.below([structure.cost, *structure.requirements, *cell.enforced], self._children)
        self.floors = [node for node in active if self.graph[node].op == "floor"] + structure.discrete_variables
        """With the discrete variables, each of which is its own level."""
        selects = [node for node in active if self.graph[node].op == "cases"]
        self.decided = [node for node in selects if node in self._branches]
        self.undecided = [node for node in selects if node not in self._branches]
        self._infinite = [
            n for n in structure.requirements if "inf" in self.graph.holds[n] and self.graph[n].op != "or"
        ]
        roots = [structure.cost, *self.floors, *selects, *(side for n in self._infinite for side in self.graph[n].args)]
        levels, forbidden = dict(cell.levels), structure.forbidden
        self._ranges = enclose(self.graph, roots, structure.leaf_range, levels, self._branches, forbidden)
        self.ranges = {node: self._ranges[node] for node in self.floors + self.undecided}
        for node in structure.discrete_variables:
            self.ranges[node] = self._members_within(node, *self.ranges[node])

    def _members_within(self, level: int, low: float, high: float) -> Interval:
        """The least and the greatest that a level can be in a range."""
        op, _, index = self.graph[level]
        members = self.structure.variables.allowed(index) if op == "variable" else None
        if members is None:
            return float(np.ceil(low)) + 0.0, float(np.floor(high))
        return float(members[members >= low].min(initial=math.inf)), float(
            members[members <= high].max(initial=-math.inf)
        )

    def nearest(self, level: int, value: float) -> float:
        op, _, index = self.graph[level]
        nearest = self.structure.variables.nearest(index, value) if op == "variable" else round(value)
        return float(min(max(nearest, self.ranges[level][0]), self.ranges[level][1]))

    def _children(self, node: int) -> tuple[int, ...]:
        op, args, _ = self.graph[node]
        if op == "cases":
            branch = self._branches.get(node)
            if branch is None:
                return ()
            return (self.graph.outcomes(node)[branch], *self.graph.conditions(node)[branch : branch + 1])
        return () if op == "or" else args

    @property
    def bound(self) -> float:
        """No trajectory in the cell costs less."""
        is_empty = any(low > high for low, high in self.ranges.values())
        is_empty = is_empty or any(is_infinitely_false(self.graph, part, self._ranges) for part in self._infinite)
        is_empty = is_empty or any(self.graph[self._children(node)[0]].op == "void" for node in self.decided)
        return math.inf if is_empty else self._ranges[self.structure.cost][0]

    @property
    def is_solvable(self) -> bool:
        """Whether the relaxation says anything: an open `cases` must have bounded outcomes."""
        return all(math.isfinite(end) for node in self.undecided for end in self.ranges[node])

    @property
    def is_bottomless(self) -> bool:
        """Whether an `inf` makes every trajectory in the cell infinitely good."""
        cost = self.structure.cost
        return "inf" in self.graph.holds[cost] and self._ranges[cost][1] == -math.inf

    def added_cost(self, child: CellView) -> float:
        """How much more than this cell a smaller one must cost, from the `cases` that only add to the cost."""
        return sum(
            weight * (child.ranges_of(node)[weight < 0] - self.ranges[node][weight < 0])
            for node, weight in self.structure.plain_terms.items()
            if node in self.undecided and node in child.decided
        )

    def ranges_of(self, node: int) -> Interval:
        return self._ranges[node]

    def divide(self, point: Evaluation | None, relaxed: Mapping[int, float]) -> list[Cell]:
        """Smaller cells that cover this one, but leave out the relaxation's answer."""
        if point is None:
            return self._branch(max(self.undecided, key=lambda n: self.ranges[n][1] - self.ranges[n][0]))
        if self.undecided:
            return self._branch(max(self.undecided, key=lambda n: abs(point[n] - relaxed[n])))
        open_floors = [node for node in self.floors if self.ranges[node][0] < self.ranges[node][1]]
        relaxed = {**{node: float(point[node]) for node in self.structure.discrete_variables}, **relaxed}
        fraction = {node: abs(relaxed[node] - self.nearest(node, relaxed[node])) for node in open_floors}
        if fraction and max(fraction.values()) > _WHOLE:
            floor = max(fraction, key=lambda node: fraction[node])
            return self._cut(floor, relaxed[floor])
        if alternatives := next(self._broken(point), None):
            return [self.cell.enforcing(condition) for condition in alternatives]
        for floor in sorted(open_floors, key=lambda node: point[node] == self.nearest(node, relaxed[node])):
            return self._cut(floor, self.nearest(floor, relaxed[floor]))
        return []

    def divide_at(self, point: Evaluation) -> list[Cell]:
        """Smaller cells that cover this one, where its relaxation could not be solved: one has the point's level."""
        if self.undecided:
            return self.divide(None, {})
        for floor in self.floors:
            low, high = self.ranges[floor]
            if low < high:
                return self._cut(
                    floor, self.nearest(floor, float(point[floor]) if math.isfinite(point[floor]) else 0.0)
                )
        return []

    def _branch(self, cases: int) -> list[Cell]:
        cells = []
        for branch, condition in enumerate(self.graph.conditions(cases)):
            cell, (op, pieces, _) = self.cell.taking(cases, branch), self.graph[condition]
            cells += [cell.enforcing(piece) for piece in pieces] if op == "or" else [cell]
        return [*cells, self.cell.taking(cases, len(self.graph.conditions(cases)))]

    def _cut(self, floor: int, value: float) -> list[Cell]:
        """The levels below a value, at it, and above it."""
        at = (
            [self.cell.within(floor, value, value)]
            if self._members_within(floor, value, value) == (value, value)
            else []
        )
        below, above = self.beside(floor, value)
        cells = [below, *at, above]
        return [cell for cell in cells if (span := dict(cell.levels)[floor])[0] <= span[1]]

    def beside(self, floor: int, value: float) -> list[Cell]:
        """The levels below a value and those above it. Either may be empty."""
        low, high = self.ranges.get(floor, (-math.inf, math.inf))
        below, above = (math.nextafter(value, side) for side in (-math.inf, math.inf))
        spans = (low, min(below, high)), (max(above, low), high)
        return [self.cell.within(floor, *self._members_within(floor, *span)) for span in spans]

    def _broken(self, point: Evaluation) -> Iterator[tuple[int, ...]]:
        """For each ignored condition that the point breaks, the ways to mend it."""
        graph, enforced = self.graph, self.cell.enforced
        chosen = [c for n in self.decided for c in graph.conditions(n)[self._branches[n] : self._branches[n] + 1]]
        for part in graph.conjuncts([*self.structure.requirements, *enforced, *chosen]):
            pieces = graph[part].args
            if graph[part].op == "or" and not set(pieces) & set(enforced) and not point[part]:
                yield pieces
        for node in self.decided:
            for earlier in graph.conditions(node)[: self._branches[node]]:
                if point[earlier]:
                    negation = self.structure.negations[earlier]
                    pieces = graph[negation].args if graph[negation].op == "or" else (negation,)
                    if not set(pieces) & set(enforced):
                        yield pieces


def plateau_of(structure: Structure, point: Evaluation) -> Cell:
    """The cell in which every jump has the level that it has at the point."""
    graph, cell = structure.graph, Cell()
    for node in structure.discrete_variables:
        cell = cell.within(node, *[float(structure.variables.nearest(graph[node].data, point[node]))] * 2)
    pending, seen = [structure.cost, *structure.requirements], set()
    while pending:
        node = pending.pop()
        if node in seen:
            continue
        seen.add(node)
        op, args, _ = graph[node]
        if op == "floor" and math.isfinite(point[node]):
            cell = cell.within(node, float(point[node]), float(point[node]))
        elif op == "cases":
            branch = point.branch(node)
            cell = cell.taking(node, branch)
            args = (graph.outcomes(node)[branch], *graph.conditions(node)[branch : branch + 1])
        elif op == "or" and args:
            args = (min(args, key=lambda piece: float(point.gap(piece)[1])),)
            cell = cell.enforcing(args[0])
        pending += args
    return cell


def others_cost_more(structure: Structure, plateau: Cell, cost: float) -> bool:
    """Whether interval arithmetic shows that every other plateau costs at least so much."""
    if plateau.enforced and any(structure.graph[part].op not in COMPARISONS for part in structure.requirements):
        return False
    others, everything = [], CellView(structure, Cell())
    for floor, (level, _) in plateau.levels:
        others += everything.beside(floor, level)
    for cases, taken in plateau.branches:
        count = len(structure.graph.outcomes(cases))
        others += [Cell().taking(cases, branch) for branch in range(count) if branch != taken]
    return all(CellView(structure, other).bound >= cost for other in others)
