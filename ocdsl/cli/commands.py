"""The commands that work on one model: solve, check and verify; and examples and lsp."""

from __future__ import annotations

import difflib
import io
import math
import re
import sys
from typing import TYPE_CHECKING, Any

import click

import ocdsl
from ocdsl.cli import arguments, study
from ocdsl.cli.terminal import live_progress, show, show_error, show_json, show_message, show_rich
from ocdsl.errors import UsageError
from ocdsl.resources import shipped

if TYPE_CHECKING:
    from ocdsl import Solution


def exit_code(solution: Solution) -> int:
    if solution.status == "interrupted":
        return 130
    return 0 if solution.feasible and solution.status in ("solved", "time_limit") else 1


def _show_solution(solution: Solution, as_json: bool) -> None:
    if as_json:
        show_json(solution.to_dict())
        for warning in solution.warnings:
            show_message(f"warning: {warning}")
        return
    from ocdsl.cli.summary import solution_summary

    show_rich(*solution_summary(solution))


@click.command()
@arguments.model_options
@arguments.run_options
@arguments.json_option
@click.option("--out", metavar="FILE", help="Keep the best answer in this .json or .csv file as the search goes.")
@click.option("--plot", metavar="FILE", help="Draw the answer in this .png, .svg or .pdf file.")
@click.option("--report", metavar="FILE.html", help="Write one page with the model, the answer and its checks.")
@click.option("--start", metavar="FILE.json", help="Start from an earlier solution, on any grid.")
@click.option("--verbose", is_flag=True, help="Show the solvers' own output.")
@arguments.method_options
def solve(
    given: arguments.Given,
    as_json: bool,
    out: str | None,
    plot: str | None,
    report: str | None,
    **options: Any,
) -> int:
    """Solve a model. MODEL is a .ocp file, or - for standard input."""
    if not options["verbose"]:
        arguments.warm_up(options["workers"])
    arguments.prepare_out(out, ".json", ".csv")
    arguments.prepare_pictures(plot, report, options["start"])
    problem = arguments.load_problem(given, outputs=[out, plot, report])
    arguments.show_warnings(problem)
    try:
        with live_progress(not options["verbose"]) as progress:
            solution = problem.solve(progress=progress, checkpoint=out, **options)
    except Exception as error:
        if not hasattr(error, "solution"):
            raise
        show_error(error)
        solution = error.solution
    _show_solution(solution, as_json)
    if plot is not None:
        solution.plot(plot)
    if report is not None:
        solution.report(report)
    return exit_code(solution)


@click.command()
@arguments.model_options
@arguments.lambda_option
@click.option("--symbolic", is_flag=True, help="Also print the model as SymPy, with its Hamiltonian.")
@arguments.json_option
def check(given: arguments.Given, lambda_: str | None, symbolic: bool, as_json: bool) -> int:
    """Show what the compiler found in a model, without solving it."""
    from ocdsl.cli.summary import findings_summary

    problem = arguments.load_problem(given)
    arguments.show_warnings(problem)
    found = problem.check(lambda_=lambda_)
    if as_json:
        show_json(found | ({"symbolic": problem.symbolic.to_dict()} if symbolic else {}))
    else:
        show_rich(*findings_summary(found))
        if symbolic:
            show(f"\n{problem.symbolic}")
    return 0


@click.command()
@arguments.model_options
@click.argument("saved", metavar="SOLUTION.json")
@arguments.json_option
def verify(given: arguments.Given, saved: str, as_json: bool) -> int:
    """Judge a saved solution again.

    It uses the solution's own params and data. Exits 0 if it is feasible and has the objective that it claims.
    """
    claimed = ocdsl.Solution.load(saved)
    problem = arguments.load_problem(
        given._replace(steps=given.steps or claimed.steps), {**claimed.params, **claimed.data}
    )
    solution = problem.verify(claimed)
    _show_solution(solution, as_json)
    if solution.feasible and not math.isclose(solution.objective, claimed.objective, rel_tol=1e-6, abs_tol=1e-9):
        show_message(f"{saved}: claims {claimed.objective:.9g}, but its controls give {solution.objective:.9g}")
        return 1
    return exit_code(solution)


@click.command()
@click.argument("name", required=False)
def examples(name: str | None) -> int:
    """List the shipped models, or print the model or the data file called NAME."""
    models = {stem: path.read_text("utf-8") for stem, path in arguments.example_paths().items()}
    if name is None:
        width = max(map(len, models))
        show("\n".join(f"{stem:{width}}  {text.splitlines()[0].lstrip('# ')}" for stem, text in models.items()))
    elif (stem := name.removesuffix(".ocp")) in models:
        if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            # This becomes a file, and a legacy code page would spoil the names in it.
            sys.stdout.reconfigure(encoding="utf-8")
        show(models[stem].rstrip("\n"))
        for file in re.findall(r'(?m)^data .* from "(.+)"', models[stem]):
            show_message(f"ocdsl: it needs its data beside it: ocdsl examples {file} > {file}")
    elif name in (tables := {path.name: path for path in shipped("models").glob("*.csv")}):
        show(tables[name].read_text("utf-8").rstrip("\n"))
    else:
        near = difflib.get_close_matches(stem, models, 1)
        hint = f"did you mean `{near[0]}`?" if near else "`ocdsl examples` lists them"
        raise UsageError(f"there is no example `{name}`; {hint}")
    return 0


@click.command()
@click.option("--stdio", is_flag=True, hidden=True, expose_value=False)
def lsp() -> int:
    """Run the language server, for an editor."""
    from ocdsl.editors.lsp import serve

    return serve()


COMMANDS = [solve, check, verify, study.compare, study.map_, examples, lsp]
