"""`plateau`: search the integer levels of the jumps, with one smooth subproblem for each choice.

Branch and bound on the relaxed levels finds the region. Its bounds are local, so levels far from the best are
then tried without trusting them. If the tree was cut short, NOMAD searches the levels too.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ocdsl.analysis.cells import Cell, CellView, plateau_of
from ocdsl.analysis.grid import Array
from ocdsl.methods import shortcuts
from ocdsl.search.explorer import Explorer
from ocdsl.search.jobs import Finding, Job
from ocdsl.search.policy import POLICY
from ocdsl.search.run import Account, Run
from ocdsl.solvers import nomad, recipes

_POLICY = POLICY.levels


def solve(run: Run) -> Account:
    if account := shortcuts.solve(run):
        return account
    search = Explorer(run)
    search.explore()
    was_cut_short = search.is_out_of_budget
    for _ in range(_POLICY.rounds):
        before = run.incumbent.cost
        if math.isinf(before):
            break
        levels = _Levels(run, search)
        if run.ledger.is_best_plateau:
            levels.show_runner_up(is_beaten=True)
            return Account("bounds rule out every other plateau")
        levels.search(thorough=was_cut_short)
        if run.incumbent.cost >= before - _POLICY.least_gain * abs(before):
            break
    return Account("the work budget was spent" if was_cut_short else "no other level and no further start did better")


class _Levels:
    """The levels round one plateau, as NOMAD's integer variables."""

    def __init__(self, run: Run, search: Explorer) -> None:
        self._search, self._run, self._tree = search, run, search.coarse
        self.plateau = plateau = plateau_of(run.structure, run.incumbent.best.verdict.point)
        self._trajectory = run.incumbent.best.verdict.trajectory
        graph = run.structure.graph
        self._view = view = CellView(run.structure, Cell(branches=plateau.branches))
        # A jump of other jumps follows from them, so the tree settles it.
        self._floors = [
            f
            for f in view.floors
            if f in dict(plateau.levels) and not any("floor" in graph.holds[a] for a in graph[f].args)
        ]
        self._cases = [c for c in view.decided if not any("floor" in graph.holds[k] for k in graph.conditions(c))]
        ranges = [view.ranges[f] for f in self._floors] + [(0, len(graph.conditions(c))) for c in self._cases]
        self._lower, self._upper = np.array(ranges, dtype=float).reshape(-1, 2).T
        levels, branches = dict(plateau.levels), dict(plateau.branches)
        self._centre = np.array([levels[f][0] for f in self._floors] + [branches[c] for c in self._cases], float)

    def _cell(self, point: Array) -> Cell:
        cell = Cell()
        for floor, wanted in zip(self._floors, point, strict=False):
            level = self._view.nearest(floor, wanted)
            cell = cell.within(floor, float(level), float(level))
        for cases, branch in zip(self._cases, point[len(self._floors) :], strict=True):
            cell = cell.taking(cases, int(branch))
        return cell

    def search(self, thorough: bool) -> None:
        run, count = self._run, len(self._centre)
        run.clock.enter("searching the levels")
        self._search.extend_budget()
        self._leap()
        evaluations = min(_POLICY.most_polls, _POLICY.polls * count + 1)
        problem = nomad.NomadProblem(
            self._centre,
            self._lower,
            self._upper,
            np.ones(count),
            [True] * count,
            1,
            evaluations,
            run.task.options.seed,
        )
        if thorough:
            run.workers.poll(problem, self._blackbox)
        self._search.settle()
        self.show_runner_up(is_beaten=False)
        self._search.settle()
        winner = Cell(self.plateau.levels, self.plateau.branches)
        if not any(finding.is_reached and finding.cell.refines(winner) for finding in self._tree.findings):
            # A coarse grid that cannot reach the winner cannot rank its neighbours either.
            self._search.try_on_full_grid(list(self._neighbours())[: _POLICY.fine_neighbours], self._trajectory)

    def _leap(self) -> None:
        """Force each level ever further from the winner's: a reward can outgrow its price only beyond a hump."""
        holds = self._run.structure.graph.holds
        base = Cell(branches=tuple(pair for pair in self.plateau.branches if "floor" in holds[pair[0]]))
        chains = {(at, side): (base, self._trajectory) for at in range(len(self._floors)) for side in (-1, 1)}
        for distance in 2 ** np.arange(1, _POLICY.leaps + 1):
            cells = {}
            for (at, side), (_, start) in chains.items():
                level = float(self._centre[at] + side * distance)
                low, high = (level, self._upper[at]) if side > 0 else (self._lower[at], level)
                cell = base.within(self._floors[at], float(low), float(high))
                if low <= high and self._tree.record(cell).view.bound < self._run.incumbent.cost:
                    cells[at, side] = cell
                    self._tree.push(Job(cell, start, recipes.CLOSE), at_once=True)
            self._search.advance()
            reached = {}
            for chain, cell in cells.items():
                record = self._tree.record(cell)
                if record.latest and record.reached:
                    reached[chain] = (cell, record.latest)
                elif record.latest:
                    # This is as far as the level goes. The best may lie on the way back.
                    self._tree.push(Job(chains[chain][0], record.latest, recipes.CLOSE), at_once=True)
            chains = reached
        self._search.advance()

    def _blackbox(self, points: list[Array]) -> list[tuple[float, float]] | None:
        if self._search.is_out_of_budget:
            return None
        cells = [None if (point == self._centre).all() else self._cell(point) for point in points]
        for cell in cells:
            if cell is not None and self._tree.record(cell).view.bound < self._run.incumbent.cost:
                self._tree.push(Job(cell, self._trajectory, recipes.WARM), at_once=True)
        self._search.advance()
        return [(self._run.incumbent.cost, 0.0) if cell is None else self._outputs(cell) for cell in cells]

    def _outputs(self, cell: Cell) -> tuple[float, float]:
        """The cost in a cell, and how far out of reach it is."""
        record = self._tree.record(cell)
        found = [f.cost for f in self._tree.findings if f.is_reached and f.cell.refines(cell)]
        if found:
            return min(found), 0.0
        return max(min(record.values, default=record.view.bound), self._run.incumbent.cost), record.miss

    def show_runner_up(self, is_beaten: bool) -> None:
        """Put the second-best plateau in the table, even if bounds have spared the search from solving it."""
        if sum(candidate.duals is not None for candidate in self._run.incumbent.plateaus.values()) > 1:
            return
        if not self._others() and (neighbours := list(self._neighbours())):
            cell = min(neighbours, key=lambda cell: self._tree.record(cell).view.bound)
            self._tree.push(Job(cell, self._trajectory, recipes.WARM, wanted=True))
            self._search.advance()
        for finding in self._others()[:1]:
            self._search.show(finding, is_beaten)

    def _others(self) -> list[Finding]:
        winner = Cell(self.plateau.levels, self.plateau.branches)
        findings = self._tree.leaders(len(self._tree.findings))
        return [finding for finding in findings if finding.is_optimum and not finding.cell.refines(winner)]

    def _neighbours(self) -> Iterator[Cell]:
        for index, level in enumerate(self._centre):
            others = (level - 1, level + 1) if index < len(self._floors) else range(int(self._upper[index]) + 1)
            for other in others:
                if other != level and self._lower[index] <= other <= self._upper[index]:
                    yield self._cell(np.where(np.arange(len(self._centre)) == index, other, self._centre))
