"""`--refine`: split the steps that need it, and solve again, until the discretisation error is small."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ocdsl.analysis.cells import CellView, plateau_of
from ocdsl.analysis.grid import Array
from ocdsl.judge.accuracy import Accuracy, measure
from ocdsl.judge.verdict import Verdict, judge
from ocdsl.methods.hybrid.search import Hybrid
from ocdsl.search.run import Run
from ocdsl.search.survey import Survey, scales_near
from ocdsl.search.tree import Tree, subproblem_of
from ocdsl.solvers import recipes

_ROUNDS = 16
_MOST_STEPS = 50_000
_MOST_PIECES = 8
_FINEST_GAIN = 1e-5
"""Held controls converge slowly, so the objective is never pursued further than this, relatively."""


def refine(run: Run, tolerance: float) -> None:
    run.stage = "refining"
    _refine_grid(run, tolerance)
    if run.best and run.best.verdict.feasible and run.grid.steps and not run.structure.has_externals:
        _step_off_edges(run, run.best.verdict)


def _step_off_edges(run: Run, verdict: Verdict) -> None:
    """Move inside the plateau until the error that is left no longer changes any jump."""
    structure, start = run.structure, verdict.trajectory
    if not measure(structure, verdict, run.check).changed_jumps:
        return
    view = CellView(structure, plateau_of(structure, verdict.point))
    request = subproblem_of(view, run.grid, start, scales_near(run, start), margin=0.0)
    for margin in (1e-6, 1e-5, 1e-4, 1e-3):
        plan = recipes.Plan(recipes.FINISH, hard=True, persist=False)
        outcome = run.result(run.submit(recipes.minimise, replace(request, margin=margin), plan))
        if outcome is None or not outcome.converged:
            return
        inside = judge(structure, run.grid, outcome.trajectory, run.externals)
        if inside.feasible and not measure(structure, inside, run.check).changed_jumps:
            run.adopt(outcome.trajectory, outcome.duals)
            return


def _refine_grid(run: Run, tolerance: float) -> None:
    gain = math.inf
    for _ in range(_ROUNDS):
        if run.best is None or not run.grid.steps or not run.best.verdict.trajectory.is_finite:
            return
        old = run.best
        accuracy = measure(run.structure, old.verdict, run.check)
        is_accurate = accuracy.error <= tolerance and old.verdict.feasible
        if is_accurate and gain <= max(tolerance, _FINEST_GAIN):
            return
        pieces = np.maximum(
            1 if is_accurate else _for_states(run, old.verdict, accuracy, tolerance),
            _for_controls(old.verdict) if gain > max(tolerance, _FINEST_GAIN) else 1,
        )
        if pieces.max() == 1 or pieces.sum() > _MOST_STEPS:
            break
        with run.moving_to(run.grid.split(pieces), old.verdict.trajectory):
            _solve_again(run, old.verdict)
        if run.best is old:
            break
        gain = abs(run.best_cost - old.verdict.cost) / (abs(run.best_cost) or 1.0) if old.verdict.feasible else math.inf
    if run.best and measure(run.structure, run.best.verdict, run.check).error > tolerance:
        run.notes.append(f"Refinement stopped at {run.grid.steps} steps without reaching the tolerance {tolerance:g}.")


def _solve_again(run: Run, old: Verdict) -> None:
    if run.structure.has_externals:
        Hybrid(run, Survey(run)).resume(old.trajectory)
        return
    tree = Tree(run, run.grid, scales_near(run, old.trajectory), is_final=True)
    for effort in (recipes.FINISH, recipes.THOROUGH):
        tree.polish(old, effort, hard=True)
        if run.best and run.best.duals and run.best.verdict.feasible:
            return


def _pieces(excess: Array, order: float) -> Array:
    """How many pieces bring an error down by its excess, where it falls with that power of the step."""
    return np.clip(np.ceil(np.nan_to_num(excess, nan=np.inf) ** (1 / order)), 1, _MOST_PIECES).astype(int)


def _for_states(run: Run, verdict: Verdict, accuracy: Accuracy, tolerance: float) -> Array:
    local = measure(run.structure, verdict, run.check, stepwise=True)
    pieces = _pieces(2 * local.path_errors / tolerance, 2)
    if accuracy.integral_error > tolerance:
        errors = accuracy.integral_errors
        pieces = np.maximum(pieces, _pieces(3 * errors * np.sum(errors > 1e-3 * errors.max()) / tolerance, 4))
    if accuracy.error > tolerance and pieces.max() == 1 or accuracy.state_error > tolerance:
        errors = np.minimum(local.state_errors, 1.0)
        # Steps share what is allowed, after the growth that their errors were seen to have.
        allowed = (
            0.3 * errors.sum() * tolerance / min(accuracy.error, 1.0) / max(1, np.sum(errors > 1e-3 * errors.max()))
        )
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
    while np.sum(losses / _pieces(losses / level, 3) ** 2) > losses.sum() / 6:
        level /= 2
    return _pieces(losses / level, 3)
