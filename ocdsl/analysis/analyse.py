"""Model -> Structure: bounds and the start, the jumps and what they touch, the switching times."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ocdsl.analysis.choices import Reset
from ocdsl.analysis.flattening.flatten import Flattener
from ocdsl.analysis.flattening.moments import given_time, held_at_moments, is_on_states, read_at_its_time, timed_resets
from ocdsl.analysis.flattening.times import times_to_keep, trigger_times
from ocdsl.analysis.graph import JUMPS, KINKS, POINTWISE, UNKNOWNS, Graph
from ocdsl.analysis.grid import AFTER_THE_END, Array
from ocdsl.analysis.intervals import ANYTHING, Interval, enclose, slopes
from ocdsl.analysis.parts import Jump, Unknowns, Written
from ocdsl.analysis.presolve import bounds
from ocdsl.analysis.presolve.contradictions import contradictions
from ocdsl.analysis.presolve.domains import root_domains
from ocdsl.analysis.structure import Structure
from ocdsl.errors import Diagnostic
from ocdsl.language import limits
from ocdsl.language.model import Formula, Model, Unknown
from ocdsl.language.terms import Term
from ocdsl.lookups import Table

MAX_JUMPS = 1000
UNSURE_SWITCHES = "this jump in time may switch more often than was found, so no bound will be claimed"
_ROUNDINGS = frozenset({"floor", "ceil", "round", "sign", "mod"})


@dataclass(frozen=True, eq=False)
class Outline:
    """A flattened model. All that is left to work out from it depends on its numbers."""

    flattener: Flattener
    groups: dict[str, Unknowns]
    dynamics: tuple[Written, ...]
    path: tuple[Written, ...]
    point: tuple[Written, ...]
    objective: Written
    terms: tuple[Written, ...]
    cost: int
    jumps: tuple[Jump, ...]
    kinks: tuple[int, ...]
    """Those written at given times."""
    resets: tuple[Reset, ...]
    extra: tuple[int, ...] = ()

    def revalued(self, changes: Mapping[Term, Any]) -> Outline | None:
        flattener = self.flattener.revalued(changes)
        return replace(self, flattener=flattener) if flattener else None


def analyse(model: Model, extra: Sequence[Term] = ()) -> tuple[Structure, list[int]]:
    """The model's structure, and the nodes in it of some extra expressions."""
    found = outline(model, extra)
    return study(found), list(found.extra)


def outline(model: Model, extra: Sequence[Term] = (), splits_products: bool = False) -> Outline:
    """With `splits_products`, `a * b = 0` on controls becomes `a = 0 or b = 0`."""
    flattener = Flattener(model)

    def written(formulas: Iterable[Formula]) -> tuple[Written, ...]:
        return tuple(Written(flattener.flatten(formula.expr), formula.span) for formula in formulas)

    dynamics, path, point = written(model.dynamics), written(model.path_constraints), written(model.point_constraints)
    path = tuple(replace(part, node=flattener.along_path(part.node, splits_products)) for part in path)
    objective, *terms = written([model.objective, *model.terms])
    cost = objective.node if model.sense == "minimize" else flattener.negative(objective.node)
    jumps = _jumps(flattener, [cost, *(part.node for part in point)], point)
    groups = {
        "state": _unknowns(model.states, flattener),
        "control": _unknowns(model.controls, flattener),
        "variable": _unknowns(model.variables, flattener),
    }
    nodes, graph = tuple(map(flattener.flatten, extra)), flattener.graph
    resets = [
        Reset(
            flattener.flatten(one.condition),
            tuple((graph[flattener.flatten(x)].data, flattener.flatten(new)) for x, new in one.changes),
            one.is_timed,
            one.span,
        )
        for one in model.resets
    ]
    # What is read at a chosen time is kept in a hidden state, by a reset that comes before any other.
    for (value, time), state in flattener.memories.items():
        span, zero = (
            flattener.spans.get(
                graph.add("sample", (), (state, flattener.instants.index(AFTER_THE_END))), objective.span
            ),
            flattener.number(0),
        )
        groups["state"], dynamics = (
            groups["state"].with_another(span, ANYTHING, False),
            (*dynamics, Written(zero, span)),
        )
        graph.add("state", (), state)
        resets.insert(
            0, Reset(graph.add("le", (time, graph.add("time"))), ((state, value),), True, span, is_hidden=True)
        )
    for index in groups["variable"].discrete:
        node = graph.add("variable", (), index)
        span = replace(groups["variable"].spans[index], text=groups["variable"].names[index])
        jumps += (Jump(node, node, span, node, (node,)),)
    return Outline(
        flattener,
        groups,
        dynamics,
        path,
        point,
        objective,
        tuple(terms),
        cost,
        jumps,
        _kinks(flattener),
        tuple(resets),
        nodes,
    )


