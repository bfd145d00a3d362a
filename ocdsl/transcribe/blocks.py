"""The blocks of a subproblem: a shooting step, the path constraints, the given times, and a miss."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import casadi as ca

from ocdsl.analysis.graph import Node
from ocdsl.analysis.structure import Structure
from ocdsl.transcribe.assembly import Block
from ocdsl.transcribe.cache import built_once
from ocdsl.transcribe.jumps import Form, JumpLowering
from ocdsl.transcribe.schemes import Step
from ocdsl.transcribe.sheet import Row, Sheet, Sleeves
from ocdsl.transcribe.symbolic import OVER, UNDER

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
    sleeves: Sleeves,
) -> Block:
    """Unknowns: state, `Step.held`, next state. Data: its row of the timetable, and the weights of `running`.

    Rows: the defects, its share of each lifted integral, and those of its auxiliaries.
    """
    step = Step(structure, sleeves)
    end, growth = step.advance(scheme, substeps, running + lifted)
    weights = ca.SX.sym("c", len(running))
    cost = sum(weights[index] * growth[index] for index in range(len(running)))
    equalities = [*(end[i] - step.next_state[i] for i in range(end.shape[0])), *growth[len(running) :]]
    rows = [Row(expr, is_equality=True) for expr in equalities] + step.sheet.rows
    unknowns = ca.vertcat(step.state, step.held, step.next_state)
    return Block(unknowns, ca.vertcat(step.data, weights), structure.running_params, step.sheet, cost, rows)


@built_once(16)
def path_block(structure: Structure, closing: bool, sleeves: Sleeves) -> PathBlock:
    """The path constraints where a step begins, or those that also hold where it closes."""
    step, fraction, reader = Step(structure, sleeves), ca.SX.sym("fraction"), Reader()
    point = step.at(step.state, fraction, reader)
    for comparison in structure.path_requirements:
        if not closing or structure.holds_at_close(comparison):
            point.require(comparison)
    return _along_path(step, fraction, reader, step.sheet.rows)


def _along_path(step: Step, fraction: Any, reader: Reader, rows: list[Row]) -> PathBlock:
    unknowns, data = ca.vertcat(step.state, step.held, reader.vector()), ca.vertcat(step.data, fraction)
    return PathBlock(Block(unknowns, data, step.structure.running_params, step.sheet, 0, rows), tuple(reader.symbols))


@built_once(16)
def peak_block(structure: Structure, index: int, direction: int, sleeves: Sleeves) -> PathBlock:
    """An upper estimate of a peak lies above each value. A lower one is a weighted mean of the values.

    Rows: for a lower estimate, the terms of the mean and of the sum of the weights; for an upper one, the value
    less the peak; and those of its auxiliaries.
    """
    step, fraction, reader = Step(structure, sleeves), ca.SX.sym("fraction"), Reader()
    value, rows = step.at(step.state, fraction).value(structure.peaks[index], direction), []
    if direction != OVER:
        weight = step.sheet.auxiliary(step.length, (0.0, math.inf))
        rows += [Row(weight * value, is_equality=True), Row(weight, is_equality=True)]
    if direction != UNDER:
        rows.append(Row(value - reader(Node("peak", (), index), direction)))
    return _along_path(step, fraction, reader, rows + step.sheet.rows)


@built_once(256)
def point_block(structure: Structure, form: Form) -> PointBlock:
    sheet = Sheet(ca.SX.sym("k", len(structure.graph.values)), Sleeves.NONE if form.sharpness else form.sleeves)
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
