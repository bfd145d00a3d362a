"""Explain why there is no answer: a value that is no number, a blow-up, or an unstable scheme."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.grid import Array, Grid, Trajectory
from ocdsl.analysis.structure import Structure
from ocdsl.judge.accuracy import Accuracy
from ocdsl.judge.flow import Flow, integrate
from ocdsl.judge.readings import at_given_times, on_steps, over_time
from ocdsl.judge.verdict import Verdict
from ocdsl.transcribe.simulation import eigenvalues, simulate, step_by_step

STIFF_ADVICE = "Use --scheme radau, --refine or more steps."
_USELESS_ERROR = 0.1
_LARGE_ERROR = 1e-3
_STABILITY_SAMPLES = 20
_BLOWN_UP = 1e3
"""Times the usual size of the states."""


def blows_up(structure: Structure, verdict: Verdict, check: Callable[[], None], mid_range: bool = False) -> bool:
    """Whether RK4 blows up where the true states stay modest: on the verdict's controls, or on mid-range ones."""
    trial, bounds = verdict.trajectory, structure.controls
    if verdict.grid.scheme != "rk4" or not trial.states.size:
        return False
    usual = np.abs(trial.states if mid_range and verdict.feasible else trial.states[0]).max()
    if mid_range:
        middle = np.where(np.isfinite(bounds.upper - bounds.lower), (bounds.lower + bounds.upper) / 2, trial.controls)
        # At rest even an unstable scheme stands still, so it is nudged.
        trial = replace(trial, controls=middle, states=trial.states + 1e-6 * (usual or 1.0))
    trajectory = simulate(structure, verdict.grid, trial)[0]
    if (largest := np.abs(trajectory.states).max()) <= _BLOWN_UP * usual or not _is_unstable(
        structure, trajectory, verdict.grid
    ):
        return False
    limit = _BLOWN_UP * np.abs(_true_flow(structure, trajectory, check).states).max()
    return bool(np.isfinite(limit) and not largest <= limit)


def _is_unstable(structure: Structure, trajectory: Trajectory, grid: Grid) -> bool:
    """Whether RK4 amplifies, somewhere along a trajectory, a motion that the model does not."""
    steps = np.flatnonzero(np.isfinite(trajectory.states[:-1]).all(axis=1))
    for step in np.unique(steps[np.linspace(0, len(steps) - 1, _STABILITY_SAMPLES).astype(int)]) if len(steps) else ():
        z = eigenvalues(structure, trajectory, step) / grid.substeps
        if np.any(np.abs(1 + z + z**2 / 2 + z**3 / 6 + z**4 / 24) > 1.001 * np.maximum(np.abs(np.exp(z)), 1.0)):
            return True
    return False


def _true_flow(structure: Structure, trajectory: Trajectory, check: Callable[[], None]) -> Flow:
    # States that have blown up must not set the integrator's tolerances.
    trajectory = trajectory.on(np.unique(trajectory.times))
    start = replace(trajectory, states=np.tile(trajectory.states[0], (len(trajectory.times), 1)))
    return integrate(structure, start, np.full((len(start.controls), len(structure.integrands)), 1e100), check)


def rests_on_instability(structure: Structure, verdict: Verdict, accuracy: Accuracy) -> bool:
    """Whether an answer is far from the truth because RK4, and not the model, is unstable."""
    if verdict.grid.scheme != "rk4" or accuracy.state_error <= _LARGE_ERROR:
        return False
    return (verdict.stepwise and accuracy.state_error > _USELESS_ERROR) or _is_unstable(
        structure, verdict.trajectory, verdict.grid
    )


def invalid_number(structure: Structure, trajectory: Trajectory) -> str | None:
    """The expression that has no value, or no derivative, on a trajectory at which IPOPT gave up."""
    grid = Grid(trajectory.times)
    point = at_given_times(structure, trajectory, step_by_step(structure, grid, trajectory)[1])
    along = on_steps(structure, trajectory, point)
    running = [
        *structure.integrands,
        *structure.peaks,
        *(written.node for written in structure.dynamics + structure.path_constraints),
    ]
    for values, roots in (along, running if grid.steps else []), (point, [structure.cost, *structure.requirements]):
        for root in roots:
            values[root]
        if fault := _first_fault(structure, values) or _without_slope(structure, values):
            return f"{fault}."
    return None


