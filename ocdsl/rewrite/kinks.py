"""A kink in the controls is a choice of its piece on each step, as the same curve written with `cases` would be.

That pays where the kink bends the wrong way and all else is linear: a local search becomes a proof.
"""

from __future__ import annotations

from ocdsl.analysis.convexity.kinds import kind_of
from ocdsl.analysis.draft import Draft
from ocdsl.analysis.graph import RUNNING, UNKNOWNS
from ocdsl.analysis.structure import Structure
from ocdsl.errors import ModelError
from ocdsl.rewrite.rewriting import Guarantee, Rewriting

_MOST_CHOICES = 1000
"""Pieces times steps. With more, branch and cut is likely to take far longer than a local search."""


def kinks_as_modes(structure: Structure) -> Rewriting | None:
    """Only if that makes a mixed-integer linear programme of a model that has no proof otherwise."""
    graph, draft = structure.graph, Draft(structure)
    kinks = [
        node
        for node in structure.running
        if graph[node].op in ("abs", "min", "max") or (graph[node].op == "interp" and len(graph[node].args) == 1)
        if graph.holds[node] & (UNKNOWNS | RUNNING) - {"step_time"} == {"control"}
    ]
    pieces = sum(
        len(graph[node].data.breaks) if graph[node].op == "interp" else max(2, len(graph[node].args)) for node in kinks
    )
    if not 0 < pieces * structure.grid().steps <= _MOST_CHOICES or structure.choices.has_events:
        return None
    known: dict[int, int] = {}
    try:
        if kind_of(structure).is_provable:
            return None
        for kink in kinks:
            op, args, data = graph[kink]
            known[kink] = draft.as_cases(draft.make(op, [draft.substituted(arg, known) for arg in args], data))
        draft.path.extend(structure.path_constraints)
        draft.point.extend(structure.point_constraints)
        problem = draft.with_stand_ins(known)
        return Rewriting("kinks as modes", problem, Guarantee.EQUIVALENT) if kind_of(problem).mixed else None
    except ModelError:
        return None
