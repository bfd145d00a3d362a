"""The picture of a sweep: the objective, and where the best plateau changes."""

from __future__ import annotations

import importlib.util
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ocdsl.errors import UsageError, missing_extra
from ocdsl.results import files
from ocdsl.solution import Solution
from ocdsl.sweeps.table import levels, plateau, swept, value_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Axes = Mapping[str, Sequence[Any]]
_MOST_IN_LEGEND = 10
_MOST_TICKS = 12
_NO_ANSWER = (0.88, 0.88, 0.88, 1.0)


def check(path: files.PathLike, over: Axes, start: files.PathLike | None = None) -> None:
    """Raise now what `draw` would raise after a long sweep."""
    if len(_varied(over)) > 2:
        raise UsageError(f"a plot can show one or two swept params, not {len(_varied(over))}")
    files.check_writable(path, (".png", ".svg", ".pdf"))
    files.check_apart([path], [start])
    if importlib.util.find_spec("matplotlib") is None:
        raise missing_extra("--plot", "plot")


def draw(path: files.PathLike, solutions: Sequence[Solution], over: Axes) -> None:
    from ocdsl.views.pictures.canvas import render

    files.write_file(path, render(figure(solutions, over), Path(path).suffix[1:].lower(), dpi=150))


def figure(solutions: Sequence[Solution], over: Axes) -> Figure:
    from matplotlib.figure import Figure

    names, plateaus = _varied(over), _Plateaus(solutions)
    has_map = len(names) == 2 and any(solution.jumps for solution in solutions)
    result = Figure(figsize=(11.5 if has_map else 7.5, 4.8), layout="constrained")
    if len(names) == 1:
        _curve(result.subplots(), solutions, names[0], plateaus)
    else:
        _maps(result, solutions, names, len(over[names[1]]), plateaus, has_map)
    if handles := plateaus.legend(has_map or len(names) == 1):
        legend = result.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 4), frameon=False)
        legend.set_title("values of the jumps" if any(solution.jumps for solution in solutions) else "")
    result.suptitle(Path(solutions[0].model["name"]).name, parse_math=False)
    return result


def _varied(over: Axes) -> list[str]:
    return [name for name, values in over.items() if len(values) > 1] or list(over)[:1]


class _Plateaus:
    """Numbers the plateaus in the order that the sweep meets them; -1 stands for no feasible answer."""

    def __init__(self, solutions: Sequence[Solution]) -> None:
        from matplotlib import colormaps

        found: dict[tuple[str, ...], set[str]] = {}
        for solution in solutions:
            if solution.feasible:
                found.setdefault(plateau(solution), set()).add(levels(solution))
        numbers = {key: number for number, key in enumerate(found)}
        self.numbers = np.array([numbers[plateau(solution)] if solution.feasible else -1 for solution in solutions])
        self._labels = [min(texts) if len(texts) == 1 else ", ".join(key) for key, texts in found.items()]
        palette = colormaps["tab10" if len(found) <= 10 else "tab20"]
        self.colours = np.array([*(palette(number % palette.N) for number in range(len(found))), _NO_ANSWER])

    def legend(self, with_plateaus: bool) -> list[Any]:
        from matplotlib.patches import Patch

        labels = list(enumerate(self._labels[:_MOST_IN_LEGEND] if with_plateaus else []))
        labels += [(-1, "no feasible answer")] * bool((self.numbers < 0).any())
        handles = [Patch(color=self.colours[number], label=label[:40]) for number, label in labels if label]
        if with_plateaus and len(self._labels) > _MOST_IN_LEGEND:
            handles.append(Patch(color="none", label=f"and {len(self._labels) - _MOST_IN_LEGEND} more"))
        return handles


def _positions(axis: Any, name: str, values: Sequence[Any]) -> Any:
    """Where each value goes: at itself if all are distinct numbers, and otherwise side by side under its text."""
    axis.set_label_text(name)
    if all(isinstance(value, int | float) for value in values) and len(set(values)) == len(values):
        return np.array(values, dtype=float)
    ticks = range(0, len(values), -(-len(values) // _MOST_TICKS))
    axis.set_ticks(ticks, [value_text(values[tick])[:20] for tick in ticks], parse_math=False)
    return np.arange(len(values), dtype=float)


def _edges(positions: Any) -> Any:
    if len(positions) == 1:
        return positions[0] + np.array([-0.5, 0.5])
    middles = (positions[:-1] + positions[1:]) / 2
    return np.concatenate([[2 * positions[0] - middles[0]], middles, [2 * positions[-1] - middles[-1]]])


def _objectives(solutions: Sequence[Solution]) -> Any:
    return np.array([solution.objective if solution.feasible else np.nan for solution in solutions])


def _curve(axes: Any, solutions: Sequence[Solution], name: str, plateaus: _Plateaus) -> None:
    positions = _positions(axes.xaxis, name, [swept(solution, name) for solution in solutions])
    order = np.argsort(positions)
    positions, objectives, numbers = positions[order], _objectives(solutions)[order], plateaus.numbers[order]
    edges = _edges(positions)
    changes = np.flatnonzero(np.diff(numbers)) + 1
    for first, last in zip([0, *changes], [*changes, len(numbers)], strict=True):
        colour = plateaus.colours[numbers[first]]
        axes.axvspan(edges[first], edges[last], color=colour, alpha=1 if numbers[first] < 0 else 0.15, linewidth=0)
        axes.plot(positions[first:last], objectives[first:last], "o-", color=colour, markersize=4)
    for change in changes:
        axes.axvline(edges[change], color="0.3", linestyle="--", linewidth=0.8)
    axes.set(xlim=edges[[0, -1]], ylabel="objective")


def _maps(
    figure: Figure, solutions: Sequence[Solution], names: list[str], width: int, plateaus: _Plateaus, has_map: bool
) -> None:
    """The param that varies fastest runs across. Both panels have the plateaus' borders."""
    panels = figure.subplots(1, 1 + has_map, squeeze=False)[0]
    for axes in panels:
        across = _positions(axes.xaxis, names[1], [swept(solution, names[1]) for solution in solutions[:width]])
        up = _positions(axes.yaxis, names[0], [swept(solution, names[0]) for solution in solutions[::width]])
        cells = np.ix_(np.argsort(up), np.argsort(across))
        x, y, numbers = _edges(np.sort(across)), _edges(np.sort(up)), plateaus.numbers.reshape(-1, width)[cells]
        if axes is panels[-1]:
            axes.set(facecolor=_NO_ANSWER, title="objective")
            objectives = np.ma.masked_invalid(_objectives(solutions).reshape(-1, width)[cells])
            figure.colorbar(axes.pcolormesh(x, y, objectives), ax=axes)
        else:
            axes.pcolormesh(x, y, plateaus.colours[numbers])
            axes.set(title="best plateau")
        rows, columns = np.nonzero(np.diff(numbers, axis=1))
        axes.vlines(x[columns + 1], y[rows], y[rows + 1], color="white", linewidth=1.5)
        rows, columns = np.nonzero(np.diff(numbers, axis=0))
        axes.hlines(y[rows + 1], x[columns], x[columns + 1], color="white", linewidth=1.5)
        axes.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
