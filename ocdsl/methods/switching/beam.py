"""A beam search forwards with the true step. Counts and dwell times hold by construction."""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.grid import SAME_TIME, Array
from ocdsl.analysis.levels import term_size
from ocdsl.analysis.rounding import is_same
from ocdsl.methods.switching.cost_to_go import CostToGo
from ocdsl.methods.switching.mode_table import Schedule
from ocdsl.methods.switching.scoring import Scorer
from ocdsl.search.policy import POLICY

_POLICY = POLICY.switching
_FIRST_CELL, _FINEST_CELL = 1e-4, 1e-9
"""Of the states' scales."""
_CELL_INCREMENTS = 1.3


class _Plans(NamedTuple):
    """Partial plans, one in each row."""

    modes: Schedule
    controls: Array
    states: Array
    cost: Array
    miss: Array
    seen: Array
    """For each tally, the value that it counts from on the latest step."""
    counts: Array
    """For each tally its count, or for a dwell time the share of the horizon that the stretch must still last."""

    def at(self, rows: Any) -> _Plans:
        return _Plans(*(part[rows] for part in self))


class Beam:
    def __init__(self, scorer: Scorer, cost_to_go: CostToGo, random: np.random.Generator, variants: int = 0) -> None:
        """Each mode is also tried with so many other values of the continuous controls."""
        self._variants = variants
        self._scorer, self._cost_to_go, self._mode_table = scorer, cost_to_go, scorer.mode_table
        self._structure = structure = scorer.structure
        graph, counts = structure.graph, self._mode_table.counts
        self._dwells = np.zeros(len(structure.tallies))
        for tally, least in structure.dwell_times.values():
            at = structure.tallies.index(tally)
            self._dwells[at] = max(self._dwells[at], least / scorer.duration)
        counting = [
            part
            for part in structure.requirements
            if "tally" in graph.holds[part] and part not in structure.dwell_times
        ]
        self._limited = sorted({graph[leaf].data for leaf in graph.leaves(counting) if graph[leaf].op == "tally"})
        self._caps = [
            part
            for part in counting
            if graph[part].op in ("le", "lt", "eq")
            and all(
                graph[atom].op == "tally" and weight > 0 for atom, weight in graph.linear_form(part).weights.items()
            )
        ]
        """The constraints that a count can only break further as it grows."""
        is_few = math.prod(counts) <= _POLICY.most_modes
        self._every = np.array(list(itertools.product(*map(range, counts))), dtype=np.int16) if is_few else None
        self._rounded, self._cell = self._mode_table.rounded(), _FIRST_CELL
        self._random, self._distinct = random, _POLICY.distinct[bool(variants)]

    def search(self, width: int) -> tuple[Schedule, Array | None]:
        """The plans that are left at the end, and their controls if those are not the mode table's."""
        base, tallies = self._mode_table.base, np.zeros((1, len(self._dwells)))
        plans = _Plans(
            self._rounded[:1], base.controls[:1], base.states[:1], np.zeros(1), np.zeros(1), tallies, tallies
        )
        trail = []
        for step in range(len(base.controls)):
            parents, plans = self._grown(step, plans)
            kept = self._chosen(step, plans, width)
            plans = plans.at(kept)
            trail.append((parents[kept].astype(np.int32), plans.modes, plans.controls if self._variants else None))
        rows = np.arange(len(plans.cost))
        schedules = np.empty((len(rows), *self._rounded.shape), dtype=np.int16)
        controls = np.empty((len(rows), *base.controls.shape)) if self._variants else None
        for step, (parents, modes, own) in reversed(list(enumerate(trail))):
            if controls is not None and own is not None:
                controls[:, step] = own[rows]
            schedules[:, step], rows = modes[rows], parents[rows]
        return schedules, controls

    def _varied(self, controls: Array, modes: Schedule) -> Array:
        """All but the first of each run of variants get random values: often a limit, where optima tend to lie."""
        sizes, ranges = self._scorer.scales.controls * _POLICY.variation, self._mode_table.ranges(modes)
        lower, upper = np.where(np.isfinite(ranges), ranges, [controls - sizes, controls + sizes])
        shares = np.clip(self._random.uniform(-_POLICY.at_limits, 1 + _POLICY.at_limits, controls.shape), 0, 1)
        is_varied = self._random.random(controls.shape) < max(1 / 2, 1 / len(self._mode_table.continuous))
        is_varied &= (np.arange(len(controls)) % (1 + self._variants) > 0)[:, None] & np.isin(
            np.arange(controls.shape[1]), list(self._mode_table.continuous)
        )
        return np.where(is_varied, lower + shares * (upper - lower), controls)

    def _next_modes(self, step: int, modes: Schedule) -> Schedule:
        """By plan and by choice."""
        if self._every is not None:
            return np.broadcast_to(self._every, (len(modes), *self._every.shape))
        changes = [(group, mode) for group, count in enumerate(self._mode_table.counts) for mode in range(count)]
        found = np.repeat(modes[:, None], len(changes) + 1, axis=1)
        for at, (group, mode) in enumerate(changes):
            found[:, at, group] = mode
        found[:, -1] = self._rounded[step]
        return found

    def _grown(self, step: int, plans: _Plans) -> tuple[Any, _Plans]:
        scorer, choices = self._scorer, self._next_modes(step, plans.modes).repeat(1 + self._variants, axis=1)
        parents = np.repeat(np.arange(len(choices)), choices.shape[1])
        old, modes = plans.at(parents), choices.reshape(len(parents), choices.shape[2])
        controls = self._mode_table.controls(step, modes, old.controls if step else None)
        controls = self._varied(controls, modes) if self._variants else controls
        previous = old.controls if step else controls
        controls = scorer.mended(step, old.states, controls, previous, modes)
        values = scorer.along(step, 0, old.states, controls, previous, self._mode_table.given(modes))
        seen, counts, is_allowed = self._counted(step, old, values)
        added = np.where(self._dwells > 0, 0.0, counts - old.counts) @ self._cost_to_go.tallies
        miss = old.miss + scorer.beginning_miss(values, step)
        rows = np.flatnonzero(is_allowed if is_allowed.any() else ~is_allowed)
        new = _Plans(modes, controls, old.states, old.cost + added, miss, seen, counts).at(rows)
        states, increments = scorer.step(step, new.states, new.controls, previous[rows])
        return parents[rows], new._replace(
            states=states,
            cost=new.cost + increments @ self._cost_to_go.integrals,
            miss=new.miss + scorer.bound_miss(states),
        )

    def _counted(self, step: int, old: _Plans, values: Evaluation) -> tuple[Array, Array, Any]:
        seen, counts, is_allowed = old.seen.copy(), old.counts.copy(), np.ones(len(old.cost), dtype=bool)
        for at, (kind, node, at_rest) in enumerate(self._structure.tallies):
            seen[:, at] = values[node]
            rises = seen[:, at] > old.seen[:, at]
            if kind in ("changes", "rises", "steps"):
                counts[:, at] += {
                    "changes": ~is_same(seen[:, at], old.seen[:, at], term_size(values, node)) * (step > 0),
                    "rises": rises,
                    "steps": seen[:, at],
                }[kind]
            elif self._dwells[at]:
                is_allowed &= (seen[:, at] > 0) | (old.counts[:, at] <= SAME_TIME)
                rises &= ~np.asarray(values[at_rest]) if step == 0 and at_rest is not None else True
                counts[:, at] = np.maximum(
                    np.where(rises, self._dwells[at], old.counts[:, at]) - self._scorer.lengths[step], 0.0
                )
        so_far = Evaluation(self._structure.graph, lambda leaf: counts[:, leaf.data], rounding=0.0)
        for part in self._caps:
            op, (left, right), _ = self._structure.graph[part]
            is_allowed &= so_far[left] < so_far[right] if op == "lt" else so_far[left] <= so_far[right]
        return seen, counts, is_allowed

    def _hashed(self, columns: Array) -> Any:
        whole = np.round(np.clip(np.nan_to_num(columns), -1e18, 1e18)).astype(np.int64)
        return whole @ self._random.integers(1, 2**62, whole.shape[1])

    def _chosen(self, step: int, plans: _Plans, width: int) -> Any:
        """The best of those that end in one small cell, and then as many of each kind: what is dear now may last."""
        scorer = self._scorer
        score = np.nan_to_num(
            plans.cost + self._cost_to_go(step + 1, plans.states) + scorer.price(plans.miss), nan=np.inf
        )
        is_sound = plans.miss == 0
        order = np.argsort(score)
        order = order[is_sound[order]] if (self._mode_table.is_rigid or self._variants) and is_sound.any() else order
        owed = plans.counts[:, self._dwells > 0] / scorer.lengths[step]
        kinds = self._hashed(np.hstack([plans.seen / _FINEST_CELL, plans.counts[:, self._limited], owed]))
        kinds += self._hashed(plans.modes.astype(float)) if self._structure.remembered else 0
        cells = kinds + self._hashed(plans.states / scorer.scales.states / self._cell)
        is_crowded = len(order) > self._distinct * width
        order = order[np.sort(np.unique(cells[order], return_index=True)[1])]
        if len(order) > self._distinct * width:
            self._cell *= _CELL_INCREMENTS
        elif is_crowded or len(order) < width:
            self._cell = max(self._cell / _CELL_INCREMENTS, _FINEST_CELL)
        by_kind = np.argsort(kinds[order], kind="stable")
        grouped, ranks = kinds[order][by_kind], np.empty(len(order), dtype=int)
        ranks[by_kind] = np.arange(len(order)) - np.searchsorted(grouped, grouped)
        return order[np.sort(np.argsort(ranks, kind="stable")[:width])]
