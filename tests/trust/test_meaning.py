"""A model means what it says, however its numbers round and whichever side of an edge it is written from."""

import itertools
import math

import numpy as np
import pytest

import ocdsl

CLOCK = (
    "horizon T = {}\nsteps 10\nstate x\nvariable a in [1, 2]\nx' = a * cases({}: 1, else: 0)\nx(0) = 0\nminimize x(T)"
)
RAMP = "horizon T = 5\nsteps 5\nstate x, n\nx' = {}\nn' = 0\n(x, n)(0) = (0, 0)\n"
STORE = "horizon T = 4\nsteps 4\nstate x in [0, 10]\ncontrol u in [0, 2]\nx' = u\nx(0) = 0\n"


def solve(text, params=None, **options):
    return ocdsl.parse(text, params).solve(workers=1, **options)


@pytest.mark.parametrize(
    ("horizon", "condition", "time"),
    [
        (2400, "cos(2 * pi * t / 24) > 0.9999999", 2400 * math.acos(0.9999999) / math.pi),
        (1000, "exp(-((t - 123.4567) / 1e-4)^2) > 0.5", 2e-4 * math.sqrt(math.log(2))),
        (1000, "max(0, 1e-6 - (t - 77.7)^2) > 0", 2e-3),
        (2400, "abs(mod(t, 24) - 7.3) * 1e3 < 1", 0.2),
        (1000, "interp(t, [0, 500.1, 500.101, 500.102, 1000], [0, 0, 1, 0, 0]) > 0.5", 1e-3),
        (1000, "floor(1.000001 * sin(pi * t / 1000)^2) = 1", 2000 / math.pi * math.acos(1.000001**-0.5)),
        (1000, "sin(t) >= 1", 0),
    ],
)
def test_a_pulse_in_time_is_found_however_narrow(horizon, condition, time):
    solution = solve(CLOCK.format(horizon, condition))
    assert (solution.objective, solution.warnings) == (pytest.approx(time, rel=1e-4, abs=1e-4 * (not time)), [])


def test_a_condition_that_intervals_cannot_decide_gets_a_warning_and_no_bound():
    problem = ocdsl.parse(CLOCK.format(4, "max(t, 1) = t"))
    solution = problem.solve(workers=1)
    assert (solution.objective, solution.claim, solution.bound) == (pytest.approx(3), "best found", None)
    assert "more often than was found" in problem.warnings[0]


@pytest.mark.parametrize("price", ["1", "hold([1, 1, 1, 1])", "cases(t < 2: 1, else: 1 + 1e-9)"])
@pytest.mark.parametrize(("rule", "best"), [("u <= 2 - x", 2), ("peak(u + x) <= 2", 2), ("x <= hold([1, 9, 9, 9])", 7)])
def test_a_price_does_not_move_where_a_path_constraint_holds(price, rule, best):
    assert solve(f"{STORE}{rule}\nx(2) >= 2\nmaximize integral({price} * u)").objective == pytest.approx(best)


@pytest.mark.parametrize(
    ("rate", "reset", "count"),
    [
        ("1", "when x > 1.5: n := n + 1", 1),
        ("-1", "when x < 0: n := n + 1", 1),
        ("1", "when x >= 0: n := n + 1", 0),
        ("-1", "when x > 0: n := n + 1", 0),
        ("cos(2 * pi * t / 2.4)", "when x > 0: n := n + 1", 3),
        ("1", "when x > 1.5: n := n + 1, x := 0", 3),
    ],
)
def test_a_strict_reset_fires_once_for_each_crossing(rate, reset, count):
    assert solve(RAMP.format(rate) + f"{reset}\nminimize n(T)").objective == count


@pytest.mark.parametrize(
    ("rate", "integrand", "value"),
    [
        ("cases(x < 1: 1, else: -3)", "floor(x)", 4 * 0.25),
        ("cases(2 * x <= 2: 1, else: -3)", "ceil(x)", 1 + 4 * 1.25),
        ("1 - 4 * floor(x)", "cases(x > 1: 8, else: 0)", 4 * 2),
        ("1 - 4 * floor(x)", "floor(2 * x)", 0.5 + 4 * 1.25),
    ],
)
def test_every_jump_on_the_edge_of_a_slide_is_mixed(rate, integrand, value):
    solution = solve(RAMP.format(rate) + f"minimize integral({integrand})", method="uncontrolled")
    assert solution.objective == pytest.approx(value)


