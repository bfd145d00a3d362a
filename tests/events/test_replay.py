"""The judge's event location, on given controls, against closed forms and SciPy."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ocdsl


def replayed(text, **controls):
    """The judge's verdict on controls, each a function of the time at which a step begins."""
    problem = ocdsl.parse(text)
    rest = problem.solve("uncontrolled")
    given = {name: np.broadcast_to(function(rest.t[:-1]), len(rest.t) - 1) for name, function in controls.items()}
    return problem.verify(replace(rest, controls=rest.controls | given))


def times(solution):
    return [event["time"] for event in solution.events]


BALL = """
horizon T = {}
steps 7
state h, v
h' = v
v' = -10
when h <= 0: v := -0.5 * v
(h, v)(0) = (5, 0)
minimize h(T)
"""


def test_a_ball_bounces_at_the_times_of_its_parabolas():
    ball = replayed(BALL.format(2.8))
    assert times(ball) == pytest.approx([1, 2, 2.5, 2.75], abs=1e-7)
    assert ball.objective == pytest.approx(0.625 * 0.05 - 5 * 0.05**2, abs=1e-7)
    first = int(np.flatnonzero(np.diff(ball.t) == 0)[0])
    assert ball["v"][first : first + 2] == pytest.approx([-10, 5])
    assert ball.sample("v") == pytest.approx(ball["v"])
    assert ball.sample("h", [0.5, 1.5]) == pytest.approx([3.75, 1.25])


def test_resets_that_pile_up_are_named_with_their_time():
    ball = ocdsl.parse(BALL.format(4)).solve()
    assert (ball.status, ball.feasible) == ("infeasible", False)
    (warning,) = ball.warnings
    assert "(line 7) pile up" in warning
    assert float(warning.rpartition("= ")[2].rstrip(".")) == pytest.approx(3, abs=0.01)


def test_too_many_events_are_refused_with_the_limit():
    text = "horizon T = 500\nsteps 10\nstate x\nx' = 1\nx(0) = 0\nminimize integral(floor(x))"
    answer = replayed(text)
    assert not answer.feasible
    assert "more than 400 events" in " ".join(answer.warnings)
    assert replayed(text.replace("500", "300")).objective == pytest.approx(299 * 150)


def test_a_block_sticks_and_breaks_loose_when_the_push_beats_friction():
    text = "horizon T = 4\nsteps 7\nstate x, v\nx' = v\nv' = t / 2 - sign(v)\n(x, v)(0) = (0, 0.75)\nminimize v(T)"
    block = replayed(text)
    assert [event["text"].split()[-1] for event in block.events] == ["begins", "ends"]
    assert times(block) == pytest.approx([1, 2], abs=1e-6)
    assert block.objective == pytest.approx(1, abs=1e-6)


def test_an_integrand_mixes_its_sides_by_the_weight_of_the_slide():
    text = """horizon T = 3\nsteps 5\nstate x\nlet heat = cases(x < 0: 4, else: 0)
x' = heat - 1\nx(0) = 1\nminimize integral(heat^2)"""
    assert replayed(text).objective == pytest.approx(2 * 16 / 4)


def test_a_dip_across_an_edge_inside_one_step_counts():
    text = """horizon T = 10\nsteps 1\nstate x, y\nx' = 1\ny' = 0\n(x, y)(0) = (0, 0.03)
minimize integral(cases((x, y) in ball((3.3, 0), 0.05): 1, else: 0))"""
    assert replayed(text).objective == pytest.approx(0.08, abs=1e-9)


@pytest.mark.parametrize(
    ("corner", "holds"), [("(5, -1), (5.001, 9)", False), ("(5, 0), (7, 5.01)", False), ("(5, 0), (7, 4.99)", True)]
)
def test_a_path_cannot_step_over_a_wall_or_cut_a_corner(corner, holds):
    text = f"horizon T = 9\nsteps 2\nstate X[2]\nX' = 1\nX(0) = 0\nnot X in box({corner})\nminimize X[0](T)"
    assert replayed(text).feasible == holds


