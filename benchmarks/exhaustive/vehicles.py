"""The problems of tests/problems that drive, sail, hoist or fly."""

from itertools import product
from math import ceil, floor, inf, sqrt

from casadi import cos, sin
from problem import Problem, holds, in_ball, in_box, squared_distance


class DubinsGates(Problem):
    horizon, steps, start = 14, 140, (0, 0, 0)
    control_bounds = [(-1, 1)]
    marks = (4.25, 9.13)
    gates = [(4.25, (1, 2.5), 3), (9.13, (4, -1), 4), (14, (0, 0.5), 5)]  # time, centre, fine
    levels = list(product((True, False), repeat=3))

    def rate(self, x, u, now):
        return cos(x[2]), sin(x[2]), u[0]

    def jumps(self, run):
        return sum(fine for time, centre, fine in self.gates if squared_distance(run(time), centre) > 0.25)

    def price(self, level):
        return sum(gate[2] for gate, passed in zip(self.gates, level, strict=True) if not passed)

    def smooth(self, run):
        return run.integral / 2

    def bands(self, run, level):
        passed = [gate for gate, chosen in zip(self.gates, level, strict=True) if chosen]
        return [band for time, centre, _ in passed for band in in_ball(run(time), centre, 0.5)]


class ObstacleDocks(Problem):
    horizon, steps, start = 10, 80, (0, 0, 0, 0)
    control_bounds = [(-1.5, 1.5)] * 2
    state_bounds = {1: (-4, 4)}
    starts = 150  # few random starts thread the best gap
    rocks = [((3, 0.3), 1.5), ((6.5, -2), 1.6), ((7, 2), 1.7), ((10.5, 0.2), 1.2)]
    docks = {"near": ((1, 3), (2, 4), 6), "middle": ((9, -4), (10, -3), 3), "far": ((12.5, 0), (13.5, 1), 0)}
    levels = list(docks)

    def rate(self, x, u, now):
        return x[2], x[3], u[0] - 0.1 * x[2], u[1] - 0.1 * x[3]

    def path(self, x, u, variables):
        return [squared_distance(x, centre) - radius**2 for centre, radius in self.rocks]

    def ends(self, run):
        return [(0, run.end[2], 0), (0, run.end[3], 0)]

    def jumps(self, run):
        return next((self.price(dock) for dock in self.docks if holds(self.bands(run, dock))), inf)

    def price(self, level):
        return self.docks[level][2]

    def bands(self, run, level):
        return in_box(run.end, *self.docks[level][:2])


class UnicycleErrands(Problem):
    horizon, steps, start = 12, 90, (0, 0, 0)
    control_bounds = [(0, 1.5), (-1, 1)]
    shops = {"east": ((3, 0.5), 0.5), "west": ((-2, 2.5), 0.5)}
    homes = {"north": ((-5, 4), (-4, 5)), "south": ((-3, -5), (-2, -4)), "east": ((9, 6), (10, 7))}
    levels = list(product(shops, homes))

    def rate(self, x, u, now):
        return u[0] * cos(x[2]), u[0] * sin(x[2]), u[1]

    def jumps(self, run):
        return 0 if any(holds(self.bands(run, level)) for level in self.levels) else inf

    def price(self, level):
        return 0

    def bands(self, run, level):
        return in_ball(run(6), *self.shops[level[0]]) + in_box(run.end, *self.homes[level[1]])


class FuelTanks(Problem):
    horizon, steps, start = 25, 125, (0, 0)
    control_bounds = [(0, 0.6)]
    maximised, least_smooth = True, -inf
    starts = 100  # the rocking that leaves the first valley has many local optima
    levels = range(1, 11)  # with no fuel the car stays where it is, for a value of 0

    def rate(self, x, u, now):
        return x[1], u[0] - sin(x[0]) - 0.05 * x[1] - 0.03 * x[1] ** 3

    def integrand(self, x, u, now):
        return u[0]

    def smooth(self, run):
        return -run.end[0]

    def jumps(self, run):
        return self.price(ceil(run.integral / 1.5))

    def price(self, level):
        return 3.6 * level

    def bands(self, run, level):
        return [(level - 1, run.integral / 1.5, level)]


class CraneHire(Problem):
    horizon, steps, start = 1, 100, (0, 0, 0, 0)
    control_bounds = [(-1, 1)]
    state_bounds = {2: (-0.5, 0.5)}
    variable_bounds = [(2, 20)]
    levels = range(3, 21)

    def stretch(self, variables):
        return variables[0]

    def rate(self, x, u, now):
        return x[1], u[0], x[3], -sin(x[2]) - u[0] * cos(x[2])

    def ends(self, run):
        return [(goal, run.end[index], goal) for index, goal in enumerate((8, 0, 0, 0))]

    def jumps(self, run):
        return self.price(ceil(run.variables[0]))

    def price(self, level):
        return 0.2 * level

    def bands(self, run, level):
        return [(level - 1, run.variables[0], level)]


class HillClimbHire(Problem):
    horizon, steps, start = 1, 120, (0.3, 0)
    control_bounds = [(-0.5, 0.5)]
    variable_bounds = [(3, 30)]
    levels = range(2, 11)

    def stretch(self, variables):
        return variables[0]

    def rate(self, x, u, now):
        return x[1], u[0] - sin(x[0]) - 0.05 * x[1]

    def ends(self, run):
        return [(2.8, run.end[0], 2.8), (0, run.end[1], 0)]

    def jumps(self, run):
        return self.price(ceil(run.variables[0] / 3))

    def price(self, level):
        return 0.2 * level

    def bands(self, run, level):
        return [(level - 1, run.variables[0] / 3, level)]


class OrbitBands(Problem):
    gravity, radius = 3.986e14, 7e6
    horizon, steps, start = 12000, 150, (radius, 0, sqrt(gravity / radius))
    control_bounds = [(-0.02, 0.02)] * 2
    maximised = True
    state_scale, cost_scale = (1e5, 100, 100), 1e6
    levels = range(13)

    def rate(self, x, u, now):
        r, climb, speed = x
        return climb, speed**2 / r - self.gravity / r**2 + u[0], -climb * speed / r + u[1]

    def ends(self, run):
        return [(0, run.end[1] / 100, 0)]

    def smooth(self, run):
        return 3e6 * run.integral

    def jumps(self, run):
        return self.price(floor((run.end[0] - self.radius) / 5e4))

    def price(self, level):
        return -1e6 * level

    def bands(self, run, level):
        return [(level, (run.end[0] - self.radius) / 5e4, level + 1)]
