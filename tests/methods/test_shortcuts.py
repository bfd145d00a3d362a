"""Easy problems end with a bound, and the bound is true."""

import math

import numpy as np
import pytest
from cli.support import run
from methods.by_hand import LINE, PLANE
from scipy.optimize import Bounds, LinearConstraint, linprog, milp
from toys import strict_json

import ocdsl

FUEL = "integral(abs(u))"
PROVEN = {
    "linear": (LINE + f"x(T/2) >= 3\nx(T) <= 1\nminimize {FUEL}", 5, "HiGHS solved the linear"),
    "linear, maximised": (LINE + "maximize x(T) - 2 * peak(max(u - 4, 0))", 4, "HiGHS solved the linear"),
    "quadratic": (LINE + "minimize effort - 3 * x(T)", -2.25, "IPOPT solved the convex"),
    "concave, maximised": (LINE + "maximize 2 * log(x(T) + 1) - effort / 2", math.log(4) - 0.5, "IPOPT solved"),
    "in a ball": (PLANE + "X(T) in ball((3, 4), 2)\nminimize effort", 9, "IPOPT solved the convex"),
    "whole units": (LINE + f"x(T) <= 7.5\nminimize {FUEL} - 2 * floor(x(T))", -7, "mixed-integer"),
    "an open edge": (LINE + f"x(T) <= 7.5\nmaximize 2 * ceil(x(T)) - {FUEL}", 9, "mixed-integer"),
    "either side": (LINE + f"x(T) in [-9, 9]\nx(T) >= 3 or x(T) <= -2\nminimize {FUEL}", 2, "mixed-integer"),
    "stairs": (LINE + "minimize effort - 4.5 * floor(x(T))", -5, "convex bounds"),
    "rings": (PLANE + "minimize effort + 4.5 * floor(norm(X(T) - (3, 4)))", 13, "convex bounds"),
    "lots": (LINE + "minimize effort + cases(x(T) in [1, 2]: 9, x(T) in [-3, -2]: 2, else: 20)", 6, "convex bounds"),
}


def solve(text, params=None, **options):
    return ocdsl.parse(text, params).solve(workers=1, **options)


def assert_proven(solution, optimum, sign=1):
    assert solution.status == "solved"
    assert sign * solution.bound <= sign * optimum + 1e-9 * max(1, abs(optimum))
    assert solution.objective == pytest.approx(optimum, rel=2e-6, abs=2e-6)
    assert solution.gap == pytest.approx(abs(solution.objective - solution.bound) / max(1, abs(solution.objective)))
    assert solution.gap <= 1e-6


@pytest.mark.parametrize("name", PROVEN)
def test_a_bound_is_true_and_closes_the_gap(name):
    text, optimum, reason = PROVEN[name]
    solution = solve(text)
    assert_proven(solution, optimum, -1 if "maximize" in text else 1)
    assert reason in solution.reason


@pytest.mark.parametrize("seed", range(4))
def test_a_random_store_costs_what_scipy_says(seed):
    draw = np.random.default_rng(seed)
    price, demand, sums = draw.uniform(1, 3, 8), draw.uniform(0, 2, 8), np.tril(np.ones((8, 8)))
    text = (
        "data price, demand\nhorizon T = 8\nsteps 8\nstate stock in [0, 3]\ncontrol buy in [0, 2.5]\n"
        "stock' = buy - hold(demand)\nstock(0) = 0\nminimize integral(hold(price) * buy)"
    )
    best = linprog(price, np.vstack([sums, -sums]), np.r_[3 + sums @ demand, -sums @ demand], bounds=(0, 2.5))
    assert_proven(solve(text, {"price": price, "demand": demand}), best.fun)


@pytest.mark.parametrize("seed", range(4))
def test_random_stairs_have_the_least_of_their_levels(seed):
    fee, width, lag = np.random.default_rng(seed).uniform((1, 0.3, -1), (6, 2, 1))
    levels = np.arange(-60, 60)
    nearest = np.clip(0, lag + width * levels, lag + width * (levels + 1))
    solution = solve(LINE + f"minimize effort - {fee} * floor((x(T) - {lag}) / {width})")
    assert_proven(solution, min(nearest**2 - fee * levels))


def test_a_problem_that_is_not_convex_gets_no_bound():
    solution = solve(LINE + "minimize effort + 3 * cos(3 * x(T))")
    assert (solution.status, solution.bound, solution.gap) == ("solved", None, None)


