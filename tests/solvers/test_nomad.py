"""NOMAD says how its search ended."""

import signal
import sys
import time

import numpy as np
import pytest
from toys import own_workers

from ocdsl.solvers import nomad


def search(is_integer=(False, False), step=1.0, finest=1e-3, meddle=lambda: None, verbose=False):
    """What `minimise` says, how many points it tried, and how far the best is from the optimum."""
    optimum, distances = np.where(is_integer, 37, 0.3217345), []

    def blackbox(points):
        meddle()
        outputs = [[np.abs(point - optimum).sum()] for point in points]
        distances.extend(output[0] for output in outputs)
        return outputs

    ones = np.ones(len(is_integer))
    problem = nomad.NomadProblem(0 * ones, -5000 * ones, 5000 * ones, step * ones, is_integer, 0, 1000, 0, finest)
    return nomad.minimise(problem, blackbox, lambda: None, verbose), len(distances), min(distances, default=None)


def signal_once(number):
    signalled = []

    def meddle():
        for process in [] if signalled else own_workers("ocdsl.solvers.nomad_process"):
            signalled.append(process)
            process.send_signal(number)

    return meddle


@pytest.mark.parametrize("is_integer", [[False, False], [True, True]])
def test_a_search_that_ends_has_nothing_to_say(is_integer):
    failure, _, distance = search(is_integer)
    assert (failure, distance) == (None, pytest.approx(0, abs=1e-2))


@pytest.mark.parametrize(
    ("number", "words"),
    [(signal.SIGKILL, "killed by SIGKILL"), (signal.SIGSTOP, "stopped by a signal"), (signal.SIGINT, "sent SIGINT")],
)
def test_a_search_that_is_cut_short_says_so(number, words):
    failure = search(meddle=signal_once(number))[0]
    assert failure.startswith("NOMAD did not finish its search: ")
    assert words in failure


@pytest.mark.parametrize("verbose", [False, True])
def test_nomad_that_cannot_be_imported_says_why(tmp_path, monkeypatch, verbose):
    (tmp_path / "PyNomad.py").write_text("raise ImportError('libnomad.so:\\nno such file')")
    monkeypatch.syspath_prepend(tmp_path)
    assert search(verbose=verbose)[0] == "NOMAD could not start: ImportError: libnomad.so: no such file."


def test_a_missing_python_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    assert search()[0].startswith("NOMAD could not start: [Errno 2]")


@pytest.mark.parametrize(("body", "words"), [("time.sleep(3600)", "it hung"), ("os._exit(0)", "it exited with code 0")])
def test_nomad_that_hangs_or_leaves_quietly_has_not_finished(tmp_path, monkeypatch, body, words):
    (tmp_path / "PyNomad.py").write_text(f"import os, time\ndef optimize(*_): {body}")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(nomad, "_SILENCE_SECONDS", 1.0)
    assert search()[0] == f"NOMAD did not finish its search: {words}."


def test_neither_a_slow_start_nor_a_slow_blackbox_is_a_hang(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("import time; time.sleep(1.5)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(nomad, "_SILENCE_SECONDS", 1.0)
    pauses = iter([1.5])
    assert search(meddle=lambda: time.sleep(next(pauses, 0)))[0] is None


@pytest.mark.parametrize("step", [[1, 1, 1], [0.2, 0.05, 10]])
def test_the_tolerance_holds_when_integers_and_reals_are_mixed(step):
    (_, few, rough), (_, more, fine) = (search([False, False, True], np.array(step), finest) for finest in (1e-2, 1e-5))
    assert few < more < 500
    assert fine < 1e-4
    assert fine < rough < 1e-1


def test_a_loose_tolerance_does_not_cut_short_the_integers():
    assert search([False, True], np.array([1, 1000]), finest=0.1)[2] < 0.5
