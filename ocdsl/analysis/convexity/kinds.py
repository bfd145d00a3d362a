"""What kind of problem a model is, and what keeps it from being an easier one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from weakref import WeakKeyDictionary

from ocdsl.analysis.convexity.curvature import Curvature, Shape
from ocdsl.analysis.convexity.hull import with_switches
from ocdsl.analysis.convexity.mixed import Mixed, NotLinear, as_mixed_integer
from ocdsl.analysis.structure import Structure
from ocdsl.errors import Span

LINEAR, CONVEX, MIXED, CONVEX_PLATEAUS, NONCONVEX = (
    "linear",
    "convex",
    "mixed-integer linear",
    "convex plateaus",
    "nonconvex",
)
SWITCHING, EVENTS = "switching", "events"


@dataclass(frozen=True)
class Obstacle:
    span: Span
    reason: str


@dataclass(frozen=True)
class Kind:
    name: str
    obstacle: Obstacle | None = None
    """What keeps it from the next easier kind."""
    mixed: Mixed | None = None

    @property
    def is_provable(self) -> bool:
        return self.name in (LINEAR, CONVEX, MIXED, CONVEX_PLATEAUS)


_KINDS: WeakKeyDictionary[Structure, Kind] = WeakKeyDictionary()


def kind_of(structure: Structure) -> Kind:
    if structure not in _KINDS:
        _KINDS[structure] = _classified(structure)
    return _KINDS[structure]


def _classified(structure: Structure) -> Kind:
    choices, curvature = structure.choices, Curvature(structure)
    if choices.has_events:
        return Kind(EVENTS, Obstacle(structure.first_event, "jumps along the path"))
    if structure.has_switches:
        try:
            return Kind(MIXED, Obstacle(structure.first_switch, "switches"), with_switches(structure))
        except NotLinear as refusal:
            if refusal.node < len(structure.graph.nodes):
                return Kind(SWITCHING, Obstacle(structure.place_of(refusal.node), refusal.reason))
            return Kind(SWITCHING, Obstacle(structure.first_switch, "switches what is not linear"))
    # The prover's relaxations keep the dynamics and the path constraints, whatever a discrete variable's range.
    if obstacle := next(_in_dynamics(Curvature(structure, {})), None):
        return Kind(NONCONVEX, obstacle)
    obstacle = next(_obstacles(curvature, Shape.CONVEX), None)
    if not structure.jumps and obstacle is None:
        obstacle = next(_obstacles(curvature, Shape.POLYHEDRAL), None)
        return Kind(CONVEX if obstacle else LINEAR, obstacle)
    try:
        first = Obstacle(structure.jumps[0].span, "jumps") if structure.jumps else obstacle
        return Kind(MIXED, first, as_mixed_integer(structure))
    except NotLinear as refusal:
        if obstacle:
            return Kind(NONCONVEX, obstacle)
        return Kind(CONVEX_PLATEAUS, Obstacle(_place(structure, refusal.node, structure.jumps[0].span), refusal.reason))


def _in_dynamics(curvature: Curvature) -> Iterator[Obstacle]:
    structure, inner = curvature.structure, curvature.in_steps
    if structure.free_horizon is not None and any(inner.of(rate.node) != Shape.KNOWN for rate in structure.dynamics):
        yield Obstacle(structure.variables.spans[structure.free_horizon], "is free, and multiplies the dynamics")
    for equation in structure.motion:
        if Shape.AFFINE not in inner.of(equation.node):
            place = _place(structure, inner.culprit(equation.node, Shape.AFFINE), equation.span)
            yield Obstacle(place, "makes the dynamics nonlinear")


def _obstacles(curvature: Curvature, wanted: Shape) -> Iterator[Obstacle]:
    structure, graph = curvature.structure, curvature.graph
    fault = "is not known to be convex here" if wanted == Shape.CONVEX else "is not linear"
    if wanted not in curvature.of(structure.cost):
        reason = fault if structure.sign > 0 else fault.replace("convex", "concave")
        yield Obstacle(_place(structure, curvature.culprit(structure.cost, wanted), structure.objective.span), reason)
    conditions = [
        (constraint.node, constraint.span) for constraint in structure.point_constraints + structure.path_constraints
    ]
    conditions += [
        (condition, jump.span)
        for jump in structure.jumps
        for condition in (graph.conditions(jump.node) if graph[jump.node].op == "cases" else ())
    ]
    for condition, span in conditions:
        if wanted not in curvature.of(condition):
            reason = "is not known to allow a convex set" if wanted == Shape.CONVEX else fault
            yield Obstacle(span, reason)


def _place(structure: Structure, node: int, statement: Span) -> Span:
    return structure.spans.get(node, statement)
