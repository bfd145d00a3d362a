"""HiGHS's word is checked: certificates, tightening, and what happens when it fails."""

import itertools
import math
import threading
from dataclasses import replace

import highspy
import numpy as np
import pytest
from scipy.optimize import linprog

from ocdsl.solvers.linear import branching, certificates, simplex, tightening
from ocdsl.solvers.linear.highs import Limits
from ocdsl.solvers.linear.programme import INFEASIBLE, OPTIMAL, UNBOUNDED, UNKNOWN, Programme

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def programme(matrix, limits, cost, upper, whole=False):
    matrix, cost = np.array(matrix, float), np.array(cost, float)
    plain = Programme.dense(matrix, np.array(limits, float), np.zeros(len(matrix), bool), 0 * cost, upper + 0 * cost)
    return plain.with_columns(cost=cost, is_whole=np.broadcast_to(whole, cost.shape))


def searched(problem):
    return branching.solve(problem, Limits(1e-7, 60.0), 1e-7, None, lambda *_: None)


@pytest.mark.parametrize("seed", range(20))
def test_units_that_span_many_powers_of_ten_change_nothing(seed):
    draw = np.random.default_rng(seed)
    matrix, limits, cost = draw.uniform(0.1, 1, (4, 5)), draw.uniform(1, 2, 4), -draw.uniform(0.1, 1, 5)
    rows, columns = 10.0 ** draw.integers(-9, 9, (4, 1)), 10.0 ** draw.integers(-9, 9, 5)
    reply = simplex.solve(programme(rows * matrix * columns, rows[:, 0] * limits, cost * columns, math.inf))
    best = linprog(cost, matrix, limits).fun
    assert reply.status == OPTIMAL
    assert (cost * columns @ reply.point, reply.bound) == pytest.approx((best, best), rel=1e-8)


@pytest.mark.parametrize("seed", range(20))
def test_any_multipliers_give_a_true_bound(seed):
    draw = np.random.default_rng(seed)
    matrix, limits, cost = draw.normal(size=(3, 4)), draw.uniform(0, 1, 3), draw.normal(size=4)
    problem, best = programme(matrix, limits, cost, 5.0), linprog(cost, matrix, limits, bounds=(0, 5)).fun
    multipliers, nowhere = draw.normal(size=3), np.zeros(4, bool)
    assert certificates.dual_bound(problem, draw.uniform(0, 5, 4), np.ones(4), multipliers, nowhere) <= best + 1e-12
    assert not certificates.proves_infeasible(problem, np.zeros(4), np.ones(4), multipliers)


def test_a_ray_is_checked_against_rows_and_bounds():
    problem = programme([[1, -1]], [1], [-1, 0], math.inf)
    assert simplex.solve(problem).status == UNBOUNDED
    assert certificates.is_ray(problem, np.array([1.0, 1.0]), np.ones(2))
    assert not certificates.is_ray(problem, np.array([1.0, 0.999]), np.ones(2))
    assert not certificates.is_ray(problem.with_columns(upper=np.array([math.inf, 1e30])), np.ones(2), np.ones(2))


@pytest.mark.parametrize(("limit", "status"), [(-1.0, OPTIMAL), (-2.0, OPTIMAL), (-2.001, INFEASIBLE)])
def test_a_corner_is_feasible_and_a_little_more_is_not(limit, status):
    assert simplex.solve(programme([[-1, -1]], [limit], [1, 1], 1.0)).status == status


@pytest.mark.parametrize("seed", range(30))
def test_big_ms_of_any_size_give_the_optimum_of_enumeration(seed):
    draw, count = np.random.default_rng(seed), 3
    big, fees, prices, need = 10.0 ** draw.integers(2, 13), draw.uniform(1, 5, count), draw.uniform(1, 3, count), 2.0
    # Half of the seeds switch each flow on with a binary, and the others off.
    sign = (-1) ** seed
    matrix = np.block([[np.eye(count), -sign * big * np.eye(count)], [-np.ones(count), np.zeros(count)]])
    upper, limits = np.repeat([big, 1.0], count), [*[big * (sign < 0)] * count, -need]
    problem = programme(matrix, limits, [*prices, *sign * fees], upper, np.repeat([False, True], count))
    reply, best = searched(replace(problem, offset=fees.sum() * (sign < 0))), min(fees + need * prices)
    assert problem.cost_at(reply.point) + fees.sum() * (sign < 0) == pytest.approx(best)
    assert best - 1e-5 <= reply.bound <= best


@pytest.mark.parametrize(("factors", "limit"), [((0.5, 1.5), 3.0), ((0.1, 0.2), 0.3), ((2, -4), 1.0), ((2, 3), 6.0)])
def test_closing_an_open_row_of_whole_numbers_keeps_its_points(factors, limit):
    problem = programme([factors], [limit], [0, 0], 9.0, True).with_rows(is_open=np.array([True]))
    closed = tightening.with_whole_edges(problem)
    for point in map(np.array, itertools.product(range(10), repeat=2)):
        excess = closed.excess(point)[0]
        is_kept = excess < -1e-9 if closed.rows.is_open[0] else excess < 1e-9
        assert is_kept == (point @ factors < limit - 1e-9)


def test_an_error_of_highs_is_no_bound(monkeypatch):
    problem = programme([[3, 5]], [100], [-2, -3], 100.0, True)
    assert searched(problem).bound == pytest.approx(-66)
    monkeypatch.setattr(highspy.Highs, "run", lambda _: highspy.HighsStatus.kError)
    reply = searched(problem)
    assert (reply.status, reply.bound) == (UNKNOWN, -math.inf)


def test_asking_for_a_point_leaves_the_callers_thread_free_to_choose_its_threads():
    def caller():
        found.append(simplex.has_point(programme([[1, 1]], [-1], [0, 0], 1.0), 1e-7))
        own = highspy.Highs()
        own.setOptionValue("output_flag", False)
        own.setOptionValue("threads", 2)
        own.addVar(0, 1)
        own.run()
        found.append(own.getModelStatus().name)

    found = []
    (thread := threading.Thread(target=caller)).start()
    thread.join()
    assert found == [False, "kOptimal"]
