"""A compiled model, and the ways to get one."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ocdsl.errors import Source, UsageError, revealed
from ocdsl.externals import Functions
from ocdsl.language.meaning.arrays.data import Shelf, own_files
from ocdsl.language.meaning.compiler import compile_model
from ocdsl.language.reading.decoding import read_source
from ocdsl.language.writing.printing import format_model
from ocdsl.methods import choice
from ocdsl.options import Options, Progress
from ocdsl.results.checkpoint import Checkpoint
from ocdsl.results.files import PathLike
from ocdsl.results.findings import findings
from ocdsl.runner.compiled import Compiled, Definition, Params
from ocdsl.runner.watcher import Watcher
from ocdsl.solution import Solution

if TYPE_CHECKING:
    from ocdsl.studies.compare import Comparison
    from ocdsl.studies.mapping import Map
    from ocdsl.symbolic.builder import Builder
    from ocdsl.symbolic.model import Symbolic


def load(
    path: PathLike, params: Params | None = None, *, functions: Functions | None = None, steps: int | None = None
) -> Problem:
    """Compile a `.ocp` file. `params` and `steps` override the model's; `functions` supplies its externals."""
    if isinstance(path, str) and "\n" in path:
        raise UsageError("load takes the name of a file; parse takes a model's text")
    source = read_source(os.fspath(path))
    if path == "-":
        return _compile(source, params, functions, steps, None)
    return _compile(source, params, functions, steps, Path(path).parent, os.path.realpath(path))


def parse(
    text: str | Builder | Source,
    params: Params | None = None,
    *,
    functions: Functions | None = None,
    steps: int | None = None,
    folder: PathLike | None = None,
) -> Problem:
    """Compile a model's text, or what a `Builder` holds. Its data files are found in `folder`."""
    if not isinstance(text, str) and not hasattr(text, "text"):
        raise UsageError(f"parse takes a model's text or a Builder, not a {type(text).__name__}; load takes a file")
    if not isinstance(folder, str | os.PathLike | None):
        raise UsageError(f"folder must be the name of a folder, not {folder!r}")
    if isinstance(text, Source):
        return _compile(text, params, functions, steps, folder)
    if not isinstance(text, str):
        from ocdsl.symbolic.builder import values_of

        params = {**values_of(text), **(params or {})} if isinstance(params, Mapping | None) else params
        text = text.text()
    if text.endswith(".ocp") and "\n" not in text:
        raise UsageError("parse takes a model's text; load takes the name of a file")
    lines = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    return _compile(Source("<model>", lines), params, functions, steps, folder)


def _compile(
    source: Source,
    params: Params | None,
    functions: Functions | None,
    steps: int | None,
    folder: PathLike | None,
    *inputs: str,
) -> Problem:
    home = None if folder is None else Path(folder).absolute()
    definition = Definition(source, {}, {} if functions is None else functions, steps, home).with_params(params)
    compiled = Compiled(definition)
    own = own_files(source, home) if home else ()
    return Problem(compiled, (*inputs, *own, *map(os.path.realpath, definition.sources.values())))


