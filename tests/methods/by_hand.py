"""Small models whose optima follow by hand.

On LINE, ending at x(T) = d costs d^2 at best, and passing x(τ) = d costs d^2 / τ. On PLANE, likewise with |d|^2.
"""

import math

LINE = "horizon T = 1\nsteps 10\nstate x\ncontrol u in [-20, 20]\nx' = u\nx(0) = 0\nlet effort = integral(u^2)\n"
PLANE = "horizon T = 1\nsteps 10\nstate X[2]\ncontrol u[2]\nX' = u\nX(0) = 0\nlet effort = integral(dot(u, u))\n"
FREE_TIME = LINE.replace("T = 1", "T in [0, inf]")
HOOK = "polygon((-3, -3), (3, -3), (3, 3), (-3, 3), (-3, 2), (1.5, 2), (1.5, -2), (-3, -2))"

JUMPS = {
    "floor": (LINE + "minimize effort - 4.5 * floor(x(T))", -5),
    "ceil, on an open edge": (LINE + "minimize effort - 4.5 * ceil(x(T))", -9.5),
    "round": (LINE + "minimize effort - 4.4 * round(x(T))", 2.5**2 - 13.2),
    "sign": (LINE + "minimize effort - 2 * sign(x(T) - 1)", -1),
    "sign at zero": (LINE + "minimize effort + 5 * abs(sign(x(T) - 2))", 4),
    "mod": (LINE + "minimize effort + 4 * mod(x(T) - 1.2, 3)", 1.44),
    "mod by a negative": (LINE + "minimize effort - 4 * mod(x(T) - 1.2, -3)", 1.44),
    "maximised": (LINE + "maximize 4.5 * floor(x(T)) - effort", 5),
    "squared level": (LINE + "minimize effort + 3 * (floor(x(T)) - 4)^2", 12),
    "product of levels": (PLANE + "X(T) <= 3.5\nminimize effort - 3 * floor(X[0](T)) * floor(X[1](T))\nX(T) >= 0", -9),
    "level times state": (LINE + "x(T) in [0, 2.5]\nminimize effort - 2 * floor(x(T)) * x(T)", -4),
    "nested": (LINE + "minimize effort - 7 * floor(floor(2 * x(T)) / 3)", -5),
    "floor in a condition": (LINE + "minimize effort + cases(floor(x(T)) = 2: 0, else: 9)", 4),
    "first true case wins": (LINE + "minimize effort + cases(x(T) <= 2: 9, x(T) >= 1: 0, else: 0)", 4),
    "forbidden case": (LINE + "minimize effort + cases(x(T) in [-3, 2]: inf, else: 1)", 5),
    "forbidden when maximised": (LINE + "maximize cases(x(T) in [-3, 2]: -inf, else: 1) - effort", -3),
    "case that is a point": (LINE + "minimize effort + cases(x(T) = 1.5: 0, else: 9)", 2.25),
    "smooth outcomes": (LINE + "minimize effort + cases(x(T) > 1: (x(T) - 4)^2, else: 9 + x(T)^2)", 8),
    "root in a branch not taken": (LINE + "minimize effort + cases(x(T) > 3: sqrt(x(T) - 2), else: 2)", 2),
    "off the grid": (LINE + "minimize effort - 5 * floor(x(0.37))", 1 / 0.37 - 5),
    "two times": (LINE + "minimize effort - 3 * floor(x(T/2)) + 12 * sign(x(T))", -12),
    "difference of times": (LINE + "minimize effort - 7 * floor(x(T) - x(T/2))", -6),
    "integral": (LINE + "minimize 3 * ceil(effort / 4) - 4 * x(T)", 6 - 4 * 8**0.5),
    "variable": (LINE + "variable m in [0, 9]\nx(T) = m\nminimize effort - 4.5 * floor(m)", -5),
    "free horizon": (FREE_TIME + "x(T) = 3\nminimize effort + 2 * ceil(T)", 8.5),
    "free start": (LINE.replace("x(0) = 0", "x(T) = 0") + "minimize effort - 4.5 * floor(x(0))", -5),
    "or": (LINE + "x(T) <= -3 or x(T) >= 2\nminimize effort", 4),
    "not": (LINE + "not x(T) in [-2, 3]\nminimize effort", 4),
    "parity": (LINE + "mod(floor(x(T)), 2) = 0\nminimize effort - 6.4 * x(T)", 9 - 19.2),
    "bound on a level": (LINE + "floor(x(T) / 0.7) >= 3\nminimize effort", 2.1**2),
    "edge that an equality pins": (LINE + "x(T) = 3\nminimize effort + floor(x(T))", 12),
    "edge on a bound": (LINE + "x <= 2\nminimize effort - 9 * floor(x(T))", -14),
    "edge at full throttle": (LINE + "u <= 2\nminimize effort - 9 * floor(x(T))", -14),
    "far plateau": (LINE.replace("20", "2e4") + "minimize effort / 1000 - 9.0007 * floor(x(T))", -20253.15),
    "levels counted from the start": (
        LINE.replace("x(0) = 0", "x(0) = 7e6").replace(" in [-20, 20]", "")
        + "minimize effort - 4.5 * 25e8 * floor((x(T) - 7e6) / 5e4)",
        -5 * 25e8,
    ),
    "reward beyond a hump": (LINE + "minimize 9 * integral(abs(u)) - floor(max(x(T), 0))^2 / 2", -20),
    "ball": (PLANE + "minimize effort + cases(X(T) in ball((3, 4), 2): 0, else: 20)", 9),
    "outside a ball": (PLANE + "minimize effort + cases(X(T) in ball((0.5, 0), 2): 20, else: 0)", 2.25),
    "concave polygon": (PLANE + f"X(T) in {HOOK}\nminimize effort", 2.25),
    "and not": (PLANE + "X(T) in box((1, -4), (4, 4)) and not X(T) in box((0, -1), (2, 3))\nminimize effort", 2),
    "rings": (PLANE + "minimize effort + 4.5 * floor(norm(X(T) - (3, 4)))", 13),
    "rings to flee": (PLANE + "minimize effort - 4.5 * floor(norm(X(T) - (0.5, 0)))", 2.5**2 - 13.5),
    "no dynamics": ("variable a, b\nminimize (a - 2.4)^2 + (b - a)^2 + floor(b)", 0.98),
}

