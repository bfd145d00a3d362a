"""Park a cart at [2, 3] or [5, 6], against a wind that the model does not know, by planning again at each moment."""

import numpy as np

import ocdsl

MODEL = """
param now = (0, 0)  # the measured position and speed
horizon T = 2
steps 10

state x, v
control u in [-6, 6]
x' = v
v' = u
(x, v)(0) = now

# The best plan ends on a bay's edge, so each bay is narrowed to leave room for the wind.
let parked(centre) = x(T) in [centre - 0.2, centre + 0.2]
let fee = cases(parked(2.5): 8, parked(5.5): 0, else: 20)
minimize fee + integral(u^2 / 10 + v^2 / 10) + 10 * v(T)^2
"""
PERIOD, WIND = 0.4, -0.2


def move(state: np.ndarray, push: float) -> np.ndarray:
    """The real cart, one period later."""
    acceleration = push + WIND
    return state + PERIOD * np.array([state[1] + acceleration * PERIOD / 2, acceleration])


problem = ocdsl.parse(MODEL)
state, plan = np.zeros(2), None
for moment in range(1, 16):
    # Only a param changes, so the solvers are built once. The last plan is a good start for the next.
    plan = problem.with_params({"now": state}).solve(start=plan, workers=1)
    if plan.status != "solved":
        raise SystemExit(f"{plan.status}: {plan.reason}")
    state = move(state, plan.sample("u", [PERIOD / 4, 3 * PERIOD / 4]).mean())
    print(f"t = {moment * PERIOD:.1f}: x = {state[0]:.3f}, v = {state[1]:.3f}, planned in {plan.seconds:.2f} s")
