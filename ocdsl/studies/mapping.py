"""The paper's map: how far IPOPT stays from a pinned state, and at what cost, over two of its coordinates."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from ocdsl.analysis.graph import JUMPS, Node
from ocdsl.analysis.grid import Array, Grid
from ocdsl.analysis.intervals import Interval
from ocdsl.analysis.structure import Structure
from ocdsl.judge.readings import at_given_times
from ocdsl.methods.baselines import at_rest
from ocdsl.options import MAP_VALUES, Options, Progress
from ocdsl.results import files
from ocdsl.results.reach import Point, Reach
from ocdsl.runner.compiled import Compiled
from ocdsl.search.clock import Stop
from ocdsl.search.run import Run
from ocdsl.search.starts.survey import Survey
from ocdsl.solvers import recipes
from ocdsl.studies.map_axes import Over, axes_of, checked_index, completed, sampled_reach, spread
from ocdsl.transcribe.jumps import Form
from ocdsl.transcribe.simulation import simulate, step_by_step
from ocdsl.transcribe.subproblem import Outcome, Subproblem
from ocdsl.views import pictures

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REACHED = 1e-6
"""The largest miss, relative to the state's scale, of a pin that counts as reached."""
_NEARLY = 1e-2
_FAR = 5.0
"""How far off a pin is put to find the rim of the reach, in widths of the sampled reach."""
_EFFORTS = [replace(recipes.CLOSE, iterations=200, weight=weight) for weight in (1e-2, 1e-4)]
"""Tried in turn. Under a heavier weight, a far pin drags IPOPT off the dynamics and it does not come back."""


class Map(Reach):
    """Which pinned states IPOPT reaches, and at what cost."""

    def plot(self, path: files.PathLike | None = None) -> Figure:
        """The infeasibility and the cost. With a path, also write `.png`, `.svg` or `.pdf`."""
        pictures.prepare(path)
        files.check_apart([path], self._inputs)
        from ocdsl.views.pictures.canvas import saved
        from ocdsl.views.pictures.maps import map_figure

        return saved(map_figure(self), path)


def draw_up(
    compiled: Compiled,
    over: Over,
    at: int | None,
    full: bool,
    options: Options,
    progress: Callable[[Progress], object] | None,
) -> Map:
    """Solve the subproblem from the start to the grid point `at`, once for each pair of pinned values."""
    structure = compiled.structure
    if structure.choices.width:
        place = (
            structure.first_event if structure.choices.has_events else structure.place_of(structure.choices.steps[0])
        )
        raise structure.source.error(
            "a map needs a model that is smooth along the path", place, "It shows what IPOPT alone can reach."
        )
    at = checked_index(structure, at)
    axes = completed(structure, axes_of(over), at)
    states = [structure.states.names.index(axis.name) for axis in axes]
    total = math.prod(MAP_VALUES if axis.values is None else len(axis.values) for axis in axes)
    futures: list[Future[Point | None]] = []
    done, status, is_sampled = 0, "done", False

    def watch(run: Run) -> object:
        # Before the sampling ends there is no map to keep, and it takes only a moment.
        report = Progress(None, done, run.clock.seconds, f"{done} of {total} points")
        return progress and progress(report) and is_sampled

    run = compiled.run(replace(options, time_limit=None), watch=watch)
    try:
        survey, fraction = Survey(run.task, run.grid, run.clock.check), float(run.grid.times[at])
        grid = run.grid if full else replace(survey.coarse, times=np.union1d(survey.coarse.times, fraction))
        grid = grid.between(0, grid.index(fraction))
        start = at_rest(survey.magnitudes)
        start = (start if start.is_finite else survey.start(0)).on(grid.times)
        request = Subproblem(_form(structure, grid, states), grid, start, survey.scales, structure.initial)
        unset = [state for axis, state in zip(axes, states, strict=True) if axis.values is None]
        reach = {state: sampled_reach(structure, start, survey.samples, state) for state in unset}

        def values() -> tuple[Array, ...]:
            pairs = zip(axes, states, strict=True)
            return tuple(spread(structure, reach[s], s) if axis.values is None else axis.values for axis, s in pairs)

        run.clock.limit_to(options.time_limit)
        is_sampled = True
        try:
            for state in unset:
                reach[state] = _widened(run, request, state, reach[state])
            futures += [run.workers.submit(_join, replace(request, targets=pin)) for pin in product(*values())]
            for future in futures:
                run.workers.wait(future)
                done += 1
        except Stop as stop:
            status = stop.status
        points = [(future.result() or Point("failed")) if future.done() else Point() for future in futures]
    finally:
        run.workers.close()
    return Map(
        model=structure.source.name,
        names=tuple(axis.name for axis in axes),
        values=values(),
        at=at,
        time=fraction * structure.duration(start.variables) if structure.free_horizon is None else math.nan,
        intervals=grid.steps,
        uncontrolled=tuple(start.states[-1, states].tolist()),
        points=points or [Point()] * total,
        status=status,
        seconds=run.clock.seconds,
    )


