"""Three ways to make the jumps at given times smooth: bands, constants, and the paper's smoothed steps."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca

from ocdsl.analysis.graph import COMPARISONS, JUMPS, Node
from ocdsl.analysis.structure import Structure
from ocdsl.transcribe.sheet import Demand, PenalisedSlacks, Row, Sheet
from ocdsl.transcribe.symbolic import EXACT, OVER, UNDER, Lowering


@dataclass(frozen=True)
class Form:
    """All that shapes a subproblem at the given times. Subproblems of one form share a solver."""

    cost: tuple[tuple[int, int], ...]
    """Terms, with their signs."""
    conditions: tuple[int, ...]
    """Imposed, apart from any `or` in them."""
    edges: tuple[int, ...] = ()
    """Comparisons that are held with a margin, because the cost or the feasibility jumps right behind them."""
    branches: tuple[tuple[int, int], ...] = ()
    frozen: tuple[int, ...] = ()
    """Jumps that the subproblem takes as given numbers."""
    sharpness: float = 0.0
    """If positive, the other jumps are smoothed, with this τ. If zero, they are held in bands."""
    pins: tuple[tuple[Node, int], ...] = ()
    """What is aimed at a target, with a direction: a variable, an integral, or a `state` as (index, node)."""
    soft_path: bool = False
    """Whether path constraints may be missed too."""
    fixed: tuple[int, ...] = ()
    """Floors that keep their bands, but whose levels are given numbers, so that nothing is differentiated by them."""
    penalised_slacks: PenalisedSlacks = PenalisedSlacks.USUAL
    ignored: tuple[int, ...] = ()
    """Comparisons that are not imposed, although a condition or a branch holds them."""
    bands: tuple[tuple[int, int], ...] = ()
    """Sides of floors' bands that are imposed, although nothing else here holds those floors."""


class JumpLowering(Lowering):
    """Lowers the cost and the constraints at given times, as a form says."""

    def __init__(
        self, structure: Structure, sheet: Sheet, leaves: Callable[[Node, int], Any], form: Form, given: list[Any]
    ) -> None:
        super().__init__(structure, sheet, leaves)
        self._form = form
        self._branches = dict(form.branches)
        self._frozen = dict(zip(form.frozen, given, strict=False))
        self._levels = dict(zip(form.fixed, given[len(form.frozen) :], strict=True))
        self._sides: set[Demand] = set()
        self._imposed = set(form.ignored)
        self._chosen: list[int] = []

    def impose_all(self) -> None:
        """Add the form's conditions, and those of every branch that the cost or a condition goes through."""
        for floor, side in self._form.bands:
            self._band(floor, (side,), [self.value(self.graph[floor].args[0], side)])
        pending = [(c, False) for c in self._form.conditions] + [(c, True) for c in self._form.edges]
        edges = {self.graph[part]: part for part in self.graph.conjuncts(self._form.edges)}
        for (op, args, _), part in edges.items():
            # Two edges that face each other leave no room for margins: they are an equality.
            if op == "le" and part not in self._imposed and (twin := edges.get(Node(op, args[::-1]))) is not None:
                self._imposed |= {part, twin}
                self.sheet.add(Row(self.value(args[0]) - self.value(args[1]), True, part))
        while pending or self._chosen:
            condition, is_edge = pending.pop() if pending else (self._chosen.pop(), True)
            for part in self.graph.conjuncts([condition]):
                if part in self._imposed:
                    continue
                self._imposed.add(part)
                if self.graph[part].op != "or":
                    self.require(part, is_edge)
                elif self._form.sharpness:
                    self.sheet.add(Row(self._excess(part), node=part))

    def _excess(self, condition: int) -> Any:
        op, args, _ = self.graph[condition]
        if op in COMPARISONS:
            difference = self.value(args[0]) - self.value(args[1])
            return ca.fabs(difference) if op == "eq" else difference
        return (ca.mmax if op == "and" else ca.mmin)(ca.vertcat(*map(self._excess, args)))

    def _needs(self, node: int, direction: int) -> list[Demand]:
        op, args, _ = self.graph[node]
        if node in self._frozen:
            return []
        if op not in JUMPS:
            return super()._needs(node, direction)
        if self._form.sharpness:
            return [(arg, EXACT) for arg in args]
        if op == "floor":
            return [(args[0], side) for side in self._band_sides(node, direction)]
        return [(self.graph.outcomes(node)[self._branches[node]], direction)] if node in self._branches else []

    def _build(self, number: int, direction: int, parts: list[Any]) -> Any:
        op = self.graph[number].op
        if number in self._frozen:
            return self._frozen[number]
        if op not in JUMPS | COMPARISONS | {"and", "or"}:
            return super()._build(number, direction, parts)
        if self._form.sharpness:
            return _smoothed(op, parts, self._form.sharpness)
        if op == "floor":
            return self._band(number, self._band_sides(number, direction), parts)
        if number in self._branches:
            branch = self._branches[number]
            self._chosen += self.graph.conditions(number)[branch : branch + 1]
            return parts[0]
        return self._level(number, ca.SX(0))

    def _level(self, jump: int, start: Any) -> Any:
        if jump not in self._levels:
            self._levels[jump] = self.sheet.auxiliary(start, node=jump)
        return self._levels[jump]

    def _band(self, floor: int, sides: tuple[int, ...], arguments: list[Any]) -> Any:
        """The level k, with a < k + 1 and k <= a. Only the side that the problem pushes against is needed."""
        level = self._level(floor, arguments[0] - 0.5)
        for side, argument in zip(sides, arguments, strict=True):
            if (floor, side) not in self._sides:
                self._sides.add((floor, side))
                expr = argument - level - 1 if side == OVER else level - argument
                self.sheet.add(Row(expr, node=floor, is_edge=True, is_open=side == OVER))
        return level

    def _band_sides(self, floor: int, direction: int) -> tuple[int, ...]:
        """A better level than the one asked for does no harm, unless the model may have no value there."""
        return (direction,) if direction and floor not in self.structure.delicate_floors else (OVER, UNDER)


def smooth_step(x: Any, sharpness: float) -> Any:
    """exp(-exp(-τ x)). The inner exponent is capped where the result has already underflowed to zero."""
    return ca.exp(-ca.exp(ca.fmin(-sharpness * x, 7.0)))


def smooth_floor(x: Any, sharpness: float) -> Any:
    """The paper's sum of smooth steps, one at each integer. Those far from x are 0 or 1 to the last bit."""
    reach = max(0, math.ceil(37 / sharpness - 0.5))
    nearest = ca.floor(x + 0.5)
    steps = (smooth_step(x - nearest - offset, sharpness) for offset in range(-reach, reach + 1))
    return nearest - reach - 1 + sum(steps)


def _smoothed(op: str, parts: list[Any], sharpness: float) -> Any:
    """Conditions become weights between 0 and 1."""
    if op == "floor":
        return smooth_floor(parts[0], sharpness)
    if op == "eq":
        return ca.exp(-((sharpness * (parts[1] - parts[0])) ** 2))
    if op in COMPARISONS:
        return smooth_step(parts[1] - parts[0], sharpness)
    if op == "and":
        return math.prod(parts)
    if op == "or":
        return 1 - math.prod(1 - part for part in parts)
    result = parts[-1]
    for weight, outcome in reversed(list(zip(parts[:-1:2], parts[1::2], strict=True))):
        result = weight * outcome + (1 - weight) * result
    return result
