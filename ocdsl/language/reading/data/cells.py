"""What a cell or a row looks like, before anyone asks for its number."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from ocdsl.language import limits
from ocdsl.language.reading.data.error import DataError
from ocdsl.language.reading.data.numbers import CURRENCY, is_number
from ocdsl.language.reading.data.stamps import stamp

Row = list[str]
NO_STORED_VALUE = "\0"
"""Stands for a formula that was never computed. No file can hold this character."""
SPREADSHEET_ERROR = re.compile(r"#(?:N/?[AVDB]|[¡¿]?[A-ZÀ-ÝА-Я/0]+[!?]|GETTING_DATA|#{2,})")
_MISSING = re.compile(
    r"[-–—?.*\0]+|[-+]?(?:nan|inf|infinity|∞)|n[/.]?a\.?|<na>|nat|null|none|nil|missing|error|unknown", re.IGNORECASE
)
_SYMBOL = (
    r"(?:[numkMGTµμhcd]?(?:Wh?|Wp|VA|var|V|Ah?|J|Nm?|Pa|Hz|g|m|s|[lL]|mol|bar|Ω)|[KCFht%‰°]|°[CFK]|[℃℉]"
    rf"|[{CURRENCY}¢]|(?i:[kmg]wh?|eur|euros?|usd|gbp|chf|jpy|cny|inr|aud|cad|sek|nok|dkk|pln|ct|cents?|pct|percent"
    r"|sec|seconds?|min|minutes?|hrs?|hours?|d|days?|yr|years?|rad|deg ?[cf]?|degrees?|rpm|pp[mb]|psi|lbs?|ft|mph"
    r"|kph|pcs|units?|count|p\.?u\.?|volts?|amps?|watts?|met(?:er|re)s?|tonnes?|utc|thousands?|millions?))"
    r"(?:\^?-?\d|[²³])?"
)
_UNIT = re.compile(rf"\[.*\]|\(.*\)|(?:in |1/)?{_SYMBOL}(?:[/*·. ]{_SYMBOL}){{0,3}}|(?i:[ymdhs]{{2,4}}[-/.: ]?){{2,6}}")
_WITH_UNIT = re.compile(rf"(.*\d) ?{_SYMBOL}(?:/{_SYMBOL})?")
_LONGEST_UNIT = 40


class Quoted(str):
    """A first cell that begins with `#` inside quotes, as a label does and a comment does not."""

    __slots__ = ()


@dataclass(frozen=True)
class CellGrid:
    """The rows of a file or a sheet that are not empty, and the number that an editor gives each."""

    place: str
    rows: list[Row]
    numbers: list[int]
    empty: dict[int, int]
    """How many cells were written in each empty row, by its number. Of a sheet's unwritten rows, the first will do."""
    separator: str | None = None
    """None for a sheet, whose cells cannot slip into another column."""
    quoted_labels: bool = False
    """Whether rows begin with a quoted cell and go on without quotes, as R writes its row names."""


def check_size(shown: str, rows: int, cells: int) -> None:
    for count, most, what in (rows, limits.DATA_ROWS, "rows"), (cells, limits.DATA_CELLS, "cells"):
        if count > most:
            raise DataError(f"{shown} is too large: the limit is {most:,} {what}", "Keep only what the model needs.")


def is_value(cell: str) -> bool:
    """Whether a cell holds a number or a time, even in a form that will be refused."""
    cell = cell.strip()
    if len(cell) > limits.NUMBER_LENGTH or not any(map(str.isdigit, cell)):
        return False
    with_unit = _WITH_UNIT.fullmatch(cell)
    return is_number(with_unit[1] if with_unit else cell.strip("()").rstrip("-")) or stamp(cell) is not None


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell.strip()) or SPREADSHEET_ERROR.fullmatch(cell.strip()))


def is_word(cell: str) -> bool:
    return bool(cell.strip()) and not is_value(cell) and not is_missing(cell)


def is_wordy(row: Row) -> bool:
    """Whether a row is a title, headings or units, and so no row of data."""
    return not any(map(is_value, row)) and any(map(is_word, row))


def is_units(row: Row) -> bool:
    """Units must be recognized as such: any other word may stand where the first value is missing."""
    if len(row) > 1 and all(cell.strip() == "-" for cell in row):
        return True  # No column has a unit.
    words = [cell.strip() for cell in row if is_word(cell)]
    units = sum(len(word) <= _LONGEST_UNIT and bool(_UNIT.fullmatch(word)) for word in words)
    return units > 0 and 2 * units >= len(words) and is_wordy(row)


def filled(row: Sequence[str]) -> list[int]:
    return [index for index, cell in enumerate(row) if cell.strip()]


def key(heading: str) -> str:
    """What is left of a heading without its case, its spacing, and the `#` that some programs put before it."""
    text = unicodedata.normalize("NFKC", heading).replace("\u200b", "").replace("\ufeff", "")
    return " ".join(text.casefold().split()).lstrip("# ") or text.strip()
