"""Linear dynamics go to HiGHS. Otherwise: relax, search forwards round the relaxed path, and improve locally."""

from __future__ import annotations

import math
from dataclasses import replace

from ocdsl.analysis.convexity.kinds import kind_of
from ocdsl.analysis.convexity.mixed import Mixed
from ocdsl.errors import Span
from ocdsl.methods import listing
from ocdsl.methods.mixed import highs_account, solve_mixed
from ocdsl.methods.switching.planner import Planner
from ocdsl.search.polish import polish
from ocdsl.search.run import Account, Run


def solve(run: Run) -> Account:
    planner, mixed, incumbent = Planner(run), kind_of(run.structure).mixed, run.incumbent
    if mixed and _is_settled_by_highs(run, planner, mixed):
        reason = highs_account(run)
    elif listed := listing.solve(run):
        reason = listed.reason
        if math.isinf(incumbent.cost) and not run.structure.choices.has_events:
            # The relaxation tells whether integrality alone is to blame.
            planner.search(is_brief=True)
    else:
        planner.search()
        reason = "the work budget was spent" if planner.is_out_of_budget else "no change to the schedule did better"
    if math.isinf(incumbent.cost):
        return _blame(run, Account(reason, is_settled=True))
    if not incumbent.best.duals:
        run.clock.enter("finishing")
        polish(run, incumbent.best.verdict, hard=True)
    return Account(reason, is_settled=True)


def _is_settled_by_highs(run: Run, planner: Planner, mixed: Mixed) -> bool:
    incumbent = run.incumbent
    if planner.is_rigid:
        # HiGHS can take long to find any plan that keeps a narrow band, and cuts more with a good one.
        planner.search(is_brief=True)
    has_plan = math.isfinite(incumbent.cost)
    start = incumbent.best.verdict.trajectory if has_plan else planner.start
    is_over = run.ledger.is_closed or solve_mixed(run, mixed, start, planner.scales, has_plan)
    if run.ledger.is_infeasible and not planner.is_rigid:
        planner.search(is_brief=True)
    return is_over


def _blame(run: Run, account: Account) -> Account:
    """Say so if nothing but the whole steps and values stand in the way."""
    structure, incumbent = run.structure, run.incumbent
    verdict, graph = incumbent.best.verdict, structure.graph
    missed = [gap for gap in verdict.gaps if gap.relative > verdict.tolerance]
    if incumbent.estimate is None or not missed or not verdict.trajectory.is_finite:
        return account
    leaves = [graph[leaf].data for leaf in graph.leaves(structure.choices.steps) if graph[leaf].op == "control"]
    names = " and ".join(f"`{structure.controls.names[index]}`" for index in leaves[:3]) or "the choices"
    rules: list[Span] = [c.span for c in structure.point_constraints if "tally" in graph.holds[c.node]]
    worst = max(missed, key=lambda gap: gap.relative)
    certainty = (
        "it is proven that no schedule meets" if run.ledger.is_infeasible else "no schedule was found that meets"
    )
    reason = (
        f"{certainty} the constraints, but only because of integrality: "
        f"they could be met if {names} could take values in between"
        f"{' and change freely' * bool(rules)}. It would do to ease line {worst.span.line} by {worst.size:.3g}"
        f"{', with the other constraints missed' * (len(missed) > 1)}; more steps may do too"
    )
    spans = {*rules, *(gap.span for gap in missed), *(structure.controls.spans[index] for index in leaves)}
    return replace(account, reason=reason, conflicts=tuple(sorted(spans, key=lambda span: (span.line, span.column))))
