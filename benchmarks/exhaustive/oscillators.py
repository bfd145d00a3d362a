"""The problems of tests/problems that swing, resonate or hop between wells."""

from itertools import product
from math import ceil, floor, hypot, inf, pi

import numpy as np
from casadi import cos, sin
from problem import Problem, holds, squared_distance


def on_side(value, side):
    return (0, side * value, inf)


class VanDerPolRings(Problem):
    horizon, steps, start = 15, 150, (2, 0)
    control_bounds = [(-0.7, 0.7)]
    levels = range(6)
    target = (0.3, -0.2)

    def rate(self, x, u, now):
        return x[1], (1 - x[0] ** 2) * x[1] - x[0] + u[0]

    def jumps(self, run):
        return 1.5 * floor(3 * hypot(*(run.end - self.target)))

    def price(self, level):
        return 1.5 * level

    def bands(self, run, level):
        return [(level**2 or -inf, 9 * squared_distance(run.end, self.target), (level + 1) ** 2)]


class DuffingResonance(Problem):
    horizon, steps, start = 30, 200, (0.5, 0)
    control_bounds = [(-0.35, 0.35)]
    maximised = True
    levels = range(-2, 12)

    def rate(self, x, u, now):
        return x[1], u[0] - 0.05 * x[1] - x[0] - 0.5 * x[0] ** 3

    def smooth(self, run):
        return 2 * run.integral

    def jumps(self, run):
        return -floor(3 * run.end[0] + 0.5)

    def price(self, level):
        return -level

    def bands(self, run, level):
        return [(level - 0.5, 3 * run.end[0], level + 0.5)]


class DoubleWell(Problem):
    horizon, steps, start = 24, 160, (-1, 0)
    control_bounds = [(-0.25, 0.25)]
    marks = (13,)
    starts = 200  # about one in a hundred finds the best basin
    levels = list(product((-1, 1), repeat=2))  # a sign of 0 is beaten by the plateau beside it

    def rate(self, x, u, now):
        return x[1], x[0] - x[0] ** 3 - 0.1 * x[1] + u[0]

    def smooth(self, run):
        return 2 * run.integral

    def jumps(self, run):
        return 2 + np.sign(run.end[0] + 0.8) - np.sign(run(13)[0] - 0.8)

    def price(self, level):
        return 2 + level[1] - level[0]

    def bands(self, run, level):
        return [on_side(run(13)[0] - 0.8, level[0]), on_side(run.end[0] + 0.8, level[1])]


class PendulumPrize(Problem):
    horizon, steps, start = 20, 150, (0, 0)
    control_bounds = [(-0.25, 0.25)]
    prices = {"balanced": 0, "raised": 1.2, "low": 2}
    levels = list(prices)

    def rate(self, x, u, now):
        return x[1], u[0] - sin(x[0]) - 0.02 * x[1]

    def jumps(self, run):
        height, speed = -cos(run.end[0]), abs(run.end[1])
        return 0 if height >= 0.98 and speed <= 0.2 else 1.2 if height >= 0 else 2

    def price(self, level):
        return self.prices[level]

    def bands(self, run, level):
        height = -cos(run.end[0])
        balanced = [(0.98, height, inf), (-0.2, run.end[1], 0.2)]
        return {"balanced": balanced, "raised": [(0, height, inf)], "low": []}[level]


class CartPoleGrades(Problem):
    horizon, steps, start = 3, 90, (0, 0, 0, 0)
    control_bounds = [(-8, 8)]
    state_bounds = {0: (-0.5, 0.5)}
    levels = range(5)

    def rate(self, x, u, now):
        _, v, angle, spin = x
        push = (u[0] + 0.3 * sin(angle) * (0.5 * spin**2 + 9.81 * cos(angle))) / (1 + 0.3 * sin(angle) ** 2)
        return v, push, spin, -(push * cos(angle) + 9.81 * sin(angle)) / 0.5

    def ends(self, run):
        return [(0, run.end[1], 0)]

    def smooth(self, run):
        return run.integral / 10

    def miss(self, run):
        return 2 * (1 + cos(run.end[2])) + run.end[3] ** 2 / 4 - 0.1

    def jumps(self, run):
        return 1.5 * ceil(self.miss(run))

    def price(self, level):
        return 1.5 * level

    def bands(self, run, level):
        return [(level - 1, self.miss(run), level)]


