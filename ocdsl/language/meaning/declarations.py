"""Gives each declared name its value, and each unknown its bounds."""

import math
from collections.abc import Mapping
from functools import partial

from ocdsl.language.meaning import regions
from ocdsl.language.meaning.arrays.data import Shelf
from ocdsl.language.meaning.constants import snap
from ocdsl.language.meaning.evaluator import Evaluator
from ocdsl.language.meaning.graph import CONTROL, EXTERNAL, STATE, VARIABLE, Node
from ocdsl.language.meaning.names import Declaration
from ocdsl.language.meaning.overrides import Override, overridden, replaced
from ocdsl.language.meaning.values import (
    Constants,
    Numeric,
    Operand,
    Pair,
    RegionValue,
    Value,
    aligned,
    check_length,
    describe,
    holds,
    parts,
    shape_hint,
)
from ocdsl.language.reading.places import AlreadyReported, Mistake
from ocdsl.language.reading.syntax import Statement, SyntaxTree

_HOLDS = {"state": STATE, "control": CONTROL, "variable": VARIABLE, "horizon": VARIABLE}

Bounds = dict[Node, tuple[float, float]]
Sets = dict[Node, tuple[float, ...]]


def define_all(
    evaluator: Evaluator, overrides: Mapping[Declaration, list[Override]], shelf: Shelf
) -> list[Declaration]:
    """Gives the declarations that hold a derivative, which are postponed."""

    def define(declaration: Declaration) -> None:
        with evaluator.report.attempt(declaration.target.place):
            value = _value(evaluator, declaration, overrides.get(declaration, []), shelf)
            evaluator.define(declaration, _horizon(declaration, value) if declaration.kind == "horizon" else value)

    ordered = evaluator.names.in_order()
    postponed = evaluator.names.needing_rates(ordered)
    for declaration in ordered:
        if declaration in postponed:
            evaluator.postpone(declaration, partial(define, declaration))
        else:
            define(declaration)
    return [declaration for declaration in ordered if declaration in postponed]


def _value(evaluator: Evaluator, declaration: Declaration, overrides: list[Override], shelf: Shelf) -> Value:
    graph, name, definition = evaluator.graph, declaration.name, declaration.definition
    if declaration.kind in ("function", "external"):
        return graph.symbol(name, EXTERNAL)
    if declaration.kind == "data":
        numbers = replaced(lambda: shelf.column(declaration.statement), overrides, evaluator)
        graph.budget.allow_for(numbers.size)
        return Constants(graph, numbers, name)
    if declaration.statement.is_integer and declaration.kind == "state":
        raise Mistake(
            "a state changes continuously, so it cannot be an integer", hint="Make it a `control`, or reset it."
        )
    if definition is None:
        return _unknown(evaluator, declaration, name)
    operand = evaluator.operand(definition)
    if declaration.kind == "let":
        return operand.value
    if declaration.target.kind == "index":
        graph.budget.allow_for(_length(operand))
        return tuple(_unknown(evaluator, declaration, f"{name}[{i}]") for i in range(_length(operand)))
    if isinstance(operand.value, RegionValue):
        raise Mistake(f"`{name}` cannot be a region", operand.place, "A region is named with `let`.")
    default = operand.shaped()
    evaluator.forbid(definition, default, ~0, "a constant")
    numbers = overridden(default, overrides, evaluator)
    graph.budget.allow_for(numbers.size if numbers.ndim else 0)
    if isinstance(default, Node):
        return graph.symbol(name, 0, float(numbers))
    if not isinstance(default, tuple):
        return Constants(graph, numbers, name, is_shared=isinstance(default, Constants) and not overrides)
    symbols = tuple(graph.symbol(f"{name}[{i}]", 0, value) for i, value in enumerate(numbers.tolist()))
    return Pair(*symbols) if isinstance(operand.value, Pair) else symbols


