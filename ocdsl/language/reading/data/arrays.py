"""What a Python caller passes as data -> an array of floats. pandas and SciPy are known by their methods alone."""

import math
import reprlib
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

import numpy as np

from ocdsl.language import limits
from ocdsl.language.reading.data.error import CellError, DataError
from ocdsl.language.reading.data.times import clock_hours

Position = tuple[int, ...]
_HOUR = np.timedelta64(3600, "s")
_TIMES = (date, time, timedelta, np.datetime64, np.timedelta64)


def as_numbers(value: object) -> np.ndarray:
    """A fresh float64 array of 0, 1 or 2 dimensions, without NaN. Times become hours from the first."""
    array = _array(value, ())
    if array.size == 0:
        raise DataError("there are no values")
    if array.ndim == 0:
        return np.array(_scalar(array[()]))
    if array.dtype.kind in "biuf":
        with np.errstate(over="ignore"):
            numbers = np.array(array, dtype=np.float64, order="C")
    elif array.ndim == 1:
        numbers = _column(array, ())
    else:
        # Column by column, since a table may have times in one and numbers in the next.
        numbers = np.column_stack([_column(array[:, index], (index,)) for index in range(array.shape[1])])
    if np.isnan(numbers).any():
        raise _missing(tuple(np.argwhere(np.isnan(numbers))[0]))
    return numbers


def _at(position: Position) -> str:
    return f"the value at [{', '.join(map(str, position))}]" if position else "the value"


def _missing(position: Position) -> DataError:
    return DataError(f"{_at(position)} is missing (NaN, None, NA or masked)", "Fill the gap, or leave it out.")


def _check_shape(shape: Position) -> None:
    if len(shape) > 2:
        raise DataError("the values have more than 2 dimensions", "Give a number, a vector or a matrix.")
    if math.prod(shape) > limits.DATA_CELLS:
        raise DataError(f"there are too many values: the limit is {limits.DATA_CELLS:,}")


def _is_nested(value: Any) -> bool:
    if isinstance(value, str | bytes | bytearray | np.generic):
        return False
    return isinstance(value, Sequence) or hasattr(value, "__array__") or hasattr(value, "toarray")


def _array(value: Any, position: Position) -> np.ndarray:
    """An array of the right shape, whose items are not yet judged."""
    if not _is_nested(value):
        return _objects([value]).reshape(())
    if isinstance(value, Sequence) and not hasattr(value, "__array__"):
        return _nested(value, position)
    _check_shape((1,) * len(position) + tuple(getattr(value, "shape", ())))
    if np.ma.is_masked(value):
        raise _missing((*position, *np.argwhere(np.ma.getmaskarray(value))[0]))
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    except (TypeError, ValueError, RuntimeError) as error:
        raise DataError(f"{_at(position)} cannot be made an array: {error}") from None
    _check_shape((1,) * len(position) + array.shape)
    return array


def _objects(items: Sequence[Any]) -> np.ndarray:
    return np.fromiter(items, dtype=object, count=len(items))


def _nested(items: Sequence[Any], position: Position) -> np.ndarray:
    # A range may be too long for `len`.
    length = len(items[: limits.DATA_CELLS + 1] if isinstance(items, range) else items)
    _check_shape((1,) * len(position) + (length,))
    if all(type(item) is float or not _is_nested(item) for item in items):
        return _objects(items)
    rows: list[np.ndarray] = []
    for index, item in enumerate(items):
        rows.append(_array(item, (*position, index)))
        if rows[-1].shape != rows[0].shape:
            this, first = (f"a row of {len(row)}" if row.ndim else "a single value" for row in (rows[-1], rows[0]))
            raise DataError(
                f"{_at((*position, index))} is {this}, but {_at((*position, 0))} is {first}",
                "The rows of a matrix must be equally long.",
            )
        _check_shape((length, *rows[0].shape))
    return _objects([item for row in rows for item in row.flat]).reshape(length, *rows[0].shape)


def _scalar(item: Any) -> float:
    if _is_missing(item):
        raise _missing(())
    if isinstance(item, timedelta | np.timedelta64):
        return float(_in_hours(np.array([item], dtype=None if isinstance(item, np.generic) else "m8[us]"))[0])
    if isinstance(item, _TIMES):
        raise DataError("a single date or time is not a number", "Give the hours from the start of the horizon.")
    return _number(item, ())


def _is_missing(item: Any) -> bool:
    if item is None or item is np.ma.masked or type(item).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(item, float | np.floating | np.datetime64 | np.timedelta64) and bool(item != item)


def _number(item: Any, position: Position) -> float:
    if _is_missing(item):
        raise _missing(position)
    if isinstance(item, complex | np.complexfloating):
        raise DataError(f"{_at(position)} is the complex number {item}", "Pass its real part, or its size.")
    try:
        if not isinstance(item, (str, bytes, bytearray, np.void, *_TIMES)) and not _is_nested(item):
            if math.isnan(number := float(item)):
                raise _missing(position)
            return number
    except OverflowError:
        raise DataError(f"{_at(position)} is too large a number") from None
    except (TypeError, ValueError):
        pass
    shown = reprlib.repr(str(item) if isinstance(item, str) else item)
    raise DataError(f"{_at(position)} is {shown}, not a number")


def _column(items: np.ndarray, column: Position) -> np.ndarray:
    if items.dtype.kind == "M" and np.datetime_data(items.dtype)[0] in ("Y", "M", "generic"):
        items = items.astype("M8[D]")
    if items.dtype.kind in "Mm":
        return _in_hours(items - items[0])
    if items.dtype.kind == "c":
        index = int(np.argmax(items.imag != 0))
        _number(items[index], (index, *column))
    if not isinstance(items[0], _TIMES) and not hasattr(items[0], "start_time"):
        return np.array([_number(item, (index, *column)) for index, item in enumerate(items)])
    instants: list[Any] = []
    first_kind = ""
    for index, item in enumerate(items):
        if _is_missing(item):
            raise _missing((index, *column))
        kind, instant = _instant(item)
        if kind != (first_kind := first_kind or kind):
            raise DataError(f"{_at((index, *column))} is {kind}, but {_at((0, *column))} is {first_kind}")
        instants.append(instant)
    if not isinstance(items[0], time):
        return _column(np.array(instants), column)
    try:
        return clock_hours(np.array(instants), [str(item) for item in items])
    except CellError as error:
        raise DataError(f"{_at((error.index, *column))}: {error.message}", "Pass dates with the times.") from None


def _instant(item: Any) -> tuple[str, Any]:
    """What kind of time an item is, and a value that can be subtracted from others of that kind."""
    item = getattr(item, "start_time", item)  # a period of pandas
    if isinstance(item, datetime) and item.utcoffset() is not None:
        # Python subtracts two times of one zone by their clocks, and would miss a change to summer time.
        return "a date with a time zone", np.datetime64(item.astimezone(UTC).replace(tzinfo=None), "us")
    if isinstance(item, date | np.datetime64):
        return "a date without a time zone", np.datetime64(item)
    if isinstance(item, timedelta | np.timedelta64):
        return "a duration", np.timedelta64(item)
    if isinstance(item, time):
        clock = datetime.combine(date.min, item, None) - datetime.min - (item.utcoffset() or timedelta(0))
        return "a clock time", clock // timedelta(microseconds=1)
    return reprlib.repr(item), None


def _in_hours(durations: np.ndarray) -> np.ndarray:
    if np.datetime_data(durations.dtype)[0] in ("Y", "M", "generic"):
        raise DataError("a duration in months or years, or without a unit, has no length in hours")
    return durations / _HOUR
