"""The problems of tests/problems that pump, grow or harvest."""

from itertools import product
from math import ceil, floor, inf, pi

from casadi import sin, sqrt
from problem import Problem


class NightTariff(Problem):
    horizon, steps, start = 24, 96, (4,)
    control_bounds = [(0, 5)]
    state_bounds = {0: (1, 12)}
    variable_bounds = [(0, 5)]
    marks = (6.6, 22.1)
    levels = list(product(range(1, 6), range(6)))

    def rate(self, x, u, now):
        return [u[0] - (1 + 0.6 * sin(2 * pi * (now.t - 8) / 24)) - 0.1 * sqrt(x[0])]

    def integrand(self, x, u, now):
        tariff = 1 - 0.6 * ((now.middle < 6.6) + (now.middle >= 22.1))
        return tariff * u[0] * (1 + 0.03 * x[0] + 0.05 * u[0])

    def path(self, x, u, variables):
        return [variables[0] - u[0]]

    def jumps(self, run):
        return self.price((ceil(run.variables[0]), floor(run.end[0] / 2.5)))

    def price(self, level):
        return 1.5 * level[0] - 2.6 * level[1]

    def bands(self, run, level):
        return [(level[0] - 1, run.variables[0], level[0]), (level[1], run.end[0] / 2.5, level[1] + 1)]


class NestedCrates(Problem):
    horizon, steps, start = 6, 60, (1, 2)
    control_bounds = [(0, 2)] * 2
    maximised = True
    levels = list(product(range(2, 9), repeat=2))

    def rate(self, x, u, now):
        return (
            0.5 * x[0] * (1 - (x[0] + 0.8 * x[1]) / 6) + u[0],
            0.4 * x[1] * (1 - (x[1] + 0.6 * x[0]) / 5) + u[1],
        )

    def jumps(self, run):
        return self.price((floor(run.end[0]), floor(run.end[1])))

    def price(self, level):
        return -3.5 * (level[0] * level[1] // 6)

    def bands(self, run, level):
        return [(count, run.end[index], count + 1) for index, count in enumerate(level)]


class AlleeFishery(Problem):
    horizon, steps = 20, 100
    start = (4, 0)  # the stock, and the catch so far
    control_bounds = [(0, 1)]
    levels = list(product(range(12), ("healthy", "thin")))

    def rate(self, x, u, now):
        stock, effort = x[0], u[0]
        return [0.3 * stock * (stock / 3 - 1) * (1 - stock / 10) - effort * stock, effort * stock]

    def smooth(self, run):
        return 4 * run.integral

    def jumps(self, run):
        stock, catch = run.end
        return -3 * floor(catch / 2) + (inf if stock < 2 else 4 if stock < 7 else 0)

    def price(self, level):
        return -3 * level[0] + (4 if level[1] == "thin" else 0)

    def bands(self, run, level):
        stock = (2, run.end[0], 7) if level[1] == "thin" else (7, run.end[0], inf)
        return [stock, (level[0], run.end[1] / 2, level[0] + 1)]
