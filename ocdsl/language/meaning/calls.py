"""Calls of the built-in functions and regions."""

from collections.abc import Sequence
from fractions import Fraction

from ocdsl.functions import BUILTINS
from ocdsl.language.meaning import regions
from ocdsl.language.meaning.graph import Graph, Node
from ocdsl.language.meaning.values import Numeric, Operand, Value, aligned, elementwise, parts, shape_hint
from ocdsl.language.reading.places import Mistake
from ocdsl.language.vocabulary import FUNCTIONS

_FORM_ARITIES = {"integral": 1, "box": 2, "ball": 2, "polygon": None}


def check_arity(graph: Graph, name: str, expected: int | None, given: int, hint: str) -> None:
    """`expected` is None for one argument or more."""
    if given != expected and not (expected is None and given > 0):
        wanted = "at least 1 argument" if expected is None else f"{expected} argument" + "s" * (expected != 1)
        raise Mistake(f"`{name}` takes {wanted}, not {given}", hint=shape_hint(graph.place, hint))


def call_builtin(graph: Graph, name: str, operands: Sequence[Operand]) -> Value:
    arity = BUILTINS[name].arity if name in BUILTINS else _FORM_ARITIES[name]
    check_arity(graph, name, arity, len(operands), FUNCTIONS[name])
    if name == "box":
        return regions.box(*operands)
    if name == "ball":
        return regions.ball(*operands)
    if name == "polygon":
        return regions.polygon(graph, operands)
    values = [operand.numeric() for operand in operands]
    if name == "dot":
        return _dot(graph, values)
    flat = [part for value in values for part in parts(value)]
    if name in ("sum", "min", "max") and len(flat) == 1:
        return flat[0]
    if name in ("sum", "norm") or (name in ("min", "max") and len(values) == 1):
        return graph.written(graph.make("add" if name == "sum" else name, *flat))
    if name == "sqrt":
        name, values = "pow", [*values, graph.number(Fraction(1, 2))]
    return elementwise(lambda *args: graph.written(graph.make(name, *args)), values)


def _dot(graph: Graph, values: Sequence[Numeric]) -> Node:
    return graph.written(graph.join("add", [graph.make("mul", *pair) for pair in aligned(values)]))


def cases(graph: Graph, conditions: Sequence[Node], values: Sequence[Numeric]) -> Numeric:
    """`values` has one entry more than `conditions`: the value otherwise."""

    def choice(*row: Node) -> Node:
        pairs = (arg for pair in zip(conditions, row, strict=False) for arg in pair)
        return graph.written(graph.make("cases", *pairs, row[-1]))

    return elementwise(choice, values) if conditions else values[0]
