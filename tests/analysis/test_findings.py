import math

import pytest
from methods.by_hand import LINE, PLANE

import ocdsl
from ocdsl.resources import shipped


def paper(name):
    return ocdsl.load(shipped("models") / f"{name}.ocp")


@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("harmonic_oscillator", [600]),
        ("zermelo_parking", [400]),
        ("zermelo_targets", [200, 400]),
        ("lotka_volterra", [600]),
    ],
)
def test_lambda_of_the_paper_s_models(name, points):
    assert paper(name).check()["lambda"] == points


@pytest.mark.parametrize(
    ("rest", "omega", "points", "steps"),
    [
        ("minimize effort + x(T/2)", [], [10], 10),
        ("minimize floor(x(T/2)) + x(T)", [5], [5, 10], 10),
        ("minimize abs(x(0.2)) + floor(x(0))", [2], [2, 10], 10),
        ("minimize floor(x(0.25))", [3], [3, 11], 11),
        ("minimize effort\nx(0.3) > 1 or x(0.7) > 1", [3, 7], [3, 7, 10], 10),
        ("minimize ceil(effort)", [10], [10], 10),
        ("minimize integral(abs(x))", [], [10], 10),
    ],
)
def test_omega_holds_the_times_inside_jumps_and_kinks(rest, omega, points, steps):
    found = ocdsl.parse(LINE + rest).check()
    assert (found["omega"], found["lambda"], found["steps"]) == (omega, points, steps)


def test_a_jump_lists_what_it_touches():
    (jump,) = ocdsl.parse(PLANE + "variable m\nminimize X[0](T) + floor(m + X[1](T/2))").check()["jumps"]
    assert (jump["text"], jump["line"]) == ("floor(m + X[1](T/2))", 9)
    assert sorted(jump["touches"], key=str) == [{"name": "X[1]", "index": 5}, {"name": "m", "index": None}]


def test_a_jump_in_time_adds_its_switches_to_the_grid():
    found = ocdsl.parse(LINE + "minimize integral(cases(t < 0.25: 1, t < 0.5: 2, else: 3) * u^2)").check()
    assert (found["steps"], found["switches"], found["method"]) == (11, [3, 6], "direct")


@pytest.mark.parametrize(("points", "words"), [("200", "must hold N"), ("N", "must hold Ω"), ("0,N", "grid indices")])
def test_a_wrong_lambda_is_refused_with_the_reason(points, words):
    with pytest.raises(ocdsl.UsageError, match=words):
        paper("zermelo_targets").check(lambda_=points)


def test_lambda_takes_indices_and_fractions():
    assert paper("zermelo_targets").check(lambda_="N/2, 3N/4, 17, N")["lambda"] == [17, 200, 300, 400]


@pytest.mark.parametrize(
    ("rate", "period"),
    [
        ("cos(a) + sin(a)", 2 * math.pi),
        ("sin(a / 2 + x) * cos(a)", 4 * math.pi),
        ("sin(a) + a", None),
        ("sin(a * x)", None),
        ("sin(a) + sin(1.5 * a)", None),
    ],
)
def test_a_control_is_an_angle_only_if_a_turn_changes_nothing(rate, period):
    problem = ocdsl.parse(f"horizon T = 1\nstate x\ncontrol a\nx' = {rate}\nx(0) = 0\nminimize x(T)")
    assert problem._compiled.structure.angles.get(0) == period
