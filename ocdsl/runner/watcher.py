"""See a run to its end: tell the caller how it is going, and keep its best answer on disk."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Generic, TypeVar

from ocdsl.errors import UsageError
from ocdsl.judge.ending import Ending
from ocdsl.judge.verdict import Candidate
from ocdsl.methods.dispatch import execute
from ocdsl.options import Progress
from ocdsl.results.checkpoint import Checkpoint
from ocdsl.results.record import Record
from ocdsl.search.run import Run

Answer = TypeVar("Answer", bound=Record)
_SAVING_SECONDS = (0.25, 30.0)
"""The least and the most time between two saves."""
_SAVING_SHARE = 0.05


class Watcher(Generic[Answer]):
    def __init__(
        self,
        record: Callable[[Run, Ending], Answer],
        progress: Callable[[Progress], object] | None,
        checkpoint: Checkpoint | None,
    ) -> None:
        self._record, self._progress, self._checkpoint = record, progress, checkpoint
        self._saved: Candidate | None = None
        self._next_save = 0.0

    def __call__(self, run: Run) -> bool:
        clock, incumbent = run.clock, run.incumbent
        if (
            self._may_save(run)
            and not incumbent.is_empty
            and incumbent.best is not self._saved
            and (began := clock.seconds) >= self._next_save
        ):
            # A full disk is no reason to end the search. The last save reports it.
            with contextlib.suppress(UsageError):
                self._save(run, Ending("interrupted", "the search was still running when this was saved"))
            least, most = _SAVING_SECONDS
            self._next_save = clock.seconds + min(max(least, (clock.seconds - began) / _SAVING_SHARE), most)
        objective = run.structure.sign * incumbent.cost if math.isfinite(incumbent.cost) else None
        report = Progress(objective, run.workers.evaluations, clock.seconds, clock.stage, *run.ledger.bound_and_gap())
        return bool(self._progress and self._progress(report))

    def answer(self, run: Run) -> Answer:
        """If the user's code raises, the exception carries the best answer as its `solution`."""
        try:
            ending = execute(run)
            try:
                return self._save(run, ending)
            except KeyboardInterrupt:
                return self._save(run, replace(ending, status="interrupted"))
        except Exception as error:
            if not run.incumbent.is_empty:
                vars(error)["solution"] = self._rescue(run, error)
            raise

    def _may_save(self, run: Run) -> bool:
        # Until a run has done something, an earlier answer in the file is worth more than its first guess.
        has_worked = bool(run.workers.evaluations or run.incumbent.history[1:])
        return self._checkpoint is not None and (self._checkpoint.is_new or has_worked)

    def _save(self, run: Run, ending: Ending) -> Answer:
        answer = self._record(run, ending)
        if self._checkpoint and (warning := self._checkpoint.save(answer)):
            answer = replace(answer, warnings=[*answer.warnings, warning])
        self._saved = run.incumbent.best
        return answer

    def _rescue(self, run: Run, error: Exception) -> Answer:
        ending = Ending("failed", f"{type(error).__name__}: {error}")
        with contextlib.suppress(UsageError):
            if self._may_save(run):
                return self._save(run, ending)
        return self._record(run, ending)
