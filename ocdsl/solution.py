"""The result of a solve: its record, and the views of it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ocdsl.errors import missing_extra
from ocdsl.results import files
from ocdsl.results.record import Array, Record
from ocdsl.views import pictures

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Solution(Record):
    """The judge's verdict on the best controls found. The fields are the keys of the JSON form."""

    def _repr_html_(self) -> str:
        from ocdsl.views.tables import notebook_html

        return notebook_html(self)

    @np.errstate(all="ignore")
    def sample(self, expression: str, times: ArrayLike | None = None) -> Array:
        """Any expression of the model at some times, by default the grid's. A vector has a column for each part."""
        from ocdsl.results.replay import replay_of

        return replay_of(self).sample(expression, self.t if times is None else times)

    def to_dataframe(self) -> Any:
        """A pandas table with a row for each grid point. A control holds from its row on, so the last has none."""
        try:
            import pandas
        except ImportError:
            raise missing_extra("to_dataframe", "pandas") from None
        controls = {name: np.append(values, np.nan) for name, values in self.controls.items()}
        return pandas.DataFrame({**self.states, **controls, **self.variables}, index=pandas.Index(self.t, name="t"))

    def plot(self, path: files.PathLike | None = None) -> Figure:
        """The trajectory over the plateaus, and against time. With a path, also write `.png`, `.svg` or `.pdf`."""
        pictures.prepare(path)
        from ocdsl.views.pictures.canvas import saved
        from ocdsl.views.pictures.figures import solution_figure

        return saved(solution_figure(self), path)

    def report(self, path: files.PathLike) -> None:
        """Write one `.html` page with the model, the answer, its checks and its plots. It needs no network."""
        pictures.prepare(path, pictures.PAGE)
        from ocdsl.views.report import report_html

        files.write_file(path, report_html(self))
