"""Choose the planes and the lines in which a model's jumps and regions can be seen."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from ocdsl.analysis.graph import JUMPS, Node
from ocdsl.analysis.structure import Structure

TIME = Node("time")


@dataclass(frozen=True)
class Layer:
    """What the model says of a view's axes at one given time, or of its variables and integrals."""

    time: float | None
    """A fraction of the horizon."""
    leaves: tuple[Node, ...]
    """What each axis stands for in the terms and the conditions."""
    terms: tuple[tuple[int, int], ...]
    conditions: tuple[int, ...]


@dataclass(frozen=True)
class View:
    axes: tuple[Node, ...]
    """Two states, the time and a state, or one or two variables and integrals."""
    layers: tuple[Layer, ...]
    obstacles: tuple[int, ...] = ()
    """The path constraints that the axes alone decide."""
    is_spatial: bool = False
    """Whether one expression holds both axes, which suggests that they share a unit."""
    zones: tuple[int, ...] = ()
    """The conditions and the floors along the path that the axes alone decide."""

    @property
    def has_path(self) -> bool:
        return self.axes[-1].op == "state"


def axis_of(leaf: Node) -> Node:
    return Node("state", (), leaf.data[0]) if leaf.op == "sample" else leaf


def choose_views(structure: Structure) -> list[View]:
    graph = structure.graph
    layers: dict[tuple[Node, ...], list[Layer]] = defaultdict(list)
    spatial = set()
    for leaves, is_joint in _subjects(structure):
        axes = tuple(map(axis_of, leaves))
        layers[axes].append(_layer(structure, leaves))
        if is_joint:
            spatial.add(axes)
    held = {
        part: {graph[leaf] for leaf in graph.leaves([part])}
        for part in (
            *structure.path_requirements,
            *(disjunction.node for disjunction in structure.choices.disjunctions),
        )
    }
    for leaves_held in held.values():
        moving = tuple(sorted(leaf for leaf in leaves_held if leaf.op != "variable"))
        if len(moving) == 2 and all(leaf.op == "state" for leaf in moving):
            layers.setdefault(moving, [])
            spatial.add(moving)

    zones = {
        node: {graph[leaf] for leaf in graph.leaves([node]) if graph[leaf].op != "variable"}
        for node in _zones(structure)
    }
    lone = [leaves for part, leaves in held.items() if graph[part].op == "or"]
    for leaves_held in sorted([*zones.values(), *lone], key=len, reverse=True):
        is_plain = len(leaves_held) <= 2 and all(leaf.op in ("state", "time") for leaf in leaves_held)
        if is_plain and not any(leaves_held <= set(axes) for axes in layers):
            axes, is_joint = _plane_for(structure, leaves_held)
            layers.setdefault(axes, [])
            spatial.update([axes] * is_joint)

    def obstacles(axes: tuple[Node, ...]) -> Iterator[int]:
        for part, leaves in held.items():
            is_decided = all(leaf in axes or leaf.op == "variable" for leaf in leaves)
            if axes[-1].op == "state" and is_decided and graph[part].op != "eq":
                yield part

    return [
        View(
            axes,
            tuple(sorted(found, key=lambda layer: layer.time or 0.0)),
            tuple(obstacles(axes)),
            axes in spatial,
            tuple(node for node, leaves in zones.items() if leaves <= set(axes)),
        )
        for axes, found in layers.items()
    ]


def _zones(structure: Structure) -> list[int]:
    """What decides each jump on states along the path."""
    graph, used = structure.graph, [*(equation.node for equation in structure.dynamics), *structure.integrands]
    found = [reset.condition for reset in structure.resets]
    for node in graph.below(used) if structure.choices.switching_functions else ():
        found += {"cases": graph.conditions(node), "floor": (node,)}.get(graph[node].op, ())
    return [node for node in dict.fromkeys(found) if "state" in graph.holds[node]]


