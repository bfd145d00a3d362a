import pytest
from methods.by_hand import JUMPS, LINE, PLANE

import ocdsl


def solve(text, **options):
    return ocdsl.parse(text).solve(**{"workers": 1} | options)


@pytest.mark.parametrize("name", JUMPS)
def test_every_kind_of_jump_gets_its_best_plateau(name):
    text, value = JUMPS[name]
    solution = solve(text)
    assert (solution.status, solution.feasible, solution.method) == ("solved", True, "plateau")
    assert solution.objective == pytest.approx(value, rel=1e-4)
