"""Pictures of solutions. Only this module can be imported without Matplotlib."""

from __future__ import annotations

import importlib

from ocdsl.errors import missing_extra
from ocdsl.results import files

PICTURE = (".png", ".svg", ".pdf")
PAGE = (".html", ".htm")


def prepare(path: files.PathLike | None, suffixes: tuple[str, ...] = PICTURE) -> None:
    """Raise now what drawing, or writing to the path, would raise after a long solve."""
    try:
        importlib.import_module("matplotlib")
    except ImportError:
        raise missing_extra("a report" if suffixes == PAGE else "a plot", "plot") from None
    if path is not None:
        files.check_writable(path, suffixes)
