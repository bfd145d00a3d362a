"""ocdsl: a modelling language and solver for optimal control problems whose cost jumps."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ocdsl.errors import ModelError, OcdslError, UsageError
    from ocdsl.options import Progress
    from ocdsl.problem import Problem, load, parse
    from ocdsl.solution import Solution
    from ocdsl.studies.compare import Comparison
    from ocdsl.studies.mapping import Map
    from ocdsl.sweeps.grid import sweep
    from ocdsl.symbolic.builder import Builder

__all__ = [
    "Builder",
    "Comparison",
    "Map",
    "ModelError",
    "OcdslError",
    "Problem",
    "Progress",
    "Solution",
    "UsageError",
    "load",
    "parse",
    "sweep",
]

# Loaded on first use: worker processes and `ocdsl --help` import this package, and must not wait for the compiler.
_HOMES = {
    "Builder": "symbolic.builder",
    "Comparison": "studies.compare",
    "Map": "studies.mapping",
    "ModelError": "errors",
    "OcdslError": "errors",
    "Problem": "problem",
    "Progress": "options",
    "Solution": "solution",
    "UsageError": "errors",
    "load": "problem",
    "parse": "problem",
    "sweep": "sweeps.grid",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ocdsl' has no attribute {name!r}")
    return getattr(import_module(f"ocdsl.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
