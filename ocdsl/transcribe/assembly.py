"""Assemble a large sparse NLP from small blocks, each repeated over many sets of unknowns.

Only the blocks are differentiated. Their derivatives are mapped and scattered into place, so building takes
milliseconds on any grid, and evaluating is as quick as on an expanded graph.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ocdsl.transcribe.sheet import Row, Sheet

Indices = NDArray[np.int_]


class Block:
    """A cost and some rows, of a few unknowns followed by the sheet's auxiliaries."""

    def __init__(
        self, unknowns: Any, data: Any, params: list[int], sheet: Sheet, cost: Any, rows: Sequence[Row]
    ) -> None:
        self.params = params
        """The indices of those that it needs."""
        self.rows, self.auxiliaries, self.kinks = list(rows), sheet.auxiliaries, sheet.kinks
        self.has_bare_kinks = sheet.has_bare_kinks
        local = ca.vertcat(unknowns, *(auxiliary.symbol for auxiliary in sheet.auxiliaries))
        cost, values = ca.SX(cost + sheet.penalty), ca.vertcat(ca.SX(0, 1), *(row.expr for row in rows))
        weight, multipliers = ca.SX.sym("w"), ca.SX.sym("m", len(rows))
        inputs = [local, data, sheet.params_at(params)]

        def function(output: Any, *more: Any) -> Any:
            return ca.Function("block", [*inputs, *more], [ca.vec(output)], {"cse": True})

        gradient, jacobian = ca.jacobian(cost, local), ca.jacobian(values, local)
        hessian = ca.triu(ca.hessian(weight * cost + ca.dot(multipliers, values), local)[0])
        self.cost, self.values = function(ca.densify(cost)), function(ca.densify(values))
        self.starts = function(ca.densify(ca.vertcat(ca.SX(0, 1), *(a.start for a in sheet.auxiliaries))))
        self.gradient, self.jacobian = function(gradient.nz[:]), function(jacobian.nz[:])
        self.hessian = function(hessian.nz[:], weight, multipliers)
        self.has_cost = not cost.is_zero()
        self.gradient_at, self.jacobian_at, self.hessian_at = (
            np.array(matrix.sparsity().get_triplet(), dtype=int).reshape(2, -1)
            for matrix in (gradient, jacobian, hessian)
        )


@dataclass(frozen=True, eq=False)
class Placement:
    """A block's instances: for each, where its unknowns are, and which rows it adds to."""

    block: Block
    columns: Indices
    rows: Indices

    @property
    def count(self) -> int:
        return len(self.columns)

    @cached_property
    def starts(self) -> Any:
        return self.block.starts.map(self.count)

    @property
    def auxiliary_columns(self) -> Indices:
        return self.columns[:, self.columns.shape[1] - len(self.block.auxiliaries) :]


