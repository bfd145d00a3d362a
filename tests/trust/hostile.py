"""Small random problems with hostile numbers, each with its optimum by enumeration.

The numbers are those that users write: bounds that are never reached, a slack that is never worth its price, decimal
sums that meet a limit exactly, strict comparisons, and costs in any unit. The reference never sees them: it lists the
plans in exact fractions, and gives SciPy only tame linear programmes.
"""

import itertools
import math
import random
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import linprog

COMPARISONS = {"<=": lambda a, b: a <= b, "<": lambda a, b: a < b, ">=": lambda a, b: a >= b, ">": lambda a, b: a > b}


@dataclass(frozen=True)
class Hostile:
    text: str
    optimum: float
    """Infinite if the problem is infeasible."""
    unit: float
    """Of the cost."""

    def _room(self, share):
        return share * max(abs(self.optimum), self.unit)

    def false_claim(self, solution):
        if math.isinf(self.optimum):
            return "feasible" if solution.feasible else None
        if solution.claim == "proven infeasible" or solution.status == "unbounded":
            return f"{solution.status}: {solution.reason}"
        if solution.bound is not None and solution.bound > self.optimum + self._room(1e-6):
            return f"bound {solution.bound} above {self.optimum}"
        is_proven = solution.claim == "global optimum" or solution.optimality == "proven best plateau"
        if is_proven and solution.objective > self.optimum + self._room(2e-4):
            return f"{solution.claim} of {solution.objective}, not {self.optimum}"
        return next((warning for warning in solution.warnings if "refutes" in warning), None)

    def wrong_answer(self, solution):
        if math.isinf(self.optimum):
            return None if solution.status == "infeasible" else f"{solution.status}, not infeasible"
        if solution.status != "solved" or abs(solution.objective - self.optimum) > self._room(2e-4):
            return f"{solution.status} {solution.objective}, not {self.optimum}"
        return None


class Draw(random.Random):
    def tenths(self, low, high):
        return Fraction(self.randint(round(10 * low), round(10 * high)), 10)

    def loose(self, enough):
        """A bound that is not reached."""
        return self.choice([text(enough), "1e3", "1e6", "1e9", "1e12"])

    def penalty(self):
        return self.choice(["1e5", "1e6", "1e9", "1e12"])

    def finish(self, lines, cost, optimum, penalty=""):
        """The penalty is in the same unit as the cost, and at most 1e12."""
        unit = self.choice([1, 1, 1, 1e-3, 1e-6, 1e-9] + [1e3, 1e6] * (not penalty))
        objective = f"{unit} * ({cost})" if unit != 1 else cost
        if penalty:
            objective += f" + {float(self.penalty()) * unit:g} * {penalty}"
        return Hostile("\n".join([*filter(None, lines), f"minimize {objective}\n"]), unit * float(optimum), unit)


def text(number):
    return f"{float(number):g}"


def vector(numbers):
    return f"[{', '.join(map(text, numbers))}]"


def weighted(weights, names):
    return " + ".join(f"{text(weight)} * {name}" for weight, name in zip(weights, names, strict=True))


def dot(first, second):
    return sum(a * b for a, b in zip(first, second, strict=True))


def cover(draw):
    """Whole numbers of three items must cover a need, and may have to stay under a cap."""
    sizes, prices, loads = ([draw.tenths(0.5, 4) for _ in "abc"] for _ in range(3))
    some = [draw.randint(0, 2) for _ in "abc"]
    need, cap = dot(sizes, some), dot(loads, some) if draw.random() < 0.5 else None
    above, below = draw.choice([">=", ">"]), draw.choice(["<=", "<"])
    # No plan with more of an item than covers the need alone is the cheapest.
    plans = itertools.product(*(range(int(need / size) + 2) for size in sizes))
    costs = [
        dot(prices, plan)
        for plan in plans
        if COMPARISONS[above](dot(sizes, plan), need) and (cap is None or COMPARISONS[below](dot(loads, plan), cap))
    ]
    # Under a strict limit, a sliver of slack would be worth any price.
    has_slack = costs and above == ">=" and draw.random() < 0.6
    lines = [
        f"integer variable a, b, c in [0, {draw.loose(60)}]",
        f"variable short in [0, {draw.loose(30)}]" if has_slack else "",
        f"{weighted(sizes, 'abc')}{' + short' * bool(has_slack)} {above} {text(need)}",
        "" if cap is None else f"{weighted(loads, 'abc')} {below} {text(cap)}",
    ]
    return draw.finish(lines, weighted(prices, "abc"), min(costs, default=math.inf), "short" * bool(has_slack))


