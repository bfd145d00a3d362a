"""Look-ups as SymPy functions, which `subs`, `diff` and `lambdify` can work out."""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy
from numpy.polynomial import polynomial

from ocdsl.lookups import DEGREES, Table
from ocdsl.symbolic.operations import Operation

_SHOWN = 12
"""A longer vector without a name is printed by its size."""


class Numbers(sympy.AtomicExpr):
    """A constant vector or matrix, which brings its values along. The name is empty if the model gives it none."""

    is_commutative = True

    def __new__(cls, name: str, values: Any) -> Numbers:
        self = super().__new__(cls)
        self.name, self.values = name, np.array(values, dtype=float)
        self._content = name, self.values.shape, self.values.tobytes()
        return self

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.name, self.values

    def _hashable_content(self) -> tuple[Any, ...]:
        return self._content

    def _sympystr(self, printer: Any) -> str:
        return self.name or (f"<{self.values.size} numbers>" if self.values.size > _SHOWN else self._pythoncode(None))

    def _latex(self, printer: Any) -> str:
        return printer.doprint(sympy.Symbol(self.name)) if self.name else rf"\text{{{self}}}"

    def _pythoncode(self, printer: Any) -> str:
        return str(self.values.tolist()).replace("inf", "1e999")

    _numpycode = _mpmathcode = _lambdacode = _pythoncode


def _floats(expr: Any) -> Any:
    """Raises TypeError if a symbol is left."""
    if isinstance(expr, sympy.Tuple):
        return [_floats(part) for part in expr]
    if expr.free_symbols:
        raise TypeError
    return expr.values if isinstance(expr, Numbers) else float(expr)


def _table(kind: str, axes: Any, values: Any) -> Table:
    values = np.asarray(values, dtype=float)
    return Table(kind, [np.asarray(axis, dtype=float) for axis in (axes if values.ndim == 2 else [axes])], values)


class Lookup(Operation):
    """Its arguments are where it is read, and then its table. It is linear in the values, which come last."""

    _imp_: Any

    @classmethod
    def eval(cls, *args: Any) -> Any:
        try:
            return sympy.Float(float(cls._imp_(*map(_floats, args))))
        except (TypeError, ValueError, IndexError):
            return None

    def _eval_evalf(self, precision: int) -> Any:
        return Lookup.eval.__func__(type(self), *self.args)  # type: ignore[attr-defined]

    def _eval_derivative(self, by: Any) -> Any:
        *where, values = self.args
        if not values.has(by):
            return sympy.S.Zero
        is_flat = isinstance(values, sympy.Tuple) and not isinstance(values[0], sympy.Tuple)
        return self.func(*where, sympy.Tuple(*(value.diff(by) for value in values))) if is_flat else None


class hold(Lookup):
    """hold(x, xs, ys)"""

    _imp_ = staticmethod(lambda x, xs, ys: _table("hold", xs, ys)(x))


class Held(Lookup):
    """Held(time, horizon, values) is the language's `hold(values)`."""

    _imp_ = staticmethod(lambda t, end, ys: _table("hold", np.arange(len(ys)) / len(ys), ys)(t / end))

    def _sympystr(self, printer: Any) -> str:
        return f"hold({printer.doprint(self.args[2])})({printer.doprint(self.args[0])})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        time, _, values = map(printer.doprint, self.args)
        return rf"\operatorname{{hold}}_{{{values}}}\left({time}\right)" + (f"^{{{exp}}}" if exp else "")


class Index(Lookup):
    """Index(position, vector)"""

    _imp_ = staticmethod(lambda at, ys: np.asarray(ys)[np.minimum(np.rint(at).astype(int), len(ys) - 1)])

    @classmethod
    def eval(cls, position: Any, vector: Any) -> Any:
        # A part of data keeps its name until `evalf`.
        is_known = isinstance(vector, sympy.Tuple) and position.is_Integer and -len(vector) <= position < len(vector)
        return vector[position] if is_known else None

    def _sympystr(self, printer: Any) -> str:
        return f"{printer.doprint(self.args[1])}[{printer.doprint(self.args[0])}]"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        position, vector = map(printer.doprint, self.args)
        return rf"{{{vector}}}_{{{position}}}" + (f"^{{{exp}}}" if exp else "")


class ContinuousLookup(Lookup):
    """A continuous look-up, whose last arguments are the point, the axes and the values."""

    def _eval_derivative(self, by: Any) -> Any:
        *own, point, axes, values = self.args
        if axes.has(by) or (total := super()._eval_derivative(by)) is None:
            return None
        parts = point if isinstance(point, sympy.Tuple) else [point]
        degree, orders = own or (DEGREES[type(self).__name__], [0] * len(parts))
        for axis, part in enumerate(parts):
            raised = sympy.Tuple(*(order + int(at == axis) for at, order in enumerate(orders)))
            total += part.diff(by) * slope(degree, raised, point, axes, values)
        return total


def _on_curve(degree: float, orders: Any, point: Any, axes: Any, values: Any) -> Any:
    table = _table("interp" if degree == 1 else "spline", axes, values)

    def at(*place: float) -> float:
        powers = table.coefficients
        for axis, x in enumerate(place):
            piece = table.piece(x, axis)
            derived = polynomial.polyder(powers[piece], int(orders[axis]))
            powers = polynomial.polyval(x - table.origin(piece, axis), derived)
        return float(powers)

    return np.vectorize(at)(*(point if len(table.axes) == 2 else [point]))[()]


class interp(ContinuousLookup):
    _imp_ = staticmethod(lambda *args: _on_curve(1, (0, 0), *args))


class spline(ContinuousLookup):
    _imp_ = staticmethod(lambda *args: _on_curve(3, (0, 0), *args))


class slope(ContinuousLookup):
    """slope(degree, order along each axis, point, axes, values) is a derivative of an `interp` or a `spline`."""

    _imp_ = staticmethod(_on_curve)


LOOKUPS = {kind.__name__: kind for kind in (hold, interp, spline)}
