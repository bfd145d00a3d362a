"""What every method works with: the clock, the workers, the judge and the best answer so far."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from ocdsl.analysis.cells import Cell, plateau_of
from ocdsl.analysis.evaluation import Externals
from ocdsl.analysis.grid import Grid, Trajectory
from ocdsl.analysis.structure import Structure
from ocdsl.judge.verdict import Candidate, Verdict, judge
from ocdsl.options import Options
from ocdsl.solvers import nomad
from ocdsl.solvers.pool import Pool, default_workers
from ocdsl.transcribe.subproblem import Duals, Subproblem

_POLL_SECONDS = 0.05
_REPORT_SECONDS = 0.1
_TIE = 1e-6
"""Costs this close, relative to their size and scale, are one as far as IPOPT can tell."""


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
        self.invalid: Trajectory | None = None
        """The latest point at which IPOPT met something that is no number."""
        self._cheapest: Candidate | None = None
        self._converged: Candidate | None = None
        self._sound: Candidate | None = None
        self.plateaus: dict[Cell, Candidate] = {}
        self.history: list[dict[str, float]] = []
        """Each feasible improvement."""
        self.evaluations = 0
        self.work = 0.0
        self.stage = "starting"
        self.converged = 0
        """How many subproblems IPOPT has solved."""
        self.polls: list[str | None] = []
        """For each run of NOMAD, what went wrong, if anything did."""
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
        return self.best.verdict.cost if self.best and self.best.verdict.feasible else math.inf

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

    def poll(self, search: nomad.Search, blackbox: nomad.Blackbox) -> None:
        """One run of NOMAD. If its process fails, the answer says so."""
        fault = nomad.minimise(search, blackbox, self.check, self.options.verbose)
        self.polls.append(fault)
        if fault and fault not in self.notes:
            self.notes.append(fault)

    def offer(self, trajectory: Trajectory, duals: Duals | None = None, listed: bool = True) -> Verdict:
        """Judge a candidate, and keep it if it is the best so far. `listed` ones enter the table of plateaus."""
        verdict = judge(self.structure, self.grid, trajectory, self.externals)
        candidate = Candidate(verdict, duals)
        if listed and verdict.feasible and self.structure.jumps and not self.structure.has_externals:
            whole = plateau_of(self.structure, verdict.point)
            plateau = Cell(whole.levels, whole.branches)
            if (
                (known := self.plateaus.get(plateau)) is None
                or known.verdict.grid is not self.grid
                or _beats(candidate, known)
            ):
                self.plateaus[plateau] = candidate
        self._keep(candidate)
        return verdict

    def _keep(self, candidate: Candidate) -> None:
        verdict, before = candidate.verdict, (self._cheapest, self._converged)
        self._cheapest = _better(candidate, self._cheapest)
        if verdict.feasible and candidate.duals:
            self._converged = _better(candidate, self._converged)
        if verdict.is_exact or candidate is self._converged:
            self._sound = _better(candidate, self._sound)
        if before != (self._cheapest, self._converged):
            self.best = self._with_duals(self._cheapest)
        if self._cheapest is candidate:
            self._note_improvement(verdict)

    def _with_duals(self, cheapest: Candidate) -> Candidate:
        """A converged solve that is dearer only by IPOPT's tolerance lends its duals, or takes the place."""
        converged = self._converged
        if cheapest.duals or converged is None or converged.duals is None:
            return cheapest
        ours, theirs = cheapest.verdict, converged.verdict
        if theirs.cost - ours.cost > _TIE * (abs(ours.cost) + converged.duals.cost_scale):
            return cheapest
        pairs = zip(astuple(ours.trajectory), astuple(theirs.trajectory), strict=True)
        is_same = all(np.allclose(a, b, rtol=0, atol=1e-3 * np.abs(a).max(initial=0.0) or np.inf) for a, b in pairs)
        return Candidate(ours, converged.duals) if is_same and ours.is_exact else converged

    def prefer_sound(self) -> None:
        """Give up an answer that owes its cost to the tolerance, for the best that does not."""
        if self._sound and self.best and not self.best.duals and not self.best.verdict.is_exact:
            self._cheapest = self._sound
            self.best = self._with_duals(self._sound)
            self.history = [
                entry for entry in self.history if self.structure.sign * entry["objective"] > self.best_cost
            ]
            self._note_improvement(self.best.verdict)

    def _note_improvement(self, verdict: Verdict) -> None:
        if math.isfinite(self.best_cost):
            self.history.append(
                {"seconds": self.seconds, "evaluations": self.evaluations, "objective": verdict.objective}
            )
            self._reported = -math.inf

    def adopt(self, trajectory: Trajectory, duals: Duals | None = None) -> None:
        """Make a trajectory the answer, even if an earlier candidate was better."""
        self._cheapest = self._converged = self._sound = None
        self._keep(Candidate(judge(self.structure, self.grid, trajectory, self.externals), duals))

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
                self.best = self._cheapest = self._sound = old

    def start_over(self, scheme: str, trajectory: Trajectory) -> None:
        """Forget all that another scheme has found."""
        self._use(replace(self.grid, scheme=scheme))
        self.plateaus, self.history, self.work, self.converged = {}, [], 0.0, 0
        self.adopt(trajectory)

    def _use(self, grid: Grid) -> None:
        self.lambda_ = [grid.index(self.grid.times[index]) for index in self.lambda_]
        self.grid = grid


def _better(new: Candidate, old: Candidate | None) -> Candidate:
    return new if old is None or _beats(new, old) else old


def _beats(new: Candidate, old: Candidate) -> bool:
    """A converged answer also displaces one that is cheaper only by using up the constraints' tolerance."""

    def rank(candidate: Candidate) -> tuple[float, ...]:
        infeasible, value, rest = candidate.verdict.rank
        doubt = 0.0 if candidate.duals or infeasible else 1e-5 * abs(value) * (candidate.verdict.violation > 0)
        return infeasible, value + doubt, rest

    return rank(new) < rank(old)
