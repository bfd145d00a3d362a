"""The linear models of tests/switches/, written by hand for HiGHS with binaries and on the same RK4 steps.

python benchmarks/rivals/schedules.py NAME [--time-limit SECONDS]
"""

import argparse
import json

import numpy as np
from linear import Programme
from numpy import inf

GAP = 1e-4  # as in ocdsl


def rk4(decay, step):
    """For x' = b - decay * x: the next x is keep * x + gain * b, and the integral of x is gain * x + area * b."""
    z = -decay * step
    area = step**2 * (1 / 2 + z / 6 + z**2 / 24)
    gain = step - decay * area
    return 1 - decay * gain, gain, area


def timetable(times, ends, values):
    return np.array(values)[np.searchsorted(ends, times, side="right")]


def middles(steps, step):
    return (np.arange(steps) + 0.5) * step


def starts_of(programme, on, cost):
    starts = programme.unknowns(len(on), 0, 1, cost)
    programme.require(0, [(1, starts[:1]), (-1, on[:1])], inf)
    programme.require(0, [(1, starts[1:]), (-1, on[1:]), (1, on[:-1])], inf)
    return starts


def battery_one_way(programme):
    steps, step = 96, 0.25
    price = step * timetable(middles(steps, step), [6, 10, 16, 21], [0.2, 0.3, -0.1, 0.4, 0.2])
    charge, discharge = programme.unknowns(steps, 0, 5, price), programme.unknowns(steps, 0, 5, -price)
    level, is_charging = programme.unknowns(steps + 1, 0, 10), programme.unknowns(steps, 0, 1, whole=True)
    programme.equate([(1, level[1:]), (-1, level[:-1]), (-0.9 * step, charge), (step / 0.9, discharge)], 0)
    programme.equate([(1, level[[0, -1]])], 5)
    programme.require(-inf, [(1, charge), (-5, is_charging)], 0)
    programme.require(-inf, [(1, discharge), (5, is_charging)], 5)


def fixed_cost(programme):
    steps, step = 36, 1 / 3
    demand, (keep, gain, area) = timetable(middles(steps, step), [4, 8], [2, 4.5, 3]), rk4(0.05, step)
    made, on = programme.unknowns(steps, 0, 10, 2 * step), programme.unknowns(steps, 0, 1, 5 * step, whole=True)
    stock, held = programme.unknowns(steps + 1, 0, 8), programme.unknowns(steps, cost=0.8)
    programme.equate([(1, stock[1:]), (-keep, stock[:-1]), (-gain, made)], -gain * demand)
    programme.equate([(1, held), (-gain, stock[:-1]), (-area, made)], -area * demand)
    programme.require(2, [(1, stock[[0, -1]])], [2, inf])
    programme.require(-inf, [(1, made), (-10, on)], 0)


def generator(programme):
    steps, step = 48, 0.5
    demand = timetable(middles(steps, step), [6, 9, 17, 22], [1, 3.5, 2, 5.5, 1.5])
    power, on = programme.unknowns(steps, 0, 7, 0.3 * step), programme.unknowns(steps, 0, 1, 0.6 * step, whole=True)
    fill, draw = programme.unknowns(steps, 0, 4), programme.unknowns(steps, 0, 4)
    charge = programme.unknowns(steps + 1, 0, 10)
    programme.equate([(1, charge[1:]), (-1, charge[:-1]), (-0.92 * step, fill), (step / 0.92, draw)], 0)
    programme.require(5, [(1, charge[[0, -1]])], [5, inf])
    programme.equate([(1, power), (1, draw), (-1, fill)], demand)
    programme.require(0, [(1, power), (-4, on)], inf)
    programme.require(-inf, [(1, power), (-7, on)], 0)
    starts_of(programme, on, 1.5)


def heat_pump(programme, days=1):
    steps, step, shortest = 96 * days, 0.25, 4
    price, (keep, gain, _) = timetable(middles(steps, step) % 24, [7], [0.1, 0.3]), rk4(1 / 20, step)
    on, room = programme.unknowns(steps, 0, 1, step * price, whole=True), programme.unknowns(steps + 1, 19, 23)
    programme.equate([(1, room[1:]), (-keep, room[:-1]), (-2 * gain, on)], gain * 5 / 20)
    programme.equate([(1, room[:1])], 20)
    # It is on if it started on any of the last few steps.
    starts = np.concatenate([programme.unknowns(shortest - 1, 0, 0), starts_of(programme, on, 0.05)])
    programme.require(0, [(1, on), *((-1, starts[at : at + steps]) for at in range(shortest))], inf)


def heat_pump_week(programme):
    heat_pump(programme, days=7)


def sizing(programme):
    steps, step, sizes = 48, 0.5, np.array([5, 8, 14])
    times, z, (keep, gain, _) = middles(steps, step), -0.005 * step, rk4(0.005, step)
    load = timetable(times, [7, 17, 22], [0.4, 0.7, 1.5, 0.4])
    # What RK4 makes of the sun at the beginning, the middle and the end of a step.
    stages = {-0.5: 1 + z + z**2 / 2 + z**3 / 4, 0: 4 + 2 * z + z**2 / 2, 0.5: 1}
    sun = sum(w * 0.35 * np.sin(np.pi * (times + at * step - 6) / 12).clip(0) for at, w in stages.items()) * step / 6
    panels, chosen = programme.unknowns(1, 1, 40, 0.25, whole=True), programme.unknowns(3, 0, 1, 0.2 * sizes, True)
    buy, spill = programme.unknowns(steps, 0, 3, 0.4 * step), programme.unknowns(steps, 0, 20)
    charge = programme.unknowns(steps, 0, 20)
    motion = [(1, np.roll(charge, -1)), (-keep, charge), (-sun, panels), (-gain, buy), (gain, spill)]
    programme.equate(motion, -gain * load)
    programme.equate([(1, one) for one in chosen], 1)
    programme.require(0, [(-1, charge), *zip(sizes, chosen, strict=True)], inf)


MODELS = {
    model.__name__: model for model in (battery_one_way, fixed_cost, generator, heat_pump, heat_pump_week, sizing)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=MODELS)
    parser.add_argument("--time-limit", type=float, default=120, metavar="SECONDS")
    arguments, programme = parser.parse_args(), Programme()
    MODELS[arguments.name](programme)
    print(json.dumps(programme.solve(mip_rel_gap=GAP, time_limit=arguments.time_limit)))
