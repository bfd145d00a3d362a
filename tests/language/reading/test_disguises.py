"""Characters that make a line look other than it runs keep their meaning, and are pointed out."""

import pytest
from language.support import compiled
from pygments.token import Comment
from toys import SMOOTH

import ocdsl
from ocdsl.editors.lexer import OcpLexer


@pytest.mark.parametrize(
    ("line", "meaning", "column", "words"),
    [
        *[(f"# note{end}u <= 1", "u <= 1", 7, "so `u <= 1` is code") for end in "\u2028\u2029\x85"],
        ("u <= 1\u2028u >= 0 # both", "u <= 1\nu >= 0", 7, "so `u >= 0` is code"),
        *[(f"# note{feed}u <= 1", "", 7, "so `u <= 1` is part of the comment") for feed in "\f\v"],
        ("u <= 1\f+ 2", "u <= 1 + 2", 7, "so `+ 2` is part of the statement"),
        ("u <= 1 # \u202e0 + \u202c", "u <= 1", 10, "another order"),
        ("u <= 1 # \u2067\u2066a\u2069 b", "u <= 1", 10, "another order"),
        ("u <= \u200f3 - 2", "u <= 3 - 2", 6, "another order"),
        ("u <= 1 # \x1b[2K", "u <= 1", 10, "terminal"),
    ],
)
def test_a_disguise_gets_a_warning_at_its_place(line, meaning, column, words):
    assert compiled(SMOOTH + line) == compiled(SMOOTH + meaning)
    (warning,) = ocdsl.parse(SMOOTH + line).warnings
    code = f"U+{ord(line[column - 1]):04X}"
    heading, excerpt, carets, _ = warning.splitlines()
    assert heading.startswith(f"<model>:9:{column}: warning: the hidden character {code} ")
    assert words in heading
    assert excerpt[carets.index("^") : len(carets)] == f"<{code}>"


@pytest.mark.parametrize(
    "line",
    ["\f", "\fu <= 1\f", "# a\f# b", "# a\u2028", "# a\u2028# b", "\u2028u <= 1", "u <= 1 # \u2067שלום\u2069\u200f ok"],
)
def test_where_nothing_is_disguised_nothing_is_said(line):
    assert ocdsl.parse(SMOOTH + line).warnings == []


def test_an_error_shows_the_character_and_points_past_it():
    with pytest.raises(ocdsl.ModelError) as caught:
        ocdsl.parse(SMOOTH + "# note\u2028u <= wind")
    assert str(caught.value).splitlines()[1:3] == ["    # note<U+2028>u <= wind", " " * 23 + "^^^^"]


def test_the_lexer_ends_a_comment_where_the_compiler_does():
    assert [text for kind, text in OcpLexer().get_tokens("# a\fb\u2028u <= 1") if kind in Comment] == ["# a\fb"]
