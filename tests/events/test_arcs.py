"""Solving models with events, against closed forms, and together with the other features."""

import math
from pathlib import Path

import numpy as np
import pytest

import ocdsl

HERE = Path(__file__).parent
LINE = "horizon T = 2\nsteps 20\nstate x\ncontrol u\nx' = u\nx(0) = 0\n"
ROAD = (HERE / "fast_road.ocp").read_text("utf-8")
HEAD_WAVE = 5 + 8 * math.sqrt(15 / 16)


@pytest.fixture(scope="module")
def rocket():
    return ocdsl.load(HERE / "two_stage_rocket.ocp").solve()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (LINE + "at 1: x := x - 1\nx(T) = 1\nminimize integral(u^2)", 2),
        (LINE + "variable tau in [0, T]\nx(tau) = 2\nx(T) = 1\nminimize integral(u^2)", 4.5),
        (LINE + "variable tau in [0, T]\nu = 1\nminimize integral(2 * x - 1, 0, tau)", -0.25),
        (LINE + "variable a, b in [0, T]\nx(a) = 2\nx(b) = 1\nminimize integral(u^2)", 2),
        (LINE + "x(T) = 2\nminimize integral(u^2 + cases(x < 1: 3, else: 0)) + ceil(x(T))", None),
        (
            LINE.replace("= 2", "in [0.1, 20]").replace("= u", "= u * cases(t < 3: 1, else: 2)")
            + "u in [0, 1]\nx(T) = 10\nminimize T",
            6.5,
        ),
    ],
    ids=[
        "given reset",
        "chosen time",
        "chosen end of an integral",
        "times in any order",
        "jump at the end too",
        "free horizon",
    ],
)
def test_a_small_model_has_its_closed_form(text, value):
    first = np.linspace(0.01, 1.99, 200_000)
    expected = np.min(1 / first + 3 * first + 1 / (2 - first)) + 2 if value is None else value
    answer = ocdsl.parse(text).solve(method="arcs")
    assert (answer.status, answer.method) == ("solved", "arcs")
    assert answer.objective == pytest.approx(expected, abs=1e-4)


def test_each_event_has_a_node_and_the_steps_between_are_equal():
    answer = ocdsl.load(HERE / "lifeguard.ocp").solve()
    (event,) = answer.events
    assert (event["time"], event["line"]) == (pytest.approx(10.7917, abs=1e-3), 8)
    node = answer.t.tolist().index(event["time"])
    assert node in answer.lambda_ and len(answer.t) > 40
    for lengths in np.split(np.diff(answer.t), [node]):
        assert lengths == pytest.approx(lengths[0])
    assert np.ptp(answer["heading"]) < math.pi / 2


def test_a_reset_holds_its_time_twice(rocket):
    (node,) = np.flatnonzero(np.diff(rocket.t) == 0)
    assert (rocket.t[node], *rocket["m"][node : node + 2]) == pytest.approx((6, 4, 3), abs=1e-5)
    assert rocket["throttle"][node] == rocket["throttle"][node + 1]
    assert list(rocket.states) == ["h", "v", "m"]
    assert rocket.sample("m(tau)", 0.0) == pytest.approx(4)


def test_a_saved_answer_verifies_and_starts_another_solve(rocket, tmp_path):
    rocket.save(tmp_path / "rocket.json")
    problem = ocdsl.load(HERE / "two_stage_rocket.ocp")
    again = problem.verify(tmp_path / "rocket.json")
    assert (again.feasible, again.warnings, again.events) == (True, [], rocket.events)
    assert again.objective == pytest.approx(rocket.objective, rel=1e-9)
    lighter = problem.with_params({"dry": 0.5})
    assert lighter.solve(start=rocket).objective == pytest.approx(lighter.solve().objective, rel=1e-4)


@pytest.mark.parametrize(("scale", "origin"), [(1e-5, 0), (1e4, 0), (1, 5000)])
def test_the_road_is_found_in_any_units(scale, origin):
    text = f"""horizon T in [0, inf]\nsteps 40\nstate x, y\ncontrol heading
let speed = {scale} * cases(y in [{origin + 4 * scale}, {origin + 5 * scale}]: 4, else: 1)
x' = speed * cos(heading)\ny' = speed * sin(heading)
(x, y)(0) = (0, {origin})\n(x, y)(T) = ({20 * scale}, {origin})\nminimize T"""
    assert ocdsl.parse(text).solve().objective == pytest.approx(HEAD_WAVE, rel=1e-4)


