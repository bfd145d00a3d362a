"""From a checked `Model` to SymPy. Expressions are built from its terms, so SymPy never parses any text."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import sympy

from ocdsl.errors import Span
from ocdsl.language import limits
from ocdsl.language.model import Model, Unknown
from ocdsl.language.terms import Term
from ocdsl.symbolic.lookups import LOOKUPS, Held, Index, Numbers, hold
from ocdsl.symbolic.model import Symbolic, limits_of
from ocdsl.symbolic.operations import FUNCTIONS, REAL, At, Operation, Rate, cases, symbol

_RELATIONS = {"le": sympy.Le, "lt": sympy.Lt, "eq": sympy.Eq}
_AS_WRITTEN = {"abs", "min", "max", "atan2", "not"}
"""Working these out is slow, or can bring in a quotient or a complex number."""
_OPERATIONS = {
    **FUNCTIONS,
    "add": sympy.Add,
    "mul": sympy.Mul,
    "pow": sympy.Pow,
    "and": sympy.And,
    "or": sympy.Or,
    "at": At,
    "at_chosen": At,
    "rate": Rate,
    "not": sympy.Not,
    "share": sympy.Tuple,
}
_MOST_LEVELS = 50
"""SymPy's `diff` runs out of stack at about twice this depth."""
_MOST_OPERATIONS = 200_000
"""SymPy walks a shared expression once for each use, so each use counts."""
_EXACT_BITS = 400
"""A longer fraction becomes a float, since powers of exact numbers grow without limit."""
_PLAIN_SIZE = 8
"""SymPy splits an argument of up to this many operations into real and imaginary parts in no time."""
_UNREAL = (sympy.re, sympy.im, sympy.arg, type(sympy.I), type(sympy.zoo), type(sympy.nan), sympy.AccumBounds)


def to_sympy(model: Model) -> Symbolic:
    """Raises `ModelError` if the model is more than SymPy can hold."""
    translator = _Translator(model)
    expr, time = translator.expression, symbol(model.time.name)
    unknowns = {symbol(one.name): one for one in (*model.states, *model.controls, *model.variables)}
    horizon = model.horizon and symbol(model.horizon.name)
    rules = (*model.path_constraints, *model.point_constraints)
    stated = [expr(part, rule.span) for rule in rules for part in _conjuncts(rule.expr)]
    declared = [condition for x, one in unknowns.items() for condition in _domain(x, one)]
    return Symbolic(
        time=time,
        horizon=horizon,
        states={one.name: symbol(one.name) for one in model.states},
        controls={one.name: symbol(one.name) for one in model.controls},
        variables={one.name: symbol(one.name) for one in model.variables},
        params={x.name: x for x in translator.values},
        externals={name: sympy.Function(name, real=True) for name in model.externals},
        values=translator.values,
        bounds={x: (_number(one.lower), _number(one.upper)) for x, one in unknowns.items()},
        dynamics={symbol(x.name): expr(f.expr, f.span) for x, f in zip(model.states, model.dynamics, strict=True)},
        resets=tuple(
            (
                "at" if reset.is_timed else "when",
                expr(reset.condition.args[0] if reset.is_timed else reset.condition, reset.span),
                {symbol(state.name): expr(value, reset.span) for state, value in reset.changes},
            )
            for reset in model.resets
        ),
        constraints=tuple(dict.fromkeys(stated + declared)),
        sense=model.sense,
        objective=expr(model.objective.expr, model.objective.span),
        guesses={x: expr(one.guess, one.span) for x, one in unknowns.items() if one.guess},
        steps=model.steps,
        quadrature=model.quadrature,
    )


def _conjuncts(condition: Term) -> list[Term]:
    return [part for arg in condition.args for part in _conjuncts(arg)] if condition.head == "and" else [condition]


def _domain(x: sympy.Symbol, unknown: Unknown) -> list[Any]:
    sets = [sympy.S.Integers] * unknown.is_whole
    if unknown.values:
        sets.append(sympy.FiniteSet(*map(_number, unknown.values)))
    sides = () if unknown.values else limits_of(x, _number(unknown.lower), _number(unknown.upper))
    return [side for side in sides if side.rhs.is_finite] + [sympy.Contains(x, one, evaluate=False) for one in sets]


def _number(value: float | Fraction) -> Any:
    """A short decimal is the fraction that it spells."""
    if isinstance(value, float):
        if value == math.pi or not math.isfinite(value) or len(repr(value)) > 12:
            return sympy.pi if value == math.pi else sympy.Float(value)
        value = Fraction(repr(value))
    exact = sympy.Rational(value.numerator, value.denominator)
    return exact if _bits(exact) <= _EXACT_BITS else sympy.Float(float(value))


def _bits(number: Any) -> int:
    return max(abs(number.p), number.q).bit_length() - 1


class _Facts(NamedTuple):
    depth: int
    size: int
    domains: frozenset[Any]
    """The arguments of its roots and logarithms, which restrict the unknowns."""
    is_real: bool


