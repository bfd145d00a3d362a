"""What the tree is asked to solve, and what it has found."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from ocdsl.analysis.cells import Cell, CellView
from ocdsl.analysis.grid import Grid, Trajectory
from ocdsl.solvers.ipopt import Effort
from ocdsl.transcribe.jumps import Form
from ocdsl.transcribe.subproblem import Outcome, Scales, Subproblem


@dataclass(frozen=True, eq=False)
class Job:
    cell: Cell
    start: Trajectory
    effort: Effort
    bound: float = -math.inf
    hard: bool = False
    widening: float = 1.0
    """Of the margin, after a replay has landed on the wrong side of an edge."""
    wanted: bool = False
    """Whether to solve it even if it cannot win."""
    is_aside: bool = False
    """Whether one try will do, with nothing to follow from it."""
    coarser_grids: tuple[Grid, ...] = ()
    exact: bool = False
    """Whether to end on the constraints to the last digits, after the judge has refused less."""


@dataclass(frozen=True, eq=False)
class Finding:
    """A plateau, and a trajectory that lies in it or nearly reaches it."""

    cell: Cell
    trajectory: Trajectory
    cost: float
    cost_scale: float
    is_reached: bool
    is_optimum: bool = False
    """Whether it was solved for this plateau, and did not just land there."""


@dataclass
class CellRecord:
    """What the solves of one cell have given."""

    view: CellView
    tries: int = 0
    values: list[float] = field(default_factory=list)
    """Of the converged ones, with the price of any miss."""
    reached: list[float] = field(default_factory=list)
    """The costs of those among them that missed nothing."""
    distances: list[float] = field(default_factory=list)
    """By how much the others missed, in the model's units."""
    cost_scale: float = 0.0
    miss: float = 0.0
    """How far the latest was from reaching the cell."""
    latest: Trajectory | None = None

    def note_try(self) -> None:
        self.tries += 1

    def note_optimum(self, outcome: Outcome, value: float) -> None:
        self.values.append(value)
        self.cost_scale, self.latest = outcome.cost_scale, outcome.trajectory
        self.miss = 0.0 if outcome.is_reached else outcome.miss
        if outcome.is_reached:
            self.reached.append(value)
        else:
            self.distances.append(math.sqrt(outcome.infeasibility))


def subproblem_of(view: CellView, grid: Grid, start: Trajectory, scales: Scales, margin: float) -> Subproblem:
    """The smooth problem whose answer is the best point of a cell."""
    structure, cell = view.structure, view.cell
    branches = tuple(pair for pair in cell.branches if pair[0] in view.decided)
    fixed = tuple(f for f in view.floors if f in structure.delicate_floors and view.ranges[f][0] == view.ranges[f][1])
    # Where the cost is infinitely good, any point will do.
    cost = () if view.is_bottomless else ((structure.cost, 1),)
    form = Form(cost, structure.requirements, cell.enforced, branches, fixed=fixed)
    levels = tuple(view.ranges[floor][0] for floor in fixed)
    return Subproblem(form, grid, start, scales, structure.initial, view.ranges, levels, margin=margin)
