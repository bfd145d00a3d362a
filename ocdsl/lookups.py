"""The tables behind `hold`, `interp` and `spline`: polynomial pieces between knots, and one more on each side."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Interval = tuple[float, float]

DEGREES = {"hold": 0, "interp": 1, "spline": 3}
_FLAT = 1e-12
"""A change of slope below this share of the slopes is rounding."""
_MODEST = 1e100
"""No slope of smaller numbers overflows."""


class Table:
    """Values on one or two rising axes. Two tables with the same numbers are equal."""

    def __init__(self, kind: str, axes: Sequence[Array], values: Array) -> None:
        self.kind, self.axes, self.values = kind, tuple(axes), values
        self.degree = DEGREES[kind]
        numbers = b"".join(np.ascontiguousarray(part + 0.0).tobytes() for part in (*axes, values))
        self._name = f"{kind}{values.shape}:{hashlib.sha256(numbers).hexdigest()[:32]}"

    def __repr__(self) -> str:
        return self._name

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self._name == other._name

    def __hash__(self) -> int:
        return hash(self._name)

    @cached_property
    def coefficients(self) -> Array:
        """By piece and rising power; in two dimensions by piece, power, piece and power."""
        pieces = _pieces(self.kind, self.axes[0], self.values)
        if len(self.axes) == 1:
            return pieces
        return _pieces(self.kind, self.axes[1], np.moveaxis(pieces, 2, 0)).transpose(2, 3, 0, 1)

    @cached_property
    def is_finite(self) -> bool:
        """Whether its values are, and all that is worked out from them."""
        largest = max(np.abs(part).max() for part in (self.values, *self.axes))
        if not self.degree or not _MODEST < largest < math.inf:
            return bool(largest < math.inf)
        try:
            with np.errstate(all="ignore"):
                widths = [np.ptp(knots) for knots in self.axes]
                return bool(np.isfinite([*widths, 2 * np.abs(self.coefficients).max()]).all())
        except ValueError:
            return False

    def piece(self, x: Any, axis: int = 0) -> Any:
        return np.searchsorted(self.axes[axis], x, side="right")

    def origin(self, piece: Any, axis: int = 0) -> Any:
        """The knot from which a piece's powers are counted."""
        return self.axes[axis][np.maximum(piece - 1, 0)]

    def __call__(self, *point: Any) -> Any:
        if len(point) == 1:
            # 0.1 + 0.2 has reached a knot at 0.3, and so has 0.7 - 0.4.
            return self.on_piece_of(point[0], point[0] + (not self.degree) * _FLAT * np.abs(point[0]))
        x, y = np.broadcast_arrays(*point)
        across, up = self.piece(x), self.piece(y, 1)
        along_y = np.moveaxis(self.coefficients[across, :, up, :], -1, 0)
        along_x = horner(along_y, (y - self.origin(up, 1))[..., None])
        return horner(np.moveaxis(along_x, -1, 0), x - self.origin(across))[()]

    def on_piece_of(self, x: Any, anchor: Any) -> Any:
        """The value at x of the piece that holds `anchor`."""
        piece = self.piece(anchor)
        value = horner(np.moveaxis(self.coefficients[piece], -1, 0), x - self.origin(piece))
        return np.where(np.isnan(x), np.nan, value)[()]

    @cached_property
    def breaks(self) -> Array:
        """The knots at which a `hold` changes its value, or an `interp` its slope."""
        top = self.coefficients[:, -1]
        return self.axes[0][np.abs(np.diff(top)) > _FLAT * np.abs(top).max() if self.degree else top[1:] != top[:-1]]

    @cached_property
    def turning_points(self) -> Array:
        """In one dimension: the knots, and where a spline's slope is zero between them."""
        knots = self.axes[0]
        if self.degree < 3:
            return knots
        with np.errstate(all="ignore"):
            offsets = _roots(*np.polynomial.polynomial.polyder(self.coefficients[1:-1].T))
        return np.union1d(knots, (knots[:-1] + offsets)[(offsets > 0) & (offsets < np.diff(knots))])

    def range(self, spans: Sequence[Interval]) -> Interval:
        """Bounds on the values over an interval of each argument."""
        if len(spans) == 2:
            return (self.values.min(), self.values.max()) if self.kind == "interp" else (-math.inf, math.inf)
        return self.derivative_range(spans[0], 0)

    def derivative_range(self, span: Interval, order: int) -> Interval:
        """Bounds on a derivative within the pieces that meet an interval."""
        low, high = span
        last = self.piece(high) if self.kind == "hold" else np.searchsorted(self.axes[0], high)
        pieces = np.arange(min(self.piece(low), last), last + 1)
        edges = np.concatenate([[-np.inf], self.axes[0], [np.inf]])
        ends = np.array([np.maximum(edges[pieces], low), np.minimum(edges[pieces + 1], high)]) - self.origin(pieces)
        powers = np.polynomial.polynomial.polyder(self.coefficients[pieces].T, order)
        with np.errstate(all="ignore"):
            if len(powers) > 2:
                slope = np.vstack([np.polynomial.polynomial.polyder(powers), np.zeros(len(pieces))])
                turns = np.nan_to_num(_roots(*slope[:3]), posinf=0, neginf=0)
                ends = np.vstack([ends, np.clip(turns, ends[0], ends[1])])
            # The outer pieces are lines, and only they have infinite ends.
            far = np.where(powers[1] == 0, powers[0], powers[1] * ends) if len(powers) > 1 else powers[0]
            values = np.where(np.isinf(ends), far, horner(powers, ends))
        return float(values.min()), float(values.max())

    def slope(self, span: Interval) -> int:
        """1 if it rises over an interval, -1 if it falls, and 0 if it does both."""
        return _sign(*self.derivative_range(span, 1)) if self.degree else 0

    def bend(self, span: Interval) -> int:
        """1 if it is convex over an interval, -1 if it is concave, and 0 if it is neither."""
        if self.kind == "spline":
            low, high = self.derivative_range(span, 2)
            noise = _FLAT * np.abs(self.coefficients[:, 2]).max()
            return _sign(low * (abs(low) > noise), high * (abs(high) > noise))
        changes = self.kinks(span)[1]
        return _sign(changes.min(initial=0.0), changes.max(initial=0.0))

    def kinks(self, span: Interval) -> tuple[Array, Array]:
        """The knots of an `interp` inside an interval, and by how much the slope grows at each."""
        knots = self.breaks[(span[0] < self.breaks) & (self.breaks < span[1])]
        pieces = self.piece(knots)
        return knots, self.coefficients[pieces, 1] - self.coefficients[pieces - 1, 1]

    def lines(self, span: Interval) -> list[tuple[float, ...]]:
        """The different pieces of an `interp` over an interval: a knot, the value there, and the slope."""
        pieces = [int(self.piece(span[0])), *self.piece(self.kinks(span)[0]).tolist()]
        return [(float(self.origin(piece)), *self.coefficients[piece].tolist()) for piece in pieces]

    @cached_property
    def magnitude_weights(self) -> Array:
        """An `interp` as a weighted sum of 1 and of |x - knot| for each knot; in two dimensions, of their products."""
        weights = self.values
        for axis, knots in enumerate(self.axes):
            values = np.moveaxis(weights, axis, 0)
            changes = np.diff(_pieces("interp", knots, values)[:, 1], axis=0)
            weights = np.moveaxis(np.concatenate([values[:1] + values[-1:], changes]) / 2, 0, axis)
        return weights


