"""Find constraints that plainly cannot hold together: those that put one sum into two ranges that do not meet."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

from ocdsl.analysis.evaluation import ROUNDING, TOLERANCE
from ocdsl.analysis.graph import COMPARISONS, Linear, Node
from ocdsl.analysis.intervals import enclose
from ocdsl.analysis.landmarks import key_of
from ocdsl.analysis.presolve.ranges import rest_of
from ocdsl.analysis.rounding import total
from ocdsl.analysis.structure import Structure
from ocdsl.errors import Diagnostic, Span

_BEYOND_TOLERANCE = 20 * TOLERANCE
"""Ranges that are nearer than this may both be met, as far as the judge can tell."""


@dataclass(frozen=True)
class Contradiction:
    spans: tuple[Span, ...]
    """The statements at fault, in the order of their lines."""
    is_strict: bool
    """Whether only a strict inequality stands in the way."""

    @property
    def warning(self) -> Diagnostic:
        *others, last = self.spans
        lines = sorted({span.line for span in others})
        message = "this constraint can never hold"
        if lines:
            message = f"this contradicts line{'s' * (len(lines) > 1)} {', '.join(map(str, lines))}"
        hint = "`<` and `>` leave out the edge itself; `<=` and `>=` allow it." if self.is_strict else ""
        return Diagnostic(f"{message}, so the model is infeasible", last, hint or "Remove or change what is not meant.")


@dataclass(frozen=True)
class _Limit:
    """A sum is at least `value`. An upper limit is kept as a lower one of the negated sum."""

    value: float
    is_strict: bool
    spans: tuple[Span, ...]


def contradictions(structure: Structure) -> list[Contradiction]:
    limits: dict[tuple[Hashable, int], list[_Limit]] = defaultdict(list)
    for key, side, limit in _limits(structure):
        limits[key, side].append(limit)
    found = {}
    for (key, side), lower in limits.items():
        if side > 0 and (upper := limits.get((key, -1))):
            low, high = (max(group, key=lambda limit: (limit.value, limit.is_strict)) for group in (lower, upper))
            gap, size = total([low.value, high.value]), max(abs(low.value), abs(high.value))
            is_apart = gap > max(ROUNDING * size, _BEYOND_TOLERANCE * min(size, 1.0))
            if is_apart or (gap >= 0 and (low.is_strict or high.is_strict)):
                spans = tuple(sorted({*low.spans, *high.spans}, key=lambda span: (span.line, span.column)))
                found[spans] = Contradiction(spans, not is_apart)
    return sorted(found.values(), key=lambda contradiction: contradiction.spans[-1].line)


def _limits(structure: Structure) -> Iterator[tuple[Hashable, int, _Limit]]:
    """What each comparison asks of its sum, what the bounds allow it, and what the path asks of a sample."""
    graph = structure.graph
    for constraint in structure.point_constraints + structure.path_constraints:
        for part in graph.conjuncts([constraint.node]):
            op = graph[part].op
            if op not in COMPARISONS or "inf" in graph.holds[part]:
                continue
            weights, offset = graph.linear_form(part)
            lead = weights[min(weights)] if weights else 1.0
            terms = [(atom, weight / lead) for atom, weight in sorted(weights.items())]
            key = tuple((graph[atom], float(f"{weight:.14g}")) for atom, weight in terms)
            keys = [key, *_at_given_times(structure, key)]
            for side in (1, -1) if op == "eq" else (-1 if lead > 0 else 1,):
                limit = _Limit(-side * offset / lead, op == "lt", (constraint.span,))
                yield from ((each, side, limit) for each in keys)
            yield from ((key, *allowed) for allowed in _allowed(structure, terms))


def _at_given_times(structure: Structure, key: tuple[tuple[Node, float], ...]) -> Iterator[Hashable]:
    """A path constraint on one state holds for its samples too."""
    if len(key) == 1 and key[0][0].op == "state":
        yield from (((Node("sample", (), (key[0][0].data, at)), 1.0),) for at in range(len(structure.instants)))


def _allowed(structure: Structure, terms: list[tuple[int, float]]) -> Iterator[tuple[int, _Limit]]:
    ranges = enclose(structure.graph, [atom for atom, _ in terms], structure.declared_range)
    ends = rest_of(Linear(dict(terms), 0.0), ranges.__getitem__)
    for side in (1, -1):
        if math.isfinite(value := side * ends[side < 0]):
            spans = [span for atom, weight in terms for span in _bounds_of(structure, atom, side * weight > 0)]
            yield side, _Limit(value, False, tuple(spans))


def _bounds_of(structure: Structure, atom: int, is_lower: bool) -> Iterator[Span]:
    graph = structure.graph
    for leaf in graph.leaves([atom]):
        kind, index = key_of(graph[leaf])
        if kind not in ("state", "control", "variable"):
            continue
        group = structure.unknowns(kind)
        for is_low, bounds, spans in (True, group.lower, group.lower_spans), (False, group.upper, group.upper_spans):
            if math.isfinite(bounds[index]) and (leaf != atom or is_low == is_lower):
                yield spans[index]
