"""Reference values for the models in tests/switches, each on the model's own grid.

    python benchmarks/exhaustive/switches.py [NAME ...]

With no name it runs all problems. It shares no code with ocdsl. The last part of each state is the running integral.
"""

import sys
from itertools import combinations, product
from math import inf, pi
from typing import NamedTuple

import casadi as ca
import numpy as np


def rk4(rate, x, u, step, h):
    """`rate` gets the middle of the step as its time, so that a jump in time shows each step one side only."""
    middle = (step + 0.5) * h
    k1 = rate(x, u, middle)
    k2 = rate(x + h / 2 * k1, u, middle)
    k3 = rate(x + h / 2 * k2, u, middle)
    k4 = rate(x + h * k3, u, middle)
    return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)


class Plans(NamedTuple):
    """Many plans of one length. The last axis of each field counts the plans."""

    x: np.ndarray
    modes: np.ndarray  # one row for each step so far

    @classmethod
    def begin(cls, *start):
        return cls(np.array([*start, 0.0])[:, None], np.zeros((0, 1), dtype=np.int8))

    def keep(self, which):
        return Plans(self.x[:, which], self.modes[:, which])

    def grow(self, rate, h, allowed):
        """One step more. `allowed[mode, plan]` says which plans go on in which modes."""
        modes, parents = np.nonzero(allowed)
        x = rk4(rate, self.x[:, parents], modes, len(self.modes), h)
        return Plans(x, np.vstack([self.modes[:, parents], modes.astype(np.int8)]))

    def spell(self, plan, letters="0123456789"):
        return "".join(letters[mode] for mode in self.modes[:, plan])


def starts(on):
    return (on[1:] > on[:-1]).sum(axis=0) + on[:1].sum(axis=0)


def steel_slab():
    """All plans that obey the dwell times, less those whose cost so far passes that of a beam search."""
    steps, h, shortest_on, shortest_off = 64, 0.125, 4, 3

    def rate(x, burner, t):
        temp = x[:10]
        flux = np.zeros((11, x.shape[1]))
        flux[0] = 1.5 * burner - 0.8 * ((temp[0] ** 2) ** 2 - 0.3**4)
        flux[1:10] = 4 * (temp[:-1] - temp[1:])
        return np.vstack([flux[:-1] - flux[1:], 20 * (temp[2] - 0.95) ** 2 + 0.2 * burner])

    def search(ceiling, width):
        plans = Plans.begin(*[0.7] * 10)
        for _ in range(steps):
            # A first stretch with the burner off is exempt, as if it had begun long before.
            recent = np.vstack([np.zeros((shortest_on, plans.x.shape[1]), dtype=np.int8), plans.modes[-shortest_on:]])
            on = recent[-1] == 1
            may_stop, may_start = recent[-shortest_on:].all(axis=0), ~recent[-shortest_off:].any(axis=0)
            plans = plans.grow(rate, h, [~on | may_stop, on | may_start])
            plans = plans.keep((plans.x[:10].max(axis=0) <= 1.25) & (plans.x[-1] <= ceiling))
            if width:
                plans = plans.keep(np.argsort(plans.x[-1])[:width])
        plans = plans.keep(plans.x[4] >= 0.89)
        return plans.keep(np.argsort(plans.x[-1]))

    plans = search(search(inf, 5000).x[-1, 0] + 0.001, None)
    return plans.x[-1, 0], f"burner {plans.spell(0)}; the next best plans cost {plans.x[-1, 1:4]}"


