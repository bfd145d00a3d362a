"""Put a verdict into the user's terms: the plain data that a `Solution` holds."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ocdsl.analysis.evaluation import TOLERANCE, Evaluation
from ocdsl.analysis.graph import COMPARISONS, UNKNOWNS
from ocdsl.analysis.grid import Array
from ocdsl.analysis.parts import Jump, Unknowns
from ocdsl.analysis.structure import Structure
from ocdsl.errors import Span
from ocdsl.judge.accuracy import Accuracy, accuracy_of
from ocdsl.judge.ending import Ending
from ocdsl.judge.verdict import Candidate, Verdict
from ocdsl.proof.claims import Claim
from ocdsl.results.events import events_of, shown_nodes
from ocdsl.results.record import Deferred
from ocdsl.results.schedule import schedule_of
from ocdsl.transcribe.subproblem import Duals

_LARGE_ERROR = 1e-3
_NEAR_EDGE = 2e-5
_LISTED_PLATEAUS = 20


def describe(
    structure: Structure,
    best: Candidate,
    ending: Ending,
    claim: Claim,
    plateaus: Iterable[Candidate] = (),
) -> dict[str, Any]:
    verdict = best.verdict
    trajectory, point = verdict.trajectory, verdict.point

    def accuracy() -> Accuracy | None:
        return accuracy_of(structure, verdict) if ending.is_unchecked else ending.accuracy

    nodes = shown_nodes(structure, trajectory)
    return {
        "status": ending.status,
        "reason": ending.reason,
        "feasible": verdict.feasible,
        "objective": verdict.objective,
        "violation": verdict.violation,
        **vars(claim),
        "stepwise": verdict.stepwise,
        "scheme": verdict.grid.scheme,
        "substeps": verdict.grid.substeps,
        "t": trajectory.times[nodes] * structure.duration(trajectory.variables),
        "states": _by_name(structure.states, trajectory.states[nodes]),
        "controls": _by_name(structure.controls, trajectory.controls[nodes[1:] - 1]),
        "variables": dict(zip(structure.variables.names, trajectory.variables.tolist(), strict=True)),
        "terms": [{"text": term.span.text, "value": float(point[term.node])} for term in structure.terms],
        "jumps": [_jump(structure, jump, point) for jump in structure.jumps if jump.switch in point.values],
        "events": Deferred(lambda: events_of(structure, verdict)),
        "schedule": Deferred(lambda: schedule_of(structure, verdict)),
        "plateaus": [
            {
                "levels": [_level(structure, jump, candidate.verdict.point) for jump in structure.jumps],
                "objective": candidate.verdict.objective,
                "polished": candidate.duals is not None,
            }
            for candidate in sorted(plateaus, key=lambda candidate: candidate.verdict.cost)[:_LISTED_PLATEAUS]
        ],
        "violations": [
            {**_place(gap.span), "gap": gap.size, "time": gap.time}
            for gap in sorted(verdict.gaps, key=lambda gap: gap.span.line)
            if gap.relative > verdict.tolerance
        ],
        "conflicts": [_place(span) for span in ending.conflicts],
        "discretisation": Deferred(lambda: (found := accuracy()) and _discretisation(structure, found)),
        "costates": _by_name(structure.states, structure.sign * best.duals.costates[nodes]) if best.duals else {},
        "multipliers": Deferred(lambda: list(_multipliers(structure, best.duals)) if best.duals else []),
        "warnings": Deferred(lambda: list(dict.fromkeys([*ending.notes, *_warnings(structure, verdict, accuracy())]))),
    }


def _by_name(unknowns: Unknowns, values: Array) -> dict[str, Array]:
    return {name: values[:, index].copy() for index, name in enumerate(unknowns.names) if name[0] != "#"}


def _place(span: Span) -> dict[str, Any]:
    return {"line": span.line, "text": span.text}


def _level(structure: Structure, jump: Jump, point: Evaluation) -> str:
    """Which plateau of a jump the point is on, in a word or two."""
    op = structure.graph[jump.switch].op
    if jump.switch not in point.values:
        return "-"
    if op in ("and", "or"):
        return "holds" if point[jump.node] else "fails"
    if op == "cases" and jump.argument is None:
        branch = point.branch(jump.switch)
        case = f"case {branch + 1}" if branch < len(structure.graph.conditions(jump.switch)) else "else"
        return f"{point[jump.node] + 0.0:.6g} ({case})"
    return f"{point[jump.node] + 0.0:.10g}"


def _jump(structure: Structure, jump: Jump, point: Evaluation) -> dict[str, Any]:
    value = float(point[jump.node]) + 0.0
    return {
        **_place(jump.span),
        "value": value,
        "level": _level(structure, jump, point),
        "argument": None if jump.argument is None else float(point[jump.argument]),
        "touches": [{"name": structure.name_of(leaf), "value": float(point[leaf])} for leaf in jump.touches],
        "edge": next(filter(None, (_edge(structure, part, point) for part in _switches(structure, jump, point))), None),
    }


def _switches(structure: Structure, jump: Jump, point: Evaluation) -> Iterator[int]:
    """The jump's own switch, and for a `hold` the `cases` within it that are passed through."""
    graph, node = structure.graph, jump.switch
    yield node
    while jump.argument is not None and graph[node].op == "cases":
        node = graph.outcomes(node)[point.branch(node)]
        yield from [node] * (graph[node].op == "cases")


