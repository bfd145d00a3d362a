"""Branch and bound over cells of plateaus, on one grid.

IPOPT finds local optima, so a bound here steers the search and proves nothing. A cell can be solved again from
another start, and each new optimum grows its own branches.
"""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from ocdsl.analysis.cells import Cell, CellView, plateau_of
from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.grid import Grid
from ocdsl.judge.poles import bottomless
from ocdsl.judge.readings import at_given_times
from ocdsl.search.assignment import Assignment
from ocdsl.search.clock import Stop
from ocdsl.search.jobs import CellRecord, Finding, Job, subproblem_of
from ocdsl.search.loop import Loop, Solve
from ocdsl.search.policy import POLICY
from ocdsl.search.run import Run
from ocdsl.solvers import recipes
from ocdsl.transcribe.simulation import step_by_step
from ocdsl.transcribe.subproblem import Outcome, Scales, Subproblem

_POLICY = POLICY.branching
_RUNNING_OFF = (recipes.DIVERGING, recipes.UNBOUNDED)
_OVERFLOWING = 1e200
"""A cost this low has run out of numbers, not out of ways to improve."""


class Tree:
    def __init__(self, run: Run, grid: Grid, scales: Scales, is_final: bool) -> None:
        self.structure, self.grid, self.is_final = run.structure, grid, is_final
        self._clock, self._workers, self._incumbent = run.clock, run.workers, run.incumbent
        self._scales = self._sampled_scales = scales
        self.records: dict[Cell, CellRecord] = {}
        self.findings: list[Finding] = []
        self._best_cost = math.inf
        self.slack = 0.0
        """How much dearer than the best a cell may look and still be explored."""
        self._loop = Loop(run, self._begin)
        self._values: dict[Assignment, list[float]] = defaultdict(list)
        """The optima that have been followed up."""
        self._dives: set[Assignment] = set()

    @property
    def least_cost(self) -> float:
        """Of what this tree has found, and of the run's answer."""
        return min(self._best_cost, self._incumbent.cost)

    @property
    def cutoff(self) -> float:
        best = self.least_cost
        # An answer that no solve has converged to does not cut off the solve that would confirm it.
        tie = _POLICY.tie if self.is_final and not self._incumbent.best.duals else -_POLICY.least_gain
        return best + self.slack + tie * abs(best) if math.isfinite(best) else best

    def allow(self, slack: float) -> None:
        self.slack = max(self.slack, slack)

    def trust_only(self, findings: Iterable[Finding]) -> None:
        """No other finding of this tree may cut its search."""
        self._best_cost = min((finding.cost for finding in findings if finding.is_reached), default=math.inf)

    @property
    def is_exhausted(self) -> bool:
        return self._loop.is_empty or self._loop.next_priority >= self.cutoff

    def leaders(self, count: int) -> list[Finding]:
        """The cheapest trajectories found."""
        return heapq.nsmallest(count, (f for f in self.findings if f.is_reached), key=lambda finding: finding.cost)

    def record(self, cell: Cell) -> CellRecord:
        if cell not in self.records:
            self.records[cell] = CellRecord(CellView(self.structure, cell))
        return self.records[cell]

    def push(self, job: Job, at_once: bool = False) -> None:
        view = self.record(job.cell).view
        job = replace(job, bound=max(job.bound, view.bound))
        if job.bound == math.inf:
            return
        self._loop.push(job, -math.inf if at_once or job.wanted else job.bound)

    def grow(self, should_pause: Callable[[], bool] = lambda: False) -> None:
        """Solve the most promising cells, until none can win."""
        self._loop.run(lambda: not self.is_exhausted and not should_pause())

    def _begin(self, job: Job) -> Solve | None:
        view = self.record(job.cell).view
        if not job.wanted and (job.bound >= self.cutoff or view.bound >= self._incumbent.cost):
            return None
        if not view.is_solvable:
            for cell in view.divide(None, {}):
                self.push(replace(job, cell=cell))
            return None
        scales = self._scales
        if job.effort.is_warm:
            scales = scales.fitted(self.structure, job.start, _POLICY.least_scale if self.is_final else 1.0)
        margin = _POLICY.fine_margin if self.is_final else _POLICY.coarse_margin
        request = subproblem_of(view, self.grid, job.start, scales, margin * job.widening)
        persist = self.is_final and not job.is_aside
        plan = recipes.Plan(job.effort, job.hard, self.cutoff, persist, job.coarser_grids, job.exact)
        future = self._workers.submit(recipes.polish if self.is_final else recipes.explore, request, plan)
        return Solve(future, partial(self._learn, job, request))

    def _learn(self, job: Job, request: Subproblem, outcome: Outcome | None) -> None:
        self.record(job.cell).note_try()
        if outcome is None:
            return
        record, trajectory, is_reached = self.record(job.cell), outcome.trajectory, outcome.is_reached
        point, holds = self._inspect(outcome)
        if job.is_aside:
            return
        cost = float(point[self.structure.cost])
        if record.view.bound == -math.inf:
            self._check_bounded(record.view, outcome, cost, holds)
        if outcome.status == recipes.INVALID or (self.structure.delicate_floors and not outcome.converged):
            self._sidestep(job, point)
        value = outcome.cost + (0.0 if is_reached else outcome.penalty)
        scale = outcome.cost_scale * (_POLICY.fine_scale_share if self.is_final else 1)
        tolerance = _POLICY.same_value * (abs(value) + scale)
        values = self._values[Assignment.of(self.structure, job.cell, job.start)]
        is_new = all(abs(value - known) > tolerance for known in values) or job.exact
        if outcome.converged:
            values.append(value)
            record.note_optimum(outcome, value)
        if not is_new or not math.isfinite(value):
            return
        is_sound = holds and is_reached and math.isfinite(cost)
        is_leaf = is_sound and cost <= outcome.cost + tolerance
        if is_sound:
            plateau, is_optimum = plateau_of(self.structure, point), is_leaf and outcome.converged
            self.findings.append(Finding(plateau, trajectory, cost, outcome.cost_scale, True, is_optimum))
            if cost < self._best_cost and outcome.converged and not self.is_final:
                # Samples can stay far from where the answers go, and the best answer knows better.
                fitted = self._sampled_scales.fitted(self.structure, trajectory, 1.0)
                self._scales = replace(self._scales, states=fitted.states)
            self._best_cost = min(self._best_cost, cost)
        if is_leaf:
            return
        if not is_reached and outcome.converged:
            if outcome.miss < _POLICY.near_miss:
                self.findings.append(Finding(job.cell, trajectory, outcome.cost, outcome.cost_scale, False))
        elif outcome.converged or is_sound or outcome.status in _RUNNING_OFF:
            self._divide(job, request, outcome, point, value if outcome.converged else job.bound)

    def _check_bounded(self, view: CellView, outcome: Outcome, cost: float, holds: bool) -> None:
        """Stop the run if the outcome shows that the cost has no floor."""
        # The exact jumps must bear out what the relaxed ones promise.
        is_true = holds and cost <= outcome.cost + abs(outcome.cost) / 2
        if is_true and (outcome.status == recipes.UNBOUNDED or cost < -_OVERFLOWING):
            self._incumbent.offer(outcome.trajectory)
            raise Stop("unbounded", "the objective improves without limit as the unknowns grow")
        if view.is_bottomless or (holds and not outcome.converged and self.structure.poles):
            verdict = self._incumbent.offer(outcome.trajectory)
            if verdict.holds and (reason := bottomless(self.structure, verdict)):
                self._incumbent.adopt(outcome.trajectory)
                raise Stop("unbounded", reason)

    def _sidestep(self, job: Job, point: Evaluation) -> None:
        """A function of a level may have no value between two levels, so go on with smaller cells."""
        view = self.record(job.cell).view
        if self.record(job.cell).tries == 1 and (view.undecided or self.structure.delicate_floors):
            for cell in view.divide_at(point):
                self.push(replace(job, cell=cell))

    def _inspect(self, outcome: Outcome) -> tuple[Evaluation, bool]:
        """The exact jumps at an outcome, and whether it meets the constraints as well as this grid can tell."""
        structure, trajectory = self.structure, outcome.trajectory
        if self.is_final and outcome.status not in _RUNNING_OFF:
            verdict = self._incumbent.offer(
                trajectory, outcome.duals if outcome.converged and outcome.is_reached else None
            )
            return verdict.point, verdict.feasible
        ends, increments = step_by_step(structure, self.grid, trajectory)
        point = at_given_times(structure, trajectory, increments, rounding=_POLICY.coarse_rounding)
        sizes = np.maximum(self._scales.states, np.abs(trajectory.states[1:]))
        holds = outcome.converged or bool((np.abs(ends - trajectory.states[1:]) <= _POLICY.coarse_defect * sizes).all())
        holds = holds and np.array_equal(
            structure.variables.snapped(trajectory.variables), trajectory.variables, equal_nan=True
        )
        graph, (least, most) = structure.graph, _POLICY.coarse_gaps
        for part in structure.requirements:
            # The solver vouches for a smooth constraint, but not for one that it saw only relaxed.
            if not outcome.converged or graph.holds[part] & {"floor", "cases", "or"}:
                holds = holds and (point[part] or (graph[part].op != "lt" and least < point.gap(part)[1] < most))
        if holds and outcome.converged and point[structure.cost] < self._best_cost:
            self._incumbent.offer(trajectory)
        return point, holds

    def _divide(self, job: Job, request: Subproblem, outcome: Outcome, point: Evaluation, value: float) -> None:
        view, trajectory = self.record(job.cell).view, outcome.trajectory
        effort = recipes.FINISH if self.is_final else recipes.WARM
        cells = view.divide(point, outcome.levels)
        if (
            not cells
            and self.is_final
            and outcome.status not in _RUNNING_OFF
            and request.margin < _POLICY.widest_margin
        ):
            # First the last digits, which cost nothing; only then a wider margin, which costs a little.
            widening = job.widening * (_POLICY.widening if job.exact else 1)
            self.push(Job(job.cell, trajectory, effort, value, widening=widening, wanted=job.wanted, exact=True))
        for cell in cells:
            child = self.record(cell).view
            is_far = len(child.decided) > len(view.decided) and not self.is_final
            bound = value + view.added_cost(child) if math.isfinite(value) else value
            self.push(Job(cell, trajectory, recipes.COLD if is_far else effort, bound))
        # Rounding the relaxation gives an early answer, which the rest of the tree is cut against.
        if len(view.floors) > 1 and not view.undecided and value < self.cutoff and not self.is_final:
            rounded = job.cell
            for floor in view.floors:
                level = view.nearest(floor, outcome.levels[floor])
                rounded = rounded.within(floor, level, level)
            dive = Assignment.of(self.structure, rounded, trajectory)
            if dive not in self._dives and len(self._dives) <= 1 + len(self.records) // _POLICY.cells_per_dive:
                self._dives.add(dive)
                self.push(Job(rounded, trajectory, effort, value), at_once=True)
