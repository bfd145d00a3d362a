"""The programs in `examples/` reach the answers that follow by hand."""

import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(name):
    return runpy.run_path(str(EXAMPLES / name), run_name="__main__")


def test_the_built_cart_makes_the_first_and_the_last_stop():
    solution = run("builder.py")["solution"]
    assert solution.sample("x", [2, 6]) == pytest.approx([1, 5], abs=1e-4)
    assert solution.objective == pytest.approx(6.59, abs=0.01)


def test_the_drone_lands_on_the_near_corner_of_a_cheap_field():
    solution = run("price_map.py")["solution"]
    assert solution["X"][-1] == pytest.approx([3, 2], abs=0.05)
    # Moving a distance d from rest to rest in a time T takes an effort of 12 d^2 / T^3.
    assert solution.objective == pytest.approx(2 + 12 * (2.5**2 + 1.5**2) / 4**3, abs=0.05)


def test_the_receding_horizon_parks_in_the_free_bay():
    position, speed = run("receding_horizon.py")["state"]
    assert 5 < position < 6
    assert abs(speed) < 0.1
