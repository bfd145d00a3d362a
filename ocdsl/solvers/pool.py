"""Worker processes for IPOPT. A crash or a hang costs one task, and stopping takes no time."""

from __future__ import annotations

import atexit
import os
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from ocdsl.solvers.processes import Child, ChildDied

_WORKER = "ocdsl.solvers.worker"
_IDLE_SECONDS = 120
_MOST_BY_DEFAULT = 4
VERBOSE = "OCDSL_SOLVER_OUTPUT"
"""Set in a worker's environment to let the solver print."""


def default_workers() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_BY_DEFAULT)


class _Reserve:
    """Idle workers. They keep the solvers that they have built, for the next solve."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._lock = threading.Lock()
        self._idle: dict[Child, threading.Timer] = {}

    def take(self) -> Child:
        with self._lock:
            while self._idle:
                child, timer = self._idle.popitem()
                timer.cancel()
                if child.is_alive:
                    return child
                child.kill()
        return Child(_WORKER)

    def keep(self, child: Child) -> None:
        timer = threading.Timer(_IDLE_SECONDS, self._retire, [child])
        timer.daemon = True
        with self._lock:
            self._idle[child] = timer
        timer.start()

    def _retire(self, child: Child) -> None:
        with self._lock:
            timer = self._idle.pop(child, None)
        if timer:
            timer.cancel()
            child.kill()

    def close(self) -> None:
        for child in list(self._idle):
            self._retire(child)


_RESERVE = _Reserve()
atexit.register(_RESERVE.close)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_RESERVE.forget)


def warm_up(workers: int | None) -> None:
    """Start workers ahead of a solve, so that they load CasADi while the model is compiled."""
    for child in [_RESERVE.take() for _ in range(min(workers or default_workers(), default_workers()))]:
        _RESERVE.keep(child)


def shut_down() -> None:
    """End the idle workers now."""
    _RESERVE.close()


class Pool:
    """Runs `task(structure, *arguments)` on up to `workers` processes. A lost task gives None."""

    def __init__(self, structure: Any, workers: int, verbose: bool) -> None:
        self.lost = 0
        self._structure, self._workers, self._verbose = structure, workers, verbose
        self._tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._busy: set[Child] = set()
        self._lock = threading.Lock()
        self._unfinished = 0
        self._closed = False

    def submit(self, task: Callable[..., Any], *arguments: Any, patience: float) -> Future[Any]:
        """A task that runs for more than `patience` seconds is taken to hang."""
        future: Future[Any] = Future()
        with self._lock:
            self._unfinished += 1
            if len(self._threads) < min(self._workers, self._unfinished):
                self._threads.append(threading.Thread(target=self._feed, daemon=True))
                self._threads[-1].start()
        self._tasks.put((future, task, arguments, patience))
        return future

    def close(self) -> None:
        with self._lock:
            self._closed = True
            busy = list(self._busy)
        for child in busy:
            child.kill()
        for _ in self._threads:
            self._tasks.put(None)
        for thread in self._threads:
            thread.join()

    def _feed(self) -> None:
        child = None
        while (item := self._tasks.get()) and not self._closed:
            future, task, arguments, patience = item
            try:
                is_new = child is None or not child.is_alive
                if child is None or is_new:
                    child = Child(_WORKER, True, {VERBOSE: "1"}) if self._verbose else _RESERVE.take()
                result, fault = self._run(child, (self._structure if is_new else None, task, arguments), patience)
                if fault:
                    raise RuntimeError(f"a worker failed:\n{fault}")
                future.set_result(result)
            except Exception as error:
                future.set_exception(error)
        if child is not None:
            if self._verbose or not child.is_alive:
                child.kill()
            else:
                _RESERVE.keep(child)

    def _run(self, child: Child, message: Any, patience: float) -> tuple[Any, str | None]:
        watchdog = threading.Timer(patience, child.kill)
        watchdog.daemon = True
        with self._lock:
            if self._closed:
                return None, None
            self._busy.add(child)
        watchdog.start()
        try:
            child.send(message)
            return child.receive()
        except ChildDied:
            child.kill()
            self.lost += not self._closed
            return None, None
        finally:
            watchdog.cancel()
            with self._lock:
                self._busy.discard(child)
                self._unfinished -= 1
