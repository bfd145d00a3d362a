"""Tables against NumPy and SciPy, and models with look-ups against values by hand."""

import casadi as ca
import numpy as np
import pytest
from scipy.interpolate import CubicSpline, RectBivariateSpline, RegularGridInterpolator

import ocdsl
from ocdsl.lookups import Table
from ocdsl.transcribe.tables import looked_up

CART = "horizon T = 4\nsteps 8\nstate x\ncontrol u in [-3, 3]\nx' = u\nx(0) = 0\n"


def random_table(kind, count, seed):
    random = np.random.default_rng(seed)
    return Table(kind, [np.cumsum(random.uniform(0.1, 1, count))], random.normal(size=count)), random


@pytest.mark.parametrize("count", [2, 3, 7, 40])
def test_tables_agree_with_numpy_and_scipy(count):
    table, random = random_table("interp", count, count)
    (xs,), ys = table.axes, table.values
    points = np.concatenate([xs, random.uniform(xs[0] - 2, xs[-1] + 2, 50)])
    inside, curve = np.clip(points, xs[0], xs[-1]), CubicSpline(xs, ys)
    expected = {
        "hold": [ys[max(np.sum(xs <= x) - 1, 0)] for x in points],
        "interp": np.interp(points, xs, ys),
        "spline": curve(inside) + curve(inside, 1) * (points - inside),
    }
    x = ca.SX.sym("x")
    for kind, values in expected.items():
        assert Table(kind, [xs], ys)(points) == pytest.approx(values)
        symbolic = looked_up(Table(kind, [xs], ys), [x])
        value, slope = ca.Function("f", [x], [symbolic, ca.jacobian(symbolic, x)]).map(len(points))(points)
        assert value.full().ravel() == pytest.approx(values)
    assert slope.full().ravel() == pytest.approx(curve(inside, 1))


def test_tables_in_two_dimensions_agree_with_scipy():
    random = np.random.default_rng(0)
    xs, ys, values = np.cumsum(random.random(5)), np.cumsum(random.random(6)), random.normal(size=(5, 6))
    x, y = random.uniform(xs[0], xs[-1], 30), random.uniform(ys[0], ys[-1], 30)
    lines, point = Table("interp", [xs, ys], values), ca.SX.sym("p", 2)
    expected = {"interp": RegularGridInterpolator((xs, ys), values)((x, y))}
    expected["spline"] = RectBivariateSpline(xs, ys, values).ev(x, y)
    for kind, wanted in expected.items():
        table = Table(kind, [xs, ys], values)
        function = ca.Function("f", [point], [looked_up(table, ca.vertsplit(point))]).map(30)
        assert table(x, y) == pytest.approx(wanted)
        assert function(np.array([x, y])).full().ravel() == pytest.approx(wanted)
    assert lines(-9.0, 99.0) == pytest.approx(values[0, -1])
    assert np.r_[1, abs(x[0] - xs)] @ lines.magnitude_weights @ np.r_[1, abs(y[0] - ys)] == pytest.approx(
        lines(x[0], y[0])
    )


@pytest.mark.parametrize("kind", ["hold", "interp", "spline"])
def test_ranges_slopes_and_bends_hold_on_samples(kind):
    for seed in range(60):
        table, random = random_table(kind, 2 + seed % 5, seed)
        span = tuple(np.sort(random.uniform(-1, 4, 2)))
        values = table(np.linspace(*span, 2001))
        low, high = table.range([span])
        assert (low, high) == pytest.approx((values.min(), values.max()), abs=0.05)
        assert low - 1e-9 <= values.min() and values.max() <= high + 1e-9
        assert (table.slope(span) * np.diff(values)).min() > -1e-9
        assert kind == "hold" or (table.bend(span) * np.diff(values, 2)).min() > -1e-9


KNOWN = {
    "hold in time, off the grid": (CART + "minimize integral((u - hold([1, 2, -1]))^2) + x(T)", 8 / 3 - 1),
    "hold with a free horizon": (
        "horizon T in [1, 9]\nsteps 5\nstate x\ncontrol u in [0, 1]\n"
        "x' = hold([1, 3]) * u\nx(0) = 0\nx(T) = 6\nminimize T",
        3,
    ),
    "a daily pattern": (CART + "maximize integral(u * hold(mod(t, 2), [0, 0.3], [5, -1]))", 3 * 2 * (1.5 + 1.7)),
    "an index under a guard": (CART + "maximize integral(u * cases(t < 2: [1, 2][floor(t)], else: 0))", 9),
    "an index from the end": (CART + "maximize integral(u * [1, 2, 3, 4][floor(t) - 1] * (1 + floor(t)))", 3 * 24),
    "interp in time": (CART + "u <= 1\nmaximize integral(u * interp(t, [0.7, 1.9], [0, 2]))", 1.2 + 4.2),
    "spline in time": (CART + "maximize integral(u * spline(t, [0, 1, 2, 4], [0, 1, 8, 64]))", 3 * 64),
    "a concave table": (CART + "x(T) = 4\nmaximize integral(interp(u, [-3, 1, 3], [-8, 2, 3]))", 8),
    "a table with a dip": (CART + "minimize interp(x(T), [0, 2, 4, 6, 8], [1, 0, 2, -1, 3])", -1),
    "a table in the dynamics": (
        "horizon T = 2\nsteps 8\nstate x\ncontrol u in [0, 3]\nx' = interp(u, [0, 1, 3], [0, 2, 3])\nx(0) = 0\n"
        "maximize x(T) - integral(u)",
        2,
    ),
    "a tariff in steps": (CART + "minimize integral(u^2) - hold(x(T), [0, 2, 4, 8], [0, 3, 7, 9])", -3),
    "an index of an unknown": ("variable a in [-9, 9]\nminimize [5, 1, 4, 0.5][floor(a)] + a / 2", 1.5),
    "a table of unknowns": ("horizon T = 2\nsteps 4\nvariable q[2]\nminimize integral((hold(q) - t)^2)", 1 / 6),
    "two dimensions": (
        "variable a, b in [0, 2]\nminimize interp((a, b), ([0, 1, 2], [0, 1, 2]), [[4, 3, 4], [3, 1, 2], [5, 3, 6]])",
        1,
    ),
    "a spline surface": (
        "variable a, b\nlet g = range(5)\n"
        "minimize spline((a, b), (g, g), [[(i - 1.5)^2 + (j - 2.2)^2 + 1 for j in g] for i in g])",
        1,
    ),
}


@pytest.mark.parametrize(("text", "value"), KNOWN.values(), ids=KNOWN)
def test_a_model_with_look_ups_has_its_value(text, value):
    problem = ocdsl.parse(text)
    solution = problem.solve(workers=1)
    assert (solution.status, solution.objective) == ("solved", pytest.approx(value, abs=2e-5))
    assert ocdsl.parse(str(problem)).verify(solution).objective == pytest.approx(solution.objective)


def test_data_does_not_count_against_the_limit_on_switches():
    text = CART + "data price\nminimize integral(price[floor(t * 7500)] * u + hold(price) * u^2)"
    assert ocdsl.parse(text, {"price": np.arange(30_000) % 7}).check()["steps"] == 30_000


def test_an_index_that_leaves_its_vector_is_refused():
    with pytest.raises(ocdsl.ModelError, match="7:23: this index is 3 from t = 3 on, but the vector has 3 parts"):
        ocdsl.parse(CART + "minimize integral(u * [1, 2, 3][floor(t)])")
