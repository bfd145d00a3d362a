"""Branch and bound over cells of plateaus, on one grid.

IPOPT finds local optima, so a bound here steers the search and proves nothing. A cell can be solved again from
another start, and each new optimum grows its own branches.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ocdsl.analysis.cells import Cell, CellView, plateau_of
from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.grid import Grid, Trajectory
from ocdsl.judge.poles import bottomless
from ocdsl.judge.verdict import Verdict, at_given_times
from ocdsl.search.run import Run, Stop
from ocdsl.solvers import recipes
from ocdsl.solvers.ipopt import Effort
from ocdsl.transcribe.jumps import Form
from ocdsl.transcribe.simulation import step_by_step
from ocdsl.transcribe.subproblem import Outcome, Scales, Subproblem

_IN_FLIGHT = 4
"""Solves under way at once. Their results are read in order, so the number of workers changes nothing."""
_MARGINS = {False: 1e-5, True: 1e-7}
_WIDEST_MARGIN = 1e-3
_NEAR_MISS = 0.03
_OVERFLOWING = 1e200
"""A cost this low has run out of numbers, not out of ways to improve."""


@dataclass(frozen=True, eq=False)
class Job:
    cell: Cell
    start: Trajectory
    effort: Effort
    bound: float = -math.inf
    hard: bool = False
    widening: float = 1.0
    """Of the margin, after a replay has landed on the wrong side of an edge."""
    wanted: bool = False
    """Whether to solve it even if it cannot win."""
    is_aside: bool = False
    """Whether one try will do, with nothing to follow from it."""
    ladder: tuple[Grid, ...] = ()
    exact: bool = False
    """Whether to end on the constraints to the last digits, after the judge has refused less."""


@dataclass(frozen=True, eq=False)
class Finding:
    """A plateau, and a trajectory that lies in it or nearly reaches it."""

    cell: Cell
    trajectory: Trajectory
    cost: float
    cost_scale: float
    is_reached: bool
    is_optimum: bool = False
    """Whether it was solved for this plateau, and did not just land there."""


@dataclass
class Record:
    """What the solves of one cell have given."""

    view: CellView
    tries: int = 0
    values: list[float] = field(default_factory=list)
    """Of the converged ones, with the price of any miss."""
    reached: list[float] = field(default_factory=list)
    """The costs of those among them that missed nothing."""
    distances: list[float] = field(default_factory=list)
    """By how much the others missed, in the model's units."""
    cost_scale: float = 0.0
    miss: float = 0.0
    """How far the latest was from reaching the cell."""
    latest: Trajectory | None = None


