"""Branch and bound with convex relaxations alone, on the full grid. Each is solved once, and its bound is true."""

from __future__ import annotations

import itertools
import math
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ocdsl.analysis.cells import Cell, CellView, plateau_of
from ocdsl.analysis.convexity.curvature import Curvature, Shape
from ocdsl.analysis.convexity.relaxation import Relaxation, relaxation_of
from ocdsl.analysis.grid import Trajectory
from ocdsl.judge.verdict import Verdict
from ocdsl.proof.ledger import Bound, Covers
from ocdsl.search.clock import Stop
from ocdsl.search.jobs import subproblem_of
from ocdsl.search.loop import Loop, Solve
from ocdsl.search.policy import POLICY
from ocdsl.search.run import Run
from ocdsl.search.starts.survey import Survey, scales_near
from ocdsl.solvers import proofs, recipes
from ocdsl.solvers.ipopt import Effort
from ocdsl.solvers.linear import programme
from ocdsl.transcribe.sheet import PenalisedSlacks
from ocdsl.transcribe.subproblem import Outcome, Scales, Subproblem

_POLICY = POLICY.proving
_RUNNING_OFF = (programme.UNBOUNDED, recipes.DIVERGING, recipes.UNBOUNDED)
_SOURCE = "the multipliers of convex solves"
_RUNNERS_UP = 5
"""So many of the best plateaus are judged even if their bounds rule them out, for the summary's table."""


@dataclass(frozen=True, eq=False)
class _Branch:
    cell: Cell
    start: Trajectory
    bound: float
    effort: Effort = recipes.CONVEX
    margin: float = _POLICY.margin
    is_second_try: bool = False
    solved: tuple[Any, float] = (None, -math.inf)
    """Some terms of the cost, and a bound on their sum from a larger cell."""


