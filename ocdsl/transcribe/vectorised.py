"""Run a CasADi function of scalars on many points at once, each instruction as one NumPy operation.

That is several times quicker than CasADi's own loop, once there are hundreds of points.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ocdsl.analysis.grid import Array

_SAME_NAMES = "exp log sqrt sin cos tan sinh cosh tanh fabs floor ceil fmin fmax sign log1p expm1 hypot"
_OPERATIONS: dict[int, Callable[..., Any]] = {
    **{getattr(ca, f"OP_{name.upper()}"): getattr(np, name) for name in _SAME_NAMES.split()},
    **{getattr(ca, f"OP_{name.upper()}"): getattr(np, f"arc{name[1:]}") for name in ("asin", "acos", "atan", "atan2")},
    ca.OP_ADD: np.add,
    ca.OP_SUB: np.subtract,
    ca.OP_MUL: np.multiply,
    ca.OP_DIV: np.divide,
    ca.OP_NEG: np.negative,
    ca.OP_SQ: np.square,
    ca.OP_INV: np.reciprocal,
    ca.OP_TWICE: lambda a: a + a,
    ca.OP_POW: np.power,
    ca.OP_CONSTPOW: np.power,
    ca.OP_LT: lambda a, b: (a < b) * 1.0,
    ca.OP_LE: lambda a, b: (a <= b) * 1.0,
    ca.OP_EQ: lambda a, b: (a == b) * 1.0,
    ca.OP_NE: lambda a, b: (a != b) * 1.0,
    ca.OP_NOT: lambda a: (a == 0) * 1.0,
    ca.OP_AND: lambda a, b: np.logical_and(a, b) * 1.0,
    ca.OP_OR: lambda a, b: np.logical_or(a, b) * 1.0,
    ca.OP_IF_ELSE_ZERO: lambda a, b: np.where(a != 0, b, 0.0),
}
_MOVES = (ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT)


class Vectorised:
    def __init__(self, function: Any) -> None:
        numbers = range(function.n_instructions())
        self._code = [
            (function.instruction_id(at), function.instruction_input(at), function.instruction_output(at))
            for at in numbers
        ]
        self._constants = {
            at: np.float64(function.instruction_constant(at)) for at in numbers if self._code[at][0] == ca.OP_CONST
        }
        self._slots, self._lengths = function.sz_w(), [function.nnz_out(index) for index in range(function.n_out())]

    @staticmethod
    def can_run(function: Any) -> bool:
        known = {*_OPERATIONS, *_MOVES}
        return function.is_a("SXFunction") and all(
            function.instruction_id(at) in known for at in range(function.n_instructions())
        )

    def __call__(self, count: int, *inputs: Sequence[Any]) -> list[Array]:
        """Each entry of an input is a number, or has a value for each point. The outputs have a row for each point."""
        work: list[Any] = [None] * self._slots
        outputs = [np.empty((length, count)) for length in self._lengths]
        with np.errstate(all="ignore"):
            for at, (op, sources, target) in enumerate(self._code):
                if op == ca.OP_OUTPUT:
                    outputs[target[0]][target[1]] = work[sources[0]]
                elif op in _MOVES:
                    work[target[0]] = self._constants[at] if op == ca.OP_CONST else inputs[sources[0]][sources[1]]
                else:
                    work[target[0]] = _OPERATIONS[op](*[work[source] for source in sources])
        return [output.T for output in outputs]
