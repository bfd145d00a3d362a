"""How a task tells its caller something before it ends."""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NamedTuple


class News(NamedTuple):
    content: Any


CHANNEL: ContextVar[Callable[[Any], None]] = ContextVar("channel")


def tell(content: Any) -> None:
    CHANNEL.get(lambda _: None)(News(content))
