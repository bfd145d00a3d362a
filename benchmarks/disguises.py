"""The long run of the disguised problems: python benchmarks/disguises.py [FIRST_SEED] [COUNT]"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from trust.batteries import battery
from trust.disguises import disguised

import ocdsl


def attempt(make, seed):
    problem, began = make(seed), time.perf_counter()
    try:
        solution = ocdsl.parse(problem.text).solve(workers=1)
    except Exception as error:
        return repr(error), False, time.perf_counter() - began
    return problem.fault(solution), solution.optimality != "best found", time.perf_counter() - began


def main(first=0, count=1000):
    with ProcessPoolExecutor() as executor:
        for make, seeds in (disguised, range(first, first + count)), (battery, range(first, first + count // 10)):
            results = list(executor.map(attempt, [make] * len(seeds), seeds))
            for seed, (fault, _, _) in zip(seeds, results, strict=True):
                if fault:
                    print(f"{make.__name__}({seed}): {fault}")
            faults, proofs, seconds = zip(*results, strict=True)
            false = sum(bool(fault) and proof for fault, proof in zip(faults, proofs, strict=True))
            print(
                f"{make.__name__}: {faults.count(None)} of {len(seeds)} right; {sum(proofs)} proofs, {false} false; "
                f"{sum(seconds) / len(seeds):.2f} s each, at most {max(seconds):.1f} s"
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
