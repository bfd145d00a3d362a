"""Integration schemes, one function each."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ocdsl.transcribe.sheet import Row, Sheet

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
