"""Dates and clock times are hours from the first row."""

import pytest

from ocdsl.language.reading.data.error import DataError


def hours(table, cells, heading="when"):
    return table(f"{heading};x\n" + "".join(f"{cell};1\n" for cell in cells.split("|"))).column(heading).tolist()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("2026-02-28|2026-03-01 06:30|2026-03-01T07:00:00.000", [0, 30.5, 31]),
        ("2026-03-29T01:00+01:00|2026-03-29T03:00+02:00|2026-03-29T02:00Z", [0, 1, 2]),
        ("2026-10-25 02:00:00 +0200|2026-10-25 02:00:00 +0100", [0, 1]),
        ("2026-11-01 01:00-04:00|2026-11-01 01:00-05:00", [0, 1]),
        ("25.10.2026 02:00 CEST|25.10.2026 02:00 CET", [0, 1]),
        ("2026-03-29 01:00 Europe/Berlin|2026-03-29 03:00 Europe/Berlin", [0, 1]),
        ("20260301T2300Z|20260302T003000Z", [0, 1.5]),
        ("12/03/2026|13/03/2026", [0, 24]),
        ("3/12/2026 11:00 PM|3/13/2026 12:00 AM|3/13/2026 1 PM", [0, 1, 14]),
        ("13/03/26|14/03/26", [0, 24]),
        ("03/04/2026 00:00|03/04/2026 01:00", [0, 1]),
        ("03.04.2026|04.04.2026", [0, 24]),
        ("31 Jan 2026|Feb 1, 2026|02-Feb-26|Tue, 3 February 2026 06:00|1. März 2026", [0, 24, 48, 78, 696]),
        ("2026-01|2026-02", [0, 744]),
        ("2026/1/1 23:00|2026/1/1 24:00|2026/1/2 1:00", [0, 1, 2]),
        ("22:00|23:30|0:00|01:15:00", [0, 1.5, 2, 3.25]),
        ("23:00|24:00|25:00", [0, 1, 2]),
        ("23:00|24:00|01:00", [0, 1, 2]),
        ("11 pm|12 am", [0, 1]),
    ],
)
def test_times_become_hours(table, cells, expected):
    assert hours(table, cells) == expected


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("03/04/2026|04/04/2026", "row 2, column `when`: `03/04/2026` can be read two ways"),
        ("26/03/13|26/03/14", "two ways"),
        ("13/03/2026|03/14/2026", "row 3.*another order"),
        ("2026-02-28|2026-02-30", "row 3.*is no date"),
        ("2026-10-25 02:00|2026-10-25 02:00", "row 3.*not later"),
        ("2026-10-25 02:45|2026-10-25 02:00", "row 3.*not later"),
        ("02:30|02:45|02:00", "row 4.*not later"),
        ("11:00|12:00|1:00", "row 4.*not later"),
        ("2026-03-01 00:00Z|2026-03-01 01:00", "row 3.*time zone"),
        ("2026-03-01 00:00 ABC|2026-03-01 01:00 XYZ", "offset"),
        ("2026-10-25 01:00 Europe/Berlin|2026-10-25 02:30 Europe/Berlin", "row 3.*offset"),
        ("00:00-01:00|01:00-02:00", "stretch of time"),
        ("2026-03-01 23:00|00:00", "row 3.*has a date"),
        ("2026-03-01||2026-03-03", "row 3.*empty"),
        ("2026-03-01|5", "row 3.*not a date"),
    ],
)
def test_doubtful_times_are_refused(table, cells, message):
    with pytest.raises(DataError, match=message):
        hours(table, cells)


def test_dates_that_lost_their_format_are_refused(table):
    for heading, cells in ("date", "46082|46083"), ("time", "46082|46082.04166667"):
        with pytest.raises(DataError, match="count of days"):
            hours(table, cells, heading)
    assert hours(table, "46082|46082.5", "time") == [46082, 46082.5]


def test_a_single_column_of_times_is_not_split_at_its_spaces(table):
    assert table("Start time\n2026-03-01 00:00\n2026-03-01 01:00").column("start time").tolist() == [0, 1]
