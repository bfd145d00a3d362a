"""The blackbox of `hybrid`: from pinned values to a trajectory, its cost and its infeasibility."""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from ocdsl.analysis.grid import Array, Trajectory
from ocdsl.judge.readings import at_given_times
from ocdsl.methods.hybrid.splitting import Segment, Splitting
from ocdsl.search.policy import POLICY
from ocdsl.search.run import Run
from ocdsl.search.starts.survey import Survey
from ocdsl.solvers import recipes
from ocdsl.solvers.ipopt import Effort
from ocdsl.transcribe.simulation import step_by_step
from ocdsl.transcribe.subproblem import Outcome, Subproblem

_POLICY = POLICY.hybrid
Waiting = Generator[list[Future[Any]], list[Any], Any]
"""Yields tasks to wait for, and is sent their outcomes. Several run in turn, so that their tasks overlap."""


@dataclass(frozen=True, eq=False)
class PinTrial:
    splitting: Splitting
    values: Array
    trajectory: Trajectory | None = None
    cost: float = math.inf
    infeasibility: float = math.inf
    """The paper's μ under exact pinning; with the squared gaps of the constraints at given times."""
    has_missed: bool = True

    @property
    def rank(self) -> tuple[float, float]:
        return self.infeasibility, self.cost


class Blackbox:
    def __init__(self, run: Run, survey: Survey) -> None:
        self._run, self._survey = run, survey
        self.is_exact = run.task.options.pinning == "exact"
        self._solved: dict[Any, Future[Any]] = {}
        self._starts = 0

    def evaluate(self, points: Sequence[tuple[Splitting, Array, Trajectory]], effort: Effort) -> list[PinTrial]:
        """The trials at some pinned values, each from its own start."""
        return self._drive([self._trial(*point, effort) for point in points])

    def _drive(self, routines: list[Waiting]) -> list[Any]:
        results: list[Any] = [None] * len(routines)
        waiting: dict[int, list[Future[Any]] | None] = dict.fromkeys(range(len(routines)))
        while waiting:
            for index, futures in list(waiting.items()):
                outcomes: Any = None if futures is None else [self._run.workers.outcome(future) for future in futures]
                try:
                    waiting[index] = routines[index].send(outcomes)
                except StopIteration as end:
                    results[index] = end.value
                    del waiting[index]
        return results

    def _trial(self, splitting: Splitting, values: Array, start: Trajectory, effort: Effort) -> Waiting:
        segments, outcomes = splitting.segments, []
        if self.is_exact:
            jobs = [(segment, splitting.state_at(segment.first, values)) for segment in segments]
            outcomes = yield from self._solve(splitting, values, jobs, start, effort)
        else:
            for segment in segments:
                initial = outcomes[-1].trajectory.states[-1] if outcomes else self._run.structure.initial
                outcomes += yield from self._solve(splitting, values, [(segment, initial)], start, effort)
                if outcomes[-1] is None:
                    break
        return PinTrial(splitting, values) if None in outcomes else self._score(splitting, values, outcomes)

    def _solve(
        self, splitting: Splitting, values: Array, jobs: list[tuple[Segment, Array]], start: Trajectory, effort: Effort
    ) -> Waiting:
        """Each segment from the start, and from one other if it misses. None where both fail."""
        first = yield [self._submit(splitting, values, *job, start, effort, False) for job in jobs]
        is_sketch = effort is recipes.SKETCH
        best = [o if o and (o.converged or is_sketch) else None for o in first]
        again = [
            i for i, o in enumerate(best) if o is None or (o.miss > _POLICY.missed and effort is not recipes.FINISH)
        ]
        if is_sketch or not again:
            return best
        self._starts += 1
        other, cold = self._survey.start(self._starts), replace(recipes.COLD, tolerance=effort.tolerance)
        second = yield [self._submit(splitting, values, *jobs[index], other, cold, True) for index in again]
        for index, outcome in zip(again, second, strict=True):
            if outcome and outcome.converged:
                best[index] = min(filter(None, (best[index], outcome)), key=self._merit)
        return best

    def _merit(self, outcome: Outcome) -> tuple[float, float]:
        return (outcome.infeasibility, outcome.cost) if self.is_exact else (outcome.cost + outcome.penalty, 0.0)

    def _submit(
        self,
        splitting: Splitting,
        values: Array,
        segment: Segment,
        initial: Array,
        start: Trajectory,
        effort: Effort,
        is_retry: bool,
    ) -> Future[Any]:
        run, grid = self._run, splitting.grid.between(segment.first, segment.last)
        targets = tuple(values[list(segment.pins)].tolist())
        frozen = splitting.frozen(segment, values, run.task.externals)
        # A poll often moves one point of Λ, and leaves the other segments as they were.
        key = (grid.times.tobytes(), segment.form, initial.tobytes(), targets, frozen, effort, is_retry)
        if key not in self._solved:
            scales = self._survey.scales
            request = Subproblem(segment.form, grid, start, scales, initial, {}, frozen, targets, margin=_POLICY.margin)
            recipe = (
                (recipes.two_phases, effort) if self.is_exact else (recipes.relaxed_pins, effort, _POLICY.pin_weight)
            )
            self._solved[key] = run.workers.submit(recipe[0], request, *recipe[1:])
        return self._solved[key]

    def forget(self) -> None:
        """Drop the cached segments, so that a search from another start solves them afresh."""
        self._solved.clear()

    def _score(self, splitting: Splitting, values: Array, outcomes: list[Outcome]) -> PinTrial:
        structure, grid = self._run.structure, splitting.grid
        trajectory = reduce(Trajectory.then, (outcome.trajectory for outcome in outcomes))
        scored, infeasibility = trajectory, 0.0
        if self.is_exact:
            states = trajectory.states.copy()
            for node in splitting.nodes:
                pinned = splitting.state_at(node, values)
                states[node] = np.where(np.isnan(pinned), states[node], pinned)
            scored = replace(trajectory, states=states)
            infeasibility = sum(outcome.infeasibility for outcome in outcomes if outcome.miss > _POLICY.pin_reached)
        increments = step_by_step(structure, grid, scored)[1]
        point = at_given_times(structure, scored, increments, self._run.task.externals)
        imposed = {condition for segment in splitting.segments for condition in segment.form.conditions}
        for part in structure.requirements:
            gap, relative = point.gap(part)
            if relative > (_POLICY.constraint_met if part in imposed else 0) and not (
                self.is_exact and part in imposed
            ):
                infeasibility += float(gap) ** 2
        cost = float(point[structure.cost])
        return PinTrial(
            splitting,
            values,
            trajectory,
            cost if math.isfinite(cost) else math.inf,
            infeasibility if math.isfinite(cost) else math.inf,
            any(outcome.miss > _POLICY.missed for outcome in outcomes),
        )
