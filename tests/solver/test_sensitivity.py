"""`sensitivity` against derivatives worked by hand."""

import math

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted import nearest
from scipy import sparse
from scipy.optimize import LinearConstraint

import eqref

vi, SIMPLEX = eqref.variational_inequality, LinearConstraint([1, 1, 1], 1, 1)


def test_a_disc_and_its_target():
    """x = r a / ‖a‖ and λ = (‖a‖ / r - 1) / 2, for θ = (r, a)."""
    slopes = eqref.sensitivity(
        lambda t: nearest(t[1:], constraints=lambda x: x @ x - t[0] ** 2), [2, 3, 4]
    )
    e = np.array([0.6, 0.8])
    assert_allclose(slopes.x, np.column_stack([e, 0.4 * (np.eye(2) - np.outer(e, e))]), atol=1e-7)
    assert_allclose(slopes.multipliers, [[-0.625, 0.15, 0.2]], atol=1e-7)
    assert_allclose(slopes.result.x, 2 * e)


def test_a_game_without_derivatives():
    """With 12 firms, x_i = 100 - c_i - λ - cap, and the outputs sum to the cap."""

    def market(theta):
        cost = np.append(theta[1], np.full(11, 10))
        costs = [lambda x, i=i: x[i] * (cost[i] - 100 + x.sum()) for i in range(12)]
        cap = LinearConstraint(np.ones(12), ub=theta[0])
        return eqref.nash_game(costs, 1, constraints=cap, bounds=(0, None))

    slopes = eqref.sensitivity(market, [60, 11])
    assert_allclose(slopes.x, np.column_stack([[1 / 12] * 12, 1 / 12 - np.eye(12)[0]]), atol=1e-6)
    assert_allclose(slopes.multipliers, [[-13 / 12, -1 / 12]], atol=1e-6)


def test_a_sparse_problem():
    K = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(3000, 3000))
    slopes = eqref.sensitivity(lambda t: vi(lambda x: K @ x - t, 3000, jac=lambda x: K), 1.0)
    k = np.arange(1, 3001)
    assert_allclose(slopes.x, k * (3001 - k) / 2, rtol=1e-6)


SHARES = np.exp([0, -15.0, -30]) / np.exp([0, -15.0, -30]).sum()


