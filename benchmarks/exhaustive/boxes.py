"""Shortest walks among any number of random boxes, with their exact lengths.

    python benchmarks/exhaustive/boxes.py COUNT [SEED]

prints one model. It shares no code with ocdsl.
"""

import argparse

import numpy as np
from scipy.sparse.csgraph import dijkstra

GAP = 0.3  # the least distance between two boxes
SKIN = 1e-9  # a path may run along a wall


def blocked(starts, ends, box):
    """Whether each segment enters the inside of a box, which is a pair (lower corner, upper corner)."""
    with np.errstate(divide="ignore"):
        lower, upper = (box[0] + SKIN - starts) / (ends - starts), (box[1] - SKIN - starts) / (ends - starts)
    enters, leaves = np.minimum(lower, upper).max(axis=-1), np.maximum(lower, upper).min(axis=-1)
    return np.maximum(enters, 0) < np.minimum(leaves, 1)


def shortest(boxes, goal):
    """The points of the shortest path from the origin to the goal, and its length."""
    points = np.array([(0, 0), goal, *((x, y) for box in boxes for x in box[:, 0] for y in box[:, 1])], dtype=float)
    starts, ends = points[:, None], points[None, :]
    lengths = np.linalg.norm(ends - starts, axis=-1)
    for box in boxes:
        lengths[blocked(starts, ends, box)] = 0  # no edge
    distances, towards_goal = dijkstra(lengths, indices=1, return_predecessors=True)
    route = [0]
    while route[-1] != 1:
        route.append(towards_goal[route[-1]])
    return points[route], float(distances[0])


def scatter(count, seed, goal):
    """Boxes of which each lies across the shortest path round those before it, and makes it longer."""
    random = np.random.default_rng(seed)
    boxes = []
    path, length = shortest(boxes, goal)
    while len(boxes) < count:
        along = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))])
        distance = random.uniform(0, length)
        on_path = np.array([np.interp(distance, along, coordinate) for coordinate in path.T])
        size = random.uniform((1, 2), (2, 5))
        lower = on_path - size * random.uniform(0.25, 0.75, 2)
        box = np.round([lower, lower + size], 2)
        clear_of_ends = box[0, 0] >= 1 and box[1, 0] <= goal[0] - 1
        if clear_of_ends and all(max(*(box[0] - other[1]), *(other[0] - box[1])) >= GAP for other in boxes):
            detour, longer = shortest([*boxes, box], goal)
            if longer > length + 0.01:
                boxes, path, length = [*boxes, box], detour, longer
    return boxes


def walk(count, seed) -> tuple[str, float]:
    """A model and its least time. That is an infimum: a box includes its walls, so no path may touch a corner."""
    goal = (4 * count + 6, 0)
    boxes = sorted(scatter(count, seed, goal), key=lambda box: box[0, 0])
    _, length = shortest(boxes, goal)
    lines = [
        f"# Walk past {count} {'box' if count == 1 else 'boxes'} in the least time.",
        f"# expect: {length:.6f} +- {0.002 * length:.3f}",
        f"# Exact: the shortest path in the visibility graph of the corners. The boxes are random, with seed {seed}.",
        "horizon T in [0, inf]",
        "steps 60",
        "state x, y",
        "control heading",
        "",
        "x' = cos(heading)",
        "y' = sin(heading)",
        "(x, y)(0) = (0, 0)",
        f"(x, y)(T) = {goal}",
        *(f"not (x, y) in box({tuple(lower.tolist())}, {tuple(upper.tolist())})" for lower, upper in boxes),
        "",
        "minimize T",
    ]
    return "\n".join(lines) + "\n", length


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Print a model of a shortest walk among random boxes.")
    parser.add_argument("count", type=int)
    parser.add_argument("seed", type=int, nargs="?", default=0)
    arguments = parser.parse_args()
    print(walk(arguments.count, arguments.seed)[0], end="")
