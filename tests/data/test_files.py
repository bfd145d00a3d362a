"""Data on its way in and out: files, the command line, sweeps, saved solutions, pictures and the editor."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cli.support import run
from toys import strict_json

import ocdsl
from ocdsl.editors.assistance import Assistant
from ocdsl.resources import shipped

# u = want on each share of the horizon, for a cost of the mean of `fee`.
MODEL = """data want, fee = "Fee (€)" from "plan.csv"
horizon T = 1
steps 4
state x
control u
x' = u
x(0) = 0
minimize integral((u - hold(want))^2 + hold(fee))
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("own").mkdir()
    Path("own/m.ocp").write_text(MODEL, "utf-8")
    Path("own/plan.csv").write_text("Want;Fee (€)\n1,5;2\n2,5;4\n", "utf-8")
    Path("other.csv").write_text("Fee (€),want\n5,1\n7,1\n9,1\n", "utf-8")


def objective(*arguments):
    return strict_json(run(*arguments, "--json").out)["objective"]


def test_data_comes_from_the_models_folder_or_from_what_is_given():
    assert objective("solve", "own/m.ocp") == pytest.approx(3)
    for given in ("other.csv", "plan.csv=other.csv", "fee=other.csv"):
        assert objective("solve", "own/m.ocp", "--data", given) == pytest.approx(7)
    assert strict_json(run("check", "own/m.ocp", "--json").out)["data"] == {"want": 2, "fee": 2}
    assert ocdsl.parse(MODEL, folder="own").solve(workers=1).objective == pytest.approx(3)
    without_file = ocdsl.parse(MODEL, {"want": range(5), "fee": pd.Series([1, 2])})
    assert without_file.solve(workers=1).objective == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("plan.csv", "../other.csv", "folder"),
        ("plan.csv", "plam.csv", "plan.csv"),
        ("Fee (€)", "Fees (€)", "Fee (€)"),
    ],
)
def test_a_wrong_file_or_heading_is_refused_at_its_place(old, new, words):
    Path("own/m.ocp").write_text(MODEL.replace(old, new), "utf-8")
    done = run("solve", "own/m.ocp")
    assert (
        done.code,
        done.err.startswith("own/m.ocp:1:"),
        words in done.err.split("^")[-1] + done.err.split("\n")[0],
    ) == (2, True, True)


def test_a_wrong_name_for_data_is_refused():
    assert "Did you mean `fee`?" in run("solve", "own/m.ocp", "--data", "fees=other.csv").err


def test_a_saved_solution_outlives_its_data_file():
    run("solve", "own/m.ocp", "--out", "best.json")
    Path("own/plan.csv").unlink()
    assert objective("verify", "own/m.ocp", "best.json") == pytest.approx(3)
    saved = ocdsl.Solution.load("best.json")
    assert saved.sample("hold(fee)", [0.49, 0.5]).tolist() == [2, 4]
    assert {"want", "fee", "u"} <= {axes.get_ylabel() for axes in saved.plot().axes}
    changed = ocdsl.parse(MODEL, saved.data | {"fee": [0]}).verify(saved)
    assert changed.objective == pytest.approx(0, abs=1e-9)
    assert "The data fee is not what it was" in changed.warnings[0]
    table = saved.to_dataframe()
    assert (list(table), table.index.name, table["x"].iloc[-1]) == (["x", "u"], "t", pytest.approx(2))


def test_a_sweep_runs_over_files_and_notices_a_change_in_one():
    command = ("sweep", "own/m.ocp", "--over", "plan.csv=own/plan.csv,other.csv", "--workers", 1, "--out", "all.csv")
    assert run(*command, "--plot", "all.png").code == 0
    Path("other.csv").write_text("Fee (€),want\n8,1\n8,1\n", "utf-8")
    assert run(*command).code == 0
    table = pd.read_csv("all.csv")
    assert (list(table["plan.csv"]), list(table["objective"])) == (["own/plan.csv", "other.csv"], pytest.approx([3, 8]))


def test_measurements_are_drawn_over_the_fitted_curve():
    problem = ocdsl.load(shipped("models") / "lynx_and_hare.ocp")
    solution = problem.solve("uncontrolled")
    for axes, name in zip(solution.plot().axes, ("hare", "lynx"), strict=True):
        (dots,) = (line for line in axes.lines if line.get_marker() == "o")
        assert sorted(dots.get_ydata()) == pytest.approx(sorted(solution.data[name]))
    text = "horizon T = 3\nstate y\ny' = -y\ny(0) = 1\nminimize sum((log(y([1, 2, 3])) - [4, 5, 6])^2)"
    curve, dots = sorted(
        ocdsl.parse(text).solve("uncontrolled").plot().axes[1].lines, key=lambda line: line.get_marker()
    )
    assert (sorted(dots.get_ydata()), curve.get_ydata()[-1]) == ([4, 5, 6], pytest.approx(-3))


def test_a_long_vector_is_one_image():
    problem = ocdsl.load(Path(__file__).with_name("heated_rod.ocp"), {"n": 15}, steps=100)
    axes = problem.solve("uncontrolled").plot().axes[0]
    assert (len(axes.lines), np.shape(axes.collections[0].get_array())) == (0, (15, 101))


def test_the_editor_reads_the_data_and_excuses_what_the_caller_supplies():
    assert "from 1.5 to 2.5" in Assistant(MODEL, Path("own")).hover(6)[1]
    assert Assistant(MODEL, Path()).errors
    assert not Assistant(MODEL.replace(' from "plan.csv"', "")).errors
