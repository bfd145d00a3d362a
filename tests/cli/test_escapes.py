"""Nothing in a model, a file's name or an argument can steer the terminal."""

from pathlib import Path

import pytest
from cli.support import run

import ocdsl

CONTROLS = "\x1b\x9b\x90\x7f\u202e\u2066\u200e\u061c"
ODD = f"a{CONTROLS}\a\r\x0ec"
MODEL = f'data a from "a.csv"\nparam unused = 1\nvariable x in [0, 3]\nminimize floor(x # {CONTROLS}\n + a[0]) + x\n'


@pytest.mark.parametrize(
    "command",
    [
        ["check", "m.ocp"],
        ["solve", "m.ocp", "--method", "uncontrolled"],
        ["check", f"{ODD}.ocp"],
        ["check", f"absent{ODD}.ocp"],
        ["check", "m.ocp", "--data", f"a=absent{ODD}.csv"],
        ["check", "m.ocp", ODD],
        ["solve", "m.ocp", "--out", ODD],
        ["verify", "m.ocp", ODD],
        ["examples", ODD],
        ["sweep", "m.ocp", "--over", f"a=a.csv,{ODD}.csv", "--workers", "1", "--plot", "a.png"],
        ["sweep", f"{ODD}.ocp", "--over", "unused=1/0", "--workers", "1"],
    ],
)
def test_a_control_character_is_shown_by_its_code(command, recwarn):
    for name in ("m", ODD):
        Path(f"{name}.ocp").write_text(MODEL, "utf-8")
    for name in ("a", ODD):
        Path(f"{name}.csv").write_text("a\n1\n2\n")
    result = run(*command)
    shown = result.out + result.err + "".join(str(warning.message) for warning in recwarn)
    assert ("<U+001B>" in shown, set(shown) & set(ODD[1:-1])) == (True, set())


def test_errors_and_warnings_in_python_are_safe_to_print():
    Path(f"{ODD}.ocp").write_text("param unused = 1\nvariable x\nminimize x^2\n")
    problem = ocdsl.load(f"{ODD}.ocp")
    with pytest.raises(ocdsl.UsageError) as caught:
        problem.verify(ODD)
    for text in (str(caught.value), repr(problem), *problem.warnings):
        assert ("<U+001B>" in text, set(text) & set(ODD[1:-1])) == (True, set())