class LorenzLobes(Problem):
    horizon, steps, start = 4, 240, (-5, -7, 20)
    control_bounds = [(-30, 30)]
    state_scale = 10
    marks = (1.51, 2.5)
    levels = list(product((-1, 1), repeat=3))

    def rate(self, x, u, now):
        return 10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1] + u[0], x[0] * x[1] - 8 / 3 * x[2]

    def smooth(self, run):
        return run.integral / 40

    def leads(self, run):
        return run(1.51)[0] - 5, -run(2.5)[0] - 5, run.end[0] - 5

    def jumps(self, run):
        return self.price(np.sign(self.leads(run)))

    def price(self, level):
        return 3 - sum(level)

    def bands(self, run, level):
        return [on_side(lead, side) for lead, side in zip(self.leads(run), level, strict=True)]


class SpringCatalogue(Problem):
    horizon, steps, start = 6, 100, (1, 0)
    control_bounds = [(-2, 2)]
    variable_bounds = [(0.2, 9)]
    levels = range(10)

    def rate(self, x, u, now):
        return x[1], u[0] - now.variables[0] * x[0] - 0.3 * x[0] ** 3 - 0.1 * x[1]

    def ends(self, run):
        return [(-1, run.end[0], -1), (0, run.end[1], 0)]

    def jumps(self, run):
        return self.price(floor(run.variables[0] + 0.5))

    def price(self, level):
        return 0.2 * abs(level - 5)

    def bands(self, run, level):
        return [(level - 0.5, run.variables[0], level + 0.5)]


class WashboardParity(Problem):
    horizon, steps, start = 12, 120, (0, 0)
    control_bounds = [(-1, 1)]
    levels = list(product((-5, -1, 3, 7, 11), range(2, 14, 2)))

    def rate(self, x, u, now):
        return x[1], u[0] + 0.2 - 0.3 * x[1] - 0.8 * sin(2 * x[0])

    def smooth(self, run):
        return run.integral + (run.end[0] - 7.4) ** 2 / 4 + run.end[1] ** 2

    def jumps(self, run):
        return 0 if floor(run(6)[0]) % 4 == 3 and floor(run.end[0]) % 2 == 0 else inf

    def price(self, level):
        return 0

    def bound(self, level):
        return max(level[1] - 7.4, 6.4 - level[1], 0) ** 2 / 4

    def bands(self, run, level):
        return [(level[0], run(6)[0], level[0] + 1), (level[1], run.end[0], level[1] + 1)]


class OpticalTweezers(Problem):
    horizon, steps, start = 6e-3, 120, (0,)
    control_bounds = [(-2e-12, 2e-12)]
    state_scale, cost_scale = 1e-7, 1e-19
    levels = range(12)

    def rate(self, x, u, now):
        return [(u[0] - 1e-12 * sin(2 * pi * x[0] / 1e-7)) / 1e-8]

    def smooth(self, run):
        return run.integral / 1e-8

    def jumps(self, run):
        return self.price(floor(run.end[0] / 1e-7 + 0.5))

    def price(self, level):
        return -1.9e-19 * level

    def bands(self, run, level):
        return [(level - 0.5, run.end[0] / 1e-7, level + 0.5)]


class ReactorIgnition(Problem):
    horizon, steps, start = 10, 200, (0.14, 0.89)
    control_bounds = [(-1, 1)]
    state_bounds = {1: (-inf, 5)}
    grades = {
        "fine": ((0.72, inf), (-inf, 4.2)),
        "fair": ((0.5, inf), (-inf, 4.5)),
        "waste": ((-inf, inf),) * 2,
    }
    prices = {"fine": 0, "fair": 1.5, "waste": 4}
    levels = list(prices)

    def rate(self, x, u, now):
        reaction = 0.072 * (1 - x[0]) * np.e ** (x[1] / (1 + x[1] / 20))
        return reaction - x[0], 8 * reaction - 1.3 * x[1] + 2 * u[0]

    def jumps(self, run):
        return next(self.prices[grade] for grade in self.levels if holds(self.bands(run, grade)))

    def price(self, level):
        return self.prices[level]

    def bands(self, run, level):
        return [(lower, run.end[index], upper) for index, (lower, upper) in enumerate(self.grades[level])]
