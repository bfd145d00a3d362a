"""A run's time, what it is doing, and whether it must stop."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from ocdsl.heartbeat import heard_by

_REPORT_SECONDS = 0.1
_DEAF_SECONDS = 0.5
"""Work that has not looked at the clock for this long is made to. Shorter work is never cut off halfway."""


class Stop(Exception):
    """Ends a search early. `status` says why."""

    def __init__(self, status: str, reason: str) -> None:
        super().__init__(reason)
        self.status, self.reason = status, reason


class Clock:
    def __init__(self, limit: float | None = None, watch: Callable[[], object] | None = None) -> None:
        """`watch` is called several times a second, and returns true to stop."""
        self.stage = "starting"
        self._limit, self._watch = limit or math.inf, watch
        self._began, self._reported = time.monotonic(), -math.inf
        self._checked, self._is_interrupted = self._began, False

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    @property
    def seconds_left(self) -> float:
        return self._limit - self.seconds

    def enter(self, stage: str) -> None:
        self.stage = stage

    def limit_to(self, seconds: float | None) -> None:
        self._limit = seconds or math.inf

    def report_soon(self) -> None:
        self._reported = -math.inf

    @property
    def is_overlooked(self) -> bool:
        return time.monotonic() - self._checked > _DEAF_SECONDS

    def check(self) -> None:
        """Report progress, and raise Stop if the caller or the time says so."""
        self._checked = time.monotonic()
        if self._watch and self.seconds - self._reported >= _REPORT_SECONDS:
            self._reported = self.seconds
            with heard_by(None):
                self._is_interrupted = bool(self._watch()) or self._is_interrupted
        if self._is_interrupted:
            raise Stop("interrupted", "the search was interrupted")
        if self.seconds_left <= 0:
            raise Stop("time_limit", "the time limit was reached")
