"""Calls of `hold`, `interp` and `spline`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ocdsl.language import limits
from ocdsl.language.meaning.arrays.algebra import elementwise
from ocdsl.language.meaning.budget import PER_PART
from ocdsl.language.meaning.graph import Node, ScalarGraph
from ocdsl.language.meaning.values import (
    Constants,
    Operand,
    Pair,
    Shaped,
    describe_shape,
    glance_at,
    holds,
    parts,
    shape_of,
    size_of,
)
from ocdsl.language.reading.places import Mistake
from ocdsl.lookups import Table


def held_over_horizon(graph: ScalarGraph, values: Operand, time: Node, horizon: Node) -> Shaped:
    """`hold(values)`. The rows of a matrix are held likewise, which gives a vector."""
    value, share = values.shaped(), graph.make("share", time, horizon)
    shape = shape_of(value) or (1,)
    knots = np.arange(shape[0]) / shape[0]
    if len(shape) == 1:
        return looked_up(graph, "lookup", "hold", [share], [knots], value if shape_of(value) else parts(value))
    entries = parts(value)
    columns = (entries[column :: shape[1]] for column in range(shape[1]))
    return tuple(looked_up(graph, "lookup", "hold", [share], [knots], column) for column in columns)


def call_lookup(graph: ScalarGraph, kind: str, point: Operand, axes: Operand, values: Operand) -> Shaped:
    table, where = values.shaped(), point.shaped()
    if len(shape_of(table)) < 2:
        knots = [_knots(kind, axes, shape_of(table), values)]
        return elementwise(
            graph, lambda x: looked_up(graph, "lookup", kind, [x], knots, table, [axes.shaped()]), [where]
        )
    if kind == "hold":
        raise values.wrong("a vector", "Tables in two dimensions are for `interp` and `spline`.")
    if shape_of(where) != (2,):
        raise point.wrong("a point (x, y)", "A table in two dimensions has two arguments.")
    if not isinstance(axes.value, Pair):
        raise axes.wrong("two axes", "Write them in the call, as (xs, ys), or name them as [xs, ys].")
    members = (axes.value.first, axes.value.second)
    knots = [_knots(kind, Operand(member, axes.place), shape_of(member), axes) for member in members]
    if shape_of(table) != (wanted := (len(knots[0]), len(knots[1]))):
        raise values.wrong(describe_shape(wanted), "Z[i][j] belongs to (xs[i], ys[j]). transpose(Z) swaps the two.")
    return looked_up(graph, "lookup", kind, parts(where), knots, table, members)


def _knots(kind: str, axis: Operand, shape: tuple[int, ...], values: Operand) -> Any:
    knots = axis.numbers(f"the points of `{kind}`")
    if knots.ndim != 1 or len(knots) < 1 + (kind != "hold"):
        raise axis.wrong("a vector of points", f"Write {kind}(x, xs, ys), with at least two points.")
    if knots.shape != shape:
        raise values.wrong(describe_shape(knots.shape), "Each point needs one value.")
    if not np.isfinite(knots).all():
        raise Mistake(
            f"the points of `{kind}` must be finite", axis.place, "Beyond its ends, a look-up goes on by itself."
        )
    if (falls := np.diff(knots) <= 0).any():
        at = int(falls.argmax())
        message = f"the points of `{kind}` must rise, but part {at + 1} is {knots[at + 1]:g} after {knots[at]:g}"
        raise Mistake(message, axis.place, "Sort the table, and give each point once. v[::-1] reverses a vector.")
    return knots


def _source(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(part.expr for part in value)
    return value.name if isinstance(value, Constants) else ""


def looked_up(
    graph: ScalarGraph,
    op: str,
    kind: str,
    point: Sequence[Node],
    knots: Sequence[Any],
    values: Shaped,
    axes: Sequence[Any] = (None,),
) -> Node:
    """`axes` are what the knots were written as, if they were."""

    def of(numbers: Any, sources: Sequence[Shaped] = ()) -> Node:
        # A table is known by a hash of its numbers.
        graph.budget.go_through(5 * (numbers.size + sum(map(len, knots))))
        if not (own := Table(kind, knots, numbers)).is_finite and kind != "hold":
            problem = "are too large for its slopes to be numbers" if np.isfinite(numbers).all() else "must be finite"
            raise Mistake(f"the values of `{kind}` {problem}", hint="To forbid a range, write a constraint.")
        table = graph.table(own, (lambda new=numbers: Table(kind, knots, new), sources))
        graph.note_sources(table, tuple(map(_source, (*axes, sources[0] if sources else None))))
        return graph.written(graph.make(op, table, *point))

    graph.budget.go_through(0 if isinstance(values, Constants) else 2 * PER_PART * size_of(values))
    if not holds(values):
        return of(glance_at(values), [values])
    if len(parts(values)) > limits.UNKNOWN_TABLE:
        message = f"this table holds too many unknowns: the limit is {limits.UNKNOWN_TABLE}"
        raise Mistake(message, hint="Something that changes freely with time is a `control`.")
    # A look-up is linear in its values.
    units = np.eye(len(parts(values))).reshape(-1, *shape_of(values))
    terms = [graph.make("mul", part, of(unit)) for part, unit in zip(parts(values), units, strict=True)]
    return graph.written(graph.join("add", terms))
