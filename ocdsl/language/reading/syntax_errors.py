"""What to tell the author of a statement that does not parse."""

import difflib
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

from ocdsl.language.reading.places import Mistake, Place
from ocdsl.language.reading.splitting import BINARY_OPERATORS, COMPARISONS
from ocdsl.language.reading.tokens import Token
from ocdsl.language.vocabulary import FUNCTIONS, OPERATOR_WORDS, STATEMENTS

CASES_HINT = "Write cases(condition: value, else: value)."
DECIMAL_HINT = "Decimals take a point, as in 0.5."
ONE_A_LINE = "Put each statement on a line of its own."
_SET_HINT = "List its values with commas, as in {0, 1, 2}. For a run of them: integer control gear in [0, 4]."
_CHANGES_HINT = "Separate the changes with commas, as in at 2: x := 0, v := -v."

_STRAY_HINTS = {
    ";": f"{ONE_A_LINE} Parts of a vector have commas between them.",
    "%": "A remainder is mod(a, b), and a comment starts with #.",
    "&": "Write `and`.",
    "|‖∥": "Write abs(x), norm(X) or `or`.",
    "!~": "Write `not`, or != for `differs from`.",
    "?": CASES_HINT,
    "\\": "A statement runs on after an operator or a comma, and inside brackets.",
    ".": "Arithmetic on vectors is elementwise without a dot, and a part is q[0].",
    '"“”„`': 'The name of a file or a heading stands between two quotes, as in data price from "day.csv".',
    "√": "Write sqrt(x).",
    "∫": "Write integral(f).",
    "∑": "Write sum(v).",
    "⌊⌋": "Write floor(x).",
    "⌈⌉": "Write ceil(x).",
    "°": "Angles are in radians: write 30 * pi / 180.",
    "—": "Write - for a minus.",
    "\ufffd": "The file's encoding has lost a character here. Retype it, and save the file as UTF-8.",
}
_OTHER_KEYWORDS = {
    "var": "variable",
    "const": "param",
    "constant": "param",
    "parameter": "param",
    "parameters": "param",
    "input": "control",
    "def": "let",
    "function": "let",
    "time": "horizon",
    "min": "minimize",
    "max": "maximize",
    "objective": "minimize",
    "cost": "minimize",
}


def _is_in_set(before: list[Token]) -> bool:
    words = [token.word for token in before]
    return words.count("{") > words.count("}")


def explain_stray(tokens: list[Token], at: int, keyword: str | None) -> Mistake:
    token, char = tokens[at], tokens[at].word[0]
    hint = next((hint for chars, hint in _STRAY_HINTS.items() if char in chars), "Remove or retype it.")
    if char in ".…;" and _is_in_set(tokens[:at]):
        hint = _SET_HINT
    elif char == ";" and keyword in ("at", "when"):
        hint = _CHANGES_HINT
    shown = f"`{char}`" if char.isprintable() else "this character"
    if not (char.isascii() and char.isprintable()):
        shown += f" (U+{ord(char):04X} {unicodedata.name(char, '')}".rstrip() + ")"
    return Mistake(f"{shown} has no meaning in a model", token.place, hint)


@dataclass(frozen=True)
class _Failure:
    """A statement, and the index of the token that the grammar cannot take: its length, at the end."""

    tokens: list[Token]
    at: int
    keyword: str | None

    def word(self, offset: int = 0) -> str:
        return self.tokens[self.at + offset].word if 0 <= self.at + offset < len(self.tokens) else ""

    def place(self, offset: int = 0) -> Place:
        return self.tokens[max(0, min(self.at + offset, len(self.tokens) - 1))].place

    def has(self, word: str) -> bool:
        return any(token.word == word for token in self.tokens)

    def is_number(self, offset: int) -> bool:
        return self.word(offset) != "" and self.tokens[self.at + offset].kind == "number"

    def is_operand(self, offset: int) -> bool:
        word = self.word(offset)
        return word != "" and self.tokens[self.at + offset].kind != "sign" and word not in OPERATOR_WORDS

    @property
    def example(self) -> str:
        return f"For example: {STATEMENTS[self.keyword][0]}" if self.keyword else ""


def _conditional(failure: _Failure) -> Mistake | None:
    for token in failure.tokens[: failure.at + 1]:
        if token.word.lower() in ("if", "then"):
            hint = f"A reset is written {STATEMENTS['when'][0]}" if failure.has(":=") else CASES_HINT
            return Mistake(f"there is no `{token.word}` in this language", token.place, hint)
    return None


