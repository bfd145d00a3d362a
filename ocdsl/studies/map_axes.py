"""What a map covers: its grid point, its two states, and their values."""

from __future__ import annotations

import contextlib
import difflib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ocdsl.analysis.graph import POINTWISE, Node
from ocdsl.analysis.grid import Array, Trajectory
from ocdsl.analysis.intervals import Interval
from ocdsl.analysis.structure import Structure
from ocdsl.errors import UsageError
from ocdsl.options import MAP_VALUES, MOST_MAP_VALUES

Over = Mapping[str, ArrayLike | None] | Sequence[str]
_RIM = 0.15
"""Of the reach, on each side, so that the map shows where it ends."""


@dataclass(frozen=True)
class Axis:
    """A state, and the values that it is pinned to. Without them, its reach is covered."""

    name: str
    values: Array | None = None


def axes_of(over: Over) -> list[Axis]:
    if not isinstance(over, Mapping):
        return [Axis(name) for name in ([over] if isinstance(over, str) else over)]
    return [Axis(name, None if values is None else _checked_values(name, values)) for name, values in over.items()]


def _checked_values(name: str, given: ArrayLike) -> Array:
    with contextlib.suppress(TypeError, ValueError):
        values = np.array(given, dtype=float)
        is_sized = values.ndim == 1 and 1 <= len(values) <= MOST_MAP_VALUES
        if is_sized and np.all(np.abs(values) < 1e50) and np.all(np.diff(values) > 0):
            return values
    raise UsageError(f"the values of `{name}` must be from 1 to {MOST_MAP_VALUES} finite numbers, in rising order")


def checked_index(structure: Structure, at: int | None) -> int:
    graph, steps = structure.graph, structure.grid().steps
    if len(structure.states) < 2:
        raise UsageError(f"a map pins two states, and this model has {len(structure.states) or 'none'}")
    if at is not None and not 1 <= at <= steps:
        raise UsageError(f"--at takes a grid index from 1 to {steps}, not {at}")
    if at not in (None, steps) and any(graph.holds[c] & POINTWISE - {"variable"} for c in structure.path_requirements):
        raise UsageError("a path constraint of this model looks at other times, so it can be mapped only at its end")
    return at or steps


def completed(structure: Structure, over: Sequence[Axis], at: int) -> list[Axis]:
    """Two axes. Those not given are the states that a jump touches there, or else the first that are free."""
    graph, grid, names = structure.graph, structure.grid(), structure.states.names
    given = [axis.name for axis in over]
    for name in given:
        if name not in names:
            near = difflib.get_close_matches(name, names, 1)
            hint = f"did you mean `{near[0]}`?" if near else f"the states are {', '.join(names[:20])}"
            raise UsageError(f"--over takes a state, and there is no `{name}`; {hint}")
    if len(given) > 2 or len(set(given)) < len(given):
        raise UsageError("a map has two axes: give --over once for each of two different states")

    def states_there(leaves: Sequence[Node]) -> set[str]:
        samples = (leaf.data for leaf in leaves if leaf.op == "sample")
        return {names[state] for state, instant in samples if grid.index(structure.instants[instant]) == at}

    touched = states_there([graph[leaf] for leaf in structure.singular])
    fixed = states_there([leaf for leaf, (low, high) in structure.limits.items() if low == high])
    others = sorted((name for name in names if name not in given), key=lambda n: (n not in touched, n in fixed))
    return [*over, *map(Axis, sorted(others[: 2 - len(over)], key=names.index))]


def sampled_reach(structure: Structure, start: Trajectory, samples: Sequence[Trajectory], state: int) -> Interval:
    """Where a state is when `start` ends. Samples that leave their bounds do not count: they may have blown up."""
    ends = [start.states[-1, state]]
    for sample in samples:
        states = sample.on(start.times).states
        if np.allclose(states, structure.states.clip(states)):
            ends.append(states[-1, state])
    low, high = np.clip(np.percentile(ends, [2, 98]), structure.states.lower[state], structure.states.upper[state])
    return float(low), float(high)


def spread(structure: Structure, reach: Interval, state: int) -> Array:
    (low, high), lower, upper = reach, structure.states.lower[state], structure.states.upper[state]
    rim = _RIM * (high - low) if high - low > 1e-6 * abs(high) else 0.5 * (abs(high) or 1.0)
    low, high = (max(low - rim, lower), min(high + rim, upper)) if lower < upper else (low - rim, high + rim)
    return np.linspace(low, high, MAP_VALUES)
