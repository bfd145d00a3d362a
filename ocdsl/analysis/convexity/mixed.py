"""Write a model as a mixed-integer linear programme, where it is one: levels become whole numbers, and cases 0 or 1."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ocdsl.analysis.convexity.curvature import Curvature, Shape
from ocdsl.analysis.draft import Draft
from ocdsl.analysis.graph import POINTWISE, UNKNOWNS
from ocdsl.analysis.grid import SAME_TIME, Array, Trajectory
from ocdsl.analysis.modes.mixing import Weighted, mode_levels
from ocdsl.analysis.parts import Written
from ocdsl.analysis.presolve.ranges import decided
from ocdsl.analysis.structure import Structure
from ocdsl.errors import Span

_SPARE = 0.01
"""A constraint that is switched off gets this share of its range to spare, so that a strict one has room."""
_MOST_PIECES = 2000
"""Of an `interp` that bends the wrong way. Each takes a binary, and a row over all that follow it."""


class NotLinear(Exception):
    def __init__(self, node: int, reason: str = "is not linear") -> None:
        self.node, self.reason = node, reason


class Dwell(NamedTuple):
    """A least time, as a share of the horizon, and the indices of the controls that its rows are written in."""

    share: float
    holds: int
    begins: int
    """1 while the condition holds, and where it begins to."""
    rests: int | None
    owes: int | None
    """1 while it holds at rest, and once it has held otherwise. Only then must a first stretch last."""
    begun: int | None
    """How often it has begun so far."""

    def rows(self, times: Array) -> tuple[Any, Any, Any, Array]:
        """Sums that must not be positive. For each of their terms: its row, a step, a control and a factor."""
        steps = np.arange(len(times) - 1)
        firsts = np.searchsorted(times, times[:-1] - self.share + SAME_TIME, "right")
        early, firsts = steps[firsts == 0], np.maximum(firsts, self.rests is not None)
        # A recent start means that the condition holds.
        families: list[list[tuple[Any, Any, Any, float]]] = [[(steps, steps, self.holds, -1.0)]]
        if self.begun is None:
            rows, ages = np.nonzero(np.arange((steps - firsts).max() + 1) <= (steps - firsts)[:, None])
            families[0].append((rows, rows - ages, self.begins, 1.0))
        else:
            late = steps[firsts > 0]
            families[0] += [(steps, steps, self.begun, 1.0), (late, firsts[late] - 1, self.begun, -1.0)]
            growth = [(steps, steps, self.begun, 1.0), (steps[1:], steps[:-1], self.begun, -1.0)]
            growth.append((steps, steps, self.begins, -1.0))
            families += [growth, [(*term[:3], -term[3]) for term in growth]]
        if self.rests is not None:
            families += [
                [(early, early, self.holds, 1.0), (early, early, self.rests, -1.0), (early, early, self.owes, -1.0)],
                [(early[1:], early[:-1], self.owes, 1.0), (early[1:], early[1:], self.owes, -1.0)],
                [(early[1:], early[:-1], self.owes, 1.0), (early[1:], early[1:], self.holds, -1.0)],
            ]
        terms = [
            np.broadcast_arrays(rows + number * len(steps), *rest)
            for number, family in enumerate(families)
            for rows, *rest in family
        ]
        rows, at, controls, factors = map(np.concatenate, zip(*terms, strict=True))
        return np.unique(rows, return_inverse=True)[1], at, controls, factors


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
        self._complements: dict[tuple[int, ...], int] = {}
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
        for equation in result.motion:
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
        if op == "interp" and len(args) > 1:
            raise NotLinear(kink)
        if op == "interp" and len(table.kinks(draft.range(args[0]))[0]) > _MOST_PIECES:
            raise NotLinear(kink, "has too many pieces for a mixed-integer programme")
        cases = draft.as_cases(kink)
        for test in graph.conditions(cases) if graph[cases].op == "cases" else ():
            # A kink has one value on its edge, so both sides may hold it.
            self._negations[test] = draft.make(
                "or", [graph.add("le", graph[part].args[::-1]) for part in graph.conjuncts([test])]
            )
        return cases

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
                self._impose(condition, self._none_of([taken[at]], taken.values()))
            if later := [switch for branch, switch in taken.items() if branch > at]:
                self._impose(self._negations[condition], self._none_of(later, taken.values()))
        if all(graph.constant(outcomes[branch]) is not None for branch in taken):
            return draft.sum(draft.product(outcomes[branch], switch) for branch, switch in taken.items())
        ends = [end for branch in taken for end in draft.range(outcomes[branch])]
        value = draft.unknown("variable", span, (min(ends), max(ends)))
        for branch, switch in taken.items():
            self._impose(graph.add("eq", (value, outcomes[branch])), self._none_of([switch], taken.values()))
        return value

    def _none_of(self, some: list[int], choices: Iterable[int]) -> int:
        """A binary that is 1 unless one of some choices is taken. M * (1 - taken) would round a row's limit away."""
        draft, others = self._draft, [choice for choice in choices if choice not in some]
        if len(others) <= 1:
            return draft.sum(others)
        if (key := tuple(some)) not in self._complements:
            self._complements[key] = off = draft.unknown("variable", self._span, (0, 1), True)
            draft.require("eq", draft.sum([off, *some]), draft.number(1), self._span)
        return self._complements[key]

    def _impose(self, condition: int, off: int | None) -> None:
        """Always, or unless a binary is 1."""
        draft, graph, span = self._draft, self._graph, self._span
        op, args, _ = graph[condition]
        if op == "and":
            for arg in args:
                self._impose(arg, off)
        elif op == "or":
            taken = [draft.unknown("variable", span, (0, 1), True) for _ in args]
            choices = taken if off is None else [*taken, off]
            draft.require("eq", draft.sum(choices), draft.number(1), span)
            for arg, own in zip(args, taken, strict=True):
                self._impose(arg, self._none_of([own], choices))
        elif off is None:
            side = int(op != "eq")
            draft.require(op, self._value(args[0], side), self._value(args[1], -side), span)
        else:
            for left, right in (args, args[::-1]) if op == "eq" else (args,):
                self._unless_off("le" if op == "eq" else op, left, right, off)

    def _unless_off(self, op: str, left: int, right: int, off: int) -> None:
        draft = self._draft
        low, high = draft.range(draft.sum([left], [right]))
        if decided(op, (low, high)):
            return
        if not math.isfinite(high):
            leaves = [
                part for part in self._graph.leaves([left, right]) if math.isinf(sum(map(abs, draft.range(part))))
            ]
            raise NotLinear(leaves[0] if leaves else left, "has no bounds, which a mixed-integer programme needs")
        room = high + _SPARE * (high or min(high - low, 1e300) or 1.0) * (op == "lt")
        slack = draft.product(draft.number(room), off)
        draft.require(op, self._value(left, 1), draft.sum([self._value(right, -1), slack]), self._span)
