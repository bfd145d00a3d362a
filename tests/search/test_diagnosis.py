import re

import pytest
from methods.by_hand import FREE_TIME, LINE

import ocdsl

FREE = LINE.replace(" in [-20, 20]", "")
STIFF = LINE.replace("x' = u", "x' = 5000 * (u - x)") + "minimize effort + (x(T) - 1)^2"


def solve(text, **options):
    return ocdsl.parse(text).solve(workers=1, **options)


@pytest.mark.parametrize(("rate", "claim"), [("u", "it is proven"), ("u + 1e-6 * sin(x)", "not a proof")])
def test_an_infeasible_model_names_the_gap_and_the_conflict_and_is_proven_so_only_if_convex(rate, claim):
    solution = solve(LINE.replace("x' = u", f"x' = {rate}") + "x(T/2) <= 1\nx(T) = 15\nx(0.1) >= -5\nminimize effort")
    assert (solution.status, solution.feasible) == ("infeasible", False)
    assert sum(missed["gap"] for missed in solution.violations) == pytest.approx(4, abs=1e-3)
    assert {place["line"] for place in solution.violations + solution.conflicts} == {4, 8, 9}
    assert claim in solution.reason


@pytest.mark.parametrize("text", [FREE + "minimize x(T)", FREE + "maximize floor(x(T))", FREE_TIME + "maximize x(T)"])
def test_an_unbounded_model_says_so_within_a_few_solves(text):
    solution = solve(text)
    assert solution.status == "unbounded"
    assert solution.evaluations < 30


def test_a_large_optimum_is_not_called_unbounded():
    assert solve(FREE + "minimize effort / 1e6 - 2 * x(T)").objective == pytest.approx(-1e6, rel=1e-6)


def test_a_blow_up_names_the_state_and_the_time(capfd):
    # x = tan(2 t), which leaves for infinity at t = 0.785.
    solution = solve("horizon T = 1\nsteps 50\nstate y, x\ny' = 1\nx' = 2 + 2 * x^2\n(x, y)(0) = 0\nminimize x(T)")
    assert (solution.status, solution.feasible) == ("failed", False)
    time = re.search(r"state x \(line 5\) blows up near t = ([\d.]*\d)", solution.warnings[0])[1]
    assert float(time) == pytest.approx(0.785, abs=0.03)
    assert capfd.readouterr() == ("", "")


def test_a_real_nan_names_the_expression_the_line_and_the_time():
    solution = solve(LINE.replace("= u", "= u + sqrt(0.52 - t)") + "minimize effort")
    assert solution.status == "failed"
    assert re.search(r"`sqrt\(0.52 - t\)` on line 5 .* at t = 0.55", solution.warnings[0])


@pytest.mark.parametrize("scheme", ["rk4", "radau"])
def test_a_stiff_model_is_solved_with_radau_whatever_was_asked(scheme):
    # x follows u at once, so only the last step acts: u^2 / 10 + (u - 1)^2 is least at 1/11.
    solution = solve(STIFF, scheme=scheme)
    assert (solution.status, solution.scheme) == ("solved", "radau")
    assert solution.objective == pytest.approx(1 / 11, rel=0.02)
    assert ("radau was used instead" in " ".join(solution.warnings)) == (scheme == "rk4")


def test_refinement_turns_to_radau_by_itself():
    # With free controls, x(T) = d costs d^2 / 2500.
    solution = solve(STIFF.replace(" in [-20, 20]", ""), refine=1e-4)
    assert (solution.status, solution.scheme) == ("solved", "radau")
    assert solution.objective == pytest.approx(1 / 2501, rel=1e-3)
