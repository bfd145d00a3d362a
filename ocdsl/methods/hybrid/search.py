"""NOMAD's searches over the pins: from several starts on the coarse grid, and then on the full one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, islice

import numpy as np

from ocdsl.analysis.grid import Array, Grid, Trajectory
from ocdsl.judge.readings import at_given_times
from ocdsl.judge.verdict import Verdict
from ocdsl.methods import direct
from ocdsl.methods.baselines import at_rest
from ocdsl.methods.hybrid import events
from ocdsl.methods.hybrid.splitting import Splitting
from ocdsl.methods.hybrid.trials import Blackbox, PinTrial
from ocdsl.search.policy import POLICY
from ocdsl.search.polish import polish
from ocdsl.search.run import Account, Run, Task
from ocdsl.search.starts.survey import Survey
from ocdsl.solvers import nomad, recipes
from ocdsl.solvers.ipopt import Effort
from ocdsl.transcribe.simulation import step_by_step

_POLICY = POLICY.hybrid


def solve(run: Run) -> Account:
    if run.structure.choices.has_events:
        return events.solve(run)
    if not run.structure.singular and run.task.options.pinning == "relaxed":
        return replace(direct.solve(run), notes=("Nothing is singular in this model, so NOMAD had nothing to choose.",))
    run.clock.enter("sampling")
    return Account(Hybrid(run).search())


def solve_again(run: Run, old: Verdict) -> None:
    if run.structure.choices.has_events:
        events.solve_again(run, old)
    else:
        Hybrid(run).resume(old.trajectory)


def hides_levels(task: Task) -> bool:
    """Whether no solve within a plateau's bands may end the run."""
    options = task.options
    is_pinned = options.method == "hybrid" and (options.pinning == "exact" or options.smooth_omitted)
    return task.structure.has_externals or is_pinned


