"""Run controls through the discretisation."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from ocdsl.analysis.grid import Array, Grid, Trajectory
from ocdsl.analysis.structure import Structure
from ocdsl.analysis.timetable import BEGIN, LENGTH, level_table, timetable
from ocdsl.heartbeat import beat
from ocdsl.transcribe.cache import CASADI_LOCK, built_once
from ocdsl.transcribe.step import Step, knot_count
from ocdsl.transcribe.symbolic import EXACT
from ocdsl.transcribe.vectorised import Vectorised

_MANY = 128
"""Beyond this many states, NumPy steps them more quickly. CasADi takes round numbers, so that it builds little."""


def call(function: Any, *arguments: Any) -> list[Array]:
    """Evaluate a dense CasADi function in place. Matrices are transposed: one row for each instance."""
    beat()
    inputs = [np.ascontiguousarray(argument, dtype=float).ravel() for argument in arguments]
    with CASADI_LOCK:
        if "ready" not in vars(function):
            vars(function)["ready"] = *function.buffer(), [function.nnz_out(index) for index in range(function.n_out())]
        buffer, run, lengths = vars(function)["ready"]
        outputs = [np.empty(length) for length in lengths]
        for index, values in enumerate(inputs):
            buffer.set_arg(index, values.data)
        for index, values in enumerate(outputs):
            buffer.set_res(index, values.data)
        run()
        # A failure leaves the outputs unwritten, and shows only here.
        return [np.full(length, np.nan) for length in lengths] if buffer.ret() else outputs


@built_once(16)
def step_function(structure: Structure, scheme: str, substeps: int, slides: int | None) -> Any:
    """(state, `Step.rest`) -> (end, integrals)."""
    step = Step(structure, slides=slides)
    end, increments = step.advance(scheme, substeps, [(index, EXACT) for index in range(len(structure.integrands))])
    rest = step.rest
    outputs = [ca.densify(end), ca.densify(ca.vertcat(ca.SX(0, 1), *increments))]
    if not step.sheet.auxiliaries:
        return ca.Function("step", [step.state, rest], outputs, {"cse": True})
    stages = ca.vertcat(*(auxiliary.symbol for auxiliary in step.sheet.auxiliaries))
    residual = ca.vertcat(*(row.expr for row in step.sheet.rows))
    # Newton's method stops on an absolute tolerance, so it works relative to the guess.
    size, scaled = ca.SX.sym("size", stages.shape[0]), ca.SX.sym("z", stages.shape[0])
    relative = ca.substitute(residual, stages, size * scaled) / size
    equations = ca.Function("equations", [scaled, step.state, rest, size], [relative])
    options = {
        "error_on_fail": False,
        "linear_solver": "csparse",
        "max_iter": 40,
        "abstol": 1e-14,
        "abstolStep": 1e-13,
        "show_eval_warnings": False,
    }
    newton = ca.rootfinder("newton", "newton", equations, options)
    converged = ca.norm_inf(residual) <= 1e-7 * ca.norm_inf(stages)
    finish = ca.Function("finish", [stages, step.state, rest], [ca.if_else(converged, o, np.nan) for o in outputs])
    linearised = ca.Function("linearised", [stages, step.state, rest], [ca.jacobian(residual, stages), residual])
    state, others = ca.MX.sym("x", step.state.shape[0]), ca.MX.sym("r", rest.shape[0])
    # The equations can have spurious roots. The true one is that which continues the state.
    guess = ca.repmat(state, stages.shape[0] // state.shape[0])
    # One step of Newton's method shows the size of a state that starts at zero, and the others' terms its rounding.
    slopes, residuals = linearised(guess, state, others)
    sizes = ca.fabs(guess) + ca.fabs(ca.solve(slopes, residuals, "csparse"))
    sizes += 1e-3 * (ca.fabs(slopes) @ sizes) / ca.fmax(ca.fabs(ca.diag(slopes)), 1.0)
    sizes = ca.if_else(sizes > 0, sizes, 1e-3 * ca.norm_inf(sizes) + 1e-300)
    solved = sizes * newton(guess / sizes, state, others, sizes)
    return ca.Function("step", [state, others], list(finish(solved, state, others)))


@built_once(64)
def _repeated(structure: Structure, scheme: str, substeps: int, slides: int | None, count: int, chained: bool) -> Any:
    step = step_function(structure, scheme, substeps, slides)
    return step.mapaccum(count) if chained else step.map(count)


def _run(
    structure: Structure, grid: Grid, trajectory: Trajectory, steps: Any, ends: Array, chained: bool
) -> tuple[Array, Array]:
    """Integrate from the beginning of some steps to given times."""
    count = len(ends)
    if count == 0:
        return trajectory.states[:0], np.zeros((0, len(structure.integrands)))
    rest = step_data(structure, replace(trajectory, times=grid.times), steps, ends)
    function = _repeated(
        structure, grid.scheme, grid.substeps, structure.choices.most_slides(trajectory.levels), count, chained
    )
    states, increments = call(function, trajectory.states[0 if chained else steps], rest)
    return states.reshape(count, len(structure.states)), increments.reshape(count, len(structure.integrands))


def advance(structure: Structure, grid: Grid, trajectory: Trajectory, steps: Any, times: Array) -> Array:
    """The states at times within the given steps."""
    return _run(structure, replace(grid, times=trajectory.times), trajectory, steps, times, chained=False)[0]


@built_once(8)
def _vectorised(structure: Structure, scheme: str, substeps: int) -> Vectorised | None:
    step = step_function(structure, scheme, substeps, None)
    return Vectorised(step) if Vectorised.can_run(step) else None


def step_many(structure: Structure, grid: Grid, states: Array, held: Array, row: Array) -> tuple[Array, Array]:
    """One step from each of many states, with the jumps as they are written.

    `row` is the step's `step_data`, of which each state has its own first entries in `held`.
    """
    count, shared = len(states), row[held.shape[1] :]
    if count > _MANY and (quick := _vectorised(structure, grid.scheme, grid.substeps)):
        ends, increments = quick(count, list(states.T.copy()), [*held.T.copy(), *shared])
        return ends, increments
    rows = np.arange(1 << (count - 1).bit_length() if count < _MANY else -(-count // _MANY) * _MANY) % count
    function = _repeated(structure, grid.scheme, grid.substeps, None, len(rows), False)
    ends, increments = call(function, states[rows], np.hstack([held[rows], np.tile(shared, (len(rows), 1))]))
    return ends.reshape(len(rows), -1)[:count], increments.reshape(len(rows), -1)[:count]


@built_once(4)
def _expansion(structure: Structure, scheme: str, substeps: int) -> Any:
    step = step_function(structure, scheme, substeps, None)
    state, rest, prices = (
        ca.MX.sym("x", step.size1_in(0)),
        ca.MX.sym("r", step.size1_in(1)),
        ca.MX.sym("p", step.size1_out(0) + step.size1_out(1)),
    )
    end, increments = step(state, rest)
    found = (
        ca.jacobian(end, state),
        ca.jacobian(end, rest)[:, : len(structure.controls)],
        ca.hessian(ca.dot(prices, ca.vertcat(end, increments)), state)[0],
    )
    return ca.Function("expansion", [state, rest, prices], [ca.densify(matrix.T) for matrix in found])


def expansions(structure: Structure, grid: Grid, trajectory: Trajectory, prices: Array) -> list[Array]:
    """For each step: its end's derivatives by the state and by the controls, and the curvature of its worth.

    `prices` has a row for each step, with the worth of its end and of its share of each integral.
    """
    rows = step_data(structure, replace(trajectory, levels=None), np.arange(grid.steps))
    found = call(
        _expansion(structure, grid.scheme, grid.substeps).map(grid.steps), trajectory.states[:-1], rows, prices
    )
    return [matrix.reshape(grid.steps, len(structure.states), -1) for matrix in found]


def simulate(structure: Structure, grid: Grid, trajectory: Trajectory) -> tuple[Trajectory, Array]:
    """Replay the controls from the first state. Also gives each step's share of each integral."""
    ends, increments = _run(structure, grid, trajectory, np.arange(grid.steps), grid.times[1:], chained=True)
    states = np.vstack([trajectory.states[:1], ends])
    return replace(trajectory, times=grid.times, states=states), increments


