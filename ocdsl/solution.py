"""The result of a solve: its record, and the views of it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ocdsl.errors import UsageError, missing_extra
from ocdsl.results import files
from ocdsl.results.record import Array, Record, memory_of
from ocdsl.views import pictures

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Record):
    """The judge's verdict on the best controls found. The fields are the keys of the JSON form."""

    _inputs: tuple[str, ...] = ()
    """The files of its model and its data, which it never writes over."""

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_inputs": self._inputs}

    def _repr_html_(self) -> str:
        from ocdsl.views.tables import notebook_html

        return notebook_html(self)

    @np.errstate(all="ignore")
    def sample(self, expression: str, times: ArrayLike | None = None) -> Array:
        """Any expression of the model at some times, by default the grid's. A vector has a column for each part."""
        from ocdsl.results.replay import replay_of

        return replay_of(self).sample(expression, self.t if times is None else times)

    def shifted(self, steps: int = 1) -> Solution:
        """A start for the next plan: this one without its first steps, and with its last values kept for as many.

        Nothing has judged it, so it has the status `shifted` and no objective.
        """
        if not (isinstance(steps, Integral) and 0 <= steps < len(self.t)):
            raise UsageError(f"steps must be a whole number from 0 to {len(self.t) - 1}, not {steps!r}")

        def later(series: dict[str, Array]) -> dict[str, Array]:
            return {name: np.append(values[steps:], values[-1:].repeat(steps)) for name, values in series.items()}

        form, duals = memory_of(self) or (None, None)
        kept = (
            "method",
            "lambda_",
            "t",
            "variables",
            "model",
            "params",
            "data",
            "steps",
            "scheme",
            "substeps",
            "_functions",
        )
        return Solution(
            **{name: getattr(self, name) for name in kept},
            _inputs=self._inputs,
            status="shifted",
            feasible=False,
            objective=math.nan,
            violation=math.inf,
            seconds=0.0,
            evaluations=0,
            states=later(self.states),
            controls=later(self.controls),
            _memory=(form, duals and replace(duals, age=duals.age + steps)),
        )

    def to_dataframe(self) -> Any:
        """A pandas table with a row for each grid point. A control holds from its row on, so the last has none."""
        try:
            import pandas
        except ImportError:
            raise missing_extra("to_dataframe", "pandas") from None
        controls = {name: np.append(values, np.nan) for name, values in self.controls.items()}
        return pandas.DataFrame({**self.states, **controls, **self.variables}, index=pandas.Index(self.t, name="t"))

    def save(self, path: files.PathLike) -> None:
        files.check_apart([path], self._inputs)
        super().save(path)

    def plot(self, path: files.PathLike | None = None) -> Figure:
        """The trajectory over the plateaus, and against time. With a path, also write `.png`, `.svg` or `.pdf`."""
        pictures.prepare(path)
        files.check_apart([path], self._inputs)
        from ocdsl.views.pictures.canvas import saved
        from ocdsl.views.pictures.figures import solution_figure

        return saved(solution_figure(self), path)

    def report(self, path: files.PathLike) -> None:
        """Write one `.html` page with the model, the answer, its checks and its plots. It needs no network."""
        pictures.prepare(path, pictures.PAGE)
        files.check_apart([path], self._inputs)
        from ocdsl.views.report import report_html

        files.write_file(path, report_html(self))
