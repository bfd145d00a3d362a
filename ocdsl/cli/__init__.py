"""The `ocdsl` command. It imports even Click only once it handles Ctrl-C, and the compiler later still."""

from __future__ import annotations

import gc
import os
import signal
import sys
from collections.abc import Sequence

from ocdsl.cli import signals, streams


def run(arguments: Sequence[str] | None = None, owns_process: bool = False) -> int:
    """Run a command, and give its exit code."""
    with signals.handled():
        try:
            from ocdsl.cli.group import invoke
            from ocdsl.cli.terminal import show_message

            code = invoke(arguments, owns_process)
            if failure := streams.lost_results():
                show_message(f"ocdsl: standard output cannot be written: {failure.strerror}")
            return code or int(failure is not None)
        except (Exception, KeyboardInterrupt) as error:
            # Libraries turn an interrupt into other errors, above all while they are being imported.
            was_signalled = signals.was_interrupted()
            from ocdsl.cli.terminal import show_error, show_message

            if was_signalled or isinstance(error, KeyboardInterrupt):
                with signals.briefly():
                    show_message("ocdsl: interrupted")
                return 130
            return show_error(error)


def main() -> None:
    # `run` handles these, and afterwards there is nothing left to interrupt.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)
    with signals.handled():
        streams.prepare_streams()
        # The matrices here are small, and the cores are the workers'.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        # Importing makes many objects and no garbage.
        gc.set_threshold(200_000, 20, 100)
        code = run(owns_process=True)
    gc.freeze()
    sys.exit(code)
