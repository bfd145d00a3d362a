"""A model with all that the compiler has made of it."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from ocdsl.analysis.analyse import analyse, doubts
from ocdsl.errors import Source, UsageError
from ocdsl.externals import Functions, supplied
from ocdsl.judge.accuracy import accuracy_of
from ocdsl.judge.ending import Ending
from ocdsl.judge.verdict import Candidate
from ocdsl.language.meaning.compiler import compile_model
from ocdsl.methods import choice
from ocdsl.options import Options
from ocdsl.results import files
from ocdsl.results.describe import describe
from ocdsl.results.record import Record
from ocdsl.results.replay import discrepancies, rejudge, start_from
from ocdsl.search.run import Run, Task

Params = Mapping[str, Any]


@dataclass(frozen=True)
class Definition:
    """What a problem is made from. It is all that travels to another process."""

    source: Source
    params: Params
    """As given, so that a param set to an expression follows the params in it."""
    functions: Functions
    steps: int | None

    def with_params(self, params: Params | None) -> Definition:
        """Setting a whole vector also undoes earlier settings of its parts."""
        if not isinstance(params, Mapping | None):
            raise UsageError(f"params must map names to values, as in {{'k': 2}}, and not be a {type(params).__name__}")
        new = copy.deepcopy(dict(params or {}))
        kept = {name: value for name, value in self.params.items() if str(name).partition("[")[0] not in new}
        return replace(self, params=kept | new)


class Compiled:
    def __init__(self, definition: Definition) -> None:
        self.model = compile_model(definition.source, definition.params, definition.steps)
        self.structure = analyse(self.model)[0]
        functions = supplied(definition.functions, self.model.externals)
        self.definition = replace(definition, functions=functions, steps=definition.steps and int(definition.steps))

    @property
    def warnings(self) -> list[str]:
        return [self.model.source.render(warning, "warning: ") for warning in doubts(self.model, self.structure)]

    def require_functions(self) -> None:
        for name, span in self.model.externals.items():
            if name not in self.definition.functions:
                hint = f"Pass --functions FILE.py, or functions={{{name!r}: ...}} from Python."
                raise self.model.source.error(f"no function was supplied for the external `{name}`", span, hint)

    def run(self, options: Options, start: Record | None = None, watch: Callable[[Run], object] | None = None) -> Run:
        """A run that is ready to begin. Raises if the options or the start do not suit the model."""
        self.require_functions()
        structure = self.structure
        options = choice.settle(structure, options)
        lambda_ = choice.choose_lambda(structure, structure.grid(), options.lambda_, options.smooth_omitted)
        first = None if start is None else start_from(start, structure)
        return Run.of(Task(structure, options, self.definition.functions, first), lambda_, watch)

    def fields(self, run: Run, ending: Ending) -> dict[str, Any]:
        """Those of the record of a run's best answer."""
        board, options = run.board, run.task.options
        return {
            **describe(self.structure, board.best, ending, board.plateaus.values()),
            **self._identity(),
            "method": options.method,
            "lambda_": board.lambda_,
            "seconds": run.clock.seconds,
            "evaluations": run.workers.evaluations,
            "history": list(board.history),
            "seed": options.seed,
            "options": files.plain(asdict(options)),
        }

    def verified(self, record: Record) -> dict[str, Any]:
        """The fields that a replay of a record's controls replaces."""
        structure, verdict = self.structure, rejudge(record, self.structure, self.definition.functions)
        status = "solved" if verdict.feasible else "infeasible"
        ending = Ending(status, "the saved controls were replayed", accuracy_of(structure, verdict))
        described = describe(structure, Candidate(verdict, None), ending)
        described["warnings"] += discrepancies(record, structure, verdict)
        return described | self._identity()

    def _identity(self) -> dict[str, Any]:
        definition, values = self.definition, {param.name: param.value for param in self.model.params}
        params = {
            name: values[name] if name in values else [v for key, v in values.items() if key.startswith(f"{name}[")]
            for name in definition.params
        }
        return {
            "model": {"name": definition.source.name, "text": definition.source.text},
            "params": {name: _as_json(value) for name, value in params.items()},
            "steps": definition.steps,
            "_functions": definition.functions,
        }


def _as_json(value: float | list[float]) -> Any:
    """JSON has no infinity, but a param may be given as text."""
    if isinstance(value, list):
        return value if all(map(math.isfinite, value)) else f"({', '.join(map(repr, value))})"
    return value if math.isfinite(value) else repr(value)
