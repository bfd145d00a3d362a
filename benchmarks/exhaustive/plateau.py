"""One plateau of a problem as a multiple-shooting program for IPOPT."""

from math import inf
from typing import NamedTuple

import casadi as ca
import numpy as np
from problem import Moment, Run, judge, simulate

MARGIN = 1e-7  # keeps the replay on the right side of an edge, open or closed
OPTIONS = {
    "expand": True,
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "ipopt": {
        "print_level": 0,
        "sb": "yes",
        "max_iter": 200,
        "tol": 1e-9,
        "constr_viol_tol": 1e-10,
        "bound_relax_factor": 0,
        "mu_init": 1e-2,
    },
}


class Answer(NamedTuple):
    cost: float
    controls: np.ndarray
    variables: np.ndarray


def rk4_step(problem):
    """(states, controls, variables, (time, length)) -> (next states, the step's integral)."""
    x = ca.SX.sym("x", len(problem.start))
    u = ca.SX.sym("u", len(problem.control_bounds))
    variables = ca.SX.sym("variables", len(problem.variable_bounds))
    t, h = ca.SX.sym("t"), ca.SX.sym("h")
    slope, total = ca.SX.zeros(x.numel() + 1), 0
    for share, weight in ((0, 1), (0.5, 2), (0.5, 2), (1, 1)):
        now = Moment(t + share * h, t + h / 2, variables)
        point = ca.vertsplit(x + share * h * slope[:-1]), ca.vertsplit(u), now
        slope = problem.stretch(variables) * ca.vertcat(*problem.rate(*point), problem.integrand(*point))
        total += weight * h / 6 * slope
    return ca.Function("step", [x, u, variables, ca.vertcat(t, h)], [x + total[:-1], total[-1]])


class Plateau:
    def __init__(self, problem, level):
        self.problem, self.level = problem, level
        grid = problem.grid()
        steps, size = len(grid) - 1, len(problem.start)
        self.state_scale = np.ones(size) * problem.state_scale
        self.control_scale = np.abs(problem.control_bounds).max(axis=1)

        scaled_states = ca.MX.sym("x", size, steps + 1)
        scaled_controls = ca.MX.sym("u", len(problem.control_bounds), steps)
        variables = ca.MX.sym("variables", len(problem.variable_bounds))
        states = ca.diag(self.state_scale) @ scaled_states
        controls = ca.diag(self.control_scale) @ scaled_controls
        times = np.vstack([grid[:-1], np.diff(grid)])
        reached, integrals = rk4_step(problem).map(steps)(states[:, :-1], controls, variables, times)
        gaps = ca.vec(ca.diag(1 / self.state_scale) @ reached - scaled_states[:, 1:])
        run = Run(grid, ca.horzsplit(states), variables, ca.sum2(integrals))

        bands = [(lower + MARGIN, value, upper - MARGIN) for lower, value, upper in problem.bands(run, level)]
        bands += problem.ends(run)
        for index, x in enumerate(run.states):
            u = controls[:, min(index, steps - 1)]
            bands += [(0, slack, inf) for slack in problem.path(x, u, variables)]
        program = {
            "x": ca.veccat(scaled_states, scaled_controls, variables),
            "f": problem.smooth(run) / problem.cost_scale,
            "g": ca.vertcat(gaps, *(band[1] for band in bands)),
        }
        self.solver = ca.nlpsol("plateau", "ipopt", program, OPTIONS)
        self.limits = {}
        for side, prefix in ((0, "lb"), (-1, "ub")):
            state_limit = [problem.state_bounds.get(index, (-inf, inf))[side] for index in range(size)]
            self.limits[prefix + "g"] = [0] * gaps.numel() + [band[side] for band in bands]
            self.limits[prefix + "x"] = self.pack(
                [problem.start] + [state_limit] * steps,
                [[bounds[side] for bounds in problem.control_bounds]] * steps,
                [bounds[side] for bounds in problem.variable_bounds],
            )

    def pack(self, states, controls, variables):
        scaled = np.array(states) / self.state_scale, np.array(controls) / self.control_scale
        return np.concatenate([*(part.ravel() for part in scaled), variables])

    def solve(self, controls, variables):
        """The judged answer that IPOPT reaches from these controls. Its cost is inf on failure."""
        problem = self.problem
        states = np.array(simulate(problem, controls, variables).states)
        found = self.solver(x0=np.nan_to_num(self.pack(states, controls, variables)), **self.limits)
        if not self.solver.stats()["success"]:
            return Answer(inf, controls, variables)
        _, flat, variables = np.split(found["x"].full().ravel(), np.cumsum([states.size, controls.size]))
        controls = flat.reshape(controls.shape) * self.control_scale
        cost = judge(problem, controls, variables)
        claimed = float(found["f"]) * problem.cost_scale + problem.price(self.level)
        if claimed + 1e-4 * problem.cost_scale < cost < inf:
            print(f"  on {self.level}, IPOPT claims {claimed:.7g} but the replay costs {cost:.7g}")
        return Answer(cost, controls, variables)
