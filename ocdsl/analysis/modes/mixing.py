"""Relax the choices of each step by mixing the modes' values, each with a weight (outer convexification)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ocdsl.analysis.draft import Draft
from ocdsl.analysis.graph import COMPARISONS, Graph, Node, is_root
from ocdsl.analysis.grid import Array
from ocdsl.analysis.modes.clusters import Cluster, Grouping
from ocdsl.analysis.modes.enumeration import Mode
from ocdsl.analysis.parts import Jump, Written
from ocdsl.analysis.structure import Structure

_GIVE = 1e-4
"""A condition of a mode may be missed by this much over its weight, so that a mode that is off asks nothing."""


@dataclass(frozen=True, eq=False)
class Weighted:
    """A cluster in a rewritten structure."""

    cluster: Cluster
    weights: list[int]
    """A node for each mode."""
    copies: list[dict[int, int]]
    """For each mode, the nodes that stand in for the leaves that it does not fix."""
    shared: frozenset[int] = frozenset()
    """The controls that have no copies: every mode reads the control itself."""


class Mixing:
    """What the smooth relaxation and the linear programme have in common."""

    is_linear = False

    def __init__(self, structure: Structure, has_gates: bool = True) -> None:
        """With gates, `p <= 8 * on` gives `p` a range in each mode. That is tighter, but never convex."""
        self.structure, self.draft = structure, Draft(structure)
        self.graph = graph = self.draft.graph
        self.grouping = Grouping(self.draft, self.is_linear)
        self._path = [
            (part, c.span)
            for c in structure.path_constraints
            for part in graph.conjuncts([c.node])
            if part not in structure.choices.options
        ]
        changes = [new for reset in structure.resets for _, new in reset.changes]
        tests = [
            part for disjunction in structure.choices.disjunctions for one in disjunction.alternatives for part in one
        ]
        roots = [*(e.node for e in structure.motion), *structure.integrands, *structure.peaks, *changes, *tests]
        for root in (*roots, *(part for part, _ in self._path if graph[part].op != "or")):
            self.grouping.note(root)
        counted = [node for tally in structure.tallies for node in (tally.node, tally.at_rest) if node is not None]
        self.gates = self.grouping.gates() if has_gates and not self.is_linear else {}
        clusters = self.grouping.clusters(counted, self.gates)
        if not self.is_linear:
            self.grouping.note_curves([*(e.node for e in structure.motion), *structure.integrands], clusters)
        self.weighted = [self.weigh(cluster) for cluster in clusters]
        self.mixed: dict[int, int] = {}

    def weigh(self, cluster: Cluster) -> Weighted:
        draft, span, kind = (
            self.draft,
            self.structure.place_of(cluster.leaves[0]),
            "variable" if cluster.is_constant else "control",
        )
        weights = [draft.unknown(kind, span, (0, 1), cluster.is_constant) for _ in cluster.modes[1:]]
        weights.insert(0, draft.sum([draft.number(1)], weights))
        if len(weights) > 2 or not cluster.modes:
            draft.require("le", draft.number(not cluster.modes), weights[0] if cluster.modes else draft.number(0), span)
        copies, shared = [], self._shared(cluster)
        for mode, weight in zip(cluster.modes, weights, strict=False):
            free = {leaf: r for leaf, r in mode.ranges.items() if self.graph[leaf].op == "control" and not r.is_point}
            copies.append(
                {leaf: draft.unknown("control", span, r[:2]) for leaf, r in free.items() if leaf not in shared}
            )
            for leaf, r in mode.ranges.items() if cluster.is_constant else ():
                for low, high in ((draft.number(r.low), leaf), (leaf, draft.number(r.high))):
                    if math.isfinite(self.graph.constant(low) or self.graph.constant(high) or 0.0):
                        draft.require("le", draft.product(weight, draft.sum([low], [high])), draft.number(0), span)
            for condition in mode.conditions:
                self._require_of_mode(draft.substituted(condition, {**mode.known(draft), **copies[-1]}), weight)
        return Weighted(cluster, weights, copies, shared)

    def _shared(self, cluster: Cluster) -> frozenset[int]:
        """A path constraint holds only the mixture of copies, so two modes could break it in opposite ways."""
        graph, structure = self.graph, self.structure
        held = set(graph.leaves([part for part, _ in self._path if part not in structure.implied]))
        held -= set(graph.leaves([*structure.choices.steps]))
        return frozenset(
            leaf
            for leaf in held.intersection(cluster.leaves)
            if graph[leaf].op == "control" and len({mode.ranges[leaf] for mode in cluster.modes}) == 1
        )

    def _require_of_mode(self, condition: int, weight: int) -> None:
        draft, span = self.draft, self.structure.objective.span
        op, args, _ = self.graph[condition]
        if op not in COMPARISONS or not self.graph.holds[condition] & {"control", "variable"}:
            draft.require("le", weight, draft.make("cases", [condition, draft.number(1), draft.number(0)]), span)
        elif "previous" not in self.graph.holds[condition]:
            for left, right in (args, args[::-1]) if op == "eq" else (args,):
                draft.require("le", draft.product(weight, draft.sum([left], [right])), draft.number(_GIVE), span)

    def owners(self, node: int) -> list[Weighted]:
        """The clusters that have a say in a node."""
        leaves = set(self.graph.leaves([node]))
        return [one for one in self.weighted if not leaves.isdisjoint(one.cluster.leaves)]

    def mixture(self, node: int) -> int:
        values = [(self.draft.number(1), node)]
        for one in self.owners(node):
            known = [
                {**mode.known(self.draft), **copies} for mode, copies in zip(one.cluster.modes, one.copies, strict=True)
            ]
            values = [
                (self.draft.product(share, weight), self.draft.substituted(value, own))
                for share, value in values
                for weight, own in zip(one.weights, known, strict=False)
            ]
        return self.draft.sum(self.draft.product(*pair) for pair in values)

    def stand_ins(self) -> dict[int, int]:
        found = {block: self.mixture(block) for block in self.grouping.blocks}
        remembered = {
            leaf.data if leaf.op == "previous" else leaf.data[1]
            for leaf in self.structure.graph.nodes
            if leaf.op in ("previous", "at_step")
        }
        copied = (leaf for one in self.weighted for leaf in one.cluster.leaves if leaf not in one.shared)
        for leaf in (leaf for leaf in copied if self.graph[leaf].op == "control"):
            found[leaf], index = self.mixture(leaf), self.graph[leaf].data
            if index in remembered:
                self.draft.require("eq", leaf, found[leaf], self.structure.place_of(leaf))
            else:
                self.draft.fix(index)
        return found | {leaf: self.draft.number(0) for leaf in self.tally_leaves()}

    def tally_leaves(self) -> list[int]:
        return [node for node, (op, _, _) in enumerate(self.structure.graph.nodes) if op == "tally"]

    def keeps(self, part: int) -> bool:
        return "tally" not in self.graph.holds[part]

    def rewritten(self) -> Structure:
        structure, draft, graph = self.structure, self.draft, self.graph
        known = self.mixed = self.stand_ins()

        def new(node: int) -> int:
            return draft.substituted(node, known)

        draft.path.extend(
            [
                Written(new(part), span)
                for part, span in self._path
                if part not in structure.implied and self.keeps(part)
            ]
        )
        for constraint in structure.point_constraints:
            draft.point.extend(
                [Written(new(p), constraint.span) for p in graph.conjuncts([constraint.node]) if self.keeps(p)]
            )
        draft.replace_integrands([new(node) for node in structure.integrands])
        draft.make_controls_continuous(keep_whole=self.is_linear)
        jumps = [replace(j, node=new(j.node), switch=new(j.switch)) for j in structure.jumps]
        jumps = [jump for jump in jumps if graph[jump.switch].op in ("floor", "cases", "or", "and", "variable")]
        cost, negations = new(structure.cost), {new(a): new(b) for a, b in structure.negations.items()}
        jumps += [
            Jump(w, w, structure.objective.span, w, (w,))
            for one in self.weighted
            if one.cluster.is_constant and not self.is_linear
            for w in one.weights[1:]
        ]
        return draft.finished(
            cost,
            dynamics=tuple(replace(equation, node=new(equation.node)) for equation in structure.dynamics),
            updates=tuple(replace(update, node=new(update.node)) for update in structure.updates),
            peaks=tuple(map(new, structure.peaks)),
            resets=tuple(
                replace(r, condition=new(r.condition), changes=tuple((x, new(v)) for x, v in r.changes))
                for r in structure.resets
            ),
            roots=frozenset(node for node, entry in enumerate(graph.nodes) if _is_like_root(structure, graph, entry)),
            jumps=tuple(jumps),
            negations=negations,
        )


def _is_like_root(structure: Structure, graph: Graph, node: Node) -> bool:
    """A root of a state stays one in each mode."""
    return bool(structure.roots) and is_root(node) and "state" in graph.holds[node.args[0]]


def mode_levels(structure: Structure, modes: list[Mode]) -> Array:
    """A row for each mode, with NaN for the step atoms that are not its own."""
    return np.array([[mode.levels.get(atom, np.nan) for atom in structure.choices.steps] for mode in modes])