def test_a_bonus_at_a_given_time_draws_the_path_along():
    answer = ocdsl.parse(ROAD.replace("minimize T", "minimize T - cases(y(T/2) >= 4.5: 5, else: 0)")).solve()
    assert HEAD_WAVE - 5 < answer.objective < HEAD_WAVE - 4.98


def test_a_thin_wall_is_gone_round_on_its_shorter_side():
    text = (HERE / "box_obstacle.ocp").read_text("utf-8").replace("(3, -2), (6, 3)", "(5, -3), (5.001, 2)")
    assert ocdsl.parse(text).solve().objective == pytest.approx(
        math.hypot(5, 2) + 0.001 + math.hypot(4.999, 2), rel=1e-5
    )


def test_the_way_out_of_a_dead_end_is_found():
    trap = "polygon((3, -3), (7, -3), (7, 4), (3, 4), (3, 3), (6, 3), (6, -2), (3, -2))"
    text = (HERE / "box_obstacle.ocp").read_text("utf-8").replace("box((3, -2), (6, 3))", trap)
    answer = ocdsl.parse(text.replace("X(0) = (0, 0)", "X(0) = (4.5, 0)")).solve()
    assert answer.objective == pytest.approx(7.5 + math.hypot(3, 3), rel=1e-4)


def test_events_pass_the_break_points_of_data():
    text = (
        (HERE / "friction_stick.ocp").read_text("utf-8").replace("u - sign(v)", "u - sign(v) + 1e-9 * hold(range(17))")
    )
    answer = ocdsl.parse(text).solve()
    assert answer.objective == pytest.approx(25 / 9, rel=2e-3)
    assert np.isin(np.round(np.arange(18) * 6 / 17, 9), np.round(answer.t, 9)).all()


def test_refining_brings_a_curved_edge_nearer_its_closed_form():
    problem = ocdsl.load(HERE / "friction_stick.ocp", steps=15)
    coarse, fine = (problem.solve(refine=tolerance).objective - 25 / 9 for tolerance in (None, 1e-4))
    assert 0 < fine < coarse / 10


def test_hybrid_moves_events_for_an_external_function():
    text = LINE + "external price\nminimize integral(u^2 + cases(x < 0.5: 1, else: 0)) + price(x(T))"
    answer = ocdsl.parse(text, functions={"price": lambda x: -5.0 * (x >= 2)}).solve()
    first = np.linspace(0.01, 1.99, 200_000)
    assert (answer.method, len(answer.events)) == ("hybrid", 1)
    assert answer.objective == pytest.approx(np.min(0.25 / first + first + 2.25 / (2 - first)) - 5, abs=0.03)


def test_hybrid_solves_the_lifeguard():
    assert ocdsl.load(HERE / "lifeguard.ocp").solve("hybrid").objective == pytest.approx(24.55999, abs=1e-3)


@pytest.mark.parametrize("method", ["plateau", "direct", "smoothed", "switching"])
def test_a_method_that_cannot_move_events_says_so(method):
    with pytest.raises(ocdsl.ModelError, match=f"the method `{method}` cannot solve this model(.|\n)*--method arcs"):
        ocdsl.parse(ROAD).solve(method)


def test_check_names_the_kind_of_each_jump():
    text = (
        LINE
        + """variable tau in [0, T]\nat tau: x := 0\nwhen x >= 3: x := 1\nx <= -1 or x >= 0
minimize integral(u^2 + floor(x) + cases(t < 1: 1, else: 0) + cases(t < tau: 2, else: 0))"""
    )
    found = ocdsl.parse(text).check()
    kinds = [
        "a reset at a time",
        "a triggered reset",
        "alternatives along the path",
        "a crossing",
        "in time",
        "a moving time",
    ]
    assert ([jump["kind"] for jump in found["along_path"]], found["method"], found["kind"]) == (kinds, "arcs", "events")


def test_a_heading_is_calm_while_the_boat_lies_still():
    text = """horizon T = 4\nsteps 40\nstate x, y\ncontrol speed in [0, 1], heading
x' = speed * cos(heading)\ny' = speed * sin(heading)\n(x, y)(0) = (0, 0)\n(x, y)(T) = (1, 1)
minimize integral(speed * (1 + (t - 2)^2))"""
    assert ocdsl.parse(text).solve()["heading"] == pytest.approx(math.pi / 4, abs=1e-3)


def test_the_picture_and_the_report_show_zones_and_events(tmp_path):
    answer = ocdsl.parse(ROAD).solve()
    labels = [text.get_text() for text in answer.plot().legends[0].get_texts()]
    assert {"y in [4, 5]", "events"} <= set(labels)
    answer.report(tmp_path / "road.html")
    assert "y in [4, 5] becomes true" in (tmp_path / "road.html").read_text("utf-8")
