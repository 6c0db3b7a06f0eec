"""Every way to state a problem, and every way to get it wrong."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import eqref

TARGET = np.array([3.0, 4.0])
v = cp.Variable(2)


def nearest(**region):
    """The problem of the point of C nearest to (3, 4)."""
    return eqref.variational_inequality(lambda x: x - TARGET, 2, **region)


@pytest.mark.parametrize(
    ("disc", "multiplier"),
    [
        (lambda x: x @ x - 1, 2),
        (lambda x: [x @ x - 1], 2),
        (lambda x: np.linalg.norm(x) - 1, 4),
        (NonlinearConstraint(lambda x: x @ x, -np.inf, 1), 2),
        (NonlinearConstraint(lambda x: x @ x, 0, 1), 2),
        (
            NonlinearConstraint(
                lambda x: -x @ x, -1, np.inf, lambda x: -2 * x, lambda x, w: -2 * w[0] * np.eye(2)
            ),
            -2,
        ),
        (NonlinearConstraint(lambda x: x @ x, -np.inf, 1, lambda x: sparse.csr_matrix(2 * x)), 2),
        ({"type": "ineq", "fun": lambda x: 1 - x @ x}, 2),
        (
            {
                "type": "ineq",
                "fun": lambda x, r: r - x @ x,
                "jac": lambda x, r: -2 * x,
                "args": (1,),
            },
            2,
        ),
        (cp.sum_squares(v) <= 1, 2),
        (cp.quad_form(v, np.eye(2)) <= cp.Parameter(value=1.0), 2),
        (cp.norm(v) <= 1, 4),
        (cp.SOC(cp.Constant(1), v), 4),
    ],
)
@pytest.mark.parametrize("bounds", [None, (-2, 2), (0, None)])
def test_forms_of_a_nonlinear_constraint(disc, multiplier, bounds):
    result = eqref.solve(nearest(constraints=disc, bounds=bounds), [0, 0])
    assert result.success
    assert_allclose([*result.x, *result.multipliers], [0.6, 0.8, multiplier], atol=1e-7)
    assert v.value is None


@pytest.mark.parametrize(
    ("line", "multiplier"),
    [
        (LinearConstraint([1, 1], 1, 1), 3),
        (LinearConstraint(sparse.csr_array([[-1, -1]]), lb=-1), -3),
        (NonlinearConstraint(lambda x: x.sum(), 1, 1), 3),
        ({"type": "eq", "fun": lambda x: 1 - x[0] - x[1]}, 3),
        (cp.sum(v) == 1, 3),
        (v[0] + v[1] <= 1, 3),
        (1 - v[0] >= v[1], 3),
    ],
)
def test_forms_of_a_linear_constraint(line, multiplier):
    problem = nearest(constraints=line)
    result = eqref.solve(problem)
    assert_allclose([*result.x, *result.multipliers], [0, 1, multiplier], atol=1e-8)
    assert problem.c([0, 0]).size == 0  # it is part of D


@pytest.mark.parametrize(
    ("constraint", "expected"),
    [
        (cp.norm(v, 1) <= 0.5, [0, 0.5]),
        (cp.norm(v, "inf") <= 1, [1, 1]),
        (cp.abs(v - 1) <= [1, 2], [2, 3]),
        (cp.max(v) <= 1, [1, 1]),
        (2 * cp.sum(cp.pos(v - [3, 1])) + v[0] / 10 <= 0.3, TARGET - np.array([0.1, 2]) * 6 / 4.01),
        (cp.minimum(1 - v[0], 2 - v[1]) >= 0, [1, 2]),
    ],
)
def test_piecewise_linear_cvxpy_constraints_with_the_solution_at_a_kink(constraint, expected):
    result = eqref.solve(nearest(constraints=constraint))
    assert result.success
    assert_allclose(result.x, expected, atol=1e-7)
    y = cp.Variable(2)
    same = constraint.expr.tree_copy({id(v): y}) <= 0
    cp.Problem(cp.Minimize(cp.sum_squares(y - TARGET) / 2), [same]).solve()
    assert_allclose(result.multipliers, np.ravel(same.dual_value), atol=1e-4)


def test_multipliers_come_back_as_the_constraints_were_given():
    mixed = NonlinearConstraint(
        lambda x: [x[1] ** 2, x[2], x[0] ** 2], [-np.inf, 2, -np.inf], [1, 2, 99]
    )
    constraints = [LinearConstraint(np.eye(5)[:2], [6, -9], 9), mixed, lambda x: x[0] - 50]
    bounds = [(None, None)] * 3 + [(0, 1), (7, None)]
    result = eqref.solve(
        eqref.variational_inequality(lambda x: x - 5, 5, constraints=constraints, bounds=bounds)
    )
    assert_allclose(result.x, [6, 1, 2, 1, 7])
    for found, expected in zip(
        result.constraint_multipliers, [[-1, 0], [2, 3, 0], [0]], strict=True
    ):
        assert_allclose(found, expected, atol=1e-7)
    assert_allclose(result.multipliers, [-1, 0, 2, 3, 0, 0], atol=1e-7)
    assert_allclose(result.bound_multipliers, [0, 0, 0, 4, -2], atol=1e-7)


def test_redundant_constraints():
    line = LinearConstraint([[1, -1], [2, -2], [0, 0]], 0, 0)
    result = eqref.solve(
        nearest(constraints=[line, line, *[lambda x: x @ x - 2] * 3, lambda x: []])
    )
    assert_allclose(result.x, [1, 1])
    assert result.multipliers[-3:].sum() == pytest.approx(1.25)


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        (None, [3, 4]),
        ((0, 1), [1, 1]),
        ([None, 3.5], [3, 3.5]),
        (Bounds(5, np.inf), [5, 5]),
        (Bounds([0, 5], [1, 6]), [1, 5]),
        ([(0, 1), (5, 6)], [1, 5]),
        ([(None, 1), (5, None)], [1, 5]),
        (((0, 1), (0, 2)), [1, 2]),
        ([[0, 1], [0, 1]], [1, 1]),
        (np.array([[0, 1], [0, 1]]), [1, 1]),
        ([(2, 2), (0, 9)], [2, 4]),
        (Bounds([1, 2], [1, 2]), [1, 2]),
    ],
)
def test_forms_of_bounds(bounds, expected):
    assert_allclose(eqref.solve(nearest(bounds=bounds)).x, expected)


@pytest.mark.parametrize(
    "bounds",
    [
        (np.array([0, 1]), np.array([2, 3])),
        [np.array([0, 1]), np.array([2, 3])],
        ([0, 1], [2, 3]),
        ([0, 1], [0, 3]),
        [[0, 1], [2, 3]],
        ((0, 0), (1, 1)),
        [(0, 0), (1, 1)],
        np.array([[0, 1], [2, 3]]),
    ],
)
def test_two_vectors_are_never_read_as_two_pairs(bounds):
    with pytest.raises(ValueError, match="ambiguous"):
        nearest(bounds=bounds)


def test_two_vectors_are_fine_where_they_cannot_be_pairs():
    problem = eqref.variational_inequality(lambda x: x, 3, bounds=([1, 2, 3], [4, 5, 6]))
    assert_allclose(eqref.solve(problem).x, [1, 2, 3])


def test_declared_sign_of_a_cvxpy_variable():
    w = cp.Variable(2, nonneg=True)
    problem = eqref.variational_inequality(lambda x: x + [1, -3], 2, constraints=cp.norm(w) <= 1)
    assert_allclose(eqref.solve(problem).x, [0, 1], atol=1e-8)


def test_every_constructor_with_and_without_derivatives():
    M = np.array([[2.0, 1], [-1, 2]])
    q, costs = M @ [1, 2], [lambda x: x[0] * (x[0] + x[1] - 4), lambda x: x[1] * (x[1] - x[0] - 3)]

    def F(x):
        return M @ x - q

    cases = [
        (eqref.variational_inequality, (F, 2), {"jac": lambda x: M}),
        (eqref.fixed_point, (lambda x: x - F(x), 2), {"jac": lambda x: np.eye(2) - M}),
        (eqref.nash_game, (costs, [1, 1]), {"grad": F, "jac": lambda x: M}),
        (
            eqref.Problem,
            (lambda x, y: F(x) @ (y - x), 2),
            {"grad_x": lambda x, y: (y - x) @ M - F(x), "grad_y": lambda x, y: F(x)},
        ),
        (
            eqref.saddle_point,
            (lambda u, v: u * (u + v - 4) - v * (v - 3), [1, 1]),
            {"grad": lambda u, v: (2 * u + v - 4, u - 2 * v + 3)},
        ),
        (
            eqref.convex_program,
            (lambda x: x @ (x - [2, 4]), 2),
            {"grad": lambda x: 2 * x - [2, 4], "hess": lambda x: 2 * sparse.eye(2)},
        ),
    ]
    for build, args, derivatives in cases:
        plain, exact = build(*args), build(*args, **derivatives)
        for problem in (plain, exact):
            assert_allclose(eqref.solve(problem).x, [1, 2])
            assert_allclose(eqref.algorithm2(problem, [0, 0], alpha=2).x, [1, 2], atol=1e-5)
        assert_allclose(exact.grad_x([1, 3], [2, 5]), plain.grad_x([1, 3], [2, 5]), atol=1e-8)
        assert eqref.check_assumptions(exact, samples=5).ok


def test_players_with_several_variables():
    costs = [lambda x: np.sum((x[:2] - [1, x[2]]) ** 2), lambda x: (x[2] - x[0] - 1) ** 2]
    assert_allclose(eqref.solve(eqref.nash_game(costs, [2, 1])).x, [1, 2, 2])


def test_scalars_and_integers_for_one_variable():
    problem = eqref.variational_inequality(lambda x: x[0] - 3, 1, jac=lambda x: 1, bounds=[(0, 2)])
    assert eqref.solve(problem, 1).x == pytest.approx([2])


@pytest.mark.parametrize("x0", [None, [0, 1, 0.5], [-5, 9, 9]])
def test_functions_are_called_only_within_the_bounds(x0):
    low, high = np.array([0, 1 - 1e-7, 0.5]), np.array([1, 1, 0.5])

    def guarded(fun):
        def call(x):
            assert (low <= x).all() and (x <= high).all()
            return fun(x)

        return call

    costs = [guarded(lambda x, i=i: x[i] ** 2.5 + x[i] * x.sum()) for i in range(3)]
    constraints = [
        guarded(lambda x: x @ x - 1.5),
        {"type": "eq", "fun": guarded(lambda x: x[2] - 0.5)},
    ]
    game = eqref.nash_game(costs, 1, constraints=constraints, bounds=Bounds(low, high))
    assert_allclose(eqref.solve(game, x0).x, low, atol=1e-12)
    for method in (eqref.algorithm1, eqref.algorithm2, eqref.null_step_method):
        assert method(game, x0 or high).success
    assert not eqref.certify(game, [2, 2, 2]).ok
    assert eqref.check_assumptions(game, samples=5).convex_c


def test_arrays_are_not_shared_with_the_user():
    x0, A, J, buffer = np.array([9.0, 9.0]), np.ones((1, 2)), np.eye(2), np.zeros(2)
    for array in (x0, A, J):
        array.flags.writeable = False

    def F(x):
        x -= TARGET  # changes its argument, and returns the same array each time
        buffer[:] = x
        return buffer

    for jac in (None, lambda x: J):
        constraints = [LinearConstraint(A, ub=5), lambda x: x @ x - 1]
        problem = eqref.variational_inequality(F, 2, jac=jac, constraints=constraints)
        assert_allclose(eqref.solve(problem, x0).x, [0.6, 0.8])


@pytest.mark.parametrize(
    "kind", [ValueError, ZeroDivisionError, np.linalg.LinAlgError, StopIteration]
)
@pytest.mark.parametrize("when", [1, 4, 9])
def test_the_users_exception_arrives_unchanged(kind, when):
    error, calls = kind("mine"), []

    def F(x):
        calls.append(x)
        if len(calls) == when:
            raise error
        return x**3 - TARGET

    with pytest.raises(kind) as caught:
        eqref.solve(eqref.variational_inequality(F, 2))
    assert caught.value is error


def test_nan_names_the_function_and_the_point_and_keeps_the_run():
    problem = eqref.variational_inequality(lambda x: (x - 4) / 2 if x < 2.5 else [np.nan], 1)
    result = eqref.algorithm2(problem, 0)
    assert (result.status, result.nit) == ("not_finite", 1)
    assert "F returned NaN or infinity at [3]" in result.message
    assert_allclose(result.history.x, [[0], [2]])
    assert not eqref.solve(problem).success
    result = eqref.solve(nearest(constraints=[lambda x: -1, lambda x: np.nan]), [1, 2])
    assert "constraints[1] returned NaN or infinity at [1, 2]" in result.message


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: nearest(bounds=(1, 0)), "low > high"),
        (lambda: nearest(bounds=(0, np.nan)), "NaN"),
        (lambda: nearest(bounds=[(0, 1)] * 3), "bounds must be"),
        (lambda: nearest(bounds=Bounds([0, 0, 0], 1)), "bounds needs"),
        (lambda: nearest(constraints=LinearConstraint([1, 1, 1], 0)), "2 columns"),
        (lambda: nearest(constraints=LinearConstraint([1, 1], 1, 0)), "low > high"),
        (
            lambda: nearest(constraints={"type": "eq", "fun": lambda x: x @ x - 1}),
            "nonlinear equation",
        ),
        (lambda: nearest(constraints=NonlinearConstraint(np.prod, 1, 1)), "nonlinear equation"),
        (lambda: nearest(constraints=cp.norm(v) == 1), "nonlinear equation"),
        (lambda: nearest(constraints=cp.norm(v) >= 1), "not convex"),
        (lambda: nearest(constraints=[v >= 0, cp.Variable(2) <= 1]), "one variable of size 2"),
        (lambda: nearest(constraints=cp.Variable(2, integer=True) <= 1), "integer"),
        (lambda: nearest(constraints={"type": "less", "fun": sum}), "'eq' or 'ineq'"),
        (lambda: nearest(constraints="x <= 1"), "must be a callable"),
        (lambda: eqref.solve(nearest(constraints=lambda x: x @ x <= 1)), "instead of real numbers"),
        (lambda: eqref.solve(nearest(constraints=lambda x: None)), "None instead of real numbers"),
        (lambda: eqref.solve(nearest(), [1, 2, 3]), r"x0 must have shape \(2,\)"),
        (lambda: eqref.solve(nearest(), [1, np.nan]), "x0 must be finite"),
        (
            lambda: eqref.solve(eqref.variational_inequality(sum, 2), [1, 2]),
            r"F returned shape \(\).* at \[1, 2\]",
        ),
        (lambda: eqref.solve(eqref.convex_program(lambda x: x, 2)), r"g returned shape \(2,\)"),
        (lambda: eqref.variational_inequality(abs, 0), "n must be an integer"),
        (lambda: eqref.nash_game([sum, sum], [1]), "each of the 2 players"),
        (
            lambda: eqref.convex_program(sum, 20, constraints=cp.norm1(cp.Variable(20)) <= 1),
            "too many",
        ),
    ],
)
def test_bad_input_names_its_cause(attempt, message):
    with pytest.raises((ValueError, TypeError), match=message):
        attempt()


@pytest.mark.parametrize(
    "constraint",
    [
        cp.inv_pos(v) <= 2,
        cp.power(v, 3) <= 1,
        cp.sum(cp.log(v + 1)) >= 1,
        cp.sum(cp.entr(v)) >= 0.5,
    ],
)
def test_the_domain_of_a_cvxpy_atom_is_part_of_the_constraint(constraint):
    y = cp.Variable(2)
    same = constraint.expr.tree_copy({id(v): y}) <= 0
    cp.Problem(cp.Minimize(cp.sum_squares(y - [-3, 2])), [same]).solve()
    result = eqref.solve(
        eqref.variational_inequality(lambda x: x - [-3, 2], 2, constraints=constraint)
    )
    assert result.success
    assert_allclose(result.x, y.value, atol=1e-3)


def test_a_point_outside_a_cvxpy_domain_is_never_a_solution():
    problem = eqref.variational_inequality(
        lambda x: x + 3, 2, constraints=cp.inv_pos(cp.sum(v)) <= 1
    )
    assert eqref.algorithm2(problem, [-1, -1]).status == "not_finite"
    for x0 in ([-1, -1], [1, 1]):
        assert_allclose(eqref.solve(problem, x0).x, [0.5, 0.5])


def test_a_zero_gradient_on_a_bound_is_estimated_as_zero():
    problem = nearest(constraints=lambda x: 0.7 * x @ x, bounds=(0, None))
    assert not problem.c_jac([0, 0]).any()


def test_a_jacobian_may_reuse_its_buffer():
    buffer = np.zeros((1, 2))

    def jac(x):
        buffer[:] = 2 * x
        return buffer

    result = eqref.solve(nearest(constraints=NonlinearConstraint(lambda x: x @ x, -np.inf, 1, jac)))
    assert result.status == "converged" and result.nit < 10
    assert_allclose([*result.x, *result.multipliers], [0.6, 0.8, 2])
