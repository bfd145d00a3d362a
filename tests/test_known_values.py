"""Whole models against values that ocdsl did not produce: published, by hand, or from benchmarks/exhaustive."""

import re
from pathlib import Path

import pytest

import ocdsl
from ocdsl.resources import shipped

HERE = Path(__file__).parent
FLAGS = {"hypersensitive": {"refine": 1e-4}}
TOLERANCES = {"goddard_rocket": 2e-5}
# These spend the whole budget of starts, so `benchmarks/run.py problems` runs them instead.
RUGGED = {"double_well", "dubins_gates", "fuel_tanks", "lorenz_lobes", "obstacle_docks", "optical_tweezers"}
MODELS = [path for path in sorted([*shipped("models").glob("*.ocp"), *HERE.glob("*/*.ocp")]) if path.stem not in RUGGED]


@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_a_model_gives_the_value_that_it_states(path):
    stated = re.search(r"(?:expect|value): (infeasible|-?[\d.]*\d(?:e-?\d+)?)", path.read_text("utf-8"))[1]
    solution = ocdsl.load(path).solve(workers=1, **FLAGS.get(path.stem, {}))
    if stated == "infeasible":
        assert (solution.status, solution.feasible) == ("infeasible", False)
    else:
        assert (solution.status, solution.feasible) == ("solved", True)
        assert solution.objective == pytest.approx(float(stated), rel=TOLERANCES.get(path.stem, 1e-3))
