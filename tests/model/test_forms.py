"""Matrices, CVXPY variables, models without derivatives, and problems that travel."""

import math
import pickle

import cvxpy as cp
import numpy as np
import pytest
from benchmarks import underived
from numpy.testing import assert_allclose
from planted import nearest
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint, minimize

import eqref

u, v, M = cp.Variable(2), cp.Variable(2), cp.Variable((2, 3), nonneg=True)


def assert_solves(problem, answer):
    result = eqref.solve(problem)
    assert result.success, result.message
    assert_allclose(result.x, np.ravel(answer) + np.zeros(problem.n), atol=1e-6)


CAPS = np.array([[1.0, 2, 3], [4, 5, 6]])


def squares(x):
    return x.reshape(2, 3) ** 2


@pytest.mark.parametrize(
    ("region", "expected"),
    [
        ({"bounds": Bounds(0, CAPS)}, CAPS),
        ({"bounds": (0, CAPS)}, CAPS),
        ({"constraints": lambda x: squares(x) - CAPS**2}, CAPS),
        ({"constraints": NonlinearConstraint(squares, 0, [1, 4, 9])}, [1, 2, 3] * 2),
        (
            {
                "constraints": NonlinearConstraint(
                    squares, -np.inf, CAPS**2, lambda x: np.diag(2 * x).reshape(2, 3, 6)
                )
            },
            CAPS,
        ),
        ({"constraints": NonlinearConstraint(lambda x: x.reshape(2, 3), CAPS, CAPS)}, CAPS),
    ],
)
def test_matrices_are_read_row_by_row(region, expected):
    assert_solves(nearest([9] * 6, **region), expected)


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, 1)],
        [[0, None], [0, None]],
        [[0, np.inf], [1, np.inf]],
        [[0, 10], [0, 20]],
        np.array([[0, 10], [-5, 2]]),
        ([0, 1], [0, 1]),
        [(np.zeros(1), np.ones(1)), (None, 2)],
    ],
)
def test_bounds_mean_what_they_mean_to_scipy(bounds):
    theirs = minimize(lambda x: np.sum((x - [3, -4]) ** 2), [0.5, 1], bounds=bounds, tol=1e-14)
    assert_allclose(eqref.solve(nearest([3, -4], bounds=bounds)).x, theirs.x, atol=1e-6)


def test_one_gradient_for_each_player():
    costs = [lambda x, i=i: x[i] * (x.sum() - 9) for i in range(2)]
    grads = [lambda x, i=i: x[i] + np.eye(2)[i] * (x.sum() - 9) for i in range(2)]
    game = eqref.nash_game(costs, 1, grad=grads)
    assert_solves(game, 3)
    assert_allclose(game.grad_y([1, 2], [4, 5]), [2 * 4 + 2 - 9, 2 * 5 + 1 - 9])


@pytest.mark.parametrize("exp", [np.exp, np.vectorize(math.exp)])
def test_an_equation_beside_an_inequality_that_overflows(exp):
    both = NonlinearConstraint(lambda x: [x[0] - x[1], exp(x).sum()], [0, -np.inf], [0, 2])
    assert_solves(nearest([3, 4], constraints=both), 0)


def test_an_equation_beside_an_inequality_that_is_undefined_at_the_origin():
    both = NonlinearConstraint(lambda x: [x[0] - x[1], np.log(x.sum())], 0, [0, np.inf])
    assert_allclose(eqref.solve(nearest([-1, 0], constraints=both), [1, 1]).x, [0.5, 0.5])


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (
            eqref.nash_game(
                [cp.sum_squares(u - [3, 4]) + cp.sum(v), cp.sum_squares(v - [0, 2])],
                [u, v],
                constraints=[cp.norm(u) <= 1, cp.norm(v) <= 1],
            ),
            [0.6, 0.8, 0, 1],
        ),
        (eqref.nash_game([u @ (u + v - 9), v @ (u + v - 6)], [u, v]), [4, 4, 1, 1]),
        (eqref.convex_program(cp.sum_squares(u - 1) + cp.sum_squares(v), [v, u]), [0, 0, 1, 1]),
        (eqref.convex_program(cp.sum_squares(M - CAPS + 2), [M]), np.maximum(CAPS - 2, 0)),
        (eqref.convex_program(cp.sum(u - 2 * cp.log(u)), u), 2),
        (eqref.saddle_point((u - 1) @ (v - 2), [u, v], bounds=(-3, 3)), [1, 1, 2, 2]),
        (nearest([3, 4, 5, 6], [u, v], constraints=[v <= 1, cp.sum(u) == 1]), [0, 1, 1, 1]),
    ],
)
def test_cvxpy_variables_fix_the_order_of_x(problem, expected):
    assert_solves(problem, expected)
    assert u.value is v.value is M.value is None


