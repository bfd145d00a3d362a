"""Reference values for the models in tests/events, in continuous time.

    python benchmarks/exhaustive/events.py [NAME ...]

With no name it runs all problems. It shares no code with ocdsl. Beside each value it prints what piecewise-constant
controls reach on the model's number of steps, from which the model's tolerance is taken.
"""

import sys
from itertools import pairwise, permutations
from math import inf
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.optimize import minimize


class Phase(NamedTuple):
    times: object
    x: object  # one column for each grid point
    u: object


class Chain:
    """Phases one after another, each with equal RK4 steps and a length that IPOPT chooses."""

    def __init__(self, *start):
        self.opti = ca.Opti()
        self.hold = self.opti.subject_to
        self.end, self.time, self.integral, self.lengths = ca.DM(start), 0, 0, []

    def add(self, rate, controls, steps, length, first, last, push=0):
        """`rate` gives the states' rates, then the integrand. The length, the two ends and `push` are only guesses."""
        x, u, h = ca.SX.sym("x", len(first)), ca.SX.sym("u", controls), ca.SX.sym("h")
        slopes = [ca.vertcat(*rate(x, u))]
        for share in (0.5, 0.5, 1):
            slopes.append(ca.vertcat(*rate(x + share * h * slopes[-1][:-1], u)))
        change = h / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])
        step = ca.Function("step", [x, u, h], [x + change[:-1], change[-1]]).map(steps)

        x, u, span = (
            self.opti.variable(len(first), steps + 1),
            self.opti.variable(controls, steps),
            self.opti.variable(),
        )
        self.opti.set_initial(x, np.linspace(first, last, steps + 1).T)
        self.opti.set_initial(u, push)
        self.opti.set_initial(span, length)
        after, gained = step(x[:, :-1], u, span / steps)
        self.hold([span >= 0, x[:, 0] == self.end, ca.vec(x[:, 1:] - after) == 0])
        times = self.time + span * ca.linspace(0, 1, steps + 1).T
        self.end, self.time, self.integral = x[:, -1], self.time + span, self.integral + ca.sum2(gained)
        self.lengths.append(span)
        return Phase(times, x, u)

    def within(self, lower, value, upper):
        self.hold(self.opti.bounded(lower, ca.vec(value), upper))

    def solve(self, cost):
        """The least cost and the lengths of the phases, or inf and the guesses."""
        self.opti.minimize(cost)
        ipopt = {"print_level": 0, "sb": "yes", "tol": 1e-9, "max_iter": 300, "mu_init": 1e-3}
        self.opti.solver("ipopt", {"print_time": False, "expand": True}, ipopt)
        try:
            answer = self.opti.solve()
        except RuntimeError:
            return inf, np.array([self.opti.value(span, self.opti.initial()) for span in self.lengths])
        return answer.value(cost), np.array([answer.value(span) for span in self.lengths])


def shares(lengths, steps):
    """Split the steps among phases in proportion to their lengths."""
    return np.maximum(1, np.diff(np.round(steps * np.cumsum([0, *lengths]) / sum(lengths)))).astype(int)


def refine(solve, lengths, steps):
    """The value on `steps` steps, the limit of ever finer grids, and the lengths. The error falls with the square."""
    counts = shares(lengths, steps)
    coarse, lengths = solve(counts, lengths)
    (fine, _), (finer, lengths) = solve(4 * counts, lengths), solve(8 * counts, lengths)
    return coarse, finer + (finer - fine) / 3, lengths


def report(coarse, lengths):
    return f"{coarse:.6f} on the model's steps; phases end at {np.cumsum(lengths).round(4)}"


