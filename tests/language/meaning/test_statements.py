import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from language.support import CART, compiled, expression, shape, values_of

from ocdsl.errors import ModelError
from ocdsl.language.writing.printing import format_model

TUNABLE = CART + "param A = (1, 2), half = k / 2, cap = inf\nX(T) <= A\nx <= cap\nsteps 10 * T"


def bounds(unknowns):
    return {unknown.name: (unknown.lower, unknown.upper) for unknown in unknowns}


def shapes(formulas):
    return [shape(formula.expr) for formula in formulas]


def test_the_parts_of_a_model():
    model = compiled(CART)
    assert values_of(model) == {"k": 2, "T": 10}
    assert (model.horizon.name, model.steps, model.quadrature, model.sense) == (
        "T",
        200,
        "scheme",
        "minimize",
    )
    assert bounds(model.controls) == {"u": (-1, 1)}
    assert shapes(model.dynamics) == ["v", "Mul(k, u)"]
    assert shapes(model.point_constraints) == ["and(eq(at(x, 0), 0), eq(at(v, 0), 0))"]
    assert [term.span.text for term in model.terms] == ["integral(u^2)", "- x(T)"]
    assert tuple(term.expr for term in model.terms) == model.objective.expr.args


def test_statements_stand_in_any_order():
    forwards, backwards = compiled(CART), compiled("\n".join(reversed(CART.splitlines())))
    assert (forwards.dynamics, forwards.objective) == (backwards.dynamics, backwards.objective)


@pytest.mark.parametrize(
    "objective",
    [
        "minimize integral(u^2) -\nx(T)",
        "minimize integral(u^2)  # effort\n\n    # and distance\n    - x(T)",
        "minimize integral(\nu^2\n) - x(T)",
        "minimise\n    integral(u^2) - x(T)",
    ],
)
def test_a_statement_runs_on(objective):
    assert compiled(CART.replace("minimize integral(u^2) - x(T)", objective)) == compiled(CART)


def test_a_model_may_be_indented_as_a_whole():
    text = CART + "-5 <= x"
    assert compiled("\n".join("    " + line for line in text.splitlines())) == compiled(text)


@pytest.mark.parametrize(
    "name",
    ["θ", "lambda", "E", "I", "state_x", "inflow", "steps", "control", "guess", "In", "sum", "x₁", "समय"],
)
def test_names(name):
    model = compiled(f"horizon T = 1\nstate {name}\n{name}' = -{name}\n{name}(0) = 1\nminimize {name}(T)")
    assert shapes(model.point_constraints) == [f"eq(at({name}, 0), 1)"]
    assert model.steps == 200


def test_a_shadowed_builtin_stays_callable():
    model = CART + "param sum = 3\nlet ball = ball(0, sum)\nlet norm = norm(X)"
    assert shape(expression("sum(X) + sum", model)) == "Add(Add(x, v), sum)"
    assert shape(expression("norm(T)", model)) == "norm(at(x, T), at(v, T))"
    assert expression("X in ball", model) == expression("X in ball(0, sum)", model)


def test_without_a_horizon_t_is_an_ordinary_name():
    model = compiled("variable t\nminimize t^2")
    assert (model.horizon, model.steps) == (None, 0)
    assert model.variables[0].symbol != model.time


def test_bounds():
    model = compiled(
        "variable a, b in [0, 1], c in [2, 2], d\nvariable p[2] in box((0, 1), (2, inf))\n"
        "variable q[2] in [-1, (1, 2)]\nvariable r, s in box((0, 1), (2, 3))\nminimize a"
    )
    assert bounds(model.variables) == {
        "a": (0, 1),
        "b": (0, 1),
        "c": (2, 2),
        "d": (-math.inf, math.inf),
        "p[0]": (0, 2),
        "p[1]": (1, math.inf),
        "q[0]": (-1, 1),
        "q[1]": (-1, 2),
        "r": (0, 2),
        "s": (1, 3),
    }


def test_a_bound_that_is_no_constant_becomes_a_constraint():
    model = compiled(CART.replace("[-1, 1]", "[0, x]") + "variable m[2] in ball(0, 1)")
    assert bounds(model.controls) == {"u": (0, math.inf)}
    assert shapes(model.path_constraints) == ["le(u, x)"]
    assert shapes(model.point_constraints)[1].startswith("le(norm(")


def test_a_free_horizon_is_a_variable_that_is_never_negative():
    model = compiled(CART.replace("T = 10", "T in [-inf, inf]") + "guess T = 3\nx(T/2 + T/4) <= 1")
    (horizon,) = model.variables
    assert (horizon.symbol, horizon.lower, horizon.guess.value) == (model.horizon, 0, 3)


@pytest.mark.parametrize("equations", ["X' = (v, k * u)", "(v, x)' = (k * u, v)", "X[1]' = k * u\nx'(t) = v(t)"])
def test_ways_to_write_the_dynamics(equations):
    assert compiled(CART.replace("x' = v\nv' = k * u", equations)) == compiled(CART)


