"""The way back from SymPy one piece at a time, and a plan to judge under both models."""

from dataclasses import replace

import numpy as np

import ocdsl


def in_pieces(s):
    """Declarations by name alone, so that bounds and sets come back only as constraints."""
    b = ocdsl.Builder()
    for name in s.externals:
        b.external(name)
    for name, x in s.params.items():
        (b.horizon if x == s.horizon else b.param)(name, s.values[x])
    for declare, group in (b.state, s.states), (b.control, s.controls), (b.variable, s.variables):
        for name, x in group.items():
            b.horizon(name, bounds=s.bounds[x]) if x == s.horizon else declare(name)
    if s.horizon is not None:
        b.steps(s.steps), b.quadrature(s.quadrature)
    for x, rate in s.dynamics.items():
        b.derivative(x, rate)
    for word, trigger, changes in s.resets:
        getattr(b, f"reset_{word}")(trigger, *changes.items())
    b.subject_to(*s.constraints)
    getattr(b, s.sense)(s.terminal_cost + (b.integral(s.running_cost) if s.horizon is not None else 0))
    return b


def some_plan(problem):
    """Controls that vary a little about the first guess; or the first feasible answer, if those blow up."""
    first, random = problem.solve("uncontrolled", workers=1), np.random.default_rng(0)
    plan = replace(first, controls={name: u + 0.05 * random.random(u.shape) for name, u in first.controls.items()})
    if np.isfinite(problem.verify(plan).objective):
        return plan
    return problem.solve(workers=1, progress=lambda progress: progress.objective is not None)