def _unknown(evaluator: Evaluator, declaration: Declaration, name: str) -> Node:
    node, statement = evaluator.graph.symbol(name, _HOLDS[declaration.kind]), declaration.statement
    members = statement.region.children if statement.region and statement.region.kind == "set" else ()
    if statement.is_integer or (members and all(map(_is_whole_number, members))):
        evaluator.graph.note_whole(node)
    return node


def _is_whole_number(tree: SyntaxTree) -> bool:
    return (
        _is_whole_number(tree.children[0])
        if tree.kind == "sign"
        else tree.kind == "number" and float(tree.word).is_integer()
    )


def _length(operand: Operand) -> int:
    length = snap(operand.constant("the length of a vector"))
    check_length(length)
    if not (length >= 1 and length.is_integer()):
        message = f"the length of a vector must be a whole number from 1 up, not {length:g}"
        raise Mistake(message, operand.place, "`state q[3]` declares q[0], q[1] and q[2].")
    return int(length)


def _horizon(declaration: Declaration, value: Value) -> Node:
    place = (declaration.definition or declaration.target).place
    if not isinstance(value, Node):
        hint = shape_hint(place, f"A free horizon is written `horizon {declaration.name} in [1, 10]`.")
        raise Mistake(f"the horizon must be one number, not {describe(value)}", place, hint)
    if value.is_constant and not 0 < value.value < math.inf:
        hint = f"To leave it free, write `horizon {declaration.name} in [0, inf]`."
        raise Mistake(f"the horizon must be positive and finite, not {value.value:g}", place, hint)
    return value


def declared_bounds(evaluator: Evaluator, statement: Statement) -> tuple[Bounds, Sets, list[Node]]:
    """The constant bounds and sets in a declaration's `in`, and as conditions whatever else it asks."""
    assert statement.region
    graph, region = evaluator.graph, regions.region(evaluator.operand(statement.region))
    bounds: Bounds = {}
    sets: Sets = {}
    conditions = []
    for target in _bounded(evaluator, statement, region):
        graph.move_to(statement.region.place)
        inside = regions.membership(graph, target, region).checked()
        if region.kind == "set" and not holds(region) and statement.keyword != "state":
            values = sorted({member.finite().value for member in parts(region)})
            bounds |= dict.fromkeys(parts(target.value), (values[0], values[-1]))
            sets |= dict.fromkeys(parts(target.value), tuple(values))
            continue
        if region.kind == "set" and statement.keyword == "state":
            raise Mistake(
                "a state changes continuously, so it cannot be kept to a set", hint="Make it a `control`, or reset it."
            )
        if region.kind != "box":
            conditions.append(graph.written(inside))
            continue
        for unknown, low, high in aligned([target.numeric(), *region.operands]):
            lower = low.value if low.is_constant else -math.inf
            bounds[unknown] = lower, max(lower, high.value) if high.is_constant else math.inf
            sides = [(low, unknown)] * bool(low.holds) + [(unknown, high)] * bool(high.holds)
            conditions += [graph.written(graph.make("le", *side)) for side in sides]
    if statement.keyword == "horizon" and any(upper <= 0 for _, upper in bounds.values()):
        hint = "Time runs forwards from 0."
        raise Mistake("the horizon's upper bound must be positive", statement.region.place, hint)
    return bounds, sets, conditions


def _bounded(evaluator: Evaluator, statement: Statement, region: RegionValue) -> list[Operand]:
    """Each name listed; or all as one point, where only that fits, as in `state x, y in box(a, b)`."""
    targets = []
    for target in statement.targets:
        declaration = evaluator.names.declared.get(target.head.word)
        if declaration is None or declaration.target is not target or declaration not in evaluator.values:
            raise AlreadyReported
        targets.append(Operand(evaluator.values[declaration], target.place))
    point: Numeric = tuple(part for target in targets for part in parts(target.value))
    if len(targets) > 1 and len(parts(point)) == max(len(parts(operand)) for operand in region.operands):
        return [Operand(point, targets[0].place.through(targets[-1].place))]
    return targets
