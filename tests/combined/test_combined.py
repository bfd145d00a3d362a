"""Drawn models that mix a switch with zones, resets and floors, against all their plans in exact fractions."""

import itertools
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pytest

import ocdsl


@dataclass
class Tank:
    gears: list
    prices: list
    drain: Fraction
    edge: Fraction | None
    """Above it, the pump moves `boost` times as much."""
    boost: Fraction
    brim: Fraction | None
    """There the tank is emptied to 1/4, and the batch is counted."""
    halved_at: int | None
    lot: Fraction
    start_price: Fraction

    @classmethod
    def drawn(cls, seed, steps=None):
        random = np.random.default_rng(seed)

        def one_of(*values):
            value = values[random.integers(len(values))]
            return Fraction(value) if isinstance(value, str) else value

        gears = one_of([0, 1], [0, 1], [0, 1, 2])
        steps = steps or one_of(4, 5) + (len(gears) == 2)
        return cls(
            gears,
            random.integers(1, 9, steps).tolist(),
            one_of("0", "0.25", "0.75"),
            one_of("1.1", "1.7", None),
            one_of("2", "0.5"),
            one_of("2.3", "3.1", None),
            one_of(2, 3, None),
            one_of("1", "0.7"),
            one_of("0", "0.3"),
        )

    @property
    def text(self):
        speed = f"cases(x < {float(self.edge)}: 1, else: {float(self.boost)})" if self.edge else "1"
        return f"""
            horizon T = {len(self.prices)}
            steps {len(self.prices)}
            state x in [0, 6], batches
            control gear in {set(self.gears)}
            x' = gear * {speed} - {float(self.drain)}
            batches' = 0
            (x, batches)(0) = (0.6, 0)
            {f"at {self.halved_at}: x := x / 2" if self.halved_at else ""}
            {f"when x >= {float(self.brim)}: x := 0.25, batches := batches + 1" if self.brim else ""}
            let bill = integral(hold({self.prices}) * gear) / 10 + {float(self.start_price)} * starts(gear)
            maximize floor(x(T) / {float(self.lot)}) + 2.5 * batches(T) - bill
        """

    def flow(self, x, gear):
        """The level after one step, and the batches on the way."""
        left, batches = Fraction(1), 0
        below, above = gear - self.drain, gear * (self.boost if self.edge else 1) - self.drain
        while left > 0 and x >= 0:
            if x == self.edge and below > 0 > above:
                break
            rate = below if not self.edge or x < self.edge or (x == self.edge and below < 0) else above
            ahead = [(mark - x) / rate for mark in (self.edge, self.brim) if mark and rate and (mark - x) / rate > 0]
            span = min([left, *ahead])
            x, left = x + rate * span, left - span
            if x == self.brim:
                x, batches = Fraction(1, 4), batches + 1
        return x, batches

    def worth(self, plan):
        x, total = Fraction("0.6"), Fraction(0)
        for step, (before, gear) in enumerate(itertools.pairwise((0, *plan))):
            x, batches = self.flow(x / 2 if step == self.halved_at else x, gear)
            total += Fraction(5, 2) * batches - Fraction(self.prices[step] * gear, 10)
            total -= self.start_price * (gear and not before)
            if not 0 <= x <= 6:
                return -math.inf
        return total + math.floor(x / self.lot)

    @property
    def best(self):
        return float(max(map(self.worth, itertools.product(self.gears, repeat=len(self.prices)))))


@pytest.mark.parametrize("seed", range(10))
def test_a_combined_model_with_few_plans_is_proven(seed):
    tank = Tank.drawn(seed)
    answer = ocdsl.parse(tank.text).solve()
    if tank.best == -math.inf:
        assert answer.claim == "proven infeasible"
    else:
        assert (answer.objective, answer.claim) == (pytest.approx(tank.best, abs=1e-5), "global optimum")


@pytest.mark.parametrize("seed", [102, 104, 120, 123])
def test_with_too_many_plans_to_judge_the_search_still_finds_the_best(seed):
    tank = Tank.drawn(seed, steps=7 if len(Tank.drawn(seed).gears) == 3 else 11)
    assert ocdsl.parse(tank.text).solve().objective == pytest.approx(tank.best, abs=1e-5)
