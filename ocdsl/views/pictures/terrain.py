"""The cost of the jumps, and what is forbidden, over the axes of a view. All else keeps the answer's values."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any

import numpy as np

from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.graph import Node
from ocdsl.analysis.grid import Array, Grid
from ocdsl.analysis.intervals import Interval
from ocdsl.results.record import Record, functions_of
from ocdsl.results.replay import replay_of
from ocdsl.views.pictures.views import TIME, Layer, View, axis_of

_WORK = 3e8
"""Nodes times points, in one picture."""
_WORK_AT_ONCE = 1e7
"""Nodes times points, in memory at once."""
_EXTERNAL_SECONDS = 2.0
_MOST_EXTERNAL_CALLS = 30_000
_FEWEST_POINTS = 64


class Terrain:
    """A solution within its model."""

    def __init__(self, solution: Record) -> None:
        self.solution = solution
        self.structure, self.trajectory = replay_of(solution).structure, replay_of(solution).trajectory
        self._externals = {name: _forgiving(function) for name, function in functions_of(solution).items()}
        self.answer = replay_of(solution).point()

    def name(self, axis: Node) -> str:
        structure = self.structure
        if axis.op in ("time", "state"):
            return "t" if axis == TIME else structure.states.names[axis.data]
        if axis.op == "variable":
            return structure.variables.names[axis.data]
        return structure.name_of(structure.graph.find(axis.op, axis.data) or 0)

    def bounds(self, axis: Node) -> Interval:
        return (-math.inf, math.inf) if axis == TIME else self.structure.leaf_range(axis)

    def path(self, axis: Node) -> Array:
        """The answer along an axis: a value for each grid point, or only one if it does not change with time."""
        if axis.op in ("time", "state"):
            return self.solution.t if axis == TIME else self.trajectory.states[:, axis.data]
        return np.array([self.answer.leaf(axis)], dtype=float)

    def node(self, layer: Layer) -> int:
        """The position in `path` that a layer speaks of."""
        return 0 if layer.time is None else Grid(self.trajectory.times).index(layer.time)

    def has_externals(self, layer: Layer) -> bool:
        return any("external" in self.structure.graph.holds[root] for root in _roots(layer))

    def affordable(self, layer: Layer, wanted: int) -> int:
        """At how many points a layer can be evaluated; 0 if its external functions are absent or too slow."""
        graph = self.structure.graph
        nodes = graph.below(_roots(layer))
        if not self.has_externals(layer):
            return min(wanted, max(wanted // 8, int(_WORK / max(len(nodes), 1))))
        if any(graph[node].op == "external" and graph[node].data[0] not in self._externals for node in nodes):
            return 0
        began = time.perf_counter()
        self.cost(layer, *(self.path(axis_of(leaf))[[self.node(layer)]] for leaf in layer.leaves))
        count = min(wanted, _MOST_EXTERNAL_CALLS, int(_EXTERNAL_SECONDS / (time.perf_counter() - began + 1e-9)))
        return count if count >= _FEWEST_POINTS else 0

    def cost(self, layer: Layer, xs: Array, ys: Array | None = None) -> Array:
        """A row for each y: the layer's terms, infinite where its conditions fail."""

        def total(point: Evaluation) -> Any:
            allowed = reduce(np.logical_and, (point[part] for part in layer.conditions), np.True_)
            return np.where(allowed, sum(sign * point[node] for node, sign in layer.terms), np.inf)

        return self._over(layer.leaves, _roots(layer), total, xs, ys)

    def blocked(self, view: View, xs: Array, ys: Array) -> Array:
        """1 where a path constraint keeps the trajectory out, and 0 elsewhere."""

        def fails(point: Evaluation) -> Any:
            return ~reduce(np.logical_and, (point[part] for part in view.obstacles), np.True_)

        return self._over(view.axes, view.obstacles, fails, xs, ys)

    def zones(self, view: View, xs: Array, ys: Array) -> Array:
        """A number for each point, which changes at every edge of a zone. It is 0 where no condition holds."""
        graph = self.structure.graph

        def number(point: Evaluation) -> Any:
            found: Any = 0.0
            for rank, node in enumerate(view.zones, 1):
                found = found + (point[node] % 2 if graph[node].op == "floor" else (found == 0) * point[node]) * rank
            return np.nan_to_num(found)

        return self._over(view.axes, view.zones, number, xs, ys)

    def _over(
        self,
        axes: tuple[Node, ...],
        roots: Iterable[int],
        read: Callable[[Evaluation], Any],
        xs: Array,
        ys: Array | None,
    ) -> Array:
        graph, ys = self.structure.graph, np.zeros(1) if ys is None else ys
        pieces = math.ceil(len(graph.below(roots)) * len(xs) * len(ys) / _WORK_AT_ONCE)

        def strip(rows: Array) -> Array:
            given = dict(zip(axes, (xs[None, :], rows[:, None]), strict=False))

            def leaves(leaf: Node) -> Any:
                return given[leaf] if leaf in given else self.answer.leaf(leaf)

            with np.errstate(all="ignore"):
                return np.broadcast_to(read(Evaluation(graph, leaves, self._externals)), (len(rows), len(xs)))

        return np.vstack([strip(rows) for rows in np.array_split(ys, min(max(pieces, 1), len(ys)))]).astype(float)


def _roots(layer: Layer) -> list[int]:
    return [*(node for node, _ in layer.terms), *layer.conditions]


def _forgiving(function: Callable[..., Any]) -> Callable[..., float]:
    """A picture asks about points that no trajectory reaches, such as those off the edge of a price map."""

    def call(*arguments: Any) -> float:
        try:
            return float(function(*arguments))
        except Exception:
            return math.nan

    return call
