"""A message names the thing in the user's model, and gives only the advice that fits."""

import re

import numpy as np
import pytest
from planted import nearest
from scipy import sparse
from scipy.optimize import LinearConstraint

import eqref

program, vi, POSITIVE = eqref.convex_program, eqref.variational_inequality, (0, None)
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:test_messages")


def disc(x):
    return x @ x - 1


@pytest.mark.parametrize(
    ("problem", "x", "words"),
    [
        (nearest([1, 2, 3]), [1, 2, 3.0002], "x[2] should be smaller"),
        (nearest([1, 2], bounds=(0, 1.5)), [1, 1.50003], "a bound of x[1]"),
        (nearest([3, 4], constraints=[lambda x: -1, disc]), [0.60002, 0.80003], "constraints[1]"),
        (nearest([3, 4], constraints=disc), [0.599982, 0.799976], "constraints[0] has a mult"),
        (
            nearest([3, 4], constraints=LinearConstraint(np.eye(2), ub=[9, 1])),
            [3, 1.0002],
            "constraints[0] (entry 1)",
        ),
    ],
)
def test_certify_says_what_fails_and_at_which_tol_it_would_pass(problem, x, words):
    message = eqref.certify(problem, x).message
    tol = float(re.search(r"would pass at tol=(\S+)\.", message)[1])
    assert words in message
    assert eqref.certify(problem, x, tol=tol).ok and not eqref.certify(problem, x, tol=tol / 10).ok


@pytest.mark.parametrize("method", [eqref.solve, eqref.algorithm2, eqref.projection_contraction])
@pytest.mark.parametrize(
    ("constraints", "bounds", "words"),
    [
        (
            [LinearConstraint(a, ub=b) for a, b in [([1, 0], 9), ([1, 2], 1), ([-1, -2], -2)]],
            None,
            "meets constraints[1] and constraints[2].",
        ),
        (
            [disc, lambda x: x[1] - 9, LinearConstraint([1, 0], 2)],
            None,
            "meets constraints[0] and constraints[2].",
        ),
        (
            LinearConstraint(np.eye(2), [0, 3]),
            (0, 1),
            "meets constraints[0] (entry 1) within the bounds of x[1].",
        ),
    ],
)
def test_the_constraints_that_clash_are_named(method, constraints, bounds, words):
    result = method(nearest([3, 4], constraints=constraints, bounds=bounds))
    assert result.status == "infeasible" and words in result.message


@pytest.mark.parametrize(
    "problem",
    [
        eqref.nash_game([lambda x, i=i: x[i] * (60 - x.sum()) for i in (0, 1)], 1, bounds=POSITIVE),
        eqref.nash_game([lambda x, i=i: x[i] * (60 - x.sum()) for i in (0, 1)], 1, bounds=(0, 50)),
        program(
            lambda x: np.log(x).sum(),
            2,
            constraints=LinearConstraint([1, 2], ub=9),
            bounds=POSITIVE,
        ),
    ],
)
def test_a_forgotten_minus_sign(problem):
    result = eqref.solve(problem)
    assert not result.success and "costs are minimised" in result.message


@pytest.mark.parametrize(
    "problem",
    [
        program(lambda x: -x @ [3, 1, 2], 3, bounds=POSITIVE),
        program(
            lambda x: -x.sum(), 2, constraints=LinearConstraint([1, -1], ub=1), bounds=POSITIVE
        ),
        program(lambda x: x[0] ** 2 - x[1], 2),
        program(lambda x: 5 + 1 / x[0], 1, bounds=POSITIVE),
        program(lambda x: -np.log(x).sum(), 2, bounds=POSITIVE),
        program(lambda x: x.sum() - 3 * np.sqrt(x.prod()), 2, bounds=POSITIVE),
        program(
            lambda x: -x.sum(),
            500,
            grad=lambda x: -np.ones(500),
            hess=lambda x: sparse.csr_array((500, 500)),
            bounds=POSITIVE,
        ),
    ],
)
def test_an_unbounded_program_has_diverged(problem):
    result = eqref.solve(problem)
    assert result.status == "diverged" and "minimised" not in result.message


@pytest.mark.parametrize("constant", [1e9, 1e10, 1e11, 1e12, 1e13])
def test_a_run_at_the_noise_of_its_differences_stops_soon_and_says_so(constant):
    answer = np.log([2, 3, 4])
    problem = program(lambda x: constant + np.exp(x).sum() - x @ [2, 3, 4], 3, bounds=(-2, 2))
    result = eqref.solve(problem)
    assert result.nit < 200 and "kink" not in result.message and "monoton" not in result.message
    if result.success:
        assert np.abs(result.x - answer).max() < 1e-4
    else:
        assert "round-off in the values of g" in result.message


def test_a_flat_minimum_under_a_large_constant_is_no_success():
    result = eqref.solve(program(lambda x: (x[0] - 0.3) ** 4 + 1e8, 1))
    assert not result.success and "round-off in the values of g" in result.message


def test_samples_for_the_assumptions_keep_off_a_singular_bound():
    budget = LinearConstraint([1, 2, 5], ub=100)
    consumer = program(lambda x: -np.prod(x**0.3), 3, constraints=budget, bounds=POSITIVE)
    assert eqref.check_assumptions(consumer, [20, 15, 10]).ok


@pytest.mark.parametrize("steepness", [1e5, 1e6, 1e8])
def test_a_steep_smooth_map_has_no_kink(steepness):
    result = eqref.solve(vi(lambda x: np.arctan(steepness * (x - 0.3)), 1, bounds=(-10, 10)), 3)
    assert "kink" not in result.message


def test_advice_on_monotonicity_comes_with_its_evidence():
    outward = vi(lambda x: [x[1] - 0.2 * x[0], -x[0] - 0.2 * x[1]], 2, bounds=(-1, 1))
    assert "not monotone between" in eqref.projection_contraction(outward, 0.1, maxiter=50).message
    assert "monoton" not in eqref.algorithm2(eqref.examples.hs43(), maxiter=2).message


@pytest.mark.parametrize("slope", [1.5e-6, 1e-9, 1e-12])
@pytest.mark.parametrize("fixed", [0, 1e7])
def test_round_off_is_no_violation_of_the_assumptions(slope, fixed):
    costs = [lambda q, i=i: fixed + q[i] * (20 * i - 150 + slope * q.sum()) for i in range(3)]
    assert eqref.check_assumptions(eqref.nash_game(costs, 1, bounds=POSITIVE), samples=30).ok
