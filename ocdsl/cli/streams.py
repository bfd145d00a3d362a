"""Standard streams that never raise, so that a full disk or a reader that has left costs no answer and no file."""

from __future__ import annotations

import errno
import io
import os
import sys
import time

_RETRY_SECONDS = 0.01


class Unbreakable(io.FileIO):
    """It holds nothing back, since Python would wait at exit for a reader that has stalled."""

    failure: OSError | None = None
    """Why something was lost that a reader still wanted."""

    def write(self, data: object, /) -> int:
        whole = rest = memoryview(data).cast("B")  # type: ignore[arg-type]
        try:
            while rest:
                # A stream that does not block takes nothing while it is full.
                if not (written := super().write(rest) or 0):
                    time.sleep(_RETRY_SECONDS)
                rest = rest[written:]
        except OSError as error:
            # Windows reports a closed pipe as an invalid argument.
            if not (isinstance(error, BrokenPipeError) or (sys.platform == "win32" and error.errno == errno.EINVAL)):
                self.failure = error
        return len(whole)


def prepare_streams() -> None:
    # A file that is opened later must not get the number of a closed stream, and with it what libraries print.
    while (spare := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(spare, True)
    os.close(spare)
    for number, name in enumerate(("stdout", "stderr"), 1):
        stream = getattr(sys, name)
        if isinstance(stream, io.TextIOWrapper) and sys.platform == "win32" and stream.isatty():
            # A Windows console takes text, and not bytes.
            stream.reconfigure(errors="backslashreplace")
        elif isinstance(stream, io.TextIOWrapper | None):
            raw, encoding = Unbreakable(number, "w", closefd=False), stream.encoding if stream else "utf-8"
            setattr(sys, name, io.TextIOWrapper(raw, encoding, "backslashreplace", write_through=True))


def lost_results() -> OSError | None:
    return getattr(getattr(sys.stdout, "buffer", None), "failure", None)
