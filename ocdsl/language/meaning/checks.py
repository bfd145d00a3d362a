"""Checks on a model as a whole."""

from collections.abc import Mapping, Sequence

from ocdsl.language.meaning.constants import is_close
from ocdsl.language.meaning.declarations import Bounds
from ocdsl.language.meaning.evaluator import Evaluator
from ocdsl.language.meaning.graph import AT, CONTROL, Node, below
from ocdsl.language.meaning.names import Declaration, Names
from ocdsl.language.meaning.placement import conjuncts
from ocdsl.language.meaning.times import is_start
from ocdsl.language.meaning.values import parts
from ocdsl.language.reading.places import Place, Report
from ocdsl.language.reading.syntax import Document

_SINGLE = {
    "a horizon": ("horizon",),
    "a number of steps": ("steps",),
    "a quadrature": ("quadrature",),
    "an objective": ("minimize", "maximize"),
}


def check_outline(document: Document, report: Report) -> None:
    """Statements that are missing, or there more than once."""
    for noun, keywords in _SINGLE.items():
        found = document.having(*keywords)
        for extra in found[1:]:
            hint = "Add the two into one sum." if noun == "an objective" else "Remove one of them."
            report.error(f"the model already has {noun}, on line {found[0].place.line}", extra.place, hint)
    if document.errors:
        return  # What seems to be missing may be in a statement that could not be read.
    if not document.statements:
        hint = "The least model is two lines: `variable x` and `minimize (x - 1)^2`."
        report.error("the model is empty", Place(document.text, 0, 0), hint)
        return
    timed = document.having("state", "control", "steps", "quadrature")
    if timed and not document.having("horizon"):
        hint = "Add one, as in `horizon T = 10`. An unknown that does not change with time is a `variable`."
        report.error(f"`{timed[0].keyword}` needs a horizon, and the model has none", timed[0].place, hint)
    objectives = document.having("minimize", "maximize")
    has_free_horizon = any(horizon.region for horizon in document.having("horizon"))
    if not objectives:
        end = document.statements[-1].place.end
        hint = "Add `minimize ...` or `maximize ...`. `minimize 0` asks for any feasible solution."
        report.error("the model has no objective", Place(document.text, end, end), hint)
    elif not (document.having("state", "control", "variable") or has_free_horizon or report.errors):
        hint = "Declare a `state`, a `control` or a `variable`."
        report.error("the model has nothing to solve for", objectives[0].place, hint)


def check_starts(
    evaluator: Evaluator,
    states: Mapping[Node, Declaration],
    bounds: Bounds,
    constraints: Sequence[tuple[Node, Place]],
) -> None:
    """Refuse a start outside its bounds, and warn of one that no constraint mentions."""
    horizon, report = evaluator.horizon, evaluator.report
    if horizon is None:
        return
    for condition, place in constraints:
        equations = [part.args for part in conjuncts(condition) if part.op == "eq"]
        for start, given in (pair[::step] for pair in equations for step in (1, -1)):
            if (
                given.is_constant
                and is_start(evaluator.graph, start, horizon)
                and start.args[0] in states
                and start.args[0] in bounds
            ):
                lower, upper = bounds[start.args[0]]
                if not is_close(given.glance, min(max(given.glance, lower), upper)):
                    state = start.args[0]
                    report.error(
                        f"`{state.expr.name}` starts at {given.value:g}, outside its bounds [{lower:g}, {upper:g}]",
                        place,
                        f"The bounds on line {states[state].target.place.line} hold at time 0 too.",
                    )
    timed = below((condition for condition, _ in constraints), lambda node: node.holds & AT)
    settled = {node.args[0] for node in timed if is_start(evaluator.graph, node, horizon)}
    free: dict[Declaration, list[str]] = {}
    for state, declaration in states.items():
        if state not in settled:
            free.setdefault(declaration, []).append(state.expr.name)
    for declaration, names in free.items():
        is_whole = len(names) == len(parts(evaluator.values[declaration]))
        name = declaration.name if is_whole else names[0]
        message = f"the start of `{name}` is left free, so the solver will choose it"
        report.warn(message, declaration.target.place, f"To fix it, add {name}(0) = ...")


def warn_of_implicit_equations(
    free_rates: Mapping[Node, Node], constraints: Sequence[tuple[Node, Place]], report: Report
) -> None:
    """`m * v' = F` is a path constraint, and so holds only where a step begins."""
    rates = set(free_rates.values())
    for condition, place in constraints if rates else ():
        equalities = [part for part in conjuncts(condition) if part.op == "eq"]
        for rate in rates.intersection(below(equalities, lambda node: node.holds & CONTROL)):
            name = rate.expr.name
            hint = (
                f"For a differential equation, which is integrated far more accurately, write {name} = ... by itself."
            )
            report.warn(f"`{name}` is a free control, and this holds only where each step begins", place, hint)


def warn_of_unused(names: Names, report: Report) -> None:
    for name, declaration in names.declared.items():
        if declaration not in names.used and declaration.kind not in ("state", "horizon"):
            report.warn(f"`{name}` is never used", declaration.target.head.place, "Use it, or remove it.")
