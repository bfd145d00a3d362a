"""The front end: from bytes to text to a checked `Model`, and back to text or mathematics."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ocdsl.language.compiler import compile_expression, compile_model
    from ocdsl.language.decoding import decode, read_source
    from ocdsl.language.printing import format_model
    from ocdsl.language.typesetting import latex_lines, mathml

__all__ = [
    "compile_expression",
    "compile_model",
    "decode",
    "format_model",
    "latex_lines",
    "mathml",
    "read_source",
]

_MODULES = {
    "compile_expression": "compiler",
    "compile_model": "compiler",
    "decode": "decoding",
    "format_model": "printing",
    "latex_lines": "typesetting",
    "mathml": "typesetting",
    "read_source": "decoding",
}


def __getattr__(name: str) -> Any:
    # Loaded on demand: Pygments imports this package in any program that looks for a lexer.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
