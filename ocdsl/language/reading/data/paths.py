"""Which file a model may read: one in its own folder, or below it."""

import os
import posixpath
import stat
from itertools import islice
from pathlib import Path, PureWindowsPath

from ocdsl.language.reading.data.error import DataError, nearest, quoted

_MOVE_IT = "Put the file in the model's folder or below it, and name it from there."
_NEIGHBOURS = 2_000


def confined(folder: Path, name: str) -> Path:
    """The regular file that `name` means in `folder`, with its links followed."""
    shown = quoted(name, 200)
    if not name.strip() or "\0" in name:
        raise DataError(f"{shown} is not the name of a file")
    relative = name.replace("\\", "/")
    if relative.startswith(("/", "~/")) or PureWindowsPath(name).drive:
        raise DataError(f"{shown} is an absolute path, which a model cannot name", _MOVE_IT)
    if posixpath.normpath(relative).split("/")[0] == "..":
        raise DataError(f"{shown} is outside the model's folder", _MOVE_IT)
    try:
        root = Path(os.path.realpath(folder))
        path = Path(os.path.realpath(root / relative))
        # Before anything else, so that no message tells what exists outside. A loop stops `realpath` halfway.
        if not path.is_relative_to(root) or Path(os.path.realpath(path)) != path:
            raise DataError(f"{shown} leads out of the model's folder through a symbolic link", _MOVE_IT)
        try:
            mode = path.stat().st_mode
        except (FileNotFoundError, NotADirectoryError):
            raise DataError(f"there is no file {shown} in the model's folder", _suggestion(root, path)) from None
    except (OSError, ValueError) as error:
        raise DataError(f"cannot read {shown}: {getattr(error, 'strerror', None) or error}") from None
    if not stat.S_ISREG(mode):
        raise DataError(f"{shown} is {'a folder, not a file' if stat.S_ISDIR(mode) else 'not a regular file'}")
    return path


def _suggestion(root: Path, missing: Path) -> str:
    """The nearest name, found one folder at a time."""
    path = root
    for part in missing.relative_to(root).parts:
        try:
            with os.scandir(path) as entries:
                names = sorted(entry.name for entry in islice(entries, _NEIGHBOURS) if not entry.is_symlink())
        except OSError:
            return _MOVE_IT
        meant = part if part in names else nearest(part, (name for name in names if not name.endswith(".ocp")))
        if meant is None:
            return _MOVE_IT
        path /= meant
    return f"Did you mean {quoted(path.relative_to(root).as_posix(), 200)}?" if path.is_file() else _MOVE_IT
