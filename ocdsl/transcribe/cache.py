"""Keeps what was built for a structure, so that other params and other starts reuse it."""

from __future__ import annotations

import functools
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from ocdsl.analysis.structure import Structure

Built = TypeVar("Built")

CASADI_LOCK = threading.RLock()
"""Held wherever the calling process uses CasADi, whose objects are not safe to share between threads."""


def built_once(size: int) -> Callable[[Callable[..., Built]], Callable[..., Built]]:
    """Caches `build(structure, *key)` by the structure's fingerprint and the key."""

    def decorate(build: Callable[..., Built]) -> Callable[..., Built]:
        kept: OrderedDict[Any, Built] = OrderedDict()

        @functools.wraps(build, updated=())
        def fetch(structure: Structure, *arguments: Hashable) -> Built:
            key = (structure.fingerprint, arguments)
            with CASADI_LOCK:
                if key not in kept:
                    kept[key] = build(structure, *arguments)
                    if len(kept) > size:
                        kept.popitem(last=False)
                kept.move_to_end(key)
                return kept[key]

        return fetch

    return decorate
