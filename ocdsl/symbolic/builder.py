"""Models written by a program, from SymPy expressions."""

from __future__ import annotations

import copy
import os
import re
from collections.abc import Callable, Iterable, Set
from numbers import Integral
from typing import Any, Literal, TypeAlias

import numpy as np
import sympy
from sympy.core.symbol import Str
from sympy.logic.boolalg import Boolean

from ocdsl.errors import UsageError
from ocdsl.language import limits
from ocdsl.language.reading.tokens import is_name
from ocdsl.language.vocabulary import DECLARABLE_WORDS, OPERATOR_WORDS, TIME, builtin_name, statement_keyword
from ocdsl.symbolic.declarations import DeclaredText
from ocdsl.symbolic.lookups import LOOKUPS, Held, Index, Numbers
from ocdsl.symbolic.model import Symbolic, limits_of
from ocdsl.symbolic.operations import FUNCTIONS, Inside, Length, Members, Rate, Region, runs, symbol
from ocdsl.symbolic.text import Printer
from ocdsl.symbolic.values import (
    at_time,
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
Name: TypeAlias = str | sympy.Symbol

_PART = re.compile(r"([^\[]+)\[([0-9]{1,9})\](?:\[([0-9]{1,9})\])?")
_WRITTEN_OUT = 1000
"""A longer vector without a name becomes data, which is no part of the text."""


class Builder:
    """Collects the statements of a model, and writes them as `.ocp` text.

    A scalar is a SymPy expression or a number. A vector is a SymPy column matrix, and may be given as any
    sequence or NumPy array. Strings are only ever names. What cannot be written raises `UsageError` at once;
    what is wrong with the model is reported by `ocdsl.parse`.
    """

    def __init__(self, model: Symbolic | None = None) -> None:
        """It starts empty, or with the whole of a `problem.symbolic`."""
        self._lines: list[str | DeclaredText] = []
        self._declarations: dict[str, DeclaredText] = {}
        """By their own names, and by those of an unknown's parts."""
        self._horizon: Any = sympy.Dummy("T")
        self._arrays: dict[Numbers, str] = {}
        """The data that expressions have brought along."""
        self._names = {TIME}
        self._running = {TIME}
        """The names of what changes with time."""
        self._values: dict[str, Any] = {}
        if isinstance(model, Symbolic):
            self._take(model)
        elif model is not None:
            raise UsageError(f"a Builder starts from a problem.symbolic, not from a {type(model).__name__}")

    @property
    def t(self) -> sympy.Symbol:
        """The time."""
        return symbol(TIME)

    def param(self, name: Name, value: Any) -> Any:
        """Declare a constant that `params=` can override: a scalar, a vector, or a matrix."""
        if part := _PART.fullmatch(str(name)):
            declaration = self._declaration("param", name)
            declaration.add_value(tuple(int(at) for at in part.groups()[1:] if at), self._text(scalar(value)))
            self._enter(declaration, [part[0]])
            return symbol(part[0])
        if (rows := matrix_rows(value)) is None:
            return self._define("param", name, numeric(value))
        text = self._text(rows)
        self._declare(name, None, False)
        self._lines.append(f"param {name} = {text}")
        names = [[f"{name}[{row}][{column}]" for column in range(len(rows.args[0]))] for row in range(len(rows.args))]
        self._names.update(part for row in names for part in row)
        return sympy.ImmutableMatrix([[symbol(part) for part in row] for row in names])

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
        return self._define("let", name, value, is_running=runs(packed(value), self._running))

    def horizon(self, name: Name, value: Any = None, *, bounds: Bounds | None = None) -> Any:
        """Declare the final time: fixed at `value`, or free within `bounds`."""
        if (value is None) == (bounds is None):
            raise UsageError("a horizon takes either a value or bounds")
        if bounds is None:
            self._horizon = self._define("horizon", name, scalar(value))
        else:
            self._horizon = self._unknown("horizon", name, None, bounds)
        return self._horizon

    def steps(self, count: Any) -> None:
        """Set the number of time steps."""
        self._lines.append(f"steps {self._text(scalar(count))}")

    def quadrature(self, rule: Literal["scheme", "left"]) -> None:
        """Set the rule for integrals."""
        if rule not in ("scheme", "left"):
            raise UsageError(f"the quadrature is 'scheme' or 'left', not {rule!r}")
        self._lines.append(f"quadrature {rule}")

    def state(self, name: Name, size: int | None = None, *, bounds: Bounds | None = None) -> Any:
        """Declare a state: a scalar, or a vector of `size` parts. A bound of None is absent."""
        return self._unknown("state", name, size, bounds)

    def control(
        self,
        name: Name,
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
        name: Name,
        size: int | None = None,
        *,
        bounds: Bounds | None = None,
        values: Any = None,
        integer: bool = False,
    ) -> Any:
        """Declare an unknown that does not change with time, as `control` does a control."""
        return self._unknown("variable", name, size, bounds, values, integer)

    def external(self, name: Name) -> Callable[..., sympy.Expr]:
        """Declare a function that `functions=` will supply. Call the result on scalars and vectors."""
        self._declare(name, None, False)
        self._lines.append(f"external {name}")
        self._names.add(f"{name}()")
        return lambda *arguments: _call(sympy.Function(str(name), real=True), arguments)

    def derivative(self, state: Any, rate: Any) -> None:
        """Give the equation of a state, or of a vector of states."""
        left, right = f"{self._text(numeric(state))}'", self._text(numeric(rate))
        # A state without an equation has a free rate, whose name is that of the derivative.
        self._lines += [f"{left} = {right}"] * (left != right)

    def subject_to(self, *conditions: Any) -> None:
        """Add each condition as a constraint: along the path if it changes with time, and otherwise once."""
        for one, text in [(one, self._text(condition(one))) for one in conditions]:
            if not (isinstance(one, sympy.Contains) and self._restrict(*one.args)):
                # Without brackets, these would be read as another kind of statement.
                is_rate = isinstance(one, sympy.Eq) and one.lhs.is_Symbol and one.lhs.name.endswith("'")
                self._lines.append(f"({text})" if is_rate or statement_keyword(re.split(r"\W", text)[0]) else text)

    def reset_at(self, time: Any, *changes: tuple[Any, Any]) -> None:
        """At a given or chosen time, give each `(state, value)` its value. All read the states from before."""
        self._reset("at", scalar(time), changes)

    def reset_when(self, trigger: Any, *changes: tuple[Any, Any]) -> None:
        """Change states at each instant when a condition becomes true."""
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
        return at_time(value, time, self._running)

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
        return sympy.Ge(FUNCTIONS["dwell"](condition(holding)), scalar(least), evaluate=False)

    def rate(self, unknown: Any) -> Any:
        """The rate of a state or a control, for use in an expression."""
        return shaped_like(numeric(unknown), Rate)

    def hold(self, *arguments: Any) -> Any:
        """`hold(values)`: each value for an equal share of the horizon. `hold(x, xs, ys)`: `ys[i]` from `xs[i]` on."""
        if len(arguments) not in (1, 3):
            raise UsageError("hold takes the values, or x, xs and ys")
        return _call(Held, [self.t, self._horizon, *arguments]) if len(arguments) == 1 else _look_up("hold", *arguments)

    def interp(self, x: Any, xs: Any, ys: Any) -> Any:
        """Straight lines between points. In two dimensions: a point, a pair of axes, and a matrix."""
        return _look_up("interp", x, xs, ys)

    def spline(self, x: Any, xs: Any, ys: Any) -> Any:
        """The cubic spline through points, with the arguments of `interp`."""
        return _look_up("spline", x, xs, ys)

    def index(self, vector: Any, position: Any) -> Any:
        """A part of data or of a vector. The position may be any whole-numbered expression."""
        return shaped_like(numeric(position), lambda part: _call(Index, [part, vector]))

    def sum(self, vector: Any) -> sympy.Expr:
        """The sum of the parts, also of an expression in data."""
        return _call("sum", [vector])

    def norm(self, vector: Any) -> sympy.Expr:
        """The Euclidean norm. Unlike a square root of squares, the solver knows its kink at zero."""
        return _call(Length, parts(numeric(vector)))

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
        return _inside(point, _region("box", [lower, upper]))

    def in_ball(self, point: Any, centre: Any, radius: Any) -> Boolean:
        """The condition that a point lies in a closed ball."""
        return _inside(point, _region("ball", [centre, radius]))

    def in_polygon(self, point: Any, vertices: Iterable[Any]) -> Boolean:
        """The condition that a point lies in a closed simple polygon."""
        return _inside(point, _region("polygon", vertices))

    def text(self) -> str:
        """The model as `.ocp` text, one statement for each call, in order."""
        data = [f"data {name}" for name in _brought(self)]
        return "".join(f"{line}\n" for line in (*data, *self._lines))

    def _take(self, model: Symbolic) -> None:
        left = dict.fromkeys(model.constraints)

        def bounds(x: sympy.Symbol) -> Bounds | None:
            """The declared bounds that are still among the constraints, which they then leave."""
            sides = limits_of(x, *model.bounds.get(x, (-sympy.oo, sympy.oo)))
            lower, upper = (None if left.pop(side, True) else side.rhs for side in sides)
            return None if lower is None and upper is None and x != model.horizon else (lower, upper)

        if model.horizon is None:
            self._names, self._running = set(), set()
        for name in model.externals:
            self.external(symbol(name))
        for x in model.params.values():
            (self.horizon if x == model.horizon else self.param)(x, model.values[x])
        for keyword, group in ("state", model.states), ("control", model.controls), ("variable", model.variables):
            for x in group.values():
                self._unknown("horizon" if x == model.horizon else keyword, x, None, bounds(x))
        if model.horizon is not None:
            self._horizon = model.horizon
            self.steps(model.steps)
            self.quadrature(model.quadrature)
        for x, rate in model.dynamics.items():
            self.derivative(x, rate)
        for keyword, trigger, changes in model.resets:
            self._reset(keyword, trigger, tuple(changes.items()))
        self.subject_to(*left)
        for x, value in model.guesses.items():
            self.guess(x, value)
        getattr(self, model.sense)(model.objective)

    def _text(self, value: Any) -> str:
        return Printer(self._names, self._name_of).text(value)

    def _name_of(self, array: Numbers) -> str | None:
        if array.name in self._names:
            return array.name
        if array.values.ndim > 1 or not np.isfinite(array.values).all():
            return None
        if array not in self._arrays and (array.name or array.values.size > _WRITTEN_OUT):
            name = array.name or "table"
            while name in self._names or name in self._arrays.values():
                name += "_"
            self._arrays[array] = name
        return self._arrays.get(array)

    def _restrict(self, x: Any, members: Any) -> bool:
        """Make a set a part of the declaration of a control or a variable, where the solver looks for it."""
        declaration = self._declarations.get(x.name) if x.is_Symbol else None
        if not (declaration and declaration.keyword in ("control", "variable") and x.name in declaration.parts):
            return False
        if members is sympy.S.Integers:
            return declaration.restrict(x.name, None)
        return isinstance(members, sympy.FiniteSet) and declaration.restrict(x.name, self._text(members))

    def _define(self, keyword: str, name: Name, value: Any, is_running: bool = False) -> Any:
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
        name: Name,
        size: int | None,
        bounds: Bounds | None,
        values: Any = None,
        integer: bool = False,
    ) -> Any:
        if values is not None and bounds is not None:
            raise UsageError(f"{name!r} takes either bounds or values")
        if bounds is not None and (not hasattr(bounds, "__len__") or len(bounds) != 2):
            raise UsageError(f"the bounds of {name!r} must be a pair (lower, upper)")
        members, sides, word = None if values is None else self._text(_members(values)), None, str(name)
        if bounds is not None:
            lower = -sympy.oo if bounds[0] is None else numeric(bounds[0])
            upper = sympy.oo if bounds[1] is None else numeric(bounds[1])
            sides = self._text(lower), self._text(upper)
        is_plain = (size, bounds, values, integer) == (None, None, None, False)
        if keyword == "control" and is_plain and word.endswith("'") and word[:-1] in self._running:
            self._names.add(word)
            self._running.add(word)
            return symbol(word)
        if size is None and _PART.fullmatch(word):
            declaration, declared = self._declaration(keyword, name), symbol(word)
        else:
            declaration, declared = DeclaredText(keyword, word), self._declare(name, size, False)
        names = [part.name for part in parts(declared)]
        declaration.add_unknowns(names, sides)
        self._enter(declaration, names)
        self._declarations |= dict.fromkeys(names, declaration)
        self._running.update([declaration.name, *names] if keyword in ("state", "control") else [])
        for part in names:
            for domain in [None] * bool(integer) + [members] * bool(members):
                declaration.restrict(part, domain)
        return declared

    def _declaration(self, keyword: str, part: Name) -> DeclaredText:
        """The declaration that a part such as `q[1]` joins, or begins."""
        whole = str(part).partition("[")[0]
        known = self._declarations.get(whole)
        if known and known.keyword == keyword and known.parts != [whole] and str(part) not in self._names:
            return known
        self._check_name(whole if isinstance(part, str) else symbol(whole))
        return DeclaredText(keyword, whole)

    def _enter(self, declaration: DeclaredText, names: list[str]) -> None:
        if declaration.name not in self._declarations:
            self._declarations[declaration.name] = declaration
            self._lines.append(declaration)
        self._names.update([declaration.name, *names])

    def _check_name(self, given: Name) -> None:
        """A symbol may be a word of the language, since a written model may have declared one."""
        name = given.name if isinstance(given, sympy.Symbol) else given
        if not isinstance(name, str) or not is_name(name):
            raise UsageError(f"{name!r} is not a name: use letters, digits and underscores")
        is_word = isinstance(given, str) and (builtin_name(name) == name or name == TIME or statement_keyword(name))
        if (is_word and name.lower() not in DECLARABLE_WORDS) or name.lower() in OPERATOR_WORDS:
            raise UsageError(f"{name!r} is a word of the language: choose another name")
        if name in self._names:
            raise UsageError(f"{name!r} is already declared")

    def _declare(self, name: Name, size: int | None, is_running: bool) -> Any:
        self._check_name(name)
        if size is not None and not (isinstance(size, Integral) and 1 <= size <= limits.VECTOR_LENGTH):
            raise UsageError(f"the size of {name!r} must be a whole number from 1 to {limits.VECTOR_LENGTH:,}")
        names = [f"{name}[{index}]" for index in range(size or 0)]
        self._names.update([str(name), *names])
        self._running.update([str(name), *names] if is_running else [])
        return symbol(str(name)) if size is None else sympy.ImmutableMatrix([symbol(part) for part in names])


