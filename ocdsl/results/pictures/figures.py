"""Lay out whole figures: of one solution, or of several solutions of one model."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ocdsl.results.pictures.canvas import INK, Track, extent, literal, new_figure
from ocdsl.results.pictures.framing import panels
from ocdsl.results.pictures.planes import Key, draw_panel
from ocdsl.results.pictures.series import Strip, draw_history, draw_strip, draw_variables, strips
from ocdsl.results.pictures.terrain import Terrain

if TYPE_CHECKING:
    from ocdsl.results.solution import Solution

_WIDTH = 11.0
_PANEL_HEIGHT, _STRIP_HEIGHT, _HISTORY_HEIGHT = 4.5, 1.1, 2.4
"""In inches."""


def model_name(solution: Solution) -> str:
    return PurePath(solution.model.get("name", "<model>")).name


def solution_figure(solution: Solution) -> Figure:
    verdict = solution.status.replace("_", " ")
    if math.isfinite(solution.objective):
        verdict += f", objective {solution.objective:.7g}"
    if not solution.feasible:
        verdict += f", violation {solution.violation:.2g}" if math.isfinite(solution.violation) else ", not feasible"
    title = f"{literal(model_name(solution), 50)}: {literal(f'{verdict} ({solution.method})', 90)}"
    return tracks_figure([Track(solution)], title)


def history_figure(solution: Solution) -> Figure:
    figure = new_figure(_WIDTH, _HISTORY_HEIGHT + 0.4)
    draw_history(figure.add_subplot(), [Track(solution)])
    return figure


def tracks_figure(tracks: Sequence[Track], title: str, with_history: bool = False) -> Figure:
    """The plateaus beside the time series, or above them if there are several panels. The first track is on top."""
    terrains = [Terrain(track.solution) for track in tracks]
    structure = terrains[0].structure
    shown, series = panels(terrains), strips(structure)
    is_beside = len(shown) == 1 and len(series) <= 8
    columns = 1 if is_beside or len(series) <= 3 else 2
    across = 3 if len(shown) == 3 else max(1, min(2, len(shown)))
    panel_rows = math.ceil(len(shown) / across)
    series_height = math.ceil(len(series) / columns) * _STRIP_HEIGHT * (1.0 if shown else 1.45) + 0.5
    heights = (
        [max(_PANEL_HEIGHT, 0.8 * series_height)] if is_beside else [1.8 * _PANEL_HEIGHT / max(across, 2)] * panel_rows
    )
    heights += [] if is_beside else [series_height]
    heights += [_HISTORY_HEIGHT] * with_history

    figure = new_figure(_WIDTH, sum(heights) + 0.7)
    rows = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    key: Key = {
        literal(track.label): Line2D([], [], color=track.colour, linestyle=track.style)
        for track in tracks
        if track.label
    }
    if is_beside:
        halves = rows[0].subgridspec(1, 2, width_ratios=[1.35, 1], wspace=0.04)
        cells, rest = [halves[0]], halves[1]
    else:
        grids = [rows[row].subgridspec(1, across, wspace=0.06) for row in range(panel_rows)]
        cells, rest = [grid[column] for grid in grids for column in range(across)], rows[panel_rows]
    for cell, panel in zip(cells, shown, strict=False):
        draw_panel(figure.add_subplot(cell), panel, terrains, tracks, key)
    if series:
        _draw_series(figure, rest, series, columns, tracks, marks_lambda=bool(structure.singular))
    else:
        draw_variables(figure.add_subplot(rest), structure.variables, tracks)
    if with_history:
        draw_history(figure.add_subplot(rows[-1]), tracks)
    if key:
        entries = len(key) if len(key) <= 5 else 4
        figure.legend(key.values(), key.keys(), loc="outside lower center", ncols=entries, frameon=False, fontsize=9)
    figure.suptitle(title, x=0.01, ha="left", fontsize=11, color=INK)
    return figure


def _draw_series(
    figure: Figure, cell: Any, series: list[Strip], columns: int, tracks: Sequence[Track], marks_lambda: bool
) -> None:
    depth = math.ceil(len(series) / columns)
    cells = [column.subgridspec(depth, 1) for column in cell.subgridspec(1, columns)]
    made = []
    for position, strip in enumerate(series):
        column, row = divmod(position, depth)
        axes = figure.add_subplot(cells[column][row])
        draw_strip(axes, strip, tracks, marks_lambda)
        made.append(axes)
        axes.sharex(made[0])
        if row == depth - 1 or position == len(series) - 1:
            axes.set_xlabel("t")
        else:
            axes.tick_params(labelbottom=False)
    # The whole horizon, even if the states break down early.
    if (covered := extent([track.solution.t for track in tracks])) and covered[1] > 0:
        made[0].set_xlim(-0.03 * covered[1], 1.03 * covered[1])
    for column in range(columns):
        figure.align_ylabels(made[column * depth : (column + 1) * depth])
