"""Equipment that switches, against enumeration and SciPy, and together with the other features."""

import itertools
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import ocdsl
from ocdsl.resources import shipped
from ocdsl.views import words

HERE = Path(__file__).parent
STEPS = 8


def runs(truths):
    """The first step and the length of each stretch on which something holds."""
    found, step = [], 0
    for value, group in itertools.groupby(truths):
        length = len(list(group))
        found, step = found + [(step, length)] * bool(value), step + length
    return found


def dwells(plan, holds, least):
    def is_exempt(first, length):
        return first + length == len(plan) or (first == 0 and not any(plan[:length]))

    return all(length >= least or is_exempt(first, length) for first, length in runs(map(holds, plan)))


RULES = {
    "": lambda plan: True,
    "switches(g) <= 2": lambda plan: np.count_nonzero(np.diff(plan)) <= 2,
    "switches(g) = 5": lambda plan: np.count_nonzero(np.diff(plan)) == 5,
    "switches(g >= 1) <= 1": lambda plan: np.count_nonzero(np.diff(np.array(plan) >= 1)) <= 1,
    "starts(g) <= 1": lambda plan: len(runs(map(bool, plan))) <= 1,
    "dwell(g = 2) >= 2.5": lambda plan: dwells(plan, lambda g: g == 2, 3),
    "dwell(g = 0) >= 3": lambda plan: dwells(plan, lambda g: g == 0, 3),
    "dwell(g <= 1) >= 4": lambda plan: dwells(plan, lambda g: g <= 1, 4),
}


@pytest.mark.parametrize("is_linear", [True, False])
@pytest.mark.parametrize("rule", RULES)
def test_the_best_of_all_plans_is_found(rule, is_linear):
    prices = np.random.default_rng(len(rule)).uniform(-1, 1, STEPS).round(2)
    text = f"""horizon T = {STEPS}\nsteps {STEPS}\nparam rate = (-1, 0.5, 2)\nstate x in [-2, 3]
integer control g in [0, 2]\nx' = rate[g]\nx(0) = 0\n{rule}
minimize integral(hold({prices.tolist()}) * g) + {"x(T) / 9" if is_linear else "sin(x(T))"}"""
    costs = {}
    for plan in filter(RULES[rule], itertools.product(range(3), repeat=STEPS)):
        path = np.cumsum(np.array([-1, 0.5, 2])[list(plan)])
        if path.min() >= -2 and path.max() <= 3:
            costs[plan] = prices @ plan + (path[-1] / 9 if is_linear else math.sin(path[-1]))
    answer = ocdsl.parse(text).solve()
    assert answer.objective == pytest.approx(min(costs.values()), abs=1e-9)
    assert tuple(answer["g"]) in costs
    assert answer.gap <= 1e-4 if is_linear else answer.bound is None


def test_the_shipped_heat_pump_agrees_with_a_programme_written_by_hand():
    prices = np.repeat(np.loadtxt(shipped("models") / "day.csv", delimiter=",", skiprows=1)[:, 1], 2)
    count, times = 48, np.arange(1, 49) / 2
    phase, speed = 2 * np.pi * (np.append(0, times) - 4) / 24, 2 * np.pi / 24
    steady = 4 - 3 * (np.cos(phase) + 20 * speed * np.sin(phase)) / (1 + (20 * speed) ** 2)
    cold = steady[1:] + (20 - steady[0]) * np.exp(-times / 20)
    heat = np.tril(40 * (1 - np.exp(-1 / 40)) * np.exp(-(times[:, None] - times) / 20))
    same, before, none = np.eye(count), np.eye(count, k=-1), np.zeros((count, count))
    constraints = [
        LinearConstraint(np.hstack([heat, none]), np.where(times < 24, 19, 20) - cold, 22 - cold),
        LinearConstraint(np.hstack([before - same, same]), lb=0),
        LinearConstraint(np.hstack([same, -same - before]), lb=0),
    ]
    by_hand = milp(np.append(prices, [0.05] * count), constraints=constraints, integrality=1, bounds=Bounds(0, 1))
    answer = ocdsl.load(shipped("models") / "heat_pump.ocp").solve()
    assert (answer.objective, answer.claim) == (pytest.approx(by_hand.fun, abs=4e-4), "global optimum")


