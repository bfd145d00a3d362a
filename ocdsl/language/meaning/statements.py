"""The statements that declare nothing: dynamics, constraints, guesses, settings and the objective."""

from typing import Literal

from ocdsl.language import limits
from ocdsl.language.meaning.budget import PER_PART
from ocdsl.language.meaning.constants import snap
from ocdsl.language.meaning.evaluator import Evaluator
from ocdsl.language.meaning.graph import (
    AT,
    CONTROL,
    DWELL,
    EXTERNAL,
    INTEGRAL,
    JUMP,
    RUNNING,
    STATE,
    TIME,
    VARIABLE,
    Node,
)
from ocdsl.language.meaning.placement import conjuncts
from ocdsl.language.meaning.times import check_moment
from ocdsl.language.meaning.values import Operand, describe, fitted, holds, is_condition, parts
from ocdsl.language.model import Formula, ResetStatement
from ocdsl.language.reading.places import Mistake
from ocdsl.language.reading.syntax import Statement, SyntaxTree

DEFAULT_STEPS = 200


def differentiated(evaluator: Evaluator, target: SyntaxTree) -> Operand:
    """The states on the left of an equation, or the controls whose rates it constrains."""
    if target.kind == "prime":
        raise Mistake(
            "only first derivatives can be written",
            target.place,
            "Add a state for the rate: x'' = u becomes x' = v and v' = u.",
        )
    operand = evaluator.operand(target)
    kind = CONTROL if holds(operand.value) == CONTROL else STATE
    return _unknowns(operand, kind, "is not a state", "Only a name declared with `state` has an equation.")


def guessed(evaluator: Evaluator, target: SyntaxTree) -> Operand:
    """The unknowns on the left of a guess."""
    hint = "A guess is for a whole state, a control, a variable or a free horizon."
    return _unknowns(evaluator.operand(target), STATE | CONTROL | VARIABLE, "cannot be guessed", hint)


def _unknowns(target: Operand, kinds: int, problem: str, hint: str) -> Operand:
    if not all(part.op == "symbol" and part.holds & kinds for part in parts(target.numeric())):
        raise Mistake(f"{target.place.quoted} {problem}", target.place, hint)
    return target


def right_side(evaluator: Evaluator, statement: Statement, target: Operand) -> dict[Node, Node]:
    """What an equation or a guess gives each of its unknowns."""
    assert statement.value
    operand = evaluator.operand(statement.value)
    given = dict(zip(parts(target.numeric()), fitted(operand, target), strict=True))
    if statement.keyword == "dynamics":
        evaluator.forbid(statement.value, operand.value, AT | INTEGRAL | EXTERNAL, "the dynamics")
    else:
        evaluator.forbid(statement.value, operand.value, STATE | CONTROL | AT | INTEGRAL | EXTERNAL, "a guess")
    for unknown, value in given.items():
        if unknown.holds == VARIABLE and value.holds & TIME:
            message = f"`{unknown.expr.name}` does not change with time, so its guess cannot hold `t`"
            raise Mistake(message, operand.place, "Give it one number.")
        value.finite()
    return given


def constraint(evaluator: Evaluator, tree: SyntaxTree) -> Node:
    operand = evaluator.operand(tree)
    if not is_condition(operand.value):
        hint = "A constraint compares two things, as in x(T) <= 1. An objective starts with `minimize`."
        if tree.place.written[0] in "+-−":
            hint = "To carry on the statement above, indent this line."
        message = f"{tree.place.quoted} is {describe(operand.value)}, not a statement"
        raise Mistake(message, tree.place, hint)
    return operand.condition()


def check_constraint(evaluator: Evaluator, condition: Node, tree: SyntaxTree) -> None:
    """`tree` is the condition as written, or the region of a declaration."""
    joined = conjuncts(condition.checked())
    evaluator.graph.budget.go_through(2 * PER_PART * len(joined))
    if any(part.value == 0 for part in joined):
        hint = "It holds only constants. A param gets its value where it is declared, or from --set."
        raise Mistake("this constraint can never hold", tree.place, hint)
    if condition.holds & RUNNING:
        evaluator.forbid(tree, condition, EXTERNAL | JUMP, "a path constraint")


def reset(evaluator: Evaluator, statement: Statement) -> ResetStatement:
    assert statement.value
    graph, trigger, is_timed = evaluator.graph, evaluator.operand(statement.value), statement.keyword == "at"
    if is_timed and (is_condition(trigger.value) or holds(trigger.value) & (STATE | CONTROL)):
        hint = "Write at 3: x := 0 for a time, or when x >= 1: x := 0 for a condition."
        raise Mistake(f"`at` takes a time, which {trigger.place.quoted} is not", trigger.place, hint)
    if is_timed:
        check_moment(graph, trigger, evaluator.known_horizon("a reset"))
        condition = graph.written(graph.make("le", trigger.scalar(), evaluator.time), trigger.place)
    else:
        condition = trigger.condition().checked()
        evaluator.forbid(statement.value, condition, AT | INTEGRAL | EXTERNAL, "the condition of a reset")
        if not condition.holds & RUNNING:
            raise Mistake(
                "this condition never changes, so it never becomes true", trigger.place, "It needs a state or `t`."
            )
    changes: dict[Node, Node] = {}
    for left, right in (change.children for change in statement.changes):
        if left.ungrouped.kind == "prime":
            raise Mistake("a rate cannot be reset", left.place, "Reset a state, or use `cases` in the equation.")
        target = _unknowns(evaluator.operand(left), STATE, "is not a state", "Only a state can be reset.")
        value = evaluator.operand(right)
        evaluator.forbid(right, value.value, AT | INTEGRAL | EXTERNAL, "a reset")
        for state, new in zip(parts(target.numeric()), fitted(value, target), strict=True):
            if changes.setdefault(state, new.finite()) is not new:
                raise Mistake(f"this reset gives `{state.expr.name}` two values", left.place, "Remove one of them.")
    return ResetStatement(
        condition.expr, tuple((state.expr, new.expr) for state, new in changes.items()), is_timed, statement.place.span
    )


def objective(evaluator: Evaluator, statement: Statement) -> tuple[Node, tuple[Formula, ...]]:
    """The objective and its terms."""
    assert statement.value
    total = evaluator.operand(statement.value).scalar()
    evaluator.forbid(statement.value, total, RUNNING | DWELL, "the objective")
    total.finite()
    tree = statement.value.ungrouped
    if tree.kind != "sum":
        return total, (Formula(total.expr, tree.place.span),)
    places = [tree.children[0].place] + [
        sign.place.through(child.place) if sign.word == "-" else child.place
        for sign, child in zip(tree.tokens, tree.children[1:], strict=True)
    ]
    return total, tuple(Formula(term.expr, place.span) for term, place in zip(total.args, places, strict=True))


def step_count(count: float) -> int:
    if count > limits.STEPS:
        raise Mistake(f"there are too many steps: the limit is {limits.STEPS:,}", hint="Use fewer.")
    if not (count >= 1 and snap(float(count)).is_integer()):
        message = f"the number of steps must be a whole number from 1 up, not {max(count, -1e308):g}"
        raise Mistake(message, hint="Use round(...) or ceil(...) on a computed number.")
    return round(count)


def quadrature(tree: SyntaxTree) -> Literal["scheme", "left"]:
    if tree.word.lower() not in ("left", "scheme"):
        hint = "Write `quadrature left`, or leave it out for the scheme of the dynamics."
        raise Mistake(f"there is no quadrature {tree.place.quoted}", tree.place, hint)
    return "left" if tree.word.lower() == "left" else "scheme"
