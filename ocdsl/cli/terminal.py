"""What the commands print: results, errors and live progress, on any terminal."""

from __future__ import annotations

import json
import os
import re
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from ocdsl.cli.functions import users_traceback
from ocdsl.cli.signals import stop_requests
from ocdsl.errors import ModelError, OcdslError, revealed
from ocdsl.options import Progress

_IN_ASCII = str.maketrans({"Λ": "Lambda", "Ω": "Omega", "…": "..."})


def _is_unicode(stream: TextIO) -> bool:
    return (stream.encoding or "utf-8").lower().startswith("utf")


def _encodable(text: str, stream: TextIO) -> str:
    if _is_unicode(stream):
        return text
    return text.translate(_IN_ASCII).encode(stream.encoding, "backslashreplace").decode(stream.encoding)


def printable(text: str, stream: TextIO) -> str:
    """The text as the stream will show it, so that a table can measure it. Nothing in it can steer a terminal."""
    return _encodable(revealed(text), stream)


def show(text: str) -> None:
    """Print a result."""
    print(printable(text, sys.stdout), flush=True)


def show_json(data: Any) -> None:
    show(json.dumps(data, allow_nan=False))


def show_rich(*renderables: Any) -> None:
    from rich.console import Console
    from rich.segment import Segment, Segments

    console = Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 120)
    with console.capture() as capture:
        for renderable in renderables:
            # Rich adds its own escapes for the styles, so the text is made safe just before that.
            if isinstance(renderable, str):
                console.print(revealed(renderable), soft_wrap=True)
            else:
                console.print(Segments(Segment(revealed(s.text), s.style) for s in console.render(renderable)))
    print(_encodable("\n".join(line.rstrip() for line in capture.get().splitlines()), sys.stdout), flush=True)


def show_message(text: str) -> None:
    print(printable(text, sys.stderr), file=sys.stderr, flush=True)


def show_error(error: Exception) -> int:
    """Say what went wrong, and give the exit code. Only the user's own code earns a traceback."""
    if users := users_traceback(error):
        show_message(users)
        return 1
    if isinstance(error, OcdslError):
        has_place = isinstance(error, ModelError) or re.match(r"[^`]*?\S\.\w+(:\d+)*: ", str(error))
        show_message(str(error) if has_place else f"ocdsl: {error}")
        return 2
    if isinstance(error, MemoryError | OSError):
        show_message(f"ocdsl: {error if isinstance(error, OSError) else 'out of memory; try fewer steps'}")
        return 1
    if os.environ.get("OCDSL_TRACEBACK"):
        show_message("".join(traceback.format_exception(error)))
    gist = f"{type(error).__name__}: {str(error).strip().splitlines()[-1]}" if str(error).strip() else repr(error)
    show_message(
        f"ocdsl: internal error ({gist}). Please report this bug, with the model and what OCDSL_TRACEBACK=1 prints."
    )
    return 1


def is_live() -> bool:
    """Whether progress can be drawn in place."""
    return sys.stderr.isatty()


def _search_words(progress: Progress) -> str:
    best = "none yet" if progress.objective is None else f"{progress.objective:.7g}"
    best += "" if progress.bound is None else f", bound {progress.bound:.7g}"
    best += "" if progress.gap is None else f", gap {progress.gap:.1e}"
    return f"{progress.stage}: best {best}, {progress.evaluations} evaluations, {progress.seconds:.1f} s"


@contextmanager
def live_progress(
    enabled: bool = True, words: Callable[[Progress], str] = _search_words
) -> Iterator[Callable[[Progress], bool]]:
    """A progress callback that draws one line on a terminal, and returns True once the user asks to stop."""
    with stop_requests() as is_requested:
        if not (enabled and is_live()):
            yield lambda _: is_requested()
            return
        from rich.console import Console

        spinner = "dots" if _is_unicode(sys.stderr) else "line"
        with Console(stderr=True, markup=False).status("starting", spinner=spinner) as status:

            def update(progress: Progress) -> bool:
                status.update(printable(words(progress), sys.stderr))
                return is_requested()

            yield update
