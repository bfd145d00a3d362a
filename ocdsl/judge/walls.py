"""Look between the nodes for a breach of the path constraints that hold at all times, such as a corner that is cut."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ocdsl.analysis.evaluation import Evaluation
from ocdsl.analysis.grid import Trajectory
from ocdsl.analysis.levels import measured
from ocdsl.analysis.structure import Structure
from ocdsl.judge.flow import Flow
from ocdsl.judge.readings import Gap, over_time, worst_gap

_SHARES = np.linspace(0.0, 1.0, 17)


def gaps_between_nodes(structure: Structure, path: Trajectory, point: Evaluation, flow: Flow) -> Iterator[Gap]:
    """A condition is worst where one of its parts turns round, or between two moments at which parts change sides."""
    choices, count = structure.choices, len(flow.steps)
    watched = {
        disjunction.node: sorted({part for one in disjunction.alternatives for part in one})
        for disjunction in choices.disjunctions
    }
    watched |= {part: [part] for part in choices.throughout if structure.moves_in_steps(part)}
    if not watched:
        return
    pieces, shares = np.repeat(np.arange(count), len(_SHARES)), np.tile(_SHARES, count)
    evenly = over_time(structure, path, point, *flow.within(pieces, shares))
    for condition, parts in watched.items():
        values = np.array([np.broadcast_to(measured(evenly, part), pieces.shape) for part in parts]).reshape(
            len(parts), count, -1
        )
        rises = np.diff(values)
        _, own, at = crossed = np.nonzero(values[..., :-1] * values[..., 1:] < 0)
        roots = np.sort(own + _SHARES[1] * (at - values[crossed] / rises[crossed]))
        _, own, at = turned = np.nonzero(rises[..., :-1] * rises[..., 1:] < 0)
        turns = own + _SHARES[1] * (at + 0.5 - rises[turned] / np.diff(rises)[turned])
        moments = np.concatenate([(roots[:-1] + roots[1:]) / 2, turns])
        moments = moments[np.isfinite(moments)]
        own = np.minimum(moments.astype(int), count - 1)
        place = flow.within(np.concatenate([pieces, own]), np.concatenate([shares, moments - own]))
        gaps = over_time(structure, path, point, *place).gap(condition)
        yield from worst_gap(structure.statement_of(condition), *gaps, place[1] * structure.duration(path.variables))
