"""Whole models against values that ocdsl did not produce: published, by hand, or from benchmarks/exhaustive."""

import re
from pathlib import Path

import pytest

import ocdsl
from ocdsl.resources import shipped

HERE = Path(__file__).parent
FLAGS = {"hypersensitive": {"refine": 1e-4}}
TOLERANCES = {"goddard_rocket": 2e-5}
# These take many seconds each, so `benchmarks/run.py problems` runs them instead.
RUGGED = {
    *("double_well", "dubins_gates", "fuel_tanks", "lorenz_lobes", "obstacle_docks", "optical_tweezers"),
    *("many_lots", "duffing_resonance", "washboard_parity", "hill_climb_hire", "heated_rod"),
}
MODELS = [path for path in sorted([*shipped("models").glob("*.ocp"), *HERE.glob("*/*.ocp")]) if path.stem not in RUGGED]


STATED = re.compile(
    r"(?:expect|value|best known): (?:(?P<word>infeasible|unbounded|warning)|(?P<value>-?[\d.]*\d(?:e-?\d+)?))"
    r"(?: \+- (?P<margin>\S+))?(?P<or_warning> or warning)?"
)


@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_a_model_gives_the_value_that_it_states(path):
    text = path.read_text("utf-8")
    stated, solution = STATED.search(text), ocdsl.load(path).solve(workers=1, **FLAGS.get(path.stem, {}))
    if stated["word"] in ("infeasible", "unbounded"):
        assert (solution.status, solution.feasible) == (stated["word"], stated["word"] == "unbounded")
    elif stated["word"] or (stated["or_warning"] and solution.warnings):
        line = text[: text.index("# at fault")].count("\n") + 1
        assert f"(line {line})" in " ".join(solution.warnings)
    else:
        assert (solution.status, solution.feasible) == ("solved", True)
        margin = float(stated["margin"] or TOLERANCES.get(path.stem, 1e-3) * abs(float(stated["value"])))
        assert solution.objective == pytest.approx(float(stated["value"]), abs=margin)
        sign = -1 if re.search("^maximize", text, re.MULTILINE) else 1
        assert solution.bound is None or sign * (solution.bound - float(stated["value"])) <= margin
