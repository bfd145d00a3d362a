"""Child processes that exchange pickles with their parent, and never outlive it. Their side is `child_main.py`."""

from __future__ import annotations

import contextlib
import math
import os
import pickle
import re
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from typing import Any

from ocdsl.solvers.child_main import GREETING, LENGTH_BYTES
from ocdsl.solvers.forks import Fork

_TICK_SECONDS = 0.25
_FROZEN_SECONDS = 2.0
_START_SECONDS = 300.0
"""Only a start that hangs takes this long, even from a cold network drive."""
_EXIT_SECONDS = 1.0
_KEPT_BYTES = 8192
_GIST_CHARACTERS = 300
_PROGRAM = "import sys; sys.path[:] = sys.argv[2:]; from ocdsl.solvers.child_main import run; run(sys.argv[1])"
_FLAGS = {
    "isolated": "-I",
    "ignore_environment": "-E",
    "no_user_site": "-s",
    "no_site": "-S",
    "dont_write_bytecode": "-B",
}
"""What the parent was told to leave alone, a child must too."""


class ChildDied(Exception):
    """The child crashed, was killed, or never began. Its `obituary` says which."""


class Child:
    """A fresh interpreter that runs `module.serve(receive, send)`. Making one raises OSError if the system refuses.

    It does not import the parent's `__main__`, so scripts need no guard, and it can be killed by itself.
    It is killed if it stays stopped by a signal, or overruns the time that it was allowed.
    """

    def __init__(
        self, module: str, verbose: bool = False, environment: Mapping[str, str] | None = None, fork: Fork | None = None
    ) -> None:
        """A `fork` that already serves the module takes the place of a fresh interpreter."""
        self._process = fork or _interpreter(module, verbose, environment or {})
        self._input: Any = self._process.stdin
        self._output: Any = self._process.stdout
        self._age, self._deadline = 0.0, math.inf
        self._has_started = False
        self._cause = ""
        self._last_words = b""
        self._recorder = threading.Thread(target=self._record, daemon=True)
        self._recorder.start()
        threading.Thread(target=self._watch, daemon=True).start()

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    @property
    def is_overdue(self) -> bool:
        return self._age > self._deadline

    @property
    def was_signalled(self) -> bool:
        return (self._process.returncode or 0) < 0

    def wait_for_start(self) -> None:
        """Returns once the child has imported its module. It must come before `receive`."""
        if self._has_started:
            return
        self.allow(_START_SECONDS)
        try:
            # A `sitecustomize` or a wrapper round Python may print first.
            while (line := self._output.readline()) and not line.endswith(GREETING):
                pass
        except (OSError, ValueError) as error:
            raise ChildDied from error
        if (refusal := self.receive()) is not None:
            self._cause = _gist(refusal)
            raise ChildDied
        self.allow(math.inf)
        self._has_started = True

    def allow(self, seconds: float) -> None:
        self._deadline = self._age + seconds

    def send(self, message: Any) -> None:
        data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        try:
            self._input.write(len(data).to_bytes(LENGTH_BYTES) + data)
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

    def obituary(self) -> str:
        """Why the child ended, as a clause. To be asked after `ChildDied`; it leaves the child dead."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            # Its pipes close a moment before its exit code can be had.
            self._process.wait(_EXIT_SECONDS)
        self.kill()
        if self._cause:
            return self._cause
        self._recorder.join(_EXIT_SECONDS)
        lines = self._last_words.decode(errors="replace").strip().splitlines()
        telling = [line for line in lines if re.search("error|exception", line, re.IGNORECASE)] or lines
        return _ending(self._process.returncode or 0) + (f" after printing: {_gist(telling[-1])}" if telling else "")

    def _record(self) -> None:
        if (errors := self._process.stderr) is None:
            return
        with errors, contextlib.suppress(OSError):
            while words := os.read(errors.fileno(), 65536):
                self._last_words = (self._last_words + words)[-_KEPT_BYTES:]

    def _watch(self) -> None:
        # Counting ticks, and not reading a clock, forgives the time that this process was itself suspended.
        frozen = 0.0
        while self.is_alive:
            time.sleep(_TICK_SECONDS)
            self._age += _TICK_SECONDS
            frozen = frozen + _TICK_SECONDS if self._is_stopped() else 0.0
            if frozen >= _FROZEN_SECONDS or self.is_overdue:
                self._cause = self._cause or ("it hung" if self.is_overdue else "it was stopped by a signal")
                self._process.kill()

    def _is_stopped(self) -> bool:
        """The system's own word. A heartbeat would also fall silent in a child that is only busy or starved."""
        if not hasattr(os, "waitid"):
            # macOS has it only from Python 3.13, so there a stopped child is woken. Windows can do neither.
            if hasattr(signal, "SIGCONT") and self.is_alive:
                with contextlib.suppress(OSError):
                    os.kill(self._process.pid, signal.SIGCONT)
            return False
        try:
            return os.waitid(os.P_PID, self._process.pid, os.WSTOPPED | os.WNOHANG | os.WNOWAIT) is not None
        except OSError:
            return False


def _interpreter(module: str, verbose: bool, environment: Mapping[str, str]) -> subprocess.Popen[bytes]:
    if not sys.executable:
        raise OSError("sys.executable does not name a Python")
    flags = [flag for name, flag in _FLAGS.items() if getattr(sys.flags, name)]
    return subprocess.Popen(
        [sys.executable, *flags, "-c", _PROGRAM, module, *_search_path()],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=None if verbose and sys.__stderr__ else subprocess.PIPE,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", **environment},
        **_out_of_reach_of_ctrl_c(),
    )


def _search_path() -> list[str]:
    """The parent's, so that a child finds the same modules. A prompt's own folder goes last, to hide no library."""
    home = os.path.dirname(os.path.dirname(os.path.dirname(os.path.abspath(__file__))))
    return [*map(str, filter(None, sys.path)), home, *[""] * ("" in sys.path)]


def _out_of_reach_of_ctrl_c() -> dict[str, Any]:
    """Keywords for `Popen`. Ctrl-C is for the parent to handle."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def _ending(code: int) -> str:
    if code >= 0:
        return f"it exited with code {code}"
    names = {number.value: number.name for number in signal.Signals}
    return f"it was killed by {names.get(-code, f'signal {-code}')}"


def _gist(words: str) -> str:
    """On one line, safe for a terminal, and ready to end a sentence."""
    line = "".join(filter(str.isprintable, " ".join(words.split())))
    if len(line) > _GIST_CHARACTERS:
        # Libraries put the cause of a failed import at either end of their advice.
        line = f"{line[: _GIST_CHARACTERS // 2]} ... {line[-_GIST_CHARACTERS // 2 :]}"
    return line.rstrip(".")
