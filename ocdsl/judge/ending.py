"""How a run ended."""

from __future__ import annotations

from dataclasses import dataclass

from ocdsl.errors import Span
from ocdsl.judge.accuracy import Accuracy


@dataclass(frozen=True)
class Ending:
    status: str
    reason: str
    accuracy: Accuracy | None = None
    conflicts: tuple[Span, ...] = ()
    notes: tuple[str, ...] = ()
    """Warnings about the search, beside those that the verdict itself gives."""
    is_unchecked: bool = False
    """Whether the accuracy is still to be measured, if anyone asks."""
