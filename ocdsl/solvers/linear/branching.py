"""Solve a mixed-integer programme in rounds, each in the scales and bounds that the best plan so far allows.

Branch and cut gives no certificate. So its bound counts only if the numbers that HiGHS saw lay well within its
tolerances, and each plan is solved again as a linear programme with its whole numbers held.
"""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from ocdsl.analysis.grid import Array
from ocdsl.solvers.linear import simplex
from ocdsl.solvers.linear.highs import TOLERANCE, Highs, Limits, Listener, Reply
from ocdsl.solvers.linear.programme import INFEASIBLE, OPTIMAL, STOPPED, UNBOUNDED, UNKNOWN, Programme
from ocdsl.solvers.linear.scaling import Scaling, first_sizes, fitted, scaling_for
from ocdsl.solvers.linear.tightening import LOOSE, tightened, widths, with_least_big_ms, with_whole_edges

_ROUNDS = 8
_USUAL_TOLERANCE = 1e-7
"""Of rows and of wholeness. A tighter one slows HiGHS down, so it is kept for wide rows and second tries."""
_WIDEST = 1e6
"""With a wider row HiGHS blurs 0 and 1, and its bound is not taken."""
_BOX = 1e4
"""Times its size: how far a column may go in a search that cannot afford its true bounds."""
_SEARCH_MARGINS = (1e-5, 1e-7)
"""Of open rows, in turn, in a search for a plan that keeps off them. Each must far exceed the tolerance."""
_EASING = 1e-6
"""A programme counts as infeasible only if it still is with every row eased by this share."""
_CUTOFF_ROOM = 1e-3
_DEAREST = (1e7, 1e10)
"""The highest scaled price, in turn while the plans pay one that was lowered."""


def solve(programme: Programme, limits: Limits, margin: float, start: Array | None, listen: Listener) -> Reply:
    """The best plan, just inside its open edges and with its multipliers, and a bound for their closure."""
    if not programme.has_numbers:
        return Reply(UNKNOWN)
    return _Rounds(with_whole_edges(programme), limits, margin, listen).solve(start)


