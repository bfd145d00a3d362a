"""Move a point that nearly meets a subproblem's constraints onto them, to the last digits.

IPOPT stays inside every inequality, and so never arrives where there is no inside: on a plateau that is one point,
or on an edge at which a constraint ends. Only that last step tells a plateau that can be reached from one that cannot.
"""

from __future__ import annotations

import numpy as np

from ocdsl.analysis.grid import Array
from ocdsl.transcribe.instance import Instance

_MOST_STEPS = 60
"""Enough for a row like a^2 <= 0, on which each step only halves a."""
_IDLE_STEPS = 4
_EXACT = 1e-15
_MET = 1e-10
"""The largest miss, relative to its row's scale, that rounding can explain."""
_DAMPING = 1e-14
"""Lets rows repeat or contradict each other."""
_FARTHEST = 1e-2
"""A point that has to move further, relative to the scales, is no longer the optimum that was found."""


def project(instance: Instance, start: Array) -> Array | None:
    """The point after Gauss-Newton steps on the rows that it breaks, or None if those do not mend it."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    lower, upper, targets = instance.true_limits()
    rows, columns = instance.nlp.jacobian_at
    is_equality = instance.layout.is_equality & np.isfinite(targets)
    is_active, is_free = is_equality.copy(), lower < upper
    point, best, least, idle = start, start, np.inf, 0
    for _ in range(_MOST_STEPS):
        is_free &= (point >= lower) & (point <= upper)
        point = np.clip(instance.with_true_kinks(np.clip(point, lower, upper)), lower, upper)
        residuals = (instance.evaluate(point)[1] - targets) / instance.row_size
        miss = np.where(is_equality, np.abs(residuals), residuals).max(initial=0.0)
        is_broken = ~is_active & (residuals > 0)
        idle = 0 if miss < 0.9 * least or is_broken.any() else idle + 1
        if miss < least:
            best, least = point, miss
        if not _EXACT < miss < np.inf or idle == _IDLE_STEPS:
            break
        is_active |= is_broken
        entries = instance.derivatives(point)[1] * (instance.size * is_free)[columns] / instance.row_size[rows]
        jacobian = sparse.csr_array((entries, (rows, columns)), (len(targets), len(point)))[is_active]
        lengths = np.sqrt((jacobian * jacobian).sum(axis=1)) + 1e-300
        jacobian = sparse.diags_array(1 / lengths) @ jacobian
        blocks = [[sparse.eye_array(len(point)), jacobian.T], [jacobian, -_DAMPING * sparse.eye_array(len(lengths))]]
        wanted = np.concatenate(
            [np.zeros(len(point)), np.where(lengths > 1e-200, -residuals[is_active] / lengths, 0.0)]
        )
        try:
            point = point + instance.size * splu(sparse.block_array(blocks, format="csc")).solve(wanted)[: len(point)]
        except RuntimeError:
            break
    moves = instance.unpack(np.abs(best - start) / instance.size)
    farthest = max(part.max(initial=0.0) for part in (moves.states, moves.controls, moves.variables))
    return best if least <= _MET and farthest <= _FARTHEST else None