def winch():
    """The drum cannot turn back, so it meets the layers in order. In each, the best angle is a cubic in time."""
    edges = [0.2, 1, 2, 3, 4, 4.6]
    loads, gaps = 0.5 + 0.4 * np.arange(5), np.diff(edges)

    def cost(unknowns):
        spans, speeds = unknowns[:5], np.array([0, *unknowns[5:], 0])
        before, after = speeds[:-1], speeds[1:]
        squared = 4 * (before**2 + before * after + after**2) / spans - 12 * gaps * (before + after) / spans**2
        squared += 12 * gaps**2 / spans**3
        return sum(spans + 0.5 * (squared + 2 * loads * (after - before) + loads**2 * spans))

    def solve(counts, lengths):
        chain = Chain(edges[0], 0)
        for load, (low, high), count, length in zip(loads, pairwise(edges), counts, lengths, strict=True):

            def rate(x, u, load=load):
                return x[1], u - load, 1 + 0.5 * u**2

            chain.within(0, chain.add(rate, 1, count, length, (low, 1), (high, 1)).x[1, :], inf)
            chain.hold(chain.end[0] == high)
        chain.hold(chain.end[1] == 0)
        return chain.solve(chain.integral)

    starts = np.random.default_rng(0).uniform(0.3, 2, (20, 9))
    best = min((minimize(cost, x, bounds=[(0.01, 9)] * 9, tol=1e-13) for x in starts), key=lambda found: found.fun)
    coarse, limit, lengths = refine(solve, best.x[:5], 60)
    return best.fun, f"{report(coarse, lengths)}; fine grids give {limit:.6f}"


def backup_heater():
    """Cool to 16 degrees, slide there, and warm up; or never call on the backup. Temperatures count from outdoors."""
    leak, horizon, price, edge, warm = 0.15, 16, 1.2, 11, 15

    def leg(first, last, span):
        """The least integral of pump^2 from one temperature to another, or inf if that path dips below the edge."""
        lack, times = max(0, last - first * np.exp(-leak * span)), np.linspace(0, span, 200)
        path = first * np.exp(-leak * times) + lack * np.sinh(leak * times) / np.sinh(leak * span)
        if path.min() < edge - 1e-9 or path[-1] > last + 1e-9:
            return inf
        return lack**2 * 2 * leak / (1 - np.exp(-2 * leak * span))

    def cost(spans):
        slide = horizon - sum(spans)  # on which the pump gives price / 2, and the backup the rest
        return leg(warm, edge, spans[0]) + slide * price * (leak * edge - price / 4) + leg(edge, warm, spans[1])

    def solve(counts, lengths):
        def free(x, u):
            return u - leak * x, u**2

        def sliding(x, u):
            return 0, u**2 + price * (leak * edge - u)

        chain = Chain(warm)
        legs = zip((free, sliding, free), pairwise((warm, edge, edge, warm)), counts, lengths, strict=True)
        for rate, (first, last), count, length in legs:
            phase = chain.add(rate, 1, count, length, [first], [last], push=1 + 2 * (last > first))
            chain.within(0, phase.u, 5)
            if rate is not sliding:
                chain.hold(chain.end == last)
        chain.hold(chain.time == horizon)
        return chain.solve(chain.integral)

    scan = np.arange(0.1, 8, 0.1)
    start = min(((a, b) for a in scan for b in scan), key=cost)
    best = minimize(cost, start, method="Nelder-Mead", tol=1e-10)
    coarse, limit, lengths = refine(solve, [best.x[0], horizon - sum(best.x), best.x[1]], 64)
    alone = (warm * (1 - np.exp(-leak * horizon))) ** 2 * 2 * leak / (1 - np.exp(-2 * leak * horizon))
    return best.fun, f"{report(coarse, lengths)}; fine grids give {limit:.6f}; with no backup {alone:.4f} or more"


def hooked_corridor():
    """The corridor is a chain of four overlapping boxes. Each step's parabola is held in one by its Bezier points."""
    cells = [((0, 0), (2, 7)), ((0, 0), (9, 2)), ((7, 0), (9, 6)), ((4, 4), (9, 6))]
    marks = [(1, 6), (1, 1), (8, 1), (8, 5), (5, 5)]

    def solve(counts, lengths):
        chain = Chain(*marks[0], 0, 0)
        for cell, (first, last), count, length in zip(cells, pairwise(marks), counts, lengths, strict=True):
            times, x, u = chain.add(lambda x, u: (x[2:], u, 1), 2, count, length, (*first, 0, 0), (*last, 0, 0))
            chain.hold(ca.sum1(u**2) <= 1)
            points = ca.horzcat(x[:2, :], x[:2, :-1] + chain.lengths[-1] / count / 2 * x[2:, :-1])
            for axis in range(2):
                chain.within(cell[0][axis], points[axis, :], cell[1][axis])
        chain.hold(chain.end == ca.DM([*marks[-1], 0, 0]))
        return chain.solve(chain.time)

    tries = [solve([10] * 4, lengths) for lengths in np.random.default_rng(0).uniform(1.5, 6, (4, 4))]
    coarse, limit, lengths = refine(solve, min(tries, key=lambda found: found[0])[1], 60)
    return limit, f"{report(coarse, lengths)}; four starts on 40 steps give {np.round([v for v, _ in tries], 4)}"


