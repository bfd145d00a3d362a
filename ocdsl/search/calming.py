"""Give a control a calm value wherever it has no effect, such as a heading while the speed is zero."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ocdsl.analysis.graph import Node
from ocdsl.analysis.grid import Array, Grid
from ocdsl.analysis.structure import Structure
from ocdsl.judge.readings import size_of
from ocdsl.judge.verdict import Verdict, judge
from ocdsl.search.run import Run
from ocdsl.transcribe.simulation import step_by_step

_IDLE = (1e-4, 1e-7)
"""A step's control is idle if it has less than this share of its greatest effect. Each is tried in turn."""
_PROBES = (0.37, -0.23)
_NO_LOSS = 1e-8


def calm(run: Run) -> None:
    """An idle control takes the values of its neighbours, and an angle no needless turns, if the judge sees no loss."""
    structure, best = run.structure, run.incumbent.best
    verdict, path = best.verdict, best.verdict.trajectory
    if structure.is_linear or len(path.controls) < 2:
        return
    free = [index for index in range(len(structure.controls)) if index not in structure.controls.discrete]
    effects = {index: _effects(structure, verdict, index) for index in free}
    for share in (*_IDLE, 0.0):
        controls = path.controls.copy()
        for index, effect in effects.items():
            controls[:, index] = _calmed(structure, index, controls[:, index], effect >= share * effect.max())
        controls = controls[Grid(path.times).lasting]
        if np.allclose(controls, path.controls, rtol=1e-12, atol=0):
            return
        calmed = judge(structure, run.grid, replace(path, controls=controls), run.task.externals)
        is_as_exact = calmed.relative_violation <= max(verdict.relative_violation, _NO_LOSS)
        if calmed.feasible and is_as_exact and calmed.cost <= verdict.cost + _NO_LOSS * abs(verdict.cost):
            run.incumbent.restyle(calmed)
            return


def _effects(structure: Structure, verdict: Verdict, index: int) -> Array:
    """By how much another value would change each step's end and its integrals, relative to their sizes."""
    path = verdict.trajectory
    size = structure.angles.get(index) or size_of(structure, Node("control", (), index), path.controls[:, index])
    own, found = np.hstack(step_by_step(structure, verdict.grid, path)), np.zeros(len(path.controls))
    for probe in _PROBES:
        controls = structure.controls.clip(path.controls + probe * size * (np.arange(len(structure.controls)) == index))
        change = np.abs(np.hstack(step_by_step(structure, verdict.grid, replace(path, controls=controls))) - own)
        found = np.maximum(
            found,
            np.nan_to_num(change / (np.ptp(own, axis=0) + np.abs(own).mean(axis=0) + 1e-300), nan=1.0).max(
                axis=1, initial=0.0
            ),
        )
    return found


def _calmed(structure: Structure, index: int, values: Array, matters: NDArray[np.bool_]) -> Array:
    steps, kept = np.flatnonzero(matters), values[matters]
    if period := structure.angles.get(index):
        kept = np.unwrap(kept, period=period)
        kept = kept - period * np.round(np.median(kept) / period)
    return np.interp(np.arange(len(values)), steps, kept)
