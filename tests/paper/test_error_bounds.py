"""The inequalities of "Error bounds and rates", on random problems with a planted solution.

F is affine and the constraints are quadratic, so every constant is an eigenvalue or a norm.
"""

from functools import cache

import numpy as np
import pytest
from numpy.linalg import eigvalsh, norm
from scipy.optimize import NonlinearConstraint

import eqref

DUAL = {1: np.inf, 2: 2, np.inf: 1}
BETA, GAMMA = 0.1, 0.5
SLACK = 1e-9
N, M = 4, 3

seeds = pytest.mark.parametrize("seed", range(4))
norms = pytest.mark.parametrize("p", DUAL)


class Planted:
    """Two constraints bind at the solution and one is slack. For an odd seed a bound binds too.

    With ``strong=False``, F is a pure rotation and only the constraints give descent.
    """

    def __init__(self, seed, strong=True):
        self.rng = rng = np.random.default_rng(seed)
        root, skew = rng.normal(size=(2, N, N)) / 2
        A = skew - skew.T + strong * (root @ root.T + 0.5 * np.eye(N))
        roots = rng.normal(size=(M, N, N)) / 2
        H = roots @ roots.transpose(0, 2, 1) + 0.3 * np.eye(N)
        self.star = star = rng.uniform(-0.5, 0.5, N)
        self.multipliers = np.array([*rng.uniform(0.3, 2, 2), 0])
        self.G = G = rng.normal(size=(M, N))
        G[:, 0] = 0.5 + np.abs(G[:, 0])  # a short step along -e₀ reaches a Slater point
        at_star = -self.multipliers @ G
        if seed % 2:
            star[-1] = 1
            at_star[-1] -= 1

        def c(x):
            return (G + H @ (x - star) / 2) @ (x - star) - [0, 0, 0.5]

        self.problem = eqref.variational_inequality(
            lambda x: A @ (x - star) + at_star,
            N,
            jac=lambda x: A,
            constraints=NonlinearConstraint(c, -np.inf, 0, lambda x: G + H @ (x - star)),
            bounds=(-1, 1),
        )
        self.mu, self.L_F = eigvalsh(A + A.T)[0] / 2, norm(A, 2)
        self.mu_c, self.L_c = eigvalsh(H)[:, 0], eigvalsh(H)[:, -1]

    def gap(self, x, alpha):
        return eqref.gap(self.problem, np.clip(x, -1, 1), alpha=alpha)

    def K(self, alpha, epsilon, p, multipliers):
        lipschitz = self.L_F + multipliers @ self.L_c
        return lipschitz**2 / (2 * alpha) + norm(self.L_c, p) / (2 * epsilon)

    def R(self, alpha):
        excess = max(0, self.multipliers @ self.L_c / 2 - alpha)
        return (self.L_F + alpha) / self.mu + np.sqrt(excess / self.mu)

    def tail(self, method, alpha, p, **options):
        """ε, the subproblems, ψ, the steps and K, from the last change of ε in a run."""
        x0 = self.rng.uniform(-1, 1, N)
        past = method(self.problem, x0, alpha=alpha, p=p, tol=1e-4, maxiter=15, **options).history
        epsilon = past.epsilon[-1]
        start = np.argmax(past.epsilon[1:] == epsilon)
        gaps = [self.gap(x, alpha) for x in past.x[start:]]
        psi = np.array([at.penalized(epsilon, p) for at in gaps])
        K = max(self.K(alpha, epsilon, p, at.multipliers) for at in gaps[:-1])
        return epsilon, gaps[:-1], psi, past.step[start + 1 :], K


@cache
def sampled(seed, strong=True):
    """A problem, and (α, x, subproblem) at all distances from its solution."""
    case = Planted(seed, strong)
    rows = []
    for alpha in np.array([0.3, 2, 12]) * (case.mu if strong else 1):
        for share in np.geomspace(1e-3, 1, 16):
            x = case.star + share * (case.rng.uniform(-1, 1, N) - case.star)
            rows.append((alpha, x, case.gap(x, alpha)))
    return case, rows


