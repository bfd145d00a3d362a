"""The solvers of one run, and the count of what they have done."""

from __future__ import annotations

import functools
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

import numpy as np

from ocdsl.analysis.grid import Trajectory
from ocdsl.analysis.structure import Structure
from ocdsl.options import Options
from ocdsl.search.clock import Clock
from ocdsl.search.policy import POLICY
from ocdsl.solvers import interrupts, nomad, recipes
from ocdsl.solvers.pool import Pool, default_workers
from ocdsl.transcribe.cache import CASADI_LOCK
from ocdsl.transcribe.subproblem import Outcome, Subproblem

_POLL_SECONDS = 0.05
_PATIENCE_SECONDS, _SECONDS_PER_OPERATION = 15.0, 2e-4
"""A solve is taken to hang after so long, and so much more for each operation in its subproblem."""
_OPERATIONS_PER_UNKNOWN = 30
_FEW_OPERATIONS = 30_000


_usual_workers = functools.cache(default_workers)
"""Asking the system takes as long as a small solve."""


class Workers:
    def __init__(self, structure: Structure, options: Options, clock: Clock) -> None:
        self._structure, self._verbose, self._clock = structure, options.verbose, clock
        self._pool = Pool(structure, options.workers or _usual_workers(), options.verbose)
        self.evaluations = 0
        self.work = 0.0
        self.converged = 0
        """How many subproblems have been solved."""
        self.invalid: Trajectory | None = None
        """The latest point at which IPOPT met something that is no number."""
        self._polls: list[str | None] = []

    def submit(self, task: Callable[..., Any], request: Subproblem, *arguments: Any) -> Future[Any]:
        return self._pool.submit(task, request, *arguments, patience=self._patience(request))

    def _patience(self, request: Subproblem) -> float:
        return _PATIENCE_SECONDS + _SECONDS_PER_OPERATION * self._operations(request)

    def _operations(self, request: Subproblem) -> int:
        structure = self._structure
        width = len(structure.states) + len(structure.controls) + len(structure.variables)
        return (
            request.grid.steps
            * request.grid.substeps
            * width
            * min(len(structure.graph.nodes), _OPERATIONS_PER_UNKNOWN * width)
        )

    def wait(self, future: Future[Any]) -> Any:
        """The task's result, or None if its worker crashed or hung."""
        self._clock.check()
        while not wait([future], _POLL_SECONDS).done:
            self._clock.check()
        return future.result()

    def outcome(self, future: Future[Any]) -> Outcome | None:
        """A solve's outcome, which is counted. None if its worker crashed or hung, or if it ended on no numbers."""
        return self._counted(self.wait(future))

    def _counted(self, outcome: Outcome | None) -> Outcome | None:
        self.work += outcome.work if outcome else POLICY.budgets.lost_solve
        if outcome is None or not outcome.trajectory.is_finite:
            return None
        self.converged += outcome.converged
        self.invalid = outcome.trajectory if outcome.status == recipes.INVALID else self.invalid
        return outcome

    def solve(self, task: Callable[..., Any], request: Subproblem, *arguments: Any) -> Outcome | None:
        return self.outcome(self.submit(task, request, *arguments))

    def solve_briefly(self, task: Callable[..., Any], request: Subproblem, *arguments: Any) -> Outcome | None:
        """For a few iterations. If they take little more than the way to a worker and back, they run right here."""
        if self._verbose or self._operations(request) > _FEW_OPERATIONS:
            return self.solve(task, request, *arguments)
        self._clock.check()
        with CASADI_LOCK, interrupts.postponed(), np.errstate(all="ignore"):
            outcome = task(self._structure, request, *arguments)
        return self._counted(outcome)

    def follow(
        self, hear: Callable[[Any], None], seconds: float, task: Callable[..., Any], *arguments: Any
    ) -> Outcome | None:
        """A solve of at most so many seconds that has news on the way. `hear` gets each piece in this thread."""
        future = self._pool.submit(task, *arguments, patience=seconds + self._patience(arguments[0]))
        while not (wait([future], _POLL_SECONDS).done and self._pool.news.empty()):
            while not self._pool.news.empty():
                hear(self._pool.news.get())
            self._clock.check()
        return self.outcome(future)

    def poll(self, search: nomad.NomadProblem, blackbox: nomad.Blackbox) -> None:
        """One run of NOMAD."""
        self._polls.append(nomad.minimise(search, blackbox, self._clock.check, self._verbose))

    def count(self, evaluations: int = 1, work: float = 0.0) -> None:
        self.evaluations += evaluations
        self.work += work

    def take_note_of(self, others: Workers) -> None:
        """Of how the solves of a rewritten problem went."""
        self.converged, self.invalid = self.converged + others.converged, others.invalid or self.invalid

    def renew_budget(self) -> None:
        self.work, self.converged = 0.0, 0

    @property
    def has_lost_nomad(self) -> bool:
        return bool(self._polls) and all(self._polls)

    @property
    def faults(self) -> list[str]:
        lost = [f"{self._pool.lost} subproblem(s) were lost to a solver that crashed or hung."] * bool(self._pool.lost)
        return [*dict.fromkeys(filter(None, self._polls)), *lost]

    def close(self) -> None:
        self._pool.close()
