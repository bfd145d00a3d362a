"""The long run of the problems with hostile numbers: python benchmarks/hostile.py [FIRST_SEED] [COUNT]"""

import sys
import time
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from trust.hostile import KINDS, hostile

import ocdsl

COLUMNS = ("problems", "right", "proven", "false claims")


def attempt(seed):
    problem, began = hostile(seed), time.perf_counter()
    try:
        solution = ocdsl.parse(problem.text).solve(workers=1)
    except Exception as error:
        return repr(error)[-300:], None, False, time.perf_counter() - began
    is_proven = solution.claim in ("global optimum", "proven infeasible")
    return problem.wrong_answer(solution), problem.false_claim(solution), is_proven, time.perf_counter() - began


def main(first=0, count=2000):
    seeds, tallies, slowest = range(first, first + count), defaultdict(Counter), (0.0, first)
    with ProcessPoolExecutor() as executor:
        for seed, (wrong, false, is_proven, seconds) in zip(seeds, executor.map(attempt, seeds), strict=True):
            kind, slowest = KINDS[seed % len(KINDS)].__name__, max(slowest, (seconds, seed))
            if wrong or false:
                print(f"{kind}({seed}): {f'FALSE CLAIM: {false}' if false else wrong}", flush=True)
            for name in (kind, "all"):
                tallies[name].update(
                    dict(zip(COLUMNS, (1, int(not wrong), int(is_proven), int(bool(false))), strict=True))
                )
    print(f"| Kind | {' | '.join(COLUMNS)} |")
    for name in (*(kind.__name__ for kind in KINDS), "all"):
        print(f"| {name} | {' | '.join(str(tallies[name][column]) for column in COLUMNS)} |")
    print(f"The slowest took {slowest[0]:.1f} s (seed {slowest[1]}).")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
