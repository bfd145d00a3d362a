"""From a model's text to a checked `Model`."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, Literal

import numpy as np

from ocdsl.errors import Source
from ocdsl.language.meaning import statements
from ocdsl.language.meaning.arrays.data import Shelf
from ocdsl.language.meaning.budget import Budget
from ocdsl.language.meaning.checks import check_outline, check_starts, warn_of_implicit_equations, warn_of_unused
from ocdsl.language.meaning.constants import snap
from ocdsl.language.meaning.declarations import Bounds, Sets, declared_bounds, define_all
from ocdsl.language.meaning.equations import Assignments, rate_constraints
from ocdsl.language.meaning.evaluator import Evaluator
from ocdsl.language.meaning.graph import CONTROL, EXTERNAL, RUNNING, STATE, VARIABLE, Node, ScalarGraph, below
from ocdsl.language.meaning.names import Declaration, Names, has_prime, mentions
from ocdsl.language.meaning.overrides import read_overrides
from ocdsl.language.meaning.revaluation import Revaluation
from ocdsl.language.meaning.values import Constants, Value, parts, varying_parts
from ocdsl.language.model import Formula, Model, Param, Unknown
from ocdsl.language.reading.disguises import warn_of_disguises
from ocdsl.language.reading.parser import parse_document, parse_expression
from ocdsl.language.reading.places import Mistake, Place, Report, in_order
from ocdsl.language.reading.syntax import Statement, SyntaxTree
from ocdsl.language.terms import Term


def compile_model(
    source: Source, params: Mapping[str, object] | None = None, steps: int | None = None, shelf: Shelf | None = None
) -> Model:
    """The model in `source`, with `params` and `steps` in place of its own. Raises `ModelError`.

    A value in `params` is a number, an array of numbers, or a string with a constant expression.
    """
    return _Compilation(source, params or {}, shelf or Shelf()).model(steps)


def compile_expression(
    source: Source, params: Mapping[str, object] | None, text: str, shelf: Shelf | None = None
) -> tuple[tuple[Term, ...], bool]:
    """The parts of an expression or condition in the scope of a model, and whether it is a vector."""
    compilation = _Compilation(source, params or {}, shelf or Shelf())
    evaluator, report = compilation.evaluator, compilation.report
    known_calls = compilation.model(steps=1).external_shapes
    report.turn_to(Source("<expression>", text))
    try:
        tree = parse_expression(text)
    except Mistake as mistake:
        report.add(mistake.diagnostic)
    report.raise_errors()
    evaluator.names.resolve(tree)
    with report.attempt(tree.place):
        operand = evaluator.operand(tree)
        value = operand.value if isinstance(operand.value, Node) else operand.numeric()
        expressions = tuple(part.checked().expr for part in parts(value))
        for node in below(parts(value), lambda node: node.holds & EXTERNAL):
            if node.op == "external" and node.expr not in known_calls:
                hint = "Sample its arguments, and call the Python function on those."
                raise Mistake("an external can only be called here as the model calls it", node.origin, hint)
    report.raise_errors()
    return expressions, isinstance(value, tuple)


class _Compilation:
    """One pass over a model. Making it works out the declarations; `model` does the rest."""

    def __init__(self, source: Source, params: Mapping[str, object], shelf: Shelf) -> None:
        self.source = source
        self.document = document = parse_document(source.text)
        self.report = report = Report(source)
        for error in document.errors:
            report.add(error)
        names = Names(document, report)
        self.overrides = read_overrides(params, names, report)
        check_outline(document, report)
        self.graph = ScalarGraph(Budget(len(source.text)))
        self.evaluator = Evaluator(self.graph, names, report, self._rate_of)
        self._free_rates: dict[Node, Node] = {}
        postponed = define_all(self.evaluator, self.overrides, shelf)
        self._equations = Assignments(self.evaluator, document.having("dynamics"))
        for declaration in postponed:
            self.evaluator.catch_up(declaration)
        self.bounds: Bounds = {}
        self._sets: Sets = {}
        self.constraints: list[tuple[Node, Place]] = []

    def model(self, steps: int | None) -> Model:
        evaluator, report = self.evaluator, self.report
        self._read_constraints()
        self._equations.work_out_all()
        self.constraints += rate_constraints(evaluator, self._equations)
        guessed = Assignments(evaluator, self.document.having("guess"))
        guessed.work_out_all()
        guesses = guessed.values
        step_count, quadrature = self._steps(steps), self._quadrature()
        for statement in self.document.having("minimize", "maximize"):
            with report.attempt(statement.place):
                total, terms = statements.objective(evaluator, statement)
        resets = []
        for written in self.document.having("at", "when"):
            with report.attempt(written.place):
                resets.append(statements.reset(evaluator, written))
        self._keep_chosen_times_within_horizon()
        states = self._symbols(STATE)
        self._round_bounds()
        if self._equations.is_understood:
            self._require_equations()
        with report.attempt(Place(self.document.text, 0, 0)):
            check_starts(evaluator, states, self.bounds, self.constraints)
        report.raise_errors()
        warn_of_unused(evaluator.names, report)
        warn_of_disguises(self.document.text, report)
        return Model(
            source=self.source,
            params=tuple(Param(node.expr.name, node.expr, node.glance) for node in self._symbols(0)),
            time=evaluator.time.expr,
            horizon=evaluator.horizon.expr if evaluator.horizon else None,
            steps=step_count,
            quadrature=quadrature,
            states=self._unknowns(STATE, guesses),
            controls=self._unknowns(CONTROL, guesses) + self._rate_controls(states),
            variables=self._unknowns(VARIABLE, guesses),
            dynamics=self._dynamics(states),
            path_constraints=self._formulas(along_path=True),
            point_constraints=self._formulas(along_path=False),
            sense="minimize" if statement.keyword == "minimize" else "maximize",
            objective=Formula(total.expr, statement.place.span),
            terms=terms,
            externals={
                name: declaration.target.place.span
                for name, declaration in evaluator.names.declared.items()
                if declaration.kind == "external"
            },
            external_shapes={node.expr: shapes for node, shapes in self.graph.external_shapes.items()},
            origins={node.expr: place.span for node, place in self.graph.origins() if place.text is self.document.text},
            reversals=frozenset(node.expr for node in self.graph.reversals),
            warnings=in_order(report.warnings),
            resets=tuple(resets),
            matrices=self._arrays("param"),
            data=self._arrays("data"),
            table_sources=self.graph.table_sources,
            revalue=Revaluation(self.graph, self._settable()),
            overridden=frozenset(declaration.name for declaration in self.overrides),
            steps_overridden=steps is not None and step_count > 0,
        )

    def _symbols(self, holds: int) -> dict[Node, Declaration]:
        """The scalars of the params (0), or of one kind of unknown, in the order of their declarations."""
        return {
            part: declaration
            for declaration in self.evaluator.names.declared.values()
            if declaration.statement.keyword != "let"
            for part in varying_parts(self.evaluator.values.get(declaration, ()))
            if part.holds == holds
        }

    def _arrays(self, keyword: str) -> dict[str, Any]:
        values = self.evaluator.values.items()
        return {d.name: value.glance for d, value in values if d.kind == keyword and isinstance(value, Constants)}

    def _settable(self) -> dict[str, Value]:
        return {d.name: value for d, value in self.evaluator.values.items() if d.kind in ("param", "data")}

    def _rate_of(self, state: Node) -> Node:
        if not hasattr(self, "_equations"):
            raise Mistake("a rate cannot stand in the left side of an equation", hint="Write x' = ... for each state.")
        if state in self._equations.claimed:
            return self._equations.value(state)
        if state not in self._free_rates:
            self._free_rates[state] = self.graph.symbol(f"{state.expr.name}'", CONTROL)
        return self._free_rates[state]

    def _rate_controls(self, states: Mapping[Node, Declaration]) -> tuple[Unknown, ...]:
        rates = ((self._free_rates[state], declared) for state, declared in states.items() if state in self._free_rates)
        return tuple(
            Unknown(rate.expr.name, rate.expr, -math.inf, math.inf, None, declared.statement.place.span)
            for rate, declared in rates
        )

    def _dynamics(self, states: Mapping[Node, Declaration]) -> tuple[Formula, ...]:
        equations = self._equations
        return tuple(
            Formula(self._free_rates[state].expr, declared.statement.place.span)
            if state in self._free_rates
            else Formula(equations.values[state].expr, equations.place(state).span)
            for state, declared in states.items()
        )

    def _unknowns(self, holds: int, guesses: dict[Node, Node]) -> tuple[Unknown, ...]:
        unknowns = []
        for node, declaration in self._symbols(holds).items():
            lower, upper = self.bounds.get(node, (-math.inf, math.inf))
            lower = max(lower, 0.0) if node is self.evaluator.horizon else lower
            guess = guesses[node].expr if node in guesses else None
            span, is_whole = declaration.statement.place.span, declaration.statement.is_integer
            unknowns.append(
                Unknown(node.expr.name, node.expr, lower, upper, guess, span, is_whole, self._sets.get(node))
            )
        return tuple(unknowns)

    def _formulas(self, along_path: bool) -> tuple[Formula, ...]:
        return tuple(
            Formula(condition.expr, place.span)
            for condition, place in self.constraints
            if condition.holds and bool(condition.holds & RUNNING) == along_path
        )

    def _read_constraints(self) -> None:
        for statement in self.document.statements:
            tree = statement.value if statement.keyword == "constraint" else statement.region
            if tree is None:
                continue
            with self.report.attempt(tree.place):
                for scope in self.evaluator.scopes(statement.loops):
                    with self.evaluator.within(scope):
                        self._read_constraint(statement, tree)

    def _read_constraint(self, statement: Statement, tree: SyntaxTree) -> None:
        if statement.region:
            bounds, sets, conditions = declared_bounds(self.evaluator, statement)
            self._sets |= sets
            self.bounds |= bounds
        else:
            conditions = [statements.constraint(self.evaluator, tree)]
        if conditions:
            condition = self.graph.join("and", conditions)
            statements.check_constraint(self.evaluator, condition, tree)
            self.constraints.append((condition, statement.place))

    def _keep_chosen_times_within_horizon(self) -> None:
        graph, horizon = self.graph, self.evaluator.horizon
        for time, place in graph.chosen_times.items() if horizon else ():
            assert horizon
            self.constraints += [(graph.make("le", *pair), place) for pair in ((graph.zero, time), (time, horizon))]

    def _round_bounds(self) -> None:
        for node, declaration in (self._symbols(CONTROL) | self._symbols(VARIABLE)).items():
            if declaration.statement.is_integer and node in self.bounds:
                lower, upper = (
                    side * np.floor(side * snap(end)) for side, end in zip((-1, 1), self.bounds[node], strict=True)
                )
                if lower > upper or any(value % 1 for value in self._sets.get(node, ())):
                    hint = "Widen its bounds, or leave out `integer`."
                    self.report.error(
                        f"`{declaration.name}` cannot be a whole number here", declaration.statement.place, hint
                    )
                self.bounds[node] = float(lower) + 0.0, float(upper)

    def _require_equations(self) -> None:
        # A statement that could not be read may be the missing equation.
        names = self.evaluator.names
        excused = {*self.document.unread_names, *names.ambiguous, *names.misspelt_derivatives}
        for statement in (
            self.document.having("constraint", "minimize", "maximize", "let") if self.report.errors else ()
        ):
            if statement.value and has_prime(statement.value):
                excused.update(name.word for name, _ in mentions(statement.value))
        for state, declaration in self._symbols(STATE).items():
            if (
                state not in self._equations.claimed
                and state not in self._free_rates
                and declaration.name not in excused
            ):
                excused.add(declaration.name)
                name = state.expr.name
                hint = f"Add {name}' = ..., or declare it as a `control` or a `variable`."
                self.report.error(f"the state `{name}` has no equation", declaration.target.place, hint)
        warn_of_implicit_equations(self._free_rates, self.constraints, self.report)

    def _steps(self, override: int | None) -> int:
        if not self.evaluator.names.has_horizon:
            if override is not None:
                self.report.warn("the number of steps is ignored, since the model has no horizon")
            return 0
        count = statements.DEFAULT_STEPS
        if override is not None:
            try:
                if not isinstance(override, Real) or isinstance(override, bool):
                    raise Mistake("the number of steps must be a whole number")
                count = statements.step_count(override)
            except Mistake as mistake:
                self.report.error(mistake.message)
            return count
        for statement in self.document.having("steps"):
            assert statement.value
            with self.report.attempt(statement.value.place):
                count = statements.step_count(self.evaluator.operand(statement.value).constant("`steps`"))
        return count

    def _quadrature(self) -> Literal["scheme", "left"]:
        for statement in self.document.having("quadrature"):
            assert statement.value
            with self.report.attempt(statement.place):
                return statements.quadrature(statement.value)
        return "scheme"