def _plane_for(structure: Structure, leaves: set[Node]) -> tuple[tuple[Node, ...], bool]:
    """The axes that show a zone, and whether they are likely to share a unit, as two that the same things drive do."""
    graph, states = structure.graph, sorted(leaf for leaf in leaves if leaf.op == "state")
    if len(leaves) == 2:
        return (tuple(states), True) if len(states) == 2 else ((TIME, states[0]), False)
    drivers = [set(graph.leaves([equation.node])) for equation in structure.dynamics]
    twins = [index for index, own in enumerate(drivers) if own == drivers[states[0].data] and index != states[0].data]
    return (tuple(sorted([states[0], Node("state", (), twins[0])])), True) if twins else ((TIME, states[0]), False)


def _subjects(structure: Structure) -> Iterator[tuple[tuple[Node, ...], bool]]:
    """The leaves to draw against each other, and whether one jump or region holds them both."""
    graph, singular = structure.graph, set(structure.singular)
    groups = [
        [graph[leaf] for leaf in jump.touches if leaf in singular and graph[leaf].op != "at_step"]
        for jump in structure.jumps
    ]
    for part in structure.requirements:
        leaves = [graph[leaf] for leaf in graph.leaves([part])]
        is_region = len(leaves) == 2 and graph[part].op != "eq" and len(set(map(_moment, leaves))) == 1
        if is_region and all(leaf.op == "sample" for leaf in leaves):
            groups.append(leaves)
    if not structure.steps and not groups:
        groups = [[Node("variable", (), index)] for index in range(min(2, len(structure.variables)))]
    shown: set[Node] = set()
    for group in groups:
        for leaves in _by_moment(group):
            if len(leaves) > 1 and not shown.issuperset(leaves):
                shown.update(leaves)
                yield tuple(leaves[:2]), leaves[0].op == "sample"
    for leaves in _by_moment([leaf for group in groups for leaf in group if leaf not in shown]):
        # Unrelated variables are clearer apart, but a plain problem has no other picture than its plane.
        width = 2 if leaves[0].op == "sample" or not structure.steps else 1
        for first in range(0, len(leaves), width):
            yield _completed(structure, leaves[first : first + width]), False


def _moment(leaf: Node) -> int | None:
    return leaf.data[1] if leaf.op == "sample" else None


def _by_moment(leaves: list[Node]) -> list[list[Node]]:
    groups: dict[int | None, list[Node]] = defaultdict(list)
    for leaf in sorted(set(leaves)):
        groups[_moment(leaf)].append(leaf)
    return list(groups.values())


def _completed(structure: Structure, leaves: list[Node]) -> tuple[Node, ...]:
    """A lone state is drawn against one that drives it, or else against time."""
    if len(leaves) == 2 or leaves[0].op != "sample":
        return tuple(leaves)
    graph, (state, moment) = structure.graph, leaves[0].data
    drivers = (graph[leaf] for leaf in graph.leaves([structure.dynamics[state].node]))
    others = [leaf.data for leaf in drivers if leaf.op == "state" and leaf.data != state]
    return tuple(sorted([leaves[0], Node("sample", (), (min(others), moment))])) if others else (TIME, leaves[0])


def _layer(structure: Structure, leaves: tuple[Node, ...]) -> Layer:
    graph, moment = structure.graph, _moment(leaves[-1])

    def held(node: int) -> set[Node]:
        return {graph[leaf] for leaf in graph.leaves([node])}

    def is_rough(node: int) -> bool:
        return bool(graph.holds[node] & (JUMPS | {"or"}))

    terms = [
        (node, sign)
        for node, sign in structure.cost_terms
        if (is_rough(node) or not (structure.steps or structure.jumps)) and held(node).intersection(leaves)
    ]
    # A smooth equality holds on a curve only, so it would bar the whole picture.
    conditions = [
        part
        for part in structure.requirements
        if held(part).intersection(leaves)
        and (is_rough(part) or (graph[part].op != "eq" and (held(part) <= set(leaves) or not structure.steps)))
    ]
    return Layer(None if moment is None else structure.instants[moment], leaves, tuple(terms), tuple(conditions))
