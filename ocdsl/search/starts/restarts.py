"""Decide which cells get another start, from how well their starts so far agree."""

from __future__ import annotations

import math
from collections import Counter
from itertools import pairwise

from ocdsl.analysis.cells import Cell
from ocdsl.search.jobs import CellRecord, Job
from ocdsl.search.policy import POLICY
from ocdsl.search.starts.survey import Survey
from ocdsl.search.tree import Tree
from ocdsl.search.workers import Workers
from ocdsl.solvers import recipes

_POLICY = POLICY.starts


def _enough(cell: Cell, record: CellRecord, weight: float) -> int:
    """How many starts must agree."""
    if cell == Cell():
        return _POLICY.enough_overall
    if cell.levels or weight < _POLICY.case_weight:
        return _POLICY.enough_for_level
    return _POLICY.enough_for_case if record.reached else _POLICY.enough_to_give_up


def _starts_to_see_all(record: CellRecord) -> int:
    """After this many, no optimum is expected beyond those seen (Boender and Rinnooy Kan's stopping rule)."""
    optima = _distinct(record.reached, _POLICY.alike, POLICY.branching.same_value * record.cost_scale)
    optima += _distinct(record.distances, _POLICY.alike_distance, 0.0)
    return 2 * optima**2 + 3 * optima + 2 if optima > 1 else 0


def _distinct(values: list[float], relative: float, absolute: float) -> int:
    return bool(values) + sum(b - a > relative * abs(a) + absolute for a, b in pairwise(sorted(values)))


class Restarts:
    def __init__(self, survey: Survey, workers: Workers) -> None:
        self._survey, self._workers = survey, workers
        self._starts: Counter[Cell] = Counter()
        self._blur = 0.0

    def blur_by(self, shift: float) -> None:
        """Note by how much the search grid misjudges costs. Optima much closer than that may be one."""
        self._blur = shift

    def launch(self, tree: Tree, cell: Cell, count: int) -> None:
        """Starts of all kinds, solved in different ways: no one way suits every model."""
        leaders = tree.leaders(_POLICY.leaders)
        for _ in range(count):
            number = self._starts[cell]
            self._starts[cell] += 1
            # Cells do not all get the same few starts.
            draw = number if cell == Cell() else number + 7 * len(self._starts) + sum(self._starts.values())
            if leaders and (
                number % 2 if cell.levels or cell.branches else number >= _POLICY.first and number % 3 == 0
            ):
                base = leaders[0 if number % 4 == 1 else draw % len(leaders)]
                start = self._survey.varied(base.trajectory, draw, tree.grid)
                effort = recipes.COLD if draw % 3 else recipes.CLOSE
            else:
                start = self._survey.start(draw, tree.grid)
                effort = (recipes.COLD, recipes.COLD, recipes.GENTLE)[number % 3]
            tree.push(Job(cell, start, effort, hard=number % 5 in (0, 3) and cell == Cell()), at_once=True)

    def renew(self, tree: Tree, disagreement: bool, doubt: bool) -> bool:
        """Start again where all starts agreed but were few; if asked, also where they disagreed or left doubt.

        False if no cell needs it.
        """
        doubtful = self._doubtful(tree) if doubt else set()
        is_rugged = doubt and self.is_rugged(tree)
        breaks_down = not (self._survey.samples or self._workers.converged)
        most = (
            _POLICY.enough_overall
            if breaks_down
            else _POLICY.most_for_rival
            if tree.structure.is_linear
            else _POLICY.most
        )
        needy = {}
        for cell, weight in self._weights(tree).items():
            record, starts = tree.record(cell), self._starts[cell]
            if self._hits(record) == record.tries and not is_rugged:
                is_needy = starts < (0 if tree.structure.is_linear else _enough(cell, record, weight))
            else:
                is_needy = starts < most if is_rugged else disagreement and starts < _POLICY.on_disagreement * weight
            if is_needy:
                needy[cell] = max(weight, _POLICY.doubtful_weight) if cell in doubtful else weight
        for _ in range(_POLICY.batches[is_rugged or len(needy) > 1] if needy else 0):
            self.launch(tree, min(needy, key=lambda cell: self._starts[cell] / needy[cell]), 1)
        return bool(needy)

    def is_rugged(self, tree: Tree) -> bool:
        """Whether a cell that decides the answer has had its best optimum from too few of its starts."""
        return not tree.leaders(1) or bool(self._doubtful(tree))

    def _doubtful(self, tree: Tree) -> set[Cell]:
        leaders = [leader.cell for leader in tree.leaders(1)]
        doubtful = set()
        for cell, weight in self._weights(tree).items():
            record = tree.record(cell)
            if cell in leaders or (weight >= _POLICY.case_weight and not cell.levels and not cell.branches):
                is_doubtful = self._is_rare(record)
            elif weight >= _POLICY.case_weight:
                is_doubtful = self._is_rare(record) or record.tries < min(
                    _starts_to_see_all(record), _POLICY.most_for_rival
                )
            else:
                is_doubtful = (
                    weight >= _POLICY.rival_weight and self._is_rare(record) and record.tries < _POLICY.most_for_rival
                )
            # Where IPOPT fails from every start, more of them will not help.
            if is_doubtful and (record.values or cell == Cell() or record.tries < _POLICY.enough_overall):
                doubtful.add(cell)
        return doubtful

    def _weights(self, tree: Tree) -> dict[Cell, float]:
        """The cells in which a better optimum could change the answer, each with its share of the starts."""
        best = tree.least_cost
        weights: dict[Cell, float] = {}
        rivals: list[tuple[float, int, Cell]] = []
        for cell, record in tree.records.items():
            if not record.tries or record.view.bound >= best:
                continue
            least = min(record.values, default=math.inf)
            is_frontier = not record.reached or least >= best
            if not cell.levels:
                usual = _POLICY.leading_weight if cell == Cell() else _POLICY.case_weight
                weights[cell] = _POLICY.inner_weight if record.view.undecided and not is_frontier else usual
            elif not record.values:
                weights[cell] = _POLICY.rival_weight
            elif is_frontier:
                rivals.append((least, len(rivals), cell))
        weights |= {cell: _POLICY.rival_weight for *_, cell in sorted(rivals)[: _POLICY.rivals]}
        for leader in tree.leaders(1):
            if tree.record(leader.cell).view.bound < best:
                weights[leader.cell] = _POLICY.leading_weight
        return weights

    def _hits(self, record: CellRecord) -> int:
        """How many starts ended at the best optimum, or at the nearest point if none reached the cell."""
        if not record.reached:
            return sum(
                distance <= (1 + _POLICY.alike_distance) * min(record.distances) for distance in record.distances
            )
        values, least = record.reached, min(record.reached)
        blurred = min(_POLICY.blur_share * self._blur, _POLICY.most_blurred * abs(least))
        alike = max(_POLICY.alike * abs(least), blurred) + POLICY.branching.same_value * record.cost_scale
        return sum(value - least <= alike for value in values)

    def _is_rare(self, record: CellRecord) -> bool:
        hits = self._hits(record)
        is_rare = hits < _POLICY.confirmations or hits < _POLICY.clear_share * len(record.values)
        return is_rare and hits < record.tries and record.tries >= _POLICY.confirmations
