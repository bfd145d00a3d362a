"""Which controls must be thought of together, because a choice or a nonlinear expression links them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ocdsl.analysis.draft import Draft
from ocdsl.analysis.graph import COMPARISONS, CONSTANTS
from ocdsl.analysis.intervals import Interval
from ocdsl.analysis.modes.enumeration import MOST_MODES, Enumeration, Mode, TooManyModes
from ocdsl.analysis.presolve.ranges import Range, rest_of

_FEW_LEVELS = 3
_FEW_EARLIER = 6
"""Listing them multiplies the modes by their count."""
_PASSES = 3


@dataclass(frozen=True, eq=False)
class Cluster:
    leaves: tuple[int, ...]
    modes: list[Mode]
    is_constant: bool
    """Whether it holds variables alone, so that its mode is the same on every step."""


class Grouping:
    """For a linear programme only what is not linear in whole numbers gets modes. Otherwise every choice does."""

    def __init__(self, draft: Draft, is_linear: bool) -> None:
        self._draft, self._graph, self._is_linear = draft, draft.graph, is_linear
        structure = draft.structure
        self._atoms = set(structure.choices.steps)
        self.chosen: set[int] = set()
        """The nodes that hold an atom."""
        for node in self._graph.below([*structure.running, *self._atoms]):
            if node in self._atoms or not self.chosen.isdisjoint(self._graph[node].args):
                self.chosen.add(node)
        self.blocks: dict[int, None] = {}
        """The nodes whose value is a mixture of their values in the modes."""
        self.counters: dict[int, None] = {}
        """The floors that are whole numbers of their own."""
        self._seen: set[int] = set()
        self._leaves: dict[int, list[int]] = {}

    def note(self, node: int) -> None:
        """Find the blocks in an expression."""
        op, args, data = self._graph[node]
        if node in self._seen or node not in self.chosen:
            return
        self._seen.add(node)
        if self._is_linear and op == "control" and self._is_plain_integer(data):
            return
        is_many = op == "floor" and self._is_linear and np.diff(self._draft.range(node))[0] > _FEW_LEVELS
        if node in self._atoms and not is_many or not (is_many or self._passes(node)):
            self.blocks[node] = None
            return
        self.counters |= {node: None} if is_many else {}
        for arg in args:
            self.note(arg)

    def note_curves(self, roots: Iterable[int], clusters: list[Cluster]) -> None:
        """Make blocks of what bends in one cluster's controls: the square of their mixture would hide their spread."""
        graph, owners = self._graph, {leaf: cluster for cluster in clusters for leaf in cluster.leaves}

        def operands(node: int) -> Iterable[int]:
            if node in self.blocks or not graph[node].args:
                return ()
            is_plain = node not in self.chosen and "previous" not in graph.holds[node]
            own = {owners[leaf] for leaf in self.leaves(node) if leaf in owners}
            if is_plain and len(own) == 1 and not self._passes(node):
                self.blocks[node] = None
            return graph[node].args if own and node not in self.blocks else ()

        graph.below(roots, operands)

    def _is_plain_integer(self, index: int) -> bool:
        members = self._draft.structure.controls.allowed(index)
        return members is None or bool(
            len(members) and np.array_equal(members, np.round(members[0]) + np.arange(len(members)))
        )

    def _passes(self, node: int) -> bool:
        """Whether mixing its operands is as good as mixing the node."""
        graph = self._graph
        op, args, data = graph[node]
        if op == "add" or op in COMPARISONS:
            return True
        if op == "cases":
            return self.chosen.isdisjoint(graph.conditions(node))
        if op == "mul":
            varying = [e for arg, e in zip(args, data, strict=True) if self.leaves(arg) or arg in self.chosen]
            return varying == [1]
        is_discrete = all(leaf in self._atoms for leaf in self.leaves(node)) and "state" not in graph.holds[node]
        return self._is_linear and not is_discrete

    def leaves(self, node: int) -> list[int]:
        kinds = ("control", "previous", "variable") if self._is_linear else ("control", "previous")
        if node not in self._leaves:
            self._leaves[node] = [leaf for leaf in self._graph.leaves([node]) if self._graph[leaf].op in kinds]
        return self._leaves[node]

    def gates(self) -> dict[int, tuple[int, int]]:
        """The path constraints by which a discrete control bounds a continuous one, as in `p <= 8 * on`, with both."""
        graph, found = self._graph, {}
        for part in self._draft.structure.path_requirements:
            leaves = [leaf for leaf in graph.leaves([part]) if graph[leaf].op not in CONSTANTS]
            if graph[part].op in COMPARISONS and [graph[leaf].op for leaf in leaves] == ["control"] * 2:
                flow, switch = sorted(leaves, key=self._atoms.__contains__)
                if switch in self._atoms and flow not in self._atoms:
                    found[part] = switch, flow
        return found

    def clusters(self, counted: Iterable[int], gates: Mapping[int, tuple[int, int]]) -> list[Cluster]:
        graph, structure = self._graph, self._draft.structure
        for atom in self._atoms:
            if not graph[atom].args:
                self.note(atom)
        options, roots = structure.choices.options, [*self.blocks, *counted]
        groups: list[set[int]] = []
        for node in (*roots, *options):
            inner = self._atoms.intersection(graph.below([node]))
            constant = [self._variables(atom) for atom in inner if not self.leaves(atom)]
            for linked in filter(None, [set(self.leaves(node)), *constant]):
                touching = [group for group in groups if group & linked]
                groups = [group for group in groups if not group & linked] + [linked.union(*touching)]
        for switch, flow in gates.values():
            # A gate never joins two groups, since their modes would multiply.
            if not any(flow in group for group in groups):
                next(group for group in groups if switch in group).add(flow)
        ranges = _derived_ranges(self._draft, {})
        return [
            self._cluster(group, roots, ranges, [gate for gate, pair in gates.items() if group.issuperset(pair)])
            for group in sorted(groups, key=min)
        ]

    def _variables(self, node: int) -> set[int]:
        return {leaf for leaf in self._graph.leaves([node]) if self._graph[leaf].op == "variable"}

    def owner(self, node: int) -> set[int]:
        """The leaves that say which cluster a node belongs to."""
        return set(self.leaves(node)) or self._variables(node)

    def _earlier_values(self, leaves: set[int], ranges: Mapping[int, Range]) -> list[int]:
        """A discrete control's value on the step before is listed too, so that `on' > 0` has no edge to sit on."""
        graph, controls = self._graph, self._draft.structure.controls
        earlier = [leaf for leaf in leaves if graph[leaf].op == "previous" and graph[leaf].data in controls.discrete]
        counts = [len(controls.sets[graph[leaf].data] or ()) or np.diff(ranges[leaf][:2])[0] + 1 for leaf in earlier]
        return earlier if self._is_linear and math.prod(counts) <= _FEW_EARLIER else []

    def _cluster(self, leaves: set[int], roots: list[int], ranges: dict[int, Interval], gates: list[int]) -> Cluster:
        draft, graph, structure = self._draft, self._graph, self._draft.structure
        options = [option for option in structure.choices.options if self.owner(option) & leaves]
        if not (is_constant := all(graph[leaf].op == "variable" for leaf in leaves)):
            roots = [root for root in roots if not leaves.isdisjoint(self.leaves(root))]
        used = graph.below([*roots, *options])
        atoms = [atom for atom in self._atoms.intersection(used) if self.owner(atom) & leaves]
        own = {leaf: Range(*ranges.get(leaf, draft.range(leaf))) for leaf in leaves}
        atoms += self._earlier_values(leaves, own)
        enumeration = Enumeration(draft, atoms, roots, options)
        try:
            modes = [gated for mode in enumeration.modes(own) if (gated := enumeration.gated(mode, gates))]
        except TooManyModes as error:
            message = f"this and the choices linked to it can come out in more than {MOST_MODES} ways on one step"
            raise structure.source.error(
                message, structure.place_of(error.args[0]), "That is the limit. Give the controls in it tighter bounds."
            ) from None
        modes = [_bounded(draft, mode) for mode in modes]
        return Cluster(tuple(sorted(leaves)), modes, is_constant)


