import math

import numpy as np
import pytest
from methods.by_hand import LINE

import ocdsl

GROWTH = "horizon T = 2\nsteps 4\nstate x\ncontrol u in [0, 1]\nx' = 2 * x * u\nx(0) = 1\n"
WALL = """
horizon T = 1
steps 5
state x, v
control u
x' = v
v' = u
(x, v)(0) = (0, 1)
(x, v)(T) = (0, -1)
x <= 0.2
minimize integral(u^2) / 2
"""


def solve(text, **options):
    return ocdsl.parse(text).solve(workers=1, **options)


def test_the_error_in_the_states_is_measured_and_warned_of():
    solution = solve(GROWTH + "maximize x(T)")
    assert solution.objective == pytest.approx((65 / 24) ** 4, rel=1e-6)
    assert solution.discretisation["state_error"] == pytest.approx(math.exp(4) - (65 / 24) ** 4, rel=1e-4)
    assert "discretisation error is large" in solution.warnings[0]


def test_refinement_reaches_its_tolerance():
    solution = solve(GROWTH + "maximize x(T)", refine=1e-6)
    assert solution.objective == pytest.approx(math.exp(4), rel=1e-6)
    assert solution.warnings == []


def test_a_constraint_missed_between_grid_points_is_found_and_refined_away():
    # The path touches the wall at T/2 alone, for a cost of 2 + 6 (1 - 4 * 0.2)^2 (Bryson and Denham).
    rough = solve(WALL)
    between = rough.sample("x", np.linspace(0, 1, 21)).max() - 0.2
    assert rough.discretisation["violation_between_points"] == pytest.approx(between, rel=1e-6)
    assert any("Between grid points" in warning for warning in rough.warnings)
    assert solve(WALL, refine=1e-6).objective == pytest.approx(2.24, rel=1e-4)


def test_an_error_that_would_change_a_jump_is_warned_of_and_refined_away():
    text = GROWTH + "minimize 100 * ceil(x(T) / 20) - 100 * integral(u) - x(T)\nx(T) <= 25"
    assert solve(text).discretisation["changed_jumps"] == ["ceil(x(T) / 20)"]
    refined = solve(text, refine=1e-4)
    assert refined.discretisation["changed_jumps"] == []
    assert refined.objective == pytest.approx(80 - 50 * math.log(20), rel=1e-3)


def test_an_exact_grid_is_left_alone():
    assert len(solve(LINE + "x(T) = 2\nminimize effort", refine=1e-8).t) == 11
