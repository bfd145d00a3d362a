"""The paper's baselines: `uncontrolled`, `smoothed` and `blackbox`."""

from __future__ import annotations

import math

import numpy as np

from ocdsl.analysis.grid import Array, Trajectory
from ocdsl.search.policy import POLICY
from ocdsl.search.run import Account, Run
from ocdsl.search.starts.magnitudes import Magnitudes
from ocdsl.search.starts.survey import scales_near
from ocdsl.solvers import nomad, recipes
from ocdsl.transcribe.jumps import Form
from ocdsl.transcribe.subproblem import Subproblem

_POLICY = POLICY.baselines


def at_rest(magnitudes: Magnitudes) -> Trajectory:
    """Every control at zero, or at its bound nearest zero."""
    controls = magnitudes.structure.controls
    return magnitudes.simulate(magnitudes.grid, controls.clip(np.zeros(len(controls))), magnitudes.variables)[0]


def uncontrolled(run: Run) -> Account:
    run.incumbent.adopt(at_rest(Magnitudes(run.structure, run.grid, run.clock.check)))
    return Account("nothing was optimised")


def smoothed(run: Run) -> Account:
    """IPOPT on the whole problem, with each jump replaced by the paper's smooth steps."""
    structure = run.structure
    start = run.task.start or at_rest(Magnitudes(structure, run.grid, run.clock.check))
    form = Form(((structure.cost, 1),), structure.requirements, sharpness=run.task.options.tau)
    request = Subproblem(
        form, run.grid, start, scales_near(run, start), structure.initial, margin=POLICY.branching.fine_margin
    )
    outcome = run.workers.solve(recipes.minimise, request, recipes.Plan(recipes.THOROUGH, hard=True))
    run.workers.count()
    if outcome is None:
        return Account("IPOPT failed")
    run.incumbent.adopt(outcome.trajectory, outcome.duals if outcome.converged else None)
    reason = "converged on the smoothed problem" if outcome.converged else f"ended with {outcome.status}"
    return Account(f"IPOPT {reason}")


def blackbox(run: Run) -> Account:
    """NOMAD on the controls, the variables and any free start, by single shooting."""
    structure, steps = run.structure, run.grid.steps
    start = (run.task.start or at_rest(Magnitudes(structure, run.grid, run.clock.check))).on(run.grid.times)
    scales, free = scales_near(run, start), np.isnan(structure.initial)

    def flat(states: Array, controls: Array, variables: Array) -> Array:
        every_step = np.broadcast_to(controls, (steps, len(structure.controls)))
        return np.concatenate([every_step.ravel(), variables, states[free]])

    size = flat(scales.states, scales.controls, scales.variables)
    lower = flat(structure.states.lower, structure.controls.lower, structure.variables.lower)
    upper = flat(structure.states.upper, structure.controls.upper, structure.variables.upper)

    def outputs(point: Array) -> tuple[float, float]:
        run.clock.check()
        controls, variables, first = np.split(
            np.clip(point * size, lower, upper), np.cumsum([start.controls.size, len(start.variables)])
        )
        states = start.states.copy()
        states[0, free] = first
        run.workers.count()
        verdict = run.incumbent.offer(
            Trajectory(start.times, states, controls.reshape(start.controls.shape), variables), listed=False
        )
        return verdict.cost, 0.0 if verdict.feasible else verdict.violation or math.inf

    problem = nomad.NomadProblem(
        start=flat(start.states[0], start.controls, start.variables) / size,
        lower=lower / size,
        upper=upper / size,
        step=np.full(len(size), _POLICY.blackbox_step),
        is_integer=[False] * len(size),
        constraints=1,
        evaluations=_POLICY.blackbox_polls,
        seed=run.task.options.seed,
        finest=_POLICY.blackbox_frame,
    )
    run.clock.enter("searching")
    run.workers.poll(problem, lambda points: [outputs(point) for point in points])
    return Account("NOMAD ended")