def test_cvxpy_atoms_with_no_gradient_of_their_own():
    disc = cp.quad_form(v, sparse.eye_array(2, format="csc")) <= 1
    assert_solves(nearest([3, 4], constraints=disc), [0.6, 0.8])
    assert_solves(nearest([3, 4], constraints=cp.sum(v**1) <= 1), [0, 1])


def test_a_sum_over_the_last_of_three_axes():
    cube = cp.Variable((2, 2, 2))
    problem = nearest([9] * 8, constraints=cp.sum(cube, axis=2) <= [[2, 4], [6, 8]] @ np.eye(2))
    assert_solves(problem, np.repeat([1, 2, 3, 4], 2))


@pytest.mark.parametrize("constraint", [cp.sum(v) <= 1.4, cp.sum_squares(v - [3, -1]) <= 1])
def test_a_wrong_gradient_of_cvxpy_is_not_believed(constraint, monkeypatch):
    expected = [0.2, 1.2] if constraint.expr.is_affine() else [3, 0]
    monkeypatch.setattr("eqref.model.expression._cvxpy_jacobian", lambda *_: np.array([[1.0, 0]]))
    assert_solves(nearest([3, 4], constraints=constraint), expected)


def test_a_default_start_off_the_domain_is_left_or_asks_for_x0():
    problem = nearest([3, 4], constraints=cp.log(cp.sum(v)) >= math.log(10))
    assert_allclose(eqref.solve(problem).x, [4.5, 5.5])
    assert "x0" in eqref.solve(nearest([3, 4], constraints=cp.log(cp.sum(v) - 1e9) >= 0)).message
    assert_allclose(eqref.solve(problem, [1, 1]).x, [4.5, 5.5])


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: eqref.nash_game([sum, sum], 1, grad=[abs]), "each of the 2 players"),
        (lambda: eqref.nash_game([sum, sum], [u, 2]), "only numbers or only CVXPY"),
        (lambda: eqref.convex_program(cp.sum(u + v), [u]), "not listed"),
        (lambda: eqref.convex_program(cp.sum(u), [u, u]), "listed twice"),
        (lambda: eqref.convex_program(cp.Minimize(cp.sum(u)), [u]), "bare expression"),
        (
            lambda: eqref.solve(
                nearest([9] * 6, constraints=NonlinearConstraint(squares, 0, CAPS.T))
            ),
            r"limits of shape \(2, 3\)",
        ),
    ],
)
def test_refusals_name_their_cause(attempt, words):
    with pytest.raises((ValueError, TypeError), match=words):
        attempt()


@pytest.mark.filterwarnings("ignore::RuntimeWarning:benchmarks")
@pytest.mark.parametrize(
    ("model", "calls"),
    [
        (underived.matrix_game, 150_000),
        (underived.entropy_game, 50_000),
        (underived.links, 100_000),
        (underived.fifty_firms, 10_000),
    ],
)
def test_few_calls_without_derivatives(model, calls):
    problem, error = model()
    result = eqref.solve(problem)
    assert result.success and error(result.x) < 1e-6 and problem.model.box.calls < calls


def product(a, b):
    return a @ b


def room(x, radius):
    return radius - x @ x


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (eqref.saddle_point(product, 1, constraints={"type": "ineq", "fun": room, "args": [1]}), 0),
        (eqref.fixed_point(np.cos, 1, constraints=np.negative), 0.7390851),
        (eqref.convex_program(cp.sum(v), [v], constraints=cp.norm(v) <= 2**0.5), -1),
    ],
)
def test_problems_pickle_before_and_after_a_run(problem, expected):
    assert_solves(pickle.loads(pickle.dumps(problem)), expected)
    eqref.solve(problem)
    assert_solves(pickle.loads(pickle.dumps(problem)), expected)
