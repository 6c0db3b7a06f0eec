"""The subproblem, the gap functions and the check of Theorem 3.1."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from published import PUBLISHED
from scipy.optimize import LinearConstraint, NonlinearConstraint

import eqref
from eqref.examples import example_2_1, shifted_example

# Worked by hand: y is the projection of x - F(x) / alpha onto the square cut by one tangent.
WORKED = [
    (example_2_1, (0.5, 0), 1, (0, 0.5), 0.25, 0, -0.75),
    (example_2_1, (0.5, 0), 2, (0.25, 0.25), 0.125, 0, -0.75),
    (example_2_1, (1, 0.5), 0.25, (-1, 1), 2.71875, 0, 0.25),
    (shifted_example, (0, 0), 1, (1, 1), 6.2, 0, -1),
    (shifted_example, (1, 1), 1, (0.5, 1), -1.025, 1.15, 1),
    (shifted_example, (0.75, 1), 1, (0.415, 0.97), -0.8378125, 1.59, 0.5625),
]


@pytest.mark.parametrize("form", ["exact", "differences", "bifunction"])
@pytest.mark.parametrize(("example", "x", "alpha", "y", "value", "multiplier", "c"), WORKED)
def test_worked_values(form, example, x, alpha, y, value, multiplier, c):
    exact = example()
    problem = {
        "exact": exact,
        "differences": PUBLISHED[exact.name].build(),
        "bifunction": eqref.Problem(exact.f, 2, constraints=exact.constraints, bounds=(-1, 1)),
    }[form]
    at = eqref.gap(problem, x, alpha=alpha)
    assert_allclose(
        [*at.y, at.value, *at.multipliers, *at.c], [*y, value, multiplier, c], atol=1e-9
    )


@pytest.mark.parametrize(
    ("epsilon", "slope", "holds"), [(10, 0.225, False), (2, -0.175, False), (0.5, -1.675, True)]
)
def test_slope_of_psi_and_the_check(epsilon, slope, holds):
    problem, x, d, t = shifted_example(), np.ones(2), np.array([-0.5, 0]), 1e-7
    here, there = (eqref.penalized_gap(problem, z, epsilon=epsilon) for z in (x, x + t * d))
    assert (there - here) / t == pytest.approx(slope, abs=1e-5)
    check = eqref.multiplier_check(problem, x, epsilon=epsilon)
    assert check.holds is holds and bool(check) is holds
    assert check.dual_norm == pytest.approx(1.15)


def test_d_cannot_replace_the_linearisation():
    on_d = eqref.variational_inequality(shifted_example().F, 2, bounds=(-1, 1))
    assert eqref.gap(on_d, [0.6, 0.8]).value == pytest.approx(1.5)
    assert eqref.gap(shifted_example(), [0.6, 0.8]).value == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize(("p", "q"), [(1, np.inf), (1.5, 3), (2, 2), (4, 4 / 3), (np.inf, 1)])
def test_norms_and_lambda_plus(p, q):
    # With c(y) = y and x = (1, 2, -1), y = 0 and λ = x - F = (3, 4, 5); c_3 is not violated.
    problem = eqref.variational_inequality(lambda x: [-2, -2, -6], 3, constraints=lambda x: x)
    x = [1, 2, -1]
    assert_allclose(eqref.gap(problem, x).multipliers, [3, 4, 5])
    check = eqref.multiplier_check(problem, x, epsilon=1, p=p)
    assert check.dual_norm == pytest.approx(np.linalg.norm([3, 4], q))
    psi = eqref.penalized_gap(problem, x, epsilon=0.5, p=p)
    assert psi == pytest.approx(-3 + 2 * np.linalg.norm([1, 2], p))


def test_extreme_p_does_not_overflow():
    at = eqref.gap(eqref.variational_inequality(lambda x: -x, 2, constraints=lambda x: x), [30, 40])
    assert at.violation(1e6) == pytest.approx(40)
    assert at.dual_norm(1 + 1e-9) == pytest.approx(80)


@pytest.mark.parametrize("seed", range(12))
def test_subproblem_against_cvxpy(seed):
    rng = np.random.default_rng(seed)
    n, alpha, weight = int(rng.integers(2, 7)), 10 ** rng.uniform(-1, 1), seed % 2
    M, B, A = rng.normal(size=(n, n)), rng.normal(size=(3, n)), rng.normal(size=(1, n))
    q, centres, x = 4 * rng.normal(size=n), 0.2 * rng.normal(size=(3, n)), rng.uniform(-1, 1, n)
    balls = NonlinearConstraint(
        lambda x: ((x - centres) ** 2).sum(1), -np.inf, 1, lambda x: 2 * (x - centres)
    )
    region = {"constraints": [balls, LinearConstraint(A, -0.1, 0.1)], "bounds": (-1, 1)}
    if weight:  # neither affine nor quadratic in y
        problem = eqref.Problem(
            lambda x, y: (M @ x + q) @ (y - x) + np.exp(B @ y).sum() - np.exp(B @ x).sum(),
            n,
            grad_y=lambda x, y: M @ x + q + np.exp(B @ y) @ B,
            **region,
        )
    else:
        problem = eqref.variational_inequality(lambda x: M @ x + q, n, **region)
    y = cp.Variable(n)
    objective = (M @ x + q) @ (y - x) + alpha * cp.sum_squares(y - x) / 2
    objective += weight * (cp.sum(cp.exp(B @ y)) - np.exp(B @ x).sum())
    in_d = [cp.abs(y) <= 1, cp.abs(A @ y) <= 0.1]
    tangents = balls.fun(x) + balls.jac(x) @ (y - x) <= 1
    tight = {"solver": cp.CLARABEL, "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10}
    minimum = cp.Problem(cp.Minimize(objective), [tangents, *in_d]).solve(**tight)
    at = eqref.gap(problem, x, alpha=alpha)
    assert at.value == pytest.approx(-minimum, abs=1e-7)
    assert_allclose(at.y, y.value, atol=1e-4)
    assert_allclose(at.multipliers, tangents.dual_value, atol=1e-3)

    in_c = [cp.norm(y - centre) <= 1 for centre in centres]
    minimum = cp.Problem(cp.Minimize(objective), in_c + in_d).solve()
    classical = eqref.classical_gap(problem, x, alpha=alpha)
    assert classical.value == pytest.approx(-minimum, abs=1e-6)
    assert classical.value <= at.value + 1e-8


@pytest.mark.parametrize("seed", range(10))
def test_subproblem_finds_a_planted_minimiser_to_nine_digits(seed):
    rng = np.random.default_rng(seed)
    x, y, normal = rng.uniform(-2, 2, (3, 4))
    q = -(np.exp(y) + y**3 + (y - x) + 1.5 * normal)
    problem = eqref.convex_program(
        lambda z: np.sum(np.exp(z) + z**4 / 4) + q @ z,
        4,
        grad=lambda z: np.exp(z) + z**3 + q,
        constraints=NonlinearConstraint(lambda z: normal @ (z - y), -np.inf, 0, lambda z: normal),
        bounds=(-9, 9),
    )
    at = eqref.gap(problem, x)
    assert_allclose([*at.y, *at.multipliers], [*y, 1.5], atol=1e-9, rtol=0)


def test_own_auxiliary_function():
    # The minimiser solves F + alpha * sinh(d) = 0.
    def h(x, y):
        return np.sum(np.cosh(y - x) - 1)

    x = np.array([0.3, 0.1])
    expected = x - np.arcsinh(np.array([0.4, -0.2]) / 2)
    for given in (h, (h, lambda x, y: -np.sinh(y - x), lambda x, y: np.sinh(y - x))):
        assert_allclose(eqref.gap(example_2_1(), x, alpha=2, h=given).y, expected, atol=1e-9)
        for method in (eqref.algorithm2, eqref.null_step_method):
            result = method(shifted_example(), x, h=given, tol=1e-3)
            assert result.success
            assert_allclose(result.x, [0.6, 0.8], atol=2e-3)


def test_auxiliary_function_with_no_curvature_at_x():
    at = eqref.gap(example_2_1(), [0.1, 0], h=lambda x, y: np.sum((y - x) ** 4) / 4)
    assert_allclose(at.d, -np.cbrt([0.1, -0.1]), atol=1e-8)


def test_classical_gap_over_a_cvxpy_set():
    v = cp.Variable(2)
    problem = eqref.variational_inequality(lambda x: [3, 4], 2, constraints=cp.norm(v, 3) <= 1)
    value = eqref.classical_gap(problem, [0, 0], alpha=0).value
    assert value == pytest.approx(np.linalg.norm([3, 4], 1.5), abs=1e-7)


def test_classical_gap_refuses_what_cvxpy_cannot_express():
    problem = eqref.variational_inequality(lambda x: x, 1, constraints=lambda x: np.exp(x) - 2)
    with pytest.raises(ValueError, match=r"constraints\[0\].*not quadratic"):
        eqref.classical_gap(problem, 0)


def test_gap_names_an_empty_set_and_a_point_outside_the_bounds():
    problem = eqref.variational_inequality(
        lambda x: x, 1, constraints=lambda x: x + 5, bounds=(0, 1)
    )
    with pytest.raises(eqref.EqrefError, match="empty"):
        eqref.gap(problem, 0.5)
    with pytest.raises(ValueError, match="outside the bounds"):
        eqref.gap(problem, 2)


def test_a_tiny_alpha_gives_the_linear_program():
    # F = (0, 1), so y goes straight down to the bound.
    assert eqref.gap(example_2_1(), [-0.5, 0.5], alpha=1e-12).value == pytest.approx(1.5, abs=1e-3)
