"""Lets a run see to its clock in the middle of long work that knows nothing of runs, such as building a huge step."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_LISTENER: ContextVar[Callable[[], None] | None] = ContextVar("listener", default=None)


def beat() -> None:
    """For loops that grow with the model. It is cheap, and may raise to end the run."""
    if listener := _LISTENER.get():
        listener()


@contextmanager
def heard_by(listener: Callable[[], None] | None) -> Iterator[None]:
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)
