"""The commands that rerun the paper's study on any model: compare and map."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import click

from ocdsl.cli import arguments
from ocdsl.cli.terminal import live_progress, show_json, show_rich
from ocdsl.errors import UsageError
from ocdsl.options import MAP_VALUES, MOST_MAP_VALUES

if TYPE_CHECKING:
    from ocdsl import Comparison, Map, Solution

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
    given: arguments.Given,
    as_json: bool,
    plot: str | None,
    **options: Any,
) -> int:
    """Run the baselines, hybrid and plateau on one model, side by side."""
    arguments.warm_up(options["workers"])
    arguments.prepare_pictures(plot)
    problem = arguments.load_problem(given, outputs=[plot])
    arguments.show_warnings(problem)
    with live_progress() as progress:
        found = problem.compare(progress=progress, **options)
    if as_json:
        show_json(found.to_dict())
    else:
        show_rich(*comparison_summary(found))
    if plot is not None:
        found.plot(plot)
    is_feasible = any(row.solution and row.solution.feasible for row in found.rows)
    return 130 if found.status == "interrupted" else 0 if is_feasible else 1


def comparison_summary(found: Comparison[Solution]) -> Iterator[Any]:
    from ocdsl.cli.summary import table

    def cells(solution: Solution | None) -> list[str]:
        if solution is None:
            return ["-", "-", "-", "-", "not run"]
        is_said = solution.feasible or solution.status == "infeasible"
        status = solution.status if is_said else f"{solution.status}, not feasible"
        numbers = f"{solution.objective:.7g}", f"{solution.violation:.2g}", str(solution.evaluations)
        return [*numbers, f"{solution.seconds:.1f}", status]

    headers = ["method", "objective", "violation", "evaluations", "seconds", "status"]
    yield table(headers, [[row.label, *cells(row.solution)] for row in found.rows])
    if notes := [f"{row.label}: {row.note}" for row in found.rows if row.note]:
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
    given: arguments.Given,
    over: list[str],
    as_json: bool,
    out: str | None,
    plot: str | None,
    **options: Any,
) -> int:
    """Map which pinned states IPOPT can reach, and at what cost."""
    axes = read_axes(over)
    arguments.warm_up(options["workers"])
    arguments.prepare_out(out, ".csv", ".json")
    arguments.prepare_pictures(plot)
    problem = arguments.load_problem(given, outputs=[out, plot])
    arguments.show_warnings(problem)
    with live_progress(words=lambda progress: f"mapping: {progress.stage}, {progress.seconds:.1f} s") as progress:
        found = problem.map(axes, progress=progress, **options)
    if as_json:
        show_json(found.to_dict())
    else:
        show_rich(*map_summary(found))
    if out is not None:
        found.save(out)
    if plot is not None:
        found.plot(plot)
    return 130 if found.status == "interrupted" else 0


def read_axes(settings: Sequence[str]) -> dict[str, Any]:
    axes = dict(map(_axis, settings))
    if len(axes) < len(settings):
        raise UsageError("a map has two axes: give --over once for each of two different states")
    return axes


def _axis(text: str) -> tuple[str, Any]:
    """`x`, `x=0:5` or `x=0:5:21`."""
    import numpy as np

    name, equals, extent = (part.strip() for part in text.partition("="))
    if name and not equals:
        return name, None
    try:
        first, last, *rest = extent.split(":")
        low, high, (count,) = float(first), float(last), map(int, rest or [str(MAP_VALUES)])
    except ValueError:
        raise UsageError(f"--over takes NAME or NAME=START:STOP:COUNT, not {text!r}") from None
    if not (-1e50 < low < high < 1e50 and 2 <= count <= MOST_MAP_VALUES):
        raise UsageError(
            f"--over needs a finite START below STOP and a COUNT from 2 to {MOST_MAP_VALUES}, not {text!r}"
        )
    return name, np.linspace(low, high, count)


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
