"""The paper's study: its baselines, its hybrid method and `plateau`, one after another on one model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from ocdsl.errors import ModelError, UsageError
from ocdsl.options import Progress

if TYPE_CHECKING:
    from ocdsl import Problem, Solution


@dataclass(frozen=True)
class Entry:
    """A method, with the keywords of `Problem.solve` that set it apart."""

    label: str
    method: str
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Row:
    entry: Entry
    solution: Solution | None
    note: str = ""
    """Why the method was not run, or what is special about this run."""

    def to_dict(self) -> dict[str, Any]:
        solution = self.solution.to_dict() if self.solution else None
        return {"label": self.entry.label, "method": self.entry.method, "note": self.note, "solution": solution}


def standard_entries(problem: Problem) -> list[Entry]:
    hybrids = [Entry(f"hybrid {{{points}}}", "hybrid", {"lambda_": points}) for points in ("N", "N/2,N")]
    return [
        *(Entry(method, method) for method in ("uncontrolled", "smoothed", "blackbox")),
        *(hybrids if problem.check()["steps"] else [Entry("hybrid", "hybrid")]),
        Entry("plateau", "plateau"),
    ]


def compare(
    problem: Problem,
    entries: Iterable[Entry],
    *,
    smooth_omitted: bool = False,
    progress: Callable[[Progress], object] | None = None,
    **options: Any,
) -> Iterator[Row]:
    """A row for each entry, as its solve ends. An interrupted solve gives the last row."""
    problem._require_functions()
    for entry in entries:
        row = _row(problem, entry, smooth_omitted, {**options, "progress": _labelled(progress, entry.label)})
        yield row
        if row.solution and row.solution.status == "interrupted":
            return


def best_row(rows: Iterable[Row], sign: int) -> Row | None:
    """The best feasible answer, or else the least infeasible."""

    def rank(row: Row) -> tuple[bool, float]:
        assert row.solution
        value = sign * row.solution.objective if row.solution.feasible else row.solution.violation
        return not row.solution.feasible, value if value == value else float("inf")

    return min((row for row in rows if row.solution), key=rank, default=None)


def _labelled(progress: Callable[[Progress], object] | None, label: str) -> Callable[[Progress], object] | None:
    return progress and (lambda report: progress(replace(report, stage=f"{label}, {report.stage}")))


def _row(problem: Problem, entry: Entry, smooth_omitted: bool, options: dict[str, Any]) -> Row:
    note = ""
    if _omits_part_of_omega(problem, entry):
        if problem._structure.has_externals:
            return Row(entry, None, "Λ leaves out part of Ω, and an external function cannot be smoothed")
        if not smooth_omitted:
            return Row(entry, None, "Λ leaves out part of Ω; --smooth-omitted runs it with those terms smoothed")
        note = "the terms that Λ leaves out were smoothed"
    try:
        return Row(entry, problem.solve(entry.method, smooth_omitted=bool(note), **{**options, **entry.options}), note)
    except Exception as error:
        if hasattr(error, "solution"):
            return Row(entry, error.solution, error.solution.reason)
        if isinstance(error, ModelError):
            return Row(entry, None, f"line {error.line}: {error.message}")
        raise


def _omits_part_of_omega(problem: Problem, entry: Entry) -> bool:
    try:
        problem.check(lambda_=entry.options.get("lambda_"))
    except UsageError:
        return True
    return False
