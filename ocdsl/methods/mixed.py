"""Hand a mixed-integer linear programme to HiGHS, and its plans to the judge."""

from __future__ import annotations

import math

import numpy as np

from ocdsl.analysis.convexity.mixed import Mixed
from ocdsl.analysis.grid import Trajectory
from ocdsl.proof.ledger import Bound
from ocdsl.search.policy import POLICY
from ocdsl.search.prover import stop_unbounded
from ocdsl.search.run import Run
from ocdsl.solvers import proofs
from ocdsl.solvers.linear.highs import Limits
from ocdsl.solvers.linear.programme import STOPPED, UNBOUNDED
from ocdsl.transcribe.jumps import Form
from ocdsl.transcribe.sheet import PenalisedSlacks
from ocdsl.transcribe.subproblem import Scales, Subproblem


def highs_account(run: Run) -> str:
    if run.ledger.is_closed:
        return "HiGHS solved the mixed-integer linear programme"
    return "HiGHS left the gap open; --time-limit lets it go on for longer"


def solve_mixed(run: Run, mixed: Mixed, start: Trajectory, scales: Scales, from_start: bool = False) -> bool:
    """Whether nothing is left to search for: the gap is closed, or HiGHS has a plan and has used up its time.

    Its best points go to the judge as they come, so that a run that is cut short keeps them and its bound.
    """
    own, options, policy = run.structure, run.task.options, POLICY.proving

    def hear(news: tuple[Trajectory | None, float]) -> None:
        found, bound = news
        if found is not None:
            run.workers.count()
            run.incumbent.offer(mixed.projected(own, found))
        run.ledger.record(Bound(bound, "HiGHS's branch and cut", run.grid, ("the mixed-integer form",)))

    request = _request(run, mixed, mixed.lifted(own, start.on(run.grid.times)), scales)
    # Half of the gap is left for the margins.
    seconds = math.inf if options.time_limit else _seconds_left(run)
    limits = Limits((options.gap or 0.0) / 2, seconds, options.seed, grain=run.ledger.grain)
    run.clock.enter("solving")
    outcome = run.workers.follow(
        hear, policy.grace * seconds, proofs.branch_and_cut, request, mixed, limits, from_start
    )
    if outcome and outcome.status == UNBOUNDED:
        stop_unbounded(run, mixed.projected(own, outcome.trajectory))
    elif outcome:
        hear((outcome.trajectory if outcome.is_on_course else None, outcome.bound))
    return run.ledger.is_closed or bool(outcome and outcome.status == STOPPED and math.isfinite(run.incumbent.cost))


def plan_from_tangents(run: Run, mixed: Mixed, start: Trajectory, scales: Scales, nodes: int) -> Trajectory | None:
    """The best plan of the programme's tangents at a start, within so many nodes. It proves nothing."""
    limits = Limits(
        POLICY.proving.gap_with_switches, _seconds_left(run), run.task.options.seed, nodes, run.ledger.grain
    )
    outcome = run.workers.follow(
        lambda _: None,
        POLICY.proving.grace * limits.seconds,
        proofs.branch_and_cut,
        _request(run, mixed, start, scales),
        mixed,
        limits,
        False,
        False,
    )
    return mixed.projected(run.structure, outcome.trajectory) if outcome and outcome.is_on_course else None


def _seconds_left(run: Run) -> float:
    """All of a run's searches share HiGHS's time."""
    return max(POLICY.proving.seconds - run.clock.seconds, POLICY.proving.least_seconds)


def _request(run: Run, mixed: Mixed, start: Trajectory, scales: Scales) -> Subproblem:
    structure = mixed.structure

    def sizes(kind: str, known: np.ndarray) -> np.ndarray:
        widths = (structure.unknowns(kind).upper - structure.unknowns(kind).lower)[len(known) :]
        return np.append(known, np.where((widths > 0) & (widths < math.inf), widths, 1.0))

    scales = Scales(scales.states, sizes("control", scales.controls), sizes("variable", scales.variables))
    form = Form(((structure.cost, 1),), structure.requirements, penalised_slacks=PenalisedSlacks.NONE)
    return Subproblem(form, run.grid, start, scales, structure.initial, margin=POLICY.proving.margin)
