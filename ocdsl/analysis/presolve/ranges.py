"""The range of one unknown, and what comparisons leave of it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ocdsl.analysis.graph import Linear
from ocdsl.analysis.intervals import Interval, multiply
from ocdsl.analysis.parts import Unknowns
from ocdsl.analysis.rounding import is_same, snapped, total


class Range(NamedTuple):
    low: float
    high: float
    open_ends: tuple[bool, bool] = (False, False)

    def cut(self, value: float, side: int, is_open: bool) -> Range:
        """What lies above a value (1), below it (-1), or at it (0)."""
        if side == 0:
            return self.cut(value, 1, False).cut(value, -1, False)
        at = int(side < 0)
        ends, opens = [self.low, self.high], list(self.open_ends)
        if is_same(ends[at], value):
            opens[at] |= is_open
        elif side * value > side * ends[at]:
            ends[at], opens[at] = ends[1 - at] if is_same(ends[1 - at], value) else value + 0.0, is_open
        return Range(ends[0], ends[1], (opens[0], opens[1]))

    def meeting(self, op: str, slope: float, offset: float) -> Range:
        """Where `slope * unknown + offset` compares with 0 as `op` says."""
        return self.cut(-offset / slope, 0 if op == "eq" else -1 if slope > 0 else 1, op == "lt")

    def among(self, unknowns: Unknowns, index: int) -> Range:
        """From the least to the greatest value in it that a discrete unknown can take."""
        if members := unknowns.sets[index]:
            inside = [member for member in members if not self.cut(member, 0, False).is_empty]
            return Range(min(inside, default=math.inf), max(inside, default=-math.inf))
        if not unknowns.is_whole[index]:
            return self
        low, high = snapped(self.low), snapped(self.high)
        low = np.floor(low) + 1 if self.open_ends[0] else np.ceil(low)
        return Range(float(low) + 0.0, float(np.ceil(high) - 1 if self.open_ends[1] else np.floor(high)) + 0.0)

    @property
    def is_point(self) -> bool:
        return self.low == self.high

    @property
    def is_empty(self) -> bool:
        return any(self.open_ends) if self.is_point else self.low > self.high


def decided(op: str, difference: Interval) -> bool | None:
    """Whether a comparison always holds or never does, from the range of its left side minus its right."""
    low, high = difference
    if low > 0 or (op == "lt" and low == 0) or (op == "eq" and high < 0):
        return False
    return True if (low == high if op == "eq" else high < 0 or (op == "le" and high == 0)) else None


def rest_of(form: Linear, ranges: Callable[[int], Interval], atom: int | None = None) -> Interval:
    """The range of a sum, without one of its atoms."""
    parts = [multiply(ranges(other), (weight, weight)) for other, weight in form.weights.items() if other != atom]
    low, high = (total([form.offset, *(part[end] for part in parts)]) for end in (0, 1))
    return -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high
