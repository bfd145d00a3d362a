import math
import random

import pytest
from language.support import compiled, evaluate, shape

from ocdsl.language.meaning.polygons import convex_pieces, edges
from ocdsl.language.reading.places import Mistake

ELL = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]
COMB = [(0, 0), (5, 0), (5, 3), (4, 3), (4, 1), (3, 1), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)]


def condition(vertices):
    model = compiled(f"variable x, y\n(x, y) in polygon({str(vertices)[1:-1]})\nminimize x")
    return model.point_constraints[0].expr


def crosses_oddly(vertices, x, y):
    """The even-odd rule, which shares nothing with the compiler's method."""
    sides = zip(vertices, vertices[1:] + vertices[:1], strict=True)
    return sum((ay > y) != (by > y) and x < ax + (y - ay) * (bx - ax) / (by - ay) for (ax, ay), (bx, by) in sides) % 2


def star(seed):
    rng = random.Random(seed)
    count = rng.randint(5, 25)
    polar = [(rng.uniform(0.5, 2.5), 2 * math.pi * index / count) for index in range(count)]
    return [(2.5 + r * math.cos(angle), 2.5 + r * math.sin(angle)) for r, angle in polar]


def twice_the_area(points):
    return sum(points[a][0] * points[b][1] - points[b][0] * points[a][1] for a, b in edges(range(len(points))))


@pytest.mark.parametrize("vertices", [ELL, ELL[::-1], COMB, *map(star, range(5))])
def test_membership_agrees_with_the_even_odd_rule(vertices):
    inside, rng = condition(vertices), random.Random(0)
    for x, y in [(rng.uniform(-0.5, 5), rng.uniform(-0.5, 5)) for _ in range(60)]:
        assert evaluate(inside, x=x, y=y) == crosses_oddly(vertices, x, y)


def test_a_polygon_is_closed():
    assert all(evaluate(condition(COMB), x=x, y=y) for x, y in COMB)


@pytest.mark.parametrize(("vertices", "most"), [(ELL, 2), (COMB, 5)])
def test_the_pieces_are_few(vertices, most):
    assert len(convex_pieces(vertices)) <= most


def test_repeated_and_collinear_vertices_add_no_sides():
    inside = condition([(0, 0), (1, 0), (2, 0), (2, 2), (2, 2), (0, 2), (0, 0)])
    assert (inside.head, len(inside.args)) == ("and", 4)


@pytest.mark.parametrize(("scale", "shift"), [(1e-200, 0), (1e200, 0), (1, 1e7)])
def test_units_do_not_matter(scale, shift):
    assert len(convex_pieces([(x * scale + shift, y * scale + shift) for x, y in ELL])) == 2


def test_vertices_stay_symbolic():
    model = compiled("param w = 2\nvariable p[2]\np in polygon((0, 0), (w, 0), (0, 1))\nminimize p[0]")
    assert "w" in shape(model.point_constraints[0].expr).replace("Pow", "")


def test_outlines_on_a_small_grid_are_tiled_exactly_or_refused_for_their_shape():
    rng, tiled = random.Random(1), 0
    for _ in range(4000):
        points = [(rng.randint(0, 4), rng.randint(0, 4)) for _ in range(rng.randint(3, 8))]
        try:
            pieces = convex_pieces(points)
        except Mistake as mistake:
            assert "too thin" not in mistake.message
            continue
        areas = [twice_the_area([points[index] for index in piece]) for piece in pieces]
        assert min(areas) > 0
        assert sum(areas) == abs(twice_the_area(points))
        tiled += 1
    assert tiled > 500
