"""Ctrl-C and SIGTERM. They end a command at once, or ask a search to stop with its answer."""

from __future__ import annotations

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

_SEARCH_GRACE = 0.7
"""Seconds that a search has to stop by itself. It cannot while it is inside a slow external function."""
_OUTPUT_GRACE = 1.5
"""Seconds left to print an answer that was complete before the signal came."""
_REPEAT_SECONDS = 2.0
"""A signal that follows the first sooner than this is the same request. A later one ends the output too."""
_LAST_WORDS_SECONDS = 0.3


class _Signals:
    def __init__(self) -> None:
        self._reset()

    def _reset(self) -> None:
        self._received = self._is_handled = self._is_overdue = False
        self._timer: threading.Timer | None = None
        self._grace = self._received_at = 0.0

    def acknowledge(self) -> bool:
        """Whether a signal has come. The caller must then end the command."""
        if self._received:
            self._set_alarm(0)
        return self._received

    @contextmanager
    def handled(self) -> Iterator[None]:
        """Takes over the signals for the length of a command."""
        if self._is_handled or threading.current_thread() is not threading.main_thread():
            yield
            return
        handlers: dict[int, Any] = {signal.SIGINT: self._receive, signal.SIGTERM: self._receive}
        if hasattr(signal, "SIGBREAK"):
            handlers[signal.SIGBREAK] = self._receive
        if hasattr(signal, "SIGALRM"):
            handlers[signal.SIGALRM] = signal.default_int_handler
        report = sys.unraisablehook
        sys.unraisablehook = lambda unraisable: None if self._received else report(unraisable)
        self._is_handled = True
        previous = {number: signal.signal(number, handler) for number, handler in handlers.items()}
        try:
            yield
        finally:
            self.acknowledge()
            for number, handler in previous.items():
                signal.signal(number, handler)
            sys.unraisablehook = report
            self._reset()

    @contextmanager
    def stop_requests(self) -> Iterator[Callable[[], bool]]:
        """Turns the signals into a flag, so that a search ends at a point of its own choosing."""
        with self.handled():
            self._grace = _SEARCH_GRACE
            try:
                yield self.acknowledge
            finally:
                self._grace = _OUTPUT_GRACE
                self.acknowledge()

    @contextmanager
    def briefly(self) -> Iterator[None]:
        """Gives up on a block that waits, as a write does whose reader has stalled."""
        with suppress(KeyboardInterrupt):
            self._set_alarm(_LAST_WORDS_SECONDS)
            yield
            self._set_alarm(0)

    def _receive(self, *_: Any) -> None:
        if self._is_overdue:
            self._is_overdue = False
            raise KeyboardInterrupt
        if self._received and time.monotonic() < self._received_at + _REPEAT_SECONDS:
            return
        self._received, self._received_at = True, time.monotonic()
        # Even with no grace, the alarm is needed: an import or a finaliser can swallow the exception.
        self._set_alarm(self._grace or 1.0)
        if not self._grace:
            raise KeyboardInterrupt

    def _set_alarm(self, seconds: float) -> None:
        """Raise KeyboardInterrupt in the main thread after so long. 0 calls it off."""
        if not self._is_handled:
            return
        if hasattr(signal, "setitimer"):
            # Click prints a line as the exception passes, and that can wait for a stalled reader too.
            signal.setitimer(signal.ITIMER_REAL, seconds, _LAST_WORDS_SECONDS * (seconds == _OUTPUT_GRACE))
            return
        # Windows has no alarm.
        if self._timer:
            self._timer.cancel()
        self._is_overdue = False
        if seconds:
            self._timer = timer = threading.Timer(seconds, self._ring)
            timer.daemon = True
            timer.start()

    def _ring(self) -> None:
        self._is_overdue = True
        signal.raise_signal(signal.SIGINT)


_SIGNALS = _Signals()
handled, stop_requests, was_interrupted = _SIGNALS.handled, _SIGNALS.stop_requests, _SIGNALS.acknowledge
briefly = _SIGNALS.briefly
