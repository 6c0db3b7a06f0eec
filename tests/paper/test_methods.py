"""Algorithms 1 and 2 and the null-step method."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from published import PUBLISHED

import eqref
from eqref.examples import all_examples, example_2_1, harker, hs43, rotation, shifted_example

METHODS = [eqref.algorithm1, eqref.algorithm2, eqref.null_step_method]
STRICTLY_MONOTONE = [
    p for p in all_examples() if p.name not in ("HS10", "Rotation", "Kojima-Shindo")
]


@pytest.mark.parametrize("problem", STRICTLY_MONOTONE, ids=lambda p: p.name)
@pytest.mark.parametrize("method", METHODS[:2])
def test_published_solutions(method, problem):
    alpha = 0.05 if problem.name == "River basin" else 1.0  # about the size of its Jacobian
    result = method(problem, problem.x0, alpha=alpha, beta=1e-6, tol=1e-5)
    assert result.success
    assert_allclose(result.x, PUBLISHED[problem.name].solution, atol=5e-4)


@pytest.mark.parametrize(
    ("method", "tol", "count"),
    [(eqref.algorithm1, 1e-2, 25), (eqref.algorithm1, 1e-3, 157), (eqref.algorithm2, 1e-6, 42)],
)
def test_example_2_1_step_for_step(method, tol, count):
    """Against steps 0 to 4 written out, with y found by clipping: the tangent never binds."""

    def at(x):
        F = np.array([x[0] + x[1], x[1] - x[0]])
        d, violation = np.clip(x - F, -1, 1) - x, max(x @ x - 1, 0)
        return d, -(F + d / 2) @ d + violation, violation

    xs = [np.array([1, 0.5])]
    while np.linalg.norm((here := at(xs[-1]))[0]) > tol:
        (d, psi, violation), s = here, 0
        size = np.linalg.norm(d) if method is eqref.algorithm1 else psi + violation
        while at(xs[-1] + 0.5**s * d)[1] - psi > -0.1 * 0.5 ** (2 * s) * size:
            s += 1
        xs.append(xs[-1] + 0.5**s * d)
    result = method(example_2_1(), [1, 0.5], tol=tol, rho=lambda j: 0.5**j)
    assert result.nit == count
    assert_allclose(result.history.x, xs, atol=1e-12)


@pytest.mark.parametrize("p", [1, 2, np.inf])
@pytest.mark.parametrize("method", METHODS[:2])
def test_each_iteration_obeys_steps_3_and_4(method, p):
    problem, beta, gamma, delta = hs43(), 0.6, 0.7, 3.0
    extra = {"delta": delta} if method is eqref.algorithm2 else {}
    past = method(
        problem,
        [4, 4, 4, -4],
        beta=beta,
        gamma=gamma,
        p=p,
        rho=lambda j: 9 * 0.9**j,
        maxiter=12,
        **extra,
    ).history
    q = {1: np.inf, 2: 2, np.inf: 1}[p]
    for k in range(len(past) - 1):
        x, epsilon, t = past.x[k], past.epsilon[k + 1], past.step[k + 1]
        at = eqref.gap(problem, x)
        needed = np.linalg.norm(at.multipliers * (at.c > 0), q)
        assert 1 / epsilon >= needed
        assert epsilon == past.epsilon[k] or 0.9 / epsilon < needed
        psi = eqref.penalized_gap(problem, x, epsilon=epsilon, p=p)
        size = psi + delta * np.linalg.norm(at.c.clip(0), p) if extra else np.linalg.norm(at.d)
        for s in range(round(np.log(t) / np.log(gamma)) + 1):
            there = eqref.penalized_gap(problem, x + gamma**s * at.d, epsilon=epsilon, p=p)
            passes = there - psi <= -beta * gamma ** (2 * s) * size
            assert passes == (gamma**s == pytest.approx(t))
        assert_allclose(past.x[k + 1], x + t * at.d)
    assert past.epsilon[-1] < past.epsilon[0] and past.step[1:].min() < 1


@pytest.mark.parametrize("method", METHODS[:2])
def test_nothing_is_evaluated_twice(method):
    seen = []

    def F(x):
        seen.append(tuple(x))
        return shifted.F(x)

    shifted = shifted_example()
    problem = eqref.variational_inequality(F, 2, constraints=shifted.constraints, bounds=(-1, 1))
    calls = []  # up to the last iteration, after which the certificate makes some more
    result = method(problem, [0.1, -0.2], maxiter=10, callback=lambda _: calls.append(len(seen)))
    trials = 1 + (1 - np.log2(result.history.step[1:])).sum()
    assert calls[-1] == result.nsub == trials


def test_null_steps_drive_the_parameters_to_zero():
    result = eqref.null_step_method(example_2_1(), [1, 0.5])
    past = result.history
    assert result.success and np.linalg.norm(result.x) < 1e-6
    assert past.alpha[-1] < 1e-5 and past.epsilon[-1] < 1e-5
    null = past.kind[1:] == "null"
    assert (null == (np.diff(past.alpha) < 0)).all() and (null == (np.diff(past.epsilon) < 0)).all()
    assert (null == (np.diff(past.x, axis=0) == 0).all(1)).all()


@pytest.mark.parametrize("method", METHODS)
def test_round_off_ends_a_run_without_ruining_epsilon(method):
    result = method(hs43(), [0, 0, 0, 0], tol=0, beta=1e-9, maxiter=2000)
    assert result.status == "acceptable" and "round-off" in result.message
    assert_allclose(result.x, [0, 1, 2, -1], atol=1e-6)
    assert method is eqref.null_step_method or result.history.epsilon[-1] > 0.01


@pytest.mark.parametrize("method", METHODS)
def test_iteration_limit_keeps_the_history(method):
    result = method(harker(), [20, 20], maxiter=3)
    assert (result.status, result.nit, len(result.history)) == ("max_iterations", 3, 4)
    assert_allclose(result.history.x[[0, -1]], [[7.5, 7.5], result.x])
    assert "Raise maxiter" in result.message


def test_algorithm_2_takes_a_delta_of_zero():
    assert_allclose(eqref.algorithm2(shifted_example(), [1, 1], delta=0).x, [0.6, 0.8], atol=1e-5)


def test_no_descent_is_a_stall():
    assert eqref.algorithm2(rotation(), [0, 0]).status == "stalled"


@pytest.mark.parametrize("method", METHODS)
def test_a_small_step_far_from_the_solution_is_no_success(method):
    result = method(PUBLISHED["Shifted example"].build(f_scale=1e-9), [0, 0])
    assert (result.status, result.success) == ("uncertified", False)


def test_rho_that_never_gets_small_is_a_stall():
    result = eqref.algorithm1(shifted_example(), [1, 1], rho=lambda j: 1.0)
    assert result.status == "stalled" and "rho" in result.message


def test_failed_subproblem_has_a_status(monkeypatch):
    monkeypatch.setattr("eqref.numerics.qp._answers", lambda *arguments: [])
    result = eqref.algorithm2(shifted_example(), [1, 1])
    assert result.status == "subproblem_failed" and list(result.x) == [1, 1]
    assert "convex" not in result.message


@pytest.mark.parametrize(
    ("method", "name", "value", "interval"),
    [
        (eqref.algorithm1, "alpha", 0, "(0, inf)"),
        (eqref.algorithm1, "alpha", np.nan, "(0, inf)"),
        (eqref.algorithm1, "beta", 1, "(0, 1)"),
        (eqref.algorithm1, "gamma", "half", "(0, 1)"),
        (eqref.algorithm1, "p", 0.5, "[1, inf]"),
        (eqref.algorithm1, "tol", -1, "[0, inf)"),
        (eqref.algorithm1, "maxiter", 2.5, "[0, inf)"),
        (eqref.algorithm1, "rho", lambda j: -1, "(0, inf)"),
        (eqref.algorithm1, "rho", lambda j: 1 + j, "(0, 1]"),
        (eqref.algorithm2, "delta", -1, "[0, inf)"),
        (eqref.null_step_method, "eta", 1, "(0, 1)"),
        (eqref.null_step_method, "beta", 0.6, "(0, 0.5)"),
        (eqref.gap, "alpha", -1, "(0, inf)"),
        (eqref.penalized_gap, "epsilon", 0, "(0, inf)"),
        (eqref.solve, "time_limit", -1, "[0, inf]"),
    ],
)
def test_parameter_out_of_range(method, name, value, interval):
    with pytest.raises(ValueError, match=name) as error:
        method(shifted_example(), [1, 1], **{name: value})
    assert interval in str(error.value)
