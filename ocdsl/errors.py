"""The errors that ocdsl raises, and the places in a model that they point to."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

DISGUISING = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]")
"""Characters that steer a terminal, or that break, reorder or overwrite a line in some viewers. Tab and LF do not."""


def revealed(text: str) -> str:
    return DISGUISING.sub(lambda match: f"<U+{ord(match[0]):04X}>", text)


@dataclass(frozen=True)
class Span:
    """A stretch of source text. Lines and columns count from 1; the end column is exclusive."""

    line: int
    column: int
    end_line: int
    end_column: int
    text: str


@dataclass(frozen=True)
class Diagnostic:
    """One mistake or warning, with what to try."""

    message: str
    span: Span | None = None
    hint: str = ""


@dataclass(frozen=True)
class Source:
    """A model's text, with newlines as LF, and the name that messages give it."""

    name: str
    text: str

    def render(self, diagnostic: Diagnostic, prefix: str = "") -> str:
        """`FILE:LINE:COLUMN: message`, then the line with a caret, then the hint."""
        span = diagnostic.span
        place = f"{self.name}:{span.line}:{span.column}" if span else self.name
        lines = [f"{place}: {prefix}{diagnostic.message}"]
        if span:
            lines += self._excerpt(span)
        if diagnostic.hint:
            lines.append(f"  {diagnostic.hint}")
        return revealed("\n".join(lines))

    def _excerpt(self, span: Span) -> list[str]:
        lines = _lines(self.text)
        line = lines[span.line - 1] if span.line <= len(lines) else ""
        first = max(0, span.column - 61)
        window = line[first : first + 120]
        shown = "".join(char if char.isprintable() else " " for char in revealed(window))
        before = window[: span.column - 1 - first]
        start = span.column - 1 - first + len(revealed(before)) - len(before)
        end = len(revealed(window[: span.end_column - 1 - first])) if span.end_line == span.line else len(shown)
        return [f"    {shown}", "    " + " " * start + "^" * max(1, end - start)] if shown.strip() else []

    def error(self, message: str, span: Span | None = None, hint: str = "") -> ModelError:
        return ModelError(self, [Diagnostic(message, span, hint)])


@lru_cache(maxsize=1)
def _lines(text: str) -> list[str]:
    """A model can have a warning on each of its lines."""
    return text.split("\n")


class OcdslError(Exception):
    """The root of every error that ocdsl raises on purpose."""

    def __str__(self) -> str:
        return revealed(super().__str__())


class UsageError(OcdslError, ValueError):
    """An option, a file or a missing extra stands in the way; the model itself may be fine."""


class ModelError(OcdslError):
    """The model is wrong. `line`, `column` and `message` are those of the first of its `diagnostics`."""

    def __init__(self, source: Source, diagnostics: Sequence[Diagnostic]) -> None:
        super().__init__(source, diagnostics)
        self.diagnostics = tuple(diagnostics)
        first = self.diagnostics[0]
        self.message = first.message
        self.line = first.span.line if first.span else None
        self.column = first.span.column if first.span else None

    def __str__(self) -> str:
        return "\n".join(self.args[0].render(diagnostic) for diagnostic in self.diagnostics)


def missing_extra(feature: str, extra: str) -> UsageError:
    return UsageError(f"{feature} needs the extra `{extra}`: run pip install 'ocdsl[{extra}]'")
