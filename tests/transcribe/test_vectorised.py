import casadi as ca
import numpy as np
import pytest

from ocdsl.transcribe.vectorised import Vectorised


def test_numpy_gives_what_casadi_gives():
    a, b = ca.vertsplit(x := ca.SX.sym("x", 2))
    functions = [ca.exp, ca.log, ca.sqrt, ca.sin, ca.cos, ca.tan, ca.tanh, ca.asin, ca.acos, ca.fabs, ca.floor, ca.sign]
    pairs = [ca.fmin(a, b), ca.fmax(a, b), ca.atan2(a, b), a**2.5, b**a, a**2 / b, 1 / a - 2 * b, -a]
    choices = [ca.if_else(ca.logic_and(a < b, ca.logic_not(a <= 0)), ca.log(a), b), ca.logic_or(a == b, a > 0)]
    function = ca.Function("f", [x], [ca.vertcat(*(f(a) for f in functions), *pairs, *choices)])
    points = np.random.default_rng(0).uniform(-2, 2, (2, 50))
    assert Vectorised.can_run(function)
    (found,) = Vectorised(function)(50, list(points))
    assert found == pytest.approx(function.map(50)(points).full().T, nan_ok=True)
