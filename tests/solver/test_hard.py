"""Degenerate, badly scaled, singular and nonsmooth problems, and those with no solution."""

import math

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted import nearest
from scipy import sparse
from scipy.optimize import LinearConstraint, linprog
from scipy.special import huber

import eqref

program, vi = eqref.convex_program, eqref.variational_inequality
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:test_hard")  # of the models below


def linear_program(cost, rows, feasible):
    cost, level = np.array(cost, float), np.array(rows) @ feasible
    return program(
        lambda x: cost @ x,
        cost.size,
        grad=lambda x: cost,
        hess=lambda x: np.zeros((cost.size, cost.size)),
        constraints=LinearConstraint(rows, level, level),
        bounds=(0, None),
    )


def assert_solves(problem, answer, x0=None):
    result = eqref.solve(problem, x0)
    assert result.success, result.message
    assert_allclose(result.x, answer, rtol=1e-6, atol=1e-6)
    assert eqref.certify(problem, result.x).ok
    for x in result.history.x[result.history.kind != "path"]:
        assert_allclose(eqref.project(problem, x), x, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize(
    ("cost", "rows", "solution"),
    [
        ([0, 1, 1, 100], [[100, 1, 1, 0], [-1, 0, 0.01, 0], [0, 0, 100, 0.01]], [0, 0, 0, 1]),
        ([9900, 100, 0, 1.01], [[100, 1, 0, 0.01], [100, 0, 1, 0]], [1e5, 1e5, 0, 0]),
        ([0, 1.01, 1.01, 0.01], [[0.01, 0.01, 0.01, 100], [0.01, -1, 0, 100]], [1e5, 1, 0, 0]),
    ],
)
def test_degenerate_linear_programs(cost, rows, solution):
    problem = linear_program(cost, rows, solution)
    assert eqref.certify(problem, solution).ok
    assert_solves(problem, solution)


def test_planted_linear_programs():
    """The cost is a combination of the rows, plus something >= 0 where the planted x is zero."""
    for seed in range(60):
        rng = np.random.default_rng(seed)
        n = rng.integers(3, 9)
        rows = rng.choice([0, 0, 1, -1, 0.01, 100], (rng.integers(1, n), n))
        x = rng.choice([0, 0, 1, 1e5], n)
        cost = (
            rng.choice([0, 1, 100, 0.01], n) * (x == 0) + rng.choice([0, 1, -1], len(rows)) @ rows
        )
        result = eqref.solve(linear_program(cost, rows, x))
        assert result.success, seed
        assert abs(cost @ (result.x - x)) <= 1e-6 * (1 + np.abs(cost) @ x), seed


def test_a_free_variable_split_in_two_does_not_run_off():
    """Only x₀ - x₁ matters. Were both huge, a relative test could not see the last equation."""
    rows = [[1, -1, 1, 0], [50, -50, 0, 1]]
    result = eqref.solve(linear_program([1, -1, 2, 1], rows, [3, 1, 0, 0]), [0, 9, 11, 550])
    assert_allclose([result.x[0] - result.x[1], *result.x[2:]], [2, 0, 0], atol=1e-6)


def test_far_bounds():
    assert_solves(vi(lambda x: [x[0] - 1e10, x[1] ** 3 - 8], 2, bounds=(0, 1e12)), [1e10, 2])
    assert not eqref.certify(nearest([1e9, 2], bounds=(0, 1e20)), [1e9, 9]).ok
    t, row = np.linspace(-1, 1, 401), LinearConstraint(np.ones(401), 401, 401)
    many = vi(lambda x: x - t, 401, jac=lambda x: sparse.eye(401), constraints=row, bounds=(0, 1e8))
    assert_solves(many, t + 1)


def test_many_constraints_on_two_variables():
    angle = 2 * np.pi * np.arange(2000) / 2000
    sides = LinearConstraint(np.c_[np.cos(angle), np.sin(angle)], -np.inf, 1)
    result = eqref.solve(vi(lambda x: [0, 1], 2, constraints=sides), [0.8, 0.5])
    assert result.success and result.x[1] == pytest.approx(-1) and result.nlin < 50


@pytest.mark.parametrize("third", [0.3333, 0.333333])
def test_nearly_parallel_equations(third):
    """A sum, and a mean with rounded weights: together they say z = 1 and x + y = 2."""
    rows = LinearConstraint([[1, 1, 1], [third, third, 1 - 2 * third]], [3, 1], [3, 1])
    assert_solves(nearest([1, 2, 3], constraints=rows), [0.5, 1.5, 1])


def test_a_linear_cost_under_exponentials():
    bounds = [(0, 50), (0, 50), (0, 20)]
    problem = program(
        lambda x: -x[0], 3, constraints=lambda x: np.exp(x[:2]) - x[1:], bounds=bounds
    )
    assert_solves(problem, [math.log(math.log(20)), math.log(20), 20], [0, 2, 8])


@pytest.mark.parametrize("x0", [None, [1, 0, 0, 0, 0]])  # the logarithm fails at the second
def test_entropy_with_tiny_shares(x0):
    cost, simplex = 10.0 * np.arange(5), LinearConstraint(np.ones(5), 1, 1)
    problem = program(lambda x: x @ (np.log(x) + cost), 5, constraints=simplex, bounds=(0, 1))
    result = eqref.solve(problem, x0)
    assert result.success
    assert_allclose(result.x, np.exp(-cost) / np.exp(-cost).sum(), atol=1e-6)


def test_traffic_on_a_grid():
    """In equilibrium, no other routing is cheaper at the travel times that it causes."""
    rng, nodes = np.random.default_rng(0), np.arange(25).reshape(5, 5)
    a, b = np.append(nodes[:, :-1], nodes[:-1]), np.append(nodes[:, 1:], nodes[1:])
    m = 2 * a.size
    links = sparse.csr_array((np.repeat([1.0, -1], m), (np.r_[a, b, b, a], np.tile(range(m), 2))))
    rows = sparse.kron(sparse.eye(6), links).tocsr()
    total = sparse.kron(np.ones((1, 6)), sparse.eye(m)).tocsr()
    trips = rng.integers(0, 30, (6, 25)) * 100.0 * (1 - np.eye(6, 25))
    supply = (np.eye(6, 25) * trips.sum(1, keepdims=True) - trips).ravel()
    free, cap = rng.uniform(2, 10, m), rng.uniform(5e3, 2e4, m)
    problem = vi(
        lambda x: (free * (1 + 0.15 * (total @ x / cap) ** 4)) @ total,
        6 * m,
        jac=lambda x: total.T @ sparse.diags(0.6 * free * (total @ x) ** 3 / cap**4) @ total,
        constraints=LinearConstraint(rows, supply, supply),
        bounds=(0, None),
    )
    result = eqref.solve(problem)
    times = problem.F(result.x)
    assert result.success and result.nlin < 60
    assert linprog(times, A_eq=rows, b_eq=supply).fun == pytest.approx(times @ result.x, rel=1e-8)


def test_flat_and_steep_smooth_functions_are_not_kinks():
    assert_solves(vi(lambda x: np.arctan(100 * (x - 0.3)), 1, bounds=(-10, 10)), 0.3, 3)
    assert_solves(program(lambda x: np.logaddexp(x - 101, 101 - x).sum(), 1), 101)
    assert_solves(program(lambda x: huber(1, x - [10, 10.5, 11, 300, -70]).sum(), 1), 10.5)


v, TARGET = cp.Variable(3), np.array([3.0, -1, 2])
PRODUCERS = [
    lambda x, i=i: max(10 * x[i], 40 * x[i] - 750) - x[i] * (100 - x.sum()) for i in (0, 1)
]


def test_a_kink_at_the_start_is_no_obstacle():
    problem = program(cp.norm(v) + cp.sum_squares(v - TARGET), [v])
    assert_solves(problem, TARGET * (1 - 0.5 / np.linalg.norm(TARGET)))


@pytest.mark.parametrize(
    ("problem", "answer"),
    [
        (nearest([0.3, 0.4, -2], constraints=cp.norm(v[:2]) <= v[2]), 0),
        (nearest([3, 4], constraints=lambda x: x.max() - 1), 1),
        (eqref.nash_game(PRODUCERS, 1, bounds=(0, 80)), 25),
        (program(lambda x: abs(x[0] - 1) + x @ x / 10, 2), [1, 0]),
        (program(lambda x: 10 * abs(x[0] - 2 * x[1]) + x.sum(), 2, bounds=(-5, 5)), [-5, -2.5]),
    ],
)
def test_a_kink_at_the_solution_is_solved_or_named(problem, answer):
    result = eqref.solve(problem)
    if result.success:
        assert_allclose(result.x, answer, rtol=1e-6, atol=1e-6)
    else:
        assert "kink" in result.message and '"Kinks"' in result.message and result.nit < 300


HALVES = np.full((2, 2), 0.5)


@pytest.mark.parametrize(
    "problem",
    [
        eqref.fixed_point(lambda x: x + 1, 1),
        eqref.fixed_point(lambda x: HALVES @ x + 1, 2, jac=lambda x: HALVES, bounds=(0, None)),
        vi(lambda x: [2 * (x[0] - x[1]), 2 * (x[1] - x[0]) - 1], 2),
        vi(lambda x: [x[0] - x[1], x[1] - x[0] - 1e-3], 2, bounds=(0, None)),
        nearest([1e7, 1e7], constraints=[lambda x: x[0] - x[1], lambda x: 1 - x[0] + x[1]]),
    ],
)
def test_an_error_that_is_small_only_beside_a_runaway_x_is_no_success(problem):
    assert not eqref.solve(problem, maxiter=50).success


def test_an_underflow_is_no_solution():
    verdict = eqref.certify(vi(lambda x: -np.exp(-x), 1, bounds=(0, None)), 1e4)
    assert not verdict.ok and "underflows" in verdict.message


@pytest.mark.parametrize("n", [4, 8, 20])
def test_many_kinks_that_meet_at_the_start_are_no_solution(n):
    """The steep terms make all entries equal, and the rest pulls them to the target's mean."""
    target = np.linspace(0, 2, n)
    problem = program(lambda x: 100 * np.abs(np.diff(x)).sum() + np.sum((x - target) ** 2), n)
    assert not eqref.certify(problem, 0).ok