def pump_station():
    """Dynamic programming over exact levels. Of two plans in one mode, one that is no higher and no cheaper is dropped.

    That loses nothing: a step keeps the order of levels, and the cost does not depend on them. The search leaves out
    the tower's rim, so its answer is a bound, and is the optimum because it stays below the rim.
    """
    steps, h = 48, 0.5
    pumps = np.array([(a, b, c) for a, b, c in product((0, 1), repeat=3) if 30 * a + 45 * b + 8 * c <= 80]).T
    pumps = pumps[:, pumps[2] <= pumps[0] + pumps[1]]
    count = pumps.shape[1]

    def rate(x, mode, t):
        (small, large, booster), level = pumps[:, mode], x[0]
        demand = 0.25 if t < 6 else 0.9 if t < 9 else 0.55 if t < 17 else 1 if t < 21 else 0.35
        tariff = 0.12 if t < 7 else 0.2 if t < 16 else 0.35 if t < 21 else 0.12
        inflow = (0.5 * small + 0.85 * large) * np.sqrt(1 - level / (9 + 21 * booster))
        return np.array([inflow - demand - 0.03 * np.sqrt(level), tariff * (30 * small + 45 * large + 8 * booster)])

    def cost(plans):
        return plans.x[-1] + 2 * sum(starts(pump[plans.modes]) for pump in pumps)

    plans, levels = Plans.begin(3), []
    for _ in range(steps):
        plans = plans.grow(rate, h, np.ones((count, plans.x.shape[1])))
        plans = plans.keep(plans.x[0] >= 1.5)
        plans = plans.keep(np.lexsort([-plans.x[0], cost(plans).round(9), plans.modes[-1]]))
        height = plans.x[0] + 100.0 * plans.modes[-1]  # so that modes do not compete
        plans = plans.keep(height > np.concatenate([[-inf], np.maximum.accumulate(height)[:-1]]))
    plans = plans.keep(plans.x[0] >= 3)
    best, x = np.argmin(cost(plans)), np.array([3.0, 0])
    for step, mode in enumerate(plans.modes[:, best]):
        x = rk4(rate, x, mode, step, h)
        levels.append(x[0])
    assert max(levels) <= 8
    rows = ", ".join("".join(map(str, pump[plans.modes[:, best]])) for pump in pumps)
    return cost(plans)[best], f"pumps {rows}; level from {min(levels):.4f} to {max(levels):.4f}, and {x[0]:.4f} at T"


def swing_up():
    """All plans with three switches or fewer on a scan of T, then the least T for each that comes near the target."""
    steps, longest, spacing = 32, 12, 0.04

    def rate(x, mode, t):
        return np.array([x[1], 0.7 * (mode - 1) - np.sin(x[0]) - 0.05 * x[1], np.abs(mode - 1.0)])

    def miss(x):
        return np.maximum(abs(x[0] - pi) - 0.1, abs(x[1]) - 0.15)

    def replay(modes, horizon):
        x = np.zeros((3, *np.broadcast(modes[0], horizon).shape))
        for step, mode in enumerate(modes):
            x = rk4(rate, x, mode + np.zeros(x.shape[1:]), step, horizon / steps)
        return x

    found = []
    for horizon in np.arange(2, longest, spacing):
        if found and horizon - spacing > min(found)[0]:  # the cost is at least T
            break
        plans = Plans.begin(0, 0).grow(rate, horizon / steps, np.ones((3, 1)))
        for left in horizon / steps * np.arange(steps - 1, 0, -1):
            # The acceleration is less than 2, so these are all that can still come near the target.
            plans = plans.keep(abs(plans.x[0] - pi) <= 0.4 + 0.45 * left + left**2)
            spare = (plans.modes[1:] != plans.modes[:-1]).sum(axis=0) < 3
            plans = plans.grow(rate, horizon / steps, [spare | (plans.modes[-1] == mode) for mode in range(3)])
        plans = plans.keep(miss(plans.x) <= 0.3)  # far more than half a spacing can change
        times = horizon + spacing * np.linspace(-0.5, 0.5, 101)
        hits = miss(replay(plans.modes[:, :, None], times)) <= 0
        plans, late = plans.keep(hits.any(axis=1)), times[hits[hits.any(axis=1)].argmax(axis=1)]
        if not len(late):
            continue
        early = late - spacing / 100
        for _ in range(25):
            middle = (early + late) / 2
            hit = miss(replay(plans.modes, middle)) <= 0
            early, late = np.where(hit, early, middle), np.where(hit, middle, late)
        costs = late + 0.5 * replay(plans.modes, late)[-1]
        found += [(cost, late[plan], plans.spell(plan, "-0+")) for plan, cost in enumerate(costs)]
    value, horizon, plan = min(found)
    rival = min(cost for cost, _, other in found if other != plan)
    return value, f"jet {plan}, T = {horizon:.6f}; the next best plan costs {rival:.6f}"


def batch_reactor():
    """All plans with three starts or fewer."""
    steps, h = 36, 1 / 6

    def rate(x, heater, t):
        feed, good, temp = x[:3]
        main, side = 0.6 * np.exp(5 * (1 - 1 / temp)) * feed, 0.08 * np.exp(12 * (1 - 1 / temp)) * good
        return np.array([-main, main - side, 0.5 * heater + 0.15 * main - 0.8 * (temp - 0.7), heater])

    plans = Plans.begin(1, 0, 0.7)
    for step in range(1, steps + 1):
        running = plans.modes[-1:].any(axis=0)
        plans = plans.grow(rate, h, [np.ones_like(running), running | (starts(plans.modes) < 3)])
        plans = plans.keep(plans.x[2] <= 1.08)
        if step == steps // 2:
            plans.x[-1] -= 1.5 / 0.4 * (plans.x[0] <= 0.25)  # the bonus, in hours of heating
    plans = plans.keep(plans.x[2] <= 0.85)
    profit = np.floor(25 * plans.x[1]) - 0.4 * plans.x[-1] - 8 * plans.x[0]
    best, *rivals = np.argsort(-profit)[:4]
    return profit[best], f"heater {plans.spell(best)}, ends at {plans.x[:3, best]}; the next best {profit[rivals]}"


