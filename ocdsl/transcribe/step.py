"""One shooting interval in symbols: where it ends, under the levels that it is given."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ocdsl.analysis.graph import COMPARISONS, Node
from ocdsl.analysis.grid import SAME_TIME
from ocdsl.analysis.levels import as_given
from ocdsl.analysis.structure import Structure
from ocdsl.analysis.timetable import BEGIN, LENGTH, MIDDLE, PACE, level_widths, profile_columns
from ocdsl.transcribe.schemes import SCHEMES
from ocdsl.transcribe.sheet import PenalisedSlacks, Sheet
from ocdsl.transcribe.symbolic import EXACT, Lowering

Leaves = Callable[[Node, int], Any]


def knot_count(structure: Structure) -> int:
    """Where events move the grid a step needs the ends of its arc, and a control's rate those of the step before."""
    return structure.choices.has_events * (4 if structure.remembered else 2)


class Motion:
    """The values at one point. On edges that it slides along, those of the sides are mixed so as to stay (Filippov)."""

    def __init__(
        self, sides: list[Lowering], weights: Sequence[Any] = (), sliding_conditions: Sequence[Any] = ()
    ) -> None:
        self._sides, self._weights = sides, weights
        self.sliding_conditions = list(sliding_conditions)
        """How fast each side moves away from its edge. The slide lasts while none is positive."""

    def value(self, node: int, direction: int = EXACT) -> Any:
        below, *above = (side.value(node, direction if len(self._sides) < 3 else EXACT) for side in self._sides)
        return sum((weight * (value - below) for weight, value in zip(self._weights, above, strict=True)), below)


