"""The keys under which a journal keeps its cases.

A key changes with whatever could change the answer, and with nothing else: not with the release, the process, the
folder, or the way in which a number was written.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import inspect
import json
import numbers
import types
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from typing import Any

import cloudpickle
import numpy as np

from ocdsl.language.meaning.arrays.data import LoadedColumns
from ocdsl.options import Options
from ocdsl.sweeps.cases import Case, Cases

_WITHOUT_EFFECT = ("verbose", "workers")
_FORMAT_1_OPTIONS = (
    *("method", "seed", "time_limit", "workers", "scheme", "refine", "lambda_", "pinning", "adapt_lambda"),
    *("move_lambda", "surrogate", "reachability", "smooth_omitted", "tau", "verbose"),
)
_LATER_FIELDS = ("data", "sources", "bound", "gap", "estimate", "events", "schedule", "substeps")
_FORMAT_1_VERSIONS = ("0.1.0", "")


def keys(cases: Cases, grid: list[Case]) -> list[str]:
    """A value that every case replaces has no effect, and so has no part in them."""
    swept = {
        name for key, value in grid[0].items() for name in (value.values if isinstance(value, LoadedColumns) else [key])
    }
    params = {name: value for name, value in cases.definition.params.items() if name not in swept}
    return _keys(replace(cases, definition=replace(cases.definition, params=params)), grid)


def _keys(cases: Cases, grid: list[Case]) -> list[str]:
    usual = asdict(Options())
    options = {k: v for k, v in cases.options.items() if k not in _WITHOUT_EFFECT and v != usual[k]}
    start = cases.start and [cases.start.t, cases.start.states, cases.start.controls, cases.start.variables]
    functions = _functions(cases)
    data = [cases.definition.data] if cases.definition.data else []
    common = _digest(_essence([*_model(cases), functions, options, start, *data], ()))
    return [_digest([common, _essence(case, ())]) for case in grid]


def earlier_keys(cases: Cases, grid: list[Case]) -> Iterator[list[str]]:
    """The keys that earlier releases gave the same cases."""
    if cases.definition.params:
        yield _keys(cases, grid)
    usual = asdict(Options())
    if cases.definition.data or any(
        value != usual[name] for name, value in cases.options.items() if name not in _FORMAT_1_OPTIONS
    ):
        return
    options = {name: cases.options[name] for name in _FORMAT_1_OPTIONS}
    start = cases.start and {key: value for key, value in cases.start.to_dict().items() if key not in _LATER_FIELDS}
    if start:
        start["options"] = {key: value for key, value in start["options"].items() if key in _FORMAT_1_OPTIONS}
    functions = {name: _pickled(function, True) for name, function in _functions(cases).items()}
    for version in _FORMAT_1_VERSIONS:
        common = _digest([version, *_model(cases), functions, options, start])
        yield [_digest([common, case]) for case in grid]


def _model(cases: Cases) -> list[Any]:
    return [cases.definition.source.text, cases.definition.params, cases.definition.steps]


def _functions(cases: Cases) -> dict[str, Any]:
    """As the user gave them."""
    return {name: getattr(external, "function", external) for name, external in cases.definition.functions.items()}


def _digest(value: Any) -> str:
    text = json.dumps(
        value, sort_keys=True, default=lambda item: item.tolist() if hasattr(item, "tolist") else repr(item)
    )
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _essence(value: Any, holders: tuple[int, ...]) -> Any:
    """Plain data that is the same in every process. `holders` are the objects that the value stands in."""
    if id(value) in holders:
        return ["again", holders.index(id(value))]
    inner = functools.partial(_essence, holders=(*holders, id(value)))
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, numbers.Real):
        return float(value) + 0.0 if abs(float(value)) < 2**53 else repr(value)
    if hasattr(value, "__array__") and np.asarray(value).dtype.kind in "iuf":
        return (np.asarray(value, dtype=float) + 0.0).tolist()
    if isinstance(value, list | tuple):
        return list(map(inner, value))
    if isinstance(value, Mapping):
        return {_digest(inner(key)): inner(item) for key, item in value.items()}
    if isinstance(value, set | frozenset):
        return sorted(_digest(inner(item)) for item in value)
    if isinstance(value, LoadedColumns):
        return inner([value.file, value.values])
    if isinstance(value, types.ModuleType):
        return ["module", value.__name__]
    if isinstance(value, types.CodeType):
        return inner([value.co_code.hex(), value.co_consts, value.co_names, value.co_varnames])
    if isinstance(value, types.FunctionType):
        return inner(_parts_of(value))
    if isinstance(value, functools.partial):
        return inner([value.func, value.args, value.keywords])
    return _pickled(value, False)


def _parts_of(function: types.FunctionType) -> list[Any]:
    """A function's code and all that it refers to. A library's is known by its name."""
    if "-packages" in function.__code__.co_filename:
        return [function.__module__, function.__qualname__, [cell.cell_contents for cell in function.__closure__ or ()]]
    names: set[str] = set()
    pending = [function.__code__]
    while pending:
        code = pending.pop()
        names.update(code.co_names)
        pending += [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
    shared = {name: function.__globals__[name] for name in names & function.__globals__.keys()}
    closed = [cell.cell_contents for cell in function.__closure__ or ()]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, closed, shared]


def _pickled(value: Any, with_source: bool) -> str:
    try:
        code = cloudpickle.dumps(value)
    except Exception:
        # Nothing shows that it is the object of an earlier sweep.
        return uuid.uuid4().hex
    # A class or a function may be pickled by its name alone.
    with contextlib.suppress(OSError, TypeError):
        code += inspect.getsource(value if with_source or inspect.isclass(value) else type(value)).encode()
    return hashlib.sha256(code).hexdigest()
