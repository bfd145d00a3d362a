"""The least change of the cost that the model cares about, against which a cost near zero is measured."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ocdsl.analysis.graph import Node
from ocdsl.analysis.grid import Trajectory
from ocdsl.analysis.intervals import Interval, enclose
from ocdsl.analysis.landmarks import key_of
from ocdsl.analysis.structure import Structure


def cost_grain(structure: Structure, path: Trajectory) -> float:
    """What the cheapest term changes by when the unknowns make a usual move, or 1 if that is less.

    So neither tiny prices nor a huge penalty beside them make a real difference look like rounding.
    """
    graph, duration = structure.graph, structure.duration(path.variables)
    values = {"state": path.states, "control": path.controls, "variable": path.variables[None]}

    def moved(leaf: Node) -> Interval:
        kind, index = key_of(leaf)
        if kind not in values:
            return 0.0, duration if kind in ("time", "step_time") else 1.0
        own, grain = np.nan_to_num(values[kind][:, index]), structure.landmarks.grains[kind, index]
        return float(own.min() - grain / 2), float(own.max() + grain / 2)

    def terms(root: int, factor: float) -> Iterator[tuple[int, float]]:
        for atom, weight in graph.linear_form(root).weights.items():
            op, _, index = graph[atom]
            if op in ("integral", "peak"):
                inner, times = (structure.integrands, duration) if op == "integral" else (structure.peaks, 1.0)
                yield from terms(inner[index], factor * weight * times)
            else:
                yield atom, factor * weight

    found = list(terms(structure.cost, 1.0))
    ranges = enclose(graph, (atom for atom, _ in found), moved)
    widths = (max(ranges[atom][1] - ranges[atom][0], graph[atom].op == "floor") * abs(by) for atom, by in found)
    return min([1.0, *(width for width in widths if 0 < width < math.inf)])
