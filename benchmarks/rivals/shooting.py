"""Ordinary multiple shooting with RK4, to which each rival adds its own handling of the jumps."""

from math import inf

import casadi as ca
import numpy as np

TOLERANCE = 1e-6  # on constraints, relative where their terms exceed 1, as in ocdsl
MARGIN = 1e-5  # from a plateau's edges, so that the replay lands on the plateau that was asked for


class Shooting:
    def __init__(self, problem):
        self.problem = problem
        size, steps = len(problem.start), problem.steps
        x, u, h = ca.SX.sym("x", size), ca.SX.sym("u", len(problem.control_bounds)), ca.SX.sym("h")
        k1 = ca.vertcat(*problem.rate(x, u))
        k2 = ca.vertcat(*problem.rate(x + h / 2 * k1, u))
        k3 = ca.vertcat(*problem.rate(x + h / 2 * k2, u))
        k4 = ca.vertcat(*problem.rate(x + h * k3, u))
        following = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        self.step = ca.Function("step", [x, u, h], [following, h * problem.integrand(u)])

        self.unknowns, self.bands = [], []
        state_bounds = np.array(problem.state_bounds or [(-inf, inf)] * size, dtype=float)
        self.state_limits = np.repeat(state_bounds.T[:, :, None], steps + 1, axis=2)
        self.state_limits[:, :, 0] = problem.start
        for index, value in problem.fixed_ends:
            self.state_limits[:, index, -1] = value
        self.control_limits = np.repeat(np.array(problem.control_bounds).T[:, :, None], steps, axis=2)
        self.states = self.unknown(*self.state_limits)
        self.controls = self.unknown(*self.control_limits)
        shortest, longest = problem.horizon
        self.final_time = self.unknown(shortest, longest) if shortest < longest else longest

        reached, costs = self.step.map(steps)(self.states[:, :-1], self.controls, self.final_time / steps)
        self.require(0, ca.vec(reached - self.states[:, 1:]), 0)
        self.smooth_cost = ca.sum2(costs) + problem.end_cost(self.states[:, -1])

    def unknown(self, lower, upper, start=0, integer=False):
        symbol = ca.MX.sym("unknown", *np.shape(lower))
        self.unknowns.append({"x": symbol, "lbx": lower, "ubx": upper, "x0": start, "integer": integer})
        return symbol

    def require(self, lower, value, upper):
        self.bands.append({"g": value, "lbg": [lower] * value.numel(), "ubg": [upper] * value.numel()})

    def discrete(self):
        return [unknown["integer"] for unknown in self.unknowns for _ in range(unknown["x"].numel())]

    def simulate(self, controls, final_time):
        """The states, and the integral of the running cost."""
        start, steps = self.problem.start, self.problem.steps
        states, costs = self.step.mapaccum(steps)(start, controls, final_time / steps)
        return np.column_stack([start, states.full()]), float(ca.sum2(costs))

    def solve(self, plugin, options, jump_cost, controls, final_time):
        """Start from these controls and the states they lead to. Gives the status and the replayed value."""
        free = isinstance(self.final_time, ca.MX)
        starts = [self.simulate(controls, final_time)[0], controls] + [final_time] * free
        for unknown, start in zip(self.unknowns, starts, strict=False):
            unknown["x0"] = start
        stacked = {
            key: ca.veccat(*(part[key] for part in parts))
            for parts, keys in ((self.unknowns, ("x", "x0", "lbx", "ubx")), (self.bands, ("g", "lbg", "ubg")))
            for key in keys
        }
        program = {"x": stacked.pop("x"), "g": stacked.pop("g"), "f": self.smooth_cost + jump_cost}
        solver = ca.nlpsol("solver", plugin, program, {"expand": True, "print_time": False, **options})
        found = solver(**stacked)["x"]
        read = ca.Function("read", [program["x"]], [self.controls, ca.MX(self.final_time)])
        controls, final_time = read(found)
        return solver.stats()["return_status"], self.replay(controls.full(), float(final_time))

    def replay(self, controls, final_time):
        """The cost of these controls with exact jumps, or None if they break a constraint."""
        if not (within(controls, *self.control_limits) and within(final_time, *self.problem.horizon)):
            return None
        states, integral = self.simulate(controls, final_time)
        if not within(states, *self.state_limits):
            return None
        return float(integral + self.problem.end_cost(states[:, -1]) + self.problem.jumps(states, final_time))


def within(values, lower, upper):
    slack = TOLERANCE * np.maximum(1, np.abs(values))
    return np.isfinite(values).all() and np.all((lower - slack <= values) & (values <= upper + slack))
