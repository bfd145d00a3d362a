"""Write a model as a mixed-integer linear programme, where it is one: levels become whole numbers, and cases 0 or 1."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ocdsl.analysis.convexity.curvature import Curvature, Shape
from ocdsl.analysis.graph import POINTWISE, UNKNOWNS
from ocdsl.analysis.grid import SAME_TIME, Array, Trajectory
from ocdsl.analysis.modes.mixing import Weighted, mode_levels
from ocdsl.analysis.parts import Written
from ocdsl.analysis.rewriting import Draft
from ocdsl.analysis.structure import Structure
from ocdsl.errors import Span

_SPARE = 0.01
"""A constraint that is switched off gets this share of its range to spare, so that a strict one has room."""


class NotLinear(Exception):
    def __init__(self, node: int, reason: str = "is not linear") -> None:
        self.node, self.reason = node, reason


class Dwell(NamedTuple):
    """Controls by their indices: 1 while the condition holds, where it begins to, and while it holds at rest."""

    holds: int
    begins: int
    rests: int | None
    share: float
    """The least time, as a share of the horizon."""

    def rows(self, times: Array) -> Iterator[list[tuple[int, int, float]]]:
        """Sums that must not be positive, of a step's control times a factor: a recent start means that it holds."""
        firsts = np.searchsorted(times, times[:-1] - self.share + SAME_TIME, "right").tolist()
        for step, first in enumerate(firsts):
            off = (step, self.holds, -1.0)
            yield [off, *((at, self.begins, 1.0) for at in range(max(first, self.rests is not None), step + 1))]
            for at in range(step * (first == 0)) if self.rests is not None else ():
                # The first stretch counts too, once it has been anything but at rest.
                later = ((since, self.begins, -1.0) for since in range(1, at + 1))
                yield [off, (at, self.holds, 1.0), (at, self.rests or 0, -1.0), *later]


@dataclass(frozen=True, eq=False)
class Mixed:
    """Its controls and variables begin with those of the model."""

    structure: Structure
    dwells: tuple[Dwell, ...] = ()
    weighted: tuple[Weighted, ...] = ()

    def lifted(self, model: Structure, plan: Trajectory, share: float = 0.0) -> Trajectory:
        """In the programme's unknowns: the weights of the plan's modes, and in each mode a share of its controls."""
        own, graph = self.structure, self.structure.graph
        controls = np.pad(plan.controls, ((0, 0), (0, len(own.controls) - len(model.controls))))
        for one in (one for one in self.weighted if plan.levels is not None and not one.cluster.is_constant):
            wanted = mode_levels(model, one.cluster.modes)
            misfits = np.nansum(np.abs(wanted - np.asarray(plan.levels)[:, None, : wanted.shape[1]]), axis=2)
            controls[:, [graph[weight].data for weight in one.weights]] = np.eye(len(wanted))[misfits.argmin(axis=1)]
            for mode, copies in zip(one.cluster.modes, one.copies, strict=True):
                for leaf, copy in (pair for pair in copies.items() if graph[pair[0]].op == "control"):
                    controls[:, graph[copy].data] = share * np.clip(
                        plan.controls[:, graph[leaf].data], *mode.ranges[leaf][:2]
                    )
        return Trajectory(
            plan.times, plan.states, controls, np.pad(plan.variables, (0, len(own.variables) - len(model.variables)))
        )

    def projected(self, model: Structure, found: Trajectory) -> Trajectory:
        """In the model's own unknowns, with each exactly in the range of its mode."""
        graph, controls = self.structure.graph, found.controls.copy()
        for one in (one for one in self.weighted if not one.cluster.is_constant):
            chosen = controls[:, [graph[weight].data for weight in one.weights]].argmax(axis=1)
            for leaf in (leaf for leaf in one.cluster.leaves if graph[leaf].op == "control"):
                low, high = np.array([mode.ranges[leaf][:2] for mode in one.cluster.modes])[chosen].T
                controls[:, graph[leaf].data] = np.clip(controls[:, graph[leaf].data], low, high)
        controls, variables = controls[:, : len(model.controls)], found.variables[: len(model.variables)]
        return Trajectory(
            found.times, found.states, model.controls.snapped(controls), model.variables.snapped(variables)
        )


