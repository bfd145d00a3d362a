"""Every bound that a run has proven. It alone closes a gap, and gives the claim that all else repeats."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass, replace
from enum import Enum, auto

from ocdsl.analysis.cells import Cell, others_cost_more, plateau_of
from ocdsl.analysis.evaluation import ROUNDING, TOLERANCE
from ocdsl.analysis.grid import Grid
from ocdsl.analysis.prices import cost_grain
from ocdsl.analysis.structure import Structure
from ocdsl.judge.verdict import Verdict
from ocdsl.proof import claims

LOG = logging.getLogger(__name__)
"""Hears of each bound that an answer refutes, which is a bug. The user is told in the solution's warnings."""
LOG.addHandler(logging.NullHandler())

_TOLERANCE_GAIN = 1e-4
"""More than an answer can gain, relatively, from the constraints' tolerance."""
_NO_GAP = 1e-9
"""A gap of 0 is asked for only to this share of the cost, since a bound allows for rounding."""


class Covers(Enum):
    EVERYTHING = auto()
    ITS_PLATEAU = auto()
    OTHER_PLATEAUS = auto()


@dataclass(frozen=True)
class Bound:
    """No feasible trajectory that it covers costs less. Infinity says that there is none."""

    value: float
    source: str
    grid: Grid | None
    """None if it holds on every grid."""
    through: tuple[str, ...] = ()
    """The rewritings of the model that it was proven on. Each keeps or lowers the optimum."""
    covers: Covers = Covers.EVERYTHING
    plateau: Cell | None = None


class Ledger:
    def __init__(self, structure: Structure, grid: Grid, allowed_gap: float) -> None:
        self._structure, self._grid, self._allowed = structure, grid, allowed_gap
        self._bounds: dict[Bound, Bound] = {}
        """The best of each kind, under itself with no value."""
        self._best: Verdict | None = None
        self._grain: float | None = None
        self._discredited: dict[str, str] = {}
        """By source, the warning that an answer has refuted it."""
        self._is_void = bool(structure.unsure_switches)

    def record(self, bound: Bound) -> None:
        kind = replace(bound, value=0.0)
        if bound.value > (self._bounds[kind].value if kind in self._bounds else -math.inf):
            self._bounds[kind] = bound
            self._audit()

    def adopt(self, other: Ledger, rewriting: str) -> None:
        """Take over the bounds of a relaxation."""
        for bound in other.standing():
            self.record(replace(bound, through=(rewriting, *bound.through)))

    def witness(self, grid: Grid, best: Verdict) -> None:
        """Note the run's best answer, and the grid that it was judged on."""
        self._grid, self._best, self._grain = grid, best, None
        self._audit()

    def void(self) -> None:
        """Claim nothing more, since the problem on the grid is known to be far from the one that is meant."""
        self._is_void = True

    def standing(self, covers: Covers = Covers.EVERYTHING, plateau: Cell | None = None) -> list[Bound]:
        """The bounds that hold on the present grid."""
        return [
            bound
            for bound in self._bounds.values()
            if (bound.covers, bound.plateau) == (covers, plateau) and bound.source not in self._discredited
            if bound.grid is None or (bound.grid is self._grid and not self._is_void)
            if covers == Covers.OTHER_PLATEAUS or not self._is_beaten(bound)
        ]

    def _is_beaten(self, bound: Bound) -> bool:
        return self.cost < bound.value and bound.value - self.cost > _TOLERANCE_GAIN * self._usual_cost

    def _audit(self) -> None:
        """An answer that leans on the constraints' tolerance may beat a true bound. One that does not shows a bug."""
        for bound in self._bounds.values() if self._best and self._best.is_exact else ():
            is_due = bound.covers == Covers.EVERYTHING and (bound.grid is None or bound.grid is self._grid)
            if is_due and bound.source not in self._discredited and self._is_beaten(bound):
                sign, route = self._structure.sign, "".join(f", through {one}" for one in bound.through)
                what = f"the bound {sign * bound.value:.9g}" if bound.value < math.inf else "the proof of infeasibility"
                self._discredited[bound.source] = warning = (
                    f"An answer of {sign * self.cost:.9g} refutes {what} from {bound.source}{route}. That is a fault "
                    "in ocdsl, so nothing is claimed from it. Please report it, with the model."
                )
                LOG.error(warning)

    @property
    def warnings(self) -> list[str]:
        return list(self._discredited.values())

    @property
    def cost(self) -> float:
        """Of the best answer. Infinite until something is feasible."""
        return self._best.cost if self._best and self._best.feasible else math.inf

    @property
    def grain(self) -> float:
        """What a cost nearer to zero is measured against."""
        if self._grain is None and self._best:
            self._grain = cost_grain(self._structure, self._best.trajectory)
        return self._grain or 1.0

    @property
    def _usual_cost(self) -> float:
        return abs(self.cost) if abs(self.cost) >= 1 else max(abs(self.cost), self.grain)

    def _least(self, covers: Covers = Covers.EVERYTHING, plateau: Cell | None = None) -> float:
        return min(max((bound.value for bound in self.standing(covers, plateau)), default=-math.inf), self.cost)

    @property
    def cutoff(self) -> float:
        """What cannot cost less than this need not be searched."""
        return self.cost - max(self._allowed, _NO_GAP) * self._usual_cost if math.isfinite(self.cost) else math.inf

    @property
    def is_closed(self) -> bool:
        """Whether the answer is proven to within the gap, or the problem is proven infeasible."""
        return self._least() >= self.cutoff

    @property
    def is_infeasible(self) -> bool:
        return self._least() == math.inf

    def bound_and_gap(self) -> tuple[float | None, float | None]:
        """As the user sees them: on the objective, and against 1 if that is smaller."""
        if not math.isfinite(least := self._least()):
            return None, None
        gap = (self.cost - least) / max(1.0, abs(self.cost)) if math.isfinite(self.cost) else None
        return self._structure.sign * least + 0.0, gap

    @property
    def is_best_plateau(self) -> bool:
        """Whether no other plateau holds anything cheaper than the answer's own. A small gap does not show that."""
        structure, best = self._structure, self._best
        if not (best and best.feasible and structure.jumps) or structure.has_externals or self._is_void:
            return False
        whole = plateau_of(structure, best.point)
        plateau, usual = replace(whole, enforced=()), self._usual_cost
        # An answer misses its plateau's infimum by a margin, which must not count for the others.
        own = self._least(Covers.ITS_PLATEAU, whole)
        target = (own if own >= self.cost - TOLERANCE * usual else self.cost) - ROUNDING * usual
        if max(self._least(), self._least(Covers.OTHER_PLATEAUS, plateau)) >= target:
            return True
        return not structure.choices.width and others_cost_more(structure, whole, self.cost)

    def claim(self, status: str, has_searched: bool = True) -> claims.Claim:
        if status in ("unbounded", "failed"):
            return claims.Claim()
        optimality = claims.BEST_PLATEAU if self.is_best_plateau else claims.BEST_FOUND
        if math.isfinite(self.cost):
            word = claims.GLOBAL_OPTIMUM if self.is_closed else optimality
        else:
            word = claims.INFEASIBLE if self.is_infeasible else claims.NONE_FOUND
        return claims.Claim(word if has_searched else claims.NO_CLAIM, optimality, *self.bound_and_gap())
