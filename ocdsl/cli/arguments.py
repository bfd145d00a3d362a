"""The options that several commands share, and the problem that they describe."""

from __future__ import annotations

import functools
import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

import ocdsl
from ocdsl.cli.functions import load_functions
from ocdsl.cli.terminal import show_message
from ocdsl.errors import ModelError, Source, UsageError
from ocdsl.options import METHODS, PINNINGS, SCHEMES
from ocdsl.resources import shipped
from ocdsl.solvers import pool

if TYPE_CHECKING:
    from ocdsl import Problem

_STAND_INS = 3

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def together(*decorators: Decorator) -> Decorator:
    def apply(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


model_options = together(
    click.argument("model"),
    click.option("--set", "settings", multiple=True, metavar="NAME=VALUE", help="Override a param. Repeatable."),
    click.option(
        "--data",
        "files",
        multiple=True,
        metavar="NAME=FILE",
        help="Take a data vector, or all from one of the model's files, from another file. Repeatable.",
    ),
    click.option("--steps", type=int, help="Override the number of steps."),
    click.option("--functions", metavar="FILE.py", help="Run this Python file for the model's external functions."),
    lambda command: _gather_model(command),
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")
lambda_option = click.option(
    "--lambda", "lambda_", metavar="N/2,N", help="hybrid: the grid points to pin, as indices or fractions of N."
)
seed_option = click.option("--seed", type=int, default=0, show_default=True, help="Seeds the random starts.")
run_options = together(
    seed_option,
    click.option("--time-limit", type=float, metavar="SECONDS", help="Stop then, with the best answer so far."),
    click.option("--workers", type=int, help="Processes to use. By default one a core, up to 4."),
)
method_options = together(
    click.option("--method", type=click.Choice(METHODS), default="auto", help="By default, the one that suits."),
    click.option(
        "--scheme", type=click.Choice(SCHEMES), default="rk4", show_default=True, help="radau suits stiff models."
    ),
    click.option("--refine", type=float, metavar="TOL", help="Refine the grid until its error is below TOL."),
    click.option(
        "--gap", type=float, metavar="G", help="Stop once the answer is proven to be within G of the optimum."
    ),
    lambda_option,
    click.option(
        "--pinning",
        type=click.Choice(PINNINGS),
        default="relaxed",
        show_default=True,
        help="hybrid: exact is the paper's two phases.",
    ),
    click.option(
        "--adapt-lambda/--no-adapt-lambda",
        default=True,
        show_default=True,
        help="hybrid: pin more points when subproblems fail.",
    ),
    click.option("--move-lambda", is_flag=True, help="hybrid: let NOMAD place the extra pinned points."),
    click.option("--surrogate", is_flag=True, help="hybrid: screen trial points with rough solves."),
    click.option(
        "--reachability/--no-reachability",
        default=True,
        show_default=True,
        help="hybrid: take bounds, scales and starts from samples.",
    ),
    click.option("--smooth-omitted", is_flag=True, help="hybrid: smooth the jumps that --lambda leaves out."),
    click.option("--tau", type=float, default=75.0, show_default=True, help="The sharpness of a smoothed jump."),
)


def split_setting(flag: str, setting: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in setting.partition("="))
    if not name or not value:
        raise UsageError(f"{flag} takes NAME=VALUE, not {setting!r}")
    return name, value


def example_paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped("models").glob("*.ocp"))}


class Given(NamedTuple):
    """What the command line says of the model."""

    model: str
    settings: Sequence[str]
    files: Sequence[str]
    steps: int | None
    functions: str | None


def _gather_model(command: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(command)
    def gathered(**options: Any) -> Any:
        return command(Given(*(options.pop(name) for name in Given._fields)), **options)

    return gathered


def load_problem(
    given: Given,
    saved: Mapping[str, Any] | None = None,
    swept: Mapping[str, Sequence[Any]] | None = None,
    outputs: Sequence[str | None] = (),
) -> Problem:
    """Compile the model, with what is given on top of `saved`, and refuse `outputs` that would replace an input."""
    from ocdsl.language.meaning.arrays.data import data_named, is_file
    from ocdsl.language.reading.decoding import read_source
    from ocdsl.results.files import check_apart

    model, settings, files, steps, script = given
    if not os.path.exists(model) and (name := model.removesuffix(".ocp")) in example_paths():
        raise UsageError(f"there is no file {model}; to get the example, run: ocdsl examples {name} > {name}.ocp")
    params: dict[str, Any] = dict(split_setting("--set", setting) for setting in settings)
    source, folder = read_source(model), None if model == "-" else Path(model).parent
    params |= {_data_key(source, setting): Path(setting.split("=", 1)[-1].strip()) for setting in files}
    replaced = {statement.targets[0].word for key in params for statement in data_named(source, key)}
    params = {name: value for name, value in (saved or {}).items() if name not in replaced} | params
    functions, read = load_functions(script) if script else (None, [])
    axes = {name: values for name, values in (swept or {}).items() if data_named(source, name)}
    # Data that every case replaces is not needed, so one of the first cases can stand in for it.
    cases = (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))
    stand_ins = [{}, *itertools.islice(cases, _STAND_INS if axes else 0)]
    for stand_in in stand_ins:
        try:
            problem = ocdsl.parse(source, stand_in | params, functions=functions, steps=steps, folder=folder)
            break
        except ModelError:
            if stand_in is stand_ins[-1]:
                raise
    read += [value for values in axes.values() for value in values if is_file(value)]
    check_apart(outputs, [0 if model == "-" else model, *read, *problem._inputs])  # noqa: SLF001
    return problem


def _data_key(source: Source, setting: str) -> str:
    """A file alone takes the place of the model's only file."""
    from ocdsl.language.meaning.arrays.data import data_files

    if "=" in setting:
        return split_setting("--data", setting)[0]
    if len(own := data_files(source)) != 1:
        raise UsageError(f"--data takes NAME=FILE, not {setting!r}")
    return own[0]


def warm_up(workers: int | None) -> None:
    pool.warm_up(workers, may_fork=bool(click.get_current_context().obj))


def show_warnings(problem: Problem) -> None:
    for warning in problem.warnings:
        show_message(warning)


def prepare_out(out: str | None, *suffixes: str) -> None:
    if out is not None:
        from ocdsl.results.files import check_writable

        check_writable(out, suffixes)


def prepare_pictures(plot: str | None, report: str | None = None, start: str | None = None) -> None:
    """Raise now what drawing would raise after a long solve."""
    if plot is None and report is None:
        return
    from ocdsl.results.files import check_apart
    from ocdsl.views import pictures

    check_apart([plot, report], [start])
    if plot is not None:
        pictures.prepare(plot)
    if report is not None:
        pictures.prepare(report, pictures.PAGE)
