"""Look-ups in CasADi: the piece that a point lies on, and that piece's polynomial."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from ocdsl.analysis.grid import Array
from ocdsl.lookups import Table, horner

_FEW_PIECES = 24
"""Up to here, comparing with each knot is quicker than a call that searches."""


def looked_up(table: Table, point: list[Any]) -> Any:
    terms = table.degree + 1
    if len(point) == 1 and len(table.coefficients) <= _FEW_PIECES:
        rows = _rows(table)
        piece = ca.SX(rows[0])
        for knot, row in zip(table.axes[0].tolist(), rows[1:], strict=True):
            piece = ca.if_else(point[0] >= knot, ca.SX(row), piece)
    else:
        indices = [_piece(table, axis, x) for axis, x in enumerate(point)]
        piece = _reader(table)(indices[0] if len(point) == 1 else indices[0] * (len(table.axes[1]) + 1) + indices[1])
    powers = ca.vertsplit(piece)[len(point) :]
    if len(point) == 2:
        powers = [horner(powers[first : first + terms], point[1] - piece[1]) for first in range(0, terms**2, terms)]
    return horner(powers, point[0] - piece[0])


def _rows(table: Table) -> Array:
    """For each piece, or each pair of pieces: its knots, and then its powers."""
    origins = [table.origin(np.arange(len(knots) + 1), axis) for axis, knots in enumerate(table.axes)]
    corners = np.stack(np.meshgrid(*origins, indexing="ij"), axis=-1).reshape(-1, len(origins))
    powers = table.coefficients if len(origins) == 1 else table.coefficients.transpose(0, 2, 1, 3)
    return np.hstack([corners, powers.reshape(len(corners), -1)])


def _piece(table: Table, axis: int, x: Any) -> Any:
    knots = table.axes[axis]
    # The floor is taken outside the call, where it also stops the derivative.
    position = _locator(table, axis)(ca.fmin(ca.fmax(x, knots[0]), knots[-1]))
    return ca.floor((x >= knots[0]) * (1 + position))


@lru_cache(maxsize=64)
def _locator(table: Table, axis: int) -> Any:
    knots = table.axes[axis]
    return ca.interpolant("locate", "linear", [knots], np.arange(len(knots), dtype=float), {"lookup_mode": ["binary"]})


@lru_cache(maxsize=64)
def _reader(table: Table) -> Any:
    rows = _rows(table)
    return ca.interpolant(
        "read", "linear", [np.arange(len(rows), dtype=float)], rows.ravel(), {"lookup_mode": ["exact"]}
    )
