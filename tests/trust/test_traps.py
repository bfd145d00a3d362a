import pytest
from trust.batteries import battery
from trust.disguises import disguised
from trust.traps import TRAPS

import ocdsl


@pytest.mark.parametrize("name", TRAPS)
def test_a_trap_gets_the_right_answer(name):
    text, expected = TRAPS[name]
    solution = ocdsl.parse(text).solve(workers=1)
    if isinstance(expected, str):
        assert (solution.status, solution.optimality) == (expected, "best found")
    else:
        value, tolerance = expected if isinstance(expected, tuple) else (expected, 1e-4)
        assert solution.status == "solved"
        assert solution.objective == pytest.approx(value, rel=tolerance, abs=1e-6)


@pytest.mark.parametrize("seed", [*range(20), 22, 29, 95, 106, 124, 127, 134])
def test_a_disguise_changes_no_answer(seed):
    problem = disguised(seed)
    assert problem.fault(ocdsl.parse(problem.text).solve(workers=1)) is None, problem.text


@pytest.mark.parametrize("seed", range(1, 5))
def test_kinks_in_the_dynamics_give_the_optimum_of_the_mixed_integer_programme(seed):
    problem = battery(seed)
    assert problem.fault(ocdsl.parse(problem.text).solve(workers=1)) is None, problem.text
