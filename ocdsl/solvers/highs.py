"""One HiGHS solve of a subproblem that is linear, perhaps with whole numbers, or of a convex one's tangents."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ocdsl.analysis.grid import Array
from ocdsl.solvers.ipopt import Prices
from ocdsl.solvers.pool import VERBOSE
from ocdsl.transcribe.instance import Instance
from ocdsl.transcribe.subproblem import Outcome

OPTIMAL, INFEASIBLE, UNBOUNDED = "kOptimal", "kInfeasible", "kUnbounded"
_TOLERANCE = 1e-9
_WIDEST_RATIO = 1e7
"""Of the entries beside a whole number in one row. Beyond it HiGHS blurs 0 and 1, and its bound is unsure."""
_NEWS_SECONDS = 0.5


@dataclass(frozen=True)
class Limits:
    """When a search over whole numbers ends."""

    gap: float
    seconds: float
    seed: int = 0
    nodes: int = 2**31 - 1


class Programme:
    """An instance's tangents at a point, scaled, and with no room in its bounds."""

    def __init__(self, instance: Instance, point: Array, prices: Prices, is_whole: Any = False) -> None:
        import highspy

        layout, self.instance = instance.layout, instance
        self._whole = np.broadcast_to(is_whole, point.shape)
        self._origin, self._size = np.where(self._whole, 0.0, point), np.where(self._whole, 1.0, instance.size)
        lower, upper, _ = instance.true_limits()
        lower[layout.misses], upper[layout.misses] = prices.lower, prices.upper
        (cost, values), (gradient, entries) = instance.evaluate(self._origin), instance.derivatives(self._origin)
        rows, columns = (part[entries != 0] for part in instance.nlp.jacobian_at)
        entries = entries[entries != 0] * self._size[columns]
        self._row_size = np.zeros(layout.height)
        np.maximum.at(self._row_size, rows, np.abs(entries))
        self._row_size = np.where(self._row_size > 0, self._row_size, instance.row_size)
        entries /= self._row_size[rows]
        self._values, self._entries = values, (rows, columns, entries)
        self._prices = prices
        gradient, self._offset = prices.cost_weight * gradient, prices.cost_weight * cost
        gradient[layout.misses] += prices.linear
        self._factor = max(instance.request.grid.steps, 10) / (prices.size or instance.cost_size)
        self._gradient = gradient * self._size * self._factor
        beside_whole = np.isin(rows, rows[self._whole[columns]]) & (lower < upper)[columns]
        self.is_well_scaled = bool(np.all(np.abs(entries[beside_whole]) > 1 / _WIDEST_RATIO))

        self._highs: Any = highspy.Highs()
        self._set(output_flag=bool(os.environ.get(VERBOSE)), threads=1, small_matrix_value=1e-12)
        self._set(primal_feasibility_tolerance=_TOLERANCE, dual_feasibility_tolerance=_TOLERANCE)
        model = highspy.HighsLp()
        matrix = highspy.HighsSparseMatrix()
        starts = np.searchsorted(columns, np.arange(layout.width + 1))
        _fill(matrix, start_=starts, index_=rows, value_=entries, num_col_=layout.width, num_row_=layout.height)
        _fill(
            model, num_col_=layout.width, num_row_=layout.height, a_matrix_=matrix, offset_=self._offset * self._factor
        )
        _fill(
            model,
            col_cost_=self._gradient,
            col_lower_=(lower - self._origin) / self._size,
            col_upper_=(upper - self._origin) / self._size,
        )
        _fill(model, row_lower_=np.full(layout.height, -np.inf), row_upper_=np.full(layout.height, np.inf))
        self._highs.passModel(model)
        self.hold_rows(margins=True)
        self._mark_whole(True)

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def _mark_whole(self, is_whole: bool) -> None:
        columns = np.flatnonzero(self._whole).astype(np.int32)
        self._highs.changeColsIntegrality(len(columns), columns, np.full(len(columns), is_whole, dtype=np.uint8))

    def hold_rows(self, margins: bool, sides: dict[int, int] | None = None) -> None:
        """With or without the margins at edges. `sides` keeps only the upper (1) or lower (-1) limit of some rows."""
        instance, layout = self.instance, self.instance.layout
        upper = np.where(layout.is_edge & margins, instance.row_upper, instance.targets())
        lower = np.where(layout.is_equality & np.isfinite(upper), upper, -np.inf)
        for row, side in (sides or {}).items():
            lower[row], upper[row] = (-np.inf, upper[row]) if side > 0 else (lower[row], np.inf)
        ends = [np.where(np.isfinite(end), (end - self._values) / self._row_size, end) for end in (lower, upper)]
        self._highs.changeRowsBounds(layout.height, np.arange(layout.height, dtype=np.int32), *ends)

    def add_row(self, columns: Any, factors: Any) -> None:
        """A weighted sum of unknowns that must not be positive."""
        limit = -factors @ self._origin[columns]
        self._highs.addRow(-np.inf, limit, len(columns), columns.astype(np.int32), factors * self._size[columns])

    def fix_whole(self, point: Array) -> None:
        """Leave a linear programme, with the whole numbers as they are at a point."""
        columns = np.flatnonzero(self._whole).astype(np.int32)
        self._highs.changeColsBounds(len(columns), columns, *[np.round(point[columns])] * 2)
        self._mark_whole(False)
        self._set(time_limit=math.inf)

    def run(self) -> str:
        self._highs.run()
        if self._highs.getModelStatus().name == "kUnboundedOrInfeasible":
            self._set(presolve="off")
            self._highs.run()
        return self._highs.getModelStatus().name

    def search(
        self, limits: Limits, start: Array | None, tell: Callable[[Array | None, float], None]
    ) -> tuple[str, float]:
        """The status and the bound. `tell` hears of each better point, and now and then of the bound."""
        last = time.monotonic()

        def bound(event: Any) -> float:
            return event.data_out.mip_dual_bound / self._factor if self.is_well_scaled else -math.inf

        def now_and_then(event: Any) -> None:
            nonlocal last
            if time.monotonic() > last + _NEWS_SECONDS:
                last = time.monotonic()
                tell(None, bound(event))

        self._set(
            mip_rel_gap=limits.gap, mip_abs_gap=limits.gap * min(self._factor, self._factor * self.instance.cost_size)
        )
        self._set(
            time_limit=limits.seconds, random_seed=limits.seed % 2**31, mip_feasibility_tolerance=100 * _TOLERANCE
        )
        self._set(mip_max_nodes=limits.nodes)
        if start is not None:
            columns = np.flatnonzero(self._whole).astype(np.int32)
            self._highs.setSolution(len(columns), columns, np.round(start[columns]))
        self._highs.cbMipImprovingSolution.subscribe(
            lambda event: tell(self._real(event.data_out.mip_solution), bound(event))
        )
        self._highs.cbMipInterrupt.subscribe(now_and_then)
        status = self.run()
        self._highs.clearCallbacks()
        info = self._highs.getInfo()
        found = (
            info.mip_dual_bound
            if self._whole.any()
            else info.objective_function_value
            if status == OPTIMAL
            else -math.inf
        )
        found = math.inf if status == INFEASIBLE else found / self._factor
        return status, found if self.is_well_scaled and status != UNBOUNDED else -math.inf

    def depth(self) -> float:
        """How far inside all its open edges a point can be, relative to their scales. -inf if there is no point."""
        rows = np.flatnonzero(self.instance.layout.is_open).astype(np.int32)
        width = len(self._gradient)
        self._highs.changeColsCost(width, np.arange(width, dtype=np.int32), np.zeros(width))
        self._highs.changeObjectiveOffset(0.0)
        self._highs.addCol(-1.0, 0.0, 1.0, len(rows), rows, np.ones(len(rows)))
        status = self.run()
        return (
            -math.inf
            if status == INFEASIBLE
            else -self._highs.getInfo().objective_function_value
            if status == OPTIMAL
            else 1.0
        )

    def _real(self, scaled: Any) -> Array:
        point = self._origin + self._size * np.asarray(scaled)
        return np.where(self._whole, np.round(point), point)

    @property
    def point(self) -> Array | None:
        has_point = self._highs.getInfo().primal_solution_status == 2
        return self._real(self._highs.getSolution().col_value) if has_point else None

    def outcome(self, status: str) -> Outcome:
        """For a programme that is infeasible, the multipliers are those that prove it."""
        instance, layout, (rows, columns, entries) = self.instance, self.instance.layout, self._entries
        point = self.point
        point = np.clip(self._origin if point is None else point, *self._limits())
        solution, duals, pull = self._highs.getSolution(), np.zeros(layout.height), self._gradient
        if status == OPTIMAL and solution.dual_valid:
            duals = -np.array(solution.row_dual)[: layout.height]
        elif status == INFEASIBLE and not self._prices.cost_weight and (ray := self._highs.getDualRay())[1]:
            duals, pull = -ray[2] / np.abs(ray[2]).max() * self._factor, 0 * pull
        on_bounds = -(pull + np.bincount(columns, entries * duals[rows], layout.width))
        misses = point[layout.misses]
        miss = float(np.max(np.abs(misses) / instance.size[layout.misses], initial=0.0))
        return Outcome(
            trajectory=instance.unpack(point),
            status=status,
            converged=status == OPTIMAL,
            cost=instance.evaluate(point)[0],
            penalty=float(np.sum(self._prices.linear * misses)),
            miss=miss,
            infeasibility=float(misses @ misses),
            levels=instance.levels(point),
            cost_scale=instance.cost_size,
            duals=instance.duals(point, duals / self._row_size / self._factor, on_bounds / self._size / self._factor),
            work=0.004 + 1e-5 * (layout.width + layout.height),
            is_on_course=status == OPTIMAL,
            is_reached=status == OPTIMAL and miss <= _TOLERANCE,
        )

    def _limits(self) -> tuple[Array, Array]:
        lower, upper, _ = self.instance.true_limits()
        upper[self.instance.layout.misses] = self._prices.upper
        return lower, upper


def _fill(target: Any, **fields: Any) -> None:
    """highspy's structures take no arguments."""
    for name, value in fields.items():
        setattr(target, name, value)


def has_point(matrix: Array, limits: Array, is_strict: Any, lower: Array, upper: Array) -> bool:
    """Whether some point within the bounds has matrix @ point <= limits, and < in the strict rows."""
    import highspy

    highs, count = highspy.Highs(), len(lower)
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.addVars(count + 1, np.append(lower, 0.0), np.append(upper, 1.0))
    highs.changeColCost(count, -1.0)
    for row, limit, strict in zip(matrix, limits, is_strict, strict=True):
        highs.addRow(-np.inf, limit, count + 1, np.arange(count + 1, dtype=np.int32), np.append(row, float(strict)))
    highs.run()
    return highs.getModelStatus().name == OPTIMAL and highs.getInfo().objective_function_value < -_TOLERANCE
