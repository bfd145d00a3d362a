"""The process that runs NOMAD, and asks its parent for every value. See `nomad.py`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import PyNomad

_INTERRUPTED = -5


def serve(receive: Callable[[], Any], send: Callable[[Any], None]) -> None:
    start, parameters = receive()

    def blackbox(block: Any) -> list[int]:
        points = [block.get_x(index) for index in range(block.size())]
        send([[point.get_coord(index) for index in range(point.size())] for point in points])
        for point, outputs in zip(points, receive(), strict=True):
            point.setBBO(" ".join(map(repr, outputs)).encode())
        return [1] * len(points)

    if PyNomad.optimize(blackbox, start, [], [], parameters)["run_flag"] == _INTERRUPTED:
        raise InterruptedError("the process was sent SIGINT")
    # Without this word, an end could not be told from a crash.
    send(None)