def _edge(structure: Structure, switch: int, point: Evaluation) -> str | None:
    """`closed` or `open` if the point sits on an edge that its plateau includes or leaves out."""
    graph = structure.graph
    op, args, _ = graph[switch]

    if op == "floor":
        above, near = point[args[0]] - point[switch], min(0.01, _NEAR_EDGE * max(1.0, point.size(args[0])))
        return (
            None
            if not structure.can_move(args[0])
            else "closed"
            if above <= near
            else "open"
            if 1 - above <= near
            else None
        )
    if op in ("external", "variable"):
        return None
    conditions = graph.conditions(switch)[: point.branch(switch) + 1] if op == "cases" else (switch,)
    for condition in conditions:
        # A condition that holds is at its edge if a part that holds it up is; one that fails, if it nearly holds.
        deciding = graph.below(
            [condition], lambda n: [a for a in graph[n].args if graph[n].op in ("and", "or") and _counts(point, n, a)]
        )
        for part in deciding:
            if graph[part].op in COMPARISONS and structure.can_move(part):
                left, right = graph[part].args
                if abs(point[left] - point[right]) <= _NEAR_EDGE * point.comparison_size(part):
                    return "closed" if (graph[part].op != "lt") == bool(point[part]) else "open"
    return None


def _counts(point: Evaluation, parent: int, part: int) -> bool:
    if point[parent]:
        return bool(point[part])
    return not point[part] and bool(point.gap(parent)[1] < 1e-3)


def _discretisation(structure: Structure, accuracy: Accuracy) -> dict[str, Any]:
    return {
        "state_error": accuracy.absolute_error,
        "relative_state_error": accuracy.state_error,
        "worst_state": None if accuracy.worst_state is None else structure.states.names[accuracy.worst_state],
        "violation_between_points": accuracy.worst_gap.size if accuracy.worst_gap else 0.0,
        "integral_error": accuracy.integral_error,
        "objective": accuracy.objective,
        "changed_jumps": [jump.span.text for jump in accuracy.changed_jumps],
    }


def _orientation(structure: Structure, comparison: int) -> int:
    """-1 if a comparison's limit is kept on its left. The limit is its constant side, or the right as written."""
    is_constant = [not structure.graph.holds[side] & UNKNOWNS for side in structure.graph[comparison].args]
    is_reversed = is_constant[0] if is_constant.count(True) == 1 else comparison in structure.reversals
    return -1 if is_reversed else 1


