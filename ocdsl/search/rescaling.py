"""Search again in the answer's own scales, if loose bounds or a huge penalty have set those of the first search.

IPOPT's tolerances and the margins at edges are shares of the scales, so the real costs can hide below them.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ocdsl.analysis.grid import Array, Trajectory
from ocdsl.analysis.prices import Priced
from ocdsl.analysis.structure import Structure
from ocdsl.judge.readings import on_steps
from ocdsl.judge.verdict import Verdict
from ocdsl.rewrite.penalties import penalties, with_lower_prices, with_outliers_apart, with_squares_held
from ocdsl.rewrite.rewriting import Guarantee, Rewriting
from ocdsl.search.policy import POLICY
from ocdsl.search.run import Account, Run
from ocdsl.search.starts.survey import Survey
from ocdsl.search.through import search_through

_POLICY = POLICY.rescaling
_GROUPS = {"state": "states", "control": "controls", "variable": "variables"}


def search_in_own_scales(run: Run, search: Callable[[Run], Account]) -> Account | None:
    """Gives the account of the last search that gained something, if any did."""
    if run.ledger.is_closed:
        return None
    structure = with_outliers_apart(run.structure, _POLICY.penalty_ratio)
    account, reaches, ratios, is_paid = None, None, list(_POLICY.lowered_ratios), True
    for turn in range(_POLICY.rounds):
        verdict, before = run.incumbent.best.verdict, run.incumbent.cost
        if run.ledger.is_closed or not verdict.trajectory.is_finite:
            break
        found = penalties(structure, verdict.trajectory, _paid(structure, verdict), _POLICY.penalty_ratio)
        own = _reaches(structure, verdict.trajectory)
        if not _is_misfit(run, own, reaches) and not (found and is_paid and ratios):
            break
        ratio, reaches = ratios[0] if ratios else _POLICY.lowered_ratios[-1], own
        near = {kind: _POLICY.on_bound * reach for kind, reach in own.items()}
        rewriting = Rewriting("other scales", structure, Guarantee.EQUIVALENT)
        rewriting = with_lower_prices(structure, found, ratio, near) if found else rewriting
        latest, is_upheld = search_through(run, rewriting, search, _narrowed(rewriting.problem, own))
        if not is_upheld and not turn and (held := with_squares_held(structure, found)):
            search_through(run, held, search, _narrowed(held.problem, own))
        is_paid = not is_upheld
        ratios = ratios[is_paid:]
        account = latest if run.incumbent.cost < before or run.ledger.is_closed else account
    return account


def _paid(structure: Structure, verdict: Verdict) -> Callable[[Priced], float]:
    def paid(term: Priced) -> float:
        if term.integral is None:
            return abs(term.weight * verdict.point[term.atom])
        path = verdict.trajectory
        values = np.abs(term.weight * on_steps(structure, path, verdict.point)[term.atom])
        return float(np.sum(values * np.diff(path.times)) * structure.duration(path.variables))

    return paid


def _reaches(structure: Structure, path: Trajectory) -> dict[str, Array]:
    """How far from its origin each unknown is, on a trajectory or in the numbers that the model compares it with."""
    landmarks, found = structure.landmarks, {}
    for kind, name in _GROUPS.items():
        group, origins = structure.unknowns(kind), structure.origins(kind)
        found[kind] = np.abs(np.atleast_2d(getattr(path, name)) - origins).max(axis=0, initial=0.0)
        for index, origin in enumerate(origins):
            bounds = group.lower[index], group.upper[index]
            marks = [abs(mark - origin) for mark in landmarks.marks[kind, index] if mark not in bounds]
            usual = float(np.median(marks)) if marks else 0.0
            # A discrete value has no scale to misjudge.
            least = math.inf if index in group.discrete and kind == "control" else landmarks.grains[kind, index]
            found[kind][index] = max(found[kind][index], usual, least)
    return found


def _is_misfit(run: Run, reaches: dict[str, Array], searched: dict[str, Array] | None) -> bool:
    """Whether the latest search took some unknown for far larger than it is."""
    if searched is None:
        widths = {kind: (group := run.structure.unknowns(kind)).upper - group.lower for kind in _GROUPS}
        if not any(
            (np.isfinite(widths[kind]) & (widths[kind] > _POLICY.misfit * reaches[kind])).any() for kind in widths
        ):
            return False
        scales = Survey(run.task, run.grid, run.clock.check, is_brief=True).scales
        searched = {kind: getattr(scales, name) for kind, name in _GROUPS.items()}
    return any((searched[kind] > _POLICY.misfit * reaches[kind]).any() for kind in _GROUPS)


def _narrowed(structure: Structure, reaches: dict[str, Array]) -> Structure:
    """With bounds a little beyond those reaches. They only size the unknowns, and are never imposed."""
    groups = {}
    for kind, name in _GROUPS.items():
        group, room = structure.unknowns(kind), _POLICY.room * reaches[kind]
        centre, is_loose = group.clip(structure.origins(kind)), np.isfinite(group.upper - group.lower)
        lower = np.where(is_loose, np.maximum(group.lower, centre - room), group.lower)
        groups[name] = replace(
            group, lower=lower, upper=np.where(is_loose, np.minimum(group.upper, centre + room), group.upper)
        )
    return replace(structure, **groups)  # type: ignore[arg-type]
