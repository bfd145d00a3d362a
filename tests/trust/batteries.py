"""Random lossy batteries, written with kinks in the dynamics, and their optima from a mixed-integer programme."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from trust.disguises import Disguised

RATES = [
    "{e} * max(power, 0) + min(power, 0) / {e}",
    "{e} * max(0, power) - max(-power, 0) / {e}",
    "min({e} * power, power / {e})",
    "({e} + 1 / {e}) / 2 * power + ({e} - 1 / {e}) / 2 * abs(power)",
]


def battery(seed):
    draw = np.random.default_rng(seed)
    hours, size, most = int(draw.choice([6, 12])), int(draw.integers(6, 15)), int(draw.integers(2, 6))
    efficiency, prices = float(draw.choice([0.8, 0.9, 0.95])), draw.integers(-1, 6, hours // 2) / 10
    tariff = ", ".join(f"t < {2 * hour + 2}: {price}" for hour, price in enumerate(prices))
    text = (
        f"horizon T = {hours}\nsteps {hours}\nstate level in [0, {size}]\ncontrol power in [-{most}, {most}]\n"
        f"level' = {RATES[seed % len(RATES)].format(e=efficiency)}\nlevel(0) = 3\nlevel(T) = 3\n"
        f"minimize integral(cases({tariff}, else: 0) * power)\n"
    )
    # For each hour: what goes in, what comes out, and whether it is charging.
    eye, sums, hourly = np.eye(hours), np.tril(np.ones((hours, hours))), np.repeat(prices, 2)
    levels = np.hstack([efficiency * sums, -sums / efficiency, 0 * eye])
    constraints = [
        LinearConstraint(levels, -3, size - 3),
        LinearConstraint(levels[-1], 0, 0),
        LinearConstraint(np.hstack([eye, 0 * eye, -most * eye]), ub=0),
        LinearConstraint(np.hstack([0 * eye, eye, most * eye]), ub=most),
    ]
    best = milp(
        np.concatenate([hourly, -hourly, 0 * hourly]),
        constraints=constraints,
        integrality=np.repeat([0, 0, 1], hours),
        bounds=Bounds(0, np.repeat([most, most, 1], hours)),
        options={"mip_rel_gap": 0},
    )
    return Disguised(text, best.fun, 1.0)