@cache
def trials(seed, strong):
    """The subproblems at x + t d, for each row of `sampled`."""
    case, rows = sampled(seed, strong)
    return [{t: case.gap(x + t * at.d, a) for t in (0.002, 0.05, 0.4, 1)} for a, x, at in rows]


@seeds
def test_the_planted_point_is_the_solution(seed):
    case, rows = sampled(seed)
    at = case.gap(case.star, 1)
    assert norm(at.d) < SLACK
    assert at.multipliers == pytest.approx(case.multipliers, abs=1e-8)
    assert {at.violation() > 0 for _, _, at in rows} == {True, False}


@seeds
def test_the_price_of_leaving_the_feasible_set(seed):
    case, rows = sampled(seed)
    for _, x, at in rows:
        assert case.problem.F(case.star) @ (x - case.star) >= -case.multipliers @ at.c - SLACK


@seeds
@norms
def test_psi_bounds_the_error(seed, p):
    case, rows = sampled(seed)
    for alpha, x, at in rows:
        passing = at.dual_norm(p) + 1e-6
        # s = 1 is the bound that needs no multiplier check.
        for s, weight in [(1, 0.01), (1, 100), (1 / 2, passing), (1 / 12, passing)]:
            spare = (weight - norm(case.multipliers, DUAL[p])) * at.violation(p)
            least = s * ((case.mu - s * alpha / 2) * norm(x - case.star) ** 2 + spare)
            assert at.penalized(1 / weight, p) >= least - SLACK


@seeds
@norms
def test_the_threshold_is_sharp(seed, p):
    case, rows = sampled(seed)
    sharp = 1 / norm(case.multipliers, DUAL[p])
    assert all(at.penalized(sharp, p) > 0 for alpha, _, at in rows if alpha <= 2 * case.mu)

    # Violate the binding constraints in the proportions that make Hölder's inequality an equation.
    active = case.multipliers[:2]
    shares = {1: 1.0 * (active == active.max()), 2: active, np.inf: np.ones(2)}[p]
    u = np.append(np.linalg.lstsq(case.G[:2, :-1], shares, rcond=None)[0], 0)
    for alpha in (0.1, 1, 10):
        assert case.gap(case.star + 1e-5 * u, alpha).penalized(1.01 * sharp, p) < 0


@norms
def test_the_threshold_belongs_to_the_least_multiplier(p):
    twice = eqref.variational_inequality(
        lambda x: x - 1, 1, constraints=lambda x: [x[0], x[0]], bounds=(-1, 1)
    )
    at, sharp = eqref.gap(twice, [1e-3]), 1 / norm([0.5, 0.5], DUAL[p])
    assert at.penalized(1.01 * sharp, p) < 0 < at.penalized(sharp, p)


@seeds
def test_the_direction_bounds_the_error(seed):
    case, rows = sampled(seed)
    for alpha, x, at in rows:
        assert norm(x - case.star) <= case.R(alpha) * norm(at.d)


@seeds
@norms
@pytest.mark.parametrize("strong", [True, False])
def test_the_descent_lemma(seed, p, strong):
    """With the effective modulus, which implies the lemma with μ."""
    case, rows = sampled(seed, strong)
    for (alpha, _, at), ahead in zip(rows, trials(seed, strong)):
        mu, dd = case.mu + at.multipliers @ case.mu_c, at.d @ at.d
        for weight in (0.01, at.dual_norm(p) + 0.01):
            psi, K = at.penalized(1 / weight, p), case.K(alpha, 1 / weight, p, at.multipliers)
            sigma = psi + (mu - alpha / 2) * dd
            margin = weight - at.dual_norm(p)
            assert sigma >= mu * dd + margin * at.violation(p) - SLACK
            for t, there in ahead.items():
                fall = psi - there.penalized(1 / weight, p)
                assert fall >= sigma * t - K * t**2 * dd - SLACK
                if margin >= 0 and t <= mu / K:
                    assert fall >= min(1, 2 * mu / alpha) * t * (1 - K * t / mu) * psi - SLACK


