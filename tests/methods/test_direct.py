import pytest
from methods.by_hand import LINE, SMOOTH

import ocdsl


def solve(text, **options):
    return ocdsl.parse(text).solve(**{"workers": 1} | options)


@pytest.mark.parametrize("name", SMOOTH)
def test_smooth_and_kinked_models_get_their_optimum(name):
    text, value = SMOOTH[name]
    solution = solve(text)
    assert (solution.status, solution.feasible, solution.method) == ("solved", True, "direct")
    assert solution.objective == pytest.approx(value, rel=1e-3)


def test_a_start_that_is_already_optimal_counts_as_solved():
    solution = solve(LINE + "minimize effort")
    assert (solution.status, solution.objective) == ("solved", pytest.approx(0, abs=1e-9))


@pytest.mark.parametrize(("metre", "second", "euro"), [(1e6, 1, 1), (1e-6, 1e3, 1e-9), (1e3, 1e-4, 1e12), (1e-9, 1, 1)])
def test_other_units_give_the_same_answer(metre, second, euro):
    text = """
    param m = 1
    param s = 1
    param euro = 1
    horizon T in [0, inf]
    steps 40
    state x, v
    control u
    x' = v
    v' = u - sin(x / m) * m / s^2
    (x, v)(0) = 0
    (x, v)(T) = (2 * m, 0)
    v <= 0.8 * m / s
    minimize euro * (T / s + integral(u^2) * s^3 / m^2)
    """
    plain = solve(text)
    scaled = ocdsl.parse(text, {"m": metre, "s": second, "euro": euro}).solve(workers=1)
    assert scaled.objective / euro == pytest.approx(plain.objective, rel=1e-6)
    assert scaled["x"] / metre == pytest.approx(plain["x"], abs=1e-4)


@pytest.mark.parametrize(("sense", "sign"), [("minimize", 1), ("maximize -", -1)])
def test_costates_and_multipliers_are_those_of_the_closed_form(sense, sign):
    # The cost to go from x at time t is (3 - x)^2 / (1 - t), and the optimum follows x = 3 t.
    solution = solve(LINE + f"x(T) = 3\n{sense} effort")
    assert solution.costates["x"] == pytest.approx([-6 * sign] * 11, rel=1e-5)
    (end,) = (row["values"] for row in solution.multipliers if row["line"] == 8)
    assert end == pytest.approx([-6 * sign], rel=1e-5)


def test_a_free_heading_does_not_wind():
    text = "horizon T = 9\nsteps 30\nstate x\ncontrol u in [0, 1]\ncontrol a\nx' = u * cos(a) / (1 + t)\nx(0) = 0\n"
    solution = solve(text + "minimize integral(u) / 2 + x(T)")
    assert abs(solution["a"]).max() < 13
