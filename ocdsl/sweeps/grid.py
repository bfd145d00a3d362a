"""Solve a problem for each point of a grid of params."""

from __future__ import annotations

import itertools
import math
import queue
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import Any

from ocdsl.errors import UsageError
from ocdsl.language.meaning.arrays.data import columns_for, data_files
from ocdsl.options import MOST_CASES, Options, Progress
from ocdsl.problem import Problem, compiled_of
from ocdsl.results.files import PathLike
from ocdsl.solution import Solution
from ocdsl.solvers.cores import cores
from ocdsl.solvers.pool import Pool
from ocdsl.sweeps.cases import Case, Cases
from ocdsl.sweeps.journal import Journal

_POLL_SECONDS = 0.1
_SUBMITTED_AHEAD = 4096


def sweep(
    problem: Problem,
    over: Mapping[str, Iterable[Any]],
    *,
    executor: Executor | None = None,
    workers: int | None = None,
    checkpoint: PathLike | None = None,
    progress: Callable[[Progress], object] | None = None,
    **solve_options: Any,
) -> list[Solution]:
    """One solution for each combination of the values in `over`; its last param varies fastest.

    The cases run on `executor`, or else on `workers` local processes, by default one a core. A case that cannot
    be solved has the status `failed` and a `reason`. `checkpoint` is a `.csv` or `.json` file that gets each result
    as it comes; the same call then solves only what is missing. `progress` is called several times a second, and
    stops the sweep by returning True, as Ctrl-C does. The cases that are left have the status `interrupted`.
    The other keywords are those of `Problem.solve`.
    """
    grid = _grid(problem, over)
    Options(workers=workers)
    if executor is not None and workers is not None:
        raise UsageError("workers counts local processes, so it does not go with an executor")
    cases = Cases.of(problem, grid, solve_options)
    if executor is None:
        cases.check_portable()
    journal = None if checkpoint is None else Journal(checkpoint, cases, grid, solve_options.get("start"))
    results = journal.recall() if journal else {}
    runner = _Runner(cases, grid, results, executor, workers or cores())
    began, sign = time.monotonic(), compiled_of(problem).structure.sign
    best = min((sign * s.objective for s in results.values() if s.feasible), default=math.inf)
    failed = 0

    def is_stopped() -> bool:
        stage = f"{len(results)} of {len(grid)} cases" + f", {failed} failed" * bool(failed)
        report = Progress(sign * best if best < math.inf else None, len(results), time.monotonic() - began, stage)
        return bool(progress and progress(report))

    try:
        while not is_stopped() and len(results) < len(grid):
            if finished := runner.next_result():
                index, solution = finished
                results[index] = solution
                best = min(best, sign * solution.objective) if solution.feasible else best
                failed += solution.status == "failed"
                if journal:
                    journal.add(index, solution)
            if journal:
                journal.publish(results)
    except KeyboardInterrupt:
        pass
    finally:
        runner.close()
        if journal:
            journal.publish(results, at_once=True)
    reason = "the sweep was interrupted before this case was solved"
    return [results.get(index) or cases.unsolved(case, "interrupted", reason) for index, case in enumerate(grid)]


def _grid(problem: Problem, over: Mapping[str, Iterable[Any]]) -> list[Case]:
    if not isinstance(over, Mapping) or not over:
        raise UsageError("a sweep needs the values of at least one param, as in {'k': [1, 2, 3]}")
    model = compiled_of(problem).model
    known = {name for param in model.params for name in (param.name, param.name.partition("[")[0])}
    known.update(model.matrices, model.data, data_files(model.source))
    axes: list[list[Any]] = []
    for name, values in over.items():
        if name not in known and str(name).partition("[")[0] not in {*model.matrices, *model.data}:
            # The compiler knows best what is wrong with the name, and what may have been meant.
            problem.with_params({name: 0})
        axis = [] if isinstance(values, str) or not isinstance(values, Iterable) else values
        axes.append(list(itertools.islice(axis, MOST_CASES + 1)))
        if not axes[-1]:
            raise UsageError(f"the values of `{name}` must be a list with something in it, not {values!r}")
    if math.prod(map(len, axes)) > MOST_CASES:
        raise UsageError(f"a sweep can have at most {MOST_CASES:,} cases")
    # Files are read here, since a worker may be on another machine.
    axes = [[columns_for(model.source, name, value) for value in axis] for name, axis in zip(over, axes, strict=True)]
    return [dict(zip(over, values, strict=True)) for values in itertools.product(*axes)]


class _Runner:
    """Hands out the cases that are not done, and turns whatever comes back into a solution."""

    def __init__(
        self, cases: Cases, grid: list[Case], done: Iterable[int], executor: Executor | None, workers: int
    ) -> None:
        self._cases, self._grid, self._executor = cases, grid, executor
        self._pool = Pool(cases, workers, cases.options.get("verbose", False), private=True)
        self._waiting = sorted(set(range(len(grid))).difference(done), reverse=True)
        self._running: dict[Future[Solution | None], int] = {}
        self._finished: queue.SimpleQueue[Future[Solution | None]] = queue.SimpleQueue()

    def next_result(self) -> tuple[int, Solution] | None:
        """A case's index and solution, or None if none ends within a moment."""
        deadline = time.monotonic() + _POLL_SECONDS
        while self._waiting and len(self._running) < _SUBMITTED_AHEAD and time.monotonic() < deadline:
            self._submit(self._waiting.pop())
        try:
            future = self._finished.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            return None
        index = self._running.pop(future)
        if future.cancelled():
            reason = "the executor cancelled this case"
        elif isinstance(error := future.exception(), BrokenExecutor):
            # One dead process breaks a standard pool for every case. Ours can tell the guilty from the rest.
            self._executor = None
            self._waiting.append(index)
            return None
        elif self._pool.start_error and error is self._pool.start_error:
            raise self._pool.start_error
        elif error is not None:
            reason = f"{type(error).__name__}: {error}"
        elif solution := future.result():
            return index, self._cases.adopt(solution)
        else:
            reason = "the process that was solving this case died, and so did a second one"
        return index, self._cases.unsolved(self._grid[index], "failed", reason)

    def _submit(self, index: int) -> None:
        future: Future[Solution | None]
        if self._executor is None:
            future = self._pool.submit(Cases.solve, self._grid[index])
        else:
            try:
                future = self._executor.submit(Cases.solve, self._cases, self._grid[index])
            except Exception as error:
                future = Future()
                future.set_exception(error)
        self._running[future] = index
        future.add_done_callback(self._finished.put)

    def close(self) -> None:
        self._cases.stop.set()
        for future in self._running:
            future.cancel()
        self._pool.close()
