"""Where each statement ends. Statements are parsed apart, so that one mistake does not hide the next."""

from ocdsl.language import limits
from ocdsl.language.reading.places import Mistake
from ocdsl.language.reading.syntax import too_deep
from ocdsl.language.reading.tokens import Line, Token
from ocdsl.language.vocabulary import OPERATOR_WORDS, statement_keyword

COMPARISONS = {"=", "!=", "<", "<=", ">", ">="}
BINARY_OPERATORS = {"+", "-", "*", "/", "@", "^", "in", "and", "or", *COMPARISONS}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_DEPTH_CHANGE = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}


def split_statements(lines: list[Line]) -> list[list[Token]]:
    statements: list[Line] = []
    depth = 0
    for line in lines:
        if statements and not _starts_statement(line) and (depth > 0 or _runs_on(statements[-1], line)):
            statements[-1].take(line.tokens)
        else:
            statements.append(Line(line.indent, list(line.tokens)))
            depth = 0
        depth += sum(_DEPTH_CHANGE.get(token.word, 0) for token in line.tokens)
    return [statement.tokens for statement in statements]


def _starts_statement(line: Line) -> bool:
    """Whether the line cannot be part of an expression, even with a bracket left open above it."""
    if len(line.tokens) < 2:
        return False
    first, second = line.tokens[:2]
    if first.kind == "name" and second.word == "'":
        return [token.word for token in line.tokens[2:6]] == ["(", "t", ")", "="] or _third(line) == "="
    is_operand = second.kind in ("name", "number") and second.word.lower() not in OPERATOR_WORDS
    is_operand = is_operand and (second.word.lower(), len(line.tokens) > 3 and line.tokens[3].word) != ("for", "in")
    return is_operand and statement_keyword(first.word) is not None


def _third(line: Line) -> str:
    return line.tokens[2].word.lower() if len(line.tokens) > 2 else ""


def _runs_on(statement: Line, line: Line) -> bool:
    last = statement.tokens[-1].word.lower()
    if (
        last in BINARY_OPERATORS
        or last in (",", "not", ":=")
        or (last == ":" and statement_keyword(statement.tokens[0].word) in ("at", "when"))
    ):
        return not _ends_in_a_name(statement.tokens)
    is_deeper = line.indent > statement.indent
    if len(statement.tokens) == 1 and statement_keyword(last):
        return is_deeper
    words = [token.word.lower() for token in line.tokens]
    if (words[0] == "for" and _third(line) == "in" and ":" not in words[-1:]) or (
        words[0] == "from" and line.tokens[-1].kind == "text"
    ):
        return True
    if line.indent == 0 or not (words[0] in BINARY_OPERATORS or words[:2] == ["not", "in"]):
        return False
    # In a model that is indented as a whole, `-1 <= u` is a statement of its own.
    return is_deeper or words[0] not in ("+", "-") or not compares(words)


def _ends_in_a_name(tokens: list[Token]) -> bool:
    """`In` or `OR` is a name, not an operator, where no operand comes before it."""
    if len(tokens) < 2 or tokens[-1].word.islower() or tokens[-1].word.lower() not in ("in", "and", "or"):
        return False
    before = tokens[-2].word
    return before in BINARY_OPERATORS or before == "," or (len(tokens) == 2 and bool(statement_keyword(before)))


def compares(words: list[str]) -> bool:
    """Whether a comparison stands outside all brackets."""
    depth = 0
    for word in words:
        depth += _DEPTH_CHANGE.get(word, 0)
        if depth == 0 and (word in COMPARISONS or word == "in"):
            return True
    return False


def check_brackets(tokens: list[Token]) -> None:
    opened: list[Token] = []
    for token in tokens:
        if token.word in _CLOSERS:
            opened.append(token)
            if len(opened) > limits.NESTING:
                raise too_deep(token.place)
        elif token.word in _CLOSERS.values():
            if not opened:
                hint = "Remove it, or add the bracket that it should close."
                raise Mistake(f"this `{token.word}` closes no bracket", token.place, hint)
            opener = opened.pop()
            if _CLOSERS[opener.word] != token.word:
                line, column = opener.place.text.position(opener.place.start)
                raise Mistake(
                    f"this `{token.word}` does not match the `{opener.word}` at line {line}, column {column}",
                    token.place,
                    "A bracket may be missing. An interval is always closed: [0, 1], or [0, inf].",
                )
    if opened:
        opener = opened[-1]
        hint = f"Add the missing `{_CLOSERS[opener.word]}`."
        raise Mistake(f"this `{opener.word}` is never closed", opener.place, hint)
