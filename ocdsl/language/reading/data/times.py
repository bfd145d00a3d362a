"""A column of dates or clock times, as hours from its first row."""

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta

import numpy as np

from ocdsl.language.reading.data.error import CellError, quoted
from ocdsl.language.reading.data.stamps import ORDERS, Stamp, days, stamp

HOUR = 3_600_000_000
"""In microseconds, which keep every difference exact."""
_DAY = 24 * HOUR
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d\d?):?(\d\d)?")
_ZONES = {
    name: hours * HOUR
    for hours, names in {
        0: "Z UTC GMT WET",
        1: "CET MEZ BST WEST",
        2: "CEST MESZ EET",
        3: "EEST",
        10: "AEST",
        11: "AEDT",
        12: "NZST",
        13: "NZDT",
        -4: "EDT",
        -5: "EST CDT",
        -6: "CST MDT",
        -7: "MST PDT",
        -8: "PST",
    }.items()
    for name in names.split()
}
_WRITE_ISO = "Write dates as 2026-04-03, and times as 2026-04-03 14:30."
_WRITE_OFFSETS = "Give every row its offset, as in 2026-10-25 02:00+01:00, or use UTC."
_PUT_IN_ORDER = (
    "Put the rows in order, with the date and the time in one column. If the clocks went back here, "
    "give every row its offset, as in 2026-10-25 02:00+01:00, or use UTC."
)
_WRITE_HOURS = (
    "Durations are read as hours from the first row. For lengths of time, multiply the cells by 24 "
    "and format them as numbers."
)


class Duration(str):
    """A time that a workbook holds as elapsed hours, so that it passes no midnight."""

    __slots__ = ()


def read_times(cells: Sequence[str]) -> np.ndarray:
    stamps = _stamps(cells)
    clocks = np.array([found.clock.microseconds for found in stamps])
    if all(isinstance(cell, Duration) for cell in cells):
        return _rising(clocks, cells, _WRITE_HOURS)
    if not stamps[0].date:
        return clock_hours(clocks - _offsets(cells, stamps, clocks), cells)
    if (clocks > _DAY).any():
        index = int(np.argmax(clocks > _DAY))
        raise CellError(index, f"{quoted(cells[index])} is not a time of day")
    local = _days(cells, stamps) * _DAY + clocks
    return _rising(local - _offsets(cells, stamps, local), cells)


def check_serials(heading: str, cells: Sequence[str], values: np.ndarray) -> None:
    """Dates that have lost their format in a spreadsheet are counts of days from 1900, and would pass for hours."""
    if not (values.min() > 30_000 and values.max() < 60_000 and (np.diff(values) > 0).all()):
        return
    words = set(re.findall(r"[a-z]+", heading.lower()))
    # Under `time` they may be seconds, but no seconds run in whole 1440ths that have no short decimal.
    are_minutes = np.abs(values * 1440 - np.round(values * 1440)).max() < 0.02 and (values != values.round(4)).any()
    if words & {"date", "datetime", "datum", "fecha"} or (words & {"time", "timestamp", "zeit"} and are_minutes):
        raise CellError(
            0,
            f"{quoted(cells[0])} looks like a date that a spreadsheet shows as a count of days",
            "Format the column as dates. If these are plain numbers, give it a heading without `date` or `time`.",
        )


def clock_hours(clocks: np.ndarray, cells: Sequence[str]) -> np.ndarray:
    """Hours from the first of some clock times. A step back is midnight, if that makes it a likely step forward."""
    steps = np.diff(clocks, prepend=clocks[0])
    midnights = (steps < 0) & (steps + _DAY <= max(12 * HOUR, steps.max()))
    return _rising(clocks + _DAY * np.cumsum(midnights), cells)


def _rising(instants: np.ndarray, cells: Sequence[str], hint: str = _PUT_IN_ORDER) -> np.ndarray:
    stalled = np.diff(instants) <= 0
    if stalled.any():
        index = int(np.argmax(stalled)) + 1
        raise CellError(index, f"{quoted(cells[index])} is not later than {quoted(cells[index - 1])} above it", hint)
    return (instants - instants[0]) / HOUR


