"""Find a way past all obstacles at once, through random points of the states that they hold (a probabilistic roadmap).

Going round one obstacle at a time is more thorough, but does not find its way out of a dead end.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.grid import Array, Trajectory
from ocdsl.analysis.structure import Structure
from ocdsl.search.policy import POLICY

_POLICY = POLICY.roadmap


def clear_path(structure: Structure, path: Trajectory, scales: Array, random: np.random.Generator) -> Trajectory | None:
    """With the same ends as a path, and a free horizon longer by as much as the way is. It ignores the dynamics."""
    graph = structure.graph
    disjunctions = [
        disjunction.node
        for disjunction in structure.choices.disjunctions
        if {graph[leaf].op for leaf in graph.leaves([disjunction.node])} == {"state"}
    ]
    axes = [graph[leaf].data for leaf in graph.leaves(disjunctions)]
    if not 2 <= len(axes) <= _POLICY.most_axes:
        return None
    own = path.states[:, axes]
    size = max(np.ptp(own, axis=0).max(), np.median(scales[axes]))
    for reach in _POLICY.reaches:
        lower = np.maximum(own.min(axis=0) - reach * size, structure.states.lower[axes])
        upper = np.minimum(own.max(axis=0) + reach * size, structure.states.upper[axes])
        points = np.vstack([own[[0, -1]], random.uniform(lower, upper, (_POLICY.points, len(axes)))])
        if (way := _shortest_way(structure, disjunctions, axes, points)) is not None:
            lengths = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(way, axis=0), axis=1)))
            states, variables = path.states.copy(), path.variables.copy()
            states[:, axes] = np.column_stack([np.interp(path.times * lengths[-1], lengths, part) for part in way.T])
            if structure.free_horizon is not None:
                variables[structure.free_horizon] *= max(
                    1.0, lengths[-1] / max(np.linalg.norm(np.diff(own, axis=0), axis=1).sum(), size / 10)
                )
            return replace(path, states=states, variables=structure.variables.clip(variables))
    return None


def _shortest_way(structure: Structure, disjunctions: list[int], axes: list[int], points: Array) -> Array | None:
    """From the first point to the second."""
    from scipy.sparse import csgraph, csr_array
    from scipy.spatial import KDTree

    def is_clear(places: Array) -> Any:
        values = Evaluation(structure.graph, lambda leaf: places[..., axes.index(leaf.data)], rounding=0.0)
        return np.logical_and.reduce([values[disjunction] for disjunction in disjunctions])

    points = np.vstack([points[:2], points[2:][is_clear(points[2:])]])
    distances, others = KDTree(points).query(points, min(_POLICY.neighbours, len(points)))
    shares = (np.arange(_POLICY.checks) + 0.5)[:, None, None, None] / _POLICY.checks
    is_open = is_clear(points[:, None] + shares * (points[others] - points[:, None])).all(axis=0)
    links = csr_array((distances[is_open], (np.nonzero(is_open)[0], others[is_open])), (len(points),) * 2)
    before, way = csgraph.dijkstra(links, directed=False, indices=0, return_predecessors=True)[1], [1]
    while way[-1] > 0:
        way.append(int(before[way[-1]]))
    return points[way[::-1]] if way[-1] == 0 else None
