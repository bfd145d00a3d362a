"""Name the constraints that keep a model from being feasible."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ocdsl.analysis.cells import Cell
from ocdsl.analysis.convexity.kinds import LINEAR, kind_of
from ocdsl.analysis.structure import Structure
from ocdsl.errors import Span
from ocdsl.search.polish import own_subproblem
from ocdsl.search.run import Run
from ocdsl.solvers import proofs, recipes
from ocdsl.solvers.linear import programme
from ocdsl.transcribe.subproblem import Duals, Scales, Subproblem

_HOLDING = 1e-3
"""A bound holds the least infeasible point in place if its scaled multiplier is larger."""
_SHARING = 1e-4
"""A constraint takes part in a conflict if its multiplier is above this share of the largest."""


def conflicts(run: Run) -> list[Span]:
    """Look for the least infeasible point, and name the constraints and bounds that hold it there."""
    structure, verdict = run.structure, run.incumbent.best.verdict
    if structure.has_externals or not verdict.trajectory.is_finite or (verdict.passage and verdict.passage.fault):
        return []
    # Within one plateau, a constraint on a jump is a constant, and pulls on nothing.
    over_all_plateaus = _in_conflict(run, own_subproblem(run, verdict, Cell())) if structure.jumps else []
    return over_all_plateaus or _in_conflict(run, own_subproblem(run, verdict))


def _in_conflict(run: Run, request: Subproblem) -> list[Span]:
    structure = run.structure
    request = replace(request, form=replace(request.form, cost=(), soft_path=True))
    if kind_of(structure).name == LINEAR:
        outcome = run.workers.solve(proofs.least_infeasible, request)
    else:
        outcome = run.workers.solve(recipes.least_infeasible, request, recipes.FINISH)
    if outcome is None or run.incumbent.offer(outcome.trajectory).feasible or outcome.is_reached:
        return []
    if not outcome.converged and outcome.status not in ("Infeasible_Problem_Detected", programme.INFEASIBLE):
        return []
    return sorted(set(_holding(structure, outcome.duals, request.scales)), key=lambda span: (span.line, span.column))


def _holding(structure: Structure, duals: Duals, scales: Scales) -> Iterator[Span]:
    bounds = duals.bounds
    free_start = np.where(np.isnan(structure.initial), bounds.states[:1], 0.0)
    groups = (
        (structure.states, np.vstack([free_start, bounds.states[1:]]) * scales.states),
        (structure.controls, bounds.controls * scales.controls),
        (structure.variables, bounds.variables[None] * scales.variables),
    )
    for unknowns, pulls in groups:
        for sign, spans in (1, unknowns.upper_spans), (-1, unknowns.lower_spans):
            yield from (spans[i] for i in np.flatnonzero(np.maximum(sign * pulls, 0).sum(axis=0) > _HOLDING))
    starts = np.abs(duals.costates[0]) * scales.states > _HOLDING
    graph, largest = structure.graph, max((np.abs(row).sum() for row in duals.rows.values()), default=0.0)
    for constraint in structure.point_constraints + structure.path_constraints:
        for part in graph.below([constraint.node]):
            is_start = graph[part].op == "sample" and structure.instant_of(part) == 0 and starts[graph[part].data[0]]
            if is_start or np.abs(duals.rows.get(part, 0.0)).sum() > _SHARING * largest:
                yield constraint.span
