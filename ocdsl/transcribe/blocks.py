"""The blocks of a subproblem: a shooting step, the path constraints, the given times, and a miss."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import casadi as ca

from ocdsl.analysis.graph import Node
from ocdsl.analysis.grid import StepPlace
from ocdsl.analysis.structure import Structure
from ocdsl.transcribe.assembly import Block
from ocdsl.transcribe.cache import built_once
from ocdsl.transcribe.jumps import Form, JumpLowering
from ocdsl.transcribe.sheet import PenalisedSlacks, Row, Sheet
from ocdsl.transcribe.step import Step
from ocdsl.transcribe.symbolic import OVER, UNDER
from ocdsl.transcribe.timeline import SHORTEST_ARC

Integral = tuple[int, int]
"""An integral's index, and the direction in which it is needed."""


class Reader:
    """Hands out a symbol for each sample, variable and integral that a block reads."""

    def __init__(self) -> None:
        self.symbols: dict[tuple[Node, int], Any] = {}

    def __call__(self, leaf: Node, direction: int) -> Any:
        return self.symbols.setdefault((leaf, direction), ca.SX.sym("w"))

    def forget(self, leaf: Node, direction: int) -> None:
        del self.symbols[leaf, direction]

    def vector(self) -> Any:
        return ca.vertcat(ca.SX(0, 1), *self.symbols.values())


class PathBlock(NamedTuple):
    """Unknowns: state, `Step.held`, `reads`. Data: the step's row of the timetable, and a fraction of the step."""

    block: Block
    reads: tuple[tuple[Node, int], ...]


class PointBlock(NamedTuple):
    """Unknowns: `reads`. Data: the weight of the cost, then the frozen jumps and the fixed levels."""

    block: Block
    reads: tuple[tuple[Node, int], ...]
    running: tuple[Integral, ...]
    """The integrals that only add to the cost, which the steps do by themselves."""
    weights: Any
    """(data, params) -> the weight of each in the cost."""


@built_once(16)
def step_block(
    structure: Structure,
    scheme: str,
    substeps: int,
    running: tuple[Integral, ...],
    lifted: tuple[Integral, ...],
    penalised_slacks: PenalisedSlacks,
    slides: int | None,
) -> Block:
    """Unknowns: state, `Step.held`, next state. Data: its row of the timetable, and the weights of `running`.

    Rows: the defects, its share of each lifted integral, and those of its auxiliaries.
    """
    step = Step(structure, penalised_slacks, slides)
    end, increments = step.advance(scheme, substeps, running + lifted)
    weights = ca.SX.sym("c", len(running))
    cost = sum(weights[index] * increments[index] for index in range(len(running)))
    equalities = [*(end[i] - step.next_state[i] for i in range(end.shape[0])), *increments[len(running) :]]
    rows = [Row(expr, is_equality=True) for expr in equalities] + step.sheet.rows
    unknowns = ca.vertcat(step.state, step.held, step.next_state)
    return Block(unknowns, ca.vertcat(step.data, weights), structure.running_params, step.sheet, cost, rows)


@built_once(16)
def path_block(
    structure: Structure, place: StepPlace, penalised_slacks: PenalisedSlacks, slides: int | None
) -> PathBlock:
    """The path constraints that hold at a place."""
    step, fraction, reader = Step(structure, penalised_slacks, slides), ca.SX.sym("fraction"), Reader()
    point = step.at(step.state, fraction, reader)
    for comparison in structure.path_requirements:
        if structure.holds_at(place, comparison):
            point.require(comparison)
    return _along_path(step, fraction, reader, step.sheet.rows)


def _along_path(step: Step, fraction: Any, reader: Reader, rows: list[Row]) -> PathBlock:
    unknowns, data = ca.vertcat(step.state, step.held, reader.vector()), ca.vertcat(step.data, fraction)
    return PathBlock(Block(unknowns, data, step.structure.running_params, step.sheet, 0, rows), tuple(reader.symbols))


@built_once(16)
def peak_block(
    structure: Structure, index: int, direction: int, penalised_slacks: PenalisedSlacks, slides: int | None
) -> PathBlock:
    """An upper estimate of a peak lies above each value. A lower one is a weighted mean of the values.

    Rows: for a lower estimate, the terms of the mean and of the sum of the weights; for an upper one, the value
    less the peak; and those of its auxiliaries.
    """
    step, fraction, reader = Step(structure, penalised_slacks, slides), ca.SX.sym("fraction"), Reader()
    value, rows = step.at(step.state, fraction).value(structure.peaks[index], direction), []
    if direction != OVER:
        weight = step.sheet.auxiliary(step.length, (0.0, math.inf))
        rows += [Row(weight * value, is_equality=True), Row(weight, is_equality=True)]
    if direction != UNDER:
        rows.append(Row(value - reader(Node("peak", (), index), direction)))
    return _along_path(step, fraction, reader, rows + step.sheet.rows)


