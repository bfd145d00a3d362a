"""The functions that make and measure vectors and matrices."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from ocdsl.language.meaning.arrays.algebra import as_objects, computed, from_objects, rearranged
from ocdsl.language.meaning.constants import snap
from ocdsl.language.meaning.graph import ScalarGraph
from ocdsl.language.meaning.values import Constants, Operand, Shaped, check_length, check_size, holds, parts, shape_of
from ocdsl.language.reading.places import Mistake

Operands = Sequence[Operand]


def whole(operand: Operand, role: str, least: float = -np.inf) -> int:
    number = snap(operand.constant(role))
    if not (number.is_integer() and number >= least):
        bound = f" from {least:g} up" if least > -np.inf else ""
        raise Mistake(f"{role} must be a whole number{bound}, not {number:g}", operand.place, "Use round(...) on it.")
    return int(number)


def _sizes(operands: Operands) -> tuple[int, ...]:
    sizes = tuple(whole(operand, "a length", 0) for operand in operands)
    check_size(math.prod(max(size, 1) for size in sizes))
    return sizes


def _range(graph: ScalarGraph, operands: Operands) -> Shaped:
    ends = [whole(operand, "an argument of `range`") for operand in operands]
    if ends[2:] == [0]:
        raise Mistake("the step of a range cannot be 0", operands[2].place, "Leave it out for steps of 1.")
    numbers = range(*ends)
    check_size((numbers.stop - numbers.start) / numbers.step)
    # Halves cannot overflow between two finite ends.
    return Constants(graph, 2 * (numbers.start / 2 + numbers.step / 2 * np.arange(len(numbers))), is_whole=True)


def _linspace(graph: ScalarGraph, operands: Operands) -> Shaped:
    (count,), first, last = _sizes(operands[2:]), operands[0].scalar(), operands[1].scalar()
    if not holds((first, last)):
        return computed(graph, lambda a, b: np.linspace(a, b, count), [first, last])
    check_length(count)
    shares = [Fraction(index, max(count - 1, 1)) for index in range(count)]
    return tuple(
        graph.make("add", graph.make("mul", graph.number(1 - s), first), graph.make("mul", graph.number(s), last))
        for s in shares
    )


def _sized(operand: Operand) -> Shaped:
    value = operand.shaped(may_be_empty=True)
    if not shape_of(value):
        raise operand.wrong("a vector or a matrix", "A vector of one is written (a,) or [a].")
    return value


def _diag(graph: ScalarGraph, operands: Operands) -> Shaped:
    value = _sized(operands[0])
    if len(shape_of(value)) == 2:
        return rearranged(graph, np.diag, [value])
    check_size(shape_of(value)[0] ** 2)
    if not holds(value):
        return computed(graph, np.diag, [value], keeps_whole=True)
    graph.budget.spend(len(parts(value)) ** 2 // 4)
    return from_objects(np.where(np.eye(len(parts(value))), as_objects(value), as_objects(graph.zero)))


MAKERS: dict[str, tuple[tuple[int, ...], Callable[[ScalarGraph, Operands], Shaped]]] = {
    "len": ((1,), lambda graph, operands: graph.number(Fraction(shape_of(_sized(operands[0]))[0]))),
    "range": ((1, 2, 3), _range),
    "linspace": ((3,), _linspace),
    "zeros": ((1, 2), lambda graph, operands: Constants(graph, np.zeros(_sizes(operands)), is_whole=True)),
    "ones": ((1, 2), lambda graph, operands: Constants(graph, np.ones(_sizes(operands)), is_whole=True)),
    "eye": ((1,), lambda graph, operands: Constants(graph, np.eye(_sizes([*operands] * 2)[0]), is_whole=True)),
    "diag": ((1,), _diag),
    "transpose": ((1,), lambda graph, operands: rearranged(graph, np.transpose, [_sized(operands[0])])),
}
"""Each with the numbers of arguments that it takes."""
