"""A checked model: scalar SymPy expressions, with a source span on everything.

An expression is a DAG of Symbol, Rational, pi, oo, unevaluated Add, Mul and Pow, SymPy's smooth functions and
`heads.HEADS`. `-a` is Mul(-1, a), `a / b` is Mul(a, Pow(b, -1)) and `sqrt(a)` is Pow(a, 1/2). Vectors, `let`s
and regions are expanded; params stay symbols, so that other values leave the structure alone.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from sympy import Expr, Symbol

from ocdsl.errors import Diagnostic, Source, Span


@dataclass(frozen=True)
class Param:
    """One scalar of a param, named `k` or `A[0]`, or a fixed horizon."""

    name: str
    symbol: Symbol
    value: float


@dataclass(frozen=True)
class Unknown:
    """One scalar of a state, control or variable, named `x` or `q[0]`, or a free horizon."""

    name: str
    symbol: Symbol
    lower: float
    upper: float
    guess: Expr | None
    """Made of params, variables, the horizon and, for a state or control, the time."""
    span: Span = field(compare=False)


@dataclass(frozen=True)
class Formula:
    """An expression or a condition, with the statement or term that it came from."""

    expr: Expr
    span: Span = field(compare=False)


@dataclass(frozen=True)
class Model:
    """What a `.ocp` text or a `Builder` describes."""

    source: Source = field(compare=False)
    params: tuple[Param, ...]
    time: Symbol
    horizon: Symbol | None
    """The symbol of one of `params` if fixed, or of one of `variables` if free."""
    steps: int
    """0 without a horizon."""
    quadrature: Literal["scheme", "left"]
    states: tuple[Unknown, ...]
    controls: tuple[Unknown, ...]
    variables: tuple[Unknown, ...]
    dynamics: tuple[Formula, ...]
    """One for each state, in their order."""
    path_constraints: tuple[Formula, ...]
    """Conditions that hold a bare state, a control or the time; one for each statement."""
    point_constraints: tuple[Formula, ...]
    """All other conditions, `x(0) = 1` among them; one for each statement."""
    sense: Literal["minimize", "maximize"]
    objective: Formula
    terms: tuple[Formula, ...]
    """The objective's top-level terms as written, signs included; they add up to it."""
    externals: Mapping[str, Span] = field(compare=False)
    external_shapes: Mapping[Expr, tuple[int | None, ...]] = field(compare=False)
    """For each call of an external, the length of each argument as written; None for a scalar."""
    origins: Mapping[Expr, Span] = field(compare=False)
    """Where each call, power, quotient, comparison, `in`, `or`, `not` and `at` was first written.

    What the front end adds by itself, such as the norm in a ball or a polygon's edges, has no entry.
    """
    reversals: frozenset[Expr] = field(compare=False)
    """The comparisons whose sides were swapped to make `<=` or `<` of them."""
    warnings: tuple[Diagnostic, ...] = field(compare=False)
    matrices: Mapping[str, Any] = field(default_factory=dict, compare=False)
    """The params that are kept as NumPy arrays: matrices, and vectors made by `linspace` and the like."""
    data: Mapping[str, Any] = field(default_factory=dict, compare=False)
    overridden: frozenset[str] = field(default=frozenset(), compare=False)
    """The params, by their declared names, whose values were given from outside."""
    steps_overridden: bool = field(default=False, compare=False)

    def value_of(self, name: str) -> Any:
        """A param or one of its parts, as a number or as lists of numbers. None if there is no such thing."""
        whole, *indices = name.replace("]", "").split("[")
        if whole in self.matrices:
            return self.matrices[whole][tuple(map(int, indices))].tolist()
        values = {param.name: param.value for param in self.params if name in (param.name, param.name.split("[")[0])}
        return values.get(name, list(values.values()) or None)
