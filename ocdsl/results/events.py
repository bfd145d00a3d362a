"""The events of a verdict in the user's terms: crossings, slides and resets."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ocdsl.analysis.choices import SLIDING, SwitchingFunction
from ocdsl.analysis.evaluation import TOLERANCE
from ocdsl.analysis.graph import COMPARISONS
from ocdsl.analysis.grid import Array, Grid, Trajectory
from ocdsl.analysis.structure import Structure
from ocdsl.errors import Span
from ocdsl.judge.flow import LOOKS
from ocdsl.judge.readings import over_time
from ocdsl.judge.verdict import Verdict

_Event = tuple[int, Span, str]
"""With its node."""


def shown_nodes(structure: Structure, path: Trajectory) -> Any:
    """All but those after an empty step that only noted a value at a chosen time."""
    is_shown = np.ones(len(path.times), dtype=bool)
    if path.levels is not None and structure.resets:
        firing = path.levels[:, structure.choices.columns[3]] == 1
        is_shown[1:] = ~firing.any(axis=1) | firing[:, [not reset.is_hidden for reset in structure.resets]].any(axis=1)
    return np.flatnonzero(is_shown)


def with_events(fields: Mapping[str, Any], shares: Array) -> list[int]:
    """Λ on a record's own grid: the nodes at some shares of the horizon, and those of its events."""
    grid, times = Grid(fields["t"]), [event["time"] for event in fields["events"].compute()]
    return sorted({*grid.indices([*shares * grid.times[-1], *times]).tolist(), grid.steps} - {0})


def events_of(structure: Structure, verdict: Verdict) -> list[dict[str, Any]]:
    path, choices = verdict.trajectory, structure.choices
    if not verdict.passage or path.levels is None or not path.is_finite:
        return []
    times, firing = path.times * structure.duration(path.variables), path.levels[:, choices.columns[3]] == 1
    found = [
        (step, reset.span, reset.span.text)
        for step, at in np.argwhere(firing).tolist()
        if not (reset := structure.resets[at]).is_hidden
    ]
    for switching_function, levels in zip(
        choices.switching_functions, path.levels[:, choices.columns[1]].T, strict=True
    ):
        found += _on_switching_function(structure, verdict, switching_function, levels)
    for disjunction in choices.disjunctions:
        found += _at_disjunction(structure, verdict, disjunction.node, disjunction.alternatives)
    for step, at in np.argwhere(firing).tolist():
        if structure.resets[at].is_hidden and not any(times[node] == times[step] for node, _, _ in found):
            found.append((step, structure.resets[at].span, f"{structure.resets[at].span.text} is read"))
    rows = dict.fromkeys((float(times[node]), span.line, " ".join(text.split())) for node, span, text in found)
    return [dict(zip(("time", "line", "text"), row, strict=True)) for row in sorted(rows, key=lambda row: row[0])]


def _on_switching_function(
    structure: Structure, verdict: Verdict, switching_function: SwitchingFunction, levels: Array
) -> Iterator[_Event]:
    path, graph = verdict.trajectory, structure.graph
    steps = np.flatnonzero(np.diff(path.times))
    values = over_time(structure, path, verdict.point, steps, path.times[steps], path.states[steps])
    truths = np.array([values[atom] for atom, _, _ in switching_function.atoms])
    elsewhere = set(
        graph.below(
            [
                *(w.node for w in structure.dynamics + structure.path_constraints),
                *structure.integrands,
                *structure.peaks,
            ]
        )
    )
    for at in np.flatnonzero(np.diff(levels[steps], prepend=np.floor(levels[steps[:1]]))).tolist():
        node, old, new = int(steps[at]), levels[steps[max(at - 1, 0)]], levels[steps[at]]
        tipped = [
            switching_function.atoms[row][0] for row in np.flatnonzero(truths[:, at] != truths[:, max(at - 1, 0)])
        ]
        if at and node > steps[at - 1] + 1:
            # A reset's own condition needs no second entry.
            tipped = [atom for atom in tipped if atom in elsewhere]
        on_edge = [
            atom
            for atom, edge, _ in switching_function.atoms
            if switching_function.edges is None or edge == np.floor(new if new % 1 else old)
        ]
        holder = structure.holder_of((tipped or on_edge or [switching_function.atoms[0][0]])[0])
        span = structure.place_of(holder)
        if new % 1 == SLIDING or (at and old % 1 == SLIDING):
            yield node, span, f"a slide along the edge of {span.text} {'begins' if new % 1 == SLIDING else 'ends'}"
        elif tipped and graph[holder].op not in COMPARISONS | {"and", "or"}:
            yield node, span, f"{span.text} jumps"
        elif tipped:
            before, after = np.broadcast_to(values[holder], steps.shape)[at - 1 : at + 1]
            yield (
                node,
                span,
                f"{span.text} becomes {str(after).lower()}"
                if before != after
                else f"an edge of {span.text} is crossed",
            )


def _at_disjunction(
    structure: Structure, verdict: Verdict, disjunction: int, alternatives: tuple[tuple[int, ...], ...]
) -> Iterator[_Event]:
    """Each alternative is kept as long as it lasts. Where two overlap, the change is put where the steps change."""
    assert verdict.passage
    path, span = verdict.trajectory, structure.statement_of(disjunction)
    values, lengths = over_time(structure, path, verdict.point, *verdict.passage.flow.looks), np.diff(path.times)
    gaps = [
        np.max(
            [np.broadcast_to(values.gap(part, strict=False)[1], len(lengths) * (LOOKS + 1)) for part in parts], axis=0
        )
        for parts in alternatives
    ]
    holds = np.pad(np.reshape(gaps, (len(alternatives), -1, LOOKS + 1)).max(axis=2) <= TOLERANCE, ((0, 0), (0, 1)))
    kinks, step, since, last = np.abs(np.diff(lengths, prepend=0.0)), 0, 0, None
    while step < len(lengths):
        runs = holds[:, step:].argmin(axis=1)
        best = int(runs.argmax())
        if runs[best] and last not in (None, best):
            first = max(since + 1, int(np.flatnonzero(~holds[best, :step]).max(initial=-1)) + 1)
            since = step - int(kinks[min(first, step) : step + 1][::-1].round(12).argmax())
            yield since, span, f"{span.text} goes on by another of its alternatives"
        step, last = step + max(int(runs[best]), 1), best if runs[best] else last
