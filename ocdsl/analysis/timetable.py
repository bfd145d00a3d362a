"""What is known of each step before the solve: its times, and its piece of each table in time."""

from __future__ import annotations

import numpy as np

from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.grid import Array, Grid
from ocdsl.analysis.structure import Structure

BEGIN, LENGTH, PACE, FIRST_FEED = range(4)


def feed_columns(structure: Structure) -> tuple[dict[int, slice], int]:
    """Where each feed's knot and powers stand in a row of the timetable, and how long a row is."""
    columns, width = {}, FIRST_FEED
    for feed in structure.feeds:
        columns[feed] = slice(width, width := width + 2 + structure.graph[feed].data.degree)
    return columns, width


def timetable(structure: Structure, times: Array) -> Array:
    """A row for each step. Its times are fractions of the horizon."""
    graph, columns = structure.graph, [times[:-1], np.diff(times), Grid(times).paces]
    if structure.feeds:
        # A free horizon cancels in every feed.
        middles = (times[:-1] + times[1:]) / 2 * (graph.constant(structure.horizon or 0) or 1.0)
        along = Evaluation(graph, lambda leaf: 1.0 if leaf.op == "variable" else middles)
        for _, (_, anchor), table in map(graph.__getitem__, structure.feeds):
            pieces = table.piece(along[anchor])
            columns += [table.origin(pieces), table.coefficients[pieces]]
    return np.column_stack(columns)
