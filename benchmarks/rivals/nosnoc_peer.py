"""tests/events/turbo_car.ocp in nosnoc, with its default options.

    python benchmarks/rivals/nosnoc_peer.py STEPS

Time runs from 0 to 1, and the final time is an unknown that multiplies the rates.
"""

import contextlib
import json
import sys

import casadi as ca
import nosnoc
import numpy as np


def solve(steps):
    x, u, final_time = ca.SX.sym("x", 2), ca.SX.sym("u"), ca.SX.sym("T")
    rates = final_time * ca.horzcat(ca.vertcat(x[1], u), ca.vertcat(x[1], 3 * u))
    model = nosnoc.NosnocModel(
        x=x, x0=np.zeros(2), u=u, v_global=final_time, F=[rates], c=[x[1] - 10], S=[np.array([[-1], [1]])]
    )
    problem = nosnoc.NosnocOcp(
        lbu=np.array([-5.0]),
        ubu=np.array([5.0]),
        lbx=np.array([-np.inf, -25]),
        ubx=np.array([np.inf, 25]),
        lbv_global=np.array([1.0]),
        ubv_global=np.array([30.0]),
        v_global_guess=np.array([15.5]),
        f_terminal=final_time,
        g_terminal=x - ca.DM([200, 0]),
    )
    found = nosnoc.NosnocSolver(nosnoc.NosnocOpts(N_stages=steps), model, problem).solve()
    return {"objective": float(np.ravel(found["v_global"])[0]), "status": found["status"].name}


if __name__ == "__main__":
    with contextlib.redirect_stdout(sys.stderr):
        result = solve(int(sys.argv[1]))
    print(json.dumps(result))
