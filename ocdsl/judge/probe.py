"""Look ahead from a state under given levels: where the motion goes, and how near it comes to each edge."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ocdsl.analysis.grid import Array, Grid, Trajectory
from ocdsl.analysis.structure import Structure
from ocdsl.analysis.timetable import BEGIN, LENGTH, level_table, profile_columns
from ocdsl.transcribe.cache import built_once
from ocdsl.transcribe.simulation import call, step_data, step_function
from ocdsl.transcribe.step import Step

_ROOT_STEPS = 60


class Sight(NamedTuple):
    """A row for each length of time."""

    states: Array
    increments: Array
    measures: Array
    speeds: Array
    """Of the measures, for each share of the horizon."""
    sliding_conditions: Array
    triggers: Array
    """Whether the condition of each reset holds."""


class Probe:
    def __init__(self, structure: Structure, grid: Grid, path: Trajectory) -> None:
        """Only the scheme and the substeps of the grid are used."""
        self._structure, self._scheme = structure, (grid.scheme, grid.substeps)
        self._rows = step_data(structure, replace(path, levels=None), np.arange(len(path.controls)))
        self._table = self._rows.shape[1] - profile_columns(structure)[1]
        self._known: dict[bytes, tuple[int, Array]] = {}

    def __call__(self, step: int, time: float, state: Array, levels: Array, lengths: Any) -> Sight:
        """One step of the scheme for each of the lengths, with the controls of a step."""
        if (key := levels.tobytes()) not in self._known:
            slides = self._structure.choices.most_slides(levels) or 0
            self._known[key] = slides, level_table(self._structure, levels[None], slides)[0]
        slides, given = self._known[key]
        count = len(lengths)
        rows = np.empty((count, self._rows.shape[1] + len(given)))
        rows[:] = np.concatenate([self._rows[step], given])
        rows[:, self._table + BEGIN], rows[:, self._table + LENGTH] = time, lengths
        outputs = call(_watched(self._structure, self._scheme, slides, count), state, rows)
        return Sight(*(output.reshape(count, -1) for output in outputs))


@built_once(32)
def _watched(structure: Structure, scheme: tuple[str, int], slides: int, count: int) -> Any:
    return _watched_step(structure, scheme, slides).map("looks", "serial", count, [0], [])


@built_once(8)
def _watched_step(structure: Structure, scheme: tuple[str, int], slides: int) -> Any:
    step, choices = Step(structure, slides=slides), structure.choices
    motion, point = step.motion(step.state, 1.0), step.at(step.state, 1.0)
    values, gradient, drift = step.gradients(
        [switching_function.measure for switching_function in choices.switching_functions], step.state, 1.0
    )
    speeds = step.horizon * (gradient @ step.rates(motion) + drift)
    sliding_conditions = step.horizon * ca.vertcat(ca.SX(0, 1), *motion.sliding_conditions)
    triggers = ca.vertcat(ca.SX(0, 1), *(point.value(reset.condition) for reset in choices.resets))
    watch = ca.Function(
        "watch", [step.state, step.rest], [ca.densify(o) for o in (values, speeds, sliding_conditions, triggers)]
    )
    state, rest = ca.MX.sym("x", step.state.shape[0]), ca.MX.sym("r", step.rest.shape[0])
    end, increments = step_function(structure, *scheme, slides)(state, rest)
    return ca.Function("look", [state, rest], [end, increments, *watch(end, rest)])


def root_between(function: Callable[[float], float], low: tuple[float, float], high: tuple[float, float]) -> float:
    """By the Illinois method, from a point with a value that is not positive and one with a value that is."""
    (a, fa), (b, fb), scale = low, high, high[1] - low[1]
    for _ in range(_ROOT_STEPS):
        middle = b - fb * (b - a) / (fb - fa) if np.isfinite(fb - fa) else (a + b) / 2
        value = function(middle)
        if abs(value) <= 1e-14 * min(scale, 1e300) or abs(b - a) <= 1e-16 or middle in (a, b):
            break
        a, fa = (b, fb) if (value > 0) != (fb > 0) else (a, fa / 2)
        b, fb = middle, value
    return middle
