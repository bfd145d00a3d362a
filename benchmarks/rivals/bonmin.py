"""The usual way with a jump: one integer for each, solved by CasADi's Bonmin from the uncontrolled
trajectory.

    python benchmarks/rivals/bonmin.py NAME [--time-limit SECONDS]

The objective printed is that of Bonmin's controls replayed with exact jumps, or null if they break a
constraint. Bonmin reads its clock between subproblems only, so it can run past the limit.
"""

import argparse
import json
import os
import sys
from math import ceil, floor, inf

import numpy as np
from problems import ELSEWHERE, LOTS, PROBLEMS, depths, equilibrium_misses, target_misses
from shooting import MARGIN, Shooting

FURTHEST = 200  # no parking run ends further than this from any lot's edge


def floor_of(program, value, start):
    level = program.unknown(-1000, 1000, floor(start), integer=True)
    program.require(MARGIN, value - level, 1 - MARGIN)
    return level


def rings(program, squared_misses, uncontrolled):
    """Squares keep the norms smooth. A minimised ring number needs no inner edge."""
    total = 0
    for miss, start in zip(squared_misses(program.states), squared_misses(uncontrolled), strict=True):
        ring = program.unknown(0, 1000, floor(start**0.5), integer=True)
        program.require(MARGIN, (ring + 1) ** 2 - miss, inf)
        total += ring
    return total


def chosen_lot(program):
    chosen = [program.unknown(0, 1, integer=True) for _ in LOTS]
    program.require(0, sum(chosen), 1)
    price = ELSEWHERE
    for choice, (lot_price, corners) in zip(chosen, LOTS, strict=True):
        price += choice * (lot_price - ELSEWHERE)
        for depth in depths(program.states, corners):
            program.require(MARGIN, depth + FURTHEST * (1 - choice), inf)
    return price


def hours_billed(program, start):
    hours = program.unknown(1, 12, ceil(start), integer=True)
    program.require(MARGIN, hours - program.final_time, inf)
    return hours


def jump_cost(name, program, uncontrolled, final_time):
    match name:
        case "harmonic_oscillator":
            return -(floor_of(program, program.states[0, -1], uncontrolled[0, -1]) ** 2) / 4
        case "zermelo_parking":
            return -floor_of(program, program.states[0, -1] / 10, uncontrolled[0, -1] / 10)
        case "zermelo_targets":
            return rings(program, target_misses, uncontrolled)
        case "lotka_volterra":
            return rings(program, equilibrium_misses, uncontrolled)
        case "parking":
            return chosen_lot(program)
        case "hourly_rental":
            return 3 * hours_billed(program, final_time)


def solve(name, time_limit):
    problem = PROBLEMS[name]
    program = Shooting(problem)
    controls, final_time = np.zeros(program.controls.shape), sum(problem.horizon) / 2
    cost = jump_cost(name, program, program.simulate(controls, final_time)[0], final_time)
    options = {
        "discrete": program.discrete(),
        "calc_lam_p": False,
        "bonmin": {"time_limit": time_limit, "max_cpu_time": time_limit, "print_level": 0, "sb": "yes"},
    }
    try:
        status, objective = program.solve("bonmin", options, cost, controls, final_time)
    except RuntimeError as error:  # Bonmin throws when IPOPT fails on a subproblem
        status, objective = str(error).splitlines()[-1], None
    return {"name": name, "status": status, "objective": objective}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=PROBLEMS)
    parser.add_argument("--time-limit", type=float, default=60, metavar="SECONDS")
    arguments = parser.parse_args()
    # Bonmin logs to standard output whatever its options say, so that is sent to standard error.
    with os.fdopen(os.dup(sys.stdout.fileno()), "w") as results:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        print(json.dumps(solve(arguments.name, arguments.time_limit)), file=results)
