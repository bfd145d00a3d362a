"""Sweeps on local processes and on executors, and resuming them."""

import csv
import json
import multiprocessing
import os
import re
import shutil
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from toys import SMOOTH, STAIRS, TOLL, own_workers

import ocdsl
from ocdsl.sweeps import plot as sweep_plot

# Without a search, the objective is k * fee(k), and the function can tell which case it is in.
PROBE = TOLL.replace("x(0) = 0", "x(0) = k")


class Counting(ThreadPoolExecutor):
    def __init__(self):
        super().__init__(1)
        self.cases = []

    def submit(self, function, *arguments):
        self.cases.append(arguments[-1]["k"])
        return super().submit(function, *arguments)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def probe(fee, values, **options):
    problem = ocdsl.parse(PROBE, functions={"fee": fee})
    return ocdsl.sweep(problem, {"k": values}, method="uncontrolled", **options)


def table(name):
    return list(csv.DictReader(Path(name).read_text("utf-8-sig").splitlines()))


def test_cases_come_in_grid_order_with_the_answers_of_solve():
    before = set(own_workers())
    problem = ocdsl.parse(STAIRS, steps=4)
    over = {"T": [1, 2], "k": [2.2, 4]}
    solutions = ocdsl.sweep(problem, over, workers=2, seed=5, checkpoint="all.csv")
    assert set(own_workers()) <= before
    assert [tuple(s.params.values()) for s in solutions] == [(1, 2.2), (1, 4), (2, 2.2), (2, 4)]
    assert [s.objective for s in solutions] == pytest.approx([-1.2, -4, -2.4, -8], abs=1e-4)
    assert solutions[0].objective == problem.with_params({"k": 2.2}).solve(seed=5).objective
    rows = table("all.csv")
    assert [float(row["objective"]) for row in rows] == [s.objective for s in solutions]
    assert [(row["plateau"], float(row["floor(x(T))"])) for row in rows] == [("1", 1), ("2", 2), ("2", 2), ("3", 4)]


def test_the_plot_marks_where_the_plateau_changes():
    pytest.importorskip("matplotlib")
    over = {"k": [0.5, 1.5, 2.5, 3.5]}
    with ThreadPoolExecutor(1) as executor:
        solutions = ocdsl.sweep(ocdsl.parse(STAIRS, steps=2), over, executor=executor)
    figure = sweep_plot.figure(solutions, over)
    assert [line.get_xdata()[0] for line in figure.axes[0].lines if line.get_linestyle() == "--"] == [1, 3]
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["0", "1", "2"]


def test_a_case_that_is_wrong_raises_or_crashes_spoils_no_other():
    def fee(x):
        if x == 3:
            os._exit(9)
        return 1 / (x - 2)

    first, wrong, raised, crashed, last = probe(fee, [1, "1/0", 2, 3, 4], workers=1)
    assert (first.objective, last.objective, last.sample("fee(x(T))", 0)) == (-1, 2, 0.5)
    assert {wrong.status, raised.status, crashed.status} == {"failed"}
    assert "in the value given for `k`" in wrong.reason
    assert re.fullmatch(r"ZeroDivisionError: .* \((in fee, line |.*test_sweep.py:)\d+\)", raised.reason)
    assert "died" in crashed.reason
    assert [s.params["k"] for s in (wrong, raised, crashed)] == ["1/0", 2, 3]


def test_a_process_pool_takes_closures_and_may_break():
    def fee(x):
        if x == 2 and multiprocessing.parent_process():
            os._exit(9)
        return os.getpid()

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        pool_process = executor.submit(os.getpid).result()
        solutions = probe(fee, [1, 2, 3], executor=executor)
    assert [s.status for s in solutions] == ["solved"] * 3
    assert [s.objective / s.params["k"] == pool_process for s in solutions] == [True, False, False]


def test_a_function_that_cannot_travel_needs_threads():
    lock = threading.Lock()

    def fee(_):
        with lock:
            return 3

    with pytest.raises(ocdsl.UsageError, match="pass a ThreadPoolExecutor"):
        probe(fee, [1, 2])
    with ThreadPoolExecutor(2) as executor:
        assert [s.objective for s in probe(fee, [1, 2], executor=executor)] == [3, 6]
        assert executor.submit(abs, -1).result() == 1


