"""Take a run through its method, check what comes of it, and say how it ended."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np

from ocdsl.analysis.grid import Grid, Trajectory
from ocdsl.analysis.presolve.contradictions import contradictions
from ocdsl.analysis.structure import Structure
from ocdsl.heartbeat import heard_by
from ocdsl.judge.accuracy import accuracy_of
from ocdsl.judge.ending import Ending
from ocdsl.methods import direct, shortcuts
from ocdsl.methods.arcs import search as arcs
from ocdsl.methods.choice import METHODS, Method, automatic_method
from ocdsl.methods.hybrid import search as hybrid
from ocdsl.proof.ledger import Bound
from ocdsl.search import diagnosis
from ocdsl.search.calming import calm
from ocdsl.search.clock import Stop
from ocdsl.search.conflicts import conflicts
from ocdsl.search.policy import POLICY
from ocdsl.search.polish import polish
from ocdsl.search.refinement import polish_again, refine
from ocdsl.search.rescaling import search_in_own_scales
from ocdsl.search.run import Account, Run
from ocdsl.search.starts.magnitudes import Magnitudes
from ocdsl.search.through import search_through

_IMPLICIT = "RK4 is unstable for this model on its grid, so the implicit scheme radau was used instead."


def execute(run: Run) -> Ending:
    """Run the method to its end, or until it is stopped. Afterwards the incumbent is never empty."""
    supervisor = _Supervisor(run)

    def look_at_the_clock() -> None:
        if run.clock.is_overlooked:
            # A run cannot end before it has some answer to report.
            with contextlib.suppress(*[Stop] * run.incumbent.is_empty):
                run.clock.check()

    try:
        with heard_by(look_at_the_clock):
            ending = supervisor.conduct()
    except Stop as stop:
        ending = Ending(stop.status, stop.reason)
    except KeyboardInterrupt:
        ending = Ending("interrupted", "the search was interrupted")
        if run.incumbent.is_empty:
            raise
    finally:
        run.workers.close()
    return replace(ending, notes=(*run.workers.faults, *supervisor.notes))


class _Supervisor:
    def __init__(self, run: Run) -> None:
        self._run, self._incumbent, self._structure, self._check = run, run.incumbent, run.structure, run.clock.check
        self._options = run.task.options
        self._method = METHODS[self._options.method]
        self._first = run.task.start or _anything(run.structure, run.grid)
        self.notes: list[str] = []
        self._is_trusted = run.task.duals is not None and not self._options.refine
        """Whether the scheme has served this model before, so that the accuracy check can wait until it is read."""

    def conduct(self) -> Ending:
        if self._is_trusted and not self._structure.jumps and self._options.method == "direct":
            try:
                if account := direct.resume(self._run):
                    return Ending("solved", account.reason, is_unchecked=True)
            finally:
                if self._incumbent.is_empty:
                    self._incumbent.offer(self._first, listed=False)
        self._incumbent.offer(self._first, listed=False)
        if not self._method.is_baseline and (guess := _guess(self._run)):
            self._incumbent.offer(guess, listed=False)
        return self._contradicted() or (self._attempt() if self._is_trusted else self._with_a_stable_scheme())

    def _contradicted(self) -> Ending | None:
        found = contradictions(self._structure)
        if not found or math.isfinite(self._incumbent.cost) or self._options.method == "uncontrolled":
            return None
        spans = sorted({span for each in found for span in each.spans}, key=lambda span: (span.line, span.column))
        self._run.ledger.record(Bound(math.inf, "the presolve", None))
        return Ending("infeasible", "the constraints contradict each other", conflicts=tuple(spans))

    def _with_a_stable_scheme(self) -> Ending:
        """The method with the chosen scheme, and again with an implicit one if RK4 turns out to be unstable."""
        may_switch = not self._method.is_baseline and self._incumbent.grid.scheme == "rk4"
        if not (may_switch and diagnosis.blows_up(self._structure, self._incumbent.best.verdict, self._check)):
            ending = self._attempt()
            if not self._defeats_rk4(ending):
                return self._integrated_finely(ending)
            if not may_switch:
                self.notes.append(f"RK4 cannot integrate this model on its grid. {diagnosis.STIFF_ADVICE}")
                failure = replace(ending, status="failed", reason="RK4 is unstable")
                return failure if ending.status == "solved" else ending
        self.notes = [_IMPLICIT]
        self._run.workers.renew_budget()
        self._incumbent.start_over(replace(self._incumbent.grid, scheme="radau"), self._first)
        return self._integrated_finely(self._attempt())

    def _integrated_finely(self, ending: Ending) -> Ending:
        """A proof on poorly integrated steps is about another problem, and a schedule cannot take more steps."""
        run, structure, policy = self._run, self._structure, POLICY.refinement
        has_proof = any(bound.grid for bound in run.ledger.standing())
        is_due = has_proof or self._options.method == "switching"
        # Left rectangles on the model's own steps are what the user asked for.
        if (
            not is_due
            or self._options.refine
            or (structure.choices.has_events and not has_proof)
            or structure.left_quadrature
        ):
            return ending
        least, most = policy.substeps
        while (error := _integration_error(ending, has_proof)) > policy.poor_integration:
            if run.grid.substeps >= most:
                run.ledger.void()
                break
            # The schemes are of order 4 at least.
            parts = run.grid.substeps * max(2.0, (error / policy.fine_integration) ** (1 / 4))
            parts = min(max(least, math.ceil(parts)), most) if has_proof else least
            self.notes = [note for note in self.notes if note == _IMPLICIT]
            self.notes.append(f"One step of the scheme was too coarse, so each step was integrated in {parts} parts.")
            run.workers.renew_budget()
            self._incumbent.start_over(replace(run.grid, substeps=parts), self._incumbent.best.verdict.trajectory)
            ending = self._attempt()
            if not (has_proof and run.ledger.standing()):
                break
        return ending

    def _defeats_rk4(self, ending: Ending) -> bool:
        structure, verdict = self._structure, self._incumbent.best.verdict
        if ending.accuracy and diagnosis.rests_on_instability(structure, verdict, ending.accuracy):
            return True
        if diagnosis.blows_up(structure, verdict, self._check):
            return True
        if not diagnosis.blows_up(structure, verdict, self._check, mid_range=True):
            return False
        if ending.status == "solved" and not self._options.refine:
            fault = "RK4 blows up on ordinary controls, where the true states do not, so the search could not try them"
            self.notes.append(f"{fault}. {diagnosis.STIFF_ADVICE}")
            return False
        return True

    def _attempt(self) -> Ending:
        run, method, tolerance = self._run, self._method, self._options.refine
        try:
            account = _search(run, method)
        except Stop as stop:
            if stop.status != "unbounded":
                raise
            return Ending(stop.status, stop.reason)
        ending = Ending("solved", account.reason)
        self.notes += account.notes
        has_events = self._structure.choices.has_events
        solve_again = (
            hybrid.solve_again if self._structure.has_externals else arcs.solve_again if has_events else polish_again
        )
        if tolerance and not self._defeats_rk4(self._measured(ending)) and not refine(run, tolerance, solve_again):
            self.notes.append(
                f"Refinement stopped at {run.grid.steps} steps without reaching the tolerance {tolerance:g}."
            )
        if tolerance and not (self._structure.jumps or self._structure.has_switches):
            shortcuts.solve(run)
        if method.needs_nomad and run.workers.has_lost_nomad:
            ending = Ending("failed", "NOMAD finished no search; the answer is only the best point that was met")
        elif account.conflicts:
            ending = Ending("infeasible", account.reason, conflicts=account.conflicts)
        elif not self._incumbent.best.verdict.feasible:
            ending = self._explained(ending)
        elif method.solves_subproblems and not (run.workers.converged or account.is_settled):
            ending = Ending("failed", "IPOPT solved no subproblem; the answer is only a feasible point")
            self._name_invalid_number()
        elif _is_unconfirmed(run, method) and not account.is_settled:
            self.notes.append(
                "No solve converged to this point. It is the best feasible one met, but may not be a local optimum."
            )
            self._name_invalid_number()
        if ending.status == "solved" and not method.is_baseline:
            calm(run)
        return self._measured(ending)

    def _measured(self, ending: Ending) -> Ending:
        if self._is_trusted:
            return replace(ending, is_unchecked=True)
        return replace(ending, accuracy=accuracy_of(self._structure, self._incumbent.best.verdict, self._check))

    def _name_invalid_number(self) -> bool:
        invalid = self._run.workers.invalid
        if fault := invalid and diagnosis.invalid_number(self._structure, invalid):
            self.notes.append(fault)
        return bool(fault)

    def _explained(self, ending: Ending) -> Ending:
        self._run.clock.enter("looking for the conflict")
        spans = [] if self._method.is_baseline else conflicts(self._run)
        verdict = self._incumbent.best.verdict
        if verdict.feasible:
            return ending
        if verdict.passage and verdict.passage.fault:
            return Ending("infeasible", "no trajectory that was tried could be followed to the end of the horizon")
        self.notes += filter(None, [self._incumbent.fault])
        if self._run.ledger.is_infeasible:
            return Ending(
                "infeasible", "it is proven that no point on this grid meets the constraints", conflicts=tuple(spans)
            )
        if fault := diagnosis.breakdown(self._structure, verdict, self._check):
            self.notes.append(fault)
            return Ending("failed", "every trajectory that was tried broke down")
        if self._name_invalid_number() and not self._run.workers.converged:
            return Ending("failed", "every solve met something that is no number")
        if self._method.is_baseline:
            return replace(ending, status="infeasible")
        reason = "no feasible point was found; the search is local, so this is not a proof that there is none"
        return Ending("infeasible", reason, conflicts=tuple(spans))


def _search(run: Run, method: Method) -> Account:
    if rewriting := run.task.rewriting:
        account, is_upheld = search_through(run, rewriting, lambda aside: _search(aside, method))
        if is_upheld or run.ledger.is_closed:
            return account
        # What a relaxation left out has turned out to matter.
        method = METHODS[automatic_method(run.structure)]
    account = method.search(run)
    if not (method.is_baseline or method.needs_nomad):
        account = search_in_own_scales(run, method.search) or account
    # An answer that no solve has converged to may only live on the tolerance.
    if _is_unconfirmed(run, method) and not account.is_settled:
        polish(run, run.incumbent.best.verdict)
        run.incumbent.prefer_sound()
    return account


def _is_unconfirmed(run: Run, method: Method) -> bool:
    best = run.incumbent.best
    return best.verdict.feasible and not (best.duals or method.is_baseline or hybrid.hides_levels(run.task))


def _integration_error(ending: Ending, with_states: bool) -> float:
    accuracy = ending.accuracy
    return min(max(accuracy.telling_error if with_states else 0.0, accuracy.integral_error), 1.0) if accuracy else 0.0


def _guess(run: Run) -> Trajectory | None:
    """What the model's `guess` lines come to, if it has any. No answer may be worse."""
    structure = run.structure
    if all(guess is None for guess in structure.controls.guesses + structure.variables.guesses):
        return None
    magnitudes = Magnitudes(structure, run.grid, run.clock.check)
    return magnitudes.simulate(run.grid, magnitudes.controls(run.grid, magnitudes.variables), magnitudes.variables)[0]


def _anything(structure: Structure, grid: Grid) -> Trajectory:
    """Zero for whatever the model leaves open, so that there is an answer to report however soon the run ends."""
    states, controls, variables = (
        group.clip(np.zeros((count, len(group))))
        for group, count in (
            (structure.states, grid.steps + 1),
            (structure.controls, grid.steps),
            (structure.variables, 1),
        )
    )
    return Trajectory(
        grid.times, np.where(np.isnan(structure.initial), states, structure.initial), controls, variables[0]
    )
