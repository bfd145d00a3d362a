"""Choices on each step as a tight mixed-integer linear programme: the convex hull of each cluster's modes.

A mode has a weight of 0 or 1, and its own copy of each unknown, which is zero unless the mode is on.
"""

from __future__ import annotations

import math
from collections import defaultdict

from ocdsl.analysis.choices import Tally
from ocdsl.analysis.convexity.curvature import Curvature, Shape
from ocdsl.analysis.convexity.mixed import Dwell, Lifting, Mixed, NotLinear
from ocdsl.analysis.draft import FALSE, TRUE, Draft
from ocdsl.analysis.graph import COMPARISONS, UNKNOWNS, Node
from ocdsl.analysis.modes.clusters import Cluster
from ocdsl.analysis.modes.enumeration import Mode
from ocdsl.analysis.modes.mixing import Mixing, Weighted
from ocdsl.analysis.rounding import is_same
from ocdsl.analysis.structure import Structure
from ocdsl.errors import ModelError

_SPARE = 0.01
"""Of a range: what a strict inequality gets while its mode is off."""
_LONG_DWELL = 50
"""Steps. A longer dwell time is written with a running count of starts, so that its rows stay short."""


def with_switches(structure: Structure) -> Mixed:
    """Raises `NotLinear`, or a `ModelError` if all that is missing is a bound."""
    hull, rewritten = convex_hull(structure)
    programme = Lifting(Draft(rewritten)).programme()
    for leaf, side in hull.unbounded[:1]:
        op, _, index = structure.graph[leaf]
        name = structure.unknowns("variable" if op == "variable" else "control").names[index]
        message = (
            f"`{name}` needs {'an upper' if side > 0 else 'a lower'} bound, since a choice on each step depends on it"
        )
        raise structure.source.error(message, structure.place_of(leaf), f"Declare its range, as in {name} in [0, 100].")
    return Mixed(programme, tuple(hull.dwells), tuple(hull.weighted))


def tangent_programme(structure: Structure) -> Mixed | None:
    """The same form for a model that is not linear, to be solved on its tangents. None if it has no such form."""
    try:
        hull = Hull(structure)
        programme = Lifting(Draft(hull.rewritten())).lifted()
    except (NotLinear, ModelError):
        return None
    return None if hull.unbounded else Mixed(programme, tuple(hull.dwells), tuple(hull.weighted))


def convex_hull(structure: Structure) -> tuple[Hull, Structure]:
    curvature = Curvature(structure, {}).in_steps
    if structure.free_horizon is not None:
        raise NotLinear(structure.horizon or 0, "is free, and multiplies the dynamics")
    for equation in structure.motion:
        culprit = curvature.culprit(equation.node, Shape.AFFINE)
        if (
            Shape.AFFINE not in curvature.of(equation.node)
            and "control" not in structure.graph.holds[culprit]
            and "state" in structure.graph.holds[culprit]
        ):
            raise NotLinear(culprit, "makes the dynamics nonlinear")
    hull = Hull(structure)
    return hull, hull.rewritten()


