import pytest
from trust.hostile import hostile

import ocdsl


@pytest.mark.parametrize("seed", [*range(48), 111, 150, 187, 222, 298, 330])
def test_hostile_numbers_change_no_optimum_and_yield_no_false_claim(seed):
    problem = hostile(seed)
    solution = ocdsl.parse(problem.text).solve(workers=1)
    assert (problem.false_claim(solution), problem.wrong_answer(solution)) == (None, None), problem.text


@pytest.mark.parametrize(
    "gate", ["p <= 1e9 * on", "p <= 1e9 * (1 - off)", "p + 1e9 * off <= 1e9", "p <= cases(on = 1: 1e9, else: 0)"]
)
def test_a_big_m_widens_no_tolerance(gate):
    text = "horizon T = 2\nsteps 2\ncontrol on, off in {0, 1}, p in [0, 9]\non + off = 1\n"
    problem = ocdsl.parse(f"{text}{gate}\nminimize integral(on - p)")
    plan = problem.solve("uncontrolled")
    plan.controls["on"][:], plan.controls["off"][:] = (1, 0), (0, 1)
    for leak, is_feasible in (0.0, True), (0.001, False):
        plan.controls["p"][:] = 2, leak
        assert problem.verify(plan).feasible == is_feasible


@pytest.mark.parametrize("price", ["1e6", "1e9", "1e12"])
def test_a_forbidding_price_in_a_table_hides_no_curve(price):
    # The marginal costs 1 + 2 u and 2 + 2 u are equal at 1.25 and 0.75.
    text = "horizon T = 4\nsteps 4\nstate x\ncontrol u in [0, 2]\nx' = u\nx(0) = 0\nx(T) >= 2\n"
    solution = ocdsl.parse(text + f"minimize integral(hold([1, {price}, 2, {price}]) * u + u^2)").solve(workers=1)
    assert (solution.objective, solution.claim) == (pytest.approx(4.875, rel=1e-5), "global optimum")
