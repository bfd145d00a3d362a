"""The real process, on pipes and terminals of every kind."""

import os
import re
from pathlib import Path

import pytest
from cli.support import on_terminal, run_apart
from toys import PATIENCE, SMOOTH, STAIRS, strict_json

from ocdsl.resources import shipped


def test_a_model_on_standard_input_in_utf_16_and_no_solver_chatter():
    result = run_apart("solve", "-", "--json", input=STAIRS.replace("\n", "\r\n").encode("utf-16"))
    assert (result.returncode, result.stderr) == (0, b"")
    assert strict_json(result.stdout)["objective"] == pytest.approx(-4, abs=1e-4)


def test_verbose_shows_ipopt_on_standard_error_only():
    result = run_apart("solve", "smooth.ocp", "--json", "--verbose", "--workers", "1")
    assert strict_json(result.stdout)["status"] == "solved"
    assert b"Number of Iterations" in result.stderr


def test_a_terminal_that_is_not_utf_8():
    Path("greek.ocp").write_text(re.sub(r"\bx\b", "θ", STAIRS) + "param é = 1\n", "utf-8")
    result = run_apart("check", "greek.ocp", environment={"PYTHONIOENCODING": "latin-1"})
    assert result.returncode == 0
    assert b"  Lambda    [10]" in result.stdout
    header, row = result.stdout.splitlines()[-2:]
    assert b"floor(\\u03b8(T))" in row
    assert header.index(b"touches") == row.index(b"\\u03b8 at 10")
    assert "`é`".encode("latin-1") in result.stderr


def test_an_example_sent_to_a_file_keeps_its_greek_letters():
    result = run_apart("examples", "orbit_raising", environment={"PYTHONIOENCODING": "cp1252"})
    assert "θ" in result.stdout.decode()
    assert result.stdout == (shipped("models") / "orbit_raising.ocp").read_bytes()


def test_a_closed_pipe_costs_neither_the_file_nor_the_exit_code():
    Path("spare.ocp").write_text(SMOOTH + "param spare = 1\n")
    reader, writer = os.pipe()
    os.close(reader)
    result = run_apart("solve", "spare.ocp", "--out", "best.json", stdout=writer, stderr=writer)
    os.close(writer)
    assert result.returncode == 0
    assert strict_json(Path("best.json").read_text())["status"] == "solved"


needs_full_disk = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no device that is always full")
CHATTY = "def fee(x):\n    print(x)\n    return 1\n"


@needs_full_disk
def test_a_full_standard_output_costs_no_file_and_is_reported():
    with open("/dev/full", "w") as full:
        result = run_apart("solve", "smooth.ocp", "--out", "best.json", "--plot", "best.svg", stdout=full)
    assert (result.returncode, result.stderr.count(b"\n")) == (1, 1)
    assert b"standard output cannot be written: No space" in result.stderr
    assert Path("best.json").exists() and Path("best.svg").exists()


@needs_full_disk
@pytest.mark.parametrize(
    "command",
    [
        "solve spare.ocp --verbose",
        "solve toll.ocp --functions chatty.py --method uncontrolled",
        "sweep toll.ocp --functions chatty.py --method uncontrolled --over k=1",
    ],
)
def test_a_full_standard_error_costs_nothing(command):
    Path("spare.ocp").write_text(SMOOTH + "param spare = 1\n")
    Path("chatty.py").write_text(CHATTY)
    with open("/dev/full", "w") as full:
        result = run_apart(*command.split(), "--workers", "1", "--out", "best.json", stderr=full)
    assert (result.returncode, '"solved"' in Path("best.json").read_text()) == (0, True)


def test_a_run_with_no_streams_at_all():
    result = run_apart("solve", "smooth.ocp", "--verbose", "--out", "best.json", preexec_fn=lambda: os.closerange(0, 3))
    assert (result.returncode, strict_json(Path("best.json").read_text())["status"]) == (0, "solved")


def test_a_pipe_that_does_not_block_gets_everything():
    Path("wide.ocp").write_text(f"variable {'x' * 200_000}\nminimize 0\n")
    result = run_apart("check", "wide.ocp", "--json", preexec_fn=lambda: os.set_blocking(1, False))
    assert (result.returncode, len(strict_json(result.stdout)["variables"][0])) == (0, 200_000)


def test_progress_is_drawn_on_a_terminal_and_the_cursor_comes_back():
    with on_terminal("solve", "stairs.ocp", "--json") as (process, screen):
        out, _ = process.communicate(timeout=PATIENCE)
    assert strict_json(out)["status"] == "solved"
    assert re.search(rb"best -?[\d.]+, (bound \S+, gap \S+, )?\d+ evaluations, [\d.]+ s", screen)
    assert screen.rfind(b"\x1b[?25h") > screen.rfind(b"\x1b[?25l") >= 0
