"""The shortest way for a problem that is convex, or whose jumps leave it so: solves that prove their answer."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

from ocdsl.analysis.cells import CellView, plateau_of
from ocdsl.analysis.convexity.curvature import Curvature, Shape
from ocdsl.analysis.convexity.kinds import LINEAR, kind_of
from ocdsl.methods.mixed import highs_account, solve_mixed
from ocdsl.search.policy import POLICY
from ocdsl.search.prover import Prover
from ocdsl.search.run import Account, Run


def solve(run: Run) -> Account | None:
    """None if the problem is of another kind, or if the gap is still open, so that the search must go on."""
    kind, incumbent = kind_of(run.structure), run.incumbent
    if not kind.is_provable:
        return None
    prover = Prover(run)
    if kind.mixed:
        is_over = solve_mixed(run, kind.mixed, prover.start, prover.scales)
        if incumbent.best.verdict.feasible:
            prover.polish(incumbent.best.verdict)
        if is_over or run.ledger.is_closed:
            _show_runner_up(run, prover)
            return Account(highs_account(run), is_settled=True)
    if not run.structure.jumps and kind.mixed or not _has_convex_path(run) or not prover.search():
        return None
    _show_runner_up(run, prover)
    if run.structure.jumps:
        return Account("convex bounds rule out every other plateau")
    return Account("HiGHS solved the linear programme" if kind.name == LINEAR else "IPOPT solved the convex problem")


def _has_convex_path(run: Run) -> bool:
    curvature = Curvature(run.structure, {})
    return all(Shape.CONVEX in curvature.of(part) for part in run.structure.path_requirements)


def _show_runner_up(run: Run, prover: Prover) -> None:
    """Put a second plateau in the table, even if bounds have spared the search from solving it."""
    structure, best = run.structure, run.incumbent.best.verdict
    if not (structure.jumps and best.feasible) or sum(bool(c.duals) for c in run.incumbent.plateaus.values()) > 1:
        return
    own = replace(plateau_of(structure, best.point), enforced=())
    ranges = CellView(structure, prover.root).ranges
    moves = itertools.chain(
        (
            own.within(floor, other, other)
            for floor, (level, _) in own.levels
            for other in (level - 1, level + 1)
            if floor not in ranges or ranges[floor][0] <= other <= ranges[floor][1]
        ),
        (
            own.taking(cases, branch)
            for cases, taken in own.branches
            for branch in range(len(structure.graph.outcomes(cases)))
            if branch != taken
        ),
    )
    cells = list(itertools.islice(moves, POLICY.proving.runners_up))
    bounds = {cell: CellView(structure, cell).bound for cell in cells}
    for cell in sorted((cell for cell in cells if bounds[cell] < math.inf), key=bounds.__getitem__)[:2]:
        if prover.visit(cell, best.trajectory):
            return