class Problem:
    """A compiled model. It never changes, and can be solved many times and from several threads."""

    def __init__(self, model: Definition | Compiled, inputs: tuple[str, ...] = ()) -> None:
        """No output may replace one of the `inputs`, which are the files of the model and its data."""
        self._compiled = model if isinstance(model, Compiled) else Compiled(model)
        self._inputs = inputs

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self._compiled.definition, self._inputs)

    def __str__(self) -> str:
        """The model as `.ocp` text."""
        return format_model(self._compiled.model)

    def __repr__(self) -> str:
        return f"<Problem {revealed(self._compiled.model.source.name)}>"

    def _repr_latex_(self) -> str:
        from ocdsl.language.writing.typesetting import latex_lines

        return r"$$\begin{array}{l}" + r" \\ ".join(latex_lines(self._compiled.model)) + r"\end{array}$$"

    @property
    def warnings(self) -> list[str]:
        """What the compiler accepts but doubts, each with its place."""
        return self._compiled.warnings

    @cached_property
    def symbolic(self) -> Symbolic:
        """The model as SymPy expressions, in its own names."""
        from ocdsl.symbolic.translation import to_sympy

        # After `with_params`, the compiled model's terms may still hold the earlier tables and data.
        given = self._compiled.definition
        return to_sympy(compile_model(given.source, given.params, given.steps, Shelf(given.folder, given.data)))

    def with_params(self, params: Params) -> Problem:
        """The same model with other params. It is compiled again only if they change its form."""
        definition = self._compiled.definition.with_params(params)
        new = [os.path.realpath(file) for key, file in definition.sources.items() if key in (params or ())]
        return Problem(Compiled(definition, self._compiled), tuple({*self._inputs, *new}))

    def check(self, *, lambda_: str | Sequence[int | str] | None = None) -> dict[str, Any]:
        """What the compiler found, as `ocdsl check --json` prints it."""
        structure = self._compiled.switched
        rewriting = choice.rewriting_for(structure, "auto")
        searched = rewriting.problem if rewriting else structure
        grid = searched.grid()
        choice.require_modes(searched)
        return {
            **findings(structure, searched),
            "data": {name: len(values) for name, values in self._compiled.model.data.items()},
            "lambda": choice.choose_lambda(structure, grid, lambda_, may_omit=False),
            "method": choice.automatic_method(searched),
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
        gap: float | None = None,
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
        compiled = self._compiled
        compiled.require_functions()
        functions, inputs = compiled.definition.functions, self._inputs
        kept = None if checkpoint is None else Checkpoint(checkpoint, start, inputs, compiled.structure, functions)
        watcher = Watcher(lambda run, ending: Solution(**compiled.fields(run, ending), _inputs=inputs), progress, kept)
        return watcher.answer(compiled.run(options, None if start is None else as_solution(start), watcher))

    @np.errstate(all="ignore")
    def verify(self, solution: Solution | PathLike) -> Solution:
        """The judge's verdict, under this model, on a solution's controls, variables and free start."""
        self._compiled.require_functions()
        solution = as_solution(solution)
        return replace(solution, **self._compiled.verified(solution), _inputs=self._inputs)

    def compare(
        self,
        methods: Mapping[str, Mapping[str, Any]] | None = None,
        *,
        seed: int = 0,
        time_limit: float | None = 30.0,
        workers: int | None = None,
        smooth_omitted: bool = False,
        progress: Callable[[Progress], object] | None = None,
    ) -> Comparison[Solution]:
        """Run several methods, one after another, as `ocdsl compare` does. `time_limit` is for each.

        `methods` maps labels to keywords of `solve`. By default they are the baselines, `hybrid` and `plateau`.
        """
        from ocdsl.studies.compare import compare

        shared = {"seed": seed, "time_limit": time_limit, "workers": workers}
        found = compare(self._compiled, self.solve, methods, shared, smooth_omitted, progress)
        return replace(found, _inputs=self._inputs)

    @np.errstate(all="ignore")
    def map(
        self,
        over: Mapping[str, ArrayLike | None] | Sequence[str] = (),
        *,
        at: int | None = None,
        full: bool = False,
        seed: int = 0,
        time_limit: float | None = None,
        workers: int | None = None,
        progress: Callable[[Progress], object] | None = None,
    ) -> Map:
        """Which values of two states IPOPT reaches at the grid point `at`, and at what cost, as `ocdsl map` shows.

        `over` names the states, with or without the values to pin them to.
        """
        from ocdsl.studies.mapping import draw_up

        options = Options("hybrid", seed, time_limit, workers)
        return replace(draw_up(self._compiled, over, at, full, options, progress), _inputs=self._inputs)


def compiled_of(problem: Problem) -> Compiled:
    return problem._compiled  # noqa: SLF001


def inputs_of(problem: Problem) -> tuple[str, ...]:
    return problem._inputs  # noqa: SLF001


def as_solution(given: Solution | PathLike) -> Solution:
    if not isinstance(given, Solution | str | os.PathLike):
        raise UsageError(f"expected a Solution or the name of a saved one, not a {type(given).__name__}")
    return given if isinstance(given, Solution) else Solution.load(given)