def _without_slope(structure: Structure, values: Evaluation) -> str | None:
    for node in sorted(values.values):
        op, args, _ = structure.graph[node]
        operands = [np.abs(values.values[arg]) for arg in args if op in ("asin", "acos", "atan2", "pow")]
        is_sharp = operands and (
            operands[0] == 1 if op in ("asin", "acos") else operands[0] + (op != "pow") * operands[1] == 0
        )
        if np.any(is_sharp):
            span = structure.span_of(node)
            return f"`{span.text}` on line {span.line} has no derivative where the solver had to take one"
    return None


def breakdown(structure: Structure, verdict: Verdict, check: Callable[[], None]) -> str | None:
    """Why the verdict holds something that is no number, if it does."""
    trajectory, duration = verdict.trajectory, structure.duration(verdict.trajectory.variables)
    increments = simulate(structure, verdict.grid, trajectory)[1]
    broken = ~(np.isfinite(trajectory.states[1:]).all(axis=1) & np.isfinite(increments).all(axis=1))
    if broken.any():
        step = int(broken.argmax())
        accurate = _true_flow(structure, trajectory, check).ends
        for values, time in _stages(structure, verdict, step):
            if fault := _first_fault(structure, values, overflows=False):
                return f"{fault} at t = {time * duration:.6g}."
        lost = ~np.isfinite(accurate).all(axis=1)
        if not lost.any():
            time = trajectory.times[step] * duration
            fault = f"it blows up at t = {time:.6g}, where the true states do not"
            return f"RK4 cannot integrate this model: {fault}. {STIFF_ADVICE}"
        last = int(lost.argmax())
        sizes = np.abs(np.nan_to_num(trajectory.states[step])) / (np.abs(trajectory.states[0]) + 1)
        index = int(sizes.argmax())
        name, line = structure.states.names[index], structure.dynamics[index].span.line
        return f"The state {name} (line {line}) blows up near t = {trajectory.times[last] * duration:.6g}."
    steps = np.arange(verdict.grid.steps)
    if len(steps):
        along = on_steps(structure, trajectory, verdict.point)
        for constraint in structure.path_constraints:
            gaps = np.broadcast_to(along.gap(constraint.node, strict=False)[0], steps.shape)
            if np.isinf(gaps).any():
                at = int(np.isinf(gaps).argmax())
                values = _at(structure, verdict, at, trajectory.times[at], trajectory.states[at])
                values[constraint.node]
                return f"{_first_fault(structure, values)} at t = {trajectory.times[at] * duration:.6g}."
    if math.isnan(verdict.objective) or math.isinf(verdict.violation):
        fault = _first_fault(structure, verdict.point)
        return f"{fault}." if fault else None
    return None


def _at(structure: Structure, verdict: Verdict, step: int, time: float, state: Array) -> Evaluation:
    return over_time(structure, verdict.trajectory, verdict.point, np.array([step]), np.array([time]), state[None])


def _stages(structure: Structure, verdict: Verdict, step: int) -> Iterator[tuple[Evaluation, float]]:
    """The dynamics and the integrands at the points where RK4 evaluates them in one step."""
    trajectory: Trajectory = verdict.trajectory
    begin, length = trajectory.times[step], trajectory.times[step + 1] - trajectory.times[step]
    rate = np.zeros(len(structure.states))
    for fraction in (0.0, 0.5, 0.5, 1.0):
        with np.errstate(all="ignore"):
            state = trajectory.states[step] + fraction * length * structure.duration(trajectory.variables) * rate
        values = _at(structure, verdict, step, begin + fraction * length, state)
        rate = np.array([np.ravel(values[equation.node])[0] for equation in structure.dynamics])
        for integrand in structure.integrands:
            values[integrand]
        yield values, begin + fraction * length


def _first_fault(structure: Structure, values: Evaluation, overflows: bool = True) -> str | None:
    """The smallest expression that turns numbers into something that is none."""
    graph = structure.graph
    for node in sorted(values.values):
        operands = [values.values[arg] for arg in graph[node].args if arg in values.values]
        is_modest = all(np.all(np.abs(operand) < (math.inf if overflows else 1e30)) for operand in operands)
        if operands and is_modest and graph[node].op != "exp" and not np.all(np.isfinite(values.values[node])):
            span = structure.span_of(node)
            shown = ", ".join(f"{float(np.ravel(operand)[0]):.6g}" for operand in operands)
            return f"`{span.text}` on line {span.line} is not a finite number: it is given {shown}"
    return None
