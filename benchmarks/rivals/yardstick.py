"""What a model costs when nothing is left to search for: one IPOPT solve, with default options, that is
told the best plateau and starts at the answer.

    python benchmarks/rivals/yardstick.py NAME

The answers in answers/ come from `benchmarks/exhaustive/search.py NAME --save FOLDER`, rounded.
"""

import argparse
import json
from math import inf
from pathlib import Path

import numpy as np
from problems import LOTS, PROBLEMS, depths, equilibrium_misses, target_misses
from shooting import MARGIN, Shooting

# The bands (lower, expression, upper) of the best plateau, from the states and the final time.
PLATEAUS = {
    "harmonic_oscillator": lambda states, _: [(20, states[0, -1], 21)],
    "zermelo_parking": lambda states, _: [(-1, states[0, -1] / 10, 0)],
    "zermelo_targets": lambda states, _: [(-inf, miss, 1) for miss in target_misses(states)],
    "lotka_volterra": lambda states, _: [(-inf, miss, 1) for miss in equilibrium_misses(states)],
    "parking": lambda states, _: [(0, depth, inf) for depth in depths(states, LOTS[2][1])],
    "hourly_rental": lambda _, final_time: [(5, final_time, 6)],
}


def solve(name):
    problem = PROBLEMS[name]
    answer = json.loads((Path(__file__).parent / "answers" / f"{name}.json").read_text())
    program = Shooting(problem)
    for lower, value, upper in PLATEAUS[name](program.states, program.final_time):
        program.require(lower + MARGIN, value, upper - MARGIN)
    final_time = answer["variables"][0] if answer["variables"] else problem.horizon[1]
    silent = {"ipopt": {"print_level": 0, "sb": "yes"}}
    status, objective = program.solve("ipopt", silent, 0, np.array(answer["controls"]), final_time)
    return {"name": name, "status": status, "objective": objective}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=PROBLEMS)
    print(json.dumps(solve(parser.parse_args().name)))