def test_a_stopped_sweep_resumes_with_only_what_is_missing():
    def sweep(values, text=SMOOTH, **options):
        with Counting() as executor:
            solutions = ocdsl.sweep(
                ocdsl.parse(text), {"k": values}, executor=executor, checkpoint="all.json", **options
            )
        return solutions, executor.cases

    stopped, _ = sweep([2, 4, 6], progress=lambda progress: progress.evaluations == 1)
    assert [s.status for s in stopped] == ["solved", "interrupted", "interrupted"]
    assert json.loads(Path("all.json").read_text()) == [stopped[0].to_dict()]
    with open("all.json.journal", "a") as journal:
        journal.write('{"key": "cut short by a kill')
    solutions, solved = sweep([8, 2, 4])
    assert (solved, [s.objective for s in solutions]) == ([8, 4], pytest.approx([-16, -1, -4]))
    assert json.loads(Path("all.json").read_text()) == [s.to_dict() for s in solutions]
    assert sweep([2], seed=1)[1] == sweep([2], SMOOTH + "u <= 0.5")[1] == [2]
    assert sweep([2, 4, 8])[1] == []
    os.remove("all.json")
    assert sweep([2])[1] == [2]


def test_failed_cases_and_changed_functions_are_solved_again():
    def solved(price):
        with Counting() as executor:
            probe(lambda x: price / (x - 2), [1, 2], executor=executor, checkpoint="all.csv")
        return executor.cases

    assert [solved(1), solved(1), solved(5)] == [[1, 2], [2], [1, 2]]
    assert [(row["status"], row["objective"]) for row in table("all.csv")] == [("solved", "-5.0"), ("failed", "")]


def test_a_case_is_resumed_however_it_is_written():
    def solved(values, fee, **options):
        with Counting() as executor:
            probe(fee, values, executor=executor, checkpoint="all.csv", **options)
        return executor.cases

    def written(text, name):
        exec(compile(text, name, "exec"), namespace := {})
        return namespace["fee"]

    code = "RATES = {'day', 'night'}\ndef fee(x):\n    return len(RATES) * x\n"
    assert solved([1, 2], written(code, "here.py"), tau=75) == [1, 2]
    assert solved(np.array([1.0, 2.0]), written("# moved\n" + code, "there.py"), verbose=True) == []
    assert solved([1], written(code.replace("'day', ", ""), "here.py")) == [1]


def test_a_journal_of_the_first_release_is_resumed():
    for name in ("stairs.csv", "stairs.csv.journal"):
        shutil.copy(Path(__file__).parents[1] / "format_1" / name, name)
    with Counting() as executor:
        solutions = ocdsl.sweep(ocdsl.parse(STAIRS), {"k": [2.2, 4, 6]}, executor=executor, checkpoint="stairs.csv")
    assert executor.cases == [6]
    assert [s.objective for s in solutions] == pytest.approx([-1.2, -4, -9], abs=1e-4)


def test_the_keywords_of_solve_reach_every_case():
    with ThreadPoolExecutor(1) as executor:
        solutions = probe(abs, [1, 2], executor=executor, checkpoint="all.json", lambda_=iter([5, 10]), scheme="radau")
    assert [(s.lambda_, s.scheme) for s in solutions] == [([5, 10], "radau")] * 2


def test_a_value_is_never_a_formula_in_the_table():
    with ThreadPoolExecutor(1) as executor:
        probe(abs, [-1, "=cmd()"], executor=executor, checkpoint="all.csv")
    assert [row["k"] for row in table("all.csv")] == ["-1.0", "'=cmd()"]


@pytest.mark.parametrize(
    ("over", "options", "error", "words"),
    [
        ({}, {}, ocdsl.UsageError, "at least one param"),
        ({"k": 3}, {}, ocdsl.UsageError, "must be a list"),
        ({"k": range(10**12)}, {}, ocdsl.UsageError, "at most 100,000"),
        ({"kk": [1]}, {}, ocdsl.ModelError, "Did you mean `k`"),
        ({"k": [1]}, {"sede": 1}, TypeError, "'sede'"),
        ({"k": [1]}, {"start": "absent.json"}, ocdsl.UsageError, "cannot be read"),
    ],
)
def test_what_would_fail_in_every_case_is_refused_at_once(over, options, error, words):
    with pytest.raises(error, match=words):
        ocdsl.sweep(ocdsl.parse(STAIRS), over, **options)
