"""From values to levels and back, and what is counted from them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ocdsl.analysis.choices import Choices, Tally
from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.graph import COMPARISONS, Graph
from ocdsl.analysis.grid import Array
from ocdsl.analysis.rounding import is_same


def truth(op: str, sign: Any) -> Any:
    """A comparison, from the sign of its left side minus its right. On numbers or on symbols."""
    return sign <= 0 if op == "le" else sign < 0 if op == "lt" else sign == 0


def as_given(graph: Graph, values: Mapping[int, Any]) -> dict[int, Any]:
    """The atoms' values as an `Evaluation` takes them. A discrete control keeps its own."""
    return {
        atom: truth(graph[atom].op, value) if graph[atom].op in COMPARISONS else value
        for atom, value in values.items()
        if graph[atom].args
    }


def measured(values: Evaluation, node: int) -> Any:
    """A node's value; for a comparison, its left side minus its right."""
    op, args, _ = values.graph[node]
    return values[args[0]] - values[args[1]] if op in COMPARISONS else values[node]


def term_size(values: Evaluation, node: int) -> Any:
    """The sum of the sizes of a node's terms, by which its rounding goes."""
    if values.graph[node].op != "add":
        return 0.0
    return sum(np.abs(weight * values[atom]) for atom, weight in values.graph.linear_form(node).weights.items())


def step_levels(choices: Choices, values: Evaluation, count: int) -> Array:
    """Those of the step atoms, on each of `count` steps."""
    levels = np.zeros((count, len(choices.steps)))
    for column, atom in enumerate(choices.steps):
        op = values.graph[atom].op
        other = np.sign(measured(values, atom)) if op == "eq" else 1.0
        levels[:, column] = np.where(values[atom], -1.0 * (op != "eq"), other) if op in COMPARISONS else values[atom]
    return levels


def counted(tally: Tally, values: Evaluation, shares: Array) -> Any:
    """`values` are those of the steps, along the last axis, and `shares` their lengths. Empty steps do not count."""

    def on_steps(node: int) -> Any:
        found = values[node]
        return np.broadcast_to(found, (*np.shape(found)[:-1], len(shares)))[..., shares > 0]

    series = on_steps(tally.node)
    if tally.kind == "changes":
        sizes = np.broadcast_to(term_size(values, tally.node), (*series.shape[:-1], len(shares))).max(-1, keepdims=True)
        return np.sum(~is_same(series[..., 1:] * 1.0, series[..., :-1] * 1.0, sizes), axis=-1) * 1.0
    if tally.kind == "steps":
        return np.sum(series, axis=-1) * 1.0
    if tally.kind == "rises":
        return (series[..., 0] + np.sum(series[..., 1:] & ~series[..., :-1], axis=-1)) * 1.0
    times = np.cumsum(shares[shares > 0])
    lasted = times - np.maximum.accumulate(np.where(series, 0.0, times), axis=-1)
    ends = series[..., :-1] & ~series[..., 1:]
    if tally.at_rest is not None:
        ends = ends & ~np.logical_and.accumulate(series & on_steps(tally.at_rest), axis=-1)[..., :-1]
    if tally.kind == "any":
        return ends.any(axis=-1) * 1.0
    return np.where(ends, lasted[..., :-1], 1.0).min(axis=-1, initial=1.0)
