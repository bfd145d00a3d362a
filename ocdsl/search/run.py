"""What a method is given: a task that never changes, and three parts that each own their state."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ocdsl.analysis.evaluation import Externals
from ocdsl.analysis.grid import Grid, Trajectory
from ocdsl.analysis.structure import Structure
from ocdsl.errors import Span
from ocdsl.options import Options
from ocdsl.proof.ledger import Ledger
from ocdsl.rewrite.rewriting import Rewriting
from ocdsl.search.clock import Clock
from ocdsl.search.incumbent import Incumbent
from ocdsl.search.workers import Workers
from ocdsl.transcribe.subproblem import Duals


@dataclass(frozen=True, eq=False)
class Task:
    structure: Structure
    options: Options
    externals: Externals
    start: Trajectory | None = None
    duals: Duals | None = None
    """Those of the start, if it is a converged answer to the same model with other numbers."""
    substeps: int = 1
    """The parts in which each step of such an answer was integrated."""
    rewriting: Rewriting | None = None
    """What the method is to search in place of the structure."""
    sizing: Structure | None = None
    """The structure with the bounds that its unknowns are sized by, if its own are too loose for that."""

    def random(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.options.seed, *stream])


@dataclass(frozen=True, eq=False)
class Run:
    task: Task
    clock: Clock
    workers: Workers
    incumbent: Incumbent

    @classmethod
    def of(cls, task: Task, lambda_: list[int], watch: Callable[[Run], object] | None = None) -> Run:
        """`watch` is called several times a second, and after each improvement. It returns true to stop."""

        def stamp() -> dict[str, float]:
            clock.report_soon()
            return {"seconds": clock.seconds, "evaluations": workers.evaluations}

        structure, options = task.structure, task.options
        clock: Clock = Clock(options.time_limit, watch and (lambda: watch(run)))
        workers: Workers = Workers(structure, options, clock)
        grid = replace(
            (task.rewriting.problem if task.rewriting else structure).grid(options.scheme), substeps=task.substeps
        )
        run: Run = cls(
            task, clock, workers, Incumbent(structure, task.externals, grid, lambda_, stamp, options.gap or 0.0)
        )
        return run

    @contextmanager
    def aside(
        self, structure: Structure, on_gain: Callable[[Run], None] = lambda _: None, **task_fields: Any
    ) -> Iterator[Run]:
        """A run of its own on another problem, by the same clock and on the same grid."""

        def stamp() -> dict[str, float]:
            on_gain(aside)
            return {}

        task = Task(structure, self.task.options, self.task.externals, **task_fields)
        workers, gap = Workers(structure, task.options, self.clock), task.options.gap or 0.0
        aside: Run = Run(task, self.clock, workers, Incumbent(structure, task.externals, self.grid, [], stamp, gap))
        try:
            yield aside
        finally:
            workers.close()
            self.workers.count(workers.evaluations)

    @property
    def structure(self) -> Structure:
        return self.task.structure

    @property
    def grid(self) -> Grid:
        return self.incumbent.grid

    @property
    def ledger(self) -> Ledger:
        return self.incumbent.ledger


@dataclass(frozen=True)
class Account:
    """What a method says of its search."""

    reason: str
    notes: tuple[str, ...] = ()
    conflicts: tuple[Span, ...] = field(default=(), kw_only=True)
    """With these, `reason` also says why nothing is feasible."""
    is_settled: bool = False
    """Whether the answer needs no solve to confirm it."""
