"""Solve sequences on one number of steps, the most promising first, and follow up what each answer shows.

An arc that collapses is taken out, an obstacle that is hit is gone round, and a relaxed level is made whole.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ocdsl.analysis.cells import Cell, CellView
from ocdsl.analysis.evaluation import ROUNDING, Evaluation
from ocdsl.analysis.grid import Grid
from ocdsl.judge.readings import at_given_times
from ocdsl.methods.arcs.moves import repairs
from ocdsl.methods.arcs.routes import Routes
from ocdsl.methods.arcs.sequence import Sequence
from ocdsl.search.assignment import Assignment
from ocdsl.search.clock import Stop
from ocdsl.search.jobs import subproblem_of
from ocdsl.search.loop import Loop, Solve
from ocdsl.search.policy import POLICY
from ocdsl.search.run import Run
from ocdsl.solvers import recipes
from ocdsl.solvers.ipopt import Effort
from ocdsl.transcribe.simulation import step_by_step
from ocdsl.transcribe.subproblem import Outcome, Scales

_POLICY = POLICY.arcs


@dataclass(frozen=True, eq=False)
class Trial:
    sequence: Sequence
    cell: Cell
    effort: Effort
    bound: float = -math.inf
    """The cost of what it is a restriction of."""
    before: tuple[bool, float] = (True, math.inf)
    """The rank of what it is a repair of."""
    repairs: int = 0
    attempt: int = 0
    """How often the judge has disagreed with it."""


@dataclass(frozen=True, eq=False)
class Result:
    sequence: Sequence
    cell: Cell
    rank: tuple[bool, float]
    """Whether it misses a constraint, and then by how much, or else its cost."""
    tolerance: float
    bound: float


class SequenceTree:
    def __init__(self, run: Run, grid: Grid, scales: Scales, is_final: bool) -> None:
        self._run, self._structure, self._incumbent = run, run.structure, run.incumbent
        self._grid, self._scales, self._is_final = grid, scales, is_final
        self.routes = Routes(run.structure)
        self.results: list[Result] = []
        self.best = math.inf
        self.answer: Outcome | None = None
        """The one that has that cost."""
        self.blocked: Sequence | None = None
        """The first answer that ran into an obstacle."""
        self.tries: Counter[Assignment] = Counter()
        self.hits = 0
        """How often the best cost has been found."""
        self._ranks: dict[Assignment, list[tuple[bool, float]]] = defaultdict(list)
        self._loop = Loop(run, self._begin)
        self._spares: list[Outcome] = []
        """Answers with a collapsed arc or uneven steps, which serve only if their repairs do not."""

    def push(self, trial: Trial, most_tries: float = math.inf, turn: tuple[bool, float] | None = None) -> bool:
        """Its `turn` is the rank of what it comes from, unless that is a repair's or a restriction's own."""
        sequence = trial.sequence.tidied()
        view = CellView(self._structure, trial.cell)
        if sequence is None or view.bound >= self.best:
            return False
        known = self._ranks[sequence.assignment(trial.cell)]
        is_unreached = bool(turn and known) and all(is_missed for is_missed, _ in known)
        if self.tries[sequence.assignment(trial.cell)] >= most_tries + _POLICY.second_chances * is_unreached:
            return False
        if not view.is_solvable:
            return sum(self.push(replace(trial, cell=cell), most_tries, turn) for cell in view.divide(None, {})) > 0
        self.tries[sequence.assignment(trial.cell)] += 1
        priority = turn or (trial.before if trial.repairs else (False, trial.bound))
        self._loop.push(replace(trial, sequence=sequence), priority)
        return True

    def grow(self, should_stop: Callable[[], bool]) -> None:
        """Pauses once a better answer has been followed up, since its neighbours come before those of the others."""
        before = self.best

        def may_go_on() -> bool:
            has_gained = not self._is_final and self.best < before - _POLICY.close * abs(self.best)
            return not (has_gained and self._loop.next_priority > (False, self.best)) and not should_stop()

        self._loop.run(may_go_on)

    def _begin(self, trial: Trial) -> Solve | None:
        return Solve(self._submit(trial), partial(self._handle, trial)) if trial.bound < self.best else None

    def _handle(self, trial: Trial, outcome: Outcome | None) -> None:
        self._run.workers.count(0, _POLICY.building)
        if outcome and (outcome.converged or (outcome.is_on_course and outcome.cost < self.best)):
            self._learn(trial, outcome)
        elif (trial.bound > -math.inf or self._is_final) and trial.effort not in (recipes.THOROUGH, recipes.GENTLE):
            # All that lies below a restriction would be lost with it.
            self.push(replace(trial, effort=recipes.THOROUGH if self._is_final else recipes.GENTLE), most_tries=3)

    @property
    def is_idle(self) -> bool:
        return self._loop.is_empty

    def discard(self, result: Result) -> None:
        """Forget an answer that the full grid does not bear out, so that it cuts off nothing."""
        self.results = [
            other
            for other in self.results
            if other.sequence.signature != result.sequence.signature or other.cell != result.cell
        ]
        self.best, self.hits = min((other.rank[1] for other in self.results if not other.rank[0]), default=math.inf), 0

    def finish(self) -> None:
        workers = self._run.workers
        limit = workers.work + _POLICY.final_work * max(
            1.0, self._grid.steps / POLICY.sampling.coarse_steps / _POLICY.final_work
        )
        self.grow(lambda: workers.work > limit)
        for outcome in sorted(self._spares, key=lambda outcome: outcome.cost):
            if outcome.cost < self.best - _POLICY.twins * _POLICY.same * abs(outcome.cost):
                self._incumbent.offer(outcome.trajectory, outcome.duals)

    def _submit(self, trial: Trial) -> Future[Any]:
        sequence = self.routes.settled(trial.sequence) if self._is_final else trial.sequence
        start = (sequence.tidied() or sequence).mesh(self._grid.steps)
        scales = self._scales
        if trial.effort.is_warm:
            scales = scales.fitted(self._structure, start, POLICY.branching.least_scale if self._is_final else 1.0)
        margin = _POLICY.margins[trial.attempt] if self._is_final else POLICY.branching.coarse_margin
        request = subproblem_of(CellView(self._structure, trial.cell), self._grid, start, scales, margin)
        plan = recipes.Plan(trial.effort, cutoff=self.best, exact=trial.attempt > 0)
        return self._run.workers.submit(recipes.polish if self._is_final else recipes.explore, request, plan)

    def _learn(self, trial: Trial, outcome: Outcome) -> None:
        outcome = replace(
            outcome,
            is_reached=outcome.is_reached or (not outcome.converged and outcome.miss < POLICY.branching.coarse_margin),
        )
        sequence = self.routes.retimed(Sequence.of(self._structure, outcome.trajectory))
        rank = (False, outcome.cost) if outcome.is_reached else (True, outcome.miss)
        tolerance = _POLICY.same * (
            abs(rank[1]) + POLICY.branching.fine_scale_share * outcome.cost_scale * outcome.is_reached
        )
        if outcome.status == recipes.UNBOUNDED and self._incumbent.offer(outcome.trajectory).feasible:
            raise Stop("unbounded", "the objective improves without limit as the unknowns grow")
        self.hits += outcome.is_reached and abs(outcome.cost - self.best) <= _POLICY.alike * tolerance
        known = self._ranks[sequence.assignment(trial.cell)]
        if not self._is_final and any(other[0] == rank[0] and abs(other[1] - rank[1]) <= tolerance for other in known):
            return
        known += [rank] * (outcome.converged or outcome.is_reached)
        ways = self.routes.mended(sequence) if outcome.is_reached else []
        # A collapsed arc can miss by its margins alone, and then its repair reaches the cost that it shows.
        prospect = (False, outcome.cost) if outcome.miss < POLICY.branching.widest_margin else rank
        is_flawed = not self._is_hopeless(trial, prospect, tolerance) and (
            self._repair(trial, sequence, rank, tolerance) or (not ways and self._even_out(trial, sequence, rank))
        )
        if not outcome.converged and (self._is_final or not outcome.is_reached):
            return
        if not outcome.is_reached:
            if not is_flawed:
                self.results.append(Result(sequence, trial.cell, rank, tolerance, trial.bound))
            if math.isinf(self._incumbent.cost) and self._is_final:
                self._incumbent.offer(outcome.trajectory)
        elif ways:
            self.blocked = self.blocked or sequence
            for way in ways:
                self.push(Trial(way, trial.cell, recipes.CLOSE, outcome.cost), most_tries=1)
        elif cells := self._cells(trial, outcome, tolerance):
            for cell, bound in cells:
                self.push(Trial(sequence, cell, trial.effort if self._is_final else recipes.WARM, bound), most_tries=2)
        elif is_flawed and self._is_final:
            self._spares.append(outcome)
        elif not self._is_final or self._is_upheld(trial, sequence, outcome, tolerance):
            self.results.append(Result(sequence, trial.cell, rank, tolerance, trial.bound))
            if outcome.cost < self.best:
                self.hits = 1 if outcome.cost < self.best - _POLICY.alike * tolerance else self.hits
                self.best, self.answer = outcome.cost, outcome

    def _again(self, trial: Trial, sequence: Sequence, rank: tuple[bool, float], counts: bool) -> Trial:
        effort = recipes.FINISH if self._is_final else recipes.WARM
        return Trial(
            sequence,
            trial.cell,
            effort,
            trial.bound,
            rank,
            trial.repairs + (counts or not trial.repairs),
            trial.attempt,
        )

    def _is_hopeless(self, trial: Trial, rank: tuple[bool, float], tolerance: float) -> bool:
        """Whether repairs are unlikely to make it beat the best. What restricts a relaxation is always followed up."""
        if trial.repairs >= _POLICY.repairs or trial.bound > -math.inf or math.isinf(self.best):
            return trial.repairs >= _POLICY.repairs
        hope = (
            math.inf
            if trial.before[0]
            else max(_POLICY.hope * (trial.before[1] - rank[1]), _POLICY.close * abs(rank[1]))
        )
        return rank[0] or rank[1] - hope > self.best + tolerance

    def _repair(self, trial: Trial, sequence: Sequence, rank: tuple[bool, float], tolerance: float) -> bool:
        """Whether a simpler sequence takes its place. Repairs go on while they gain, or simplify."""
        has_gained, is_replaced = rank < (trial.before[0], trial.before[1] - tolerance), False
        for other in filter(None, (one.tidied() for one in repairs(sequence))):
            is_simpler = len(other.junctions) < len(sequence.junctions)
            if any(old <= (rank[0], rank[1] + tolerance) for old in self._ranks[other.assignment(trial.cell)]):
                is_replaced |= is_simpler
            elif has_gained or is_simpler:
                is_replaced |= self.push(self._again(trial, other, rank, not has_gained), most_tries=3) and is_simpler
        return is_replaced

    def _even_out(self, trial: Trial, sequence: Sequence, rank: tuple[bool, float]) -> bool:
        """Deal the steps out anew if an arc has outgrown its own, and say whether that is done."""
        is_uneven = np.diff(sequence.path.times).max() * self._grid.steps > _POLICY.uneven[self._is_final]
        if not is_uneven or trial.repairs >= _POLICY.evenings:
            return False
        self._ranks[sequence.assignment(trial.cell)].clear()
        return self.push(self._again(trial, sequence, rank, counts=True))

    def _point(self, outcome: Outcome) -> Evaluation:
        path = outcome.trajectory
        increments = step_by_step(self._structure, replace(self._grid, times=path.times), path)[1]
        # On the full grid a level counts only if the judge will grant it.
        rounding = ROUNDING if self._is_final else POLICY.branching.coarse_rounding
        return at_given_times(self._structure, path, increments, rounding=rounding)

    def _cells(self, trial: Trial, outcome: Outcome, tolerance: float) -> list[tuple[Cell, float]]:
        """The smaller cells, each with a bound, unless the exact jumps at given times bear the answer out."""
        structure = self._structure
        if not structure.jumps:
            return []
        view, point, variables = CellView(structure, trial.cell), self._point(outcome), outcome.trajectory.variables
        rough = [part for part in structure.requirements if structure.graph.holds[part] & {"floor", "cases", "or"}]
        is_whole = np.array_equal(structure.variables.snapped(variables), variables) and all(
            point[part] for part in rough
        )
        if is_whole and point[structure.cost] <= outcome.cost + tolerance:
            return []
        return [
            (cell, outcome.cost + view.added_cost(CellView(structure, cell)))
            for cell in view.divide(point, outcome.levels)
        ]

    def _is_upheld(self, trial: Trial, sequence: Sequence, outcome: Outcome, tolerance: float) -> bool:
        verdict = self._incumbent.offer(outcome.trajectory, outcome.duals)
        is_same = len(verdict.trajectory.times) == len(outcome.trajectory.times)
        if verdict.feasible and is_same and verdict.cost <= outcome.cost + tolerance:
            return True
        if trial.attempt + 1 < len(_POLICY.margins):
            self.push(replace(trial, sequence=sequence, effort=recipes.FINISH, attempt=trial.attempt + 1))
        if trial.attempt == 1 and verdict.trajectory.is_finite and verdict.passage and not verdict.passage.fault:
            self.push(
                Trial(Sequence.of(self._structure, verdict.trajectory), trial.cell, recipes.FINISH, attempt=1),
                most_tries=1,
            )
        return False
