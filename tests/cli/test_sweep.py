"""`ocdsl sweep`, on this machine and on a Dask cluster."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from cli.support import on_terminal, run
from toys import PATIENCE, TOLL, is_gone, strict_json, wait_until

from ocdsl.cli.sweep import read_axes

# The case k = 3 notes its process and waits, until the file `go` exists. The objective is k^2.
GATE = """
import os, pathlib, time
here = pathlib.Path(__file__).parent
def fee(x):
    with open(here / "calls", "a") as calls:
        print(x, file=calls)
    while x == 3 and not (here / "go").exists():
        (here / f"waiting.{os.getpid()}").touch()
        time.sleep(0.05)
    return x
"""
GATED = ["sweep", "gated.ocp", "--functions", "gate.py", "--method", "uncontrolled", "--over", "k=1:5:5", "--json"]


@pytest.fixture
def waiting_process(folder):
    Path("gate.py").write_text(GATE)
    Path("gated.ocp").write_text(TOLL.replace("x(0) = 0", "x(0) = k"))
    return lambda: psutil.Process(int(wait_until(lambda: list(folder.glob("waiting.*")))[0].suffix[1:]))


def test_lists_ranges_and_vectors():
    axes = read_axes(["a=1,-3e2,pi/2", "b = 0:1:11", "c=(1,2),(3, 4)", "d[0]=2:0:3,7"])
    assert axes == {
        "a": [1, -300, "pi/2"],
        "b": [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1],
        "c": ["(1,2)", "(3, 4)"],
        "d[0]": [2, 1, 0, 7],
    }


def test_a_failed_case_is_explained_and_exits_1():
    result = run("sweep", "smooth.ocp", "--over", "T=-1,2", "--set", "k=2", "--workers", "1")
    lines = [line.split() for line in result.out.splitlines()]
    assert (result.code, lines[1], lines[2][:3]) == (1, ["-1", "failed"], ["2", "solved", "-2"])
    assert "T=-1: smooth.ocp:2:" in result.out


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_the_same_command_carries_on_after_a_signal(waiting_process, number):
    command = [*GATED, "--workers", "1", "--out", "all.csv"]
    with on_terminal(*command) as (process, screen):
        worker = waiting_process()
        wait_until(lambda: b"2 of 5 cases" in screen)
        process.send_signal(number)
        out, _ = process.communicate(timeout=PATIENCE)
    if number == signal.SIGINT:
        assert (process.returncode, [case["status"] for case in strict_json(out)].count("interrupted")) == (130, 3)
        assert len(Path("all.csv").read_text().splitlines()) == 3
    wait_until(lambda: is_gone(worker))
    Path("go").touch()
    os.remove("calls")
    result = run(*command)
    assert (result.code, [case["objective"] for case in strict_json(result.out)]) == (0, [1, 4, 9, 16, 25])
    assert set(map(float, Path("calls").read_text().split())) == {3, 4, 5}


@pytest.fixture
def cluster(folder):
    """A scheduler and two workers, each a process of its own on loopback. Nothing restarts a worker."""
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **local) as scheduler:
        address = scheduler.scheduler_address
        flags = ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard", "--local-directory", folder]
        command = [sys.executable, "-m", "dask", "worker", address, "--dashboard-address", "127.0.0.1:0", *flags]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            wait_until(lambda: len(scheduler.scheduler.workers) == 2)
            yield address, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_dask_worker_killed_midway_costs_no_case(cluster, waiting_process):
    address, workers = cluster
    with on_terminal(*GATED, "--scheduler", address) as (process, _):
        [victim] = [worker for worker in workers if worker.pid == waiting_process().pid]
        victim.kill()
        victim.wait()
        Path("go").touch()
        out, _ = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0
    assert [(case["params"], case["objective"]) for case in strict_json(out)] == [
        ({"k": k}, k * k) for k in range(1, 6)
    ]
    # The survivor runs IPOPT and NOMAD too.
    result = run("sweep", "stairs.ocp", "--over", "k=4,6", "--scheduler", address, "--json")
    assert [case["objective"] for case in strict_json(result.out)] == pytest.approx([-4, -9], abs=1e-4)
