import pytest
from language.mistakes import MISTAKES
from language.support import CART, compiled

from ocdsl.errors import ModelError
from ocdsl.language import limits


def errors(text):
    with pytest.raises(ModelError) as caught:
        compiled(text)
    return caught.value


@pytest.mark.parametrize(("marked", "words"), MISTAKES, ids=[words for _, words in MISTAKES])
def test_a_mistake_gets_one_message_at_its_place(marked, words):
    before = marked[: marked.index("‸")].split("\n")
    error = errors(marked.replace("‸", ""))
    assert len(error.diagnostics) == 1, str(error)
    assert words in f"{error.message} {error.diagnostics[0].hint}", str(error)
    assert str(error).startswith(f"model.ocp:{len(before)}:{len(before[-1]) + 1}: "), str(error)
    assert error.diagnostics[0].hint


def test_independent_mistakes_are_reported_together_in_order():
    text = "horizon T = 1\nstate x, y\nx' = (1 + \nparam k = 1/0\ny' = 2y\nx(2) = 0\nminimize wind\n"
    assert [found.span.line for found in errors(text).diagnostics] == [3, 4, 5, 6, 7]


@pytest.mark.parametrize("broken", ["param k = 2 +* 3", "param k = 1/0", "parm k = 2", "param k = (2"])
def test_a_failed_declaration_does_not_fail_its_uses(broken):
    assert [found.span.line for found in errors(CART.replace("param k = 2", broken)).diagnostics] == [1]


def test_reporting_stops_after_many_mistakes():
    text = CART + "".join(f"x(T) <= missing{index}\n" for index in range(100))
    assert len(errors(text).diagnostics) == limits.REPORTED_ERRORS


def test_a_clean_model_has_no_warnings():
    assert compiled(CART).warnings == ()


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (CART + "param spare = 1", 10, "`spare` is never used"),
        (CART + "control w\nguess w = 1", 10, "`w` is never used"),
        (CART.replace("X(0) = (0, 0)", "X(0)[0] = 0"), 3, "the start of `v` is left free"),
        (CART + "sum(X(T) · X(T)) <= 1", 10, "part by part"),
    ],
)
def test_warnings(text, line, words):
    (warning,) = compiled(text).warnings
    assert warning.span.line == line
    assert words in warning.message
