"""A rewriting changes how a model is searched, and never what it means."""

import itertools
from pathlib import Path

import numpy as np
import pytest

import ocdsl

HERE = Path(__file__).parent


@pytest.mark.parametrize(
    "name", ["airing", "top_level_after_a_reset", "reset_on_a_switch", "electrolyser_table", "one_way_no_limit"]
)
def test_a_model_that_is_linear_once_rewritten_is_proven(name):
    assert ocdsl.load(HERE / f"{name}.ocp").solve().claim == "global optimum"


@pytest.mark.parametrize("seed", range(12))
def test_resets_as_updates_give_the_best_of_all_schedules(seed):
    random = np.random.default_rng(seed)
    prices, (first, second) = random.integers(1, 9, 6), random.choice(np.arange(1, 6), 2, replace=seed % 2)
    loss, kick, need = random.choice([0.5, 0.25]), random.choice([-0.5, 0.5]), random.choice([1, 1.5, 2])
    text = f"""
        horizon T = 6
        steps 6
        state x in [0, 3.2]
        control on in {{0, 1}}
        x' = on
        x(0) = 1
        at {first}: x := {loss} * x
        when on > 0: x := x + {kick}
        at {second}: x := x - 0.4
        x(T) >= {need}
        minimize integral(hold({prices.tolist()}) * on)
    """

    def cost(plan):
        x, seen = 1.0, []
        for step, on in enumerate(plan):
            x *= loss if step == first else 1
            x += kick * (step > 0 and on > plan[step - 1])
            x -= 0.4 * (step == second)
            seen += [x, x := x + on]
        return prices @ plan if min(seen) >= 0 and max(seen) <= 3.2 and x >= need else np.inf

    answer = ocdsl.parse(text).solve()
    assert answer.objective == pytest.approx(min(map(cost, itertools.product([0, 1], repeat=6))))
    assert answer.claim == "global optimum"


def test_another_method_gets_the_model_as_written():
    problem = ocdsl.parse(
        "horizon T = 2\nsteps 20\nstate x\ncontrol u\nx' = u\nx(0) = 0\nat 1: x := x - 1\nx(T) = 1\n"
        "minimize integral(u^2)"
    )
    rewritten, written = problem.solve(), problem.solve(method="arcs")
    assert [(one.method, one.claim) for one in (rewritten, written)] == [
        ("direct", "global optimum"),
        ("arcs", "best found"),
    ]
    assert (rewritten.objective, written.objective) == pytest.approx((2, 2), abs=1e-5)
    assert [(event["time"], event["line"]) for event in rewritten.events] == [(1, 7)]
