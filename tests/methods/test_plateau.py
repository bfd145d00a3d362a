import pytest
from methods.by_hand import JUMPS, PLANE

import ocdsl
from ocdsl.resources import shipped


def solve(text, **options):
    return ocdsl.parse(text).solve(**{"workers": 1} | options)


@pytest.mark.parametrize("name", JUMPS)
def test_every_kind_of_jump_gets_its_best_plateau(name):
    text, value = JUMPS[name]
    solution = solve(text)
    assert (solution.status, solution.feasible, solution.method) == ("solved", True, "plateau")
    assert solution.objective == pytest.approx(value, rel=1e-4)


@pytest.mark.parametrize(("name", "edge"), [("floor", "closed"), ("ceil, on an open edge", "open")])
def test_an_answer_on_an_edge_is_inside_its_plateau_and_says_which_edge(name, edge):
    (jump,) = solve(JUMPS[name][0]).jumps
    assert jump["edge"] == edge
    assert 0 < jump["argument"] - 2 < 1e-4


def test_the_runner_up_has_its_true_cost():
    plateaus = ocdsl.load(shipped("models") / "parking.ocp").solve(workers=1).plateaus
    assert [plateau["objective"] for plateau in plateaus[:2]] == pytest.approx([3.550255, 4.6541], rel=1e-4)


@pytest.mark.parametrize(
    ("drift", "price", "claim"),
    [
        # Any other ring costs 30 or more, whatever the effort.
        ("1e-3 * sin(X)", 30, "proven best plateau"),
        # The inner ring costs 16, which intervals cannot tell, but a convex solve can.
        ("1e-3 * sin(X)", 4.5, "best found"),
        ("0", 4.5, "proven best plateau"),
    ],
)
def test_a_plateau_is_called_proven_only_if_bounds_exclude_the_others(drift, price, claim):
    plane = PLANE.replace("X' = ", f"X' = {drift} + ")
    assert solve(plane + f"minimize effort + {price} * floor(norm(X(T) - (3, 4)))").optimality == claim


def test_the_number_of_workers_changes_nothing():
    problem = ocdsl.load(shipped("models") / "zermelo_targets.ocp", steps=100)
    one, three = (problem.solve(seed=5, workers=workers) for workers in (1, 3))
    assert (one.objective, one.evaluations) == (three.objective, three.evaluations)
    assert (one["u"] == three["u"]).all()
