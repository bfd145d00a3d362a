"""The true flow: where the controls of a trajectory lead under an adaptive integrator."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ocdsl.analysis.graph import Node
from ocdsl.analysis.grid import Array, Grid, Trajectory
from ocdsl.analysis.structure import Structure
from ocdsl.judge.readings import size_of
from ocdsl.transcribe.simulation import adaptive_flow, call, step_by_step, step_data

LOOKS = 4
"""How often each piece is looked at, after its beginning."""
SHARES = np.linspace(0.0, 1.0, LOOKS + 1)
_INTEGRAL_SLACK = 1e3
"""Integrals need fewer digits than states, whose errors grow."""


@dataclass(frozen=True, eq=False)
class Flow:
    """The flow in pieces, each a step or a part of one. It is NaN past a failure of the integrator."""

    steps: NDArray[np.int_]
    """The step of each piece."""
    times: Array
    """By piece and by look."""
    states: Array
    """By piece, by look and by state."""
    increments: Array
    """Each step's share of each integral."""

    @property
    def ends(self) -> Array:
        """The states at the end of each step."""
        return self.states[np.diff(self.steps, append=-1) != 0, -1]

    @property
    def looks(self) -> tuple[NDArray[np.int_], Array, Array]:
        """The step, the time and the state of every look."""
        return np.repeat(self.steps, LOOKS + 1), self.times.ravel(), self.states.reshape(self.times.size, -1)

    def at(self, times: Array) -> tuple[NDArray[np.int_], Array, Array]:
        """The steps, times and states at any times, by the polynomial through the looks of each piece."""
        pieces = np.clip(np.searchsorted(self.times[:, 0], times, side="right") - 1, 0, len(self.steps) - 1)
        shares = (times - self.times[pieces, 0]) / np.maximum(self.times[pieces, -1] - self.times[pieces, 0], 1e-300)
        return self.within(pieces, shares)

    def within(self, pieces: NDArray[np.int_], shares: Array) -> tuple[NDArray[np.int_], Array, Array]:
        times = self.times[pieces, 0] + shares * (self.times[pieces, -1] - self.times[pieces, 0])
        weights = np.vander(shares, LOOKS + 1) @ np.linalg.inv(np.vander(SHARES))
        moves = self.states[pieces] - self.states[pieces, :1]
        return self.steps[pieces], times, self.states[pieces, 0] + np.einsum("tl,tls->ts", weights, moves)


def integrate(
    structure: Structure,
    trajectory: Trajectory,
    increments: Array,
    check: Callable[[], None],
    stepwise: bool = False,
    cuts: Array | None = None,
) -> Flow:
    """From the first state, or each step from its own. `increments` sizes the integrals; pieces also end at `cuts`."""
    count, grid = len(structure.states), trajectory.times
    marks = grid if cuts is None else np.union1d(grid, cuts)
    steps = np.searchsorted(grid, marks[:-1], side="right") - 1
    states, shares = np.full((len(steps), LOOKS + 1, count), np.nan), np.zeros_like(increments)
    scales, current = _scales(structure, trajectory, increments), trajectory.states[0]
    # Adams' method is quicker. BDF also takes what is stiff, and at last goes on without minding the integrals.
    ways = [("adams", scales), ("bdf", scales), ("bdf", np.where(np.arange(len(scales)) < count, scales, 1e150))]
    rates = [*(equation.node for equation in structure.dynamics), *structure.integrands]
    if cuts is None and not any(structure.graph.holds[rate] & {"state", "time"} for rate in rates):
        # Rates that are constant on each step make straight lines, which every scheme follows exactly.
        moves = SHARES[:, None] * np.diff(trajectory.states, axis=0)[:, None]
        return Flow(
            steps,
            grid[:-1, None] + SHARES * np.diff(grid)[:, None],
            trajectory.states[:-1, None] + moves,
            step_by_step(structure, Grid(grid), trajectory)[1],
        )
    data = step_data(structure, trajectory, np.arange(len(grid) - 1))
    for piece, step in enumerate(steps if len(scales) else ()):
        check()
        if stepwise and marks[piece] == grid[step]:
            current = trajectory.states[step]
        ends = (marks[piece : piece + 2] - grid[step]) / (grid[step + 1] - grid[step])
        changes = _changes(
            structure, structure.choices.most_slides(trajectory.levels), ways, current, np.append(data[step], ends)
        )
        states[piece] = np.vstack([current, current + changes[:, :count]])
        shares[step] += changes[-1, count:]
        current = states[piece, -1]
    return Flow(steps, marks[:-1, None] + SHARES * np.diff(marks)[:, None], states, shares)


def _scales(structure: Structure, trajectory: Trajectory, increments: Array) -> Array:
    values = np.where(np.isfinite(trajectory.states), np.abs(trajectory.states), 0.0)
    # States that have blown up must not set the integrator's tolerances.
    modest = 1e3 * np.percentile(values, 10, axis=0) + values[:3].max(axis=0)
    sizes = [size_of(structure, Node("state", (), index), path) for index, path in enumerate(trajectory.states.T)]
    integrals = np.where(np.isfinite(increments), np.abs(increments), 0.0).max(axis=0, initial=1e-30)
    return np.concatenate(
        [np.where(modest > 0, np.minimum(sizes, modest), sizes) + 1e-300, _INTEGRAL_SLACK * integrals]
    )


def _changes(
    structure: Structure, slides: int | None, ways: list[tuple[str, Array]], state: Array, data: Array
) -> Array:
    """Of the states and integrals over one piece, at each look."""
    for method, scales in ways if np.isfinite(state).all() else ():
        try:
            parameters = np.concatenate([state, scales, data])
            changes = call(adaptive_flow(structure, method, LOOKS, slides), 0 * scales, [], parameters)[0]
        except RuntimeError:
            continue
        return changes.reshape(LOOKS, -1) * scales
    return np.full((LOOKS, len(ways[0][1])), np.nan)
