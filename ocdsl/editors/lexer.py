"""A Pygments lexer for `.ocp` models. Pygments finds it by its entry point."""

from collections.abc import Iterable

from pygments.lexer import RegexLexer, bygroups
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text, Whitespace

from ocdsl.language.reading.tokens import UNICODE_LINE_ENDS
from ocdsl.language.vocabulary import CONSTANTS, FUNCTIONS, OPERATOR_WORDS, SPELLINGS, STATEMENTS

_SUPERSCRIPTS = "⁰¹²³⁴-⁹⁺⁻"
_END_OF_WORD = rf"(?![^\W{_SUPERSCRIPTS}])"


def _any_of(words: Iterable[str]) -> str:
    return f"((?i:{'|'.join(words)})){_END_OF_WORD}"


class OcpLexer(RegexLexer):
    """Optimal control models in the ocdsl language."""

    name = "OCP"
    aliases = ["ocp", "ocdsl"]
    filenames = ["*.ocp"]
    mimetypes = ["text/x-ocp"]

    tokens = {
        "root": [
            (r'["“„][^"“”\n]*["“”]', String),
            (rf"#[^\n{UNICODE_LINE_ENDS}]*", Comment.Single),
            (
                r"^([ \t]*)" + _any_of(["quadrature"]) + r"([ \t]+)" + _any_of(["left", "scheme"]),
                bygroups(Whitespace, Keyword, Whitespace, Keyword.Constant),
            ),
            (
                r"^([ \t]*)" + _any_of(["integer"]) + r"([ \t]+)" + _any_of(["control", "variable"]),
                bygroups(Whitespace, Keyword, Whitespace, Keyword),
            ),
            (r"^([ \t]*)" + _any_of([*STATEMENTS, *SPELLINGS]) + "(?!['’′])", bygroups(Whitespace, Keyword)),
            (r"\n|[^\S\n]+", Whitespace),
            (_any_of(OPERATOR_WORDS), Operator.Word),
            (r'(?i:for)(?=\s+\w+\s+(?i:in)\b)|(?i:from)(?=\s*["“„])', Operator.Word),
            (_any_of(FUNCTIONS) + r"(?=\s*\()", Name.Builtin),
            (_any_of([*CONSTANTS, "π", "∞"]), Name.Constant),
            (r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?", Number),
            (rf":=|[-+*/@^<>=!'’′−×·÷≤≥≠∈∉∧∨¬{_SUPERSCRIPTS}]", Operator),
            (rf"[^\W{_SUPERSCRIPTS}]+", Name),
            (r"[()\[\]{},:]", Punctuation),
            (r".", Text),
        ]
    }
