"""One rule, written in each way that the language allows, has one answer."""

from textwrap import dedent

import numpy as np
import pytest

import ocdsl


def answers(model, spellings):
    return [ocdsl.parse(dedent(model) + spelling).solve() for spelling in spellings]


@pytest.mark.parametrize("seed", range(4))
def test_either_or_on_controls(seed):
    random = np.random.default_rng(seed)
    prices = random.integers(-4, 9, 6).tolist()
    model = f"""
        horizon T = 6
        steps 6
        state soc in [0, {random.choice([2, 5])}]
        control fill, draw in [0, 2]
        soc' = 0.8 * fill - draw
        soc(0) = 1
        minimize integral(hold({prices}) * (fill - draw))
    """
    found = answers(
        model,
        [
            "control side in {0, 1}\nfill <= 2 * side\ndraw <= 2 * (1 - side)",
            "fill = 0 or draw = 0",
            "fill * draw = 0",
            "not (fill > 0 and draw > 0)",
            "draw <= cases(fill > 0: 0, else: 2)",
            "min(fill, draw) <= 0",
        ],
    )
    assert [one.objective for one in found] == pytest.approx([found[0].objective] * len(found), abs=1e-4)
    assert {one.claim for one in found} == {"global optimum"}


@pytest.mark.parametrize("seed", range(4))
def test_a_tariff_with_a_discount(seed):
    random = np.random.default_rng(seed)
    knee, need, prices = random.choice([1, 1.5]), random.choice([4, 7]), random.integers(1, 9, 5).tolist()
    model = f"horizon T = 5\nsteps 5\ncontrol u in [0, 3]\nintegral(u) >= {need}\n"
    found = answers(
        model,
        [
            f"let bill = {spelling}\nminimize integral(bill + hold({prices}) * u / 4)"
            for spelling in (
                f"cases(u <= {knee}: 3 * u, else: {2 * knee} + u)",
                f"min(3 * u, {2 * knee} + u)",
                f"interp(u, (0, {knee}, 3), (0, {3 * knee}, {2 * knee + 3}))",
                f"3 * u - 2 * max(u - {knee}, 0)",
                f"2 * u + {knee} - abs(u - {knee})",
            )
        ],
    )
    # The bill is concave, so the cheapest hours are filled first.
    amounts = np.diff(np.minimum(3 * np.arange(6), need))
    best = np.sum(np.minimum(3 * amounts, 2 * knee + amounts) + np.sort(prices) * amounts / 4)
    assert [one.objective for one in found] == pytest.approx([best] * len(found), abs=1e-4)
    assert {one.claim for one in found} == {"global optimum"}


@pytest.mark.parametrize(("knee", "slow"), [(80, 25), (60, 40)])
def test_a_limit_in_a_zone(knee, slow):
    model = "horizon T in [0.1, 9]\nsteps 10\nstate soc\ncontrol amps in [0, 100]\nsoc' = amps\n"
    found = answers(
        model + "soc(0) = 0\nsoc(T) = 100\nminimize T\n",
        [
            f"soc <= {knee} or amps <= {slow}",
            f"amps <= cases(soc <= {knee}: 100, else: {slow})",
            f"not (soc > {knee} and amps > {slow})",
            f"amps <= hold(soc, (0, {knee}), (100, {slow}))",
        ],
    )
    assert [one.objective for one in found] == pytest.approx([knee / 100 + (100 - knee) / slow] * 4, abs=1e-3)
