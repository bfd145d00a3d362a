"""What a workbook's number stands for. Only its cell's format tells a date from a quantity."""

import re
from datetime import datetime, timedelta
from enum import Enum, auto

from openpyxl.utils.datetime import from_excel, from_ISO8601

from ocdsl.language.reading.data.numbers import Stored
from ocdsl.language.reading.data.times import Duration


class CellKind(Enum):
    NUMBER = auto()
    DATE = auto()
    CLOCK = auto()
    DURATION = auto()


# A workbook names these formats by number alone. Those from 27 to 36 and from 50 are East Asian and Thai.
BUILT_IN = {
    str(number): kind
    for kind, numbers in {
        CellKind.DATE: (*range(14, 18), 22, *range(27, 32), 36, *range(50, 59), *range(71, 75), 77, 81),
        CellKind.CLOCK: (*range(18, 22), *range(32, 36), 45, 47, 75, 76, 78, 80),
        CellKind.DURATION: (46, 79),
    }.items()
    for number in numbers
}
_ELAPSED = r"\[(?:h+|m+|s+)\]"
_LITERAL = re.compile(rf'"[^"]*"|[\\_*].|(?!{_ELAPSED})\[[^\[\]]*\]|am/pm|a/p')
_CLOCK_ZEROS = re.compile(r"(?:(?<=ss)|(?<=:s)|(?<=s\])) ?[.,]0+|(?:00)?(?::00)+")
_DATE_CODES = re.compile(r"(?<![a-z])(?:[ymdhs]+|g+e+|a{3,4})(?![a-z])|yy|hh")
_LONGEST_CLOCK = 4_000
"""In days. The hours of a clock time have at most five digits."""


def kind_of(code: str) -> CellKind:
    """A format with a place for digits shows a number, whatever letters its unit has, as in `0.0 kWh`."""
    code = _CLOCK_ZEROS.sub("", _LITERAL.sub(" ", code.lower()).partition(";")[0])
    if re.search(r"[0#?@]|general", code) or not _DATE_CODES.search(code):
        return CellKind.NUMBER
    if re.search(_ELAPSED, code):
        return CellKind.DURATION
    return CellKind.CLOCK if re.search("[hs]", code) and not re.search("[yd]", code) else CellKind.DATE


class Calendar:
    """Writes out the numbers and dates of one sheet, which must come from the top down."""

    def __init__(self, epoch: datetime) -> None:
        self._epoch = epoch
        self._clock_columns: set[int] = set()

    def number(self, text: str, kind: CellKind, column: int) -> str:
        days = float(text)
        if kind is CellKind.NUMBER:
            return Stored(repr(days).removesuffix(".0"))
        try:
            if kind is CellKind.DURATION:
                return Duration(_clock(timedelta(days)))
            # A clock time that was filled down past midnight is stored as a date in the first days of the calendar.
            is_clock = kind is CellKind.CLOCK or days < 1 or column in self._clock_columns
            if is_clock and 0 <= days < _LONGEST_CLOCK:
                self._clock_columns.add(column)
                return _clock(timedelta(days))
            self._clock_columns.discard(column)
            return from_excel(days, self._epoch).isoformat()
        except (OverflowError, ValueError):
            return "#####"  # A spreadsheet shows this for a date outside its calendar.


def iso_time(text: str, kind: CellKind) -> str:
    """Strict workbooks store times as text, with the rounding errors of a count of days in their last digits."""
    try:
        if text.startswith("P"):
            span = from_ISO8601(text)
        elif "-" in text[:5]:
            moment = datetime.fromisoformat(text) + timedelta(microseconds=500)
            return moment.replace(microsecond=moment.microsecond // 1000 * 1000).isoformat()
        else:
            span = datetime.fromisoformat(f"0001-01-01T{text.strip('TZ')}") - datetime.min
    except (OverflowError, TypeError, ValueError):
        return text
    return Duration(_clock(span)) if kind is CellKind.DURATION else _clock(span)


def _clock(span: timedelta) -> str:
    milliseconds = round(span / timedelta(milliseconds=1))
    minutes, rest = divmod(abs(milliseconds), 60_000)
    return f"{'-' * (milliseconds < 0)}{minutes // 60}:{minutes % 60:02}:{rest / 1000:06.3f}".removesuffix(".000")
