"""What the summary, the notebook and the report all say in the same words."""

from __future__ import annotations

from typing import Any

from ocdsl.proof import claims
from ocdsl.results.record import Record

_WIDE_GAP = 1e-4


def claim(solution: Record) -> str:
    """With the gap, if the user allowed one that is wide."""
    is_wide = solution.claim == claims.GLOBAL_OPTIMUM and (solution.gap or 0.0) > _WIDE_GAP
    return solution.claim + (f" to within {solution.gap:.2%}" if is_wide else "")


def proof(solution: Record) -> str:
    if solution.bound is None:
        return ""
    gap = "" if solution.gap is None else f"; gap {solution.gap:.1e}"
    return f"{solution.bound:.9g}, which nothing on this grid can beat{gap}"


def steps(solution: Record) -> str:
    """A reset's empty step is not counted."""
    count = len(set(solution.t)) - 1 if solution.events else len(solution.t) - 1
    return f"{count} {solution.scheme} steps" + f" in {solution.substeps} parts each" * (solution.substeps > 1)


def kind(found: dict[str, Any]) -> str:
    """From what the compiler found."""
    obstacle = found["obstacle"]
    if not obstacle:
        return found["kind"]
    text = " ".join(obstacle["text"].split())
    text = text if len(text) <= 50 else f"{text[:47]}..."
    return f"{found['kind']}: `{text}` (line {obstacle['line']}) {obstacle['reason']}"


def estimate(solution: Record) -> str:
    """What the relaxation gives, where that says more than the bound."""
    if solution.estimate is None or solution.claim == claims.GLOBAL_OPTIMUM:
        return ""
    return f"{solution.estimate:.7g} if the modes could be mixed; a local solve, and no bound"


def stretches(solution: Record) -> list[tuple[str, str]]:
    """Each control's name with one of its stretches, such as `on from 5:45 to 7:00`."""
    graded = {one["control"] for one in solution.schedule if {one["low"], one["high"]} - {0, 1}}
    minutes = [60 * one[end] for one in solution.schedule for end in ("from", "to")]
    # A model has no units, but a horizon of whole days is seldom anything but hours.
    is_clock = solution.t[-1] % 24 == 0 and all(abs(minute - round(minute)) < 1e-6 for minute in minutes)

    def moment(time: float) -> str:
        days, minute = divmod(round(60 * time), 24 * 60) if solution.t[-1] > 24 else (None, round(60 * time))
        clock = f"{minute // 60}:{minute % 60:02d}"
        return f"{time:.6g}" if not is_clock else clock if days is None else f"day {days + 1} {clock}"

    def mode(one: dict[str, Any]) -> str:
        if one["low"] != one["high"]:
            return f"between {one['low']:.6g} and {one['high']:.6g}"
        return f"{one['low'] + 0.0:.6g}" if one["control"] in graded else "on" if one["low"] else "off"

    return [
        (one["control"], f"{mode(one)} from {moment(one['from'])} to {moment(one['to'])}") for one in solution.schedule
    ]


def jump_rows(found: dict[str, Any]) -> list[tuple[dict[str, Any], str]]:
    """Each jump that the compiler found, with its kind."""
    rows = [(jump, "at given times") for jump in found["jumps"]] + [
        (jump, jump["kind"]) for jump in found["along_path"]
    ]
    return sorted(rows, key=lambda row: row[0]["line"])
