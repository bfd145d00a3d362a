"""The two problems with too many plateaus to try. Both are convex on each, so bounds certify them."""

import ast
import heapq
import re
from functools import cached_property
from math import floor, hypot, inf
from pathlib import Path

import casadi as ca
import numpy as np
from plateau import OPTIONS
from problem import Problem, holds, in_convex_polygon, simulate, squared_distance


class PointMass(Problem):
    convex = True

    def rate(self, x, u, now):
        return x[2], x[3], u[0], u[1]


class Tour(PointMass):
    horizon, steps, start = 40, 160, (0, 0, 0, 0)
    control_bounds = [(-5, 5)] * 2
    marks = (5, 9.4, 15, 20, 24.1, 30, 35, 40)
    centres = [(6, 2), (9, 10), (1, 13), (4, 5), (-6, 7), (-9, -3), (-1, -8), (0, 0)]
    weight = 4

    def smooth(self, run):
        return self.weight * run.integral

    def jumps(self, run):
        stops = zip(self.marks, self.centres, strict=True)
        return sum(floor(hypot(*(run(time)[:2] - centre))) for time, centre in stops)

    def price(self, level):
        return sum(level)

    def bands(self, run, level):
        # A ring's inner edge is left out: to land further in only costs less.
        stops = zip(self.marks, self.centres, level, strict=True)
        return [(-inf, squared_distance(run(time), centre), (ring + 1) ** 2) for time, centre, ring in stops]

    def relaxation(self):
        """A function from bounds on the rings to the least cost and its rings, were they fractions.

        It ignores the control bounds, so the least effort is a quadratic form in the places passed.
        """
        lengths = np.diff(self.grid())
        pulses = [simulate(self, np.outer(row, (1, 0)), []) for row in np.eye(len(lengths))]
        response = np.array([[pulse(time)[0] for pulse in pulses] for time in self.marks])
        effort = self.weight * np.linalg.inv(response / lengths @ response.T)
        count = len(self.marks)
        rings, places = ca.MX.sym("rings", count), ca.MX.sym("places", count, 2)
        program = {
            "x": ca.veccat(rings, places),
            "f": ca.sum1(rings) + ca.dot(places, effort @ places),
            "g": ca.sum2((places - np.array(self.centres)) ** 2) / (rings + 1) - (rings + 1),
        }
        solver = ca.nlpsol("relaxation", "ipopt", program, OPTIONS)

        def solve(lower, upper):
            start, free = [*lower, *np.ravel(self.centres, order="F")], np.full(2 * count, inf)
            found = solver(x0=start, lbx=[*lower, *-free], ubx=[*upper, *free], ubg=0)
            assert solver.stats()["success"]
            return float(found["f"]), lower, upper, tuple(found["x"].full()[:count, 0])

        return solve

    @cached_property
    def levels(self):
        """The three best choices of rings, by best-first branch and bound."""
        relax, count, leaves = self.relaxation(), len(self.marks), []
        queue = [relax((0,) * count, (inf,) * count)]
        while len(leaves) < 3:
            _, lower, upper, rings = heapq.heappop(queue)
            if lower == upper:
                leaves.append(lower)
                continue
            undecided = [stop for stop in range(count) if lower[stop] < upper[stop]]
            stop = max(undecided, key=lambda stop: abs(rings[stop] - round(rings[stop])))
            cut = min(max(floor(rings[stop]), lower[stop]), upper[stop] - 1)
            heapq.heappush(queue, relax(lower, (*upper[:stop], cut, *upper[stop + 1 :])))
            heapq.heappush(queue, relax((*lower[:stop], cut + 1, *lower[stop + 1 :]), upper))
        return leaves


class ManyLots(PointMass):
    """Each lot is cut into triangles round the mean of its corners, which sees them all."""

    horizon, steps, start = 20, 60, (0, 0, 2, -1)
    control_bounds = [(-1, 1)] * 2
    elsewhere = 50

    @cached_property
    def triangles(self):
        """(lot, side) -> (corners, price). The lots do not overlap."""
        text = (Path(__file__).resolve().parents[2] / "tests/problems/many_lots.ocp").read_text()
        found = {}
        for lot, (listed, price) in enumerate(re.findall(r"polygon(\(.*\)): ([\d.]+)", text)):
            corners = np.array(ast.literal_eval(listed), dtype=float)
            centre = corners.mean(axis=0)
            if np.linalg.det(corners[:2] - centre) < 0:
                corners = corners[::-1]
            for side, corner in enumerate(corners):
                assert np.linalg.det([corners[side - 1] - centre, corner - centre]) > 0
                found[lot, side] = ([centre, corners[side - 1], corner], float(price))
        return found

    @property
    def levels(self):
        return list(self.triangles)

    def ends(self, run):
        return [(0, run.end[2], 0), (0, run.end[3], 0)]

    def jumps(self, run):
        return next((self.price(key) for key in self.levels if holds(self.bands(run, key))), self.elsewhere)

    def price(self, level):
        return self.triangles[level][1]

    def bands(self, run, level):
        return in_convex_polygon(run.end, self.triangles[level][0])

    def bound(self, level):
        # To stop a distance d from where even braking would end takes an effort of 12 d² / T³ or more.
        corners = np.array(self.triangles[level][0]) - np.array(self.start[2:]) * self.horizon / 2
        gap = np.maximum(0, np.maximum(corners.min(axis=0), -corners.max(axis=0)))
        return self.price(level) + 12 * gap @ gap / self.horizon**3
