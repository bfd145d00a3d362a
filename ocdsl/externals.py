"""The Python functions that stand for a model's `external` names."""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ocdsl.errors import UsageError

Functions = Mapping[str, Callable[..., Any]]


@dataclass(frozen=True)
class External:
    """A user's function, held to its promise of one real number."""

    name: str
    function: Callable[..., Any]

    def __call__(self, *arguments: Any) -> float:
        value = self.function(*arguments)
        try:
            # SciPy's interpolators answer for one point with an array of one.
            number = value.item() if isinstance(value, np.ndarray | np.generic) else value
            if not isinstance(number, str | bytes):
                return float(number)
        except (TypeError, ValueError, OverflowError):
            pass
        raise UsageError(f"the external `{self.name}` must return one real number, not {reprlib.repr(value)}")


def supplied(functions: Functions | None, names: Collection[str]) -> dict[str, External]:
    """Those of the functions that the model names."""
    if not isinstance(functions, Mapping | None):
        raise UsageError("functions must map names to functions, as in {'score': lookup}")
    return {
        name: function if isinstance(function, External) else External(name, function)
        for name, function in (functions or {}).items()
        if name in names and callable(function)
    }
