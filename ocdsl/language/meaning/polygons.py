"""Checks a polygon and cuts it into few convex pieces: ear clipping, then merging (Hertel and Mehlhorn)."""

import math
from collections.abc import Iterator, Sequence

from ocdsl.language.reading.places import Mistake

Point = tuple[float, float]
_STRAIGHT = 1e-12
"""The sine of an angle that counts as none."""
_HINT = "List the vertices in order around the outline, in either direction."


def convex_pieces(vertices: Sequence[Point]) -> tuple[tuple[int, ...], ...]:
    """Convex polygons whose union is the given one, as anticlockwise indices into `vertices`."""
    points = _normalised(vertices)
    ring = _corners(points)
    _check_simple(points, ring)
    if sum(points[a][0] * points[b][1] - points[b][0] * points[a][1] for a, b in edges(ring)) < 0:
        ring.reverse()
    if _is_convex(points, ring):
        return (tuple(ring),)
    pieces = _merged(points, _triangles(points, ring))
    return tuple(tuple(b for a, b, c in _bends(piece) if _turn(points, a, b, c)) for piece in pieces)


def edges(ring: Sequence[int]) -> Iterator[tuple[int, int]]:
    return zip(ring, [*ring[1:], ring[0]], strict=True)


def _bends(ring: Sequence[int]) -> Iterator[tuple[int, int, int]]:
    return zip([ring[-1], *ring[:-1]], ring, [*ring[1:], ring[0]], strict=True)


def _normalised(vertices: Sequence[Point]) -> list[Point]:
    """Each axis scaled to about 1 by a power of two, which is exact, so that no product overflows."""
    xs, ys = zip(*vertices, strict=True)
    x_power, y_power = (-math.frexp(max(map(abs, axis)))[1] for axis in (xs, ys))
    scaled = [(math.ldexp(x, x_power), math.ldexp(y, y_power)) for x, y in vertices]
    return [(x - scaled[0][0], y - scaled[0][1]) for x, y in scaled]


def _turn(points: list[Point], a: int, b: int, c: int) -> int:
    """1 if the path a, b, c turns left, -1 if it turns right, 0 if the three are in line."""
    (ax, ay), (bx, by), (cx, cy) = points[a], points[b], points[c]
    ux, uy, vx, vy = bx - ax, by - ay, cx - bx, cy - by
    cross = ux * vy - uy * vx
    if abs(cross) <= _STRAIGHT * (abs(ux) + abs(uy)) * (abs(vx) + abs(vy)):
        return 0
    return 1 if cross > 0 else -1


def _is_between(points: list[Point], a: int, b: int, c: int) -> bool:
    """For three points in line: whether b lies on the segment from a to c."""
    (ax, ay), (bx, by), (cx, cy) = points[a], points[b], points[c]
    return (bx - ax) * (cx - bx) + (by - ay) * (cy - by) >= 0


def _is_convex(points: list[Point], ring: Sequence[int]) -> bool:
    return all(_turn(points, *bend) >= 0 for bend in _bends(ring))


def _corners(points: list[Point]) -> list[int]:
    """The vertices, less repeated ones and those on a straight stretch."""
    ring = [a for a, b in edges(range(len(points))) if math.dist(points[a], points[b]) > 1e-14]
    if len(ring) >= 3:
        straight = [bend for bend in _bends(ring) if _turn(points, *bend) == 0]
        dropped = {b for _, b, _ in straight}
        ring = [vertex for vertex in ring if vertex not in dropped]
        for a, b, c in straight:
            if len(ring) >= 3 and not _is_between(points, a, b, c):
                raise Mistake(f"this polygon doubles back on itself at vertex {b + 1}", hint=_HINT)
    if len(ring) < 3:
        raise Mistake("this polygon has no area", hint="It needs three vertices that are not in line.")
    return ring


def _check_simple(points: list[Point], ring: list[int]) -> None:
    # Sorted by left end, so that each edge meets only those that overlap it in x.
    sides = sorted((min(points[a][0], points[b][0]), a, b) for a, b in edges(ring))
    for index, (_, a, b) in enumerate(sides):
        right = max(points[a][0], points[b][0])
        for left, c, d in sides[index + 1 :]:
            if left > right:
                break
            if a != d and b != c and _meet(points, a, b, c, d):
                first, second = sorted((a + 1, c + 1))
                message = f"this polygon crosses itself: the edges from vertices {first} and {second} meet"
                raise Mistake(message, hint=_HINT)


def _meet(points: list[Point], a: int, b: int, c: int, d: int) -> bool:
    turns = _turn(points, a, b, c), _turn(points, a, b, d)
    if turns == (0, 0):
        return any(_is_between(points, *three) for three in ((a, c, b), (a, d, b), (c, a, d)))
    return turns[0] != turns[1] and _turn(points, c, d, a) != _turn(points, c, d, b)


def _triangles(points: list[Point], ring: list[int]) -> list[list[int]]:
    before = {b: a for a, b in edges(ring)}
    after = dict(edges(ring))
    dents = {b for a, b, c in _bends(ring) if _turn(points, a, b, c) <= 0}

    def is_ear(b: int) -> bool:
        a, c = before[b], after[b]
        return b not in dents and not any(
            _turn(points, c, a, p) >= 0 and _turn(points, a, b, p) >= 0 and _turn(points, b, c, p) >= 0
            for p in dents
            if p != a and p != c
        )

    ears = {vertex for vertex in ring if is_ear(vertex)}
    triangles = []
    while len(after) >= 3:
        ears = ears or {vertex for vertex in after if is_ear(vertex)}
        if not ears:
            raise Mistake("this polygon is too thin to be cut into convex pieces", hint="Widen its narrow parts.")
        # Short diagonals leave fat triangles, which merge well.
        b = min(ears, key=lambda ear: (math.dist(points[before[ear]], points[after[ear]]), ear))
        a, c = before.pop(b), after.pop(b)
        triangles.append([a, b, c])
        after[a], before[c] = c, a
        dents -= {end for end in (a, c) if _turn(points, before[end], end, after[end]) > 0}
        ears = (ears - {a, b, c}) | {end for end in (a, c) if is_ear(end)}
    return triangles


def _merged(points: list[Point], triangles: list[list[int]]) -> list[list[int]]:
    """Remove each diagonal, the longest first, whose two sides together are convex."""
    owner = {edge: piece for piece in triangles for edge in edges(piece)}
    diagonals = [(a, b) for a, b in owner if a < b and (b, a) in owner]
    for a, b in sorted(diagonals, key=lambda ends: -math.dist(points[ends[0]], points[ends[1]])):
        left, right = _starting_at(owner[a, b], b), _starting_at(owner[b, a], a)
        if _turn(points, left[-2], a, right[1]) >= 0 and _turn(points, right[-2], b, left[1]) >= 0:
            union = left + right[1:-1]
            del owner[a, b], owner[b, a]
            owner.update(dict.fromkeys(edges(union), union))
    return list({id(piece): piece for piece in owner.values()}.values())


def _starting_at(ring: list[int], vertex: int) -> list[int]:
    at = ring.index(vertex)
    return ring[at:] + ring[:at]
