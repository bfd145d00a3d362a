"""`--refine`: split the steps that need it, and solve again, until the discretisation error is small."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ocdsl.analysis.grid import Array
from ocdsl.judge.accuracy import Accuracy, accuracy_of, measure
from ocdsl.judge.verdict import Verdict, judge
from ocdsl.search.policy import POLICY
from ocdsl.search.polish import own_subproblem, polish
from ocdsl.search.run import Run
from ocdsl.solvers import recipes

_POLICY = POLICY.refinement
Solver = Callable[[Run, Verdict], None]
"""Solves again on the run's new grid, from a verdict on the old one."""


def refine(run: Run, tolerance: float, solve_again: Solver) -> bool:
    """Whether the tolerance was reached."""
    run.clock.enter("refining")
    _refine_grid(run, tolerance, solve_again)
    verdict = run.incumbent.best.verdict
    accuracy = accuracy_of(run.structure, verdict, run.clock.check)
    if accuracy and accuracy.changed_jumps and verdict.feasible and not run.structure.has_externals:
        _step_off_edges(run, verdict)
    return accuracy is None or accuracy.error <= tolerance


def polish_again(run: Run, old: Verdict) -> None:
    for effort in (recipes.FINISH, recipes.THOROUGH):
        polish(run, old, effort, hard=True)
        if run.incumbent.best.duals and run.incumbent.best.verdict.feasible:
            return


def _step_off_edges(run: Run, verdict: Verdict) -> None:
    """Move inside the plateau until the error that is left no longer changes any jump."""
    request, plan = own_subproblem(run, verdict), recipes.Plan(recipes.FINISH, hard=True, persist=False)
    for margin in _POLICY.margins:
        outcome = run.workers.solve(recipes.minimise, replace(request, margin=margin), plan)
        if outcome is None or not outcome.converged:
            return
        inside = judge(run.structure, run.grid, outcome.trajectory, run.task.externals)
        if inside.feasible and not measure(run.structure, inside, run.clock.check).changed_jumps:
            run.incumbent.adopt(outcome.trajectory, outcome.duals)
            return


def _refine_grid(run: Run, tolerance: float, solve_again: Solver) -> None:
    gain, incumbent, least_gain = math.inf, run.incumbent, max(tolerance, _POLICY.finest_gain)
    for _ in range(_POLICY.rounds):
        old = incumbent.best
        if (accuracy := accuracy_of(run.structure, old.verdict, run.clock.check)) is None:
            return
        is_accurate = accuracy.error <= tolerance and old.verdict.feasible
        if is_accurate and gain <= least_gain:
            return
        if run.structure.has_switches and is_accurate:
            # Its steps are a part of the model, and are split only to integrate better.
            return
        if run.structure.choices.has_events:
            pieces = np.full(run.grid.steps, 2)
        else:
            pieces = np.maximum(
                1 if is_accurate else _for_states(run, old.verdict, accuracy, tolerance),
                _for_controls(old.verdict) if gain > least_gain and not run.structure.has_switches else 1,
            )
        if pieces.max() == 1 or pieces.sum() > (
            _POLICY.most_with_events if old.verdict.passage else _POLICY.most_steps
        ):
            return
        with incumbent.moving_to(run.grid.split(pieces), old.verdict.trajectory):
            solve_again(run, old.verdict)
        if incumbent.best is old:
            return
        gain = (
            abs(incumbent.cost - old.verdict.cost) / (abs(incumbent.cost) or 1.0) if old.verdict.feasible else math.inf
        )


def _pieces(excess: Array, order: float) -> Array:
    """How many pieces bring an error down by its excess, where it falls with that power of the step."""
    return np.clip(np.ceil(np.nan_to_num(excess, nan=np.inf) ** (1 / order)), 1, _POLICY.most_pieces).astype(int)


def _for_states(run: Run, verdict: Verdict, accuracy: Accuracy, tolerance: float) -> Array:
    local = measure(run.structure, verdict, run.clock.check, stepwise=True)
    pieces = _pieces(_POLICY.path_safety * local.path_errors / tolerance, 2)

    def sharers(errors: Array) -> int:
        return max(1, int(np.sum(errors > _POLICY.negligible * errors.max())))

    if accuracy.integral_error > tolerance:
        errors = accuracy.integral_errors
        pieces = np.maximum(pieces, _pieces(_POLICY.safety * errors * sharers(errors) / tolerance, 4))
    if accuracy.error > tolerance and pieces.max() == 1 or accuracy.state_error > tolerance:
        errors = np.minimum(local.state_errors, 1.0)
        # Steps share what is allowed, after the growth that their errors were seen to have.
        allowed = errors.sum() * tolerance / _POLICY.safety / min(accuracy.error, 1.0) / sharers(errors)
        pieces = np.maximum(pieces, _pieces(errors / max(allowed, 1e-14), 4))
    return pieces


def _for_controls(verdict: Verdict) -> Array:
    """Split where holding the controls still loses most: a step's length times their change squared."""
    controls, lengths = verdict.trajectory.controls, np.diff(verdict.grid.times)
    sizes = np.abs(controls).max(axis=0) + 1e-300
    changes = np.pad(np.sum((np.diff(controls, axis=0) / sizes) ** 2, axis=1), 1)
    losses = lengths * np.maximum(changes[:-1], changes[1:])
    if losses.sum() < 1e-14:
        return np.ones(len(lengths), dtype=int)
    level = losses.max()
    while np.sum(losses / _pieces(losses / level, 3) ** 2) > losses.sum() / _POLICY.control_gain:
        level /= 2
    return _pieces(losses / level, 3)
