"""Problems beyond the theory, judged by their own equilibrium conditions."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

import eqref

vi = eqref.variational_inequality
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:test_not_monotone")


def josephy(x):
    M = np.array([[3, 2, 2, 0, 1, 3], [2, 0, 1, 1, 3, 2], [3, 1, 2, 0, 2, 3], [1, 0, 3, 0, 2, 3]])
    return M @ [x[0] ** 2, x[0] * x[1], x[1] ** 2, x[0], x[2], x[3]] - [6, 2, 1, 3]


def mathiesen(x):
    y, p, q, r = x
    income = 5 * q + 3 * r
    return np.array([q + r - p, y - 0.9 * income / p, 5 - y - 0.1 * income / q, 3 - y])


def ten_firms(x):
    cost, price = np.array([5, 3, 8, 5, 1, 3, 7, 4, 6, 3]), (5000 / x.sum()) ** (1 / 1.2)
    power = 1 / np.array([1.2, 1, 0.9, 0.6, 1.5, 1, 0.7, 1.1, 0.95, 0.75])
    return cost + (10 * x) ** power - price * (1 - x / (1.2 * x.sum()))


@pytest.mark.parametrize(
    ("F", "lower", "starts"),
    [
        (josephy, [0] * 4, [0, 100, (1, 0, 1, 0), (1, 0, 0, 0), (0, 1, 1, 0), (0, 1, 0, 1)]),
        (mathiesen, [0, 1e-6, 1e-6, 0], [1, 10, (100, 1, 15, 4)]),
        (ten_firms, [0] * 10, [1, 10, (7, 4, 3, 1, 18, 4, 1, 6, 3, 2)]),
    ],
)
def test_published_complementarity_problems(F, lower, starts):
    for x0 in [None, *starts]:
        result = eqref.solve(vi(F, len(lower), bounds=Bounds(lower, np.inf)), x0)
        assert result.success and np.abs(np.minimum(result.x - lower, F(result.x))).max() < 1e-5


def bimatrix(rng):
    m, n = rng.integers(2, 9, 2)
    A, B = rng.normal(size=(2, m, n))
    J = np.block([[np.zeros((m, m)), A], [B.T, np.zeros((n, n))]])
    sums = LinearConstraint(np.repeat(np.eye(2), [m, n], 1), 1, 1)

    def regret(x):
        u, v = x[:m], x[m:]
        return max(u @ A @ v - (A @ v).min(), u @ B @ v - (u @ B).min())

    problem = vi(lambda x: J @ x, m + n, jac=lambda x: J, constraints=sums, bounds=(0, 1))
    return problem, lambda: np.append(rng.dirichlet([1] * m), rng.dirichlet([1] * n)), regret


def complementarity(rng, curvature=0.0):
    n = rng.integers(2, 11)
    M, Q, is_on = rng.normal(size=(n, n)), curvature * rng.normal(size=(n, n)), rng.random(n) < 0.5
    planted = is_on * rng.uniform(0.2, 2, n)
    q = ~is_on * rng.uniform(0.2, 2, n) - M @ planted - Q @ planted**2
    problem = vi(lambda x: M @ x + Q @ x**2 + q, n, bounds=(0, None))
    return problem, lambda: rng.uniform(0, 3, n), lambda x: abs(np.minimum(x, problem.F(x))).max()


def quadratic_complementarity(rng):
    return complementarity(rng, 0.3)


def exchange(rng):
    """Traders with constant elasticities of substitution; F is the excess supply."""
    n, m = rng.integers(3, 9), rng.integers(2, 6)
    tastes, goods = rng.uniform(0.1, 1, (m, n)) ** 2, rng.uniform(0, 1, (m, n)) ** 4 + 1e-3
    elasticity = rng.choice([0.05, 0.2, 0.5, 2], m)[:, None]

    def F(p):
        shares = tastes * p**-elasticity
        return goods.sum(0) - (goods @ p / (shares @ p)) @ shares

    problem = vi(F, n, constraints=LinearConstraint(np.ones(n), 1, 1), bounds=(1e-9, 1))
    return problem, lambda: rng.dirichlet([1] * n), lambda p: abs(np.minimum(p - 1e-9, F(p))).max()


# Of the 80 runs of each family, version 0.1 solved these many.
@pytest.mark.parametrize(
    ("family", "least"),
    [(bimatrix, 80), (complementarity, 67), (quadratic_complementarity, 65), (exchange, 80)],
)
def test_seeded_families(family, least):
    solved = 0
    for seed in range(20):
        problem, start, error = family(np.random.default_rng(seed))
        for x0 in [None, start(), start(), start()]:
            result = eqref.solve(problem, x0, maxiter=200)
            assert not result.success or error(result.x) < 1e-4
            solved += result.success
    assert solved >= least
