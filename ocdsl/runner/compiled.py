"""A model with all that the compiler has made of it."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ocdsl.analysis.analyse import Outline, doubts, outline, study
from ocdsl.analysis.structure import Structure
from ocdsl.errors import ModelError, Source, UsageError
from ocdsl.externals import Functions, supplied
from ocdsl.judge.accuracy import accuracy_of
from ocdsl.judge.ending import Ending
from ocdsl.judge.verdict import Candidate
from ocdsl.language.meaning.arrays.data import LoadedColumns, Shelf, columns_for
from ocdsl.language.meaning.compiler import compile_model
from ocdsl.language.model import Model
from ocdsl.language.reading.data.arrays import as_numbers
from ocdsl.language.writing.printing import format_value
from ocdsl.methods import choice
from ocdsl.options import Options
from ocdsl.proof.ledger import Ledger
from ocdsl.results import files
from ocdsl.results.describe import describe
from ocdsl.results.events import with_events
from ocdsl.results.record import Record, memory_of
from ocdsl.results.replay import discrepancies, rejudge, start_from
from ocdsl.search.run import Run, Task
from ocdsl.transcribe.subproblem import Duals

Params = Mapping[str, Any]


@dataclass(frozen=True)
class Definition:
    """What a problem is made from. It is all that travels to another process."""

    source: Source
    params: Params
    """As given, so that a param set to an expression follows the params in it."""
    functions: Functions
    steps: int | None
    folder: Path | None = None
    data: Mapping[str, Any] = field(default_factory=dict)
    """What has been read from the model's files. A problem never reads them again."""
    sources: Mapping[str, str] = field(default_factory=dict)
    """The files that were given in their place."""

    def with_params(self, params: Params | None) -> Definition:
        """Setting a whole vector also undoes earlier settings of its parts."""
        if not isinstance(params, Mapping | None):
            raise UsageError(f"params must map names to values, as in {{'k': 2}}, and not be a {type(params).__name__}")
        given = {key: columns_for(self.source, key, value) for key, value in copy.deepcopy(dict(params or {})).items()}
        files = {key: value for key, value in given.items() if isinstance(value, LoadedColumns)}
        # A single vector goes on top of a whole file.
        new = {
            name: values for key in sorted(files, key=str.isidentifier) for name, values in files[key].values.items()
        }
        new |= {key: value for key, value in given.items() if key not in files}
        kept = {name: value for name, value in self.params.items() if str(name).partition("[")[0] not in new}
        sources = {key: file for key, file in self.sources.items() if key not in new}
        return replace(self, params=kept | new, sources=sources | {key: value.file for key, value in files.items()})


class _Base(NamedTuple):
    """What was really compiled."""

    params: Params
    model: Model
    outline: Outline


