"""The unknowns and rows that the lowering of one block adds."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

import casadi as ca

from ocdsl.analysis.intervals import ANYTHING, Interval

Demand = tuple[int, int]
"""A node and a direction."""
_SAME_DEPTH = 3
"""How deep two expressions are compared to see that they are one."""


class PenalisedSlacks(IntEnum):
    """Which of the kinks that have no exact rewriting get a penalised slack."""

    NONE = 0
    """A simulation needs them as they are."""
    USUAL = 1
    """Those that are pushed both ways, unless they hold states alone: a state mostly passes through a kink."""
    ALL = 2


class Auxiliary(NamedTuple):
    """An unknown that the transcription adds."""

    symbol: Any
    start: Any
    bounds: Interval
    node: int | None
    """The jump that it stands for, whose range the subproblem gives."""
    is_kink: bool = False
    """Whether `start` is the true value that it estimates."""
    is_with_slacks: bool = False
    least: float = -math.inf
    """A bound that its rows imply. IPOPT is better off without it, and HiGHS with it."""


class Row(NamedTuple):
    """`expr` <= 0, or = 0."""

    expr: Any
    is_equality: bool = False
    node: int | None = None
    """The comparison or floor that asks for it, if any."""
    is_edge: bool = False
    """Whether a jump lies right behind it, so that it needs a margin."""
    is_open: bool = False
    """Whether the edge itself is left out, so that the margin cannot be given up."""
    is_penalised_slack: bool = False
    is_side: bool = False
    """Whether it is one of a penalised slack's two adjacent rows, of which one must end up as an equality."""


@dataclass
class Sheet:
    """The auxiliaries and rows of one block."""

    params: Any
    penalised_slacks: PenalisedSlacks = PenalisedSlacks.NONE
    profiles: Mapping[int, Any] = field(default_factory=dict)
    """The knot and the powers of each profile's piece."""
    auxiliaries: list[Auxiliary] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    steady: dict[Demand, Any] = field(default_factory=dict)
    """The values that stay the same over a step; its stages share their slacks."""
    kinks: set[int] = field(default_factory=set)
    """Those that have a penalised slack."""
    has_bare_kinks: bool = False
    """Whether any was left as it was written."""
    penalty: Any = 0
    """What the penalised slacks cost."""
    with_slacks: list[tuple[Any, Any]] = field(default_factory=list)
    """Each a with the slack of |a|, so that kinks at one place share it."""

    def params_at(self, indices: list[int]) -> Any:
        return self.params[indices] if indices else ca.SX(0, 1)

    def auxiliary(self, start: Any, bounds: Interval = ANYTHING, node: int | None = None, **kind: Any) -> Any:
        self.auxiliaries.append(Auxiliary(ca.SX.sym("a"), start, bounds, node, **kind))
        return self.auxiliaries[-1].symbol

    def add(self, *rows: Row) -> None:
        self.rows += rows

    def note_bare_kink(self) -> None:
        self.has_bare_kinks = True

    def magnitude(self, a: Any, kink: int, slot: int) -> Any:
        """A penalised slack for |a|, whose width is the param `slot`."""
        for other, symbol in self.with_slacks:
            if ca.is_equal(a, other, _SAME_DEPTH) or ca.is_equal(-a, other, _SAME_DEPTH):
                return symbol
        symbol = self._penalised_slack(ca.fabs(a), a**2, ANYTHING, kink, slot)
        self.add(*(Row(side - symbol, is_penalised_slack=True, is_side=True) for side in (a, -a)))
        self.with_slacks.append((a, symbol))
        return symbol

    def length(self, parts: list[Any], kink: int, slot: int) -> Any:
        """A penalised slack for a norm, whose width is the param `slot`."""
        squares = ca.sumsqr(ca.vertcat(*parts))
        symbol = self._penalised_slack(norm(parts), squares, (0.0, math.inf), kink, slot)
        self.add(Row(squares / (symbol + 1e-30) - symbol, is_penalised_slack=True))
        return symbol

    def _penalised_slack(self, exact: Any, squares: Any, bounds: Interval, kink: int, slot: int) -> Any:
        symbol = self.auxiliary(exact, bounds, is_kink=True, is_with_slacks=True)
        self.add(Row(symbol**2 - squares - self.params[slot] ** 2, is_penalised_slack=True))
        self.penalty += self.params[slot + 1] * (symbol**2 - squares)
        self.kinks.add(kink)
        return symbol


def norm(parts: list[Any]) -> Any:
    squares = ca.sumsqr(ca.vertcat(*parts))
    # if_else also hides the root's infinite derivative at zero.
    return ca.if_else(squares == 0, 0, ca.sqrt(squares))
