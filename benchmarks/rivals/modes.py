"""The nonlinear models of tests/switches/, written by hand for CasADi's Bonmin.

    python benchmarks/rivals/modes.py NAME TARGET [--time-limit SECONDS]

Each mode has a binary on each step, and the rates are their weighted sum, which gives the tightest relaxation.
Bonmin is told the target as its cutoff, which only helps it, and stops at its first plan below that. The objective
printed is that of a replay of the rounded plan, or null if there is none or it breaks a constraint.
"""

import argparse
import json
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from math import inf

import casadi as ca
import numpy as np
from shooting import within


@dataclass(frozen=True)
class Model:
    modes: tuple
    rate: Callable
    """Of the states, a mode and the pedal. The last state is an integral."""
    start: tuple
    steps: int
    horizon: tuple
    cost: Callable
    """Of the last states, the final time and the number of switches."""
    bounds: tuple = (-inf, inf)
    ends: tuple = (-inf, inf)
    band: tuple | None = None
    """A lower limit, a function of the states and a mode, and an upper limit."""
    has_pedal: bool = False
    counts_switches: bool = False
    most_switches: float = inf


def fishing(x, w, _):
    prey, predator = x[0], x[1]
    return prey * (1 - predator - 0.4 * w), predator * (prey - 1 - 0.2 * w), (prey - 1) ** 2 + (predator - 1) ** 2


def tanks(x, inflow, _):
    return inflow - ca.sqrt(x[0]), ca.sqrt(x[0]) - ca.sqrt(x[1]), 2 * (x[1] - 3) ** 2


def revs_of(x, ratio):
    return ratio * x[1] / 8


def car(x, ratio, pedal):
    revs = revs_of(x, ratio)
    torque = pedal * (110 + 40 * revs - 5.5 * revs**2)
    return x[1], (13 * ratio * torque - 150 - 0.4 * x[1] ** 2) / 1200, revs * (0.15 + 0.03 * revs + 0.0065 * torque)


def integral(x, *_):
    return x[-1]


LOTKA = ((0, 1), fishing, (0.5, 0.7, 0), 120, (12, 12), integral)
MODELS = {
    "lotka": Model(*LOTKA),
    "lotka_switches": Model(*LOTKA, counts_switches=True, most_switches=4),
    "double_tank": Model((0.5, 1, 2), tanks, (2, 2, 0), 100, (10, 10), integral, bounds=(0, (3.3, inf, inf))),
    "car_gears": Model(
        (3.6, 2.2, 1.5, 1.1, 0.85),
        car,
        (0, 3, 0),
        40,
        (5, 60),
        lambda x, final_time, switches: final_time + 0.15 * switches,
        ends=((500, -inf, -inf), (inf, inf, 42)),
        band=(1.2, revs_of, 6),
        has_pedal=True,
        counts_switches=True,
    ),
}


def stepper(model):
    x, weights, pedal, h = ca.SX.sym("x", 3), ca.SX.sym("w", len(model.modes)), ca.SX.sym("pedal"), ca.SX.sym("h")
    slope, following = 0, x
    for reach, share in (0, 1), (0.5, 2), (0.5, 2), (1, 1):
        stage = x + reach * h * slope
        slope = ca.horzcat(*(ca.vertcat(*model.rate(stage, mode, pedal)) for mode in model.modes)) @ weights
        following = following + h * share / 6 * slope
    return ca.Function("step", [x, weights, pedal, h], [following])


def simulate(model, weights, pedal, final_time):
    states = stepper(model).mapaccum(model.steps)(model.start, weights, pedal, final_time / model.steps)
    return np.column_stack([model.start, states.full()])


def banded(model, states, weights):
    """At the beginning of each step, and at the end with the last mode."""
    modes = ca.DM(model.modes).T @ ca.horzcat(weights, weights[:, -1])
    return ca.vertcat(*(model.band[1](states[:, at], modes[at]) for at in range(model.steps + 1)))


