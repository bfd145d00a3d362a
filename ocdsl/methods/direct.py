"""`direct`: IPOPT alone, from several starts, for models without jumps."""

from __future__ import annotations

from ocdsl.analysis.cells import Cell
from ocdsl.search.explorer import Explorer
from ocdsl.search.jobs import Job
from ocdsl.search.run import Account, Run
from ocdsl.search.survey import scales_near
from ocdsl.search.tree import Tree
from ocdsl.solvers import recipes


def solve(run: Run) -> Account:
    if run.task.start is not None:
        tree = Tree(run, run.grid, scales_near(run, run.task.start), is_final=True)
        tree.push(Job(Cell(), run.task.start, recipes.FINISH, hard=True, wanted=True))
        tree.grow()
        if run.board.best.duals and run.board.best.verdict.feasible:
            return Account("IPOPT converged from the given start")
    search = Explorer(run)
    search.explore()
    return Account("the work budget was spent" if search.is_out_of_budget else "further starts found nothing better")
