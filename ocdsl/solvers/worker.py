"""The loop of a worker process: run one task after another on the current structure."""

from __future__ import annotations

import traceback
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

import ocdsl.solvers.proofs  # noqa: F401  (loaded while the parent is still compiling)
from ocdsl.solvers.news import CHANNEL

# Here, so that it is a part of the start, and counts against no task's time.
ca.load_nlpsol("ipopt")


def serve(receive: Callable[[], Any], send: Callable[[Any], None]) -> None:
    np.seterr(all="ignore")
    CHANNEL.set(send)
    structure = None
    while True:
        replacement, task, arguments = receive()
        structure = replacement or structure
        try:
            send((task(structure, *arguments), None))
        except Exception:
            send((None, traceback.format_exc()))
