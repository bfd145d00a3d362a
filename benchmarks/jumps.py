"""The tables of run.py for equipment that switches, and for jumps along the path."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from measure import (
    RIVALS,
    ROOT,
    header,
    is_best,
    known_value,
    megabytes_of,
    model,
    python,
    row,
    seconds_of,
    solve,
    successes,
    value,
    worst,
)

LINEAR = ("battery_one_way", "fixed_cost", "generator", "heat_pump", "sizing")
NONLINEAR = ("lotka", "lotka_switches", "double_tank", "car_gears")
SWITCHES = ROOT / "tests" / "switches"
BONMIN_SECONDS, WEEK_SECONDS = 40, 30


def solves(name, seeds, *flags):
    return [solve(name, *flags, "--seed", seed) for seed in range(seeds)]


def gap_of(run):
    return "none" if run.output.get("gap") is None else f"{run.output['gap']:.1e}"


def schedules(seeds=3):
    """Linear models with switches, beside HiGHS by hand. The allowance is 2 s more than twice its time."""
    header("Model", "Worst seed", "By hand", "Gap", "s", "By hand s", "Share of the allowance")
    for name in LINEAR:
        path = SWITCHES / f"{name}.ocp"
        pairs = [(solve(path, "--seed", seed), python(RIVALS / "schedules.py", name)) for seed in range(seeds)]
        runs, rivals = zip(*pairs, strict=True)
        ours, theirs = seconds_of(runs), seconds_of(rivals)
        times = f"{ours:.1f}", f"{theirs:.1f}", f"{ours / (2 + 2 * theirs):.2f}"
        row(name, worst(path, runs), value(rivals[0].objective), gap_of(runs[0]), *times)


def week(seeds=1):
    """The heat pump over a week of cheap nights, with a time limit, beside HiGHS by hand."""
    header("Solver", "Objective", "Gap", "s", "MB")
    limit = ("--time-limit", WEEK_SECONDS)
    with tempfile.TemporaryDirectory() as folder:
        daily = (SWITCHES / "heat_pump.ocp").read_text("utf-8").replace("t < 7", "mod(t, 24) < 7")
        (path := Path(folder) / "week.ocp").write_text(daily, "utf-8")
        runs = [("ocdsl", run) for run in solves(path, seeds, "--set", "T=168", "--steps", 672, *limit)]
    for solver, run in [*runs, ("By hand", python(RIVALS / "schedules.py", "heat_pump_week", *limit))]:
        row(solver, value(run.objective), gap_of(run), f"{run.seconds:.0f}", megabytes_of([run]))


def seconds_until_close(name, run):
    """The whole process, less what the search spent after it came within 0.1 % of the best known value."""
    close = [entry["seconds"] for entry in run.output["history"] if is_best(name, entry["objective"])]
    return run.seconds - run.output["seconds"] + close[0] if close else float("inf")


def modes(seeds=5):
    """Nonlinear models with switches, beside the time until Bonmin is within 0.1 % of the best known value."""
    header("Model", "Best known", "Worst seed", "Seeds at best", "s until close", "Median s", "Most s", "Bonmin s")
    for name in NONLINEAR:
        runs, rivals = [], []
        for seed in range(seeds):
            runs.append(solve(name, "--seed", seed))
            if all(is_best(name, rival.objective) for rival in rivals):
                arguments = name, 1.001 * known_value(name), "--time-limit", BONMIN_SECONDS
                rivals.append(python(RIVALS / "modes.py", *arguments, limit=BONMIN_SECONDS))
        is_close = is_best(name, rivals[-1].objective)
        theirs = f"{seconds_of(rivals):.1f}" if is_close else f"not in {rivals[-1].seconds:.0f}"
        times = median(seconds_until_close(name, run) for run in runs), seconds_of(runs), max(r.seconds for r in runs)
        ours = worst(name, runs), successes(name, runs), *(f"{seconds:.1f}" for seconds in times)
        row(name, value(known_value(name)), *ours, theirs)


def events(seeds=5):
    """Each model of tests/events/. A seed is right within the tolerance that the file states."""
    header("Model", "Reference", "Worst seed", "Seeds right", "Median s", "Most s", "MB")
    for path in sorted((ROOT / "tests" / "events").glob("*.ocp")):
        runs, reference = solves(path, seeds), known_value(path)
        tolerance = float(re.search(r"expect: \S+ \+- (\S+)", path.read_text("utf-8"))[1])
        right = sum(run.objective is not None and abs(run.objective - reference) <= tolerance for run in runs)
        times = f"{seconds_of(runs):.1f}", f"{max(run.seconds for run in runs):.1f}"
        row(path.stem, value(reference), worst(path, runs), f"{right} of {seeds}", *times, megabytes_of(runs))


def nosnoc(seeds=3):
    """turbo_car beside nosnoc. NOSNOC_PYTHON names a Python that has it, if this one has not."""
    interpreter = os.environ.get("NOSNOC_PYTHON", sys.executable)
    if not Path(interpreter).exists() or subprocess.call(
        [interpreter, "-c", "import nosnoc"], stderr=subprocess.DEVNULL
    ):
        print("Skipped: `pip install nosnoc` in an environment of its own, and set NOSNOC_PYTHON to its Python's path.")
        return
    header("Steps", "ocdsl", "nosnoc", "ocdsl s", "nosnoc s", "Ratio")
    for steps in (20, 60):
        runs, peers = [], []
        for seed in range(seeds):
            runs.append(solve("turbo_car", "--steps", steps, "--seed", seed))
            peers.append(python(RIVALS / "nosnoc_peer.py", steps, interpreter=interpreter))
        ours, theirs = seconds_of(runs), seconds_of(peers)
        times = f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.2f}"
        row(steps, worst("turbo_car", runs), value(peers[0].objective), *times)


def boxes(seeds=3):
    """Walks among 10 random boxes, against the shortest path through their corners. Each seed is another walk."""
    header("Walk", "Shortest", "Found", "Excess, %", "s", "MB")
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(seeds):
            # In a process of its own, since a child's peak memory is at least its parent's.
            text = subprocess.check_output([sys.executable, ROOT / "benchmarks/exhaustive/boxes.py", "10", str(seed)])
            (path := Path(folder) / "walk.ocp").write_bytes(text)
            run, shortest = solve(path), known_value(path)
            excess = "none" if run.objective is None else f"{100 * (run.objective / shortest - 1):.3f}"
            row(seed, value(shortest), value(run.objective), excess, f"{run.seconds:.0f}", megabytes_of([run]))


def finer(seeds=1):
    """Ten times the steps, for switches and for each kind of event."""
    header("Model", "Steps", "Objective", "Then", "s", "× time", "× memory")
    for name in ("lotka", "turbo_car", "friction_stick", "box_obstacle", "two_stage_rocket", "bounce_shot"):
        # The answer's own grid also has a point for each event.
        steps = int(re.search(r"^steps (\d+)", model(name).read_text("utf-8"), re.MULTILINE)[1])
        small, large = solves(name, seeds), solves(name, seeds, "--steps", 10 * steps)
        ratios = seconds_of(large) / seconds_of(small), large[0].megabytes / small[0].megabytes
        figures = (f"{figure:.1f}" for figure in (seconds_of(small), *ratios))
        row(name, f"{steps} to {10 * steps}", worst(name, small), worst(name, large), *figures)


TABLES = (schedules, week, modes, events, nosnoc, boxes, finer)
