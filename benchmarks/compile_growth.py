"""How compile time grows with the size of a model: a chain of 50 states against one of 500.

Run it with `python benchmarks/compile_growth.py`. Linear growth gives a ratio of 10.
"""

import time

import ocdsl

SIZES = (50, 500)
REPEATS = 5


def heat_rod(states: int) -> str:
    """A rod of `states` cells that is heated at one end, with one statement for each cell."""
    cells = [f"x{index}" for index in range(states)]
    lines = ["param k = 2", "horizon T = 1", "control u in [0, 1]", f"state {', '.join(cells)}"]
    for left, cell, right in zip(["u", *cells], cells, [*cells[1:], cells[-1]], strict=False):
        lines += f"{cell}' = k * ({left} - 2 * {cell} + {right}) - {cell}^3", f"{cell}(0) = 0"
    heat = " + ".join(f"{cell}(T)" for cell in cells)
    return "\n".join([*lines, f"minimize integral(u^2) - floor({heat})"])


def seconds_to_compile(text: str) -> float:
    """The least processor time of several runs. A new comment each time keeps the caches out of it."""
    times = []
    for repeat in range(REPEATS):
        start = time.process_time()
        ocdsl.parse(f"{text}\n# run {repeat}")
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    small, large = (seconds_to_compile(heat_rod(states)) for states in SIZES)
    print(f"{SIZES[0]} states: {small:.3f} s")
    print(f"{SIZES[1]} states: {large:.3f} s")
    print(f"ratio: {large / small:.1f}")


if __name__ == "__main__":
    main()
