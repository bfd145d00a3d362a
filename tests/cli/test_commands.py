"""What the commands print, write and exit with."""

import json
from pathlib import Path

import pytest
from cli.support import run
from toys import SMOOTH, STAIRS, strict_json

from ocdsl.resources import shipped


def test_the_summary_explains_the_answer():
    result = run("solve", "stairs.ocp")
    assert (result.code, result.err) == (0, "")
    lines = [line.split() for line in result.out.splitlines()]
    assert lines[0][:2] == ["solved:", "objective"]
    assert float(lines[0][2]) == pytest.approx(-4, abs=1e-4)
    assert {"method", "ended", "violation"} <= {line[0] for line in lines if line}
    assert ["-", "k", "*", "floor(x(T))", "-8"] in lines
    assert ["8", "floor(x(T))", "2"] in [line[:3] for line in lines]
    assert ["10", "1"] in [line[:2] for line in lines]


def test_json_has_the_keys_of_the_contract_and_follows_the_flags():
    flags = ["--set", "k=6", "--steps", "8", "--seed", "3", "--workers", "1", "--lambda", "N/2,N"]
    result = run("solve", "stairs.ocp", *flags, "--json", "--out", "best.json")
    data = strict_json(result.out)
    assert result.code == 0
    assert data == strict_json(Path("best.json").read_text())
    assert (data["format"], data["status"], data["feasible"], data["method"]) == (1, "solved", True, "plateau")
    assert (data["objective"], data["violation"]) == pytest.approx((-9, 0), abs=1e-4)
    assert data["seconds"] > 0 and data["evaluations"] > 0
    assert data["t"] == [index / 8 for index in range(9)]
    assert data["states"] == {"x": pytest.approx([3 * time for time in data["t"]], abs=1e-4)}
    assert data["controls"] == {"u": pytest.approx([3] * 8, abs=1e-4)}
    assert (data["variables"], data["lambda"], data["params"], data["seed"]) == ({}, [4, 8], {"k": 6}, 3)


def test_json_names_the_parts_of_vectors_and_a_free_horizon():
    Path("free.ocp").write_text(
        "horizon T in [1, 9]\nsteps 4\nstate q[2]\ncontrol a[2] in [-1, 1]\nq' = a\nq(0) = 0\nq(T) = (2, 3)\nminimize T"
    )
    data = strict_json(run("solve", "free.ocp", "--json").out)
    assert (list(data["states"]), list(data["controls"])) == (["q[0]", "q[1]"], ["a[0]", "a[1]"])
    assert data["variables"] == {"T": pytest.approx(3, abs=1e-5)}


def test_an_infeasible_model_exits_1_and_shows_the_gap():
    result = run("solve", "far.ocp", "--out", "best.json")
    data = strict_json(Path("best.json").read_text())
    assert (result.code, data["status"], data["feasible"]) == (1, "infeasible", False)
    assert data["violation"] == pytest.approx(2, abs=1e-3)
    assert "line 9 x(T) = 7 by 2" in " ".join(result.out.split())


def test_json_stays_strict_when_the_numbers_are_not_finite():
    Path("blast.ocp").write_text("horizon T = 9\nsteps 20\nstate x\nx' = x^2\nx(0) = 1\nminimize x(T)")
    result = run("solve", "blast.ocp", "--method", "uncontrolled", "--json")
    data = strict_json(result.out)
    assert (result.code, data["feasible"], data["objective"], data["states"]["x"][-1]) == (1, False, None, None)


def test_a_time_limit_exits_0_only_with_a_feasible_answer():
    for model, code in ("stairs.ocp", 0), ("far.ocp", 1):
        result = run("solve", model, "--time-limit", "1e-9", "--json")
        assert (result.code, strict_json(result.out)["status"]) == (code, "time_limit")


