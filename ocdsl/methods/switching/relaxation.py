"""Solve the problem in which the modes may be mixed. It guides the search, and is a bound only if it is convex."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ocdsl.analysis.convexity.kinds import kind_of
from ocdsl.analysis.modes.mixing import Mixing
from ocdsl.analysis.parts import Unknowns
from ocdsl.analysis.structure import Structure
from ocdsl.judge.verdict import Candidate
from ocdsl.methods import shortcuts
from ocdsl.methods.arcs.search import Search
from ocdsl.search.clock import Stop
from ocdsl.search.explorer import Explorer
from ocdsl.search.run import Run
from ocdsl.search.starts.survey import Survey


@dataclass(frozen=True, eq=False)
class Relaxed:
    structure: Structure
    answer: Candidate


def relax(run: Run, mixing: Mixing) -> Relaxed:
    if mixing.gates and kind_of(looser := Mixing(run.structure, has_gates=False).rewritten()).is_provable:
        _solve(run, looser)  # Only for the bound that it proves.
    return _solve(run, mixing.rewritten())


def _solve(run: Run, structure: Structure) -> Relaxed:
    with run.aside(structure, sizing=run.task.sizing and _sized_like(structure, run.task.sizing)) as aside:
        incumbent = aside.incumbent
        incumbent.offer(Survey(aside.task, run.grid, run.clock.check, is_brief=True).start(0, run.grid), listed=False)
        try:
            if structure.choices.has_events:
                Search(aside).search(is_brief=True)
            elif not shortcuts.solve(aside):
                Explorer(aside).explore(is_brief=True)
        except Stop as stop:
            if stop.status != "unbounded":
                raise
            return Relaxed(structure, incumbent.best)
    if math.isfinite(incumbent.cost):
        run.incumbent.expect(incumbent.cost)
    if aside.ledger.is_infeasible or _counts_only_cost(run.structure):
        run.ledger.adopt(aside.ledger, "the mixture of the modes")
    return Relaxed(structure, incumbent.best)


def _sized_like(mixed: Structure, sizing: Structure) -> Structure:
    """The relaxation's unknowns begin with the model's own, and are sized as those are."""

    def narrowed(own: Unknowns, model: Unknowns) -> Unknowns:
        lower, upper = (
            np.append(model.clip(bound[: len(model)]), bound[len(model) :]) for bound in (own.lower, own.upper)
        )
        return replace(own, lower=lower, upper=upper)

    controls, variables = narrowed(mixed.controls, sizing.controls), narrowed(mixed.variables, sizing.variables)
    return replace(mixed, states=sizing.states, controls=controls, variables=variables)


def _counts_only_cost(structure: Structure) -> bool:
    """The relaxation takes every count as 0."""
    graph = structure.graph
    weights = graph.linear_form(structure.cost).weights
    return all(
        graph[atom].op == "tally" and weight > 0 for atom, weight in weights.items() if "tally" in graph.holds[atom]
    )
