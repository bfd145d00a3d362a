"""`ocdsl map`, on a model whose map follows by hand."""

import csv
from pathlib import Path

import numpy as np
import pytest
from cli.support import run
from toys import STAIRS, strict_json

import ocdsl
from ocdsl.cli.study import read_axes

# By time t it reaches the square of half-width t, and a point p of it costs |p|^2 / t.
SQUARE = """\
horizon T = 1
steps 4
state clock, x, y
control a, b in [-1, 1]
clock' = 1
x' = a
y' = b
clock(0) = 0
x(0) = 0
y(0) = 0
minimize integral(a^2 + b^2) + floor(x(T) + y(T))
"""
OVER = ["x=-0.5:2:6", "y=0:1.5:3"]


def mapped(text=SQUARE, over=OVER, **options):
    return ocdsl.parse(text).map(read_axes(over), **{"workers": 1, **options})


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("square.ocp").write_text(SQUARE)
    Path("stairs.ocp").write_text(STAIRS)


@pytest.mark.parametrize(("at", "time"), [(None, 1.0), (2, 0.5)])
def test_the_miss_and_the_cost_are_those_of_the_nearest_reachable_point(at, time):
    found = mapped(at=at)
    pins = np.array(np.meshgrid(*found.values, indexing="ij"))
    nearest = pins.clip(-time, time)
    misses = ((pins - nearest) ** 2).sum(axis=0)
    assert found.time == time
    np.testing.assert_array_equal(found.table("outcome"), np.where(misses == 0, "reached", "missed"))
    np.testing.assert_allclose(found.table("infeasibility"), misses, atol=1e-4)
    np.testing.assert_allclose(found.table("cost"), (nearest**2).sum(axis=0) / time, atol=1e-3)


def test_by_default_it_maps_the_states_in_the_jump_round_their_reach():
    # Only a control that keeps in step with the cosine takes x to its rim, at 2 / pi.
    text = SQUARE.replace("x' = a", "x' = a * cos(4 * pi * t)").replace("steps 4", "steps 16")
    found = mapped(text, over=[], progress=lambda progress: progress.evaluations > 0)
    assert found.names == ("x", "y")
    np.testing.assert_allclose([v[[0, -1]] for v in found.values], 1.3 * np.outer([2 / np.pi, 1], [-1, 1]), atol=0.01)


def test_a_map_stopped_at_once_has_no_points():
    found = mapped(over=[], time_limit=1e-9)
    assert found.status == "time_limit" and set(found.table("outcome").ravel()) == {"not run"}
    assert "unfinished" in found.plot().get_suptitle()


def test_the_map_is_the_same_with_two_workers():
    assert mapped(workers=2).to_dict()["infeasibility"] == mapped().to_dict()["infeasibility"]


def test_stopping_keeps_the_points_so_far():
    over = ["x=-2:2:40", "y=-2:2:40"]
    found = mapped(over=over, progress=lambda progress: progress.evaluations and "of 1600" in progress.stage)
    assert (found.status, found.points[0].outcome, found.points[-1].outcome) == ("interrupted", "missed", "not run")


def test_the_picture_has_the_first_state_across():
    found = mapped()
    left, right = found.plot().axes[:2]
    assert (left.get_xlabel(), left.get_ylabel()) == ("x", "y")
    # Rows run along x: (2, 0) is missed by 1, and (0.5, 0) is reached for 0.25.
    assert left.collections[-1].get_array()[0, 5] == pytest.approx(1, abs=1e-3)
    assert right.collections[-1].get_array()[0, 2] == pytest.approx(0.25, abs=1e-3)
    assert right.collections[-1].get_array().mask[0, 5]


def test_a_map_with_nothing_in_reach_is_drawn():
    found = ocdsl.parse(SQUARE).map({"x": [3, 4], "y": [3, 4]}, workers=1)
    assert set(found.table("outcome").ravel()) == {"missed"}
    assert found.plot()._repr_png_().startswith(b"\x89PNG")


def test_the_command_prints_the_map_and_writes_it():
    command = ["map", "square.ocp", "--over", OVER[0], "--over", OVER[1], "--workers", 1]
    done = run(*command, "--out", "map.csv", "--plot", "map.svg")
    assert done.code == 0
    assert [line.replace(" ", "") for line in done.out.splitlines()[-3:]] == ["......", "####..", "####.."]
    last = list(csv.DictReader(Path("map.csv").read_text().splitlines()))[-1]
    assert (last["x"], last["y"], last["outcome"]) == ("2.0", "1.5", "missed")
    assert "<svg" in Path("map.svg").read_text(encoding="utf-8")

    data = strict_json(run(*command, "--json", "--out", "map.json").out)
    assert data == strict_json(Path("map.json").read_text())
    assert [axis["name"] for axis in data["axes"]] == ["x", "y"]
    assert data["infeasibility"][5][2] == pytest.approx(1.25, abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("stairs.ocp", "a map pins two states"),
        ("square.ocp --over clok", "did you mean `clock`"),
        ("square.ocp --over x --over x", "two different states"),
        ("square.ocp --over x=1", "NAME=START:STOP:COUNT"),
        ("square.ocp --over x=2:1", "START below STOP"),
        ("square.ocp --over x=0:1:100000", "COUNT from 2 to 300"),
        ("square.ocp --at 5", "from 1 to 4"),
        ("square.ocp --out map.txt", ".csv or .json"),
    ],
)
def test_a_wrong_request_is_refused(arguments, message):
    done = run("map", *arguments.split(), "--workers", 1)
    assert (done.code, done.out) == (2, "") and message in done.err


@pytest.mark.parametrize("values", [[], [2, 1], [0, np.nan], "wide", [[0, 1]]])
def test_values_that_make_no_axis_are_refused(values):
    with pytest.raises(ocdsl.UsageError, match="in rising order"):
        ocdsl.parse(SQUARE).map({"x": values})
