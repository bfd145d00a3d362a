"""The result of a solve."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ocdsl.errors import UsageError
from ocdsl.results import files
from ocdsl.views import pictures

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ocdsl.analysis.evaluation import Externals

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """The judge's verdict on the best controls found. The fields are the keys of the JSON form."""

    status: str
    feasible: bool
    objective: float
    violation: float
    method: str
    lambda_: list[int]
    seconds: float
    evaluations: int
    t: Array
    states: dict[str, Array]
    controls: dict[str, Array]
    variables: dict[str, float]
    reason: str = ""
    optimality: str = "best found"
    stepwise: bool = False
    terms: list[dict[str, Any]] = field(default_factory=list)
    jumps: list[dict[str, Any]] = field(default_factory=list)
    plateaus: list[dict[str, Any]] = field(default_factory=list)
    violations: list[dict[str, Any]] = field(default_factory=list)
    conflicts: list[dict[str, Any]] = field(default_factory=list)
    discretisation: dict[str, Any] | None = None
    costates: dict[str, Array] = field(default_factory=dict)
    multipliers: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    history: list[dict[str, float]] = field(default_factory=list)
    model: dict[str, str] = field(default_factory=dict)
    params: dict[str, Any] = field(default_factory=dict)
    steps: int | None = None
    scheme: str = "rk4"
    seed: int = 0
    options: dict[str, Any] = field(default_factory=dict)
    _functions: Externals = field(default_factory=dict)

    def __getitem__(self, name: str) -> Any:
        """A state, a control or a variable. A vector has a column for each part."""
        values: dict[str, Any] = {**self.states, **self.controls, **self.variables}
        if name in values:
            return values[name]
        if parts := [value for key, value in values.items() if key.startswith(f"{name}[")]:
            return np.stack(parts, axis=-1)
        raise KeyError(f"{name!r} is not one of {', '.join(values)}; sample() evaluates other expressions")

    def __contains__(self, name: str) -> bool:
        return any(name in (key, key.partition("[")[0]) for key in (*self.states, *self.controls, *self.variables))

    def __repr__(self) -> str:
        return f"<Solution {self.status}: objective {self.objective:.9g}, violation {self.violation:.2g}>"

    def _repr_html_(self) -> str:
        from ocdsl.views.tables import notebook_html

        return notebook_html(self)

    def __getstate__(self) -> dict[str, Any]:
        # The user's functions may not pickle, and a solution must travel between processes.
        return {**self._fields(), "_functions": {}}

    def _fields(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if not f.name.startswith("_")}

    def to_dict(self) -> dict[str, Any]:
        """The JSON form: plain lists and numbers, with None for what is not finite."""
        return files.encode(self._fields())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `.json`, which loads whole, or `.csv` for a spreadsheet. The old file stays until the new is whole."""
        files.write_solution(path, self.to_dict())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Solution:
        return cls(**files.decode(files.read_json(path), str(path), [f.name for f in fields(cls)]))

    @np.errstate(all="ignore")
    def sample(self, expression: str, times: ArrayLike | None = None) -> Array:
        """Any expression of the model at some times, by default the grid's. A vector has a column for each part."""
        return self._replay.sample(expression, self.t if times is None else times)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """The trajectory over the plateaus, and against time. With a path, also write `.png`, `.svg` or `.pdf`."""
        pictures.prepare(path)
        from ocdsl.views.pictures.canvas import save
        from ocdsl.views.pictures.figures import solution_figure

        figure = solution_figure(self)
        if path is not None:
            save(figure, path)
        return figure

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one `.html` page with the model, the answer, its checks and its plots. It needs no network."""
        pictures.prepare(path, pictures.PAGE)
        from ocdsl.views.report import report_html

        files.write_file(path, report_html(self))

    @cached_property
    def _replay(self) -> Any:
        from ocdsl.results.replay import Replay

        if "text" not in self.model:
            raise UsageError("this solution does not hold its model's text")
        return Replay(self)
