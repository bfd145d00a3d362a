"""What an answer says beside its objective: warnings, conflicts, costates and multipliers."""

import numpy as np
import pytest
from methods.by_hand import LINE

import ocdsl

FREE = LINE.replace(" in [-20, 20]", "")


def solve(text, **options):
    return ocdsl.parse(text).solve(workers=1, **options)


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        (LINE.replace("x(0) = 0", "x(0) = (0, 1)"), [6]),
        (LINE + "x(T) = 1\nx(T) = 2\n", [8, 9]),
        (LINE + "x(T) >= 2\n3 * x(T) <= 3\n", [8, 9]),
        (LINE + "x(T) < 2\nx(T) >= 2\n", [8, 9]),
        (LINE + "x <= 1\nx(T/2) = 2\n", [8, 9]),
        (LINE + "x >= 1\n", [6, 8]),
        (LINE + "u >= 21\n", [4, 8]),
        (LINE + "x(T) + x(T/2) = 1\n2 * x(T/2) + 2 * x(T) = 3\n", [8, 9]),
        (LINE + "effort <= -1\n", [8]),
    ],
)
def test_a_plain_contradiction_is_a_warning_and_needs_no_solve(text, lines):
    problem = ocdsl.parse(text + "minimize effort")
    assert [warning.split(":")[1] for warning in problem.warnings if "infeasible" in warning] == [str(lines[-1])]
    solution = problem.solve()
    assert (solution.status, solution.evaluations) == ("infeasible", 0)
    assert sorted({conflict["line"] for conflict in solution.conflicts}) == lines


@pytest.mark.parametrize("more", ["x(T) >= 2\nx(T) <= 2", "x(T) = 0.3\nx(T) = 0.1 + 0.2", "x <= 1\nx(T) = 1"])
def test_constraints_that_only_touch_are_no_contradiction(more):
    assert ocdsl.parse(LINE + more + "\nminimize effort").warnings == []


def test_an_integral_in_a_constraint_is_checked_too():
    bump = "integral(exp(-((x - 5.125) / 0.02)^2)) <= 1e-3"
    solution = solve(FREE.replace("steps 10", "steps 20") + f"x(T) = 10\n{bump}\nminimize effort")
    assert "changes the constraint on line 9" in " ".join(solution.warnings)


def test_a_short_pulse_in_the_dynamics_is_seen():
    solution = solve(
        LINE.replace("= u", "= u + 1e3 * exp(-((t - 0.512) / 1e-3)^2)") + "x(T) = 1\nminimize effort + sin(x(T))"
    )
    assert solution.discretisation["state_error"] == pytest.approx(np.sqrt(np.pi), rel=1e-3)
    assert "(line 5)" in " ".join(solution.warnings)


def test_a_linear_quadratic_problem_has_the_costates_of_riccati():
    solution = solve("horizon T = 2\nstate x\ncontrol u\nx' = u\nx(0) = 1\nminimize integral(x^2 + u^2)")
    assert solution.costates["x"] == pytest.approx(2 * np.tanh(2 - solution.t) * solution["x"], abs=1e-4)


def test_the_first_costate_counts_an_active_path_constraint():
    def solved(start):
        return solve(LINE.replace("x(0) = 0", f"x(0) = {start}") + "u <= 1 + x\nmaximize x(T)")

    slope = (solved(0.01).objective - solved(0).objective) / 0.01
    assert solved(0).costates["x"][0] == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("objective", ["minimize effort + (x(T) - 3)^2", "maximize -effort - (x(T) - 3)^2"])
@pytest.mark.parametrize(
    "constraint", ["x(T) = k", "k = x(T)", "x(T) <= k", "k >= x(T)", "x(T) >= k + 1", "x(T) <= x(T/2) + k - 1"]
)
def test_a_multiplier_is_what_the_objective_loses_as_the_limit_rises(objective, constraint):
    problem = ocdsl.parse(f"{LINE}{constraint}\n{objective}\nparam k = 1")
    before, here, after = (problem.with_params({"k": k}).solve(workers=1) for k in (0.99, 1, 1.01))
    (multiplier,) = (entry["values"] for entry in here.multipliers if entry["line"] == 8)
    assert multiplier == pytest.approx([(before.objective - after.objective) / 0.02], rel=1e-3)


def test_an_answer_that_no_solve_converged_to_says_so():
    tank = "horizon T = 4\nsteps 16\nstate h\ncontrol q in [0, 2]\nh' = q - sqrt(h)\nh(0) = 1\n"
    solution = solve(tank + "minimize h(T) + integral(q)")
    assert solution.objective == pytest.approx(0, abs=1e-6)
    assert any("No solve converged" in warning for warning in solution.warnings) == (not solution.costates)
    assert not solution.costates


def test_a_value_that_is_no_number_is_named():
    solution = solve(LINE + "x(T) = 1\nminimize effort + log(x(0) - 1)")
    assert solution.status == "failed"
    assert "`log(x(0) - 1)` on line 9" in " ".join(solution.warnings)


@pytest.mark.parametrize(("miss", "is_feasible"), [(3e-7, False), (0.0, True)])
def test_verify_does_not_let_the_tolerance_buy_a_level(miss, is_feasible):
    problem = ocdsl.parse("variable a in [0, 9]\n2 * a + a^2 >= 15\nminimize floor(a)")
    solution = problem.solve("uncontrolled")
    solution.variables["a"] = 3 - miss
    assert problem.verify(solution).feasible == is_feasible
