"""Choose the coarse answers that deserve the full grid, and learn from it how far the coarse one misjudges."""

from __future__ import annotations

import math
from dataclasses import replace

from ocdsl.analysis.cells import Cell
from ocdsl.analysis.grid import Trajectory
from ocdsl.search.jobs import Finding, Job
from ocdsl.search.policy import POLICY
from ocdsl.search.run import Run
from ocdsl.search.starts.survey import Survey
from ocdsl.search.tree import Tree
from ocdsl.solvers import recipes

_POLICY = POLICY.promotion


class Promotion:
    """From one coarse tree to the fine one."""

    def __init__(self, run: Run, survey: Survey, coarse: Tree, fine: Tree) -> None:
        self._incumbent, self._workers, self._survey = run.incumbent, run.workers, survey
        self._coarse, self._fine = coarse, fine
        self._promoted: list[Finding] = []
        self.shift = 0.0
        """By how much the full grid changed the best cost."""

    def promote(self, count: int, is_rugged: bool) -> bool:
        """False if nothing deserved it."""
        chosen: list[Finding] = []
        for finding in sorted(self._coarse.findings, key=lambda finding: finding.cost):
            if len(chosen) < count and self._deserves(finding, is_rugged):
                chosen.append(finding)
                self._promoted.append(finding)
        for finding in chosen:
            job = Job(finding.cell, finding.trajectory, recipes.FINISH, wanted=True)
            if finding.is_reached:
                job = replace(
                    job, effort=recipes.POLISH, hard=True, coarser_grids=self._survey.coarser_grids(self._coarse.grid)
                )
            self._fine.push(job)
        self._grow()
        for finding in chosen:
            if finding.is_reached:
                self._compare(finding)
        # The coarse grid can flatter an answer. Only what the full grid confirms may cut the search.
        self._coarse.trust_only(finding for finding in self._coarse.findings if not self._is_promoted(finding))
        return bool(chosen)

    def show(self, finding: Finding, is_beaten: bool) -> None:
        """Give a plateau that seems beaten a short solve on the full grid, for the table of plateaus."""
        if is_beaten and self._survey.coarser_grids(self._survey.coarse):
            # The full grid is far finer, and no solve on it is short.
            self._incumbent.offer(finding.trajectory)
            return
        effort = replace(recipes.POLISH, tolerance=recipes.WARM.tolerance, iterations=_POLICY.aside_iterations)
        self._fine.push(Job(finding.cell, finding.trajectory, effort, hard=True, wanted=True, is_aside=True))
        self._grow()
        self._allow_for(finding)

    def try_on_full_grid(self, cells: list[Cell], start: Trajectory) -> None:
        for cell in cells:
            self._fine.push(Job(cell, start, recipes.FINISH, wanted=True))
        self._grow()

    def _compare(self, finding: Finding) -> None:
        incumbent, same = self._incumbent, _POLICY.same * abs(finding.cost)
        # A polish can stray to a worse optimum. One that keeps closer to its start is slower, but safer.
        if self._polished(finding) > finding.cost + same and finding.cost < incumbent.cost:
            self._fine.push(Job(finding.cell, finding.trajectory, recipes.FINISH, wanted=True))
            self._grow()
        if self._polished(finding) <= incumbent.cost + _POLICY.same * abs(incumbent.cost) < math.inf:
            self.shift = abs(finding.cost - self._polished(finding))
            self._coarse.allow(_POLICY.shift_allowance * (self.shift + same))
        elif all(other is finding or other.cell != finding.cell for other in self._promoted):
            self._allow_for(finding)

    def _allow_for(self, finding: Finding) -> None:
        """What the full grid gained on one trajectory, it may gain on others that the coarse grid ranks behind."""
        candidate = self._incumbent.plateaus.get(replace(finding.cell, enforced=()))
        if candidate and candidate.duals:
            self._coarse.allow(_POLICY.gain_allowance * (finding.cost - candidate.verdict.cost))

    def _grow(self) -> None:
        solves = self._workers.evaluations + _POLICY.solves
        self._fine.grow(lambda: self._workers.evaluations > solves)

    def _polished(self, finding: Finding) -> float:
        return min(self._fine.record(finding.cell).reached, default=math.inf)

    def _is_promoted(self, finding: Finding) -> bool:
        alike = _POLICY.repeat * abs(finding.cost) + POLICY.branching.tie * finding.cost_scale
        return any(other.cell == finding.cell and abs(other.cost - finding.cost) <= alike for other in self._promoted)

    def _deserves(self, finding: Finding, is_rugged: bool) -> bool:
        if self._is_promoted(finding):
            return False
        siblings = [other for other in self._promoted if other.cell == finding.cell]
        best, slack = self._coarse.least_cost, self._coarse.slack
        if not finding.is_reached:
            return not siblings and finding.cost < best
        if not siblings:
            return not self._promoted or finding.cost <= best + max(slack, _POLICY.same * abs(best))
        if self._fine.record(finding.cell).tries and math.isinf(self._polished(finding)):
            return len(siblings) < _POLICY.siblings
        lead = finding.cost - min(other.cost for other in siblings)
        is_close = lead <= max(slack, _POLICY.close * abs(finding.cost))
        is_close = is_close and finding.cost <= best + slack + _POLICY.close * abs(best)
        most = _POLICY.siblings_when_confirmed if self._is_confirmed(finding.cell) else _POLICY.siblings
        return lead < 0 or (is_close and len(siblings) < (_POLICY.siblings_when_rugged if is_rugged else most))

    def _is_confirmed(self, cell: Cell) -> bool:
        """Whether the full grid has given a cell's best cost twice, or has not had the chance."""
        costs = sorted(self._fine.record(cell).reached)
        return len(costs) < 2 or costs[1] - costs[0] <= _POLICY.confirmed * abs(costs[0])
