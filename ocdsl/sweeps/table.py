"""A sweep's results as rows, and the plateau of each."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

from ocdsl.results.files import plain
from ocdsl.solution import Solution


def value_text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"({', '.join(map(value_text, value))})"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def swept(solution: Solution, name: str) -> Any:
    """What a param or data was given: numbers, or the name of a file."""
    whole, _, index = name.rstrip("]").partition("[")
    if name in solution.sources or name in solution.params:
        return {**solution.params, **solution.sources}[name]
    return solution.data[whole][int(index) if index else ...].tolist()


def levels(solution: Solution) -> str:
    """The values of the jumps, in words."""
    return ", ".join(jump["level"] for jump in solution.jumps) if solution.feasible else ""


def plateau(solution: Solution) -> tuple[str, ...]:
    """Equal for two answers on one plateau, although a case's value or a remainder moves across it."""
    return tuple(map(_piece, solution.jumps))


def _piece(jump: dict[str, Any]) -> str:
    if case := re.search(r"\((case \d+|else)\)$", jump["level"]):
        return case[1]
    if re.match(r"mod\s*\(", jump["text"]) and None not in (jump["argument"], jump["value"]):
        return f"mod from {round(jump['argument'] - jump['value'], 9) + 0.0:.6g}"
    return str(jump["level"])


def rows(solutions: Sequence[Solution], names: Sequence[str]) -> Iterator[list[Any]]:
    """A header, and then a row for each solution."""
    jumps = list({_place(jump): None for solution in solutions for jump in solution.jumps})
    variables = list({name: None for solution in solutions for name in solution.variables})
    facts = ["status", "feasible", "objective", "violation"]
    effort = ["method", "seconds", "evaluations", "reason", "bound", "gap", "claim"]
    yield [*names, *facts, "plateau", *(" ".join(text.split()) for _, text in jumps), *variables, *effort]
    numbers: dict[Hashable, int] = {}
    for solution in solutions:
        values = {_place(jump): jump["value"] for jump in solution.jumps}
        params = [swept(solution, name) for name in names]
        has_plateau = solution.feasible and solution.jumps
        yield plain(
            [
                *(value_text(value) if isinstance(value, list) else value for value in params),
                *(getattr(solution, fact) for fact in facts),
                numbers.setdefault(plateau(solution), len(numbers) + 1) if has_plateau else None,
                *map(values.get, jumps),
                *map(solution.variables.get, variables),
                *(getattr(solution, fact) for fact in effort),
            ]
        )


def _place(jump: dict[str, Any]) -> tuple[int, str]:
    return jump["line"], jump["text"]
