"""Solver processes start wherever their parent did, or say why they cannot."""

import contextlib
import operator
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from toys import PATIENCE, SMOOTH, is_gone, own_workers, wait_until

import ocdsl
from ocdsl import cli
from ocdsl.solvers import processes
from ocdsl.solvers.pool import Pool, shut_down

HOST = f"""
import operator, sys
sys.path.insert(0, {str(Path(ocdsl.__file__).parents[1])!r})
from ocdsl.solvers.pool import Pool
flags = "tuple(__import__('sys').flags)"
print(Pool(eval, 1, False).submit(operator.call, flags, {{}}).result() == eval(flags))
"""


@pytest.fixture(autouse=True)
def no_idle_workers():
    shut_down()
    yield
    shut_down()


@pytest.fixture
def customise(tmp_path, monkeypatch):
    """Gives each new Python some code to run as it starts."""
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    return (tmp_path / "sitecustomize.py").write_text


@pytest.fixture
def pool():
    with contextlib.closing(Pool(eval, 1, verbose=False)) as pool:
        yield pool


def value(pool, expression, **options):
    return pool.submit(operator.call, expression, {}, **options).result(PATIENCE)


@pytest.mark.parametrize(
    "chatter",
    ["print('hello')", "print('no newline', end='', flush=True)", "for stream in 1, 2: os.write(stream, bytes(10**6))"],
)
def test_python_may_print_as_it_starts(pool, customise, chatter):
    customise(f"import os\n{chatter}")
    assert value(pool, "'sitecustomize' in __import__('sys').modules") is True


@pytest.mark.parametrize(("flag", "is_hostile"), [("-I", True), ("-E", True), ("-s", False)])
def test_a_worker_is_as_isolated_as_its_parent(customise, monkeypatch, tmp_path, flag, is_hostile):
    if is_hostile:
        customise("import os; os._exit(3)")
        monkeypatch.setenv("PYTHONHOME", str(tmp_path))
    assert subprocess.check_output([sys.executable, flag, "-c", HOST], timeout=PATIENCE).strip() == b"True"


def test_the_start_does_not_count_against_a_task(pool, customise):
    customise("import time; time.sleep(2)")
    assert (value(pool, "6 * 7", patience=1.5), pool.lost) == (42, 0)


def test_a_worker_that_is_killed_as_it_starts_is_replaced(pool, customise, tmp_path):
    once = str(tmp_path / "once")
    customise(f"import os\nif not os.path.exists({once!r}): os.mkdir({once!r}); os.kill(os.getpid(), 9)")
    assert (value(pool, "6 * 7"), pool.lost, os.path.exists(once)) == (42, 0, True)


def test_a_stopped_worker_is_woken_where_python_cannot_ask_after_it(pool, monkeypatch):
    monkeypatch.delattr(os, "waitid", raising=False)
    worker = value(pool, "__import__('os').getpid()")
    os.kill(worker, signal.SIGSTOP)
    assert (value(pool, "__import__('os').getpid()"), pool.lost) == (worker, 0)


def test_closing_ends_a_worker_that_is_still_starting(pool, customise):
    customise("import time; time.sleep(3600)")
    future = pool.submit(operator.call, "1", {})
    (worker,) = wait_until(own_workers)
    pool.close()
    assert (future.result(PATIENCE), is_gone(worker), pool.lost) == (None, True, 0)


def test_a_task_cannot_read_the_channel_as_standard_input(pool):
    assert value(pool, "__import__('sys').stdin.read()", patience=10) == ""


@pytest.mark.parametrize(
    ("code", "reason"),
    [
        ("import sys; sys.modules['casadi'] = None", "ModuleNotFoundError: import of casadi halted"),
        ("import os; os.write(2, b'no licence'); os._exit(3)", "it exited with code 3 after printing: no licence"),
        ("import os; os.kill(os.getpid(), 9)", "it was killed by SIGKILL"),
    ],
)
def test_a_solve_says_why_no_worker_can_start(customise, code, reason):
    customise(code)
    with pytest.raises(ocdsl.OcdslError, match=f"^a solver process could not start: {reason}"):
        ocdsl.parse(SMOOTH).solve()


def test_a_start_that_hangs_is_given_up(pool, customise, monkeypatch):
    customise("import time; time.sleep(3600)")
    monkeypatch.setattr(processes, "_START_SECONDS", 0.1)
    with pytest.raises(ocdsl.OcdslError, match="could not start: it hung"):
        value(pool, "1")


def test_a_sweep_says_once_that_python_itself_cannot_start(monkeypatch, tmp_path):
    monkeypatch.setenv("PYTHONHOME", str(tmp_path))
    with pytest.raises(ocdsl.OcdslError, match="could not start: .*encodings"):
        ocdsl.sweep(ocdsl.parse(SMOOTH), {"k": [1, 2, 3]})


def test_the_command_says_that_python_is_missing(monkeypatch, tmp_path, capsys):
    (tmp_path / "smooth.ocp").write_text(SMOOTH)
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    assert cli.run(["solve", str(tmp_path / "smooth.ocp")]) == 1
    assert "ocdsl: a solver process could not start: [Errno 2]" in capsys.readouterr().err