DOUBLE = "horizon T = 1\nsteps 100\nstate x, v\ncontrol u\nx' = v\nv' = u\n"
SMOOTH = {
    "rest to rest": (DOUBLE + "(x, v)(0) = 0\nx(T) = 1\nv(T) = 0\nminimize integral(u^2)", 12),
    "least time": (
        DOUBLE.replace("T = 1", "T in [0, inf]") + "x(0) = 0\nv(0) = 0\nx(T) = 4\nv(T) = 0\nabs(u) <= 1\nminimize T",
        4,
    ),
    "horizon never negative": (LINE.replace("T = 1", "T in [-5, 5]") + "minimize T + 1 + effort", 1),
    "periodic": (LINE.replace("x(0) = 0", "x(T) = x(0)") + "x(T/2) = x(0) + 1\nminimize effort + x(0)^2", 4),
    "linked times": (LINE + "x(T) + x(T/2) = 5\nminimize effort", 10),
    "mixed inequality": (LINE.replace("steps 10", "steps 2000") + "u <= 1 + x\nmaximize x(T)", math.e - 1),
    "mixed equality": (PLANE + "dot(u, u) = 1\nmaximize 3 * X[0](T) + 4 * X[1](T)", 5),
    "path constraint on an end": (LINE + "x <= x(T/2)\nminimize effort - 2 * x(T)", -0.5),
    "integral constraint": (LINE + "effort <= 4\nmaximize x(T)", 2),
    "function of an integral": (LINE + "x(T) = 2\nminimize log(1 + effort)", math.log(5)),
    "time in the dynamics": (LINE.replace("= u", "= u + 3 * t^2") + "x(T) = 3\nminimize effort", 4),
    "jump in time": (LINE + "x(T) = 1\nminimize integral(cases(t < 0.25: 1, else: 3) * u^2)", 2),
    "floor of time in a bound": (LINE + "u <= floor(3 * t)\nmaximize x(T)", 1),
    "left quadrature": (LINE + "quadrature left\nu = 1\nminimize integral(x)", 0.45),
    "variable in the dynamics": (LINE.replace("= u", "= u + m") + "variable m\nx(T) = 2\nminimize effort + m^2", 2),
    "function": (LINE + "let square(a) = a^2\nminimize effort + square(x(T) - 2)", 2),
    "no controls": ("horizon T = 1\nstate x\nvariable k\nx' = k * x\nx(0) = 1\nx(T) = 2\nminimize k", math.log(2)),
    "no dynamics": ("variable a, b\nminimize 1 + (1 - a)^2 + 100 * (b - a^2)^2", 1),
    "stationary start": (LINE + "minimize 1 + effort / 1e6 + (x(T)^2 - 1)^2", 1),
    "root near zero": (LINE + "x(T) = 4\nu >= 0\nmaximize integral(sqrt(u))", 2),
    "logarithm": (LINE + "x(T) = 2\nmaximize integral(log(u))", math.log(2)),
    "strict inequality": (LINE + "x(T) > 2\nminimize effort", 4),
    "abs of a control": (LINE + "x(T/2) = 1\nx(T) = -1\nminimize integral(abs(u))", 3),
    "abs at its kink": (LINE + "minimize effort + 5 * abs(x(T) - 1)", 1),
    "abs pushed outwards": (LINE + "minimize effort - 2 * abs(x(T) - 0.5)", -2),
    "abs kept large": (LINE + "abs(x(T) - 0.5) >= 2\nminimize effort", 2.25),
    "max of times": (LINE + "minimize effort + 8 * max(1 - x(T/2), 1 + x(T) - 2 * x(T/2), 0)", 2),
    "min maximised": (PLANE + "maximize 4 * min(X[0](T), X[1](T)) - effort", 2),
    "min minimised": (LINE + "minimize effort + min((x(T) - 4)^2, 1 + (x(T) + 2)^2)", 3),
    "max in an integral": (LINE + "x(T) = 3\nminimize integral(max(u, 2 * u - 1))", 5),
    "max in the dynamics": (LINE.replace("= u", "= min(u, 1)") + "minimize effort - 6 * x(T)", -5),
    "fuel as a state": (LINE + "state m\nm' = abs(u)\nm(0) = 0\nminimize m(T) + 9 * (x(T/2) - 1)^2", 35 / 36),
    "tank that runs dry": (PLANE + "state m\nm' = -norm(u)\nm(0) = 2\nm(T) >= 0\nmaximize sum(X(T/2))", 8**0.5),
    "kink in an equality": (LINE + "integral(abs(u)) = 2\nx(T) = 2\nminimize effort - 16 * x(T/2)", -24),
    "norm at zero": (PLANE + "minimize effort + 20 * norm(X(T) - (3, 4))", 25),
    "norm of a control": (PLANE + "X(T) = (3, 4)\nminimize integral(norm(u))", 5),
    "norm bounded": (PLANE + "norm(u) <= 2\nmaximize 3 * X[0](T) + 4 * X[1](T)", 10),
    "norm in the dynamics": (PLANE.replace("= u", "= u - 1e-6 * norm(X) * X") + "X(T) = (3, 4)\nminimize effort", 25),
    "squared norm": (PLANE + "minimize effort + norm(X(T) - (3, 4))^2", 12.5),
}
