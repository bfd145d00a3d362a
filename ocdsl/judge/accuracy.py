"""The discretisation error: how the verdict on some controls differs from their true flow."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.graph import Node
from ocdsl.analysis.grid import Array, Grid, StepPlace
from ocdsl.analysis.parts import Jump
from ocdsl.analysis.structure import Structure
from ocdsl.errors import Span
from ocdsl.judge.flow import Flow, integrate
from ocdsl.judge.narrows import narrow_places
from ocdsl.judge.readings import Gap, at_given_times, beyond_bounds, over_time, path_gaps, size_of
from ocdsl.judge.verdict import Verdict, judge

_FINER, _MOST_FINE_STEPS = 8, 4000
"""Eight pieces of a step make 4,096 times less error."""
_SLIVER = 1e-4
_NEGLIGIBLE = 1e-3
"""An objective below this share of its size is zero, and its error is not measured against it."""


@dataclass(frozen=True)
class IntegralError:
    span: Span
    on_grid: float
    true_value: float
    statement: Span
    """The objective or the constraint that it changes most."""
    relative: float
    """That change, relative to the terms of the objective, or as the judge measures constraints."""


@dataclass(frozen=True, eq=False)
class Accuracy:
    """Errors are relative to the size of each state, or as the judge measures constraints."""

    state_errors: Array
    """At the end of each step, the worst over the states."""
    path_errors: Array
    """Within each step, the worst gap of a path constraint or a state bound."""
    integral_errors: Array
    """Each step's part in the errors of the integrals."""
    absolute_error: float
    worst_state: int | None
    worst_gap: Gap | None
    integrals: tuple[IntegralError, ...]
    objective: float
    changed_jumps: tuple[Jump, ...]
    telling_error: float = 0.0
    """The worst error of a state where the objective or a constraint reads it."""

    @property
    def state_error(self) -> float:
        return float(self.state_errors.max(initial=0.0))

    @property
    def integral_error(self) -> float:
        return max((integral.relative for integral in self.integrals), default=0.0)

    @property
    def error(self) -> float:
        return max(self.state_error, float(self.path_errors.max(initial=0.0)), self.integral_error)


_MEASURED: WeakKeyDictionary[Verdict, Accuracy] = WeakKeyDictionary()


def accuracy_of(structure: Structure, verdict: Verdict, check: Callable[[], None] = lambda: None) -> Accuracy | None:
    """None if there is no flow to compare with. Each verdict is integrated once."""
    is_whole = verdict.trajectory.is_finite and not (verdict.passage and verdict.passage.fault)
    if verdict not in _MEASURED and verdict.grid.steps and is_whole:
        _MEASURED[verdict] = measure(structure, verdict, check)
    return _MEASURED.get(verdict)


def measure(structure: Structure, verdict: Verdict, check: Callable[[], None], stepwise: bool = False) -> Accuracy:
    """Compare a verdict with the true flow: from the start, or step by step for each step's own error."""
    if verdict.passage:
        return _with_events(structure, verdict, verdict.passage.flow)
    trajectory, stepwise = verdict.trajectory, stepwise or verdict.stepwise
    flow = integrate(structure, trajectory, verdict.increments, check, stepwise)
    if len(cuts := narrow_places(structure, trajectory, verdict.point, flow)):
        flow = integrate(structure, trajectory, verdict.increments, check, stepwise, cuts)
    accurate = replace(trajectory, states=np.vstack([trajectory.states[:1], flow.ends]))
    point = at_given_times(structure, accurate, flow.increments, verdict.point.externals)
    errors = np.nan_to_num(np.abs(accurate.states - trajectory.states)[1:], nan=math.inf, posinf=math.inf)
    relative = errors / [size_of(structure, Node("state", (), i), path) for i, path in enumerate(trajectory.states.T)]
    gaps = list(path_gaps(structure, trajectory, point, flow.looks, StepPlace.END, strict=False))
    integrals = dict(_integral_errors(structure, verdict, flow))
    shares = np.abs(np.nan_to_num(flow.increments - verdict.increments))
    shares /= shares.sum(axis=0) + 1e-300
    return Accuracy(
        state_errors=relative.max(axis=1, initial=0.0),
        path_errors=_path_errors(structure, over_time(structure, trajectory, point, *flow.looks), flow),
        integral_errors=shares[:, list(integrals)] @ [min(error.relative, 1.0) for error in integrals.values()],
        absolute_error=float(errors.max(initial=0.0)),
        worst_state=int(relative.max(axis=0).argmax()) if len(structure.states) else None,
        worst_gap=max(gaps, key=lambda gap: gap.relative, default=None),
        integrals=tuple(integrals.values()),
        objective=float(point[structure.objective.node]),
        changed_jumps=tuple(jump for jump in structure.jumps if _has_changed(structure, jump, verdict.point, point)),
        telling_error=float(relative[_is_read(structure, verdict.grid)[1:]].max(initial=0.0)),
    )