def lasts(plan, least):
    """Whether each run of ones lasts, or reaches the end."""
    runs = [(value, len(list(run))) for value, run in itertools.groupby(plan)]
    return all(length >= least for value, length in runs[:-1] if value)


def pumps(draw):
    """Two pumps that are on or off fill a tank, whose limits the plans meet exactly."""
    steps = draw.randint(3, 5)
    rates, use, prices = (
        [draw.tenths(0.6, 2.4) for _ in "ab"],
        draw.tenths(0.1, 1.5),
        [draw.randint(1, 9) for _ in range(steps)],
    )
    first, some = draw.tenths(0, 2), [(draw.randint(0, 1), draw.randint(0, 1)) for _ in range(steps)]
    levels = list(itertools.accumulate((dot(rates, pair) - use for pair in some), initial=first))
    top, goal, above = max(levels) if draw.random() < 0.5 else None, levels[-1], draw.choice([">=", ">"])
    fee, least, most = draw.choice([0, 0, draw.tenths(0.1, 3)]), draw.choice([0, 0, 2]), draw.choice([None, None, 1, 2])
    costs = []
    for plan in itertools.product(itertools.product((0, 1), repeat=2), repeat=steps):
        flows, a = [dot(rates, pair) for pair in plan], [pair[0] for pair in plan]
        path = list(itertools.accumulate((flow - use for flow in flows), initial=first))
        is_within = min(path) >= 0 and (top is None or max(path) <= top) and COMPARISONS[above](path[-1], goal)
        if (
            is_within
            and lasts(a, least)
            and (most is None or sum(x != y for x, y in itertools.pairwise(flows)) <= most)
        ):
            starts = sum(x < y for x, y in itertools.pairwise([0, *a]))
            costs.append(dot(prices, [x + 2 * y for x, y in plan]) + fee * starts)
    has_slack = costs and draw.random() < 0.6
    lines = [
        f"horizon T = {steps}\nsteps {steps}",
        f"state x in [0, {draw.loose(30) if top is None else text(top)}]",
        "control a, b in {0, 1}",
        f"control spill in [0, {draw.loose(10)}]" if has_slack else "",
        f"x' = {weighted(rates, 'ab')} - {text(use)}{' - spill' * bool(has_slack)}",
        f"x(0) = {text(first)}\nx(T) {above} {text(goal)}",
        f"dwell(a = 1) >= {least}" if least else "",
        "" if most is None else f"switches({weighted(rates, 'ab')}) <= {most}",
    ]
    cost = f"integral(hold({vector(prices)}) * (a + 2 * b))" + f" + {text(fee)} * starts(a)" * bool(fee)
    return draw.finish(lines, cost, min(costs, default=math.inf), "integral(spill)" * bool(has_slack))


