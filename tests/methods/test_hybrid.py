from pathlib import Path

import numpy as np
import pytest
from methods.by_hand import JUMPS, LINE

import ocdsl
from ocdsl.methods.hybrid.splitting import Splitting
from ocdsl.methods.hybrid.trials import Blackbox
from ocdsl.options import Options
from ocdsl.resources import shipped
from ocdsl.search.starts.survey import Survey
from ocdsl.solvers import recipes

NO_DYNAMICS = (Path(__file__).parents[1] / "cases" / "no_dynamics.ocp").read_text()
BOUNDED = LINE.replace("20", "1") + "minimize effort + floor(x(T))"
WAYPOINT = LINE + "minimize effort - 3 * floor(x(T/2)) - 4.5 * floor(x(T))"


def searched(problem, expected, **options):
    """The search is stopped once it is there. All that follows would only look for something better."""
    solution = problem.solve("hybrid", workers=1, progress=lambda progress: progress.objective == expected, **options)
    assert (solution.feasible, solution.objective) == (True, expected)


def two_phases(text, pins, lambda_=None):
    """The blackbox's answer for some pinned values: the infeasibility μ, and the cost."""
    run = ocdsl.parse(text)._compiled.run(Options(method="hybrid", pinning="exact", lambda_=lambda_, workers=1))
    try:
        with np.errstate(all="ignore"):
            survey = Survey(run.task, run.grid, run.clock.check)
            splitting = Splitting(run.structure, run.grid, run.incumbent.lambda_, is_exact=True, tau=75)
            point = (splitting, np.array(pins, dtype=float), survey.start(0))
            (trial,) = Blackbox(run, survey).evaluate([point], recipes.THOROUGH)
    finally:
        run.workers.close()
    return trial.infeasibility, trial.cost


@pytest.mark.parametrize(
    ("pins", "lambda_", "infeasibility", "cost"),
    [
        ([0.5], None, 0, 0.25),
        ([-0.5], None, 0, 0.25 - 1),
        # Full throttle gets to 1, and the jump is still that of the pin.
        ([3.5], None, 2.5**2, 1 + 3),
        ([0.25, 0.1], "N/2,N", 0, 2 * (0.25**2 + 0.15**2)),
        # Each segment starts at its pin, and can move by 1/2.
        ([2, 0.5], "N/2,N", 1.5**2 + 1**2, 1),
    ],
)
def test_the_two_phases_give_the_least_miss_and_then_the_least_cost(pins, lambda_, infeasibility, cost):
    assert two_phases(BOUNDED, pins, lambda_) == pytest.approx((infeasibility, cost), abs=1e-4)


@pytest.mark.parametrize("y", [-2, 0, 0.5, 0.9, 1.5])
def test_the_paper_s_worked_example(y):
    assert two_phases(NO_DYNAMICS, [y]) == pytest.approx((2 * max(1 - y, 0) ** 2, abs(y)), abs=1e-5)


@pytest.mark.parametrize("pinning", ["relaxed", "exact"])
def test_a_model_without_dynamics(pinning):
    searched(ocdsl.parse(NO_DYNAMICS), pytest.approx(1, rel=1e-3), pinning=pinning)


@pytest.mark.parametrize(
    "name",
    ["nested", "forbidden case", "off the grid", "integral", "variable", "free horizon", "parity", "concave polygon"],
)
def test_hybrid_takes_other_jumps_than_the_paper_s(name):
    text, value = JUMPS[name]
    searched(ocdsl.parse(text), pytest.approx(value, rel=1e-3))


@pytest.mark.parametrize(
    "options",
    [{"pinning": "exact"}, {"surrogate": True}, {"move_lambda": True}, {"reachability": False}],
    ids=lambda options: next(iter(options)),
)
def test_each_feature_finds_the_best_plateau(options):
    # x(T/2) = 2 and x(T) = 3 cost 8 + 2, and earn 6 + 13.5.
    searched(ocdsl.parse(WAYPOINT), pytest.approx(-9.5, abs=0.05), **options)


def test_a_term_is_left_out_of_lambda_only_on_request():
    problem = ocdsl.parse(WAYPOINT)
    with pytest.raises(ocdsl.UsageError, match="smooth-omitted"):
        problem.solve("hybrid", lambda_="N")
    solution = problem.solve("hybrid", lambda_="N", smooth_omitted=True, workers=1)
    assert solution.lambda_ == [10]
    assert -9.5001 <= solution.objective < -4


def test_the_oscillator_reaches_a_plateau_that_the_coarse_grid_cannot():
    searched(ocdsl.load(shipped("models") / "harmonic_oscillator.ocp"), pytest.approx(-99.514102, rel=1e-4))
