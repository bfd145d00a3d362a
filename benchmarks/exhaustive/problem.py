"""What the search must know about a problem, and the simulator that judges every answer."""

from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

TOLERANCE = 1e-7  # on constraints without jumps; jumps get none


class Moment(NamedTuple):
    t: float
    middle: float  # of the step, so that a jump in time shows each step one side only
    variables: object


@dataclass
class Run:
    """A trajectory, in numbers or in CasADi symbols. Calling it gives the states at a time."""

    grid: np.ndarray
    states: list
    variables: object
    integral: object

    def __call__(self, time):
        return self.states[int(np.argmin(abs(self.grid - time)))]

    @property
    def end(self):
        return self.states[-1]


class Problem:
    """Minimise smooth(run) + jumps(run). A band is a triple (lower, expression, upper).

    Each jump is stated twice: exactly in `jumps`, for the judge, and as a `price` and `bands` for
    each of `levels`, for IPOPT. The search complains where the two disagree.
    """

    horizon: float  # 1 if it is free: `stretch` then gives the final time
    steps: int
    start: tuple
    control_bounds: list
    levels: list
    state_bounds: dict = {}  # by the state's index
    variable_bounds: list = []
    marks: tuple = ()  # times that need a grid point
    maximised = False  # then the costs here are those of the model, negated
    starts = 30  # on each plateau
    convex = False  # then one start settles a plateau
    least_smooth = 0.0  # a lower bound on smooth(run)
    state_scale = 1.0
    cost_scale = 1.0

    def rate(self, x, u, now):
        raise NotImplementedError

    def integrand(self, x, u, now):
        return sum(part**2 for part in u)

    def stretch(self, variables):
        return 1.0

    def path(self, x, u, variables):
        """Expressions that must not be negative at any grid point."""
        return []

    def ends(self, run):
        """Bands that hold on every plateau."""
        return []

    def smooth(self, run):
        return run.integral

    def jumps(self, run):
        raise NotImplementedError

    def price(self, level):
        raise NotImplementedError

    def bands(self, run, level):
        raise NotImplementedError

    def bound(self, level):
        return self.price(level) + self.least_smooth

    def grid(self):
        uniform = np.linspace(0, self.horizon, self.steps + 1)
        between = [mark for mark in self.marks if min(abs(uniform - mark)) > 1e-9 * self.horizon]
        return np.sort(np.concatenate([uniform, between]))


def squared_distance(x, centre):
    return (x[0] - centre[0]) ** 2 + (x[1] - centre[1]) ** 2


def in_box(x, lower, upper):
    return [(lower[axis], x[axis], upper[axis]) for axis in range(2)]


def in_ball(x, centre, radius):
    return [(-inf, squared_distance(x, centre), radius**2)]


def in_convex_polygon(x, corners):
    """The corners run anticlockwise."""
    edges = zip(corners, [*corners[1:], corners[0]], strict=True)
    return [(0, (b[0] - a[0]) * (x[1] - a[1]) - (b[1] - a[1]) * (x[0] - a[0]), inf) for a, b in edges]


def holds(bands, tolerance=0.0):
    return all(lower - tolerance <= value <= upper + tolerance for lower, value, upper in bands)


def simulate(problem, controls, variables):
    """Classical RK4 in NumPy, apart from the steps that IPOPT sees."""
    grid = problem.grid()

    def slope(y, u, t, middle):
        now = Moment(t, middle, variables)
        rates = [*problem.rate(y[:-1], u, now), problem.integrand(y[:-1], u, now)]
        return problem.stretch(variables) * np.array(rates, dtype=float)

    rows = [np.array([*problem.start, 0.0])]
    with np.errstate(all="ignore"):
        for left, right, u in zip(grid[:-1], grid[1:], controls, strict=True):
            y, h, middle = rows[-1], right - left, (left + right) / 2
            k1 = slope(y, u, left, middle)
            k2 = slope(y + h / 2 * k1, u, middle, middle)
            k3 = slope(y + h / 2 * k2, u, middle, middle)
            k4 = slope(y + h * k3, u, right, middle)
            rows.append(y + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4))
    return Run(grid, [row[:-1] for row in rows], variables, rows[-1][-1])


def judge(problem, controls, variables):
    """The cost of these controls with exact jumps, or inf if they break a constraint."""
    run = simulate(problem, controls, variables)
    if not np.isfinite(run.states).all():
        return inf
    bands = list(problem.ends(run))
    for x, u in zip(run.states, [*controls, controls[-1]], strict=True):
        bands += [(lower, x[index], upper) for index, (lower, upper) in problem.state_bounds.items()]
        bands += [(0, slack, inf) for slack in problem.path(x, u, variables)]
    return float(problem.smooth(run) + problem.jumps(run)) if holds(bands, TOLERANCE) else inf