def three_tablets():
    """The blood level is a sum of Bateman's curves. The three times are scanned over the day in every order."""
    doses, absorb, clear, knots, targets = np.array([2, 3, 5]), 0.9, 0.2, [0, 6, 12, 18, 24], [1, 2, 4, 2.5, 1.5]
    nodes, weights = np.polynomial.legendre.leggauss(16)

    def curve(age):
        age = np.maximum(age, 0)
        return absorb / (absorb - clear) * (np.exp(-clear * age) - np.exp(-absorb * age))

    def cost(taken):
        cuts = np.sort([*knots, *taken])
        halves = np.diff(cuts)[:, None] / 2
        t = cuts[:-1, None] + halves * (1 + nodes)
        blood = 2 * curve(t) + curve(t[..., None] - taken) @ doses
        return (halves * weights * (blood - np.interp(t, knots, targets)) ** 2).sum()

    def on_steps(taken):
        def rate(x, t):
            return np.array([-absorb * x[0], absorb * x[0] - clear * x[1], (x[1] - np.interp(t, knots, targets)) ** 2])

        x, cuts = np.array([2.0, 0, 0]), np.sort([*knots, *taken])
        for (first, last), count in zip(pairwise(cuts), shares(np.diff(cuts), 96), strict=True):
            x[0] += doses[taken == first].sum()
            h = (last - first) / count
            for t in first + h * np.arange(count):
                k1 = rate(x, t)
                k2 = rate(x + h / 2 * k1, t + h / 2)
                k3 = rate(x + h / 2 * k2, t + h / 2)
                x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + rate(x + h * k3, t + h))
        return x[2]

    scan = np.array(list(permutations(np.arange(0, 24.5, 1), 3)))
    costs, found = np.array([cost(taken) for taken in scan]), []
    for order in permutations(range(3)):
        alike = (np.argsort(scan) == order).all(axis=1)
        found.append(minimize(cost, scan[alike][costs[alike].argmin()], bounds=[(0, 24)] * 3, tol=1e-13))
    best, *rivals = sorted(found, key=lambda answer: answer.fun)
    others = np.round([rival.fun for rival in rivals], 4)
    return best.fun, f"{on_steps(best.x):.6f} on the model's steps; times {best.x.round(4)}; other orders {others}"


def spiking_neuron():
    """One phase for each spike and one after the last, for each number of spikes, from several splits of the time."""
    horizon, reward = 12, 3.5

    def rate(x, u):
        return x[0] ** 2 - x[0] - x[1] + u, -x[1] / 3, u**2

    def solve(counts, lengths):
        chain, spikes = Chain(0, 0), len(counts) - 1
        for spike, (count, length) in enumerate(zip(counts, lengths, strict=True)):
            first, last = (0.5, 0.8) if spike else (0, 0), (2 * (spike < spikes), 0.4)
            phase = chain.add(rate, 1, count, length, first, last, push=0.7 if spike < spikes else -1)
            chain.within(-2, phase.u, 2)
            chain.within(-5, phase.x[0, 1:-1], 2)
            chain.hold(chain.end[0] == last[0])
            chain.end = ca.vertcat(0.5, chain.end[1] + 0.6)
        chain.hold(chain.time == horizon)
        return chain.solve(chain.integral - reward * spikes)

    random, best = np.random.default_rng(0), []
    for spikes in range(9):
        splits = horizon * random.dirichlet([4] * (spikes + 1), 3)
        best.append(
            min((solve([max(12, 60 // len(split))] * len(split), split) for split in splits), key=lambda a: a[0])
        )
    coarse, limit, lengths = refine(solve, min(best, key=lambda found: found[0])[1], 100)
    return -limit, f"{report(-coarse, lengths)}; by the number of spikes {np.round([-v for v, _ in best], 3)}"


PROBLEMS = {
    problem.__name__: problem for problem in (winch, backup_heater, hooked_corridor, three_tablets, spiking_neuron)
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PROBLEMS:
        value, remark = PROBLEMS[name]()
        print(f"{name}: {value:.6f}\n    {remark}", flush=True)