def lots(draw):
    """Orders have a fee and perhaps a least size, and stock costs to keep."""
    steps, fee, least = draw.randint(3, 5), draw.tenths(0.5, 6), draw.choice([0, draw.tenths(0.5, 3)])
    needs, prices = ([draw.tenths(0, 2) for _ in range(steps)] for _ in range(2))
    keeping, sums, costs = draw.choice([0, draw.tenths(0.1, 1)]), np.tril(np.ones((steps, steps))), []
    # The stock moves in straight lines, so its integral is that of the means of each step's ends.
    weights, wanted = float(keeping) * (steps - np.arange(steps) - 0.5), np.array(needs, float)
    for plan in itertools.product((0, 1), repeat=steps):
        bounds = [(float(least), 20) if on else (0, 0) for on in plan]
        found = linprog(np.array(prices, float) + weights, -sums, -sums @ wanted, bounds=bounds)
        costs += [found.fun - weights @ wanted + float(fee) * sum(plan)] if found.success else []
    has_slack, most, is_gated = draw.random() < 0.4, draw.loose(20), draw.random() < 0.3
    lines = [
        f"horizon T = {steps}\nsteps {steps}\nstate x in [0, {draw.loose(100)}]\ncontrol u in [0, {most}]",
        f"control rush in [0, {draw.loose(10)}]" if has_slack else "",
        f"x' = u - hold({vector(needs)}){' + rush' * has_slack}\nx(0) = 0",
        f"control on in {{0, 1}}\nu <= {most} * on\nu >= {text(least)} * on" if is_gated else "",
        f"u = 0 or u >= {text(least)}" if least and not is_gated else "",
    ]
    charge = f"{text(fee)} * on" if is_gated else f"cases(u > 0: {text(fee)}, else: 0)"
    cost = f"integral({charge} + hold({vector(prices)}) * u + {text(keeping)} * x)"
    return draw.finish(lines, cost, min(costs), "integral(rush)" * has_slack)


def detour(draw):
    """Two numbers each want to be near an aim, but must keep out of a band, and pay a toll beyond a line."""
    lines, terms, optimum, power = [], [], 0, draw.choice([1, 2])
    for name in "pq":
        aim, low, toll, line = draw.tenths(-3, 3), draw.tenths(-4, 1), draw.tenths(0.1, 3), draw.tenths(-3, 3)
        high, left, right, beyond = (
            low + draw.tenths(0.5, 5),
            *(draw.choice(pair) for pair in (("<", "<="), (">", ">="), (">", ">="))),
        )
        far = draw.loose(20)
        lines += [f"variable {name} in [-{far}, {far}]", f"{name} {left} {text(low)} or {name} {right} {text(high)}"]
        distance = f"abs({name} - {text(aim)})" if power == 1 else f"({name} - {text(aim)})^2"
        terms.append(f"{distance} + cases({name} {beyond} {text(line)}: {text(toll)}, else: 0)")
        # An infimum lies at one of these points, or just beside it.
        points = [(at, at + side * Fraction(1, 1000)) for at in (aim, low, high, line) for side in (-1, 0, 1)]
        optimum += min(
            abs(at - aim) ** power + toll * COMPARISONS[beyond](near, line)
            for at, near in points
            if COMPARISONS[left](near, low) or COMPARISONS[right](near, high)
        )
    return draw.finish(lines, " + ".join(terms), optimum)


def crates(draw):
    """Each started crate costs, and what it holds earns, up to a limit that often lies on an edge."""
    size, fee, gain = draw.tenths(0.1, 2), draw.tenths(0.1, 2), draw.tenths(0.5, 4)
    limit, below = size * draw.randint(1, 6) + draw.choice([0, 0, Fraction(1, 20)]), draw.choice(["<", "<="])
    rounding, extra = draw.choice([(math.floor, "floor"), (math.ceil, "ceil")]), draw.tenths(0.1, 0.9)
    points = [
        (at, at + side * Fraction(1, 1000)) for at in (*(size * k for k in range(8)), limit) for side in (-1, 0, 1)
    ]
    optimum = min(
        fee * rounding[0](near / size) - gain * at
        for at, near in points
        if near >= 0 and COMPARISONS[below](near, limit)
    )
    lines = [
        f"horizon T = 2\nsteps 4\nstate x in [0, {draw.loose(30)}]\ncontrol u in [0, {draw.loose(30)}]",
        f"x' = u\nx(0) = 0\nx(T) + {text(extra)} {below} {text(limit + extra)}",
    ]
    return draw.finish(lines, f"{text(fee)} * {rounding[1]}(x(T) / {text(size)}) - {text(gain)} * x(T)", optimum)