def _stamps(cells: Sequence[str]) -> list[Stamp]:
    stamps: list[Stamp] = []
    for index, cell in enumerate(cells):
        found = stamp(cell)
        if not cell:
            raise CellError(index, "the cell is empty", "Fill the gap, or delete the row.")
        if found is None:
            raise CellError(index, f"{quoted(cell)} is not a date or a time, as the cells above it are", _WRITE_ISO)
        if stamps and bool(found.date) != bool(stamps[0].date):
            raise CellError(index, f"only one of {quoted(cell)} and {quoted(cells[0])} above it has a date", _WRITE_ISO)
        stamps.append(found)
    return stamps


def _days(cells: Sequence[str], stamps: Sequence[Stamp]) -> np.ndarray:
    """The number of each row's day, in the one order of day, month and year that fits them all."""
    known: dict[str, dict[str, int]] = {}
    orders = list(ORDERS)
    for index, (text, _) in enumerate(stamps):
        if text not in known:
            known[text] = days(text) or {}
            orders = [order for order in orders if order in known[text]]
            if not orders:
                fault = "has its day and month in another order than those above it" if known[text] else "is no date"
                raise CellError(index, f"{quoted(cells[index])} {fault}", _WRITE_ISO)
    chosen, *others = (np.array([known[text][order] for text, _ in stamps]) for order in orders)
    for order, other in zip(orders[1:], others, strict=True):
        # 13/03/26 and 14/03/26 are two days in a row, sooner than the same day of 2013 and 2014.
        if order == "ymd" and np.ptp(other) > np.ptp(chosen):
            continue
        if (other - other[0] != chosen - chosen[0]).any():
            index = int(np.argmax(other != chosen))
            one, another = (date.fromordinal(int(reading[index])) for reading in (chosen, other))
            raise CellError(index, f"{quoted(cells[index])} can be read two ways: as {one} or as {another}", _WRITE_ISO)
    return chosen


def _offsets(cells: Sequence[str], stamps: Sequence[Stamp], local: np.ndarray) -> np.ndarray:
    """How far each row's clock is ahead of UTC, or of any fixed zone."""
    zones = [found.clock.zone for found in stamps]
    fixed = {zone: _fixed_offset(zone.upper()) for zone in set(zones)}
    if len(fixed) == 1 and "/" not in zones[0]:
        return np.zeros_like(local)
    offsets = []
    for index, zone in enumerate(zones):
        if bool(zone) != bool(zones[0]):
            message = f"only one of {quoted(cells[index])} and {quoted(cells[0])} above it has a time zone"
            raise CellError(index, message, _WRITE_OFFSETS)
        offset = fixed[zone]
        if offset is None and "/" in zone and stamps[index].date:
            offset = _offset_in(zone, int(local[index]))
        if offset is None and zone:
            raise CellError(index, f"cannot tell the offset of {quoted(cells[index], 80)} from UTC", _WRITE_OFFSETS)
        offsets.append(offset or 0)
    # In 00:00-01:00, what looks like an offset is the time at which the next row begins.
    ends = -np.array(offsets[:2]) % _DAY
    if len(zones) > 1 and zones[0].startswith("-") and zones[0] != zones[1] and ends[0] == local[1] % _DAY:
        raise CellError(0, f"{quoted(cells[0])} is a stretch of time", "Keep only the time at which it begins.")
    return np.array(offsets)


def _fixed_offset(zone: str) -> int | None:
    if match := _OFFSET.fullmatch(zone):
        return (60 * int(match[2]) + int(match[3] or 0)) * (HOUR // 60) * (-1 if match[1] == "-" else 1)
    return _ZONES.get(zone)


def _offset_in(place: str, local: int) -> int | None:
    """None for an unknown place, and for a time that its clocks skip or show twice."""
    from zoneinfo import ZoneInfo

    try:
        zone = ZoneInfo(place)
        time = datetime.min + timedelta(microseconds=local - _DAY)
    except (KeyError, ValueError, OSError, OverflowError):
        return None
    offset = zone.utcoffset(time)
    if offset is None or offset != zone.utcoffset(time.replace(fold=1)):
        return None
    return offset // timedelta(microseconds=1)