def as_mixed_integer(structure: Structure) -> Mixed:
    """Raises `NotLinear`. The dynamics must be linear already."""
    return Mixed(Lifting(Draft(structure)).programme())


class Lifting:
    """Replaces the jumps and the kinks at given times that a linear programme cannot hold."""

    def __init__(self, draft: Draft) -> None:
        self._draft, self._graph, self._structure = draft, draft.graph, draft.structure
        self._span: Span = self._structure.objective.span
        self._lifted: dict[tuple[int, int], int] = {}
        self._negations = dict(self._structure.negations)

    def lifted(self) -> Structure:
        structure, draft = self._structure, self._draft
        for index in structure.variables.discrete:
            if (members := structure.variables.allowed(index)) is not None:
                span, variable = structure.variables.spans[index], self._graph.add("variable", (), index)
                taken = [draft.unknown("variable", span, (0, 1), True) for _ in members]
                draft.require("eq", draft.sum(taken), draft.number(1), span)
                draft.require("eq", variable, draft.sum(map(draft.product, map(draft.number, members), taken)), span)
        cost = self._value(structure.cost, 1)
        for constraint in structure.point_constraints + structure.path_constraints:
            self._span = constraint.span
            for part in self._graph.conjuncts([constraint.node]):
                if part in structure.implied:
                    (draft.point if constraint in structure.point_constraints else draft.path).append(
                        Written(part, self._span)
                    )
                else:
                    self._impose(part, None)
        return draft.finished(cost)

    def programme(self) -> Structure:
        result = self.lifted()
        curvature = Curvature(result, {})
        for equation in result.dynamics:
            if Shape.AFFINE not in curvature.in_steps.of(equation.node):
                raise NotLinear(curvature.in_steps.culprit(equation.node, Shape.AFFINE))
        for node in (result.cost, *result.requirements, *result.path_requirements):
            for wanted in (Shape.POLYHEDRAL, Shape.CONVEX):
                if wanted not in curvature.of(node):
                    raise NotLinear(curvature.culprit(node, wanted))
        return result

    def _value(self, node: int, direction: int) -> int:
        """The direction is 1 if the problem gains only from a smaller value, -1 from a larger one, and else 0."""
        graph = self._graph
        is_plain = not graph.holds[node] & {"floor", "cases", "abs", "min", "max", "interp", "external"}
        if is_plain or not graph.holds[node] & POINTWISE:
            return node
        key = node, 0 if graph[node].op in ("floor", "cases") else direction
        if key not in self._lifted:
            self._lifted[key] = self._lift(*key)
        return self._lifted[key]

    def _lift(self, node: int, direction: int) -> int:
        draft, graph = self._draft, self._graph
        op, args, data = graph[node]
        is_running = bool(graph.holds[node] & (UNKNOWNS - POINTWISE | {"time", "step_time"}))
        if op == "floor" and not is_running:
            level, argument = draft.unknown("variable", self._span, draft.range(node), True), self._value(args[0], 0)
            draft.require("le", level, argument, self._span)
            draft.require("lt", argument, draft.sum([level, draft.number(1)]), self._span)
            return level
        if op == "cases" and not is_running:
            return self._chosen(node)
        bend = {"abs": 1, "max": 1, "min": -1}.get(op) or (
            op == "interp" and len(args) == 1 and data.bend(draft.range(args[0]))
        )
        if op in ("abs", "min", "max", "interp") and not is_running and (not direction or bend != direction):
            return self._value(self._as_cases(node), 0)
        if op not in ("add", "mul", "abs", "min", "max", "interp", "cases"):
            raise NotLinear(node)
        slopes = self._structure.slopes.get(node) or (data if op == "add" else (0,) * len(args))
        return draft.make(
            op, [self._value(arg, direction * slope) for arg, slope in zip(args, slopes, strict=True)], data
        )

    def _as_cases(self, kink: int) -> int:
        draft, graph = self._draft, self._graph
        op, args, table = graph[kink]
        if op == "interp":
            if len(args) > 1:
                raise NotLinear(kink)
            span = draft.range(args[0])
            pieces = [
                draft.sum([draft.number(value - slope * knot), draft.product(draft.number(slope), args[0])])
                for knot, value, slope in table.lines(span)
            ]
            tests = [graph.add("le", (args[0], draft.number(knot))) for knot in table.kinks(span)[0]]
        else:
            pieces = [args[0], draft.sum([], args)] if op == "abs" else list(args)
            order = 1 if op == "min" else -1
            tests = [
                draft.make("and", [graph.add("le", (piece, other)[::order]) for other in pieces[at + 1 :]])
                for at, piece in enumerate(pieces[:-1])
            ]
        for test in tests:
            # A kink has one value on its edge, so both sides may hold it.
            self._negations[test] = draft.make(
                "or", [graph.add("le", graph[part].args[::-1]) for part in graph.conjuncts([test])]
            )
        return draft.make("cases", [*(arg for pair in zip(tests, pieces, strict=False) for arg in pair), pieces[-1]])

    def _chosen(self, cases: int) -> int:
        draft, graph, span = self._draft, self._graph, self._span
        outcomes, conditions = graph.outcomes(cases), graph.conditions(cases)
        allowed = [branch for branch in range(len(outcomes)) if (cases, branch) not in self._structure.forbidden]
        if any("inf" in graph.holds[outcomes[branch]] for branch in allowed) or not allowed:
            raise NotLinear(cases, "can be infinite")
        taken = {branch: draft.unknown("variable", span, (0, 1), True) for branch in allowed}
        draft.require("eq", draft.sum(taken.values()), draft.number(1), span)
        for at, condition in enumerate(conditions):
            if at in taken:
                self._impose(condition, taken[at])
            if later := [switch for branch, switch in taken.items() if branch > at]:
                self._impose(self._negations[condition], draft.sum(later))
        if all(graph.constant(outcomes[branch]) is not None for branch in taken):
            return draft.sum(draft.product(outcomes[branch], switch) for branch, switch in taken.items())
        ends = [end for branch in taken for end in draft.range(outcomes[branch])]
        value = draft.unknown("variable", span, (min(ends), max(ends)))
        for branch, switch in taken.items():
            self._impose(graph.add("eq", (value, outcomes[branch])), switch)
        return value

    def _impose(self, condition: int, switch: int | None) -> None:
        """Always, or wherever a sum of whole numbers is 1."""
        draft, graph, span = self._draft, self._graph, self._span
        op, args, _ = graph[condition]
        if op == "and":
            for arg in args:
                self._impose(arg, switch)
        elif op == "or":
            taken = [draft.unknown("variable", span, (0, 1), True) for _ in args]
            draft.require("eq", draft.sum(taken), draft.number(1) if switch is None else switch, span)
            for arg, own in zip(args, taken, strict=True):
                self._impose(arg, own)
        elif switch is None:
            side = int(op != "eq")
            draft.require(op, self._value(args[0], side), self._value(args[1], -side), span)
        else:
            for left, right in (args, args[::-1]) if op == "eq" else (args,):
                self._unless_off("le" if op == "eq" else op, left, right, switch)

    def _unless_off(self, op: str, left: int, right: int, switch: int) -> None:
        draft = self._draft
        low, high = draft.range(draft.sum([left], [right]))
        if high < 0:
            return
        if not math.isfinite(high):
            leaves = [
                part for part in self._graph.leaves([left, right]) if math.isinf(sum(map(abs, draft.range(part))))
            ]
            raise NotLinear(leaves[0] if leaves else left, "has no bounds, which a mixed-integer programme needs")
        room = high + _SPARE * (min(high - low, high) or 1.0) * (op == "lt")
        slack = draft.product(draft.number(room), draft.sum([draft.number(1)], [switch]))
        draft.require(op, self._value(left, 1), draft.sum([self._value(right, -1), slack]), self._span)
