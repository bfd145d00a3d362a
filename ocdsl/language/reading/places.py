"""Places in a text, and the collecting of what is wrong at them."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from ocdsl.errors import Diagnostic, ModelError, Source, Span
from ocdsl.language import limits

_QUOTED = 400


class Text:
    """A text that can turn offsets into lines and columns."""

    def __init__(self, content: str) -> None:
        self.content = content
        self._line_starts = [0, *(match.end() for match in re.finditer("\n", content))]
        self._spans: dict[tuple[int, int], Span] = {}

    def span(self, start: int, end: int) -> Span:
        """Made once, since it holds a copy of its text, and each part of a vector may ask for it."""
        if (start, end) not in self._spans:
            self._spans[start, end] = Span(*self.position(start), *self.position(end), self.content[start:end])
        return self._spans[start, end]

    def position(self, offset: int) -> tuple[int, int]:
        line = bisect_right(self._line_starts, offset)
        return line, offset - self._line_starts[line - 1] + 1


class Place(NamedTuple):
    """A stretch of a text. It is cheaper than a `Span`, which is made only where one is wanted."""

    text: Text
    start: int
    end: int

    def through(self, last: Place) -> Place:
        return Place(self.text, self.start, last.end)

    @property
    def written(self) -> str:
        return self.text.content[self.start : self.end]

    @property
    def line(self) -> int:
        return self.text.position(self.start)[0]

    @property
    def span(self) -> Span:
        return self.text.span(self.start, self.end)

    @property
    def quoted(self) -> str:
        return quote(self.text.content[self.start : min(self.end, self.start + _QUOTED)])


def quote(words: str) -> str:
    """User text as a message shows it: short, on one line, and safe for a terminal."""
    line = "".join(char for char in " ".join(words[:_QUOTED].split()) if char.isprintable())
    return f"`{line}`" if len(line) <= 50 else f"`{line[:47]}...`"


class Mistake(Exception):
    """Something wrong in one statement. Without a place, it takes that of the expression being built."""

    def __init__(self, message: str, place: Place | None = None, hint: str = "") -> None:
        super().__init__(message)
        self.message = message
        self.place = place
        self.hint = hint

    def locate(self, place: Place) -> None:
        self.place = self.place or place

    @property
    def diagnostic(self) -> Diagnostic:
        return Diagnostic(self.message, self.place.span if self.place else None, self.hint)


class TooMuchWork(Mistake):
    """A mistake after which no other statement is looked at."""


class AlreadyReported(Exception):
    """The statement uses something whose own mistake has been reported."""


class Report:
    """The errors and warnings of one compilation."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.errors: list[Diagnostic] = []
        self.warnings: list[Diagnostic] = []

    def turn_to(self, source: Source) -> None:
        self.source = source

    def add(self, diagnostic: Diagnostic) -> None:
        if diagnostic not in self.errors:
            self.errors.append(diagnostic)
        if len(self.errors) >= limits.REPORTED_ERRORS:
            self.raise_errors()

    def error(self, message: str, place: Place | None = None, hint: str = "") -> None:
        self.add(Mistake(message, place, hint).diagnostic)

    def warn(self, message: str, place: Place | None = None, hint: str = "") -> None:
        self.warnings.append(Mistake(message, place, hint).diagnostic)

    @contextmanager
    def attempt(self, place: Place) -> Iterator[None]:
        """Note a mistake in the block, by default at `place`, and carry on after it."""
        try:
            yield
        except AlreadyReported:
            pass
        except Mistake as mistake:
            own = mistake.place is not None and mistake.place.text is place.text
            self.error(mistake.message, mistake.place if own else place, mistake.hint)
            if isinstance(mistake, TooMuchWork):
                self.raise_errors()

    def raise_errors(self) -> None:
        if self.errors:
            raise ModelError(self.source, in_order(self.errors)) from None


def in_order(diagnostics: list[Diagnostic]) -> tuple[Diagnostic, ...]:
    """Each once, from the top of the text down."""
    distinct = dict.fromkeys(diagnostics)
    return tuple(sorted(distinct, key=lambda one: (one.span.line, one.span.column) if one.span else (0, 0)))
