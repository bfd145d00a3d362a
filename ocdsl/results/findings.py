"""What the compiler found in a model, as plain data."""

from __future__ import annotations

from typing import Any

from ocdsl.analysis.convexity.kinds import kind_of
from ocdsl.analysis.structure import Structure
from ocdsl.errors import Span
from ocdsl.results.files import FORMAT


def findings(structure: Structure, searched: Structure) -> dict[str, Any]:
    """`searched` is what the rewritings have made of the model."""
    grid = searched.grid()

    def touch(leaf: int) -> dict[str, Any]:
        time = structure.instant_of(leaf)
        return {"name": structure.name_of(leaf), "index": None if time is None else grid.index(time)}

    kind = kind_of(searched)
    return {
        "format": FORMAT,
        "states": [name for name in structure.states.names if not name.startswith("#")],
        "controls": list(structure.controls.names),
        "variables": list(structure.variables.names),
        "horizon": None if structure.horizon is None else structure.graph.constant(structure.horizon) or "free",
        "steps": grid.steps,
        "switches": sorted(set(grid.indices(structure.switches).tolist())),
        "kind": kind.name,
        "obstacle": kind.obstacle
        and {"line": kind.obstacle.span.line, "text": kind.obstacle.span.text, "reason": kind.obstacle.reason},
        "omega": structure.omega(grid),
        "jumps": [
            {"text": jump.span.text, "line": jump.span.line, "touches": [touch(leaf) for leaf in jump.touches]}
            for jump in structure.jumps
        ],
        "along_path": _along_path(structure),
    }


def _along_path(structure: Structure) -> list[dict[str, Any]]:
    graph, choices = structure.graph, structure.choices
    found: dict[Span, tuple[str, set[int]]] = {}

    def note(span: Span, kind: str, node: int) -> None:
        found.setdefault(span, (kind, set()))[1].update(graph.leaves([node]))

    for reset in structure.resets:
        kind = "a chosen time" if reset.is_hidden else "a reset at a time" if reset.is_timed else "a triggered reset"
        note(reset.span, kind, reset.condition)
    for node in (*choices.options, *(disjunction.node for disjunction in choices.disjunctions)):
        note(
            structure.statement_of(node),
            "a choice on each step" if node in choices.options else "alternatives along the path",
            node,
        )
    used = [written.node for written in structure.dynamics + structure.path_constraints]
    jumps = [
        node
        for node in graph.below([*used, *structure.integrands, *structure.peaks])
        if graph[node].op in ("floor", "cases")
    ]
    crossed = {atom for switching_function in choices.switching_functions for atom, _, _ in switching_function.atoms}
    for node in jumps:
        tests = graph.conditions(node) if graph[node].op == "cases" else (node,)
        parts, holder = set(graph.below(tests)), structure.holder_of(node)
        if holder in structure.spans:
            is_timed = not any("state" in graph.holds[atom] for atom in parts & crossed)
            kind = (
                ("a moving time" if is_timed else "a crossing")
                if parts & crossed
                else "a choice on each step"
                if parts.intersection(choices.steps)
                else "in time"
            )
            for test in tests:
                note(structure.spans[holder], kind, test)
    for atom in (atom for atom in choices.steps if not graph[atom].args):
        note(structure.place_of(atom), "a choice on each step", atom)
    for node, span in structure.spans.items():
        if graph[node].op == "tally":
            note(span, "counted over the steps", structure.tallies[graph[node].data].node)

    def touches(leaves: set[int]) -> list[dict[str, Any]]:
        named = (graph[leaf] for leaf in sorted(leaves) if graph[leaf].op in ("state", "control", "variable"))
        return [{"name": structure.unknowns(op).names[index], "index": None} for op, _, index in named]

    ordered = sorted(found.items(), key=lambda item: (item[0].line, item[0].column))
    return [
        {"text": span.text, "line": span.line, "kind": kind, "touches": touches(leaves)}
        for span, (kind, leaves) in ordered
    ]
