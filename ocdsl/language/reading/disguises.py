"""Warnings for characters that can make a line look other than it runs."""

import re
from itertools import islice

from ocdsl.errors import DISGUISING
from ocdsl.language import limits
from ocdsl.language.reading.places import Place, Report, Text, quote
from ocdsl.language.reading.tokens import UNICODE_LINE_ENDS, scan

_PIECE = re.compile(f"[^\r\n{UNICODE_LINE_ENDS}]+")
"""A line as the scanner sees it."""
_COMMENT = re.compile("[#\uff03]")
_SHOWN_AS_LINE_END = re.compile("[\v\f\x1c-\x1e]")
_TERMINAL_CONTROL = re.compile("[\b\x1b\x9b]")
_OVERRIDE = re.compile("[\u202d\u202e]")
_OPENED_AND_CLOSED = (("\u202a\u202b", "\u202c"), ("\u2066\u2067\u2068", "\u2069"))
_RIGHT_TO_LEFT_MARK = "\u200f"

_Finding = tuple[int, str, str]
"""An offset, what the character there does, and a hint."""


def warn_of_disguises(text: Text, report: Report) -> None:
    lines = (line for line in re.finditer("[^\r\n]+", text.content) if DISGUISING.search(line[0]))
    found = ((line.start(), finding) for line in lines if (finding := _first(line[0])))
    for start, (offset, effect, hint) in islice(found, limits.REPORTED_ERRORS):
        place = Place(text, start + offset, start + offset + 1)
        report.warn(f"the hidden character U+{ord(place.written):04X} {effect}", place, hint)


def _first(line: str) -> _Finding | None:
    """In a line as an editor shows it."""
    follows_something = False
    for piece in _PIECE.finditer(line):
        code = _COMMENT.split(piece[0], maxsplit=1)[0]
        if follows_something and _is_code(code):
            effect = f"ends the line here, so {quote(code)} is code on a line of its own"
            return piece.start() - 1, effect, "Many editors show no break there. Replace it with an ordinary one."
        if finding := _false_line_end(piece[0]) or _reordering(code, piece[0]):
            return piece.start() + finding[0], *finding[1:]
        follows_something = follows_something or bool(piece[0].strip())
    return None


def _false_line_end(piece: str) -> _Finding | None:
    first = len(piece) - len(piece.lstrip())
    for mark, after in zip(
        _SHOWN_AS_LINE_END.finditer(piece, first), _SHOWN_AS_LINE_END.split(piece[first:])[1:], strict=True
    ):
        if _is_code(after):
            part = "comment" if _COMMENT.search(piece, 0, mark.start()) else "statement"
            effect = f"does not end the line, so {quote(after)} is part of the {part} before it"
            return mark.start(), effect, "Some viewers show a break there. Replace it with a space or a line break."
    return None


def _reordering(code: str, piece: str) -> _Finding | None:
    if control := _TERMINAL_CONTROL.search(piece):
        return control.start(), "can make a terminal hide or overwrite this line", "Remove it."
    offsets = [override.start() for override in _OVERRIDE.finditer(piece)]
    # Right-to-left words in a comment are honest, if what opens them is closed again.
    for openers, closer in _OPENED_AND_CLOSED:
        unclosed: list[int] = []
        for mark in re.finditer(f"[{openers}{closer}]", piece):
            if mark[0] != closer:
                unclosed.append(mark.start())
            elif unclosed:
                unclosed.pop()
        offsets += unclosed
    if _is_code(code.partition(_RIGHT_TO_LEFT_MARK)[2]):
        offsets.append(code.index(_RIGHT_TO_LEFT_MARK))
    return (min(offsets), "can show this line in another order than it is read in", "Remove it.") if offsets else None


def _is_code(words: str) -> bool:
    return bool(scan(Text(words)))
