"""A solution, and what the compiler found, in words."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from ocdsl.cli.terminal import printable
from ocdsl.views import words

if TYPE_CHECKING:
    from ocdsl import Solution

_SHOWN_PLATEAUS = 5
_SHOWN_NAMES = 8
_SHOWN_NOTES = 10
_SHOWN_ROWS = 60
_EDGES = {"closed": "on a closed edge", "open": "just inside an open edge"}


def brief(text: str, length: int = 60) -> str:
    text = " ".join(text.split())
    return text if len(text) <= length else text[: length - 1] + "…"


def table(headers: Sequence[str], rows: Sequence[Sequence[str]]) -> Padding:
    grid = Table(box=None, header_style="dim", show_header=any(headers), pad_edge=False)
    for header in headers:
        grid.add_column(Text(printable(header, sys.stdout)), overflow="fold")
    for row in rows:
        grid.add_row(*(Text(printable(cell, sys.stdout)) for cell in row))
    return Padding(grid, (0, 0, 0, 2), expand=False)


def _heading(text: str) -> Text:
    return Text(f"\n{text}", style="bold")


def solution_summary(solution: Solution) -> Iterator[Any]:
    claim = f" ({words.claim(solution)})" if words.claim(solution) else ""
    headline = f"{solution.status}: objective {solution.objective:.7g}{claim}"
    yield Text(
        headline,
        style="bold green" if solution.status == "solved" else "bold yellow" if solution.feasible else "bold red",
    )
    yield table(["", ""], list(_facts(solution)))
    if len(solution.terms) > 1:
        yield _heading("Terms")
        yield table(["", ""], [(brief(term["text"]), f"{term['value'] + 0.0:.7g}") for term in solution.terms])
    if solution.jumps:
        yield _heading("Jumps")
        yield table(["line", "jump", "value", "argument", ""], [_jump_row(jump) for jump in solution.jumps])
    if stretches := words.stretches(solution):
        yield _heading("Schedule")
        yield from _first_rows(["", ""], stretches)
    if solution.events:
        yield _heading("Events")
        rows = [[f"{event['time']:.6g}", str(event["line"]), brief(event["text"], 80)] for event in solution.events]
        yield from _first_rows(["t", "line", "event"], rows)
    if solution.states and solution.lambda_:
        names = list(solution.states)[:_SHOWN_NAMES]
        yield _heading("States at Λ")
        rows = [
            [str(i), f"{solution.t[i]:.6g}", *(f"{solution.states[n][i]:.6g}" for n in names)] for i in solution.lambda_
        ]
        yield from (
            _first_rows(["index", "t", *names], rows) if solution.events else [table(["index", "t", *names], rows)]
        )
    if solution.variables:
        yield _heading("Variables")
        yield table(["", ""], [(name, f"{value:.7g}") for name, value in solution.variables.items()])
    if len(solution.plateaus) > 1:
        yield _heading("Best plateaus tried")
        rows = [
            [", ".join(plateau["levels"]), f"{plateau['objective']:.7g}", "" if plateau["polished"] else "not polished"]
            for plateau in solution.plateaus[:_SHOWN_PLATEAUS]
        ]
        yield table(["values of the jumps", "objective", ""], rows)
    yield from _infeasibility(solution)
    for warning in solution.warnings:
        yield f"\nwarning: {warning}"


def _first_rows(headers: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[Any]:
    yield table(headers, rows[:_SHOWN_ROWS])
    if len(rows) > _SHOWN_ROWS:
        yield f"  … and {len(rows) - _SHOWN_ROWS} more, which --json and --report show"


def _facts(solution: Solution) -> Iterator[tuple[str, str]]:
    yield "method", f"{solution.method}, {solution.evaluations} evaluations in {solution.seconds:.1f} s"
    yield "ended", solution.reason
    if proof := words.proof(solution):
        yield "bound", proof
    if estimate := words.estimate(solution):
        yield "estimate", estimate
    yield "violation", f"{solution.violation:.2g} ({'feasible' if solution.feasible else 'not feasible'})"
    if (error := solution.discretisation) and error["state_error"] is not None:
        between = error["violation_between_points"] or 0.0
        yield (
            "grid",
            (
                f"{words.steps(solution)}; error {error['state_error']:.1e} in the states, "
                f"{between:.1e} in the constraints between points"
            ),
        )


def _jump_row(jump: dict[str, Any]) -> list[str]:
    touched = ", ".join(f"{brief(touch['name'], 20)} = {touch['value']:.6g}" for touch in jump["touches"][:4])
    argument = touched if jump["argument"] is None else f"{jump['argument']:.10g}"
    return [str(jump["line"]), brief(jump["text"], 44), jump["level"], argument, _EDGES.get(jump["edge"], "")]


def _infeasibility(solution: Solution) -> Iterator[Any]:
    missed = {violation["line"] for violation in solution.violations}
    if missed and solution.status != "failed":
        yield _heading("Constraints missed")
        rows = [
            [
                f"line {v['line']}",
                brief(v["text"]),
                f"by {v['gap']:.4g}" + ("" if v["time"] is None else f" at t = {v['time']:.6g}"),
            ]
            for v in solution.violations
        ]
        yield table(["", "", ""], rows)
    if others := [conflict for conflict in solution.conflicts if conflict["line"] not in missed]:
        yield _heading("In conflict with")
        yield table(["", ""], [(f"line {conflict['line']}", brief(conflict["text"])) for conflict in others])


def sweep_summary(solutions: Sequence[Solution], names: Sequence[str]) -> Iterator[Any]:
    from ocdsl.sweeps.table import levels, swept, value_text

    rows, notes = [], []
    for solution in solutions:
        values = [brief(value_text(swept(solution, name)), 30) for name in names]
        objective = f"{solution.objective:.7g}" if solution.feasible else ""
        seconds = f"{solution.seconds:.1f}" if solution.seconds else ""
        gap = "" if solution.gap is None else f"{solution.gap:.1e}"
        rows.append(
            [*values, solution.status, objective, brief(levels(solution), 50), seconds, gap, words.claim(solution)]
        )
        case = ", ".join(f"{name}={value}" for name, value in zip(names, values, strict=True))
        notes += [f"{case}: {solution.reason}"] * (solution.status == "failed")
        notes += [f"{case}: warning: {warning}" for warning in solution.warnings]
    plateau = "values of the jumps" if any(solution.jumps for solution in solutions) else ""
    yield table(
        [*names, "status", "objective", plateau, "seconds", "gap" * any(row[-2] for row in rows), "claim"], rows
    )
    if notes:
        yield "\n" + "\n".join(notes[:_SHOWN_NOTES])
    if len(notes) > _SHOWN_NOTES:
        yield f"… and {len(notes) - _SHOWN_NOTES} more, which --json shows"


def findings_summary(found: dict[str, Any]) -> Iterator[Any]:
    def listed(names: Sequence[Any]) -> str:
        shown = ", ".join(map(str, names[: 2 * _SHOWN_NAMES]))
        return shown + (f", … ({len(names)} in all)" if len(names) > 2 * _SHOWN_NAMES else "")

    facts = [(kind, listed(found[kind])) for kind in ("states", "controls", "variables") if found[kind]]
    if found["data"]:
        facts.append(("data", listed([f"{name} ({length} values)" for name, length in found["data"].items()])))
    if found["horizon"] is not None:
        horizon = "free" if found["horizon"] == "free" else f"{found['horizon']:g}"
        facts.append(("horizon", f"{horizon}, in N = {found['steps']} steps"))
        if found["switches"]:
            facts.append(("switches", f"jumps in time switch at grid points {listed(found['switches'])}"))
        facts.append(("Ω", f"[{listed(found['omega'])}]: the grid points whose states stand in a jump or a kink"))
        facts.append(("Λ", f"[{listed(found['lambda'])}]: where the hybrid method pins the states"))
    facts.append(("kind", words.kind(found)))
    facts.append(("method", f"auto takes {found['method']}"))
    yield Text("The model is valid.", style="bold green")
    yield table(["", ""], facts)
    if jumps := words.jump_rows(found):
        yield _heading("Jumps")
        rows = [
            [str(jump["line"]), brief(jump["text"], 44), kind, listed([_touch(touch) for touch in jump["touches"]])]
            for jump, kind in jumps
        ]
        yield table(["line", "jump", "kind", "touches"], rows)


def _touch(touch: dict[str, Any]) -> str:
    return brief(touch["name"], 30) + ("" if touch["index"] is None else f" at {touch['index']}")
