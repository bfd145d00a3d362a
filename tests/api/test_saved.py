"""Solutions on disk. The stored one was written by version 0.1.0, and must load for ever: never regenerate it."""

import csv
import json
import math
import os
import pickle
from pathlib import Path

import pytest
from toys import SMOOTH, strict_json

import ocdsl

STORED = Path(__file__).parents[1] / "format_1" / "solution.json"
DATA = json.loads(STORED.read_text("utf-8"))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def loaded(content):
    Path("saved.json").write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    return ocdsl.Solution.load("saved.json")


def test_format_1_loads_whole_and_needs_no_model_file():
    saved = ocdsl.Solution.load(STORED)
    assert {key: saved.to_dict()[key] for key in DATA} == DATA
    assert (saved.params, saved.steps, saved.seed, saved.lambda_) == ({"k": 6}, 4, 7, [4])
    assert saved.sample("k * θ", 0.6) == pytest.approx(10.8, abs=1e-4)
    problem = ocdsl.parse(saved.model["text"], saved.params, steps=saved.steps)
    verdict = problem.verify(STORED)
    assert (verdict.feasible, verdict.warnings, verdict.objective) == (True, [], pytest.approx(saved.objective))
    assert problem.solve(**saved.options).objective == pytest.approx(-9, abs=1e-4)


def test_saving_and_pickling_lose_nothing():
    solution = ocdsl.parse(SMOOTH + "param most = inf\nx <= most", {"most": math.inf}).solve(seed=3, scheme="radau")
    solution.save("best.json")
    assert strict_json(Path("best.json").read_text()) == solution.to_dict()
    for copy in ocdsl.Solution.load("best.json"), pickle.loads(pickle.dumps(solution)):
        assert copy.to_dict() == solution.to_dict()
        assert copy.sample("x", 0.55) == solution.sample("x", 0.55) == pytest.approx(1.1)
    assert os.listdir() == ["best.json"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_file_that_an_editor_saved_again(encoding):
    text = json.dumps(DATA, indent="\t", ensure_ascii=False, sort_keys=True).replace("\n", "\r\n")
    assert loaded(text.encode(encoding)).to_dict() == ocdsl.Solution.load(STORED).to_dict()


def test_a_file_from_a_program_that_writes_every_number_with_a_point():
    solution = loaded(json.loads(json.dumps(DATA), parse_int=float))
    assert solution.to_dict() == ocdsl.Solution.load(STORED).to_dict()
    assert solution["θ"][solution.lambda_[0]] == pytest.approx(3)


def test_unknown_keys_are_ignored_and_only_those_of_the_contract_are_needed():
    keys = "format status feasible objective violation method lambda seconds evaluations t states controls variables"
    bare = loaded({key: DATA[key] for key in keys.split()} | {"comment": "mine"})
    assert ocdsl.parse(DATA["model"]["text"], {"k": 6}).verify(bare).objective == pytest.approx(DATA["objective"])
    with pytest.raises(ocdsl.UsageError, match="does not hold its model's text"):
        bare.sample("θ")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "saved.json:1:1: not valid JSON: the file is empty"),
        (json.dumps(DATA).encode()[:200], "cut short"),
        (b'// mine\n{"format": 1}', "no comments"),
        (b'{"format": 1,\n}', "comma"),
        (b"```json", "at '```json'"),
        (b"[" * 100_000, "not a JSON text"),
        ([DATA], "such as a sweep writes"),
        ({"name": "other"}, "it has no `format`"),
        (DATA | {"format": 2}, "upgrade ocdsl"),
        (DATA | {"feasible": "yes"}, "`feasible` is missing or of the wrong kind"),
        (DATA | {"controls": {"u": [3, 3]}}, "`u` has 2 values where 4 are needed"),
        (DATA | {"controls": {"u": ["3,0"] * 4}}, "`u` must hold numbers"),
        (DATA | {"t": [0, 1, 0.5, 2, 3]}, "`t` must rise from 0"),
        (DATA | {"lambda": [5]}, "grid indices up to 4"),
        (DATA | {"jumps": [1]}, "`jumps` must be a list of objects"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_file_is_refused_with_the_cause(content, words):
    with pytest.raises(ocdsl.UsageError, match=words):
        loaded(content)


def test_csv_has_a_row_for_each_grid_point():
    solution = loaded(DATA | {"variables": {"m": -2, "=1+1": 0}})
    solution.save("best.csv")
    assert Path("best.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    header, *rows = csv.reader(Path("best.csv").read_text("utf-8-sig").splitlines())
    t, angle, push, m, _ = zip(*rows, strict=True)
    assert header == ["t", "θ", "u", "m", "'=1+1"]
    assert [list(map(float, column)) for column in (t, angle)] == [DATA["t"], DATA["states"]["θ"]]
    assert (list(map(float, push[:-1])), push[-1], set(m)) == (DATA["controls"]["u"], "", {"-2.0"})
    with pytest.raises(ocdsl.UsageError, match="only a solution saved as .json"):
        ocdsl.Solution.load("best.csv")


def test_a_save_that_fails_leaves_the_old_file(monkeypatch):
    def no_space(*_):
        raise OSError(28, "No space left on device")

    Path("best.json").write_text("old")
    monkeypatch.setattr(Path, "replace", no_space)
    with pytest.raises(ocdsl.UsageError, match="best.json: cannot be written: No space"):
        ocdsl.Solution.load(STORED).save("best.json")
    assert (os.listdir(), Path("best.json").read_text()) == (["best.json"], "old")


def test_a_save_keeps_a_link_and_the_file_s_permissions():
    Path("real.json").touch(0o600)
    Path("link.json").symlink_to("real.json")
    ocdsl.Solution.load(STORED).save("link.json")
    assert Path("link.json").is_symlink() and Path("real.json").stat().st_mode & 0o777 == 0o600
    assert ocdsl.Solution.load("real.json").objective == DATA["objective"]
