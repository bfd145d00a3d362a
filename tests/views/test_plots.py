"""What a picture shows is read back from the figure, and compared with the model's own formula."""

import os
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from toys import OUT_OF_REACH, PATIENCE, SMOOTH, STAIRS, TOLL

import ocdsl
from ocdsl.resources import shipped
from ocdsl.views.pictures.framing import centres, panels
from ocdsl.views.pictures.terrain import Terrain

# With no control, the point drifts from (0, 0) through (2, 1) to (4, 2).
DRIFT = """\
horizon T = 2
steps 10
state x, y
control u[2] in [-1, 1]
let X = (x, y)
X' = (2, 1) + u
X(0) = (0, 0)
"""
RINGS = DRIFT + "minimize floor(norm(X(T) - (3, 1)))\n"


def plane(figure):
    return next(axes for axes in figure.axes if axes.images)


def strip(figure, name):
    return next(axes for axes in figure.axes if axes.get_ylabel() == name and not axes.images)


def legend(figure):
    return {text.get_text() for key in figure.legends for text in key.get_texts()}


def dots(axes):
    return [tuple(point) for line in axes.lines if line.get_marker() == "o" for point in line.get_xydata()]


def brightness(axes, x, y):
    (image,) = axes.images
    (left, right, bottom, top), pixels = image.get_extent(), image.get_array()
    row, column = (y - bottom) / (top - bottom) * pixels.shape[0], (x - left) / (right - left) * pixels.shape[1]
    return pixels[int(row), int(column), :3].mean()


def test_the_shading_is_the_cost_of_the_jump(solved):
    (panel,) = panels([Terrain(solved(RINGS))])
    xs, ys = (centres(side, count) for side, count in zip(panel.window, panel.cost.shape[::-1], strict=True))
    assert np.mean(panel.cost != np.floor(np.hypot(xs[None, :] - 3, ys[:, None] - 1))) < 1e-4


@pytest.mark.parametrize("text", [RINGS, RINGS.replace("minimize ", "maximize -")])
def test_the_better_plateau_is_lighter(solved, text):
    axes = plane(solved(text).plot())
    assert brightness(axes, 3, 1) > brightness(axes, 1.5, 1) > brightness(axes, 0.5, 1)


def test_the_path_and_the_points_of_lambda_lie_over_the_plateaus(solved):
    solution = solved(DRIFT + "minimize floor(norm(X(T) - (4, 2))) + floor(norm(X(T/2) - (1.5, 1)))\n")
    axes = plane(solution.plot())
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x", "y")
    np.testing.assert_array_equal(axes.lines[0].get_xydata(), solution.sample("X"))
    np.testing.assert_allclose(dots(axes), [(2, 1), (4, 2)])
    assert [text.get_text() for text in axes.texts] == ["t = 1", "t = 2"]
    assert brightness(axes, 4, 2) == brightness(axes, 1.5, 1) > brightness(axes, 0, 0.1)


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        (STAIRS, ("t", "x")),
        ("horizon T = 1\nstate x, v\ncontrol u\nx' = v\nv' = u\nx(0) = 0\nv(0) = 1\nminimize floor(x(T))", ("x", "v")),
        (DRIFT + "minimize ceil(integral(u[0]^2))", ("integral(u[0]^2)", "cost of the jumps")),
        (DRIFT.replace("T = 2", "T in [1, 5]") + "minimize ceil(T)", ("T", "cost of the jumps")),
        ("variable a, b in [-2, 2]\nminimize (a - 1)^2 + b^2", ("a", "b")),
    ],
)
def test_the_view_follows_what_the_jumps_touch(solved, text, labels):
    axes = plane(solved(text).plot())
    assert (axes.get_xlabel(), axes.get_ylabel()) == labels


def test_a_region_far_from_the_path_is_in_view_and_the_rest_is_forbidden(solved):
    figure = solved(DRIFT + "minimize cases(X(T) in box((9, 5), (11, 7)): 1, else: inf)").plot()
    assert plane(figure).get_xlim()[1] > 11 and plane(figure).get_ylim()[1] > 7
    assert "forbidden at the point's time" in legend(figure)


def test_an_obstacle_is_drawn(solved):
    figure = solved(RINGS + "norm(X - (1, 2)) >= 0.5\n").plot()
    (outline,) = plane(figure).collections[0].get_paths()
    assert outline.contains_point((1, 2)) and not outline.contains_point((1, 1.4))
    assert "out of bounds" in legend(figure)


