"""Models written by a program, from SymPy expressions."""

from __future__ import annotations

import copy
import os
import re
from collections.abc import Callable, Iterable, Set
from numbers import Integral
from typing import Any, Literal

import sympy
from sympy.core.symbol import Str
from sympy.logic.boolalg import Boolean

from ocdsl.errors import UsageError
from ocdsl.language import limits
from ocdsl.language.reading.tokens import is_name
from ocdsl.language.vocabulary import DECLARABLE_WORDS, OPERATOR_WORDS, TIME, builtin_name, statement_keyword
from ocdsl.symbolic.text import At, Call, Index, Inside, Members, Rate, to_text
from ocdsl.symbolic.values import (
    condition,
    is_condition,
    matrix_rows,
    numeric,
    packed,
    paired,
    parts,
    scalar,
    shaped_like,
)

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
        self._values: dict[str, Any] = {}

    @property
    def t(self) -> sympy.Symbol:
        """The time."""
        return _symbol(TIME)

    def param(self, name: str, value: Any) -> Any:
        """Declare a constant that `params=` can override: a scalar, a vector, or a matrix."""
        if (rows := matrix_rows(value)) is None:
            return self._define("param", name, numeric(value))
        text = self._text(rows)
        self._declare(name, None, False)
        self._lines.append(f"param {name} = {text}")
        names = [[f"{name}[{row}][{column}]" for column in range(len(rows.args[0]))] for row in range(len(rows.args))]
        self._names.update(part for row in names for part in row)
        return sympy.ImmutableMatrix([[_symbol(part) for part in row] for row in names])

    def data(self, name: str, source: Any = None, *, heading: str | None = None) -> sympy.Symbol:
        """Declare a data vector of any length: from the file that `source` names, or from an array.

        It is one symbol, which stands for the whole vector in arithmetic, look-ups, `at`, `index` and `sum`.
        """
        is_file = isinstance(source, str | os.PathLike)
        texts = {"=": heading, "from": os.fspath(source) if is_file else None}
        if any(re.search('["“”\r\n\u2028\u2029\x85]', text or "") for text in texts.values()):
            raise UsageError("the name of a file or a heading cannot hold a quote or a line break")
        declared = self._declare(name, None, False)
        self._lines.append(f"data {name}" + "".join(f' {word} "{text}"' for word, text in texts.items() if text))
        self._values |= {} if is_file or source is None else {name: copy.deepcopy(source)}
        return declared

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

    def control(
        self,
        name: str,
        size: int | None = None,
        *,
        bounds: Bounds | None = None,
        values: Any = None,
        integer: bool = False,
    ) -> Any:
        """Declare a control, as `state` does a state. It may be one of some `values`, or an `integer`."""
        return self._unknown("control", name, size, bounds, values, integer)

    def variable(
        self,
        name: str,
        size: int | None = None,
        *,
        bounds: Bounds | None = None,
        values: Any = None,
        integer: bool = False,
    ) -> Any:
        """Declare an unknown that does not change with time, as `control` does a control."""
        return self._unknown("variable", name, size, bounds, values, integer)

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

    def reset_at(self, time: Any, *changes: tuple[Any, Any]) -> None:
        """At a given or chosen time, give each `(state, value)` its value. All read the states from before."""
        self._reset("at", scalar(time), changes)

    def reset_when(self, trigger: Any, *changes: tuple[Any, Any]) -> None:
        """Likewise at each instant when a condition becomes true."""
        self._reset("when", condition(trigger), changes)

    def guess(self, unknown: Any, value: Any) -> None:
        """Say where the search starts."""
        self._lines.append(f"guess {self._text(numeric(unknown))} = {self._text(numeric(value))}")

    def minimize(self, objective: Any) -> None:
        self._lines.append(f"minimize {self._text(scalar(objective))}")

    def maximize(self, objective: Any) -> None:
        self._lines.append(f"maximize {self._text(scalar(objective))}")

    def at(self, value: Any, time: Any) -> Any:
        """A scalar, vector or condition at a given or chosen time, or a scalar at each of several times."""
        if numeric(time).is_Matrix and len(numeric(time)) > 1:
            return shaped_like(numeric(time), lambda moment: self.at(scalar(value), moment))
        moment = scalar(time)
        moved: dict[Any, Any] = {}

        def move(expr: Any) -> Any:
            if expr not in moved:
                if not self._runs(expr):
                    moved[expr] = expr
                elif expr.is_Symbol:
                    moved[expr] = moment if expr.name == TIME else At(expr, moment)
                elif isinstance(expr, Rate) or (
                    isinstance(expr, Call) and len(expr.args) == 2 and expr.args[0].name == "hold"
                ):
                    moved[expr] = At(expr, moment)
                else:
                    moved[expr] = expr.func(*map(move, expr.args))
            return moved[expr]

        if is_condition(value):
            return move(value)
        return shaped_like(numeric(value), move)

    def integral(self, integrand: Any, start: Any = None, end: Any = None) -> Any:
        """The integral over the whole horizon, or from one time to another."""
        if (start is None) != (end is None):
            raise UsageError("an integral takes both a start and an end, or neither")
        ends = [] if start is None else [start, end]
        return shaped_like(numeric(integrand), lambda part: _call("integral", [part, *ends]))

    def peak(self, value: Any) -> Any:
        """The largest value along the path."""
        return shaped_like(numeric(value), lambda part: _call("peak", [part]))

    def switches(self, value: Any) -> Any:
        """How often a control, or a condition on controls, changes from one step to the next."""
        return _count("switches", value)

    def starts(self, value: Any) -> Any:
        """How often a control leaves 0, or a condition on controls becomes true."""
        return _count("starts", value)

    def dwell(self, holding: Any, least: Any) -> Boolean:
        """The constraint that each stretch on which a condition on controls holds lasts `least` or more."""
        return sympy.Ge(Call(Str("dwell"), condition(holding)), scalar(least), evaluate=False)

    def rate(self, unknown: Any) -> Any:
        """The rate of a state or a control, for use in an expression."""
        return shaped_like(numeric(unknown), Rate)

    def hold(self, *arguments: Any) -> Any:
        """`hold(values)`: each value for an equal share of the horizon. `hold(x, xs, ys)`: `ys[i]` from `xs[i]` on."""
        if len(arguments) not in (1, 3):
            raise UsageError("hold takes the values, or x, xs and ys")
        return _call("hold", arguments) if len(arguments) == 1 else _look_up("hold", *arguments)

    def interp(self, x: Any, xs: Any, ys: Any) -> Any:
        """Straight lines between points. In two dimensions: a point, a pair of axes, and a matrix."""
        return _look_up("interp", x, xs, ys)

    def spline(self, x: Any, xs: Any, ys: Any) -> Any:
        """The cubic spline through points, with the arguments of `interp`."""
        return _look_up("spline", x, xs, ys)

    def index(self, vector: Any, position: Any) -> Any:
        """A part of data or of a vector. The position may be any whole-numbered expression."""
        return shaped_like(numeric(position), lambda part: Index(packed(numeric(vector)), part))

    def sum(self, vector: Any) -> sympy.Expr:
        """The sum of the parts, also of an expression in data."""
        return _call("sum", [vector])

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

    def in_set(self, value: Any, members: Any) -> Boolean:
        """The condition that a scalar, or each part of a vector, is one of some values."""
        return _inside(value, _members(members))

    def in_box(self, point: Any, lower: Any, upper: Any) -> Boolean:
        """The condition that a scalar or vector lies between two bounds."""
        return _inside(point, _call("box", [lower, upper]))

    def in_ball(self, point: Any, centre: Any, radius: Any) -> Boolean:
        """The condition that a point lies in a closed ball."""
        return _inside(point, _call("ball", [centre, radius]))

    def in_polygon(self, point: Any, vertices: Iterable[Any]) -> Boolean:
        """The condition that a point lies in a closed simple polygon."""
        return _inside(point, _call("polygon", vertices))

    def text(self) -> str:
        """The model as `.ocp` text, one statement for each call, in order."""
        return "".join(f"{line}\n" for line in self._lines)

    def _text(self, value: Any) -> str:
        return to_text(value, self._names)

    def _runs(self, value: Any) -> bool:
        pending, seen = list(parts(value)), set()
        while pending:
            expr = pending.pop()
            called = expr.args[0].name if isinstance(expr, Call) else None
            if (expr.is_Symbol and expr.name in self._running) or (called == "hold" and len(expr.args) == 2):
                return True
            is_settled = isinstance(expr, At) or called in ("integral", "peak", "switches", "starts", "dwell")
            if not is_settled and id(expr) not in seen:
                seen.add(id(expr))
                pending += expr.args
        return False

    def _define(self, keyword: str, name: str, value: Any, is_running: bool = False) -> Any:
        text = self._text(value)
        declared = self._declare(name, len(value) if value.is_Matrix else None, is_running)
        self._lines.append(f"{keyword} {name} = {text}")
        return declared

    def _reset(self, keyword: str, trigger: Any, changes: tuple[Any, ...]) -> None:
        if not changes or not all(isinstance(change, tuple | list) and len(change) == 2 for change in changes):
            raise UsageError("a reset takes one or more pairs (state, value)")
        written = (" := ".join(self._text(numeric(side)) for side in change) for change in changes)
        self._lines.append(f"{keyword} {self._text(trigger)}: {', '.join(written)}")

    def _unknown(
        self,
        keyword: str,
        name: str,
        size: int | None,
        bounds: Bounds | None,
        values: Any = None,
        integer: bool = False,
    ) -> Any:
        line = ("integer " if integer else "") + (f"{keyword} {name}" if size is None else f"{keyword} {name}[{size}]")
        if values is not None:
            if bounds is not None:
                raise UsageError(f"{name!r} takes either bounds or values")
            line += f" in {self._text(_members(values))}"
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
        is_word = (
            builtin_name(name) == name or name == TIME or name.lower() in OPERATOR_WORDS or statement_keyword(name)
        )
        if is_word and name.lower() not in DECLARABLE_WORDS:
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


