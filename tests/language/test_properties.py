import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from language.support import CART, SHIPPED, compiled, compiled_file, evaluate, values_of

from ocdsl.errors import ModelError
from ocdsl.language.meaning.compiler import compile_model
from ocdsl.language.model import Model
from ocdsl.language.reading.decoding import decode
from ocdsl.language.writing.printing import format_model

QUICK = settings(derandomize=True, database=None, deadline=None, max_examples=150)
OTHERS = "in and or not else : cases floor polygon ball inf 1e308 guess variable external steps ² ≤ / t"
WORDS = re.findall(r"\w+|\S|\n", CART + OTHERS)


def expressions(leaves, patterns):
    def combine(inner):
        return st.builds(str.format, st.sampled_from(patterns), inner, inner, inner)

    return st.recursive(st.sampled_from(leaves), combine, max_leaves=12)


ARITHMETIC = ["{} + {}", "{}-{}", "{}*{}", "-{}", "({})", "({})**2", "{}/3", "abs({})", "max({},{})"]
RICH = ARITHMETIC + [
    "FLOOR({})",
    "({}, {})[1]",
    "norm({},\n{})",
    "2^-({})",
    "cases({} < {} ≤ 3: {}, else: 0)",
    "cases(not ({}, {}) in ball(0, 1) or {} != 1: 1, ELSE: 2)",
    "cases({} not in [0, inf] and {} == 1: {}, else: 0)",
]


def outcome(compile_it):
    try:
        return compile_it()
    except ModelError as error:
        assert str(error).startswith("model.ocp:")
        return error


@QUICK
@given(expressions(["x(T)", "v(T/2)", "k", "π", ".5", "1e-3", "integral(u²)"], RICH))
def test_printing_and_reparsing_changes_nothing(text):
    model = compiled(CART.replace("integral(u^2) - x(T)", text))
    printed = format_model(model)
    assert compiled(printed) == model
    assert format_model(compiled(printed)) == printed


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_a_shipped_model_survives_printing(path):
    model = compiled_file(path)
    assert compiled(format_model(model)) == model


@QUICK
@given(expressions(["2", "0.5", "7"], ARITHMETIC))
def test_arithmetic_agrees_with_python(text):
    expected = pytest.approx(eval(text), abs=1e-9)
    model = compiled(f"param c = {text}\nvariable m\nminimize {text}")
    assert values_of(model)["c"] == expected
    assert evaluate(model.objective.expr) == expected


@QUICK
@given(st.text() | st.lists(st.sampled_from(WORDS)).map(" ".join), st.integers(0, len(CART)), st.integers(0, 9))
def test_any_text_gives_a_model_or_a_model_error(text, at, dropped):
    assert isinstance(outcome(lambda: compiled(CART[:at] + text + CART[at + dropped :])), Model | ModelError)


@QUICK
@given(st.binary())
def test_any_bytes_give_a_model_or_a_model_error(data):
    assert isinstance(outcome(lambda: compile_model(decode(data, "model.ocp"))), Model | ModelError)
