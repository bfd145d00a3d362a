"""Run a whole process and measure it, and print tables."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    """The peak of the largest process."""
    output: dict

    @property
    def objective(self):
        return self.output["objective"] if self.output.get("feasible", True) else None


def python(*arguments):
    """Run Python on something that prints one JSON object."""
    with tempfile.TemporaryFile() as output:
        began = time.perf_counter()
        process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=output, stderr=subprocess.DEVNULL)
        usage = os.wait4(process.pid, 0)[2]
        seconds = time.perf_counter() - began
        output.seek(0)
        return Run(seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), json.load(output))


def solve(name, *flags):
    return python("-m", "ocdsl", "solve", model(name), "--json", *flags)


def model(name):
    return next(path for folder in ("models", "tests/problems") for path in (ROOT / folder).glob(f"{name}.ocp"))


def known_value(name):
    return float(re.search(r"(?:expect|value): (-?[\d.]*\d(?:e-?\d+)?)", model(name).read_text("utf-8"))[1])


def is_best(name, objective):
    """Whether an objective is within 1e-3 of the best known one, or beats it."""
    sign = -1 if re.search("^maximi", model(name).read_text("utf-8"), re.MULTILINE) else 1
    return objective is not None and sign * (objective - known_value(name)) <= 1e-3 * abs(known_value(name))


def value(objective):
    return "none" if objective is None else f"{objective:.7g}"


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*titles):
    print()
    row(*titles)
    row(*["---"] * len(titles))
