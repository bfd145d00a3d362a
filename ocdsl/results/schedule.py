"""The stretches for which each control that switches keeps its mode."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from ocdsl.analysis.graph import Node
from ocdsl.analysis.structure import Structure
from ocdsl.judge.readings import size_of
from ocdsl.judge.verdict import Verdict

_STEADY = 1e-6
"""Of a control's size."""


def schedule_of(structure: Structure, verdict: Verdict) -> list[dict[str, Any]]:
    """Each with the least and the greatest value that the control has on it."""
    path, graph, choices = verdict.trajectory, structure.graph, structure.choices
    if path.levels is None:
        return []
    steps, times = np.flatnonzero(np.diff(path.times)), path.times * structure.duration(path.variables)
    found = []
    for index, name in enumerate(structure.controls.names):
        columns = [
            at
            for at, atom in enumerate(choices.steps)
            if Node("control", (), index) in map(graph.__getitem__, graph.leaves([atom]))
        ]
        if not columns:
            continue
        values = path.controls[steps, index]
        modes = values[:, None] if index in structure.controls.discrete else path.levels[steps][:, columns]
        size = size_of(structure, Node("control", (), index), values)
        for first, end in pairwise([0, *np.flatnonzero(np.diff(modes, axis=0).any(axis=1)) + 1, len(steps)]):
            low, high = float(values[first:end].min()), float(values[first:end].max())
            low, high = (low, high) if high - low > _STEADY * size else (float(values[first]),) * 2
            found.append(
                {
                    "control": name,
                    "from": float(times[steps[first]]),
                    "to": float(times[steps[end - 1] + 1]),
                    "low": low,
                    "high": high,
                }
            )
    return found
