"""Search a rewritten problem, and bring back what is found. The model's own judge scores every answer."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ocdsl.analysis.grid import Array, Grid, Trajectory
from ocdsl.analysis.structure import Structure
from ocdsl.judge.verdict import Candidate
from ocdsl.rewrite.rewriting import Guarantee, Rewriting
from ocdsl.search.policy import POLICY
from ocdsl.search.run import Account, Run
from ocdsl.transcribe.subproblem import Duals

_POLICY = POLICY.rewriting


def search_through(
    run: Run, rewriting: Rewriting, search: Callable[[Run], Account], sizing: Structure | None = None
) -> tuple[Account, bool]:
    """Also says whether the model bears out the rewritten problem's answer, or its having none."""
    next_turn = 0.0

    def adopt_bounds(aside: Run) -> None:
        if rewriting.guarantee != Guarantee.NONE:
            run.ledger.adopt(aside.ledger, rewriting.name)

    def pass_on(aside: Run) -> None:
        nonlocal next_turn
        if (began := run.clock.seconds) >= next_turn:
            _offer(run, rewriting, aside.incumbent.best)
            adopt_bounds(aside)
            next_turn = began + (run.clock.seconds - began) / _POLICY.judging_share

    start = run.task.start and replace(run.task.start, levels=None)
    with run.aside(rewriting.problem, sizing=sizing or run.task.sizing, start=start, on_gain=pass_on) as aside:
        aside.incumbent.offer(run.incumbent.best.verdict.trajectory, listed=False)
        try:
            account = search(aside)
        finally:
            for rival in sorted(aside.incumbent.plateaus.values(), key=lambda one: one.verdict.cost)[
                : _POLICY.plateaus
            ]:
                _offer(run, rewriting, rival)
            is_upheld = _offer(run, rewriting, aside.incumbent.best) or math.isinf(aside.incumbent.cost)
            adopt_bounds(aside)
            run.workers.take_note_of(aside.workers)
            if aside.incumbent.estimate is not None:
                run.incumbent.expect(aside.incumbent.estimate)
    return account, is_upheld


def _offer(run: Run, rewriting: Rewriting, candidate: Candidate) -> bool:
    """Whether it is feasible, and costs what it did."""
    theirs = candidate.verdict
    verdict = run.incumbent.offer(rewriting.back(theirs.trajectory))
    is_same = verdict.feasible and abs(verdict.cost - theirs.cost) <= _POLICY.same * max(
        abs(verdict.cost), run.ledger.grain
    )
    if is_same and candidate.duals:
        run.incumbent.confirm(verdict, _duals_on(verdict.trajectory, theirs.trajectory, candidate.duals, rewriting))
    return is_same


def _duals_on(path: Trajectory, solved: Trajectory, duals: Duals, rewriting: Rewriting) -> Duals:
    """NaN stands for a multiplier that the rewritten problem does not have, as that of the state after a reset."""
    bounds, costates = duals.bounds, duals.costates
    if len(path.times) != len(solved.times):
        nodes, is_new = Grid(solved.times).indices(path.times), np.diff(path.times, prepend=-1.0) > 0
        costates, states = (np.where(is_new[:, None], values[nodes], np.nan) for values in (costates, bounds.states))
        controls = bounds.controls[np.minimum(nodes[:-1], len(bounds.controls) - 1)] * is_new[1:, None]
        bounds = replace(bounds, states=states, controls=controls)

    def unless_repriced(kind: str, values: Array) -> Array:
        return np.where([(kind, index) in rewriting.repriced for index in range(values.shape[-1])], np.nan, values)

    controls, variables = unless_repriced("control", bounds.controls), unless_repriced("variable", bounds.variables)
    return replace(duals, costates=costates, bounds=replace(bounds, controls=controls, variables=variables))
