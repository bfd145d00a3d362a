"""States and controls against time, with their bounds; variables; and the best value against the clock."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from ocdsl.analysis.parts import Unknowns
from ocdsl.results.record import Record
from ocdsl.views.pictures.canvas import COLOURS, FAINT, INK, Key, Track, drawable, extent, literal, remark, tidy
from ocdsl.views.pictures.data import Curve, Fit, drivers, fits
from ocdsl.views.pictures.terrain import Terrain

_MOST_STRIPS = 8
"""Of the states, and again of the controls."""
_NAMED_LINES = 6
_MOST_LINES = 12
_NAMED_VARIABLES = 20
_NEAR_BOUND = 1.5
"""A bound further off than this many times a curve's height would flatten the curve, and is only named."""


@dataclass(frozen=True)
class Strip:
    """The states or the controls that share one pair of axes."""

    label: str
    unknowns: Unknowns
    indices: list[int]
    is_control: bool
    curve: Curve | None = None
    """Data, or a fitted expression, in place of any unknowns."""
    fits: tuple[Fit, ...] = ()


def strips(terrain: Terrain) -> list[Strip]:
    structure, graph, fitted = terrain.structure, terrain.structure.graph, fits(terrain)
    touched = {graph[leaf].data[0] for leaf in structure.singular if graph[leaf].op == "sample"}
    states = [
        replace(strip, fits=tuple(fit for fit in fitted if fit.state in strip.indices))
        for strip in _strips(structure.states, "states", touched | {fit.state or 0 for fit in fitted})
    ]
    curves = [(fit.curve, (fit,)) for fit in fitted if fit.curve] + [(curve, ()) for curve in drivers(terrain)]
    others = [Strip(curve.label, structure.states, [], False, curve, own) for curve, own in curves[:_MOST_STRIPS]]
    return states + _strips(structure.controls, "controls", set()) + others


def _strips(unknowns: Unknowns, kind: str, important: set[int]) -> list[Strip]:
    """One for each name, with a vector's parts together. Where there are too many, the last takes the rest."""
    groups: dict[str, list[int]] = defaultdict(list)
    for index, name in enumerate(unknowns.names):
        if not name.startswith("#"):
            groups[name.partition("[")[0]].append(index)
    if len(groups) > _MOST_STRIPS:
        names = sorted(groups, key=lambda name: important.isdisjoint(groups[name]))
        rest = [index for name in names[_MOST_STRIPS - 1 :] for index in groups.pop(name)]
        groups[f"{len(rest)} more {kind}"] = rest
    return [Strip(label, unknowns, indices, kind == "controls") for label, indices in groups.items()]


def draw_strip(axes: Axes, strip: Strip, tracks: Sequence[Track], marks_lambda: bool, key: Key) -> None:
    tidy(axes)
    axes.set_ylabel(literal(strip.label, 16))
    names, drawn = [strip.unknowns.names[index] for index in strip.indices], [fit.values for fit in strip.fits]
    if len(names) > _MOST_LINES and all(name.startswith(f"{strip.label}[") for name in names):
        _draw_image(axes, strip, tracks[0].solution)
        return
    if not tracks[0].label:
        _mark_events(axes, tracks[0].solution, key)
        if not strip.is_control:
            _draw_modes(axes, tracks[0].solution, key)
    for fit in strip.fits:
        (key["measured"],) = axes.plot(fit.times, drawable(fit.values), "o", color=INK, markersize=3.5, zorder=4)
    if strip.curve:
        axes.plot(
            strip.curve.times, drawable(strip.curve.values), color=COLOURS[1] if strip.fits else FAINT, linewidth=1.3
        )
        drawn.append(strip.curve.values)
    for track in reversed(tracks):
        solution = track.solution
        for position, name in enumerate(names):
            own = COLOURS[(position + (not strip.is_control)) % len(COLOURS)]
            colour, values = track.colour if track.label else own, drawable(solution[name])
            (line,) = axes.plot(
                drawable(solution.t),
                np.append(values, values[-1]) if strip.is_control else values,
                drawstyle="steps-post" if strip.is_control else "default",
                linestyle=track.style,
                color=colour,
                linewidth=1.3 if len(names) <= _NAMED_LINES else 0.7,
            )
            line.set_label(literal(name, 16))
            if marks_lambda and not strip.is_control and len(names) <= _NAMED_LINES:
                at = solution.lambda_
                axes.plot(solution.t[at], values[at], "o", color=colour, markeredgecolor="white", markersize=5.5)
                key["points of Λ"] = Line2D([], [], marker="o", linestyle="", color=FAINT)
            drawn.append(values)
    if 1 < len(names) <= _NAMED_LINES and not tracks[0].label:
        above: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0, "borderpad": 0}
        axes.legend(fontsize=7, ncols=len(names), frameon=False, handlelength=1.2, columnspacing=1, **above)
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3))
    if covered := extent(drawn):
        _draw_bounds(axes, strip, *covered, key)
    else:
        remark(axes, "not finite")


def _mark_events(axes: Axes, solution: Record, key: Key) -> None:
    if times := sorted({event["time"] for event in solution.events}):
        along = axes.get_xaxis_transform()
        axes.vlines(times, 0, 1, transform=along, color=FAINT, linewidth=0.5, alpha=0.6, zorder=0.5)
        (key["events"],) = axes.plot(
            times, [0] * len(times), "^", transform=along, color=INK, markersize=4, clip_on=False
        )


