import math

import pytest
from language.support import CART, compiled, evaluate, expression, shape, values_of

from ocdsl.errors import ModelError, Source
from ocdsl.functions import BUILTINS
from ocdsl.language.meaning.compiler import compile_expression


def constant(text):
    return values_of(compiled(f"param c = {text}\nvariable m\nminimize m"))["c"]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8 / 4 / 2", 1),
        ("1 - 2 - 3", -4),
        ("2 + 3 * 4", 14),
        ("3 / 10", 0.3),
        (".5 + 1. + 1e-1 * 10", 2.5),
        ("0e999999999", 0),
        ("floor(0.3 / 0.1)", 3),
        ("ceil(0.1 * 3 / 0.1)", 3),
        ("mod(0.3, 0.1)", 0),
        ("round(2.5) + round(-2.5)", 1),
        ("mod(-1, 3) * 10 + mod(1, -3)", 18),
        ("sign(0) + sign(-3)", -1),
        ("norm((3, 4)) + norm(3, 4)", 10),
        ("dot((1, 2), (3, 4)) + sum((1, 2), 3)", 17),
        ("min((3, 1, 2)) + max((1, 5), 3)[0]", 4),
        ("cases(1 > 2: 1 / 0, 1 < 2 < 3: 5, else: sqrt(-1))", 5),
        ("cases(not 1 = 1 or 2 != 3 and 1 in [0, 2]: 1, else: 0)", 1),
        ("-inf", -math.inf),
        ("Sin(PI / 2)", 1),
    ],
)
def test_constants(text, value):
    assert constant(text) == value


@pytest.mark.parametrize("name", [name for name, row in BUILTINS.items() if row.shape == "elementwise"])
def test_each_builtin_folds_to_what_its_expression_means(name):
    arguments = "0.7" if BUILTINS[name].arity == 1 else "0.7, 0.4"
    written = expression(f"{name}({arguments.replace('0.7', 'x')})")
    assert constant(f"{name}({arguments})") == pytest.approx(evaluate(written, x=0.7))


@pytest.mark.parametrize(
    ("text", "stored"),
    [
        ("x - v + k", "Add(x, Mul(-1, v), k)"),
        ("x / x", "Mul(x, Pow(x, -1))"),
        ("sqrt(x)^2", "Pow(Pow(x, 1/2), 2)"),
        ("floor(x + 1)", "floor(Add(x, 1))"),
        ("0.1 * k", "Mul(1/10, k)"),
        ("dot(X, X)", "Add(Mul(x, x), Mul(v, v))"),
        ("max(X)", "max(x, v)"),
        ("x > v", "lt(v, x)"),
        ("0 <= x < 1", "and(le(0, x), lt(x, 1))"),
        ("X == 0", "and(eq(x, 0), eq(v, 0))"),
        ("X != 0", "not(and(eq(x, 0), eq(v, 0)))"),
        ("x in [0, inf]", "le(0, x)"),
        ("x not in [-inf, 1]", "not(le(x, 1))"),
        ("X in ball((1, 2), k)", "le(norm(Add(x, Mul(-1, 1)), Add(v, Mul(-1, 2))), k)"),
        ("cases(x > 1: X, else: 0)[1]", "cases(lt(1, x), v, 0)"),
        ("X[0](T)", "at(x, T)"),
        ("X(T)[0]", "at(x, T)"),
        ("(x * t + v(0))(8)", "Add(Mul(at(x, 8), 8), at(v, 0))"),
        ("x(t) + u(t)", "Add(x, u)"),
        ("integral(floor(x))", "integral(floor(x))"),
    ],
)
def test_expressions_stay_as_written(text, stored):
    assert shape(expression(text)) == stored


def test_equal_expressions_are_one_object():
    first, second = expression("sin(x + 1) * cos(x + 1)").args
    assert first.args[0] is second.args[0]


def test_function_arguments_hide_outer_names_but_not_inside_other_lets():
    model = CART + "let offset = k\nlet f(k, R) = cases(k in R: k + offset, else: 0)"
    assert shape(expression("f(x, [0, inf])", model)) == "cases(le(0, x), Add(x, k), 0)"


def test_conditions_and_regions_can_be_taken_at_a_time():
    model = CART + "let Near = [t, inf]\nlet ahead = x in Near"
    assert shape(expression("ahead(T)", model)) == shape(expression("x(T) in Near(T)", model))
    assert shape(expression("ahead(T)", model)) == "le(T, at(x, T))"


def test_an_expression_says_whether_it_is_a_vector():
    source = Source("model.ocp", CART)
    assert [compile_expression(source, None, text)[1] for text in ("X", "x, u", "x > 0", "(x,)")] == [
        True,
        True,
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("text", "start"),
    [
        ("norm(XX)", "<expression>:1:6: `XX` is not declared"),
        ("x +", "<expression>:1:3: something is missing"),
        ("", "<expression>: the expression is empty"),
        ("box(0, 1)", "<expression>:1:1: expected a number"),
        ("x + bad", "<expression>:1:1: `1 / 0` divides by zero"),
        ("f(x)", "<expression>:1:1: an external can only be called"),
    ],
)
def test_a_wrong_expression_is_blamed_and_not_the_model(text, start):
    with pytest.raises(ModelError) as caught:
        expression(text, CART + "let bad = 1 / 0\nexternal f\nf(x(T)) <= 1")
    assert str(caught.value).startswith(start)
