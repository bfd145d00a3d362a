"""A sparse linear programme for SciPy's HiGHS, written a block of rows at a time."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csc_array


class Programme:
    def __init__(self):
        self._columns, self._entries, self._limits = [], [], []
        self._width = self._height = 0

    def unknowns(self, count, lower=-np.inf, upper=np.inf, cost=0.0, whole=False):
        """Their indices. Each argument is one number, or one for each."""
        self._columns.append([np.broadcast_to(part, count) for part in (lower, upper, cost, whole)])
        self._width += count
        return np.arange(self._width - count, self._width)

    def require(self, lower, terms, upper):
        """Rows that hold a sum of terms between two limits. A term is (weights, unknowns), with a part for each row."""
        count = max(np.size(unknowns) for _, unknowns in terms)
        rows = self._height + np.arange(count)
        self._entries += [np.broadcast_arrays(weights, rows, unknowns) for weights, unknowns in terms]
        self._limits.append([np.broadcast_to(limit, count) for limit in (lower, upper)])
        self._height += count

    def equate(self, terms, value):
        self.require(value, terms, value)

    def solve(self, **options):
        """What a rival prints."""
        (lower, upper, cost, whole), (weights, rows, columns), limits = (
            [np.concatenate(part) for part in zip(*blocks, strict=True)]
            for blocks in (self._columns, self._entries, self._limits)
        )
        matrix = csc_array((weights.astype(float), (rows, columns)), shape=(self._height, self._width))
        constraints = LinearConstraint(matrix, *limits)
        found = milp(cost, constraints=constraints, integrality=whole, bounds=Bounds(lower, upper), options=options)
        return {"objective": found.fun, "gap": found.mip_gap}
