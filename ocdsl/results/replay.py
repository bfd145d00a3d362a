"""Bring a solution back to its model: as a trajectory to start from or to judge, and to sample expressions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from ocdsl.analysis.analyse import analyse
from ocdsl.analysis.evaluation import Evaluation, Externals
from ocdsl.analysis.grid import SAME_TIME, Array, Grid, Trajectory
from ocdsl.analysis.parts import Unknowns
from ocdsl.analysis.structure import Structure
from ocdsl.errors import Source, UsageError
from ocdsl.judge.events import follow
from ocdsl.judge.readings import at_given_times, over_time
from ocdsl.judge.verdict import Verdict, judge, with_levels
from ocdsl.language.meaning.arrays.data import Shelf
from ocdsl.language.meaning.compiler import compile_expression, compile_model
from ocdsl.options import Options
from ocdsl.results.events import shown_nodes
from ocdsl.results.record import Record, functions_of
from ocdsl.transcribe.simulation import advance, step_by_step


def trajectory_of(solution: Record, structure: Structure) -> Trajectory:
    """The solution's values in the order of a model's unknowns, on the solution's own grid."""
    nodes = len(solution.t)
    times = solution.t / solution.t[-1] if solution.t[-1] > 0 else np.linspace(0, 1, nodes)
    if (nodes > 1) != (structure.steps > 0):
        raise UsageError("the solution does not fit this model: only one of them has a horizon")

    def columns(kind: str, unknowns: Unknowns, values: dict[str, Any], length: int) -> Array:
        values = {name: np.zeros(length) for name in unknowns.names if name[0] == "#"} | values
        if missing := [name for name in unknowns.names if name not in values]:
            raise UsageError(f"the solution does not fit this model: it has no {kind} `{missing[0]}`")
        return np.array([values[name] for name in unknowns.names], dtype=float).reshape(len(unknowns), length).T

    # A fixed horizon that has been set free starts from its old value.
    horizon = (
        {} if structure.free_horizon is None else {structure.variables.names[structure.free_horizon]: solution.t[-1]}
    )
    return Trajectory(
        times,
        columns("state", structure.states, solution.states, nodes),
        columns("control", structure.controls, solution.controls, nodes - 1),
        columns("variable", structure.variables, horizon | solution.variables, 1)[0],
    )


def grid_of(trajectory: Trajectory, structure: Structure, scheme: str) -> Grid:
    """The trajectory's grid, with a node for each time that the model needs."""
    return Grid(trajectory.times, scheme).with_nodes(structure.required_times)


def start_from(solution: Record, structure: Structure) -> Trajectory:
    """The solution as the start of a search, within this model's bounds."""
    first = trajectory_of(solution, structure)
    if not first.is_finite:
        raise UsageError("the solution to start from holds values that are not finite")
    controls, variables = structure.controls.clip(first.controls), structure.variables.clip(first.variables)
    return replace(first, controls=controls, variables=variables)


def rejudge(solution: Record, structure: Structure, externals: Externals) -> Verdict:
    """The judge's verdict on a solution, on its own grid and with its own scheme."""
    trajectory, scheme = trajectory_of(solution, structure), Options(scheme=solution.scheme).scheme
    return judge(
        structure, replace(grid_of(trajectory, structure, scheme), substeps=solution.substeps), trajectory, externals
    )


def discrepancies(solution: Record, structure: Structure, verdict: Verdict) -> Iterator[str]:
    """What a reader of the saved solution would believe, and the replay does not bear out."""
    if verdict.grid.steps < structure.steps:
        yield f"The solution has {verdict.grid.steps} steps and was judged on those; the model has {structure.steps}."
    saved, replayed = trajectory_of(solution, structure).states, verdict.trajectory.states
    replayed = replayed[shown_nodes(structure, verdict.trajectory)][:, : len(solution.states)]
    saved = saved[:, : len(solution.states)]
    if saved.shape == replayed.shape and np.isfinite(replayed).all():
        is_close = np.abs(saved - replayed) <= 1e-6 * np.maximum(1.0, np.abs(replayed).max(axis=0))
        if not is_close.all():
            name = structure.states.names[int(is_close.all(axis=0).argmin())]
            yield f"The saved values of {name} are not those that the controls give. The replayed ones are reported."


