"""What can be claimed of an answer. These words are the values of a solution's `claim`."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

GLOBAL_OPTIMUM, BEST_PLATEAU, BEST_FOUND = "global optimum", "proven best plateau", "best found"
INFEASIBLE, NONE_FOUND = "proven infeasible", "none found"
NO_CLAIM = ""
"""For what no search stands behind: a run that failed or was unbounded, a replay, or the baseline that does nothing."""


@dataclass(frozen=True)
class Claim:
    """The fields of a solution that say what is proven."""

    claim: str = NO_CLAIM
    optimality: str = BEST_FOUND
    bound: float | None = None
    gap: float | None = None


def of_older_file(saved: Mapping[str, Any]) -> str:
    """The claim that the summary made of a solution that was saved before there was a key for it."""
    if saved["status"] in ("unbounded", "failed", "shifted") or saved["method"] == "uncontrolled":
        return NO_CLAIM
    if not saved["feasible"]:
        return INFEASIBLE if re.search("is proven|contradict", saved.get("reason", "")) else NONE_FOUND
    gap, allowed = saved.get("gap"), saved.get("options", {}).get("gap")
    is_closed = gap is not None and isinstance(allowed, int | float) and gap <= allowed
    return GLOBAL_OPTIMUM if is_closed else saved.get("optimality", BEST_FOUND)
