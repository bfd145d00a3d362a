"""The paper's study: its baselines, its hybrid method and `plateau`, one after another on one model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from ocdsl.errors import ModelError, UsageError
from ocdsl.methods.choice import automatic_method, choose_lambda
from ocdsl.options import Options, Progress
from ocdsl.results import files
from ocdsl.results.record import Record
from ocdsl.runner.compiled import Compiled
from ocdsl.views import pictures

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Answer = TypeVar("Answer", bound=Record)
Keywords = Mapping[str, Any]


@dataclass(frozen=True)
class ComparisonRow(Generic[Answer]):
    label: str
    method: str
    solution: Answer | None
    note: str = ""
    """Why the method was not run, or what is special about this run."""


@dataclass(frozen=True)
class Comparison(Generic[Answer]):
    """A row for each method. An interrupted solve gives the last one."""

    rows: list[ComparisonRow[Answer]]
    _inputs: tuple[str, ...] = ()

    @property
    def status(self) -> str:
        is_cut = any(row.solution and row.solution.status == "interrupted" for row in self.rows)
        return "interrupted" if is_cut else "done"

    def to_dict(self) -> dict[str, Any]:
        """What `ocdsl compare --json` prints."""
        rows = [
            {"label": r.label, "method": r.method, "note": r.note, "solution": r.solution and r.solution.to_dict()}
            for r in self.rows
        ]
        return {"format": files.FORMAT, "status": self.status, "rows": rows}

    def plot(self, path: files.PathLike | None = None) -> Figure:
        """Each method's answer and history. With a path, also write `.png`, `.svg` or `.pdf`."""
        pictures.prepare(path)
        files.check_apart([path], self._inputs)
        from ocdsl.views.pictures.canvas import saved
        from ocdsl.views.pictures.figures import comparison_figure

        if not any(row.solution for row in self.rows):
            raise UsageError("no method was run, so there is nothing to draw")
        return saved(comparison_figure([(row.label, row.solution) for row in self.rows]), path)


def compare(
    compiled: Compiled,
    solve: Callable[..., Answer],
    methods: Mapping[str, Keywords] | None,
    shared: Keywords,
    smooth_omitted: bool,
    progress: Callable[[Progress], object] | None,
) -> Comparison[Answer]:
    Options(**shared)
    compiled.require_functions()
    methods = _standard_methods(compiled) if methods is None else methods
    if not isinstance(methods, Mapping) or not all(isinstance(own, Mapping) for own in methods.values()):
        raise UsageError("methods must map labels to keywords of solve, as in {'fast': {'method': 'plateau'}}")
    rows: list[ComparisonRow[Answer]] = []
    for label, own in methods.items():
        keywords = {**shared, **own, "progress": _labelled(progress, label)}
        rows.append(
            _row(compiled, solve, ComparisonRow(label, own.get("method", "auto"), None), smooth_omitted, keywords)
        )
        if Comparison(rows).status == "interrupted":
            break
    return Comparison(rows)


def _standard_methods(compiled: Compiled) -> dict[str, Keywords]:
    own = automatic_method(compiled.structure) if compiled.structure.choices.width else "plateau"
    hybrids = {f"hybrid {{{points}}}": {"method": "hybrid", "lambda_": points} for points in ("N", "N/2,N")}
    return {
        **{method: {"method": method} for method in ("uncontrolled", "smoothed", "blackbox")},
        **(hybrids if compiled.structure.steps else {"hybrid": {"method": "hybrid"}}),
        own: {"method": own},
    }


def _labelled(progress: Callable[[Progress], object] | None, label: str) -> Callable[[Progress], object] | None:
    return progress and (lambda report: progress(replace(report, stage=f"{label}, {report.stage}")))


def _row(
    compiled: Compiled,
    solve: Callable[..., Answer],
    row: ComparisonRow[Answer],
    smooth_omitted: bool,
    keywords: Keywords,
) -> ComparisonRow[Answer]:
    if _omits_part_of_omega(compiled, keywords):
        if compiled.structure.has_externals:
            return replace(row, note="Λ leaves out part of Ω, and an external function cannot be smoothed")
        if not smooth_omitted:
            return replace(row, note="Λ leaves out part of Ω; --smooth-omitted runs it with those terms smoothed")
        row, keywords = (
            replace(row, note="the terms that Λ leaves out were smoothed"),
            {**keywords, "smooth_omitted": True},
        )
    try:
        return replace(row, solution=solve(**keywords))
    except Exception as error:
        if hasattr(error, "solution"):
            return replace(row, solution=error.solution, note=error.solution.reason)
        if isinstance(error, ModelError):
            return replace(row, note=f"line {error.line}: {error.message}")
        raise


def _omits_part_of_omega(compiled: Compiled, keywords: Keywords) -> bool:
    try:
        choose_lambda(compiled.structure, compiled.structure.grid(), keywords.get("lambda_"), may_omit=False)
    except UsageError:
        return True
    return False
