"""Find good schedules: by beams round the relaxed path, and by moving their switches."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ocdsl.analysis.convexity.hull import tangent_programme
from ocdsl.analysis.convexity.kinds import kind_of
from ocdsl.analysis.grid import Array, Trajectory
from ocdsl.analysis.modes.mixing import Mixing
from ocdsl.judge.readings import at_given_times, on_steps
from ocdsl.methods.mixed import plan_from_tangents
from ocdsl.methods.switching.beam import Beam
from ocdsl.methods.switching.cost_to_go import CostModel
from ocdsl.methods.switching.fitting import Fit, Fitter
from ocdsl.methods.switching.mode_table import ModeTable, Schedule
from ocdsl.methods.switching.moves import neighbours
from ocdsl.methods.switching.relaxation import Relaxed, relax
from ocdsl.methods.switching.scoring import Scorer
from ocdsl.search.policy import POLICY
from ocdsl.search.run import Run
from ocdsl.search.starts.survey import Survey
from ocdsl.transcribe.subproblem import Duals

_POLICY = POLICY.switching
_ROUGH_SUBSTEPS = 4
"""Where events are not located, so that each is nearly in its place."""


class Planner:
    def __init__(self, run: Run) -> None:
        self._run, self._incumbent, self._structure = run, run.incumbent, run.structure
        survey = Survey(run.task, run.grid, run.clock.check, is_brief=True)
        self.scales, self.start = (
            survey.scales,
            replace((run.task.start or survey.start(0)).on(run.grid.times), levels=None),
        )
        self._grid = replace(
            run.grid, substeps=_ROUGH_SUBSTEPS if run.structure.choices.has_events else run.grid.substeps
        )
        self._mixing: Mixing | None = None
        self._random, self._work = run.task.random(5), 0.0
        self._fitter = Fitter(run, self.scales)
        self._fits: list[Fit] = []
        self._seen: set[bytes] = set()

    @property
    def _modes(self) -> Mixing:
        self._mixing = self._mixing or Mixing(self._structure)
        return self._mixing

    @property
    def is_rigid(self) -> bool:
        controls = self._structure.controls
        return len(controls.discrete) == len(controls) and self._mode_table(self.start).is_rigid

    @property
    def is_out_of_budget(self) -> bool:
        patience = 1 if math.isfinite(self._incumbent.cost) else 3
        return (
            self._work > patience * _POLICY.work * self._grid.steps
            or self._run.workers.work > patience * _POLICY.solver_work
        )

    @property
    def _is_done(self) -> bool:
        incumbent = self._incumbent
        is_near = incumbent.estimate is not None and incumbent.cost - incumbent.estimate <= _POLICY.near_estimate * abs(
            incumbent.estimate
        )
        return is_near or self._run.ledger.is_closed or self.is_out_of_budget

    def _spend(self, steps: int) -> None:
        self._work += steps * max(1.0, len(self._structure.states) / POLICY.budgets.small_model)
        self._run.clock.check()

    def _mode_table(self, base: Trajectory) -> ModeTable:
        return ModeTable(self._modes, self._own(base))

    def _own(self, path: Trajectory) -> Trajectory:
        """In the model's own unknowns, on its grid."""
        structure, path = self._structure, path.on(self._grid.times)
        states, variables = path.states.copy(), path.variables[: len(structure.variables)]
        states[0] = np.where(np.isnan(structure.initial), states[0], structure.initial)
        return Trajectory(
            path.times, states, path.controls[:, : len(structure.controls)], structure.variables.snapped(variables)
        )

    def _scorer(self, mode_table: ModeTable, duals: Duals | None) -> Scorer:
        cost_scale = duals.cost_scale if duals else abs(self._incumbent.best.verdict.objective)
        scales = (
            self.scales.fitted(self._structure, mode_table.base, POLICY.branching.least_scale) if duals else self.scales
        )
        return Scorer(
            mode_table,
            self._grid,
            scales,
            cost_scale if 0 < cost_scale < math.inf else 1.0,
            duals.rows if duals else {},
            self._spend,
        )

    def search(self, is_brief: bool = False) -> None:
        run, first = self._run, self._scorer(self._mode_table(self.start), None)
        if not all(first.mode_table.counts):
            return
        run.clock.enter("planning")
        every = first.mode_table.every_schedule(POLICY.listing.simulated_steps / self._grid.steps)
        if every is not None and first.mode_table.is_rigid and not is_brief:
            self._improve(first, every, None, is_brief=True)
            if self._structure.choices.has_events:
                # The simulation may have the best few in the wrong order.
                for at in np.argsort(first.score(every).merit, kind="stable")[: POLICY.listing.solved]:
                    self._offer(first, every[at])
        blind = CostModel(first, None).cost_to_go(0, 0)
        if run.task.start is not None:
            self._improve(first, first.mode_table.schedule_of(self.start)[None], None, is_brief=True)
        elif first.mode_table.is_rigid and not is_brief:
            self._improve(first, *Beam(first, blind, self._random).search(_POLICY.first_width), is_brief=True)
        relaxed = relax(run, self._modes)
        run.clock.enter("planning")
        if not relaxed.answer.verdict.trajectory.is_finite:
            self._improve(first, *Beam(first, blind, self._random).search(self._width(first.mode_table, 0)), is_brief)
            return
        self._search_round(relaxed, is_brief)
        if not is_brief and not first.mode_table.is_rigid:
            self._ask_highs()
            self._refit()
            self._reopen()
        elif not is_brief and self._structure.choices.has_events:
            self._climb(first)

    def _width(self, mode_table: ModeTable, variants: int) -> int:
        """Each plan grows into one for each mode and variant. Where IPOPT follows, the beam need only come near."""
        increments = min(
            max(2, math.prod(mode_table.counts) * max(2 - mode_table.is_rigid, variants)), _POLICY.most_growth
        )
        return max(
            _POLICY.first_width,
            int(2 * _POLICY.width / increments * min(1.0, math.sqrt(_POLICY.usual_steps / self._grid.steps))),
        )

    def _search_round(self, relaxed: Relaxed, is_brief: bool) -> None:
        structure, mixed, grid = self._structure, relaxed.structure, self._grid
        path, duals = relaxed.answer.verdict.trajectory, relaxed.answer.duals
        answer, increments = replace(path.on(grid.times), levels=None), np.zeros((grid.steps, len(mixed.integrands)))
        mode_table = ModeTable(
            self._modes, self._own(answer), on_steps(mixed, answer, at_given_times(mixed, answer, increments))
        )
        if duals:
            known = self._modes.mixed
            duals = replace(
                duals, rows={p: duals.rows[known[p]] for p in structure.requirements if known.get(p) in duals.rows}
            )
        scorer = self._scorer(mode_table, duals)
        cost_model = CostModel(
            scorer, (mixed, answer, replace(path, states=duals.costates).on(grid.times).states) if duals else None
        )
        self._improve(scorer, mode_table.rounded()[None], None, is_brief=True)
        self._improve(scorer, mode_table.steady(), None, is_brief=True)
        for number, (stretch, cost_to_go) in enumerate(self._rounds()):
            variables = mode_table.base.variables * np.where(
                np.arange(len(structure.variables)) == structure.free_horizon, stretch, 1.0
            )
            own = self._scorer(
                mode_table.about(replace(mode_table.base, variables=structure.variables.clip(variables))), duals
            )
            variants = _POLICY.variants * bool(number and mode_table.may_vary)
            found = Beam(own, cost_model.cost_to_go(*cost_to_go), self._random, variants).search(
                self._width(mode_table, variants) // (3 if is_brief else 1)
            )
            before = self._incumbent.cost
            least = self._improve(own, *found, is_brief)
            if is_brief or self._is_done or abs(least - before) <= _POLICY.least_gain * abs(before) < math.inf:
                return

    def _climb(self, scorer: Scorer) -> None:
        """The simulation places events only roughly, so the judge itself tries the schedules next to the best."""
        incumbent, judged, most = self._incumbent, set[bytes](), _POLICY.judged_steps / self._grid.steps
        before = math.nan
        while incumbent.cost != before and len(judged) < most and not self._run.ledger.is_closed:
            before, own = incumbent.cost, scorer.mode_table.schedule_of(self._own(incumbent.best.verdict.trajectory))
            others = neighbours(own, scorer.mode_table.counts, self._random)
            for other in others[np.argsort(scorer.score(others).merit, kind="stable")]:
                if other.tobytes() not in judged:
                    judged.add(other.tobytes())
                    self._run.clock.check()
                    self._offer(scorer, other)
                if incumbent.cost < before - _POLICY.least_gain * abs(incumbent.cost) or len(judged) >= most:
                    break
            else:
                return

    def _ask_highs(self) -> None:
        """A beam sees little of what continuous controls could do later on. A linear programme sees it all."""
        run, structure = self._run, self._structure
        mixed = None if structure.choices.has_events or kind_of(structure).mixed else tangent_programme(structure)
        is_curved = any(one.copies[-1] for one in mixed.weighted) if mixed else False
        for share in _POLICY.tangents[: 1 + is_curved] if mixed else ():
            best = self._incumbent.best.verdict.trajectory
            if not mixed or not best.is_finite or self._run.ledger.is_closed:
                return
            if plan := plan_from_tangents(
                run, mixed, mixed.lifted(structure, best, share), self.scales, _POLICY.tangent_nodes
            ):
                scorer = self._scorer(self._mode_table(plan), None)
                self._improve(scorer, scorer.mode_table.schedule_of(plan)[None], plan.controls[None], is_brief=True)

    def _rounds(self) -> list[tuple[float, tuple[float, float]]]:
        """For each beam, how much longer the horizon is than in the relaxation, and its cost-to-go."""
        cost_to_go_weights = _POLICY.cost_to_go_weights
        if self._structure.free_horizon is None:
            return [(1.0, cost_to_go) for cost_to_go in cost_to_go_weights]
        return [(stretch, cost_to_go_weights[at % 2]) for at, stretch in enumerate((1.0, *_POLICY.stretches))]

    def _improve(self, scorer: Scorer, schedules: Schedule, controls: Array | None, is_brief: bool) -> float:
        """Gives the least cost that comes of the schedules alone, by which one beam confirms another."""
        if not scorer.mode_table.is_rigid:
            self._fits += filter(
                None, [self._fitter.fit(scorer, schedules, controls, 2 if is_brief else _POLICY.solves)]
            )
            return math.inf
        scores = scorer.score(schedules)
        order = np.argsort(scores.merit, kind="stable")
        self._offer(scorer, schedules[min(order, key=lambda at: not scores.holds[at])])
        least = np.where(scores.holds, scores.merit, np.inf).min()
        for schedule in _unlike(schedules[order], 0 if is_brief else _POLICY.leaders):
            while schedule.tobytes() not in self._seen and not self._is_done:
                self._seen.add(schedule.tobytes())
                others = neighbours(schedule, scorer.mode_table.counts, self._random)
                merit, holds = scorer.score(others)
                schedule = others[merit.argmin()]
                best = np.where(holds, merit, np.inf).argmin() if holds.any() else merit.argmin()
                least = min(least, merit[best]) if holds.any() else least
                if best and (merit[best] < self._incumbent.cost or self._structure.choices.has_events):
                    self._offer(scorer, others[best])
        return float(least)

    def _offer(self, scorer: Scorer, schedule: Schedule) -> None:
        self._run.workers.count()
        self._incumbent.offer(scorer.plans(schedule[None])[0])

    def _refit(self) -> None:
        """Move the switches of the best fitted schedules, in the order in which their multipliers rank the moves."""
        for leader in sorted(self._fits, key=lambda fit: fit.rank)[: _POLICY.leaders]:
            idle, limit = 0, self._run.workers.work + _POLICY.solver_work / 2
            while idle < _POLICY.patience and self._run.workers.work < limit:
                scorer = self._scorer(
                    leader.mode_table.about(self._own(leader.trajectory), leader.schedule), leader.duals
                )
                others = neighbours(leader.schedule, scorer.mode_table.counts, self._random)
                found = self._fitter.fit(scorer, others, None, _POLICY.solves)
                idle, leader = (0, found) if found and found.beats(leader) else (idle + 1, leader)
            self._fitter.reopen([self._fitter.start_of(leader)])
            if self._is_done:
                return

    def _reopen(self) -> None:
        """Solve the schedules near the best, or all if they are few, each with its levels and phases left open."""
        structure, incumbent = self._structure, self._incumbent
        for _ in range(_POLICY.reopenings):
            before, best = incumbent.cost, incumbent.best
            if self._is_done or not best.verdict.trajectory.is_finite:
                return
            scorer = self._scorer(self._mode_table(best.verdict.trajectory), best.duals)
            schedule = scorer.mode_table.schedule_of(scorer.mode_table.base)
            if (others := scorer.mode_table.every_schedule(POLICY.listing.solved)) is None:
                if not (structure.jumps or structure.choices.has_events):
                    return
                others = neighbours(schedule, scorer.mode_table.counts, self._random)
                others = others[np.argsort(scorer.score(others).merit, kind="stable")[: _POLICY.solves]]
            self._fitter.reopen(self._fitter.starts(scorer, others))
            if not incumbent.cost < before - _POLICY.near_estimate * abs(incumbent.cost):
                return


def _unlike(schedules: Schedule, count: int) -> list[Schedule]:
    """The first, and then each next that differs from those so far as much as most do."""
    chosen, distances = [], np.full(len(schedules), np.inf)
    for _ in range(count):
        chosen.append(schedules[int(np.argmax(distances >= np.median(distances)))])
        distances = np.minimum(distances, (schedules != chosen[-1]).sum(axis=(1, 2)))
    return chosen
