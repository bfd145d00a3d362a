"""What the compiler found in a model, as plain data."""

from __future__ import annotations

from typing import Any

from ocdsl.analysis.convexity.kinds import kind_of
from ocdsl.analysis.grid import Grid
from ocdsl.analysis.structure import Structure
from ocdsl.results.files import FORMAT


def findings(structure: Structure, grid: Grid) -> dict[str, Any]:
    def touch(leaf: int) -> dict[str, Any]:
        time = structure.instant_of(leaf)
        return {"name": structure.name_of(leaf), "index": None if time is None else grid.index(time)}

    kind = kind_of(structure)
    return {
        "format": FORMAT,
        "states": list(structure.states.names),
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
    }
