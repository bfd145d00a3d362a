"""The scanner. It reads typeset signs as plain ones, and keeps every token's place in the original text."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Literal, NamedTuple

from ocdsl.language.reading.places import Place, Text

Kind = Literal["name", "number", "sign", "text", "stray"]


class Token(NamedTuple):
    kind: Kind
    word: str
    """As the language spells it: `<=` for `≤`. A text is as it was written, between plain quotes."""
    place: Place


class Line(NamedTuple):
    indent: int
    tokens: list[Token]

    def take(self, tokens: list[Token]) -> None:
        self.tokens.extend(tokens)


UNICODE_LINE_ENDS = "\u2028\u2029\x85"
_LOOK_ALIKES = {
    char: plain
    for chars, plain in {
        "’′‘ʹʼ´": "'",
        "″": "''",
        "−–‐‑‒﹣": "-",
        "×·⋅∗∙": "*",
        "÷∕⁄": "/",
        "ˆ": "^",
        "≤⩽≦": "<=",
        "≥⩾≧": ">=",
        "≠": "!=",
        "∈∊": " in ",
        "∉": " not in ",
        "∧": " and ",
        "∨": " or ",
        "¬": " not ",
        "½": "(1/2)",
        "¼": "(1/4)",
        "¾": "(3/4)",
        UNICODE_LINE_ENDS: "\n",
        "\u200b\u200c\u200d\u200e\u200f\u2060\u2061\ufeff\xad": "",
    }.items()
    for char in chars
}
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")
_TYPESET = re.compile(r"(?P<raised>[⁺⁻]?[⁰¹²³⁴-⁹]+)|[^\x00-\x7f]")
# Ligatures, full-width forms, mathematical italics and the italic h, which Unicode keeps apart.
_STYLED = re.compile("[\ufb00-\ufb06\uff01-\uff5e\U0001d400-\U0001d7ff\u210e]")
_SUBSCRIPTS = "₀₁₂₃₄₅₆₇₈₉"

_TOKEN = re.compile(
    r"""(?P<newline>\r\n?|\n)
      | (?P<blank>[^\S\r\n]+|\#[^\r\n]*)
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<text>["“„][^"“”\r\n]*["“”])
      | (?P<sign>\*\*|[<>=!:]=|[-+*/@^<>=()\[\]{},:'])
      | (?P<name>[A-Za-z_][A-Za-z_0-9]*)
      | (?P<stray>.)""",
    re.VERBOSE,
)
_SYNONYMS = {"**": "^", "==": "="}


def scan(text: Text) -> list[Line]:
    """The tokens of each line that has any."""
    plain, offsets = _plain(text.content)
    lines: list[Line] = []
    line_start, at, is_first = 0, 0, True
    while match := _TOKEN.match(plain, at):
        start, at = match.span()
        if match.lastgroup == "newline":
            line_start, is_first = at, True
        elif match.lastgroup != "blank":
            kind, word = _classify(match)
            at = start + len(word)
            word = _SYNONYMS.get(word) or unicodedata.normalize("NFC", word)
            if kind == "text":
                word = f'"{text.content[offsets[start] + 1 : offsets[at - 1]]}"'
            if is_first:
                lead = text.content[offsets[line_start] : offsets[start]]
                lines.append(Line(sum(map(str.isspace, lead.expandtabs())), []))
                is_first = False
            lines[-1].take([Token(kind, word, Place(text, offsets[start], _end(offsets, at)))])
    return lines


def _end(offsets: Sequence[int], at: int) -> int:
    return max(offsets[at], offsets[at - 1] + 1)


def _classify(match: re.Match[str]) -> tuple[Kind, str]:
    word = match.group()
    if match.lastgroup == "number":
        return "number", word
    if match.lastgroup == "sign":
        return "sign", word
    if match.lastgroup == "text":
        return "text", word
    if word == "∞":
        return "name", word
    if not word.isidentifier():
        return "stray", word
    # `re` has no class for the characters of an identifier, so those beyond ASCII are taken one by one.
    plain, end = match.string, match.end()
    while end < len(plain) and (f"a{plain[end]}".isidentifier() or plain[end] in _SUBSCRIPTS):
        end += 1
    return "name", plain[match.start() : end]


def _plain(content: str) -> tuple[str, Sequence[int]]:
    """The text with plain signs, and for each of its characters the offset that it came from."""
    if content.isascii():
        return content, range(len(content) + 1)
    pieces: list[str] = []
    offsets: list[int] = []
    done = 0
    for match in _TYPESET.finditer(content):
        start, end = match.span()
        replacement = _replacement(match)
        pieces += content[done:start], replacement
        offsets += range(done, start)
        offsets += [start] * len(replacement)
        done = end
    offsets += range(done, len(content) + 1)
    return "".join(pieces) + content[done:], offsets


def _replacement(match: re.Match[str]) -> str:
    written = match.group()
    if match.lastgroup == "raised":
        return f"^{written.translate(_SUPERSCRIPTS)} "
    if _STYLED.match(written):
        return unicodedata.normalize("NFKC", written)
    return _LOOK_ALIKES.get(written, written)


def is_name(word: str) -> bool:
    """Whether the scanner reads `word` as exactly that name."""
    tokens = [token for line in scan(Text(word)) for token in line.tokens]
    return [(token.kind, token.word) for token in tokens] == [("name", word)]
