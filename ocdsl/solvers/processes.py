"""Child processes that exchange pickles with their parent, and never outlive it.

This module imports only the standard library, so that a child starts quickly.
"""

from __future__ import annotations

import contextlib
import math
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any

_TICK_SECONDS = 0.25
_FROZEN_SECONDS = 2.0
_LENGTH_BYTES = 8


class ChildDied(Exception):
    """The child crashed, or was killed."""


class Child:
    """A fresh interpreter that runs `module.serve(receive, send)`.

    It does not import the parent's `__main__`, so scripts need no guard, and it can be killed by itself.
    It is killed if it stays stopped by a signal, or overruns the time that it was allowed.
    """

    def __init__(self, module: str, verbose: bool = False, environment: Mapping[str, str] | None = None) -> None:
        program = "import sys; sys.path[:] = sys.argv[2:]; from ocdsl.solvers.processes import run; run(sys.argv[1])"
        one_thread = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        self._process = subprocess.Popen(
            [sys.executable, "-c", program, module, *_search_path()],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None if verbose else subprocess.DEVNULL,
            env={**os.environ, **one_thread, **(environment or {})},
            # Ctrl-C is for the parent to handle.
            start_new_session=True,
        )
        self._input: Any = self._process.stdin
        self._output: Any = self._process.stdout
        self._age, self._deadline = 0.0, math.inf
        threading.Thread(target=self._watch, daemon=True).start()

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    @property
    def is_overdue(self) -> bool:
        return self._age > self._deadline

    def allow(self, seconds: float) -> None:
        self._deadline = self._age + seconds

    def send(self, message: Any) -> None:
        data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        try:
            self._input.write(len(data).to_bytes(_LENGTH_BYTES) + data)
            self._input.flush()
        except (OSError, ValueError) as error:
            raise ChildDied from error

    def receive(self) -> Any:
        try:
            return pickle.load(self._output)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError) as error:
            raise ChildDied from error

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in (self._input, self._output):
            with contextlib.suppress(OSError, ValueError):
                pipe.close()

    def _watch(self) -> None:
        # Counting ticks, and not reading a clock, forgives the time that this process was itself suspended.
        frozen = 0.0
        while self.is_alive:
            time.sleep(_TICK_SECONDS)
            self._age += _TICK_SECONDS
            frozen = frozen + _TICK_SECONDS if self._is_stopped() else 0.0
            if frozen >= _FROZEN_SECONDS or self.is_overdue:
                self._process.kill()

    def _is_stopped(self) -> bool:
        """The system's own word. A heartbeat would also fall silent in a child that is only busy or starved."""
        if not hasattr(os, "waitid"):
            return False
        try:
            return os.waitid(os.P_PID, self._process.pid, os.WSTOPPED | os.WNOHANG | os.WNOWAIT) is not None
        except OSError:
            return False


def _search_path() -> list[str]:
    """The parent's, so that a child finds the same modules. A prompt's own folder goes last, to hide no library."""
    home = os.path.dirname(os.path.dirname(os.path.dirname(os.path.abspath(__file__))))
    return [*map(str, filter(None, sys.path)), home, *[""] * ("" in sys.path)]


def run(module: str) -> None:
    """The child's main function."""
    # The solvers print from C, so the channel moves off standard output.
    channel = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        # Unpickling can import for seconds, so it is left to the main thread, and this one sees the pipe close.
        try:
            while length := int.from_bytes(sys.stdin.buffer.read(_LENGTH_BYTES)):
                inbox.put(sys.stdin.buffer.read(length))
        finally:
            # The parent is gone, even if by kill -9.
            os._exit(0)

    def send(message: Any) -> None:
        channel.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
        channel.flush()

    threading.Thread(target=listen, daemon=True).start()
    try:
        serve: Callable[..., None] = __import__(module, fromlist=["serve"]).serve
        serve(lambda: pickle.loads(inbox.get()), send)
    except BaseException:
        sys.excepthook(*sys.exc_info())
    os._exit(0)
