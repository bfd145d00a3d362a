"""NOMAD, as a source of trial points.

PyNomad crashes on small mistakes, takes over Ctrl-C, keeps global state and cannot be stopped inside its own
work. So each search has its own process, which gets nothing but checked, finite numbers.
"""

from __future__ import annotations

import contextlib
import math
import queue
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ocdsl.analysis.grid import Array
from ocdsl.solvers.processes import Child, ChildDied

_HUGE = 1e15
"""Stands in for an output that is not finite."""
_SILENCE_SECONDS = 30.0
"""Without a word from NOMAD, for each 50 variables, after which it is taken to hang."""
_POLL_SECONDS = 0.05
Blackbox = Callable[[list[Array]], Sequence[Sequence[float]] | None]
_Message = list[list[float]] | str | None
"""A block of trial points, what went wrong, or None once NOMAD has finished."""


@dataclass(frozen=True, eq=False)
class NomadProblem:
    """Variables should be scaled so that `step` is a sensible first move."""

    start: Array
    lower: Array
    upper: Array
    step: Array
    is_integer: Sequence[bool]
    constraints: int
    """How many outputs follow the objective. The progressive barrier wants each at most 0."""
    evaluations: int
    seed: int
    finest: float = 1e-3
    """The search ends when its moves have shrunk to this fraction of `step`."""
    block: int = 4


def minimise(
    search: NomadProblem,
    blackbox: Blackbox,
    check: Callable[[], None],
    verbose: bool = False,
) -> str | None:
    """Hand blocks of trial points to the blackbox until NOMAD ends or the blackbox returns None.

    The caller keeps the best point. `check` is called while waiting, and may raise to stop. If NOMAD's process
    could not start, died or hung, the result is a sentence that says so.
    """
    whole = np.array(search.is_integer, dtype=bool)
    lower = np.where(whole, np.ceil(search.lower), search.lower)
    upper = np.where(whole, np.floor(search.upper), search.upper)
    start = np.clip(np.nan_to_num(np.where(whole, np.round(search.start), search.start)), lower, upper)
    free = upper - lower > 1e-9 * search.step
    if not free.any():
        blackbox([start])
        return None
    parameters = _parameters(search, lower[free], upper[free], search.step[free], whole[free], verbose)
    try:
        child = Child("ocdsl.solvers.nomad_process", verbose)
    except OSError as error:
        return f"NOMAD could not start: {error}."
    silence = _SILENCE_SECONDS * math.ceil(free.sum() / 50)
    inbox: queue.SimpleQueue[_Message] = queue.SimpleQueue()
    request = start[free].tolist(), parameters
    threading.Thread(target=_listen, args=(child, request, silence, inbox), daemon=True).start()
    try:
        while isinstance(message := _next_message(inbox, check), list):
            points = np.tile(start, (len(message), 1))
            points[:, free] = np.array(message) + 0.0
            outputs = blackbox(list(points))
            if outputs is None:
                return None
            child.allow(silence)
            # The listener hears of a death too, and says why.
            with contextlib.suppress(ChildDied):
                child.send(np.clip(np.nan_to_num(np.array(outputs, dtype=float), nan=_HUGE), -_HUGE, _HUGE).tolist())
        return message
    finally:
        child.kill()


def _listen(child: Child, request: object, silence: float, inbox: queue.SimpleQueue[_Message]) -> None:
    failure = "could not start"
    try:
        child.wait_for_start()
        failure = "did not finish its search"
        child.allow(silence)
        child.send(request)
        while (block := child.receive()) is not None:
            child.allow(math.inf)
            inbox.put(block)
        inbox.put(None)
    except ChildDied:
        inbox.put(f"NOMAD {failure}: {child.obituary()}.")


def _next_message(inbox: queue.SimpleQueue[_Message], check: Callable[[], None]) -> _Message:
    while True:
        check()
        with contextlib.suppress(queue.Empty):
            return inbox.get(timeout=_POLL_SECONDS)


def _parameters(
    search: NomadProblem, lower: Array, upper: Array, step: Array, whole: Array, verbose: bool
) -> list[str]:
    def vector(values: Array) -> str:
        return "( " + " ".join(repr(float(value)) if abs(value) < _HUGE else "-" for value in values) + " )"

    step = np.minimum(step, upper - lower)
    parameters = [
        f"DIMENSION {len(step)}",
        "BB_OUTPUT_TYPE OBJ" + " PB" * search.constraints,
        "BB_INPUT_TYPE ( " + " ".join("I" if is_whole else "R" for is_whole in whole) + " )",
        f"LOWER_BOUND {vector(lower)}",
        f"UPPER_BOUND {vector(upper)}",
        f"INITIAL_FRAME_SIZE {vector(np.where(whole, np.maximum(1, np.round(step)), step))}",
        f"MAX_BB_EVAL {max(2, search.evaluations)}",
        # On integers alone NOMAD can circle among known points for ever.
        f"MAX_EVAL {20 * search.evaluations + 20}",
        f"SEED {search.seed % 100_003}",
        f"BB_MAX_BLOCK_SIZE {max(2, search.block)}",
        f"DISPLAY_DEGREE {2 if verbose else 0}",
        # Its models cost more than they save here, and send one point at a time.
        "QUAD_MODEL_SEARCH no",
        "NM_SEARCH no",
        "DIRECTION_TYPE ORTHO 2N",
        "EVAL_QUEUE_SORT DIR_LAST_SUCCESS",
    ]
    if not whole.any():
        parameters.append(f"MIN_FRAME_SIZE {vector(search.finest * step)}")
    elif not whole.all():
        # NOMAD waits for every frame to pass its minimum, which an integer's never can. Its test of the mesh
        # leaves the integers out. All frames shrink together, so theirs must have had the time to reach 1.
        finest = min(search.finest, 1 / np.where(whole, step, 1).max())
        parameters.append(f"MIN_MESH_SIZE {vector(np.where(whole, 1, _mesh_below(finest * step, step)))}")
    return parameters


def _mesh_below(frame: Array, first_frame: Array) -> Array:
    """A size that NOMAD's mesh passes once its frame is in a lower decade than `frame`.

    The mesh falls by two decades for each one that the frame has fallen. NOMAD takes 1e-13 for zero.
    """
    decade = 2 * np.floor(np.log10(frame) + 1e-9) - np.trunc(np.log10(first_frame))
    return np.maximum(0.5 * 10**decade, 5e-13)
