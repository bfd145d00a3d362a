"""The file that holds a run's best answer."""

from __future__ import annotations

import os
from collections.abc import Iterable

from ocdsl.analysis.evaluation import TOLERANCE, Externals
from ocdsl.analysis.structure import Structure
from ocdsl.judge.verdict import Verdict
from ocdsl.results.files import PathLike, check_apart, check_writable, is_same
from ocdsl.results.record import Record
from ocdsl.results.replay import rejudge


class Checkpoint:
    """If the run starts from this very file, the answer in it gives way only to one that is as good."""

    def __init__(
        self,
        path: PathLike,
        start: Record | PathLike | None,
        inputs: Iterable[PathLike],
        structure: Structure,
        externals: Externals,
    ) -> None:
        check_writable(path, (".json", ".csv"))
        start = start if isinstance(start, str | os.PathLike) else None
        check_apart([path], [*inputs, None if os.fspath(path).lower().endswith(".json") else start])
        self._path, self._sign = path, structure.sign
        self.is_new = not os.path.exists(path)
        self._earlier: Verdict | None = None
        if start is not None and is_same(start, path):
            # Judged again, because the model or its params may have changed since.
            self._earlier = rejudge(Record.load(start), structure, externals)

    def save(self, solution: Record) -> str | None:
        """Gives a warning if the solution was not written."""
        if self._earlier and self._is_worse(solution, self._earlier):
            return f"{self._path} was not given this answer, because the one that it holds is better."
        solution.save(self._path)
        return None

    def _is_worse(self, solution: Record, earlier: Verdict) -> bool:
        if not solution.feasible:
            return earlier.feasible or solution.violation > earlier.violation * (1 + TOLERANCE)
        # An answer can owe its low cost to a coarse grid's error, so a finished solve on a finer one prevails.
        is_finer = len(solution.t) - 1 > earlier.grid.steps
        if not earlier.feasible or (is_finer and solution.status == "solved" and solution.method != "uncontrolled"):
            return False
        return self._sign * solution.objective > earlier.cost + TOLERANCE * abs(earlier.cost)
