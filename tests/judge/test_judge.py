"""The judge, on controls that no solver chose."""

from dataclasses import replace

import numpy as np
import pytest
from methods.by_hand import LINE

import ocdsl


def judged(rest, control):
    problem = ocdsl.parse(LINE + rest)
    claim = replace(problem.solve("uncontrolled"), controls={"u": np.full(10, control, float)}, objective=-99.0)
    return problem.verify(claim)


@pytest.mark.parametrize(
    ("jump", "end", "value"),
    [
        ("floor(x(T))", 2 - 1e-7, 1),
        ("floor(x(T))", 2, 2),
        ("ceil(x(T))", 2, 2),
        ("ceil(x(T))", 2 + 1e-7, 3),
        ("round(x(T))", -2.5, -2),
        ("sign(x(T))", 1e-12, 1),
        ("sign(x(T))", 0, 0),
        ("mod(x(T), -3)", 1, -2),
        ("cases(x(T) < 2: 1, x(T) <= 2: 2, else: 3)", 2, 2),
    ],
)
def test_jumps_are_exact_at_their_edges(jump, end, value):
    assert judged(f"minimize {jump}", end).objective == pytest.approx(value, abs=1e-12)


@pytest.mark.parametrize(
    ("constraint", "control", "feasible", "violation"),
    [
        ("x(T) = 0.5", 0.5 + 9e-7, True, 9e-7),
        ("x(T) = 0.5", 0.5 + 2e-6, False, 2e-6),
        ("1000 * x(T) = 500", 0.5 + 1e-7, True, 1e-4),
        ("x + u <= 3", 2, False, 1),
        ("x <= 1", 2, False, 1),
        ("effort <= 3", 2, False, 1),
        ("x(T) <= 0 or x(T) >= 3", 2, False, 1),
        ("x(T) > 2", 2, False, 2e-6),
        ("", 21, False, 1),
    ],
)
def test_every_kind_of_constraint_is_measured(constraint, control, feasible, violation):
    verdict = judged(f"{constraint}\nminimize effort", control)
    assert (verdict.feasible, verdict.violation) == (feasible, pytest.approx(violation, rel=1e-6))


def test_an_unstable_open_loop_is_judged_step_by_step_and_says_so():
    text = "horizon T = 60\nsteps 600\nstate x\ncontrol u\nx' = x + u\nx(0) = 1\nminimize integral(x^2 + u^2)"
    solution = ocdsl.parse(text).solve(workers=1)
    # The Riccati equation gives 1 + sqrt(2) for a control that is not held.
    assert (solution.status, solution.objective) == ("solved", pytest.approx(1 + 2**0.5, rel=3e-3))
    assert solution.stepwise
    assert "unstable" in solution.warnings[0]
