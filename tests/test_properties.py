"""The stages agree with each other, and with enumeration, on random input."""

import itertools
import math

import casadi as ca
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from language.support import compiled, evaluate
from methods.by_hand import LINE

import ocdsl
from ocdsl.analysis.analyse import analyse
from ocdsl.analysis.cells import CellView, plateau_of
from ocdsl.analysis.evaluation import Evaluation
from ocdsl.transcribe.blocks import point_block
from ocdsl.transcribe.jumps import Form
from ocdsl.transcribe.sheet import Sheet
from ocdsl.transcribe.symbolic import Lowering

QUICK = settings(derandomize=True, database=None, deadline=None, max_examples=200)
SMOOTH = [
    "({} + {})",
    "({} - {})",
    "({} * {})",
    "({} / (2 + sin({})))",
    "(-{})^2",
    "atan2({}, 3 + cos({}))",
    "tanh({})",
]
KINKS = ["abs({})", "min({}, {})", "max({}, {}, {})", "norm({}, {})"]
JUMPS = [
    "floor({})",
    "ceil({})",
    "round({})",
    "sign({})",
    "mod({}, -1.75)",
    "cases({} < {}: 1, not {} in [0, 2]: a, else: b)",
]
# Quarters land exactly on edges, and the others are well off them.
NUMBERS = st.integers(-12, 12).map(lambda n: n / 4) | st.integers(-2000, 2000).map(lambda n: n * math.e / 1777)


def expressions(patterns):
    def combine(inner):
        return st.builds(str.format, st.sampled_from(patterns), inner, inner, inner)

    return combine(st.recursive(st.sampled_from(["a", "b", "k", "0.5"]), combine, max_leaves=6))


def compile_and_judge(text, a, b):
    model = compiled(f"param k = -1.25\nvariable a, b in [-4, 4]\nminimize {text}")
    structure = analyse(model)[0]
    point = Evaluation(structure.graph, lambda leaf: np.float64((a, b)[leaf.data]))
    point[structure.cost]
    assume(not point.rounded)
    return model, structure, point


@QUICK
@given(expressions(SMOOTH + KINKS + JUMPS), NUMBERS, NUMBERS)
def test_sympy_casadi_and_the_judge_agree(text, a, b):
    model, structure, point = compile_and_judge(text, a, b)
    lowering = Lowering(structure, Sheet(ca.SX(structure.graph.values)), lambda leaf, _: ca.SX((a, b)[leaf.data]))
    expected = pytest.approx(evaluate(model.objective.expr, a=a, b=b, k=-1.25), rel=1e-9, abs=1e-9)
    assert point[structure.cost] == expected
    assert float(ca.evalf(lowering.value(structure.cost))) == expected


@QUICK
@given(expressions(SMOOTH + KINKS + JUMPS), NUMBERS, NUMBERS)
def test_the_bound_of_a_plateau_holds_at_its_points(text, a, b):
    _, structure, point = compile_and_judge(text, a, b)
    assert CellView(structure, plateau_of(structure, point)).bound <= point[structure.cost] + 1e-9


@QUICK
@given(st.sampled_from(["floor", "ceil", "round"]), expressions(SMOOTH), NUMBERS, NUMBERS, st.integers(-1, 1))
def test_a_point_is_inside_the_band_of_its_own_level_only(jump, text, a, b, offset):
    _, structure, point = compile_and_judge(f"sin({jump}({text} + a))", a, b)
    ((floor, (level, _)),) = plateau_of(structure, point).levels
    assume(point[structure.graph[floor].args[0]] != level)
    block, reads, *_ = point_block(structure, Form(((structure.cost, 1),), ()))
    inputs = ([*((a, b)[leaf.data] for leaf, _ in reads), level + offset], 1, structure.graph.values)
    is_inside = bool((block.values(*inputs).full() < 0).all())
    assert is_inside == (offset == 0)
    assert float(block.cost(*inputs)) == pytest.approx(point[structure.cost]) or not is_inside


def cheapest(first, last):
    """The least effort on LINE with x(T/2) and x(T) in two intervals. Given x(T/2), the best x(T) is the nearest."""
    middle = np.linspace(*first, 1001)
    return np.min(2 * middle**2 + 2 * (np.clip(middle, *last) - middle) ** 2)


@settings(QUICK, max_examples=25)
@given(*[st.tuples(st.integers(-9, 9), st.sampled_from([0.7, 1, 2.3]), st.integers(-9, 9), st.integers(0, 2))] * 2)
def test_plateau_equals_enumeration_on_convex_plateaus(first, last):
    def term(time, price, width, shift, curvature):
        level = f"floor((x({time}) - {shift / 7!r}) / {width})"
        return f"{price} * {level} + {curvature} * {level}^2"

    def plateaus(price, width, shift, curvature):
        for level in range(-25, 26):
            yield price * level + curvature * level**2, (shift / 7 + level * width, shift / 7 + (level + 1) * width)

    text = LINE.replace(" in [-20, 20]", "") + f"minimize effort + {term('T/2', *first)} + {term('T', *last)}"
    pairs = itertools.product(plateaus(*first), plateaus(*last))
    expected = min(one + other + cheapest(a, b) for (one, a), (other, b) in pairs)
    assert ocdsl.parse(text).solve(workers=1).objective == pytest.approx(expected, rel=1e-4, abs=1e-4)