def test_warnings_stay_off_standard_output():
    Path("spare.ocp").write_text(SMOOTH + "param spare = 1\n")
    result = run("solve", "spare.ocp", "--json")
    assert strict_json(result.out)["status"] == "solved"
    assert result.err.startswith("spare.ocp:9:7: warning:")


def test_pictures_are_written():
    pytest.importorskip("matplotlib")
    assert run("solve", "stairs.ocp", "--plot", "best.png", "--report", "best.html").code == 0
    assert Path("best.png").read_bytes().startswith(b"\x89PNG")
    assert "floor" in Path("best.html").read_text("utf-8")


def test_check_shows_the_jumps_and_what_they_touch():
    Path("two.ocp").write_text(STAIRS + "round(x(T/2)) <= 1\n")
    data = strict_json(run("check", "two.ocp", "--steps", "20", "--json").out)
    assert (data["omega"], data["lambda"], data["method"]) == ([10, 20], [10, 20], "plateau")
    assert data["jumps"] == [
        {"text": "floor(x(T))", "line": 8, "touches": [{"name": "x", "index": 20}]},
        {"text": "round(x(T/2))", "line": 9, "touches": [{"name": "x", "index": 10}]},
    ]
    assert "9 round(x(T/2)) at given times x at 5" in " ".join(run("check", "two.ocp").out.split())


def test_check_needs_no_functions():
    assert strict_json(run("check", "toll.ocp", "--json").out)["method"] == "hybrid"


def test_verify_believes_only_the_controls():
    run("solve", "stairs.ocp", "--set", "k=6", "--steps", "4", "--out", "best.json")
    honest = json.loads(Path("best.json").read_text())

    def verify(**changes):
        Path("edited.json").write_text(json.dumps(honest | changes))
        result = run("verify", "stairs.ocp", "edited.json", "--json")
        return result.code, strict_json(result.out), result.err

    code, data, err = verify()
    assert (code, data["objective"], err) == (0, pytest.approx(-9, abs=1e-4), "")
    code, data, err = verify(objective=-100)
    assert (code, data["objective"]) == (1, pytest.approx(-9, abs=1e-4))
    assert "claims -100" in err
    code, data, err = verify(controls={"u": [6] * 4})
    assert (code, data["status"], data["violation"]) == (1, "infeasible", 1)
    code, data, err = verify(states={"x": [0, 1, 2, 3, 40]})
    assert data["states"]["x"][-1] == pytest.approx(3, abs=1e-4)
    assert "saved values of x" in err


def test_examples_lists_and_prints_the_shipped_models():
    listing = [line.split(maxsplit=1) for line in run("examples").out.splitlines()]
    assert [name for name, _ in listing] == sorted(path.stem for path in shipped("models").glob("*.ocp"))
    assert run("examples", "parking.ocp").out == (shipped("models") / "parking.ocp").read_text("utf-8")


def test_the_command_supplies_externals_and_keeps_their_chatter_off_the_results():
    Path("prices.py").write_text("HIGH = 10\n")
    Path("loud.py").write_text("import prices\nprint('hi')\ndef fee(x):\n    print('at', x)\n    return prices.HIGH\n")
    result = run("solve", "toll.ocp", "--functions", "loud.py", "--method", "uncontrolled", "--json")
    assert (result.code, strict_json(result.out)["objective"]) == (0, 40)
    assert result.err.startswith("hi\nat 0.0\n")


def test_an_external_that_raises_shows_its_traceback_and_keeps_the_answer():
    Path("frail.py").write_text("def fee(x):\n    return 10 if x < 0.5 else {}['far']\n")
    result = run("solve", "toll.ocp", "--functions", "frail.py", "--json", "--out", "best.json")
    data = strict_json(result.out)
    assert (result.code, data["status"], data["feasible"]) == (1, "failed", True)
    assert data == strict_json(Path("best.json").read_text())
    assert 'frail.py", line 2, in fee' in result.err
    assert result.err.count('File "') == 1
    assert result.err.endswith("KeyError: 'far'\n")
