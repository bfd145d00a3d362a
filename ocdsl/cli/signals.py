"""Ctrl-C and SIGTERM. They end a command at once, or ask a search to stop with its answer."""

from __future__ import annotations

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_SEARCH_GRACE = 0.7
"""Seconds that a search has to stop by itself. It cannot while it is inside a slow external function."""
_OUTPUT_GRACE = 1.5
"""Seconds left to print an answer that was complete before the signal came."""


class _Signals:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.received = self.is_handled = self.is_overdue = False
        self.timer: threading.Timer | None = None
        self.grace = 0.0

    def receive(self, *_: Any) -> None:
        if self.is_overdue:
            self.is_overdue = False
            raise KeyboardInterrupt
        # Only the first counts: another must not cut short the writing of the answer.
        if self.received:
            return
        self.received = True
        # Even with no grace, the alarm is needed: an import or a finaliser can swallow the exception.
        _set_alarm(self.grace or 1.0)
        if not self.grace:
            raise KeyboardInterrupt

    def acknowledge(self) -> bool:
        if self.received:
            _set_alarm(0)
        return self.received


_SIGNALS = _Signals()


def _set_alarm(seconds: float) -> None:
    """Raise KeyboardInterrupt in the main thread after so long. 0 calls it off."""
    if not _SIGNALS.is_handled:
        return
    if hasattr(signal, "setitimer"):
        signal.setitimer(signal.ITIMER_REAL, seconds)
        return
    # Windows has no alarm.
    if _SIGNALS.timer:
        _SIGNALS.timer.cancel()
    _SIGNALS.is_overdue = False
    if seconds:
        _SIGNALS.timer = threading.Timer(seconds, _ring)
        _SIGNALS.timer.daemon = True
        _SIGNALS.timer.start()


def _ring() -> None:
    _SIGNALS.is_overdue = True
    signal.raise_signal(signal.SIGINT)


def was_interrupted() -> bool:
    """Whether a signal has come. The caller must then end the command."""
    return _SIGNALS.acknowledge()


@contextmanager
def handled() -> Iterator[None]:
    """Takes over the signals for the length of a command."""
    if _SIGNALS.is_handled or threading.current_thread() is not threading.main_thread():
        yield
        return
    handlers: dict[int, Any] = {signal.SIGINT: _SIGNALS.receive, signal.SIGTERM: _SIGNALS.receive}
    if hasattr(signal, "SIGBREAK"):
        handlers[signal.SIGBREAK] = _SIGNALS.receive
    if hasattr(signal, "SIGALRM"):
        handlers[signal.SIGALRM] = signal.default_int_handler
    report = sys.unraisablehook
    sys.unraisablehook = lambda unraisable: None if _SIGNALS.received else report(unraisable)
    _SIGNALS.is_handled = True
    previous = {number: signal.signal(number, handler) for number, handler in handlers.items()}
    try:
        yield
    finally:
        _SIGNALS.acknowledge()
        for number, handler in previous.items():
            signal.signal(number, handler)
        sys.unraisablehook = report
        _SIGNALS.reset()


@contextmanager
def stop_requests() -> Iterator[Callable[[], bool]]:
    """Turns the signals into a flag, so that a search ends at a point of its own choosing."""
    with handled():
        _SIGNALS.grace = _SEARCH_GRACE
        try:
            yield _SIGNALS.acknowledge
        finally:
            _SIGNALS.grace = _OUTPUT_GRACE
            _SIGNALS.acknowledge()