@pytest.mark.parametrize(("push", "speed", "way"), [("t", 0, 10 / 3), ("-2.5", 4.5, 2.25), ("3.5", 0, 18.75)])
def test_static_friction_holds_until_it_is_overcome(push, speed, way):
    text = (
        f"horizon T = 5\nsteps 10\nstate x, v\nlet f = {push}\nx' = v\n(x, v)(0) = (0, {speed})\n"
        "v' = cases(v > 0: f - 2, v < 0: f + 2, abs(f) <= 3: 0, else: f - 2 * sign(f))\nmaximize x(T)"
    )
    assert solve(text, method="uncontrolled").objective == pytest.approx(way)


def test_a_guarded_root_drains_a_weir_to_its_crest():
    text = "horizon T = 3\nsteps 30\nstate h\nh' = cases(h > 3: -(h - 3)^1.5, else: 0)\nh(0) = 4\nminimize h(T)"
    assert solve(text).objective == pytest.approx(3 + 1 / 2.5**2, rel=1e-5)


def test_a_root_that_its_guard_does_not_protect_has_no_value():
    assert not solve(RAMP.format("1 + cases(x > 1: sqrt(x - 9), else: 0)") + "minimize x(T)").feasible


@pytest.mark.parametrize(
    ("text", "best"),
    [
        ("integer variable n in [0, 9]\n0.1 * n <= 0.3\nmaximize n", 3),
        ("integer variable n in [0, 9]\n0.1 * n < 0.1 + 0.2\nmaximize n", 2),
        ("variable v in {0.1, 0.3, 0.7}\nv + 0.4 <= 0.7\nmaximize v", 0.3),
        ("variable a in [0, 0.3]\na - 0.1 >= 0.2\nminimize a", 0.3),
        ("integer variable n in [0, 1e10]\nminimize (n - 3000000001.2)^2", 0.04),
    ],
)
def test_a_limit_that_is_met_but_for_rounding_is_met(text, best):
    assert solve(text).objective == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize(("steps", "least"), [(6, 3), (60, 3), (120, 4)])
@pytest.mark.parametrize("prices", [(9, 1, 1, 1, 1, 9), (1, 9, 9, 1, 9, 1), (1, 1, 9, 9, 1, 1)])
def test_a_dwell_time_on_any_grid_is_no_worse_than_the_hourly_plans_that_keep_it(steps, least, prices):
    def is_kept(plan):
        runs = [(key, list(run)) for key, run in itertools.groupby(plan, lambda u: u <= 1)]
        return all(len(run) >= least or (at == 0 and not any(run)) for at, (key, run) in enumerate(runs[:-1]) if key)

    best = min(
        np.dot(prices, plan) for plan in itertools.product(range(3), repeat=6) if sum(plan) >= 7 and is_kept(plan)
    )
    text = f"horizon T = 6\nsteps {steps}\ninteger control u in [0, 2]\nintegral(u) >= 7\ndwell(u <= 1) >= {least}\n"
    solution = solve(text + f"minimize integral(hold({list(prices)}) * u)")
    assert solution.claim == "global optimum"
    assert solution.objective <= best + 1e-9
    assert steps > 6 or solution.objective == pytest.approx(best)


def test_new_params_that_let_a_dwell_hold_at_rest_are_heeded():
    text = STORE.replace("control u", "integer control u") + "param cap = 0\nx(T) >= 6\ndwell(u < cap) >= 3\n"
    problem = ocdsl.parse(text + "minimize integral(hold([9, 1, 1, 1]) * u)")
    assert problem.with_params({"cap": 1}).solve(workers=1).objective == pytest.approx(6)


def test_solving_again_with_faster_dynamics_integrates_them_anew():
    text = (
        "param k = 0.01\nhorizon T = 16\nsteps 2\nstate x\ncontrol u in [0, 9]\nx' = u - k * x\nx(0) = 0\nmaximize x(T)"
    )
    problem = ocdsl.parse(text)
    faster = problem.with_params({"k": 0.25})
    first = faster.solve(workers=1, start=problem.solve(workers=1))
    for solution in first, faster.solve(workers=1, start=first):
        assert solution.objective == pytest.approx(36 * (1 - math.exp(-4)), rel=2e-4)
        assert solution.sample("x", 4.0) == pytest.approx(36 * (1 - math.exp(-1)), rel=2e-4)


