from xml.etree import ElementTree

import pytest
from language.support import CART, SHIPPED, compiled, compiled_file

from ocdsl.language.writing.printing import format_model
from ocdsl.language.writing.typesetting import latex_lines, mathml


@pytest.mark.parametrize(
    ("statement", "latex"),
    [
        ("state θ\nθ' = 1", r"\dot{\theta} = 1"),
        ("(x + 1) / (2 * k) <= 1e-3", r"\frac{x + 1}{2 \cdot k} \le {10}^{- 3}"),
        (
            "floor(norm(X(T))) > 0",
            r"\left\lfloor \left\Vert X \left( T \right) \right\Vert \right\rfloor \gt 0",
        ),
        (
            "integral(u + 1) in [0, inf]",
            r"\int_{0}^{T} \left( u + 1 \right) \, \text{d} t \in \left[ 0 , \infty \right]",
        ),
        ("param v_max = sqrt(pi)", r"\text{param} \quad {v}_{\mathrm{max}} = \sqrt{\pi}"),
        ("let fuel_left = X[0]^(k + 1)", r"\text{let} \quad \mathrm{fuel\_left} = {{X}_{0}}^{k + 1}"),
        (
            "u <= cases(t = 1: 2, else: 3)",
            r"u \le \begin{cases} 2 & \text{if } t = 1 \\ 3 & \text{otherwise} \end{cases}",
        ),
    ],
)
def test_latex(statement, latex):
    assert latex_lines(compiled(CART + statement))[-1] == latex


def test_params_that_were_set_are_shown_as_set():
    assert latex_lines(compiled(CART, {"k": 0.25}))[0] == r"\text{param} \quad k = 0.25"


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_mathml_is_well_formed_with_a_row_for_each_statement(path):
    model = compiled_file(path)
    root = ElementTree.fromstring(mathml(model))
    assert len(root[0]) == len(format_model(model).splitlines())
    for element in root.iter():
        if element.tag.endswith(("mfrac", "msup", "msub")):
            assert len(element) == 2


def test_mathml_holds_no_markup_from_the_model():
    markup = mathml(compiled(CART + "param b = 1\nx(T) <b> v(T)  # <b>bold</b>"))
    assert "<b>" not in markup
    assert "<mo>&lt;</mo><mi>b</mi><mo>&gt;</mo>" in markup


def test_a_function_that_is_never_called_may_hold_anything_that_parses():
    lines = latex_lines(compiled(CART + "let f(a) = a' + sin(a > 1: 2) + cases(a, else: 1) + integral()"))
    assert lines[-1].startswith(r"\text{let} \quad f")
