"""`--functions FILE.py`: the user's own Python, for a model's externals."""

from __future__ import annotations

import functools
import os
import sys
import threading
import traceback
import types
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from dataclasses import dataclass
from typing import Any

from ocdsl.errors import UsageError
from ocdsl.language import limits
from ocdsl.language.reading.decoding import read_bytes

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
            return _run(self.path, self.source)[0][self.name](*arguments)


@functools.lru_cache(maxsize=4)
def _run(path: str, source: bytes) -> tuple[dict[str, Any], list[str]]:
    """What the file defines, and the files that it read."""
    # Like a script, the file can import its neighbours; unlike one, it cannot hide the libraries in use.
    if (folder := os.path.dirname(path)) not in sys.path:
        sys.path.append(folder)
    module = sys.modules[_MODULE] = types.ModuleType(_MODULE)
    module.__file__ = path
    with _noting_reads() as opened:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    return vars(module), opened


@contextmanager
def _noting_reads() -> Iterator[list[str]]:
    opened: list[str] = []
    is_over = False

    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and not is_over:
            path, _, flags = arguments
            if not isinstance(path, int) and not flags & (os.O_WRONLY | os.O_CREAT):
                opened.append(os.path.abspath(os.fsdecode(path)))

    # Python cannot take such a hook away again.
    sys.addaudithook(note)
    try:
        yield opened
    finally:
        is_over = True


def load_functions(path: str) -> tuple[dict[str, FileFunction], list[str]]:
    """The functions, and the files that were read for them."""
    whole = os.path.abspath(path)
    try:
        source = read_bytes(path, limits.FUNCTIONS_BYTES)
    except OSError as error:
        raise UsageError(f"{path}: cannot read the functions: {error.strerror}") from None
    try:
        with redirect_stdout(sys.stderr):
            defined, opened = _run(whole, source)
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == whole]
        line = lines[-1] if lines else getattr(error, "lineno", None)
        place = f"{path}:{line}" if line else path
        raise UsageError(f"{place}: running this file raised {type(error).__name__}: {error}") from error
    functions = {name: FileFunction(whole, source, name) for name, value in defined.items() if callable(value)}
    return functions, [path, *opened]


def users_traceback(error: BaseException) -> str | None:
    """The traceback from the user's function on, if that is where the error came from."""
    step = error.__traceback__
    while step and step.tb_frame.f_code is not FileFunction.__call__.__code__:
        step = step.tb_next
    return "".join(traceback.format_exception(type(error), error, step.tb_next or step)).rstrip() if step else None