@built_once(256)
def point_block(structure: Structure, form: Form) -> PointBlock:
    sheet = Sheet(
        ca.SX.sym("k", len(structure.graph.values)), PenalisedSlacks.NONE if form.sharpness else form.penalised_slacks
    )
    reader, data = Reader(), ca.SX.sym("d", 1 + len(form.frozen + form.fixed))
    lowering = JumpLowering(structure, sheet, reader, form, ca.vertsplit(data)[1:])
    cost = data[0] * sum((sign * lowering.value(term, sign * OVER) for term, sign in form.cost), ca.SX(0))
    lowering.impose_all()
    sheet.add(*(Row(reader(*pin), is_equality=True) for pin in form.pins))
    unknowns = ca.vertcat(reader.vector(), *(auxiliary.symbol for auxiliary in sheet.auxiliaries))
    rows = ca.vertcat(ca.SX(0, 1), *(row.expr for row in sheet.rows))
    running, weights = [], []
    for (leaf, direction), symbol in list(reader.symbols.items()):
        if leaf.op == "integral" and not ca.depends_on(rows, symbol):
            weight = ca.jacobian(cost, symbol)
            if not ca.depends_on(weight, unknowns):
                running.append((leaf.data, direction))
                weights.append(weight)
                cost = ca.substitute(cost, symbol, 0)
                reader.forget(leaf, direction)
    return PointBlock(
        Block(reader.vector(), data, list(range(len(structure.graph.values))), sheet, cost, sheet.rows),
        tuple(reader.symbols),
        tuple(running),
        ca.Function("weights", [data, sheet.params], [ca.densify(ca.vertcat(ca.SX(0, 1), *weights))]),
    )


@built_once(4)
def miss_block(structure: Structure) -> Block:
    """One unknown that takes up what a row misses. Data: its sign in the row, a linear and a square price."""
    miss, data = ca.SX.sym("e"), ca.SX.sym("d", 3)
    return Block(miss, data, [], Sheet(ca.SX(0, 1)), data[1] * miss + data[2] * miss**2, [Row(data[0] * miss)])


@built_once(256)
def node_guard_block(structure: Structure, measure: int) -> Block:
    """One side of an edge, at a node. Data: as a `PathBlock`'s, and then the side's sign and the edge."""
    step, (fraction, sign, edge) = Step(structure, slides=0), ca.vertsplit(more := ca.SX.sym("f", 3))
    row = _beyond(sign * (step.gradients([measure], step.state, fraction)[0] - edge), measure, structure)
    unknowns, data = ca.vertcat(step.state, step.held), ca.vertcat(step.data, more)
    return Block(unknowns, data, structure.running_params, step.sheet, 0, [row])


@built_once(256)
def step_guard_block(structure: Structure, measure: int, slides: int) -> Block | None:
    """A guard inside a step: the two inner control points of the measure's cubic, whose hull holds it (Bernstein).

    Unknowns: state, `Step.held`, next state. None if the measure moves in a straight line.
    """
    step, (sign, edge) = Step(structure, slides=slides), ca.vertsplit(more := ca.SX.sym("f", 2))
    rows, fraction, ends = [], ca.SX.sym("fraction"), ((step.state, 0.0), (step.next_state, 1.0))
    value, gradient, drift = step.gradients([measure], step.state, fraction)
    speed = gradient @ step.rates(step.motion(step.state, fraction)) + drift
    if not ca.depends_on(speed, ca.vertcat(step.state, fraction)):
        return None
    for state, end in ends:
        here, slope = ca.substitute([value, speed], [step.state, fraction], [state, ca.SX(end)])
        rows.append(
            _beyond(sign * (here + (1 - 2 * end) * step.horizon * step.length * slope / 3 - edge), measure, structure)
        )
    unknowns, data = ca.vertcat(step.state, step.held, step.next_state), ca.vertcat(step.data, more)
    return Block(unknowns, data, structure.running_params, step.sheet, 0, rows)


def _beyond(excess: Any, measure: int, structure: Structure) -> Row:
    excess = ca.if_else(excess == -math.inf, -1, excess) if "inf" in structure.graph.holds[measure] else excess
    return Row(excess, node=None if measure in structure.path_requirements else measure)


@built_once(8)
def sliding_condition_block(structure: Structure, slides: int) -> Block:
    """That both sides point at each edge that a step slides along. Unknowns and data as a `PathBlock`'s."""
    step, fraction = Step(structure, slides=slides), ca.SX.sym("fraction")
    rows = [
        Row(sliding_condition, is_edge=True)
        for sliding_condition in step.motion(step.state, fraction).sliding_conditions
    ]
    return _along_path(step, fraction, Reader(), rows).block


@built_once(4)
def order_block(structure: Structure) -> Block:
    """That an arc lasts. Unknowns: the times of its ends. Data: its length at the start, and a price on changing it."""
    ends, data = ca.SX.sym("s", 2), ca.SX.sym("d", 2)
    length = ends[1] - ends[0]
    return Block(ends, data, [], Sheet(ca.SX(0, 1)), data[1] * (length - data[0]) ** 2, [Row(SHORTEST_ARC - length)])