def study(outline: Outline) -> Structure:
    flattener, dynamics, path, point = outline.flattener.apart(), outline.dynamics, outline.path, outline.point
    graph, model, groups = flattener.graph, flattener.model, dict(outline.groups)
    running = [part.node for part in dynamics + path] + flattener.integrands + flattener.peaks
    running += [tally.node for tally in flattener.tallies] + [
        new for reset in outline.resets for _, new in reset.changes
    ]
    forms = graph.affine_forms()
    implied = bounds.tighten(graph, forms, groups, path + point)
    roots, path_domains, point_domains = root_domains(
        graph,
        [*running, outline.cost, *(part.node for part in point)],
        groups,
        lambda root: flattener.spans.get(root, model.objective.span),
    )
    if domains := path_domains + point_domains:
        forms = graph.affine_forms()
        implied |= bounds.tighten(
            graph, forms, groups, (one for one in domains if "state" not in graph.holds[one.node])
        )
    initial, starts = bounds.start(graph, forms, groups["state"], flattener.instants, point)
    initial[len(model.states) :] = 0.0
    in_time = [node for node in outline.extra if not _has_jumps_on_unknowns(graph, node)]
    switches, bends, unsure, moments = times_to_keep(flattener, running + in_time)
    resets = outline.resets
    if horizon := model.horizon and graph.constant(flattener.nodes[model.horizon]):
        resets = tuple(read_at_its_time(flattener, reset, horizon) for reset in timed_resets(graph, resets, horizon))
        instants = (*switches, *(time for _, time in moments))
        point += tuple(held_at_moments(flattener, path, instants, horizon, bool(resets)))
        triggers = (reset.condition for reset in resets if not reset.is_timed)
        bends += tuple(time for condition in triggers for time in trigger_times(graph, condition, horizon))
    felt = graph.below(part for part in graph.conjuncts(one.node for one in path) if is_on_states(graph, part))
    unfelt = sorted({jump for jump, _ in moments} - set(felt))

    structure = Structure(
        source=model.source,
        graph=graph,
        spans=flattener.spans,
        negations=flattener.negations,
        states=groups["state"],
        controls=groups["control"],
        variables=groups["variable"],
        horizon=None if model.horizon is None else flattener.nodes[model.horizon],
        steps=model.steps,
        left_quadrature=model.quadrature == "left",
        dynamics=dynamics,
        integrands=tuple(flattener.integrands),
        peaks=tuple(flattener.peaks),
        tallies=tuple(flattener.tallies),
        resets=resets,
        instants=tuple(flattener.instants),
        switches=switches,
        bends=bends,
        unsure_switches=unsure,
        unfelt_moments=tuple(unfelt),
        initial=initial,
        limits=bounds.limits(graph, forms, point, groups["variable"]),
        path_constraints=path + path_domains,
        point_constraints=point + point_domains,
        roots=roots,
        domains=frozenset(domain.node for domain in domains),
        reversals=frozenset(flattener.nodes[expr] for expr in model.reversals if expr in flattener.nodes),
        implied=frozenset(implied | starts),
        sign=1 if model.sense == "minimize" else -1,
        objective=outline.objective,
        cost=outline.cost,
        terms=outline.terms,
        jumps=outline.jumps,
        singular=_singular(flattener, [*outline.kinks, *(jump.node for jump in outline.jumps)], initial),
        slopes={},
        kink_ranges={},
        table_spans={},
        kink_slots={},
    )
    if horizon and resets and structure.has_switches:
        # A mode may change at a reset's time, whether or not that is searched as an event.
        given = (given_time(graph, reset, horizon) for reset in resets)
        structure = replace(structure, bends=(*bends, *(time for time in given if time and time < 1)))
    if (steps := structure.grid().steps) > limits.STEPS:
        message = f"the times of its data and jumps split this model into {steps} steps; the limit is {limits.STEPS}"
        hint = "Shorten the horizon, or average the data over longer steps."
        profiles = sorted(structure.profiles, key=lambda profile: -len(graph[profile].data.values))
        raise model.source.error(message, structure.place_of(profiles[0]) if profiles else model.objective.span, hint)
    return with_kinks_studied(structure)


def _has_jumps_on_unknowns(graph: Graph, root: int) -> bool:
    return any(graph[node].op in JUMPS and graph.holds[node] & UNKNOWNS for node in graph.below([root]))


def doubts(model: Model, structure: Structure) -> list[Diagnostic]:
    """The compiler's warnings, and those about constraints that contradict each other."""
    found = [*model.warnings, *(contradiction.warning for contradiction in contradictions(structure))]
    found += [
        Diagnostic(UNSURE_SWITCHES, span, "Write the condition so that `t` stands in it once.")
        for span in structure.unsure_switches
    ]
    found += [
        Diagnostic(
            "this has another value at single instants only, which last no time and so change nothing",
            structure.place_of(jump),
            "Give it a stretch of time, as in `7 <= t < 8`. For a sudden change of a state, write `at 7: x := ...`.",
        )
        for jump in structure.unfelt_moments
    ]
    return sorted(found, key=lambda warning: warning.span.line if warning.span else 0)


