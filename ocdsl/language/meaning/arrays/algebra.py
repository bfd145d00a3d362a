"""Arithmetic on vectors and matrices. Where all is constant and some of it is data, NumPy does it."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ocdsl.language.meaning.budget import PER_PART
from ocdsl.language.meaning.constants import fold_arrays
from ocdsl.language.meaning.graph import VARIABLE, Node, ScalarGraph, below
from ocdsl.language.meaning.values import (
    Constants,
    Matrix,
    Operand,
    Shaped,
    check_length,
    check_size,
    describe,
    describe_shape,
    glance_at,
    holds,
    parts,
    shape_of,
    size_of,
)
from ocdsl.language.reading.places import Mistake
from ocdsl.language.reading.syntax_errors import DECIMAL_HINT

_COSTS = {"add": 1, "mul": 1, "min": 1, "max": 1, "abs": 1, "mod": 20, "lookup": 40, "pick": 40}
"""For each operand and each number. Any other operation costs 10."""
_PRODUCTS_AT_ONCE = 32
"""BLAS multiplies matrices this much faster than NumPy multiplies part by part."""


def as_objects(value: Shaped) -> Any:
    """A NumPy array of nodes, for NumPy's rules on shapes."""
    return np.fromiter(parts(value), dtype=object).reshape(shape_of(value))


def from_objects(nodes: Any) -> Shaped:
    nodes = np.asarray(nodes, dtype=object)
    if nodes.ndim == 0:
        return nodes.item()
    return () if not nodes.size else tuple(nodes) if nodes.ndim == 1 else Matrix(tuple(map(tuple, nodes)))


def is_numbers(values: Sequence[Shaped]) -> bool:
    return any(isinstance(value, Constants) for value in values) and not any(map(holds, values))


def computed(
    graph: ScalarGraph,
    compute: Callable[..., Any],
    values: Sequence[Shaped],
    keeps_whole: bool = False,
    reads_all: bool = True,
) -> Shaped:
    """What a NumPy function makes of constants. With `keeps_whole`, it only moves their parts about.

    Without `reads_all`, it takes only as long as its result is large.
    """
    if reads_all:
        graph.budget.go_through(sum(size_of(v) * (1 if isinstance(v, Constants) else PER_PART) for v in values))
    inputs = list(map(glance_at, values))
    with np.errstate(all="ignore"):
        numbers = np.asarray(compute(*inputs), dtype=float)
    if (is_bad := ~np.isfinite(numbers)).any() and not all(np.isfinite(given).all() for given in inputs):
        is_bad = np.isnan(numbers)
    if is_bad.any():
        where = f" in its part {', '.join(map(str, np.argwhere(is_bad)[0]))}" if numbers.ndim else ""
        subject = graph.place.quoted if graph.place else "this"
        raise Mistake(f"{subject} is not a finite real number{where}", hint="Check the data and params in it.")
    if numbers.ndim == 0:
        return graph.given(graph.new_name(), float(numbers), (compute, values))
    is_whole = keeps_whole and all(isinstance(value, Constants) and value.is_whole for value in values)
    return Constants(graph, numbers, is_whole=is_whole, formula=(compute, values))


