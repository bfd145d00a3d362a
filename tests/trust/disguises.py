"""Random problems whose optimum is known exactly, each written in a random disguise.

A particle starts at 0, and ending at d costs d^2. A tariff on the end is a step function. Constraints on the end often
stop exactly on one of its edges. The optimum follows from listing the steps, in exact arithmetic.
"""

import math
import random
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction


@dataclass(frozen=True)
class Stretch:
    """An interval. Each end is a value and whether it is left out."""

    low: tuple = (-math.inf, True)
    high: tuple = (math.inf, True)

    def __and__(self, other):
        return Stretch(max(self.low, other.low), min(self.high, other.high, key=lambda end: (end[0], not end[1])))

    def least_effort(self):
        (low, low_is_open), (high, high_is_open) = self.low, self.high
        if low > high or (low == high and (low_is_open or high_is_open)):
            return math.inf
        return min(max(0, low), high) ** 2


@dataclass(frozen=True)
class Disguised:
    text: str
    value: float
    """The optimum in plain units; infinite if nothing is feasible."""
    factor: float
    """The model's objective is this times the plain one."""

    def fault(self, solution):
        """What is wrong with a solution, if anything."""
        if math.isinf(self.value):
            return None if solution.status == "infeasible" else f"{solution.status}, though nothing is feasible"
        found = solution.objective / self.factor
        if solution.status == "solved" and abs(found - self.value) <= 1e-3 * max(1, abs(self.value)):
            return None
        return f"{solution.status} with {found} ({solution.optimality}), not {self.value}"


def decimal(number):
    number = Fraction(number)
    return f"({Decimal(number.numerator) / Decimal(number.denominator):f})"


def _stairs(draw, end, place, length):
    """A price for each step of a staircase."""
    width, shift = Fraction(draw.choice([5, 7, 10, 25]), 10), Fraction(draw.randint(-9, 9), 10)
    price, bend = Fraction(draw.randint(-90, 90), 10), draw.choice([0, 0, 1])
    a = f"(({end} - {place(shift)}) / {length(width)})"
    is_ceil = draw.random() < 0.4
    a = f"(-{a})" if is_ceil else a
    level = draw.choice([f"floor({a})", f"(-ceil(-{a}))", f"round({a} - 0.5)", f"(floor({a} + 3) - 3)"])
    level = f"(-{level})" if is_ceil else level
    steps = [
        (
            Stretch((shift + (k - is_ceil) * width, is_ceil), (shift + (k + 1 - is_ceil) * width, not is_ceil)),
            price * k + bend * k * k,
        )
        for k in range(-60, 61)
    ]
    text = f"{decimal(price)} * {level}" + f" + {level}^2" * bend
    return text, steps, [shift + k * width for k in range(-3, 4)]


def _tiers(draw, end, place, length):
    """Three prices, each for a stretch."""
    first, second = sorted(Fraction(edge, 10) for edge in draw.sample(range(-30, 31), 2))
    prices, closed = [draw.randint(-12, 12) for _ in range(3)], [draw.random() < 0.5 for _ in range(2)]
    below = [f"{end} {'<=' if c else '<'} {place(e)}" for e, c in zip((first, second), closed, strict=True)]
    above = [f"{end} {'>' if c else '>='} {place(e)}" for e, c in zip((first, second), closed, strict=True)]
    low, middle, high = prices
    text = draw.choice(
        [
            f"cases({below[0]}: {low}, {below[1]}: {middle}, else: {high})",
            f"cases({above[1]}: {high}, not {below[0]}: {middle}, else: {low})",
            f"cases({above[0]} and {below[1]}: {middle}, {below[0]}: {low}, else: {high})",
            f"cases({above[0]}: {middle - low}, else: 0) + cases({below[1]}: 0, else: {high - middle}) + {low}",
        ]
    )
    stretches = [
        Stretch(high=(first, not closed[0])),
        Stretch((first, closed[0]), (second, not closed[1])),
        Stretch(low=(second, closed[1])),
    ]
    return text, list(zip(stretches, prices, strict=True)), [first, second]


def _spot(draw, end, place, length):
    """A fee everywhere but at one point."""
    spot, fee = Fraction(draw.randint(-30, 30), 10), draw.randint(1, 15)
    off = f"({end} - {place(spot)})"
    spellings = [
        f"sign(abs{off})",
        f"abs(sign{off})",
        f"sign{off}^2",
        f"cases({end} = {place(spot)}: 0, else: 1)",
        f"min(1, ceil(abs{off} / {length(1)}))",
    ]
    stretches = [Stretch(high=(spot, True)), Stretch((spot, False), (spot, False)), Stretch(low=(spot, True))]
    return f"{fee} * {draw.choice(spellings)}", list(zip(stretches, (fee, 0, fee), strict=True)), [spot]


def _limits(draw, end, place, edges):
    """Constraints on the end, some of them said twice, and the stretch that they allow."""
    lines, allowed = [], Stretch()
    for op in draw.choice([[], [">="], ["<="], [">="], ["<="], [">"], ["<"], ["="], [">=", "<="], [">=", "<"]]):
        limit = draw.choice(edges) if draw.random() < 0.75 else Fraction(draw.randint(-30, 30), 10)
        edge = (limit, op in "<>")
        allowed &= Stretch(**{side: edge for side, other in (("low", "<"), ("high", ">")) if other not in op})
        lines.append(draw.choice([f"{end} {op} {place(limit)}", f"{end} - {place(limit)} {op} 0"]))
        if draw.random() < 0.3:
            lines.append(f"3 * {end} {op} 3 * {place(limit)}")
    return lines, allowed


def disguised(seed):
    draw = random.Random(seed)
    unit, clock, money = (Fraction(10) ** draw.choice([0, 0, -6, -3, 3, 6]) for _ in range(3))
    origin = unit * draw.choice([0, 0, 100, -1000, 63710])

    def length(value):
        return decimal(unit * value)

    def place(value):
        return decimal(origin + unit * value)

    if draw.random() < 0.7:
        lines = [f"horizon T = {decimal(clock)}", "steps 8", "state x", "control u", "x' = u", f"x(0) = {place(0)}"]
        end, effort = "x(T)", f"T * integral((u / {length(1)})^2)"
    else:
        lines = ["variable a, b"]
        end, effort = "(a + b)", f"2 * (((a - {place(0)}) / {length(1)})^2 + (b / {length(1)})^2)"
    tariff, steps, edges = draw.choice([_stairs, _stairs, _tiers, _spot])(draw, end, place, length)
    limits, allowed = _limits(draw, end, place, edges)
    sense, factor = draw.choice([("minimize", money), ("maximize", -money)])
    text = "\n".join([*lines, *limits, f"{sense} {decimal(factor)} * ({effort} + {tariff})", ""])
    return Disguised(text, float(min((s & allowed).least_effort() + price for s, price in steps)), float(factor))