def _multipliers(structure: Structure, duals: Duals) -> Iterator[dict[str, Any]]:
    graph, bounds = structure.graph, duals.bounds
    forms = graph.affine_forms()
    for constraint in structure.point_constraints + structure.path_constraints:
        for part in graph.conjuncts([constraint.node]) if constraint.node not in structure.domains else ():
            sign = structure.sign * _orientation(structure, part)
            if part in duals.rows:
                yield {**_place(constraint.span), "values": sign * duals.rows[part]}
            elif part in structure.implied and graph[forms[part].leaf].op == "sample":
                start = bounds.states[:1, graph[forms[part].leaf].data[0]] / forms[part].slope
                yield {**_place(constraint.span), "values": sign * start}
    free_start = np.where(np.isnan(structure.initial), bounds.states[:1], 0.0)
    groups = (
        (structure.states, np.vstack([free_start, bounds.states[1:]])),
        (structure.controls, bounds.controls),
        (structure.variables, bounds.variables[None]),
    )
    for unknowns, values in groups:
        for index in np.flatnonzero(np.isfinite(unknowns.lower) | np.isfinite(unknowns.upper)):
            text = f"{unknowns.names[index]} in [{unknowns.lower[index]:g}, {unknowns.upper[index]:g}]"
            yield {"line": unknowns.spans[index].line, "text": text, "values": structure.sign * values[:, index]}


def _warnings(structure: Structure, verdict: Verdict, accuracy: Accuracy | None) -> Iterator[str]:
    if verdict.stepwise and not (accuracy and accuracy.state_error > 0.3):
        yield (
            "The open loop is unstable: a replay of the controls drifts although every step's defect is tiny. "
            "The answer was judged step by step, and needs feedback to be followed."
        )
    for span in structure.unsure_switches:
        yield f"`{span.text}` (line {span.line}) may switch more often than was found, so do not trust this answer."
    if verdict.passage:
        yield from verdict.passage.doubts
        yield from [verdict.passage.fault.message] if verdict.passage.fault else []
    if verdict.point.rounded and verdict.feasible:
        yield "A jump's argument is on an edge but for rounding (1e-9, relative), and counts as on it."
    if verdict.tolerance < verdict.relative_violation <= TOLERANCE:
        yield (
            "A constraint is missed only slightly, but so close to the edge of a jump that the miss may be what earns "
            "its level. The answer therefore does not count as feasible."
        )
    if structure.sign * verdict.objective == math.inf and "inf" in structure.graph.holds[structure.cost]:
        yield "Every point that was tried falls in a case that the model forbids with `inf`."
    if accuracy is None:
        return
    if accuracy.worst_state is not None and accuracy.state_error > _LARGE_ERROR:
        line = structure.dynamics[accuracy.worst_state].span.line
        state = f"{structure.states.names[accuracy.worst_state]} (line {line})"
        if accuracy.state_error > 0.3 and verdict.grid.scheme == "rk4":
            yield (
                f"RK4 cannot integrate this model accurately on this grid: {state} is far off, so do not "
                "trust this answer. Use --refine, more steps, or --scheme radau if the model is stiff."
            )
        else:
            yield (
                f"The discretisation error is large: {state} is off by {accuracy.state_error:.1e} "
                "of its size. Use --refine or more steps."
            )
    for integral in accuracy.integrals if verdict.feasible else ():
        if integral.relative > _LARGE_ERROR:
            statement = "objective" if integral.statement == structure.objective.span else "constraint"
            yield (
                f"With exact integration `{integral.span.text}` (line {integral.span.line}) is "
                f"{integral.true_value:.6g}, not {integral.on_grid:.6g}, which changes the {statement} on line "
                f"{integral.statement.line}. Use --refine or more steps."
            )
    if verdict.feasible and (gap := accuracy.worst_gap) and gap.relative > _LARGE_ERROR:
        place = f"`{gap.span.text}` (line {gap.span.line})"
        yield f"Between grid points, {place} is missed by {gap.size:.2g}. Use --refine."
    for jump in accuracy.changed_jumps:
        yield (
            f"With exact integration these controls would change the value of the jump on line {jump.span.line}, "
            f"for an objective of {accuracy.objective:.7g}. --refine prevents that."
        )
