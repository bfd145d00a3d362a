"""The rewritings that a model goes through before a method is chosen for it."""

from __future__ import annotations

from weakref import WeakKeyDictionary

from ocdsl.analysis.structure import Structure
from ocdsl.rewrite.alternatives import alternatives_as_zones
from ocdsl.rewrite.kinks import kinks_as_modes
from ocdsl.rewrite.rewriting import Rewriting
from ocdsl.rewrite.updates import resets_as_updates

CHAIN = (resets_as_updates, alternatives_as_zones, kinks_as_modes)
"""Each takes a structure, and gives None where it does not apply or would not help."""
_KNOWN: WeakKeyDictionary[Structure, Rewriting | None] = WeakKeyDictionary()


def rewritten(structure: Structure) -> Rewriting | None:
    if structure not in _KNOWN:
        whole = None
        for rewrite in () if structure.has_externals else CHAIN:
            if link := rewrite(whole.problem if whole else structure):
                whole = whole.then(link) if whole else link
        _KNOWN[structure] = whole
    return _KNOWN[structure]
