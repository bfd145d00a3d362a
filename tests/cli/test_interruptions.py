"""Signals end a run with its best answer, and leave no process behind."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from cli.support import COMMAND, on_terminal, run, run_apart
from toys import PATIENCE, is_gone, strict_json, wait_until

import ocdsl
from ocdsl.cli import signals
from ocdsl.resources import shipped

# On this grid every method needs far longer than a test takes to send its signal.
LONG = [shipped("models") / "lotka_volterra.ocp", "--steps", "6000"]


@pytest.mark.parametrize(
    ("method", "number"),
    [
        ("plateau", signal.SIGINT),
        ("direct", signal.SIGTERM),
        ("hybrid", signal.SIGTERM),
        ("smoothed", signal.SIGINT),
        ("blackbox", signal.SIGINT),
    ],
)
def test_a_signal_ends_the_search_with_its_answer(method, number):
    model = [shipped("models") / "shuttle_reentry.ocp", *LONG[1:]] if method == "direct" else LONG
    with on_terminal("solve", *model, "--method", method, "--json", "--out", "best.json") as (process, screen):
        wait_until(lambda: b"evaluations" in screen)
        workers = psutil.Process(process.pid).children(recursive=True)
        os.killpg(process.pid, number)
        out, _ = process.communicate(timeout=PATIENCE)
    data = strict_json(out)
    assert (process.returncode, data["status"], data["method"]) == (130, "interrupted", method)
    assert data == strict_json(Path("best.json").read_text())
    assert b"Traceback" not in screen
    assert workers
    wait_until(lambda: all(map(is_gone, workers)))


def test_a_signal_gets_out_of_an_external_that_never_returns():
    Path("stuck.py").write_text(
        "import os, signal, time\n"
        "def fee(x):\n"
        "    if x > 0.5:\n"
        "        os.kill(os.getpid(), signal.SIGTERM)\n"
        "        time.sleep(3600)\n"
        "    return 10\n"
    )
    result = run_apart("solve", "toll.ocp", "--functions", "stuck.py", "--json")
    data = strict_json(result.stdout)
    assert (result.returncode, data["status"], data["feasible"], result.stderr) == (130, "interrupted", True, b"")


def test_ctrl_c_gets_out_of_an_external_without_the_calls_that_windows_lacks():
    Path("stuck.py").write_text(
        "import signal, time\n"
        "def fee(x):\n"
        "    while x > 0.5:\n"
        "        signal.raise_signal(signal.SIGINT)\n"
        "        time.sleep(0.05)\n"
        "    return 10\n"
    )
    program = (
        "import os, signal\n"
        "del signal.setitimer, signal.SIGALRM, os.waitid, os.sched_getaffinity\n"
        "from ocdsl.cli import main; main()"
    )
    arguments = ["solve", "toll.ocp", "--functions", "stuck.py", "--json"]
    result = subprocess.run([sys.executable, "-c", program, *arguments], capture_output=True, timeout=PATIENCE)
    assert (result.returncode, strict_json(result.stdout)["status"], result.stderr) == (130, "interrupted", b"")


def test_a_signal_before_the_search_exits_130_quietly():
    Path("early.py").write_text("import signal\nsignal.raise_signal(signal.SIGINT)\n")
    result = run_apart("solve", "toll.ocp", "--functions", "early.py")
    assert (result.returncode, result.stdout, result.stderr.strip()) == (130, b"", b"ocdsl: interrupted")


def test_a_signal_ends_the_reading_of_a_model():
    os.mkfifo("slow.ocp")
    with subprocess.Popen([*COMMAND, "check", "slow.ocp"], stderr=subprocess.PIPE) as process, open("slow.ocp", "w"):
        process.terminate()
        assert (process.wait(PATIENCE), process.stderr.read().strip()) == (130, b"ocdsl: interrupted")


@pytest.mark.parametrize("command", [["check"], ["solve", "--out", "best.json"]])
def test_a_signal_ends_the_wait_for_a_reader_that_has_stalled(command):
    Path("wide.ocp").write_text(f"variable {(name := 'x' * 200_000)} in [0, 1]\nminimize {name}\n")
    process = subprocess.Popen(
        [*COMMAND, *command, "wide.ocp", "--json"], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, bufsize=0
    )
    try:
        assert process.stdout.read(1) == b"{"
        process.terminate()
        assert process.wait(PATIENCE) == 130
    finally:
        process.kill()
        process.communicate()


def test_a_later_signal_ends_the_output_but_a_doubled_one_does_not(monkeypatch):
    with signals.handled():
        with signals.stop_requests():
            signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
        assert signal.getitimer(signal.ITIMER_REAL)[0] == 0
        monkeypatch.setattr(signals, "_REPEAT_SECONDS", 0.0)
        signal.raise_signal(signal.SIGINT)
        assert signal.getitimer(signal.ITIMER_REAL)[0] > 0


def test_after_kill_9_the_file_is_whole_and_a_new_run_carries_on():
    def has_improved():
        # Doing nothing costs 6.
        return Path("best.json").exists() and ocdsl.Solution.load("best.json").objective < 6

    with subprocess.Popen([*COMMAND, "solve", *LONG, "--out", "best.json"]) as process:
        try:
            wait_until(has_improved)
            workers = psutil.Process(process.pid).children(recursive=True)
        finally:
            process.kill()
    assert workers
    wait_until(lambda: all(map(is_gone, workers)))
    saved = ocdsl.Solution.load("best.json")
    assert (saved.status, saved.feasible) == ("interrupted", True)
    result = run("solve", *LONG, "--start", "best.json", "--out", "best.json", "--time-limit", "1e-9", "--json")
    assert (result.code, strict_json(result.out)["objective"]) == (0, pytest.approx(saved.objective))


def test_a_worse_answer_does_not_replace_the_one_that_the_run_started_from():
    run("solve", "stairs.ocp", "--out", "best.json")
    result = run("solve", "stairs.ocp", "--method", "uncontrolled", "--start", "best.json", "--out", "best.json")
    assert "the one that it holds is better" in result.out
    assert ocdsl.Solution.load("best.json").objective == pytest.approx(-4, abs=1e-4)
