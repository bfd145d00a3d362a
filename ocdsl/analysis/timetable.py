"""What is known of each step before the solve: its times, and its piece of each table in time."""

from __future__ import annotations

import numpy as np

from ocdsl.analysis.choices import SLIDING
from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.grid import Array, Grid
from ocdsl.analysis.structure import Structure

BEGIN, LENGTH, PACE, MIDDLE, FIRST_PROFILE = range(5)


def profile_columns(structure: Structure) -> tuple[dict[int, slice], int]:
    """Where each profile's knot and powers stand in a row of the timetable, and how long a row is."""
    columns, width = {}, FIRST_PROFILE
    for profile in structure.profiles:
        columns[profile] = slice(width, width := width + 2 + structure.graph[profile].data.degree)
    return columns, width


def timetable(structure: Structure, times: Array) -> Array:
    """A row for each step. Its times are fractions of the horizon."""
    graph, grid = structure.graph, Grid(times)
    columns = [times[:-1], np.diff(times), grid.paces, grid.middles]
    if structure.profiles:
        # A free horizon cancels in every profile.
        begins, middles = (columns[at] * (graph.constant(structure.horizon or 0) or 1.0) for at in (BEGIN, MIDDLE))
        along = Evaluation(graph, lambda leaf: {"variable": 1.0, "step_start": begins}.get(leaf.op, middles))
        for _, (_, anchor), table in map(graph.__getitem__, structure.profiles):
            pieces = table.piece(along[anchor])
            columns += [table.origin(pieces), table.coefficients[pieces]]
    return np.column_stack(columns)


def level_widths(structure: Structure, slides: int | None) -> list[int]:
    """The parts of a row of `level_table`."""
    choices = structure.choices
    atoms = len(choices.atoms)
    return (
        []
        if slides is None
        else [atoms, len(choices.resets), *[atoms] * bool(slides), *[atoms, len(choices.switching_functions)] * slides]
    )


def level_table(structure: Structure, levels: Array, slides: int) -> Array:
    """The atoms' values and the resets that fire.

    With slides: the values below all their edges, and for each slide its switching function and the values above.
    """
    choices = structure.choices

    def values(rows: Array) -> Array:
        return np.array(list(choices.atom_values(rows).values())).reshape(-1, len(rows)).T

    parts, is_sliding = [values(levels), levels[:, choices.columns[3]]], choices.sliding(levels)
    for slot in range(slides + 1 if slides else 0):
        is_own, rows = is_sliding & (np.cumsum(is_sliding, axis=1) == slot), levels.copy()
        rows[:, choices.columns[1]] += is_own - SLIDING * is_sliding
        parts += [values(rows), *[is_own] * bool(slot)]
    return np.hstack(parts)
