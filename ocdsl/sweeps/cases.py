"""One case of a sweep, solved in whichever process or thread it reaches."""

from __future__ import annotations

import json
import math
import os
import pickle
import threading
import traceback
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import cloudpickle
import numpy as np

from ocdsl.errors import ModelError, UsageError
from ocdsl.language.meaning.arrays.data import LoadedColumns
from ocdsl.options import Options
from ocdsl.problem import Problem, as_solution, compiled_of, inputs_of
from ocdsl.runner.compiled import Definition
from ocdsl.solution import Solution

Case = dict[str, Any]
"""The values of the swept params."""


@dataclass(frozen=True)
class Cases:
    """What all the cases of a sweep have in common."""

    definition: Definition
    options: dict[str, Any]
    start: Solution | None
    inputs: tuple[str, ...] = ()
    """The files of the model and of every case's data. They stay in this process."""
    stop: threading.Event = field(default_factory=threading.Event)
    """Reaches only the cases that run on threads of this process."""

    @classmethod
    def of(cls, problem: Problem, grid: list[Case], solve_options: dict[str, Any]) -> Cases:
        """Refuses now what would fail in every case."""
        options = dict(solve_options)
        start = options.pop("start", None)
        if unknown := options.keys() - Options.__dataclass_fields__.keys():
            raise TypeError(f"sweep() got an unexpected keyword argument {min(unknown)!r}")
        settings = Options(**options, workers=1)
        start, compiled = None if start is None else as_solution(start), compiled_of(problem)
        compiled.run(settings, start)
        files = {value.file for case in grid for value in case.values() if isinstance(value, LoadedColumns)}
        return cls(compiled.definition, asdict(settings), start, (*inputs_of(problem), *map(os.path.realpath, files)))

    def __reduce__(self) -> tuple[Any, ...]:
        # Plain pickle, which most executors use, refuses lambdas and closures.
        return _restore, (cloudpickle.dumps(self.definition), self.options, self.start)

    def check_portable(self) -> None:
        try:
            cloudpickle.dumps(self.definition.functions)
        except Exception as error:
            raise UsageError(
                f"the functions cannot be sent to other processes ({error}); pass a ThreadPoolExecutor as the executor"
            ) from error

    def solve(self, case: Case) -> Solution:
        try:
            problem = Problem(self.definition.with_params(case))
            return problem.solve(**self.options, start=self.start, progress=lambda _: self.stop.is_set())
        except (ModelError, UsageError) as error:
            return self.unsolved(case, "failed", str(error).splitlines()[0])
        except (Exception, SystemExit) as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            # A function that was pickled by value has lost the name of its file.
            place = f"in {frame.name}, line " if frame.filename.startswith("<") else f"{frame.filename}:"
            reason = f"{type(error).__name__}: {error} ({place}{frame.lineno})"
            best = getattr(error, "solution", None)
            return replace(best, reason=reason) if best else self.unsolved(case, "failed", reason)

    def adopt(self, solution: Solution) -> Solution:
        """A solution leaves its functions behind when it travels, and needs them to be sampled."""
        return replace(solution, _functions=self.definition.functions, _inputs=self.inputs)

    def unsolved(self, case: Case, status: str, reason: str) -> Solution:
        definition = self.definition.with_params(case)
        return Solution(
            status=status,
            reason=reason,
            feasible=False,
            objective=math.nan,
            violation=math.inf,
            method=self.options["method"],
            lambda_=[],
            seconds=0.0,
            evaluations=0,
            t=np.zeros(1),
            states={},
            controls={},
            variables={},
            model={"name": self.definition.source.name, "text": self.definition.source.text},
            params={name: _recorded(value) for name, value in definition.params.items()},
            sources=dict(definition.sources),
            steps=self.definition.steps,
            scheme=self.options["scheme"],
            seed=int(self.options["seed"]),
            options=dict(self.options),
            _inputs=self.inputs,
        )


def _restore(definition: bytes, *rest: Any) -> Cases:
    return Cases(pickle.loads(definition), *rest)


def _recorded(value: Any) -> Any:
    """A param's value for strict JSON, even if it is the reason that its case failed."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, float) and math.isfinite(value):
        return value
    try:
        return json.loads(json.dumps(value, allow_nan=False))
    except (TypeError, ValueError):
        return str(value)
