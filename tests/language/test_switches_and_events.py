"""Sets, counts, resets and chosen times are read, printed, typeset and known to editors."""

from xml.etree import ElementTree

import pytest
from language.support import CART, compiled
from pygments.token import Text

from ocdsl.editors.assistance import Assistant
from ocdsl.editors.lexer import OcpLexer
from ocdsl.language.writing.printing import format_model
from ocdsl.language.writing.typesetting import latex_lines, mathml

EVERYTHING = """\
horizon T in [1, 10]
state h, v
control on in {1, 0}, power in [0, 5]
integer control gear in [0.5, 3]
variable size in {50, -1, 2.5}, tau in [0, T]
integer variable n[2] in [1, 40]
h' = v * [1, 2, 3, 4][gear]
v' = cases(t < tau: on, else: 0) - sign(v) + power
(h, v)(0) = (1, 0)
power in {0} or power in [2, 5]
not (h, v) in box((2, 2), (3, 3))
dwell(on = 1) >= 0.5
at tau: h := v, v := h
when h <= 0 and v < 0: v := -0.8 * v
minimize size + sum(n) + switches(power > 0) + starts(on) + h(tau) + integral(v^2, 0, tau)
"""
WORDS = ["integer", "at", "when", "switches", "starts", "dwell"]


def test_sets_are_sorted_and_whole_numbers_get_whole_bounds():
    model = compiled(EVERYTHING)
    found = {one.name: (one.lower, one.upper, one.is_whole, one.values) for one in model.controls + model.variables}
    assert found["on"] == (0, 1, False, (0, 1))
    assert found["size"] == (-1, 50, False, (-1, 2.5, 50))
    assert found["gear"] == (1, 3, True, None)
    assert found["n[1]"] == (1, 40, True, None)


def test_resets_keep_their_order_and_their_changes():
    timed, triggered = compiled(EVERYTHING).resets
    assert (timed.is_timed, triggered.is_timed, triggered.span.line) == (True, False, 14)
    assert [(state.name, value.name) for state, value in timed.changes] == [("h", "v"), ("v", "h")]


def test_printing_and_reparsing_changes_nothing():
    model = compiled(EVERYTHING)
    printed = format_model(model)
    assert compiled(printed) == model
    assert format_model(compiled(printed)) == printed


@pytest.mark.parametrize("word", WORDS)
@pytest.mark.parametrize(
    "lines",
    [
        "state {0}\n{0}' = u\n{0}(0) = 0\n{0} <= 1\n{0} in [-1, 1]",
        "param {0} = 2\n{0} * x <= 9\n{0} - x >= 0",
        "let {0}(a) = 2 * a\n{0}(x) <= 9",
        "control {0}[2]\n{0}[0] <= {0}[1]",
    ],
    ids=["state", "param", "function", "vector"],
)
def test_a_new_word_is_still_a_name(word, lines):
    model, plain = (compiled(CART + lines.format(name)) for name in (word, "plain"))
    assert format_model(model) == format_model(plain).replace("plain", word)
    assert (len(model.path_constraints), model.resets) == (len(plain.path_constraints), ())


def test_a_word_can_be_a_name_and_a_keyword_in_one_model():
    model = compiled(CART + "variable at in [0, T]\ninteger variable integer in [0, 3]\nat at: x := integer")
    assert ([one.is_whole for one in model.variables], len(model.resets)) == ([False, True], 1)


@pytest.mark.parametrize(
    ("statement", "latex"),
    [
        ("control w in {0, 1}", r"\text{control} \quad w \in \left\{ 0 , 1 \right\}"),
        ("integer variable n", r"\text{integer variable} \quad n"),
        ("when x <= 0: v := -v, x := 0", r"\text{when} \quad x \le 0 : v \leftarrow - v , x \leftarrow 0"),
    ],
)
def test_latex(statement, latex):
    assert latex_lines(compiled(CART + statement))[-1] == latex


def test_mathml_has_a_row_for_each_statement():
    model = compiled(EVERYTHING)
    assert len(ElementTree.fromstring(mathml(model))[0]) == len(format_model(model).splitlines())


def test_the_lexer_knows_every_character():
    assert [value for token, value in OcpLexer().get_tokens(EVERYTHING) if token is Text] == []


@pytest.mark.parametrize("word", WORDS)
def test_an_editor_explains_and_offers_each_word(word):
    assistant = Assistant(EVERYTHING)
    offset = next(at for form in (f"\n{word} ", f" {word}(", f"\n{word}(") if (at := EVERYTHING.find(form)) >= 0)
    assert assistant.errors == ()
    assert assistant.hover(offset + 2)[1].startswith(f"```ocp\n{word}")
    assert word in {completion.word for completion in assistant.completions(len(EVERYTHING))}


def test_an_editor_knows_a_whole_number_and_what_follows_integer():
    assistant = Assistant(EVERYTHING)
    assert "integer control gear in [0.5, 3]" in assistant.hover(EVERYTHING.index("[gear]") + 2)[1]
    offered = assistant.completions(EVERYTHING.index("control gear"))
    assert [completion.word for completion in offered] == ["control", "variable"]
