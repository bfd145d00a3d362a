"""Calls of the built-in functions and regions."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ocdsl.functions import BUILTINS
from ocdsl.language.meaning import regions
from ocdsl.language.meaning.arrays.algebra import computed, elementwise, is_numbers
from ocdsl.language.meaning.arrays.makers import MAKERS
from ocdsl.language.meaning.arrays.tables import call_lookup
from ocdsl.language.meaning.graph import Node, ScalarGraph
from ocdsl.language.meaning.values import Operand, Shaped, Value, aligned, parts, shape_hint, shape_of, size_of
from ocdsl.language.reading.places import Mistake
from ocdsl.language.vocabulary import FUNCTIONS
from ocdsl.lookups import DEGREES

_FORM_ARITIES: dict[str, tuple[int, ...]] = {
    "integral": (1, 3),
    **dict.fromkeys(("peak", "switches", "starts", "dwell"), (1,)),
    "hold": (1, 3),
    "interp": (3,),
    "spline": (3,),
    "box": (2,),
    "ball": (2,),
    **{name: arities for name, (arities, _) in MAKERS.items()},
}
_REDUCTIONS: dict[str, Any] = {"sum": np.sum, "min": np.min, "max": np.max, "norm": np.linalg.norm}


def check_arity(graph: ScalarGraph, name: str, expected: Sequence[int], given: int, hint: str) -> None:
    """Where nothing is `expected`, one argument or more will do."""
    if given not in expected and (expected or not given):
        wanted = " or ".join(map(str, expected)) or "at least 1"
        message = f"`{name}` takes {wanted} argument{'s' * (max(expected, default=1) != 1)}, not {given}"
        raise Mistake(message, hint=shape_hint(graph.place, hint))


def check_builtin_arity(graph: ScalarGraph, name: str, given: int) -> None:
    arity = BUILTINS[name].arity if name in BUILTINS else None
    check_arity(graph, name, _FORM_ARITIES.get(name, (arity,) if arity else ()), given, FUNCTIONS[name])


def call_builtin(graph: ScalarGraph, name: str, operands: Sequence[Operand]) -> Value:
    if name in ("box", "ball"):
        return regions.box(*operands) if name == "box" else regions.ball(*operands)
    if name == "polygon":
        return regions.polygon(graph, operands)
    if name in MAKERS:
        return MAKERS[name][1](graph, operands)
    if name in DEGREES:
        return call_lookup(graph, name, *operands)
    values = [operand.shaped(may_be_empty=name == "sum") for operand in operands]
    if name == "dot":
        return _dot(graph, operands)
    if name in ("sum", "norm") or (name in ("min", "max") and len(values) == 1):
        return _reduced(graph, name, values)
    if name == "sqrt":
        name, values = "pow", [*values, graph.number(Fraction(1, 2))]
    return elementwise(graph, lambda *args: graph.written(graph.make(name, *args)), values)


def _reduced(graph: ScalarGraph, name: str, values: Sequence[Shaped]) -> Shaped:
    if is_numbers(values):
        graph.budget.borrow(sum(map(size_of, values)))
        return computed(graph, lambda *arrays: _REDUCTIONS[name](np.hstack([a.ravel() for a in arrays])), values)
    graph.budget.expect(sum(map(size_of, values)) // 4)
    flat = [part for value in values for part in parts(value)] or [graph.zero]
    if name != "norm" and len(flat) == 1:
        return flat[0]
    return graph.written(graph.make("add" if name == "sum" else name, *flat))


def _dot(graph: ScalarGraph, operands: Sequence[Operand]) -> Shaped:
    values = [operand.shaped() for operand in operands]
    if is_numbers(values) and shape_of(values[0]) == shape_of(values[1]) and len(shape_of(values[0])) == 1:
        return computed(graph, np.dot, values)
    pairs = aligned([operand.numeric() for operand in operands])
    return graph.written(graph.join("add", [graph.make("mul", *pair) for pair in pairs]))


def cases(graph: ScalarGraph, conditions: Sequence[Node], values: Sequence[Shaped]) -> Shaped:
    """`values` has one entry more than `conditions`: the value otherwise."""

    def choice(*row: Node) -> Node:
        pairs = (arg for pair in zip(conditions, row, strict=False) for arg in pair)
        return graph.written(graph.make("cases", *pairs, row[-1]))

    return elementwise(graph, choice, values, folds=False) if conditions else values[0]