def replay(model, weights, pedal, final_time):
    chosen = weights.argmax(axis=0)
    weights, switches = np.eye(len(model.modes))[:, chosen], np.count_nonzero(np.diff(chosen))
    states = simulate(model, weights, pedal, final_time)
    holds = within(states.T, *map(np.array, model.bounds)) and within(states[:, -1], *map(np.array, model.ends))
    if model.band:
        holds = holds and within(banded(model, states, weights).full(), *model.band[::2])
    return float(model.cost(states[:, -1], final_time, switches)) if holds and switches <= model.most_switches else None


def solve(model, target, time_limit):
    steps, count, unknowns, rows = model.steps, len(model.modes), [], []

    def unknown(start, lower, upper, is_whole=False):
        start = np.atleast_2d(start)
        symbol = ca.SX.sym("unknown", *start.shape)
        parts = (start.T, lower, upper, is_whole)
        unknowns.append([ca.vec(symbol), *(np.broadcast_to(part, start.T.shape).ravel() for part in parts)])
        return symbol

    def require(lower, value, upper):
        rows.append([ca.vec(value), *(np.broadcast_to(end, value.numel()) for end in (lower, upper))])

    first = np.full((count, steps), 1 / count), np.full(steps, 0.5), sum(model.horizon) / 2
    states, weights = unknown(simulate(model, *first), *model.bounds), unknown(first[0], 0, 1, is_whole=True)
    pedal = unknown(first[1], 0, 1) if model.has_pedal else ca.SX(1, steps)
    final_time = unknown(first[2], *model.horizon) if model.horizon[0] < model.horizon[1] else ca.SX(first[2])
    require(model.start, states[:, 0], model.start)
    require(model.ends[0], states[:, -1], model.ends[1])
    require(0, stepper(model).map(steps)(states[:, :-1], weights, pedal, final_time / steps) - states[:, 1:], 0)
    require(1, ca.sum1(weights), 1)
    if model.band:
        require(model.band[0], banded(model, states, weights), model.band[2])
    switches = 0
    if model.counts_switches:
        rises = unknown(np.zeros((count, steps - 1)), 0, 1)
        switches = ca.sum1(ca.sum2(rises))
        require(0, rises - weights[:, 1:] + weights[:, :-1], inf)
        require(0, switches, model.most_switches)

    (x, x0, lbx, ubx, is_whole), (g, lbg, ubg) = (
        [ca.vertcat(*part) for part in zip(*blocks, strict=True)] for blocks in (unknowns, rows)
    )
    limits = {"time_limit": time_limit, "max_cpu_time": time_limit, "cutoff": target, "solution_limit": 1}
    options = {
        "discrete": [bool(one) for one in is_whole.elements()],
        "calc_lam_p": False,
        "print_time": False,
        "bonmin": {**limits, "print_level": 0, "sb": "yes"},
    }
    solver = ca.nlpsol(
        "solver", "bonmin", {"x": x, "g": g, "f": model.cost(states[:, -1], final_time, switches)}, options
    )
    try:
        found = solver(x0=x0, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg)
    except RuntimeError as error:  # Bonmin throws when IPOPT fails on a subproblem
        return {"status": str(error).splitlines()[-1], "objective": None}
    weights, pedal, final_time = ca.Function("read", [x], [weights, pedal, final_time])(found["x"])
    objective = replay(model, weights.full(), pedal, float(final_time)) if float(found["f"]) <= target else None
    return {"status": solver.stats()["return_status"], "objective": objective}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=MODELS)
    parser.add_argument("target", type=float)
    parser.add_argument("--time-limit", type=float, default=40, metavar="SECONDS")
    arguments = parser.parse_args()
    # Bonmin logs to standard output whatever its options say, so that is sent to standard error.
    with os.fdopen(os.dup(sys.stdout.fileno()), "w") as results:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        print(json.dumps(solve(MODELS[arguments.name], arguments.target, arguments.time_limit)), file=results)
