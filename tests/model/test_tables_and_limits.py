"""Input from pandas and CVXPY is read as it was meant, or refused by name."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from planted import nearest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import eqref

TABLE = pd.DataFrame({"low": [1, 2, 3], "high": [4, 5, 6]}, index=[2, 0, 1])
v, LIMITS = cp.Variable(3), np.array([1, np.inf, 4])


@pytest.mark.parametrize(
    "bounds",
    [
        TABLE,
        TABLE.T,
        pd.DataFrame(TABLE.to_numpy()),
        (TABLE.low, TABLE.high),
        (TABLE[["low"]], TABLE[["high"]]),
        Bounds(TABLE.low, TABLE.high),
        [row for _, row in TABLE.iterrows()],
        pd.Series([(1, 4), (2, 5), (3, 6)], index=list("abc")),
        [[1, 2, 3], [4, 5, 6]],
    ],
)
def test_bounds_from_tables(bounds):
    assert_allclose(eqref.solve(nearest([0, 9, 9], bounds=bounds)).x, [1, 5, 6])


def test_two_tables_with_two_columns_are_the_bounds_of_a_matrix():
    low = pd.DataFrame([[2, 3], [4, 5]])
    assert_allclose(nearest([0] * 4, bounds=(low, low + 1)).bounds.ub, [3, 4, 5, 6])


@pytest.mark.parametrize(
    "bounds", [{0: (2, 3), 1: (4, 5)}, {0, 1}, [{0: 2, 1: 3}] * 2, ("low", "high"), TABLE]
)
def test_bounds_with_no_order_or_no_numbers_are_refused(bounds):
    with pytest.raises((TypeError, ValueError), match="bounds"):
        nearest([0, 0], bounds=bounds)


def test_other_arguments_from_tables():
    costs = pd.Series([lambda x: np.sum((x[:2] - 7) ** 2), lambda x: (x[2] - 7) ** 2], ["a", "b"])
    rows = LinearConstraint(pd.DataFrame(np.eye(3)), TABLE.low, TABLE.high)
    curved = NonlinearConstraint(lambda x: pd.Series(x**2, TABLE.index), -np.inf, TABLE.high**2)
    for constraint in rows, curved:
        game = eqref.nash_game(costs, pd.Series([2, 1], [1, 0]), constraints=constraint)
        result = eqref.solve(game, TABLE.low)
        assert_allclose([result.history.x[0], result.x], [[1, 2, 3], [4, 5, 6]])
        assert eqref.certify(game, TABLE[["high"]]).ok
    with pytest.raises(TypeError, match="sizes"):
        eqref.nash_game(costs, {1: 2, 2: 1})


@pytest.mark.parametrize(
    ("constraint", "answer", "multipliers"),
    [
        (v <= LIMITS, [1, 5, 4], [4, 0, 1]),
        (v - cp.Parameter(3, value=LIMITS) <= 0, [1, 5, 4], [4, 0, 1]),
        (cp.abs(v) <= LIMITS, [1, 5, 4], [4, 0, 1]),
        (cp.square(v) <= LIMITS, [1, 5, 2], [2, 0, 0.75]),
        (v >= -np.inf, [5, 5, 5], [0, 0, 0]),
    ],
)
def test_infinite_limits_in_cvxpy(constraint, answer, multipliers):
    result = eqref.solve(nearest([5, 5, 5], constraints=constraint))
    assert_allclose([result.x, result.multipliers], [answer, multipliers], atol=1e-7)


def test_the_bounds_of_a_cvxpy_variable_as_they_are_now():
    late, given = cp.Variable(2), cp.Variable(2, bounds=[0, 2 * cp.Parameter(value=1.0)])
    late.bounds = [None, np.array([2, 2])]
    for x in late, given:
        assert_allclose(eqref.solve(eqref.convex_program(cp.sum_squares(x - 5), [x])).x, 2)
    with pytest.raises(ValueError, match="parameters that have a value"):
        eqref.convex_program(sum, [cp.Variable(2, bounds=[0, cp.Parameter()])])


def test_the_upper_triangle_of_a_cvxpy_matrix():
    X = cp.Variable((3, 3))
    problem = eqref.convex_program(cp.sum_squares(X - 1), [X], constraints=cp.upper_tri(X) <= 0)
    assert_allclose(eqref.solve(problem).x, np.tril(np.ones((3, 3))).ravel(), atol=1e-8)


@pytest.mark.parametrize(
    "row",
    [
        LinearConstraint([1, 1], ub=1, keep_feasible=True),
        NonlinearConstraint(np.sum, -np.inf, 1, keep_feasible=True),
    ],
)
def test_keep_feasible_only_warns(row):
    with pytest.warns(UserWarning, match=r"keep_feasible of constraints\[0\]") as caught:
        problem = eqref.variational_inequality(lambda x: x - [3, 4], 2, constraints=row)
    assert caught[0].filename == __file__
    assert_allclose(eqref.solve(problem).x, [0, 1], atol=1e-7)


@pytest.mark.parametrize(("prices", "income"), [([1, 1], 1), ([1, 1], 2), ([1, 30, 5], 0.01)])
def test_the_default_start_lies_inside_the_rows(prices, income):
    budget = LinearConstraint(prices, ub=income)
    problem = eqref.convex_program(
        lambda x: -np.log([*x, income - x @ prices]).sum(),
        len(prices),
        constraints=budget,
        bounds=(0, None),
    )
    with np.errstate(all="ignore"):
        result = eqref.solve(problem)
    start = result.history.x[0]
    assert start.min() > 0 and start @ prices < 0.99 * income and result.success
    assert_allclose(result.x * prices, income / (len(prices) + 1), atol=1e-6)


@pytest.mark.parametrize("method", [eqref.solve, eqref.algorithm2, eqref.projection_contraction])
def test_an_example_starts_from_its_own_start(method):
    assert_allclose(method(eqref.examples.example_2_1()).history.x[0], [1, 0.5])


@pytest.mark.filterwarnings("ignore:divide by zero")
def test_a_pole_at_the_default_start_is_no_infinite_limit():
    """At the origin the constraint is 1 / -0.0, which is -inf. It means that the sum is <= -3."""
    result = eqref.solve(nearest([0, 0, 0], constraints=cp.inv_pos(-cp.sum(v)) <= 1 / 3), -2)
    assert result.success
    assert_allclose(result.x, -1)
