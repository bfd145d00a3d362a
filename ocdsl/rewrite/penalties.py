"""Lower the prices that dwarf the rest of the cost. That is a relaxation, and exact wherever they are not paid."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ocdsl.analysis.draft import Draft
from ocdsl.analysis.grid import Array, Trajectory
from ocdsl.analysis.intervals import enclose
from ocdsl.analysis.landmarks import key_of
from ocdsl.analysis.prices import Priced, priced_terms, swings
from ocdsl.analysis.structure import Structure
from ocdsl.lookups import Table
from ocdsl.rewrite.rewriting import Guarantee, Rewriting


@dataclass(frozen=True)
class Penalty:
    term: Priced
    free_at: float
    """The value of its atom at which it costs least."""
    ratio: float
    """Of its swing to the whole rest of the cost."""


def with_outliers_apart(structure: Structure, ratio: float) -> Structure:
    """The same, with each price table in time that forbids some hours by a huge value split into a sum of two."""
    draft, graph, known = Draft(structure), structure.graph, {}
    for term in priced_terms(structure):
        op, args, data = graph[term.atom]
        for at, profile in enumerate(args if op == "mul" else ()):
            if graph[profile].op != "profile" or graph[profile].data.degree or data[at] < 0:
                continue
            table = graph[profile].data
            sizes = np.unique(np.abs(table.values[table.values != 0]))
            if len(leaps := np.flatnonzero(sizes[1:] / ratio > sizes[:-1])):
                is_huge = np.abs(table.values) > sizes[leaps[-1]]
                parts = (Table("hold", table.axes, np.where(side, table.values, 0.0)) for side in (is_huge, ~is_huge))
                profiles = (draft.graph.add("profile", graph[profile].args, part) for part in parts)
                known[term.atom] = draft.sum(
                    draft.make("mul", (*args[:at], one, *args[at + 1 :]), data) for one in profiles
                )
    if not known:
        return structure
    draft.replace_integrands([draft.substituted(integrand, known) for integrand in structure.integrands])
    return _with_cost(draft, structure.cost)


def penalties(structure: Structure, path: Trajectory, paid: Callable[[Priced], float], ratio: float) -> list[Penalty]:
    """The terms that swing by more than `ratio` times what all the others swing by, or are `paid` on a trajectory."""
    terms = list(priced_terms(structure))
    sizes = np.nan_to_num(swings(structure, path, terms), posinf=0.0)
    order = np.argsort(-sizes, kind="stable")
    if len(terms) < 2 or not (sizes[order[:-1]] > ratio * sizes[order[1:]]).any():
        return []
    rests = np.cumsum([max(sizes[at], np.nan_to_num(paid(terms[at]))) for at in order[::-1]])[::-1]
    found: list[Penalty] = []
    for count, at in enumerate(order[:-1], start=1):
        if not math.isfinite(_free_at(structure, terms[at])):
            break
        if sizes[at] > ratio * rests[count] > 0:
            found = [Penalty(terms[i], _free_at(structure, terms[i]), sizes[i] / rests[count]) for i in order[:count]]
    return found


def _free_at(structure: Structure, term: Priced) -> float:
    leaves = structure.range_within_step if term.integral else structure.leaf_range
    return enclose(structure.graph, [term.atom], leaves)[term.atom][term.weight < 0]


def with_lower_prices(structure: Structure, found: list[Penalty], ratio: float, near: Mapping[str, Array]) -> Rewriting:
    """No penalty swings by more than `ratio` times the rest. Where it costs least, it costs what it did.

    On the way back, a penalised unknown that is `near` a bound is put on it. An interior-point method stops just short
    of one, which at the true price is far from free.
    """
    draft = Draft(structure)
    cost = _repriced(draft, found, ratio)
    graph = structure.graph
    priced = frozenset(key_of(graph[leaf]) for leaf in graph.leaves(penalty.term.atom for penalty in found))

    def on_bounds(kind: str, values: Array) -> Array:
        group = structure.unknowns(kind)
        is_priced = np.array([(kind, index) in priced for index in range(len(group))], bool)
        for bound in (group.lower, group.upper):
            values = np.where(is_priced & (np.abs(values - bound) <= near[kind]), bound, values)
        return values

    def back(path: Trajectory) -> Trajectory:
        return replace(
            path, controls=on_bounds("control", path.controls), variables=on_bounds("variable", path.variables)
        )

    return Rewriting("lower prices", _with_cost(draft, cost), Guarantee.RELAXATION, back, priced)


def with_squares_held(structure: Structure, found: list[Penalty]) -> Rewriting | None:
    """Each penalised square is held at zero by a constraint. At a lower price it is never quite zero."""
    graph, draft = structure.graph, Draft(structure)
    squares = [one for one in found if graph[one.term.atom][::2] == ("power", 2.0) and one.free_at == 0]
    for square in squares:
        atom = square.term.atom
        draft.require("eq", graph[atom].args[0], draft.number(0), structure.place_of(atom))
    cost = _repriced(draft, squares, 0.0)
    return Rewriting("squares held at zero", _with_cost(draft, cost), Guarantee.NONE) if squares else None


def _repriced(draft: Draft, found: list[Penalty], ratio: float) -> int:
    structure, lowered = draft.structure, {(one.term.integral, one.term.atom): one for one in found}

    def rebuilt(root: int, integral: int | None) -> int:
        weights, offset = draft.graph.linear_form(root)
        terms = []
        for atom, weight in weights.items():
            if penalty := lowered.get((integral, atom)):
                share = min(1.0, ratio / penalty.ratio)
                offset, weight = offset + (1 - share) * weight * penalty.free_at, share * weight
            elif any(atom == own for own, _ in lowered):
                atom = draft.integral(rebuilt(structure.integrands[draft.graph[atom].data], atom))
            terms.append(draft.product(draft.number(weight), atom))
        return draft.sum([*terms, draft.number(offset)])

    return rebuilt(structure.cost, None)


def _with_cost(draft: Draft, cost: int) -> Structure:
    draft.path.extend(draft.structure.path_constraints)
    draft.point.extend(draft.structure.point_constraints)
    return draft.with_stand_ins({}, cost=cost)
