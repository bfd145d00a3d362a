"""Find the data in a solved model: what drives it through time, and the measurements that it was fitted to."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.graph import UNKNOWNS, Graph
from ocdsl.analysis.grid import Array
from ocdsl.judge.readings import over_time
from ocdsl.views.pictures.terrain import Terrain

_FEWEST_MEASUREMENTS = 3


@dataclass(frozen=True)
class Curve:
    label: str
    times: Array
    values: Array


@dataclass(frozen=True)
class Fit:
    """Measurements of a state, or of an expression, which is then the `curve`."""

    times: Array
    values: Array
    state: int | None
    curve: Curve | None


def drivers(terrain: Terrain) -> list[Curve]:
    """Each look-up of the time alone, at both ends of every step."""
    structure, trajectory, graph = terrain.structure, terrain.trajectory, terrain.structure.graph
    tables = [n for n in structure.running if graph[n].op in ("profile", "spline") and n in structure.spans]
    steps = np.repeat(np.arange(len(trajectory.controls)), 2)
    nodes = steps + np.arange(len(steps)) % 2
    along = over_time(structure, trajectory, terrain.answer, steps, trajectory.times[nodes], trajectory.states[nodes])
    curves: dict[str, Curve | None] = {}
    for node in (node for node in tables if not graph.holds[node] & UNKNOWNS - {"variable"}):
        label = structure.spans[node].text
        # A table of unknowns is made of several, none of which is data.
        curves[label] = None if label in curves else Curve(_bare(label), terrain.solution.t[nodes], along[node])
    return list(filter(None, curves.values()))


def _bare(call: str) -> str:
    return call[5:-1] if call.startswith("hold(") and "," not in call else call


def fits(terrain: Terrain) -> list[Fit]:
    """Where the cost takes the difference between a constant and one expression, at several times."""
    structure, graph = terrain.structure, terrain.structure.graph
    forms, shapes = graph.affine_forms(), _shapes(graph, structure.cost)
    measured: dict[Hashable, dict[float, float]] = defaultdict(dict)
    expressions: dict[Hashable, int] = {}
    for node in graph.below([structure.cost]):
        op, args, signs = graph[node]
        known = [graph.constant(arg) for arg in args]
        if op != "add" or len(args) != 2 or known.count(None) != 1:
            continue
        seen = args[known.index(None)]
        samples = [graph[leaf] for leaf in graph.leaves([seen]) if graph[leaf].op == "sample"]
        if len({sample.data[1] for sample in samples}) == 1:
            time = structure.instants[samples[0].data[1]] * terrain.solution.t[-1]
            key = samples[0].data[0] if node in forms else ("shape", shapes[seen])
            measured[key][time] = (
                forms[node].solve() if node in forms else -signs[0] * signs[1] * sum(filter(None, known))
            )
            expressions[key] = seen
    return [
        Fit(np.array(list(points)), np.array(list(points.values())), *_subject(terrain, key, expressions[key]))
        for key, points in measured.items()
        if len(points) >= _FEWEST_MEASUREMENTS
    ]


def _shapes(graph: Graph, root: int) -> dict[int, int]:
    """Equal numbers for nodes that differ only in the times of their samples."""
    numbers: dict[Hashable, int] = {}
    shapes: dict[int, int] = {}
    for node in graph.below([root]):
        op, args, data = graph[node]
        key = op, tuple(shapes[arg] for arg in args), data[0] if op == "sample" else data
        shapes[node] = numbers.setdefault(key, len(numbers))
    return shapes


def _subject(terrain: Terrain, key: Hashable, node: int) -> tuple[int | None, Curve | None]:
    if isinstance(key, int):
        return key, None
    states, structure = terrain.trajectory.states, terrain.structure
    along = Evaluation(
        structure.graph, lambda leaf: states[:, leaf.data[0]] if leaf.op == "sample" else terrain.answer.leaf(leaf)
    )
    return None, Curve(
        structure.spans[node].text if node in structure.spans else "fitted", terrain.solution.t, along[node]
    )
