"""Solve again within a candidate's own plateau."""

from __future__ import annotations

from ocdsl.analysis.cells import Cell, CellView, plateau_of
from ocdsl.judge.verdict import Verdict
from ocdsl.search.jobs import Job, subproblem_of
from ocdsl.search.policy import POLICY
from ocdsl.search.run import Run
from ocdsl.search.starts.survey import scales_near
from ocdsl.search.tree import Tree
from ocdsl.solvers import recipes
from ocdsl.solvers.ipopt import Effort
from ocdsl.transcribe.subproblem import Subproblem


def polish(run: Run, verdict: Verdict, effort: Effort = recipes.FINISH, hard: bool = False) -> None:
    """Offer the best point of the plateau, and of any that the solve shows to be in its way."""
    tree = Tree(run, run.grid, scales_near(run, verdict.trajectory), is_final=True)
    tree.push(Job(plateau_of(run.structure, verdict.point), verdict.trajectory, effort, hard=hard, wanted=True))
    tree.grow()


def own_subproblem(run: Run, verdict: Verdict, cell: Cell | None = None) -> Subproblem:
    """From a verdict's trajectory, in its own plateau unless a cell is given."""
    cell = plateau_of(run.structure, verdict.point) if cell is None else cell
    view, start = CellView(run.structure, cell), verdict.trajectory
    return subproblem_of(view, run.grid, start, scales_near(run, start), POLICY.branching.fine_margin)
