"""Values at a given time: `X(T/2)` becomes an expression in `at(x, T/2)` and `at(y, T/2)`."""

import math
from dataclasses import replace

from ocdsl.language.meaning.constants import CLOSE
from ocdsl.language.meaning.graph import CONTROL, RUNNING, STATE, TIME, VARIABLE, Graph, Node, below
from ocdsl.language.meaning.values import Numeric, Operand, Region, Value, parts
from ocdsl.language.reading.places import Mistake


def at_time(graph: Graph, value: Value, moment: Node) -> Value:
    moved: dict[Node, Node] = {}
    for node in below(parts(value), lambda node: node.holds & RUNNING):
        moved[node] = _moved(graph, node, [moved.get(arg, arg) for arg in node.args], moment)

    def lookup(numeric: Numeric) -> Numeric:
        if isinstance(numeric, Node):
            return moved.get(numeric, numeric)
        return tuple(moved.get(part, part) for part in numeric)

    if isinstance(value, Region):
        return replace(value, operands=tuple(map(lookup, value.operands)))
    return lookup(value)


def _moved(graph: Graph, node: Node, args: list[Node], moment: Node) -> Node:
    if node.op != "symbol":
        shapes = graph.external_shapes.get(node)
        made = graph.external(args, shapes) if shapes else graph.make(node.op, *args)
        return graph.written(made, node.origin) if node.origin else made
    if node.holds == CONTROL:
        raise Mistake(
            f"the control `{node.expr.name}` has no value at a single time: it switches at each grid point",
            hint="Make it a state, with its rate as the control. For a product, write the *.",
        )
    return graph.written(graph.make("at", node, moment)) if node.holds == STATE else moment


def check_moment(moment: Operand, horizon: Node) -> None:
    """A time must be known before the solve, as a fraction of the horizon."""
    node, shown, name = moment.scalar().checked(), moment.place.quoted, horizon.expr.name
    if node.holds & TIME:
        hint = "There are no delays. For a product, write the *."
        raise Mistake(f"{shown} is not a fixed time, since it holds `t`", moment.place, hint)
    if horizon.is_constant:
        if not node.is_constant:
            hint = f"A time is a constant, as in x(2) or x({name}/2). For a product, write the *."
            raise Mistake(f"{shown} is not a fixed time", moment.place, hint)
        fraction = node.value / horizon.value
        extent = f"{name} = {horizon.value:g}"
    else:
        multiple = _multiple(node, horizon)
        if multiple is None:
            raise Mistake(
                f"with a free horizon a time must be 0 or a multiple of `{name}`, which {shown} is not",
                moment.place,
                f"The grid stretches with the horizon. Write a time such as {name}/2.",
            )
        fraction, extent = multiple, name
    if not 0 <= fraction <= 1 + CLOSE:
        hint = f"Time runs from 0 to {extent}."
        raise Mistake(f"the time {shown} lies outside the horizon", moment.place, hint)


def _multiple(moment: Node, horizon: Node) -> float | None:
    """The constant c for which `moment` is c times the horizon, if there is one."""
    if moment.holds & ~VARIABLE:
        return None
    multiples = {horizon: 1.0}
    for node in below([moment], lambda node: node.holds):
        varying = [arg for arg in node.args if arg.holds]
        constants = [arg.value for arg in node.args if not arg.holds]
        if node.op == "add" and not any(constants):
            multiples[node] = sum(multiples[arg] for arg in varying)
        elif node.op == "mul" and len(varying) == 1:
            multiples[node] = math.prod(constants) * multiples[varying[0]]
        elif node is not horizon:
            return None
    return 0.0 if moment.value == 0 else multiples.get(moment)


def is_start(node: Node, horizon: Node) -> bool:
    """Whether `node` is a state at time 0."""
    return node.op == "at" and (node.args[1].value == 0 or _multiple(node.args[1], horizon) == 0)
