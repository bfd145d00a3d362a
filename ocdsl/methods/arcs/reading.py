"""Read a sequence of events off a path, whether or not it follows the dynamics."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.grid import Array, Grid, Trajectory
from ocdsl.analysis.levels import measured
from ocdsl.analysis.structure import Structure
from ocdsl.judge.events import follow
from ocdsl.judge.probe import Probe
from ocdsl.judge.readings import at_given_times, over_time
from ocdsl.judge.verdict import with_levels
from ocdsl.methods.arcs.sequence import OPEN, Junction, Sequence, changed
from ocdsl.search.policy import POLICY

_OFF_EDGE = 1e-9


def sampled(structure: Structure, path: Trajectory) -> tuple[Array, Evaluation]:
    """Times within each step that lasts, and the values there if the states move in straight lines."""
    steps = np.repeat(np.flatnonzero(np.diff(path.times)), POLICY.arcs.looks)
    shares = (np.arange(len(steps)) % POLICY.arcs.looks + 0.5) / POLICY.arcs.looks
    times = path.times[steps] + shares * np.diff(path.times)[steps]
    states = path.states[steps] + shares[:, None] * np.diff(path.states, axis=0)[steps]
    point = at_given_times(structure, path, np.zeros((len(path.controls), len(structure.integrands))))
    return times, over_time(structure, path, point, steps, times, states)


def drawn(structure: Structure, path: Trajectory, side: int, most: int) -> Sequence | None:
    """The levels that the path passes through. Where it runs along an edge, it is taken to be on one `side`."""
    choices, path = structure.choices, replace(path, levels=None)
    (times, values), first, junctions = sampled(structure, path), np.zeros(choices.width), []
    first[choices.columns[2]] = OPEN
    for column, switching_function in enumerate(choices.switching_functions, choices.columns[1].start):
        measure = np.nan_to_num(np.broadcast_to(measured(values, switching_function.measure), times.shape))
        levels = switching_function.level_at(measure + side * _OFF_EDGE * (np.ptp(measure) or 1.0))
        if np.abs(np.diff(levels)).sum() > most:
            return None
        first[column] = levels[0]
        for at in np.flatnonzero(np.diff(levels)).tolist():
            edge = switching_function.edge_above(levels[at] - (levels[at + 1] < levels[at]))
            share = np.clip((edge - measure[at]) / (measure[at + 1] - measure[at]), 0.0, 1.0)
            junctions.append(
                Junction(float(times[at] + share * (times[at + 1] - times[at])), ((column, float(levels[at + 1])),))
            )
    return Sequence(structure, first, (), with_levels(structure, path)).having(_together(junctions)).tidied()


def _together(junctions: list[Junction]) -> list[Junction]:
    """Those at one time are one."""
    found: list[Junction] = []
    for junction in sorted(junctions):
        if found and junction.time - found[-1].time < 1e-12:
            junction = junction._replace(changes=found.pop().changes + junction.changes)
        found.append(junction)
    return found


def replayed(structure: Structure, grid: Grid, path: Trajectory, most: int) -> Sequence | None:
    """The events that the path's controls really lead to."""
    states = path.states.copy()
    states[0] = np.where(np.isnan(structure.initial), states[0], structure.initial)
    path = replace(path, states=states).on(grid.times)
    passage = follow(structure, grid, with_levels(structure, path), most=most)
    sequence = Sequence.of(structure, passage.trajectory)
    return sequence if passage.trajectory.is_finite and not passage.fault and len(sequence.junctions) <= most else None


def may_slide(sequence: Sequence, column: int, below: float, controls: Array) -> bool:
    """Whether any of some controls makes both sides point at an edge, at the states of a sequence's path."""
    structure, path = sequence.structure, sequence.path
    assert path.levels is not None
    index, steps = column - structure.choices.columns[1].start, np.arange(len(controls)) % len(path.controls)
    probe = Probe(
        structure,
        Grid(path.times),
        Trajectory(np.linspace(0, 1, len(steps) + 1), path.states[np.append(steps, 0)], controls, path.variables),
    )
    for at, step in enumerate(steps):
        row = np.where(np.arange(path.levels.shape[1]) < structure.choices.columns[3].start, path.levels[step], 0.0)
        lower, upper = (
            probe(at, path.times[step], path.states[step], changed(row, ((column, level),)), [0.0]).speeds[0, index]
            for level in (below, below + 1)
        )
        if lower > 0 > upper:
            return True
    return False
