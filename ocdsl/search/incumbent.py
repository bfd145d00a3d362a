"""The best answers of a run. Every candidate passes the judge on its way here."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import astuple, replace

import numpy as np

from ocdsl.analysis.cells import Cell, plateau_of
from ocdsl.analysis.evaluation import Externals
from ocdsl.analysis.grid import Grid, Trajectory
from ocdsl.analysis.prices import cost_grain
from ocdsl.analysis.structure import Structure
from ocdsl.judge.verdict import Candidate, Verdict, judge
from ocdsl.proof.ledger import Ledger
from ocdsl.search.policy import POLICY
from ocdsl.transcribe.subproblem import Duals

Stamp = Callable[[], dict[str, float]]
"""Is told of each improvement, and says when it came."""


class Incumbent:
    def __init__(
        self, structure: Structure, externals: Externals, grid: Grid, lambda_: list[int], stamp: Stamp, gap: float
    ) -> None:
        self._structure, self._externals, self._stamp = structure, externals, stamp
        self.grid = grid
        self._pinned: Sequence[float] = grid.times[lambda_].tolist()
        self._best: Candidate | None = None
        self._cheapest: Candidate | None = None
        self._converged: Candidate | None = None
        self._sound: Candidate | None = None
        self.plateaus: dict[Cell, Candidate] = {}
        self.history: list[dict[str, float]] = []
        """Each feasible improvement."""
        self.ledger = Ledger(structure, grid, gap)
        self._outdated: set[Cell] = set()
        """The plateaus that were judged on an earlier grid."""
        self.estimate: float | None = None
        """The cost of a relaxation, which is no bound."""
        self.fault: str | None = None
        """Why the latest candidate that could not be followed to its end could not."""

    @property
    def is_empty(self) -> bool:
        """Only until the run's first guess is judged."""
        return self._best is None

    @property
    def best(self) -> Candidate:
        assert self._best is not None
        return self._best

    @property
    def cost(self) -> float:
        """Infinite until something is feasible."""
        return self._best.verdict.cost if self._best and self._best.verdict.feasible else math.inf

    def expect(self, estimate: float) -> None:
        self.estimate = estimate

    @property
    def lambda_(self) -> list[int]:
        return [self.grid.index(time) for time in self._pinned]

    def offer(
        self,
        trajectory: Trajectory,
        duals: Duals | None = None,
        listed: bool = True,
        pinned: Sequence[float] | None = None,
    ) -> Verdict:
        """Judge a candidate, and keep it if it is the best so far.

        `listed` ones enter the table of plateaus. `pinned` are the times of the Λ that it came from.
        """
        before, verdict = self._best, judge(self._structure, self.grid, trajectory, self._externals)
        self.confirm(verdict, duals, listed)
        if pinned is not None and self._best is not before:
            self._pinned = pinned
        return verdict

    def confirm(self, verdict: Verdict, duals: Duals | None, listed: bool = True) -> None:
        """Keep a verdict on this grid if it is the best so far, with the duals of a solve that converged to it."""
        structure, candidate = self._structure, _candidate(verdict, duals)
        if verdict.passage and verdict.passage.fault:
            self.fault = verdict.passage.fault.message
        if listed and verdict.feasible and structure.jumps and not structure.has_externals:
            plateau = replace(plateau_of(structure, verdict.point), enforced=())
            known = self.plateaus.get(plateau)
            if known is None or plateau in self._outdated or _beats(candidate, known):
                self.plateaus[plateau] = candidate
                self._outdated.discard(plateau)
        self._keep(candidate)

    def adopt(self, trajectory: Trajectory, duals: Duals | None = None) -> None:
        """Make a trajectory the answer, even if an earlier candidate was better."""
        self._cheapest = self._converged = self._sound = None
        self._keep(_candidate(judge(self._structure, self.grid, trajectory, self._externals), duals))

    def restyle(self, verdict: Verdict) -> None:
        """Put in the answer's place one that is as good, and only looks better."""
        old = self.best
        self._crown(_candidate(verdict, old.duals))
        self._cheapest = self.best
        self.plateaus = {cell: self.best if one.verdict is old.verdict else one for cell, one in self.plateaus.items()}
        self.history[-1:] = [{**entry, "objective": verdict.objective} for entry in self.history[-1:]]

    def prefer_sound(self) -> None:
        """Give up an answer that owes its cost to the tolerance, for the best that does not."""
        if self._sound and not self.best.duals and not self.best.verdict.is_exact:
            self._cheapest = self._sound
            self._crown(self._with_duals(self._sound))
            self.history = [entry for entry in self.history if self._structure.sign * entry["objective"] > self.cost]
            self._note_improvement(self.best.verdict)

    @contextmanager
    def moving_to(self, grid: Grid, trajectory: Trajectory) -> Iterator[None]:
        """Go on with another grid, whose verdicts start anew. If that is cut short, keep a feasible answer."""
        old, old_grid, self.grid = self.best, self.grid, grid
        self._outdated = set(self.plateaus)
        self.adopt(trajectory)
        try:
            yield
        finally:
            if old.verdict.feasible and not self.best.verdict.feasible:
                self.grid, self._outdated = old_grid, set()
                self._cheapest = self._sound = old
                self._crown(old)

    def start_over(self, grid: Grid, trajectory: Trajectory) -> None:
        """Forget all that was found with another way to integrate."""
        self.grid, self.plateaus, self.history, self.estimate = grid, {}, [], None
        self.adopt(trajectory)

    def _crown(self, best: Candidate) -> None:
        self._best = best
        self.ledger.witness(self.grid, best.verdict)

    def _keep(self, candidate: Candidate) -> None:
        verdict, before = candidate.verdict, (self._cheapest, self._converged)
        self._cheapest = _better(candidate, self._cheapest)
        if verdict.feasible and candidate.duals:
            self._converged = _better(candidate, self._converged)
        if verdict.is_exact or candidate is self._converged:
            self._sound = _better(candidate, self._sound)
        if before != (self._cheapest, self._converged):
            self._crown(self._with_duals(self._cheapest))
        if self._cheapest is candidate and not (before[0] and before[0].verdict is verdict):
            self._note_improvement(verdict)

    def _with_duals(self, cheapest: Candidate) -> Candidate:
        """A converged solve that is dearer only by IPOPT's tolerance lends its duals, or takes the place."""
        converged, policy = self._converged, POLICY.branching
        if cheapest.duals or converged is None or converged.duals is None:
            return cheapest
        ours, theirs = cheapest.verdict, converged.verdict
        loss, scale = theirs.cost - ours.cost - policy.tie * abs(ours.cost), converged.duals.cost_scale
        # A huge penalty widens IPOPT's tolerance, but makes no real loss a tie.
        if loss > policy.tie * scale or (
            loss > 0 and loss > policy.tie_of_grain * cost_grain(self._structure, ours.trajectory)
        ):
            return cheapest
        is_same = all(
            a.shape == b.shape
            and np.allclose(a, b, rtol=0, atol=policy.same_point * np.abs(a).max(initial=0.0) or np.inf)
            for a, b in zip(astuple(ours.trajectory)[:4], astuple(theirs.trajectory), strict=False)
        )
        return Candidate(ours, converged.duals) if is_same and ours.is_exact else converged

    def _note_improvement(self, verdict: Verdict) -> None:
        if math.isfinite(self.cost):
            self.history.append({**self._stamp(), "objective": verdict.objective})


def _candidate(verdict: Verdict, duals: Duals | None) -> Candidate:
    """Multipliers do not belong to a replay that met events which the solve did not have."""
    return Candidate(verdict, duals if duals and len(duals.costates) == len(verdict.trajectory.times) else None)


def _better(new: Candidate, old: Candidate | None) -> Candidate:
    return new if old is None or _beats(new, old) else old


def _beats(new: Candidate, old: Candidate) -> bool:
    """A converged answer also displaces one that is cheaper only by using up the constraints' tolerance."""

    def rank(candidate: Candidate) -> tuple[float, ...]:
        infeasible, value, rest = candidate.verdict.rank
        is_suspect = not candidate.duals and not infeasible and candidate.verdict.violation > 0
        return infeasible, value + (POLICY.branching.tolerance_gain * abs(value) if is_suspect else 0.0), rest

    return rank(new) < rank(old) or (new.verdict is old.verdict and bool(new.duals))
