"""Figures that need no display and no pyplot, and what all of them share."""

from __future__ import annotations

import io
import threading
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from ocdsl.analysis.grid import Array
from ocdsl.results import files
from ocdsl.results.record import Record

INK, FAINT, ACCENT = "#22272e", "#7d8590", "#d9480f"
COLOURS = (ACCENT, "#1864ab", "#2b8a3e", "#9c36b5", "#b8860b", "#0c8599", "#c2255c", "#5c3d2e")
LIGHT_FOR_CHEAP = LinearSegmentedColormap.from_list("plateaus", ["#fffef2", "#d5e8dc", "#97bccb", "#587ca3"])
_LARGEST = 1e100
"""Matplotlib's own arithmetic overflows on values much larger."""
_DRAWING = threading.Lock()

Dashes = Literal["-", "--", "-.", ":"]
Key = dict[str, Any]
"""The entries of a figure's legend, by label."""


@dataclass(frozen=True)
class Track:
    """One solution in a picture. It has a label only where there are several."""

    solution: Record
    label: str = ""
    colour: str = ACCENT
    style: Dashes = "-"


class Picture(Figure):
    """A figure that a notebook shows even though pyplot has never heard of it."""

    def _repr_png_(self) -> bytes:
        return render(self, "png", dpi=100)


def new_figure(width: float, height: float) -> Figure:
    layout = ConstrainedLayoutEngine(rect=(0.006, 0.006, 0.984, 0.994), h_pad=0.06)
    figure = Picture(figsize=(width, height), layout=layout, facecolor="white")
    FigureCanvasAgg(figure)
    return figure


def render(figure: Figure, kind: str, dpi: float = 130) -> bytes:
    undated: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
    content = io.BytesIO()
    with _DRAWING, warnings.catch_warnings():
        # A name may be in a script that the font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(content, format=kind, dpi=dpi, metadata=undated.get(kind))
    return content.getvalue()


def saved(figure: Figure, path: files.PathLike | None) -> Figure:
    """The figure, which is also written if there is a path."""
    if path is not None:
        files.write_file(path, render(figure, Path(path).suffix[1:].lower()))
    return figure


def literal(text: str, length: int = 70) -> str:
    """The user's text on one line, such that Matplotlib reads no mathematics into it and hides no label."""
    text = " ".join("".join(char if char.isprintable() else " " for char in text).split())
    text = (text if len(text) <= length else text[: length - 1] + "…").replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def drawable(values: Any) -> Array:
    """With NaN, which leaves a gap, for what cannot be drawn."""
    array = np.asarray(values, dtype=float)
    return np.where(np.abs(array) <= _LARGEST, array, np.nan)


def extent(values: Sequence[Any]) -> tuple[float, float] | None:
    """The least and the greatest of all that can be drawn."""
    known = drawable(np.concatenate([np.ravel(part) for part in values]))
    known = known[~np.isnan(known)]
    return (float(known.min()), float(known.max())) if known.size else None


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(FAINT)
    axes.tick_params(labelsize=8, color=FAINT)
    for axis in (axes.xaxis, axes.yaxis):
        axis.get_offset_text().set_fontsize(8)


def remark(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=FAINT, fontsize=9)