def _unknowns(unknowns: Sequence[Unknown], flattener: Flattener) -> Unknowns:
    spans = tuple(unknown.span for unknown in unknowns)
    return Unknowns(
        tuple(unknown.name for unknown in unknowns),
        spans,
        tuple(None if unknown.guess is None else flattener.flatten(unknown.guess) for unknown in unknowns),
        np.array([unknown.lower for unknown in unknowns], dtype=float),
        np.array([unknown.upper for unknown in unknowns], dtype=float),
        spans,
        spans,
        tuple(unknown.is_whole for unknown in unknowns),
        tuple(unknown.values for unknown in unknowns),
    )


def _jumps(flattener: Flattener, roots: list[int], point: Iterable[Written]) -> tuple[Jump, ...]:
    graph, model = flattener.graph, flattener.model
    used = set(graph.below(roots))
    found: dict[int, Jump] = {}

    def note(node: int, switch: int, span: Any, argument: int | None = None) -> None:
        touches = tuple(leaf for leaf in graph.leaves([node]) if graph[leaf].op in POINTWISE)
        if touches and node not in found:
            found[node] = Jump(node, switch, span, argument, touches)

    for expr, node in flattener.nodes.items():
        head = expr.head
        if head in ("lookup", "pick") and graph[node].op == "cases" and node in used:
            note(node, node, model.origins.get(expr, model.objective.span), flattener.nodes[expr.args[1]])
        if (head not in _ROUNDINGS or not graph[node].args) and (head not in JUMPS or graph[node].op != head):
            continue
        switch = graph[node].args[0] if head == "ceil" else node
        if head == "mod":
            switch = graph[graph[node].args[1]].args[1]
        if switch in used:
            argument = flattener.nodes[expr.args[0]] if head in _ROUNDINGS else None
            note(node, switch, model.origins.get(expr, model.objective.span), argument)
    for constraint in point:
        if any(graph[part].op == "or" for part in graph.conjuncts([constraint.node])):
            note(constraint.node, constraint.node, constraint.span)
    jumps = sorted(found.values(), key=lambda jump: (jump.span.line, jump.span.column))
    if len(jumps) > MAX_JUMPS:
        message = f"the model has {len(jumps)} jumps with levels to search; the limit is {MAX_JUMPS}"
        raise model.source.error(message, jumps[MAX_JUMPS].span, "Merge jumps into one `cases`, or drop some.")
    return tuple(jumps)


def _kinks(flattener: Flattener) -> tuple[int, ...]:
    model = flattener.model
    # Read from the terms, since the graph no longer shows a kink that was taken apart in a comparison.
    seen = {formula.expr for formula in (model.objective, *model.point_constraints)}
    pending, kinks = list(seen), []
    while pending:
        expr = pending.pop()
        head = expr.head
        if (head in KINKS or (head == "lookup" and expr.args[0].name == "interp")) and expr in model.origins:
            kinks.append(flattener.nodes[expr])
        elif head not in ("integral", "peak"):
            pending += [arg for arg in expr.args if arg not in seen]
            seen.update(expr.args)
    return tuple(kinks)


def _singular(flattener: Flattener, rough: list[int], initial: Array) -> tuple[int, ...]:
    graph = flattener.graph

    def is_fixed(leaf: int) -> bool:
        op, _, data = graph[leaf]
        return op == "sample" and flattener.instants[data[1]] == 0 and not np.isnan(initial[data[0]])

    return tuple(leaf for leaf in graph.leaves(rough) if not is_fixed(leaf))


def _kink_slots(graph: Graph) -> dict[int, int]:
    kinks = [node for node, (op, _, _) in enumerate(graph.nodes) if op in KINKS and graph.holds[node] & UNKNOWNS]
    return {node: min(graph.add_param(0.0), graph.add_param(0.0)) for node in kinks}


def with_kinks_studied(structure: Structure) -> Structure:
    """With the slopes, the signs and the params that the rewriting of kinks needs."""
    graph = structure.graph
    if not any(node.op in KINKS | JUMPS | {"peak"} for node in graph.nodes):
        return replace(structure, slopes={}, kink_ranges={}, kink_slots={}, table_spans={})
    ranges = enclose(graph, range(len(graph.nodes)), structure.leaf_range)
    rough = KINKS | JUMPS | {"integral", "peak"}
    tables = {n: node for n, node in enumerate(graph.nodes) if node.op == "interp" and len(node.args) == 1}
    in_steps = enclose(graph, tables, structure.range_within_step)
    return replace(
        structure,
        slopes={n: slopes(node, ranges) for n, node in enumerate(graph.nodes) if node.args and graph.holds[n] & rough},
        kink_slots=_kink_slots(graph),
        table_spans={n: _to_knots(node.data, in_steps[node.args[0]]) for n, node in tables.items()},
        kink_ranges={
            n: (0.0 if ranges[n][0] >= 0 else -math.inf, 0.0 if ranges[n][1] <= 0 else math.inf)
            for n, node in enumerate(graph.nodes)
            if node.op in KINKS
        },
    )


def _to_knots(table: Table, span: Interval) -> Interval:
    """Widened to the next knots, so that bounds which move a little leave the subproblems as they are."""
    knots = table.axes[0]
    return float(knots[knots <= span[0]].max(initial=-math.inf)), float(knots[knots >= span[1]].min(initial=math.inf))