def _call(function: Any, arguments: Iterable[Any]) -> Any:
    """The compiler works out a call on constants, so that it can report a wrong one."""
    return FUNCTIONS.get(function, function)(*(packed(numeric(one)) for one in arguments), evaluate=False)


def _region(kind: str, arguments: Iterable[Any]) -> Any:
    return Region(Str(kind), *(packed(numeric(one)) for one in arguments))


def _look_up(name: str, x: Any, xs: Any, ys: Any) -> Any:
    rows = matrix_rows(ys)
    if rows is None:
        return shaped_like(numeric(x), lambda part: _call(LOOKUPS[name], [part, xs, ys]))
    if not isinstance(xs, list | tuple) or len(xs) != 2:
        raise UsageError(f"with a matrix, {name} takes a pair of axes")
    return LOOKUPS[name](packed(numeric(x)), sympy.Tuple(*(packed(numeric(axis)) for axis in xs)), rows, evaluate=False)


def values_of(builder: Builder) -> dict[str, Any]:
    """The arrays that were given as data. They are no part of the text."""
    return _brought(builder) | builder._values if isinstance(builder, Builder) else {}  # noqa: SLF001


def _brought(builder: Builder) -> dict[str, Any]:
    """The data that came within expressions, and has not been declared since."""
    return {name: array.values for array, name in builder._arrays.items() if name not in builder._names}  # noqa: SLF001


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
        return FUNCTIONS[name](value)
    return shaped_like(numeric(value), lambda part: _call(name, [part]))