TANK = "horizon T = 4\nsteps 4\nstate x\ncontrol u in [0, 10]\nx' = u\nx(0) = 0\n"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (TANK + "x(T) = 7.5\nminimize integral(ceil(u / 2.5))", 3),
        (TANK + "x(T) = 3\nu in {0} or u in [2, 5]\nminimize integral(u^2)", 9),
        (TANK + "x(T) = 4\nminimize integral(cases(u > 0: 3 + u^2, else: 0))", 14),
        (TANK + "switches(u) <= 1\nminimize integral((u - floor(t))^2)", 1),
        (
            TANK.replace("= u", "= n * u") + "integer variable n in [1, 9]\nx(T) = 12\nminimize integral(u^2) + 3 * n",
            13,
        ),
        (
            TANK.replace("= u", "= gain[k] * u")
            + "param gain = (1, 4, 5)\ninteger variable k in [0, 2]\nx(T) = 8\nminimize integral(u^2) + k",
            2,
        ),
        (
            TANK.replace("= u", "= u * on")
            + "control on in {0, 1}\nu >= 2\nminimize integral(u) + (x(T) - 5)^2 - floor(x(T) / 5.5)",
            8,
        ),
    ],
    ids=[
        "ceil",
        "minimum load",
        "fixed cost",
        "a count on a continuous control",
        "whole variable",
        "table of a variable",
        "jump at the end",
    ],
)
def test_a_small_model_has_its_closed_form(text, value):
    answer = ocdsl.parse(text).solve()
    assert (answer.status, answer.objective) == ("solved", pytest.approx(value, abs=1e-5))
    # Only the first is linear in each mode, and the others have no convex relaxation.
    assert answer.bound == (pytest.approx(value) if "ceil" in text else None)


def test_a_bound_that_cannot_be_derived_is_asked_for_by_name():
    text = TANK.replace("10]", "inf]") + "x(T) >= 3\nminimize integral(cases(u > 0: 5 + 2 * u, else: 0))"
    with pytest.raises(ocdsl.ModelError, match="4:1: `u` needs an upper bound"):
        ocdsl.parse(text).solve()
    assert ocdsl.parse(text + "\nx + u <= 9\nx >= 0").solve().objective == pytest.approx(11)


def test_a_zero_product_is_a_choice_unless_the_method_cannot_make_one():
    problem = ocdsl.parse(TANK + "u * (1 - u) = 0\nminimize integral((u - 0.6)^2)")
    answer = problem.solve()
    assert (answer.method, answer["u"].tolist()) == ("switching", [1] * 4)
    assert problem.solve("direct").feasible


@pytest.fixture(scope="module")
def fishing():
    return ocdsl.load(HERE / "lotka_switches.ocp").solve()


def test_a_relaxation_that_is_not_convex_is_only_an_estimate(fishing):
    assert (fishing.estimate, fishing.bound, fishing.gap) == (pytest.approx(1.3443352, abs=1e-5), None, None)


def test_the_judge_checks_sets_counts_and_dwell_times():
    text = "horizon T = 4\nsteps 8\nstate x\ncontrol on in {0, 1}\nx' = on\nx(0) = 0\n"
    text += "switches(on) <= 2\ndwell(on = 1) >= 1\nminimize x(T)"
    problem = ocdsl.parse(text)
    rest = problem.solve()

    def missed(*plan):
        return [
            miss["line"] for miss in problem.verify(replace(rest, controls={"on": np.array(plan, float)})).violations
        ]

    assert missed(0, 1, 1, 0, 0, 0, 0, 0) == missed(0, 0, 0, 0, 0, 0, 0, 1) == []
    assert missed(0, 0, 0, 0, 0, 0, 0, 1e-9) == [4]
    assert missed(1, 1, 0, 1, 1, 0, 0, 0) == [7]
    assert missed(1, 0, 0, 0, 0, 0, 0, 0) == [8]


def test_refining_leaves_the_switches_on_the_models_own_steps():
    answer = ocdsl.load(HERE / "lotka_switches.ocp", steps=24).solve(refine=1e-6)
    assert len(answer.t) > 25 and answer.feasible
    assert answer.discretisation["relative_state_error"] <= 1e-6
    assert [stretch["from"] * 2 % 1 for stretch in answer.schedule] == pytest.approx(
        [0] * len(answer.schedule), abs=1e-9
    )


def test_steps_that_integrate_poorly_are_integrated_in_parts(tmp_path):
    problem = ocdsl.load(HERE / "valve_on_off.ocp")
    answer = problem.solve()
    answer.save(tmp_path / "valve.json")
    assert (len(answer["valve"]), answer.substeps, answer.bound <= answer.objective) == (16, 4, True)
    assert problem.verify(tmp_path / "valve.json").objective == pytest.approx(0.0322874, abs=1e-6)


def test_infeasibility_by_integrality_alone_says_what_would_have_to_give():
    path = HERE / "cold_store.ocp"
    answer = ocdsl.load(path).solve()
    assert (answer.status, answer.estimate) == ("infeasible", pytest.approx(7.603092, abs=1e-5))
    assert "proven" in answer.reason and "integrality" in answer.reason and "line 6" in answer.reason
    room = answer.violation * 1.001
    eased = path.read_text("utf-8").replace("[2, 4.6]", f"[{2 - room}, {4.6 + room}]")
    assert ocdsl.parse(eased).solve().feasible


def test_a_search_that_is_stopped_gives_a_plan_and_its_true_gap():
    problem = ocdsl.load(HERE / "heat_pump.ocp")
    answer = problem.solve(progress=lambda report: report.gap is not None and report.gap < 0.5)
    assert (answer.status, answer.feasible) == ("interrupted", True)
    assert answer.bound <= 2.025 <= answer.objective + 1e-9


