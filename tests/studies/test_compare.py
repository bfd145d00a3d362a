"""`ocdsl compare`, and the script that reruns the paper's study."""

import csv
import json
import runpy
import sys
from pathlib import Path

import pytest
from cli.support import run
from toys import OUT_OF_REACH, STAIRS, TOLL, strict_json

import ocdsl
from ocdsl.cli.study import comparison_summary
from ocdsl.cli.terminal import show_rich

SHORT = STAIRS.replace("steps 10", "steps 2")
MIDWAY = SHORT.replace("floor(x(T))", "floor(x(T/2))")
LABELS = ["uncontrolled", "smoothed", "blackbox", "hybrid {N}", "hybrid {N/2,N}", "plateau"]


def compared(text, *labels, functions=None, **options):
    methods = {
        label: {"method": label.split()[0], "lambda_": label.partition(" ")[2][1:-1] or None} for label in labels
    }
    return ocdsl.parse(text, functions=functions).compare(methods, workers=1, **options)


def rows_of(*arguments, **options):
    return compared(*arguments, **options).rows


def solid(comparison):
    """The label of the method that the picture draws as the best."""
    legends = [*(figure := comparison.plot()).legends, *filter(None, (axes.get_legend() for axes in figure.axes))]
    pairs = (pair for legend in legends for pair in zip(legend.get_texts(), legend.legend_handles, strict=True))
    (label,) = (text.get_text() for text, line in pairs if ":" in text.get_text() and line.get_linestyle() == "-")
    return label.partition(":")[0]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_command_runs_every_method_and_each_answer_is_the_judges():
    Path("short.ocp").write_text(SHORT)
    done = run("compare", "short.ocp", "--workers", 1, "--time-limit", 4, "--json", "--plot", "all.png")
    result = strict_json(done.out)
    found = {row["label"]: row["solution"] for row in result["rows"]}
    assert (done.code, result["status"], list(found)) == (0, "done", LABELS)
    assert (found["hybrid {N}"]["lambda"], found["hybrid {N/2,N}"]["lambda"]) == ([2], [1, 2])
    assert found["uncontrolled"]["objective"] == 0
    # Only the best plateau costs less than -3. The time limit may stop `hybrid` before it gets to the edge.
    assert all(-4 <= found[label]["objective"] < -3 for label in LABELS[3:5])
    assert found["plateau"]["objective"] == pytest.approx(-4, abs=1e-3)
    for solution in found.values():
        Path("one.json").write_text(json.dumps(solution))
        assert ocdsl.parse(SHORT).verify("one.json").objective == pytest.approx(solution["objective"])
    assert Path("all.png").read_bytes().startswith(b"\x89PNG")


def test_a_lambda_that_leaves_out_a_jump_runs_only_on_request():
    (skipped,) = rows_of(MIDWAY, "hybrid {N}")
    assert skipped.solution is None and "--smooth-omitted" in skipped.note
    (row,) = rows_of(MIDWAY, "hybrid {N}", smooth_omitted=True)
    assert row.solution.lambda_ == [2] and row.solution.options["smooth_omitted"] and "smoothed" in row.note


def test_the_table_says_why_a_method_was_not_run(capsys):
    found = compared(TOLL, "uncontrolled", "smoothed", "plateau", functions={"fee": lambda x: 10})
    show_rich(*comparison_summary(found))
    lines = [line.split() for line in capsys.readouterr().out.splitlines() if line.strip()]
    assert lines[0] == ["method", "objective", "violation", "evaluations", "seconds", "status"]
    assert lines[1][:3] == ["uncontrolled", "40", "0"] and lines[3] == ["plateau", *"----", "not", "run"]
    assert "external function" in found.rows[2].note


def test_the_best_row_is_feasible_or_else_the_least_infeasible():
    assert solid(compared(SHORT, "uncontrolled", "plateau")) == "plateau"
    assert solid(compared(SHORT + "x(T) = -1\n", "uncontrolled", "plateau")) == "plateau"
    assert solid(compared(OUT_OF_REACH, "uncontrolled", "smoothed")) == "smoothed"


def test_an_interruption_keeps_the_rows_so_far():
    rows = rows_of(STAIRS, *LABELS, progress=lambda report: report.stage.startswith("blackbox"))
    assert [row.label for row in rows] == LABELS[:3] and rows[-1].solution.status == "interrupted"


def test_each_method_has_its_own_plane_and_all_share_the_history():
    found = compared(SHORT, "uncontrolled", "plateau")
    figure, rows = found.plot(), found.rows
    planes = [axes for axes in figure.axes if axes.images]
    assert [axes.get_title("left").partition(":")[0] for axes in planes] == ["uncontrolled", "plateau"]
    assert [axes.lines[0].get_ydata()[-1] for axes in planes] == pytest.approx([0, 2], abs=1e-4)
    assert planes[0].get_ylim() == planes[1].get_ylim()
    history = next(axes for axes in figure.axes if axes.get_xlabel() == "seconds")
    ends = [line.get_ydata()[0] for line in history.lines if line.get_marker() == "o"]
    assert ends == pytest.approx([row.solution.objective for row in rows])


def test_without_a_plane_the_methods_are_overlaid():
    problem = ocdsl.parse(OUT_OF_REACH)
    figure = problem.compare({"a": {"method": "uncontrolled"}, "b": {"method": "smoothed"}}, workers=1).plot()
    assert [text.get_text() for text in figure.legends[0].get_texts()][:2] == ["b: infeasible", "a: infeasible"]
    assert [line.get_ydata()[-1] for line in figure.axes[0].lines] == pytest.approx([0, 5], abs=1e-4)


def test_a_plot_that_cannot_be_written_is_refused_before_any_solve():
    Path("short.ocp").write_text(SHORT)
    done = run("compare", "short.ocp", "--plot", "missing/all.png")
    assert (done.code, done.out) == (2, "") and "cannot be written" in done.err


def test_the_papers_study_writes_its_figures(monkeypatch, capsys):
    script = Path(__file__).parents[2] / "examples" / "reproduce_paper.py"
    monkeypatch.setattr(sys, "argv", [str(script), "--quick", "--only", "lotka_volterra", "--workers", "1"])
    runpy.run_path(str(script), run_name="__main__")
    for name in "smoothed_floor", "lotka_volterra", "lotka_volterra_map":
        assert Path("paper", f"{name}.png").read_bytes().startswith(b"\x89PNG")
    rows = strict_json(Path("paper/lotka_volterra.json").read_text())["rows"]
    assert [row["solution"]["options"]["pinning"] for row in rows[3:7]] == ["exact", "exact", "relaxed", "relaxed"]
    assert rows[0]["solution"]["objective"] == 6 and "exact hybrid {N/2,N}" in capsys.readouterr().out
    assert len(list(csv.DictReader(Path("paper/lotka_volterra_map.csv").read_text().splitlines()))) == 4
