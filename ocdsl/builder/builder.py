"""Models written by a program, from SymPy expressions."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from numbers import Integral
from typing import Any, Literal

import sympy
from sympy.core.symbol import Str
from sympy.logic.boolalg import Boolean

from ocdsl.builder.sympy_text import At, Call, Inside, to_text
from ocdsl.builder.sympy_values import condition, numeric, packed, paired, parts, scalar, shaped_like
from ocdsl.errors import UsageError
from ocdsl.language import limits
from ocdsl.language.reading.tokens import is_name
from ocdsl.language.vocabulary import OPERATOR_WORDS, TIME, builtin_name, statement_keyword

Bounds = tuple[Any, Any]


class Builder:
    """Collects the statements of a model, and writes them as `.ocp` text.

    A scalar is a SymPy expression or a number. A vector is a SymPy column matrix, and may be given as any
    sequence or NumPy array. Strings are only ever names. What cannot be written raises `UsageError` at once;
    what is wrong with the model is reported by `ocdsl.parse`.
    """

    def __init__(self) -> None:
        self._lines: list[str] = []
        self._names = {TIME}
        self._running = {TIME}
        """The names of what changes with time."""

    @property
    def t(self) -> sympy.Symbol:
        """The time."""
        return _symbol(TIME)

    def param(self, name: str, value: Any) -> Any:
        """Declare a constant, scalar or vector, that `params=` can override."""
        return self._define("param", name, numeric(value))

    def let(self, name: str, value: Any) -> Any:
        """Name a scalar or vector, so that its text is written once however often it is used."""
        value = numeric(value)
        return self._define("let", name, value, is_running=self._runs(value))

    def horizon(self, name: str, value: Any = None, *, bounds: Bounds | None = None) -> Any:
        """Declare the final time: fixed at `value`, or free within `bounds`."""
        if (value is None) == (bounds is None):
            raise UsageError("a horizon takes either a value or bounds")
        if bounds is None:
            return self._define("horizon", name, scalar(value))
        return self._unknown("horizon", name, None, bounds)

    def steps(self, count: Any) -> None:
        """Set the number of time steps."""
        self._lines.append(f"steps {self._text(scalar(count))}")

    def quadrature(self, rule: Literal["scheme", "left"]) -> None:
        """Set the rule for integrals."""
        if rule not in ("scheme", "left"):
            raise UsageError(f"the quadrature is 'scheme' or 'left', not {rule!r}")
        self._lines.append(f"quadrature {rule}")

    def state(self, name: str, size: int | None = None, *, bounds: Bounds | None = None) -> Any:
        """Declare a state: a scalar, or a vector of `size` parts. A bound of None is absent."""
        return self._unknown("state", name, size, bounds)

    def control(self, name: str, size: int | None = None, *, bounds: Bounds | None = None) -> Any:
        """Declare a control, as `state` does a state."""
        return self._unknown("control", name, size, bounds)

    def variable(self, name: str, size: int | None = None, *, bounds: Bounds | None = None) -> Any:
        """Declare an unknown that does not change with time, as `state` does a state."""
        return self._unknown("variable", name, size, bounds)

    def external(self, name: str) -> Callable[..., sympy.Expr]:
        """Declare a function that `functions=` will supply. Call the result on scalars and vectors."""
        self._declare(name, None, False)
        self._lines.append(f"external {name}")
        return lambda *arguments: _call(name, arguments)

    def derivative(self, state: Any, rate: Any) -> None:
        """Give the equation of a state, or of a vector of states."""
        self._lines.append(f"{self._text(numeric(state))}' = {self._text(numeric(rate))}")

    def subject_to(self, *conditions: Any) -> None:
        """Add each condition as a constraint: along the path if it changes with time, and otherwise once."""
        self._lines += [self._text(condition(one)) for one in conditions]

    def guess(self, unknown: Any, value: Any) -> None:
        """Say where the search starts."""
        self._lines.append(f"guess {self._text(numeric(unknown))} = {self._text(numeric(value))}")

    def minimize(self, objective: Any) -> None:
        self._lines.append(f"minimize {self._text(scalar(objective))}")

    def maximize(self, objective: Any) -> None:
        self._lines.append(f"maximize {self._text(scalar(objective))}")

    def at(self, value: Any, time: Any) -> Any:
        """A scalar, vector or condition at a given time."""
        moment = scalar(time)
        moved: dict[Any, Any] = {}

        def move(expr: Any) -> Any:
            if expr not in moved:
                if not self._runs(expr):
                    moved[expr] = expr
                elif expr.is_Symbol:
                    moved[expr] = moment if expr.name == TIME else At(expr, moment)
                else:
                    moved[expr] = expr.func(*map(move, expr.args))
            return moved[expr]

        if isinstance(value, Boolean) and not isinstance(value, sympy.Expr):
            return move(value)
        return shaped_like(numeric(value), move)

    def integral(self, integrand: Any) -> Any:
        """The integral over the whole horizon."""
        return shaped_like(numeric(integrand), lambda part: _call("integral", [part]))

    def norm(self, vector: Any) -> sympy.Expr:
        """The Euclidean norm. Unlike a square root of squares, the solver knows its kink at zero."""
        return _call("norm", parts(numeric(vector)))

    def round(self, value: Any) -> Any:
        """The nearest integer; halves go up."""
        return shaped_like(numeric(value), lambda part: _call("round", [part]))

    def cases(self, *branches: tuple[Any, Any], otherwise: Any) -> Any:
        """The value of the first `(condition, value)` whose condition holds. Values may be vectors."""
        conditions = [condition(test) for test, _ in branches]
        values = [numeric(value) for _, value in branches] + [numeric(otherwise)]
        rows = [
            sympy.Piecewise(*zip(row, [*conditions, sympy.true], strict=True), evaluate=False) for row in paired(values)
        ]
        return sympy.ImmutableMatrix(rows) if any(value.is_Matrix for value in values) else rows[0]

    def equal(self, left: Any, right: Any) -> Boolean:
        """The condition that two scalars or vectors are equal. Python's `==` only compares their forms."""
        return sympy.And(*(sympy.Eq(*pair, evaluate=False) for pair in paired([numeric(left), numeric(right)])))

    def in_box(self, point: Any, lower: Any, upper: Any) -> Boolean:
        """The condition that a scalar or vector lies between two bounds."""
        return _inside(point, "box", [lower, upper])

    def in_ball(self, point: Any, centre: Any, radius: Any) -> Boolean:
        """The condition that a point lies in a closed ball."""
        return _inside(point, "ball", [centre, radius])

    def in_polygon(self, point: Any, vertices: Iterable[Any]) -> Boolean:
        """The condition that a point lies in a closed simple polygon."""
        return _inside(point, "polygon", vertices)

    def text(self) -> str:
        """The model as `.ocp` text, one statement for each call, in order."""
        return "".join(f"{line}\n" for line in self._lines)

    def _text(self, value: Any) -> str:
        return to_text(value, self._names)

    def _runs(self, value: Any) -> bool:
        pending, seen = list(parts(value)), set()
        while pending:
            expr = pending.pop()
            if expr.is_Symbol and expr.name in self._running:
                return True
            is_settled = isinstance(expr, At) or (isinstance(expr, Call) and expr.args[0].name == "integral")
            if not is_settled and id(expr) not in seen:
                seen.add(id(expr))
                pending += expr.args
        return False

    def _define(self, keyword: str, name: str, value: Any, is_running: bool = False) -> Any:
        text = self._text(value)
        declared = self._declare(name, len(value) if value.is_Matrix else None, is_running)
        self._lines.append(f"{keyword} {name} = {text}")
        return declared

    def _unknown(self, keyword: str, name: str, size: int | None, bounds: Bounds | None) -> Any:
        line = f"{keyword} {name}" if size is None else f"{keyword} {name}[{size}]"
        if bounds is not None:
            if not hasattr(bounds, "__len__") or len(bounds) != 2:
                raise UsageError(f"the bounds of {name!r} must be a pair (lower, upper)")
            lower = -sympy.oo if bounds[0] is None else numeric(bounds[0])
            upper = sympy.oo if bounds[1] is None else numeric(bounds[1])
            line += f" in [{self._text(lower)}, {self._text(upper)}]"
        declared = self._declare(name, size, keyword in ("state", "control"))
        self._lines.append(line)
        return declared

    def _declare(self, name: str, size: int | None, is_running: bool) -> Any:
        if not isinstance(name, str) or not is_name(name):
            raise UsageError(f"{name!r} is not a name: use letters, digits and underscores")
        is_builtin = builtin_name(name) == name or name == TIME
        if is_builtin or name.lower() in OPERATOR_WORDS or statement_keyword(name):
            raise UsageError(f"{name!r} is a word of the language: choose another name")
        if name in self._names:
            raise UsageError(f"{name!r} is already declared")
        if size is not None and not (isinstance(size, Integral) and 1 <= size <= limits.VECTOR_LENGTH):
            raise UsageError(f"the size of {name!r} must be a whole number from 1 to {limits.VECTOR_LENGTH:,}")
        names = [f"{name}[{index}]" for index in range(size or 0)]
        self._names.update([name, *names])
        self._running.update([name, *names] if is_running else [])
        return _symbol(name) if size is None else sympy.ImmutableMatrix([_symbol(part) for part in names])


def _symbol(name: str) -> sympy.Symbol:
    return sympy.Symbol(name, real=True)


def _call(name: str, arguments: Iterable[Any]) -> Any:
    return Call(Str(name), *(packed(numeric(argument)) for argument in arguments))


def _inside(point: Any, region: str, operands: Iterable[Any]) -> Boolean:
    return sympy.Eq(Inside(packed(numeric(point)), _call(region, operands)), 1, evaluate=False)
