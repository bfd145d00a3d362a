"""Draw a panel: the plateaus, what is forbidden, and the answers over them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, Normalize, to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from scipy.ndimage import binary_dilation

from ocdsl.analysis.grid import Array
from ocdsl.views.pictures.canvas import COLOURS, FAINT, INK, LIGHT_FOR_CHEAP, Key, Track, drawable, literal, tidy
from ocdsl.views.pictures.framing import SHAPE, Panel, centres, lattice
from ocdsl.views.pictures.terrain import Terrain

_FORBIDDEN, _STRIPE, _BLOCKED = "#f6e9e7", "#dcb5b0", "#4a4f57"
_NAMED_LEVELS = 14
"""With no more plateaus than this, the shades are evenly spaced and the colour bar names each."""
_NAMED_TIMES = 24
_PANEL_POINTS = 370
"""About how wide a panel is."""
_HALO: Any = [withStroke(linewidth=3.2, foreground="white", alpha=0.85)]


def draw_panel(
    axes: Axes, panel: Panel, terrains: Sequence[Terrain], tracks: Sequence[Track], key: Key, with_bar: bool = True
) -> None:
    """`terrains` are those of `tracks`, in their order."""
    view, terrain = panel.view, terrains[0]
    tidy(axes)
    axes.set_xlabel(literal(terrain.name(view.axes[0]), 40))
    if np.isposinf(panel.cost).any():
        # The path may cross it at any other time.
        label = "forbidden at the point's time" if view.has_path else "forbidden"
        key[label] = Patch(facecolor=_FORBIDDEN, edgecolor=_STRIPE, hatch="////", linewidth=0)
    if len(view.axes) == 1:
        _draw_line(axes, panel, terrains, tracks)
    else:
        _draw_ground(axes, panel, terrain, with_bar)
        _draw_zones(axes, panel, terrain, key)
        _draw_walls(axes, panel, terrain, key)
        for own, track in reversed(list(zip(terrains, tracks, strict=True))):
            _draw_answer(axes, panel, own, track, key)
        axes.set_ylabel(literal(terrain.name(view.axes[1]), 40))
        axes.set_ylim(panel.window[1])
        axes.set_box_aspect(SHAPE)
    axes.set_xlim(panel.window[0])
    axes.set_title(caption(panel, terrain), fontsize=9, loc="left", color=INK)


def caption(panel: Panel, terrain: Terrain) -> str:
    layers = panel.view.layers
    if np.isnan(panel.cost).all() and any(map(terrain.has_externals, layers)):
        return "not shaded: the external function is absent or slow"
    if len(layers) > 1:
        return f"plateaus at {len(layers)} times, each shown round its own point"
    if not layers or layers[0].time is None:
        return ""
    return f"{'plateaus' if layers[0].terms else 'regions'} at t = {terrain.solution.t[terrain.node(layers[0])]:.6g}"


def _quantity(terrain: Terrain) -> str:
    if not terrain.structure.jumps:
        return "objective"
    return "cost of the jumps" if terrain.structure.sign > 0 else "worth of the jumps"


def _shades(cost: Array) -> tuple[ScalarMappable, Array]:
    """From cost to colour, and the distinct costs."""
    levels = np.unique(cost[~np.isnan(drawable(cost))])
    if 1 < len(levels) <= _NAMED_LEVELS:
        edges = np.concatenate([[2 * levels[0] - levels[1]], levels, [2 * levels[-1] - levels[-2]]])
        norm: Normalize = BoundaryNorm((edges[:-1] + edges[1:]) / 2, LIGHT_FOR_CHEAP.N)
    else:
        norm = Normalize(*levels[[0, -1]]) if len(levels) else Normalize(0, 1)
    return ScalarMappable(norm, LIGHT_FOR_CHEAP), levels


def _colours(cost: Array, shades: ScalarMappable) -> Array:
    image = np.array(shades.to_rgba(np.nan_to_num(drawable(cost))))
    image[np.isnan(drawable(cost))] = 1.0
    rows, columns = np.indices(cost.shape)
    period = max(4, cost.shape[1] // 60)
    image[np.isposinf(cost)] = to_rgba(_FORBIDDEN)
    image[np.isposinf(cost) & ((columns - rows) % period < max(1, period // 6))] = to_rgba(_STRIPE)
    return image


def _edges(values: Any) -> Any:
    edges = np.zeros(values.shape, dtype=bool)
    edges[1:] |= (values[1:] < values[:-1]) | (values[1:] > values[:-1])
    edges[:, 1:] |= (values[:, 1:] < values[:, :-1]) | (values[:, 1:] > values[:, :-1])
    return edges


def _show(axes: Axes, image: Array, box: Sequence[float]) -> None:
    left, right, bottom, top = box
    axes.imshow(image, extent=(left, right, bottom, top), origin="lower", aspect="auto", zorder=0)


def _draw_ground(axes: Axes, panel: Panel, terrain: Terrain, with_bar: bool) -> None:
    shades, levels = _shades(panel.cost)
    image, edges = _colours(panel.cost, shades), _edges(panel.cost)
    # Where the cost also slopes, every point differs from its neighbour.
    if edges.mean() < 0.15:
        image[edges, :3] *= 0.8
    if panel.owners is not None:
        seams = _edges(panel.owners)
        # Wide, so that no one takes it for the edge of a plateau.
        image[binary_dilation(seams, iterations=max(1, seams.shape[1] // 300))] = 1.0
    _show(axes, image, [*panel.window[0], *panel.window[1]])
    if with_bar and len(levels) > 1:
        sign = terrain.structure.sign
        bar = axes.figure.colorbar(shades, cax=axes.inset_axes((1.025, 0.0, 0.03, 1.0)))
        if len(levels) <= _NAMED_LEVELS:
            bar.set_ticks(levels.tolist())
        bar.ax.yaxis.set_major_formatter(lambda cost, _: f"{sign * cost + 0.0:.4g}".replace("-", "−"))
        bar.ax.yaxis.set_inverted(sign < 0)
        bar.ax.minorticks_off()
        bar.ax.tick_params(labelsize=8, length=0)
        bar.ax.spines["outline"].set(edgecolor=FAINT, linewidth=0.4)
        bar.set_label(_quantity(terrain), fontsize=9)


def _draw_zones(axes: Axes, panel: Panel, terrain: Terrain, key: Key) -> None:
    """Where each condition along the path holds, and every other level of a floor."""
    zones, structure = panel.view.zones, terrain.structure
    if not zones:
        return
    numbers = terrain.zones(panel.view, *lattice(panel.window, 400_000)).astype(int)
    colours = np.array([(0, 0, 0, 0), *(to_rgba(colour, 0.22) for colour in COLOURS[1:])])
    image = colours[np.where(numbers > 0, (numbers - 1) % (len(colours) - 1) + 1, 0)]
    image[_edges(numbers)] = to_rgba(FAINT, 0.8)
    _show(axes, image, [*panel.window[0], *panel.window[1]])
    for rank, node in enumerate(zones[: len(colours) - 1], 1):
        key.setdefault(literal(structure.place_of(node).text, 32), Patch(facecolor=tuple(colours[rank])))


def _draw_walls(axes: Axes, panel: Panel, terrain: Terrain, key: Key) -> None:
    """The obstacles, and what lies beyond the bounds."""
    view, is_walled = panel.view, False
    if view.obstacles:
        xs, ys = lattice(panel.window, 400_000)
        blocked = terrain.blocked(view, xs, ys)
        if is_walled := bool(blocked.any()):
            axes.contourf(xs, ys, blocked, levels=[0.5, 1.5], colors=[_BLOCKED], zorder=1)
    fills: list[Any] = [axes.axvspan, axes.axhspan]
    for axis, (low, high), fill in zip(view.axes, panel.window, fills, strict=True):
        lower, upper = terrain.bounds(axis)
        for begin, end in (low, min(lower, high)), (max(upper, low), high):
            if begin < end:
                fill(begin, end, color=_BLOCKED, linewidth=0, zorder=1)
                is_walled = True
    if is_walled:
        key["out of bounds"] = Patch(facecolor=_BLOCKED)


def _draw_answer(axes: Axes, panel: Panel, terrain: Terrain, track: Track, key: Key) -> None:
    view, solution = panel.view, track.solution
    xs, ys = (drawable(terrain.path(axis)) for axis in view.axes)
    if not view.has_path:
        _mark_answer(axes, xs, ys, track)
        return
    halo = None if track.label else _HALO
    axes.plot(xs, ys, color=track.colour, linestyle=track.style, linewidth=1.6, path_effects=halo)
    (key["start"],) = axes.plot(xs[:1], ys[:1], "s", color=INK, markeredgecolor="white", markersize=6, zorder=4)
    own = [terrain.node(layer) for layer in view.layers]
    pinned = set(solution.lambda_)
    # The shading speaks only of the large points.
    for nodes, size in (sorted(pinned.difference(own)), 5.0), (sorted(pinned.intersection(own)), 8.0):
        axes.plot(xs[nodes], ys[nodes], "o", color=track.colour, markeredgecolor="white", markersize=size, zorder=5)
    key["points of Λ"] = Line2D([], [], marker="o", linestyle="", color=FAINT)
    if loose := [node for node in own if node and node not in pinned]:
        axes.plot(xs[loose], ys[loose], "o", color=track.colour, markerfacecolor="white", markersize=7, zorder=5)
        key["shaded time outside Λ"] = Line2D([], [], marker="o", linestyle="", color=FAINT, markerfacecolor="white")
    if len(own) > 1 and not track.label:
        for node in own[:_NAMED_TIMES]:
            if np.isfinite(xs[node] + ys[node]):
                offset = _clear_side(panel, xs, ys, node)
                label = axes.annotate(
                    f"t = {solution.t[node]:.5g}", (xs[node], ys[node]), offset, "data", "offset points"
                )
                label.set(ha="center", va="center", fontsize=8, color=INK, path_effects=_HALO, in_layout=False)


def _clear_side(panel: Panel, xs: Array, ys: Array, node: int) -> tuple[float, float]:
    """The offset, in points, that keeps a node's label within the panel and furthest from the path."""
    (left, right), (bottom, top) = panel.window
    across = _PANEL_POINTS * (xs - xs[node]) / (right - left)
    up = _PANEL_POINTS * SHAPE * (ys - ys[node]) / (top - bottom)
    x, y = (xs[node] - left) / (right - left), (ys[node] - bottom) / (top - bottom)
    has_room = {(0.0, 12.0): y < 0.85, (0.0, -12.0): y > 0.15, (24.0, 0.0): x < 0.85, (-24.0, 0.0): x > 0.15}
    offsets = filter(has_room.get, has_room)
    return max(offsets, key=lambda at: np.nanmin(np.hypot((across - at[0]) / 2, up - at[1])).round())


def _mark_answer(axes: Axes, xs: Array, ys: Array, track: Track) -> None:
    axes.plot(xs, ys, "o", color=track.colour, markeredgecolor="white", markersize=9, zorder=5, clip_on=False)


def _draw_line(axes: Axes, panel: Panel, terrains: Sequence[Terrain], tracks: Sequence[Track]) -> None:
    """A jump of one variable or integral: its staircase."""
    terrain, (layer,), cost = terrains[0], panel.view.layers, panel.cost[0]
    if not np.isnan(cost).all():
        sign = terrain.structure.sign
        axes.plot(centres(panel.window[0], len(cost)), drawable(sign * cost), color=INK, linewidth=1.2)
        for own, track in zip(terrains, tracks, strict=True):
            at = drawable(own.path(panel.view.axes[0]))
            _mark_answer(axes, at, drawable(sign * terrain.cost(layer, at)[0]), track)
        limits = axes.get_ylim()
        stretched = np.repeat(panel.cost, max(2, round(len(cost) * SHAPE)), axis=0)
        _show(axes, _colours(stretched, _shades(cost)[0]), [*panel.window[0], *limits])
    axes.set_ylabel(_quantity(terrain))
    axes.set_box_aspect(SHAPE)
