"""Standard output that survives a closed pipe, live progress, and Ctrl-C as a request to stop."""

from __future__ import annotations

import json
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ocdsl.options import Progress

_IN_ASCII = str.maketrans({"Λ": "Lambda", "Ω": "Omega", "…": "..."})


def show(text: str) -> None:
    """Print a result. A reader that has left is no reason to lose the files or the exit code."""
    is_unicode = (sys.stdout.encoding or "").lower().startswith("utf")
    try:
        print(text if is_unicode else text.translate(_IN_ASCII), flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def show_json(data: Any) -> None:
    show(json.dumps(data, allow_nan=False))


def show_rich(*renderables: Any) -> None:
    from rich.console import Console

    console = Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 120)
    with console.capture() as capture:
        for renderable in renderables:
            console.print(renderable, soft_wrap=isinstance(renderable, str))
    show("\n".join(line.rstrip() for line in capture.get().splitlines()))


@contextmanager
def stop_requests() -> Iterator[Callable[[], bool]]:
    """Turns Ctrl-C and SIGTERM into a flag, so that a search ends at a point of its own choosing."""
    received: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM)
    previous = [signal.signal(number, lambda number, _: received.append(number)) for number in numbers]
    try:
        yield lambda: bool(received)
    finally:
        for number, handler in zip(numbers, previous, strict=True):
            # After one request, another must not cut short the writing of the answer.
            signal.signal(number, signal.SIG_IGN if received else handler)


@contextmanager
def live_progress(enabled: bool = True) -> Iterator[Callable[[Progress], bool]]:
    """A progress callback that draws one line on a terminal, and returns True once the user asks to stop."""
    with stop_requests() as is_requested:
        if not (enabled and sys.stderr.isatty()):
            yield lambda _: is_requested()
            return
        from rich.console import Console

        with Console(stderr=True, markup=False).status("starting") as status:

            def update(progress: Progress) -> bool:
                best = "none yet" if progress.objective is None else f"{progress.objective:.7g}"
                status.update(
                    f"{progress.stage}: best {best}, {progress.evaluations} evaluations, {progress.seconds:.1f} s"
                )
                return is_requested()

            yield update
