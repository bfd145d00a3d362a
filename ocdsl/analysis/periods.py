"""Find the controls that are angles: a whole turn more or less changes nothing."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

from ocdsl.analysis.graph import Graph


def control_periods(graph: Graph, roots: Sequence[int]) -> dict[int, float]:
    """The period of each control that reaches the roots only through sines, cosines and tangents."""
    slopes: dict[int, dict[int, float]] = {}
    frequencies: dict[int, set[float]] = defaultdict(set)
    exposed: set[int] = set()
    for node in graph.below(roots):
        op, args, data = graph[node]
        own = slopes[node] = defaultdict(float, {data: 1.0} if op == "control" else {})
        for position, arg in enumerate(args):
            for control, slope in slopes[arg].items():
                if op in ("sin", "cos", "tan"):
                    frequencies[control].add(abs(slope))
                elif (factor := _constant_factor(graph, node, position)) is not None:
                    own[control] += factor * slope
                else:
                    exposed.add(control)
    exposed.update(control for root in roots for control in slopes[root])
    return {
        control: 2 * math.pi / min(found)
        for control, found in frequencies.items()
        if control not in exposed and min(found) > 0 and all((other / min(found)).is_integer() for other in found)
    }


def _constant_factor(graph: Graph, node: int, position: int) -> float | None:
    """The derivative of a node by one of its operands, if it is a constant."""
    op, args, data = graph[node]
    if op == "add":
        return float(data[position])
    if op != "mul" or data[position] < 0:
        return None
    factor = 1.0
    for at, (arg, exponent) in enumerate(zip(args, data, strict=True)):
        if at != position:
            if not (value := graph.constant(arg)):
                return None
            factor *= value**exponent
    return factor
