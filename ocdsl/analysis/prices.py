"""The cost as a sum of priced terms, and how much each of them can matter."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ocdsl.analysis.graph import Node
from ocdsl.analysis.grid import Trajectory
from ocdsl.analysis.intervals import Interval, enclose
from ocdsl.analysis.landmarks import key_of
from ocdsl.analysis.structure import Structure


class Priced(NamedTuple):
    """`weight` times `atom` is a term of the cost, or with an `integral`, of that term's integrand."""

    atom: int
    weight: float
    integral: int | None = None


def priced_terms(structure: Structure) -> Iterator[Priced]:
    graph = structure.graph
    for atom, weight in graph.linear_form(structure.cost).weights.items():
        if graph[atom].op != "integral":
            yield Priced(atom, weight)
            continue
        inner = graph.linear_form(structure.integrands[graph[atom].data]).weights
        yield from (Priced(part, weight * own, atom) for part, own in inner.items())


def swings(structure: Structure, path: Trajectory, terms: list[Priced]) -> list[float]:
    """By how much each term changes over a trajectory's values and a usual move beyond them."""
    graph, duration = structure.graph, structure.duration(path.variables)
    values = {"state": path.states, "control": path.controls, "variable": path.variables[None]}

    def moved(leaf: Node) -> Interval:
        kind, index = key_of(leaf)
        if kind == "peak":
            return _range(structure, structure.peaks[index], moved)
        if kind not in values:
            return 0.0, duration if kind in ("time", "step_time") else 1.0
        own, grain = np.nan_to_num(values[kind][:, index]), structure.landmarks.grains[kind, index]
        return float(own.min() - grain / 2), float(own.max() + grain / 2)

    ranges = enclose(graph, (term.atom for term in terms), moved)
    return [
        max(ranges[atom][1] - ranges[atom][0], graph[atom].op == "floor") * abs(weight) * (duration if integral else 1)
        for atom, weight, integral in terms
    ]


def _range(structure: Structure, node: int, leaves: Callable[[Node], Interval]) -> Interval:
    return enclose(structure.graph, [node], leaves)[node]


def cost_grain(structure: Structure, path: Trajectory) -> float:
    """The least swing of a term, or 1 if that is less. A cost near zero is measured against it.

    So neither tiny prices nor a huge penalty beside them make a real difference look like rounding.
    """
    found = swings(structure, path, list(priced_terms(structure)))
    return min([1.0, *(swing for swing in found if 0 < swing < math.inf)])
