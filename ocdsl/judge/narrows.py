"""Find what is narrower than a step: a thin wall, a bump of cost, a pulse.

Sampling cannot see such a thing, and nor can an adaptive integrator. But a smooth expression only changes abruptly
where one of its parts passes close to zero, and that shows from afar.
"""

from __future__ import annotations

import numpy as np

from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.graph import COMPARISONS, JUMPS
from ocdsl.analysis.grid import Array, Trajectory
from ocdsl.analysis.structure import Structure
from ocdsl.judge.flow import Flow
from ocdsl.judge.readings import over_time

_ZOOMS = 8
_POINTS = 33
"""Each zoom looks at this many points, and keeps the two intervals round the lowest."""
_MOST_DIPS = 4000
_MOST_FOUND = 24
_SURPRISE = 1e-2
"""How far, as a share of what the looks show, an expression must leave the range that they give it."""
_CUTS = 0.25 ** np.arange(10)
"""The integrator closes in on a narrow place by these shares of the distance between looks."""


def narrow_places(structure: Structure, trajectory: Trajectory, point: Evaluation, flow: Flow) -> Array:
    """The times at which the flow must be cut, so that it misses nothing."""
    roots, parts = _watched(structure)
    times = np.unique(flow.times)
    if not parts or not np.isfinite(flow.states).all():
        return np.zeros(0)

    def values(nodes: list[int], at: Array) -> Array:
        along = over_time(structure, trajectory, point, *flow.at(at.ravel()))
        return np.array([np.broadcast_to(_signed(along, node), at.size) for node in nodes]).reshape(-1, *at.shape)

    heights = np.pad(np.abs(values(parts, times)), ((0, 0), (1, 1)), constant_values=np.inf)
    owners, looks = np.nonzero((heights[:, 1:-1] < heights[:, :-2]) & (heights[:, 1:-1] <= heights[:, 2:]))
    sides = np.clip(looks[:, None] + (-1, 1), 0, len(times) - 1)
    # Only a dip that is steep for its height can come close to zero.
    steepness = heights[owners[:, None], sides + 1].max(axis=1) / heights[owners, looks + 1]
    steepest = np.argsort(-steepness)[: min(_MOST_DIPS // len(parts) + 1, np.sum(steepness > 1.2))]
    if not len(steepest):
        return np.zeros(0)
    owners, looks, sides = owners[steepest], looks[steepest], sides[steepest]
    brackets, each = times[sides], np.arange(len(owners))
    for _ in range(_ZOOMS):
        tried = np.linspace(brackets[:, 0], brackets[:, 1], _POINTS, axis=1)
        lowest = np.abs(values(parts, tried))[owners, each].argmin(axis=1)
        brackets = np.take_along_axis(tried, np.clip(lowest[:, None] + (-1, 1), 0, _POINTS - 1), 1)
    offsets = np.diff(times[sides]) * np.concatenate([-_CUTS, [0], _CUTS]) / 2
    cuts = np.clip(brackets.mean(axis=1, keepdims=True) + offsets, times[sides[:, :1]], times[sides[:, 1:]])
    seen, found = values(roots, times), values(roots, cuts)
    near = seen[:, np.column_stack([sides, looks])]
    beyond = np.maximum(found.max(axis=2) - near.max(axis=2), near.min(axis=2) - found.min(axis=2))
    # A constraint surprises by failing at all, however large its values elsewhere.
    is_constraint = np.array([structure.graph[root].op in COMPARISONS for root in roots])[:, None]
    fails = found.max(axis=2) > 2 * np.maximum(near.max(axis=2), 0.0)
    surprise = np.where(is_constraint, fails, beyond / (np.abs(seen).max(axis=1, keepdims=True) + 1e-300))
    surprise = np.nan_to_num(surprise).max(axis=0)
    return np.unique(cuts[np.argsort(-surprise)[: min(_MOST_FOUND, np.sum(surprise > _SURPRISE))]])


def _signed(along: Evaluation, node: int) -> Array:
    op, args, _ = along.graph[node]
    return along[args[0]] - along[args[1]] if op in COMPARISONS else along[node]


def _watched(structure: Structure) -> tuple[list[int], list[int]]:
    """The expressions that can hide something, and the parts of them that it would show in."""
    graph = structure.graph

    def moving(nodes: tuple[int, ...]) -> list[int]:
        return [node for node in nodes if graph.holds[node] & {"state", "time"}]

    def operands(root: int) -> list[int]:
        """Of what is not linear in it. A polynomial is too tame to hide anything but the breach of a constraint."""
        found = []
        for op, args, data in (graph[node] for node in graph.below([root])):
            is_polynomial = (op == "mul" and min(data) > 0) or (op == "power" and data in (2, 3, 4))
            if (
                op in ("add", "profile")
                or op in JUMPS
                or op in COMPARISONS
                or (is_polynomial and graph[root].op not in COMPARISONS)
            ):
                continue
            if (
                op != "mul"
                or len(moving(args)) > 1
                or moving(tuple(a for a, e in zip(args, data, strict=True) if e < 0))
            ):
                found += moving(args)
        return found + [root] * bool(found and graph[root].op in COMPARISONS)

    constraints = filter(structure.moves_in_steps, structure.path_requirements)
    candidates = [*(equation.node for equation in structure.dynamics), *structure.integrands, *constraints]
    watched = {root: parts for root in candidates if (parts := operands(root))}
    # What a part is made of may pass zero while the part itself lies flat, as in exp(-a^2).
    inner = graph.below([part for parts in watched.values() for part in parts])
    sums = moving(tuple(node for node in inner if graph[node].op == "add"))
    return list(watched), sorted({*sums, *(part for parts in watched.values() for part in parts)})
