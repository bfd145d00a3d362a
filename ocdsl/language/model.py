"""A checked model: scalar terms, with a source span on everything.

Vectors, `let`s and regions are expanded. Params stay symbols, so that other values leave the structure alone.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from ocdsl.errors import Diagnostic, Source, Span
from ocdsl.language.terms import Term


@dataclass(frozen=True)
class Param:
    """One scalar of a param, named `k` or `A[0]`, or a fixed horizon."""

    name: str
    symbol: Term
    value: float


@dataclass(frozen=True)
class Unknown:
    """One scalar of a state, control or variable, named `x` or `q[0]`, or a free horizon."""

    name: str
    symbol: Term
    lower: float
    upper: float
    guess: Term | None
    """Made of params, variables, the horizon and, for a state or control, the time."""
    span: Span = field(compare=False)
    is_whole: bool = False
    values: tuple[float, ...] | None = None
    """Its set, in rising order."""


@dataclass(frozen=True)
class ResetStatement:
    condition: Term
    """It fires when this becomes true."""
    changes: tuple[tuple[Term, Term], ...]
    is_timed: bool
    """Whether it is an `at`, which fires at time 0 too."""
    span: Span = field(compare=False)


@dataclass(frozen=True)
class Formula:
    """An expression or a condition, with the statement or term that it came from."""

    expr: Term
    span: Span = field(compare=False)


@dataclass(frozen=True)
class Model:
    """What a `.ocp` text or a `Builder` describes."""

    source: Source = field(compare=False)
    params: tuple[Param, ...]
    time: Term
    horizon: Term | None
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
    external_shapes: Mapping[Term, tuple[int | None, ...]] = field(compare=False)
    """For each call of an external, the length of each argument as written; None for a scalar."""
    origins: Mapping[Term, Span] = field(compare=False)
    """Where each call, power, quotient, comparison, `in`, `or`, `not` and `at` was first written.

    What the front end adds by itself, such as the norm in a ball or a polygon's edges, has no entry.
    """
    reversals: frozenset[Term] = field(compare=False)
    """The comparisons whose sides were swapped to make `<=` or `<` of them."""
    warnings: tuple[Diagnostic, ...] = field(compare=False)
    resets: tuple[ResetStatement, ...] = ()
    matrices: Mapping[str, Any] = field(default_factory=dict, compare=False)
    """The params that are kept as NumPy arrays: matrices, and vectors made by `linspace` and the like."""
    data: Mapping[str, Any] = field(default_factory=dict, compare=False)
    table_sources: Mapping[Term, tuple[str | tuple[Term, ...], ...]] = field(default_factory=dict, compare=False)
    """How each table's axes and values were written: as a name, as terms, or as "" for neither or several ways."""
    revalue: Callable[[Mapping[str, Any]], Mapping[Term, Any] | None] = field(default=lambda _: None, compare=False)
    """For new values of some params and data: the leaves that change, or None if more than numbers would."""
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
