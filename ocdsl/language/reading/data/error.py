"""What is wrong with some data, and the pieces that its messages share."""

import difflib
from collections.abc import Iterable, Sequence


class DataError(Exception):
    """Data that cannot be used. The caller knows where the model asked for it, and adds that place."""

    def __init__(self, message: str, hint: str | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.hint = hint


class CellError(DataError):
    """A fault in one of a column's cells, counted from 0. The column knows its file and row."""

    def __init__(self, index: int, message: str, hint: str | None = None) -> None:
        super().__init__(message, hint)
        self.index = index


def quoted(text: str, most: int = 40) -> str:
    """Text from a file, made short and safe for a terminal."""
    shown = "".join(char if char.isprintable() else " " for char in text[:most])
    return f"`{shown}{'...' if len(text) > most else ''}`"


def listed(names: Sequence[str], most: int = 20) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + more


def nearest(word: str, known: Iterable[str]) -> str | None:
    folded = {name[:80].casefold(): name for name in known}
    word = word[:80].strip().casefold()
    # `buy` is far from `Buy price (EUR)` letter by letter, but begins it.
    matches = difflib.get_close_matches(word, folded, 1, 0.65) or [name for name in folded if name.startswith(word)]
    return folded[matches[0]] if matches else None
