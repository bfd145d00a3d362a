"""Choose where to land a drone, when the price of each field comes from an array.

The command can use this file too: ocdsl solve examples/landing.ocp --functions examples/price_map.py
"""

from pathlib import Path

import numpy as np

import ocdsl

# One price for each square field of side 1. The first row is the southernmost.
PRICES = np.array(
    [
        [9, 9, 8, 7, 9],
        [9, 8, 6, 7, 5],
        [8, 7, 6, 2, 4],
        [7, 5, 6, 3, 1],
    ]
)


def price(position: np.ndarray) -> float:
    column, row = np.floor(position).astype(int)
    is_on_map = 0 <= row < PRICES.shape[0] and 0 <= column < PRICES.shape[1]
    return PRICES[row, column] if is_on_map else 20


if __name__ == "__main__":
    problem = ocdsl.load(Path(__file__).with_name("landing.ocp"), functions={"price": price})
    solution = problem.solve()
    x, y = solution["X"][-1]
    print(f"land at ({x:.3f}, {y:.3f}), where the price is {price(solution['X'][-1])}")
    print(f"total cost: {solution.objective:.3f}")
