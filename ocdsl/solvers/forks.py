"""Copy this process to make a worker, which then has the solvers loaded. Only the command does so, and only on Linux.

A program that embeds ocdsl may have threads and state that must not be copied, so its workers start afresh.
"""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time

from ocdsl.solvers import child_main

_POLL_SECONDS = 0.0005


def can_fork() -> bool:
    return sys.platform == "linux" and threading.active_count() == 1 and len(os.listdir("/proc/self/task")) == 1


class Fork:
    """As much of `subprocess.Popen` as a `Child` needs."""

    def __init__(self, module: str) -> None:
        (reads, to_child), (from_child, writes), (errors, complains) = os.pipe(), os.pipe(), os.pipe()
        self.pid = os.fork()
        if self.pid == 0:
            try:
                os.setsid()
                for stream, pipe in enumerate((reads, writes, complains)):
                    os.dup2(pipe, stream)
                # A pipe must close when the parent goes, so no sibling may hold it open.
                os.closerange(3, max(map(int, os.listdir("/proc/self/fd"))) + 1)
                for number in (signal.SIGINT, signal.SIGTERM, signal.SIGALRM):
                    signal.signal(number, signal.SIG_DFL)
                child_main.run(module)
            finally:
                os._exit(1)
        for pipe in (reads, writes, complains):
            os.close(pipe)
        self.stdin, self.stdout, self.stderr = (
            os.fdopen(to_child, "wb"),
            os.fdopen(from_child, "rb"),
            os.fdopen(errors, "rb"),
        )
        self.returncode: int | None = None
        self._lock = threading.Lock()

    def poll(self) -> int | None:
        with self._lock:
            if self.returncode is None:
                try:
                    ended, status = os.waitpid(self.pid, os.WNOHANG)
                except ChildProcessError:
                    ended, status = self.pid, 0  # SIGCHLD is ignored, so the system has reaped it.
                self.returncode = os.waitstatus_to_exitcode(status) if ended else None
            return self.returncode

    def wait(self, timeout: float | None = None) -> None:
        began = time.monotonic()
        while self.poll() is None:
            if timeout is not None and time.monotonic() - began > timeout:
                raise subprocess.TimeoutExpired("worker", timeout)
            time.sleep(_POLL_SECONDS)

    def kill(self) -> None:
        with self._lock, contextlib.suppress(ProcessLookupError):
            if self.returncode is None:
                os.kill(self.pid, signal.SIGKILL)
