"""Reading values from a solution."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ocdsl

# The answer is a = (1, 2) and m = 3, so X = (t^2 / 2, t^2), which RK4 integrates exactly.
THROW = """
param goal = (1, 2)
horizon T = 2
steps 4
state X[2], V[2]
control a[2]
variable m
let speed = norm(V)
X' = V
V' = a
X(0) = 0
V(0) = 0
minimize integral(dot(a - goal, a - goal)) + (m - 3)^2
"""


@pytest.fixture(scope="module")
def throw():
    return ocdsl.parse(THROW).solve()


def test_names_give_arrays_with_time_along_axis_0(throw):
    assert_allclose(throw["X"], np.outer(throw.t**2, [0.5, 1]), atol=1e-6)
    assert_allclose(throw["a[1]"], [2, 2, 2, 2], atol=1e-6)
    assert throw["m"] == pytest.approx(3)
    assert "X" in throw and "speed" not in throw
    with pytest.raises(KeyError, match=r"sample\(\) evaluates"):
        throw["speed"]


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("norm(X)", lambda t: t**2 * 5**0.5 / 2),
        ("speed / m", lambda t: t * 5**0.5 / 3),
        ("X(T) - X", lambda t: np.outer(4 - t**2, [0.5, 1])),
        ("X[1](0.7) + goal[1]", lambda t: 2.49 + 0 * t),
        ("a[0] * t + integral(V[1])", lambda t: t + 4),
        ("floor(X[1] + 0.25)", lambda t: np.floor(t**2 + 0.25)),
    ],
)
def test_any_expression_is_sampled_on_and_between_grid_points(throw, expression, expected):
    times = np.array([1.9, 0, 0.3, 1, 2])
    assert_allclose(throw.sample(expression, times), expected(times), atol=1e-6)
    assert_allclose(throw.sample(expression), expected(throw.t), atol=1e-6)


def test_samples_take_the_shape_of_their_times(throw):
    assert [throw.sample("X", times).shape for times in (1, [], np.ones((3, 4)))] == [(2,), (0, 2), (3, 4, 2)]


def test_a_control_at_a_grid_point_is_that_of_the_next_step():
    text = "horizon T = 2\nsteps 2\nstate x\ncontrol u\nx' = u\nx(0) = 0\nminimize integral((u - t)^2)"
    assert_allclose(ocdsl.parse(text).solve().sample("u", [0, 0.9, 1, 2]), [0.5, 0.5, 1.5, 1.5], atol=1e-6)


def test_a_free_horizon_is_sampled_in_real_time():
    text = "horizon T in [1, 9]\nsteps 4\nstate x\ncontrol u in [0, 2]\nx' = u\nx(0) = 0\nx(T) = 6\nminimize T"
    assert_allclose(ocdsl.parse(text).solve().sample("(x, t, T)", 1.1), [2.2, 1.1, 3], atol=1e-5)


def test_wrong_samples_are_refused(throw):
    with pytest.raises(ocdsl.ModelError, match="Did you mean `speed`"):
        throw.sample("sped")
    for time in -0.1, 2.1, np.nan:
        with pytest.raises(ocdsl.UsageError, match="between 0 and the horizon, 2"):
            throw.sample("X", [time])
