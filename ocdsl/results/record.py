"""The frozen record of an answer: plain data, from which every view is made."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from ocdsl.externals import Functions
from ocdsl.proof import claims
from ocdsl.results import files

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Deferred:
    """A field that is worked out when it is first read."""

    compute: Callable[[], Any]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Record:
    """The judge's verdict on the best controls found. The fields are the keys of the JSON form."""

    status: str
    feasible: bool
    objective: float
    violation: float
    method: str
    lambda_: list[int]
    seconds: float
    evaluations: int
    t: Array
    states: dict[str, Array]
    controls: dict[str, Array]
    variables: dict[str, float]
    reason: str = ""
    claim: str = claims.NO_CLAIM
    optimality: str = claims.BEST_FOUND
    bound: float | None = None
    gap: float | None = None
    estimate: float | None = None
    stepwise: bool = False
    terms: list[dict[str, Any]] = field(default_factory=list)
    jumps: list[dict[str, Any]] = field(default_factory=list)
    events: list[dict[str, Any]] = field(default_factory=list)
    schedule: list[dict[str, Any]] = field(default_factory=list)
    plateaus: list[dict[str, Any]] = field(default_factory=list)
    violations: list[dict[str, Any]] = field(default_factory=list)
    conflicts: list[dict[str, Any]] = field(default_factory=list)
    discretisation: dict[str, Any] | None = None
    costates: dict[str, Array] = field(default_factory=dict)
    multipliers: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    history: list[dict[str, float]] = field(default_factory=list)
    model: dict[str, str] = field(default_factory=dict)
    params: dict[str, Any] = field(default_factory=dict)
    data: dict[str, Array] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    steps: int | None = None
    scheme: str = "rk4"
    substeps: int = 1
    seed: int = 0
    options: dict[str, Any] = field(default_factory=dict)
    _functions: Functions = field(default_factory=dict)
    _memory: Any = None
    """What lets a solve in this process go on from here: the model's form, and the solver's multipliers."""

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> Any:
            value = super().__getattribute__(name)
            if type(value) is Deferred:
                with np.errstate(all="ignore"):
                    value = self.__dict__[name] = value.compute()
            return value

    def __getitem__(self, name: str) -> Any:
        """A state, a control or a variable. A vector has a column for each part."""
        values: dict[str, Any] = {**self.states, **self.controls, **self.variables}
        if name in values:
            return values[name]
        if parts := [value for key, value in values.items() if key.startswith(f"{name}[")]:
            return np.stack(parts, axis=-1)
        raise KeyError(f"{name!r} is not one of {', '.join(values)}; sample() evaluates other expressions")

    def __contains__(self, name: str) -> bool:
        return any(name in (key, key.partition("[")[0]) for key in (*self.states, *self.controls, *self.variables))

    def __repr__(self) -> str:
        return f"<Solution {self.status}: objective {self.objective:.9g}, violation {self.violation:.2g}>"

    def __getstate__(self) -> dict[str, Any]:
        # The user's functions may not pickle, and a solution must travel between processes.
        return {**self._fields(), "_functions": {}}

    def _fields(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if not f.name.startswith("_")}

    def to_dict(self) -> dict[str, Any]:
        """The JSON form: plain lists and numbers, with None for what is not finite."""
        return files.encode(self._fields())

    def save(self, path: files.PathLike) -> None:
        """Write `.json`, which loads whole, or `.csv` for a spreadsheet. The old file stays until the new is whole."""
        files.write_solution(path, self.to_dict())

    @classmethod
    def load(cls, path: files.PathLike) -> Self:
        return cls(**files.decode(files.read_json(path), str(path), [f.name for f in fields(cls)]))


def functions_of(record: Record) -> Functions:
    """The external functions, which a record has only in the process that made it."""
    return record._functions  # noqa: SLF001


def memory_of(record: Record) -> Any:
    return record._memory  # noqa: SLF001
