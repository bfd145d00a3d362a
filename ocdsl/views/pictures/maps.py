"""The picture of a map."""

from __future__ import annotations

import math
from pathlib import PurePath

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import NullFormatter
from numpy.typing import NDArray

from ocdsl.analysis.grid import Array
from ocdsl.results.reach import Reach
from ocdsl.views.pictures.canvas import (
    ACCENT,
    INK,
    LIGHT_FOR_CHEAP,
    drawable,
    literal,
    new_figure,
    tidy,
)

_REACHED, _MISSED, _FAILED = "#16181d", "#e4e6e9", "#8b929b"
_FAR = LinearSegmentedColormap.from_list("far", ["#3b2a78", "#b5367a", "#fb8761", "#fcf4b6"])
_DECADES = 5
"""Of μ, in the colour bar."""


def map_figure(found: Reach) -> Figure:
    figure = new_figure(11.0, 5.4)
    left, right = figure.subplots(1, 2)
    outcome = found.table("outcome")

    # Where IPOPT gave up, the miss says nothing of what can be reached, and would take over the colour bar.
    misses = np.where(outcome == "missed", drawable(found.table("infeasibility")), np.nan)
    _fill(left, found, outcome == "failed", _MISSED)
    _fill(left, found, outcome == "reached", _REACHED)
    if (misses > 0).any():
        top = float(np.nanmax(misses))
        least = min(max(float(np.nanmin(misses)), top / 10**_DECADES), top / 10)
        _shade(left, found, misses, _FAR, LogNorm(least, top, clip=True))
    left.set_title("infeasibility μ: the sum of the squared misses", fontsize=9, loc="left", color=INK)

    costs = np.where(outcome == "reached", found.table("cost"), np.nan)
    _fill(right, found, np.isin(outcome, ("missed", "failed")), _MISSED)
    if np.isfinite(costs).any():
        _shade(right, found, costs, LIGHT_FOR_CHEAP, Normalize())
    right.set_title("the subproblem's cost, where the pins are reached", fontsize=9, loc="left", color=INK)

    star = {"marker": "*", "markersize": 13, "color": ACCENT, "markeredgecolor": "white", "linestyle": ""}
    for axes in (left, right):
        across, up = np.nonzero(outcome == "failed")
        size = min(5.0, 150 / max(outcome.shape))
        (cross,) = axes.plot(found.values[0][across], found.values[1][up], "x", color=_FAILED, markersize=size)
        tidy(axes)
        axes.set(xlabel=literal(found.names[0]), ylabel=literal(found.names[1]))
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
        marker = axes.add_line(Line2D(*([value] for value in found.uncontrolled), **star))  # type: ignore[arg-type]
    key = {"uncontrolled": marker, "reached": Patch(color=_REACHED), "not reached": Patch(color=_MISSED)}
    if (outcome == "failed").any():
        key["IPOPT did not converge"] = cross
    figure.legend(key.values(), key.keys(), loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    when = f"grid point {found.at}" + ("" if math.isnan(found.time) else f", t = {found.time:.6g}")
    title = f"{literal(PurePath(found.model).name)}: the state pinned at {when}"
    figure.suptitle(title + ("" if found.status == "done" else " (unfinished)"), x=0.01, ha="left", fontsize=11)
    return figure


def _fill(axes: Axes, found: Reach, where: NDArray[np.bool_], colour: str) -> None:
    values = np.where(where, 1.0, np.nan).T
    axes.pcolormesh(*found.values, values, cmap=ListedColormap([colour]), vmin=0, vmax=1, rasterized=True)


def _shade(axes: Axes, found: Reach, values: Array, colours: LinearSegmentedColormap, norm: Normalize) -> None:
    mesh = axes.pcolormesh(*found.values, values.T, cmap=colours, norm=norm, rasterized=True)
    is_cut = norm.vmin is not None and np.nanmin(values) < norm.vmin
    bar = axes.figure.colorbar(mesh, ax=axes, pad=0.02, extend="min" if is_cut else "neither")
    bar.ax.tick_params(labelsize=8)
    bar.ax.yaxis.set_major_formatter(lambda value, _: f"{value:.4g}")
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    bar.ax.spines["outline"].set(edgecolor=_FAILED, linewidth=0.4)
