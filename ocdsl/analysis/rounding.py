"""The one tolerance of every test on the model's own numbers: 1.2 + 2.4 is 3.6, although their floats differ."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

CLOSE = 1e-13
"""Numbers this close, relative to the terms that they were made from, are equal. The judge never rounds less."""


def total(terms: Iterable[float]) -> float:
    """A sum, which is 0 if its terms cancel but for rounding."""
    terms = list(terms)
    value = sum(terms)
    return 0.0 if abs(value) <= CLOSE * sum(map(abs, terms)) < math.inf else value


def is_same(a: Any, b: Any, terms: Any = 0.0) -> Any:
    """On numbers or on arrays. `terms` is the size of what they were made from, if that is more than their own."""
    with np.errstate(invalid="ignore"):
        room = CLOSE * np.maximum(np.maximum(np.abs(a), np.abs(b)), terms)
        return (a == b) | ((np.abs(a - b) <= room) & np.isfinite(room))


def snapped(value: float) -> float:
    """The whole number that a value misses only by rounding, or else the value."""
    return float(np.round(value)) if is_same(value, np.round(value), 1.0) else value
