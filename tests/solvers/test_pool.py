"""Solver processes that crash, hang or freeze cost one task at most."""

import contextlib
import operator
import signal
import threading

import psutil
import pytest
from toys import PATIENCE, STAIRS, TOLL, is_gone, own_workers, wait_until

import ocdsl
from ocdsl.solvers.pool import Pool, shut_down

PID = "__import__('os').getpid()"
CRASH = "__import__('os')._exit(139)"
SLEEP = "__import__('time').sleep(3600)"


@pytest.fixture
def pool():
    """A task gets the pool's structure first. With `eval` in that place, a task can be any expression."""
    with contextlib.closing(Pool(eval, 1, verbose=False)) as pool:
        yield pool


def value(pool, expression, **options):
    return pool.submit(operator.call, expression, {}, **options).result(PATIENCE)


def test_a_task_that_always_crashes_is_lost_and_the_next_is_not(pool):
    assert (value(pool, CRASH), value(pool, "6 * 7"), pool.lost) == (None, 42, 1)


def test_a_task_whose_worker_dies_once_is_tried_again(pool):
    assert (value(pool, f"{CRASH} if {PID} == {value(pool, PID)} else 42"), pool.lost) == (42, 0)


def test_a_task_that_hangs_is_lost_with_its_worker(pool):
    worker = psutil.Process(value(pool, PID))
    assert (value(pool, SLEEP, patience=0.1), value(pool, "6 * 7"), pool.lost) == (None, 42, 1)
    assert is_gone(worker)


def test_a_frozen_worker_is_replaced(pool):
    worker = psutil.Process(value(pool, PID))
    worker.send_signal(signal.SIGSTOP)
    assert value(pool, PID) not in (worker.pid, None)
    assert is_gone(worker)


def test_what_a_task_prints_or_raises_does_not_upset_the_worker(pool, capfd):
    worker = value(pool, PID)
    assert value(pool, "__import__('os').write(1, b'chatter')") == 7
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        value(pool, "1 / 0")
    assert (value(pool, PID), tuple(capfd.readouterr())) == (worker, ("", ""))


def test_a_task_that_cannot_be_sent_fails_alone(pool):
    with pytest.raises(TypeError, match="pickle"):
        value(pool, threading.Lock())
    assert value(pool, "6 * 7") == 42


def test_closing_ends_a_busy_worker(pool, tmp_path):
    worker, began = psutil.Process(value(pool, PID)), tmp_path / "began"
    future = pool.submit(operator.call, f"open({str(began)!r}, 'w').close() or {SLEEP}", {})
    wait_until(began.exists)
    pool.close()
    assert (future.result(PATIENCE), is_gone(worker), pool.lost) == (None, True, 0)


def test_an_idle_worker_serves_the_next_pool_until_it_is_shut_down(pool):
    worker = psutil.Process(value(pool, PID))
    pool.close()
    with contextlib.closing(Pool(eval, 1, verbose=False)) as second:
        assert value(second, PID) == worker.pid
    shut_down()
    assert is_gone(worker)


def test_a_solve_gives_the_same_answer_when_its_worker_is_killed():
    problem, killed = ocdsl.parse(STAIRS), []

    def sabotage(progress):
        if progress.evaluations and not killed:
            killed.extend(own_workers())
            for worker in killed:
                worker.kill()

    solution = problem.solve(workers=1, progress=sabotage)
    assert killed
    assert (solution.status, solution.warnings) == ("solved", [])
    assert solution.objective == problem.solve(workers=2).objective


def test_a_solve_outlives_nomad():
    killed = []

    def fee(x):
        # NOMAD is waiting for this very value, if it is running at all.
        for process in [] if killed else own_workers("ocdsl.solvers.nomad_process"):
            killed.append(process)
            process.kill()
        return 0 if x >= 1 else 10

    solution = ocdsl.parse(TOLL, functions={"fee": fee}).solve()
    assert killed
    assert solution.status == "solved"
    assert "NOMAD did not finish" in solution.warnings[0]
    assert 1 <= solution.objective < 40


def test_a_method_that_needs_nomad_fails_without_it(tmp_path, monkeypatch):
    (tmp_path / "PyNomad.py").write_text("raise ImportError('no wheel for this machine')")
    monkeypatch.syspath_prepend(tmp_path)
    solution = ocdsl.parse(TOLL, functions={"fee": lambda x: 0 if x >= 1 else 10}).solve(workers=1)
    assert solution.status == "failed"
    assert "no wheel for this machine" in solution.warnings[0]
