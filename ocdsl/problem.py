"""A compiled model, and the ways to get one."""

from __future__ import annotations

import contextlib
import copy
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ocdsl.analysis.analyse import analyse, doubts
from ocdsl.errors import Source, UsageError
from ocdsl.externals import Functions, supplied
from ocdsl.judge.accuracy import measure
from ocdsl.judge.verdict import Candidate
from ocdsl.language.meaning.compiler import compile_model
from ocdsl.language.reading.decoding import read_source
from ocdsl.language.writing.printing import format_model
from ocdsl.language.writing.typesetting import latex_lines
from ocdsl.methods import dispatch
from ocdsl.options import Options, Progress
from ocdsl.results import files
from ocdsl.results.checkpoint import Checkpoint
from ocdsl.results.describe import Ending, describe
from ocdsl.results.findings import findings
from ocdsl.results.replay import discrepancies, rejudge, start_from
from ocdsl.search.run import Run
from ocdsl.solution import Solution

if TYPE_CHECKING:
    from ocdsl.builder.builder import Builder

Params = Mapping[str, Any]
PathLike = str | os.PathLike[str]


def load(
    path: PathLike, params: Params | None = None, *, functions: Functions | None = None, steps: int | None = None
) -> Problem:
    """Compile a `.ocp` file. `params` and `steps` override the model's; `functions` supplies its externals."""
    if isinstance(path, str) and "\n" in path:
        raise UsageError("load takes the name of a file; parse takes a model's text")
    return Problem(read_source(os.fspath(path)), params, functions, steps)


def parse(
    text: str | Builder, params: Params | None = None, *, functions: Functions | None = None, steps: int | None = None
) -> Problem:
    """Compile a model's text, or what a `Builder` holds."""
    if not isinstance(text, str) and not hasattr(text, "text"):
        raise UsageError(f"parse takes a model's text or a Builder, not a {type(text).__name__}; load takes a file")
    text = text if isinstance(text, str) else text.text()
    if text.endswith(".ocp") and "\n" not in text:
        raise UsageError("parse takes a model's text; load takes the name of a file")
    lines = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    return Problem(Source("<model>", lines), params, functions, steps)


class Problem:
    """A compiled model. It never changes, and can be solved many times and from several threads."""

    def __init__(self, source: Source, params: Params | None, functions: Functions | None, steps: int | None) -> None:
        self._model = compile_model(source, _checked(params), steps)
        self._structure = analyse(self._model)[0]
        self._functions = supplied(functions, self._model.externals)
        # As given, so that a param set to an expression follows the params in it.
        self._given, self._steps = copy.deepcopy(dict(params or {})), steps and int(steps)
        values = {param.name: param.value for param in self._model.params}
        self._params = {
            name: values[name] if name in values else [v for key, v in values.items() if key.startswith(f"{name}[")]
            for name in params or {}
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self._model.source, self._given, self._functions, self._steps)

    def __str__(self) -> str:
        """The model as `.ocp` text."""
        return format_model(self._model)

    def __repr__(self) -> str:
        return f"<Problem {self._model.source.name}>"

    def _repr_latex_(self) -> str:
        return r"$$\begin{array}{l}" + r" \\ ".join(latex_lines(self._model)) + r"\end{array}$$"

    @property
    def warnings(self) -> list[str]:
        """What the compiler accepts but doubts, each with its place."""
        return [self._model.source.render(warning, "warning: ") for warning in doubts(self._model, self._structure)]

    def with_params(self, params: Params) -> Problem:
        """The same model with other params. It reuses this one's solvers where the structure allows."""
        return Problem(self._model.source, merged_params(self._given, _checked(params)), self._functions, self._steps)

    def check(self, *, lambda_: str | Sequence[int | str] | None = None) -> dict[str, Any]:
        """What the compiler found, as `ocdsl check --json` prints it."""
        grid = self._structure.grid()
        return {
            **findings(self._structure, grid),
            "lambda": dispatch.choose_lambda(self._structure, grid, lambda_, may_omit=False),
            "method": dispatch.automatic_method(self._structure),
            "warnings": self.warnings,
        }

    # Trial points overflow as a matter of course, and NumPy must neither warn of it nor raise.
    @np.errstate(all="ignore")
    def solve(
        self,
        method: str = "auto",
        *,
        seed: int = 0,
        time_limit: float | None = None,
        workers: int | None = None,
        start: Solution | PathLike | None = None,
        scheme: str = "rk4",
        refine: float | None = None,
        progress: Callable[[Progress], object] | None = None,
        checkpoint: PathLike | None = None,
        verbose: bool = False,
        lambda_: str | Sequence[int | str] | None = None,
        pinning: str = "relaxed",
        adapt_lambda: bool = True,
        move_lambda: bool = False,
        surrogate: bool = False,
        reachability: bool = True,
        smooth_omitted: bool = False,
        tau: float = 75.0,
    ) -> Solution:
        """Search for the best controls, and return the judge's verdict on them.

        `progress` is called several times a second, and stops the search by returning True. `checkpoint` is a
        file that always holds the best answer so far. Ctrl-C ends the search with the status `interrupted`. If
        an external function or `progress` raises, the exception carries the best answer as its `solution`.
        The keywords from `lambda_` on are those of `hybrid` and of `smoothed`.
        """
        given = locals()
        options = Options(**{name: given[name] for name in Options.__dataclass_fields__})
        if progress is not None and not callable(progress):
            raise UsageError(f"progress must be a function of one argument, not {progress!r}")
        self._require_functions()
        kept = None if checkpoint is None else Checkpoint(checkpoint, start, self._structure, self._functions)
        watcher = _Watcher(self, progress, kept)
        run = self._run(options, start, watcher)
        try:
            return watcher.finish(run, dispatch.execute(run))
        except Exception as error:
            if run.best is not None:
                vars(error)["solution"] = watcher.rescue(run, error)
            raise

    @np.errstate(all="ignore")
    def verify(self, solution: Solution | PathLike) -> Solution:
        """The judge's verdict, under this model, on a solution's controls, variables and free start."""
        self._require_functions()
        solution = as_solution(solution)
        structure, verdict = self._structure, rejudge(solution, self._structure, self._functions)
        is_measurable = verdict.grid.steps and verdict.trajectory.is_finite
        accuracy = measure(structure, verdict, lambda: None) if is_measurable else None
        ending = Ending("solved" if verdict.feasible else "infeasible", "the saved controls were replayed", accuracy)
        described = describe(structure, Candidate(verdict, None), ending)
        described["warnings"] += discrepancies(solution, structure, verdict)
        return replace(solution, **described, **self._identity())

    def _require_functions(self) -> None:
        for name, span in self._model.externals.items():
            if name not in self._functions:
                hint = f"Pass --functions FILE.py, or functions={{{name!r}: ...}} from Python."
                raise self._model.source.error(f"no function was supplied for the external `{name}`", span, hint)

    def _run(
        self, options: Options, start: Solution | PathLike | None = None, watch: Callable[[Run], object] | None = None
    ) -> Run:
        self._require_functions()
        structure = self._structure
        options = dispatch.settle(structure, options)
        lambda_ = dispatch.choose_lambda(structure, structure.grid(), options.lambda_, options.smooth_omitted)
        first = None if start is None else start_from(as_solution(start), structure)
        return Run(structure, options, self._functions, lambda_, first, watch)

    def _identity(self) -> dict[str, Any]:
        source = self._model.source
        # JSON has no infinity, but a param may be given as text.
        params = {name: _as_json(value) for name, value in self._params.items()}
        model = {"name": source.name, "text": source.text}
        return {"model": model, "params": params, "steps": self._steps, "_functions": self._functions}

    def _solution(self, run: Run, ending: Ending) -> Solution:
        assert run.best is not None
        described = describe(self._structure, run.best, ending, run.plateaus.values())
        described["warnings"] = run.notes + described["warnings"]
        return Solution(
            **described,
            **self._identity(),
            method=run.options.method,
            lambda_=run.lambda_,
            seconds=run.seconds,
            evaluations=run.evaluations,
            history=list(run.history),
            seed=run.options.seed,
            options=files.plain(asdict(run.options)),
        )