def horner(powers: Any, x: Any) -> Any:
    """A polynomial from its rising powers, on numbers, arrays or symbols."""
    value = powers[len(powers) - 1]
    for index in reversed(range(len(powers) - 1)):
        value = value * x + powers[index]
    return value


def _pieces(kind: str, knots: Array, values: Array) -> Array:
    """By piece and by power, and then by the further axes of the values."""
    pieces = np.zeros((len(knots) + 1, DEGREES[kind] + 1, *values.shape[1:]))
    pieces[0, 0], pieces[1:, 0] = values[0], values
    if kind == "interp":
        pieces[1:-1, 1] = (np.diff(values, axis=0).T / np.diff(knots)).T
    elif kind == "spline" and len(knots) > 1:
        from scipy.interpolate import CubicSpline

        curve = CubicSpline(knots, values)
        pieces[1:-1] = np.swapaxes(curve.c[::-1], 0, 1)
        pieces[[0, -1], 1] = curve(knots[[0, -1]], 1)
    return pieces


def _roots(c: Array, b: Array, a: Array) -> Array:
    """Of a x^2 + b x + c, in the form that loses no digits; NaN or infinite where there is none."""
    q = -(b + np.where(b < 0, -1, 1) * np.sqrt(b * b - 4 * a * c)) / 2
    return np.array([q / a, c / q])


def _sign(low: float, high: float) -> int:
    return 1 if low >= 0 else -1 if high <= 0 else 0