def _form(structure: Structure, grid: Grid, states: Sequence[int]) -> Form:
    """The smooth terms and conditions that this stretch of time holds and that the pins alone do not decide."""
    graph, is_whole, forms = structure.graph, grid.covers(1.0), structure.graph.affine_forms()

    def is_pinned(leaf: int) -> bool:
        op, _, data = graph[leaf]
        return op == "sample" and data[0] in states and structure.grid().index(structure.instants[data[1]]) == end

    def belongs(node: int) -> bool:
        leaves = graph.leaves([node])
        is_within = is_whole or all(grid.covers(structure.instant_of(leaf) or 0.0) for leaf in leaves)
        return is_within and not graph.holds[node] & (JUMPS | {"or"}) and not all(map(is_pinned, leaves))

    def is_running(node: int) -> bool:
        return node in forms and graph[forms[node].leaf].op == "integral"

    end = structure.grid().index(grid.times[-1])
    return Form(
        tuple(term for term in structure.cost_terms if belongs(term[0]) or is_running(term[0])),
        tuple(filter(belongs, structure.requirements)),
        pins=tuple((Node("state", (), (state, grid.steps)), 0) for state in states),
    )


def _widened(run: Run, request: Subproblem, state: int, reach: Interval) -> Interval:
    """Random controls stay far inside the reach. The point nearest to a distant pin is on its rim."""
    far = _FAR * max(reach[1] - reach[0], request.scales.states[state] / _FAR)
    alone = replace(request, form=Form((), (), pins=((Node("state", (), (state, request.grid.steps)), 0),)))
    futures = [
        run.workers.submit(_two_phases, replace(alone, targets=(pin,))) for pin in (reach[0] - far, reach[1] + far)
    ]
    outcomes = [run.workers.wait(future) for future in futures]
    # A pin that is reached shows no rim.
    rims = [o.trajectory.states[-1, state] for o in outcomes if o and o.converged and o.miss > _NEARLY]
    return min([reach[0], *rims]), max([reach[1], *rims])


def _two_phases(structure: Structure, request: Subproblem) -> Outcome:
    for effort in _EFFORTS:
        if (outcome := recipes.two_phases(structure, request, effort)).converged:
            break
    return outcome


def _join(structure: Structure, request: Subproblem) -> Point:
    """A worker's task: the paper's two phases for one pair of pins."""
    outcome = _two_phases(structure, request)
    # The barrier keeps the first phase a little way off a pin on a bound, and a failed second leaves the first's cost.
    if outcome.converged and outcome.miss < _NEARLY:
        plan = recipes.Plan(recipes.FINISH, hard=True, persist=False)
        held = recipes.minimise(structure, replace(request, start=outcome.trajectory), plan)
        if held.converged and (outcome.miss > _REACHED or held.cost < outcome.cost):
            outcome = held
    return _measured(structure, request, outcome)


def _measured(structure: Structure, request: Subproblem, outcome: Outcome) -> Point:
    """From a replay of the controls: step by step if IPOPT converged, since the open loop may be unstable."""
    trajectory, form = outcome.trajectory, request.form
    if outcome.converged:
        ends, increments = step_by_step(structure, request.grid, trajectory)
        trajectory = replace(trajectory, states=np.vstack([trajectory.states[:1], ends]))
    else:
        trajectory, increments = simulate(structure, request.grid, trajectory)
    point, states = at_given_times(structure, trajectory, increments), [pin.data[0] for pin, _ in form.pins]
    misses = trajectory.states[-1, states] - request.targets
    infeasibility = float(misses @ misses + sum(point.gap(part)[0] ** 2 for part in form.conditions))
    if not outcome.converged:
        return Point("failed", infeasibility)
    cost = float(sum(sign * point[node] for node, sign in form.cost))
    return Point("reached" if outcome.miss <= _REACHED else "missed", infeasibility, cost)
