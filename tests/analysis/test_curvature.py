"""What the compiler says of a model's curvature is never wrong, and says enough to be of use."""

import random

import numpy as np
import pytest
from methods.by_hand import FREE_TIME, LINE, PLANE

import ocdsl

BOUNDS = {"a": (0.2, 3), "b": (-2, 2), "c": (-3, -0.3)}
LEAVES = [*BOUNDS, *BOUNDS, "(a + c)", "(b - 2 * a)", "(b / 3)", "0.5", "2.0"]
FORMS = [
    *(
        f"{name}({{0}})"
        for name in ("exp", "log", "sqrt", "abs", "cosh", "sinh", "tanh", "atan", "asin", "acos", "sin")
    ),
    *(f"({{0}})**{power}" for power in (2, 3, 4, -1, -2, 0.5, 1.5, -0.5)),
    *(f"{name}({{0}}, {{1}})" for name in ("max", "min", "norm")),
    *["({0} + {1})", "({0} - {1})", "(-{0})", "({0} * {1})"] * 2,
    *("({0} / {1})", "({0}**2 / {1})", "({0} * log({0}))", "(2**{0})", "(0.5**{0})", "(3 * {0} - 1)"),
    *(f"({{0}} * {{0}} + {weight} * {{0}} * {{1}} + {{1}} * {{1}})" for weight in (1, 2, 2.5)),
    *(f"interp({{0}}, [-1, 0, 2], {values})" for values in ([3, 0, 1], [0, 2, 3], [0, 0, 5])),
]
NUMPY = vars(np) | {"max": np.maximum, "min": np.minimum, "norm": np.hypot}
SECANTS = 400


def drawn(dice, depth):
    if depth == 0:
        return dice.choice(LEAVES)
    return "(" + dice.choice(FORMS).format(drawn(dice, depth - 1), drawn(dice, dice.randrange(depth))) + ")"


def is_called_convex(text, place):
    kind = "variable" if place == "{}" else "control"
    unknowns = "".join(f"{kind} {name} in {list(ends)}\n" for name, ends in BOUNDS.items())
    try:
        problem = ocdsl.parse(f"horizon T = 1\nsteps 1\n{unknowns}minimize {place.format(text)}")
    except ocdsl.ModelError:  # a constant such as asin(2)
        return False
    return problem.check()["kind"] in ("linear", "convex")


@pytest.mark.parametrize(("seed", "place"), [(0, "{}"), (1, "{}"), (2, "integral({})")])
def test_what_is_called_convex_lies_below_its_secants(seed, place):
    dice, draw, claims = random.Random(seed), np.random.default_rng(seed), 0
    left, right = draw.uniform(*np.transpose(list(BOUNDS.values())), (2, SECANTS, len(BOUNDS)))
    share = draw.uniform(size=SECANTS)
    points = np.stack([left, right, left + share[:, None] * (right - left)])
    for body in (drawn(dice, dice.randint(1, 3)) for _ in range(250)):
        for text in filter(lambda text: is_called_convex(text, place), (body, f"-{body}")):
            with np.errstate(all="ignore"):
                values = eval(text, NUMPY | dict(zip(BOUNDS, points.transpose(2, 0, 1), strict=True)))
                first, last, between = np.broadcast_to(values, (3, SECANTS))
                secant = first + share * (last - first) + 1e-9 * (1 + abs(first) + abs(last))
            # Where it has a value at both ends, it must have one between them.
            assert (between <= secant)[np.isfinite(secant)].all(), text
            claims += 1
    assert claims > 100


LINEAR_COST = "minimize integral(abs(u))"


@pytest.mark.parametrize(
    "text",
    [
        LINE + "minimize x(T)",
        LINE + "x(T) = 1\nminimize integral(max(u, -2 * u)) + peak(abs(x))",
        LINE + "maximize min(x(T), 3) - integral(hold([1, 2]) * abs(u))",
        LINE.replace("= u", "= sin(t) * x + u") + LINEAR_COST,
    ],
)
def test_a_linear_programme_has_no_obstacle(text):
    found = ocdsl.parse(text).check()
    assert (found["kind"], found["obstacle"]) == ("linear", None)


@pytest.mark.parametrize(
    ("text", "kind", "line", "part", "reason"),
    [
        (LINE + "minimize effort", "convex", 7, "u^2", "not linear"),
        (PLANE + "norm(X(T)) <= 1\nminimize X[0](T)", "convex", 8, "norm(X(T))", "not linear"),
        (PLANE + "minimize X(T) @ [[2, 1], [1, 2]] @ X(T)", "convex", 8, "X(T) @", "not linear"),
        (PLANE + "minimize X(T) @ [[1, 2], [2, 1]] @ X(T)", "nonconvex", 8, "X(T) @", "convex"),
        (LINE + LINEAR_COST + " - 2 * floor(x(T))", "mixed-integer linear", 8, "floor(x(T))", "jumps"),
        (LINE + "minimize effort - floor(x(T))", "convex plateaus", 7, "u^2", "not linear"),
        (LINE + "maximize x(T)^2", "nonconvex", 8, "x(T)^2", "concave"),
        (LINE + "x(T)^2 = 1\nminimize effort", "nonconvex", 8, "x(T)^2 = 1", "convex set"),
        (LINE.replace("= u", "= u - sin(x)") + LINEAR_COST, "nonconvex", 5, "sin(x)", "dynamics nonlinear"),
        (FREE_TIME + "x(T) = 1\nminimize T", "nonconvex", 1, "T", "is free"),
    ],
)
def test_check_names_the_kind_and_what_keeps_it_from_an_easier_one(text, kind, line, part, reason):
    found = ocdsl.parse(text).check()
    obstacle = found["obstacle"]
    assert (found["kind"], obstacle["line"]) == (kind, line)
    assert part in obstacle["text"] and reason in obstacle["reason"]


def test_a_states_bounds_do_not_make_an_integrand_convex():
    """They hold at the grid points only, and the scheme looks between them."""
    text = "horizon T = 1\nstate x in [0, 9]\ncontrol u\nx' = u - x\nx(0) = 1\nminimize "
    assert [ocdsl.parse(text + cost).check()["kind"] for cost in ("x(T)^3", "integral(x^3)")] == ["convex", "nonconvex"]
