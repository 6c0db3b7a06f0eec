"""`check_assumptions`."""

import numpy as np
import pytest
from published import PUBLISHED
from scipy.optimize import LinearConstraint, NonlinearConstraint

import eqref
from eqref import examples

vi = eqref.variational_inequality


FAILS = {
    "Harker": {"condition_5"},
    "HS10": {"condition_2"},
    "Rotation": {"condition_2"},
    "Kojima-Shindo": {"condition_2", "condition_5"},
}


def failures(report):
    return {name for name, check in vars(report).items() if not check}


@pytest.mark.parametrize("problem", examples.all_examples(), ids=lambda p: p.name)
def test_conditions_of_the_published_problems(problem):
    for form in [problem] + (
        [PUBLISHED[problem.name].build(1e-6, 1e6, 1e5)] if problem.name in PUBLISHED else []
    ):
        report = eqref.check_assumptions(form, samples=30)
        assert failures(report) == FAILS.get(problem.name, set())
        assert "not a proof" in report.convex_f.message


def test_witnesses_show_the_failure():
    x, y = eqref.check_assumptions(examples.kojima_shindo()).condition_2.witness
    problem = examples.kojima_shindo()
    assert (problem.F(x + 1e-6 * (y - x)) - problem.F(x)) @ (y - x) < 0
    x, y = eqref.check_assumptions(
        vi(lambda x: x, 2, constraints=lambda x: x[0] * x[1] - 1)
    ).convex_c.witness
    assert np.prod((x + y) / 2) > (x.prod() + y.prod()) / 2


@pytest.mark.parametrize(
    ("problem", "name", "words"),
    [
        (eqref.Problem(lambda x, y: y @ y, 2), "zero_diagonal", "f(x, x)"),
        (eqref.convex_program(lambda x: np.sin(x).sum(), 2), "convex_f", "chord"),
        (eqref.convex_program(lambda x: x @ x - 1.01 * x[0] ** 2, 12), "convex_f", "chord"),
        (vi(lambda x: x * np.append(np.ones(29), -0.01), 30), "condition_2", "left side is -"),
        (vi(lambda x: x * [1, 1, 0], 3), "condition_2", "left side is 0"),
        (vi(lambda x: x, 2, constraints=lambda x: x @ x), "slater", "c < 0"),
        (
            vi(lambda x: x, 2, constraints=[lambda x: x[0] - 1, lambda x: 1 - x[0]]),
            "slater",
            "c < 0",
        ),
        (vi(lambda x: x, 2, constraints=lambda x: x @ x + 1), "slater", "empty"),
        (
            vi(lambda x: x, 2, constraints=LinearConstraint([1, 1], 3), bounds=(0, 1)),
            "slater",
            "empty",
        ),
        (
            vi(lambda x: [x[0] + x[1], x[1]], 2, jac=lambda x: [[1, 0], [1, 1]]),
            "derivatives",
            "[0, 1] of jac",
        ),
        (eqref.convex_program(lambda x: x @ x, 2, grad=lambda x: x), "derivatives", "of grad"),
        (
            eqref.Problem(lambda x, y: x @ (y - x), 1, grad_x=lambda x, y: y),
            "derivatives",
            "grad_x",
        ),
        (
            vi(lambda x: x, 1, constraints=NonlinearConstraint(np.square, -np.inf, 1, abs)),
            "derivatives",
            "constraints[0]",
        ),
    ],
)
def test_each_assumption_can_fail(problem, name, words):
    report = eqref.check_assumptions(problem, samples=20)
    check = getattr(report, name)
    assert not check.holds and not report.ok
    assert words in check.message and check.witness


def test_monotonicity_is_asked_only_within_d():
    problem = vi(
        lambda x: x * [2, -1], 2, constraints=LinearConstraint([1, -1], 0, 0), bounds=(-1, 1)
    )
    assert eqref.check_assumptions(problem).ok


def test_a_tiny_feasible_set_still_has_a_slater_point():
    problem = vi(lambda x: x, 2, constraints=lambda x: (x - 3) @ (x - 3) - 1e-4, bounds=(-99, 99))
    (point,) = eqref.check_assumptions(problem, samples=5).slater.witness
    assert np.linalg.norm(point - 3) < 1e-2


def test_a_violation_near_one_corner_is_found():
    # At the origin, ∇F + ∇F' has a negative determinant.
    G, noise = np.array([[1, 1.1], [0.88, 1]]), np.array([0.3, 0.35])
    jacobian = G / noise[:, None] ** 2
    assert np.linalg.det(jacobian + jacobian.T) < 0
    assert not eqref.check_assumptions(
        vi(lambda x: -1 / (noise + G @ x), 2, bounds=(0, 1))
    ).condition_2


def test_a_flat_direction_is_found_where_equations_pin_variables_to_a_bound():
    # x[3] = x[4] = 0 on D, and F is constant along (1, -1, 0, 0, 0, 0).
    rows = LinearConstraint([[1, 1, -1, 0, 0, 0], [0, 0, 0, 1, 1, 0]], 0, 0)
    problem = vi(lambda x: x * [0, 0, 1, 1, 1, 1] + 1, 6, constraints=rows, bounds=(0, 1))
    assert "left side is 0" in eqref.check_assumptions(problem).condition_2.message
