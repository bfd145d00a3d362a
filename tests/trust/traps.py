"""Models as users write them, at the places where a solver is tempted to a wrong answer. All values follow by hand."""

import math

from methods.by_hand import FREE_TIME, LINE, PLANE

FREE = LINE.replace(" in [-20, 20]", "")
AB = "variable a, b in [0, 10]\n"
TANK = "horizon T in [0.01, 20]\nstate h\ncontrol q in [0, 2]\nh' = q - sqrt(h)\n"

EDGES = {
    "charge at the constraint": (LINE + "x(T) >= 3\nminimize cases(x(T) >= 3: 100, else: 0) + effort", 109),
    "strict charge at the constraint": (LINE + "x(T) >= 3\nminimize cases(x(T) > 3: 100, else: 0) + effort", 9),
    "prize beyond the constraint": (LINE + "x(T) <= 3\nminimize cases(x(T) > 3: -100, else: 0) + effort", 0),
    "prize at the constraint": (LINE + "x(T) <= 3\nminimize cases(x(T) >= 3: -100, else: 0) + effort", -91),
    "floor at a lower limit": (LINE + "x(T) >= 3\nminimize 50 * floor(x(T)) + effort", 159),
    "ceil at an upper limit": (LINE + "x(T) <= 3\nminimize effort - 50 * ceil(x(T))", -146),
    "ceil at a lower limit": (LINE + "x(T) >= 3\nminimize 50 * ceil(x(T)) + effort", 159),
    "round at a half": (LINE + "x(T) >= 2.5\nminimize 50 * round(x(T)) + effort", 156.25),
    "sign at a limit": (LINE + "x(T) >= 1\nminimize 50 * sign(x(T) - 1) + effort", 1),
    "mod at a limit": (LINE + "x(T) in [2, 2.5]\nminimize effort - 30 * mod(x(T), 2)", -8.75),
    "equality on an edge": (LINE + "x(T) = 3\nminimize effort + cases(x(T) < 3: 0, else: 50)", 59),
    "sum of variables": (AB + "a + 2 * b >= 3\nminimize floor(a + 2 * b)", 3),
    "scaled sum": (AB + "0.1 * a + 0.1 * b >= 0.3\nminimize floor(a + b)", 3),
    "curved constraint": (AB + "a^2 + b^2 <= 25\nmaximize ceil(norm(a, b))", 5),
    "path constraint": (LINE + "x <= 2\nminimize effort - 50 * ceil(x(T))", -99),
    "mixed path constraint": (LINE + "u + 0 * x <= 2\nminimize effort - 50 * ceil(x(T))", -99),
    "integral at its limit": (LINE + "effort >= 4\nx(T) = 2\nminimize floor(effort)", 4),
    "through the dynamics": (LINE + "x(T/2) >= 1\nu >= 0\nminimize effort + 50 * floor(x(T))", 52),
    "strict end": (LINE + "x(T) < 3\nminimize effort - 50 * floor(x(T))", -96),
    "strict path": (LINE + "x < 3\nminimize effort - 50 * floor(x(T))", -96),
    "strict control": (LINE + "u < 3\nminimize effort - 50 * floor(x(T))", -96),
    "strict variable": (AB + "a < 3\nmaximize floor(a)", 2),
    "level in a constraint": (LINE + "x(T) >= 3\nfloor(x(T)) <= 2\nminimize effort", "infeasible"),
}

UNITS = {
    "far origin": (FREE.replace("x(0) = 0", "x(0) = 6371000") + "x(T) = 6371005\nminimize effort", 25),
    "far origin, inequality": (FREE.replace("x(0) = 0", "x(0) = 1e8") + "x(T) >= 1e8 + 2\nminimize effort", 4),
    "far origin, variable": ("variable a\na >= 1e7 + 1\nminimize (a - 1e7)^2", 1),
    "far origin, out of reach": (
        LINE.replace("x(0) = 0", "x(0) = 1e8") + "x(T) = 1e8 + 21\nminimize effort",
        "infeasible",
    ),
    "micro move": (FREE + "x(T) = 5e-7\nminimize 1e14 * effort", 25),
    "nano inequality": (FREE + "x(T) >= 2e-9\nminimize 1e18 * effort", 4),
    "nano path": (FREE + "x <= 1e-9\nx(T) >= 2e-9 + x(T/2)\nx(T/2) >= 0\nminimize effort", "infeasible"),
    "micro variables": ("variable a, b\na + b >= 2e-7\nminimize 1e14 * (a^2 + b^2)", 2),
    "micro level": (FREE + "x(T) >= 3e-7\nminimize floor(x(T) / 1e-7) + 1e14 * effort", 12),
    "small factor on both sides": (LINE + "1e-8 * x(T) >= 3e-8\nminimize effort", 9),
}


def _moved_by(rate):
    return LINE.replace("x' = u", f"x' = {rate}")


KINKS = {
    "two slopes": (_moved_by("2 * max(u, 0) + min(u, 0)") + "x(T) = 2\nminimize effort", 1),
    "two slopes, downwards": (_moved_by("2 * max(u, 0) + min(u, 0)") + "x(T) = -2\nminimize effort", 4),
    "abs as a loss": (_moved_by("u - 0.5 * abs(u)") + "minimize effort - 4 * x(T)", -1),
    "dead band": (_moved_by("max(u - 1, 0) + min(u + 1, 0)") + "x(T) = 3\nminimize effort", 16),
    "saturation": (_moved_by("max(-1, min(u, 1))") + "minimize effort - 6 * x(T)", -5),
    "drag": (_moved_by("u - x * abs(x)").replace("x(0) = 0", "x(0) = -1") + "u = 0\nminimize x(T)", -0.5),
    "state that stops at a kink": (_moved_by("u - max(x, 0)") + "x(T) = -2\nminimize effort", 4),
    "concave integrand": (LINE + "minimize effort - 4 * integral(abs(u))", -4),
    "buy and sell": (LINE + "x(T) = 1\nminimize integral(3 * max(u, 0) + min(u, 0))", 3),
    "nested": (LINE + "x(T) = 2\nminimize effort + integral(abs(abs(u) - 2))", 4),
}

