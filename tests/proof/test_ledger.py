"""Only the ledger makes claims, and every view repeats them."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cli.support import run
from methods.by_hand import LINE

import ocdsl
from ocdsl.analysis.grid import Trajectory
from ocdsl.judge.verdict import judge
from ocdsl.problem import compiled_of
from ocdsl.proof.ledger import Bound, Ledger

CLAIMS = {
    "global optimum": LINE + "minimize effort - 3 * x(T)",
    "proven best plateau": "variable a in [0, 3]\nminimize 9 * floor(a) + sin(5 * a)",
    "best found": LINE + "minimize effort + 3 * cos(3 * x(T))",
    "proven infeasible": "variable a, b\na^2 + b^2 <= 1\na + b >= 1.5\nminimize a",
    "none found": "variable a in [0, 9]\nsin(a) + cos(a) >= 1.5\nminimize a",
}


def ledger_at(value, cost="a", gap=1e-4):
    structure = compiled_of(ocdsl.parse(f"variable a in [0, 9]\nminimize {cost}")).structure
    grid = structure.grid()
    ledger, path = (
        Ledger(structure, grid, gap),
        Trajectory(grid.times, np.zeros((1, 0)), np.zeros((0, 0)), np.array([value])),
    )
    ledger.witness(grid, judge(structure, grid, path, {}))
    return ledger, grid


@pytest.mark.parametrize("claim", CLAIMS)
def test_every_view_gives_the_same_claim(claim, tmp_path):
    (model := tmp_path / "m.ocp").write_text(CLAIMS[claim])
    summary = run("solve", model, "--workers", 1, "--out", tmp_path / "s.json", "--report", tmp_path / "r.html").out
    assert f"({claim})" in summary.splitlines()[0]
    assert f"({claim})" in (tmp_path / "r.html").read_text("utf-8")
    assert json.loads((tmp_path / "s.json").read_text())["claim"] == claim
    assert ocdsl.load(model).solve(workers=1).claim == claim


@pytest.mark.parametrize("claim", CLAIMS)
def test_a_solution_that_was_saved_without_a_claim_gets_it_back(claim, tmp_path):
    saved = ocdsl.parse(CLAIMS[claim]).solve(workers=1).to_dict()
    del saved["claim"]
    (tmp_path / "old.json").write_text(json.dumps(saved))
    assert ocdsl.Solution.load(tmp_path / "old.json").claim == claim


def test_a_replay_claims_nothing():
    problem = ocdsl.parse(CLAIMS["global optimum"])
    assert (problem.verify(problem.solve(workers=1)).claim, problem.solve("uncontrolled").claim) == ("", "")


@pytest.mark.parametrize("bound", [3.0, math.inf])
def test_a_refuted_bound_warns_and_discredits_its_source(bound, refutations):
    ledger, grid = ledger_at(2.0)
    ledger.record(Bound(1.0, "intervals", grid))
    ledger.record(Bound(bound, "a solver", grid, ("a rewriting",)))
    ledger.record(Bound(2.0, "a solver", grid))
    assert (ledger.claim("solved").claim, ledger.claim("solved").bound) == ("best found", 1.0)
    assert ledger.warnings == [refutations.pop()]
    assert "from a solver, through a rewriting" in ledger.warnings[0]


def test_a_bound_holds_only_on_its_own_grid():
    ledger, grid = ledger_at(2.0)
    ledger.record(Bound(2.0, "a solver", replace(grid, substeps=4)))
    assert ledger.claim("solved").bound is None
    ledger.record(Bound(2.0, "a solver", grid))
    assert ledger.claim("solved").claim == "global optimum"


@pytest.mark.parametrize(("value", "cost"), [(2.0, "1e-9 * a"), (0.0, "1e-9 * a"), (0.0, "1e-9 * floor(a) + 1e9 * a")])
def test_tiny_costs_do_not_close_a_gap(value, cost):
    ledger, grid = ledger_at(value, cost)
    ledger.record(Bound(ledger.cost - 1e-9, "a solver", grid))
    assert not ledger.is_closed
    ledger.record(Bound(ledger.cost - 1e-15, "a solver", grid))
    assert ledger.is_closed


def test_a_small_gap_proves_no_plateau():
    ledger, grid = ledger_at(5.5, "1e7 - floor(a)", gap=1e-6)
    ledger.record(Bound(1e7 - 9, "a solver", grid))
    assert (ledger.claim("solved").claim, ledger.claim("solved").optimality) == ("global optimum", "best found")


@pytest.mark.parametrize(
    "name", ["both_flat_out", "far_apart_factors", "integer_with_1e30_for_no_limit", "leaky_store", "unused_spill"]
)
def test_hostile_numbers_still_get_their_proof(name):
    assert ocdsl.load(Path(__file__).parents[1] / "claims" / f"{name}.ocp").solve(workers=1).claim == "global optimum"


@pytest.mark.parametrize(
    "text",
    [
        LINE.replace("steps 10", "steps 60") + "effort <= 3.9\nx(T) >= 2\nminimize x(T/2)^2",
        "variable q[30]\nnorm(q) <= 1\nsum(q) >= 5.5\nminimize q[0]",
        "variable a, b\nexp(a) + exp(b) <= 2\na + b >= 0.1\nminimize a",
        "horizon T = 4\nsteps 4\nstate x, y\ncontrol on in {0, 1}, v in [0, inf]\n(x, y)' = (on, v)\n(x, y)(0) = 0\n"
        "x(T) = 2.5\nmaximize y(T)",
        "variable a, b in [0, 1]\na + b > 1\na + 2 * b <= 1\nminimize a",
    ],
    ids=["effort", "ball", "exponentials", "whole steps beside a ray", "open edge"],
)
def test_an_infeasible_easy_problem_is_proven_so(text):
    assert ocdsl.parse(text).solve(workers=1).claim == "proven infeasible"


@pytest.mark.parametrize("far", ["inf", "1e12"])
def test_a_tiny_price_beside_a_curve_is_not_overlooked(far):
    text = f"variable a, spill in [0, {far}]\nminimize 1e6 * (a - 1)^2 + 1e6 - 1e-6 * spill"
    solution = ocdsl.parse(text).solve(workers=1)
    assert solution.bound is None or solution.bound <= 1e6 - 1e-6 * float(far) + 1


def test_a_schedule_beside_a_ray_is_unbounded():
    text = "horizon T = 4\nsteps 4\nstate y\ncontrol on in {0, 1}, v in [0, inf]\ny' = v + on\ny(0) = 0\nmaximize y(T)"
    assert ocdsl.parse(text).solve(workers=1).status == "unbounded"
