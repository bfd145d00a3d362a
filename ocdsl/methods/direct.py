"""`direct`: IPOPT alone, from several starts, for models without jumps."""

from __future__ import annotations

from ocdsl.analysis.cells import Cell
from ocdsl.methods import shortcuts
from ocdsl.search.explorer import Explorer
from ocdsl.search.jobs import Job
from ocdsl.search.policy import POLICY
from ocdsl.search.run import Account, Run
from ocdsl.search.starts.survey import scales_near
from ocdsl.search.tree import Tree
from ocdsl.solvers import recipes
from ocdsl.transcribe.jumps import Form
from ocdsl.transcribe.subproblem import Subproblem

_FROM_START = Account("IPOPT converged from the given start")


def solve(run: Run) -> Account:
    if account := shortcuts.solve(run):
        return account
    if run.task.start is not None:
        tree = Tree(run, run.grid, scales_near(run, run.task.start), is_final=True)
        tree.push(Job(Cell(), run.task.start, recipes.FINISH, hard=True, wanted=True))
        tree.grow()
        if run.incumbent.best.duals and run.incumbent.best.verdict.feasible:
            return _FROM_START
    search = Explorer(run)
    search.explore()
    return Account("the work budget was spent" if search.is_out_of_budget else "further starts found nothing better")


def resume(run: Run) -> Account | None:
    """One solve that goes on from an earlier answer, multipliers and all. None if that does not settle it."""
    start, duals, incumbent = run.task.start, run.task.duals, run.incumbent
    if start is None or duals is None or duals.is_convex:
        return None
    form = Form(((run.structure.cost, 1),), run.structure.requirements)
    request = Subproblem(
        form, run.grid, start, duals.scales, run.structure.initial, margin=POLICY.branching.fine_margin, duals=duals
    )
    plan = recipes.Plan(recipes.RESUME, hard=True, persist=False)
    outcome = run.workers.solve_briefly(recipes.minimise, request, plan)
    run.workers.count()
    return (
        _FROM_START
        if outcome and outcome.converged and incumbent.offer(outcome.trajectory, outcome.duals).feasible
        else None
    )
