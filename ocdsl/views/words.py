"""What the summary, the notebook and the report all say in the same words."""

from __future__ import annotations

from typing import Any

from ocdsl.results.record import Record


def claim(solution: Record) -> str:
    """How good the answer is known to be, if it is an answer."""
    if not solution.feasible or solution.status in ("unbounded", "failed") or solution.method == "uncontrolled":
        return ""
    allowed = solution.options.get("gap")
    if solution.gap is None or allowed is None or solution.gap > allowed:
        return solution.optimality
    return "global optimum" if solution.gap <= 1e-4 else f"global optimum to within {solution.gap:.2%}"


def proof(solution: Record) -> str:
    if solution.bound is None:
        return ""
    gap = "" if solution.gap is None else f"; gap {solution.gap:.1e}"
    return f"{solution.bound:.9g}, which nothing on this grid can beat{gap}"


def kind(found: dict[str, Any]) -> str:
    """From what the compiler found."""
    obstacle = found["obstacle"]
    if not obstacle:
        return found["kind"]
    text = " ".join(obstacle["text"].split())
    text = text if len(text) <= 50 else f"{text[:47]}..."
    return f"{found['kind']}: `{text}` (line {obstacle['line']}) {obstacle['reason']}"
