"""What an expression can stand for, and the checks on its kind and shape."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from operator import itemgetter
from typing import Any

import numpy as np

from ocdsl.language import limits
from ocdsl.language.meaning.budget import PER_PART
from ocdsl.language.meaning.graph import CONDITIONS, Formula, Node, ScalarGraph
from ocdsl.language.reading.places import Mistake, Place
from ocdsl.language.reading.syntax_errors import DECIMAL_HINT

Numeric = Node | tuple[Node, ...]


@dataclass(frozen=True)
class Matrix:
    rows: tuple[tuple[Node, ...], ...]


class Constants:
    """A constant vector or matrix, kept as numbers. A part becomes a node only when an expression uses it."""

    def __init__(
        self,
        graph: ScalarGraph,
        numbers: Any,
        name: str | None = None,
        is_whole: bool = False,
        formula: Formula | None = None,
        is_shared: bool = False,
    ) -> None:
        """With `is_whole`, the parts are whole numbers that count as written out. Shared numbers take no room."""
        check_size(numbers.size)
        graph.budget.keep(0 if is_shared else numbers.size)
        self.glance, self.name, self.formula = numbers, name or graph.new_name(), formula
        self.is_consulted = False
        """Like a node's."""
        graph.note_derived(self)
        self._graph, self.is_whole = graph, is_whole
        self._nodes: dict[tuple[int, ...], Node] = {}

    @property
    def numbers(self) -> Any:
        self.is_consulted = True
        return self.glance

    def part(self, *index: int) -> Node:
        if index not in self._nodes:
            value, name = float(self.glance[index]), self.name + "".join(f"[{at}]" for at in index)
            self._nodes[index] = (
                self._graph.number(Fraction(value))
                if self.is_whole
                else self._graph.given(name, value, (itemgetter(index), [self]))
            )
        return self._nodes[index]

    def prepare(self, count: int) -> None:
        """Comes before so many parts are asked for."""
        self._graph.budget.expect(0 if self.is_whole else 2 * (count - len(self._nodes)))
        self._graph.budget.go_through(3 * PER_PART * count)

    def written_out(self) -> Numeric | Matrix:
        check_length(max(self.glance.shape))
        self.prepare(self.glance.size)
        if self.glance.ndim == 1:
            return tuple(map(self.part, range(len(self.glance))))
        height, width = self.glance.shape
        self._graph.budget.spend(height * width // 4)
        return Matrix(tuple(tuple(self.part(row, column) for column in range(width)) for row in range(height)))


Shaped = Numeric | Matrix | Constants


@dataclass(frozen=True)
class Pair:
    """`[a, b]`: an interval, a vector of two or a matrix of two rows, as its use decides."""

    first: Shaped
    second: Shaped


@dataclass(frozen=True)
class RegionValue:
    kind: str
    """`box` (an interval is one), `ball`, `polygon` or `set`."""
    operands: tuple[Numeric, ...]
    pieces: tuple[tuple[int, ...], ...] = ()
    """A polygon's convex pieces, as anticlockwise indices into `operands`."""


Value = Shaped | Pair | RegionValue


@dataclass(frozen=True)
class Operand:
    """A value, with the place to blame if it is of the wrong kind."""

    value: Value
    place: Place

    def shaped(self, may_be_empty: bool = False) -> Shaped:
        """A number, a vector or a matrix."""
        if isinstance(self.value, RegionValue):
            raise self.wrong("a number or a vector", "A region follows `in`.")
        if is_condition(self.value):
            raise self.wrong("a number", "To turn it into one, write cases(condition: 1, else: 0).")
        if isinstance(self.value, Pair):
            return stacked([self.value.first, self.value.second], self.place)
        if 0 in shape_of(self.value) and not may_be_empty:
            raise Mistake(f"{self.place.quoted} has no parts", self.place, "The end of a slice or a range is left out.")
        return self.value

    def numeric(self) -> Numeric:
        value = self.shaped()
        if len(shape_of(value)) == 2:
            raise self.wrong("a number or a vector", "Pick a row, as in A[0], or multiply with @.")
        value = written_out(value)
        assert not isinstance(value, Matrix)
        return value

    def scalar(self) -> Node:
        if size_of(self.shaped()) != 1:
            raise self.wrong("one number", shape_hint(self.place, "Pick a part, or use sum, dot or norm."))
        return parts(self.shaped())[0]

    def condition(self) -> Node:
        if isinstance(self.value, Node) and is_condition(self.value):
            return self.value
        raise self.wrong("a condition", "Compare it with something, using =, <=, >= or `in`.")

    def constant(self, role: str) -> float:
        self.scalar()
        return self.numbers(role).item()

    def numbers(self, role: str) -> Any:
        """As a NumPy array."""
        value = self.shaped(may_be_empty=True)
        if holds(value):
            hint = "It may be made of numbers, params and data."
            raise Mistake(f"{role} must be a constant, which {self.place.quoted} is not", self.place, hint)
        return numbers_of(value)

    def wrong(self, expected: str, hint: str) -> Mistake:
        return Mistake(f"expected {expected}, but {self.place.quoted} is {describe(self.value)}", self.place, hint)


def is_condition(value: Value) -> bool:
    return isinstance(value, Node) and value.op in CONDITIONS


def check_length(length: float) -> None:
    if length > limits.VECTOR_LENGTH:
        message = f"this vector is too long: the limit is {limits.VECTOR_LENGTH:,} parts"
        raise Mistake(message, hint="Split it into several. Data may be longer where it is looked up or indexed.")


def check_size(size: float) -> None:
    if size > limits.ARRAY_SIZE:
        raise Mistake(f"this holds too many numbers: the limit is {limits.ARRAY_SIZE:,}", hint="Use fewer.")


def shape_of(value: Shaped) -> tuple[int, ...]:
    if isinstance(value, Constants):
        return value.glance.shape
    if isinstance(value, Matrix):
        return len(value.rows), len(value.rows[0])
    return (len(value),) if isinstance(value, tuple) else ()


def size_of(value: Shaped) -> int:
    return math.prod(shape_of(value))


def size_in_python(value: Value) -> int:
    """How many `varying_parts` there are, without listing them."""
    if isinstance(value, Pair | RegionValue):
        return sum(map(size_in_python, _members(value)))
    return size_of(value) if isinstance(value, tuple | Matrix) else 0


def written_out(value: Shaped) -> Numeric | Matrix:
    return value.written_out() if isinstance(value, Constants) else value


def numbers_of(constant: Shaped) -> Any:
    if isinstance(constant, Constants):
        return constant.numbers
    return np.array([part.checked().value for part in parts(constant)], dtype=float).reshape(shape_of(constant))


def glance_at(constant: Shaped) -> Any:
    """`numbers_of`, for a use that `Revaluation` repeats."""
    if isinstance(constant, Constants):
        return constant.glance
    return np.array([part.checked().glance for part in parts(constant)], dtype=float).reshape(shape_of(constant))


def stacked(rows: Sequence[Shaped], place: Place | None = None) -> Shaped:
    """What square brackets make: a vector of numbers, or a matrix of vectors."""
    check_length(len(rows))
    shapes = list(dict.fromkeys(map(shape_of, rows)))
    if shapes in ([], [()]):
        return tuple(part for row in rows for part in parts(row))
    if len(shapes) > 1 or len(shapes[0]) > 1:
        found = " and ".join(map(describe_shape, shapes[:2]))
        hint = f"Square brackets stack rows of one length. Round ones join vectors end to end. {DECIMAL_HINT}"
        raise Mistake(f"these cannot be the rows of a matrix: {found}", place, hint)
    check_size(len(rows) * shapes[0][0])
    return Matrix(tuple(map(parts, rows)))


def describe_shape(shape: tuple[int, ...]) -> str:
    return ("a number", "a vector of {}", "a {} by {} matrix")[len(shape)].format(*shape)


def describe(value: Value) -> str:
    if isinstance(value, RegionValue):
        return "a region"
    if isinstance(value, Pair):
        return describe_shape((2, *max(shape_of(value.first), shape_of(value.second)))[:2])
    return "a condition" if is_condition(value) else describe_shape(shape_of(value))


def parts(value: Value) -> tuple[Node, ...]:
    """All the scalars in a value."""
    if isinstance(value, Node):
        return (value,)
    if isinstance(value, tuple):
        return value
    if isinstance(value, Constants):
        return parts(value.written_out())
    return tuple(part for member in _members(value) for part in parts(member))


def _members(value: Matrix | Pair | RegionValue) -> Sequence[Shaped]:
    if isinstance(value, Pair):
        return value.first, value.second
    return value.rows if isinstance(value, Matrix) else value.operands


def varying_parts(value: Value) -> tuple[Node, ...]:
    """The scalars, without those of `Constants`."""
    if isinstance(value, Node | tuple):
        return parts(value)
    return () if isinstance(value, Constants) else tuple(p for member in _members(value) for p in varying_parts(member))


def mapped(value: Any, change: Callable[[Node], Node]) -> Any:
    """A value of the same kind and shape. `Constants` stay as they are."""
    if isinstance(value, Node | Constants):
        return change(value) if isinstance(value, Node) else value
    members = tuple(mapped(member, change) for member in (value if isinstance(value, tuple) else _members(value)))
    if isinstance(value, RegionValue):
        return RegionValue(value.kind, members, value.pieces)
    return Pair(*members) if isinstance(value, Pair) else Matrix(members) if isinstance(value, Matrix) else members


def holds(value: Value) -> int:
    result = 0
    for part in varying_parts(value):
        result |= part.holds
    return result


def shape_hint(place: Place | None, otherwise: str) -> str:
    """A wrong length is often a decimal comma in disguise."""
    return f"{otherwise} {DECIMAL_HINT}" if place and re.search(r"\d,\d", place.written) else otherwise


def aligned(values: Sequence[Numeric]) -> list[tuple[Node, ...]]:
    """The first parts of all the values, then their second parts, and so on. A scalar is repeated."""
    lengths = list(dict.fromkeys(len(value) for value in values if isinstance(value, tuple)))
    if len(lengths) > 1:
        hint = f"Vectors combine part by part, so their lengths must agree. {DECIMAL_HINT}"
        raise Mistake(f"a vector of {lengths[0]} does not go with a vector of {lengths[1]}", hint=hint)
    count = lengths[0] if lengths else 1
    return list(zip(*(value if isinstance(value, tuple) else (value,) * count for value in values), strict=True))


def fitted(operand: Operand, target: Operand) -> tuple[Node, ...]:
    """One part of `operand` for each part of `target`."""
    value, count = operand.numeric(), len(parts(target.numeric()))
    if isinstance(value, tuple) and len(value) != count:
        raise Mistake(
            f"{target.place.quoted} is {describe(target.value)}, but is given {describe(value)}",
            operand.place,
            shape_hint(operand.place, "Give one value for each part, or one for all."),
        )
    return value if isinstance(value, tuple) else (value,) * count
