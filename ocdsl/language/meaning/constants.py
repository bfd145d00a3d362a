"""The floating-point value of an operation on constants."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from ocdsl.functions import BUILTINS

CLOSE = 1e-12
"""Constants this close, relatively, count as equal: 0.3 / 0.1 is 3."""


def is_close(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=CLOSE)


def snap(value: float) -> float:
    """The integer that `value` misses only by rounding, or else `value`."""
    return float(round(value)) if math.isfinite(value) and is_close(value, round(value)) else value


def _mod(a: float, b: float) -> float:
    return 0.0 if snap(a / b).is_integer() else a % b


_OPERATIONS: dict[str, Callable[..., float]] = {
    "add": lambda *terms: math.fsum(terms),
    "abs": abs,
    "min": min,
    "max": max,
    "norm": math.hypot,
    "floor": lambda a: math.floor(snap(a)),
    "ceil": lambda a: math.ceil(snap(a)),
    "round": lambda a: math.floor(snap(a + 0.5)),
    "sign": lambda a: (a > 0) - (a < 0),
    "mod": _mod,
    "le": lambda a, b: a <= b or is_close(a, b),
    "lt": lambda a, b: a < b and not is_close(a, b),
    "eq": is_close,
    "and": lambda *truths: all(truths),
    "or": lambda *truths: any(truths),
    "not": lambda truth: not truth,
}


def fold(operation: str, values: Sequence[float]) -> float:
    """NaN where there is no real value, infinity on overflow, and 1 or 0 for a condition."""
    try:
        return float((_OPERATIONS.get(operation) or getattr(math, operation))(*values))
    except OverflowError:
        return math.inf
    except (ValueError, ZeroDivisionError):
        return math.nan


def snap_arrays(values: Any) -> Any:
    """`snap`, part by part."""
    whole = np.round(values)
    with np.errstate(invalid="ignore"):
        return np.where(abs(values - whole) <= CLOSE * np.maximum(abs(values), abs(whole)), whole, values)


# Adding 0 turns -0 into the 0 that `fold` gives.
_ON_ARRAYS: dict[str, Callable[..., Any]] = {
    "add": lambda *terms: reduce(np.add, terms),
    "min": lambda *terms: reduce(np.minimum, terms),
    "max": lambda *terms: reduce(np.maximum, terms),
    "pow": np.power,
    "floor": lambda a: np.floor(snap_arrays(a)) + 0.0,
    "ceil": lambda a: np.ceil(snap_arrays(a)) + 0.0,
    "round": lambda a: np.floor(snap_arrays(a + 0.5)) + 0.0,
    "mod": lambda a, b: np.where(snap_arrays(np.divide(a, b)) % 1 == 0, 0.0, np.mod(a, b)),
}


def fold_arrays(operation: str, values: Sequence[Any]) -> Any:
    """`fold`, part by part."""
    return (_ON_ARRAYS.get(operation) or getattr(np, BUILTINS[operation].numpy_name))(*values)
