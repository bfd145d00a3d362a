"""Intervals, boxes, balls and polygons, and the conditions that `in` makes of them."""

import math
from collections.abc import Sequence

from ocdsl.language import limits
from ocdsl.language.meaning.constants import is_close
from ocdsl.language.meaning.graph import Node, ScalarGraph
from ocdsl.language.meaning.polygons import convex_pieces, edges
from ocdsl.language.meaning.values import (
    Numeric,
    Operand,
    Pair,
    RegionValue,
    aligned,
    describe,
    parts,
    shape_hint,
    shape_of,
)
from ocdsl.language.reading.places import Mistake


def region(operand: Operand) -> RegionValue:
    if isinstance(operand.value, Pair):
        try:
            return box(Operand(operand.value.first, operand.place), Operand(operand.value.second, operand.place))
        except Mistake as mistake:
            mistake.locate(operand.place)
            raise
    if isinstance(operand.value, RegionValue):
        return operand.value
    hint = "A region is [lo, hi] in square brackets, a set {a, b}, a box, a ball or a polygon."
    raise operand.wrong("a region", shape_hint(operand.place, hint))


def box(lower: Operand, upper: Operand) -> RegionValue:
    corners = lower.numeric(), upper.numeric()
    for low, high in aligned(corners):
        is_reversed = low.value > high.value and not is_close(low.value, high.value)
        if is_reversed or low.value == math.inf or high.value == -math.inf:
            ends = ["..." if math.isnan(end.value) else f"{end.value:g}" for end in (low, high)]
            message = f"these bounds are empty: no number lies in [{ends[0]}, {ends[1]}]"
            raise Mistake(message, hint="The lower bound comes first.")
    return RegionValue("box", corners)


def ball(centre: Operand, radius: Operand) -> RegionValue:
    if radius.scalar().value < 0:
        message = f"this ball is empty: its radius is {radius.scalar().value:g}"
        raise Mistake(message, radius.place, "A radius cannot be negative.")
    return RegionValue("ball", (centre.numeric(), radius.scalar()))


def polygon(graph: ScalarGraph, vertices: Sequence[Operand]) -> RegionValue:
    if len(vertices) == 1 and len(shape_of(matrix := vertices[0].shaped())) == 2:
        width, entries = shape_of(matrix)[1], parts(matrix)
        vertices = [Operand(entries[at : at + width], vertices[0].place) for at in range(0, len(entries), width)]
    if len(vertices) < 3:
        raise Mistake("a polygon needs at least three vertices", hint="Write polygon((0, 0), (1, 0), (0, 1)).")
    if len(vertices) > limits.POLYGON_VERTICES:
        message = f"this polygon has too many vertices: the limit is {limits.POLYGON_VERTICES}"
        raise Mistake(message, hint="Simplify its outline, or join several polygons with `or`.")
    graph.budget.spend(len(vertices) ** 2 // 8)
    points = []
    for vertex in vertices:
        x, y = _planar(vertex, "a vertex")
        if x.holds or y.holds:
            hint = "For a polygon that moves, move the point the other way: X - shift in polygon(...)."
            raise Mistake("the vertices of a polygon must be constants", vertex.place, hint)
        points.append((x.finite().value, y.finite().value))
    return RegionValue("polygon", tuple(vertex.numeric() for vertex in vertices), convex_pieces(points))


def _planar(operand: Operand, role: str) -> tuple[Node, ...]:
    point = parts(operand.numeric())
    if len(point) != 2:
        raise Mistake(
            f"{role} of a polygon has two parts, but {operand.place.quoted} is {describe(operand.value)}",
            operand.place,
            shape_hint(operand.place, "Write it as (x, y)."),
        )
    return point


def membership(graph: ScalarGraph, point: Operand, region: RegionValue) -> Node:
    """The condition `point in region`."""
    if region.kind == "polygon":
        return _in_polygon(graph, _planar(point, "a point"), region)
    value = point.numeric()
    if region.kind == "set":
        members = parts(region)
        graph.budget.expect(len(members) * len(parts(value)))
        return graph.join(
            "and", [graph.join("or", [graph.make("eq", part, one) for one in members]) for part in parts(value)]
        )
    if isinstance(value, Node) and (widest := max(len(parts(part)) for part in region.operands)) > 1:
        message = f"{point.place.quoted} is a number, but the region has {widest} dimensions"
        raise Mistake(message, point.place, "Test a vector, as in (x, y) in Region.")
    if region.kind == "ball":
        centre, radius = region.operands
        offsets = [graph.minus(*pair) for pair in aligned([value, centre])]
        return graph.make("le", graph.make("norm", *offsets), *parts(radius))
    return _in_box(graph, value, region)


def _in_box(graph: ScalarGraph, point: Numeric, region: RegionValue) -> Node:
    sides = []
    for part, low, high in aligned([point, *region.operands]):
        if low.args != (graph.minus_one, graph.infinity) or low.op != "mul":
            sides.append(graph.make("le", low, part))
        if high is not graph.infinity:
            sides.append(graph.make("le", part, high))
    return graph.join("and", sides) if sides else graph.make("le", graph.zero, graph.zero)


def _in_polygon(graph: ScalarGraph, point: tuple[Node, ...], region: RegionValue) -> Node:
    x, y = point

    def leftness(start: int, end: int) -> Node:
        # Both pieces at a diagonal use one product, so that rounding cannot open a gap between them.
        if start > end:
            return graph.negative(leftness(end, start))
        (ax, ay), (bx, by) = parts(region.operands[start]), parts(region.operands[end])
        return graph.minus(
            graph.make("mul", graph.minus(bx, ax), graph.minus(y, ay)),
            graph.make("mul", graph.minus(by, ay), graph.minus(x, ax)),
        )

    pieces = [
        graph.make("and", *(graph.make("le", graph.zero, leftness(*edge)) for edge in edges(piece)))
        for piece in region.pieces
    ]
    return graph.join("or", pieces)
