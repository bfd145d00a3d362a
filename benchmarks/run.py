"""Measure ocdsl, and print the tables of docs/benchmarks.md.

    python benchmarks/run.py [TABLE] [--seeds N]

Each time is that of a whole process unless it says otherwise. Run it on an idle machine.
"""

import argparse
import json
import sys
import time
from statistics import median

import jumps
import sizes
from measure import RIVALS, ROOT, header, known_value, model, python, row, solve, successes, value, worst

PAPER = ("harmonic_oscillator", "zermelo_parking", "zermelo_targets", "lotka_volterra")
SMOOTH = [
    "brachistochrone",
    "bryson_denham",
    "catalyst_mixing",
    "goddard_rocket",
    "hanging_chain",
    "robot_arm",
    "van_der_pol",
]
HYBRID_TARGETS = [
    ("harmonic_oscillator", "N", -99),
    ("harmonic_oscillator", "N/2,N", -99),
    ("zermelo_parking", "N", 3),
    ("zermelo_parking", "N/2,N", 3),
    ("zermelo_targets", "N/2,N", 1),
    ("lotka_volterra", "N/2,N", 1),
    ("lotka_volterra", None, 1),
]
HYBRID_FEATURES = ("", "--pinning exact", "--no-adapt-lambda", "--move-lambda", "--surrogate", "--no-reachability")


def rivals(seeds=20):
    """The default method beside the yardstick and Bonmin. The two alternate, so that drift in speed cancels."""
    header(
        "Model", "Best known", "Worst seed", "Seeds at best", "s", "× yardstick", "MB", "Bonmin", "× yardstick", "MB"
    )
    for name in (*PAPER, "parking", "hourly_rental"):
        pairs = [(solve(name, "--seed", seed), python(RIVALS / "yardstick.py", name)) for seed in range(seeds)]
        runs, unit = [run for run, _ in pairs], median(yardstick.seconds for _, yardstick in pairs)
        seconds, bonmin = median(run.seconds for run in runs), python(RIVALS / "bonmin.py", name, "--time-limit", 30)
        ours = (f"{seconds:.1f}", f"{seconds / unit:.1f}", f"{max(run.megabytes for run in runs):.0f}")
        theirs = (value(bonmin.objective), f"{bonmin.seconds / unit:.1f}", f"{bonmin.megabytes:.0f}")
        row(name, value(known_value(name)), worst(name, runs), successes(name, runs), *ours, *theirs)


def problems(seeds=3):
    """The default method on the harder problems, whose values come from exhaustive/search.py."""
    header("Problem", "Reference", "Worst seed", "Seeds at best", "Median s", "Most s")
    for name in ["dartboard", *sorted(path.stem for path in (ROOT / "tests" / "problems").glob("*.ocp"))]:
        runs = [solve(name, "--seed", seed) for seed in range(seeds)]
        times = (f"{pick(run.seconds for run in runs):.0f}" for pick in (median, max))
        row(name, value(known_value(name)), worst(name, runs), successes(name, runs), *times)


def growth(seeds=1):
    """Ten times the steps."""
    header("Model", "Steps", "Objective", "× time", "× memory")
    for name in PAPER:
        small = [solve(name, "--seed", seed) for seed in range(seeds)]
        steps = len(small[0].output["t"]) - 1
        large = [solve(name, "--seed", seed, "--steps", 10 * steps) for seed in range(seeds)]
        ratios = [
            median(getattr(b, cost) / getattr(a, cost) for a, b in zip(small, large, strict=True))
            for cost in ("seconds", "megabytes")
        ]
        row(name, f"{steps} to {10 * steps}", value(large[0].objective), *(f"{ratio:.1f}" for ratio in ratios))


def smooth(seeds=1):
    """Build plus solve, without imports, beside rockit with the same scheme, grid and start."""
    header("Model", "ocdsl", "rockit", "ocdsl s", "rockit s", "Ratio")
    for name in SMOOTH:
        theirs = [python(RIVALS / "rockit_peer.py", name).output for _ in range(seeds)]
        ours = [python(__file__, "--build-and-solve", name, theirs[0]["guess"], seed).output for seed in range(seeds)]
        a, b = (median(run["seconds"] for run in runs) for runs in (ours, theirs))
        row(name, value(ours[0]["objective"]), value(theirs[0]["objective"]), f"{a:.1f}", f"{b:.1f}", f"{a / b:.2f}")


def build_and_solve(name, guesses, seed):
    from ocdsl import parse

    lines = [line for line in model(name).read_text("utf-8").splitlines() if not line.startswith("guess")]
    began = time.perf_counter()
    objective = parse("\n".join([*lines, guesses])).solve(seed=int(seed)).objective
    print(json.dumps({"objective": objective, "seconds": time.perf_counter() - began}))


def hybrid(seeds=5):
    """`hybrid` with its defaults, against the value that marks each problem's best plateaus."""
    header("Model", "Λ", "Target", "Seeds at target", "Worst seed", "Most s")
    for name, points, target in HYBRID_TARGETS:
        flags = ("--method", "hybrid", *(("--lambda", points) if points else ()))
        runs = [solve(name, *flags, "--seed", seed) for seed in range(seeds)]
        reached = sum(run.objective is not None and run.objective <= target for run in runs)
        slowest = f"{max(run.seconds for run in runs):.0f}"
        row(name, points or "automatic", target, f"{reached} of {seeds}", worst(name, runs), slowest)


def features(seeds=1):
    """Each feature of `hybrid` switched from its default: the median objective, and the time against the default's."""
    names = PAPER[1:]
    header("Flag", *names)
    units = {}
    for flags in (*HYBRID_FEATURES, "--workers 1"):
        cells = []
        for name in names:
            runs = [solve(name, "--method", "hybrid", *flags.split(), "--seed", seed) for seed in range(seeds)]
            seconds = median(run.seconds for run in runs)
            objective = median(float("inf") if run.objective is None else run.objective for run in runs)
            cells.append(f"{objective:.5g}, × {seconds / units.setdefault(name, seconds):.2f}")
        row(f"`{flags}`" if flags else "defaults", *cells)


TABLES = {
    table.__name__: table
    for table in (rivals, problems, growth, smooth, hybrid, features, *sizes.TABLES, *jumps.TABLES)
}

if __name__ == "__main__":
    if sys.argv[1:2] == ["--build-and-solve"]:
        sys.exit(build_and_solve(*sys.argv[2:]))
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", nargs="?", choices=TABLES, default="rivals")
    parser.add_argument("--seeds", type=int, help="each table has a default")
    chosen = parser.parse_args()
    TABLES[chosen.table](*([chosen.seeds] if chosen.seeds else []))
