"""What a Python caller may pass as data."""

import re
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from ocdsl.language.reading.data.arrays import as_numbers
from ocdsl.language.reading.data.error import DataError

SPRING = pd.date_range("2026-03-29 01:00", periods=2, freq="h", tz="Europe/Berlin")


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (3, 3),
        (np.float32(0.5), 0.5),
        ([Fraction(1, 2), Decimal(2), True, np.inf], [0.5, 2, 1, np.inf]),
        ([range(2), (2, 3), np.array([4, 5])], [[0, 1], [2, 3], [4, 5]]),
        (np.array([[1, 2]]).view(np.matrix), [[1, 2]]),
        (np.ma.array([1, 2]), [1, 2]),
        (scipy.sparse.eye(2, format="csr"), [[1, 0], [0, 1]]),
        (pd.Series([1, 2], index=[5, 3], dtype="Int64"), [1, 2]),
        (pd.Series([1, 2], dtype="category"), [1, 2]),
        (pd.RangeIndex(2), [0, 1]),
        (pd.DataFrame({"t": SPRING, "x": pd.array([1, 2], dtype="Float64")}), [[0, 1], [1, 2]]),
        (SPRING, [0, 1]),
        (pd.Series(SPRING.tz_localize(None)), [0, 2]),
        (pd.period_range("2026-01", periods=2, freq="M"), [0, 744]),
        (np.array(["2026-01", "2026-02"], dtype="M8[M]"), [0, 744]),
        ([datetime(2026, 3, 29, hour, tzinfo=ZoneInfo("Europe/Berlin")) for hour in (1, 3)], [0, 1]),
        ([date(2026, 1, 1), datetime(2026, 1, 2, 6)], [0, 30]),
        ([timedelta(hours=1), timedelta(minutes=90)], [0, 0.5]),
        ([time(23), time(1)], [0, 2]),
        (timedelta(minutes=90), 1.5),
    ],
)
def test_values_become_floats(value, expected):
    array = as_numbers(value)
    assert (type(array), array.dtype, array.tolist()) == (np.ndarray, np.float64, expected)


def test_the_array_is_fresh():
    given = np.ones(3)
    assert not np.shares_memory(as_numbers(given), given)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (None, "the value is missing"),
        ([1, None], "[1] is missing"),
        (np.array([[1, 2], [np.nan, 4]]), "[1, 0] is missing"),
        ([[1, 2], np.ma.array([3, 4], mask=[0, 1])], "[1, 1] is missing"),
        (pd.Series([1, None], dtype="Int64"), "[1] is missing"),
        (pd.Series([True, None], dtype="boolean"), "[1] is missing"),
        (pd.to_datetime(["2026-01-01", None]), "[1] is missing"),
        ([1, "2"], "[1] is '2', not a number"),
        (pd.DataFrame({"a": [1], "b": ["x"]}), "[0, 1] is 'x'"),
        ("12", "not a number"),
        ({1, 2}, "not a number"),
        ({0: 1}, "not a number"),
        (np.array([1, 2j]), "[1] is the complex number"),
        ([1, 10**400], "[1] is too large"),
        ([[1, 2], [3]], "[1] is a row of 1"),
        ([1, [2]], "[1] is a row of 1"),
        ([], "no values"),
        ([[]], "no values"),
        ([[[1]]], "more than 2 dimensions"),
        (np.ones((1, 1, 1)), "more than 2 dimensions"),
        (range(10**30), "too many"),
        (scipy.sparse.eye(100_000), "too many"),
        ([date(2026, 1, 1), 5], "[1] is 5"),
        ([5, np.timedelta64(1, "h")], "[1] is"),
        ([SPRING[0], datetime(2026, 4, 1)], "[1] is a date without a time zone"),
        (date(2026, 1, 1), "single date"),
    ],
)
def test_anything_else_is_refused_with_its_position(value, message):
    with pytest.raises(DataError, match=re.escape(message)):
        as_numbers(value)
