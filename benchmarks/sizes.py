"""The tables of run.py for models with data, and for easy problems beside their own solvers."""

import math
import random
import tempfile
import time
from pathlib import Path
from statistics import median

from measure import RIVALS, header, megabytes_of, model, python, row, seconds_of, solve, successes, value

REPLAN_RUNS = 15  # A re-plan takes milliseconds, so the machine's drift shows more.


def hourly_prices(folder, hours):
    """A file of made-up prices and loads, with a dear evening and a sunny noon of random strength."""
    dice, lines = random.Random(0), ["buy,sell,load"]
    for hour in range(hours):
        evening, noon = (max(0.0, math.cos(math.pi * (hour - peak) / 12)) ** 4 for peak in (19, 13))
        buy = dice.gauss(0.17 + 0.2 * evening - 0.06 * noon, 0.02)
        load = dice.uniform(0.4, 1) + 2.5 * evening - dice.uniform(1, 3) * noon
        lines.append(f"{buy:.4f},{buy - 0.09:.4f},{load:.3f}")
    (path := Path(folder) / f"{hours}.csv").write_text("\n".join(lines))
    return path


def battery_flags(path, hours):
    return "--data", f"day.csv={path}", "--set", f"T={hours}"


def data(seeds=10):
    """A large model, a fit with no guess, and `check` on a year of data."""
    header("Case", "Seeds at best", "Median s", "Most s", "MB")

    def show(case, best, runs):
        row(case, best, f"{seconds_of(runs):.1f}", f"{max(run.seconds for run in runs):.1f}", megabytes_of(runs))

    for name, count in ("heated_rod", 1), ("lynx_and_hare", seeds):
        runs = [solve(name, "--seed", seed) for seed in range(count)]
        show(name, successes(name, runs), runs)
    with tempfile.TemporaryDirectory() as folder:
        flags = battery_flags(hourly_prices(folder, 8760), 8760)
        runs = [python("-m", "ocdsl", "check", model("battery_day"), "--json", *flags) for _ in range(3)]
    show(f"`check` of battery_day, {runs[0].output['steps']:,} steps", "", runs)


def compiling(seeds=5):
    """Processor time to load and check a model with ten times the data, the states or the steps: the least of some."""
    import ocdsl

    def seconds(name, folder, params=None, steps=None):
        text, times = model(name).read_text("utf-8"), []
        for repeat in range(seeds):
            began = time.process_time()
            # A new comment each time keeps the caches out of it.
            ocdsl.parse(f"{text}\n# {began} {repeat}", params, steps=steps, folder=folder).check()
            times.append(time.process_time() - began)
        return min(times)

    def with_data(hours):
        with tempfile.TemporaryDirectory() as folder:
            hourly_prices(folder, hours).rename(Path(folder) / "day.csv")
            return seconds("battery_day", folder, {"T": hours})

    header("Ten times the", "Model", "From", "s", "Then s", "Ratio")
    for grown, name, size, measured in (
        ("data, with the steps", "battery_day", 876, with_data),
        ("states", "heated_rod", 50, lambda count: seconds("heated_rod", None, {"n": count})),
        ("steps", "battery_day", 9600, lambda count: seconds("battery_day", model("battery_day").parent, None, count)),
    ):
        small, large = measured(size), measured(10 * size)
        row(grown, name, size, f"{small:.3f}", f"{large:.3f}", f"{large / small:.1f}")


def easy(seeds=3):
    """A linear programme beside HiGHS, and a re-plan beside CasADi. The two alternate."""
    header("Case", "ocdsl", "By hand", "ocdsl s", "By hand s", "Ratio", "MB", "By hand MB")

    def show(case, pairs, seconds):
        sides = list(zip(*pairs, strict=True))
        ours, theirs = map(seconds, sides)
        objectives, times = (value(runs[0].objective) for runs in sides), (f"{ours:.3g}", f"{theirs:.3g}")
        row(case, *objectives, *times, f"{ours / theirs:.2f}", *map(megabytes_of, sides))

    with tempfile.TemporaryDirectory() as folder:
        for span, hours in ("week", 168), ("year", 8760):
            flags = battery_flags(path := hourly_prices(folder, hours), hours)
            pairs = [(solve("battery_day", *flags), python(RIVALS / "battery.py", path)) for _ in range(seeds)]
            show(f"battery_day, a {span}", pairs, seconds_of)
    pairs = [[python(RIVALS / "replan.py", tool) for tool in ("ocdsl", "casadi")] for _ in range(REPLAN_RUNS)]
    show("pendulum_plan, one re-plan", pairs, lambda runs: median(run.output["seconds"] for run in runs))


TABLES = (data, compiling, easy)
