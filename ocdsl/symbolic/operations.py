"""The language's operations as SymPy functions, and the table that names them in both directions."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np
import sympy
from sympy.functions.elementary.piecewise import ExprCondPair

from ocdsl.functions import BUILTINS
from ocdsl.language.meaning.constants import fold, fold_arrays

# SymPy's printers find a function by the name of its class, so these classes have the names that they print as.


def symbol(name: str) -> sympy.Symbol:
    return sympy.Symbol(name, real=True)


class Operation(sympy.Function):
    """A real-valued operation that SymPy carries along and does not rewrite."""

    is_real = True

    def _eval_derivative(self, by: Any) -> Any:
        return None

    def _eval_evalf(self, precision: int) -> Any:
        return None


class Jump(Operation):
    """It is worked out only on numbers, by the language's rules. Its derivative is that between its edges."""

    @classmethod
    def eval(cls, *args: Any) -> Any:
        if all(arg.is_comparable for arg in args) and np.isfinite(value := fold(NAMES[cls], list(map(float, args)))):
            return sympy.Integer(int(value)) if value.is_integer() else sympy.Mod(*args)
        return None

    def _eval_derivative(self, by: Any) -> Any:
        return sympy.S.Zero

    def _eval_evalf(self, precision: int) -> Any:
        return self.eval(*(arg.evalf(17) for arg in self.args))

    def doit(self, **hints: Any) -> Any:
        return self.func(*(arg.doit(**hints) for arg in self.args))


class floor(Jump, sympy.floor):
    pass


class ceiling(Jump, sympy.ceiling):
    pass


class sign(Jump, sympy.sign):
    pass


class Mod(Jump, sympy.Mod):
    def _eval_derivative(self, by: Any) -> Any:
        a, b = self.args
        return a.diff(by) - floor(a / b) * b.diff(by)


class round(Jump):
    _imp_ = staticmethod(lambda value: fold_arrays("round", [value]))


class Piecewise(sympy.Piecewise):
    """It drops the cases that are decided, and otherwise keeps its conditions and values as they are."""

    @classmethod
    def eval(cls, *pairs: Any) -> Any:
        live = [pair for pair in pairs if pair.cond is not sympy.false]
        count = next((at + 1 for at, pair in enumerate(live) if pair.cond is sympy.true), len(live))
        if count < 2:
            return sympy.Piecewise(*pairs)
        return cls(*live[:count], evaluate=False)

    def _eval_power(self, exponent: Any) -> None:
        return None


class norm(Operation):
    """It stays whole, because the solver knows its kink at zero and that it is convex."""

    _imp_ = staticmethod(lambda *parts: reduce(np.hypot, parts, 0.0))

    @classmethod
    def eval(cls, *parts: Any) -> Any:
        return cls(*parts, evaluate=False).doit() if all(part.is_number for part in parts) else None

    def doit(self, **hints: Any) -> Any:
        return sympy.sqrt(sympy.Add(*(part.doit(**hints) ** 2 for part in self.args)))

    def _eval_derivative(self, by: Any) -> Any:
        return sympy.Add(*(part * part.diff(by) for part in self.args)) / self


class Hyperbolic(sympy.Function):
    """SymPy's own split a doubtful argument into real and imaginary parts, in a time exponential in its depth."""

    is_real = True

    def as_real_imag(self, deep: bool = True, **hints: Any) -> Any:
        return self, sympy.S.Zero

    def _eval_is_zero(self) -> None:
        return None

    _eval_is_positive = _eval_is_negative = _eval_is_nonnegative = _eval_is_zero


class sinh(Hyperbolic, sympy.sinh):
    pass


class cosh(Hyperbolic, sympy.cosh):
    pass


class tanh(Hyperbolic, sympy.tanh):
    pass


class At(Operation):
    """At(a state, a control or a rate, a time)"""

    _diff_wrt = True

    @classmethod
    def eval(cls, value: Any, time: Any) -> Any:
        return value if value.is_number else None

    def _sympystr(self, printer: Any) -> str:
        return f"{printer.parenthesize(self.args[0], 60)}({printer.doprint(self.args[1])})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        value, time = printer.parenthesize(self.args[0], 60), printer.doprint(self.args[1])
        return rf"{value}\left({time}\right)" + (f"^{{{exp}}}" if exp else "")


class Rate(Operation):
    """Rate(a state or a control)"""

    def _sympystr(self, printer: Any) -> str:
        return f"{printer.doprint(self.args[0])}'"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return rf"\dot{{{printer.doprint(self.args[0])}}}" + (f"^{{{exp}}}" if exp else "")


class Total(Operation):
    """One number for the whole path."""


class integral(Total):
    """integral(integrand), or integral(integrand, start, end). SymPy's own would take the states for constants."""


class peak(Total):
    pass


class switches(Total):
    pass


class starts(Total):
    pass


class dwell(Total):
    pass


class Summed(Operation):
    """The builder's `sum`, in which one symbol may stand for a whole data vector."""


class Length(Operation):
    """The builder's `norm`, in which one symbol may stand for a whole data vector."""


class Inside(Operation):
    """Inside(point, region), which is 1 or 0. `Eq(Inside(...), 1)` is a condition that SymPy can combine."""


class Region(Operation):
    """Region(the Str that names its kind, its arguments...)"""


class Rows(sympy.Tuple):
    """A matrix, as the Tuples of its rows."""


class Members(sympy.Basic):
    """A finite set, in the order given."""


FUNCTIONS: dict[str, Any] = {
    **{name: getattr(sympy, name) for name, row in BUILTINS.items() if row.kind == "smooth" and hasattr(sympy, name)},
    **{kind.__name__: kind for kind in (floor, sign, round, norm, integral, peak, switches, starts, dwell)},
    "abs": sympy.Abs,
    "min": sympy.Min,
    "max": sympy.Max,
    "ceil": ceiling,
    "mod": Mod,
    "sum": Summed,
}
"""Each function of the language that is written `name(arguments)` in both."""
REAL = {kind.__name__: kind for kind in (sinh, cosh, tanh)}
NAMES = {kind: name for table in (FUNCTIONS, REAL, {"norm": Length}) for name, kind in table.items()}
NAMES |= {kind.__bases__[1]: NAMES[kind] for kind in (floor, ceiling, sign, Mod)}


def cases(*args: Any) -> Any:
    """A Piecewise from a condition, its value, ..., and the value otherwise."""
    # ExprCondPair's constructor would multiply out each Piecewise within a condition.
    pairs = zip([*args[1::2], args[-1]], [*args[:-1:2], sympy.true], strict=True)
    return sympy.Basic.__new__(Piecewise, *(sympy.Basic.__new__(ExprCondPair, *pair) for pair in pairs))


def runs(value: Any, running: Any) -> bool:
    """Whether an expression changes with time, if the symbols with the names in `running` do."""
    pending, seen = [value], set()
    while pending:
        expr = pending.pop()
        if expr.is_Symbol and expr.name in running:
            return True
        if not isinstance(expr, At | Total) and id(expr) not in seen:
            seen.add(id(expr))
            pending += expr.args
    return False
