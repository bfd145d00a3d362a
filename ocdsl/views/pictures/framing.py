"""Frame each view, so that it holds the trajectories and the regions that they chose among, and shade it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ocdsl.analysis.graph import Node
from ocdsl.analysis.grid import Array
from ocdsl.analysis.intervals import Interval
from ocdsl.views.pictures.canvas import extent
from ocdsl.views.pictures.terrain import Terrain
from ocdsl.views.pictures.views import TIME, Layer, View, choose_views

SHAPE = 0.75
"""A panel's height over its width."""
_MOST_PANELS = 4
_PIXELS, _PROBES, _LINE_POINTS = 480_000, 30_000, 2000
_MARGIN = 0.07
_ZOOMS = (1.0, 3.0, 10.0)
"""How far beyond the trajectory regions are looked for, in units of its size."""

Window = tuple[Interval, ...]


@dataclass(frozen=True, eq=False)
class Panel:
    view: View
    window: Window
    cost: Array
    """A row for each y, rising. Infinite where it is forbidden, and NaN where it is unknown."""
    owners: NDArray[np.intp] | None = None
    """Which layer shades each point, where there are several."""


def panels(terrains: Sequence[Terrain]) -> list[Panel]:
    """The panels for some solutions of one model. The first solution gives the values that no axis shows."""
    found: list[Panel] = []
    for view in choose_views(terrains[0].structure)[:_MOST_PANELS]:
        found += _panels(view, terrains)
    return found[:_MOST_PANELS]


def centres(interval: Interval, count: int) -> Array:
    return interval[0] + (np.arange(count) + 0.5) * (interval[1] - interval[0]) / count


def lattice(window: Window, points: int) -> tuple[Array, Array]:
    columns = round(math.sqrt(points / SHAPE))
    return centres(window[0], columns), centres(window[1], round(columns * SHAPE))


def _panels(view: View, terrains: Sequence[Terrain]) -> Iterator[Panel]:
    terrain = terrains[0]
    window = tuple(_span(axis, terrains) for axis in view.axes)
    if len(window) == 1:
        count = terrain.affordable(view.layers[0], _LINE_POINTS)
        yield Panel(view, window, terrain.cost(view.layers[0], centres(window[0], count)) if count else _unknown())
        return
    window = _framed(view, window, terrain)
    share = _PIXELS // max(1, len(view.layers) // 4)
    counts = {layer: terrain.affordable(layer, share) for layer in view.layers}
    count = min(filter(None, counts.values()), default=0)
    if not count:
        yield Panel(view, window, _unknown())
        return
    xs, ys = lattice(window, count)
    costs = np.array([terrain.cost(layer, xs, ys) if counts[layer] else np.nan * np.outer(ys, xs) for layer in counts])
    if len(costs) > 1:
        owners = _nearest_layers(view, window, terrain, xs, ys)
        hides_little = all(np.mean(owners[_cheapest(cost)] == index) > 0.9 for index, cost in enumerate(costs))
        if hides_little or len(costs) > _MOST_PANELS:
            yield Panel(view, window, np.take_along_axis(costs, owners[None], axis=0)[0], owners)
            return
    for layer, cost in zip(view.layers, costs, strict=True):
        yield Panel(replace(view, layers=(layer,)), window, cost)


def _unknown() -> Array:
    return np.full((2, 2), np.nan)


def _cheapest(cost: Array) -> NDArray[np.bool_]:
    known = np.where(np.isnan(cost), np.inf, cost)
    return known == known.min()


def _nearest_layers(view: View, window: Window, terrain: Terrain, xs: Array, ys: Array) -> NDArray[np.intp]:
    """Several waypoints share a plane: each shades the ground that is nearest to it."""
    nodes = [terrain.node(layer) for layer in view.layers]
    across, up = (
        ((values[None, :] - terrain.path(axis)[nodes, None]) / (high - low)).clip(-1e3, 1e3) ** 2
        for axis, values, (low, high) in zip(view.axes, (xs, ys), window, strict=True)
    )
    return np.nan_to_num(across[:, None, :] + SHAPE**2 * up[:, :, None], nan=np.inf).argmin(axis=0)


def _span(axis: Node, terrains: Sequence[Terrain]) -> Interval:
    """What the answers cover of an axis, out to its bounds if they are near."""
    lower, upper = terrains[0].bounds(axis)
    low, high = extent([terrain.path(axis) for terrain in terrains]) or (0.0, 0.0)
    size = max(abs(low), abs(high))
    if axis.op in ("variable", "integral", "peak") or high - low <= 1e-9 * size:
        reach = size if size > 1e-6 else 1.0
        low, high = min(low, max(low - reach, lower)), max(high, min(high + reach, upper))
    near = (high - low) * (1.0 if axis.op == "state" else 3.0)
    low, high = (lower if 0 < low - lower <= near else low), (upper if 0 < upper - high <= near else high)
    return (low, high) if high > low else (low - max(size, 1.0), high + max(size, 1.0))


def _framed(view: View, window: Window, terrain: Terrain) -> Window:
    widths = [high - low for low, high in window]
    # A straight run along one axis says nothing of how far to look along the other.
    if view.is_spatial and all(math.isinf(end) for axis in view.axes for end in terrain.bounds(axis)):
        widths = [max(width, min(max(widths), 10 * width)) for width in widths]
    boxes = [window]
    for zoom in _ZOOMS:
        probe = tuple((low - zoom * w, high + zoom * w) for (low, high), w in zip(window, widths, strict=True))
        boxes += _islands(view, probe, terrain, is_near=zoom == _ZOOMS[0])
    framed = []
    for axis, own, found in zip(view.axes, window, zip(*boxes, strict=True), strict=True):
        lower, upper = own if axis == TIME else terrain.bounds(axis)
        low = min(own[0], max(lower, min(low for low, _ in found)))
        high = max(own[1], min(upper, max(high for _, high in found)))
        framed.append((low - _MARGIN * (high - low), high + _MARGIN * (high - low)))
    return _to_one_scale(tuple(framed)) if view.is_spatial else tuple(framed)


def _islands(view: View, probe: Window, terrain: Terrain, is_near: bool) -> Iterator[Window]:
    """Boxes round the obstacles, the regions and the cheapest plateaus that lie wholly inside a window."""
    xs, ys = lattice(probe, _PROBES)
    masks = [terrain.blocked(view, xs, ys) > 0] if is_near else []
    if view.zones and is_near:
        masks.append(terrain.zones(view, xs, ys) > 0)
    for layer in view.layers:
        if _is_quick(layer, terrain):
            cost = terrain.cost(layer, xs, ys)
            masks += [cost != cost[0, 0], _cheapest(cost)] if is_near else [cost != cost[0, 0]]
    for mask in masks:
        if mask.any() and not (mask[[0, -1]].any() or mask[:, [0, -1]].any()):
            inside = xs[mask.any(axis=0)], ys[mask.any(axis=1)]
            yield tuple((float(values[0]), float(values[-1])) for values in inside)


def _is_quick(layer: Layer, terrain: Terrain) -> bool:
    return not terrain.has_externals(layer) and bool(layer.terms or layer.conditions)


def _to_one_scale(window: Window) -> Window:
    """Widened so that a circle is round, unless the axes are too unlike to share a unit."""
    (left, right), (bottom, top) = window
    excess = (top - bottom) / (right - left) / SHAPE
    if not 1 / 4 < excess < 4:
        return window
    wider, taller = (right - left) * max(excess - 1, 0) / 2, (top - bottom) * max(1 / excess - 1, 0) / 2
    return (left - wider, right + wider), (bottom - taller, top + taller)