class Hull(Mixing):
    is_linear = True

    def __init__(self, structure: Structure) -> None:
        self.unbounded: list[tuple[int, int]] = []
        self.dwells: list[Dwell] = []
        self._rises: dict[tuple[int, bool], int] = {}
        super().__init__(structure)

    def weigh(self, cluster: Cluster) -> Weighted:
        draft, span = self.draft, self.structure.place_of(cluster.leaves[0])
        kind, one = "variable" if cluster.is_constant else "control", draft.number(1)
        weights = [draft.unknown(kind, span, (0, 1), True) for _ in cluster.modes]
        draft.require("eq", draft.sum(weights), one, span)
        copies: list[dict[int, int]] = []
        for mode, weight in zip(cluster.modes, weights, strict=True):
            copies.append({})
            for leaf, (low, high, open_ends) in ((leaf, r) for leaf, r in mode.ranges.items() if not r.is_point):
                copies[-1][leaf] = copy = draft.unknown(kind, span, (min(low, 0.0), max(high, 0.0)))
                for side, end, is_open in zip((-1, 1), (low, high), open_ends, strict=True):
                    if math.isinf(end):
                        self.unbounded += [(leaf, side)] * (len(weights) > 1)
                        continue
                    limit = draft.product(draft.number(end), weight)
                    if end:
                        inner, outer = (copy, limit)[::side]
                        draft.require("le", inner, outer, span)
                    if is_open:
                        is_off = draft.sum(other for other in weights if other != weight)
                        spare = draft.product(draft.number(side * _SPARE * min(high - low, 1e300)), is_off)
                        inner, outer = (copy, draft.sum([limit, spare]))[::side]
                        draft.require("lt", inner, outer, span)
        weighted = Weighted(cluster, weights, copies)
        for leaf in cluster.leaves:
            draft.require("eq", leaf, self._mixed(leaf, weighted), span)
        for at, mode in enumerate(cluster.modes):
            for condition in mode.conditions:
                op, args, _ = self.graph[condition]
                if op not in COMPARISONS or not self.graph.holds[condition] & UNKNOWNS:
                    draft.require("le", weights[at], draft.make("cases", [condition, one, draft.number(0)]), span)
                    continue
                difference = draft.substituted(draft.sum(args[:1], args[1:]), mode.known(draft))
                excess = self._weighted(difference, weighted, at)
                draft.require("eq" if op == "eq" else "le", excess, draft.number(0), span)
                if op == "lt":
                    draft.require("lt", excess, draft.sum([one], [weights[at]]), span)
        return weighted

    def _weighted(self, value: int, weighted: Weighted, at: int) -> int:
        """A mode's weight times an affine value of its unknowns, in terms of its copies."""
        draft, copies, weight = self.draft, weighted.copies[at], weighted.weights[at]
        if copies.keys().isdisjoint(self.graph.leaves([value])):
            return draft.product(weight, value)
        at_zero = draft.substituted(value, dict.fromkeys(copies, draft.number(0)))
        return draft.sum([draft.substituted(value, dict(copies)), draft.product(weight, at_zero)], [at_zero])

    def _mixed(self, node: int, weighted: Weighted) -> int:
        draft, graph = self.draft, self.graph
        values = [draft.substituted(node, mode.known(draft)) for mode in weighted.cluster.modes]
        shared = draft.number(0)
        if values and "state" in graph.holds[node]:
            # The states may stand in a `cases` if they stand in every mode alike.
            forms = [graph.linear_form(value) for value in values]
            moving = [{atom: w for atom, w in form.weights.items() if "state" in graph.holds[atom]} for form in forms]
            if any(part != moving[0] for part in moving):
                raise NotLinear(node, "multiplies a state with a choice")

            def summed(weights: dict[int, float]) -> int:
                return draft.sum(draft.product(draft.number(weight), atom) for atom, weight in weights.items())

            shared = summed(moving[0])
            values = [
                draft.sum([summed({a: w for a, w in f.weights.items() if a not in moving[0]}), draft.number(f.offset)])
                for f in forms
            ]
        return draft.sum([shared, *(self._weighted(value, weighted, at) for at, value in enumerate(values))])

    def stand_ins(self) -> dict[int, int]:
        draft, graph = self.draft, self.graph
        known = {
            block: self._mixed(block, self.owners(block)[0]) for block in self.grouping.blocks if graph[block].args
        }
        for floor in sorted(self.grouping.counters):
            span, argument = self.structure.place_of(floor), draft.substituted(graph[floor].args[0], known)
            known[floor] = level = draft.unknown("control", span, draft.range(floor), True)
            draft.require("le", level, argument, span)
            draft.require("lt", argument, draft.sum([level, draft.number(1)]), span)
        for leaf in self.tally_leaves():
            tally = self.structure.tallies[graph[leaf].data]
            known[leaf] = draft.number(0) if tally.kind in ("shortest", "any") else self._count(tally)
        return known

    def keeps(self, part: int) -> bool:
        """A dwell time is not kept as it is, but as rows over several steps."""
        if part not in self.structure.dwell_times:
            return True
        graph, (tally, least) = self.graph, self.structure.dwell_times[part]
        holds = self._indicator(self._classes(tally.node).get(TRUE, []))
        resting = tally.at_rest and self._classes(self.draft.make("and", [tally.node, tally.at_rest])).get(TRUE)
        begins, span = self._rise(holds, from_nothing=True), self.structure.objective.span
        share = least / self.structure.duration(self.structure.variables.lower)
        is_long = share * self.structure.grid().steps > _LONG_DWELL
        owes = self.draft.unknown("control", span, (0, 1)) if resting else None
        begun = self.draft.unknown("control", span, (0, self.structure.grid().steps)) if is_long else None
        rests = self._indicator(resting) if resting else None
        self.dwells.append(Dwell(share, *(node and graph[node].data for node in (holds, begins, rests, owes, begun))))  # type: ignore[arg-type]
        return False

    def _classes(self, node: int) -> dict[Node, list[int]]:
        """The weights of the modes, by the value that a node has in them."""
        draft = self.draft
        # A condition that constants have left with no control in it has the one mode that is always on.
        modes = [pair for one in self.owners(node) for pair in zip(one.cluster.modes, one.weights, strict=True)]
        classes: dict[Node, list[int]] = defaultdict(list)
        for mode, weight in modes or [(Mode({}, {}), draft.number(1))]:
            value = draft.substituted(node, mode.known(draft))
            if self.graph[value].args:
                for outcome, test in ((TRUE, (1, 0)), (FALSE, (0, 1))):
                    classes[outcome].append(
                        draft.product(weight, draft.make("cases", [value, *map(draft.number, test)]))
                    )
            else:
                key = self.graph[value]
                twins = (old for old in classes if old.op == key.op == "const" and is_same(old.data, key.data))
                classes[next(twins, key)].append(weight)
        return classes

    def _indicator(self, weights: list[int]) -> int:
        """A control that is their sum."""
        draft, span = self.draft, self.structure.objective.span
        if len(weights) == 1 and self.graph[weights[0]].op == "control":
            return weights[0]
        indicator = draft.unknown("control", span, (0, 1))
        draft.require("eq", indicator, draft.sum(weights), span)
        return indicator

    def _rise(self, indicator: int, from_nothing: bool) -> int:
        """A control that is 1 where the indicator becomes 1; with `from_nothing`, on the first step too."""
        draft, graph, span = self.draft, self.graph, self.structure.objective.span
        if (indicator, from_nothing) not in self._rises:
            before = graph.add("previous", (), graph[indicator].data)
            if from_nothing:
                before = draft.make(
                    "cases", [graph.add("lt", (draft.number(0), graph.add("pace"))), before, draft.number(0)]
                )
            self._rises[indicator, from_nothing] = rise = draft.unknown("control", span, (0, 1))
            draft.require("le", draft.sum([indicator], [before]), rise, span)
            draft.require("le", rise, indicator, span)
            draft.require("le", draft.sum([rise, before]), draft.number(1), span)
        return self._rises[indicator, from_nothing]

    def _count(self, tally: Tally) -> int:
        draft, classes = self.draft, self._classes(tally.node)
        if tally.kind == "changes":
            each = draft.sum(self._rise(self._indicator(weights), from_nothing=False) for weights in classes.values())
        else:
            each = (
                draft.sum(classes[self.graph[draft.number(1)]])
                if tally.kind == "steps"
                else self._rise(self._indicator(classes[TRUE]), from_nothing=True)
            )
        length = self.graph.add("length"), self.structure.horizon or 0
        return draft.integral(draft.make("mul", [each, *length], (1, -1, -1)))