class Tree:
    def __init__(self, run: Run, grid: Grid, scales: Scales, is_final: bool) -> None:
        self.run, self.structure, self.grid, self.is_final = run, run.structure, grid, is_final
        self._scales = self._sampled_scales = scales
        self.records: dict[Cell, Record] = {}
        self.findings: list[Finding] = []
        self.best_cost = math.inf
        self.slack = 0.0
        """How much dearer than the best a cell may look and still be explored."""
        self._queue: list[tuple[float, int, Job]] = []
        self._order = itertools.count()
        self._dives: set[Cell] = set()

    @property
    def cutoff(self) -> float:
        best = min(self.best_cost, self.run.best_cost)
        # An answer that no solve has converged to does not cut off the solve that would confirm it.
        tie = 1e-6 if self.is_final and self.run.best and not self.run.best.duals else -1e-7
        return best + self.slack + tie * abs(best) if math.isfinite(best) else best

    @property
    def is_exhausted(self) -> bool:
        return not self._queue or self._queue[0][0] >= self.cutoff

    def leaders(self, count: int) -> list[Finding]:
        """The cheapest trajectories found."""
        return heapq.nsmallest(count, (f for f in self.findings if f.is_reached), key=lambda finding: finding.cost)

    def record(self, cell: Cell) -> Record:
        if cell not in self.records:
            self.records[cell] = Record(CellView(self.structure, cell))
        return self.records[cell]

    def push(self, job: Job, at_once: bool = False) -> None:
        view = self.record(job.cell).view
        job = replace(job, bound=max(job.bound, view.bound))
        if job.bound == math.inf:
            return
        heapq.heappush(self._queue, (-math.inf if at_once or job.wanted else job.bound, next(self._order), job))

    def grow(self, should_pause: Callable[[], bool] = lambda: False) -> None:
        """Solve the most promising cells, until none can win."""
        flight: deque[tuple[Job, Subproblem, Future[Any]]] = deque()
        while True:
            while len(flight) < _IN_FLIGHT and not self.is_exhausted and not should_pause():
                self.run.check()
                job = heapq.heappop(self._queue)[2]
                view = self.record(job.cell).view
                if not job.wanted and (job.bound >= self.cutoff or view.bound >= self.run.best_cost):
                    continue
                if view.is_solvable:
                    flight.append((job, *self._submit(job, view)))
                    continue
                for cell in view.divide(None, {}):
                    self.push(replace(job, cell=cell))
            if not flight:
                return
            job, request, future = flight.popleft()
            outcome = self.run.result(future)
            self.run.evaluations += 1
            self.record(job.cell).tries += 1
            if outcome is not None and outcome.trajectory.is_finite:
                self._learn(job, request, outcome)

    def polish(self, verdict: Verdict, effort: Effort = recipes.FINISH, hard: bool = False) -> None:
        """Solve a verdict's own plateau, from its trajectory."""
        self.push(Job(plateau_of(self.structure, verdict.point), verdict.trajectory, effort, hard=hard, wanted=True))
        self.grow()

    def _submit(self, job: Job, view: CellView) -> tuple[Subproblem, Future[Any]]:
        scales = self._scales
        if job.effort.is_warm:
            scales = scales.fitted(self.structure, job.start, 0.03 if self.is_final else 1.0)
        request = subproblem_of(view, self.grid, job.start, scales, _MARGINS[self.is_final] * job.widening)
        persist = self.is_final and not job.is_aside
        plan = recipes.Plan(job.effort, job.hard, self.cutoff, persist, job.ladder, job.exact)
        return request, self.run.submit(recipes.polish if self.is_final else recipes.explore, request, plan)

    def _learn(self, job: Job, request: Subproblem, outcome: Outcome) -> None:
        record, trajectory, is_reached = self.record(job.cell), outcome.trajectory, outcome.is_reached
        point, holds = self._inspect(outcome)
        if job.is_aside:
            return
        cost = float(point[self.structure.cost])
        if record.view.bound == -math.inf:
            self._check_bounded(record.view, outcome, cost, holds)
        if outcome.status == recipes.INVALID:
            self.run.invalid = trajectory
        if outcome.status == recipes.INVALID or (self.structure.delicate_floors and not outcome.converged):
            self._sidestep(job, point)
        value = outcome.cost + (0.0 if is_reached else outcome.penalty)
        tolerance = 1e-5 * (abs(value) + (0.01 if self.is_final else 1) * outcome.cost_scale)
        is_new = all(abs(value - known) > tolerance for known in record.values) or job.exact
        if outcome.converged:
            record.values.append(value)
            record.cost_scale, record.latest = outcome.cost_scale, trajectory
            record.miss = 0.0 if is_reached else outcome.miss
            if is_reached:
                record.reached.append(value)
            else:
                record.distances.append(math.sqrt(outcome.infeasibility))
        if not is_new or not math.isfinite(value):
            return
        is_sound = holds and is_reached and math.isfinite(cost)
        is_leaf = is_sound and cost <= outcome.cost + tolerance
        if is_sound:
            self.findings.append(
                Finding(
                    plateau_of(self.structure, point),
                    trajectory,
                    cost,
                    outcome.cost_scale,
                    True,
                    is_leaf and outcome.converged,
                )
            )
            if cost < self.best_cost and outcome.converged and not self.is_final:
                # Samples can stay far from where the answers go, and the best answer knows better.
                fitted = self._sampled_scales.fitted(self.structure, trajectory, 1.0)
                self._scales = replace(self._scales, states=fitted.states)
            self.best_cost = min(self.best_cost, cost)
        if is_leaf:
            return
        if not is_reached and outcome.converged:
            if outcome.miss < _NEAR_MISS:
                self.findings.append(Finding(job.cell, trajectory, outcome.cost, outcome.cost_scale, False))
        elif outcome.converged or is_sound or outcome.status in (recipes.DIVERGING, recipes.UNBOUNDED):
            self._divide(job, request, outcome, point, value if outcome.converged else job.bound)

    def _check_bounded(self, view: CellView, outcome: Outcome, cost: float, holds: bool) -> None:
        """Stop the run if the outcome shows that the cost has no floor."""
        # The exact jumps must bear out what the relaxed ones promise.
        is_true = holds and cost <= outcome.cost + abs(outcome.cost) / 2
        if is_true and (outcome.status == recipes.UNBOUNDED or cost < -_OVERFLOWING):
            self.run.offer(outcome.trajectory)
            raise Stop("unbounded", "the objective improves without limit as the unknowns grow")
        if view.is_bottomless or (holds and not outcome.converged and self.structure.poles):
            verdict = self.run.offer(outcome.trajectory)
            if verdict.holds and (reason := bottomless(self.structure, verdict)):
                self.run.adopt(outcome.trajectory)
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
        if self.is_final and outcome.status not in (recipes.DIVERGING, recipes.UNBOUNDED):
            verdict = self.run.offer(trajectory, outcome.duals if outcome.converged and outcome.is_reached else None)
            return verdict.point, verdict.feasible
        ends, growth = step_by_step(structure, self.grid, trajectory)
        point = at_given_times(structure, trajectory, growth, rounding=1e-6)
        sizes = np.maximum(self._scales.states, np.abs(trajectory.states[1:]))
        holds = outcome.converged or bool((np.abs(ends - trajectory.states[1:]) <= 1e-4 * sizes).all())
        graph = structure.graph
        for part in structure.requirements:
            # The solver vouches for a smooth constraint, but not for one that it saw only relaxed.
            if not outcome.converged or graph.holds[part] & {"floor", "cases", "or"}:
                holds = holds and (point[part] or (graph[part].op != "lt" and 3e-6 < point.gap(part)[1] < 1e-4))
        if holds and outcome.converged and point[structure.cost] < self.best_cost:
            self.run.offer(trajectory)
        return point, holds

    def _divide(self, job: Job, request: Subproblem, outcome: Outcome, point: Evaluation, value: float) -> None:
        view, trajectory = self.record(job.cell).view, outcome.trajectory
        effort = recipes.FINISH if self.is_final else recipes.WARM
        cells = view.divide(point, outcome.levels)
        is_running_off = outcome.status in (recipes.DIVERGING, recipes.UNBOUNDED)
        if not cells and self.is_final and not is_running_off and request.margin < _WIDEST_MARGIN:
            # First the last digits, which cost nothing; only then a wider margin, which costs a little.
            widening = job.widening * (30 if job.exact else 1)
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
                level = float(np.clip(round(outcome.levels[floor]), *view.ranges[floor]))
                rounded = rounded.within(floor, level, level)
            if rounded not in self._dives and len(self._dives) <= 1 + len(self.records) // 20:
                self._dives.add(rounded)
                self.push(Job(rounded, trajectory, effort, value), at_once=True)


def subproblem_of(view: CellView, grid: Grid, start: Trajectory, scales: Scales, margin: float) -> Subproblem:
    """The smooth problem whose answer is the best point of a cell."""
    structure, cell = view.structure, view.cell
    branches = tuple(pair for pair in cell.branches if pair[0] in view.decided)
    fixed = tuple(f for f in view.floors if f in structure.delicate_floors and view.ranges[f][0] == view.ranges[f][1])
    # Where the cost is infinitely good, any point will do.
    cost = () if view.is_bottomless else ((structure.cost, 1),)
    form = Form(cost, structure.requirements, cell.enforced, branches, fixed=fixed)
    levels = tuple(view.ranges[floor][0] for floor in fixed)
    return Subproblem(form, grid, start, scales, structure.initial, view.ranges, levels, margin=margin)