class Compiled:
    _base: _Base

    def __init__(self, definition: Definition, like: Compiled | None = None) -> None:
        """A problem that differs from `like` only in numbers that shape nothing is not compiled again."""
        revalued = like and like._revalued(definition)  # noqa: SLF001
        if like and revalued:
            self._base, self.structure = like._base, revalued  # noqa: SLF001
            self.definition = definition
            return
        model = compile_model(
            definition.source, definition.params, definition.steps, Shelf(definition.folder, definition.data)
        )
        self._base = _Base(definition.params, model, outline(model))
        self.structure = study(self._base.outline)
        functions = supplied(definition.functions, model.externals)
        read = {name: values for name, values in model.data.items() if name not in model.overridden}
        steps, data = definition.steps and int(definition.steps), {**definition.data, **read}
        self.definition = replace(definition, functions=functions, steps=steps, data=data)

    def _news(self, definition: Definition) -> dict[str, Any]:
        old = self._base.params
        return {name: value for name, value in definition.params.items() if name not in old or old[name] is not value}

    def _revalued(self, definition: Definition) -> Structure | None:
        base = self._base
        if base.outline.flattener.has_zero_products:
            return None
        changes = base.model.revalue(self._news(definition)) if base.params.keys() <= definition.params.keys() else None
        found = None if changes is None else base.outline.revalued(changes)
        structure = found and study(found)
        # A start outside its bounds is the compiler's to explain.
        return (
            structure if structure and (np.isnan(structure.initial) == np.isnan(self.structure.initial)).all() else None
        )

    @cached_property
    def model(self) -> Model:
        model, news = self._base.model, {name: as_numbers(value) for name, value in self._news(self.definition).items()}
        if not news:
            return model
        parts = {
            f"{name}[{at}]" if value.ndim else name: float(part)
            for name, value in news.items()
            if name not in {*model.data, *model.matrices}
            for at, part in enumerate(value.flat)
        }
        return replace(
            model,
            params=tuple(replace(param, value=parts.get(param.name, param.value)) for param in model.params),
            matrices={name: news.get(name, values) for name, values in model.matrices.items()},
            data={name: news.get(name, values) for name, values in model.data.items()},
            overridden=model.overridden | news.keys(),
        )

    @cached_property
    def switched(self) -> Structure:
        """With each `a * b = 0` on controls read as `a = 0 or b = 0`, if a method can then take the model."""
        if not self._base.outline.flattener.has_zero_products or self.structure.has_externals:
            return self.structure
        try:
            structure = study(outline(self.model, splits_products=True))
            choice.require_modes(structure)
        except ModelError:
            return self.structure
        return structure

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
        structure = self.switched if options.method in ("auto", "switching") else self.structure
        rewriting = choice.rewriting_for(structure, options.method)
        searched = rewriting.problem if rewriting else structure
        options = choice.settle(searched, options)
        lambda_ = choice.choose_lambda(structure, searched.grid(), options.lambda_, options.smooth_omitted)
        first = None if start is None else start_from(start, structure)
        if first and rewriting and not searched.choices.has_events:
            # The judge takes a model with events on any grid, but a bound holds only on this one.
            first = first.on(searched.grid().times)
        form, duals = (start and memory_of(start)) or (None, None)
        duals = duals if duals and not rewriting and form == _form(structure, options.scheme, duals) else None
        substeps = start.substeps if start and duals else 1
        task = Task(structure, options, self.definition.functions, first, duals, substeps, rewriting)
        return Run.of(task, lambda_, watch)

    def fields(self, run: Run, ending: Ending) -> dict[str, Any]:
        """Those of the record of a run's best answer."""
        incumbent, options, structure = run.incumbent, run.task.options, run.structure
        claim = run.ledger.claim(ending.status, has_searched=options.method != "uncontrolled")
        ending = replace(ending, notes=(*run.ledger.warnings, *ending.notes))
        described = describe(structure, incumbent.best, ending, claim, incumbent.plateaus.values())
        return {
            **described,
            "estimate": None if incumbent.estimate is None else structure.sign * incumbent.estimate + 0.0,
            "_memory": (
                _form(structure, incumbent.grid.scheme, incumbent.best.duals),
                incumbent.best.duals if ending.status == "solved" else None,
            ),
            **self._identity(),
            "method": options.method,
            "lambda_": with_events(described, incumbent.grid.times[incumbent.lambda_])
            if incumbent.best.verdict.passage
            else incumbent.lambda_,
            "seconds": run.clock.seconds,
            "evaluations": run.workers.evaluations,
            "history": list(incumbent.history),
            "seed": options.seed,
            "options": files.plain(vars(options)),
        }

    def verified(self, record: Record) -> dict[str, Any]:
        """The fields that a replay of a record's controls replaces."""
        structure, verdict = self.structure, rejudge(record, self.structure, self.definition.functions)
        status = "solved" if verdict.feasible else "infeasible"
        ending = Ending(status, "the saved controls were replayed", accuracy_of(structure, verdict))
        ledger = Ledger(structure, verdict.grid, 0.0)
        ledger.witness(verdict.grid, verdict)
        described = describe(structure, Candidate(verdict, None), ending, ledger.claim(status, has_searched=False))
        described["warnings"] = [*described["warnings"].compute(), *discrepancies(record, structure, verdict)]
        for name, values in record.data.items():
            if name in self.model.data and not np.array_equal(values, self.model.data[name]):
                described["warnings"].append(f"The data {name} is not what it was. The new values were used.")
        if verdict.passage:
            described["lambda_"] = with_events(described, record.t[record.lambda_] / (record.t[-1] or 1.0))
        return described | self._identity() | {"_memory": None, "estimate": None}

    def _identity(self) -> dict[str, Any]:
        definition, model = self.definition, self.model
        names = [name for name in definition.params if name.partition("[")[0] not in model.data]
        return {
            "model": {"name": definition.source.name, "text": definition.source.text},
            "params": {name: _as_json(model.value_of(name)) for name in names},
            "data": {name: values.copy() for name, values in model.data.items()},
            "sources": dict(definition.sources),
            "steps": definition.steps,
            "_functions": definition.functions,
        }


def _form(structure: Structure, scheme: str, duals: Duals | None) -> tuple[Any, ...]:
    """What must stay the same for a solve to go on from an answer, and to trust that its steps are fine enough."""
    graph, rates = structure.graph, [equation.node for equation in structure.dynamics]
    # A proof must not rest on a grid that was only checked for slower dynamics.
    nodes = graph.below([*rates, structure.horizon or 0]) if duals and duals.is_convex else []
    factors = (
        arg for node in nodes if graph[node].op == "mul" and "state" in graph.holds[node] for arg in graph[node].args
    )
    return (
        structure.fingerprint,
        scheme,
        [graph.constant(node) for node in (*graph.below(factors), *[structure.horizon or 0] * bool(nodes))],
    )


def _as_json(value: Any) -> Any:
    """JSON has no infinity, but a param may be given as text."""
    return value if np.isfinite(value).all() else format_value(value, repr)
