"""Lay out whole figures: of one solution, or of several solutions of one model."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle
from pathlib import PurePath
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ocdsl.results.record import Record
from ocdsl.results.replay import replay_of
from ocdsl.views.pictures.canvas import COLOURS, FAINT, INK, Dashes, Key, Track, extent, literal, new_figure
from ocdsl.views.pictures.framing import SHAPE, Panel, panels
from ocdsl.views.pictures.planes import caption, draw_panel
from ocdsl.views.pictures.series import Strip, draw_history, draw_strip, draw_variables, strips
from ocdsl.views.pictures.terrain import Terrain

_WIDTH = 11.0
_PANEL_HEIGHT, _STRIP_HEIGHT, _CONTROL_HEIGHT, _HISTORY_HEIGHT = 4.5, 1.1, 0.45, 2.4
"""In inches."""
_CONTROLS_BELOW = 2
_DASHES: tuple[Dashes, ...] = ("--", "-.", ":")


def model_name(solution: Record) -> str:
    return PurePath(solution.model.get("name", "<model>")).name


def solution_figure(solution: Record) -> Figure:
    verdict = solution.status.replace("_", " ")
    if math.isfinite(solution.objective):
        verdict += f", objective {solution.objective:.7g}"
    if not solution.feasible:
        verdict += "" if solution.status == "infeasible" else ", not feasible"
        verdict += f", violation {solution.violation:.2g}" if math.isfinite(solution.violation) else ""
    title = f"{literal(model_name(solution), 50)}: {literal(f'{verdict} ({solution.method})', 90)}"
    terrains = [Terrain(solution)]
    return _overlaid([Track(solution)], terrains, panels(terrains), title, with_history=False)


def history_figure(solution: Record) -> Figure:
    figure = new_figure(_WIDTH, _HISTORY_HEIGHT + 0.4)
    draw_history(figure.add_subplot(), [Track(solution)])
    return figure


def comparison_figure(answers: Sequence[tuple[str, Record | None]]) -> Figure:
    """Methods often end on one value, so each has its own dashes. The best, or the least infeasible, is solid."""
    solutions = [solution for _, solution in answers if solution]
    sign = replay_of(solutions[0]).structure.sign

    def rank(solution: Record) -> tuple[bool, float]:
        value = sign * solution.objective if solution.feasible else solution.violation
        return not solution.feasible, math.inf if math.isnan(value) else value

    best, tracks = min(solutions, key=rank), list[Track]()
    # A method keeps its colour from one model to the next.
    for (label, solution), colour, style in zip(reversed(answers), cycle(COLOURS), cycle(_DASHES)):
        if solution:
            label += ": " + (f"{solution.objective:.6g}" if solution.feasible else "infeasible")
            colour = FAINT if solution.method == "uncontrolled" else colour
            tracks.insert(0, Track(solution, label, colour, "-" if solution is best else style))
    leader = next(track for track in tracks if track.solution is best)
    return _tracks_figure(tracks, leader, f"{literal(model_name(best))}: the methods compared")


def _tracks_figure(tracks: Sequence[Track], leader: Track, title: str) -> Figure:
    """Several solutions, and their histories. The leader is drawn on top, and gives the values that no axis shows."""
    ranked = sorted(tracks, key=lambda track: track is not leader)
    terrains = [Terrain(track.solution) for track in ranked]
    shown = panels(terrains)
    if len(shown) == 1 and shown[0].view.has_path:
        return _side_by_side(tracks, ranked, terrains, shown[0], title)
    return _overlaid(ranked, terrains, shown, title, with_history=True)


def _side_by_side(
    tracks: Sequence[Track], ranked: Sequence[Track], terrains: Sequence[Terrain], panel: Panel, title: str
) -> Figure:
    """A plane for each track, over its controls: in one plane, paths that wind or coincide would hide each other."""
    controls = [strip for strip in strips(terrains[0]) if strip.is_control][:_CONTROLS_BELOW]
    depth = math.ceil(len(tracks) / 4)
    across = math.ceil(len(tracks) / depth)
    width = _WIDTH * (1.25 if across == 4 else 1.0)
    heights = [SHAPE * (width / max(across, 2) - 0.75), *[_CONTROL_HEIGHT] * len(controls)]
    block = sum(heights) + 0.75 + 0.4 * len(controls)
    figure = new_figure(width, depth * block + _HISTORY_HEIGHT + 0.7)
    rows = figure.add_gridspec(2, 1, height_ratios=[depth * block, _HISTORY_HEIGHT])
    above, below = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    cells = above.add_gridspec(depth * len(heights), across, height_ratios=heights * depth)
    key: Key = {}
    for position, track in enumerate(tracks):
        row, column = divmod(position, across)
        alone, axes = [Track(track.solution, colour=track.colour)], above.add_subplot(cells[row * len(heights), column])
        is_last = column == across - 1 or track is tracks[-1]
        draw_panel(axes, panel, [terrains[ranked.index(track)]], alone, key, with_bar=is_last)
        axes.set_title(literal(track.label), loc="left", fontsize=10, fontweight="bold", color=track.colour)
        axes.set_box_aspect(None)
        for offset, strip in enumerate(controls, 1):
            axes = above.add_subplot(cells[row * len(heights) + offset, column])
            draw_strip(axes, strip, [replace(track, style="-")], False, key)
            axes.yaxis.set_major_locator(MaxNLocator(2, steps=[1, 2, 2.5, 5, 10]))
            _end_time_axis(axes, offset == len(controls))
    history = below.add_subplot()
    draw_history(history, ranked)
    names = _key_of(tracks)
    history.legend(names.values(), names.keys(), loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=9)
    _finish(figure, "; ".join(filter(None, [title, caption(panel, terrains[0])])), key)
    return figure


def _overlaid(
    tracks: Sequence[Track], terrains: Sequence[Terrain], shown: Sequence[Panel], title: str, with_history: bool
) -> Figure:
    """The plateaus beside the time series, or above them if there are several panels. The first track is on top."""
    structure = terrains[0].structure
    series = strips(terrains[0])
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
    key = _key_of(tracks)
    if is_beside:
        halves = rows[0].subgridspec(1, 2, width_ratios=[1.35, 1], wspace=0.04)
        cells, rest = [halves[0]], halves[1]
    else:
        grids = [rows[row].subgridspec(1, across, wspace=0.06) for row in range(panel_rows)]
        cells, rest = [grid[column] for grid in grids for column in range(across)], rows[panel_rows]
    for cell, panel in zip(cells, shown, strict=False):
        draw_panel(figure.add_subplot(cell), panel, terrains, tracks, key)
    if series:
        _draw_series(figure, rest, series, columns, tracks, bool(structure.singular), key)
    else:
        draw_variables(figure.add_subplot(rest), structure.variables, tracks)
    if with_history:
        draw_history(figure.add_subplot(rows[-1]), tracks)
    _finish(figure, title, key)
    return figure


def _key_of(tracks: Sequence[Track]) -> Key:
    labelled = (track for track in tracks if track.label)
    return {literal(track.label): Line2D([], [], color=track.colour, linestyle=track.style) for track in labelled}


def _finish(figure: Figure, title: str, key: Key) -> None:
    if key:
        entries = len(key) if len(key) <= 6 else 4
        figure.legend(key.values(), key.keys(), loc="outside lower center", ncols=entries, frameon=False, fontsize=9)
    figure.suptitle(title, x=0.01, ha="left", fontsize=11, color=INK)


def _end_time_axis(axes: Axes, is_lowest: bool) -> None:
    if is_lowest:
        axes.set_xlabel("t")
    else:
        axes.tick_params(labelbottom=False)


def _draw_series(
    figure: Figure, cell: Any, series: list[Strip], columns: int, tracks: Sequence[Track], marks_lambda: bool, key: Key
) -> None:
    depth = math.ceil(len(series) / columns)
    cells = [column.subgridspec(depth, 1) for column in cell.subgridspec(1, columns)]
    made = []
    for position, strip in enumerate(series):
        column, row = divmod(position, depth)
        axes = figure.add_subplot(cells[column][row])
        draw_strip(axes, strip, tracks, marks_lambda, key)
        made.append(axes)
        axes.sharex(made[0])
        _end_time_axis(axes, row == depth - 1 or position == len(series) - 1)
    # The whole horizon, even if the states break down early.
    if (covered := extent([track.solution.t for track in tracks])) and covered[1] > 0:
        made[0].set_xlim(-0.03 * covered[1], 1.03 * covered[1])
    for column in range(columns):
        figure.align_ylabels(made[column * depth : (column + 1) * depth])