@pytest.mark.parametrize(
    ("model", "theta", "expected"),
    [
        (lambda t: nearest([3, 4], bounds=[(0, t**2), (0, 9)]), 1.5, [3, 0]),
        (lambda t: nearest([t]), 0.0, [1]),
        (lambda t: nearest([math.log(t)]), 1e-4, [1e4]),
        (lambda t: nearest([math.log(1 - t)]), 0.999, [-1000]),
        (lambda t: nearest([0], bounds=(t, 1)), 0.999, [1]),
        (lambda t: nearest([3, t, 0], constraints=SIMPLEX, bounds=(0, 1)), 1.0, [0, 0, 0]),
        (lambda t: nearest([3, 4], constraints=[lambda x: x.sum() - t] * 2), 1.0, [0.5, 0.5]),
        (
            lambda t: vi(
                lambda x: np.log(x) + [0, 15 * t, 30 * t], 3, constraints=SIMPLEX, bounds=(0, None)
            ),
            1.0,
            SHARES * (SHARES @ [0, 15, 30] - np.array([0, 15, 30])),
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:divide by zero encountered in log")
def test_derivatives_that_exist(model, theta, expected):
    assert_allclose(eqref.sensitivity(model, theta).x, expected, rtol=1e-6, atol=1e-8)


def test_redundant_equations_leave_only_their_own_multipliers_undefined():
    def model(t):
        twice = LinearConstraint([[1, 1, 0], [2, 2, 0]], [t, 2 * t], [t, 2 * t])
        return nearest([3, 4, 5], constraints=[twice, LinearConstraint([0, 0, 1], ub=t)])

    slopes = eqref.sensitivity(model, 1.0)
    assert_allclose([*slopes.x, *slopes.multipliers], [0.5, 0.5, 1, np.nan, np.nan, -1])
    assert "not unique" in repr(slopes)


def test_models_that_share_their_data():
    data = {}

    def model(t):
        data["slope"] = t
        return vi(lambda x: data["slope"] * x - 1, 1)

    assert eqref.sensitivity(model, 2.0).x == pytest.approx([-0.25]) and data["slope"] == 2


@pytest.mark.parametrize(
    ("model", "theta", "words"),
    [
        (lambda r: nearest([3, 4], constraints=lambda x: x @ x - r**2), 5, r"s\[0\] is weakly"),
        (lambda t: nearest([t], bounds=(0, 1)), 0, r"x\[0\] is weakly active"),
        (lambda t: vi(lambda x: [x.sum() - t] * 2, 2), 1, "not isolated"),
        (lambda t: eqref.convex_program(lambda x: (x.sum() - t) ** 2, 2), 1, "not isolated"),
        (lambda t: vi(lambda x: x**3 - t, 1, jac=lambda x: 3 * x**2), 0, "singular"),
        (lambda t: nearest([3], constraints=lambda x: x - t, bounds=(0, 1)), 1, "pulls them apart"),
        (lambda t: nearest([max(t, 1)]), 1, "not smooth in theta"),
        (lambda t: nearest([abs(t)]), 0, "not smooth in theta"),
        (lambda t: vi(lambda x: np.maximum(x, 3 * x) - t, 1), 0, "kink"),
        (lambda t: nearest([3], constraints=lambda x: x**2 + t), 1, "no solution"),
    ],
)
def test_no_number_where_there_is_no_derivative(model, theta, words):
    with pytest.raises(eqref.EqrefError, match=words):
        eqref.sensitivity(model, theta)


def test_bad_input():
    with pytest.raises(TypeError, match="must return a Problem"):
        eqref.sensitivity(lambda t: t, 1)
    with pytest.raises(ValueError, match="theta"):
        eqref.sensitivity(nearest, [])


@pytest.mark.parametrize("unit", [1e-15, 1e-9, 1e-6, 1, 1e6, 1e12])
@pytest.mark.parametrize(("at", "slope"), [(0, 1), (0.7, math.exp(0.7)), (-2, math.exp(-2))])
def test_the_units_of_theta_do_not_matter(unit, at, slope):
    slopes = eqref.sensitivity(lambda t: nearest([np.exp(t / unit), 2]), at * unit)
    assert_allclose(slopes.x * unit, [slope, 0], rtol=1e-5)


@pytest.mark.parametrize("theta", [1e-7, 1e-12, 1e-20])
def test_a_parameter_that_is_as_good_as_zero(theta):
    assert_allclose(eqref.sensitivity(lambda t: nearest([1 + 3 * t]), theta).x, 3, rtol=1e-6)


x, program = cp.Variable(2, nonneg=True), eqref.convex_program


@pytest.mark.parametrize(
    ("model", "theta", "slope"),
    [
        (lambda t: nearest([round(t, 2)]), 0.3, 1),
        (lambda t: nearest([round(t, 5)]), 0.123452, 1),
        (lambda t: nearest([t + round(t, 3)]), 2.0, 2),
        (lambda t: nearest([round(t)]), 3.0, 1),
        (lambda t: nearest([1e9 * round(t, 11)]), 3e-9, 1e9),
        # x = 2^(1 / (t - 1)), and CVXPY rounds the power to a fraction.
        (lambda t: program(cp.sum(cp.power(x, t) / t - 2 * x), [x]), 1.5, -16 * math.log(2)),
    ],
)
def test_a_parameter_that_the_model_rounds_gets_its_slope_or_none(model, theta, slope):
    try:
        assert_allclose(eqref.sensitivity(model, theta).x, slope, rtol=1e-3)
    except eqref.EqrefError as error:
        assert "theta" in str(error)


@pytest.mark.parametrize(
    ("target", "theta", "slope"),
    [
        (lambda t: np.clip(t, 0.999, 1.001), 1, 1),
        (lambda t: max(t, 1), 0.95, 0),
        (lambda t: (t - 1) ** 3, 1, 0),
        (lambda t: np.tanh(1e4 * (t - 1)), 1, 1e4),
        (lambda t: 5, 2, 0),
    ],
)
def test_flat_and_steep_parameters_are_not_rounded(target, theta, slope):
    found = eqref.sensitivity(lambda t: nearest([target(t)]), theta).x
    assert_allclose(found, slope, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("square", [1e-4, 1e-6, 1e-8])
def test_a_small_ball_is_no_kink(square):
    def model(t):
        return nearest([3.5, 4.5], constraints=lambda x: (x - 0.5) @ (x - 0.5) - t, bounds=(0, 1))

    expected = np.array([0.6, 0.8]) / (2 * square**0.5)
    assert_allclose(eqref.sensitivity(model, square).x, expected, rtol=1e-3)


@pytest.mark.parametrize("steps", [7.0, 10.0, 15.0])
@pytest.mark.parametrize(
    "positive", [LinearConstraint(np.eye(3), 0), np.negative, cp.Variable(3) >= 0]
)
@pytest.mark.filterwarnings("ignore:.* encountered in log")
def test_a_tiny_share_is_not_weakly_active(positive, steps):
    costs = steps * np.arange(3)
    shares = np.exp(-costs) / np.exp(-costs).sum()

    def model(t):
        return vi(lambda x: np.log(x) + t * costs, 3, constraints=[SIMPLEX, positive])

    found = eqref.sensitivity(model, 1.0, x0=[0.4, 0.3, 0.3]).x
    assert_allclose(found, shares * (shares @ costs - costs), rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("steps", [7.0, 10.0, 15.0])
def test_a_tiny_share_in_cvxpy(steps):
    costs, y = steps * np.arange(3), cp.Variable(3)
    shares = np.exp(-costs) / np.exp(-costs).sum()

    def model(t):
        cost = t * costs @ y - cp.sum(cp.entr(y))
        return eqref.convex_program(cost, [y], constraints=[y >= 0, cp.sum(y) == 1])

    expected = shares * (shares @ costs - costs)
    assert_allclose(eqref.sensitivity(model, 1.0).x, expected, rtol=1e-4, atol=1e-7)
