import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ocdsl
from ocdsl.resources import shipped

SWING = "horizon T = 3\nstate x, v\nx' = v\nv' = cos(t) - sin(x)\n(x, v)(0) = (1, 0)\nminimize integral(x^2 * t)\n"


@pytest.fixture(scope="module")
def exact():
    def rates(t, y):
        return y[1], np.cos(t) - np.sin(y[0]), y[0] ** 2 * t

    return solve_ivp(rates, (0, 3), [1, 0, 0], method="DOP853", rtol=1e-13, atol=1e-14).y[:, -1]


def errors(text, steps, scheme, exact):
    solution = ocdsl.parse(text, steps=steps).solve("uncontrolled", scheme=scheme)
    return np.abs([solution["x"][-1], solution["v"][-1], solution.objective] - exact)


@pytest.mark.parametrize(("scheme", "order"), [("rk4", 4), ("radau", 5)])
def test_states_and_integrals_converge_with_the_scheme_s_order(scheme, order, exact):
    measured = np.log2(errors(SWING, 40, scheme, exact) / errors(SWING, 80, scheme, exact))
    assert measured == pytest.approx([order] * 3, abs=0.45)


def test_left_quadrature_is_of_first_order(exact):
    coarse, fine = (errors(SWING + "quadrature left", steps, "rk4", exact)[2] for steps in (200, 400))
    assert coarse / fine == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(
    ("name", "objective", "feasible", "end"),
    [
        ("harmonic_oscillator", 0.244052, True, None),
        ("zermelo_parking", 34, False, (-333.000, 2.996)),
        ("zermelo_targets", 3, True, (-333.000, 2.996)),
        ("lotka_volterra", 6, True, (0.04967, 1.74677)),
        ("parking", 30, True, None),
    ],
)
def test_the_uncontrolled_values(name, objective, feasible, end):
    solution = ocdsl.load(shipped("models") / f"{name}.ocp").solve("uncontrolled")
    assert (solution.objective, solution.feasible) == (pytest.approx(objective, abs=1e-6), feasible)
    if end:
        assert (solution["x"][-1], solution["y"][-1]) == pytest.approx(end, rel=2e-4)


def test_radau_follows_robertson_s_stiff_reactions():
    text = """
    horizon T = 40
    steps 80
    state a, b, c
    a' = -0.04 * a + 1e4 * b * c
    b' = 0.04 * a - 1e4 * b * c - 3e7 * b^2
    c' = 3e7 * b^2
    (a, b, c)(0) = (1, 0, 0)
    minimize c(T)
    """

    def rates(_, y):
        decay, growth = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return -decay, decay - growth, growth

    expected = solve_ivp(rates, (0, 40), [1, 0, 0], method="BDF", rtol=1e-9, atol=1e-12).y[2, -1]
    assert ocdsl.parse(text).solve("uncontrolled", scheme="radau").objective == pytest.approx(expected, rel=1e-4)
