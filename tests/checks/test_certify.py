"""`certify`."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted import planted
from published import PUBLISHED
from scipy.optimize import LinearConstraint

import eqref
from eqref import examples
from eqref.checks.kkt import Checker

vi = eqref.variational_inequality


def test_gap_is_the_linear_program_and_bounds_the_true_gap():
    problem, y = examples.shifted_example(), cp.Variable(2)
    for x in np.random.default_rng(0).uniform(-1, 1, (10, 2)):
        F, certificate = problem.F(x), eqref.certify(problem, x)
        over_p = [cp.abs(y) <= 1, x @ x - 1 + 2 * x @ (y - x) <= 0]
        assert certificate.gap == pytest.approx(
            cp.Problem(cp.Maximize(F @ (x - y)), over_p).solve(), abs=1e-6
        )
        assert certificate.gap >= F @ x + np.linalg.norm(F) - 1e-12  # the gap over the disc
        assert certificate.violation == pytest.approx(max(x @ x - 1, 0))
        assert not certificate


@pytest.mark.parametrize(
    "scales", [(1, 1, 1), (1e-9, 1, 1), (1e9, 1, 1), (1, 1e-9, 1), (1, 1, 1e5), (1, 1, 1e-5)]
)
@pytest.mark.parametrize("name", ["Example 2.1", "Shifted example", "HS43", "HS10", "Harker"])
def test_verdict_is_free_of_units(name, scales):
    known = PUBLISHED[name]
    problem, solution = known.build(*scales), np.multiply(known.solution, scales[2])
    assert eqref.certify(problem, solution).ok
    for shift in np.random.default_rng(0).normal(size=(3, problem.n)):
        assert not eqref.certify(problem, solution + 1e-3 * scales[2] * shift).ok


def test_planted_solutions_pass_and_their_neighbours_fail():
    for seed in range(40):
        problem, solution, unit = planted(seed, degenerate=True, scaled=seed % 2)
        assert eqref.certify(problem, solution).ok, seed
        assert not eqref.certify(problem, solution + 0.01 * unit).ok, seed


def test_one_large_player_does_not_hide_a_small_one():
    problem = vi(lambda x: [1e6, 1] * (x - 1), 2)
    assert not eqref.certify(problem, [1, 1.001]).ok


def test_missing_bounds():
    problem = vi(lambda x: x - 1, 2)
    assert eqref.certify(problem, [0, 0]).gap == np.inf
    assert eqref.certify(problem, [1, 1 + 1e-10]).gap < 1e-9


def test_gains_of_the_players():
    # Against (2, 3), the best responses are 10 (at the bound) and 10 (at the bound).
    gains = eqref.certify(examples.harker(), [2, 3]).gains
    assert_allclose(gains, [2 * (2 - 26) - 10 * (10 - 26), 3 * (3 - 21.75) - 10 * (10 - 21.75)])
    # Against (6, 8), the shared constraint leaves room for 7 and 9; the minima are 19/3 and 67/8.
    assert_allclose(eqref.certify(examples.harker(), [6, 8]).gains, [1 / 9, 9 / 64], atol=1e-7)


def test_a_generalized_equilibrium_that_is_not_variational():
    certificate = eqref.certify(examples.harker(), [9.5, 5.5])
    assert not certificate.ok and "not variational" in certificate.message
    assert_allclose(certificate.gains, 0, atol=1e-8)


def test_certify_needs_no_qp_solver(monkeypatch):
    monkeypatch.delattr("daqp.solve")
    assert eqref.certify(examples.hs43(), [0, 1, 2, -1]).ok


def test_a_strong_coupling_to_a_variable_at_its_bound_hides_nothing():
    problem = vi(lambda x: [x[0] - 1 + 1e7 * x[1], 1e8 - 1e7 * x[0]], 2, bounds=(0, 2))
    assert eqref.certify(problem, [1, 0]).ok and not eqref.certify(problem, [1.01, 0]).ok


@pytest.mark.parametrize("bounds", [None, (49950, 50050)])
def test_a_steep_map_nearby_hides_nothing(bounds):
    problem = vi(lambda x: np.exp(x - 5e4) - 1, 1, bounds=bounds)
    assert eqref.certify(problem, 5e4).ok and not eqref.certify(problem, 49990).ok


def test_rows_of_very_different_size():
    problem = vi(lambda x: [1e15, 1] * (x - [1, 5]), 2, bounds=(0, 10))
    assert not eqref.certify(problem, [1, 1]).ok
    assert_allclose(eqref.solve(problem).x, [1, 5])


def test_gap_is_global_where_linear_rows_bound_the_set():
    problem = vi(lambda x: x - 1.0000005, 1, constraints=LinearConstraint([1], -1e6, 1e6))
    assert eqref.certify(problem, 1).gap == pytest.approx(5e-7 * (1e6 - 1))


def test_nobody_gains_where_an_equation_allows_no_move():
    costs = [lambda x, i=i: x[i] * (10 * i - 100 + x.sum()) for i in range(3)]
    game = eqref.nash_game(
        costs, 1, constraints=LinearConstraint([1, 2, 3], 60, 60), bounds=(0, 50)
    )
    assert_allclose(eqref.certify(game, [10, 10, 10]).gains, 0, atol=1e-6)


def test_a_point_beside_the_pole_of_a_constraint_is_not_feasible():
    problem = vi(lambda x: x + 3, 1, constraints=lambda x: -np.log(x), bounds=(1e-12, 9))
    certificate = eqref.certify(problem, 1e-9)
    assert not certificate.ok and "violates" in certificate.message
    for x0 in (1e-9, 9):
        assert eqref.solve(problem, x0).x == pytest.approx([1])


def test_a_stiff_direction_does_not_hide_a_soft_one():
    problem = eqref.convex_program(
        lambda x: 1e6 * (x[0] - 2 * x[1]) ** 2 + x.sum(), 2, bounds=(-5, 5)
    )
    assert not eqref.certify(problem, [0, 0]).ok
    assert eqref.certify(problem, [-5, -2.5 - 1.25e-7]).ok


def test_a_small_slack_and_a_small_force_do_not_excuse_each_other():
    assert not eqref.certify(vi(lambda x: x - 5e-4, 1, bounds=(0, 1)), 1e-3).ok


def test_multipliers_from_elsewhere_are_checked_and_not_trusted():
    model = examples.shifted_example().model
    at_the_solution = Checker(model, model.at(np.array([0.6, 0.8])), 1e-6)
    assert [at_the_solution.certificate(np.array([m])).ok for m in (2.0, 2.01)] == [True, False]
    # Here F + λ ∇c = 0 with λ = 4.5, but the constraint is slack.
    model = vi(lambda x: x - [3, 4], 2, constraints=lambda x: x @ x - 1).model
    assert not Checker(model, model.at(np.array([0.3, 0.4])), 1e-6).certificate(np.array([4.5]))