def _decimal_comma(failure: _Failure) -> Mistake | None:
    for comma in (0, -1, -2):
        if failure.word(comma) == "," and failure.is_number(comma - 1) and failure.is_number(comma + 1):
            place = failure.place(comma - 1).through(failure.place(comma + 1))
            if " " not in place.written:
                hint = f"{DECIMAL_HINT} Thousands take no separator, and a vector needs brackets: (1, 2)."
                return Mistake(f"{place.quoted} looks like a number with a decimal comma", place, hint)
    return None


def _foreign_operator(failure: _Failure) -> Mistake | None:
    hints = {
        "//": "A comment starts with #. For whole division write floor(a / b).",
        "/*": "A comment starts with #.",
        "=<": "Write <=.",
        "=>": "Write >=.",
        "<>": "Write !=.",
        "+=": "A name has one value: give the sum a new name with `let`.",
        "->": CASES_HINT,
    }
    for first in (-1, 0):
        pair = failure.word(first) + failure.word(first + 1)
        if pair in hints:
            place = failure.place(first).through(failure.place(first + 1))
            return Mistake(f"`{pair}` is not an operator", place, hints[pair])
    return None


def _unknown_keyword(failure: _Failure) -> Mistake | None:
    first = failure.tokens[0]
    if failure.at != 1 or failure.keyword or first.kind != "name" or first.word in OPERATOR_WORDS:
        return None
    word = first.word.lower()
    if word == "for":
        return Mistake("`for` follows what it repeats", first.place, "Write q[i]' = -q[i] for i in range(3).")
    if word in ("subject", "st", "such", "constraint", "constraints"):
        hint = "Write each constraint alone on its line, as in x(T) <= 1."
        return Mistake("a constraint needs no keyword", first.place, hint)
    close = difflib.get_close_matches(word[:40], STATEMENTS, 1, 0.7)
    meant = _OTHER_KEYWORDS.get(word) or next(iter(close), None)
    if meant is None:
        return None
    hint = f"Did you mean `{meant}`? For example: {STATEMENTS[meant][0]}"
    return Mistake(f"no statement starts with {first.place.quoted}", first.place, hint)


def _declaration(failure: _Failure) -> Mistake | None:
    word, keyword = failure.word(), failure.keyword
    if keyword and word.lower() in OPERATOR_WORDS and failure.at == 1 and failure.word(1) != "[":
        return Mistake(f"`{word}` is a keyword, and cannot be a name", failure.place(), failure.example)
    if keyword in ("state", "control", "variable", "horizon") and failure.at > 1 and word in COMPARISONS:
        name = failure.tokens[1].word
        hint = f"Bounds are written `{keyword} {name} in [0, inf]`."
        if failure.word(1) == "{":
            hint = f"A set is written `{keyword} {name} in {{0, 1}}`."
        elif word == "=":
            hint += f" A start is a statement of its own, {name}(0) = 1, and a constant is a `param`."
        return Mistake(f"`{word}` cannot stand in this declaration", failure.place(), hint)
    if keyword in ("param", "let", "guess", "horizon") and failure.at == 2 and word != "=":
        hint = "An unknown with bounds is a `variable`." if word == "in" else failure.example
        return Mistake(f"expected `=` and a value after {failure.place(-1).quoted}", failure.place(), hint)
    if keyword in ("state", "control", "variable", "external") and failure.at == 2 and failure.is_operand(0):
        return Mistake(f"a comma is missing before {failure.place().quoted}", failure.place(), failure.example)
    return None


def _data(failure: _Failure) -> Mistake | None:
    if failure.keyword == "data" and failure.word(-1).lower() in ("from", "="):
        hint = 'Put it in double quotes, as in data buy = "Buy price" from "day.csv". Numbers belong in a `param`.'
        return Mistake("expected the name of a file or a heading", failure.place(), hint)
    if failure.word().startswith('"'):
        return Mistake(
            "a text can only name a file or a heading", failure.place(), f"For example: {STATEMENTS['data'][0]}"
        )
    return None


def _reset(failure: _Failure) -> Mistake | None:
    word, place = failure.word().lower(), failure.place()
    if failure.keyword not in ("at", "when"):
        hint = f"Write =, or a reset such as {STATEMENTS['when'][0]}"
        return Mistake("`:=` belongs in a reset", place, hint) if word == ":=" else None
    if word == "for":
        return Mistake("a reset cannot be repeated with `for`", place, "Write an `at` for each time, or use `when`.")
    if not failure.has(":="):
        return Mistake("a reset gives its states their new values with `:=`", place, failure.example)
    if not failure.has(":"):
        trigger = "time" if failure.keyword == "at" else "condition"
        return Mistake(f"a `:` is missing after the {trigger} of this reset", place, failure.example)
    if word == ":=" and any(token.word == ":=" for token in failure.tokens[: failure.at]):
        return Mistake("a comma is missing before this change", failure.place(-1), _CHANGES_HINT)
    return None