def _is_read(structure: Structure, grid: Grid) -> Any:
    """By node and by state."""
    graph, states = structure.graph, structure.states
    is_read = np.tile(np.isfinite(states.lower) | np.isfinite(states.upper), (grid.steps + 1, 1))
    written = [constraint.node for constraint in structure.point_constraints + structure.path_constraints]
    for op, _, data in map(graph.__getitem__, graph.leaves([structure.cost, *written, *structure.peaks])):
        if op == "state":
            is_read[:, data] = True
        elif op == "sample":
            is_read[grid.index(structure.instants[data[1]]), data[0]] = True
    return is_read


def _with_events(structure: Structure, verdict: Verdict, own: Flow) -> Accuracy:
    """The judge's own replay in far smaller steps. States are compared in mid-step, away from any reset."""
    path, lengths = verdict.trajectory, np.diff(verdict.trajectory.times)
    grid = verdict.grid.split(np.where(lengths > 0, min(_FINER, max(2, _MOST_FINE_STEPS // len(lengths))), 1))
    fine = judge(structure, grid, path.on(grid.times), verdict.point.externals)
    assert fine.passage
    flow, middles = fine.passage.flow, verdict.grid.middles
    errors = (
        np.nan_to_num(np.abs(flow.at(middles)[2] - own.at(middles)[2]), nan=math.inf) * (lengths > _SLIVER)[:, None]
    )
    relative = errors / [size_of(structure, Node("state", (), i), one) for i, one in enumerate(path.states.T)]
    increments = np.zeros_like(verdict.increments)
    np.add.at(
        increments,
        np.minimum(np.searchsorted(path.times, flow.times[:, 0], "right") - 1, len(lengths) - 1),
        flow.increments,
    )
    # The empty step of a reset has nothing between its grid points.
    steps, times, states = flow.looks
    lasts = np.diff(fine.trajectory.times)[steps] > 0
    looks = steps[lasts], times[lasts], states[lasts]
    gaps = [*path_gaps(structure, fine.trajectory, fine.point, looks, StepPlace.END, strict=False)]
    gaps += [fine.passage.fault.gap] if fine.passage.fault else []
    worst = max(gaps, key=lambda gap: gap.relative, default=None)
    return Accuracy(
        state_errors=relative.max(axis=1, initial=0.0),
        path_errors=np.full(len(lengths), worst.relative if worst else 0.0),
        integral_errors=np.zeros(len(lengths)),
        absolute_error=float(errors.max(initial=0.0)),
        worst_state=int(relative.max(axis=0).argmax()) if len(structure.states) else None,
        worst_gap=worst,
        integrals=tuple(
            error for _, error in _integral_errors(structure, verdict, replace(flow, increments=increments))
        ),
        objective=fine.objective,
        changed_jumps=tuple(
            jump for jump in structure.jumps if _has_changed(structure, jump, verdict.point, fine.point)
        ),
        telling_error=float(relative.max(initial=0.0)),
    )


def _path_errors(structure: Structure, values: Evaluation, flow: Flow) -> Array:
    steps, _, states = flow.looks
    gaps = [relative for *_, relative in beyond_bounds(structure, "state", states)]
    gaps += [
        values.gap(part, strict=False)[1] for part in structure.path_requirements if structure.moves_in_steps(part)
    ]
    worst = np.zeros(len(flow.increments))
    for gap in gaps:
        np.maximum.at(worst, steps, gap)
    return worst


def _integral_errors(structure: Structure, verdict: Verdict, flow: Flow) -> Iterator[tuple[int, IntegralError]]:
    """What each integral's error does by itself. Left rectangles are what the user asked for, and so no error."""
    before = verdict.point
    terms = sum(abs(before[term]) for term, _ in structure.cost_terms)
    for index in range(0 if structure.left_quadrature else len(structure.integrands)):
        increments, leaf = verdict.increments.copy(), structure.graph.find("integral", index)
        increments[:, index] = flow.increments[:, index]
        if leaf is None or not np.isfinite(increments).all():
            continue
        after = at_given_times(structure, verdict.trajectory, increments, before.externals)
        # What changes a jump is reported as that.
        after = after.assuming({node: before[node] for node in structure.edges if node in before.values})
        change = abs(after[structure.cost] - before[structure.cost])
        effects = [(change / max(terms, _NEGLIGIBLE * before.size(structure.cost), 1e-300), structure.objective.span)]
        effects += [
            (abs(float(after.gap(c.node, strict=False)[1]) - float(before.gap(c.node, strict=False)[1])), c.span)
            for c in structure.point_constraints
        ]
        relative, statement = max(effects, key=lambda effect: effect[0])
        values = float(before[leaf]), float(after[leaf])
        yield index, IntegralError(structure.span_of(leaf), *values, statement, float(np.nan_to_num(relative)))


def _has_changed(structure: Structure, jump: Jump, before: Evaluation, after: Evaluation) -> bool:
    graph, node = structure.graph, jump.switch
    if node not in before.values or graph[node].op == "external":
        return False
    is_by_branch = graph[node].op == "cases" and jump.argument is None
    return bool(before.branch(node) != after.branch(node) if is_by_branch else before[node] != after[node])
