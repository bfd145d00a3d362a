"""Sets, whole numbers, counts, resets and chosen times."""

import numpy as np
import pytest
import sympy
from language.support import compiled

from ocdsl.builder.builder import Builder
from ocdsl.errors import UsageError


def test_built_switches_equal_the_written_ones():
    b = Builder()
    end = b.horizon("T", 24)
    room = b.state("room")
    on = b.control("on", values={1, 0})
    valves = b.control("valves", 2, values=np.array([-1, 0, 2.5]))
    gear = b.control("gear", bounds=(0, 2), integer=True)
    power = b.control("power", bounds=(0, 5))
    size = b.variable("size", values=range(50, 90, 30))
    b.variable("n", bounds=(1, None), integer=True)
    b.derivative(room, on * b.index([3, 2, 1], gear))
    b.subject_to(b.dwell(b.equal(on, 1), end / 24), b.in_set(power, [0, 2]), ~b.in_set(gear, {1}))
    b.subject_to(b.switches(power > 0) <= 4, b.switches(valves)[1] <= size, b.starts(gear >= 1) <= 2)
    b.minimize(b.at(b.starts(on), 0))
    assert compiled(b.text()) == compiled("""
        horizon T = 24
        state room
        control on in {0, 1}, valves[2] in {-1, 0, 2.5}
        integer control gear in [0, 2]
        control power in [0, 5]
        variable size in {50, 80}
        integer variable n in [1, inf]
        room' = on * [3, 2, 1][gear]
        dwell(on = 1) >= T / 24
        power in {0, 2}
        gear not in {1}
        switches(power > 0) <= 4
        switches(valves[1]) <= size
        starts(gear >= 1) <= 2
        minimize starts(on)
    """)


def test_built_events_equal_the_written_ones():
    b = Builder()
    end = b.horizon("T", bounds=(1, 9))
    q = b.state("q", 2)
    tau = b.variable("tau", bounds=(0, end))
    b.derivative(q, [q[1], b.cases((b.t < tau, 1), otherwise=sympy.sign(q[1]))])
    b.reset_at(tau, (q[0], q[1]), (q[1], 0))
    b.reset_when(q[0] <= 0, (q, [1, 2]))
    b.subject_to(b.at(q[0], tau) >= 1)
    b.minimize(b.integral(q[0], 0, tau))
    assert compiled(b.text()) == compiled("""
        horizon T in [1, 9]
        state q[2]
        variable tau in [0, T]
        q' = (q[1], cases(t < tau: 1, else: sign(q[1])))
        at tau: q[0] := q[1], q[1] := 0
        when q[0] <= 0: q := (1, 2)
        q[0](tau) >= 1
        minimize integral(q[0], 0, tau)
    """)


def test_counts_of_conditions_take_arithmetic_and_dwell_times_join():
    b = Builder()
    b.horizon("T", 4)
    u = b.control("u", values=[0, 1, 2])
    b.subject_to(b.dwell(u > 0, 1) & b.dwell(b.in_set(u, [0]), 2))
    b.minimize(0.5 * b.switches((u > 0) & (u < 2)) + sympy.Max(b.starts(u > 1), 1))
    model = compiled(b.text())
    assert b.text().count("dwell(") == 2
    assert sorted(term.expr.head for term in model.terms) == ["max", "mul"]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda b, x: b.control("u", values=[]), "at least one value"),
        (lambda b, x: b.control("u", values={"on"}), "not str"),
        (lambda b, x: b.control("u", values=[0, 1], bounds=(0, 1)), "either bounds or values"),
        (lambda b, x: b.reset_at(1), "pairs"),
        (lambda b, x: b.reset_at(1, x, 0), "pairs"),
        (lambda b, x: b.reset_at(x > 0, (x, 0)), "expected a number"),
        (lambda b, x: b.reset_when(x, (x, 0)), "expected a condition"),
        (lambda b, x: b.dwell(x == 1, 2), "Builder.equal"),
    ],
)
def test_a_wrong_call_adds_nothing(call, words):
    b = Builder()
    x = b.state("x")
    with pytest.raises(UsageError, match=words):
        call(b, x)
    b.control("u")
    assert b.text() == "state x\ncontrol u\n"