INFINITIES = {
    "no cap": (AB + "maximize min(floor(a), cases(b >= 1: inf, else: 3)) - 2 * b", 8),
    "cap that is cheaper": (AB + "maximize min(floor(a), cases(b >= 1: inf, else: 3)) - 8 * b", 3),
    "no floor": (AB + "minimize max(-a, cases(b >= 1: -inf, else: -3)) + 2 * b", -8),
    "no lower limit": (AB + "-a >= cases(b >= 1: -inf, else: -3)\nminimize 2 * b - a", -8),
    "limit that forbids": (AB + "a >= cases(b >= 1: inf, else: 3)\nminimize a - b", 2),
    "divisor": (AB + "minimize 6 / cases(b >= 1: inf, else: 1) + b", 1),
    "exponent": (AB + "minimize 6 * exp(-cases(b >= 1: inf, else: 0)) + b", 1),
    "no speed limit at night": (LINE + "u <= cases(t < 0.5: inf, else: 1)\nmaximize x(T)", 10.5),
    "infinitely good": (AB + "maximize cases(b >= 1: inf, else: 3)", "unbounded"),
}

STATUSES = {
    "pole from the left": ("variable a in [0, 3]\nminimize 1 / (a - 2)", "unbounded"),
    "square pole": ("variable a in [-1, 2]\nmaximize 1 / a^2", "unbounded"),
    "logarithm": ("variable a in [0, 1]\nminimize log(a)", "unbounded"),
    "tangent": ("variable a in [0, 3]\nmaximize tan(a)", "unbounded"),
    "pole at the end": (LINE + "minimize effort + 1 / (x(T) - 1)", "unbounded"),
    "slow growth": ("variable a in [1, inf]\nmaximize log(a)", "unbounded"),
    "root growth": (FREE + "u >= 0\nmaximize integral(sqrt(u))", "unbounded"),
    "pole that repels": ("variable a in [0, 3]\nminimize 1 / a + a", 2),
    "pole out of reach": ("variable a in [0.001, 1]\nmaximize 1 / a", 1000),
    "far optimum": ("variable a\nminimize 1e-16 * a^2 - a", -2.5e15),
    "far bound": ("variable a in [0, 1e15]\nmaximize a", 1e15),
    "stiff": (_moved_by("u - 2000 * x").replace("x(0) = 0", "x(0) = 1") + "maximize x(T)", 0.01),
    "tank from empty": (TANK + "h(0) = 0\nh(T) = 1\nminimize T", 4 * math.log(2) - 2),
    "tank to empty": (TANK + "h(0) = 1\nh(T) = 0\nminimize T", (2, 2e-2)),
    "tank that stays empty": (
        TANK.replace("in [0.01, 20]", "= 4\nsteps 16") + "h(0) = 1\nminimize h(T) + integral(q) + 1",
        1,
    ),
    "root in an integrand": (LINE + "u in [0, 1]\nmaximize integral(sqrt(x))", (2 / 3, 5e-3)),
}

OPTIMA = {
    "point by sign": ("variable a\nminimize 5 * abs(sign(a - 1.7)) + a^2", 2.89),
    "point by ceil": (LINE + "minimize effort + 9 * min(ceil(abs(x(T) - 2)), 1)", 4),
    "point by a square": (LINE + "minimize effort + 9 * sign((x(T) - 2)^2)", 4),
    "point by two floors": (LINE + "minimize effort + 9 * (ceil(x(T) - 0.5) - floor(x(T) - 0.5))", 0.25),
    "condition that is shared": (
        AB + "minimize cases(a >= 0: b, b >= 0: a + 7, else: 9) + cases(b >= 0: 1, else: 2)",
        1,
    ),
    "point in the plane": (PLANE + "minimize effort + 30 * sign(norm(X(T) - (3, 4)))", 25),
    "end said twice": (LINE + "x(T) = 2\n3 * x(T) = 6\nx(T) - 2 = 0\nminimize effort", 4),
    "variables said twice": ("variable a, b\na + b = 2\n2 * a + 2 * b = 4\na - 2 = -b\nminimize a^2 + b^2", 2),
    "control said twice": (LINE + "u = 2\n2 * u = 4\nx(T) = 2\nminimize effort", 4),
    "sign by a power": (LINE + "x(T) >= 0\nminimize effort + 5 * (-1)^floor(x(T))", -4),
    "root of a level": (AB + "minimize sqrt(floor(a) - 2) + (a - 1)^2", 1),
    "logarithm of a level": (AB + "a >= 1\nminimize log(floor(a)) + (a - 2.5)^2", 0.25),
    "divided by a level": (AB + "a >= 1\nminimize 8 / floor(a) + a", 17 / 3),
    "free horizon on an edge": (FREE_TIME + "u in [0, 1]\nx(T) = 5\nminimize ceil(T)", 5),
}

TRAPS = {
    f"{kind}: {name}": case
    for kind, cases in {
        "edges": EDGES,
        "units": UNITS,
        "kinks": KINKS,
        "infinities": INFINITIES,
        "statuses": STATUSES,
        "optima": OPTIMA,
    }.items()
    for name, case in cases.items()
}
