"""Fit the continuous controls and the variables to schedules, one smooth subproblem for each."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ocdsl.analysis.cells import Cell, CellView, plateau_of
from ocdsl.analysis.choices import MOST_EVENTS
from ocdsl.analysis.grid import Array, Trajectory
from ocdsl.judge.verdict import Verdict
from ocdsl.methods.arcs.reading import drawn
from ocdsl.methods.arcs.routes import Routes
from ocdsl.methods.arcs.sequence import Sequence
from ocdsl.methods.arcs.sequence_tree import SequenceTree, Trial
from ocdsl.methods.switching.mode_table import ModeTable, Schedule
from ocdsl.methods.switching.scoring import Scorer
from ocdsl.search.jobs import Job, subproblem_of
from ocdsl.search.policy import POLICY
from ocdsl.search.run import Run
from ocdsl.search.tree import Tree
from ocdsl.solvers import recipes
from ocdsl.transcribe.subproblem import Duals, Scales

_POLICY = POLICY.switching
_EFFORT = replace(recipes.WARM, iterations=_POLICY.iterations)
Start = Trajectory | Sequence
"""With events, a start also has their order."""


@dataclass(frozen=True, eq=False)
class Fit:
    mode_table: ModeTable
    schedule: Schedule
    trajectory: Trajectory
    duals: Duals
    rank: tuple[bool, float]
    """Whether it misses a constraint, and then by how much, or else its cost."""

    def beats(self, other: Fit) -> bool:
        return self.rank < (other.rank[0], other.rank[1] - _POLICY.least_gain * abs(other.rank[1]))


class Fitter:
    def __init__(self, run: Run, scales: Scales) -> None:
        self._run, self._structure, self._scales = run, run.structure, scales
        self._tried: set[bytes] = set()

    def fit(self, scorer: Scorer, schedules: Schedule, controls: Array | None, count: int) -> Fit | None:
        """The best of the most promising few that are new."""
        run, structure, incumbent = self._run, self._structure, self._run.incumbent
        fresh, jobs, fits = [], [], []
        order = np.argsort(scorer.score(schedules, controls).merit, kind="stable")
        for at in itertools.islice((at for at in order if schedules[at].tobytes() not in self._tried), count):
            self._tried.add(schedules[at].tobytes())
            fresh.append(at)
        if not fresh:
            return None
        for start, verdict in self._plans(scorer, schedules[fresh], None if controls is None else controls[fresh]):
            start = start.mesh(run.grid.steps) if isinstance(start, Sequence) else start
            known = incumbent.best.verdict if math.isfinite(incumbent.cost) else verdict
            view = CellView(structure, plateau_of(structure, known.point) if known and structure.jumps else Cell())
            scales = self._scales.fitted(structure, start, POLICY.branching.least_scale)
            request = subproblem_of(view, run.grid, start, scales, POLICY.branching.fine_margin)
            jobs.append(run.workers.submit(recipes.minimise, request, recipes.Plan(_EFFORT, cutoff=incumbent.cost)))
        for schedule, job in zip(schedules[fresh], jobs, strict=True):
            outcome = run.workers.outcome(job)
            run.workers.count()
            if outcome and outcome.converged:
                rank = not outcome.is_reached, outcome.cost if outcome.is_reached else outcome.miss
                fits.append(Fit(scorer.mode_table, schedule, outcome.trajectory, outcome.duals, rank))
                if (outcome.is_reached and outcome.cost < incumbent.cost) or math.isinf(incumbent.cost):
                    incumbent.offer(outcome.trajectory)
        return min(fits, key=lambda fit: fit.rank, default=None)

    def _plans(
        self, scorer: Scorer, schedules: Schedule, controls: Array | None
    ) -> Iterator[tuple[Start, Verdict | None]]:
        structure, incumbent, has_events = self._structure, self._run.incumbent, self._structure.choices.has_events
        for plan in scorer.plans(schedules, controls):
            plan = replace(plan, states=structure.states.clip(plan.states))
            plan = plan if plan.is_finite else replace(plan, states=scorer.mode_table.base.states)
            verdict = incumbent.offer(plan) if structure.jumps or has_events or math.isinf(incumbent.cost) else None
            yield self._sequence(scorer, plan, verdict.trajectory) if verdict and has_events else plan, verdict

    def starts(self, scorer: Scorer, schedules: Schedule) -> list[Start]:
        return [start for start, _ in self._plans(scorer, schedules, None)]

    def start_of(self, fit: Fit) -> Start:
        return Sequence.of(self._structure, fit.trajectory) if self._structure.choices.has_events else fit.trajectory

    def _sequence(self, scorer: Scorer, plan: Trajectory, replay: Trajectory) -> Sequence:
        """The events of the path that the plan varies, since the continuous controls can bring it back there."""
        structure = self._structure
        is_plain = not (
            structure.resets
            or any(switching_function.can_slide for switching_function in structure.choices.switching_functions)
        )
        near = (
            drawn(structure, replace(plan, states=scorer.mode_table.base.states), 1, MOST_EVENTS) if is_plain else None
        )
        sequence = (
            replace(near, path=replace(near.path, levels=plan.levels))
            if near
            else replace(Sequence.of(structure, replay), path=plan)
        )
        return Routes(structure).settled(sequence)

    def reopen(self, starts: list[Start]) -> None:
        """Let the jumps at given times take other levels, and the events other orders. All share one queue."""
        run, structure = self._run, self._structure
        if structure.choices.has_events:
            sequence_tree = SequenceTree(run, run.grid, self._scales, is_final=True)
            for start in starts:
                assert isinstance(start, Sequence)
                sequence_tree.push(Trial(start, Cell(), recipes.FINISH))
            sequence_tree.finish()
        elif structure.jumps or len(starts) > 1:
            tree, limit = Tree(run, run.grid, self._scales, is_final=True), run.workers.work + _POLICY.solver_work
            for start in starts:
                assert isinstance(start, Trajectory)
                tree.push(Job(Cell(), start, recipes.FINISH, wanted=True))
            tree.grow(lambda: run.workers.work > limit)