class _Translator:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._made: dict[Term, Any] = {}
        self._known: dict[Any, _Facts] = {}
        self._size = 0
        self._span: Span | None = None
        self._arrays = {name: Numbers(name, values) for name, values in {**model.matrices, **model.data}.items()}
        self.values = {symbol(param.name): _number(float(param.value)) for param in model.params}
        for name, values in model.matrices.items():
            for index, value in np.ndenumerate(values) if values.size <= limits.VECTOR_LENGTH else ():
                self.values[symbol(name + "".join(f"[{at}]" for at in index))] = _number(float(value))

    def expression(self, root: Term, span: Span) -> Any:
        self._span = span
        try:
            expr = self._translated(root)
        except RecursionError:
            raise self._refusal("it is nested too deeply") from None
        except (TypeError, ValueError) as error:
            # SymPy raises these when it compares a part that cancels to a complex number, as log(x - x) does.
            raise self._refusal("a part of it has no real value") from error
        self._size += self._facts(expr).size
        self._check(self._size, 0)
        return expr

    def _refusal(self, reason: str) -> Exception:
        hint = "Solving it does not need SymPy."
        return self._model.source.error(f"SymPy cannot hold this model: {reason}", self._span, hint)

    def _check(self, size: int, depth: int) -> None:
        if size > _MOST_OPERATIONS:
            raise self._refusal(f"it has more than {_MOST_OPERATIONS:,} operations with its `let`s written out")
        if depth > _MOST_LEVELS:
            raise self._refusal(f"it is nested more than {_MOST_LEVELS} levels deep")

    def _facts(self, expr: Any) -> _Facts:
        if expr not in self._known:
            below = [self._facts(arg) for arg in expr.args]
            is_partial = isinstance(expr, sympy.log | sympy.asin | sympy.acos)
            is_partial = (is_partial or (expr.is_Pow and not expr.exp.is_Integer)) and not expr.args[0].is_number
            if expr.is_Float and expr and not 1e-320 < abs(expr) < 1.797e308:
                raise self._refusal("its constants multiply to a number that is out of range")
            self._known[expr] = _Facts(
                1 + max((one.depth for one in below), default=0),
                1 + sum(one.size for one in below),
                frozenset(expr.args[:is_partial]).union(*(one.domains for one in below)),
                not isinstance(expr, _UNREAL) and all(one.is_real for one in below),
            )
        return self._known[expr]

    def _translated(self, term: Term) -> Any:
        if term not in self._made:
            self._made[term] = expr = self._new(term)
            self._check(self._facts(expr).size, self._facts(expr).depth)
        return self._made[term]

    def _new(self, term: Term) -> Any:
        head = term.head
        if not term.args:
            return self._leaf(term)
        args = [self._translated(arg) for arg in term.args]
        if head in _RELATIONS:
            relation = _RELATIONS[head](*args, evaluate=False)
            return relation.reversed if term in self._model.reversals else relation
        if head == "not" and isinstance(args[0], sympy.Eq):
            return args[0].negated
        if head in _AS_WRITTEN:
            return _OPERATIONS[head](*args, evaluate=False)
        if head == "cases":
            return cases(*args)
        if head == "external":
            rest, shapes = iter(args[1:]), self._model.external_shapes[term]
            grouped = [sympy.Tuple(*(next(rest) for _ in range(size))) if size else next(rest) for size in shapes]
            return sympy.Function(args[0].name, real=True)(*grouped)
        if head in ("lookup", "pick"):
            return self._lookup(term, *args)
        if head in REAL and self._facts(args[0]).size > _PLAIN_SIZE and not args[0].is_real:
            return REAL[head](*args)
        return self._applied(_OPERATIONS[head], _tamed(head, args))

    def _applied(self, function: Any, args: Any) -> Any:
        """SymPy's usual form, unless that is complex or forgets a domain as `sqrt(x)**2 = x` does."""
        if function is sympy.Tuple or issubclass(function, Operation):
            return function(*args)
        expr = function(*args)
        if expr.is_Mul or expr.is_Rational:
            factor, rest = expr.as_coeff_Mul()
            expr = sympy.Float(factor, 17) * rest if factor.is_Rational and _bits(factor) > _EXACT_BITS else expr
        facts = self._facts(expr)
        is_faithful = facts.is_real and all(self._facts(arg).domains <= facts.domains for arg in args)
        return expr if is_faithful else function(*args, evaluate=False)

    def _leaf(self, term: Term) -> Any:
        if term.head == "table":
            arrays = (*term.value.axes, term.value.values)
            written = self._model.table_sources.get(term) or [""] * len(arrays)
            return sympy.Tuple(*map(self._array, written, arrays))
        if term.head != "given":
            return symbol(term.name) if term.head == "symbol" else _number(term.value)
        name, value = term.value
        whole, _, position = name.removesuffix("]").partition("[")
        if whole in self._model.data:
            return Index(int(position), self._arrays[whole])
        return symbol(name) if symbol(name) in self.values else _number(value)

    def _array(self, written: str | tuple[Term, ...], values: Any) -> Any:
        if isinstance(written, tuple):
            return sympy.Tuple(*map(self._translated, written))
        return self._arrays[written] if written in self._arrays else Numbers("", values)

    def _lookup(self, term: Term, table: Any, *point: Any) -> Any:
        *axes, values = table
        kind = LOOKUPS[term.args[0].name]
        if term.args[1].head == "share":
            return Held(*point[0], values, evaluate=False)
        if term.head == "pick":
            # An index in time may pass the end at the last instant, which a constant index may not.
            is_constant = point[0].free_symbols <= self.values.keys()
            return hold(point[0], axes[0], values, evaluate=False) if is_constant else Index(point[0], values)
        if len(point) == 2:
            return kind(sympy.Tuple(*point), sympy.Tuple(*axes), values, evaluate=False)
        return kind(point[0], axes[0], values, evaluate=False)


def _tamed(head: str, args: list[Any]) -> list[Any]:
    """The arguments, with floats for the fractions that SymPy would raise to a huge exact power."""
    if head == "pow" and args[1].is_Rational:
        factor, rest = args[0].as_coeff_Mul()
        if factor.is_Rational and _bits(factor) * abs(args[1]) > _EXACT_BITS:
            return [sympy.Float(factor, 17) * rest, args[1]]
    if head == "exp" and args[0].has(sympy.log):
        return [args[0].xreplace({n: sympy.Float(n, 17) for n in args[0].atoms(sympy.Rational) if abs(n) > 1000})]
    return args
