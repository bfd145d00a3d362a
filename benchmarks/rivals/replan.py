"""tests/data/pendulum_plan.ocp planned again from each measured state, in plain CasADi or in ocdsl.

    python benchmarks/rivals/replan.py casadi|ocdsl

Each plan starts from the one before. It prints the median seconds of a plan, and the sum of their objectives.
"""

import json
import sys
import time
from pathlib import Path
from statistics import median

import numpy as np

STEPS, STEP, PLANS = 30, 0.1, 100
GUST = np.array([0, 0.02])


def with_casadi():
    import casadi as ca

    def rate(z, torque):
        return ca.vertcat(z[1], ca.sin(z[0]) + torque, z[0] ** 2 + 0.1 * z[1] ** 2 + 0.1 * torque**2)

    states, torques = ca.SX.sym("states", 2, STEPS + 1), ca.SX.sym("torques", STEPS)
    cost, defects = 0, []
    for step in range(STEPS):
        here, slope, change = ca.vertcat(states[:, step], 0), 0, 0
        for reach, weight in (0, 1), (0.5, 2), (0.5, 2), (1, 1):
            slope = rate(here + reach * STEP * slope, torques[step])
            change += STEP * weight / 6 * slope
        cost += change[2]
        defects.append(states[:, step] + change[:2] - states[:, step + 1])
    programme = {"x": ca.veccat(states, torques), "f": cost, "g": ca.vertcat(*defects)}
    solver = ca.nlpsol("plan", "ipopt", programme, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}})
    upper = np.repeat([np.inf, 2], [states.numel(), STEPS])
    lower, point = -upper, np.zeros_like(upper)

    def plan(now):
        lower[:2] = upper[:2] = now
        found = solver(x0=point, lbx=lower, ubx=upper, lbg=0, ubg=0)
        point[:] = found["x"].full().ravel()
        return float(found["f"]), point[2:4]

    return plan


def with_ocdsl():
    import ocdsl

    problem, last = ocdsl.load(Path(__file__).parents[2] / "tests" / "data" / "pendulum_plan.ocp"), None

    def plan(now):
        nonlocal last
        last = problem.with_params({"now": now}).solve(start=last)
        return last.objective, np.array([last["angle"][1], last["speed"][1]])

    return plan


def control(plan):
    """`plan` gives its objective, and the state that it expects after one step."""
    now, total, seconds = np.array([2.0, 0.0]), 0.0, []
    for _ in range(PLANS):
        began = time.perf_counter()
        objective, expected = plan(now)
        seconds.append(time.perf_counter() - began)
        now, total = expected + GUST, total + objective
    return {"objective": total, "seconds": median(seconds)}


if __name__ == "__main__":
    print(json.dumps(control({"casadi": with_casadi, "ocdsl": with_ocdsl}[sys.argv[1]]())))