def _bounded(draft: Draft, mode: Mode) -> Mode:
    """A control may have bounds only within a mode, as what is bought has while nothing is sold."""
    if np.isfinite([span[:2] for span in mode.ranges.values()]).all():
        return mode
    found = _derived_ranges(draft, {leaf: span[:2] for leaf, span in mode.ranges.items()})
    return replace(mode, ranges={leaf: Range(*found[leaf], span.open_ends) for leaf, span in mode.ranges.items()})


def _derived_ranges(draft: Draft, known: Mapping[int, Interval]) -> dict[int, Interval]:
    """Bounds for the controls that have none, from the path constraints that they stand in."""
    graph, structure = draft.graph, draft.structure
    forms = [(graph[part].op, graph.linear_form(part)) for part in structure.path_requirements if graph[part].args]
    found = dict(known)
    for op, form in forms * _PASSES:
        spans = {atom: draft.range(atom, {graph[leaf]: span for leaf, span in found.items()}) for atom in form.weights}
        for leaf in (atom for atom in form.weights if graph[atom].op == "control" and np.isinf(spans[atom]).any()):
            (least, most), weight = rest_of(form, spans.__getitem__, leaf), form.weights[leaf]
            left = Range(-np.inf, np.inf).meeting("le", weight, least)
            left = left.meeting("le", -weight, -most) if op == "eq" else left
            low, high = (new if np.isinf(old) else old for old, new in zip(spans[leaf], left[:2], strict=True))
            found[leaf] = low, high
    return found
