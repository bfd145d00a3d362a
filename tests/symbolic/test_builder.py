import numpy as np
import pytest
import sympy
from language.support import compiled, evaluate, shape, values_of

from ocdsl.builder.builder import Builder
from ocdsl.errors import UsageError


def test_a_built_model_equals_the_written_one():
    b = Builder()
    target = b.param("target", np.array([1.5, 2]))
    end = b.horizon("T", bounds=(1, None))
    b.steps(50)
    b.quadrature("left")
    q = b.state("q", 2, bounds=(0, [3, 4]))
    u = b.control("u", bounds=(-1, 1))
    m = b.variable("m")
    score = b.external("score")
    speed = b.let("speed", b.norm(q))
    b.derivative(q, [q[1], u / m])
    b.subject_to(b.equal(b.at(q, 0), 0), speed <= b.t, b.at(b.in_ball(q, target, 1), end / 2))
    b.subject_to(b.integral(u**2) <= b.at(speed, end))
    b.guess(end, 3)
    b.maximize(score(b.at(q, end), m))
    assert compiled(b.text()) == compiled("""
        param target = (1.5, 2)
        horizon T in [1, inf]
        steps 50
        quadrature left
        state q[2] in [0, (3, 4)]
        control u in [-1, 1]
        variable m
        external score
        q' = (q[1], u / m)
        q(0) = 0
        norm(q) <= t
        q(T / 2) in ball(target, 1)
        integral(u^2) <= norm(q(T))
        guess T = 3
        maximize score(q(T), m)
    """)


x, y = sympy.symbols("x y", real=True)
HELPER = Builder()
TRIANGLE = [(0, 0), (2, 0), (0, 2)]
POINTS = [(0.3, 1.7), (1.2, 0.4), (2.5, 2.25)]


def through_text(expr):
    b = Builder()
    b.variable("x"), b.variable("y")
    b.minimize(expr)
    return compiled(b.text()).objective.expr


@pytest.mark.parametrize(
    "expr",
    [
        -(x**2) + (-x) ** 3 - 1 / (x - y) ** 2 - sympy.Rational(2, 3) * y / x,
        x ** (y + 1) + (x**y) ** 0.3 + 2**-x + 1 / sympy.sqrt(x) + (x / 2) ** sympy.Rational(-3, 2),
        0.1 * x - 1e-20 * y + sympy.pi * sympy.E * (x + 1) * (y - 2),
        sympy.floor(x) + sympy.ceiling(y) * sympy.Abs(x - y) - sympy.sign(x - 1) + sympy.Mod(-x, y),
        sympy.Max(x, y, 1) - sympy.Min(x, y) + sympy.Heaviside(x - 1) + sympy.tan(x + sympy.pi / 2),
        sympy.atan2(x, y) + sympy.log(x, 2) + sympy.exp(-x) + sympy.tanh(y),
        sympy.Piecewise((x, ((x > 1) | (y > 2)) & ~((x > 2) & (y > 2))), (y, sympy.Eq(x, y)), (-1, True)),
        sympy.Piecewise((1, sympy.Xor(x > 1, y > 1)), (2, sympy.Ne(x, 1)), (3, True)),
    ],
    ids=range(8),
)
def test_sympy_expressions_keep_their_value(expr):
    for a, b in POINTS:
        assert evaluate(through_text(expr), x=a, y=b) == pytest.approx(float(expr.subs({x: a, y: b})))


@pytest.mark.parametrize(
    ("expr", "values"),
    [
        (HELPER.cases((HELPER.in_polygon((x, y), TRIANGLE), 1), otherwise=0), [1, 1, 0]),
        (HELPER.cases((~HELPER.in_box(x, 1, 2), [1, x]), otherwise=0)[1], [0.3, 0, 2.5]),
        (sympy.Piecewise((1, HELPER.in_ball((x, y), 0, 1.5) | (x > 2)), (0, True)), [0, 1, 1]),
        (HELPER.round(x) + HELPER.norm([3, 4]), [5, 6, 8]),
    ],
    ids=range(4),
)
def test_regions_and_cases(expr, values):
    assert [evaluate(through_text(expr), x=a, y=b) for a, b in POINTS] == values


def test_at_leaves_alone_what_already_has_a_time():
    b = Builder()
    end, state = b.horizon("T", 1), b.state("x")
    b.derivative(state, 1)
    b.minimize(b.at(b.t * sympy.sin(state) + b.at(state, 0) + b.integral(state), end))
    terms = {shape(term.expr) for term in compiled(b.text()).terms}
    assert terms == {"Mul(T, sin(at(x, T)))", "at(x, 0)", "integral(x)"}


def test_floats_keep_every_digit():
    b = Builder()
    b.minimize(b.variable("m") * b.param("third", 1 / 3) * b.param("one", [np.float64(-1e-300)])[0])
    assert values_of(compiled(b.text())) == {"third": 1 / 3, "one[0]": -1e-300}


def doubled(b):
    expr = x
    for _ in range(20):
        expr = sympy.Add(expr, expr, evaluate=False)
    b.minimize(expr)


@pytest.mark.parametrize(
    ("misuse", "words"),
    [
        (lambda b: b.state("x"), "already declared"),
        (lambda b: b.state("a, b"), "not a name"),
        (lambda b: b.param("pi", 3), "word of the language"),
        (lambda b: b.state("q", 0), "whole number"),
        (lambda b: b.state("q", bounds=3), "must be a pair"),
        (lambda b: b.horizon("T"), "either a value or bounds"),
        (lambda b: b.quadrature("right"), "'scheme' or 'left'"),
        (lambda b: b.minimize("x + 1"), "not str"),
        (lambda b: b.param("A", ["1"]), "not str"),
        (lambda b: b.let("A", sympy.eye(2)), "2 by 2 matrix"),
        (lambda b: b.param("a", float("nan")), "NaN"),
        (lambda b: b.minimize(y), "'y' was not declared"),
        (lambda b: b.minimize(sympy.gamma(x)), "SymPy's gamma"),
        (lambda b: b.minimize(sympy.Piecewise((1, x > 0))), "must end with"),
        (lambda b: b.subject_to(x == 1), "Builder.equal"),
        (lambda b: b.subject_to(x + 1), "expected a condition"),
        (lambda b: b.equal([1, 2], [1, 2, 3]), "does not go with"),
        (doubled, "Builder.let"),
    ],
)
def test_misuse_is_refused_and_adds_nothing(misuse, words):
    b = Builder()
    b.variable("x")
    with pytest.raises(UsageError, match=words):
        misuse(b)
    assert b.text() == "variable x\n"
