"""What every rewriting gives."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

from ocdsl.analysis.grid import Trajectory
from ocdsl.analysis.landmarks import Key
from ocdsl.analysis.structure import Structure


class Guarantee(IntEnum):
    """How the new problem's optimum stands to the old one's. A chain gives the weakest of its links."""

    EQUIVALENT = 0
    RELAXATION = 1
    """It is no higher, so a bound still travels back, but an answer may be worse there or not feasible."""
    NONE = 2
    """It may be higher, so only answers travel back."""


@dataclass(frozen=True, eq=False)
class Rewriting:
    """The new problem has the same unknowns as the old, so a start needs no map but to its grid."""

    name: str
    problem: Structure
    guarantee: Guarantee
    back: Callable[[Trajectory], Trajectory] = lambda path: path
    repriced: frozenset[Key] = frozenset()
    """The unknowns whose bounds have other multipliers in the old problem."""

    def then(self, later: Rewriting) -> Rewriting:
        return Rewriting(
            f"{self.name}, then {later.name}",
            later.problem,
            max(self.guarantee, later.guarantee),
            lambda path: self.back(later.back(path)),
            self.repriced | later.repriced,
        )
