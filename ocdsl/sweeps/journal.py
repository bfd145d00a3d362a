"""A sweep on disk: the table that the user asked for, and beside it a journal to resume from."""

from __future__ import annotations

import contextlib
import json
import os
import time
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path

from ocdsl.errors import UsageError
from ocdsl.results import files
from ocdsl.solution import Solution
from ocdsl.sweeps import table as sweep_table
from ocdsl.sweeps.cases import Case, Cases
from ocdsl.sweeps.keys import earlier_keys, keys

_RETRIED = ("failed", "interrupted")


def journal_of(table: files.PathLike) -> str:
    return f"{os.fspath(table)}.journal"


class Journal:
    """One line for each finished case, under a key made of everything that decides its answer.

    The table is replaced whole, and less often as it grows; the journal is only added to.
    """

    def __init__(self, path: files.PathLike, cases: Cases, grid: list[Case], start: object) -> None:
        files.check_writable(path, (".csv", ".json"))
        self._table, self._path = Path(path), Path(journal_of(path))
        files.check_apart([path, self._path], [*cases.inputs, start if isinstance(start, str | os.PathLike) else None])
        self._cases, self._names = cases, list(grid[0])
        self._keys = keys(cases, grid)
        self._aliases = {
            old: new for olds in earlier_keys(cases, grid) for old, new in zip(olds, self._keys, strict=True)
        }
        self._published: int | None = None
        self._next_publication = 0.0

    def recall(self) -> dict[int, Solution]:
        """The results that an earlier run left. Deleting the table starts the sweep afresh."""
        # A pipe or a device would never end.
        files.write_file(self._path, None)
        try:
            text = self._path.read_bytes() if self._table.exists() else b""
        except OSError:
            text = b""
        wanted, found = set(self._keys), {}
        names = [field.name for field in fields(Solution)]
        for line in text.splitlines():
            # A kill can leave half a line.
            with contextlib.suppress(ValueError, KeyError, TypeError):
                entry = json.loads(line)
                if (key := self._aliases.get(entry["key"], entry["key"])) in wanted:
                    found[key] = Solution(**files.decode(entry["solution"], "", names))
        # Other keys stay: a run with a mistyped option must not cost the results of the right one.
        files.write_file(self._path, text[: text.rfind(b"\n") + 1])
        results = {index: self._cases.adopt(found[key]) for index, key in enumerate(self._keys) if key in found}
        self.publish(results, at_once=True)
        return results

    def add(self, index: int, solution: Solution) -> None:
        if solution.status in _RETRIED:
            return
        try:
            with self._path.open("a", encoding="utf-8") as file:
                file.write(json.dumps({"key": self._keys[index], "solution": solution.to_dict()}) + "\n")
        except OSError as error:
            raise UsageError(f"{self._path}: cannot be written: {error.strerror}") from None

    def publish(self, results: Mapping[int, Solution], at_once: bool = False) -> None:
        """Write the table of the finished cases, in grid order."""
        began = time.monotonic()
        if len(results) == self._published or (began < self._next_publication and not at_once):
            return
        solutions = [results[index] for index in sorted(results)]
        if self._table.suffix.lower() == ".csv":
            text = files.csv_text(sweep_table.rows(solutions, self._names))
        else:
            text = json.dumps([solution.to_dict() for solution in solutions], allow_nan=False) + "\n"
        files.write_file(self._table, text)
        self._published, self._next_publication = len(results), began + 20 * (time.monotonic() - began)
