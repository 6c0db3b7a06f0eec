"""Functions with fewer digits than float64 has."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import eqref

CENTRE = np.float32([0.3, 0.7])


def bowl(x, constant=100):
    return np.sum((x.astype("f") - CENTRE) ** 2) + constant


@pytest.mark.parametrize(
    "problem",
    [
        eqref.convex_program(bowl, 2),
        eqref.convex_program(lambda x: bowl(x, 0), 2, bounds=(0, 1)),
        eqref.convex_program(lambda x: float(bowl(x)), 2),
        eqref.convex_program(lambda x: 0.1 * float(bowl(x)), 2),
        eqref.convex_program(bowl, 2, grad=lambda x: 2 * (x.astype("f") - CENTRE)),
        eqref.variational_inequality(lambda x: np.sinh(x.astype("f") - CENTRE).tolist(), 2),
    ],
)
def test_single_precision_is_solved_to_the_digits_that_it_has(problem):
    result = eqref.solve(problem)
    assert result.success and "float32" in result.message and "float64" in result.message
    assert np.abs(result.x - CENTRE).max() < result.certificate.tol == 1e-3
    assert not eqref.certify(problem, CENTRE + 0.02).ok


def test_a_single_precision_market():
    costs = [lambda x, i=i: np.float32(x[i] * (10 * i - 90 + x.sum())) for i in range(3)]
    game = eqref.nash_game(costs, 1, bounds=(0, 50))
    result = eqref.solve(game)
    assert result.success and eqref.check_assumptions(game, samples=10).ok
    assert_allclose(result.x, [30, 20, 10], rtol=1e-3)


@pytest.mark.parametrize(
    ("constraint", "expected"),
    [
        ({"type": "eq", "fun": lambda x: np.float32(0.3 * x[0] + 0.4 * x[1] - 0.5)}, [0.6, 0.8]),
        (lambda x: float(x.astype("f") @ x.astype("f")) - 1, [0.6, 0.8]),
    ],
)
def test_single_precision_constraints(constraint, expected):
    problem = eqref.variational_inequality(lambda x: x - [3, 4], 2, constraints=constraint)
    result = eqref.solve(problem)
    assert result.success
    assert_allclose(result.x, expected, atol=1e-3)


@pytest.mark.parametrize(
    ("cost", "answer"),
    [
        (lambda x: bowl(x, 1e5), CENTRE),
        (lambda x: 1e12 + (x[0] - 0.3) ** 2 + np.exp(x[1]) - 2 * x[1], [0.3, math.log(2)]),
    ],
)
def test_a_slope_that_drowns_in_a_constant_is_not_certified(cost, answer):
    result = eqref.solve(eqref.convex_program(cost, 2, bounds=(0, 1)))
    assert not result.success or np.abs(result.x - answer).max() < result.certificate.tol


def test_round_values_and_a_coarse_hessian_are_still_float64():
    problem = eqref.convex_program(
        lambda x: x @ [1, 2],
        2,
        grad=lambda x: [1, 2],
        hess=lambda x: np.zeros((2, 2), "f"),
        constraints=lambda x: x @ x - 5,
    )
    result = eqref.solve(problem)
    assert result.certificate.tol == 1e-6 and "float32" not in result.message


def test_half_precision_is_refused():
    with pytest.raises(ValueError, match="float16"):
        eqref.solve(eqref.variational_inequality(np.float16, 2))


@pytest.mark.parametrize("value", [0, 0.3, 100])
def test_a_cost_that_is_flat_at_a_mixed_equilibrium_has_not_drowned(value):
    game = eqref.saddle_point(lambda u, v: value + 5 * u @ v - 2 * u - 3 * v, 1, bounds=(0, 1))
    result = eqref.solve(game)
    assert result.success
    assert_allclose(result.x, [0.6, 0.4])


def test_the_noise_at_a_flat_minimum_is_not_called_a_kink():
    problem = eqref.convex_program(lambda x: 10 + np.sum((x - [0.6, 0.56, 0.54]) ** 4), 3)
    assert "kink" not in eqref.solve(problem, maxiter=40).message
