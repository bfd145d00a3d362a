"""Tell whether a trajectory stands where the cost has no floor: on an `inf`, or beside a pole."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.graph import RUNNING, Node
from ocdsl.analysis.grid import Array, Trajectory
from ocdsl.analysis.structure import Structure
from ocdsl.judge.readings import at_given_times, on_steps, size_of
from ocdsl.judge.verdict import Verdict
from ocdsl.transcribe.simulation import simulate

_NUDGE = 1e-3
"""Of an unknown's size. A divisor that this changes by many times its value is as good as at zero."""
_CLOSER = (1.0, 1e-6, 1e-12)


def bottomless(structure: Structure, verdict: Verdict) -> str | None:
    """Why the cost can be made as low as one likes beside the verdict, if it can."""
    if "inf" in structure.graph.holds[structure.cost] and structure.sign * verdict.objective == -math.inf:
        return "the objective is infinitely good in a case that can be reached"
    nudged = [simulate(structure, verdict.grid, _nudged(structure, verdict.trajectory, sign)) for sign in (1, -1)]
    own = simulate(structure, verdict.grid, verdict.trajectory)
    with np.errstate(all="ignore"):
        for node, part in structure.poles:
            power = -1.0 if part == node else 1.0
            distance, *others = (_values(structure, part, *each)[part] ** power for each in (own, *nudged))
            is_beside = np.fmax(*(np.abs(other - distance) for other in others)) > 100 * np.abs(distance)
            costs = [_cost_with(structure, part, np.where(is_beside, share**power, 1.0), *own) for share in _CLOSER]
            if costs[1] - costs[2] >= 0.9 * (costs[0] - costs[1]) > 1e-9 * abs(costs[0]):
                span = structure.span_of(node)
                return f"the objective improves without limit towards the pole of `{span.text}` on line {span.line}"
    return None


def _nudged(structure: Structure, trajectory: Trajectory, sign: int) -> Trajectory:
    random = np.random.default_rng(0)

    def moved(kind: str, values: Array) -> Array:
        sizes = [size_of(structure, Node(kind, (), index), column) for index, column in enumerate(values.T)]
        return structure.unknowns(kind).clip(values + sign * _NUDGE * random.uniform(0.5, 1, len(sizes)) * sizes)

    return replace(
        trajectory,
        states=np.where(np.isnan(structure.initial), moved("state", trajectory.states), trajectory.states),
        controls=moved("control", trajectory.controls),
        variables=moved("variable", trajectory.variables[None])[0],
    )


def _values(structure: Structure, node: int, trajectory: Trajectory, increments: Array) -> Evaluation:
    """An evaluation in which the node has a value: one, or one for each step."""
    point = at_given_times(structure, trajectory, increments)
    if not structure.graph.holds[node] & RUNNING:
        return point
    return on_steps(structure, trajectory, point)


def _cost_with(structure: Structure, node: int, factor: Array, trajectory: Trajectory, increments: Array) -> float:
    """The cost if a node were a multiple of what it is, with each integral by left rectangles."""
    value = _values(structure, node, trajectory, increments)[node] * factor
    point = at_given_times(structure, trajectory, increments := increments.copy())
    along = on_steps(structure, trajectory, point)
    point, along = point.assuming({node: value}), along.assuming({node: value})
    for index, integrand in enumerate(structure.integrands):
        increments[:, index] = along[integrand] * np.diff(trajectory.times) * structure.duration(trajectory.variables)
    return float(point[structure.cost])
