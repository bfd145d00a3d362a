"""No output replaces an input, and nothing is read that the user did not name."""

import json
import os
import pickle
import shlex
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from cli.support import run, run_apart
from toys import strict_json

import ocdsl
from ocdsl.sweeps import journal, keys

REST = "\nhorizon T = 2\nsteps 2\nstate x, y\ncontrol u in [0, 1]\nx' = u\ny' = x\nx(0) = 0\ny(0) = 0\n"
REST += "minimize integral(hold(buy) * u) - x(T)\n"
SWEEP = ["sweep", "m.ocp", "--workers", "1", "--json"]


@pytest.fixture(autouse=True)
def files(folder):
    Path("m.ocp").write_text('data buy from "day.csv"' + REST)
    for name, price in {"day.csv": 0.5, "mon.csv": 0.25, "tue.csv": 0.75}.items():
        Path(name).write_text(f"buy\n{price}\n2\n")
    Path("reader.py").write_text("import pathlib\ntable = pathlib.Path('tue.csv').read_text()\n")
    ocdsl.load("m.ocp").solve("uncontrolled").save("start.json")


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.parametrize(
    ("command", "link", "target"),
    [
        ("solve m.ocp --out day.csv", None, None),
        ("solve m.ocp --out absent/../day.csv", None, None),
        ("solve m.ocp --out here/day.csv", "here", "."),
        ("solve m.ocp --data mon.csv --out ./mon.csv", None, None),
        ("solve m.ocp --data mon.csv --out day.csv", None, None),
        ("solve m.ocp --out a.json", "a.json", "m.ocp"),
        ("solve m.ocp --plot a.svg", "a.svg", "day.csv"),
        ("solve m.ocp --report a.html --functions fee.py", "a.html", "fee.py"),
        ("solve m.ocp --functions reader.py --out tue.csv", None, None),
        ("solve m.ocp --start start.json --out a.csv", "a.csv", "start.json"),
        ("solve m.ocp --start start.json --plot a.svg", "a.svg", "start.json"),
        ("solve m.ocp --out new.json --plot a.svg", "a.svg", "new.json"),
        ("compare m.ocp --plot a.svg", "a.svg", "m.ocp"),
        ("map m.ocp --out day.csv", None, None),
        ("sweep m.ocp --over T=1,2 --out day.csv", None, None),
        ("sweep m.ocp --over buy=mon.csv,tue.csv --out tue.csv", None, None),
        ("sweep m.ocp --over buy=mon.csv,tue.csv --plot a.svg", "a.svg", "tue.csv"),
        ("sweep m.ocp --over T=1,2 --start start.json --out start.json", None, None),
        ("sweep m.ocp --over T=1,2 --start start.json --plot a.svg", "a.svg", "start.json"),
        ("sweep m.ocp --over T=1,2 --out a.csv", "a.csv.journal", "m.ocp"),
        ("sweep m.ocp --over T=1,2 --out a.csv", "a.csv.journal", "a.csv"),
    ],
)
def test_an_output_that_is_an_input_or_another_output_is_refused(command, link, target):
    if link:
        os.symlink(target, link)
    before, result = contents(), run(*shlex.split(command))
    assert (result.code, result.out, contents()) == (2, "", before)
    assert "one of the inputs" in result.err or "the same file as the output" in result.err


def test_a_hard_link_and_standard_input_count_too():
    os.link("smooth.ocp", "hard.json")
    with open("smooth.ocp") as model:
        result = run_apart("solve", "-", "--out", "hard.json", stdin=model)
    assert (result.returncode, b"one of the inputs" in result.stderr) == (2, True)


def test_python_spares_the_inputs_too(folder, monkeypatch):
    problem = pickle.loads(pickle.dumps(ocdsl.load("m.ocp").with_params({"buy": "mon.csv"})))
    solution = problem.solve("uncontrolled")
    with ThreadPoolExecutor(1) as executor:
        (case,) = ocdsl.sweep(problem, {"buy": ["tue.csv"]}, executor=executor, method="uncontrolled")
    for link in ("a.svg", "a.html"):
        os.symlink("m.ocp", link)
    before = contents()
    with monkeypatch.context() as elsewhere:
        elsewhere.chdir(folder.parent)
        for write, name in [
            (solution.save, "day.csv"),
            (solution.save, "mon.csv"),
            (solution.plot, "a.svg"),
            (solution.report, "a.html"),
            (solution.shifted().save, "day.csv"),
            (pickle.loads(pickle.dumps(solution)).save, "day.csv"),
            (problem.verify(folder / "start.json").save, "day.csv"),
            (case.save, "tue.csv"),
            (problem.map({"x": [0, 1], "y": [0, 1]}, workers=1).save, "day.csv"),
            (problem.compare({"none": {"method": "uncontrolled"}}).plot, "a.svg"),
            (lambda path: problem.solve(checkpoint=path), "day.csv"),
            (lambda path: ocdsl.sweep(problem, {"buy": [folder / "tue.csv"]}, checkpoint=path), "tue.csv"),
        ]:
            with pytest.raises(ocdsl.UsageError, match="one of the inputs"):
                write(folder / name)
    assert contents() == before
    # Another problem's answer may be this one's data.
    ocdsl.load("smooth.ocp").solve("uncontrolled").save("day.csv")
    assert contents() != before


@pytest.mark.parametrize("key", ["buy", "day.csv"])
def test_a_saved_solution_cannot_name_a_file_to_read(key):
    saved = json.loads(Path("start.json").read_text()) | {"params": {key: os.path.abspath("mon.csv")}, "data": {}}
    Path("forged.json").write_text(json.dumps(saved))
    result = run("verify", "m.ocp", "forged.json", "--json")
    assert (result.code, result.out, "`params` names a file" in result.err) == (2, "", True)


def test_verify_takes_the_saved_data_unless_other_data_is_given():
    run("solve", "m.ocp", "--data", "mon.csv", "--out", "best.json")
    os.remove("mon.csv")
    for flags, code, price in ([], 0, 0.25), (["--data", "tue.csv"], 1, 0.75), (["--data", "buy=tue.csv"], 1, 0.75):
        result = run("verify", "m.ocp", "best.json", "--json", *flags)
        assert (result.code, strict_json(result.out)["data"]["buy"]) == (code, [price, 2])


@pytest.mark.parametrize(
    ("first", "over"),
    [('data buy from "gone.csv"', "gone.csv=mon.csv,tue.csv"), ("data buy", "buy=(0.25,2),(0.75,2)")],
)
def test_a_sweep_does_not_need_the_data_that_it_replaces(first, over):
    Path("m.ocp").write_text(first + REST)
    result = run(*SWEEP, "--over", over)
    assert [case["objective"] for case in strict_json(result.out)] == pytest.approx([-0.75, -0.25], abs=1e-6)


def test_such_a_sweep_resumes_whichever_file_comes_first():
    os.remove("day.csv")
    for files in ("tue.csv", "mon.csv,tue.csv"):
        assert run(*SWEEP, "--over", f"buy={files}", "--out", "all.csv").code == 0
    assert len(Path("all.csv.journal").read_text().splitlines()) == 2


def test_a_journal_whose_keys_hold_a_replaced_value_still_resumes(monkeypatch):
    command = [*SWEEP, "--data", "mon.csv", "--over", "buy=tue.csv", "--out", "all.csv"]
    with monkeypatch.context() as earlier:
        earlier.setattr(journal, "keys", keys._keys)
        run(*command)
    assert (run(*command).code, len(Path("all.csv.journal").read_text().splitlines())) == (0, 1)