@pytest.mark.parametrize(
    ("constraint", "path", "point"),
    [
        ("x <= x(0) + integral(u)", 1, 0),
        ("not X in ball((1, 1), 1)", 1, 0),
        ("not (x > 1 or v > 1)", 1, 0),
        ("X in polygon((0, 0), (1, 0), (0, 1))", 1, 0),
        ("u <= cases(mod(t, 2) < 1 or t > 8: x, else: floor(k))", 1, 0),
        ("integral(floor(t) * u) <= 5", 0, 1),
        ("mod(floor(x(T)), 2) = 0 or x(8) != 1", 0, 1),
        ("0.1 + 0.2 = 0.3", 0, 0),
    ],
)
def test_constraints_are_sorted_by_what_they_hold(constraint, path, point):
    model = compiled(CART + constraint)
    assert (len(model.path_constraints), len(model.point_constraints) - 1) == (path, point)


def test_origins_are_where_things_were_first_written():
    text = CART + "let level = floor(x)\nlevel(T) <= 3\nX(T) in ball(0, 1)"
    origins = compiled(text).origins
    assert origins[expression("level(T)", text)].text == "floor(x)"
    assert origins[expression("x(T)")].line == 9
    assert origins[expression("X(T) in ball(0, 1)")].text == "X(T) in ball(0, 1)"
    assert expression("norm(X(T) - 0)") not in origins


def test_externals_keep_the_shapes_of_their_arguments():
    model = compiled(CART + "external score\nscore(X, k)(T) <= 1")
    call = model.point_constraints[1].expr.args[0]
    assert shape(call) == "external(score, at(x, T), at(v, T), k)"
    assert model.external_shapes[call] == (2, None)
    assert model.externals["score"].line == 10


@pytest.mark.parametrize(
    ("params", "changed"),
    [
        ({"k": 3}, {"k": 3, "half": 1.5}),
        ({"k": np.float32(0.5), "half": "1/2"}, {"k": 0.5, "half": 0.5}),
        ({"A": np.array([3, 4])}, {"A[0]": 3, "A[1]": 4}),
        ({"A": "(3, 4)"}, {"A[0]": 3, "A[1]": 4}),
        ({"A": "3,4"}, {"A[0]": 3, "A[1]": 4}),
        ({"A": "[4, 3]"}, {"A[0]": 4, "A[1]": 3}),
        ({"A[1]": "pi * cap", "cap": 2}, {"A[1]": 2 * math.pi, "cap": 2}),
        ({"T": 20, "cap": "inf"}, {"T": 20}),
    ],
)
def test_params_can_be_set(params, changed):
    plain, model = compiled(TUNABLE), compiled(TUNABLE, params)
    assert values_of(model) == values_of(plain) | changed
    assert model.steps == 10 * values_of(model)["T"]
    assert model.dynamics == plain.dynamics
    assert compiled(format_model(model)) == model


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"haf": 1}, "Did you mean `half`?"),
        ({"x": 1}, "it is declared as a state"),
        ({"k": "1,5"}, "expected 1 number, not 2"),
        ({"A": 1}, "expected 2 numbers, not 1"),
        ({"A[2]": 1}, "has no part 2"),
        ({"A": [[1, 2]]}, "not a 1 by 2 matrix"),
        ({"k": None}, "missing"),
        ({"k": 1j}, "complex"),
        ({"k": math.nan}, "missing"),
        ({"k": math.inf}, "not a finite number"),
        ({"k": 10**400}, "too large"),
        ({"k": "1/0"}, "divides by zero"),
        ({"k": "x"}, "a constant cannot hold `x`"),
        ({"k": "half"}, "circular"),
        ({"k": "two"}, "`two` is not declared"),
        ({"k": ""}, "empty"),
        ({"T": 0}, "must be positive"),
    ],
)
def test_wrong_params(params, words):
    with pytest.raises(ModelError) as caught:
        compiled(TUNABLE, params)
    assert words in str(caught.value)
    assert len(caught.value.diagnostics) == 1


def test_steps_can_be_set():
    model = compiled(TUNABLE, steps=7)
    assert model.steps == compiled(format_model(model)).steps == 7


@pytest.mark.parametrize("steps", [0, -1, 2.5, 10**400, -(10**400), math.nan, "7", True], ids=range(8))
def test_wrong_steps(steps):
    with pytest.raises(ModelError, match="steps"):
        compiled(TUNABLE, steps=steps)


def test_threads_compile_one_text_with_different_params():
    text = TUNABLE + " # not yet cached"
    with ThreadPoolExecutor(4) as pool:
        models = list(pool.map(lambda k: compiled(text, {"k": f"{k} * 2"}), range(40)))
    assert [values_of(model)["half"] for model in models] == list(range(40))