def step_by_step(structure: Structure, grid: Grid, trajectory: Trajectory) -> tuple[Array, Array]:
    """Where each step ends if it starts from the trajectory's own state, and its share of each integral."""
    return _run(structure, grid, trajectory, np.arange(grid.steps), grid.times[1:], chained=False)


def _rates(structure: Structure, slides: int | None) -> tuple[Any, Any, Any, Any]:
    """The symbols of a state, of the rest of a step and of a fraction of it, and the change per step there."""
    step, fraction = Step(structure, slides=slides), ca.SX.sym("fraction")
    point = step.motion(step.state, fraction)
    rates = ca.vertcat(step.rates(point), *(point.value(integrand) for integrand in structure.integrands))
    return step.state, step.rest, fraction, ca.densify(rates * step.horizon * step.length)


@built_once(4)
def _stiffness_function(structure: Structure, slides: int | None) -> Any:
    state, rest, fraction, rates = _rates(structure, slides)
    return ca.Function("slopes", [state, rest, fraction], [ca.densify(ca.jacobian(rates[: state.shape[0]], state))])


def eigenvalues(structure: Structure, trajectory: Trajectory, step: int) -> Any:
    """Those of the dynamics where a step begins, times its length. None where they are no numbers."""
    arguments = (trajectory.states[step], step_data(structure, trajectory, [step]), 0.0)
    slopes = call(_stiffness_function(structure, structure.choices.most_slides(trajectory.levels)), *arguments)[
        0
    ].reshape(len(structure.states), -1)
    return np.linalg.eigvals(slopes) if np.isfinite(slopes).all() else np.zeros(0)