@seeds
@norms
@pytest.mark.parametrize("delta", [0, 1])
def test_algorithm_2_is_linear(seed, p, delta):
    case = Planted(seed)
    alpha = (1.5, 8)[seed // 2] * case.mu
    epsilon, gaps, psi, steps, K = case.tail(eqref.algorithm2, alpha, p, delta=delta)
    kappa = min(1, 2 * case.mu / alpha)
    margin = max(
        1 / epsilon - max(at.dual_norm(p) for at in gaps),
        kappa * (1 / epsilon - norm(case.multipliers, DUAL[p])),
    )
    assert all(margin * at.violation(p) <= value + SLACK for at, value in zip(gaps, psi))
    T = 1 / (K / case.mu + BETA * (1 + delta / margin) / kappa)
    tau = GAMMA ** max(0, np.ceil(np.log(T) / np.log(GAMMA)))
    assert steps.min() >= tau
    assert (psi[1:] <= (1 - BETA * tau**2) * psi[:-1]).all()


@pytest.mark.parametrize("alpha", [2, 5, 18])
def test_the_rate_of_full_steps_is_attained(alpha):
    # μ = 1 and L_F² = 2, so κ = 2/α, K = 1/α and T >= 1.
    A = np.array([[1, 1], [-1, 1]])
    spiral = eqref.variational_inequality(lambda x: A @ x, 2, bounds=(-1, 1))
    psi = eqref.algorithm2(spiral, [0.1, 0], alpha=alpha, delta=0, maxiter=5).history.psi
    assert psi[1:] / psi[:-1] == pytest.approx(1 - 2 / alpha * (1 - 1 / alpha))


@seeds
@norms
def test_the_recursion_of_algorithm_1(seed, p):
    case = Planted(seed)
    alpha = (1.5, 8)[seed // 2] * case.mu
    epsilon, gaps, psi, steps, K = case.tail(eqref.algorithm1, alpha, p)
    kappa, t_bar = min(1, 2 * case.mu / alpha), min(1, case.mu / (2 * K))
    r = np.array([norm(at.d) for at in gaps])
    A = max(
        norm(case.problem.F(x)) + norm(norm(case.problem.c_jac(x), axis=1), p) / epsilon
        for x in (np.clip(at.y - at.d, -1, 1) for at in gaps)
    )
    assert (psi[:-1] <= A * r).all()
    assert (steps >= GAMMA * np.minimum(t_bar, kappa * psi[:-1] / (2 * BETA * r))).all()
    b = min(
        GAMMA * kappa * t_bar / (2 * np.sqrt(psi[0])),
        GAMMA * kappa**2 * np.sqrt(alpha / 2) / (4 * BETA),
        BETA * t_bar**2 / (A * np.sqrt(psi[0])),
    )
    assert (psi[1:] <= psi[:-1] - b * psi[:-1] ** 1.5).all()


@pytest.mark.parametrize(
    ("alpha", "beta", "gamma"), [(1, 0.1, 0.5), (3, 0.5, 0.3), (0.5, 0.9, 0.6)]
)
def test_algorithm_1_is_no_faster_on_example_2_1(alpha, beta, gamma):
    problem = eqref.examples.example_2_1()
    run = eqref.algorithm1(
        problem, [0.1, 0], alpha=alpha, beta=beta, gamma=gamma, tol=0, maxiter=60
    )
    r = run.history.residual[-30:]
    increments = alpha * beta * np.diff(1 / r)  # the limits hold up to O(r), here 5%
    assert 0.95 * gamma < increments.min() <= increments.max() < 1.05
