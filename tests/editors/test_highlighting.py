"""The Pygments lexer and the TextMate grammar know the same words as the compiler."""

import json
import pkgutil
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from pygments.token import Comment, Keyword, Name, Number, Operator, Text

from ocdsl.editors.lexer import OcpLexer
from ocdsl.language.vocabulary import CONSTANTS, FUNCTIONS, LINKING_WORDS, OPERATOR_WORDS, SPELLINGS, STATEMENTS
from ocdsl.resources import shipped

TEXTMATE = json.loads((shipped("grammar") / "ocp.tmLanguage.json").read_text(encoding="utf-8"))
SAMPLES = [
    *((f"{word} x", word, Keyword, "keyword.control") for word in [*STATEMENTS, *SPELLINGS, "STATE"]),
    *((f"x {word} y", word, Operator.Word, "keyword.operator.word") for word in OPERATOR_WORDS),
    *((f"2 * {word}(x)", word, Name.Builtin, "support.function") for word in FUNCTIONS),
    *((f"2 * {word}", word, Name.Constant, "constant.language") for word in [*CONSTANTS, "π"]),
    *((f"{word} <= 1", word, Name, "variable.other") for word in ["state_x", "inflow", "θ", "spin"]),
    ("param steps = 3", "steps", Name, "variable.other"),
    ("integer control gear", "control", Keyword, "keyword.control"),
    ("at 1: x := 0", ":=", Operator, "keyword.operator"),
    ("quadrature left", "left", Keyword.Constant, "constant.language"),
    ("x = 1.5e-3", "1.5e-3", Number, "constant.numeric"),
    ("x² ≤ 1", "²", Operator, "keyword.operator"),
    ("x # state", "# state", Comment.Single, "comment.line.number-sign"),
]


def textmate_scopes(line):
    """Scopes as TextMate gives them: the earliest match wins, and of those the first pattern."""
    scopes, at = {}, 0
    rules = [(re.compile(rule["match"]), rule) for rule in TEXTMATE["patterns"]]
    while found := [(match, rule) for pattern, rule in rules if (match := pattern.search(line, at))]:
        match, rule = min(found, key=lambda pair: pair[0].start())
        for group, capture in rule.get("captures", {"0": rule}).items():
            scopes[match[int(group)]] = capture["name"]
        at = match.end()
    return scopes


@pytest.mark.parametrize(("line", "word", "token", "scope"), SAMPLES, ids=[sample[0] for sample in SAMPLES])
def test_both_highlight(line, word, token, scope):
    assert (token, word) in list(OcpLexer().get_tokens(line))
    assert textmate_scopes(line)[word] == f"{scope}.ocp"


def test_the_vocabulary_has_every_keyword_of_the_grammar():
    grammar = (shipped("grammar") / "ocp.lark").read_text(encoding="utf-8")
    assert set(re.findall(r'"(\w+)"i', grammar)) == {*STATEMENTS, *OPERATOR_WORDS, *LINKING_WORDS}


def test_the_lexer_knows_every_character_of_the_shipped_models():
    text = "\n".join(path.read_text(encoding="utf-8") for path in shipped("models").glob("*.ocp"))
    assert text
    assert [value for token, value in OcpLexer().get_tokens(text) if token is Text] == []


def test_the_entry_point_names_the_lexer():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))
    assert pkgutil.resolve_name(project["project"]["entry-points"]["pygments.lexers"]["ocp"]) is OcpLexer


def test_loading_the_lexer_does_not_load_the_compiler():
    script = "import sys, ocdsl.editors.lexer; print(sorted({'sympy', 'lark', 'casadi'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"
