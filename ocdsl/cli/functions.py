"""`--functions FILE.py`: the user's own Python, for a model's externals."""

from __future__ import annotations

import functools
import os
import sys
import threading
import traceback
import types
from collections.abc import Callable
from contextlib import nullcontext, redirect_stdout
from dataclasses import dataclass
from typing import Any

from ocdsl.errors import UsageError

_MODULE = "__ocdsl_functions__"


@dataclass(frozen=True)
class FileFunction:
    """Travels to a sweep's workers as source text, so the file may hold what cannot be pickled."""

    path: str
    source: bytes
    name: str

    def __call__(self, *arguments: Any) -> Any:
        # Standard output is for results. Threads must not swap it under one another.
        is_main = threading.current_thread() is threading.main_thread()
        with redirect_stdout(sys.stderr) if is_main else nullcontext():
            return _run(self.path, self.source)[self.name](*arguments)


@functools.lru_cache(maxsize=4)
def _run(path: str, source: bytes) -> dict[str, Any]:
    # Like a script, the file can import its neighbours; unlike one, it cannot hide the libraries in use.
    if (folder := os.path.dirname(path)) not in sys.path:
        sys.path.append(folder)
    module = sys.modules[_MODULE] = types.ModuleType(_MODULE)
    module.__file__ = path
    exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    return vars(module)


def load_functions(path: str) -> dict[str, Callable[..., float]]:
    whole = os.path.abspath(path)
    try:
        with open(path, "rb") as file:
            source = file.read()
    except OSError as error:
        raise UsageError(f"{path}: cannot read the functions: {error.strerror}") from None
    try:
        with redirect_stdout(sys.stderr):
            defined = _run(whole, source)
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == whole]
        line = lines[-1] if lines else getattr(error, "lineno", None)
        place = f"{path}:{line}" if line else path
        raise UsageError(f"{place}: running this file raised {type(error).__name__}: {error}") from error
    return {name: FileFunction(whole, source, name) for name, value in defined.items() if callable(value)}


def users_traceback(error: BaseException) -> str | None:
    """The traceback from the user's function on, if that is where the error came from."""
    step = error.__traceback__
    while step and step.tb_frame.f_code is not FileFunction.__call__.__code__:
        step = step.tb_next
    return "".join(traceback.format_exception(type(error), error, step.tb_next or step)).rstrip() if step else None
