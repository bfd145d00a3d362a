import casadi as ca
import numpy as np
import pytest
from methods.by_hand import JUMPS, LINE

import ocdsl
from ocdsl.transcribe.jumps import smooth_floor


@pytest.mark.parametrize("tau", [2, 75])
def test_the_smoothed_floor_is_the_paper_s_sum_of_steps(tau):
    points = np.linspace(-3.2, 4.7, 80)
    with np.errstate(over="ignore"):
        expected = -60 + np.exp(-np.exp(-tau * (points[:, None] - np.arange(-59, 60)))).sum(axis=1)
    assert smooth_floor(ca.DM(points), tau).full().ravel() == pytest.approx(expected, abs=1e-12)


def test_the_smoothed_floor_has_finite_derivatives_far_from_its_steps():
    x = ca.SX.sym("x")
    curvature = ca.Function("curvature", [x], [ca.hessian(smooth_floor(x, 1e6), x)[0]])
    assert np.isfinite(curvature(ca.DM([[-1e9, -0.5, 0.3, 1e9 + 0.7]])).full()).all()


def test_smoothed_stays_on_flat_ground_and_is_scored_with_the_exact_jump():
    solution = ocdsl.parse(LINE + "minimize effort - 4.5 * floor(x(T) + 0.5)").solve("smoothed", workers=1)
    assert solution.objective == pytest.approx(0, abs=1e-6)


def test_uncontrolled_takes_the_bound_nearest_zero():
    solution = ocdsl.parse(LINE + "u >= 2\nminimize effort").solve("uncontrolled")
    assert solution.objective == pytest.approx(4)


def test_blackbox_solves_a_model_with_few_controls():
    solution = ocdsl.parse(LINE + "minimize effort + cases(x(T) >= 2: 0, else: 30)", steps=1).solve("blackbox")
    assert solution.objective == pytest.approx(4, abs=1e-3)


def test_direct_refuses_a_jump_at_its_place():
    with pytest.raises(ocdsl.ModelError, match="flat ground") as refusal:
        ocdsl.parse(JUMPS["floor"][0]).solve("direct")
    assert refusal.value.line == 8
