"""The commands that rerun the paper's study on any model: compare and map."""

from __future__ import annotations

import json
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from ocdsl.cli import arguments
from ocdsl.cli.terminal import live_progress, show_json, show_rich, stop_requests
from ocdsl.options import Options
from ocdsl.solvers.pool import warm_up

if TYPE_CHECKING:
    from ocdsl.studies.compare import Row
    from ocdsl.studies.mapping import Map

_plot_option = click.option("--plot", metavar="FILE", help="Draw the result in this .png, .svg or .pdf file.")


@click.command()
@arguments.model_options
@arguments.seed_option
@click.option("--time-limit", type=float, default=30.0, show_default=True, metavar="SECONDS", help="For each method.")
@click.option("--workers", type=int, help="Processes to use. By default one a core, up to 4.")
@click.option(
    "--smooth-omitted", is_flag=True, help="Also run a Λ that leaves out part of Ω, with those terms smoothed."
)
@arguments.json_option
@_plot_option
def compare(
    model: str,
    settings: list[str],
    steps: int | None,
    functions: str | None,
    as_json: bool,
    plot: str | None,
    **options: Any,
) -> int:
    """Run the baselines, hybrid and plateau on one model, side by side."""
    from ocdsl.results import files
    from ocdsl.studies import compare as study
    from ocdsl.views import pictures

    Options(**options)
    warm_up(options["workers"])
    if plot is not None:
        pictures.prepare(plot)
    problem = arguments.load_problem(model, settings, steps, functions)
    arguments.show_warnings(problem)
    with live_progress() as progress:
        rows = list(study.compare(problem, study.standard_entries(problem), progress=progress, **options))
    solutions = [row.solution for row in rows if row.solution]
    is_interrupted = any(solution.status == "interrupted" for solution in solutions)
    if as_json:
        status = "interrupted" if is_interrupted else "done"
        show_json({"format": files.FORMAT, "status": status, "rows": [row.to_dict() for row in rows]})
    else:
        show_rich(*comparison_summary(rows))
    if plot is not None:
        from ocdsl.studies.study_plots import comparison_figure
        from ocdsl.views.pictures.canvas import save

        save(comparison_figure(rows), plot)
    return 130 if is_interrupted else 0 if any(solution.feasible for solution in solutions) else 1


def comparison_summary(rows: Sequence[Row]) -> Iterator[Any]:
    from ocdsl.cli.summary import table

    def cells(row: Row) -> list[str]:
        if (solution := row.solution) is None:
            return ["-", "-", "-", "-", "not run"]
        is_said = solution.feasible or solution.status == "infeasible"
        status = solution.status if is_said else f"{solution.status}, not feasible"
        numbers = f"{solution.objective:.7g}", f"{solution.violation:.2g}", str(solution.evaluations)
        return [*numbers, f"{solution.seconds:.1f}", status]

    headers = ["method", "objective", "violation", "evaluations", "seconds", "status"]
    yield table(headers, [[row.entry.label, *cells(row)] for row in rows])
    if notes := [f"{row.entry.label}: {row.note}" for row in rows if row.note]:
        yield "\n" + "\n".join(notes)


@click.command("map")
@arguments.model_options
@click.option("--over", multiple=True, metavar="NAME[=START:STOP:COUNT]", help="A state to pin. Once for each axis.")
@click.option("--at", type=int, metavar="INDEX", help="The grid point of the pinned state. By default the last.")
@click.option("--full", is_flag=True, help="Solve on the model's own grid, not on a coarse one.")
@arguments.run_options
@arguments.json_option
@click.option("--out", metavar="FILE", help="Write the map to this .csv or .json file.")
@_plot_option
def map_(
    model: str,
    settings: list[str],
    steps: int | None,
    functions: str | None,
    over: list[str],
    as_json: bool,
    out: str | None,
    plot: str | None,
    **options: Any,
) -> int:
    """Map which pinned states IPOPT can reach, and at what cost."""
    Options(**{name: options[name] for name in ("seed", "time_limit", "workers")})
    warm_up(options["workers"])
    from ocdsl.results import files
    from ocdsl.studies import map_axes, mapping
    from ocdsl.views import pictures

    axes = [map_axes.parse_axis(text) for text in over]
    if out is not None:
        files.check_writable(out, (".csv", ".json"))
    if plot is not None:
        pictures.prepare(plot)
    problem = arguments.load_problem(model, settings, steps, functions)
    arguments.show_warnings(problem)
    with counted_progress() as progress:
        found = mapping.draw_up(problem, axes, progress=progress, **options)
    if as_json:
        show_json(found.to_dict())
    else:
        show_rich(*map_summary(found))
    if out is not None:
        is_csv = out.lower().endswith(".csv")
        files.write_file(out, files.csv_text(found.rows()) if is_csv else json.dumps(found.to_dict()) + "\n")
    if plot is not None:
        from ocdsl.studies.study_plots import map_figure
        from ocdsl.views.pictures.canvas import save

        save(map_figure(found), plot)
    return 130 if found.status == "interrupted" else 0


def map_summary(found: Map) -> Iterator[Any]:
    from ocdsl.cli.summary import table

    marks = {"reached": "#", "missed": ".", "failed": "?", "not run": "-"}
    counts = Counter(point.outcome for point in found.points)
    yield (
        f"{found.status}: {len(found.points) - counts['not run']} of {len(found.points)} points at grid point "
        f"{found.at}, with {found.intervals} control intervals, in {found.seconds:.1f} s"
    )
    ways = zip(found.names, ("across", "up"), found.values, strict=True)
    rows = [
        (name, f"{way}, {len(values)} values from {values[0]:.6g} to {values[-1]:.6g}") for name, way, values in ways
    ]
    rows += [(mark, f"{counts[outcome]} {outcome}") for outcome, mark in marks.items() if counts[outcome]]
    yield table(["", ""], rows)
    if len(found.values[0]) <= 55:
        yield "\n" + "\n".join("  " + " ".join(map(marks.__getitem__, row)) for row in found.table("outcome").T[::-1])


@contextmanager
def counted_progress() -> Iterator[Callable[[int, int], bool]]:
    """A callback that draws a bar on a terminal, and returns True once the user asks to stop."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = ("mapping", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    bar = Progress(*columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty())
    with stop_requests() as is_requested, bar:
        task = bar.add_task("", total=None)

        def update(done: int, total: int) -> bool:
            bar.update(task, completed=done, total=total)
            return is_requested()

        yield update