def store(draw):
    """A linear programme: a store buys and sells, and sells only what it holds as a step begins."""
    steps, first, rate = draw.randint(3, 6), draw.tenths(0, 3), draw.tenths(0.5, 2)
    selling = np.array([draw.randint(1, 9) for _ in range(steps)], float)
    buying, goal = selling + 1, draw.choice([first + rate * steps, first + rate * steps + 1, 0, draw.tenths(0, 3)])
    before, after = np.tril(np.ones((steps, steps)), -1), np.ones((1, steps))
    rows = np.block([[-before, before + np.eye(steps)], [-after, after + np.eye(steps)[-1]], [-after, after]])
    limits = [*[float(first)] * (steps + 1), float(first - goal) + 1e-12]
    found = linprog(np.append(buying, -selling), rows, limits, bounds=[(0, float(rate))] * steps + [(0, None)] * steps)
    has_slack = found.success and draw.random() < 0.6
    lines = [
        f"horizon T = {steps}\nsteps {steps}\nstate x in [0, {draw.loose(30)}]",
        f"control buy in [0, {text(rate)}], sell in [0, {draw.loose(30)}]",
        f"variable short in [0, {draw.loose(30)}]" if has_slack else "",
        f"x' = buy - sell\nx(0) = {text(first)}\nsell <= x\nx(T){' + short' * has_slack} >= {text(goal)}",
    ]
    cost = f"integral(hold({vector(buying)}) * buy - hold({vector(selling)}) * sell)"
    return draw.finish(lines, cost, found.fun if found.success else math.inf, "short" * has_slack)


def heater(draw):
    """A heater that is on or off, against a loss that is not linear."""
    steps, power, loss = draw.randint(3, 5), float(draw.tenths(0.5, 1.5)), draw.choice([0.02, 0.05])
    prices, ends = [draw.randint(1, 9) for _ in range(steps)], {(): 1.0}
    for _ in range(steps):
        ends = {
            (*plan, on): solve_ivp(lambda _, x, on=on: power * on - loss * x**2, (0, 1), [x], rtol=1e-9).y[0, -1]
            for plan, x in ends.items()
            for on in (0, 1)
        }
    # The goal lies in a wide gap between two ends, so that no error of the integration decides it.
    goal = round(draw.choice([(a + b) / 2 for a, b in itertools.pairwise(sorted(ends.values())) if b - a > 0.03]), 3)
    has_slack = draw.random() < 0.5
    lines = [
        f"horizon T = {steps}\nsteps {steps}\nstate x in [0, {draw.loose(30)}]\ncontrol on in {{0, 1}}",
        f"variable short in [0, {draw.loose(30)}]" if has_slack else "",
        f"x' = {power} * on - {loss} * x^2\nx(0) = 1\nx(T){' + short' * has_slack} {draw.choice(['>', '>='])} {goal}",
    ]
    optimum = min(dot(prices, plan) for plan, x in ends.items() if x >= goal)
    return draw.finish(lines, f"integral(hold({vector(prices)}) * on)", optimum, "short" * has_slack)


def cart(draw):
    """A convex problem: the least effort that earns a whole number of prizes."""
    prize, goal, above = draw.tenths(0.5, 9), draw.tenths(0.5, 3), draw.choice([">", ">="])
    has_slack, has_floor, far = draw.random() < 0.5, draw.random() < 0.6, draw.loose(30)
    reaches = [goal, *(level for level in range(1, 12) if level > goal)] if has_floor else [max(goal, prize / 2)]
    optimum = min(x**2 - prize * (math.floor(x) if has_floor else x) for x in reaches)
    lines = [
        f"horizon T = 1\nsteps 5\nstate x in [-{far}, {far}]\ncontrol u in [-{draw.loose(30)}, {draw.loose(30)}]",
        f"variable short in [0, {draw.loose(30)}]" if has_slack else "",
        f"x' = u\nx(0) = 0\nx(T){' + short' * has_slack} {'>=' if has_slack else above} {text(goal)}",
    ]
    earned = "floor(x(T))" if has_floor else "x(T)"
    return draw.finish(lines, f"integral(u^2) - {text(prize)} * {earned}", optimum, "short" * has_slack)


KINDS = (cover, pumps, lots, detour, crates, store, heater, cart)


def hostile(seed):
    return KINDS[seed % len(KINDS)](Draw(seed))
