"""What every method works with: the clock, the workers, the judge and the best answer so far."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import Any

import numpy as np

from ocdsl.analysis.cells import Cell, plateau_of
from ocdsl.analysis.evaluation import Externals
from ocdsl.analysis.grid import Grid, Trajectory
from ocdsl.analysis.structure import Structure
from ocdsl.options import Options
from ocdsl.results.judge import Candidate, Verdict, judge
from ocdsl.solvers.pool import Pool, default_workers
from ocdsl.transcribe.subproblem import Duals, Subproblem

_POLL_SECONDS = 0.05
_REPORT_SECONDS = 0.1


class Stop(Exception):
    """Ends a search early. `status` says why."""

    def __init__(self, status: str, reason: str) -> None:
        super().__init__(reason)
        self.status, self.reason = status, reason


class Run:
    def __init__(
        self,
        structure: Structure,
        options: Options,
        externals: Externals,
        lambda_: list[int],
        start: Trajectory | None = None,
        watch: Callable[[Run], object] | None = None,
    ) -> None:
        """`watch` is called several times a second, and after each improvement. It returns true to stop."""
        self.structure, self.options, self.externals, self.start = structure, options, externals, start
        self.grid = structure.grid(options.scheme)
        self.lambda_ = lambda_
        self.pool = Pool(structure, options.workers or default_workers(), options.verbose)
        self.best: Candidate | None = None
        self.plateaus: dict[Cell, Candidate] = {}
        self.history: list[dict[str, float]] = []
        """Each feasible improvement."""
        self.evaluations = 0
        self.work = 0.0
        self.stage = "starting"
        self.converged = 0
        """How many subproblems IPOPT has solved."""
        self.notes: list[str] = []
        self._watch = watch
        self._began = time.monotonic()
        self._reported = -math.inf

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    @property
    def seconds_left(self) -> float:
        return (self.options.time_limit or math.inf) - self.seconds

    @property
    def best_cost(self) -> float:
        is_sound = self.best and self.best.verdict.feasible and not self.best.is_cheat
        return self.best.verdict.cost if self.best and is_sound else math.inf

    def random(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.options.seed, *stream])

    def check(self) -> None:
        """Report progress, and raise Stop if the caller or the clock says so."""
        if self._watch and self.seconds - self._reported >= _REPORT_SECONDS:
            self._reported = self.seconds
            if self._watch(self):
                raise Stop("interrupted", "the search was interrupted")
        if self.seconds_left <= 0:
            raise Stop("time_limit", "the time limit was reached")

    def submit(self, task: Callable[..., Any], request: Subproblem, *arguments: Any) -> Future[Any]:
        structure = self.structure
        width = len(structure.states) + len(structure.controls) + len(structure.variables)
        size = request.grid.steps * request.grid.substeps * width * min(len(structure.graph.nodes), 30 * width)
        return self.pool.submit(task, request, *arguments, patience=15 + 2e-4 * size)

    def result(self, future: Future[Any]) -> Any:
        """The task's result, or None if its worker crashed or hung."""
        self.check()
        while not wait([future], _POLL_SECONDS).done:
            self.check()
        outcome = future.result()
        self.work += outcome.work if outcome else 1.0
        self.converged += bool(outcome and outcome.converged)
        return outcome

    def offer(self, trajectory: Trajectory, duals: Duals | None = None, listed: bool = True) -> Verdict:
        """Judge a candidate, and keep it if it is the best so far. `listed` ones enter the table of plateaus."""
        verdict = judge(self.structure, self.grid, trajectory, self.externals)
        candidate = Candidate(verdict, duals, verdict.feasible and not duals and verdict.leans_on_units(self.structure))
        if (
            listed
            and verdict.feasible
            and not candidate.is_cheat
            and self.structure.jumps
            and not self.structure.has_externals
        ):
            whole = plateau_of(self.structure, verdict.point)
            plateau = Cell(whole.levels, whole.branches)
            if (
                (known := self.plateaus.get(plateau)) is None
                or known.verdict.grid is not self.grid
                or _beats(candidate, known)
            ):
                self.plateaus[plateau] = candidate
        if self.best is None or _beats(candidate, self.best):
            self.best = candidate
            self._note_improvement(verdict)
        return verdict

    def _note_improvement(self, verdict: Verdict) -> None:
        if math.isfinite(self.best_cost):
            self.history.append(
                {"seconds": self.seconds, "evaluations": self.evaluations, "objective": verdict.objective}
            )
            self._reported = -math.inf

    def adopt(self, trajectory: Trajectory, duals: Duals | None = None) -> None:
        """Make a trajectory the answer, even if an earlier candidate was better."""
        self.best = Candidate(judge(self.structure, self.grid, trajectory, self.externals), duals)
        self._note_improvement(self.best.verdict)

    @contextmanager
    def moving_to(self, grid: Grid, trajectory: Trajectory) -> Iterator[None]:
        """Go on with another grid, whose verdicts start anew. If that is cut short, keep a feasible answer."""
        old = self.best
        self._use(grid)
        self.adopt(trajectory)
        try:
            yield
        finally:
            if old and old.verdict.feasible and not (self.best and self.best.verdict.feasible):
                self._use(old.verdict.grid)
                self.best = old

    def _use(self, grid: Grid) -> None:
        self.lambda_ = [grid.index(self.grid.times[index]) for index in self.lambda_]
        self.grid = grid


def _beats(new: Candidate, old: Candidate) -> bool:
    """A converged answer also displaces one that is cheaper only by using up the constraints' tolerance."""

    def rank(candidate: Candidate) -> tuple[float, ...]:
        infeasible, value, rest = candidate.verdict.rank
        doubt = 0.0 if candidate.duals or infeasible else 1e-5 * abs(value) * (candidate.verdict.violation > 0)
        return infeasible, candidate.is_cheat, value + doubt, rest

    return rank(new) < rank(old)
