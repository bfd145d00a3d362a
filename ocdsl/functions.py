"""The built-in functions, one row each. Every stage reads this table, so it imports no library."""

import math
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Builtin:
    """A built-in function.

    A smooth scalar function needs nothing but its row: CasADi and NumPy both know it by `name`.
    """

    name: str
    kind: Literal["smooth", "kink", "jump"]
    summary: str
    arity: int | None = 1
    """None takes one argument or more."""
    shape: Literal["elementwise", "reduce"] = "elementwise"
    """`reduce` turns all the parts of all its arguments into one number."""
    slope: int = 0
    """1 if increasing, -1 if decreasing, 0 if neither."""
    domain: tuple[float, float] = (-math.inf, math.inf)
    image: tuple[float, float] = (-math.inf, math.inf)

    @property
    def numpy_name(self) -> str:
        return "arc" + self.name[1:] if self.name.startswith(("asin", "acos", "atan")) else self.name


_NONNEGATIVE = (0.0, math.inf)

BUILTINS = {
    row.name: row
    for row in (
        Builtin("sin", "smooth", "Sine, in radians.", image=(-1, 1)),
        Builtin("cos", "smooth", "Cosine, in radians.", image=(-1, 1)),
        Builtin("tan", "smooth", "Tangent, in radians."),
        Builtin("asin", "smooth", "Inverse sine.", slope=1, domain=(-1, 1)),
        Builtin("acos", "smooth", "Inverse cosine.", slope=-1, domain=(-1, 1)),
        Builtin("atan", "smooth", "Inverse tangent.", slope=1),
        Builtin("atan2", "smooth", "atan2(y, x): the angle of (x, y).", 2, image=(-math.pi, math.pi)),
        Builtin("sinh", "smooth", "Hyperbolic sine.", slope=1),
        Builtin("cosh", "smooth", "Hyperbolic cosine.", image=(1, math.inf)),
        Builtin("tanh", "smooth", "Hyperbolic tangent.", slope=1),
        Builtin("exp", "smooth", "Exponential.", slope=1),
        Builtin("log", "smooth", "Natural logarithm.", slope=1, domain=_NONNEGATIVE),
        Builtin("sqrt", "smooth", "Square root.", slope=1, domain=_NONNEGATIVE),
        Builtin("dot", "smooth", "dot(a, b): the scalar product.", 2, "reduce"),
        Builtin("sum", "smooth", "The sum of the parts.", None, "reduce"),
        Builtin("abs", "kink", "Absolute value."),
        Builtin("min", "kink", "The least argument, or the least part of one vector.", None),
        Builtin("max", "kink", "The greatest argument, or the greatest part of one vector.", None),
        Builtin("norm", "kink", "Euclidean norm: norm(X) or norm(a, b).", None, "reduce"),
        Builtin("floor", "jump", "The greatest integer not above the argument."),
        Builtin("ceil", "jump", "The least integer not below the argument."),
        Builtin("round", "jump", "The nearest integer; halves go up."),
        Builtin("sign", "jump", "-1, 0 or 1."),
        Builtin("mod", "jump", "mod(a, b): the remainder, with the sign of b.", 2),
    )
}