def _draw_modes(axes: Axes, solution: Record, key: Key) -> None:
    """A lane for each control that switches. A band is darker for a larger value, and there is none for 0."""
    names = list(dict.fromkeys(one["control"] for one in solution.schedule))[:_NAMED_LINES]
    for lane, name in enumerate(names):
        stretches = [one for one in solution.schedule if one["control"] == name]
        values = sorted({one["low"] for one in stretches if one["low"] == one["high"] != 0})
        is_named, bands = len(values) <= _NAMED_LINES // len(names), defaultdict(list)
        for one in (one for one in stretches if one["low"] or one["high"]):
            bands[one["low"] if is_named and one["low"] == one["high"] else None].append(
                (one["from"], one["to"] - one["from"])
            )
        for value, spans in sorted(bands.items(), key=lambda band: band[0] or 0.0):
            depth = 0.14 if value is None else 0.08 + 0.3 * (values.index(value) + 0.3) / len(values)
            colour = to_rgba(COLOURS[lane % len(COLOURS)], depth)
            place = (1 - (lane + 1) / len(names), 1 / len(names))
            axes.broken_barh(spans, place, transform=axes.get_xaxis_transform(), facecolor=colour, zorder=0)
            key[literal(f"{name} ≠ 0" if value is None else f"{name} = {value:g}", 24)] = Patch(facecolor=colour)


def _draw_image(axes: Axes, strip: Strip, solution: Record) -> None:
    """A long vector: a row for each part."""
    values, times = drawable(solution[strip.label]).T, solution.t
    edges = times if strip.is_control else np.concatenate([times[:1], (times[:-1] + times[1:]) / 2, times[-1:]])
    mesh = axes.pcolormesh(edges, np.arange(len(values) + 1) - 0.5, values, cmap="viridis", rasterized=True)
    bar = axes.figure.colorbar(mesh, cax=axes.inset_axes((1.0, 0.0, 0.015, 1.0)))
    bar.ax.tick_params(labelsize=7, length=0)
    axes.set_ylabel(literal(f"{strip.label}[i]", 16))
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))


def _draw_bounds(axes: Axes, strip: Strip, low: float, high: float, key: Key) -> None:
    lower, upper = strip.unknowns.lower[strip.indices], strip.unknowns.upper[strip.indices]
    size = max(abs(low), abs(high))
    is_flat = high - low <= 1e-5 * size or size < 1e-7
    reach = 1e100 if is_flat else _NEAR_BOUND * (high - low)
    bounds = [bound for bound in np.unique([lower, upper]).tolist() if math.isfinite(bound)]
    near = [bound for bound in bounds if low - reach <= bound <= high + reach]
    for bound in near[: 2 * _NAMED_LINES]:
        key["bounds"] = axes.axhline(bound, color=FAINT, linestyle=(0, (4, 3)), linewidth=0.8, zorder=1)
    if near != bounds:
        axes.set_title(f"in [{lower.min():.4g}, {upper.max():.4g}]", loc="right", fontsize=7, color=FAINT, pad=2)
    low, high = min([low, *near]), max([high, *near])
    # A constant would otherwise be magnified until its rounding errors filled the strip.
    margin = 0.08 * (high - low) if high - low > max(1e-5 * size, 1e-12) else 0.1 * size if size > 1e-12 else 1.0
    axes.set_ylim(low - margin, high + margin)


def draw_variables(axes: Axes, variables: Unknowns, tracks: Sequence[Track]) -> None:
    """Each variable as a dot, between its bounds."""
    tidy(axes)
    positions = np.arange(len(variables))
    for bounds in (variables.lower, variables.upper):
        axes.plot(drawable(bounds), positions, "|", color=FAINT, markersize=12)
    for track in reversed(tracks):
        values = drawable([track.solution.variables[name] for name in variables.names])
        axes.plot(values, positions, "o", color=track.colour, markeredgecolor="white", markersize=8)
    if len(variables) <= _NAMED_VARIABLES:
        axes.set_yticks(positions, [literal(name, 16) for name in variables.names])
    axes.set_ylim(len(variables) - 0.5, -0.5)
    axes.grid(axis="y", color="#e6e8eb")
    axes.set_title("variables", fontsize=9, loc="left", color=INK)


def draw_history(axes: Axes, tracks: Sequence[Track]) -> None:
    """The objective of the best feasible answer, from when it was found until the run ended."""
    tidy(axes)
    found = [track for track in tracks if track.solution.history]
    events: list[float] = []
    for track in reversed(found):
        history = track.solution.history
        seconds = np.maximum([*(entry["seconds"] for entry in history), track.solution.seconds], 1e-2)
        values = drawable([entry["objective"] for entry in (*history, history[-1])])
        is_gain = np.abs(np.diff(values)) > 1e-3 * np.abs(values[1:])
        events += [*seconds[1:][is_gain], seconds[-1]]
        axes.step(seconds, values, where="post", color=track.colour, linestyle=track.style, linewidth=1.5)
        axes.plot(seconds[-1], values[-1], "o", color=track.colour, markeredgecolor="white")
    if covered := extent([[entry["objective"] for track in found for entry in track.solution.history]]):
        low, high = covered
        # Gains in the last digits are not worth a whole axis.
        if high - low < 1e-4 * abs(high):
            axes.set_ylim(low - 1e-3 * abs(high), high + 1e-3 * abs(high))
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.set_xscale("log")
        # The first guess comes at once, and on a log scale the wait after it would fill the picture.
        last = max(*events, 0.1)
        axes.set_xlim(min(max(min(events), 1e-2) / 1.5, last / 20), 1.2 * last)
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda seconds, _: f"{seconds:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set(xticks=[], yticks=[])
        remark(axes, "no feasible answer was found")
    axes.set_xlabel("seconds")
    axes.set_ylabel("best feasible objective")
