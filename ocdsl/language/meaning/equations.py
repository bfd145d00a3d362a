"""The equations of the states. Each is worked out when it is first needed, since `x'` may stand in an expression."""

from collections.abc import Iterator
from dataclasses import dataclass

from ocdsl.language.meaning import statements
from ocdsl.language.meaning.evaluator import Evaluator, Scope
from ocdsl.language.meaning.graph import CONTROL, Node
from ocdsl.language.meaning.values import Operand, holds, parts
from ocdsl.language.reading.places import AlreadyReported, Mistake, Place
from ocdsl.language.reading.syntax import Statement


@dataclass(frozen=True, eq=False)
class Equation:
    """An equation or a guess, or one round of its loops."""

    statement: Statement
    scope: Scope
    target: Operand


class Assignments:
    """The statements of one keyword, by the unknown that each is for."""

    def __init__(self, evaluator: Evaluator, found: list[Statement]) -> None:
        self._evaluator = evaluator
        self.claimed: dict[Node, Equation] = {}
        self.is_understood = True
        """Whether every left side could be read."""
        self.values: dict[Node, Node] = {}
        self._all: list[Equation] = []
        self._done: set[Equation] = set()
        self._under_way: set[Equation] = set()
        for statement in found:
            was_understood, self.is_understood = self.is_understood, False
            with evaluator.report.attempt(statement.place):
                self._claim(statement)
                self.is_understood = was_understood

    def _claim(self, statement: Statement) -> None:
        evaluator, is_equation = self._evaluator, statement.keyword == "dynamics"
        read = statements.differentiated if is_equation else statements.guessed
        for scope in evaluator.scopes(statement.loops):
            with evaluator.within(scope):
                assignment = Equation(statement, scope, read(evaluator, statement.targets[0]))
            self._all.append(assignment)
            for unknown in parts(assignment.target.value):
                if earlier := self.claimed.get(unknown):
                    noun, line = "equations" if is_equation else "guesses", earlier.statement.place.line
                    message = f"`{unknown.expr.name}` has two {noun}: the first is on line {line}"
                    evaluator.report.error(message, assignment.target.place, "Remove one of them.")
                    break
                self.claimed[unknown] = assignment

    def value(self, unknown: Node) -> Node:
        assignment = self.claimed[unknown]
        if assignment in self._under_way:
            message = (
                f"`{unknown.expr.name}'` is needed for its own equation, on line {assignment.statement.place.line}"
            )
            raise Mistake(
                message, hint="Solve for the rate, and give each part of a vector that needs another its own line."
            )
        self._work_out(assignment)
        if unknown not in self.values:
            raise AlreadyReported
        return self.values[unknown]

    def work_out_all(self) -> None:
        failed: set[Statement] = set()
        for assignment in self._all:
            if assignment.statement not in failed and not self._work_out(assignment):
                failed.add(assignment.statement)

    def _work_out(self, assignment: Equation) -> bool:
        evaluator = self._evaluator
        if assignment not in self._done:
            self._under_way.add(assignment)
            with evaluator.report.attempt(assignment.statement.place), evaluator.within(assignment.scope):
                self.values |= statements.right_side(evaluator, assignment.statement, assignment.target)
            self._under_way.remove(assignment)
            self._done.add(assignment)
        return parts(assignment.target.value)[0] in self.values

    def place(self, unknown: Node) -> Place:
        return self.claimed[unknown].statement.place


def rate_constraints(evaluator: Evaluator, equations: Assignments) -> Iterator[tuple[Node, Place]]:
    """What `u' = ...` asks of a control. It is seldom meant, since that rate is 0 on the first step."""
    graph = evaluator.graph
    for control, value in equations.values.items():
        if holds(control) != CONTROL:
            continue
        name, place = control.expr.name, equations.place(control)
        hint = f"If `{name}` should follow this equation, declare it as a `state`."
        if value.is_constant and value.value:
            evaluator.report.error(f"`{name}` is a control, whose rate is 0 on the first step", place, hint)
        elif not value.is_constant:
            evaluator.report.warn(
                f"`{name}` is a control, so this only constrains its change from step to step", place, hint
            )
        yield graph.written(graph.make("eq", graph.make("rate", control), value), place), place
