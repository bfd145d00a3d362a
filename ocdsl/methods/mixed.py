"""Hand a mixed-integer linear programme to HiGHS, and its plans to the judge."""

from __future__ import annotations

import math

import numpy as np

from ocdsl.analysis.convexity.mixed import Mixed
from ocdsl.analysis.grid import Trajectory
from ocdsl.search.policy import POLICY
from ocdsl.search.run import Run
from ocdsl.solvers import proofs
from ocdsl.solvers.highs import Limits
from ocdsl.transcribe.jumps import Form
from ocdsl.transcribe.sheet import Sleeves
from ocdsl.transcribe.subproblem import Outcome, Scales, Subproblem


def highs_account(run: Run) -> str:
    if run.board.gap <= (run.task.options.gap or 0.0) or run.board.bound == math.inf:
        return "HiGHS solved the mixed-integer linear programme"
    return "HiGHS left the gap open; --time-limit lets it go on for longer"


def solve_mixed(run: Run, mixed: Mixed, start: Trajectory, scales: Scales, from_start: bool = False) -> Outcome | None:
    """HiGHS's best points go to the judge as they come, so that a run that is cut short keeps them and its bound."""
    own, options = run.structure, run.task.options

    def hear(news: tuple[Trajectory | None, float]) -> None:
        found, bound = news
        run.board.prove(bound)
        if found is not None:
            run.workers.count()
            run.board.offer(mixed.projected(own, found))

    request = _request(run, mixed, mixed.lifted(own, start.on(run.grid.times)), scales)
    # Half of the gap is left for the margins.
    limits = Limits((options.gap or 0.0) / 2, math.inf if options.time_limit else POLICY.proving.seconds, options.seed)
    run.clock.enter("solving")
    outcome = run.workers.follow(hear, proofs.branch_and_cut, request, mixed, limits, from_start)
    if outcome:
        hear((outcome.trajectory if outcome.is_on_course else None, outcome.bound))
    return outcome


def plan_from_tangents(run: Run, mixed: Mixed, start: Trajectory, scales: Scales, nodes: int) -> Trajectory | None:
    """The best plan of the programme's tangents at a start, within so many nodes. It proves nothing."""
    limits = Limits(POLICY.proving.gap_with_switches, POLICY.proving.seconds, run.task.options.seed, nodes)
    outcome = run.workers.follow(
        lambda _: None, proofs.branch_and_cut, _request(run, mixed, start, scales), mixed, limits, False
    )
    return mixed.projected(run.structure, outcome.trajectory) if outcome and outcome.is_on_course else None


def _request(run: Run, mixed: Mixed, start: Trajectory, scales: Scales) -> Subproblem:
    structure = mixed.structure

    def sizes(kind: str, known: np.ndarray) -> np.ndarray:
        widths = (structure.unknowns(kind).upper - structure.unknowns(kind).lower)[len(known) :]
        return np.append(known, np.where((widths > 0) & (widths < math.inf), widths, 1.0))

    scales = Scales(scales.states, sizes("control", scales.controls), sizes("variable", scales.variables))
    form = Form(((structure.cost, 1),), structure.requirements, sleeves=Sleeves.NONE)
    return Subproblem(form, run.grid, start, scales, structure.initial, margin=POLICY.proving.margin)