def test_a_limit_that_depends_on_the_place_holds_between_the_nodes():
    text = "horizon T = 9\nsteps 2\nstate x, v\nx' = v\nv' = 0\n(x, v)(0) = (0, 2)\n"
    text += "v <= cases(x in [3, 4]: {}, else: inf)\nminimize x(T)"
    assert replayed(text.format(2)).feasible
    assert replayed(text.format(1.5)).violation == pytest.approx(0.5)


def test_resets_at_one_instant_apply_in_order_and_each_reads_the_values_before_it():
    text = """horizon T = 2\nsteps 3\nstate a, b\na' = 0\nb' = 0\n(a, b)(0) = (1, 2)
at 1: a := b, b := a\nat 1: a := 10 * a\nat T: b := 7\nminimize a(1) + 100 * a(T) + b(T)"""
    answer = replayed(text)
    assert answer.objective == pytest.approx(1 + 2000 + 1)
    assert (answer["b"][-1], int(np.sum(np.diff(answer.t) == 0))) == (7, 2)


def test_when_does_not_fire_at_the_start_but_at_does():
    text = "horizon T = 1\nsteps 2\nstate x\nx' = 1\nx(0) = 0\n{}: x := x + 5\nminimize x(T)"
    assert replayed(text.format("when x >= 0")).objective == pytest.approx(1)
    assert replayed(text.format("at 0")).objective == pytest.approx(6)


def test_on_an_edge_a_jump_has_the_value_as_written():
    text = "horizon T = 1\nsteps 2\nstate x\nx' = 0\nx(0) = 1\nminimize integral(cases(x {} 1: 3, else: 0))"
    assert [replayed(text.format(op)).objective for op in ("<", "<=", "=")] == pytest.approx([0, 3, 3])


def test_an_edge_that_repels_gets_a_warning():
    answer = ocdsl.parse("horizon T = 1\nsteps 4\nstate x\nx' = sign(x)\nx(0) = 0\nmaximize x(T)").solve()
    assert answer.objective == pytest.approx(1)
    assert "not determined" in " ".join(answer.warnings)


@pytest.mark.parametrize("seed", range(4))
def test_a_forced_oscillator_with_two_springs_and_a_wall_agrees_with_scipy(seed):
    stiff, edge, push = np.random.default_rng(seed).uniform((2, 0.1, 0.2), (6, 0.5, 1)).tolist()
    text = f"""horizon T = 8\nsteps 400\nstate x, v\ncontrol u\nx' = v\nv' = u - cases(x > {edge}: {stiff} * x, else: x)
when x <= -0.4: v := -0.9 * v\n(x, v)(0) = (1, 0)\nminimize x(T)"""
    answer = replayed(text, u=lambda _: push / 10)

    time, state, is_above, found = 0.0, [1.0, 0.0], True, []
    while time < 8:
        events = [lambda _, y: y[0] - edge, lambda _, y: y[0] + 0.4]
        for event, direction in zip(events, (-1 if is_above else 1, -1), strict=True):
            event.terminal, event.direction = True, direction
        spring = stiff if is_above else 1.0
        flow = solve_ivp(
            lambda _, y, k=spring: [y[1], push / 10 - k * y[0]], (time, 8), state, events=events, rtol=1e-11, atol=1e-12
        )
        time, state = flow.t[-1], flow.y[:, -1] * (1, -0.9 if len(flow.t_events[1]) else 1)
        is_above, found = is_above != bool(len(flow.t_events[0])), found + [time] * bool(time < 8)
    assert len(found) >= 4
    assert times(answer) == pytest.approx(found, abs=1e-5)
    assert answer.objective == pytest.approx(state[0], abs=1e-5)
    assert answer.discretisation["objective"] == pytest.approx(state[0], abs=1e-7)


def test_the_implicit_scheme_locates_events_too():
    text = "horizon T = 2\nsteps 20\nstate x\nx' = cases(x > 0.5: -x, else: -0.5)\nx(0) = 1\nminimize x(T)"
    answer = ocdsl.parse(text).solve(scheme="radau")
    assert times(answer) == pytest.approx([math.log(2)], abs=1e-7)
