"""Worker processes for IPOPT. A crash or a hang costs one task at most, and stopping takes no time."""

from __future__ import annotations

import atexit
import contextlib
import importlib
import math
import os
import queue
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any

from ocdsl.errors import OcdslError
from ocdsl.solvers.cores import cores
from ocdsl.solvers.forks import Fork, can_fork
from ocdsl.solvers.news import News
from ocdsl.solvers.processes import Child, ChildDied

_WORKER = "ocdsl.solvers.worker"
_IDLE_SECONDS = 120
_MOST_BY_DEFAULT = 4
_ATTEMPTS = 2
_STARTS = 3
VERBOSE = "OCDSL_SOLVER_OUTPUT"
"""Set in a worker's environment to let the solver print."""


def default_workers() -> int:
    return min(cores(), _MOST_BY_DEFAULT)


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


def warm_up(workers: int | None, may_fork: bool = False) -> None:
    """Start workers ahead of a solve, so that they are ready once the model is compiled."""
    count = min(workers or default_workers(), default_workers())
    # The solve says why, if none can start.
    with contextlib.suppress(OSError, ImportError, RuntimeError):
        if may_fork and sys.platform == "linux":
            importlib.import_module(_WORKER)
        if may_fork and can_fork():
            children = [Child(_WORKER, fork=fork) for fork in [Fork(_WORKER) for _ in range(count)]]
        else:
            children = [_RESERVE.take() for _ in range(count)]
        for child in children:
            _RESERVE.keep(child)


def shut_down() -> None:
    """End the idle workers now."""
    _RESERVE.close()


class Pool:
    """Runs `task(structure, *arguments)` on up to `workers` processes.

    A task whose process dies is tried once more. One that kills that process too, or hangs, is lost and gives None.
    If no process can start, that task and every later one raise the OcdslError that is kept in `start_error`.
    A `private` pool starts its own processes and ends them, as tasks that run the user's code need.
    """

    def __init__(self, structure: Any, workers: int, verbose: bool, private: bool = False) -> None:
        self.lost = 0
        self.news: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.start_error: OcdslError | None = None
        self._structure, self._workers, self._verbose = structure, workers, verbose
        self._is_private = private or verbose
        self._tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._busy: set[Child] = set()
        self._lock = threading.Lock()
        self._unfinished = 0
        self._closed = False

    def submit(self, task: Callable[..., Any], *arguments: Any, patience: float = math.inf) -> Future[Any]:
        """A task that runs for more than `patience` seconds is taken to hang. A worker's start does not count."""
        future: Future[Any] = Future()
        with self._lock:
            self._unfinished += 1
            if len(self._threads) < min(self._workers, self._unfinished):
                thread = threading.Thread(target=self._feed, daemon=True)
                thread.start()
                self._threads.append(thread)
        self._tasks.put((future, task, arguments, patience))
        return future

    def close(self) -> None:
        with self._lock:
            self._closed = True
            busy = list(self._busy)
        for child in busy:
            child.kill()
        for _ in range(self._workers):
            self._tasks.put(None)
        for thread in self._threads:
            thread.join()

    def _feed(self) -> None:
        child = None
        while (item := self._tasks.get()) and not self._closed:
            future, task, arguments, patience = item
            result, failure = None, None
            is_wanted = future.set_running_or_notify_cancel()
            try:
                for attempt in range(_ATTEMPTS if is_wanted else 0):
                    structure = None
                    if child is None or not child.is_alive:
                        child, structure = self._replace(child), self._structure
                    try:
                        result = self._run(child, (structure, task, arguments), patience)
                        break
                    except ChildDied:
                        if self._closed or child.is_overdue or attempt + 1 == _ATTEMPTS:
                            self.lost += not self._closed
                            break
            except ChildDied:
                # The pool was closed while a worker was starting.
                pass
            except Exception as error:
                failure = error
            # Counted before the caller hears, so that tasks sent one at a time stay with one worker and its solvers.
            with self._lock:
                self._unfinished -= 1
            if failure:
                future.set_exception(failure)
            elif is_wanted:
                future.set_result(result)
        if child is not None:
            if self._is_private or not child.is_alive:
                child.kill()
            else:
                _RESERVE.keep(child)

    def _replace(self, dead: Child | None) -> Child:
        """A worker that is ready for a task."""
        if dead is not None:
            dead.kill()
        starts = 0
        while self.start_error is None:
            starts += 1
            try:
                child = self._launch()
                with self._using(child):
                    child.wait_for_start()
                return child
            except OSError as error:
                reason = str(error)
            except ChildDied:
                if self._closed:
                    raise
                reason = child.obituary()
                # A signal may have come from outside, and say nothing about the next start.
                if child.was_signalled and not child.is_overdue and starts < _STARTS:
                    continue
            self.start_error = OcdslError(f"a solver process could not start: {reason}")
        raise self.start_error

    def _launch(self) -> Child:
        if self._is_private:
            return Child(_WORKER, self._verbose, {VERBOSE: "1"} if self._verbose else None)
        return _RESERVE.take()

    def _run(self, child: Child, message: Any, patience: float) -> Any:
        try:
            with self._using(child):
                child.allow(patience)
                child.send(message)
                while isinstance(reply := child.receive(), News):
                    self.news.put(reply.content)
                result, fault = reply
                child.allow(math.inf)
        except Exception:
            # After a message that would not pickle, too: the child may never have been given the structure.
            child.kill()
            raise
        if fault:
            raise RuntimeError(f"a worker failed:\n{fault}")
        return result

    @contextlib.contextmanager
    def _using(self, child: Child) -> Iterator[None]:
        """Lets `close` end a wait for the child."""
        try:
            with self._lock:
                if self._closed:
                    raise ChildDied
                self._busy.add(child)
            yield
        finally:
            with self._lock:
                self._busy.discard(child)
                # `close` may have marked this child for death already, and it must not reach the reserve.
                is_doomed = self._closed
            if is_doomed:
                child.kill()
