"""The one search loop: take the most promising node, solve its subproblem, and hand the outcome to its handler.

Handlers branch, repair or settle, and push further nodes. Outcomes are read in the order in which the nodes were
taken, so the search does not depend on the number of workers.
"""

from __future__ import annotations

import heapq
import itertools
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Generic, NamedTuple, TypeVar

from ocdsl.search.policy import POLICY
from ocdsl.search.run import Run
from ocdsl.transcribe.subproblem import Outcome

Node = TypeVar("Node")


class Solve(NamedTuple):
    future: Future[Any]
    handle: Callable[[Outcome | None], None]
    """Gets None if the solver crashed, hung or ended on no numbers."""


class Loop(Generic[Node]):
    def __init__(self, run: Run, begin: Callable[[Node], Solve | None]) -> None:
        """`begin` gives None for a node that needs no solve."""
        self._run, self._begin = run, begin
        self._queue: list[tuple[Any, int, Node]] = []
        self._order = itertools.count()
        self._flight: deque[tuple[Node, Solve]] = deque()

    def push(self, node: Node, priority: Any) -> None:
        """The least priority goes first, and among equals the earliest."""
        heapq.heappush(self._queue, (priority, next(self._order), node))

    @property
    def is_empty(self) -> bool:
        return not self._queue

    @property
    def next_priority(self) -> Any:
        return self._queue[0][0]

    @property
    def frontier(self) -> list[Node]:
        """The nodes that are being solved, and the next to be."""
        return [*(node for node, _ in self._flight), *(entry[2] for entry in self._queue[:1])]

    def run(
        self,
        may_go_on: Callable[[], bool] = lambda: True,
        width: Callable[[], int] = lambda: POLICY.branching.in_flight,
    ) -> None:
        """Until no node is left or `may_go_on` says no, with `width` solves at once. Those begun are always handled."""
        while True:
            while len(self._flight) < width() and self._queue and may_go_on():
                self._run.clock.check()
                node = heapq.heappop(self._queue)[2]
                if solve := self._begin(node):
                    self._flight.append((node, solve))
            if not self._flight:
                return
            solve = self._flight.popleft()[1]
            outcome = self._run.workers.outcome(solve.future)
            self._run.workers.count()
            solve.handle(outcome)

    def abandon(self) -> None:
        self._queue.clear()
        self._flight.clear()
