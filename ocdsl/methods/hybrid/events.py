"""The paper's method with the events in Λ: NOMAD chooses their times and states, and IPOPT joins them.

The sequences come from a search on the model's smooth part. The arcs between pins are solved as one subproblem.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ocdsl.analysis.draft import Draft
from ocdsl.analysis.graph import JUMPS, Node
from ocdsl.analysis.grid import Array, Grid, Trajectory
from ocdsl.analysis.parts import Written
from ocdsl.analysis.structure import Structure
from ocdsl.judge.verdict import Verdict
from ocdsl.methods.arcs import search as arcs
from ocdsl.methods.arcs.sequence import Sequence
from ocdsl.search.policy import POLICY
from ocdsl.search.run import Account, Run
from ocdsl.search.starts.survey import Survey
from ocdsl.solvers import nomad, recipes
from ocdsl.transcribe.jumps import Form
from ocdsl.transcribe.subproblem import Scales, Subproblem
from ocdsl.transcribe.timeline import Timeline

_POLICY = POLICY.hybrid
_EFFORT = replace(recipes.FINISH, iterations=recipes.WARM.iterations)


def solve(run: Run) -> Account:
    structure, smooth = run.structure, _smooth_part(run.structure)
    with run.aside(smooth) as aside:
        aside.incumbent.offer(run.incumbent.best.verdict.trajectory)
        search = arcs.Search(aside)
        search.search()
    scales = Survey(run.task, run.grid, run.clock.check, is_brief=True).scales
    run.clock.enter("searching")
    run.incumbent.offer(aside.incumbent.best.verdict.trajectory)
    for number, sequence in enumerate(search.sequences(POLICY.arcs.pinned_sequences)):
        pins = _Pins(run, smooth, replace(sequence, structure=structure), scales)
        for step in (_POLICY.leaping_step, _POLICY.first_step)[not structure.jumps :]:
            pins.descend(step, number)
    solve_again(run, run.incumbent.best.verdict)
    return Account("NOMAD found no better times and states for the events")


def solve_again(run: Run, old: Verdict) -> None:
    structure = run.structure
    if not structure.has_externals:
        arcs.solve_again(run, old)
        return
    scales = Survey(run.task, run.grid, run.clock.check, is_brief=True).scales
    pins = _Pins(run, _smooth_part(structure), Sequence.of(structure, old.trajectory), scales)
    for number, step in enumerate(_POLICY.closing_steps):
        pins.descend(step, number)


def _smooth_part(structure: Structure) -> Structure:
    """Without the terms and the constraints that jump at given times."""
    draft, graph = Draft(structure), structure.graph

    def is_smooth(node: int) -> bool:
        return not graph.holds[node] & (JUMPS | {"or"})

    draft.path.extend(structure.path_constraints)
    draft.point.extend(
        Written(p, c.span) for c in structure.point_constraints for p in graph.conjuncts([c.node]) if is_smooth(p)
    )
    kept = ([term for term, sign in structure.cost_terms if sign == side and is_smooth(term)] for side in (1, -1))
    return draft.finished(draft.sum(*kept))


class _Pins:
    """The times and states of one sequence's events, and what else stands in a jump."""

    def __init__(self, run: Run, smooth: Structure, sequence: Sequence, scales: Scales) -> None:
        self._run, structure, graph = run, run.structure, run.structure.graph
        self._start, self._scales = sequence.mesh(run.grid.steps), scales
        timeline, grid = Timeline(structure, self._start), Grid(self._start.times)
        knots = np.flatnonzero(~timeline.is_fixed).tolist()
        states = [(index, grid.index(timeline.knots[knot])) for knot in knots for index in range(len(structure.states))]
        singular = [graph[leaf] for leaf in structure.singular]
        states += [
            (leaf.data[0], grid.index(structure.instants[leaf.data[1]])) for leaf in singular if leaf.op == "sample"
        ]
        pins = {Node("knot", (), knot): (timeline.knots[knot], 1.0) for knot in knots}
        pins |= {Node("state", (), pair): (self._start.states[pair[::-1]], scales.states[pair[0]]) for pair in states}
        pins |= {
            leaf: (self._start.variables[leaf.data], scales.variables[leaf.data])
            for leaf in singular
            if leaf.op == "variable"
        }
        if totals := [leaf for leaf in singular if leaf.op == "integral"]:
            point = run.incumbent.offer(self._start).point
            pins |= {leaf: (point.leaf(leaf), point.leaf_size(leaf) or 1.0) for leaf in totals}
        self._values, self._sizes = np.array(list(pins.values()), dtype=float).reshape(-1, 2).T
        ranges = [
            (0.0, 1.0)
            if pin.op == "knot"
            else structure.declared_range(pin._replace(data=pin.data[0]) if pin.op == "state" else pin)
            for pin in pins
        ]
        self._lower, self._upper = np.array(ranges, dtype=float).reshape(-1, 2).T
        cost = tuple((term, sign) for term, sign in structure.cost_terms if not graph.holds[term] & JUMPS)
        self._form = Form(cost, smooth.requirements, pins=tuple((pin, 0) for pin in pins))
        self._rank: tuple[float, float] = (math.inf, math.inf)

    def descend(self, step: float, number: int) -> None:
        """One run of NOMAD from the best pins so far."""
        run, centre, count = self._run, self._values, len(self._values)
        limit = run.workers.work + _POLICY.one_search_of_events

        def blackbox(points: list[Array]) -> list[tuple[float, float]] | None:
            return (
                None if run.workers.work > limit else self._evaluate([centre + self._sizes * point for point in points])
            )

        lower, upper = ((bound - centre) / self._sizes for bound in (self._lower, self._upper))
        seed, polls = run.task.options.seed + 1000 * number, _POLICY.polls * count + _POLICY.spare_polls
        run.workers.poll(
            nomad.NomadProblem(
                np.zeros(count),
                lower,
                upper,
                np.full(count, step),
                [False] * count,
                1,
                polls,
                seed,
                _POLICY.coarse_frame,
            ),
            blackbox,
        )

    def _evaluate(self, points: list[Array]) -> list[tuple[float, float]]:
        run, found = self._run, []
        base = Subproblem(
            self._form, run.grid, self._start, self._scales, run.structure.initial, margin=POLICY.arcs.margins[0]
        )
        jobs = [
            run.workers.submit(recipes.relaxed_pins, replace(base, targets=tuple(values)), _EFFORT, _POLICY.pin_weight)
            for values in points
        ]
        for values, job in zip(points, jobs, strict=True):
            outcome = run.workers.outcome(job)
            run.workers.count()
            found.append(
                self._score(values, outcome.trajectory) if outcome and outcome.converged else (math.inf, math.inf)
            )
        return found

    def _score(self, values: Array, trajectory: Trajectory) -> tuple[float, float]:
        verdict = self._run.incumbent.offer(trajectory)
        rank = 0.0 if verdict.feasible else verdict.relative_violation, verdict.cost
        if rank < self._rank:
            self._rank, self._values, self._start = rank, values, trajectory
        return rank[::-1]
