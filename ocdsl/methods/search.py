"""Search coarse from many starts, and finish fine: what `direct` and `plateau` share."""

from __future__ import annotations

import math
import os
from collections import Counter

from ocdsl.analysis.cells import Cell
from ocdsl.methods.run import Run
from ocdsl.methods.survey import Survey
from ocdsl.methods.tree import Finding, Job, Record, Tree
from ocdsl.solvers import recipes

X = eval(os.environ.get("XP", "{}"))
# Budgets are in counted work, roughly seconds of one core.
_USUAL_WORK = X.get("usual", 1.5)
"""Spent on further starts whenever starts disagree."""
_DOUBTFUL_WORK = X.get("doubt", 15.0)
"""Spent on them while the best answer has been found by too few."""
_MOST_WORK = 45.0
_FIRST_STARTS = 6
_CONFIRMATIONS = 3
_SAME = 1e-3
"""Costs that differ by less, relatively, confirm each other."""


class Search:
    def __init__(self, run: Run) -> None:
        self.run = run
        run.stage = "sampling"
        self.survey = Survey(run)
        self.coarse = Tree(run, self.survey.coarse, self.survey.scales, is_final=False)
        self.fine = Tree(run, run.grid, self.survey.scales, is_final=True)
        self._promoted: list[Finding] = []
        self._starts: Counter[Cell] = Counter()
        self._size = max(1.0, run.grid.steps / 1000, (len(run.structure.states) / 6) ** 2)
        """Larger models get larger budgets."""
        self._budget = _MOST_WORK * self._size
        self._pause_at = self._next_pause()

    @property
    def is_out_of_budget(self) -> bool:
        return self.run.work > self._budget

    def extend_budget(self) -> None:
        """Leave room for a last stage, however much the first ones took."""
        self._budget = min(
            max(self._budget, self.run.work + _MOST_WORK * self._size / 5), 1.4 * _MOST_WORK * self._size
        )

    def explore(self) -> None:
        run = self.run
        run.stage = "searching"
        if run.start is not None:
            self.coarse.push(Job(Cell(), run.start, recipes.WARM))
        self._restart(Cell(), _FIRST_STARTS)
        self.advance()
        while not self.is_out_of_budget and self._restart_doubtful():
            self.advance()
        self.finish()
        if math.isinf(run.best_cost):
            self._rescue()

    def advance(self) -> None:
        """Grow the coarse tree. A long search stops now and then, so that a verified answer is at hand."""
        while not self.coarse.is_exhausted and not self.is_out_of_budget:
            self.coarse.grow(self._should_pause)
            if self._should_pause():
                self._promote(1)
                self._pause_at = self._next_pause()

    def _next_pause(self) -> tuple[float, float]:
        return self.run.work + 5 * self._size, self.run.seconds + max(0.2, self.run.seconds_left / 3)

    def _should_pause(self) -> bool:
        return self.run.work > self._pause_at[0] or self.run.seconds > self._pause_at[1]

    def _restart(self, cell: Cell, count: int) -> None:
        reached = [finding for finding in self.coarse.findings if finding.is_reached]
        best = min(reached, key=lambda finding: finding.cost, default=None)
        for _ in range(count):
            number = self._starts[cell]
            self._starts[cell] += 1
            varies = best is not None and number >= _FIRST_STARTS and number % 3 == 0
            start = self.survey.varied(best.trajectory, number) if best and varies else self.survey.start(number)
            self.coarse.push(Job(cell, start, recipes.COLD, hard=X.get("hard", number % 5 in (0, 3))), at_once=True)

    def _restart_doubtful(self) -> bool:
        """Give new starts to the cells whose optimum is least certain. False if none needs one."""
        best = min(self.coarse.best_cost, self.run.best_cost)
        needy = [
            (self._starts[cell], min(record.values, default=math.inf), index, cell)
            for index, (cell, record) in enumerate(self.coarse.records.items())
            if not cell.levels and record.tries and record.view.bound < best and self._is_doubtful(cell, record)
        ]
        chosen = sorted(needy)[:8]
        for *_, cell in chosen:
            self._restart(cell, max(1, 4 // len(chosen)))
        return bool(chosen)

    def _is_doubtful(self, cell: Cell, record: Record) -> bool:
        work, starts = self.run.work / self._size, self._starts[cell]
        values = record.reached or record.values
        least = min(values, default=math.inf)
        hits = sum(value - least <= _SAME * abs(least) + 1e-9 for value in values)
        if hits == record.tries:
            return starts < (0 if self.run.structure.is_linear else 3) and work < _DOUBTFUL_WORK
        if work < _USUAL_WORK:
            return starts < 40
        return work < _DOUBTFUL_WORK and starts < 150 and (hits < _CONFIRMATIONS or not record.reached)

    def finish(self) -> None:
        """Solve on the full grid all that the coarse one cannot tell from the best."""
        self.run.stage = "finishing"
        for _ in range(20):
            if not self._promote(2):
                return
            self.advance()

    def _promote(self, count: int) -> bool:
        run, chosen = self.run, []
        for finding in sorted(self.coarse.findings, key=lambda finding: (not finding.is_reached, finding.cost)):
            if len(chosen) < count and self._deserves(finding):
                chosen.append(finding)
                self._promoted.append(finding)
        for finding in chosen:
            self.fine.push(Job(finding.cell, finding.trajectory, recipes.FINISH, wanted=True))
        limit = run.work + _MOST_WORK * self._size / 3
        self.fine.grow(lambda: run.work > limit)
        for finding in chosen:
            polished = self.fine.record(finding.cell).reached
            if finding.is_reached and polished and min(polished) <= run.best_cost + _SAME * abs(run.best_cost):
                shift = abs(finding.cost - min(polished))
                self.coarse.slack = max(self.coarse.slack, 2 * shift + 2e-3 * abs(finding.cost))
        # The coarse grid can flatter an answer. Only what the full grid confirms may cut the search.
        waiting = [f.cost for f in self.coarse.findings if f.is_reached and f not in self._promoted]
        self.coarse.best_cost = min(waiting, default=math.inf)
        return bool(chosen)

    def _deserves(self, finding: Finding) -> bool:
        siblings = [other for other in self._promoted if other.cell == finding.cell]
        if any(
            abs(other.cost - finding.cost) <= 2e-4 * abs(finding.cost) + 1e-6 * finding.cost_scale for other in siblings
        ):
            return False
        best, record = self.run.best_cost, self.fine.record(finding.cell)
        if not finding.is_reached:
            return not siblings and finding.cost < min(best, self.coarse.best_cost)
        if not self._promoted:
            return True
        if siblings:
            is_pending = record.tries < len(siblings)
            return (
                not is_pending
                and len(siblings) < (3 if record.reached else 6)
                and (finding.cost < best + self.coarse.slack / 2 or not record.reached)
            )
        has_runner_up = any(other.is_reached for other in self._promoted[1:])
        return finding.cost < best + self.coarse.slack or not has_runner_up

    def _rescue(self) -> None:
        """Nothing feasible came of the coarse grid, which may be to blame: start afresh on the full one."""
        run = self.run
        limit = run.work + _DOUBTFUL_WORK * self._size
        for first in range(0, 8, 2):
            for number in (first, first + 1):
                start = self.survey.start(number, run.grid)
                self.fine.push(Job(Cell(), start, recipes.THOROUGH, hard=number % 2 == 0), at_once=True)
            self.fine.grow(lambda: run.work > limit)
            if math.isfinite(run.best_cost) or run.work > limit:
                return