class Nlp:
    """The sum of placed blocks, in scaled unknowns: the real ones are origin + size * unknowns.

    Its parameter vector is the origin, the sizes, a factor for each row, a factor for the cost, the model's
    params, and each placement's data.
    """

    def __init__(self, placements: Sequence[Placement], width: int, height: int, param_count: int) -> None:
        self.width, self.height = width, height
        x = ca.MX.sym("x", width)
        lengths = [width, width, height, 1, param_count]
        lengths += [placement.block.cost.size1_in(1) * placement.count for placement in placements]
        p = ca.MX.sym("p", sum(lengths))
        origin, size, row_factor, cost_factor, params, *data = ca.vertsplit(p, np.cumsum([0, *lengths]).tolist())
        real = origin + size * x
        weight, multipliers = ca.MX.sym("w"), ca.MX.sym("m", height)
        real_multipliers = multipliers * row_factor
        cost = ca.MX(0)
        values, gradient, jacobian, hessian = _Scatter(), _Scatter(), _Scatter(), _Scatter()
        for placement, numbers in zip(placements, data, strict=True):
            block, columns, rows, count = placement.block, placement.columns, placement.rows, placement.count
            if count == 0:
                continue
            inputs = [_gather(real, columns), ca.reshape(numbers, block.cost.size1_in(1), count)]
            inputs.append(_gather(params, np.array([block.params], dtype=int)))
            if block.has_cost:
                cost += ca.sum2(block.cost.map(count)(*inputs))
            values.add(block.values, inputs, rows, 0 * rows)
            at = columns[:, block.gradient_at[1]]
            gradient.add(block.gradient, inputs, at, 0 * at)
            jacobian.add(block.jacobian, inputs, rows[:, block.jacobian_at[0]], columns[:, block.jacobian_at[1]])
            first, second = columns[:, block.hessian_at[0]], columns[:, block.hessian_at[1]]
            # Two of a block's unknowns can be one of the NLP's; their cross term then lands twice.
            twice = (first == second) & (block.hessian_at[0] != block.hessian_at[1])
            inputs += [weight * cost_factor, _gather(real_multipliers, rows)]
            hessian.add(block.hessian, inputs, np.minimum(first, second), np.maximum(first, second), 1.0 + twice)
        one = ca.MX(1)
        self.problem = {
            "x": x,
            "p": p,
            "f": cost * cost_factor,
            "g": ca.densify(values.matrix(row_factor, one)),
        }
        # IPOPT ignores the first output of these two.
        self.derivatives = {
            "grad_f": ca.Function("grad_f", [x, p], [ca.MX(0), ca.densify(gradient.matrix(size, cost_factor))]),
            "jac_g": ca.Function("jac_g", [x, p], [ca.MX.zeros(height), jacobian.matrix(row_factor, size)]),
            "hess_lag": ca.Function("hess_lag", [x, p, weight, multipliers], [hessian.matrix(size, size)]),
        }
        self.values = ca.Function("values", [x, p], [self.problem["f"], self.problem["g"]])
        self.jacobian_at = np.array(self.derivatives["jac_g"].sparsity_out(1).get_triplet(), int).reshape(2, -1)
        operations = sum(
            p.count * (p.block.hessian.n_instructions() + p.block.jacobian.n_instructions()) for p in placements
        )
        self.work = 2e-4 + 7e-7 * (width + height) + 2e-9 * operations
        """About the seconds that one iteration of IPOPT takes."""


def _gather(vector: Any, indices: Indices) -> Any:
    count, length = indices.shape
    return ca.reshape(vector[indices.ravel().tolist()], length, count) if length else ca.MX(0, count)


class _Scatter:
    """Collects entries of a sparse matrix; those in one place add up."""

    def __init__(self) -> None:
        self._entries: list[Any] = []
        self._places: list[tuple[Any, Any, Any]] = []

    def add(self, function: Any, inputs: Sequence[Any], rows: Indices, columns: Indices, factor: Any = 1.0) -> None:
        if rows.size:
            self._entries.append(ca.vec(function.map(len(rows))(*inputs)))
            self._places.append((rows.ravel(), columns.ravel(), np.broadcast_to(factor, rows.shape).ravel()))

    def matrix(self, row_factor: Any, column_factor: Any) -> Any:
        height, width = row_factor.shape[0], column_factor.shape[0]
        if not self._entries:
            return ca.MX(height, width)
        rows, columns, factors = (np.concatenate(part) for part in zip(*self._places, strict=True))
        places, slots = np.unique(columns * height + rows, return_inverse=True)
        columns, rows = np.divmod(places, height)
        adder = ca.DM(ca.Sparsity(len(places), len(slots), list(range(len(slots) + 1)), slots.tolist()), factors)
        entries = ca.mtimes(adder, ca.vertcat(*self._entries))
        entries *= ca.vec(row_factor[rows.tolist()]) * ca.vec(column_factor[columns.tolist()])
        starts = np.searchsorted(columns, np.arange(width + 1))
        return ca.MX(ca.Sparsity(height, width, starts.tolist(), rows.tolist()), entries)