class _Rounds:
    def __init__(self, programme: Programme, limits: Limits, margin: float, listen: Listener) -> None:
        self._programme, self._limits, self._margin, self._listen = programme, limits, margin, listen
        self._deadline = time.monotonic() + limits.seconds
        self._best, self._cost, self._bound, self._is_stopped = Reply(UNKNOWN), math.inf, -math.inf, False
        self._start: Array | None = None

    @property
    def _usual_cost(self) -> float | None:
        return max(abs(self._cost), self._limits.grain) if math.isfinite(self._cost) else None

    @property
    def _is_over(self) -> bool:
        # HiGHS stops at the gap itself, and the margins and its tolerance then add a little.
        is_closed = self._cost - self._bound <= 2 * (self._limits.gap + TOLERANCE) * (self._usual_cost or 0.0)
        return is_closed or self._is_stopped or self._bound == math.inf or self._best.status == UNBOUNDED

    def solve(self, start: Array | None) -> Reply:
        self._start = start
        if start is not None:
            self._settle(start)
        for sizes in first_sizes(self._programme):
            self._refine(sizes)
            if self._is_over or math.isfinite(self._cost):
                break
        if self._bound == math.inf:
            return Reply(INFEASIBLE, bound=math.inf)
        status = STOPPED if self._is_stopped and self._best.status != UNBOUNDED else self._best.status
        return replace(self._best, status=status, bound=min(self._bound, self._cost))

    def _refine(self, sizes: Array) -> None:
        dearest, seen = iter(_DEAREST), self._best.point
        price = next(dearest)
        for _ in range(_ROUNDS):
            sizes = sizes if seen is None else fitted(self._programme, sizes, seen)
            before, usual = self._cost, self._usual_cost
            scaling = replace(scaling_for(self._programme, sizes, usual), dearest=price)
            programme, seen = self._round(scaling)
            if self._is_over:
                return
            is_misfit = seen is not None and not np.array_equal(fitted(self._programme, sizes, seen), sizes)
            is_rescaled = self._usual_cost != usual and self._is_worth_rescaling(programme, scaling)
            if is_misfit or is_rescaled:
                continue
            is_eased = (np.abs(programme.columns.cost) * sizes * scaling.factor > price).any()
            if is_eased and math.isfinite(before) and (price := next(dearest, 0.0)):
                continue
            if seen is not None:
                self._keep_off_edges(programme, replace(scaling, dearest=_DEAREST[-1]))
            return

    def _is_worth_rescaling(self, programme: Programme, scaling: Scaling) -> bool:
        """Whether the best plan's cost now gives other scales, or tighter bounds."""
        factor = scaling_for(programme, scaling.sizes, self._usual_cost).factor
        return not 0.1 < factor / scaling.factor < 10 or widths(programme, scaling.sizes).max(initial=0.0) > LOOSE

    def _round(self, scaling: Scaling) -> tuple[Programme, Array | None]:
        """Gives the programme that was searched for plans, and the point that tells most of the scales."""
        programme, sizes, cutoff = with_least_big_ms(self._programme, scaling.sizes), scaling.sizes, math.inf
        own = programme.columns
        is_loose = np.maximum(np.abs(own.lower - own.origin), np.abs(own.upper - own.origin)) > _WIDEST * sizes
        is_loose &= own.is_whole | (np.abs(own.cost) * sizes * scaling.factor < 1) & (own.cost != 0)
        if is_loose.any() or widths(programme, sizes).max(initial=0.0) > LOOSE:
            cutoff = self._cost + _CUTOFF_ROOM * (self._usual_cost or 0.0)
            programme = tightened(programme, sizes, cutoff)
        is_wide = widths(programme, sizes) > _WIDEST
        if not is_wide.any():
            return programme, self._prove(programme, scaling, cutoff)
        # Plans come from a box round the sizes, and the bound from the programme without its wide rows.
        before, boxed = self._cost, self._boxed(programme, sizes)
        seen = self._seen(self._search(boxed, scaling))
        if not self._is_over and not self._cost < before:
            loose = self._prove(programme.without(is_wide), scaling, cutoff)
            seen = loose if seen is None else seen
        return boxed, seen

    def _boxed(self, programme: Programme, sizes: Array) -> Programme:
        own, centre = programme.columns, programme.clipped(programme.columns.origin)
        lower, upper = np.maximum(own.lower, centre - _BOX * sizes), np.minimum(own.upper, centre + _BOX * sizes)
        return with_least_big_ms(programme.with_columns(lower=lower, upper=upper), sizes)

    def _prove(self, programme: Programme, scaling: Scaling, cutoff: float) -> Array | None:
        """Search a programme that holds every point up to the cutoff, and keep its bound if the scales fitted."""
        is_fit = math.isfinite(self._cost)

        def listen(point: Array | None, bound: float) -> None:
            nonlocal is_fit
            if point is not None:
                is_fit = np.array_equal(fitted(self._programme, scaling.sizes, point), scaling.sizes)
            self._listen(point, min(bound, cutoff) if is_fit else -math.inf)

        reply = self._search(programme, scaling, listen=listen)
        if reply.status == UNBOUNDED:
            # That may mean infeasible, which a search with no cost decides.
            reply = replace(self._search(programme.with_cost(0.0), replace(scaling, factor=1.0)), bound=-math.inf)
        if reply.status == INFEASIBLE and math.isinf(self._cost):
            self._confirm_infeasible(programme, scaling)
        seen = self._seen(reply)
        if seen is not None and np.array_equal(fitted(self._programme, scaling.sizes, seen), scaling.sizes):
            # A plan that beats the bound shows that HiGHS was misled.
            is_refuted = reply.bound > self._cost + _EASING * (self._usual_cost or 0.0)
            self._bound = self._bound if is_refuted else max(self._bound, min(reply.bound, cutoff))
        return seen

    def _confirm_infeasible(self, programme: Programme, scaling: Scaling) -> None:
        if simplex.solve(self._programme.relaxed().with_cost(0.0)).status == INFEASIBLE:
            self._bound = math.inf
            return
        eased = self._search(programme.with_cost(0.0), replace(scaling, factor=1.0), -_EASING)
        self._bound = math.inf if eased.status == INFEASIBLE else self._bound
        self._seen(eased)

    def _keep_off_edges(self, programme: Programme, scaling: Scaling) -> None:
        """The best plan may lie on an open edge or lean on the tolerance, so search again where neither is possible."""
        before = self._cost
        for margin in _SEARCH_MARGINS if programme.rows.is_open.any() else (0.0,):
            reply = self._search(programme, scaling, margin * programme.rows.is_open, TOLERANCE)
            self._seen(reply)
            if self._is_over or self._cost < before or reply.status == OPTIMAL and math.isfinite(self._cost):
                return

    def _search(
        self,
        programme: Programme,
        scaling: Scaling,
        margins: Any = 0.0,
        tolerance: float = _USUAL_TOLERANCE,
        listen: Listener | None = None,
    ) -> Reply:
        limits = replace(self._limits, seconds=self._deadline - time.monotonic())
        tolerance = TOLERANCE if widths(programme, scaling.sizes).max(initial=0.0) > LOOSE else tolerance
        start = self._start if self._best.point is None else self._best.point
        reply = Highs(programme, scaling, margins).branch_and_cut(
            limits, tolerance, start, listen or (lambda point, _: self._listen(point, -math.inf))
        )
        self._is_stopped = reply.status == STOPPED
        return reply

    def _seen(self, reply: Reply) -> Array | None:
        """Settle a search's point. Gives the best plan, or that point if there is no plan."""
        if reply.point is not None:
            self._settle(reply.point)
        return reply.point if self._best.point is None else self._best.point

    def _settle(self, point: Array) -> None:
        """Keep the best plan with the point's whole numbers, if it is the best so far."""
        reply = simplex.solve(self._programme.fixed_at(point), self._margin)
        if reply.point is not None and (reply.status == UNBOUNDED or self._programme.cost_at(reply.point) < self._cost):
            self._best, self._cost = reply, self._programme.cost_at(reply.point)
            self._listen(reply.point, -math.inf)
