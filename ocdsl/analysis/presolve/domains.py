"""A root has no value below zero, so one that is always taken implies a constraint."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping

from ocdsl.analysis.graph import LEAVES, RUNNING, UNKNOWNS, Graph, Node, is_root
from ocdsl.analysis.intervals import ANYTHING, Interval, enclose
from ocdsl.analysis.landmarks import key_of
from ocdsl.analysis.parts import Unknowns, Written
from ocdsl.errors import Span


def root_domains(
    graph: Graph, written: Iterable[int], groups: Mapping[str, Unknowns], place: Callable[[int], Span]
) -> tuple[frozenset[int], tuple[Written, ...], tuple[Written, ...]]:
    """The roots of states that can reach zero, and the constraints along the path and at given times."""
    written = list(written)

    def unguarded(roots: Iterable[int]) -> list[int]:
        return graph.below(roots, lambda node: () if graph[node].op in ("cases", "or") else graph[node].args)

    always = unguarded(written)
    operands = {node: graph[node].args[0] for node in always if is_root(graph[node]) and graph.holds[node] & UNKNOWNS}

    def bounds(leaf: Node) -> Interval:
        kind, index = key_of(leaf)
        return (groups[kind].lower[index], groups[kind].upper[index]) if kind in groups else ANYTHING

    def is_plain(operand: int) -> bool:
        """A solver stays inside a linear constraint once it is there. A curved one it would leave, to no number."""
        return all(
            graph[atom].op in LEAVES - {"integral", "peak", "tally"} for atom in graph.linear_form(operand).weights
        )

    def guarded(cases: int) -> Iterator[tuple[int, int]]:
        """The roots of controls that time alone guards, each with the position of its case."""
        if not any(graph.holds[condition] & (UNKNOWNS | {"time"}) for condition in graph.conditions(cases)):
            for at, outcome in enumerate(graph.outcomes(cases)):
                for root in unguarded([outcome]):
                    if is_root(graph[root]) and graph.holds[root] & UNKNOWNS == {"control"}:
                        operand = graph[root].args[0]
                        if is_plain(operand) and enclose(graph, [operand], bounds)[operand][0] < 0:
                            yield at, root

    at_nodes = enclose(graph, operands.values(), bounds)
    in_steps = enclose(graph, operands.values(), lambda leaf: ANYTHING if leaf.op == "state" else bounds(leaf))
    roots = [root for root, operand in operands.items() if "state" in graph.holds[root] and in_steps[operand][0] < 0]
    known = set(graph.conjuncts(written))
    domains = {
        graph.add("le", (graph.add("const", (), 0.0), operand)): place(root)
        for root, operand in operands.items()
        if at_nodes[operand][0] < 0 and (root in roots or is_plain(operand))
    }
    for node in (node for node in always if graph[node].op == "cases"):
        domains |= {_where_taken(graph, node, at, graph[root].args[0]): place(root) for at, root in guarded(node)}
    new = [Written(node, span) for node, span in domains.items() if node not in known]
    path = tuple(one for one in new if graph.holds[one.node] & RUNNING)
    return frozenset(roots), path, tuple(one for one in new if one not in path)


def _where_taken(graph: Graph, cases: int, case: int, operand: int) -> int:
    """That an operand is not negative while one case holds."""
    conditions, one = graph.conditions(cases), graph.add("const", (), 1.0)
    outcomes = [operand if at == case else one for at in range(len(conditions) + 1)]
    args = [*(arg for pair in zip(conditions, outcomes, strict=False) for arg in pair), outcomes[-1]]
    return graph.add("le", (graph.add("const", (), 0.0), graph.add("cases", args)))
