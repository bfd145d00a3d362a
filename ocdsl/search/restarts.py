"""Decide which cells get another start, from how well their starts so far agree."""

from __future__ import annotations

import math
from collections import Counter
from itertools import pairwise

from ocdsl.analysis.cells import Cell
from ocdsl.search.survey import Survey
from ocdsl.search.tree import Job, Record, Tree
from ocdsl.solvers import recipes

FIRST_STARTS = 6
_CONFIRMATIONS = 3
_CLEAR_SHARE = 1 / 3
"""A best optimum that draws fewer of the converged starts than this suggests rarer and better ones."""
_ALIKE = 0.015
"""Costs that differ by less, relatively, count as one optimum here."""
_RIVALS = 6
"""How many cells of levels, beside the best plateau, are given further starts."""
_RIVAL_STARTS = 40
_MOST_STARTS = 300


def _enough(cell: Cell, record: Record, weight: float) -> int:
    """How many starts must agree. It takes more to give up a whole case as out of reach than to confirm an optimum."""
    if cell == Cell():
        return 2 * FIRST_STARTS
    return 2 if cell.levels or weight < 1 else 3 if record.reached else 8


def _starts_to_see_all(record: Record) -> int:
    """After this many, no optimum is expected beyond those seen (Boender and Rinnooy Kan's stopping rule)."""
    optima = _distinct(record.reached, _ALIKE, 1e-5 * record.cost_scale) + _distinct(record.distances, 0.1, 0.0)
    return 2 * optima**2 + 3 * optima + 2 if optima > 1 else 0


def _distinct(values: list[float], relative: float, absolute: float) -> int:
    return bool(values) + sum(b - a > relative * abs(a) + absolute for a, b in pairwise(sorted(values)))


class Restarts:
    def __init__(self, survey: Survey) -> None:
        self._survey = survey
        self._starts: Counter[Cell] = Counter()
        self.blur = 0.0
        """By how much the search grid is known to misjudge costs. Optima much closer than that may be one."""

    def launch(self, tree: Tree, cell: Cell, count: int) -> None:
        """Starts of all kinds, solved in different ways: no one way suits every model."""
        leaders = tree.leaders(4)
        for _ in range(count):
            number = self._starts[cell]
            self._starts[cell] += 1
            # Cells do not all get the same few starts.
            draw = number if cell == Cell() else number + 7 * len(self._starts) + sum(self._starts.values())
            if leaders and (number % 2 if cell.levels or cell.branches else number >= FIRST_STARTS and number % 3 == 0):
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
        breaks_down = not (self._survey.samples or tree.run.converged)
        most = 2 * FIRST_STARTS if breaks_down else _RIVAL_STARTS if tree.structure.is_linear else _MOST_STARTS
        needy = {}
        for cell, weight in self._weights(tree).items():
            record, starts = tree.record(cell), self._starts[cell]
            if self._hits(record) == record.tries and not is_rugged:
                is_needy = starts < (0 if tree.structure.is_linear else _enough(cell, record, weight))
            else:
                is_needy = starts < most if is_rugged else disagreement and starts < 10 * weight
            if is_needy:
                needy[cell] = max(weight, 2) if cell in doubtful else weight
        for _ in range(8 if needy and (is_rugged or len(needy) > 1) else 4 if needy else 0):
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
            if cell in leaders or (weight >= 1 and not cell.levels and not cell.branches):
                is_doubtful = self._is_rare(record)
            elif weight >= 1:
                is_doubtful = self._is_rare(record) or record.tries < min(_starts_to_see_all(record), _RIVAL_STARTS)
            else:
                is_doubtful = weight >= 0.5 and self._is_rare(record) and record.tries < _RIVAL_STARTS
            # Where IPOPT fails from every start, more of them will not help.
            if is_doubtful and (record.values or cell == Cell() or record.tries < 2 * FIRST_STARTS):
                doubtful.add(cell)
        return doubtful

    def _weights(self, tree: Tree) -> dict[Cell, float]:
        """The cells in which a better optimum could change the answer, each with its share of the starts."""
        best = min(tree.best_cost, tree.run.best_cost)
        weights: dict[Cell, float] = {}
        rivals: list[tuple[float, int, Cell]] = []
        for cell, record in tree.records.items():
            if not record.tries or record.view.bound >= best:
                continue
            least = min(record.values, default=math.inf)
            is_frontier = not record.reached or least >= best
            if not cell.levels:
                # Above an open `cases`, a better optimum only lowers a bound that cuts nothing yet.
                weights[cell] = 0.3 if record.view.undecided and not is_frontier else 3 if cell == Cell() else 1
            elif not record.values:
                weights[cell] = 0.5
            elif is_frontier:
                rivals.append((least, len(rivals), cell))
        weights |= {cell: 0.5 for *_, cell in sorted(rivals)[:_RIVALS]}
        for leader in tree.leaders(1):
            if tree.record(leader.cell).view.bound < best:
                weights[leader.cell] = 3
        return weights

    def _hits(self, record: Record) -> int:
        """How many starts ended at the best optimum, or at the nearest point if none reached the cell."""
        if not record.reached:
            return sum(distance <= 1.1 * min(record.distances) for distance in record.distances)
        values, least = record.reached, min(record.reached)
        alike = max(_ALIKE * abs(least), min(self.blur / 3, 4 * _ALIKE * abs(least))) + 1e-5 * record.cost_scale
        return sum(value - least <= alike for value in values)

    def _is_rare(self, record: Record) -> bool:
        hits = self._hits(record)
        is_rare = hits < _CONFIRMATIONS or hits < _CLEAR_SHARE * len(record.values)
        return is_rare and hits < record.tries and record.tries > 2
