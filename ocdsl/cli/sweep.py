"""`ocdsl sweep`: solve a model for each point of a grid of params."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import click

import ocdsl
from ocdsl.cli import arguments
from ocdsl.cli.commands import exit_code
from ocdsl.cli.signals import stop_requests
from ocdsl.cli.terminal import is_live, show_json, show_message, show_rich
from ocdsl.errors import UsageError, missing_extra
from ocdsl.options import MOST_CASES, Progress

if TYPE_CHECKING:
    from concurrent.futures import Executor

_CONNECT_SECONDS = 10
_LOG_SECONDS = 2.0


@click.command()
@arguments.model_options
@click.option(
    "--over", multiple=True, required=True, metavar="NAME=VALUES", help="A list 1,3 or START:STOP:COUNT. Repeatable."
)
@click.option("--out", metavar="FILE", help="Keep the results in this .csv or .json file, and resume from it.")
@click.option("--plot", metavar="FILE", help="Draw where the best plateau changes, as .png, .svg or .pdf.")
@arguments.json_option
@click.option("--workers", type=int, help="Cases to solve at once. By default one a core.")
@click.option("--scheduler", metavar="ADDRESS", help="Solve the cases on this Dask scheduler's workers.")
@arguments.seed_option
@click.option("--time-limit", type=float, metavar="SECONDS", help="The limit for each case.")
@click.option("--start", metavar="FILE.json", help="Start each case from this solution.")
@arguments.method_options
def sweep(
    given: arguments.Given,
    over: list[str],
    out: str | None,
    plot: str | None,
    as_json: bool,
    scheduler: str | None,
    **options: Any,
) -> int:
    """Solve a model for every combination of some params' values.

    The last --over varies fastest.
    """
    from ocdsl.sweeps.journal import journal_of

    axes = read_axes(over)
    if scheduler is not None and options["workers"] is not None:
        raise UsageError("--workers counts local processes, so it does not go with --scheduler")
    if plot is not None:
        from ocdsl.sweeps import plot as sweep_plot

        sweep_plot.check(plot, axes, options["start"])
    problem = arguments.load_problem(given, swept=axes, outputs=[out, out and journal_of(out), plot])
    arguments.show_warnings(problem)
    with _cluster(scheduler) as executor, _progress_bar(math.prod(map(len, axes.values()))) as progress:
        solutions = ocdsl.sweep(problem, axes, executor=executor, checkpoint=out, progress=progress, **options)
    if as_json:
        show_json([solution.to_dict() for solution in solutions])
    else:
        from ocdsl.cli.summary import sweep_summary

        show_rich(*sweep_summary([s for s in solutions if s.status != "interrupted"], list(axes)))
    if left := sum(solution.status == "interrupted" for solution in solutions):
        advice = "the same command carries on" if out else "with --out, a sweep can be resumed"
        show_message(f"ocdsl: interrupted with {left} of {len(solutions)} cases to go; {advice}")
        return 130
    if plot is not None:
        sweep_plot.draw(plot, solutions, axes)
    return max(map(exit_code, solutions))


def read_axes(settings: Sequence[str]) -> dict[str, list[float | str]]:
    """The values of each param. What is not a plain number stays text, for the compiler to read."""
    axes: dict[str, list[float | str]] = {}
    for name, text in (arguments.split_setting("--over", setting) for setting in settings):
        if name in axes:
            raise UsageError(f"--over names `{name}` twice; give all its values at once, as in {name}=1,2,3")
        flag, axes[name] = f"--over {name}={text}", []
        for item in _split(text, ","):
            axes[name] += _values(item, flag)
            if math.prod(map(len, axes.values())) > MOST_CASES:
                raise UsageError(f"a sweep can have at most {MOST_CASES:,} cases")
    return axes


def _split(text: str, separator: str) -> list[str]:
    """Split outside brackets only, so that a value can be a vector."""
    items, depth = [""], 0
    for char in text:
        depth += (char in "([") - (char in ")]")
        if char == separator and not depth:
            items.append("")
        else:
            items[-1] += char
    return [item.strip() for item in items]


def _values(item: str, flag: str) -> list[float | str]:
    from ocdsl.language.meaning.arrays.data import is_file

    if is_file(item):
        return [item]
    parts = _split(item, ":")
    if not all(parts) or len(parts) not in (1, 3):
        raise UsageError(f"{flag} is neither a list such as 1,3 nor START:STOP:COUNT such as 0:2:21")
    if len(parts) == 1:
        return [item if (number := _number(item)) is None else float(number)]
    start, stop, count = map(_number, parts)
    if count is None or count.denominator != 1 or not 1 <= count <= MOST_CASES:
        raise UsageError(f"in {flag}, the last number counts the values, and must be whole, from 1 to {MOST_CASES:,}")
    shares = [Fraction(index, max(int(count) - 1, 1)) for index in range(int(count))]
    if start is None or stop is None:
        return [f"({parts[0]}) * ({1 - share}) + ({parts[1]}) * ({share})" for share in shares]
    return [float(start + (stop - start) * share) for share in shares]


def _number(text: str) -> Fraction | None:
    """Exact, so that 0:1:11 holds 0.3 and not 0.30000000000000004."""
    try:
        return Fraction(repr(float(text)))
    except ValueError:
        return None


@contextmanager
def _cluster(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("--scheduler", "dask") from None
    # Its client logs tracebacks for what is reported here in a line.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise UsageError(f"cannot reach a Dask scheduler at {address!r} ({error})") from None
    try:
        if not client.nthreads():
            show_message("ocdsl: the scheduler has no workers yet; waiting for them")
        yield client.get_executor(pure=False)
        if client.status != "running":
            show_message(f"ocdsl: the connection to the scheduler at {address!r} was lost")
    finally:
        client.close()


@contextmanager
def _progress_bar(total: int) -> Iterator[Callable[[Progress], bool]]:
    """A bar on a terminal, and now and then a line in a log. The callback returns True once the user asks to stop."""
    with stop_requests() as is_requested:
        if not is_live():
            logged, next_line = 0, 0.0

            def log(progress: Progress) -> bool:
                nonlocal logged, next_line
                if progress.evaluations > logged and (time.monotonic() >= next_line or progress.evaluations == total):
                    logged, next_line = progress.evaluations, time.monotonic() + _LOG_SECONDS
                    show_message(progress.stage)
                return is_requested()

            yield log
            return
        from rich import progress as bars
        from rich.console import Console

        columns = (bars.BarColumn(), bars.TextColumn("{task.description}"), bars.TimeElapsedColumn())
        with bars.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task("starting", total=total)

            def draw(progress: Progress) -> bool:
                bar.update(task, completed=progress.evaluations, description=progress.stage)
                return is_requested()

            yield draw