class Hybrid:
    def __init__(self, run: Run) -> None:
        survey = Survey(run.task, run.grid, run.clock.check)
        self._run, self._survey, self._options = run, survey, run.task.options
        self._blackbox = Blackbox(run, survey)
        self._times = [float(run.grid.times[index]) for index in run.incumbent.lambda_]
        self._fixed_times = {float(run.grid.times[index]) for index in (*run.structure.omega(run.grid), -1)}
        self._coarse = replace(survey.coarse, times=np.union1d(survey.coarse.times, self._times))
        self._splittings: dict[tuple[Grid, tuple[int, ...]], Splitting] = {}
        self._added = 0
        if self._options.move_lambda and self._fixed_times.issuperset(self._times):
            self._add_point()

    def search(self) -> str:
        run = self._run
        best, idle, number = None, 0, 0
        while (work := run.workers.work) < _POLICY.coarse_work and idle < (
            _POLICY.cheap_patience if work < _POLICY.cheap_work else _POLICY.patience
        ):
            run.clock.enter("searching")
            limit = min(_POLICY.coarse_work, work + _POLICY.one_search)
            found, missed = self._descend(self._first_trial(number), recipes.WARM, limit, number)
            improves = best is None or _clearly_beats(found, best)
            idle, number = 0 if improves else idle + 1, number + 1
            if best is None or found.rank < best.rank:
                best = found
            if improves:
                self._verify(found)
            if (
                missed > _POLICY.missing_share
                and self._may_adapt()
                and (not improves or number == 1)
                and self._add_point()
            ):
                idle = 0
        if best is not None:
            self._finish(best)
        return "further searches found nothing better" if idle >= _POLICY.patience else "the work budget was spent"

    def _split(self, grid: Grid, times: Sequence[float]) -> Splitting:
        key = (grid, tuple(grid.index(time) for time in times))
        if key not in self._splittings:
            structure, is_exact = self._run.structure, self._blackbox.is_exact
            self._splittings[key] = Splitting(structure, *key, is_exact, self._options.tau)
        return self._splittings[key]

    def _may_adapt(self) -> bool:
        # With linear dynamics, a pin that is missed is out of reach, and no further point would help.
        is_allowed = self._options.adapt_lambda and self._options.lambda_ is None
        return is_allowed and self._added < _POLICY.added_points and not self._run.structure.is_linear

    def _add_point(self) -> bool:
        """Halve the longest segment: IPOPT joins nearer states more easily."""
        gaps = zip([0.0, *self._times], self._times, strict=False)
        first, last = max(gaps, key=lambda gap: gap[1] - gap[0], default=(0.0, 0.0))
        middle = float(self._coarse.times[self._coarse.index((first + last) / 2)])
        if not first < middle < last:
            return False
        self._times = sorted([*self._times, middle])
        self._added += 1
        return True

    def _values(self, splitting: Splitting, trajectory: Trajectory) -> Array:
        trajectory = trajectory.on(splitting.grid.times)
        structure = self._run.structure
        point = at_given_times(structure, trajectory, step_by_step(structure, splitting.grid, trajectory)[1])
        return np.nan_to_num(np.array([pin.value(trajectory, point) for pin in splitting.pins]))

    def _region(self, splitting: Splitting) -> tuple[Array, Array, Array]:
        """Where the pins are likely to lie, as a centre and a half-width; and the scale of a move."""
        survey = self._survey
        if not (self._options.reachability and survey.samples):
            centre = self._values(splitting, at_rest(survey.magnitudes))
            return centre, np.maximum(np.abs(centre), 1.0), np.maximum(np.abs(centre), 1.0)
        reached = np.array([self._values(splitting, sample) for sample in survey.samples[: _POLICY.sampled_ends]])
        low, high = np.percentile(reached, _POLICY.reach_percentiles, axis=0)
        sizes = {"state": survey.scales.states, "variable": survey.scales.variables}
        scales = np.array([sizes[pin.op][pin.number] if pin.op in sizes else 0.0 for pin in splitting.pins])
        half = np.maximum(high - low, _POLICY.least_reach * scales)
        return (low + high) / 2, np.where(half > 0, half, 1.0), np.where(half > 0, half, 1.0)

    def _first_trial(self, number: int) -> PinTrial:
        """The best of some sampled ends, waypoints that the model names, and points round the reachable set."""
        run, survey = self._run, self._survey
        self._blackbox.forget()
        splitting, random = self._split(self._coarse, self._times), run.task.random(4, number)
        starts = [run.task.start] if run.task.start and number == 0 else []
        if self._options.reachability:
            starts += [
                survey.start(_POLICY.sampled_starts * number + offset + 2) for offset in range(_POLICY.sampled_starts)
            ]
        elif not starts:
            starts = [at_rest(survey.magnitudes)]
        points = [(self._values(splitting, start), start) for start in starts]
        centre, half, _ = self._region(splitting)
        for index in range(_POLICY.random_starts if self._options.reachability or number else 0):
            values, share = centre + (1 + index % 2) * half * random.uniform(-1, 1, len(half)), random.random()
            for position, pin in enumerate(splitting.pins):
                marks = run.structure.landmarks.waypoints.get((pin.number, splitting.grid.times[pin.node]))
                if pin.op == "state" and marks and index < _POLICY.waypoint_starts and self._options.reachability:
                    values[position] = marks[int(share * len(marks))]
            points.append((values, starts[index % len(starts)]))
        if self._options.reachability:
            points += [(values, starts[0]) for values in self._promising(splitting, centre, half, random)]
        bounded = [(splitting, np.clip(values, *splitting.limits()), start) for values, start in points]
        return min(self._evaluate(bounded, recipes.COLD), key=lambda trial: trial.rank)

    def _promising(self, splitting: Splitting, centre: Array, half: Array, random: np.random.Generator) -> list[Array]:
        """Pins at which the Mayer part is low. That takes no subproblem, so many can be looked at."""
        shares = random.uniform(-1, 1, (_POLICY.glances, len(half))) * random.uniform(0.2, 1, (_POLICY.glances, 1))
        drawn, scores = np.clip(centre + half * shares, *splitting.limits()), []
        for values in drawn:
            self._run.clock.check()
            scores.append(splitting.settled(values, self._run.task.externals))
        # One for each of the best scores, and of equals the most central, which is the likeliest to be reachable.
        order = sorted(range(_POLICY.glances), key=lambda index: (scores[index], np.abs(shares[index]).max(initial=0)))
        return [drawn[next(group)] for _, group in islice(groupby(order, scores.__getitem__), _POLICY.promising_starts)]

    def _evaluate(self, points: list[tuple[Splitting, Array, Trajectory]], effort: Effort) -> list[PinTrial]:
        trials = self._blackbox.evaluate(points, effort)
        self._run.workers.count(len(trials))
        best = min(trials, key=lambda trial: trial.rank)
        if best.trajectory is not None and (
            best.cost < self._run.incumbent.cost or best.splitting.grid is self._run.grid
        ):
            self._run.incumbent.offer(best.trajectory, pinned=best.splitting.grid.times[best.splitting.nodes].tolist())
        return trials

    def _descend(
        self, first: PinTrial, effort: Effort, limit: float, number: int, step: float = _POLICY.first_step
    ) -> tuple[PinTrial, float]:
        """One run of NOMAD. Gives its best trial, and the share of trials whose subproblems missed."""
        run, splitting, grid = self._run, first.splitting, first.splitting.grid
        best = first
        history: list[bool] = []
        lower, upper = splitting.limits()
        centre, half, size = self._region(splitting)
        if self._options.reachability:
            lower = np.maximum(lower, np.minimum(centre, first.values) - _POLICY.widest_reach * half)
            upper = np.minimum(upper, np.maximum(centre, first.values) + _POLICY.widest_reach * half)
        moving = self._moving(splitting)
        fallback = first.trajectory or self._survey.start(0)
        unit = (abs(first.cost) if math.isfinite(first.cost) else 0.0) or 1.0

        def decode(point: Array) -> tuple[Splitting, Array, Trajectory]:
            nodes = dict(enumerate(splitting.nodes)) | dict(zip(moving, point[len(size) :].astype(int), strict=True))
            moved = self._split(grid, [grid.times[node] for node in nodes.values()])
            values = np.clip(first.values + size * point[: len(size)], lower, upper)
            return moved if len(moved.pins) == len(size) else splitting, values, best.trajectory or fallback

        def blackbox(points: list[Array]) -> list[tuple[float, float]] | None:
            nonlocal best
            if run.workers.work > limit:
                return None
            trials = self._screened([decode(point) for point in points], effort, best)
            history.extend(trial.has_missed for trial in trials)
            best = min([best, *trials], key=lambda trial: trial.rank)
            return [(trial.cost / unit, math.sqrt(trial.infeasibility)) for trial in trials]

        problem = nomad.NomadProblem(
            start=np.array([0.0] * len(size) + [splitting.nodes[position] for position in moving]),
            lower=np.array([*(lower - first.values) / size, *(low for low, _ in moving.values())]),
            upper=np.array([*(upper - first.values) / size, *(high for _, high in moving.values())]),
            step=np.array([step] * len(size) + [grid.steps / 10] * len(moving)),
            is_integer=[False] * len(size) + [True] * len(moving),
            constraints=1,
            evaluations=_POLICY.polls * (len(size) + len(moving)) + _POLICY.spare_polls,
            seed=self._options.seed + 1000 * number,
            finest=_POLICY.fine_frame if effort is recipes.FINISH else _POLICY.coarse_frame,
        )
        run.workers.poll(problem, blackbox)
        return best, float(np.mean(history)) if history else 0.0

    def _moving(self, splitting: Splitting) -> dict[int, tuple[int, int]]:
        """The extra points of Λ that NOMAD may move, by position, each with a range that keeps their order."""
        if not self._options.move_lambda or splitting.grid is self._run.grid is not self._coarse:
            return {}
        nodes = [0, *splitting.nodes]
        extra = [splitting.grid.times[node] not in self._fixed_times for node in nodes]
        ranges = {}
        for at in range(1, len(nodes) - 1):
            low = (nodes[at - 1] + nodes[at]) // 2 if at > 1 and extra[at - 1] else nodes[at - 1]
            high = (nodes[at] + nodes[at + 1]) // 2 if extra[at + 1] else nodes[at + 1] - 1
            if extra[at]:
                ranges[at - 1] = (low + 1, high)
        return ranges

    def _screened(
        self, points: list[tuple[Splitting, Array, Trajectory]], effort: Effort, best: PinTrial
    ) -> list[PinTrial]:
        """With the surrogate, only the more promising half of the points is solved in full."""
        if not self._options.surrogate or len(points) < 2:
            return self._evaluate(points, effort)
        sketches = self._blackbox.evaluate(points, recipes.SKETCH)
        chosen = sorted(range(len(points)), key=lambda index: sketches[index].cost)[: (len(points) + 1) // 2]
        solved = dict(zip(chosen, self._evaluate([points[index] for index in chosen], effort), strict=True))
        # A sketch may steer NOMAD, but must never win.
        return [
            solved.get(i)
            or replace(s, cost=max(s.cost, best.cost), infeasibility=max(s.infeasibility, best.infeasibility))
            for i, s in enumerate(sketches)
        ]

    def _verify(self, trial: PinTrial) -> PinTrial:
        """The same pins on the full grid."""
        times = [trial.splitting.grid.times[node] for node in trial.splitting.nodes]
        point = (self._split(self._run.grid, times), trial.values, trial.trajectory or self._survey.start(0))
        return self._evaluate([point], recipes.FINISH)[0]

    def resume(self, trajectory: Trajectory) -> None:
        """Search round a trajectory, on the run's own grid."""
        splitting = self._split(self._run.grid, self._times)
        self._finish(PinTrial(splitting, self._values(splitting, trajectory), trajectory))

    def _finish(self, best: PinTrial) -> None:
        run = self._run
        run.clock.enter("finishing")
        # Long first moves again: the full grid can reach plateaus that the coarse one cannot.
        best = self._descend(self._verify(best), recipes.FINISH, run.workers.work + _POLICY.fine_work, 0)[0]
        # NOMAD only creeps towards an edge. Where the levels can be seen, one solve in their bands gets there.
        if hides_levels(run.task):
            limit = run.workers.work + _POLICY.fine_work
            for number, step in enumerate(_POLICY.closing_steps, start=1):
                best = self._descend(best, recipes.FINISH, limit, number, step)[0]
        else:
            polish(run, run.incumbent.best.verdict)


def _clearly_beats(new: PinTrial, old: PinTrial) -> bool:
    if new.infeasibility or old.infeasibility:
        return new.infeasibility < _POLICY.clear_approach * old.infeasibility
    return new.cost < old.cost - _POLICY.clear_gain * abs(old.cost)
