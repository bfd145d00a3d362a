"""`direct`: IPOPT alone, from several starts, for models without jumps."""

from __future__ import annotations

from dataclasses import replace

from ocdsl.analysis.cells import Cell, CellView
from ocdsl.methods import shortcuts
from ocdsl.search.explorer import Explorer
from ocdsl.search.jobs import Job, subproblem_of
from ocdsl.search.policy import POLICY
from ocdsl.search.run import Account, Run
from ocdsl.search.survey import scales_near
from ocdsl.search.tree import Tree
from ocdsl.solvers import recipes


def solve(run: Run) -> Account:
    if account := shortcuts.solve(run):
        return account
    if _from_start(run):
        return Account("IPOPT converged from the given start")
    search = Explorer(run)
    search.explore()
    return Account("the work budget was spent" if search.is_out_of_budget else "further starts found nothing better")


def _from_start(run: Run) -> bool:
    """Whether the start led to an answer: first as it stands, multipliers and all, and then more carefully."""
    start, board = run.task.start, run.board
    if start is None:
        return False
    scales = scales_near(run, start)
    if run.task.duals:
        request = subproblem_of(CellView(run.structure, Cell()), run.grid, start, scales, POLICY.branching.fine_margin)
        plan = recipes.Plan(recipes.RESUME, hard=True, persist=False)
        outcome = run.workers.solve(recipes.minimise, replace(request, duals=run.task.duals), plan)
        run.workers.count()
        if outcome and outcome.converged:
            board.offer(outcome.trajectory, outcome.duals)
    if not (board.best.duals and board.best.verdict.feasible):
        tree = Tree(run, run.grid, scales, is_final=True)
        tree.push(Job(Cell(), start, recipes.FINISH, hard=True, wanted=True))
        tree.grow()
    return bool(board.best.duals) and board.best.verdict.feasible