class Step:
    """The symbols of one shooting interval."""

    def __init__(
        self, structure: Structure, penalised_slacks: PenalisedSlacks = PenalisedSlacks.NONE, slides: int | None = None
    ) -> None:
        """`slides` is how many edges it may slide along at once. With None it takes no levels."""
        self.structure = structure
        self.state = ca.SX.sym("x", len(structure.states))
        self.next_state = ca.SX.sym("y", len(structure.states))
        self.control = ca.SX.sym("u", len(structure.controls))
        self.variables = ca.SX.sym("p", len(structure.variables))
        self._previous = {index: ca.SX.sym("w") for index in structure.remembered}
        knots = ca.SX.sym("s", knot_count(structure))
        self.held = ca.vertcat(self.control, *self._previous.values(), self.variables, knots)
        """The unknowns that stay the same over the interval."""
        columns, width = profile_columns(structure)
        parts = [ca.SX.sym("d", length) for length in (width, *level_widths(structure, slides))]
        self.data = ca.vertcat(*parts)
        """Its row of the timetable, and of the table of levels. Its times are shares of its arc."""
        self._levels: list[list[Any]] = [ca.vertsplit(part) if part.shape[0] else [] for part in parts[1:]]
        self._given: dict[int, Mapping[int, Any]] = {}
        first, last, *earlier = ca.vertsplit(knots) if knots.shape[0] else (0, 1)
        self.begin, self.length = first + self.data[BEGIN] * (last - first), self.data[LENGTH] * (last - first)
        self._pace = (
            ca.if_else(self.data[PACE], self.data[PACE] / (earlier[1] - earlier[0]), 0) if earlier else self.data[PACE]
        )
        profiles = {profile: self.data[place] for profile, place in columns.items()}
        self.sheet = Sheet(ca.SX.sym("k", len(structure.graph.values)), penalised_slacks, profiles)
        self.rest = ca.vertcat(self.held, self.sheet.params_at(structure.running_params), self.data)
        """All but the state that a simulation needs."""
        self.horizon = ca.SX(0)
        if structure.horizon is not None:
            self.horizon = self.at(self.state, 0.0).value(structure.horizon)

    def at(self, state: Any, fraction: Any, others: Leaves | None = None) -> Lowering:
        """Lowers nodes at a state, that far into the interval."""
        return Lowering(self.structure, self.sheet, self._leaves(state, fraction, others), self._atoms(0))

    def _atoms(self, part: int) -> Mapping[int, Any]:
        if part not in self._given:
            values = zip(self.structure.choices.atoms, self._levels[part], strict=True) if self._levels else ()
            self._given[part] = as_given(self.structure.graph, dict(values))
        return self._given[part]

    def _as_written(self, leaves: Leaves) -> Lowering:
        """With its kinks bare, so that it adds no unknowns."""
        return Lowering(self.structure, Sheet(self.sheet.params, profiles=self.sheet.profiles), leaves, self._atoms(0))

    def motion(self, state: Any, fraction: Any) -> Motion:
        if len(self._levels) <= 2:
            return Motion([self.at(state, fraction)])
        leaves, parts = self._leaves(state, fraction), (2, *range(3, len(self._levels), 2))
        sides = [Lowering(self.structure, self.sheet, leaves, self._atoms(part)) for part in parts]
        chosen = ca.horzcat(*(ca.vertcat(*row) for row in self._levels[4::2])).T
        switching_functions = self.structure.choices.switching_functions
        _, gradient, drift = self.gradients(
            [switching_function.measure for switching_function in switching_functions],
            state,
            fraction,
            [not switching_function.can_slide for switching_function in switching_functions],
        )
        speeds = [gradient @ self.rates(side) + drift for side in sides]
        # A switching function that is not chosen may have no slope here.
        below, *above = (ca.sum2(ca.if_else(chosen, ca.repmat(speed.T, chosen.shape[0]), 0)) for speed in speeds)
        effects = ca.horzcat(*(speed - below for speed in above))
        own = ca.diag(effects)
        weights = ca.solve(effects + ca.diag(own == 0), -below)
        lower = below + (effects - ca.diag(own)) @ weights
        sliding_conditions = [
            ca.if_else(ca.sum2(chosen), sliding_condition, -1) for sliding_condition in (-lower, lower + own)
        ]
        return Motion(sides, ca.vertsplit(weights), ca.vertsplit(ca.vertcat(*sliding_conditions)))

    def gradients(
        self, measures: Sequence[int], state: Any, fraction: Any, as_speeds: Sequence[bool] = ()
    ) -> tuple[Any, Any, Any]:
        """The values of some measures, or of their speeds, and the derivatives by the state and by the time."""
        own, time = ca.SX.sym("x", state.shape[0]), ca.SX.sym("t")
        leaves = self._leaves(own, fraction)
        point = self._as_written(lambda leaf, way: time if leaf.op == "time" else leaves(leaf, way))
        values = ca.vertcat(ca.SX(0, 1), *(self._blunt(point, measure) for measure in measures))
        for at in np.flatnonzero(as_speeds).tolist():
            values[at] = ca.jacobian(values[at], own) @ self.rates(point) + ca.jacobian(values[at], time)
        found = [values, ca.jacobian(values, own), ca.jacobian(values, time)]
        values, gradient, drift = ca.substitute(found, [own, time], [state, ca.SX(leaves(Node("time"), EXACT))])
        return values, gradient, drift

    def _blunt(self, point: Lowering, measure: int) -> Any:
        """A measure. If it is a distance against radii, its tip is rounded off well inside the smallest of them."""
        graph = self.structure.graph
        switching_function = next(
            (
                switching_function
                for switching_function in self.structure.choices.switching_functions
                if switching_function.measure == measure
            ),
            None,
        )
        pairs = (
            [graph[atom].args for atom, _, _ in switching_function.atoms]
            if switching_function and switching_function.edges is not None
            else [graph[measure].args]
        )
        tip = next((side for side in pairs[0] if graph[side].op in ("norm", "abs")), None)
        radii = [side for pair in pairs for side in pair if side != tip and graph.constant(side) is not None]
        if (
            tip is None
            or len(radii) != len(pairs)
            or graph[measure].op not in COMPARISONS
            or any(tip not in pair for pair in pairs)
        ):
            return point.measure(measure)
        inner, squares = (
            ca.mmin(ca.vertcat(*map(point.value, radii))) / 2,
            ca.sumsqr(ca.vertcat(*map(point.value, graph[tip].args))),
        )
        distance = ca.if_else(squares < inner * ca.fabs(inner), (squares / inner + inner) / 2, point.value(tip))
        left, right = (distance if side == tip else point.value(side) for side in graph[measure].args)
        return left - right

    def _leaves(self, state: Any, fraction: Any, others: Leaves | None = None) -> Leaves:
        def leaves(leaf: Node, direction: int) -> Any:
            if leaf.op in ("time", "step_time"):
                return self.horizon * (self.begin + fraction * self.length if leaf.op == "time" else self.data[MIDDLE])
            if leaf.op == "step_start":
                return self.horizon * self.begin
            if leaf.op in ("pace", "length"):
                return self._pace if leaf.op == "pace" else self.length
            own = {"state": state, "control": self.control, "previous": self._previous, "variable": self.variables}
            return others(leaf, direction) if others and leaf.op not in own else own[leaf.op][leaf.data]

        return leaves

    def rates(self, point: Lowering | Motion) -> Any:
        return ca.vertcat(ca.SX(0, 1), *(point.value(equation.node) for equation in self.structure.dynamics))

    def _at_rest(self, state: Any, fraction: float) -> Any:
        """A scheme overshoots where a root runs out, as in a tank that drains. The true state stops there."""
        for index, operand in self.structure.resting_places:
            value = self.at(self.state, fraction).value(operand)
            slope = ca.jacobian(value, self.state[index])
            resting = ca.SX(state)
            resting[index] = -ca.substitute(value, self.state[index], 0) / slope
            as_written = self._as_written(self._leaves(resting, fraction))
            inwards = slope * as_written.value(self.structure.dynamics[index].node)
            # At the very end a solver needs the slope, to find the moment at which the state arrives.
            is_last = self.begin + fraction * self.length >= 1 - SAME_TIME
            stops = (slope * (state[index] - resting[index]) < 0) * (inwards >= 0) * ca.logic_not(is_last)
            state = ca.if_else(stops, resting, state)
        return state

    def advance(self, scheme: str, substeps: int, integrals: Sequence[tuple[int, int]]) -> tuple[Any, list[Any]]:
        """The state at the end, and the growth of each integral, given as its index and a direction."""
        points: list[Motion] = []
        weights: list[float] = []
        state, before = self.state, self.at(self.state, 0.0)
        if self.structure.updates:
            state = ca.vertcat(*(before.value(update.node) for update in self.structure.updates))
        for substep in range(substeps):
            first = len(points)

            def rate(x: Any, fraction: float, substep: int = substep) -> Any:
                points.append(self.motion(x, (substep + fraction) / substeps))
                return self.rates(points[-1])

            left, earlier = self.motion(state, substep / substeps), state
            guess = self.state + (substep + 1) / substeps * (self.next_state - self.state)
            state, used = SCHEMES[scheme](rate, state, self.horizon * self.length / substeps, self.sheet, guess)
            state = self._at_rest(state, (substep + 1) / substeps)
            if not self._levels:
                state = self._after_resets(earlier, state, substep / substeps, (substep + 1) / substeps)
            if self.structure.left_quadrature:
                points[first:], used = [left], [1.0]
            weights += [weight / substeps for weight in used]

        def mean(integrand: int, direction: int) -> Any:
            if not self.structure.graph.holds[integrand] & {"state", "time"}:
                return points[0].value(integrand, direction)
            return sum(w * point.value(integrand, direction) for w, point in zip(weights, points, strict=True))

        duration = self.horizon * self.length
        return self._after_resets(self.state, state, 0.0, 1.0) if self._levels else state, [
            duration * mean(self.structure.integrands[j], direction) for j, direction in integrals
        ]

    def _after_resets(self, earlier: Any, state: Any, begin: float, end: float) -> Any:
        """With levels, an empty step fires them. Without, roughly, the substep in which their condition became true."""
        before, after = (self._as_written(self._leaves(*at)) for at in ((earlier, begin), (state, end)))
        for at, reset in enumerate(self.structure.resets):
            fires = (
                self._levels[1][at] if self._levels else after.value(reset.condition) > before.value(reset.condition)
            )
            point, state = self._as_written(self._leaves(state, end)), ca.SX(state)
            for index, value in [(index, point.value(new)) for index, new in reset.changes]:
                state[index] = ca.if_else(fires, value, state[index])
        return state
