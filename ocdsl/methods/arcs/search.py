"""Fix the sequence of levels, with free times between, and the problem is smooth. This searches the sequences."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ocdsl.analysis.cells import Cell, plateau_of
from ocdsl.analysis.choices import MOST_EVENTS
from ocdsl.judge.verdict import Verdict
from ocdsl.methods import listing
from ocdsl.methods.arcs.moves import detours
from ocdsl.methods.arcs.reading import drawn, replayed
from ocdsl.methods.arcs.roadmap import clear_path
from ocdsl.methods.arcs.sequence import Sequence
from ocdsl.methods.arcs.sequence_tree import Result, SequenceTree, Trial
from ocdsl.search.policy import POLICY
from ocdsl.search.run import Account, Run
from ocdsl.search.starts.survey import Survey, scales_near
from ocdsl.solvers import recipes

_POLICY = POLICY.arcs
_TRYING = replace(recipes.CLOSE, iterations=_POLICY.iterations)


def solve(run: Run) -> Account:
    if listed := listing.solve(run):
        return listed
    search = Search(run)
    search.search()
    return Account("the work budget was spent" if search.is_out_of_budget else "no other sequence of events did better")


def solve_again(run: Run, old: Verdict) -> None:
    """On the run's grid, from a verdict's own sequence."""
    sequence_tree = SequenceTree(run, run.grid, scales_near(run, old.trajectory), is_final=True)
    sequence_tree.push(
        Trial(Sequence.of(run.structure, old.trajectory), plateau_of(run.structure, old.point), recipes.FINISH)
    )
    sequence_tree.finish()


def starting_sequences(run: Run, survey: Survey, number: int, most: int) -> Iterator[Sequence]:
    """What the start with this number passes through, and what its controls really lead to."""
    structure, start = run.structure, survey.start(number)
    yield from filter(None, [drawn(structure, start, 1 - 2 * (number % 2), most)])
    if structure.choices.switching_functions and (number % 2 or structure.resets):
        grid = replace(survey.coarse.split(np.full(survey.coarse.steps, survey.coarse.substeps)), substeps=1)
        yield from filter(None, [replayed(structure, grid, start, most)])


class Search:
    def __init__(self, run: Run) -> None:
        run.clock.enter("sampling")
        self._run, self._structure, self._survey = run, run.structure, Survey(run.task, run.grid, run.clock.check)
        self._coarse = SequenceTree(run, self._survey.coarse, self._survey.scales, is_final=False)
        self._fine = SequenceTree(run, run.grid, self._survey.scales, is_final=True)
        self._starts, self._expanded, self._promoted = 0, set[Result](), set[Result]()
        self._random, self._fine_work = run.task.random(6), 0.0
        self._ways, self._gained_at = 0, 0.0
        """How many ways round have been tried, and the work at the latest gain."""

    @property
    def _work(self) -> float:
        return (self._run.workers.work - self._fine_work) / max(
            1.0, (len(self._structure.states) / POLICY.budgets.small_model) ** 2
        )

    @property
    def is_out_of_budget(self) -> bool:
        is_enough = math.isfinite(self._run.incumbent.cost) and self._work > self._gained_at + _POLICY.usual_work
        return is_enough or self._work > _POLICY.most_work

    def search(self, is_brief: bool = False) -> None:
        run, coarse = self._run, self._coarse
        if run.task.start and (given := replayed(self._structure, run.grid, run.task.start, MOST_EVENTS)):
            coarse.push(Trial(given, Cell(), recipes.WARM))
        self._launch()
        while True:
            run.clock.enter("searching")
            before = coarse.best
            coarse.grow(lambda: self.is_out_of_budget)
            if coarse.best < before - _POLICY.same * abs(coarse.best):
                self._gained_at = self._work
            if math.isinf(run.incumbent.cost) or run.clock.seconds_left < math.inf:
                self._promote(1)
            is_over = self.is_out_of_budget or (is_brief and math.isfinite(run.incumbent.cost))
            if is_over or not (self._go_round() or self._expand() or not coarse.is_idle or self._launch()):
                before = coarse.best
                self._promote(_POLICY.finalists)
                if coarse.best == before or self._work > _POLICY.most_work:
                    break
        if math.isinf(run.incumbent.cost) and coarse.results:
            self._finish(min(coarse.results, key=lambda result: result.rank))
        self._prefer_equal_steps()

    def sequences(self, count: int) -> list[Sequence]:
        """The best few, with their disjunctions settled."""
        found = (self._coarse.routes.settled(result.sequence) for result in self._leaders(self._coarse.results)[:count])
        return [sequence.tidied() or sequence for sequence in found]

    def _go_round(self) -> bool:
        """Once an obstacle has been met, start from a way past them all; and again while nothing is feasible."""
        coarse, structure = self._coarse, self._structure
        if coarse.blocked is None or self._ways >= (1 if math.isfinite(self._run.incumbent.cost) else _POLICY.routes):
            return False
        self._ways += 1
        path = clear_path(structure, coarse.blocked.path, self._survey.scales.states, self._random)
        sequence = drawn(structure, path, 1, MOST_EVENTS) if path else None
        if sequence is None:
            return False
        return (
            sum(
                coarse.push(Trial(coarse.routes.settled(sequence), Cell(), effort))
                for effort in (recipes.CLOSE, recipes.GENTLE)
            )
            > 0
        )

    def _launch(self) -> bool:
        """More starts, unless the best has been found often enough."""
        coarse, most = self._coarse, _POLICY.start_events if self._coarse.tries or not self._starts else MOST_EVENTS
        is_confirmed = (
            self._starts >= 2 * _POLICY.starts
            and coarse.hits >= POLICY.starts.confirmations
            and math.isfinite(self._run.incumbent.cost)
        )
        is_hopeless = self._starts > _POLICY.starts and not coarse.tries
        if is_confirmed or is_hopeless or self._starts >= _POLICY.most_starts:
            return False
        for number in range(self._starts, self._starts + (_POLICY.starts if most < MOST_EVENTS else 2)):
            for sequence in starting_sequences(self._run, self._survey, number, most):
                coarse.push(Trial(sequence, Cell(), recipes.COLD if number % 3 else recipes.CLOSE))
        self._starts += _POLICY.starts
        return True

    def _leaders(self, results: list[Result]) -> list[Result]:
        """One for each value, in order. Of those that have one value, it is the one with the fewest events."""
        found: list[Result] = []
        for result in sorted(results, key=lambda r: (r.rank[0], r.rank[1] + r.tolerance * len(r.sequence.junctions))):
            is_twin = (
                other.rank[0] == result.rank[0]
                and abs(other.rank[1] - result.rank[1]) <= _POLICY.twins * result.tolerance
                for other in found
            )
            if not any(is_twin):
                found.append(result)
        return found

    def _expand(self) -> bool:
        """Try the neighbours of a leading sequence. A cell that is out of one sequence's reach may be in another's."""
        coarse = self._coarse
        leaders = self._leaders(coarse.results)
        hopeful = [r for r in leaders if r.rank[0] and -math.inf < r.bound < coarse.best]
        for result in (*leaders[: _POLICY.leaders], *hopeful[: _POLICY.leaders]):
            if result in self._expanded or (result is not leaders[0] and not coarse.is_idle):
                continue
            self._expanded.add(result)
            lower, upper = self._survey.magnitudes.control_box
            controls = self._random.uniform(lower, upper, (_POLICY.slide_samples, len(lower)))
            moves = [
                *detours(result.sequence, controls),
                *((1, other) for other in coarse.routes.others(result.sequence)),
            ]
            order = sorted(self._random.permutation(len(moves)).tolist(), key=lambda at: moves[at][0])
            cell, count = result.cell if result.rank[0] else Cell(), 0
            for at in order:
                count += count < _POLICY.moves and coarse.push(
                    Trial(moves[at][1], cell, _TRYING), 2 if result is leaders[0] else 1, result.rank
                )
            if count:
                return True
        return False

    def _promote(self, count: int) -> None:
        """Give the full grid the best few that could win there."""
        for result in self._leaders([result for result in self._coarse.results if not result.rank[0]]):
            cost = result.rank[1]
            if count and result not in self._promoted and cost <= self._fine.best + _POLICY.close * abs(cost):
                count -= 1
                self._finish(result)

    def _finish(self, result: Result) -> None:
        run, work = self._run, self._run.workers.work
        run.clock.enter("finishing")
        self._promoted.add(result)
        self._fine.push(Trial(result.sequence, result.cell, recipes.FINISH))
        self._fine.finish()
        cost = result.rank[1]
        if not result.rank[0] and self._fine.best > cost + _POLICY.refuted * abs(cost) + result.tolerance:
            self._coarse.discard(result)
        self._fine_work += run.workers.work - work

    def _prefer_equal_steps(self) -> None:
        """A first guess that is cheaper only by its other grid gives way to a solved answer."""
        incumbent, solved = self._run.incumbent, self._fine.answer
        if (
            solved
            and not incumbent.best.duals
            and self._fine.best <= incumbent.cost + _POLICY.same * 10 * abs(incumbent.cost)
        ):
            incumbent.adopt(solved.trajectory, solved.duals)
