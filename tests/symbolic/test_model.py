import json
import subprocess
import sys

import numpy as np
import pytest
import sympy
from cli.support import run
from scipy.interpolate import CubicSpline, RegularGridInterpolator

import ocdsl

t, T, x, v, u, k, p_x, p_v = sympy.symbols("t T x v u k p_x p_v", real=True)
HEAD = "param k = 2\nhorizon T = 1\nsteps 20\nstate x\ncontrol u\nx(0) = 1\n"


def symbolic(rate="u", objective="x(T)", more=""):
    return ocdsl.parse(f"{HEAD}{more}\nx' = {rate}\nminimize {objective}").symbolic


def rate_of(text):
    return symbolic(text).dynamics[x]


def test_the_regulator_has_its_textbook_solution():
    s = symbolic("u", "integral(x^2 + u^2) / 2")
    hamiltonian = s.hamiltonian()
    assert sympy.expand(hamiltonian) == x**2 / 2 + u**2 / 2 + p_x * u
    (best,) = sympy.solve(hamiltonian.diff(u), u)
    path, costate = sympy.cosh(1 - t) / sympy.cosh(1), sympy.sinh(1 - t) / sympy.cosh(1)
    along = {x: path, p_x: costate}
    assert sympy.simplify(s.dynamics[x].subs(u, best).subs(along) - path.diff(t)) == 0
    assert sympy.simplify(hamiltonian.diff(x).subs(along) + costate.diff(t)) == 0


def test_the_parts_are_ordinary_sympy():
    s = symbolic("v", "k * (integral(u^2) + x(T)^2) + integral(u)^2", "state v in [0, inf]\nv' = u / k\nx + u >= 0.5")
    assert (s.time, s.states, s.controls, s.params) == (t, {"x": x, "v": v}, {"u": u}, {"k": k, "T": T})
    assert s.hamiltonian() == k * u**2 + p_x * v + p_v * u / k
    assert s.terminal_cost.diff(s.at(x, T)) == 2 * k * s.at(x, T)
    assert set(s.constraints) == {x + u >= sympy.S.Half, v >= 0, sympy.Eq(s.at(x, 0), 1)}
    assert sympy.lambdify([k, s.at(x, T)], s.terminal_cost.diff(s.at(x, T)))(2, 3) == 12
    assert sympy.latex(s.at(x, T) ** 2) == r"x\left(T\right)^{2}"


def test_names_mean_nothing_to_sympy():
    s = symbolic("I * I * E + lambda * p_x * u", more="param I = 2, E = 3, lambda = 5, p_x = 7")
    assert sympy.lambdify([[*s.params.values()], u], s.dynamics[x])([*map(float, s.values.values())], 1) == 47
    assert s.costates[x].name == "p__x"


@pytest.mark.parametrize(
    ("text", "printed", "value"),
    [
        ("floor(x + 1)", "floor(v + 1)", -2),
        ("ceil(x - 1)", "ceiling(v - 1)", -3),
        ("round(x + 1)", "round(v + 1)", -1),
        ("sign(2 * x)", "sign(2*v)", -1),
        ("mod(x + 3, 2)", "Mod(v + 3, 2)", 0.5),
        ("1 / cases(x + 1 < 0: 4, else: x)", "1/Piecewise((4, v + 1 < 0), (v, True))", 0.25),
    ],
)
def test_a_jump_stays_as_written(text, printed, value):
    jump = rate_of(text).subs(x, v)
    assert str(jump) == str(jump.doit()) == printed
    assert float(jump.subs(v, -2.5)) == sympy.lambdify(v, jump)(-2.5) == value
    assert jump.diff(v).subs(v, -2.5) == text.startswith("mod") * 1


def test_a_root_keeps_its_domain():
    with np.errstate(invalid="ignore"):
        values = sympy.lambdify(x, 2 + rate_of("3 * sqrt(x)^2"))(np.array([4.0, -4.0]))
    assert values == pytest.approx([14, np.nan], nan_ok=True)


def test_look_ups_and_their_slopes_agree_with_scipy():
    xs, ys, points = (0, 1, 2, 4, 5), (1, 3, 2, 6, 0), np.array([0.3, 2.5, 4.9])
    for order in range(3):
        curve = rate_of(f"spline(x^2, {xs}, {ys})").subs(x**2, x).diff(x, order)
        assert sympy.lambdify(x, curve)(points) == pytest.approx(CubicSpline(xs, ys)(points, order))
    line = rate_of(f"interp(3 * x, {xs}, (1, 3, k, 6, 0))")
    assert [float(e.subs({x: 1, k: 2})) for e in (line, line.diff(x), line.diff(k))] == [4, 6, 0.5]
    surface = rate_of("interp((x, u), ((0, 1), (0, 2, 3)), [[1, 2, 4], [0, 5, 3]])")
    reference = RegularGridInterpolator(((0, 1), (0, 2, 3)), [[1, 2, 4], [0, 5, 3]])
    assert float(surface.subs({x: 0.3, u: 2.5})) == pytest.approx(reference((0.3, 2.5)))
    assert float(surface.diff(u).subs({x: 0.3, u: 2.5})) == pytest.approx(reference((0.3, 3)) - reference((0.3, 2)))
    assert list(sympy.lambdify([t, T], rate_of("hold((4, 5, 6))"))(np.array([0, 1, 3]), 3)) == [4, 5, 6]


def chain(link, length):
    lets = "".join(f"let a{at + 1} = {link.replace('@', f'a{at}')}\n" for at in range(length))
    return symbolic(f"a{length}", more=f"let a0 = x\n{lets}")


@pytest.mark.parametrize(
    ("link", "length", "words"),
    [("sin(@)", 140, "nested"), ("sin(@) + cos(@)", 16, "operations"), ("(0.9 * @)^9", 9, "out of range")],
)
def test_too_much_for_sympy_is_a_clear_error(link, length, words):
    with pytest.raises(ocdsl.ModelError, match=f"SymPy cannot hold.*{words}") as caught:
        chain(link, length)
    assert caught.value.line == length + 9


def test_nested_hyperbolic_functions_do_not_hang():
    expected = 2.0
    for _ in range(12):
        expected = np.sinh(np.sqrt(expected) / 2)
    assert sympy.lambdify(x, chain("sinh(sqrt(@) / x)", 12).dynamics[x])(2.0) == pytest.approx(expected)


def test_the_command_prints_it(tmp_path):
    (path := tmp_path / "m.ocp").write_text(
        HEAD + "x' = k * u\nat 0.5: x := 0\nminimize integral(u^2) + floor(x(T) + 1)"
    )
    assert "terminal_cost  floor(x(T) + 1)\n" in run("check", str(path), "--symbolic").out
    shown = json.loads(run("check", str(path), "--symbolic", "--json").out)["symbolic"]
    assert (shown["dynamics"], shown["hamiltonian"]) == ({"x": "k*u"}, "k*p_x*u + u**2")
    assert shown["resets"] == [{"at": "1/2", "changes": {"x": "0"}}]


def test_a_solve_does_not_import_sympy():
    text = HEAD + "x' = u\nminimize integral(u^2) + floor(x(T))"
    program = f"""
import sys, ocdsl
problem = ocdsl.parse({text!r})
problem.check(), problem.solve(workers=1)
print("sympy" in sys.modules, problem.symbolic.time, "sympy" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "False t True\n"