class Replay:
    """A solution with its model compiled again, from the text and the params that it holds."""

    def __init__(self, solution: Record) -> None:
        if "text" not in solution.model:
            raise UsageError("this solution does not hold its model's text")
        self.source = Source(solution.model.get("name", "<model>"), solution.model["text"])
        self._shelf = Shelf(kept=solution.data)
        self.model = compile_model(self.source, solution.params, solution.steps, self._shelf)
        self.structure = analyse(self.model)[0]
        self.trajectory = trajectory_of(solution, self.structure)
        if self.structure.choices.width and not self.structure.choices.has_events:
            self.trajectory = with_levels(self.structure, self.trajectory)
        self._params, self._externals = solution.params, functions_of(solution)
        self._scheme, self._substeps, self._duration = solution.scheme, solution.substeps, solution.t[-1]

    def point(self) -> Evaluation:
        """Its values at given times."""
        structure, path = self.structure, self.trajectory
        if structure.choices.has_events:
            passage = follow(structure, Grid(path.times, self._scheme, self._substeps), with_levels(structure, path))
            return at_given_times(structure, passage.trajectory, passage.flow.increments)
        return at_given_times(
            structure, path, step_by_step(structure, Grid(path.times, self._scheme, self._substeps), path)[1]
        )

    def sample(self, expression: str, times: ArrayLike) -> Array:
        parts, is_vector = compile_expression(self.source, self._params, expression, self._shelf)
        structure, nodes = analyse(self.model, parts)
        externals = self._externals
        for node in structure.graph.below(nodes):
            if structure.graph[node].op == "external" and structure.graph[node].data[0] not in externals:
                raise UsageError("a loaded solution has no external functions: pass it through Problem.verify first")
        moments, duration = np.asarray(times, dtype=float), self._duration
        if not ((moments >= 0) & (moments <= duration * (1 + 1e-12))).all():
            raise UsageError(f"times must lie between 0 and the horizon, {duration:g}")
        fractions = np.minimum(moments.ravel() / (duration or 1.0), 1.0)
        point = (
            self._with_events(structure, fractions)
            if structure.choices.has_events
            else self._on_grid(structure, nodes, fractions)
        )
        columns = [np.broadcast_to(np.asarray(point[node], dtype=float), fractions.shape) for node in nodes]
        values = np.stack(columns, axis=-1).reshape(*moments.shape, len(nodes))
        return values if is_vector else values[..., 0]

    def _on_grid(self, structure: Structure, nodes: list[int], fractions: Array) -> Evaluation:
        grid = replace(grid_of(self.trajectory, structure, self._scheme), substeps=self._substeps)
        trajectory = replace(self.trajectory.on(grid.times), states=self._states_at(grid.times))
        trajectory = with_levels(structure, trajectory) if structure.choices.width else replace(trajectory, levels=None)
        point = at_given_times(structure, trajectory, step_by_step(structure, grid, trajectory)[1], self._externals)
        if not grid.steps:
            return point
        # A control's rate belongs to the solution's own steps, and a jump in time to those that it splits.
        own = (
            replace(self.trajectory, levels=None)
            if any("pace" in structure.graph.holds[node] for node in nodes)
            else trajectory
        )
        steps = np.minimum(np.searchsorted(own.times, fractions + SAME_TIME), len(own.controls)) - 1
        return over_time(structure, own, point, steps, fractions, self._states_at(fractions))

    def _with_events(self, structure: Structure, fractions: Array) -> Evaluation:
        """By the judge's replay. At a reset, a time gives the value before, and the same time again the value after."""
        hidden = len(structure.states) - self.trajectory.states.shape[1]
        own = replace(self.trajectory, states=np.pad(self.trajectory.states, ((0, 0), (0, hidden))), levels=None)
        grid = replace(grid_of(own, structure, self._scheme), substeps=self._substeps)
        verdict = judge(structure, grid, own, self._externals)
        path, is_again = verdict.trajectory, np.diff(fractions, prepend=-1.0) == 0
        later = np.searchsorted(path.times, fractions + SAME_TIME) - 1
        nodes = np.where(is_again, later, np.minimum(np.searchsorted(path.times, fractions - SAME_TIME), later))
        steps, states = np.minimum(nodes, len(path.controls) - 1), path.states[nodes]
        if (inside := np.abs(fractions - path.times[nodes]) > SAME_TIME).any():
            states[inside] = advance(structure, verdict.grid, path, steps[inside], fractions[inside])
        return over_time(structure, path, verdict.point, steps, fractions, states)

    def _states_at(self, fractions: Array) -> Array:
        """The state at each time: a part of its step, by the same scheme."""
        trajectory = self.trajectory
        nodes = np.searchsorted(trajectory.times, fractions + SAME_TIME) - 1
        steps = np.minimum(nodes, len(trajectory.controls) - 1)
        states, inside = trajectory.states[nodes], np.abs(fractions - trajectory.times[nodes]) > SAME_TIME
        if inside.any():
            grid = Grid(trajectory.times, self._scheme, self._substeps)
            states[inside] = advance(self.structure, grid, trajectory, steps[inside], fractions[inside])
        return states


_REPLAYS: WeakKeyDictionary[Record, Replay] = WeakKeyDictionary()


def replay_of(solution: Record) -> Replay:
    if solution not in _REPLAYS:
        _REPLAYS[solution] = Replay(solution)
    return _REPLAYS[solution]
