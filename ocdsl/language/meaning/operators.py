"""Literals, and the operators applied to values that are already worked out."""

import math
import re
from collections.abc import Callable, Sequence
from fractions import Fraction

from ocdsl.language import limits
from ocdsl.language.meaning import regions
from ocdsl.language.meaning.constants import snap
from ocdsl.language.meaning.graph import Graph, Node
from ocdsl.language.meaning.values import Numeric, Operand, Value, aligned, describe, elementwise, shape_hint
from ocdsl.language.reading.places import Mistake
from ocdsl.language.reading.syntax import Tree

Operands = Sequence[Operand]


def _number(graph: Graph, tree: Tree, _: Operands) -> Value:
    digits = tree.word
    if len(digits) > limits.NUMBER_LENGTH:
        message = f"this number is too long: the limit is {limits.NUMBER_LENGTH} characters"
        raise Mistake(message, hint="Only its first 17 digits count.")
    if not re.match(r"[0.]*[1-9]", digits):
        return graph.zero
    if not 0 < float(digits) < math.inf:
        raise Mistake(f"{tree.place.quoted} is out of range", hint="Numbers run from about 1e-308 to 1e308.")
    return graph.number(Fraction(digits))


def check_length(length: float) -> None:
    if length > limits.VECTOR_LENGTH:
        message = f"this vector is too long: the limit is {limits.VECTOR_LENGTH:,} parts"
        raise Mistake(message, hint="Split it into several.")


def _vector(graph: Graph, tree: Tree, operands: Operands) -> Value:
    check_length(len(operands))
    for operand in operands:
        if isinstance(operand.numeric(), tuple):
            hint = "There are no matrices. List the parts, as in (X[0], X[1], z), or name each row."
            raise Mistake("a vector cannot hold another vector", operand.place, hint)
    return tuple(operand.scalar() for operand in operands)


def _interval(graph: Graph, tree: Tree, operands: Operands) -> Value:
    if len(operands) != 2:
        hint = shape_hint(tree.place, "An interval is [lo, hi]; a vector takes round brackets.")
        raise Mistake(f"an interval has two ends, not {len(operands)}", hint=hint)
    return regions.box(*operands)


def _index(graph: Graph, tree: Tree, operands: Operands) -> Value:
    vector, shown = operands[0].value, operands[0].place.quoted
    if not isinstance(vector, tuple):
        raise Mistake(f"{shown} is {describe(vector)}, and has no parts", hint="A state at a time is x(0).")
    index = snap(operands[1].constant("an index"))
    if not (index.is_integer() and 0 <= index < len(vector)):
        hint = f"Its parts are numbered from 0 to {len(vector) - 1}."
        raise Mistake(f"{shown} has no part {index:g}", operands[1].place, hint)
    return vector[int(index)]


def _prime(graph: Graph, tree: Tree, operands: Operands) -> Value:
    raise Mistake(
        "a derivative may only stand alone on the left of its equation, as in x' = v",
        hint="To use or constrain a rate, name it: let rate = ..., then x' = rate. There is no transpose.",
    )


def _numerics(operands: Operands) -> list[Numeric]:
    return [operand.numeric() for operand in operands]


def _sign(graph: Graph, tree: Tree, operands: Operands) -> Value:
    return elementwise(graph.negative, _numerics(operands)) if tree.word == "-" else operands[0].numeric()


def _power(graph: Graph, tree: Tree, operands: Operands) -> Value:
    return elementwise(lambda *pair: graph.written(graph.make("pow", *pair)), _numerics(operands))


def _sum(graph: Graph, tree: Tree, operands: Operands) -> Value:
    def add(first: Node, *others: Node) -> Node:
        signed = zip(tree.tokens, others, strict=True)
        return graph.make("add", first, *(graph.negative(x) if sign.word == "-" else x for sign, x in signed))

    return elementwise(add, _numerics(operands))


def _product(graph: Graph, tree: Tree, operands: Operands) -> Value:
    divides = [token.word == "/" for token in tree.tokens]

    def multiply(first: Node, *others: Node) -> Node:
        factors = (
            graph.written(graph.make("pow", factor, graph.minus_one)) if is_divisor else factor
            for is_divisor, factor in zip(divides, others, strict=True)
        )
        product = graph.make("mul", first, *factors)
        return graph.written(product) if any(divides) else product

    return elementwise(multiply, _numerics(operands))


def _comparison(graph: Graph, tree: Tree, operands: Operands) -> Value:
    values = _numerics(operands)
    links: list[Node] = []
    for token, left, right in zip(tree.tokens, values, values[1:], strict=False):
        op = {"=": "eq", "!=": "eq", "<": "lt", ">": "lt", "<=": "le", ">=": "le"}[token.word]
        step = -1 if token.word.startswith(">") else 1
        compared = [graph.written(graph.make(op, *pair[::step])) for pair in aligned([left, right])]
        graph.note_reversed(compared if step < 0 else ())
        links += [graph.make("not", graph.join("and", compared))] if token.word == "!=" else compared
    return graph.written(graph.join("and", [graph.written(link) for link in links]))


def _membership(graph: Graph, tree: Tree, operands: Operands) -> Value:
    inside = graph.written(regions.membership(graph, operands[0], operands[1].region()))
    return inside if tree.kind == "in" else graph.written(graph.make("not", inside))


def _logic(graph: Graph, tree: Tree, operands: Operands) -> Value:
    return graph.written(graph.make(tree.kind, *(operand.condition() for operand in operands)))


OPERATORS: dict[str, Callable[[Graph, Tree, Operands], Value]] = {
    "number": _number,
    "group": lambda graph, tree, operands: operands[0].value,
    "vector": _vector,
    "interval": _interval,
    "index": _index,
    "prime": _prime,
    "sign": _sign,
    "power": _power,
    "sum": _sum,
    "product": _product,
    "comparison": _comparison,
    "in": _membership,
    "not in": _membership,
    "not": _logic,
    "and": _logic,
    "or": _logic,
}
