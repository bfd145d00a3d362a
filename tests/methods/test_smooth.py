import pytest
from methods.by_hand import SMOOTH

import ocdsl


def solve(text, **options):
    return ocdsl.parse(text).solve(**{"workers": 1} | options)


@pytest.mark.parametrize("name", SMOOTH)
def test_smooth_and_kinked_models_get_their_optimum(name):
    text, value = SMOOTH[name]
    solution = solve(text)
    assert (solution.status, solution.feasible, solution.method) == ("solved", True, "direct")
    assert solution.objective == pytest.approx(value, rel=1e-3)
