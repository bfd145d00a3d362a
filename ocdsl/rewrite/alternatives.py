"""`soc <= 80 or amps <= 25` says what `amps <= cases(soc <= 80: inf, else: 25)` says, and is searched like it.

Alternatives on states alone are an obstacle to be gone round. But where a control is among them, the states' side is a
zone, outside which the control has a limit.
"""

from __future__ import annotations

from ocdsl.analysis.draft import Draft
from ocdsl.analysis.graph import COMPARISONS
from ocdsl.analysis.parts import Written
from ocdsl.analysis.structure import Structure
from ocdsl.rewrite.rewriting import Guarantee, Rewriting


def alternatives_as_zones(structure: Structure) -> Rewriting | None:
    draft, graph = Draft(structure), structure.graph
    limits = {
        disjunction.node: found
        for disjunction in structure.choices.disjunctions
        if (found := _limits(draft, disjunction.node))
    }
    if not limits:
        return None
    for constraint in structure.path_constraints:
        parts = graph.conjuncts([constraint.node])
        draft.path.extend(Written(new, constraint.span) for part in parts for new in limits.get(part, [part]))
    draft.point.extend(structure.point_constraints)
    problem = draft.with_stand_ins({})
    return Rewriting("alternatives as zones", problem, Guarantee.EQUIVALENT)


def _limits(draft: Draft, disjunction: int) -> list[int]:
    """The comparisons that say the same, or none if the controls' side is not one set of comparisons."""
    graph = draft.graph
    zones = [arg for arg in graph[disjunction].args if "control" not in graph.holds[arg]]
    others = [arg for arg in graph[disjunction].args if arg not in zones]
    parts = graph.conjuncts(others)
    if not zones or len(others) != 1 or any(graph[part].op not in COMPARISONS for part in parts):
        return []
    zone, found = draft.make("or", zones), []
    for op, sides, _ in map(graph.__getitem__, parts):
        for left, right in (sides, sides[::-1]) if op == "eq" else (sides,):
            excess = draft.sum([left], [right])
            if op == "lt" or draft.range(excess)[1] > 0:
                limited = graph.add("cases", (zone, draft.number(-1), excess))
                found.append(graph.add("lt" if op == "lt" else "le", (limited, draft.number(0))))
    return found
