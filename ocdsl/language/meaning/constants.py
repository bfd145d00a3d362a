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


def fold_arrays(operation: str, values: Sequence[Any]) -> Any:
    """`fold`, part by part."""
    if operation in ("add", "min", "max"):
        return reduce({"add": np.add, "min": np.minimum, "max": np.maximum}[operation], values)
    if operation in ("pow", "abs") or BUILTINS[operation].kind == "smooth":
        return getattr(np, "power" if operation == "pow" else BUILTINS[operation].numpy_name)(*values)
    return np.vectorize(lambda *row: fold(operation, row), otypes=[float])(*values)
