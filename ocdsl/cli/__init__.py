"""The `ocdsl` command. It imports even Click only once it handles Ctrl-C, and the compiler later still."""

from __future__ import annotations

import errno
import gc
import io
import os
import signal
import sys
from collections.abc import Sequence

from ocdsl.cli import signals


def run(arguments: Sequence[str] | None = None, owns_process: bool = False) -> int:
    """Run a command, and give its exit code."""
    with signals.handled():
        try:
            from ocdsl.cli.group import invoke

            return invoke(arguments, owns_process)
        except (Exception, KeyboardInterrupt) as error:
            # Libraries turn an interrupt into other errors, above all while they are being imported.
            was_signalled = signals.was_interrupted()
            from ocdsl.cli.terminal import show_error, show_message

            if was_signalled or isinstance(error, KeyboardInterrupt):
                show_message("ocdsl: interrupted")
                return 130
            return show_error(error)


def main() -> None:
    # `run` handles these, and afterwards there is nothing left to interrupt.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)
    with signals.handled():
        _prepare_streams()
        # The matrices here are small, and the cores are the workers'.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        # Importing makes many objects and no garbage.
        gc.set_threshold(200_000, 20, 100)
        code = run(owns_process=True)
    gc.freeze()
    sys.exit(code)


class _Unbreakable(io.FileIO):
    """A reader that has left is no reason to lose the answer's files or the exit code."""

    def write(self, data: object, /) -> int:
        try:
            return super().write(data)  # type: ignore[arg-type]
        except OSError as error:
            # Windows reports a closed pipe as an invalid argument.
            if not (isinstance(error, BrokenPipeError) or (sys.platform == "win32" and error.errno == errno.EINVAL)):
                raise
            return memoryview(data).nbytes  # type: ignore[arg-type]


def _prepare_streams() -> None:
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:
            stream = open(os.devnull, "w")  # noqa: SIM115  (it serves until the process ends)
        elif isinstance(stream, io.TextIOWrapper) and not stream.isatty():
            raw = _Unbreakable(stream.fileno(), "w", closefd=False)
            stream = io.TextIOWrapper(io.BufferedWriter(raw), stream.encoding, line_buffering=True)
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
        setattr(sys, name, stream)
