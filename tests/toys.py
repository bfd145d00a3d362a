"""Models whose answers follow by hand, and ways to watch processes."""

import json
import time

import psutil

# Reaching x(1) = d costs d^2 at best, so the answer is the least of n^2 - k n over whole n: n = 2 and -4 for k = 4.
STAIRS = """\
param k = 4
horizon T = 1
steps 10
state x
control u in [-5, 5]
x' = u
x(0) = 0
minimize integral(u^2) - k * floor(x(T))
"""
# u = k / 2 throughout, for a cost of -k^2 / 4.
SMOOTH = STAIRS.replace("floor(x(T))", "x(T)")
OUT_OF_REACH = SMOOTH + "x(T) = 7\n"
# With a fee of 10 short of x = 1 and none beyond, the answer is x(1) = 1 and a cost of 1.
TOLL = STAIRS.replace("- k * floor(x(T))", "+ k * fee(x(T))") + "external fee\n"
FEE = "def fee(x):\n    return 0 if x >= 1 else 10\n"

PATIENCE = 120
"""Seconds. Only a hang takes this long."""


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return value


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def own_workers(module="ocdsl.solvers.worker"):
    """The solver processes that this process has started."""
    found = []
    for child in psutil.Process().children():
        try:
            found += [child] * (module in child.cmdline())
        except psutil.Error:
            continue
    return found
