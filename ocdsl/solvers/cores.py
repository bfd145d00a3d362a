"""How many cores this process may keep busy."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def cores() -> int:
    """Those that it may run on, or fewer if a container's quota of CPU time would not feed them."""
    allowed = (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()) or 1
    return math.ceil(min([allowed, *map(_quota, _control_groups())]))


def _control_groups() -> Iterator[Path]:
    """The folders of the groups that can limit this process's CPU time: its own, and each one above."""
    own: dict[str, PurePosixPath] = {}
    for line in _read(_PROCESS / "cgroup").splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or "cpu" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for line in _read(_PROCESS / "mountinfo").splitlines():
        mount, _, system = (part.split(" ") for part in line.partition(" - "))
        kind = system[0]
        if kind not in own or len(mount) < 5 or (kind == "cgroup" and "cpu" not in system[-1].split(",")):
            continue
        root, folder = map(_unescaped, mount[3:5])
        # A container often has only its own group mounted, and may know that by another name.
        is_below = own[kind].is_relative_to(root) and ".." not in own[kind].parts
        inner = own[kind].relative_to(root) if is_below else PurePosixPath()
        yield from (Path(folder, level) for level in (inner, *inner.parents))


def _quota(group: Path) -> float:
    """In cores. No limit is written `max` in version 2, and -1 in version 1."""
    words = _read(group / "cpu.max").split() or [_read(group / f"cpu.cfs_{name}_us") for name in ("quota", "period")]
    try:
        quota, period = map(int, words)
    except ValueError:
        return math.inf
    return quota / period if quota > 0 and period > 0 else math.inf


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)
