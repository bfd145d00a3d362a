"""A smooth subproblem: what a method asks for, and what comes back."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ocdsl.analysis.grid import Array, Grid, Trajectory
from ocdsl.analysis.intervals import Interval
from ocdsl.analysis.structure import Structure
from ocdsl.transcribe.jumps import Form

_DIGITS = 1e-5
"""The least scale, as a share of the value. A smaller one would ask IPOPT for digits that a float does not have."""


@dataclass(frozen=True, eq=False)
class Scales:
    """By how much each unknown can be expected to vary."""

    states: Array
    controls: Array
    variables: Array

    def fitted(self, structure: Structure, trajectory: Trajectory, least: float) -> Scales:
        """The scales of a trajectory, but no less than a fraction of these."""

        def fit(kind: str, prior: Array, values: Array, offset_share: float) -> Array:
            if not len(values):
                return prior
            heights = np.maximum(offset_share * np.abs(values - structure.origins(kind)), _DIGITS * np.abs(values))
            size = np.maximum(np.ptp(values, axis=0), heights.max(axis=0))
            return np.fmax(np.where(np.isfinite(size), size, 0), least * prior)

        return Scales(
            fit("state", self.states, trajectory.states, 1e-3),
            fit("control", self.controls, trajectory.controls, 0.5),
            fit("variable", self.variables, trajectory.variables[None], 0.5),
        )


@dataclass(frozen=True, eq=False)
class Subproblem:
    form: Form
    grid: Grid
    start: Trajectory
    scales: Scales
    initial: Array
    """The state at the grid's first node; NaN where it is free."""
    ranges: Mapping[int, Interval] = field(default_factory=dict)
    """Of each level, and of each `cases` that is still open."""
    frozen: tuple[float, ...] = ()
    """The values of the form's frozen jumps, and then of its fixed floors."""
    targets: tuple[float, ...] = ()
    margin: float = 0.0
    """How far inside each edge the answer stays, relative to the row's scale."""
    duals: Duals | None = None
    """Those of the start, if it was an answer."""


@dataclass(frozen=True, eq=False)
class Duals:
    """Multipliers in the model's units, for the cost that is minimised."""

    costates: Array
    rows: Mapping[int, Array]
    """By comparison, or by floor."""
    bounds: Trajectory
    """Positive at an upper bound and negative at a lower one."""
    cost_scale: float
    raw: tuple[Array, Array]
    """Those of all rows and of all unknowns, in the subproblem's own order."""
    scales: Scales
    sizes: tuple[Any, ...]
    """How that subproblem was scaled, which a solve that resumes from here keeps."""
    is_convex: bool = False
    age: int = 0
    """By how many steps the trajectory has been shifted since."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a solver claims. Only the judge's verdict on `trajectory` is ever reported."""

    trajectory: Trajectory
    status: str
    converged: bool
    cost: float
    penalty: float
    """The price of the misses, which `cost` leaves out."""
    miss: float
    """The largest miss, relative to its row's scale."""
    infeasibility: float
    """The sum of the squared misses, in the model's units."""
    levels: Mapping[int, float]
    cost_scale: float
    duals: Duals
    work: float
    """Roughly seconds, but counted and not timed, so that the search is repeatable."""
    is_on_course: bool
    """Whether it roughly follows the dynamics, even if it did not converge."""
    is_reached: bool
    """Whether it misses nothing. Only the margin of a closed edge may have been given up."""
    bound: float = -math.inf
    """Proven for the cost of the subproblem with no margins, if it is convex. Infinite if it is infeasible."""
