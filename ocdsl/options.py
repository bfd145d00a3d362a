"""The settings of one solve."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from ocdsl.errors import UsageError

METHODS = ("auto", "plateau", "hybrid", "smoothed", "blackbox", "direct", "uncontrolled", "switching", "arcs")
SCHEMES = ("rk4", "radau")
PINNINGS = ("relaxed", "exact")
MOST_CASES = 100_000
"""In one sweep."""
MAP_VALUES, MOST_MAP_VALUES = 15, 300
"""On one axis of a map."""


@dataclass(frozen=True)
class Progress:
    """Where a search stands. `objective` is that of the best feasible answer so far, if there is one.

    In a sweep, `evaluations` counts the finished cases, and in a map the points.
    """

    objective: float | None
    evaluations: int
    seconds: float
    stage: str
    bound: float | None = None
    gap: float | None = None


@dataclass(frozen=True)
class Options:
    """The keywords of `Problem.solve` that a saved solution records."""

    method: str = "auto"
    seed: int = 0
    time_limit: float | None = None
    workers: int | None = None
    scheme: str = "rk4"
    refine: float | None = None
    lambda_: str | Sequence[int | str] | None = None
    pinning: str = "relaxed"
    adapt_lambda: bool = True
    move_lambda: bool = False
    surrogate: bool = False
    reachability: bool = True
    smooth_omitted: bool = False
    tau: float = 75.0
    verbose: bool = False
    gap: float | None = None

    def __post_init__(self) -> None:
        for name, allowed in ("method", METHODS), ("scheme", SCHEMES), ("pinning", PINNINGS):
            self._require(name, lambda value, allowed=allowed: value in allowed, f"one of {', '.join(allowed)}")
        self._require("seed", lambda value: _is_whole(value) and value >= 0, "a whole number, 0 or more")
        self._require("workers", lambda v: v is None or (_is_whole(v) and 1 <= v <= 256), "from 1 to 256")
        self._require("time_limit", lambda v: v is None or _is_within(v, 0, math.inf), "a positive number of seconds")
        self._require("refine", lambda v: v is None or _is_within(v, 1e-11, 1), "a tolerance from 1e-10 to 1")
        self._require("gap", lambda v: v is None or _is_within(v, -1e-300, 1e6), "a number from 0 up, such as 0.01")
        self._require("lambda_", lambda v: v is None or isinstance(v, Iterable), "a list of grid indices, or text")
        self._require("tau", lambda value: _is_within(value, 0.099, 1e6), "a number from 0.1 to 1e6")
        if self.lambda_ is not None and not isinstance(self.lambda_, str):
            # It is read more than once, and saved as JSON.
            object.__setattr__(self, "lambda_", list(self.lambda_))

    def _require(self, name: str, is_valid: Callable[..., bool], expected: str) -> None:
        if not is_valid(value := getattr(self, name)):
            raise UsageError(f"{name.replace('_', ' ').strip()} must be {expected}, not {value!r}")


def _is_whole(value: Any) -> bool:
    return isinstance(value, numbers.Integral)


def _is_within(value: Any, above: float, most: float) -> bool:
    return isinstance(value, numbers.Real) and above < float(value) <= most