def test_a_schedule_reads_as_stretches_on_the_clock(tmp_path):
    text = """horizon T = 24\nsteps 96\nstate x\ncontrol pump in {0, 1}\nx' = pump\nx(0) = 0
minimize integral(cases(t in [5.75, 7]: -1, else: 1) * pump)"""
    answer = ocdsl.parse(text).solve()
    stretches = ["off from 0:00 to 5:45", "on from 5:45 to 7:00", "off from 7:00 to 24:00"]
    assert words.stretches(answer) == [("pump", stretch) for stretch in stretches]
    assert "pump = 1" in [label.get_text() for label in answer.plot().legends[0].get_texts()]
    answer.report(tmp_path / "plan.html")
    assert stretches[1] in (tmp_path / "plan.html").read_text("utf-8")


def test_switches_and_events_go_together():
    text = """horizon T = 4\nsteps 4\nstate x\ncontrol on in {0, 1}\nx' = 3 * on - 1\nx(0) = 0.5
minimize integral(cases(x < 0: 2, else: 0) + 1.2 * on)"""

    def cost(plan):
        path = 0.5 + np.cumsum([0, *np.repeat(3 * np.array(plan) - 1, 1000) / 1000])
        return 2 * np.mean(path[1:] + path[:-1] < 0) * 4 + 1.2 * sum(plan)

    answer = ocdsl.parse(text).solve()
    assert answer.objective == pytest.approx(min(map(cost, itertools.product((0, 1), repeat=4))), abs=1e-6)
    changes = answer.t[1 + np.flatnonzero(np.diff(answer["on"]))]
    assert answer.events and len(changes) and np.isin(changes, np.arange(5)).all()


def test_a_mode_is_chosen_on_the_way_round_an_obstacle():
    text = (HERE.parent / "events" / "box_obstacle.ocp").read_text("utf-8")
    text = text.replace("X' = V", "control fast in {0, 1}\nX' = V * (1 + fast)") + " + 0.2 * integral(fast)"
    assert ocdsl.parse(text.replace("T\n +", "T +")).solve().objective == pytest.approx(0.6 * 11.077687, rel=1e-4)


@pytest.mark.parametrize("name", ["fixed_cost", "generator"])
def test_a_cost_that_is_barely_curved_has_the_optimum_of_the_linear_one(name):
    text = (HERE / f"{name}.ocp").read_text("utf-8")
    curved = ocdsl.parse(
        text.replace(", else: 0))", f" + 1e-7 * {'u' if name == 'fixed_cost' else 'power'}^2, else: 0))")
    )
    assert curved.check()["kind"] == "switching"
    assert curved.solve().objective == pytest.approx(ocdsl.parse(text).solve().objective, rel=2e-4)


@pytest.mark.parametrize("method", ["plateau", "hybrid", "direct", "smoothed", "blackbox", "arcs"])
def test_a_method_that_cannot_choose_says_so(method):
    with pytest.raises(ocdsl.ModelError, match=f"the method `{method}` cannot solve(.|\n)*--method switching"):
        ocdsl.load(HERE / "lotka.ocp").solve(method)


@pytest.mark.parametrize(
    ("rate", "running", "expected"),
    [
        # Each is best at the level with the least cost for each unit made: 2, 2 and 3.
        ("u", "u^2 + cases(u > 0: 4, else: 0)", 8),
        ("cases(u < 1: 0, else: u - 1)", "u^2", 8),
        ("sqrt(u + 1) - 1", "u + cases(u > 0: 1, else: 0)", 8),
    ],
)
def test_the_relaxation_sees_a_curve_that_stands_outside_the_choice(rate, running, expected):
    text = f"horizon T = 4\nsteps 40\nstate x\ncontrol u in [0, 5]\nx' = {rate}\nx(0) = 0\nx(T) = 2\n"
    answer = ocdsl.parse(f"{text}minimize integral({running})").solve(workers=1)
    assert (answer.objective, answer.estimate) == pytest.approx((expected, expected), rel=1e-5)


@pytest.mark.parametrize(
    ("declared", "charge"),
    [
        ("control on in {0, 1}\n-4 * on <= u <= 4 * on", "4 * on"),
        ("", "cases(norm(u) > 0: 4, else: 0)"),
        ("", "cases(u[0]^2 + u[1]^2 = 0: 0, else: 4)"),
        ("", "cases(abs(u[0]) + abs(u[1]) > 0: 4, else: 0)"),
    ],
)
def test_being_off_may_be_spelt_in_any_way(declared, charge):
    """The cost for each unit of length is least at the speed 2, where it is 4."""
    text = f"horizon T = 5\nsteps 20\nstate p[2]\ncontrol u[2] in [-4, 4]\n{declared}\np' = u\np(0) = (0, 0)\n"
    answer = ocdsl.parse(f"{text}p(T) = (3, 4)\nminimize integral(u @ u + {charge})").solve(workers=1)
    assert answer.objective == pytest.approx(20, rel=1e-5)
    # With `on` relaxed to the larger speed over 4, the least cost is 5 for the speed and 4 for `on`.
    assert answer.bound == (pytest.approx(9) if declared else None)
