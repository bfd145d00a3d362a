"""Where every unknown is discrete and the plans are few, the judge scores them all. That proves the best."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ocdsl.analysis.grid import Trajectory
from ocdsl.analysis.parts import Unknowns
from ocdsl.proof.ledger import Bound
from ocdsl.search.policy import POLICY
from ocdsl.search.run import Account, Run


def solve(run: Run) -> Account | None:
    """None if the plans are too many, or if the motion under one of them is not determined."""
    structure, grid, most = run.structure, run.grid, POLICY.listing.judged_steps
    controls, variables = _values(structure.controls, most), _values(structure.variables, most)
    if controls is None or variables is None or np.isnan(structure.initial).any():
        return None
    count = math.prod(map(len, controls)) ** min(grid.steps, most) * math.prod(map(len, variables))
    if not 0 < count * max(grid.steps, 1) <= most:
        return None
    run.clock.enter("listing the plans")
    states, least = np.tile(structure.initial, (grid.steps + 1, 1)), math.inf
    for values, *plan in itertools.product(
        itertools.product(*variables), *[list(itertools.product(*controls))] * grid.steps
    ):
        run.clock.check()
        run.workers.count()
        steps = np.array(plan, float).reshape(grid.steps, len(controls))
        verdict = run.incumbent.offer(Trajectory(grid.times, states, steps, np.array(values, float)))
        least = min(least, verdict.cost if verdict.feasible else math.inf)
        if verdict.passage and (verdict.passage.doubts or verdict.passage.fault):
            return None
    run.ledger.record(Bound(least, "a list of all plans", grid))
    return Account(f"all {count} plans were tried", is_settled=True)


def _values(group: Unknowns, most: int) -> list[Sequence[float]] | None:
    """Those that each unknown can take, if none can take more than `most`."""
    found: list[Sequence[float]] = []
    for lower, upper, is_whole, members in zip(group.lower, group.upper, group.is_whole, group.sets, strict=True):
        if members is not None:
            found.append([value for value in members if lower <= value <= upper])
        elif is_whole and upper - lower < most:
            found.append(range(math.ceil(lower), math.floor(upper) + 1))
        elif lower == upper:
            found.append([lower])
        else:
            return None
    return found
