"""Find the reference value of a problem by trying every plateau from many starts.

    python benchmarks/exhaustive/search.py [NAME ...] [--starts N] [--seed S] [--save FOLDER]

With no name it runs all problems. It shares no code with ocdsl, and exits with 1 if a value differs
from the one that its model states.
"""

import argparse
import json
import re
import sys
import time
from math import inf, isclose
from pathlib import Path

import growth
import logistics
import numpy as np
import oscillators
import shipped
import vehicles
from plateau import Plateau
from problem import Problem

ROOT = Path(__file__).resolve().parents[2]
LEADERS = 3  # plateaus that get a second round; one that cannot join them is skipped
PROBLEMS = {
    re.sub(r"(?<!^)(?=[A-Z])", "_", name).lower(): kind
    for module in (oscillators, vehicles, logistics, growth, shipped)
    for name, kind in vars(module).items()
    if isinstance(kind, type) and issubclass(kind, Problem) and hasattr(kind, "levels")
}


def random_start(problem, rng):
    """Each control is a staircase, a bang-bang staircase, a wave or a square wave."""
    share = problem.grid()[:-1] / problem.horizon
    columns = []
    for lower, upper in problem.control_bounds:
        if rng.random() < 0.5:
            switches = np.sort(rng.random(rng.integers(0, 10)))
            shape = rng.uniform(-1, 1, len(switches) + 1)[np.searchsorted(switches, share)]
        else:
            shape = np.sin(2 * np.pi * (rng.uniform(0, 7) * share + rng.random()))
        if rng.random() < 0.4:
            shape = np.sign(shape)
        columns.append(lower + (upper - lower) * (1 + rng.choice([0.3, 1, 1]) * shape) / 2)
    return np.column_stack(columns), np.array([rng.uniform(*bounds) for bounds in problem.variable_bounds])


def mutated(problem, answer, rng):
    """The answer's controls, with a stretch of them redrawn."""
    first, last = np.sort(rng.integers(0, len(answer.controls), 2))
    controls = answer.controls.copy()
    controls[first:last] = random_start(problem, rng)[0][first:last]
    return controls, answer.variables


def search(problem, starts, rng):
    """The answers on each plateau that was tried, with the best plateau and the best answer first."""
    answers = {}

    def attempt(level, points):
        plateau = Plateau(problem, level)
        found = answers.get(level, []) + [plateau.solve(*point) for point in points]
        answers[level] = sorted(found, key=lambda answer: answer.cost)

    def ranking():
        return sorted(answers, key=lambda level: answers[level][0].cost)

    def can_lead(level):
        return len(answers) < LEADERS or problem.bound(level) < answers[ranking()[LEADERS - 1]][0].cost

    for level in sorted(problem.levels, key=problem.bound):
        if can_lead(level):
            attempt(level, [random_start(problem, rng) for _ in range(1 if problem.convex else starts)])
    if not problem.convex:
        # A narrow plateau is easier to reach from a good neighbour than from a random start.
        leaders = [answers[level][0] for level in ranking()[:LEADERS]]
        for level in filter(can_lead, ranking()):
            attempt(level, [(leader.controls, leader.variables) for leader in leaders])
        for level in ranking()[:LEADERS]:
            attempt(level, [mutated(problem, answers[level][0], rng) for _ in range(starts)])
    return {level: answers[level] for level in ranking()}


def report(problem, answers):
    sign = -1 if problem.maximised else 1
    for level, found in list(answers.items())[:6]:
        costs = [sign * answer.cost for answer in found if answer.cost < inf]
        hits = sum(isclose(cost, costs[0], rel_tol=1e-5) for cost in costs)
        others = list(dict.fromkeys(f"{cost:.5g}" for cost in costs[hits:]))[:3]
        best = f"{costs[0]:.8g}" if costs else "not reached"
        print(f"  {level}: {best} from {hits} of {len(found)} starts", *others, sep="; ")


def expected_value(name):
    for folder in ("tests/problems", "models"):
        path = ROOT / folder / f"{name}.ocp"
        if path.exists() and (line := re.search(r"(?:expect|value): (-?[\d.]*\d(?:e-?\d+)?)", path.read_text("utf-8"))):
            return float(line[1])
    return None


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help="\n".join(PROBLEMS))
    parser.add_argument("--starts", type=int, help="starts on each plateau (default: 30 for most)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--save", type=Path, metavar="FOLDER", help="write the best controls there")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(PROBLEMS):
        parser.error(f"no such problem: {', '.join(sorted(unknown))}")

    differs = False
    for name in arguments.names or PROBLEMS:
        began, problem = time.perf_counter(), PROBLEMS[name]()
        answers = search(problem, arguments.starts or problem.starts, np.random.default_rng(arguments.seed))
        best = next(iter(answers.values()))[0]
        value, expected = -best.cost if problem.maximised else best.cost, expected_value(name)
        differs |= expected is not None and not isclose(value, expected, rel_tol=1e-4)
        effort = f"{len(answers)} of {len(problem.levels)} plateaus, {time.perf_counter() - began:.0f} s"
        print(f"{name}: {value:.8g}, expected {expected} ({effort})")
        report(problem, answers)
        sys.stdout.flush()
        if arguments.save:
            arguments.save.mkdir(parents=True, exist_ok=True)
            record = {"controls": best.controls.T.tolist(), "variables": best.variables.tolist()}
            (arguments.save / f"{name}.json").write_text(json.dumps(record))
    return int(differs)


if __name__ == "__main__":
    sys.exit(main())
