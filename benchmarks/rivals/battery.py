"""models/battery_day.ocp written by hand for HiGHS, on quarter hours.

python benchmarks/rivals/battery.py HOURLY.csv
"""

import json
import sys

import numpy as np
from linear import Programme

STEP, EFFICIENCY = 0.25, 0.95


def solve(path):
    hourly = np.genfromtxt(path, delimiter=",", names=True)
    buy, sell, load = (hourly[name].repeat(round(1 / STEP)) for name in ("buy", "sell", "load"))
    programme, steps = Programme(), len(load)
    fill, draw = programme.unknowns(steps, 0, 5), programme.unknowns(steps, 0, 5)
    charge = programme.unknowns(steps + 1, 0, 10)
    bill, peak = programme.unknowns(steps, cost=STEP), programme.unknowns(1, cost=0.3)
    programme.equate([(1, charge[1:]), (-1, charge[:-1]), (-STEP * EFFICIENCY, fill), (STEP / EFFICIENCY, draw)], 0)
    programme.require(5, [(1, charge[[0, -1]])], [5, 10])
    for rate, above in (buy, bill), (sell, bill), (1, peak):
        programme.require(rate * load, [(1, above), (-rate, fill), (rate, draw)], np.inf)
    return programme.solve()


if __name__ == "__main__":
    print(json.dumps(solve(sys.argv[1])))
