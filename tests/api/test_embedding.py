"""The library is a good guest in another program."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from toys import PATIENCE, STAIRS, is_gone

import ocdsl

# It has no `__main__` guard. Every warning is an error in it, and so is an overflow in NumPy.
HOST = f"""
import logging, os, random, signal, warnings
import numpy as np, psutil

def state():
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGALRM)]
    generator = np.random.get_state()
    randomness = random.getstate(), generator[1].tolist(), generator[2]
    return handlers, os.getcwd(), os.listdir(), dict(os.environ), randomness, np.geterr(), logging.root.handlers[:]

warnings.simplefilter("error")
np.seterr(all="raise")
before = state()
import ocdsl

problem = ocdsl.parse({STAIRS!r} + "param unused = 1")
for method in ("plateau", "hybrid"):
    assert problem.solve(method, progress=lambda progress: progress.evaluations > 30).objective < -3
assert problem.solve().feasible  # A search that is stopped may have to kill all its workers.
assert state() == before, [(old, new) for old, new in zip(before, state()) if old != new]
try:
    signal.raise_signal(signal.SIGINT)
except KeyboardInterrupt:
    print(*(child.pid for child in psutil.Process().children(recursive=True)))
"""


def test_a_script_is_left_as_it_was_found_and_no_process_outlives_it(tmp_path):
    (tmp_path / "host.py").write_text(HOST)
    result = subprocess.run([sys.executable, "host.py"], cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE)
    assert (result.returncode, result.stderr) == (0, "")
    workers = [int(word) for word in result.stdout.split()]
    assert workers
    assert all(not psutil.pid_exists(pid) or is_gone(psutil.Process(pid)) for pid in workers)


CONTROLLER = """
import gc, os, signal, sys, threading, ocdsl

gc.disable()  # Python itself drops an exception that is raised while it finalises a timer.

def interrupted(delay):
    timer = threading.Timer(delay, os.kill, [os.getpid(), signal.SIGINT])
    try:
        timer.start()
        while timer.is_alive():
            if problem.with_params({"now": (1.5, 0.3)}).solve(start=plan).status == "interrupted":
                return True
    except KeyboardInterrupt:
        return True
    return False

problem = ocdsl.load(sys.argv[1])
plan = problem.solve(workers=1)
problem.solve(start=plan)
print(sum(interrupted(0.02 + 0.001 * moment) for moment in range(20)), signal.getsignal(signal.SIGINT).__name__)
"""


def test_ctrl_c_is_never_lost_in_a_loop_of_short_solves():
    model = Path(__file__).parents[1] / "data" / "pendulum_plan.ocp"
    result = subprocess.run([sys.executable, "-c", CONTROLLER, model], capture_output=True, text=True, timeout=PATIENCE)
    assert (result.stdout, result.stderr) == ("20 default_int_handler\n", "")


def test_importing_the_package_loads_no_library():
    program = "import sys, ocdsl; print(*{'casadi', 'numpy', 'sympy', 'PyNomad'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", program], timeout=PATIENCE).strip() == b""


def test_threads_get_the_answers_that_they_would_get_alone():
    shared = ocdsl.parse(STAIRS)

    def solve(k):
        solution = (shared if k == 4 else ocdsl.parse(STAIRS, {"k": k})).solve(workers=1)
        return solution.objective, solution.sample("x", 0.55)

    with ThreadPoolExecutor(3) as threads:
        together = list(threads.map(solve, [4, 4, 6]))
    assert together == [solve(4)] * 2 + [solve(6)]
    assert together[2] == pytest.approx((-9, 1.65), abs=1e-4)
