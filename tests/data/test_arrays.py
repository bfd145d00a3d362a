"""Vectors and matrices against NumPy, and times and rates against values by hand."""

import numpy as np
import pytest
import sympy

import ocdsl

CART = "horizon T = 4\nsteps 8\nstate x\ncontrol u in [-3, 3]\nx' = u\nx(0) = 0\n"
A, q = np.array([[1.0, 2, 0], [0, -1, 4]]), np.array([3.0, 1, 4])
EXPRESSIONS = {
    "A @ q": A @ q,
    "2 * A[0] @ q": [2 * A[0] @ q],
    "transpose(A) @ [1, 2]": A.T @ [1, 2],
    "(A @ diag(q))[1]": (A @ np.diag(q))[1],
    "(A * q + 1)[:, 2]": (A * q + 1)[:, 2],
    "(A[1, -1], A[0][1], len(A), len(q))": [4, 2, 2, 3],
    "(0, q[:-1], q[::-2], q[[2, 0]], q[3:])": [0, 3, 1, 4, 3, 4, 3],
    "q @ eye(3) @ q": [q @ q],
    "(linspace(0, q[0], 4), zeros(1), ones(2), range(2, 8, 3))": [0, 1, 2, 3, 0, 1, 1, 2, 5],
    "(q[i] * j for i in range(2) for j in range(i, 2))": [0, 3, 1],
    "(sum(q[i] for i in [0, 2]), max(A[i] @ q for i in range(2)), sum(i for i in range(0)))": [7, 15, 0],
    "(floor(q / 2), sqrt(q), min(q, 2), norm(q), dot(q, q))": np.r_[q // 2, q**0.5, 2, 1, 2, 26**0.5, 26],
    "interp(q, [0, 4], [0, 8])": 2 * q,
}


@pytest.mark.parametrize("declaration", ["param q = (3, 1, 4)", "data q", "variable q[3] in [(3, 1, 4), (3, 1, 4)]"])
def test_expressions_agree_with_numpy(declaration):
    text = f"param A = [[1, 2, 0], [0, -1, 4]]\n{declaration}\nvariable z\nminimize z^2"
    solution = ocdsl.parse(text, {"q": q} if declaration == "data q" else {}).solve("uncontrolled")
    for expression, expected in EXPRESSIONS.items():
        assert solution.sample(expression).ravel() == pytest.approx(expected), expression


KNOWN = {
    "the least peak": (CART + "x(T) = 4\nminimize peak(abs(u))", 1),
    "a peak at the end": (CART + "peak(x) <= 2\nmaximize x(T)", 2),
    "the greatest peak": (CART + "x(T) = 0\nmaximize peak(x)", 6),
    "a given peak": (CART + "peak(u) = 2\nminimize integral(u^2)", 2),
    "a peak in a jump": (CART + "x(T) = 6\nminimize 3 * ceil(peak(u)) + integral(u^2)", 15),
    "a window off the grid": (CART + "maximize integral(u, 0.3, 1.2) - integral(u, 3, 2)", 5.7),
    "a window of a free horizon": (CART.replace("= 4", "in [1, 6]") + "maximize integral(u, T / 3, T / 2)", 3),
    "controls at times": (CART + "u(1) = 2\nu(T) = -1\nminimize integral(u^2)", 2.5),
    "a control in a jump": (CART + "minimize integral(u^2) - 1.2 * floor(u(1))", -0.7),
    "a ramp": (CART + "u(0) = 0\nu' <= 1\nmaximize x(T)", 0.5 * (0.5 + 1 + 1.5 + 2 + 2.5 + 3 + 3)),
    "the cost of changing": (CART + "u(0) = 0\nu(T) = 2.1\nminimize integral(u'^2)", 7 * 0.5 * 0.6**2),
    "a rate at a time": (CART + "u'(2) = 4\nminimize integral(u^2)", 1),
    "a state's rate": (CART + "let power = x' * u\nx'(0) = 2\nminimize integral(power)", 2),
    "one rate from another": (CART + "state y\ny' = 2 * x'\ny(0) = 0\nmaximize y(T)", 24),
    "samples": (CART + "minimize sum((x([0.3, 1, 4]) - [0.6, 0, 11])^2)", 2),
    "a loop": (CART + "x(i) <= i / 2 for i in range(1, 4)\nmaximize x(T)", 4.5),
    "a pair is read at each use": (CART + "let ends = [1, 2]\nx(T) in ends\nmaximize x(T) + sum(ends)", 5),
    "new words as names": (
        "param peak = 2, for = 1, from = 3\nvariable data, hold\ndata <= peak\nhold = for\nmaximize data + hold + from",
        6,
    ),
}


@pytest.mark.parametrize(("text", "value"), KNOWN.values(), ids=KNOWN)
def test_a_model_has_its_value(text, value):
    problem = ocdsl.parse(text)
    solution = problem.solve(workers=1)
    assert (solution.status, solution.objective) == ("solved", pytest.approx(value, abs=2e-5))
    assert ocdsl.parse(str(problem)).verify(solution).objective == pytest.approx(solution.objective)
    assert r"\text{" in problem._repr_latex_()


@pytest.mark.parametrize("name", ["a peak in a jump", "a control in a jump"])
def test_hybrid_pins_peaks_and_controls(name, tmp_path):
    text, value = KNOWN[name]
    solution = ocdsl.parse(text).solve("hybrid", workers=1, progress=lambda progress: progress.evaluations > 60)
    assert solution.objective == pytest.approx(value, abs=0.2)
    solution.report(tmp_path / "page.html")


def test_an_equation_that_is_not_solved_for_its_rate_is_doubted():
    (warning,) = ocdsl.parse("horizon T = 1\nstate v\nv(0) = 0\n2 * v' = 1 - v\nminimize v(T)").warnings
    assert "`v'` is a free control" in warning


def test_a_matrix_can_be_replaced_whole_or_in_part():
    problem = ocdsl.parse("param A = [[1, 0], [0, 1]]\nvariable z[2]\nA @ z = (2, 6)\nminimize sum(z)")
    solution = problem.with_params({"A": np.array([[2, 0], [1, 1]]), "A[1][1]": 5}).solve(workers=1)
    assert (solution.objective, solution.params["A"]) == (pytest.approx(2), [[2, 0], [1, 5]])
    assert solution.sample("A @ z").ravel() == pytest.approx([2, 6])


def test_the_builder_writes_all_of_it():
    b = ocdsl.Builder()
    end, seen = b.horizon("T", 4), b.data("seen", np.array([1.0, 2, 3, 4]))
    b.steps(8)
    x, u, gain = b.state("x"), b.control("u"), b.param("peak", np.array([[2.0, 0], [0, 1]]))
    b.derivative(x, (gain @ sympy.Matrix([u, 0]))[0] * b.hold([1, 1]))
    b.subject_to(b.equal(b.at(x, 0), 0), b.at(b.rate(u), end) <= 9, b.rate(x) <= 9 + b.index(seen, sympy.floor(b.t)))
    tables = b.interp(b.at(u, 0), [0, 1], [0, 0]) + b.spline((1, 1), ([0, 2], [0, 2]), np.ones((2, 2)))
    b.minimize(b.sum((b.at(x, seen) - seen) ** 2) + b.peak(u) / 1e9 + tables + b.integral(b.hold(seen), 1, 3))
    assert ocdsl.parse(b).solve(workers=1).objective == pytest.approx(6, abs=1e-5)
