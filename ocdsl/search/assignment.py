"""The discrete decisions of a node, apart from its start. With all of them made, what is left is smooth."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ocdsl.analysis.cells import Cell
from ocdsl.analysis.grid import Trajectory
from ocdsl.analysis.structure import Structure


class Assignment(NamedTuple):
    levels: Cell
    """Of the jumps at given times. A range of levels is relaxed."""
    schedule: bytes = b""
    """The choices on each step of the model's own grid."""
    phases: Hashable = None
    """The order of the events along the path."""

    @classmethod
    def of(cls, structure: Structure, levels: Cell, path: Trajectory, phases: Hashable = None) -> Assignment:
        """With the schedule of a trajectory, on whatever grid that is."""
        if not structure.choices.steps or path.levels is None:
            return cls(levels, b"", phases)
        steps = np.searchsorted(path.times, structure.grid().middles, "right") - 1
        return cls(levels, (path.levels[steps, structure.choices.columns[0]] + 0.0).tobytes(), phases)
