"""Whether a node is affine, convex or concave in the unknowns, by the rules of disciplined convex programming.

A claim holds wherever the unknowns keep their declared bounds. A jump counts as what a subproblem puts in its place.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from enum import IntFlag
from functools import cached_property

import numpy as np

from ocdsl.analysis.graph import COMPARISONS, LEAVES, UNKNOWNS, Node
from ocdsl.analysis.intervals import ANYTHING, Interval, enclose, slopes
from ocdsl.analysis.landmarks import key_of
from ocdsl.analysis.structure import Structure


class Shape(IntFlag):
    NONE = 0
    CONVEX = 1
    CONCAVE = 2
    AFFINE = 3
    POLYHEDRAL = 4
    """Made of affine pieces."""
    LINEAR = 7
    KNOWN = 15
    """Known before the solve, although it may change with time."""

    def times(self, sign: float) -> Shape:
        """The shape of a multiple. 0 stands for a sign that is not known."""
        if sign > 0 or Shape.AFFINE in self:
            return self
        flipped = Shape.CONCAVE if Shape.CONVEX in self else Shape.CONVEX if Shape.CONCAVE in self else Shape.NONE
        return self & Shape.POLYHEDRAL | (flipped if sign else Shape.NONE)


_BY_SIGN = {1: Shape.CONVEX, -1: Shape.CONCAVE, 0: Shape.NONE}
_BENDS = {"exp": 1, "cosh": 1, "norm": 1, "abs": 1, "max": 1, "min": -1, "log": -1, "sqrt": -1}
_BENDS_ABOVE_ZERO = {"sinh": 1, "asin": 1, "tanh": -1, "atan": -1, "acos": -1}
"""Below zero these bend the other way."""
_ROUNDING = 1e-14
_LARGEST_FORM = 2000


class Curvature:
    """For one cell of plateaus, given by its open ranges and its branches, or with no cell for each single plateau."""

    def __init__(
        self,
        structure: Structure,
        ranges: Mapping[int, Interval] | None = None,
        branches: Mapping[int, int] | None = None,
        within_steps: bool = False,
    ) -> None:
        self.structure, self.graph = structure, structure.graph
        self._levels, self._branches, self._within_steps = ranges, branches or {}, within_steps
        self._shapes: dict[int, Shape] = {}
        self._ranges: dict[int, Interval] = {}

    @cached_property
    def in_steps(self) -> Curvature:
        """Between grid points a state can be outside its bounds."""
        return Curvature(self.structure, self._levels, self._branches, within_steps=True)

    def of(self, root: int) -> Shape:
        """For a condition, CONVEX says that the points which meet it, or each alternative of it, are a convex set."""
        if root not in self._shapes:
            for node in self.graph.below([root], lambda n: [a for a in self.graph[n].args if a not in self._shapes]):
                self._shapes[node] = self._shape(node)
        return self._shapes[root]

    def culprit(self, root: int, wanted: Shape) -> int:
        """The smallest part of a node that is to blame for its not having a shape."""
        while True:
            op, args, data = self.graph[root]
            if op in ("integral", "peak"):
                inner = (self.structure.integrands if op == "integral" else self.structure.peaks)[data]
                return self.in_steps.culprit(inner, wanted) if wanted not in self.in_steps.of(inner) else root
            hopeless = Shape.POLYHEDRAL if Shape.POLYHEDRAL in wanted else Shape.AFFINE
            signs = [sign for _, sign in self.graph.linear_parts(root)] or [0] * len(args)
            parts = [arg for arg, _ in self.graph.linear_parts(root)] or args
            blamed = [
                (arg, wanted.times(sign) or wanted)
                for arg, sign in zip(parts, signs, strict=True)
                if not self.of(arg) & hopeless
                or ((sign or op in ("and", "or")) and wanted not in self.of(arg).times(sign or 1))
            ]
            if not blamed:
                return root
            root, wanted = blamed[0]

    def _range(self, node: int) -> Interval:
        if node not in self._ranges:
            structure = self.structure
            self._ranges |= enclose(
                self.graph, [node], structure.range_within_step if self._within_steps else structure.declared_range
            )
        return self._ranges[node]

    def _sign(self, node: int) -> int:
        low, high = self._range(node)
        return 1 if low >= 0 else -1 if high <= 0 else 0

    def _slopes(self, node: Node) -> tuple[int, ...]:
        return slopes(node, {arg: self._range(arg) for arg in node.args})

    def _shape(self, number: int) -> Shape:
        node = op, args, data = self.graph[number]
        if not self.graph.holds[number] & UNKNOWNS:
            is_timed = self.graph.holds[number] & {"time", "step_time"}
            return Shape.NONE if is_timed and self.structure.free_horizon is not None else Shape.KNOWN
        if op in LEAVES:
            return self._of_leaf(node)
        parts = [self._shapes[arg] for arg in args]
        if op in ("floor", "cases"):
            return self._of_floor(number, parts[0]) if op == "floor" else self._of_cases(number)
        if op == "external" or number in self.structure.roots:
            return Shape.NONE
        if op in ("and", "or"):
            return _common(parts)
        if op in COMPARISONS or op == "add":
            shape = _common([part.times(sign) for part, sign in zip(parts, data or (1, -1), strict=True)])
            shape = shape if shape & Shape.AFFINE else shape | self._of_quadratic(number)
            return shape if op != "eq" or Shape.AFFINE in shape else shape & Shape.POLYHEDRAL
        if _common(parts) == Shape.KNOWN:
            return Shape.KNOWN
        return self._of_product(number) if op == "mul" else self._composed(node, parts)

    def _of_leaf(self, leaf: Node) -> Shape:
        structure = self.structure
        if leaf.op == "integral":
            inner = (self if structure.left_quadrature else self.in_steps).of(structure.integrands[leaf.data])
            if structure.free_horizon is None:
                return inner & Shape.LINEAR
            return Shape.LINEAR if inner == Shape.KNOWN else Shape.NONE
        if leaf.op == "peak":
            return self.of(structure.peaks[leaf.data]) & (Shape.CONVEX | Shape.POLYHEDRAL)
        if (
            leaf.op == "variable"
            and leaf.data in structure.variables.discrete
            and self._is_fixed(self.graph.add(*leaf))
        ):
            return Shape.KNOWN
        return Shape.KNOWN if key_of(leaf)[0] == "pace" else Shape.LINEAR

    def _is_fixed(self, level: int) -> bool:
        low, high = (0, 0) if self._levels is None else self._levels.get(level, ANYTHING)
        return low == high

    def _of_floor(self, floor: int, argument: Shape) -> Shape:
        """Its level is an unknown in a band, of which only the side that is pushed against is imposed."""
        if Shape.AFFINE not in argument:
            return argument & Shape.POLYHEDRAL if floor in self.structure.delicate_floors else argument
        return Shape.KNOWN if self._is_fixed(floor) else argument

    def _of_cases(self, cases: int) -> Shape:
        outcomes, conditions = self.graph.outcomes(cases), self.graph.conditions(cases)
        if cases in self._branches:
            return self._shapes[outcomes[self._branches[cases]]]
        shape = _common([self._shapes[outcome] for outcome in outcomes])
        if not any(self.graph.holds[condition] & UNKNOWNS for condition in conditions):
            return shape if all(self._shapes[c] == Shape.KNOWN for c in conditions) else Shape.NONE
        if self.graph.holds[cases] & {"state", "control"}:
            return Shape.NONE
        return shape if self._levels is None else Shape.LINEAR

    def _of_product(self, number: int) -> Shape:
        node = _, args, exponents = self.graph[number]
        factors = list(zip(args, exponents, strict=True))
        varying = [(arg, exponent) for arg, exponent in factors if self._shapes[arg] != Shape.KNOWN]
        sign = math.prod(self._sign(arg) for arg, _ in factors if self._shapes[arg] == Shape.KNOWN)
        above, below = ([arg for arg, exponent in varying if exponent == side] for side in (1, -1))
        if len(varying) == 1:
            (arg, exponent), shape = varying[0], self._shapes[varying[0][0]]
            return (shape if exponent > 0 else self._composed(Node("power", (arg,), -1.0), [shape])).times(sign)
        if len(above) == 2 and above[0] == above[1]:
            above = [above[0]] if not below else above
        squared = self.graph[above[0]] if len(above) == 1 else node
        if len(above) == 1 and not below:
            return self._composed(Node("power", (above[0],), 2.0), [self._shapes[above[0]]]).times(sign)
        if (
            len(below) == 1
            and squared.op == "power"
            and squared.data == 2
            and Shape.AFFINE in self._shapes[squared.args[0]]
        ):
            is_convex = self._sign(below[0]) > 0 and Shape.AFFINE in self._shapes[below[0]]
            return Shape.CONVEX.times(sign) if is_convex else Shape.NONE
        if len(above) == 2 and not below:
            for arg, other in (above, above[::-1]):
                if self.graph[other] == Node("log", (arg,)) and Shape.AFFINE in self._shapes[arg]:
                    return Shape.CONVEX.times(sign)
            return self._of_quadratic(number)
        return Shape.NONE

    def _composed(self, node: Node, parts: list[Shape]) -> Shape:
        is_polyhedral = node.op in ("abs", "min", "max") or (node.op in ("norm", "interp") and len(parts) == 1)
        pieces = _common(parts) & Shape.POLYHEDRAL if is_polyhedral else Shape.NONE
        outer = _BY_SIGN[self._bend(node)]
        rising = (0,) * len(parts) if Shape.AFFINE in _common(parts) else self._slopes(node)
        is_kept = all(outer in part.times(slope) for part, slope in zip(parts, rising, strict=True))
        return pieces | (outer if is_kept else Shape.NONE)

    def _bend(self, node: Node) -> int:
        """1 if the operation is convex over the range of its operands, -1 if it is concave, and else 0."""
        op, args, data = node
        if op in ("interp", "spline"):
            return data.bend(self._range(args[0])) if len(args) == 1 else 0
        if op == "pow":
            return int(self._shapes[args[0]] == Shape.KNOWN and self._range(args[0])[0] > 0)
        if op in _BENDS_ABOVE_ZERO:
            # Beyond 1 the inverse sine and cosine have no value, which only an affine operand keeps a convex limit.
            is_whole = op not in ("asin", "acos") or Shape.AFFINE in self._shapes[args[0]]
            return _BENDS_ABOVE_ZERO[op] * self._sign(args[0]) * is_whole
        if op != "power":
            return _BENDS.get(op, 0)
        sign = self._sign(args[0])
        if data == 0 or (data > 0 and data % 2 == 0):
            return 1
        if data % 1:
            return -1 if 0 < data < 1 else int(sign > 0 or Shape.AFFINE in self._shapes[args[0]])
        return abs(sign) if data % 2 == 0 else sign

    def _of_quadratic(self, root: int) -> Shape:
        """The products and squares in a sum, taken together by the eigenvalues of their matrix."""
        graph, rest = self.graph, Shape.AFFINE
        entries: dict[tuple[int, int], float] = defaultdict(float)
        for atom, weight in graph.linear_form(root).weights.items():
            product = self._two_factors(atom)
            if product is None:
                rest &= self._shapes.get(atom, Shape.NONE).times(weight)
                continue
            factor, first, second = product
            for row, a in first.items():
                for column, b in second.items():
                    entries[row, column] += weight * factor * a * b
        atoms = {atom: at for at, atom in enumerate({atom for pair in entries for atom in pair})}
        if not rest or not 0 < len(atoms) <= _LARGEST_FORM:
            return Shape.NONE
        matrix = np.zeros((len(atoms), len(atoms)))
        for (row, column), value in entries.items():
            matrix[atoms[row], atoms[column]] = value
        matrix += matrix.T
        sizes = np.sqrt(np.abs(np.diag(matrix)))
        if not np.isfinite(matrix).all() or matrix[sizes == 0].any():
            return Shape.NONE
        values = np.linalg.eigvalsh(matrix / np.outer(*[np.where(sizes > 0, sizes, 1.0)] * 2))
        noise = _ROUNDING * len(atoms)
        # Terms that cancel are affine, but not to a solver's derivatives.
        return rest & (Shape.CONVEX if values[0] >= -noise else Shape.CONCAVE if values[-1] <= noise else Shape.NONE)

    def _two_factors(self, atom: int) -> tuple[float, dict[int, float], dict[int, float]] | None:
        """A product of a constant and two sums of unknowns, which may hold constants too."""
        graph = self.graph
        op, args, data = graph[atom]
        if op != "mul" and (op, data) != ("power", 2):
            return None
        factors = list(zip(args, data, strict=True)) if op == "mul" else [(args[0], 1)] * 2
        varying = [(arg, exponent) for arg, exponent in factors if graph.constant(arg) is None]
        if len(varying) != 2 or any(
            e < 0 or Shape.AFFINE not in self._shapes[arg] or self._shapes[arg] == Shape.KNOWN for arg, e in varying
        ):
            return None
        factor = math.prod(
            np.float64(graph.constant(arg)) ** e for arg, e in factors if graph.constant(arg) is not None
        )
        first, second = (
            {
                part: weight
                for part, weight in graph.linear_form(arg).weights.items()
                if self._shapes[part] != Shape.KNOWN
            }
            for arg, _ in varying
        )
        return factor, first, second


def _common(shapes: list[Shape]) -> Shape:
    result = Shape.KNOWN
    for shape in shapes:
        result &= shape
    return result