def rearranged(graph: ScalarGraph, arrange: Callable[..., Any], values: Sequence[Shaped]) -> Shaped:
    """The parts of some values, as a NumPy function that computes nothing places them."""
    if is_numbers(values):
        return computed(graph, arrange, values, keeps_whole=True)
    graph.budget.go_through(PER_PART // 2 * sum(map(size_of, values)))
    return from_objects(arrange(*map(as_objects, values)))


def elementwise(
    graph: ScalarGraph, operation: Callable[..., Node], values: Sequence[Shaped], folds: bool = True
) -> Shaped:
    """A number goes with everything, and a vector with each row of a matrix."""
    if all(isinstance(value, Node) for value in values):
        return operation(*values)
    shapes = sorted(dict.fromkeys(map(shape_of, values)), key=len)
    for shape, wider in zip(shapes, shapes[1:], strict=False):
        if shape and shape != wider[-len(shape) :]:
            hint = f"Vectors combine part by part, so their lengths must agree. {DECIMAL_HINT}"
            hint = "`*` multiplies part by part. The matrix product is @." if len(wider) == 2 else hint
            raise Mistake(f"{describe_shape(shape)} does not go with {describe_shape(wider)}", hint=hint)
    if folds and is_numbers(values):
        return _folded(graph, operation, values)
    size = max(map(size_of, values))
    graph.budget.go_through(PER_PART * len(values) * size)
    graph.budget.expect(size if folds else 0)
    rows = zip(*(nodes.flat for nodes in np.broadcast_arrays(*map(as_objects, values))), strict=True)
    return from_objects(np.fromiter((operation(*row) for row in rows), dtype=object).reshape(shapes[-1]))


def _folded(graph: ScalarGraph, operation: Callable[..., Node], values: Sequence[Shaped]) -> Shaped:
    """The operation is written once, on stand-ins, and then evaluated on the arrays."""
    stand_ins = [graph.symbol("(part)", VARIABLE) for _ in values]
    root, size = operation(*stand_ins), max(map(size_of, values))
    steps = below([root], lambda node: node.holds and node.args)
    graph.budget.borrow(size * len(steps))
    graph.budget.go_through(size * sum(_COSTS.get(node.op, 10) * len(node.args) for node in steps))

    def compute(*arrays: Any) -> Any:
        known = dict(zip(stand_ins, arrays, strict=True))

        def value_of(node: Node) -> Any:
            return known.get(node, node.value)

        for node in steps:
            if node.op == "mul":
                known[node] = graph.product(node.args, value_of)
            elif node.op in ("lookup", "pick"):
                known[node] = node.args[0].expr.value(*map(value_of, node.args[1:]))
            else:
                known[node] = fold_arrays(node.op, list(map(value_of, node.args)))
        return known[root]

    return computed(graph, compute, values)


def joined(graph: ScalarGraph, operands: Sequence[Operand]) -> Shaped:
    """What round brackets make: numbers and vectors, end to end."""
    values = [operand.shaped(may_be_empty=True) for operand in operands]
    for operand, value in zip(operands, values, strict=True):
        if len(shape_of(value)) == 2:
            raise operand.wrong("a number or a vector", "Round brackets join vectors. Square ones stack rows.")
    if is_numbers(values):
        check_size(sum(map(size_of, values)))
        return computed(graph, lambda *arrays: np.hstack(arrays), values, keeps_whole=True)
    check_length(sum(map(size_of, values)))
    return tuple(part for value in values for part in parts(value))


def matrix_product(graph: ScalarGraph, left: Shaped, right: Shaped) -> Shaped:
    shapes = shape_of(left), shape_of(right)
    if not all(shapes) or shapes[0][-1] != shapes[1][0]:
        hint = "The left side needs as many columns as the right has rows. A number is multiplied with *."
        raise Mistake(f"@ cannot multiply {describe(left)} with {describe(right)}", hint=hint)
    shape = shapes[0][:-1] + shapes[1][1:]
    check_size(math.prod(shape))
    if is_numbers([left, right]):
        graph.budget.go_through(math.prod(shape) * shapes[1][0] // _PRODUCTS_AT_ONCE)
        return computed(graph, np.matmul, [left, right])
    graph.budget.expect(math.prod(shape))
    rows, columns = _lines(graph, left, 0), _lines(graph, right, 1)

    def entry(row: dict[int, Node], column: dict[int, Node]) -> Node:
        shared = sorted(row.keys() & column.keys())
        graph.budget.spend(1)
        return graph.join("add", [graph.make("mul", row[at], column[at]) for at in shared] or [graph.zero])

    entries = (entry(row, column) for row in graph.budget.paced(rows) for column in columns)
    return from_objects(np.fromiter(entries, dtype=object).reshape(shape))


def _lines(graph: ScalarGraph, value: Shaped, axis: int) -> list[dict[int, Node]]:
    """The rows (0) or the columns (1), by position. A matrix's zeros are left out, so that sparse stays sparse."""
    if len(shape_of(value)) == 1:
        return [dict(enumerate(parts(value)))]
    lines: list[dict[int, Node]] = [{} for _ in range(shape_of(value)[axis])]
    if isinstance(value, Constants):
        graph.budget.go_through(2 * size_of(value))
        value.prepare(int(np.count_nonzero(value.numbers)))
        entries = [(at, value.part(*at)) for at in map(tuple, np.argwhere(value.numbers).tolist())]
    else:
        graph.budget.go_through(2 * PER_PART * size_of(value))
        entries = [(at, node) for at, node in np.ndenumerate(as_objects(value)) if node.value != 0]
    for at, node in entries:
        lines[at[axis]][at[1 - axis]] = node
    return lines
