"""Rerun the study of Bouchet, Audet and Bourdin (arXiv 2112.00413), and redraw its figures.

docs/paper.md sets the results beside the paper's.
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np

import ocdsl
from ocdsl.resources import shipped
from ocdsl.transcribe.jumps import smooth_floor
from ocdsl.views.pictures.canvas import COLOURS, INK, new_figure, saved, tidy

MODELS = ("harmonic_oscillator", "zermelo_parking", "zermelo_targets", "lotka_volterra")
LAMBDAS = ("N", "N/2,N")
# The nearest to the paper's method: pins that must be met, and a search from the uncontrolled trajectory.
AS_PUBLISHED = {"pinning": "exact", "reachability": False}
BLACKBOX_SECONDS = 60
MAP_SIDE = 20


def methods(time_limit: float | None) -> dict[str, dict[str, object]]:
    return {
        "uncontrolled": {"method": "uncontrolled"},
        "smoothed": {"method": "smoothed"},
        "blackbox": {"method": "blackbox", "time_limit": time_limit or BLACKBOX_SECONDS},
        **{f"exact hybrid {{{points}}}": {"method": "hybrid", "lambda_": points, **AS_PUBLISHED} for points in LAMBDAS},
        **{f"hybrid {{{points}}}": {"method": "hybrid", "lambda_": points} for points in LAMBDAS},
        "plateau": {"method": "plateau"},
    }


def draw_smoothed_floor(folder: Path) -> None:
    figure = new_figure(7.0, 3.6)
    axes = figure.add_subplot()
    levels, xs = np.arange(-1, 3), np.linspace(-1, 3, 801)
    axes.hlines(levels, levels, levels + 1, color=INK, linewidth=3, label="floor(x)")
    for tau, colour in zip((75, 15, 5), COLOURS, strict=False):
        axes.plot(xs, [float(smooth_floor(x, tau)) for x in xs], color=colour, linewidth=1.3, label=f"τ = {tau}")
    axes.set_xlabel("x")
    axes.legend(frameon=False)
    tidy(axes)
    saved(figure, folder / "smoothed_floor.png")


def compare_methods(problem: ocdsl.Problem, stem: Path, time_limit: float | None, **options: object) -> ocdsl.Solution:
    """Print a table, write it and its figure, and return the answer of the last method."""
    print(f"\n{stem.name}\n{'method':22}{'objective':>13}{'violation':>11}{'evaluations':>13}{'seconds':>9}  status")
    comparison = problem.compare(methods(time_limit), smooth_omitted=True, time_limit=time_limit, **options)
    for row in comparison.rows:
        found = row.solution
        numbers = f"{found.objective:13.6f}{found.violation:11.2g}{found.evaluations:13}{found.seconds:9.1f}"
        print(f"{row.label:22}{numbers}  {found.status}{row.note and f' ({row.note})'}", flush=True)
    if comparison.status == "interrupted":
        raise KeyboardInterrupt
    stem.with_suffix(".json").write_text(json.dumps(comparison.to_dict()))
    comparison.plot(stem.with_suffix(".png"))
    return found


def map_final_states(problem: ocdsl.Problem, best: ocdsl.Solution, stem: Path, side: int, **options: object) -> None:
    # Cell centres, so that the cells tile [0, 5]² and no pin asks for a species to die out.
    centres = (np.arange(side) + 0.5) * 5 / side
    found = problem.map({"x": centres, "y": centres}, **options)
    found.save(stem.with_suffix(".csv"))
    found.plot(stem.with_suffix(".png"))
    outcomes, counts = np.unique(found.table("outcome"), return_counts=True)
    print(f"\n{stem.name}:", ", ".join(f"{count} {outcome}" for outcome, count in zip(outcomes, counts, strict=True)))

    # The paper finds that IPOPT fails even on a final state that a known trajectory reaches.
    (point,) = problem.map({name: best[name][-1:] for name in "xy"}, **options).points
    print(f"pinned where {best.method} ends: {point.outcome}, infeasibility {point.infeasibility:.3g}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("paper"), help="the folder to write to (default: paper)")
    parser.add_argument("--only", choices=MODELS, action="append", help="run this model alone; repeatable")
    parser.add_argument("--quick", action="store_true", help="try the script out: too short a search to mean anything")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    options = {"seed": given.seed, "workers": given.workers}

    given.out.mkdir(parents=True, exist_ok=True)
    draw_smoothed_floor(given.out)
    for name in given.only or MODELS:
        problem = ocdsl.load(shipped("models") / f"{name}.ocp")
        best = compare_methods(problem, given.out / name, 0.3 if given.quick else None, **options)
        if name == "lotka_volterra":
            map_final_states(problem, best, given.out / f"{name}_map", 2 if given.quick else MAP_SIDE, **options)
    print(f"\nThe figures and their data are in {given.out}")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
