"""The problems with jumps in models/."""

from itertools import product
from math import atan2, ceil, cos, floor, hypot, inf, pi, sin

import casadi as ca
from problem import Problem, holds, in_box, in_convex_polygon, squared_distance


class HarmonicOscillator(Problem):
    horizon, steps, start = 60, 600, (1, 0)
    control_bounds = [(0, 1)]
    convex = True
    levels = range(-22, 23)

    def rate(self, x, u, now):
        return x[1], (u[0] - x[0] / 2) / 2

    def integrand(self, x, u, now):
        return u[0] / self.horizon

    def smooth(self, run):
        return run.end[1] ** 2 + run.integral

    def jumps(self, run):
        return self.price(floor(run.end[0]))

    def price(self, level):
        return -(level**2) / 4

    def bands(self, run, level):
        return [(level, run.end[0], level + 1)]


class River(Problem):
    horizon, steps, start = 40, 400, (0, 0)
    control_bounds = [(0, 1), (-2 * pi, 2 * pi)]  # two turns stand for the free heading
    state_bounds = {1: (0, 6)}

    def rate(self, x, u, now):
        return -x[1] * (6 - x[1]) + u[0] * ca.cos(u[1]), (3 - x[1]) / 6 + u[0] * ca.sin(u[1])

    def integrand(self, x, u, now):
        return u[0] / self.horizon


class ZermeloParking(River):
    levels = range(-34, 2)

    def ends(self, run):
        return [(6, run.end[1], 6)]

    def jumps(self, run):
        return -floor(run.end[0] / 10)

    def price(self, level):
        return -level

    def bands(self, run, level):
        return [(level, run.end[0] / 10, level + 1)]


class ZermeloTargets(River):
    levels = list(product(range(3), repeat=2))

    def squared_misses(self, run):
        end, midway = run.end, run(20)
        return (
            ((end[0] + 325) / 20) ** 2 + (end[1] * 5 / 6) ** 2,
            ((midway[0] + 175) / 20) ** 2 + ((midway[1] - 6) / 2) ** 2,
        )

    def jumps(self, run):
        return sum(floor(miss**0.5) for miss in self.squared_misses(run))

    def price(self, level):
        return sum(level)

    def bands(self, run, level):
        misses = zip(self.squared_misses(run), level, strict=True)
        return [(ring**2 or -inf, miss, (ring + 1) ** 2) for miss, ring in misses]


class LotkaVolterra(Problem):
    horizon, steps, start = 60, 600, (2.25, 4.25)
    control_bounds = [(0, 0.25)]
    levels = range(7)

    def rate(self, x, u, now):
        return x[0] * (x[1] - 1 - u[0]), x[1] * (1 - x[0])

    def integrand(self, x, u, now):
        return u[0] / self.horizon

    def jumps(self, run):
        return floor(5 * hypot(*(run.end - 1)))

    def price(self, level):
        return level

    def bands(self, run, level):
        return [(level**2 or -inf, 25 * squared_distance(run.end, (1, 1)), (level + 1) ** 2)]


class Parking(Problem):
    horizon, steps, start = 20, 100, (0, 0, 0, 0)
    control_bounds = [(-1, 1)] * 2
    convex = True
    prices = {"street": 9, "garage": 4, "field, foot": 1, "field, stem": 1, "elsewhere": 30}
    levels = list(prices)

    def rate(self, x, u, now):
        return x[2], x[3], u[0], u[1]

    def ends(self, run):
        return [(0, run.end[2], 0), (0, run.end[3], 0)]

    def jumps(self, run):
        return next(self.price(lot) for lot in self.levels if holds(self.bands(run, lot)))

    def price(self, level):
        return self.prices[level]

    def bands(self, run, level):
        return {
            "street": in_box(run.end, (4, 1), (7, 3)),
            "garage": in_convex_polygon(run.end, [(20, -6), (28, -6), (28, -2), (22, 0)]),
            "field, foot": in_box(run.end, (40, 10), (52, 14)),
            "field, stem": in_box(run.end, (48, 14), (52, 22)),
            "elsewhere": [],
        }[level]


class HourlyRental(Problem):
    horizon, steps, start = 1, 100, (0, 0)
    control_bounds = [(-5, 5)]
    variable_bounds = [(1, 12)]
    levels = range(3, 13)

    def stretch(self, variables):
        return variables[0]

    def rate(self, x, u, now):
        return x[1], u[0]

    def ends(self, run):
        return [(10, run.end[0], 10), (0, run.end[1], 0)]

    def jumps(self, run):
        return self.price(ceil(run.variables[0]))

    def price(self, level):
        return 3 * level

    def bands(self, run, level):
        return [(level - 1, run.variables[0], level)]


class Dartboard(Problem):
    horizon, steps, start = 0.4, 60, (0.05, 0.1, 0, 1.55)
    control_bounds = [(-6, 6)] * 2
    maximised = True
    numbers = (20, 1, 18, 4, 13, 6, 10, 15, 2, 17, 3, 19, 7, 16, 8, 11, 14, 9, 12, 5)
    rings = {
        "inner single": (15.9, 99, 1),
        "treble": (99, 107, 3),
        "outer single": (107, 162, 1),
        "double": (162, 170, 2),
    }
    discs = {"bull": (6.35, 50), "outer bull": (15.9, 25), "miss": (inf, 0)}
    levels = [*product(rings, numbers), *product(discs, [None])]

    def rate(self, x, u, now):
        return x[2], x[3], u[0] - 3, u[1] - 9.81

    def smooth(self, run):
        return 20 * run.integral

    def jumps(self, run):
        radius = 1000 * hypot(*run.end[:2])
        number = self.numbers[floor(atan2(*run.end[:2]) * 10 / pi + 0.5) % 20]
        if radius <= 15.9:
            return -50 if radius <= 6.35 else -25
        return -number * (3 if 99 <= radius <= 107 else 2 if 162 <= radius <= 170 else radius <= 170)

    def price(self, level):
        name, number = level
        return -(self.rings[name][2] * number if number else self.discs[name][1])

    def bands(self, run, level):
        name, number = level
        x, y = 100 * run.end[0], 100 * run.end[1]  # centimetres
        if not number:
            return [(-inf, x**2 + y**2, (self.discs[name][0] / 10) ** 2)]
        inner, outer, _ = self.rings[name]
        first, last = ((self.numbers.index(number) + side) * pi / 10 for side in (-0.5, 0.5))
        return [
            ((inner / 10) ** 2, x**2 + y**2, (outer / 10) ** 2),
            (0, x * cos(first) - y * sin(first), inf),
            (-inf, x * cos(last) - y * sin(last), 0),
        ]