def pulse_and_glide():
    """All plans with two burns or fewer, with a local solve by IPOPT for the thrust of each."""
    steps, h = 30, 4.0

    def rate(x, u, t):
        parts = x[1], u - 0.05 - 0.0012 * x[1] ** 2, 0.1 * u * x[1] + 0.5 * u**2
        return np.array(parts) if isinstance(x, np.ndarray) else ca.vertcat(*parts)

    def possible(plans):
        """A step keeps the order of speeds, so full and least thrust bound those that a plan can have."""
        most = least = np.tile([[0.0], [8], [0]], len(plans))
        fits = np.ones(len(plans), dtype=bool)
        for step, on in enumerate(plans.T):
            most, least = rk4(rate, most, 0.8 * on, step, h), rk4(rate, least, 0.3 * on, step, h)
            most[1], least[1] = np.minimum(most[1], 12), np.maximum(least[1], lower[step])
            fits &= least[1] <= most[1]
        return plans[fits & (most[0] >= 1000)]

    thrust = ca.SX.sym("thrust", steps)
    x, speeds = ca.vertcat(0, 8, 0), []
    for step in range(steps):
        x = rk4(rate, x, thrust[step], step, h)
        speeds.append(x[1])
    fuel, held = x[2], ca.vertcat(*speeds, x[0] / 100)
    lower, upper = [5] * (steps - 1) + [8, 10], [12] * steps + [inf]
    options = {
        "print_time": False,
        "ipopt": {"print_level": 0, "sb": "yes", "mu_strategy": "adaptive", "max_iter": 200},
    }
    ipopt = ca.nlpsol("burns", "ipopt", {"x": thrust, "f": fuel, "g": held}, options)
    ends = [*combinations(range(steps + 1), 2), *combinations(range(steps + 1), 4)]
    plans = [np.searchsorted(four, np.arange(steps), side="right") % 2 for four in ends]
    found, best, failed = [], inf, 0
    for on in sorted(possible(np.array(plans)), key=np.sum):
        # Friction and drag take 13.3 or more, and each second of a burn costs its share besides.
        if 13.3 + (0.25 + 0.5 * 0.3**2) * h * on.sum() > best:
            break
        answer = ipopt(x0=0.5 * on, lbx=0.3 * on, ubx=0.8 * on, lbg=lower, ubg=upper)
        if ipopt.stats()["success"]:
            found.append((float(answer["f"]) + 0.25 * h * on.sum(), "".join(map(str, on))))
            best = min(best, found[-1][0])
        else:
            assert ipopt.stats()["return_status"] == "Infeasible_Problem_Detected"
            failed += 1
    found.sort()
    return (
        best,
        f"engine {found[0][1]}; the next best {found[1][0]:.6f}; {len(found)} plans solved, {failed} infeasible",
    )


def three_units():
    least, most = np.array([2, 1, 1]), np.array([8, 5, 4])
    square, linear, fixed = np.array([[0.1, 0.3, 0.05], [1, 0.5, 2.2], [3, 1, 0.5]])

    def fuel(on, load):
        if not least @ on <= load <= most @ on:
            return inf
        low, high = -10.0, 10.0
        for _ in range(60):
            price = (low + high) / 2
            power = np.clip((price - linear) / (2 * square), least, most) * on
            low, high = (low, price) if power.sum() > load else (price, high)
        return square @ power**2 + linear @ power + fixed @ on

    costs = {(0, 0, 0): 0.0}
    for load in np.repeat([3, 5, 9, 12, 7, 2], 4):
        costs = {
            on: fuel(on, load) + min(cost + 2 * np.greater(on, before).sum() for before, cost in costs.items())
            for on in product((0, 1), repeat=3)
        }
    return min(costs.values()), "exact"


PROBLEMS = {
    problem.__name__: problem
    for problem in (steel_slab, pump_station, swing_up, batch_reactor, pulse_and_glide, three_units)
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PROBLEMS:
        value, remark = PROBLEMS[name]()
        print(f"{name}: {value:.7f}\n    {remark}", flush=True)
