"""Published smooth models in rockit, with ocdsl's scheme and grid: multiple shooting, one RK4 step each.

    pip install rockit-meco
    python benchmarks/rivals/rockit_peer.py NAME

`PEERS[name]()` builds and solves one model and returns its objective. Appending `GUESSES[name]` to
models/NAME.ocp gives ocdsl the same start. The seconds printed cover build and solve, without imports.
"""

import argparse
import json
import time

from casadi import cos, exp, inf, pi, sin, sqrt, vertcat
from rockit import FreeTime, MultipleShooting, Ocp

PEERS, GUESSES = {}, {}


def peer(**guesses):
    def register(function):
        PEERS[function.__name__] = function
        GUESSES[function.__name__] = "".join(f"guess {name} = {value}\n" for name, value in guesses.items())
        return function

    return register


def bound(ocp, *bands):
    """Bands (lower, symbol, upper) as one constraint, since rockit's build time grows with their number."""
    lower, symbols, upper = (vertcat(*column) for column in zip(*bands, strict=True))
    ocp.subject_to(lower <= (symbols <= upper))


def solve(ocp, steps, guesses):
    for symbol, value in guesses:
        ocp.set_initial(symbol, value)
    ocp.method(MultipleShooting(N=steps, M=1, intg="rk"))
    ocp.solver("ipopt", {"expand": True, "print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}})
    return float(ocp.solve().value(ocp.objective))


@peer(T=1, x="t/T", y="t/T", v="t/T", u=0)
def brachistochrone():
    ocp = Ocp(T=FreeTime(1))
    x, y, v, u = ocp.state(), ocp.state(), ocp.state(), ocp.control()
    ocp.set_der(x, v * cos(u))
    ocp.set_der(y, v * sin(u))
    ocp.set_der(v, 32.174 * sin(u))
    bound(ocp, (0, x, inf), (0, y, inf), (0, v, inf), (0, u, pi / 2))
    ocp.subject_to(ocp.at_t0(vertcat(x, y, v)) == 0)
    ocp.subject_to(ocp.at_tf(x) == 1)
    ocp.add_objective(ocp.T)
    return solve(ocp, 100, [(x, ocp.t), (y, ocp.t), (v, ocp.t), (u, 0)])


@peer(T=1, h=1, v="t/T * (1 - t/T)", m="1 - 0.4 * t/T", F=1.75)
def goddard_rocket():
    ocp = Ocp(T=FreeTime(1))
    h, v, m, thrust = ocp.state(), ocp.state(), ocp.state(), ocp.control()
    ocp.set_der(h, v)
    ocp.set_der(v, (thrust - 310 * v**2 * exp(-500 * (h - 1))) / m - 1 / h**2)
    ocp.set_der(m, -thrust / 0.5)
    bound(ocp, (1, h, inf), (0, v, inf), (0.6, m, 1), (0, thrust, 3.5))
    ocp.subject_to(ocp.at_t0(vertcat(h, v, m)) == vertcat(1, 0, 1))
    ocp.subject_to(ocp.at_tf(m) == 0.6)
    ocp.add_objective(-ocp.at_tf(h))
    return -solve(ocp, 200, [(h, 1), (v, ocp.t * (1 - ocp.t)), (m, 1 - 0.4 * ocp.t), (thrust, 1.75)])


@peer(x=0, v=1, u=0)
def bryson_denham():
    ocp = Ocp(T=1)
    x, v, u = ocp.state(), ocp.state(), ocp.control()
    ocp.set_der(x, v)
    ocp.set_der(v, u)
    bound(ocp, (-2, x, 0.1), (-2, v, 2), (-10, u, 10))
    ocp.subject_to(ocp.at_t0(vertcat(x, v)) == vertcat(0, 1))
    ocp.subject_to(ocp.at_tf(vertcat(x, v)) == vertcat(0, -1))
    ocp.add_objective(ocp.integral(u**2) / 2)
    return solve(ocp, 200, [(x, 0), (v, 1), (u, 0)])


@peer(x1=0.1, x2=0.1, u=0.1)
def van_der_pol():
    ocp = Ocp(T=2)
    x1, x2, u = ocp.state(), ocp.state(), ocp.control()
    ocp.set_der(x1, x2)
    ocp.set_der(x2, (1 - x1**2) * x2 - x1 + u)
    ocp.subject_to(ocp.at_t0(vertcat(x1, x2)) == vertcat(1, 0))
    ocp.add_objective(ocp.integral(x1**2 + x2**2 + u**2) / 2)
    return solve(ocp, 100, [(x1, 0.1), (x2, 0.1), (u, 0.1)])


@peer(T=1, ρ=4.5, θ="2 * pi/3 * (t/T)^2", φ="pi/4", rate="(0, 4 * pi/3 * t/T, 0)", u="(0, 0, 0)")
def robot_arm():
    ocp = Ocp(T=FreeTime(1))
    pose, rate, u = ocp.state(3), ocp.state(3), ocp.control(3)
    inertia = ((5 - pose[0]) ** 3 + pose[0] ** 3) / 3
    ocp.set_der(pose, rate)
    ocp.set_der(rate, u / vertcat(5, inertia * sin(pose[2]) ** 2, inertia))
    bound(ocp, (0, pose[0], 5), (-pi, pose[1], pi), (0, pose[2], pi), *((-1, u[i], 1) for i in range(3)))
    ocp.subject_to(ocp.at_t0(pose) == vertcat(4.5, 0, pi / 4))
    ocp.subject_to(ocp.at_tf(pose) == vertcat(4.5, 2 * pi / 3, pi / 4))
    ocp.subject_to(ocp.at_t0(rate) == 0)
    ocp.subject_to(ocp.at_tf(rate) == 0)
    ocp.add_objective(ocp.T)
    swing = vertcat(4.5, 2 * pi / 3 * ocp.t**2, pi / 4)
    return solve(ocp, 200, [(pose, swing), (rate, vertcat(0, 4 * pi / 3 * ocp.t, 0)), (u, 0)])


@peer(x1=1, x2=0, u=0)
def catalyst_mixing():
    ocp = Ocp(T=1)
    x1, x2, u = ocp.state(), ocp.state(), ocp.control()
    ocp.set_der(x1, u * (10 * x2 - x1))
    ocp.set_der(x2, u * (x1 - 10 * x2) - (1 - u) * x2)
    bound(ocp, (0, u, 1))
    ocp.subject_to(ocp.at_t0(vertcat(x1, x2)) == vertcat(1, 0))
    ocp.add_objective(ocp.at_tf(x1 + x2) - 1)
    return solve(ocp, 100, [(x1, 1), (x2, 0), (u, 0)])


@peer(x="1 + 2 * t", u=2)
def hanging_chain():
    ocp = Ocp(T=1)
    x, u = ocp.state(), ocp.control()
    arc = sqrt(1 + u**2)
    ocp.set_der(x, u)
    bound(ocp, (-10, x, 10), (-20, u, 20))
    ocp.subject_to(ocp.at_t0(x) == 1)
    ocp.subject_to(ocp.at_tf(x) == 3)
    ocp.subject_to(ocp.integral(arc) == 4)
    ocp.add_objective(ocp.integral(x * arc))
    return solve(ocp, 200, [(x, 1 + 2 * ocp.t), (u, 2)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=PEERS)
    name = parser.parse_args().name
    began = time.perf_counter()
    objective = PEERS[name]()
    seconds = time.perf_counter() - began
    print(json.dumps({"name": name, "objective": objective, "seconds": seconds, "guess": GUESSES[name]}))