def _set(failure: _Failure) -> Mistake | None:
    if failure.word(-1) + failure.word() == "{}":
        return Mistake("this set is empty", failure.place(-1).through(failure.place()), _SET_HINT)
    if _is_in_set(failure.tokens[: failure.at]) and failure.is_number(-1) and failure.is_number(0):
        return Mistake("a set needs a comma between its values", failure.place(), _SET_HINT)
    return None


def _kind_of_number(failure: _Failure) -> Mistake | None:
    """The ways in which other languages declare a whole number."""
    is_declaration = failure.keyword in ("control", "variable")
    if not (is_declaration or (failure.at == 1 and failure.is_operand(0) and not failure.keyword)):
        return None
    for offset in (-1, 0) if is_declaration else (-1,):
        word, place = failure.word(offset).lower(), failure.place(offset)
        if word in ("binary", "bool", "boolean"):
            return Mistake(f"there is no `{word}` in this language", place, "Write control on in {0, 1}.")
        if word in ("int", "integer"):
            hint = f"For example: {STATEMENTS['integer'][0]}"
            return Mistake("a whole number is declared with `integer` at the start of the line", place, hint)
    return None


def _loop(failure: _Failure) -> Mistake | None:
    if failure.word().lower() != "for":
        return None
    hint = "It follows an equation, a constraint or a guess, or stands in brackets: sum(q[i] for i in range(3))."
    return Mistake("`for` cannot stand here", failure.place(), hint)


def _early_end(failure: _Failure) -> Mistake | None:
    if failure.word():
        return None
    message = f"something is missing after {failure.place().quoted}"
    return Mistake(message, failure.place(), failure.example or "Finish the expression, or remove this.")


def _missing_operator(failure: _Failure) -> Mistake | None:
    if not failure.is_operand(0) or not (failure.is_operand(-1) or failure.word(-1) in (")", "]", "'")):
        return None
    if failure.keyword and failure.at == 1:
        return None
    before, after = failure.place(-1), failure.place()
    hint = f"A product needs its *, as in 2 * x. {ONE_A_LINE}"
    if failure.is_number(-1) and (failure.is_number(0) or failure.word().startswith("_")):
        hint = "Write a number without spaces or separators, as in 10000 or 1e4."
    elif failure.word(-1) in FUNCTIONS:
        hint = f"A function needs brackets, as in {failure.word(-1)}(x)."
    elif before.line != after.line:
        hint = "A comma or an operator may be missing at the end of the line above."
    return Mistake(f"an operator is missing between {before.quoted} and {after.quoted}", after, hint)


def _unexpected(failure: _Failure) -> Mistake:
    word = failure.word().lower()
    message = f"{failure.place().quoted} cannot stand here"
    hint = failure.example
    if failure.keyword and failure.at == 1:
        message = f"{failure.place().quoted} cannot follow `{failure.keyword}`"
    elif failure.word(-1) in BINARY_OPERATORS:
        message = f"a value is missing between {failure.place(-1).quoted} and {failure.place().quoted}"
    elif failure.at == 0 and word in BINARY_OPERATORS:
        hint = "To carry on the statement above, indent this line."
    elif word == ",":
        hint = f"A vector needs round brackets, as in (1, 2). {ONE_A_LINE}"
    elif word in (":", "else") or failure.word(-1) == "else":
        hint = f"{CASES_HINT} A slice is q[1:3], and whole numbers in a row are range(1, 3)."
    elif word in COMPARISONS or word == "in":
        hint = "Join two conditions with `and`."
    return Mistake(message, failure.place(), hint or "Check the brackets and operators around it.")


_EXPLANATIONS: tuple[Callable[[_Failure], Mistake | None], ...] = (
    _conditional,
    _reset,
    _set,
    _kind_of_number,
    _decimal_comma,
    _foreign_operator,
    _unknown_keyword,
    _declaration,
    _data,
    _loop,
    _early_end,
    _missing_operator,
)


def explain(tokens: list[Token], at: int, keyword: str | None) -> Mistake:
    """The most specific account of why the grammar cannot take `tokens[at]`."""
    failure = _Failure(tokens, at, keyword)
    found = (explanation(failure) for explanation in _EXPLANATIONS)
    return next(filter(None, found), None) or _unexpected(failure)
