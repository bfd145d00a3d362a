"""The modes of a group of controls: each way in which the step atoms on them can come out."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ocdsl.analysis.draft import FALSE, TRUE, Draft
from ocdsl.analysis.graph import COMPARISONS, UNKNOWNS
from ocdsl.analysis.levels import truth
from ocdsl.analysis.presolve.ranges import Range, decided
from ocdsl.analysis.rounding import snapped

MOST_MODES = 256


@dataclass(frozen=True, eq=False)
class Mode:
    levels: Mapping[int, float]
    ranges: Mapping[int, Range]
    """By leaf."""
    conditions: tuple[int, ...] = ()
    """What it asks beyond those ranges: of several unknowns together, or of the time."""

    def known(self, draft: Draft) -> dict[int, int]:
        """What stands in for its atoms, and for the unknowns that it fixes."""
        graph = draft.graph
        known = {leaf: draft.number(span.low) for leaf, span in self.ranges.items() if span.is_point}
        for atom, level in self.levels.items():
            known[atom] = (
                draft.truth(truth(graph[atom].op, level)) if graph[atom].op in COMPARISONS else draft.number(level)
            )
        return known


class TooManyModes(Exception):
    pass


class Enumeration:
    """Branches only on the atoms that still matter, and leaves out what the bounds rule out."""

    def __init__(self, draft: Draft, atoms: Iterable[int], roots: Sequence[int], options: Sequence[int]) -> None:
        """The `roots` must have a smooth value in each mode, and the `options` must hold."""
        self._draft, self._graph, self._atoms = draft, draft.graph, sorted(atoms)
        self._roots, self._options = [*options, *roots], options
        self._inner = set(self._atoms)
        """The nodes that hold an atom."""
        for node in self._graph.below(self._roots):
            self._inner.update([node] * (not self._inner.isdisjoint(self._graph[node].args)))
        self._nested = set(self._graph.below(arg for atom in self._atoms for arg in self._graph[atom].args))
        """What stands inside an atom."""

    def modes(self, ranges: Mapping[int, Range]) -> list[Mode]:
        found, pending = [], [Mode({}, ranges)]
        while pending:
            mode = pending.pop()
            known = mode.known(self._draft)
            remaining = [self._draft.substituted(option, known) for option in self._options]
            if any(self._graph[option] == FALSE for option in remaining):
                continue
            atom = self._next(mode, known)
            if atom is not None:
                pending += reversed(list(self._branches(mode, atom, known)))
                continue
            timed = tuple(option for option in remaining if self._graph[option] != TRUE)
            found.append(self._completed(replace(mode, conditions=mode.conditions + timed)))
            if len(found) + len(pending) > MOST_MODES:
                raise TooManyModes(self._atoms[0])
        return found

    def _completed(self, mode: Mode) -> Mode:
        """With the levels of the atoms that its values decide."""
        known = mode.known(self._draft)
        for atom in [atom for atom in self._atoms if atom not in mode.levels]:
            sides = (self._draft.substituted(arg, known) for arg in self._graph[atom].args)
            if all(self._graph.constant(side) is not None for side in sides):
                (mode,) = self._branches(mode, atom, known)
                known = mode.known(self._draft) if atom in self._nested else known
        return mode

    def _next(self, mode: Mode, known: dict[int, int]) -> int | None:
        graph, seen = self._graph, set()

        def within(node: int) -> int | None:
            op, args, _ = graph[node]
            if node in mode.levels or node in seen or node not in self._inner:
                return None
            seen.add(node)
            if op == "cases":
                tests = [graph[self._draft.substituted(condition, known)] for condition in graph.conditions(node)]
                last = tests.index(TRUE) if TRUE in tests else len(tests)
                live = [at for at in range(last) if tests[at] != FALSE]
                args = (
                    *(graph.conditions(node)[at] for at in live),
                    *(graph.outcomes(node)[at] for at in (*live, last)),
                )
            elif op in ("and", "or") and graph[self._draft.substituted(node, known)] in (TRUE, FALSE):
                return None
            found = next((atom for atom in map(within, args) if atom is not None), None)
            return node if found is None and node in self._atoms else found

        leaves = [atom for atom in self._atoms if not graph[atom].args and atom not in mode.levels]
        return next((atom for atom in (*leaves, *map(within, self._roots)) if atom is not None), None)

    def _branches(self, mode: Mode, atom: int, known: dict[int, int]) -> Iterator[Mode]:
        draft = self._draft
        op, args, index = self._graph[atom]
        sides = [draft.substituted(arg, known) for arg in args]
        cases: list[tuple[float, list[tuple[str, int, int]]]]
        if op in COMPARISONS:
            left, right = sides
            below, above = ("le" if op == "le" else "lt", left, right), ("le" if op == "lt" else "lt", right, left)
            cases = [(-1, [below]), *([(0, [("eq", left, right)])] if op == "eq" else []), (1, [above])]
        else:
            low, high = self._range(mode, sides[0] if args else atom)
            members = None if args else draft.structure.controls.allowed(index)
            if members is None and not high - low <= MOST_MODES:
                raise TooManyModes(atom)
            values = np.arange(np.floor(low), np.floor(snapped(high)) + 1) if members is None else members
            cases = [
                (
                    value,
                    [("le", draft.number(value), sides[0]), ("lt", sides[0], draft.number(value + 1))]
                    if args
                    else [("eq", atom, draft.number(value))],
                )
                for value in values.tolist()
            ]
        for level, conditions in cases:
            if child := self._restricted_by_all(replace(mode, levels={**mode.levels, atom: float(level)}), conditions):
                yield child

    def _range(self, mode: Mode, node: int) -> tuple[float, float]:
        return self._draft.range(node, {self._graph[leaf]: span[:2] for leaf, span in mode.ranges.items()})

    def _restricted_by_all(self, mode: Mode, comparisons: Iterable[tuple[str, int, int]]) -> Mode | None:
        found: Mode | None = mode
        for comparison in comparisons:
            found = found and self._restricted(found, *comparison)
        return found

    def _restricted(self, mode: Mode, op: str, left: int, right: int) -> Mode | None:
        """None if the comparison cannot hold in the mode."""
        draft, graph = self._draft, self._graph
        comparison = draft.make(op, (left, right))
        if graph[comparison] in (TRUE, FALSE):
            return mode if graph[comparison] == TRUE else None
        weights, offset = graph.linear_form(comparison)
        if len(weights) == 1 and (leaf := min(weights)) in mode.ranges and graph[leaf].op in UNKNOWNS:
            span = mode.ranges[leaf].meeting(op, weights[leaf], offset)
            return None if span.is_empty else replace(mode, ranges={**mode.ranges, leaf: span})
        verdict = decided(op, self._range(mode, draft.sum([left], [right])))
        if verdict is False:
            return None
        if zeros := self._vanishing(mode, comparison):
            return self._restricted_by_all(mode, [("eq", zero, draft.number(0)) for zero in zeros])
        return mode if verdict else replace(mode, conditions=(*mode.conditions, comparison))

    def _vanishing(self, mode: Mode, comparison: int) -> Sequence[int]:
        """What must be 0 if sizes add up to nothing, as in `norm(u) <= 0`. A solver cannot rest on such a point."""
        graph = self._graph
        weights, offset = graph.linear_form(comparison)
        signs = {weight > 0 for weight in weights.values()}
        is_closed = len(signs) == 1 if graph[comparison].op == "eq" else signs == {True}
        if offset or not is_closed or any(self._range(mode, atom)[0] < 0 for atom in weights):
            return ()
        if len(weights) > 1:
            return list(weights)
        op, args, data = graph[min(weights)]
        return args if op in ("norm", "abs", "sqrt") or (op == "power" and data > 0) else ()

    def gated(self, mode: Mode, gates: Sequence[int]) -> Mode | None:
        """With its ranges cut by path constraints that its values turn into bounds. None if nothing is left."""
        if not gates:
            return mode
        draft, known = self._draft, mode.known(self._draft)
        comparisons = (
            (op, draft.substituted(left, known), draft.substituted(right, known))
            for op, (left, right), _ in (self._graph[gate] for gate in gates)
        )
        found = self._restricted_by_all(mode, comparisons)
        return found and replace(mode, ranges=found.ranges)
