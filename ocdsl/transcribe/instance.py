"""A subproblem as the scaled numbers that a solver takes."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.graph import RUNNING, Node
from ocdsl.analysis.grid import Array, Trajectory
from ocdsl.analysis.landmarks import key_of
from ocdsl.analysis.structure import Structure
from ocdsl.analysis.timetable import level_table, timetable
from ocdsl.transcribe.assembly import Placement
from ocdsl.transcribe.layout import layout_for
from ocdsl.transcribe.simulation import call
from ocdsl.transcribe.subproblem import Duals, Subproblem
from ocdsl.transcribe.timeline import NodeGuard, Timeline

_PROBE = 0.1
"""How far, in units of the scales, the start is moved to see how large things get."""
_ROOM = 1e-10
"""Inequalities give way by this much, so that a feasible set with no interior still has one."""
_KNOT_SIZE = 0.3
"""Of the horizon."""
_ANCHOR = 3e-5
"""Of the cost's scale. It keeps a knot that nothing presses on from drifting, and is too weak to hold any other."""
_WIDEST_MARGIN = 3e-3
"""Of a floor's level."""


class Instance:
    """A subproblem's numbers in its layout, with every unknown, every row and the cost scaled to about 1."""

    def __init__(self, structure: Structure, request: Subproblem) -> None:
        request = _unwound(structure, request)
        self.structure, self.request = structure, request
        self.timeline = None if request.start.levels is None else Timeline(structure, request.start)
        self.layout = layout = layout_for(structure, request.form, request.grid, self.timeline)
        self.nlp = layout.nlp
        self._params = np.array(structure.graph.values, dtype=float)
        self._kink_prices = np.zeros(len(self._params))
        self._with_auxiliaries = [p for p in layout.placements if p.block.auxiliaries and p.count]
        self._data = self._block_data(1.0)
        self.lower, self.upper = self._bounds()
        start, scales = request.start, request.scales
        self.size = self._pack(scales.states, scales.controls, scales.variables)
        bare = self._pack(start.states, start.controls, start.variables)
        if self.timeline:
            bare[layout.knots], self.size[layout.knots] = self.timeline.knots, _KNOT_SIZE
        self.origin, unclipped = self._completed(bare)
        if (known := request.duals) and tuple(map(len, known.raw)) == (layout.height, layout.width):
            self.size, self.row_size, self._is_constant = known.sizes
            self.cost_size, self.origin = known.cost_scale, self._off_tips(self.origin)
        else:
            self.row_size, self.cost_size = self._measure(bare, unclipped)
        self.row_lower, self.row_upper = self._row_bounds()
        self.is_pin = np.isin(layout.miss_rows, layout.pin_rows)

    def _pack(self, states: Any, controls: Any, variables: Any, rest: float = 0.0) -> Array:
        packed = np.full(self.nlp.width, rest)
        packed[self.layout.states], packed[self.layout.controls] = states, controls
        packed[self.layout.variables] = variables
        return packed

    def unpack(self, packed: Array) -> Trajectory:
        layout, start = self.layout, self.request.start
        times = self.timeline.times(packed[layout.knots]) if self.timeline else start.times
        return Trajectory(
            times, packed[layout.states], packed[layout.controls], packed[layout.variables[0]], start.levels
        )

    def _block_data(self, cost_weight: float) -> dict[Any, Array]:
        layout, times = self.layout, self.request.grid.times
        point = np.array([cost_weight, *self.request.frozen])
        (weights,) = call(layout.point_block.weights, point, self._params)
        steps = sliding = timetable(self.structure, times)
        timeline, levels = self.timeline, self.request.start.levels
        if timeline and levels is not None:
            steps = timeline.within_arcs(steps)
            steps, sliding = (np.hstack([steps, level_table(self.structure, levels, n)]) for n in (0, timeline.slides))
        data = {layout.step: np.hstack([sliding, np.tile(weights, (len(steps), 1))])}
        for path, (at, closing) in layout.along.items():
            data[path] = np.column_stack([steps[at], np.full(len(at), closing)])
        data[layout.point] = point
        if timeline:
            for measure, placement in layout.node_guards.items():
                rows = np.array(timeline.node_guards[measure], dtype=float).reshape(-1, len(NodeGuard._fields))
                data[placement] = np.hstack([steps[rows[:, 0].astype(int)], rows[:, [1, -2, -1]]])
            for measure, placement in layout.step_guards.items():
                step_guards = timeline.step_guards[measure]
                data[placement] = np.hstack(
                    [
                        sliding[[step_guard.step for step_guard in step_guards]],
                        [step_guard[-2:] for step_guard in step_guards],
                    ]
                )
            for closing, placement in enumerate(layout.sliding_conditions):
                data[placement] = np.column_stack([sliding[timeline.sliding], np.full(placement.count, closing)])
        return data

    def set_penalised_slacks(self, width: float, price: float) -> None:
        """Set each penalised slack's width as a share of its kink's size, and the penalty if all go that far."""
        start, scales = self.request.start, self.request.scales
        sizes = {"state": scales.states, "control": scales.controls, "variable": scales.variables}
        values = {"state": start.states, "control": start.controls, "variable": start.variables[None]}

        def leaf_value(leaf: Node) -> Any:
            kind, index = key_of(leaf)
            return np.median(values[kind][:, index]) if kind in values else np.float64(leaf_size(leaf))

        def leaf_size(leaf: Node) -> Any:
            kind, index = key_of(leaf)
            other = self.request.grid.steps if kind == "pace" else self.structure.duration(start.variables) or 1.0
            return sizes[kind][index] if kind in sizes else other

        graph = self.structure.graph
        point = Evaluation(graph, leaf_value, defaultdict(lambda: lambda *_: 1.0), sizes=leaf_size)
        for kink in self.layout.kinks:
            size, slot = max(map(point.size, graph[kink].args)) or 1.0, self.structure.kink_slots[kink]
            count = self.request.grid.steps if graph.holds[kink] & RUNNING else 1
            self._params[slot], self._kink_prices[slot + 1] = width * size, price / size**2 / count

    def with_true_kinks(self, point: Array, with_slacks_only: bool = False) -> Array:
        """The point with the slacks of kinks at the values that they stand for."""
        exact = point.copy()
        for placement in self._with_auxiliaries:
            chosen = [a.is_with_slacks if with_slacks_only else a.is_kink for a in placement.block.auxiliaries]
            # Each may rest on those before it.
            for _ in range(sum(chosen)):
                before, columns = exact.copy(), placement.auxiliary_columns[:, chosen]
                exact[columns] = self._starts(placement, exact)[:, chosen]
                if np.array_equal(before, exact):
                    break
        return exact

    def complementarity(self, point: Array) -> float:
        """By how much the penalised slacks change the cost and the rows at a point, relative to their scales."""
        (cost, rows), (exact_cost, exact_rows) = self.evaluate(point), self.evaluate(self.with_true_kinks(point, True))
        changes = np.abs(rows - exact_rows) / self.row_size
        return abs(cost - exact_cost) / self.cost_size + changes[~self.layout.is_penalised_slack].sum()

    def _starts(self, placement: Placement, point: Array) -> Array:
        inputs = (
            point[placement.columns],
            self._data[placement],
            np.tile(self._params[placement.block.params], placement.count),
        )
        return call(placement.starts, *inputs)[0].reshape(placement.count, -1)

    def parameters(self, cost_weight: float, linear: Any, square: Any, cost_factor: float | None = None) -> Array:
        """The NLP's parameters. The prices of the misses are in the model's units; no factor means no scaling."""
        layout = self.layout
        data = self._data if cost_weight == 1 else self._block_data(cost_weight)
        loose = np.zeros((len(layout.misses) + len(layout.totals), 3))
        loose[:, 0] = -1
        loose[: len(layout.misses)] = np.column_stack(np.broadcast_arrays(layout.miss_signs, linear, square))
        params = self._params if cost_factor is None else self._params + self._kink_prices
        if cost_factor is None:
            scaling = [np.zeros(self.nlp.width), np.ones(self.nlp.width + self.nlp.height + 1)]
        else:
            scaling = [self.origin, self.size, 1 / self.row_size, np.array([cost_factor])]
        parts = list(data.values())
        for placement in layout.orders:
            lengths = np.diff(self.origin[placement.columns]) if cost_factor else np.zeros((placement.count, 1))
            parts.append(np.hstack([lengths, np.full_like(lengths, _ANCHOR * self.cost_size if cost_factor else 0.0)]))
        return np.concatenate([*scaling, params, *(part.ravel() for part in parts), loose.ravel()])

    def evaluate(self, point: Array) -> tuple[float, Array]:
        """The cost without penalties, and the rows, in the model's units."""
        cost, rows = call(self.nlp.values, point, self.parameters(1.0, 0.0, 0.0))
        return float(cost[0]), rows

    def derivatives(self, point: Array) -> tuple[Array, Array]:
        parameters = self.parameters(1.0, 0.0, 0.0)
        gradient, jacobian = (call(self.nlp.derivatives[name], point, parameters)[1] for name in ("grad_f", "jac_g"))
        return gradient, jacobian

    def hessian(self, point: Array, multipliers: Array) -> Any:
        """The upper triangle of the Lagrangian's, as a sparse matrix."""
        return self.nlp.derivatives["hess_lag"](point, self.parameters(1.0, 0.0, 0.0), 1.0, multipliers).sparse()

    def _bounds(self) -> tuple[Array, Array]:
        structure, layout, request = self.structure, self.layout, self.request
        # A root of a state at a given time has no value in the room beyond a bound.
        room = _ROOM * request.scales.states * ~np.isin(np.arange(len(structure.states)), structure.rooted_samples)
        lower = self._pack(structure.states.lower - room, structure.controls.lower, structure.variables.lower, -np.inf)
        upper = self._pack(structure.states.upper + room, structure.controls.upper, structure.variables.upper, np.inf)
        for placement in self._with_auxiliaries:
            for columns, auxiliary in zip(placement.auxiliary_columns.T, placement.block.auxiliaries, strict=True):
                lower[columns], upper[columns] = request.ranges.get(auxiliary.node or -1, auxiliary.bounds)
        # An angle that has no effect for a while would otherwise wander off by thousands of turns.
        for index, period in structure.angles.items():
            columns, angles = layout.controls[:, index], request.start.controls[:, index]
            lower[columns], upper[columns] = angles - 1.5 * period, angles + 1.5 * period
        fixed = ~np.isnan(request.initial)
        lower[layout.states[0, fixed]] = upper[layout.states[0, fixed]] = request.initial[fixed]
        for (pin, _), target in zip(request.form.pins, request.targets, strict=True):
            if pin.op == "variable":
                lower[layout.column_of(pin)] = upper[layout.column_of(pin)] = target
        lower[layout.misses] = upper[layout.misses] = 0.0
        lower[layout.weight_sums] = upper[layout.weight_sums] = 1.0
        for column, step in layout.paces.items():
            lower[column] = upper[column] = request.grid.paces[step]
        for variable in set(structure.discrete_variables).intersection(request.ranges):
            column = layout.column_of(structure.graph[variable])
            lower[column], upper[column] = request.ranges[variable]
        if self.timeline:
            self._hold_levels(self.timeline, lower, upper)
        return lower, upper

    def _hold_levels(self, timeline: Timeline, lower: Array, upper: Array) -> None:
        layout, scales = self.layout, self.request.scales
        for column, index in layout.tallies.items():
            lower[column] = upper[column] = timeline.tally(index)
        lower[layout.knots] = np.maximum.accumulate(np.where(timeline.is_fixed, timeline.knots, 0.0))
        upper[layout.knots] = np.minimum.accumulate(np.where(timeline.is_fixed, timeline.knots, 1.0)[::-1])[::-1]
        for leaf, steps, value, side, is_open in timeline.limits:
            kind, _, index = self.structure.graph[leaf]
            columns = (
                layout.controls[steps, index] if kind == "control" else np.full(len(steps), layout.variables[0, index])
            )
            size = (scales.controls if kind == "control" else scales.variables)[index]
            value = np.clip(value + side * is_open * self.request.margin * size, lower[columns], upper[columns])
            np.maximum.at(lower, columns[side >= 0], value[side >= 0])
            np.minimum.at(upper, columns[side <= 0], value[side <= 0])
        np.maximum(lower, upper, out=upper)

    def _completed(self, bare: Array) -> tuple[Array, Array]:
        """The point with its auxiliaries and integrals filled in; and the same before bounds cut them."""
        layout = self.layout
        point = np.clip(bare, self.lower, self.upper)
        unclipped = point.copy()
        # An auxiliary's start can rest on another's, so repeat until nothing moves.
        for _ in range(8 if self._with_auxiliaries or len(layout.totals) or layout.ceilings else 0):
            before = point
            for placement in self._with_auxiliaries:
                unclipped[placement.auxiliary_columns] = self._starts(placement, point)
            if len(layout.totals) or layout.ceilings:
                point = np.clip(np.nan_to_num(unclipped, posinf=0, neginf=0), self.lower, self.upper)
                rows = self.evaluate(point)[1]
                unclipped[layout.totals] = point[layout.totals] + rows[layout.total_rows]
                for column, held in layout.ceilings.items():
                    unclipped[column] = point[column] + rows[held].max()
            point = np.clip(np.nan_to_num(unclipped, posinf=0, neginf=0), self.lower, self.upper)
            if np.allclose(point, before, rtol=1e-9, atol=0):
                break
        return point, unclipped

    def _measure(self, bare: Array, unclipped: Array) -> tuple[Array, float]:
        """Size the auxiliaries; return by how much each row and the cost change when the unknowns vary."""
        layout = self.layout
        random = np.random.default_rng(0)
        scales = self.request.scales
        moves = [s * random.uniform(0.5, 1.5, len(s)) for s in (scales.states, scales.controls, scales.variables)]
        shift = self._pack(moves[0], moves[1], moves[2])
        probes = [self._completed(bare + side * _PROBE * shift) for side in (1, -1)]
        change = np.fmax(*(np.abs(probe[1] - unclipped) / _PROBE for probe in probes))
        groups = [columns for p in self._with_auxiliaries for columns in p.auxiliary_columns.T]
        for columns in groups + [
            [column] for column in (*layout.totals, *layout.ceilings, *layout.paces, *layout.tallies)
        ]:
            self.size[columns] = _typical(change[columns]) or _typical(np.abs(unclipped[columns])) or 1.0
        spread = np.where(self.lower < self.upper, self.size, 0.0)
        rows, columns = self.nlp.jacobian_at
        row_sizes, cost_sizes = [], []
        for point, _ in probes:
            gradient, jacobian = self.derivatives(self._off_tips(point))
            cost_sizes.append(np.sum(np.abs(gradient) * spread))
            row_sizes.append(np.bincount(rows, np.abs(jacobian) * spread[columns], self.nlp.height))
        row_size, measured = np.ones(self.nlp.height), np.array(row_sizes, dtype=float)
        for placement in layout.placements:
            for group in placement.rows.T:
                row_size[group] = _typical(measured[:, group]) or 1.0
        self._is_constant = np.bincount(rows, spread[columns], self.nlp.height) == 0
        self.size[layout.misses] = row_size[layout.miss_rows]
        self.origin = self._off_tips(self.origin)
        return row_size, _typical(np.array(cost_sizes)) or 1.0

    def _off_tips(self, point: Array) -> Array:
        """Slacks of norms moved a little off zero, where their rows have no derivative."""
        point = point.copy()
        for placement in self._with_auxiliaries:
            for columns, auxiliary in zip(placement.auxiliary_columns.T, placement.block.auxiliaries, strict=True):
                if auxiliary.bounds == (0, np.inf):
                    point[columns] += 1e-3 * self.size[columns]
        return point

    def _row_bounds(self) -> tuple[Array, Array]:
        layout, request = self.layout, self.request
        margin = request.margin * self.row_size
        floors = [node for node in request.ranges if self.structure.graph[node].op == "floor"]
        margin = np.where(np.isin(layout.row_nodes, floors), np.minimum(margin, _WIDEST_MARGIN), margin)
        upper = np.where(layout.is_edge, -margin, np.where(layout.is_equality, 0.0, _ROOM * self.row_size))
        upper[layout.pin_rows] = request.targets
        lower = np.where(layout.is_equality, upper, -np.inf)
        # No unknown can help a row of constants, and IPOPT would find no interior. The judge still checks it.
        idle = self._is_constant & ~np.isin(np.arange(self.nlp.height), layout.miss_rows)
        return np.where(idle, -np.inf, lower), np.where(idle, np.inf, upper)

    def targets(self) -> Array:
        """The rows' upper bounds with no room and no margin at all."""
        return np.where(self.layout.is_equality | np.isinf(self.row_upper), self.row_upper, 0.0)

    def true_limits(self) -> tuple[Array, Array, Array]:
        """The lower and upper bounds, and the rows' upper ones, with no room and no margin that can be spared."""
        layout, lower, upper = self.layout, self.lower.copy(), self.upper.copy()
        for bounds in (lower, upper):
            bounds[layout.states] = self.structure.states.clip(bounds[layout.states])
        is_closed = ~layout.is_equality & ~layout.is_open & np.isfinite(self.row_upper)
        return lower, upper, np.where(is_closed, 0.0, self.row_upper)

    def duals(self, point: Array, rows: Array, bounds: Array) -> Duals:
        layout = self.layout
        gradient, jacobian = self.derivatives(point)
        at_row, at_column = self.nlp.jacobian_at
        # The first costate takes in all that acts along the path, but not the constraints that set the start.
        along = ~np.isin(at_row, layout.point.rows)
        pull = gradient + np.bincount(at_column[along], (jacobian * rows[at_row])[along], self.nlp.width)
        first = pull[layout.states[0]] + np.where(np.isnan(self.request.initial), bounds[layout.states[0]], 0.0)
        return Duals(
            np.vstack([first, rows[layout.defects]]),
            {int(node): rows[layout.row_nodes == node] for node in np.unique(layout.row_nodes) if node >= 0},
            self.unpack(bounds),
            self.cost_size,
            (rows, bounds),
            self.request.scales,
            (self.size, self.row_size, self._is_constant),
        )

    def start_duals(self) -> tuple[Array, Array] | None:
        """The multipliers that came with the start, if they fit, moved on by as many steps as it was."""
        given = self.request.duals
        if given is None or tuple(map(len, given.raw)) != (self.layout.height, self.layout.width):
            return None
        layout, (rows, bounds) = self.layout, (part.copy() for part in given.raw)
        for placement in (layout.step, layout.paths[0]) if given.age else ():
            later = np.minimum(np.arange(placement.count) + given.age, placement.count - 1)
            rows[placement.rows] = given.raw[0][placement.rows[later]]
            bounds[placement.columns] = given.raw[1][placement.columns[later]]
        return rows, bounds

    def misses_at(self, point: Array) -> Array:
        layout = self.layout
        rows = self.evaluate(point)[1][layout.miss_rows]
        return np.nan_to_num(layout.miss_signs * (self.row_upper[layout.miss_rows] - rows))

    def levels(self, point: Array) -> dict[int, float]:
        placement = self.layout.point
        pairs = zip(placement.block.auxiliaries, placement.auxiliary_columns[0], strict=True)
        free = {auxiliary.node: float(point[column]) for auxiliary, column in pairs if auxiliary.node is not None}
        variables = self.structure.discrete_variables
        free |= {node: float(point[self.layout.column_of(self.structure.graph[node])]) for node in variables}
        return free | {floor: self.request.ranges[floor][0] for floor in self.request.form.fixed}


def _unwound(structure: Structure, request: Subproblem) -> Subproblem:
    """The request with its start on its grid, and with no needless turns in an angle or in its scale."""
    if structure.choices.has_events:
        request = replace(request, grid=replace(request.grid, times=request.start.times))
    start = request.start.on(request.grid.times)
    controls, sizes = start.controls.copy(), request.scales.controls.copy()
    for index, period in structure.angles.items():
        angles = np.unwrap(controls[:, index], period=period)
        controls[:, index] = angles - period * np.round(np.median(angles) / period)
        sizes[index] = min(sizes[index], period / 2)
    return replace(request, start=replace(start, controls=controls), scales=replace(request.scales, controls=sizes))


def _typical(values: Array) -> float:
    """The mean of the values, with wild ones left out; 0 if none is finite and positive."""
    usable = values[np.isfinite(values) & (values > 0)]
    return float(np.minimum(usable, 100 * np.sort(usable)[(len(usable) - 1) * 3 // 4]).mean()) if len(usable) else 0.0