def step_data(structure: Structure, trajectory: Trajectory, steps: Any, ends: Array | None = None) -> Array:
    """The values of `Step.rest` for some steps, which may be cut short at `ends`."""
    table, values = timetable(structure, trajectory.times)[steps], structure.graph.values
    if ends is not None:
        table[:, LENGTH] = ends - table[:, BEGIN]
    if trajectory.levels is not None:
        slides = structure.choices.most_slides(trajectory.levels) or 0
        table = np.hstack([table, level_table(structure, trajectory.levels[steps], slides)])
    whole = (0.0, 1.0) * (knot_count(structure) // 2)
    shared = np.concatenate([trajectory.variables, whole, [values[index] for index in structure.running_params]])
    previous = [trajectory.of_steps("previous", index)[steps] for index in structure.remembered]
    return np.column_stack([trajectory.controls[steps], *previous, np.tile(shared, (len(table), 1)), table])


@built_once(8)
def adaptive_flow(structure: Structure, method: str, looks: int, slides: int | None) -> Any:
    """SUNDIALS' CVODES over a part of a step, seen at evenly spaced times.

    Its parameters are the state, the scales of the states and integrals, `step_data`, and the part's two ends as
    fractions of the step. It gives the changes, in those scales.
    """
    state, rest, fraction, rates = _rates(structure, slides)
    start, ends, time = ca.SX.sym("x", state.shape[0]), ca.SX.sym("ends", 2), ca.SX.sym("t")
    scales, change = ca.SX.sym("s", rates.shape[0]), ca.SX.sym("y", rates.shape[0])
    here = ca.vertcat(start + (scales * change)[: state.shape[0], 0], ends[0] + time * (ends[1] - ends[0]))
    rates = ca.substitute(rates, ca.vertcat(state, fraction), here) * (ends[1] - ends[0]) / scales
    options = {
        "linear_multistep_method": method,
        "reltol": 1e-11,
        "abstol": 1e-11,
        "max_num_steps": 5000,
        "disable_internal_warnings": True,
        "show_eval_warnings": False,
    }
    equations = {"x": change, "t": time, "p": ca.vertcat(start, scales, rest, ends), "ode": rates}
    # Not wrapped in another function, since CasADi would then print its inputs when it fails.
    return ca.integrator("flow", "cvodes", equations, 0.0, np.linspace(0, 1, looks + 1)[1:], options)
