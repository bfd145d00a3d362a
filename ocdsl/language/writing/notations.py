"""The pieces of typeset mathematics, in LaTeX and in MathML."""

import re
import unicodedata
from collections.abc import Sequence
from html import escape
from typing import Protocol

GREEK = {
    unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda"): letter
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
GREEK |= {name.title(): letter.upper() for name, letter in GREEK.items() if letter.upper() in "ΓΔΘΛΞΠΣΦΨΩ"}


class Notation(Protocol):
    """`identifier`, `number`, `sign`, `word` and the brackets take plain text; all else takes markup."""

    def identifier(self, name: str) -> str: ...
    def number(self, digits: str) -> str: ...
    def sign(self, char: str) -> str: ...
    def word(self, text: str) -> str: ...
    def row(self, *items: str) -> str: ...
    def fenced(self, left: str, inside: str, right: str) -> str: ...
    def fraction(self, above: str, below: str) -> str: ...
    def raised(self, base: str, exponent: str) -> str: ...
    def lowered(self, base: str, index: str) -> str: ...
    def root(self, inside: str) -> str: ...
    def derivative(self, base: str) -> str: ...
    def integral(self, lower: str, upper: str) -> str: ...
    def cases(self, rows: list[tuple[str, str]]) -> str: ...
    def matrix(self, rows: list[list[str]]) -> str: ...


class Latex:
    _COMMANDS = {letter: rf"\{name}" for name, letter in GREEK.items()} | {
        "−": "-",
        "·": r"\cdot",
        "×": r"\times",
        "≤": r"\le",
        "≥": r"\ge",
        "≠": r"\ne",
        "<": r"\lt",  # Notebooks pass LaTeX through HTML.
        ">": r"\gt",
        "∈": r"\in",
        "∉": r"\notin",
        "{": r"\{",
        "}": r"\}",
        "←": r"\leftarrow",
        "≈": r"\approx",
        "∞": r"\infty",
        "ℝ": r"\mathbb{R}",
        "‖": r"\Vert",
        "⌊": r"\lfloor",
        "⌋": r"\rfloor",
        "⌈": r"\lceil",
        "⌉": r"\rceil",
        "\u2009": r"\,",
    }

    def identifier(self, name: str) -> str:
        if name in self._COMMANDS or (len(name) == 1 and name.isascii() and name.isalpha()):
            return self.sign(name)
        return (r"\mathrm{" if name.isascii() else r"\text{") + name.replace("_", r"\_") + "}"

    def number(self, digits: str) -> str:
        return digits

    def sign(self, char: str) -> str:
        return self._COMMANDS.get(char, char)

    def word(self, text: str) -> str:
        # The name of a file or a heading can hold anything, and text has no escapes that all renderers share.
        return r"\text{" + re.sub(r"[\\{}$&#^_%~<>`]", " ", text) + "}"

    def row(self, *items: str) -> str:
        return " ".join(items)

    def fenced(self, left: str, inside: str, right: str) -> str:
        return rf"\left{self.sign(left)} {inside} \right{self.sign(right)}"

    def fraction(self, above: str, below: str) -> str:
        return rf"\frac{{{above}}}{{{below}}}"

    def raised(self, base: str, exponent: str) -> str:
        return f"{{{base}}}^{{{exponent}}}"

    def lowered(self, base: str, index: str) -> str:
        return f"{{{base}}}_{{{index}}}"

    def root(self, inside: str) -> str:
        return rf"\sqrt{{{inside}}}"

    def derivative(self, base: str) -> str:
        return rf"\dot{{{base}}}"

    def integral(self, lower: str, upper: str) -> str:
        return rf"\int_{{{lower}}}^{{{upper}}}"

    def cases(self, rows: list[tuple[str, str]]) -> str:
        body = r" \\ ".join(f"{value} & {condition}" for value, condition in rows)
        return rf"\begin{{cases}} {body} \end{{cases}}"

    def matrix(self, rows: list[list[str]]) -> str:
        return r"\begin{bmatrix} " + r" \\ ".join(map(" & ".join, rows)) + r" \end{bmatrix}"


class MathMl:
    LEFT = '<mtd style="text-align: left; text-align: -webkit-left; math-style: normal">'
    """Chromium aligns a cell's content only by its own keyword; other browsers skip that one."""

    def identifier(self, name: str) -> str:
        return f"<mi>{escape(name)}</mi>"

    def number(self, digits: str) -> str:
        return f"<mn>{escape(digits)}</mn>"

    def sign(self, char: str) -> str:
        return '<mspace width="0.17em"></mspace>' if char == "\u2009" else f"<mo>{escape(char)}</mo>"

    def word(self, text: str) -> str:
        return f"<mtext>{escape(text).replace(' ', '&#160;')}</mtext>"

    def row(self, *items: str) -> str:
        return f"<mrow>{''.join(items)}</mrow>"

    def fenced(self, left: str, inside: str, right: str) -> str:
        return self.row(self.sign(left), inside, self.sign(right))

    def fraction(self, above: str, below: str) -> str:
        return f"<mfrac>{above}{below}</mfrac>"

    def raised(self, base: str, exponent: str) -> str:
        return f"<msup>{base}{exponent}</msup>"

    def lowered(self, base: str, index: str) -> str:
        return f"<msub>{base}{index}</msub>"

    def root(self, inside: str) -> str:
        return f"<msqrt>{inside}</msqrt>"

    def derivative(self, base: str) -> str:
        # A prime, since a dot all but vanishes where the browser has no mathematical font.
        return self.raised(base, self.sign("′"))

    def integral(self, lower: str, upper: str) -> str:
        return f"<msubsup><mo>∫</mo>{lower}{upper}</msubsup>"

    def cases(self, rows: list[tuple[str, str]]) -> str:
        return self.row(self.sign("{"), self.table(rows))

    def matrix(self, rows: list[list[str]]) -> str:
        return self.fenced("[", self.table(rows), "]")

    def table(self, rows: Sequence[Sequence[str]]) -> str:
        cells = ("".join(f"{self.LEFT}{cell}</mtd>" for cell in row) for row in rows)
        return f'<mtable columnalign="left">{"".join(f"<mtr>{row}</mtr>" for row in cells)}</mtable>'
