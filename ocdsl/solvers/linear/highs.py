"""One run of HiGHS on a scaled programme. Its reply is in the model's units, and is not yet checked."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ocdsl.analysis.grid import Array
from ocdsl.solvers.linear.programme import INFEASIBLE, OPTIMAL, STOPPED, UNBOUNDED, UNKNOWN, Programme
from ocdsl.solvers.linear.scaling import Scaling, row_sizes
from ocdsl.solvers.pool import VERBOSE

TOLERANCE = 1e-9
_STATUSES = {
    "kOptimal": OPTIMAL,
    "kInfeasible": INFEASIBLE,
    "kUnbounded": UNBOUNDED,
    "kUnboundedOrInfeasible": UNBOUNDED,
    "kTimeLimit": STOPPED,
    "kSolutionLimit": STOPPED,
}
_SMALLEST_ENTRY = 1e-12
"""HiGHS drops an entry up to here, and allows no smaller setting."""
_ROUNDED_ENTRY = 1e-15
"""An entry below this share of its row's largest is what rounding left of a zero."""
_FAR = 1e15
"""A scaled bound beyond this is left out."""
_LARGEST_COST = 1e10
_SMALLEST_COST = 1e-7
"""Branch and cut cannot see a smaller scaled price."""
_VISIBLE = 1.0
"""A bound counts only if the scaled costs near it are at least this large."""
_OFF_EDGE = 1e-11
"""The least margin, as a share of a row's terms."""
_NEWS_SECONDS = 0.5


@dataclass(frozen=True)
class Limits:
    """When a search over whole numbers ends."""

    gap: float
    seconds: float
    seed: int = 0
    nodes: int = 2**31 - 1
    grain: float = 1.0
    """The gap of a cost that is nearer to zero is counted against this."""


@dataclass(frozen=True, eq=False)
class Reply:
    status: str
    point: Array | None = None
    multipliers: Array | None = None
    """Of the rows. For a programme that is infeasible, those that should prove it."""
    bound: float = -math.inf
    ray: Array | None = None


Listener = Callable[[Array | None, float], None]
"""Hears of each better point, and now and then of the bound."""


