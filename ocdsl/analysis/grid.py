"""The grid of times, and trajectories on it. Times are fractions of the horizon."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
SAME_TIME = 1e-11
AFTER_THE_END = 2.0
"""The time of the last node, where a reset at the very end makes two."""


class StepPlace(IntEnum):
    """Where on a step a path constraint can be held."""

    BEGINNING = 0
    SWITCH = 1
    """At the close of a step that ends where a jump in time switches."""
    END = 2
    BEFORE_RESET = 3
    """At a beginning where a jump in time switches, and the state is yet to be reset."""

    @property
    def is_closing(self) -> bool:
        return self in (StepPlace.SWITCH, StepPlace.END)


@dataclass(frozen=True, eq=False)
class Grid:
    """Shooting nodes. A control is held from one to the next, over `substeps` equal steps of the scheme."""

    times: Array
    scheme: str = "rk4"
    substeps: int = 1

    @classmethod
    def uniform(cls, steps: int, required: Iterable[float], scheme: str = "rk4") -> Grid:
        """Equal steps, split at each required time that falls between two nodes."""
        times = np.arange(steps + 1) / max(steps, 1)
        extra = np.unique(np.fromiter(required, float))
        extra = extra[np.abs(extra * steps - np.round(extra * steps)) > SAME_TIME * steps]
        extra = extra[np.diff(extra, prepend=-1.0) > SAME_TIME]
        return cls(np.sort(np.concatenate([times, extra])), scheme)

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    def index(self, time: float) -> int:
        """The nearest node; where a reset makes two of it, the first."""
        if time == AFTER_THE_END:
            return self.steps
        after = min(int(np.searchsorted(self.times, time)), self.steps)
        is_before = after and time - self.times[after - 1] < self.times[after] - time
        return int(np.searchsorted(self.times, self.times[after - 1 if is_before else after]))

    def indices(self, times: Iterable[float]) -> NDArray[np.int_]:
        """`index` for each of the times that the grid covers."""
        wanted = np.fromiter(times, float)
        wanted = wanted[(self.times[0] - SAME_TIME <= wanted) & (wanted <= self.times[-1] + SAME_TIME)]
        return np.searchsorted((self.times[:-1] + self.times[1:]) / 2, wanted)

    def covers(self, time: float) -> bool:
        return bool(len(self.indices([time])))

    def step_at(self, time: float) -> int:
        """The step that begins at a time; at the end, the last."""
        return min(self.index(time), self.steps - 1)

    @property
    def paces(self) -> Array:
        """For each step, one over the length of the step before, or 0."""
        before, lengths = self.steps_before, np.diff(self.times)
        return np.where(before < np.arange(self.steps), 1 / np.maximum(lengths[before], 1e-300), 0.0)

    @property
    def steps_before(self) -> NDArray[np.int_]:
        """For each step the latest before it that is not a reset's empty one, or itself if there is none."""
        own = np.arange(self.steps)
        latest = np.maximum.accumulate(np.where(np.diff(self.times) > 0, own, -1))
        before = np.concatenate([[-1], latest[:-1]])[: self.steps]
        return np.where(before < 0, own, before)

    @property
    def lasting(self) -> NDArray[np.int_]:
        """For each step itself, or for a reset's empty one the next that lasts; at the end, the last that does."""
        lasting = np.flatnonzero(np.diff(self.times) > 0)
        own = np.arange(self.steps)
        return lasting[np.minimum(np.searchsorted(lasting, own), len(lasting) - 1)] if len(lasting) else own

    @property
    def lasting_steps(self) -> int:
        return int(np.count_nonzero(np.diff(self.times)))

    @property
    def middles(self) -> Array:
        """Where each step reads the jumps in time."""
        return ((self.times[:-1] + self.times[1:]) / 2)[self.lasting]

    def with_nodes(self, times: Iterable[float]) -> Grid:
        wanted = np.unique(np.fromiter(times, float))
        missing = wanted[np.abs(self.times[self.indices(wanted)] - wanted) > SAME_TIME]
        missing = missing[np.diff(missing, prepend=-1.0) > SAME_TIME]
        return replace(self, times=np.sort(np.concatenate([self.times, missing]))) if len(missing) else self

    def between(self, first: int, last: int) -> Grid:
        return replace(self, times=self.times[first : last + 1])

    def thinned(self, stride: float, required: Iterable[float]) -> Grid:
        """About one node in `stride`, spread evenly between the required times."""
        kept = sorted({0, self.steps, *self.indices(required).tolist()})
        nodes = [
            np.linspace(first, last, max(1, round((last - first) / stride)) + 1)
            for first, last in zip(kept, kept[1:], strict=False)
        ]
        return replace(self, times=self.times[np.unique(np.round(np.concatenate(nodes)).astype(int))])

    def split(self, pieces: NDArray[np.int_]) -> Grid:
        """Each step cut into its number of equal pieces."""
        marks = np.concatenate([[0], np.cumsum(pieces)])
        return replace(self, times=np.interp(np.arange(marks[-1] + 1), marks, self.times))


@dataclass(frozen=True, eq=False)
class Trajectory:
    """States at the nodes, controls over the steps, and variables. Time runs along axis 0."""

    times: Array
    states: Array
    controls: Array
    variables: Array
    levels: Array | None = None
    """For each step, the level of each of the structure's `choices`, where they have been settled."""

    def on(self, times: Array) -> Trajectory:
        """The same on other nodes: states interpolated, controls read at the middle of each new step."""
        if len(times) == len(self.times) and np.array_equal(times, self.times):
            return self
        states = np.empty((len(times), self.states.shape[1]))
        for column in range(states.shape[1]):
            states[:, column] = np.interp(times, self.times, self.states[:, column])
        steps = np.searchsorted(self.times, (times[:-1] + times[1:]) / 2) - 1
        steps = np.clip(steps, 0, len(self.controls) - 1)
        return Trajectory(
            times, states, self.controls[steps], self.variables, None if self.levels is None else self.levels[steps]
        )

    def of_steps(self, kind: str, index: int) -> Array:
        """A `control`, its `previous` value, or the `pace`, on each step."""
        if kind in ("pace", "length"):
            return Grid(self.times).paces if kind == "pace" else np.diff(self.times)
        own = self.controls[:, index]
        return own if kind == "control" else own[Grid(self.times).steps_before]

    def then(self, later: Trajectory) -> Trajectory:
        """Joined to a trajectory that starts where this one ends."""
        return Trajectory(
            np.concatenate([self.times, later.times[1:]]),
            np.concatenate([self.states, later.states[1:]]),
            np.concatenate([self.controls, later.controls]),
            later.variables,
        )

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(part).all() for part in (self.states, self.controls, self.variables))
