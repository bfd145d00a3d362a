"""The record of a map: how near IPOPT came to each pinned pair of values."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ocdsl.analysis.grid import Array
from ocdsl.results import files


@dataclass(frozen=True)
class Point:
    outcome: str = "not run"
    """`reached`, `missed`, `failed` where IPOPT did not converge, or `not run`."""
    infeasibility: float = math.nan
    cost: float = math.nan


@dataclass(frozen=True, eq=False)
class Reach:
    model: str
    names: tuple[str, ...]
    values: tuple[Array, ...]
    at: int
    time: float
    intervals: int
    """How many controls the subproblem has."""
    uncontrolled: tuple[float, ...]
    """Where the trajectory that every solve starts from is, at that time."""
    points: list[Point]
    """The second coordinate runs fastest."""
    status: str
    seconds: float
    _inputs: tuple[str, ...] = ()
    """The files of its model and its data, which it never writes over."""

    def table(self, field: str) -> Any:
        """One field of the points, with a row for each value of the first coordinate."""
        return np.array([getattr(point, field) for point in self.points]).reshape([len(v) for v in self.values])

    def to_dict(self) -> dict[str, Any]:
        shared = ("status", "model", "at", "time", "intervals", "seconds", "uncontrolled")
        axes = [{"name": name, "values": values} for name, values in zip(self.names, self.values, strict=True)]
        tables = {field: self.table(field) for field in ("outcome", "infeasibility", "cost")}
        return files.encode({**{key: getattr(self, key) for key in shared}, "axes": axes, **tables})

    def save(self, path: files.PathLike) -> None:
        """Write `.json`, or `.csv` with a row for each point."""
        files.check_writable(path, (".csv", ".json"))
        files.check_apart([path], self._inputs)
        pairs = zip(product(*self.values), self.points, strict=True)
        body = [[*pin, point.outcome, point.infeasibility, point.cost] for pin, point in pairs]
        rows = [[*self.names, "outcome", "infeasibility", "cost"], *files.plain(body)]
        is_csv = str(path).lower().endswith(".csv")
        files.write_file(path, files.csv_text(rows) if is_csv else json.dumps(self.to_dict()) + "\n")
