"""Search coarse from many starts, and finish fine: what `direct` and `plateau` share."""

from __future__ import annotations

import math
from dataclasses import replace

from ocdsl.analysis.cells import Cell
from ocdsl.analysis.grid import Trajectory
from ocdsl.search.restarts import FIRST_STARTS, Restarts
from ocdsl.search.run import Run
from ocdsl.search.survey import Survey
from ocdsl.search.tree import Finding, Job, Tree
from ocdsl.solvers import recipes

# Budgets are in counted work, roughly seconds of one core.
_USUAL_WORK = 1.0
"""Spent on further starts whenever starts disagree."""
_RUGGED_WORK = 14.0
"""Spent on them if the best optimum draws few starts."""
_MOST_WORK = 35.0
_SAME = 1e-3


class Search:
    def __init__(self, run: Run) -> None:
        self.run = run
        run.stage = "sampling"
        self.survey = Survey(run)
        self.coarse = Tree(run, self.survey.coarse, self.survey.scales, is_final=False)
        self.fine = Tree(run, run.grid, self.survey.scales, is_final=True)
        self._restarts = Restarts(self.survey)
        self._promoted: list[Finding] = []
        self._is_rugged = False
        self._shift = 0.0
        """By how much the full grid changed the best cost."""
        self._size = max(1.0, (len(run.structure.states) / 6) ** 2)
        """Larger models get larger budgets."""
        self._budget = _MOST_WORK * self._size
        self._pause_at = self._next_pause()

    @property
    def is_out_of_budget(self) -> bool:
        return self.run.work > self._budget

    def extend_budget(self) -> None:
        """Leave room for a last stage, however much the first ones took."""
        most = _MOST_WORK * self._size
        self._budget = min(max(self._budget, self.run.work + most / 5), 1.4 * most)

    def explore(self) -> None:
        run = self.run
        run.stage = "searching"
        if run.start is not None:
            self.coarse.push(Job(Cell(), run.start, recipes.WARM))
        self._restarts.launch(self.coarse, Cell(), FIRST_STARTS)
        self.advance()
        self._restart_until(_USUAL_WORK, doubt=False)
        self._promote(2)
        self.settle()
        if math.isinf(run.best_cost):
            self._rescue()
        elif run.best and not run.best.duals:
            self.fine.polish(run.best.verdict)

    def settle(self) -> None:
        """Start again while a cell that could hold the answer is in doubt, then finish."""
        self._restart_until(_RUGGED_WORK / 4, doubt=True)
        if self._restarts.is_rugged(self.coarse) and not self._is_rugged:
            self._is_rugged = True
            self._promote(1)
            self._sharpen()
            self._restart_until(_RUGGED_WORK, doubt=True)
        self._finish()

    def _restart_until(self, work: float, doubt: bool) -> None:
        self.run.stage = "searching"
        while self.run.work < max(work, _RUGGED_WORK / 2) * self._size:
            is_within = self.run.work < work * self._size
            if not self._restarts.renew(self.coarse, disagreement=is_within and not doubt, doubt=doubt and is_within):
                return
            self.advance()

    def _sharpen(self) -> None:
        """Go on with a finer search grid, if this one misjudged the best cost."""
        run, old = self.run, self.coarse
        grid = self.survey.finer()
        if grid is None or (math.isfinite(run.best_cost) and self._shift <= 0.01 * abs(run.best_cost)):
            return
        self.coarse = Tree(run, grid, self.survey.scales, is_final=False)
        self.coarse.slack = old.slack / 4
        self._promoted = []
        self._restarts.blur = 0.0
        seeds = [(leader.cell, leader.trajectory) for leader in old.leaders(8)]
        if run.best and run.best.verdict.trajectory.is_finite:
            seeds.append((Cell(), run.best.verdict.trajectory))
        for cell, trajectory in seeds:
            self.coarse.push(Job(cell, trajectory, recipes.WARM), at_once=True)
        self._restarts.launch(self.coarse, Cell(), FIRST_STARTS)
        self.advance()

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

    def _finish(self) -> None:
        """Solve on the full grid all that the coarse one cannot tell from the best."""
        self.run.stage = "finishing"
        for _ in range(20):
            if not self._promote(2):
                return
            self.advance()

    def _promote(self, count: int) -> bool:
        run = self.run
        chosen: list[Finding] = []
        for finding in sorted(self.coarse.findings, key=lambda finding: finding.cost):
            if len(chosen) < count and self._deserves(finding):
                chosen.append(finding)
                self._promoted.append(finding)
        for finding in chosen:
            job = Job(finding.cell, finding.trajectory, recipes.FINISH, wanted=True)
            if finding.is_reached:
                job = replace(job, effort=recipes.POLISH, hard=True, ladder=self.survey.ladder(self.coarse.grid))
            self.fine.push(job)
        self._grow_fine()
        for finding in (finding for finding in chosen if finding.is_reached):
            # A polish can stray to a worse optimum. One that keeps closer to its start is slower, but safer.
            if self._polished(finding) > finding.cost + _SAME * abs(finding.cost) and finding.cost < run.best_cost:
                self.fine.push(Job(finding.cell, finding.trajectory, recipes.FINISH, wanted=True))
                self._grow_fine()
            if self._polished(finding) <= run.best_cost + _SAME * abs(run.best_cost) < math.inf:
                self._shift = abs(finding.cost - self._polished(finding))
                self._restarts.blur = self._shift
                self.coarse.slack = max(self.coarse.slack, 2 * self._shift + 2 * _SAME * abs(finding.cost))
            elif all(other is finding or other.cell != finding.cell for other in self._promoted):
                self._allow_for(finding)
        # The coarse grid can flatter an answer. Only what the full grid confirms may cut the search.
        waiting = [f.cost for f in self.coarse.findings if f.is_reached and not self._is_promoted(f)]
        self.coarse.best_cost = min(waiting, default=math.inf)
        return bool(chosen)

    def _grow_fine(self) -> None:
        solves = self.run.evaluations + 60
        self.fine.grow(lambda: self.run.evaluations > solves)

    def _polished(self, finding: Finding) -> float:
        return min(self.fine.record(finding.cell).reached, default=math.inf)

    def _is_promoted(self, finding: Finding) -> bool:
        alike = 2e-4 * abs(finding.cost) + 1e-6 * finding.cost_scale
        return any(other.cell == finding.cell and abs(other.cost - finding.cost) <= alike for other in self._promoted)

    def _deserves(self, finding: Finding) -> bool:
        if self._is_promoted(finding):
            return False
        siblings = [other for other in self._promoted if other.cell == finding.cell]
        best = min(self.run.best_cost, self.coarse.best_cost)
        if not finding.is_reached:
            return not siblings and finding.cost < best
        if not siblings:
            return not self._promoted or finding.cost <= best + max(self.coarse.slack, _SAME * abs(best))
        if self.fine.record(finding.cell).tries and math.isinf(self._polished(finding)):
            return len(siblings) < 6
        # Other optima of one plateau: the coarse grid may have them in the wrong order.
        lead = finding.cost - min(other.cost for other in siblings)
        slack = self.coarse.slack
        is_close = lead <= max(slack, 0.02 * abs(finding.cost)) and finding.cost <= best + slack + 0.02 * abs(best)
        most = 8 if self._is_rugged else 2 if self._is_confirmed(finding.cell) else 6
        return lead < 0 or (is_close and len(siblings) < most)

    def _is_confirmed(self, cell: Cell) -> bool:
        """Whether the full grid has given a cell's best cost twice, or has not had the chance."""
        costs = sorted(self.fine.record(cell).reached)
        return len(costs) < 2 or costs[1] - costs[0] <= _SAME / 3 * abs(costs[0])

    def show(self, finding: Finding, is_beaten: bool) -> None:
        """Give a plateau that seems beaten a short solve on the full grid, for the table of plateaus."""
        if is_beaten and self.survey.ladder(self.survey.coarse):
            # The full grid is far finer, and no solve on it is short.
            self.run.offer(finding.trajectory)
            return
        effort = replace(recipes.POLISH, tolerance=1e-6, iterations=40)
        self.fine.push(Job(finding.cell, finding.trajectory, effort, hard=True, wanted=True, is_aside=True))
        self._grow_fine()
        self._allow_for(finding)

    def _allow_for(self, finding: Finding) -> None:
        """What the full grid gained on one trajectory, it may gain on others that the coarse grid ranks behind."""
        candidate = self.run.plateaus.get(Cell(finding.cell.levels, finding.cell.branches))
        if candidate and candidate.duals:
            self.coarse.slack = max(self.coarse.slack, 3 * (finding.cost - candidate.verdict.cost))

    @property
    def misjudges(self) -> bool:
        """Whether the coarse grid is so far off that it may hide a neighbouring plateau."""
        return self._shift > 0.02 * abs(self.run.best_cost)

    def try_fine(self, cells: list[Cell], start: Trajectory) -> None:
        for cell in cells:
            if not self.fine.record(cell).tries:
                self.fine.push(Job(cell, start, recipes.FINISH))
        self._grow_fine()

    def _rescue(self) -> None:
        """Nothing feasible came of the coarse grid, which may be to blame: start afresh on the full one."""
        run = self.run
        limit = run.work + _RUGGED_WORK * self._size / 2
        for first in range(0, 8, 2):
            for number in (first, first + 1):
                start = self.survey.start(number, run.grid)
                self.fine.push(Job(Cell(), start, recipes.THOROUGH, hard=number % 2 == 0), at_once=True)
            self.fine.grow(lambda: run.work > limit)
            if math.isfinite(run.best_cost) or run.work > limit:
                return
