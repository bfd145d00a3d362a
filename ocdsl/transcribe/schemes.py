"""Integration schemes, one function each, and the step that they make of a model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ocdsl.analysis.graph import Node
from ocdsl.analysis.grid import SAME_TIME
from ocdsl.analysis.structure import Structure
from ocdsl.analysis.timetable import BEGIN, LENGTH, PACE, feed_columns
from ocdsl.transcribe.sheet import Row, Sheet, Sleeves
from ocdsl.transcribe.symbolic import Lowering

Leaves = Callable[[Node, int], Any]
Rate = Callable[[Any, float], Any]
"""The dynamics at a state and at a fraction of the step."""
Scheme = Callable[[Rate, Any, Any, Sheet, Any], tuple[Any, Sequence[float]]]
"""(rate, state, step length, sheet, a guess of the end) -> (end, quadrature weight of each call of rate)."""


def rk4(rate: Rate, x: Any, h: Any, sheet: Sheet, guess: Any) -> tuple[Any, Sequence[float]]:
    """Classical Runge-Kutta, of order 4."""
    k1 = rate(x, 0.0)
    k2 = rate(x + h / 2 * k1, 0.5)
    k3 = rate(x + h / 2 * k2, 0.5)
    k4 = rate(x + h * k3, 1.0)
    return x + h / 6 * (k1 + 2 * (k2 + k3) + k4), (1 / 6, 1 / 3, 1 / 3, 1 / 6)


def radau(rate: Rate, x: Any, h: Any, sheet: Sheet, guess: Any) -> tuple[Any, Sequence[float]]:
    """Radau IIA collocation with three stages: implicit, L-stable, of order 5."""
    nodes = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0])
    powers = np.arange(3)
    tableau = (nodes[:, None] ** (powers + 1) / (powers + 1)) @ np.linalg.inv(nodes[:, None] ** powers)
    stages = [
        ca.vertcat(ca.SX(0, 1), *(sheet.auxiliary(part) for part in ca.vertsplit(x + float(c) * (guess - x))))
        for c in nodes
    ]
    rates = ca.horzcat(*(rate(stage, float(c)) for stage, c in zip(stages, nodes, strict=True)))
    for stage, weights in zip(stages, tableau, strict=True):
        residual = x + h * ca.mtimes(rates, ca.DM(weights)) - stage
        sheet.add(*(Row(part, is_equality=True) for part in ca.vertsplit(residual)))
    return stages[-1], tableau[-1].tolist()


SCHEMES: dict[str, Scheme] = {"rk4": rk4, "radau": radau}


class Step:
    """The symbols of one shooting interval."""

    def __init__(self, structure: Structure, sleeves: Sleeves = Sleeves.NONE) -> None:
        self.structure = structure
        self.state = ca.SX.sym("x", len(structure.states))
        self.next_state = ca.SX.sym("y", len(structure.states))
        self.control = ca.SX.sym("u", len(structure.controls))
        self.variables = ca.SX.sym("p", len(structure.variables))
        self._previous = {index: ca.SX.sym("w") for index in structure.remembered}
        self.held = ca.vertcat(self.control, *self._previous.values(), self.variables)
        """The unknowns that stay the same over the interval."""
        columns, width = feed_columns(structure)
        self.data = ca.SX.sym("d", width)
        """Its row of the timetable."""
        self.begin, self.length = self.data[BEGIN], self.data[LENGTH]
        feeds = {feed: self.data[place] for feed, place in columns.items()}
        self.sheet = Sheet(ca.SX.sym("k", len(structure.graph.values)), sleeves, feeds)
        self.rest = ca.vertcat(self.held, self.sheet.params_at(structure.running_params), self.data)
        """All but the state that a simulation needs."""
        self.horizon = ca.SX(0)
        if structure.horizon is not None:
            self.horizon = self.at(self.state, 0.0).value(structure.horizon)

    def at(self, state: Any, fraction: Any, others: Leaves | None = None) -> Lowering:
        """Lowers nodes at a state, that far into the interval."""
        return Lowering(self.structure, self.sheet, self._leaves(state, fraction, others))

    def _leaves(self, state: Any, fraction: Any, others: Leaves | None = None) -> Leaves:
        def leaves(leaf: Node, direction: int) -> Any:
            if leaf.op in ("time", "step_time"):
                return self.horizon * (self.begin + (fraction if leaf.op == "time" else 0.5) * self.length)
            if leaf.op == "pace":
                return self.data[PACE]
            own = {"state": state, "control": self.control, "previous": self._previous, "variable": self.variables}
            return others(leaf, direction) if others and leaf.op not in own else own[leaf.op][leaf.data]

        return leaves

    def rates(self, point: Lowering) -> Any:
        return ca.vertcat(ca.SX(0, 1), *(point.value(equation.node) for equation in self.structure.dynamics))

    def _at_rest(self, state: Any, fraction: float) -> Any:
        """A scheme overshoots where a root runs out, as in a tank that drains. The true state stops there."""
        for index, operand in self.structure.resting_places:
            value = self.at(self.state, fraction).value(operand)
            slope = ca.jacobian(value, self.state[index])
            resting = ca.SX(state)
            resting[index] = -ca.substitute(value, self.state[index], 0) / slope
            as_written = Lowering(
                self.structure, Sheet(self.sheet.params, feeds=self.sheet.feeds), self._leaves(resting, fraction)
            )
            inwards = slope * as_written.value(self.structure.dynamics[index].node)
            # At the very end a solver needs the slope, to find the moment at which the state arrives.
            is_last = self.begin + fraction * self.length >= 1 - SAME_TIME
            stops = (slope * (state[index] - resting[index]) < 0) * (inwards >= 0) * ca.logic_not(is_last)
            state = ca.if_else(stops, resting, state)
        return state

    def advance(self, scheme: str, substeps: int, integrals: Sequence[tuple[int, int]]) -> tuple[Any, list[Any]]:
        """The state at the end, and the growth of each integral, given as its index and a direction."""
        points: list[Lowering] = []
        weights: list[float] = []
        state = self.state
        for substep in range(substeps):
            first = len(points)

            def rate(x: Any, fraction: float, substep: int = substep) -> Any:
                points.append(self.at(x, (substep + fraction) / substeps))
                return self.rates(points[-1])

            left = self.at(state, substep / substeps)
            guess = self.state + (substep + 1) / substeps * (self.next_state - self.state)
            state, used = SCHEMES[scheme](rate, state, self.horizon * self.length / substeps, self.sheet, guess)
            state = self._at_rest(state, (substep + 1) / substeps)
            if self.structure.left_quadrature:
                points[first:], used = [left], [1.0]
            weights += [weight / substeps for weight in used]

        def mean(integrand: int, direction: int) -> Any:
            if not self.structure.graph.holds[integrand] & {"state", "time"}:
                return points[0].value(integrand, direction)
            return sum(w * point.value(integrand, direction) for w, point in zip(weights, points, strict=True))

        duration = self.horizon * self.length
        return state, [duration * mean(self.structure.integrands[j], direction) for j, direction in integrals]
