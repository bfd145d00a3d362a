"""A wrong model or command line exits 2, with a message that says what to do, before anything is solved."""

import shlex
from pathlib import Path

import pytest
from cli.support import run
from language.mistakes import MISTAKES
from toys import STAIRS

import ocdsl
from ocdsl.runner import watcher

REFUSALS = {
    "slove stairs.ocp": "No such command 'slove'",
    "solve": "Missing argument 'MODEL'",
    "solve absent.ocp": "absent.ocp: cannot read the model",
    "solve parking": "ocdsl examples parking > parking.ocp",
    "solve stairs.ocp --metod plateau": "--method",
    "solve stairs.ocp --method hybird": "'hybrid'",
    "solve stairs.ocp --method direct": "stairs.ocp:8:30: the method `direct` cannot solve",
    "solve stairs.ocp --set k": "--set takes NAME=VALUE",
    "solve stairs.ocp --set kk=2": "Did you mean `k`?",
    "solve stairs.ocp --set k=1,5": "Decimals take a point",
    "solve stairs.ocp --set k=1/0": "stairs.ocp:1:7: in the value given for `k`",
    "solve stairs.ocp --set x=1": "`x` cannot be set",
    "solve stairs.ocp --steps 0": "a whole number from 1 up",
    "solve stairs.ocp --steps 1000000000": "the limit is 100,000",
    "solve stairs.ocp --seed -1": "seed must be",
    "solve stairs.ocp --time-limit nan": "time limit must be",
    "solve stairs.ocp --workers 0": "workers must be",
    "solve stairs.ocp --lambda 3": "must hold N = 10",
    "solve stairs.ocp --lambda half": "fractions such as N/2",
    "solve stairs.ocp --out absent/best.json": "absent/best.json: cannot be written",
    "solve stairs.ocp --out stairs.ocp": "must end in .json or .csv",
    "solve stairs.ocp --out folder.json": "it is a folder",
    "solve stairs.ocp --plot best.gif": "must end in .png, .svg or .pdf",
    "solve stairs.ocp --plot absent/best.png": "cannot be written",
    "solve stairs.ocp --report absent/best.html": "cannot be written",
    "solve stairs.ocp --start absent.json": "absent.json: cannot be read",
    "solve stairs.ocp --start stairs.ocp": "stairs.ocp:1:1: not valid JSON",
    "solve toll.ocp": "toll.ocp:9:10: no function was supplied",
    "solve toll.ocp --functions absent.py": "absent.py: cannot read",
    "solve toll.ocp --functions broken.py": "broken.py:2: running this file raised ZeroDivisionError",
    "check stairs.ocp --lambda 11": "from 1 to 10",
    "examples parkng": "did you mean `parking`?",
    "sweep stairs.ocp": "--over",
    "sweep stairs.ocp --over kk=1,2": "Did you mean `k`?",
    "sweep stairs.ocp --over k=0:2": "START:STOP:COUNT",
    "sweep stairs.ocp --over k=0:2:0.1": "counts the values",
    "sweep stairs.ocp --over k=1 --over k=2": "names `k` twice",
    "sweep stairs.ocp --over k=0:1:1000 --over T=1:2:1000": "at most 100,000 cases",
    "sweep stairs.ocp --over k=1,2 --method direct": "cannot solve this model",
    "sweep stairs.ocp --over k=1,2 --out absent/all.csv": "cannot be written",
}


@pytest.fixture(autouse=True)
def no_solving(monkeypatch):
    monkeypatch.setattr(watcher, "execute", lambda _: pytest.fail("the refusal should come before the solve"))


@pytest.mark.parametrize(("command", "words"), REFUSALS.items(), ids=REFUSALS)
def test_a_wrong_command_line(command, words):
    Path("folder.json").mkdir()
    Path("broken.py").write_text("import math\n1 / 0\n")
    result = run(*shlex.split(command))
    assert (result.code, result.out) == (2, "")
    assert words in result.err
    assert "Traceback" not in result.err


def test_every_mistake_in_the_table_reaches_the_terminal_with_its_place():
    for marked, _ in MISTAKES:
        Path("wrong.ocp").write_text(marked.replace("‸", ""), "utf-8")
        with pytest.raises(ocdsl.ModelError) as caught:
            ocdsl.load("wrong.ocp")
        result = run("check", "wrong.ocp", "--json")
        assert (result.code, result.out) == (2, "")
        assert result.err.startswith(f"wrong.ocp:{caught.value.line}:{caught.value.column}: {caught.value.message}")


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("variable q[1001]\nsum(floor(q)) <= 1", "large.ocp:10:5: the model has 1002 jumps"),
        ("\nu <= mod(floor(1e6 * t), 2)", "switches more than"),
    ],
)
def test_the_limits_of_the_analysis(lines, words):
    Path("large.ocp").write_text(STAIRS + lines)
    result = run("check", "large.ocp")
    assert result.code == 2
    assert result.err.startswith("large.ocp:10:")
    assert words in result.err
