"""A child's side of `processes.py`. It imports little, and only the standard library, so as to start quickly."""

from __future__ import annotations

import os
import pickle
import queue
import sys
import threading
from typing import Any

GREETING = b"\0ocdsl\0\n"
"""Ends whatever Python's own start-up has printed. Then comes None, or the reason that the child cannot serve."""
LENGTH_BYTES = 8


def run(module: str) -> None:
    # The solvers print from C, so the channel moves off standard output. It moves off standard input too: on
    # Windows, a DLL that looks at that stream while it loads would wait for the read that is always pending here.
    incoming = os.fdopen(_moved(0, os.open(os.devnull, os.O_RDONLY)), "rb")
    outgoing = os.fdopen(_moved(1, os.dup(2)), "wb")
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        # Unpickling can import for seconds, so it is left to the main thread, and this one sees the pipe close.
        try:
            while length := int.from_bytes(incoming.read(LENGTH_BYTES)):
                inbox.put(incoming.read(length))
        finally:
            # The parent is gone, even if by kill -9.
            os._exit(0)

    def send(message: Any) -> None:
        outgoing.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
        outgoing.flush()

    threading.Thread(target=listen, daemon=True).start()
    try:
        outgoing.write(GREETING)
        try:
            serve = __import__(module, fromlist=["serve"]).serve
        except Exception as error:
            send(f"{type(error).__name__}: {error}")
            raise
        send(None)
        serve(lambda: pickle.loads(inbox.get()), send)
    except BaseException:
        sys.excepthook(*sys.exc_info())
        os._exit(1)
    os._exit(0)


def _moved(stream: int, replacement: int) -> int:
    """A private descriptor for what a standard stream led to."""
    private = os.dup(stream)
    # On Windows, the copy of a standard stream is inheritable.
    os.set_inheritable(private, False)
    os.dup2(replacement, stream)
    os.close(replacement)
    return private
