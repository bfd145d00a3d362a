"""The builder's arguments as SymPy scalars, vectors and conditions. No string is ever converted."""

from collections.abc import Callable, Container, Sequence
from fractions import Fraction
from functools import cache
from numbers import Real
from typing import Any

import sympy
from sympy.logic.boolalg import Boolean

from ocdsl.errors import UsageError
from ocdsl.language.vocabulary import TIME
from ocdsl.symbolic.operations import At, Rate, Rows, runs


def numeric(value: Any) -> Any:
    """A scalar expression, or a column matrix."""
    if isinstance(value, sympy.MatrixBase):
        if 1 not in value.shape:
            raise UsageError(f"expected a vector, not a {value.rows} by {value.cols} matrix")
        return sympy.ImmutableMatrix(value).reshape(len(value), 1)
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple | range | sympy.Tuple) and len(value) > 0:
        return sympy.ImmutableMatrix([scalar(part) for part in value])
    return scalar(value)


def matrix_rows(value: Any) -> Any:
    """The rows of a two-dimensional array or a list of lists, or of a SymPy matrix that is no vector; or None."""
    if isinstance(value, sympy.MatrixBase) and 1 in value.shape:
        return None
    rows = value.tolist() if hasattr(value, "tolist") else value
    if not (isinstance(rows, list | tuple) and rows and all(isinstance(row, list | tuple) for row in rows)):
        return None
    if len({len(row) for row in rows}) > 1 or not rows[0]:
        raise UsageError("the rows of a matrix must all have one length")
    return Rows(*(sympy.Tuple(*map(scalar, row)) for row in rows))


def scalar(value: Any) -> Any:
    if isinstance(value, sympy.MatrixBase):
        if len(value) != 1:
            raise UsageError(f"expected a scalar, not a vector of {len(value)}")
        return value[0]
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, sympy.Expr):
        return value
    if isinstance(value, int | Fraction) and not isinstance(value, bool):
        return sympy.Rational(value.numerator, value.denominator)
    if isinstance(value, Real) and not isinstance(value, bool):
        return sympy.Float(float(value))
    raise UsageError(f"expected a number or a SymPy expression, not {type(value).__name__}")


def is_condition(value: Any) -> bool:
    """SymPy counts a symbol as a Boolean too."""
    return isinstance(value, Boolean) and not isinstance(value, sympy.Expr)


def condition(value: Any) -> Any:
    if isinstance(value, bool):
        raise UsageError(
            f"expected a condition, not {value}: Python's == and != compare the forms of two expressions. "
            "Use Builder.equal, sympy.Eq or sympy.Ne"
        )
    if not is_condition(value):
        raise UsageError(f"expected a condition such as x <= 1, not {type(value).__name__}")
    return value


def parts(value: Any) -> list[Any]:
    return list(value) if value.is_Matrix else [value]


def packed(value: Any) -> Any:
    """The value as the argument of a SymPy function."""
    return sympy.Tuple(*value) if value.is_Matrix else value


def shaped_like(value: Any, operation: Callable[[Any], Any]) -> Any:
    return value.applyfunc(operation) if value.is_Matrix else operation(value)


def at_time(value: Any, time: Any, running: Container[str]) -> Any:
    """A scalar, a vector or a condition at a time. The symbols with the names in `running` change with time."""
    if numeric(time).is_Matrix and len(numeric(time)) > 1:
        return shaped_like(numeric(time), lambda moment: at_time(scalar(value), moment, running))
    moment = scalar(time)

    @cache
    def move(expr: Any) -> Any:
        if not runs(expr, running):
            return expr
        if expr.is_Symbol or isinstance(expr, Rate):
            return moment if expr.is_Symbol and expr.name == TIME else At(expr, moment)
        return expr.func(*map(move, expr.args))

    return move(value) if is_condition(value) else shaped_like(numeric(value), move)


def paired(values: Sequence[Any]) -> list[tuple[Any, ...]]:
    """The first parts of all the values, then their second parts, and so on. A scalar is repeated."""
    lengths = sorted({len(value) for value in values if value.is_Matrix})
    if len(lengths) > 1:
        raise UsageError(f"a vector of {lengths[0]} does not go with a vector of {lengths[1]}")
    count = max(lengths, default=1)
    return list(zip(*(list(value) if value.is_Matrix else [value] * count for value in values), strict=True))