class Highs:
    def __init__(self, programme: Programme, scaling: Scaling, margins: Array | float = 0.0) -> None:
        """Each row stays inside its limit by its margin, as a share of its size. A negative one eases the row."""
        import highspy

        own, is_free = programme.columns, ~programme.is_fixed
        self._programme, self._factor, self._sizes = programme, scaling.factor, scaling.sizes
        self._origin = np.where(is_free, own.origin, own.lower)
        self._row_sizes = row_sizes(programme, scaling.sizes)
        lower, upper = ((bound - self._origin) / self._sizes for bound in (own.lower, own.upper))
        self._bounds = np.where(lower < -_FAR, -np.inf, lower), np.where(upper > _FAR, np.inf, upper)
        self._is_whole, self._is_faithful = own.is_whole & is_free, True
        self._highs = cast(Any, highspy.Highs())
        self._set(output_flag=bool(os.environ.get(VERBOSE)), threads=1, small_matrix_value=_SMALLEST_ENTRY)
        self._set(primal_feasibility_tolerance=TOLERANCE, dual_feasibility_tolerance=TOLERANCE)
        cost, self._offset = self._cost(scaling.dearest)
        self.limits, row_lower, row_upper = self._row_limits(margins)
        """Those of the rows with their margins, in the model's units."""
        starts, rows, entries = self._matrix()
        arrays = cost, *self._bounds, row_lower, row_upper, starts, rows, entries, self._is_whole.astype(np.int32)
        # The three ones ask for a matrix by columns and for a minimum.
        shape = programme.width, programme.height, len(entries), 1, 1
        self._is_loaded = (
            np.isfinite(np.concatenate([cost, entries])).all()
            and not np.isnan(row_upper).any()
            and self._highs.passModel(*shape, self._offset if math.isfinite(self._offset) else 0.0, *arrays).name
            != "kError"
            and self._highs.getNumNz() == len(entries)
        )

    def _cost(self, dearest: float) -> tuple[Array, float]:
        """A price that HiGHS cannot take is eased about the column's cheaper bound, which cannot raise the optimum."""
        programme, (lower, upper) = self._programme, self._bounds
        true = np.where(programme.is_fixed, 0.0, programme.columns.cost * self._sizes * self._factor)
        cheap_end = np.where(true > 0, lower, upper)
        cost = np.where(np.abs(cheap_end) <= 1, np.clip(true, -dearest, dearest), true)
        if self._is_whole.any():
            cost = np.where(np.abs(cost) < _SMALLEST_COST, 0.0, cost)
        self._is_faithful &= bool(np.abs(cost).max(initial=0.0) <= _LARGEST_COST)
        eased = (true - cost)[true != cost] * cheap_end[true != cost]
        constant = programme.cost_at(self._origin) * self._factor
        self._rounding = 4 * np.finfo(float).eps * (abs(constant) + np.abs(eased).sum())
        return cost, constant + float(eased.sum())

    def _row_limits(self, margins: Array | float) -> tuple[Array, Array, Array]:
        programme, rows = self._programme, self._programme.rows
        terms = np.abs(programme.entries * self._origin[programme.at_column])
        fixed = programme.largest_by_row(
            terms * (programme.is_fixed & (programme.columns.origin == 0))[programme.at_column]
        )
        room = margins * np.maximum(self._row_sizes, fixed)
        room = np.where(room > 0, np.maximum(room, _OFF_EDGE * programme.largest_by_row(terms)), room)
        level, room = (
            -programme.excess(self._origin) / self._row_sizes,
            np.where(rows.is_equality, np.minimum(room, 0), room),
        )
        upper = level - room / self._row_sizes
        lower = np.where(rows.is_equality & np.isfinite(rows.limit), level + room / self._row_sizes, -np.inf)
        return rows.limit - room, lower, np.where(upper > _FAR, np.inf, upper)

    def _matrix(self) -> tuple[Any, Any, Array]:
        programme = self._programme
        rows, columns = programme.at_row, programme.at_column
        entries = programme.entries * self._sizes[columns] / self._row_sizes[rows]
        is_used = ~programme.is_fixed[columns] & np.isfinite(programme.rows.limit)[rows]
        is_dropped = is_used & (np.abs(entries) <= _SMALLEST_ENTRY)
        lost, reach = np.abs(entries[is_dropped]), np.maximum(*np.abs(self._bounds))[columns[is_dropped]]
        self._is_faithful &= bool(np.all((lost <= _ROUNDED_ENTRY) | (reach <= TOLERANCE / _SMALLEST_ENTRY)))
        kept = np.flatnonzero(is_used & ~is_dropped)
        kept = kept[np.argsort(columns[kept], kind="stable")]
        starts = np.searchsorted(columns[kept], np.arange(programme.width))
        return starts.astype(np.int32), rows[kept].astype(np.int32), entries[kept]

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            if self._highs.setOptionValue(name, value).name != "kOk":
                raise RuntimeError(f"HiGHS refused {value!r} for its option {name}")

    def _run(self) -> str:
        if not self._is_loaded or self._highs.run().name == "kError":
            return UNKNOWN
        return _STATUSES.get(self._highs.getModelStatus().name, UNKNOWN)

    def _real(self, scaled: Any) -> Array:
        point = self._origin + self._sizes * np.asarray(scaled)
        return self._programme.clipped(np.where(self._is_whole, np.round(point), point))

    def _point(self) -> Array | None:
        has_point = self._highs.getInfo().primal_solution_status == 2
        return self._real(self._highs.getSolution().col_value) if has_point else None

    def simplex(self) -> Reply:
        """For a programme without whole numbers."""
        highs, status = self._highs, self._run()
        if status != OPTIMAL and self._is_loaded:
            # Presolve leaves no ray, and may not tell an unbounded programme from an infeasible one.
            self._set(presolve="off")
            status = self._run()
        if status == OPTIMAL and (solution := highs.getSolution()).dual_valid:
            return Reply(status, self._point(), -np.array(solution.row_dual) / self._row_sizes / self._factor)
        if status == INFEASIBLE:
            return Reply(status, multipliers=self._dual_ray())
        if status == UNBOUNDED and (ray := highs.getPrimalRay())[1]:
            return Reply(status, self._point(), ray=ray[2] * self._sizes)
        return Reply(UNBOUNDED if status == UNBOUNDED else UNKNOWN)

    def _dual_ray(self) -> Array | None:
        programme = self._programme
        # HiGHS gives no ray for a row of fixed columns, which is a proof by itself.
        is_empty = programme.by_row(~programme.is_fixed[programme.at_column] * 1.0) == 0
        excess = (programme.excess(self._origin) + np.nan_to_num(programme.rows.limit - self.limits)) / self._row_sizes
        misses = np.where(is_empty & np.isfinite(excess), np.where(programme.rows.is_equality, abs(excess), excess), 0)
        if misses.max(initial=0.0) > TOLERANCE:
            return np.sign(excess) * (np.arange(programme.height) == misses.argmax()) / self._row_sizes
        _, has_ray, ray = self._highs.getDualRay()
        return -ray / np.abs(ray).max() / self._row_sizes if has_ray and ray.any() else None

    def branch_and_cut(self, limits: Limits, tolerance: float, start: Array | None, listen: Listener) -> Reply:
        """`tolerance` is that of rows and of wholeness, and HiGHS also ignores any gain that is smaller."""
        last, whole = time.monotonic(), np.flatnonzero(self._is_whole).astype(np.int32)

        def sure(bound: float, best: float) -> float:
            near = abs(best if math.isfinite(best) else bound)
            is_visible = max(near, limits.grain * self._factor) >= _VISIBLE
            if not (self._is_faithful and is_visible and math.isfinite(bound + self._offset)):
                return -math.inf
            return (bound - tolerance - self._rounding) / self._factor

        def tell(event: Any, point: Array | None) -> None:
            nonlocal last
            if point is not None or time.monotonic() > last + _NEWS_SECONDS:
                last = time.monotonic()
                listen(point, sure(event.data_out.mip_dual_bound, event.data_out.mip_primal_bound))

        self._set(mip_rel_gap=limits.gap, mip_abs_gap=limits.gap * limits.grain * self._factor)
        self._set(time_limit=max(limits.seconds, 0.0), mip_max_nodes=limits.nodes, random_seed=limits.seed % 2**31)
        self._set(mip_feasibility_tolerance=tolerance)
        if start is not None and self._is_loaded:
            # A start that HiGHS refuses only leaves it without one.
            self._highs.setSolution(len(whole), whole, np.round(self._programme.clipped(start)[whole]))
        self._highs.cbMipImprovingSolution.subscribe(lambda event: tell(event, self._real(event.data_out.mip_solution)))
        self._highs.cbMipInterrupt.subscribe(lambda event: tell(event, None))
        status, info = self._run(), self._highs.getInfo()
        if status not in (OPTIMAL, STOPPED) or not info.valid:
            is_plain = status == UNBOUNDED or (status == INFEASIBLE and self._is_faithful)
            return Reply(status if is_plain else UNKNOWN)
        point = self._point()
        best = math.inf if point is None else info.objective_function_value
        bound = info.mip_dual_bound if len(whole) else best if status == OPTIMAL else -math.inf
        return Reply(status, point, bound=sure(bound, best))
