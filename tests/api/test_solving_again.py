"""New numbers without a new compile, and a plan that is moved on by a step."""

from pathlib import Path

import numpy as np
import pytest

import ocdsl

TANK = """\
param start = 1, leak = 0.5, weight = 2, top = 4, goal = (1, 2), A = [[1, 0], [0, 2]], n = 10, when = 1
data price
let loss = leak^2 + 0.1
horizon T = 2
steps n
state x in [0, top]
control u in [-top, top]
x' = u - loss * x
x(0) = start
let miss = (x(when), x(T)) - goal
minimize integral(hold(price) * u + u^2) + weight * (miss @ A @ miss) + interp(x(T), [0, 1, top], [0, 0, leak])
"""
PRICE = {"price": [1.0, 2.0]}
PENDULUM = Path(__file__).parents[1] / "data" / "pendulum_plan.ocp"


def is_revalued(new, old):
    return new._compiled._base is old._compiled._base


@pytest.mark.parametrize(
    ("params", "keeps_its_form"),
    [
        ({"start": 3}, True),
        ({"weight": 7, "goal": [2, 0.5]}, True),
        ({"price": np.array([-3.0, 0.5])}, True),
        ({"A": [[3, 0], [0, 1]]}, None),
        ({"leak": 0.9}, None),
        ({"top": 1.2}, None),
        ({"weight": 0}, None),
        ({"weight": -0.2}, None),
        ({"T": 3}, None),
        ({"when": 0.3}, None),
        ({"n": 6}, False),
        ({"price": [1, 2, 3]}, False),
    ],
    ids=str,
)
def test_new_params_give_what_a_fresh_compile_gives(params, keeps_its_form):
    first = ocdsl.parse(TANK, PRICE)
    again, fresh = first.with_params(params), ocdsl.parse(TANK, PRICE | params)
    assert keeps_its_form in (None, is_revalued(again, first))
    assert (str(again), again.check()) == (str(fresh), fresh.check())
    ours, theirs = again.solve(workers=1), fresh.solve(workers=1)
    assert (ours.status, ours.params) == ("solved", theirs.params)
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-7)
    assert fresh.verify(ours).objective == pytest.approx(ours.objective, rel=1e-12)


def test_changes_add_up_and_leave_the_first_problem_alone():
    first = ocdsl.parse(TANK, PRICE)
    before = first.solve("uncontrolled").objective
    last = first.with_params({"start": 2}).with_params({"weight": 5}).with_params({"start": 3})
    fresh = ocdsl.parse(TANK, PRICE | {"start": 3, "weight": 5})
    assert last.solve("uncontrolled").objective == pytest.approx(fresh.solve("uncontrolled").objective, rel=1e-12)
    assert first.solve("uncontrolled").objective == before


@pytest.mark.parametrize(("params", "words"), [({"start": 9}, "outside its bounds"), ({"top": 0.5}, "must rise")])
def test_a_wrong_value_is_refused_as_by_the_compiler(params, words):
    with pytest.raises(ocdsl.ModelError, match=words):
        ocdsl.parse(TANK, PRICE).with_params(params)


@pytest.fixture(scope="module")
def plan():
    return ocdsl.load(PENDULUM).solve(workers=1)


def test_a_shifted_plan_drops_its_first_steps_and_repeats_its_last(plan):
    later = plan.shifted(2)
    assert (later.status, later.feasible, np.isnan(later.objective)) == ("shifted", False, True)
    assert later.t.tolist() == plan.t.tolist()
    for name in ("angle", "torque"):
        assert later[name].tolist() == [*plan[name][2:], plan[name][-1], plan[name][-1]]
    assert plan.shifted(0)["torque"].tolist() == plan["torque"].tolist()


@pytest.mark.parametrize("steps", [-1, 31, 0.5])
def test_a_shift_must_be_a_number_of_the_plans_steps(plan, steps):
    with pytest.raises(ocdsl.UsageError, match="from 0 to 30"):
        plan.shifted(steps)


def test_one_solve_from_a_shifted_plan_gives_the_answer_of_a_whole_search(plan):
    now = {"now": (plan["angle"][1], plan["speed"][1] + 0.02)}
    warm = ocdsl.load(PENDULUM).with_params(now).solve(start=plan.shifted(), workers=1)
    assert (warm.status, warm.evaluations) == ("solved", 1)
    assert warm.objective == pytest.approx(ocdsl.load(PENDULUM, now).solve(workers=1).objective, rel=1e-6)
    assert 0 < warm.discretisation["state_error"] < 1e-3