def as_solution(given: Solution | PathLike) -> Solution:
    if not isinstance(given, Solution | str | os.PathLike):
        raise UsageError(f"expected a Solution or the name of a saved one, not a {type(given).__name__}")
    return given if isinstance(given, Solution) else Solution.load(given)


def _checked(params: Params | None) -> Params:
    if not isinstance(params, Mapping | None):
        raise UsageError(f"params must map names to values, as in {{'k': 2}}, and not be a {type(params).__name__}")
    return params or {}


def merged_params(old: Params, new: Params) -> dict[str, Any]:
    """Setting a whole vector also undoes earlier settings of its parts."""
    return {**{name: value for name, value in old.items() if str(name).partition("[")[0] not in new}, **new}


def _as_json(value: float | list[float]) -> Any:
    if isinstance(value, list):
        return value if all(map(math.isfinite, value)) else f"({', '.join(map(repr, value))})"
    return value if math.isfinite(value) else repr(value)


class _Watcher:
    """Tells the caller how a run is going, and keeps its best answer on disk."""

    def __init__(
        self, problem: Problem, progress: Callable[[Progress], object] | None, checkpoint: Checkpoint | None
    ) -> None:
        self._problem, self._progress, self._checkpoint = problem, progress, checkpoint
        self._saved: Candidate | None = None
        self._next_save = 0.0

    def __call__(self, run: Run) -> bool:
        if self._may_save(run) and run.best is not self._saved and run.seconds >= self._next_save:
            began = run.seconds
            # A full disk is no reason to end the search. The last save reports it.
            with contextlib.suppress(UsageError):
                self.save(run, Ending("interrupted", "the search was still running when this was saved"))
            self._next_save = run.seconds + min(max(0.25, 20 * (run.seconds - began)), 30)
        objective = run.structure.sign * run.best_cost if math.isfinite(run.best_cost) else None
        report = Progress(objective, run.evaluations, run.seconds, run.stage)
        return bool(self._progress and self._progress(report))

    def _may_save(self, run: Run) -> bool:
        # Until a run has done something, an earlier answer in the file is worth more than its first guess.
        return self._checkpoint is not None and bool(self._checkpoint.is_new or run.evaluations or run.history[1:])

    def save(self, run: Run, ending: Ending) -> Solution:
        solution = self._problem._solution(run, ending)
        solution, self._saved = self._checkpoint.save(solution) if self._checkpoint else solution, run.best
        return solution

    def finish(self, run: Run, ending: Ending) -> Solution:
        try:
            return self.save(run, ending)
        except KeyboardInterrupt:
            return self.save(run, replace(ending, status="interrupted"))

    def rescue(self, run: Run, error: Exception) -> Solution:
        ending = Ending("failed", f"{type(error).__name__}: {error}")
        with contextlib.suppress(UsageError):
            if self._may_save(run):
                return self.save(run, ending)
        return self._problem._solution(run, ending)
