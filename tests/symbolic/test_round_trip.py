from dataclasses import replace

import numpy as np
import pytest
import sympy
from language.support import SHIPPED
from symbolic.trips import in_pieces, some_plan

import ocdsl

CART = "horizon T = 2\nsteps 8\nstate x\ncontrol u in [-1, 1]\nx(0) = 1\n"
GIVEN = {"functions": {"gamma": lambda point, m: point @ [1, 2] + m}}
FEATURES = {
    "names": """
        param lambda = 1, I = 2, E = 3, gamma = 4, p_x = 5
        x' = lambda * I * I * E * u + exp(1) + gamma * p_x
        maximize x(T)""",
    "tables": """
        param v = (1, 2, 5), A = [[1, 2], [3, 4]], z = linspace(0, 3, 3)
        integer variable n in [1, 2]
        variable q[3] in [0.2, (1, 2, 3)]
        let w = v[floor(1.5 * t)]
        x' = (w * u + hold(q) + interp(x, z, v) + spline((x, u), ((0, 1), (0, 2)), A) + (A @ (x, u))[1]) / 9
        minimize x(T) + w(T) + v[n] + z[n] + hold(v)(1) + integral(hold(sin(range(1001))))""",
    "rates": """
        state y
        0 = y(0)
        1 * y' = x
        u' <= 0.01
        minimize integral(x'^2 + 4 * y + u'^2) + u'(1)""",
    "totals": """
        x' = u
        minimize 2 * (integral(u + x, 0.25, 1) + x(1)) + integral(x, T, 1) + integral(u)^2 + peak(x) + starts(u > 0.02)
    """,
    "resets": """
        variable tau in [0.5, 1]
        x' = u + 1
        at tau: x := x + 1
        when x >= 3: x := x / 2
        minimize x(tau) + integral(x, 0, tau) + (hold((1, 2)) * x)(tau) + x(T)""",
    "jumps": """
        x' = u + 1 / cases(1 < 1 or x > 1.5: 2, else: 1)
        u <= cases(t < 1: inf, else: 1)
        not (x, t) in ball((2, 1), 0.5)
        minimize cases(x(T) != 0: 1, else: inf) + round(x(T)) + mod(x(T) + 3, 2) + sign(2 * x(T)) + ceil(x(1) - 1)""",
    "sets": """
        control gear[2] in {0.5, 2}
        variable size in {3, 7}
        x' = u + sum(gear)
        dwell(gear[0] = 2) >= 1
        minimize size * x(T) + switches(gear[1])""",
}


def assert_same(problem, **given):
    plan, found = some_plan(problem), problem.check()
    verdict = problem.verify(plan)
    assert np.isfinite(verdict.objective)
    for way in ocdsl.Builder, in_pieces:
        other = ocdsl.parse(way(problem.symbolic), **given)
        again = other.verify(plan)
        assert (again.objective, again.feasible) == (pytest.approx(verdict.objective), verdict.feasible)
        for name, path in verdict.states.items():
            assert again.states[name] == pytest.approx(path, abs=1e-8)
        assert all(other.check()[key] == found[key] for key in ("controls", "variables", "steps", "omega", "method"))
        assert len(other.symbolic.constraints) == len(problem.symbolic.constraints)
        if way is ocdsl.Builder:
            assert again.violation == pytest.approx(verdict.violation, rel=1e-5)
            assert other.symbolic.bounds == problem.symbolic.bounds
            assert other.symbolic.guesses.keys() == problem.symbolic.guesses.keys()


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_a_shipped_model_is_judged_the_same(path):
    assert_same(ocdsl.load(path))


@pytest.mark.parametrize("feature", FEATURES)
def test_a_feature_is_judged_the_same(feature):
    assert_same(ocdsl.parse(CART + "\n".join(map(str.strip, FEATURES[feature].splitlines()))))


def test_an_external_keeps_the_shapes_of_its_arguments():
    text = CART + "external gamma\nx' = u\nminimize gamma((x(1), x(T)), x(0))"
    assert_same(ocdsl.parse(text, **GIVEN), **GIVEN)


@pytest.mark.parametrize("way", [ocdsl.Builder, in_pieces])
def test_the_answer_is_the_closed_form(way):
    # Reaching x(2) = n costs (n - 1)^2 / 2, and the bound on u rules out n = 4.
    problem = ocdsl.parse(CART + "x' = u\nmaximize 3 * floor(x(T) + 1) - integral(u^2)")
    assert ocdsl.parse(way(problem.symbolic)).solve(workers=1).objective == pytest.approx(10, abs=1e-4)


def test_words_of_the_language_stay_names():
    text = (
        "param pi = 3, steps = 2\nvariable t in [0, 9], sin\nsin = t\n(steps - t >= 0)\nmaximize pi * π + SIN(sin / 2)"
    )
    solution = ocdsl.parse(ocdsl.Builder(ocdsl.parse(text).symbolic)).solve(workers=1)
    assert solution.objective == pytest.approx(3 * np.pi + np.sin(1))


def test_a_changed_part_goes_back():
    s = ocdsl.parse(CART + "x' = u\nminimize x(T)").symbolic
    x, u = s.states["x"], s.controls["u"]
    changed = replace(s, dynamics={x: 3 * u}, constraints=(*(c for c in s.constraints if c != (u >= -1)), u >= -2))
    assert ocdsl.parse(ocdsl.Builder(changed)).solve(workers=1).objective == pytest.approx(-11)


def test_new_data_reaches_sympy_and_stays_data():
    text = CART + "data price\nx' = u\nminimize integral(hold(price)) + price[0]"
    problem = ocdsl.parse(text, {"price": [1, 2]}).with_params({"price": [3, 5]})
    plan, back = some_plan(problem), ocdsl.parse(ocdsl.Builder(problem.symbolic))
    assert back.verify(plan).objective == pytest.approx(11)
    assert back.with_params({"price": [1, 1, 1, 1]}).verify(plan).objective == pytest.approx(3)


def test_parts_with_different_domains_become_constraints():
    b = ocdsl.Builder()
    q = b.variable("q", 2, bounds=(0, 9))
    b.subject_to(sympy.Contains(q[0], sympy.FiniteSet(1, 4)), sympy.Contains(q[1], sympy.S.Integers))
    b.minimize((q[0] - 3) ** 2 + (q[1] - 2.25) ** 2)
    assert b.text().splitlines()[:3] == ["variable q[2] in [0, 9]", "q[0] in {1, 4}", "q[1] = floor(q[1])"]


@pytest.mark.parametrize(
    ("misuse", "words"),
    [
        (lambda b: b.state("q[2]"), "in order"),
        (lambda b: b.state("r[1]"), "in order"),
        (lambda b: b.param("A[0][1]", 1), "in order"),
        (lambda b: b.state("q[0]"), "already declared"),
        (lambda b: b.control("q[1]"), "already declared"),
        (lambda b: b.minimize(sympy.Function("f")(1)), "Builder.external"),
        (lambda b: ocdsl.Builder("state x"), "problem.symbolic"),
    ],
)
def test_misuse_is_refused_and_adds_nothing(misuse, words):
    b = ocdsl.Builder()
    b.state("q[0]")
    with pytest.raises(ocdsl.UsageError, match=words):
        misuse(b)
    assert b.text() == "state q[1]\n"
