"""`direct`: IPOPT alone, from several starts, for models without jumps."""

from __future__ import annotations

from ocdsl.analysis.cells import Cell
from ocdsl.search.explorer import Search
from ocdsl.search.run import Run
from ocdsl.search.survey import scales_near
from ocdsl.search.tree import Job, Tree
from ocdsl.solvers import recipes


def solve(run: Run) -> str:
    if run.start is not None:
        tree = Tree(run, run.grid, scales_near(run, run.start), is_final=True)
        tree.push(Job(Cell(), run.start, recipes.FINISH, hard=True, wanted=True))
        tree.grow()
        if run.best and run.best.duals and run.best.verdict.feasible:
            return "IPOPT converged from the given start"
    search = Search(run)
    search.explore()
    return "the work budget was spent" if search.is_out_of_budget else "further starts found nothing better"