@pytest.mark.parametrize(
    "text",
    [
        LINE + f"{FUEL} <= 2\nx(T) >= 3\nminimize x(T)",
        PLANE + "effort <= 4\nX(T) in ball((3, 4), 2)\nminimize effort",
        LINE + f"{FUEL} <= 2.5\nfloor(x(T)) >= 3\nminimize x(T)",
    ],
    ids=["linear", "convex", "mixed-integer"],
)
def test_infeasibility_is_proven_and_the_conflict_named(text):
    solution = solve(text)
    assert (solution.status, solution.feasible, solution.gap) == ("infeasible", False, None)
    assert "it is proven" in solution.reason
    assert 9 in {place["line"] for place in solution.conflicts + solution.violations}


def test_a_level_that_is_out_of_reach_names_what_holds_it_back():
    text = "horizon T = 4\nstate x\ncontrol u in [0, 1]\nx' = u\nx(0) = 0\nfloor(x(T)) >= 3\nintegral(u) <= 2.5"
    solution = ocdsl.parse(text + "\nminimize x(T)").solve()
    assert [missed["line"] for missed in solution.violations] == [6]
    assert {5, 7} <= {conflict["line"] for conflict in solution.conflicts} <= {5, 6, 7}


def test_a_problem_that_is_feasible_at_one_point_is_not_called_infeasible():
    assert_proven(solve(LINE + f"{FUEL} <= 3\nx(T) >= 3\nminimize x(T/2) - x(T)"), -3)


@pytest.mark.parametrize(("sense", "sign"), [("minimize", 1), ("maximize", -1)])
@pytest.mark.parametrize("jump", ["", "+ floor(x(T) / 10)"], ids=["linear", "mixed-integer"])
def test_highs_gives_costates_and_multipliers(sense, sign, jump):
    # The first half is filled at 1 a unit, and the last unit costs 3. So a unit more of stock saves 3.
    text = LINE.replace("[-20, 20]", "[0, 4]") + "x(T) >= 3\n"
    solution = solve(text + f"{sense} {sign} * (integral(hold([1, 3]) * u) {jump})")
    (multiplier,) = (one["values"] for one in solution.multipliers if one["line"] == 8)
    assert "HiGHS" in solution.reason
    assert solution.objective == pytest.approx(5 * sign)
    assert solution.costates["x"] == pytest.approx(-3 * sign)
    assert multiplier == pytest.approx([-3 * sign])


def market_split(rows, items):
    """Choose items to halve several totals at once: a small programme that branch and bound finds very hard."""
    weights = np.random.default_rng(0).integers(0, 100, (rows, items))
    text = f"param W = {weights.tolist()}\nvariable q[{items}] in [0, 1.5]\n"
    return weights, text + f"minimize 100 + sum(abs(W @ floor(q) - {(weights.sum(axis=1) // 2).tolist()}))"


def test_whole_numbers_cost_what_scipy_says():
    weights, text = market_split(3, 8)
    half, misses = weights.sum(axis=1) // 2, np.hstack([weights, np.eye(3), -np.eye(3)])
    is_item = np.arange(14) < 8
    best = milp(
        1.0 * ~is_item,
        constraints=LinearConstraint(misses, half, half),
        integrality=is_item,
        bounds=Bounds(0, np.where(is_item, 1, np.inf)),
    )
    assert_proven(solve(text), 100 + round(best.fun))


def test_a_time_limit_ends_highs_with_its_best_plan_and_its_bound():
    seen = []
    weights, text = market_split(6, 50)
    solution = solve(text, time_limit=3, progress=seen.append)
    assert (solution.status, solution.feasible) == ("time_limit", True)
    assert solution.bound == pytest.approx(100) and solution.objective < 100 + weights.sum() / 20
    assert solution.gap == pytest.approx(1 - 100 / solution.objective)
    assert any(progress.bound == solution.bound and progress.gap for progress in seen)


def test_a_wide_gap_ends_the_command_early_and_proves_no_best_plateau(tmp_path):
    (model := tmp_path / "split.ocp").write_text(market_split(6, 50)[1])
    found = strict_json(run("solve", model, "--workers", 1, "--json", "--gap", 0.8, "--time-limit", 60).out)
    assert (found["status"], found["optimality"], found["options"]["gap"]) == ("solved", "best found", 0.8)
    assert 1e-3 < found["gap"] <= 0.8
    assert run("solve", model, "--gap", -1).code == 2


def test_the_summary_calls_a_proven_optimum_global(tmp_path):
    (model := tmp_path / "rings.ocp").write_text(PROVEN["rings"][0])
    assert "objective 13 (global optimum)" in run("solve", model, "--workers", 1).out
