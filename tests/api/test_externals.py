"""Python functions as part of a model."""

import threading
import traceback

import numpy as np
import pytest
from toys import TOLL

import ocdsl


def test_hybrid_finds_the_edge_of_a_price_that_it_cannot_see():
    threads = set()

    def fee(x):
        threads.add(threading.current_thread())
        return 0 if x >= 1 else 10

    solution = ocdsl.parse(TOLL, functions={"fee": fee}).solve()
    assert (solution.status, solution.method, solution.optimality) == ("solved", "hybrid", "best found")
    assert 1 <= solution.objective < 1.05
    assert solution.objective == pytest.approx(np.mean(solution["u"] ** 2))
    assert threads == {threading.current_thread()}


def test_scalars_arrive_as_floats_and_vectors_as_arrays():
    calls = []
    text = TOLL.replace("fee(x(T))", "fee(x(T) + 2, (k, x(T), T))")
    problem = ocdsl.parse(text, functions={"fee": lambda *given: calls.append(given) or np.array([1.5])})
    assert problem.solve("uncontrolled").objective == 6
    scalar, vector = calls[0]
    assert (type(scalar), scalar, type(vector), vector.tolist()) == (float, 2, np.ndarray, [4, 0, 1])


@pytest.mark.parametrize("value", [None, "3", [1, 2], np.ones(2), 1j])
def test_anything_but_one_number_is_refused(value):
    with pytest.raises(ocdsl.UsageError, match="the external `fee` must return one real number"):
        ocdsl.parse(TOLL, functions={"fee": lambda _: value}).solve()


def test_a_model_never_finds_a_function_by_itself():
    problem = ocdsl.parse(TOLL.replace("fee", "exit"))
    with pytest.raises(ocdsl.ModelError, match="no function was supplied for the external `exit`") as caught:
        problem.solve()
    assert caught.value.line == 9


def test_an_exception_reaches_the_caller_with_the_best_answer(tmp_path):
    seen = []

    def frail(x):
        if seen and seen[-1] < 40:
            raise LookupError("off the map")
        return 0 if x >= 1 else 10

    problem = ocdsl.parse(TOLL, functions={"fee": frail})
    with pytest.raises(LookupError, match="off the map") as caught:
        problem.solve(progress=lambda progress: seen.append(progress.objective), checkpoint=tmp_path / "best.json")
    assert traceback.extract_tb(caught.tb)[-1].name == "frail"
    for best in caught.value.solution, ocdsl.Solution.load(tmp_path / "best.json"):
        assert (best.status, best.feasible, best.reason) == ("failed", True, "LookupError: off the map")
        assert best.objective == seen[-1] < 40


def test_a_run_that_fails_at_once_keeps_the_earlier_file(tmp_path):
    (tmp_path / "best.json").write_text("earlier")
    with pytest.raises(ZeroDivisionError):
        ocdsl.parse(TOLL, functions={"fee": lambda _: 1}).solve(
            progress=lambda _: 1 / 0, checkpoint=tmp_path / "best.json"
        )
    assert (tmp_path / "best.json").read_text() == "earlier"


def test_a_loaded_solution_gets_its_functions_from_verify(tmp_path):
    problem = ocdsl.parse(TOLL, functions={"fee": lambda x: x + 2})
    problem.solve("uncontrolled").save(tmp_path / "best.json")
    loaded = ocdsl.Solution.load(tmp_path / "best.json")
    assert loaded.sample("x + 1", 1) == 1
    with pytest.raises(ocdsl.UsageError, match="pass it through Problem.verify"):
        loaded.sample("fee(x(T))", 1)
    assert problem.verify(loaded).sample("fee(x(T))", 1) == 2
