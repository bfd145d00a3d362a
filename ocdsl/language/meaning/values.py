"""What an expression can stand for, and the checks on its kind and shape."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ocdsl.language.meaning.graph import CONDITIONS, Node
from ocdsl.language.reading.places import Mistake, Place
from ocdsl.language.reading.syntax_errors import DECIMAL_HINT

Numeric = Node | tuple[Node, ...]


@dataclass(frozen=True)
class Region:
    kind: str
    """`box` (an interval is one), `ball` or `polygon`."""
    operands: tuple[Numeric, ...]
    pieces: tuple[tuple[int, ...], ...] = ()
    """A polygon's convex pieces, as anticlockwise indices into `operands`."""


Value = Numeric | Region


@dataclass(frozen=True)
class Operand:
    """A value, with the place to blame if it is of the wrong kind."""

    value: Value
    place: Place

    def numeric(self) -> Numeric:
        if isinstance(self.value, Region):
            hint = "Vectors take round brackets, as in (1, 2). A region follows `in`."
            raise self._wrong("a number or a vector", hint)
        if is_condition(self.value):
            raise self._wrong("a number", "To turn it into one, write cases(condition: 1, else: 0).")
        return self.value

    def scalar(self) -> Node:
        first, *others = parts(self.numeric())
        if others:
            raise self._wrong("one number", shape_hint(self.place, "Pick a part, or use sum, dot or norm."))
        return first

    def condition(self) -> Node:
        if isinstance(self.value, Node) and is_condition(self.value):
            return self.value
        raise self._wrong("a condition", "Compare it with something, using =, <=, >= or `in`.")

    def region(self) -> Region:
        if isinstance(self.value, Region):
            return self.value
        raise self._wrong("a region", "A region is [lo, hi] in square brackets, a box, a ball or a polygon.")

    def constant(self, role: str) -> float:
        node = self.scalar().checked()
        if not node.is_constant:
            hint = "It may be made of numbers and params."
            raise Mistake(f"{role} must be a constant, which {self.place.quoted} is not", self.place, hint)
        return node.value

    def _wrong(self, expected: str, hint: str) -> Mistake:
        return Mistake(f"expected {expected}, but {self.place.quoted} is {describe(self.value)}", self.place, hint)


def is_condition(value: Value) -> bool:
    return isinstance(value, Node) and value.op in CONDITIONS


def describe(value: Value) -> str:
    if isinstance(value, Region):
        return "a region"
    if isinstance(value, tuple):
        return f"a vector of {len(value)}"
    return "a condition" if is_condition(value) else "a number"


def parts(value: Value) -> tuple[Node, ...]:
    """All the scalars in a value."""
    if isinstance(value, Region):
        return tuple(part for operand in value.operands for part in parts(operand))
    return value if isinstance(value, tuple) else (value,)


def holds(value: Value) -> int:
    result = 0
    for part in parts(value):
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


def elementwise(operation: Callable[..., Node], values: Sequence[Numeric]) -> Numeric:
    if all(isinstance(value, Node) for value in values):
        return operation(*values)
    return tuple(operation(*row) for row in aligned(values))


def fitted(operand: Operand, target: Operand) -> tuple[Node, ...]:
    """One part of `operand` for each part of `target`."""
    value, count = operand.numeric(), len(parts(target.value))
    if isinstance(value, tuple) and len(value) != count:
        raise Mistake(
            f"{target.place.quoted} is {describe(target.value)}, but is given {describe(value)}",
            operand.place,
            shape_hint(operand.place, "Give one value for each part, or one for all."),
        )
    return value if isinstance(value, tuple) else (value,) * count
