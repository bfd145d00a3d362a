"""What the rest of a plan is likely to cost: a quadratic round the relaxed path, from its costates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.graph import COMPARISONS
from ocdsl.analysis.grid import Array, Trajectory
from ocdsl.analysis.levels import measured
from ocdsl.analysis.structure import Structure
from ocdsl.methods.switching.scoring import Scorer
from ocdsl.search.policy import POLICY
from ocdsl.transcribe.simulation import expansions

_NUDGE = 1e-3
"""Of a state's scale, for derivatives by differences."""
_ACTIVE = 1e-3
_STIFFEST = 1e4
"""Relative to the scales. An unstable model's curvature grows backwards without end."""


@dataclass(frozen=True, eq=False)
class CostToGo:
    centres: Array
    slopes: Array
    curvatures: Array
    """By node."""
    integrals: Array
    tallies: Array
    """The price of a unit of each."""

    def __call__(self, node: int, states: Array) -> Array:
        offsets = states - self.centres[node]
        return offsets @ self.slopes[node] + np.einsum("ps,ps->p", offsets @ self.curvatures[node], offsets) / 2


class CostModel:
    def __init__(self, scorer: Scorer, relaxed: tuple[Structure, Trajectory, Array] | None) -> None:
        """`relaxed` is the relaxation, its answer and the costates."""
        self._scorer, structure = scorer, scorer.structure
        self._centres, count = scorer.mode_table.base.states, len(structure.states)
        self._integrals, self._tallies = (
            np.array([self._price(op, index) for index in range(len(group))])
            for op, group in (("integral", structure.integrands), ("tally", structure.tallies))
        )
        self._slopes, self._steps = np.zeros_like(self._centres), None
        self._at_nodes = np.zeros((len(self._centres), count, count))
        if relaxed and count:
            mixed, answer, self._slopes = relaxed
            prices = np.hstack([self._slopes[1:], np.tile(self._integrals, (scorer.grid.steps, 1))])
            self._steps = [np.nan_to_num(part) for part in expansions(mixed, scorer.grid, answer, prices)]
            self._steps[1] *= np.minimum(
                mixed.controls.upper - mixed.controls.lower, np.abs(answer.controls).max(axis=0) + 1.0
            )
            for instant, time in enumerate(structure.instants):
                self._at_nodes[scorer.grid.index(time)] += self._curvature_at(instant)

    def _moved(self, moves: dict[int, Array]) -> Evaluation:
        """With the jumps at given times held at their levels."""
        reference, graph = self._scorer.reference, self._scorer.structure.graph
        held = {
            jump.switch: reference[jump.switch]
            for jump in self._scorer.structure.jumps
            if graph[jump.switch].op == "floor"
        }
        given = held | {leaf: reference[leaf] + move for leaf, move in moves.items()}
        return Evaluation(graph, reference.leaf, rounding=0.0, sizes=lambda _: 1.0, given=given)

    def _lagrangian(self, point: Evaluation) -> Array:
        pulls = (price * measured(point, part) for part, price in self._scorer.multipliers.items())
        return np.nan_to_num(sum(pulls, point[self._scorer.structure.cost]), posinf=0.0, neginf=0.0)

    def _price(self, op: str, index: int) -> float:
        leaf = self._scorer.structure.graph.find(op, index)
        if leaf is None:
            return 0.0
        nudge = 1.0 if op == "tally" else _NUDGE * (abs(self._scorer.reference[leaf]) or 1.0)
        return float(
            np.diff(np.broadcast_to(self._lagrangian(self._moved({leaf: np.array([0.0, nudge])})), 2))[0] / nudge
        )

    def _curvature_at(self, instant: int) -> Array:
        """That of the cost in the states at a given time, and a spring for each constraint that holds them there."""
        scorer, structure = self._scorer, self._scorer.structure
        count, nudges = len(structure.states), _NUDGE * scorer.scales.states
        leaves = {
            index: leaf
            for index in range(count)
            if (leaf := structure.graph.find("sample", (index, instant))) is not None
        }
        moves = np.vstack([np.zeros(count), np.diag(nudges)])
        point = self._moved({leaf: moves[:, None, index] + moves[None, :, index] for index, leaf in leaves.items()})
        values = np.broadcast_to(self._lagrangian(point), (count + 1,) * 2)
        found = (values[1:, 1:] - values[1:, :1] - values[:1, 1:] + values[0, 0]) / np.outer(nudges, nudges)
        found = found * (not structure.jumps)
        for part in (part for part in structure.requirements if structure.graph[part].op in COMPARISONS):
            excess = np.broadcast_to(np.nan_to_num(measured(point, part)), values.shape)[0] / scorer.sizes[part]
            if excess[0] > -_ACTIVE:
                slope = (excess[1:] - excess[0]) / nudges
                found = found + 2 * scorer.cost_scale * POLICY.switching.spring * np.outer(slope, slope)
        return found

    def cost_to_go(self, weight: float, trust: float) -> CostToGo:
        """Riccati's sweep. With more `trust`, later controls correct an error more cheaply."""
        scorer, curvatures = self._scorer, self._at_nodes.copy()
        sizes = np.outer(scorer.scales.states, scorer.scales.states) / scorer.cost_scale
        for step in reversed(range(scorer.grid.steps)) if self._steps else ():
            values, vectors = np.linalg.eigh(np.nan_to_num(curvatures[step + 1] * sizes))
            curvatures[step + 1] = later = (vectors * np.clip(values, 0.0, _STIFFEST)) @ vectors.T / sizes
            by_state, by_controls, own = (part[step] for part in self._steps or ())
            if trust:
                pull, effort = by_controls.T @ later, scorer.cost_scale * scorer.lengths[step] / trust
                later = later - pull.T @ np.linalg.solve(pull @ by_controls + effort * np.eye(len(pull)), pull)
            curvatures[step] += by_state.T @ later @ by_state + own
        return CostToGo(self._centres, self._slopes, weight * curvatures, self._integrals, self._tallies)
