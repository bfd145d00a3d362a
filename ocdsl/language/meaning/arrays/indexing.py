"""Parts and slices of vectors and matrices, and indices that are not known before the solve."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ocdsl.language.meaning.arrays.algebra import as_objects, computed, elementwise, from_objects, rearranged
from ocdsl.language.meaning.arrays.makers import whole
from ocdsl.language.meaning.arrays.tables import looked_up
from ocdsl.language.meaning.budget import PER_PART
from ocdsl.language.meaning.constants import snap, snap_arrays
from ocdsl.language.meaning.graph import Node, ScalarGraph
from ocdsl.language.meaning.values import (
    Constants,
    Operand,
    RegionValue,
    Shaped,
    check_length,
    check_size,
    describe,
    holds,
    is_condition,
    shape_of,
    size_of,
)
from ocdsl.language.reading.places import Mistake

Subscript = Operand | slice


def as_slice(bounds: Sequence[Operand | None]) -> slice:
    numbers = [bound and whole(bound, "a bound of a slice") for bound in bounds]
    if numbers[2:] == [0]:
        raise Mistake("the step of a slice cannot be 0", hint="Leave it out for steps of 1.")
    return slice(*numbers)


def indexed(graph: ScalarGraph, operand: Operand, subscripts: Sequence[Subscript]) -> Shaped:
    has_no_shape = isinstance(operand.value, RegionValue) or is_condition(operand.value)
    value, shown = () if has_no_shape else operand.shaped(), operand.place.quoted
    if has_no_shape or not shape_of(value):
        raise Mistake(f"{shown} is {describe(operand.value)}, and has no parts", hint="A state at a time is x(0).")
    if len(subscripts) > len(shape_of(value)):
        message = f"{shown} is {describe(value)}, and cannot take {len(subscripts)} indices"
        raise Mistake(message, hint="Several parts are q[1:3], or q[[0, 2]].")
    places = [_places(graph, *pair, shown) for pair in zip(subscripts, shape_of(value), strict=False)]
    # From the last axis, so that the axes before keep their numbers. Constant indices come first.
    if len(places) == 2 and all(isinstance(place, int) for place in places) and isinstance(value, Constants):
        return value.part(*places)
    for axis, place in reversed(list(enumerate(places))):
        value = _picked(graph, value, place, axis) if isinstance(place, Operand) else _taken(graph, value, place, axis)
    return value


def _places(graph: ScalarGraph, subscript: Subscript, length: int, shown: str) -> Any:
    if isinstance(subscript, slice):
        return subscript
    if holds(subscript.shaped()):
        return subscript
    graph.budget.go_through(PER_PART // 2 * size_of(subscript.shaped()))
    indices = snap_arrays(subscript.numbers("an index"))
    is_wrong = (indices % 1 != 0) | (indices < -length) | (indices >= length)
    if is_wrong.any() or indices.ndim > 1:
        hint = f"Its parts are numbered from 0 to {length - 1}, or from -1 backwards."
        part = describe(subscript.value) if indices.ndim > 1 else f"{indices[is_wrong][0]:g}"
        raise Mistake(f"{shown} has no part {part}", subscript.place, hint)
    return (indices.astype(int) % length) if indices.ndim else int(indices) % length


def _taken(graph: ScalarGraph, value: Shaped, place: Any, axis: int) -> Shaped:
    if isinstance(place, int) and len(shape_of(value)) == 1:
        return value[place] if isinstance(value, tuple) else value.part(place)  # type: ignore[union-attr]
    if isinstance(place, slice) and isinstance(value, tuple):
        return value[place]
    if not isinstance(place, int | slice):
        check_size(place.size * size_of(value) / max(shape_of(value)[axis], 1))

    def take(array: Any) -> Any:
        return array[(slice(None),) * axis + (place,)].copy()

    if isinstance(value, Constants):
        return computed(graph, take, [value], keeps_whole=True, reads_all=False)
    return rearranged(graph, take, [value])


def _picked(graph: ScalarGraph, value: Shaped, index: Operand, axis: int) -> Shaped:
    if len(shape_of(value)) == 2:
        check_length(shape_of(value)[1 - axis])
        lines = [_taken(graph, value, at, 1 - axis) for at in range(shape_of(value)[1 - axis])]
        scalar = Operand(index.scalar(), index.place)
        return from_objects(np.array([as_objects(_picked(graph, line, scalar, 0))[()] for line in lines]))
    knots = np.arange(shape_of(value)[0], dtype=float)

    def pick(node: Node) -> Node:
        if not is_whole(graph, node):
            message = f"an index must be a whole number, which {index.place.quoted} need not be"
            raise Mistake(
                message,
                index.place,
                "Declare it `integer`, use floor(...) or round(...) on it, or interp for the values between.",
            )
        return looked_up(graph, "pick", "hold", [node], [knots], value)

    return elementwise(graph, pick, [index.shaped()])


def is_whole(graph: ScalarGraph, root: Node) -> bool:
    """Whether an expression can only be a whole number."""
    known: dict[Node, bool] = {}

    def of(node: Node) -> bool:
        return known[node] if node.holds else snap(node.value).is_integer()

    for node in graph.walk(root):
        if node.op in ("lookup", "pick"):
            table = node.args[0].table
            graph.budget.go_through(5 * table.values.size)
            known[node] = table.kind == "hold" and not np.any(table.values % 1)
        elif node.op == "cases":
            known[node] = all(map(of, (*node.args[1::2], node.args[-1])))
        elif node.op == "pow":
            known[node] = of(node.args[0]) and node.args[1].value >= 0 and of(node.args[1])
        elif node.op in ("add", "mul", "min", "max", "abs", "mod", "at", "at_chosen"):
            known[node] = all(map(of, node.args[: 1 if node.op.startswith("at") else None]))
        else:
            known[node] = node.op in ("floor", "ceil", "round", "sign", "switches", "starts") or node in graph.whole
    return of(root)
