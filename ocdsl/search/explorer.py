"""Search coarse from many starts, and finish fine: what `direct` and `plateau` share."""

from __future__ import annotations

import math

from ocdsl.analysis.cells import Cell
from ocdsl.analysis.grid import Trajectory
from ocdsl.search.jobs import Finding, Job
from ocdsl.search.policy import POLICY
from ocdsl.search.polish import polish
from ocdsl.search.promotion import Promotion
from ocdsl.search.run import Run
from ocdsl.search.starts.restarts import Restarts
from ocdsl.search.starts.survey import Survey
from ocdsl.search.tree import Tree
from ocdsl.solvers import recipes

_BUDGETS = POLICY.budgets


class Explorer:
    def __init__(self, run: Run) -> None:
        self._run, self._clock, self._incumbent = run, run.clock, run.incumbent
        run.clock.enter("sampling")
        self._survey = Survey(run.task, run.grid, run.clock.check)
        self.coarse = Tree(run, self._survey.coarse, self._survey.scales, is_final=False)
        self._fine = Tree(run, run.grid, self._survey.scales, is_final=True)
        self._promotion = Promotion(run, self._survey, self.coarse, self._fine)
        self._restarts = Restarts(self._survey, run.workers)
        self._is_rugged = False
        self._budget = _BUDGETS.most
        self._pause_at = self._next_pause()

    @property
    def _work(self) -> float:
        """So far, in the units of the budgets."""
        return self._run.workers.work / max(1.0, (len(self._run.structure.states) / _BUDGETS.small_model) ** 2)

    @property
    def is_out_of_budget(self) -> bool:
        return self._work > self._budget

    def extend_budget(self) -> None:
        """Leave room for a last stage, however much the first ones took."""
        self._budget = min(max(self._budget, self._work + _BUDGETS.last_stage), _BUDGETS.ceiling)

    def explore(self, is_brief: bool = False) -> None:
        """A brief search makes do with its first starts, if any of them gives an answer."""
        self._clock.enter("searching")
        if (start := self._run.task.start) is not None:
            self.coarse.push(Job(Cell(), start, recipes.WARM))
        self._restarts.launch(self.coarse, Cell(), POLICY.starts.first)
        self.advance()
        if is_brief and self._promote(1) and self._incumbent.best.duals:
            return
        self._restart_until(_BUDGETS.usual, doubt=False)
        self._promote(POLICY.promotion.at_once)
        self.settle()
        if math.isinf(self._incumbent.cost):
            self._rescue()
        elif not self._incumbent.best.duals:
            polish(self._run, self._incumbent.best.verdict)

    def settle(self) -> None:
        """Start again while a cell that could hold the answer is in doubt, then finish."""
        self._restart_until(_BUDGETS.doubtful, doubt=True)
        if self._restarts.is_rugged(self.coarse) and not self._is_rugged:
            self._is_rugged = True
            self._promote(1)
            self._sharpen()
            self._restart_until(_BUDGETS.rugged, doubt=True)
        self._clock.enter("finishing")
        for _ in range(POLICY.promotion.rounds):
            if not self._promote(POLICY.promotion.at_once):
                return
            self.advance()

    def advance(self) -> None:
        """Grow the coarse tree. A long search stops now and then, so that a verified answer is at hand."""
        while not self.coarse.is_exhausted and not self.is_out_of_budget:
            self.coarse.grow(self._should_pause)
            if self._should_pause():
                self._promote(1)
                self._pause_at = self._next_pause()

    def show(self, finding: Finding, is_beaten: bool) -> None:
        self._promotion.show(finding, is_beaten)

    def try_on_full_grid(self, cells: list[Cell], start: Trajectory) -> None:
        self._promotion.try_on_full_grid(cells, start)

    def _promote(self, count: int) -> bool:
        has_promoted = self._promotion.promote(count, self._is_rugged)
        self._restarts.blur_by(self._promotion.shift)
        return has_promoted

    def _restart_until(self, work: float, doubt: bool) -> None:
        self._clock.enter("searching")
        while self._work < max(work, _BUDGETS.confirming):
            is_within = self._work < work
            if not self._restarts.renew(self.coarse, disagreement=is_within and not doubt, doubt=doubt and is_within):
                return
            self.advance()

    def _sharpen(self) -> None:
        """Go on with a finer search grid, if this one misjudged the best cost."""
        incumbent, old, policy = self._incumbent, self.coarse, POLICY.promotion
        grid = self._survey.finer()
        if grid is None or self._promotion.shift <= policy.misjudged * abs(incumbent.cost) < math.inf:
            return
        self.coarse = Tree(self._run, grid, self._survey.scales, is_final=False)
        self.coarse.allow(policy.carried_slack * old.slack)
        self._promotion = Promotion(self._run, self._survey, self.coarse, self._fine)
        self._restarts.blur_by(0.0)
        seeds = [(leader.cell, leader.trajectory) for leader in old.leaders(policy.carried_leaders)]
        if incumbent.best.verdict.trajectory.is_finite:
            seeds.append((Cell(), incumbent.best.verdict.trajectory))
        for cell, trajectory in seeds:
            self.coarse.push(Job(cell, trajectory, recipes.WARM), at_once=True)
        self._restarts.launch(self.coarse, Cell(), POLICY.starts.first)
        self.advance()

    def _next_pause(self) -> tuple[float, float]:
        wait = max(_BUDGETS.least_pause_seconds, _BUDGETS.pause_share * self._clock.seconds_left)
        return self._work + _BUDGETS.between_pauses, self._clock.seconds + wait

    def _should_pause(self) -> bool:
        return self._work > self._pause_at[0] or self._clock.seconds > self._pause_at[1]

    def _rescue(self) -> None:
        """Nothing feasible came of the coarse grid, which may be to blame: start afresh on the full one."""
        limit = self._work + _BUDGETS.rescue
        for first in range(0, POLICY.starts.rescues, 2):
            for number in (first, first + 1):
                start = self._survey.start(number, self._fine.grid)
                self._fine.push(Job(Cell(), start, recipes.THOROUGH, hard=number == first), at_once=True)
            self._fine.grow(lambda: self._work > limit)
            if math.isfinite(self._incumbent.cost) or self._work > limit:
                return
