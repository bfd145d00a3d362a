"""Keep signals from IPOPT when it runs in this process: it swallows the exceptions that their handlers raise."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_ENDING = [number for number in signal.Signals if number.name in ("SIGINT", "SIGTERM", "SIGALRM", "SIGHUP", "SIGBREAK")]


@contextmanager
def postponed() -> Iterator[None]:
    """The signals that end programs reach their Python handlers only after the block, so keep it short."""
    if threading.current_thread() is not threading.main_thread():
        # Handlers run on the main thread alone.
        yield
        return
    handlers = {number: handler for number in _ENDING if callable(handler := signal.getsignal(number))}
    received: list[tuple[Any, FrameType | None]] = []
    try:
        for number in handlers:
            signal.signal(number, lambda *arguments: received.append(arguments))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number, frame in received:
            handlers[number](number, frame)
