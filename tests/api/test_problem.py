"""Compiling, solving and solving again from Python."""

import pickle

import numpy as np
import pytest
from toys import OUT_OF_REACH, SMOOTH, STAIRS, own_workers

import ocdsl
from ocdsl.solvers.pool import shut_down


def test_the_public_names_are_these():
    names = "Builder Comparison Map ModelError OcdslError Problem Progress Solution UsageError load parse sweep"
    assert dir(ocdsl) == names.split()
    assert all(getattr(ocdsl, name).__name__ == name for name in ocdsl.__all__)
    assert not hasattr(ocdsl, "solve")


def test_a_file_with_params_is_solved_to_arrays(tmp_path):
    (tmp_path / "stairs.ocp").write_text(STAIRS)
    solution = ocdsl.load(tmp_path / "stairs.ocp", params={"k": 6}, steps=5).solve(
        method="auto", seed=0, time_limit=600
    )
    assert (solution.status, solution.feasible, solution.method) == ("solved", True, "plateau")
    assert solution.objective == pytest.approx(-9, abs=1e-4)
    np.testing.assert_allclose(solution.t, np.linspace(0, 1, 6))
    np.testing.assert_allclose(solution["x"], 3 * solution.t, atol=1e-4)
    np.testing.assert_allclose(solution["u"], np.full(5, 3), atol=1e-4)


def test_a_wrong_model_raises_with_its_place():
    with pytest.raises(ocdsl.ModelError) as caught:
        ocdsl.parse(STAIRS.replace("x' = u", "x' = w"))
    for error in caught.value, pickle.loads(pickle.dumps(caught.value)):
        assert (error.line, error.column, error.message) == (6, 6, "`w` is not declared")
        assert str(error).startswith("<model>:6:6: ")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ocdsl.load(STAIRS), "parse takes a model's text"),
        (lambda: ocdsl.parse("stairs.ocp"), "load takes the name of a file"),
        (lambda: ocdsl.parse(STAIRS.encode()), "not a bytes"),
        (lambda: ocdsl.parse(STAIRS).solve("best"), "method must be one of auto"),
        (lambda: ocdsl.parse(STAIRS).solve(seed=1.5), "seed must be a whole number"),
        (lambda: ocdsl.parse(STAIRS).solve(time_limit="60"), "time limit must be a positive number"),
        (lambda: ocdsl.parse(STAIRS).solve(lambda_=10), "lambda must be a list"),
        (lambda: ocdsl.parse(STAIRS).solve(start={"u": 1}), "a Solution or the name of a saved one"),
        (lambda: ocdsl.parse(STAIRS).solve(progress=True), "progress must be a function"),
        (lambda: ocdsl.parse(STAIRS, [("k", 1)]), "params must map names to values"),
        (lambda: ocdsl.parse(STAIRS, functions=abs), "functions must map names to functions"),
    ],
)
def test_a_wrong_call_says_what_was_expected(call, words):
    with pytest.raises(ocdsl.UsageError, match=words):
        call()


def test_no_feasible_answer_is_a_status_and_not_an_error():
    solution = ocdsl.parse(OUT_OF_REACH).solve("uncontrolled")
    assert (solution.status, solution.feasible, solution.violation) == ("infeasible", False, 7)


def test_params_pile_up_and_leave_the_problem_as_it_was():
    text = "param a = (1, 2), b = 1, c = 0\nvariable m in [0, 0]\nminimize m + a[0] + 10 * a[1] + 100 * b + 1000 * c"

    def value(problem):
        return problem.solve("uncontrolled").objective

    given = np.array([3.0, 4.0])
    first = ocdsl.parse(text, {"a": given, "c": "2 * b"})
    given[:] = 0
    second = first.with_params({"a[1]": 5, "b": 2})
    assert value(second.with_params({"a": (6, 7)})) == 4276
    assert value(second) == 4253
    assert value(first) == value(pickle.loads(pickle.dumps(first))) == value(ocdsl.parse(str(first))) == 2143


def test_other_params_and_starts_reuse_the_worker_and_its_solvers():
    shut_down()
    problem = ocdsl.parse(SMOOTH)
    first, workers = problem.solve(workers=1), own_workers()
    other = problem.with_params({"k": 6})
    assert other.solve(start=first, workers=1).objective == pytest.approx(-9)
    assert own_workers() == workers != []
    # A worker keeps its solvers under this key.
    assert other._compiled.structure.fingerprint == problem._compiled.structure.fingerprint


def test_a_start_on_another_grid_is_the_first_candidate():
    coarse = ocdsl.parse(SMOOTH, steps=4).solve()
    solution = ocdsl.parse(SMOOTH, steps=12).solve(start=coarse, time_limit=1e-9)
    assert (solution.status, len(solution.t), solution.objective) == ("time_limit", 13, pytest.approx(-4))


def test_a_start_from_another_model_is_refused():
    other = ocdsl.parse(SMOOTH.replace("control u", "control u, w")).solve
    with pytest.raises(ocdsl.UsageError, match="it has no control `w`"):
        other(start=ocdsl.parse(SMOOTH).solve("uncontrolled"))


def test_the_callback_sees_the_best_value_and_can_stop_the_search():
    seen = []

    def watch(progress):
        seen.append(progress)
        return progress.objective < -1

    solution = ocdsl.parse(STAIRS).solve(progress=watch)
    assert (solution.status, solution.feasible) == ("interrupted", True)
    assert solution.objective == seen[-1].objective < -1 <= seen[-2].objective
    assert [progress.seconds for progress in seen] == sorted(progress.seconds for progress in seen)


def test_ctrl_c_gives_the_best_answer_so_far():
    def press(progress):
        if progress.objective < -1:
            raise KeyboardInterrupt

    solution = ocdsl.parse(STAIRS).solve(progress=press)
    assert solution.status == "interrupted"
    assert solution.objective < -1


@pytest.mark.parametrize("method", ["plateau", "hybrid", "direct", "smoothed", "blackbox"])
def test_the_time_limit_ends_every_method_with_a_judged_answer(method):
    problem = ocdsl.parse(SMOOTH if method == "direct" else STAIRS)
    solution = problem.solve(method, time_limit=1e-9)
    assert (solution.status, solution.method) == ("time_limit", method)
    assert solution.objective == problem.verify(solution).objective
