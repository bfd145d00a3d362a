"""A solution as HTML tables, for notebooks and for the report. Every piece of text is escaped here."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import Any

from ocdsl.results.record import Record
from ocdsl.views import words

_EDGES = {"closed": "on a closed edge", "open": "just inside an open edge"}
_SHOWN_STATES = 12
_SHOWN_IN_NOTEBOOK = 20
_LEFT = 'style="text-align: left"'
"""Notebooks align cells to the right, and drop style sheets."""


class Code(str):
    """Text from the model."""


def text(value: Any) -> str:
    """Escaped. A notebook would typeset what stands between two dollars, unless they are in separate elements."""
    shown = "".join(char if char.isprintable() or char in "\n\t" else " " for char in str(value))
    return escape(shown).replace("$", "<span>$</span>")


def number(value: float | None, digits: int = 7) -> str:
    """A saved solution has None for what was not finite."""
    return "not finite" if value is None or value != value else f"{value + 0.0:.{digits}g}"


def table(headers: Sequence[str], rows: Iterable[Sequence[Any]], caption: str = "") -> str:
    """Nothing if there are no rows. Without headers, each row's first cell is its header."""

    def cell(tag: str, value: Any) -> str:
        return f"<{tag} {_LEFT}>{f'<code>{text(value)}</code>' if isinstance(value, Code) else text(value)}</{tag}>"

    body = [
        "".join(cell("td" if headers or position else "th", value) for position, value in enumerate(row))
        for row in rows
    ]
    if not body:
        return ""
    title = f"<caption {_LEFT}>{text(caption)}</caption>" if caption else ""
    head = f"<thead><tr>{''.join(cell('th', header) for header in headers)}</tr></thead>" if headers else ""
    return f"<table>{title}{head}<tbody>{''.join(f'<tr>{row}</tr>' for row in body)}</tbody></table>"


def code(source: str, length: int = 90) -> Code:
    """On one line. A comment would there seem to swallow the code that follows it."""
    line = " ".join(re.sub("#.*", "", source).split())
    return Code(line if len(line) <= length else line[: length - 1] + "…")


def facts(solution: Record) -> Iterator[tuple[str, str]]:
    yield "status", f"{solution.status}: {solution.reason}" if solution.reason else solution.status
    yield "objective", number(solution.objective) + (f" ({words.claim(solution)})" if words.claim(solution) else "")
    if proof := words.proof(solution):
        yield "bound", proof
    if estimate := words.estimate(solution):
        yield "estimate", estimate
    yield "violation", f"{number(solution.violation, 2)} ({'feasible' if solution.feasible else 'not feasible'})"
    yield "method", f"{solution.method}, {solution.evaluations} evaluations in {solution.seconds:.1f} s"


def terms_table(solution: Record) -> str:
    rows = [(code(term["text"]), number(term["value"])) for term in solution.terms]
    return table(["term", "value"], rows if len(rows) > 1 else [], "Terms of the objective")


def jumps_table(solution: Record, most: int | None = None) -> str:
    def argument(jump: dict[str, Any]) -> str:
        if jump["argument"] is not None:
            return number(jump["argument"], 10)
        return ", ".join(f"{touch['name']} = {number(touch['value'], 6)}" for touch in jump["touches"][:4])

    rows = [
        (jump["line"], code(jump["text"], 60), jump["level"], argument(jump), _EDGES.get(jump["edge"], ""))
        for jump in solution.jumps[:most]
    ]
    return table(["line", "jump", "value", "argument", "edge"], rows, _caption("Jumps", rows, solution.jumps))


def schedule_table(solution: Record, most: int | None = None) -> str:
    rows = [(Code(name), stretch) for name, stretch in words.stretches(solution)[:most]]
    return table(["control", "stretch"], rows, _caption("Schedule", rows, solution.schedule))


def events_table(solution: Record, most: int | None = None) -> str:
    rows = [(number(event["time"], 6), event["line"], code(event["text"])) for event in solution.events[:most]]
    return table(["t", "line", "event"], rows, _caption("Events", rows, solution.events))


def lambda_table(solution: Record, most: int | None = None) -> str:
    names = list(solution.states)[:_SHOWN_STATES]
    rows = [
        (node, number(solution.t[node], 6), *(number(solution.states[name][node], 6) for name in names))
        for node in solution.lambda_[:most]
    ]
    shown = "States" if len(names) == len(solution.states) else f"The first {len(names)} states"
    return table(["index", "t", *names], rows if names else [], _caption(f"{shown} at Λ", rows, solution.lambda_))


def variables_table(solution: Record, most: int | None = None) -> str:
    rows = [(Code(name), number(value)) for name, value in solution.variables.items()][:most]
    return table(["variable", "value"], rows, _caption("Variables", rows, list(solution.variables)))


def violations_table(solution: Record) -> str:
    rows = [
        (miss["line"], code(miss["text"]), number(miss["gap"], 4), "" if miss["time"] is None else number(miss["time"]))
        for miss in solution.violations
    ]
    return table(["line", "constraint", "missed by", "at t"], rows, "Constraints missed")


def _caption(title: str, shown: Sequence[Any], whole: Sequence[Any]) -> str:
    return title if len(shown) == len(whole) else f"{title} ({len(shown)} of {len(whole)})"


def notebook_html(solution: Record) -> str:
    parts = [
        table([], [*facts(solution), *(("warning", warning) for warning in solution.warnings)]),
        terms_table(solution),
        *(
            make(solution, _SHOWN_IN_NOTEBOOK)
            for make in (jumps_table, schedule_table, events_table, lambda_table, variables_table)
        ),
        violations_table(solution),
    ]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
