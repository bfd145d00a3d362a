"""The schedules that lie next to one."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ocdsl.methods.switching.mode_table import Schedule
from ocdsl.search.policy import POLICY

_POLICY = POLICY.switching

Stroke = tuple[int, int, int, int]
"""A group of controls, a first step, the step after the last, and a mode."""


def neighbours(schedule: Schedule, counts: Sequence[int], random: np.random.Generator) -> Schedule:
    """The schedule itself, and then others. Where there are too many, each kind of move gets its share."""
    changes = [
        (group, int(step)) for group in range(len(counts)) for step in np.flatnonzero(np.diff(schedule[:, group])) + 1
    ]
    stretches = [
        (group, first, end, int(schedule[first, group]))
        for group in range(len(counts))
        for first, end in itertools.pairwise([0, *(step for own, step in changes if own == group), len(schedule)])
    ]

    def shifted(change: tuple[int, int], by: int) -> Stroke:
        group, step = change
        return group, max(min(step, step + by), 0), max(step, step + by), int(schedule[step - (by > 0), group])

    def drawn(count: int) -> Iterator[int]:
        return iter(random.permutation(count)[: _POLICY.moves].tolist())

    shifts = [sign * by for by in _POLICY.shifts for sign in (1, -1)]
    modes = [(group, mode) for group, count in enumerate(counts) for mode in range(count)]
    windows = list(itertools.product(modes, range(1, _POLICY.longest_window + 1)))
    near = [pair for gap in (1, 2, 3) for pair in zip(changes, changes[gap:], strict=False)]
    kinds: list[list[list[Stroke]]] = [
        [[shifted(change, by)] for change in changes for by in shifts],
        [[(group, first, end, mode)] for group, first, end, _ in stretches for mode in range(counts[group])],
        [[shifted(a, by), shifted(b, sign * by)] for a, b in near for by in shifts[:6] for sign in (1, -1)],
        [
            [shifted(c, by) for c in part]
            for at in range(len(changes))
            for part in (changes[at:], changes[: at + 1])
            for by in (1, -1)
            if len(changes) < _POLICY.moves // 10
        ],
        [],
        [],
        [],
    ]
    for number in drawn(len(schedule) * len(windows)):
        first, ((group, mode), length) = number // len(windows), windows[number % len(windows)]
        kinds[4].append([(group, first, first + length, mode)])
    for number in drawn(4 * len(changes) ** 2):
        (first, second), signs = divmod(number // 4, len(changes)), (2 * (number % 2) - 1, number // 2 % 2 * 2 - 1)
        kinds[5].append([shifted(changes[first], signs[0]), shifted(changes[second], signs[1])])
    for number in drawn(len(stretches) * len(schedule)):
        (group, first, end, mode), to = stretches[number // len(schedule)], number % len(schedule)
        filler = int(schedule[first - 1 if first else min(end, len(schedule) - 1), group])
        kinds[6].append([(group, first, end, filler), (group, to, to + end - first, mode)])
    found = {schedule.tobytes(): schedule}
    shuffled = ([kind[at] for at in drawn(len(kind))] for kind in kinds)
    for strokes in filter(None, itertools.chain(*itertools.zip_longest(*shuffled))):
        other = schedule.copy()
        for group, first, end, mode in strokes:
            other[first:end, group] = mode
        found[other.tobytes()] = other
        if len(found) > _POLICY.moves:
            break
    return np.array(list(found.values()))
