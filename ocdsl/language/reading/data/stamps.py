"""The parts of one date or clock time, as it is written."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio januari janeiro",
    "february februar février febrero febbraio februari fevereiro",
    "march märz mrz mars marzo maart mrt março",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"  # June or July
}
_CLOCK = re.compile(
    r"(?<![\d:.+])(\d{1,5}):([0-5]\d)(?::([0-5]\d)([.,]\d+)?)?(?: ?([ap])\.?m\b\.?)?"
    r" ?(z|(?:utc|gmt)? ?[-+]\d\d?(?::?[0-5]\d)?|[a-z]{2,5}|\[?[a-z]+/[\w/+-]+\]?)?"
    r"(?: ?\[[\w/+-]+\]| [a-z]{3,5})?",
    re.IGNORECASE,
)
_FIRST_CLOCK = re.compile(r"\d+:\d\d")
_COMPACT = re.compile(r"(\d{4})-?(\d\d)-?(\d\d)T(\d\d)(\d\d)?(\d\d)?(Z|[-+][\d:]+)?")
_HOUR_ALONE = re.compile(r"(?<![\d:])(\d\d?)(?= ?[ap]m$)", re.IGNORECASE)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?")
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/年](\d\d?)月?|(?:年(\d\d?)月(\d\d?)日))")
_NAMED = (
    re.compile(r"(?:(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?)?(?P<month>[^\W\d]+)\.?,?[-/ ]?(?P<year>\d{4})"),
    re.compile(r"(?P<day>\d\d?)[-/ ](?P<month>[^\W\d]+)[-/ ](?P<year>\d\d)"),
    re.compile(r"(?P<month>[^\W\d]+)\.?[-/ ](?P<day>\d\d?)(?:st|nd|rd|th)?,?[-/ ](?P<year>\d{4})"),
    re.compile(r"(?P<year>\d{4})[-/ ](?P<month>[^\W\d]+)[-/ ](?P<day>\d\d?)"),
)
_LONGEST = 80
ORDERS = ("dmy", "mdy", "ymd")


class WallTime(NamedTuple):
    microseconds: int
    zone: str


class Stamp(NamedTuple):
    """The date stays text, because only the whole column can tell in which order it is written."""

    date: str
    clock: WallTime


_MIDNIGHT = WallTime(0, "")


def stamp(cell: str) -> Stamp | None:
    if len(cell) > _LONGEST:
        return None
    if not cell.isascii():
        cell = " ".join(cell.replace("−", "-").split())
    if ":" not in cell[:14]:
        if compact := _COMPACT.fullmatch(cell):
            cell = "{}-{}-{} {}:{}:{}".format(*compact.groups("00")[:6]) + (compact[7] or "")
        elif ":" not in cell:
            cell = _HOUR_ALONE.sub(r"\1:00", cell)
    found = _FIRST_CLOCK.search(cell)
    day = cell[: found.start()].rstrip("T ,_") if found else cell
    clock = _clock(cell[found.start() :]) if found else _MIDNIGHT
    if clock is None or (days(day) is None if day else not found):
        return None
    return Stamp(day, clock)


@lru_cache(8192)
def _clock(text: str) -> WallTime | None:
    match = _CLOCK.fullmatch(text)
    if not match:
        return None
    hour = int(match[1])
    if match[5]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (match[5] in "pP")
    seconds = 3600 * hour + 60 * int(match[2]) + int(match[3] or 0)
    fraction = round(1e6 * float("." + match[4][1:])) if match[4] else 0
    return WallTime(1_000_000 * seconds + fraction, (match[6] or "").strip(" []"))


@lru_cache(8192)
def days(text: str) -> dict[str, int] | None:
    """The day's number under each order in which it is a real date. None if it has not the form of a date."""
    text = _WEEKDAY.sub("", text.lower())
    if match := _NUMERIC.fullmatch(text):
        first, separator, second, third = match.groups()
        if len(first) == 4:
            return _real(dict.fromkeys(ORDERS, (first, second, third)))
        if len(first) == 3 or len(third) not in (2, 4):
            return None
        readings = {"dmy": (third, second, first)}
        # With dots, the day comes first wherever dates are written so.
        if separator != ".":
            readings["mdy"] = third, first, second
        if len(first) == len(third) == 2:
            readings["ymd"] = first, second, third
        return _real(readings)
    if match := _YEAR_FIRST.fullmatch(text):
        return _real(dict.fromkeys(ORDERS, (match[1], match[2] or match[3], match[4] or "1")))
    for form in _NAMED:
        if (match := form.fullmatch(text)) and match["month"] in _MONTHS:
            return _real(dict.fromkeys(ORDERS, (match["year"], str(_MONTHS[match["month"]]), match["day"] or "1")))
    return None


def _real(readings: dict[str, tuple[str, str, str]]) -> dict[str, int]:
    numbers = {}
    for order, (year, month, day) in readings.items():
        century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
        try:
            numbers[order] = date(century + int(year), int(month), int(day)).toordinal()
        except ValueError:
            continue
    return numbers
