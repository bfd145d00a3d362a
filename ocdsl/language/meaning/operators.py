"""Literals, and the operators applied to values that are already worked out."""

import math
import re
from collections.abc import Callable, Sequence
from fractions import Fraction

from ocdsl.language import limits
from ocdsl.language.meaning import regions
from ocdsl.language.meaning.arrays.algebra import elementwise, joined, matrix_product
from ocdsl.language.meaning.graph import Node, ScalarGraph
from ocdsl.language.meaning.values import (
    Operand,
    Pair,
    RegionValue,
    Shaped,
    Value,
    aligned,
    check_size,
    parts,
    size_of,
    stacked,
)
from ocdsl.language.reading.places import Mistake
from ocdsl.language.reading.syntax import SyntaxTree

Operands = Sequence[Operand]


def _number(graph: ScalarGraph, tree: SyntaxTree, _: Operands) -> Value:
    digits = tree.word
    if len(digits) > limits.NUMBER_LENGTH:
        message = f"this number is too long: the limit is {limits.NUMBER_LENGTH} characters"
        raise Mistake(message, hint="Only its first 17 digits count.")
    if not re.match(r"[0.]*[1-9]", digits):
        return graph.zero
    if not 0 < float(digits) < math.inf:
        raise Mistake(f"{tree.place.quoted} is out of range", hint="Numbers run from about 1e-308 to 1e308.")
    return graph.number(Fraction(digits))


def _rows(graph: ScalarGraph, tree: SyntaxTree, operands: Operands) -> Value:
    rows = _shaped(operands)
    return Pair(*rows) if len(rows) == 2 else stacked(rows)


def _set(graph: ScalarGraph, tree: SyntaxTree, operands: Operands) -> Value:
    check_size(sum(map(size_of, _shaped(operands))))
    return RegionValue("set", tuple(part for one in operands for part in parts(one.numeric())))


def _shaped(operands: Operands) -> list[Shaped]:
    return [operand.shaped() for operand in operands]


def _sign(graph: ScalarGraph, tree: SyntaxTree, operands: Operands) -> Value:
    return elementwise(graph, graph.negative, _shaped(operands)) if tree.word == "-" else operands[0].shaped()


def _power(graph: ScalarGraph, tree: SyntaxTree, operands: Operands) -> Value:
    return elementwise(graph, lambda *pair: graph.written(graph.make("pow", *pair)), _shaped(operands))


def _sum(graph: ScalarGraph, tree: SyntaxTree, operands: Operands) -> Value:
    def add(first: Node, *others: Node) -> Node:
        signed = zip(tree.tokens, others, strict=True)
        return graph.make("add", first, *(graph.negative(x) if sign.word == "-" else x for sign, x in signed))

    return elementwise(graph, add, _shaped(operands))


def _product(graph: ScalarGraph, tree: SyntaxTree, operands: Operands) -> Value:
    factors: list[Shaped] = [operands[0].shaped()]
    divides: list[bool] = []
    for token, operand in zip(tree.tokens, operands[1:], strict=True):
        if token.word == "@":
            factors, divides = [matrix_product(graph, _part_by_part(graph, factors, divides), operand.shaped())], []
        else:
            factors, divides = [*factors, operand.shaped()], [*divides, token.word == "/"]
    return _part_by_part(graph, factors, divides)


def _part_by_part(graph: ScalarGraph, values: list[Shaped], divides: list[bool]) -> Shaped:

    def multiply(first: Node, *others: Node) -> Node:
        factors = (
            graph.written(graph.make("pow", factor, graph.minus_one)) if is_divisor else factor
            for is_divisor, factor in zip(divides, others, strict=True)
        )
        product = graph.make("mul", first, *factors)
        return graph.written(product) if any(divides) else product

    return elementwise(graph, multiply, values) if divides else values[0]


def _comparison(graph: ScalarGraph, tree: SyntaxTree, operands: Operands) -> Value:
    values = [operand.numeric() for operand in operands]
    links: list[Node] = []
    for token, left, right in zip(tree.tokens, values, values[1:], strict=False):
        op = {"=": "eq", "!=": "eq", "<": "lt", ">": "lt", "<=": "le", ">=": "le"}[token.word]
        step = -1 if token.word.startswith(">") else 1
        compared = [graph.written(graph.make(op, *pair[::step])) for pair in aligned([left, right])]
        graph.note_reversed(compared if step < 0 else ())
        links += [graph.make("not", graph.join("and", compared))] if token.word == "!=" else compared
    return graph.written(graph.join("and", [graph.written(link) for link in links]))


def _membership(graph: ScalarGraph, tree: SyntaxTree, operands: Operands) -> Value:
    inside = graph.written(regions.membership(graph, operands[0], regions.region(operands[1])))
    return inside if tree.kind == "in" else graph.written(graph.make("not", inside))


def _logic(graph: ScalarGraph, tree: SyntaxTree, operands: Operands) -> Value:
    return graph.written(graph.make(tree.kind, *(operand.condition() for operand in operands)))


OPERATORS: dict[str, Callable[[ScalarGraph, SyntaxTree, Operands], Value]] = {
    "number": _number,
    "group": lambda graph, tree, operands: operands[0].value,
    "vector": lambda graph, tree, operands: joined(graph, operands),
    "rows": _rows,
    "set": _set,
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
