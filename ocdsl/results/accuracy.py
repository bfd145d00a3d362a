"""The discretisation error: the returned controls, integrated by SciPy's adaptive LSODA."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.grid import Array, Trajectory
from ocdsl.analysis.structure import Jump, Structure
from ocdsl.results.judge import Gap, Verdict, at_given_times, over_time, path_gaps
from ocdsl.transcribe.cache import CASADI_LOCK
from ocdsl.transcribe.simulation import rate_function

FRACTIONS = np.linspace(0.0, 1.0, 5)
"""Where each step is looked at."""


@dataclass(frozen=True, eq=False)
class Accuracy:
    """Errors are relative to the largest size of each state, or as the judge measures constraints."""

    state_errors: Array
    """At the end of each step, the worst over the states and the integrals."""
    path_errors: Array
    """Within each step, the worst gap of a path constraint or a state bound."""
    absolute_error: float
    worst_state: str | None
    worst_gap: Gap | None
    objective: float
    changed_jumps: tuple[Jump, ...]

    @property
    def state_error(self) -> float:
        return float(self.state_errors.max(initial=0.0))

    @property
    def error(self) -> float:
        return max(self.state_error, float(self.path_errors.max(initial=0.0)))


def integrate(
    structure: Structure,
    trajectory: Trajectory,
    check: Callable[[], None],
    stepwise: bool,
    fractions: Array = FRACTIONS,
) -> Array:
    """The states and each step's share of the integrals, by step and by fraction of it; NaN past a failure."""
    from scipy.integrate import odeint

    count, extra = len(structure.states), len(structure.integrands)
    state, rate, fraction = np.zeros(count + extra), np.zeros(count + extra), np.zeros(1)
    shared = np.concatenate([trajectory.variables, structure.graph.values])
    rest = np.zeros(trajectory.controls.shape[1] + len(shared) + 2)
    with CASADI_LOCK:
        buffer, evaluate = rate_function(structure).buffer()
        for index, values in enumerate((state, rest, fraction)):
            buffer.set_arg(index, values.data)
        buffer.set_res(0, rate.data)

    def derivative(values: Array, at: float) -> Array:
        state[:], fraction[0] = values, at
        evaluate()
        return rate

    sizes = np.where(np.isfinite(trajectory.states), np.abs(trajectory.states), 0.0)
    sizes = np.minimum(sizes.max(axis=0), 1e3 * np.percentile(sizes, 10, axis=0) + sizes[:3].max(axis=0))
    # The integrals follow the states' step control; their own size is not known in advance.
    tolerance = np.concatenate([np.where(sizes > 0, 1e-11 * sizes, 1e-13), np.full(extra, np.inf if count else 1e-13)])
    result = np.full((len(trajectory.controls), len(fractions), count + extra), np.nan)
    current, times = trajectory.states[0], trajectory.times
    for step, control in enumerate(trajectory.controls if count + extra else ()):
        check()
        rest[:] = (*control, *shared, times[step], times[step + 1] - times[step])
        start = np.concatenate([trajectory.states[step] if stepwise else current, np.zeros(extra)])
        with CASADI_LOCK, warnings.catch_warnings(record=True) as failures:
            warnings.simplefilter("always")
            path = odeint(derivative, start, fractions, rtol=1e-10, atol=tolerance, tcrit=[1.0], mxstep=20_000)
        if not failures and np.isfinite(path).all():
            result[step], current = path, path[-1, :count]
        elif not stepwise:
            break
    return result


def measure(structure: Structure, verdict: Verdict, check: Callable[[], None], stepwise: bool = False) -> Accuracy:
    """Compare a verdict with the accurate flow: from the start, or step by step for each step's own error."""
    trajectory, count = verdict.trajectory, len(structure.states)
    paths = integrate(structure, trajectory, check, stepwise or verdict.stepwise)
    accurate = replace(trajectory, states=np.vstack([trajectory.states[:1], paths[:, -1, :count]]))
    point = at_given_times(structure, accurate, paths[:, -1, count:], verdict.point.externals)
    errors = np.nan_to_num(np.abs(accurate.states - trajectory.states)[1:], nan=math.inf, posinf=math.inf)
    sizes = np.abs(trajectory.states).max(axis=0)
    # A state that stays at zero but for rounding has no size of its own.
    relative = errors / np.maximum(sizes, 1e-9 * sizes.max(initial=1e-200))
    steps = np.repeat(np.arange(len(paths)), len(FRACTIONS))
    times = trajectory.times[steps] + np.tile(FRACTIONS, len(paths)) * np.diff(trajectory.times)[steps]
    place = (steps, times, paths[:, :, :count].reshape(len(steps), count))
    gaps = list(path_gaps(structure, trajectory, point, place, closing=True))
    return Accuracy(
        state_errors=relative.max(axis=1, initial=0.0),
        path_errors=_path_errors(structure, over_time(structure, trajectory, point, *place), place[2], len(paths)),
        absolute_error=float(errors.max(initial=0.0)),
        worst_state=structure.states.names[int(relative.max(axis=0).argmax())] if count else None,
        worst_gap=max(gaps, key=lambda gap: gap.relative, default=None),
        objective=float(point[structure.objective.node]),
        changed_jumps=tuple(jump for jump in structure.jumps if _has_changed(structure, jump, verdict.point, point)),
    )


def _path_errors(structure: Structure, values: Evaluation, states: Array, steps: int) -> Array:
    bounds = structure.states
    with np.errstate(invalid="ignore"):
        outside = np.abs(states - bounds.clip(states)) / np.maximum(1.0, np.abs(states))
    worst = np.nan_to_num(outside, nan=math.inf, posinf=math.inf).max(axis=1, initial=0.0)
    for part in structure.path_requirements:
        if structure.holds_at_close(part):
            worst = np.maximum(worst, values.gap(part, strict=False)[1])
    return worst.reshape(steps, -1).max(axis=1)


def _has_changed(structure: Structure, jump: Jump, before: Evaluation, after: Evaluation) -> bool:
    graph, node = structure.graph, jump.switch
    if node not in before.values or graph[node].op == "external":
        return False
    return bool(before.branch(node) != after.branch(node) if graph[node].op == "cases" else before[node] != after[node])