def _look_up(name: str, x: Any, xs: Any, ys: Any) -> Any:
    rows = matrix_rows(ys)
    if rows is None:
        return shaped_like(numeric(x), lambda part: _call(name, [part, xs, ys]))
    if not isinstance(xs, list | tuple) or len(xs) != 2:
        raise UsageError(f"with a matrix, {name} takes a pair of axes")
    return Call(Str(name), packed(numeric(x)), sympy.Tuple(*(packed(numeric(axis)) for axis in xs)), rows)


def values_of(builder: Builder) -> dict[str, Any]:
    """The arrays that were given as data. They are no part of the text."""
    return builder._values if isinstance(builder, Builder) else {}  # noqa: SLF001


def _inside(point: Any, region: Any) -> Boolean:
    return sympy.Eq(Inside(packed(numeric(point)), region), 1, evaluate=False)


def _members(values: Any) -> Members:
    if hasattr(values, "__len__") and len(values) == 0:
        raise UsageError("a set needs at least one value")
    if isinstance(values, Set):
        # A set's own order can differ between runs, and the text must not.
        values = sorted(map(scalar, values), key=sympy.default_sort_key)
    return Members(*parts(numeric(values)))


def _count(name: str, value: Any) -> Any:
    if is_condition(value):
        return Call(Str(name), value)
    return shaped_like(numeric(value), lambda part: _call(name, [part]))