class Prover:
    def __init__(self, run: Run) -> None:
        self._run, self._incumbent, self._structure = run, run.incumbent, run.structure
        self._ledger, start = run.ledger, run.task.start
        if start is None:
            survey = Survey(run.task, run.grid, run.clock.check, is_brief=True)
            self.scales, self.start = survey.scales, survey.start(0)
        else:
            self.scales, self.start = scales_near(run, start), start
        self._loop, self._work_limit, self._runs_off = Loop(run, self._begin), 0.0, False
        self._settled: dict[Cell, float] = {}
        """The cells that are done with, each with its bound."""
        self.root = Cell()
        """The levels that can be reached, as far as is known."""

    def search(self) -> bool:
        """Whether the gap was closed, or the problem shown to be infeasible."""
        run, self._work_limit = self._run, self._run.workers.work + _POLICY.work
        run.clock.enter("solving")
        self.root = self._reach()
        self._push(_Branch(self.root, self.start, -math.inf, recipes.RESUME if run.task.duals else recipes.CONVEX))
        # A solve on the full grid is dear, so few are begun before there is an answer to cut against.
        self._loop.run(width=lambda: POLICY.branching.in_flight if self._incumbent.best.duals else 2)
        if self._runs_off:
            return False
        self._record_bound()
        self._bound_rivals()
        return self._ledger.is_closed

    def _begin(self, branch: _Branch) -> Solve | None:
        is_dropped = self._run.workers.work > self._work_limit and not branch.is_second_try
        if is_dropped or (branch.bound >= self._ledger.cutoff and self._incumbent.best.duals):
            self._divide(branch, [])
        elif not (view := CellView(self._structure, branch.cell)).is_solvable:
            self._divide(branch, view.divide(None, {}))
        elif (relaxation := relaxation_of(view)).loose_floors and self._dives(relaxation):
            self._halve(branch, view, relaxation)
        else:
            return Solve(self._submit(branch, view, relaxation), partial(self._handle, branch, view, relaxation))
        return None

    def _handle(self, branch: _Branch, view: CellView, relaxation: Relaxation, outcome: Outcome | None) -> None:
        # However its levels are divided, a cell that has no bound keeps a part that has none.
        if outcome and outcome.status in _RUNNING_OFF and not view.undecided:
            if outcome.status == programme.UNBOUNDED and relaxation.is_whole:
                self._follow_ray(view, outcome.trajectory)
            self._runs_off = True
            self._loop.abandon()
        else:
            self._learn(branch, view, relaxation, outcome)
            self._record_bound()

    def _record_bound(self) -> None:
        bounds = [*self._settled.values(), *(branch.bound for branch in self._loop.frontier)]
        self._ledger.record(Bound(min(bounds, default=math.inf), _SOURCE, self._run.grid))

    def _follow_ray(self, view: CellView, path: Trajectory) -> None:
        """A ray of a linear programme has a multiple that keeps whole numbers whole, so one feasible plan is enough."""
        graph, variables = self._structure.graph, self._structure.variables
        if all(graph[floor].op == "variable" and variables.sets[graph[floor].data] is None for floor in view.floors):
            for rounded in (np.floor, np.ceil):
                values = np.where(variables.is_whole, rounded(path.variables), path.variables)
                stop_unbounded(self._run, replace(path, variables=values))

    def _bound_rivals(self) -> None:
        """Give the ledger the bounds of the best plateau and of the others, as far as they were told apart."""
        structure, best = self._structure, self._incumbent.best.verdict
        if not (structure.jumps and best.feasible and self._ledger.is_closed):
            return
        plateau = replace(plateau_of(structure, best.point), enforced=())
        rivals = (bound for cell, bound in self._settled.items() if not self._lies_in(cell, plateau))
        self._ledger.record(
            Bound(min(rivals, default=math.inf), _SOURCE, self._run.grid, (), Covers.OTHER_PLATEAUS, plateau)
        )
        if not self._ledger.is_best_plateau:
            self.polish(best)

    def _lies_in(self, cell: Cell, plateau: Cell) -> bool:
        if not set(cell.branches) >= set(plateau.branches):
            return False
        ranges = CellView(self._structure, cell).ranges
        return all(ranges.get(floor) == level for floor, level in plateau.levels)

    def polish(self, verdict: Verdict) -> None:
        """Solve within a candidate's plateau, for its multipliers."""
        self.visit(plateau_of(self._structure, verdict.point), verdict.trajectory)

    def visit(self, cell: Cell, start: Trajectory) -> bool:
        """Solve one plateau, and say whether it was reached."""
        view = CellView(self._structure, cell)
        if view.is_solvable and (relaxation := relaxation_of(view)).is_whole:
            outcome = self._run.workers.outcome(self._submit(_Branch(cell, start, -math.inf), view, relaxation))
            if outcome and outcome.converged and outcome.is_reached:
                self._ledger.record(Bound(outcome.bound, _SOURCE, self._run.grid, (), Covers.ITS_PLATEAU, cell))
                return self._incumbent.offer(outcome.trajectory, outcome.duals).feasible
        return False

    def _push(self, branch: _Branch) -> None:
        branch = replace(branch, bound=max(branch.bound, CellView(self._structure, branch.cell).bound))
        if branch.bound < math.inf:
            self._loop.push(branch, branch.bound)

    def _divide(self, branch: _Branch, cells: list[Cell], view: CellView | None = None) -> None:
        for cell in cells:
            added = view.added_cost(CellView(self._structure, cell)) if view and math.isfinite(branch.bound) else 0.0
            self._push(_Branch(cell, branch.start, branch.bound + added))
        if not cells:
            self._settled[branch.cell] = min(self._settled.get(branch.cell, math.inf), branch.bound)

    def _dives(self, relaxation: Relaxation) -> bool:
        """Until there is an answer to cut against, solving a range of levels tells nothing that matters."""
        return (
            not self._incumbent.best.duals
            and math.isfinite(relaxation.rest)
            and self._run.workers.evaluations < _POLICY.dives
        )

    def _halve(self, branch: _Branch, view: CellView, relaxation: Relaxation) -> None:
        for cell in _halves(view, relaxation.loose_floors):
            own = relaxation_of(CellView(self._structure, cell))
            inherited = branch.solved[1] + own.rest if own.terms == branch.solved[0] else -math.inf
            self._push(_Branch(cell, branch.start, max(branch.bound, inherited), solved=branch.solved))

    def _request(self, branch: _Branch, view: CellView, relaxation: Relaxation) -> Subproblem:
        scales: Scales = self.scales
        if branch.is_second_try:
            scales = scales.fitted(self._structure, branch.start, POLICY.branching.least_scale)
        request = subproblem_of(view, self._run.grid, branch.start, scales, branch.margin)
        form = replace(
            request.form,
            cost=relaxation.terms,
            edges=relaxation.edges,
            ignored=relaxation.ignored,
            bands=relaxation.bands,
            penalised_slacks=PenalisedSlacks.NONE,
        )
        return replace(request, form=form, duals=self._run.task.duals if branch.effort.resumes else None)

    def _submit(self, branch: _Branch, view: CellView, relaxation: Relaxation) -> Future[Any]:
        is_hard = not self._structure.jumps or branch.is_second_try
        plan = recipes.Plan(
            branch.effort,
            is_hard,
            self._ledger.cutoff - relaxation.rest,
            exact=branch.is_second_try and branch.effort is not recipes.EXACTING,
        )
        return self._run.workers.submit(
            proofs.certify, self._request(branch, view, relaxation), plan, relaxation.is_linear
        )

    def _reach(self) -> Cell:
        """A floor that the cost is not convex in needs a finite range to be halved in: how far its argument can go."""
        cell, view, run = Cell(), CellView(self._structure, Cell()), self._run
        if not view.floors or not view.is_solvable:
            return cell
        relaxation, curvature, jobs = relaxation_of(view), Curvature(self._structure, view.ranges), []
        for floor, side in itertools.product(relaxation.loose_floors, (1, -1)):
            (argument,) = view.graph[floor].args or (floor,)
            if (
                math.isinf(view.ranges[floor][side < 0])
                and argument != floor
                and Shape.CONVEX in curvature.of(argument).times(side)
            ):
                aim = replace(relaxation, terms=((argument, side),), rest=-math.inf)
                jobs.append((floor, side, self._submit(_Branch(cell, self.start, -math.inf), view, aim)))
        ranges = {floor: list(view.ranges[floor]) for floor, *_ in jobs}
        for floor, side, future in jobs:
            if (outcome := run.workers.outcome(future)) and math.isfinite(outcome.bound):
                ranges[floor][side < 0] = float(
                    math.floor(side * (outcome.bound - _POLICY.gap * max(1, abs(outcome.bound))))
                )
        for floor, (low, high) in ranges.items():
            cell = cell.within(floor, low, high)
        return cell

    def _is_also_ran(self, bound: float) -> bool:
        """Whether enough plateaus are known to be cheaper. The judge can take longer than the solve."""
        cheaper = sum(candidate.verdict.cost < bound for candidate in self._incumbent.plateaus.values())
        return bool(self._incumbent.best.duals) and cheaper >= _RUNNERS_UP

    def _learn(self, branch: _Branch, view: CellView, relaxation: Relaxation, outcome: Outcome | None) -> None:
        if outcome is None:
            return self._divide(branch, [])
        if outcome.bound == math.inf:
            return None
        is_solved = outcome.converged and outcome.is_reached
        bound, start = max(branch.bound, outcome.bound + relaxation.rest), outcome.trajectory
        branch = replace(branch, bound=bound, start=start if outcome.converged else branch.start)
        if bound >= self._ledger.cutoff and self._is_also_ran(bound):
            return self._divide(branch, [])
        verdict = self._incumbent.offer(start, listed=is_solved)
        tie = POLICY.branching.same_value * (abs(outcome.cost) + POLICY.branching.fine_scale_share * outcome.cost_scale)
        tie = min(
            tie, POLICY.branching.same_value * abs(outcome.cost) + POLICY.branching.tie_of_grain * self._ledger.grain
        )
        is_leaf = is_solved and relaxation.is_whole and verdict.feasible and verdict.cost <= outcome.cost + tie
        # A relaxed level may happen to end on an edge. Only a solve within the plateau keeps clear of it.
        is_leaf = is_leaf and not (verdict.point.rounded and any(low < high for low, high in view.ranges.values()))
        if is_leaf:
            self._incumbent.confirm(verdict, outcome.duals)
        if bound >= self._ledger.cutoff and (self._incumbent.best.duals or not is_solved):
            return self._divide(branch, [])
        if relaxation.loose_floors:
            return self._halve(replace(branch, solved=(relaxation.terms, outcome.bound)), view, relaxation)
        cells = (
            []
            if is_leaf
            else view.divide(verdict.point, outcome.levels)
            if is_solved and relaxation.is_whole
            else view.divide_at(verdict.point)
        )
        if cells or branch.is_second_try or outcome.status in _RUNNING_OFF:
            is_plain = relaxation.is_whole and bound == outcome.bound
            return self._divide(branch, cells, view if is_plain else None)
        # What is left is the solver's tolerance, the margin, or scales that were far off.
        effort, margin = (recipes.EXACTING, _POLICY.least_margin) if is_leaf else (recipes.CONVEX, branch.margin)
        return self._push(replace(branch, effort=effort, margin=margin, is_second_try=True))


def stop_unbounded(run: Run, path: Trajectory) -> None:
    """End the run at a point from which a linear programme has a proven ray, if the judge finds the point feasible."""
    if run.incumbent.offer(path).feasible:
        raise Stop("unbounded", "the objective improves without limit as the unknowns grow")


def _halves(view: CellView, floors: tuple[int, ...]) -> list[Cell]:
    floor = max(floors, key=lambda node: view.ranges[node][1] - view.ranges[node][0])
    low, high = view.ranges[floor]
    if math.isinf(low) and math.isinf(high):
        middle = 0.0
    elif math.isinf(low) or math.isinf(high):
        middle = low + max(1.0, abs(low)) if math.isinf(high) else high - max(1.0, abs(high))
    else:
        middle = (low + high) / 2
    return [
        view.cell.within(floor, low, middle if view.graph[floor].op == "variable" else math.floor(middle)),
        view.beside(floor, middle)[1],
    ]
