"""How compile time grows with the size of a model: a chain of 50 states against one of 500.

Run it with `python benchmarks/compile_growth.py`. Linear growth gives a ratio of 10.
"""

import time
from statistics import median

import ocdsl

SIZES = (50, 500)
REPEATS = 9


def heat_rod(states: int) -> str:
    """A rod of `states` cells that is heated at one end, with one statement for each cell."""
    cells = [f"x{index}" for index in range(states)]
    lines = ["param k = 2", "horizon T = 1", "control u in [0, 1]", f"state {', '.join(cells)}"]
    for left, cell, right in zip(["u", *cells], cells, [*cells[1:], cells[-1]], strict=False):
        lines += f"{cell}' = k * ({left} - 2 * {cell} + {right}) - {cell}^3", f"{cell}(0) = 0"
    heat = " + ".join(f"{cell}(T)" for cell in cells)
    return "\n".join([*lines, f"minimize integral(u^2) - floor({heat})"])


def seconds_to_compile(states: int, count: int) -> float:
    """The mean processor time. A new comment each time keeps the caches out of it."""
    text, start = heat_rod(states), time.process_time()
    for repeat in range(count):
        ocdsl.parse(f"{text}\n# run {start} {repeat}")
    return (time.process_time() - start) / count


def main() -> None:
    # Each size runs for about as long, so that both meet as much garbage collection and drift.
    rounds = [[seconds_to_compile(states, max(SIZES) // states) for states in SIZES] for _ in range(REPEATS)]
    for states, seconds in zip(SIZES, zip(*rounds, strict=True), strict=True):
        print(f"{states} states: {median(seconds):.3f} s")
    print(f"ratio: {median(large / small for small, large in rounds):.1f}")


if __name__ == "__main__":
    main()