def test_what_no_number_of_parts_can_integrate_is_not_claimed():
    solution = solve(STORE.replace("= u", "= u + 1e4 * exp(-((t - 0.512) / 1e-4)^2)") + "minimize integral(u)")
    assert (solution.substeps, solution.claim, solution.bound) == (64, "best found", None)


def test_a_control_that_starts_outside_its_bounds_is_infeasible():
    assert solve(STORE + "u(0) = 3\nminimize x(T)").claim == "proven infeasible"


def test_radau_takes_states_whose_units_are_far_apart():
    text = "horizon T = 3\nsteps 15\nstate n, y\ncontrol u\nn' = k * y\ny' = u - n / k\n(n, y)(0) = 0\nn(T) = k\n"
    near, far = (solve(text + f"param k = {k}\nminimize integral(u^2)", scheme="radau") for k in (1, 1e13))
    assert far.objective == pytest.approx(near.objective, rel=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("big", ["inf", "1e308"])
@pytest.mark.parametrize(
    ("text", "best"),
    [
        (STORE + "u <= hold([1, BIG, BIG, 1])\nmaximize x(T) - integral(u^2) / 10", 5),
        (STORE + "minimize hold(x(T), [0, 1, 2], [BIG, 1, BIG]) + x(T)", 2),
        ("param c = [BIG, 3, 2, BIG]\ninteger variable n in [0, 3]\nminimize c[n]", 2),
        (STORE + "minimize interp(x(T), [0, 1, 2], [BIG, 1, BIG])", None),
        (STORE + "minimize spline(x(T), [0, 1, 2, 3], [BIG, 1, 2, BIG])", None),
    ],
)
def test_a_look_up_of_huge_values_gets_an_answer_or_a_message(big, text, best):
    if best is None:
        with pytest.raises(ocdsl.ModelError, match="the values of"):
            solve(text.replace("BIG", big))
    else:
        assert solve(text.replace("BIG", big)).objective == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "params", "limit"),
    [
        (CLOCK.format(1, "sin(5e5 * t) > 0.5"), None, "20000"),
        (STORE + "data a\nminimize integral(hold(a) * u)", {"a": np.arange(150_000) % 7}, "100000"),
        ("horizon T = 1\nstate x\ninteger control n in [0, 300]\nx' = n - x^3\nx(0) = 0\nminimize x(T)", None, "256"),
    ],
    ids=["switches", "steps", "modes"],
)
def test_check_refuses_what_is_past_a_limit_and_names_it(text, params, limit):
    with pytest.raises(ocdsl.ModelError, match=limit):
        ocdsl.parse(text, params).check()


COUNTER = "horizon T = 48\nsteps 12\nstate c\nc' = 0\nc(0) = 0\nminimize c(T)\n"


@pytest.mark.parametrize(
    ("condition", "times"),
    [
        ("mod(t, 9) < 0.01", [9, 18, 27, 36, 45]),
        ("mod(t, 9) = 0", [9, 18, 27, 36, 45]),
        ("mod(t, 20) >= 2.5", [2.5, 22.5, 42.5]),
        ("t > 0", [0]),
        ("t >= 0", []),
        ("t = 3.3", [3.3]),
        ("sin(t) > 0.99999", np.arcsin(0.99999) + 2 * np.pi * np.arange(8)),
        ("sin(t) > 0.99999 and c < 2.5", np.arcsin(0.99999) + 2 * np.pi * np.arange(3)),
        ("mod(t, 9) < 0.01 and c < 2.5", [9, 18, 27]),
    ],
)
def test_a_trigger_in_time_fires_on_each_pulse(condition, times):
    answer = ocdsl.parse(f"{COUNTER}when {condition}: c := c + 1").solve()
    assert answer.objective == pytest.approx(len(times))
    assert answer.t[1:][np.diff(answer.t) == 0] == pytest.approx(list(times), abs=1e-5)


def test_an_instant_that_changes_nothing_is_warned_of():
    text = (
        "horizon T = 4\nstate x\ncontrol u in [0, 1]\nx' = u\nx(0) = 0\nminimize x(T)\n{} >= cases(t = 2: 1, else: 0)"
    )
    assert ["single instants" in warning for warning in ocdsl.parse(text.format("u")).warnings] == [True]
    assert not ocdsl.parse(text.format("x")).warnings
