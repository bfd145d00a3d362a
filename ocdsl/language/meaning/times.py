"""Values at a given time: `X(T/2)` becomes an expression in `at(x, T/2)` and `at(y, T/2)`."""

import math
from fractions import Fraction

from ocdsl.language.meaning.constants import CLOSE
from ocdsl.language.meaning.graph import RUNNING, TIME, VARIABLE, Node, ScalarGraph, below
from ocdsl.language.meaning.values import Operand, Value, mapped, varying_parts
from ocdsl.language.reading.places import Mistake


def at_time(graph: ScalarGraph, value: Value, moment: Node) -> Value:
    moved: dict[Node, Node] = {}
    for node in below(varying_parts(value), lambda node: node.holds & RUNNING):
        moved[node] = _moved(graph, node, [moved.get(arg, arg) for arg in node.args], moment)
    return mapped(value, lambda part: moved.get(part, part))


def _moved(graph: ScalarGraph, node: Node, args: list[Node], moment: Node) -> Node:
    is_chosen = moment in graph.chosen_times
    if node.op in ("symbol", "rate"):
        return (
            moment
            if node.holds == TIME
            else graph.written(graph.make("at_chosen" if is_chosen else "at", node, moment))
        )
    if node.op == "share" and is_chosen:
        return graph.make("mul", args[0], graph.make("pow", args[1], graph.minus_one))
    shapes = graph.external_shapes.get(node)
    made = graph.external(args, shapes) if shapes else graph.make(node.op, *args)
    return graph.written(made, node.origin) if node.origin else made


def check_moment(graph: ScalarGraph, moment: Operand, horizon: Node, is_one_of_several: bool = False) -> None:
    """A time is given, as a known fraction of the horizon, or else it is noted as one that the solver chooses."""
    node, shown, name = moment.scalar().checked(), moment.place.quoted, horizon.expr.name
    if node.holds & TIME:
        hint = "There are no delays. For a product, write the *."
        raise Mistake(f"{shown} is not a fixed time, since it holds `t`", moment.place, hint)
    if node.holds & ~VARIABLE:
        hint = f"A time is made of constants and variables, as in x(2) or x({name}/2). For a product, write the *."
        raise Mistake(f"{shown} is not a fixed time", moment.place, hint)
    is_fixed = horizon.is_constant and node.is_constant
    fraction = node.value / horizon.value if is_fixed else _multiple(graph, node, horizon)
    if fraction is None and not node.value < 0:
        graph.note_chosen(node, moment.place)
    elif fraction is None or not 0 <= fraction <= 1 + CLOSE:
        hint = f"Time runs from 0 to {name}" + (f" = {horizon.value:g}." if horizon.is_constant else ".")
        shown = f"{node.value:g} in {shown}" if is_one_of_several and node.is_constant else shown
        raise Mistake(f"the time {shown} lies outside the horizon", moment.place, hint)


def integral_between(graph: ScalarGraph, integrand: Node, time: Node, ends: list[Node]) -> Node:
    """With a chosen time for an end, the integrand jumps along the path."""
    if not any(end in graph.chosen_times for end in ends):
        return graph.make("integral", integrand, *ends)
    since = [
        graph.make("cases", graph.written(graph.make("le", end, time)), graph.number(Fraction(1)), graph.zero)
        for end in ends
    ]
    return graph.make("integral", graph.make("mul", integrand, graph.minus(*since)))


def _multiple(graph: ScalarGraph, moment: Node, horizon: Node) -> float | None:
    """The constant c for which `moment` is c times the horizon, if there is one."""
    if moment.holds & ~VARIABLE:
        return None
    multiples = {horizon: 1.0}
    for node in graph.walk(moment):
        varying = [arg for arg in node.args if arg.holds]
        constants = [arg.value for arg in node.args if not arg.holds]
        if node.op == "add" and not any(constants):
            multiples[node] = sum(multiples[arg] for arg in varying)
        elif node.op == "mul" and len(varying) == 1:
            multiples[node] = math.prod(constants) * multiples[varying[0]]
        elif node is not horizon:
            return None
    return 0.0 if moment.value == 0 else multiples.get(moment)


def is_start(graph: ScalarGraph, node: Node, horizon: Node) -> bool:
    """Whether `node` is a state at time 0."""
    return node.op == "at" and (node.args[1].value == 0 or _multiple(graph, node.args[1], horizon) == 0)