def test_states_and_controls_are_drawn_against_time_with_their_bounds(solved):
    solution = solved(OUT_OF_REACH, "smoothed")
    figure = solution.plot()
    assert not any(axes.images for axes in figure.axes)
    np.testing.assert_array_equal(strip(figure, "x").lines[0].get_xydata().T, [solution.t, solution["x"]])
    control, *bounds = strip(figure, "u").lines
    assert control.get_drawstyle() == "steps-post"
    np.testing.assert_array_equal(control.get_ydata()[:-1], solution["u"])
    assert [line.get_ydata()[0] for line in bounds] == [-5, 5] and "bounds" in legend(figure)
    assert "infeasible" in figure.get_suptitle() and "violation 2" in figure.get_suptitle()


def test_a_far_bound_is_named_and_does_not_flatten_the_curve(solved):
    axes = strip(solved(DRIFT.replace("state x, y", "state x, y in [-1000, 1000]") + "minimize x(T)").plot(), "x")
    assert axes.get_ylim()[1] < 5 and axes.get_title("right") == "in [-1000, 1000]"


def test_an_external_function_is_shaded_only_where_it_answers(tmp_path):
    def fee(x):
        if x < -0.5:
            raise IndexError
        return float(x < 0.5)

    solution = ocdsl.parse(TOLL, functions={"fee": fee}).solve("uncontrolled", workers=1)
    axes = plane(solution.plot())
    assert brightness(axes, 0.5, -0.9) == 1 > brightness(axes, 0.5, 0.9) > brightness(axes, 0.5, 0)
    solution.save(tmp_path / "toll.json")
    assert "not shaded" in plane(ocdsl.Solution.load(tmp_path / "toll.json").plot()).get_title("left")


def test_a_trajectory_that_blows_up_is_still_drawn(solved, tmp_path):
    solution = solved(STAIRS.replace("x' = u", "x' = 50 * x^2 + 10 + u"))
    assert not np.isfinite(solution["x"]).all()
    assert "not feasible" in solution.plot(tmp_path / "blown.png").get_suptitle()


def test_many_states_share_a_few_strips(solved):
    names = [f"s{index}" for index in range(30)]
    equations = "".join(f"{name}' = 1\n{name}(0) = 0\n" for name in names)
    figure = solved(f"horizon T = 1\nsteps 4\nstate {', '.join(names)}\n{equations}minimize s0(T)").plot()
    assert len(figure.axes) == 8 and len(strip(figure, "23 more states").lines) == 23


@pytest.mark.parametrize("path", sorted(shipped("models").glob("*.ocp")), ids=lambda path: path.stem)
def test_every_shipped_model_has_a_picture(path):
    problem = ocdsl.load(path, steps=20)
    figure = problem.solve("uncontrolled", workers=1).plot()
    assert any(axes.images for axes in figure.axes) or not problem.check()["jumps"]
    labels = {axes.get_ylabel() for axes in figure.axes}
    assert labels >= {name.partition("[")[0] for name in problem.check()["controls"]}


@pytest.mark.parametrize(("name", "mark"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")])
def test_the_suffix_chooses_the_format(solved, tmp_path, name, mark):
    solved(SMOOTH).plot(tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(mark)


def test_another_suffix_is_refused(solved, tmp_path):
    with pytest.raises(ocdsl.UsageError, match=r"\.png, \.svg or \.pdf"):
        solved(SMOOTH).plot(tmp_path / "a.bmp")


def test_the_name_of_a_file_is_not_read_as_mathematics(solved, tmp_path):
    solution = replace(solved(SMOOTH), model={"name": r"$\nonsense{$ <&> 漢.ocp", "text": SMOOTH})
    solution.plot(tmp_path / "a.svg")
    assert ElementTree.parse(tmp_path / "a.svg").getroot().tag.endswith("svg")


def test_without_matplotlib_the_message_names_the_extra(solved, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ocdsl.OcdslError, match=r"\[plot\]"):
        solved(SMOOTH).plot()


def test_drawing_needs_no_display_and_leaves_pyplot_alone(solved, tmp_path):
    solved(SMOOTH).save(tmp_path / "a.json")
    script = "import ocdsl, sys; ocdsl.Solution.load('a.json').plot('a.png'); print('matplotlib.pyplot' in sys.modules)"
    environment = os.environ | {"DISPLAY": "", "MPLBACKEND": "TkAgg"}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=PATIENCE
    )
    assert done.stdout == "False\n" and (tmp_path / "a.png").exists(), done.stderr
