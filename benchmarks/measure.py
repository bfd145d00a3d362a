"""Run a whole process and measure it, and print tables."""

import json
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median

ROOT = Path(__file__).resolve().parents[1]
RIVALS = ROOT / "benchmarks" / "rivals"
FOLDERS = ("models", "tests/problems", "tests/data", "tests/switches", "tests/events")


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    """The peak of the largest process."""
    output: dict

    @property
    def objective(self):
        return self.output["objective"] if self.output.get("feasible", True) else None


def python(*arguments, interpreter=sys.executable, limit=None):
    """Run Python on something that prints one JSON object. After `limit` seconds it is killed, and has no answer."""
    with tempfile.TemporaryFile() as output:
        began = time.perf_counter()
        process = subprocess.Popen([interpreter, *map(str, arguments)], stdout=output, stderr=subprocess.DEVNULL)
        timer = threading.Timer(limit or threading.TIMEOUT_MAX, process.kill)
        timer.daemon = True
        timer.start()
        usage = os.wait4(process.pid, 0)[2]
        seconds = time.perf_counter() - began
        timer.cancel()
        output.seek(0)
        printed = {"objective": None} if limit and seconds >= limit else json.load(output)
        return Run(seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), printed)


def solve(name, *flags):
    return python("-m", "ocdsl", "solve", model(name), "--json", *flags)


def model(name):
    """A path, or the name of one of the repository's models."""
    if isinstance(name, Path):
        return name
    return next(path for folder in FOLDERS for path in (ROOT / folder).glob(f"{name}.ocp"))


def known_value(name):
    return float(re.search(r"(?:expect|value|best known): (-?[\d.]*\d(?:e-?\d+)?)", model(name).read_text("utf-8"))[1])


def is_best(name, objective):
    """Whether an objective is within 1e-3 of the best known one, or beats it."""
    sign = -1 if re.search("^maximi", model(name).read_text("utf-8"), re.MULTILINE) else 1
    return objective is not None and sign * (objective - known_value(name)) <= 1e-3 * abs(known_value(name))


def successes(name, runs):
    return f"{sum(is_best(name, run.objective) for run in runs)} of {len(runs)}"


def worst(name, runs):
    found = [run.objective for run in runs]
    return value(None if None in found else max(found, key=lambda objective: abs(objective - known_value(name))))


def seconds_of(runs):
    return median(run.seconds for run in runs)


def megabytes_of(runs):
    return f"{max(run.megabytes for run in runs):.0f}"


def value(objective):
    return "none" if objective is None else f"{objective:.7g}"


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*titles):
    print()
    row(*titles)
    row(*["---"] * len(titles))
