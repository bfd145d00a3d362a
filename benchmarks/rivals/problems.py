"""Six models with jumps from models/, in plain CasADi, as yardstick.py and bonmin.py both use them."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, floor, inf

import casadi as ca
import numpy as np


@dataclass
class Problem:
    horizon: tuple  # its bounds
    steps: int
    start: tuple
    control_bounds: list
    rate: Callable  # (x, u) -> list
    integrand: Callable  # u -> scalar; it holds no state, so its integral is a plain sum
    jumps: Callable  # (states, T) -> the exact cost of the jumps, in numbers
    end_cost: Callable = lambda x: 0
    fixed_ends: tuple = ()  # (state's index, value)
    state_bounds: list | None = None


def river(x, u):
    return [-x[1] * (6 - x[1]) + u[0] * ca.cos(u[1]), (3 - x[1]) / 6 + u[0] * ca.sin(u[1])]


def target_misses(states):
    """Squared ring numbers at the end and at half time."""
    end, midway = states[:, -1], states[:, 200]
    return [
        ((end[0] + 325) / 20) ** 2 + (end[1] * 5 / 6) ** 2,
        ((midway[0] + 175) / 20) ** 2 + ((midway[1] - 6) / 2) ** 2,
    ]


def equilibrium_misses(states):
    return [25 * ((states[0, -1] - 1) ** 2 + (states[1, -1] - 1) ** 2)]


# Convex pieces with their prices, corners anticlockwise: the street, the garage and the field's two arms.
LOTS = [
    (9, [(4, 1), (7, 1), (7, 3), (4, 3)]),
    (4, [(20, -6), (28, -6), (28, -2), (22, 0)]),
    (1, [(40, 10), (52, 10), (52, 14), (40, 14)]),
    (1, [(48, 14), (52, 14), (52, 22), (48, 22)]),
]
ELSEWHERE = 30


def depths(states, corners):
    """How far the end point is inside each edge."""
    x, y = states[0, -1], states[1, -1]
    edges = zip(np.array(corners), np.roll(corners, -1, axis=0) - np.array(corners), strict=True)
    return [(dx * (y - y0) - dy * (x - x0)) / np.hypot(dx, dy) for (x0, y0), (dx, dy) in edges]


def parking_price(states, _):
    return next((price for price, corners in LOTS if min(depths(states, corners)) >= 0), ELSEWHERE)


RIVER = {
    "horizon": (40, 40),
    "steps": 400,
    "start": (0, 0),
    "control_bounds": [(0, 1), (-inf, inf)],
    "state_bounds": [(-inf, inf), (0, 6)],
    "rate": river,
    "integrand": lambda u: u[0] / 40,
}
PROBLEMS = {
    "harmonic_oscillator": Problem(
        horizon=(60, 60),
        steps=600,
        start=(1, 0),
        control_bounds=[(0, 1)],
        rate=lambda x, u: [x[1], (u[0] - x[0] / 2) / 2],
        integrand=lambda u: u[0] / 60,
        end_cost=lambda x: x[1] ** 2,
        jumps=lambda states, _: -(floor(states[0, -1]) ** 2) / 4,
    ),
    "zermelo_parking": Problem(**RIVER, fixed_ends=((1, 6),), jumps=lambda states, _: -floor(states[0, -1] / 10)),
    "zermelo_targets": Problem(
        **RIVER, jumps=lambda states, _: sum(floor(miss**0.5) for miss in target_misses(states))
    ),
    "lotka_volterra": Problem(
        horizon=(60, 60),
        steps=600,
        start=(2.25, 4.25),
        control_bounds=[(0, 0.25)],
        rate=lambda x, u: [x[0] * (x[1] - 1 - u[0]), x[1] * (1 - x[0])],
        integrand=lambda u: u[0] / 60,
        jumps=lambda states, _: floor(equilibrium_misses(states)[0] ** 0.5),
    ),
    "parking": Problem(
        horizon=(20, 20),
        steps=100,
        start=(0, 0, 0, 0),
        control_bounds=[(-1, 1)] * 2,
        rate=lambda x, u: [x[2], x[3], u[0], u[1]],
        integrand=lambda u: u[0] ** 2 + u[1] ** 2,
        fixed_ends=((2, 0), (3, 0)),
        jumps=parking_price,
    ),
    "hourly_rental": Problem(
        horizon=(1, 12),
        steps=100,
        start=(0, 0),
        control_bounds=[(-5, 5)],
        rate=lambda x, u: [x[1], u[0]],
        integrand=lambda u: u[0] ** 2,
        fixed_ends=((0, 10), (1, 0)),
        jumps=lambda _, final_time: 3 * ceil(final_time),
    ),
}
