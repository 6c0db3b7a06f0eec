"""`solve` on published, planted and awkward problems."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted import planted
from published import KOJIMA_SHINDO, KOJIMA_SHINDO_SOLUTIONS, PUBLISHED
from scipy import sparse
from scipy.optimize import LinearConstraint

import eqref
from eqref import examples


def starts(problem, count):
    rng, low, high = np.random.default_rng(0), problem.bounds.lb, problem.bounds.ub
    return [None, low, high, *(rng.uniform(low, high) for _ in range(count))]


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_problems_from_any_start(name):
    known = PUBLISHED[name]
    problem = known.build()
    for x0 in starts(problem, 5):
        result = eqref.solve(problem, x0)
        assert result.status == "converged" and result.nit < 20
        assert_allclose(result.x, known.solution, atol=known.accuracy, rtol=0)
        if known.multipliers:
            assert_allclose(result.multipliers, known.multipliers, atol=10 * known.accuracy)


@pytest.mark.parametrize("name", PUBLISHED)
def test_units_do_not_matter(name):
    """An entry that is 0 is sought to 1e-6. Beside entries of 1e5, noise would decide the test."""
    known = PUBLISHED[name]
    for k, of_x in (1e6, 1e3), (1e-6, 1e-5):
        for scales in [(k, 1, 1), (1, k, 1), (1, 1, of_x)]:
            result = eqref.solve(known.build(*scales))
            assert result.success and result.nit < 20
            assert_allclose(result.x / scales[2], known.solution, atol=known.accuracy, rtol=0)


def test_shipped_examples_agree_with_the_sources():
    rng = np.random.default_rng(0)
    for problem in examples.all_examples():
        known = PUBLISHED.get(problem.name, KOJIMA_SHINDO)
        x, y = rng.uniform(problem.bounds.lb, problem.bounds.ub, (2, problem.n))
        assert problem.f(x, y) == pytest.approx(known.build().f(x, y))
        assert_allclose(problem.solution, known.solution)
        assert eqref.certify(problem, problem.solution, tol=1e-4).ok


def test_kojima_shindo():
    problem = KOJIMA_SHINDO.build()
    for x0 in starts(problem, 12):
        result = eqref.solve(problem, x0)
        assert result.success
        assert np.abs(result.x - KOJIMA_SHINDO_SOLUTIONS).max(1).min() < 1e-6


@pytest.mark.parametrize(
    "kind",
    [
        {},
        {"degenerate": True},
        {"scaled": True},
        {"scaled": True, "degenerate": True},
        {"strength": 1e-3},
        {"degenerate": True, "derivatives": True, "wrap": sparse.csr_array},
    ],
    ids=lambda kind: "-".join(kind) or "plain",
)
def test_planted_solutions(kind):
    for seed in [*range(20), 59, 152, 164]:
        problem, solution, unit = planted(seed, **kind)
        result = eqref.solve(problem)
        assert result.success, seed
        assert_allclose(result.x / unit, solution / unit, atol=1e-6, rtol=0)


def test_merely_monotone_planted_problems():
    """Solutions need not be unique, but by monotonicity any two have <F(x*), x - x*> = 0."""
    for seed in range(25):
        problem, solution, _ = planted(seed, strength=0, degenerate=seed % 2)
        result = eqref.solve(problem)
        assert result.success, seed
        assert problem.f(solution, result.x) == pytest.approx(0, abs=1e-6)


def test_matrix_game():
    A = np.array([[0, 1, -2], [-1, 0, 3], [2, -3, 0]])
    simplices = LinearConstraint(np.kron(np.eye(2), np.ones(3)), 1, 1)
    game = eqref.saddle_point(lambda u, v: u @ A @ v, [3, 3], constraints=simplices, bounds=(0, 1))
    assert_allclose(eqref.solve(game, [1, 0, 0, 0, 1, 0]).x, np.tile([3, 2, 1], 2) / 6, atol=1e-8)


program, vi = eqref.convex_program, eqref.variational_inequality
SIMPLEX = LinearConstraint(np.ones(3), 1, 1)
AWKWARD = {
    "flat tails": (vi(lambda x: np.arctan(x - 1), 1), 30, 1),
    "steep start": (program(lambda x: np.sum(np.exp(x) - 2 * x), 1), 40, np.log(2)),
    "flat start": (program(lambda x: np.sum(np.exp(x) - 2 * x), 1), -30, np.log(2)),
    "no curvature at the solution": (vi(lambda x: (x - 1) ** 3, 1), 3, 1),
    "far solution": (vi(lambda x: x / 1e9 - 1, 1, bounds=(0, None)), None, 1e9),
    "loose box": (vi(lambda x: np.tanh(x - 0.5), 1, bounds=(-1e9, 1e9)), None, 0.5),
    "tiny ball": (
        program(lambda x: x @ [3, 4], 2, constraints=lambda x: x @ x - 1e-10),
        None,
        [-6e-6, -8e-6],
    ),
    "huge ball": (
        program(lambda x: x @ [3, 4], 2, constraints=lambda x: x @ x - 1e10),
        None,
        [-6e4, -8e4],
    ),
    "large constant": (program(lambda x: 1e8 + np.sum((x - 0.3) ** 2), 2), None, [0.3, 0.3]),
    "large balanced force": (
        vi(lambda x: x - [0.5, 0.3, 0.2] + 1e6, 3, constraints=SIMPLEX),
        None,
        [0.5, 0.3, 0.2],
    ),
    "ill-conditioned": (vi(lambda x: [[1, 1], [1, 1 + 1e-7]] @ (x - [1, 2]), 2), None, [1, 2]),
    "linear program": (
        program(lambda x: x @ [1, 2, 3], 3, constraints=SIMPLEX, bounds=(0, None)),
        None,
        [1, 0, 0],
    ),
    "entropy": (
        program(lambda x: x @ (np.log(x) + [0, 4, 8]), 3, constraints=SIMPLEX, bounds=(1e-300, 1)),
        None,
        np.exp([0, -4, -8]) / np.exp([0, -4, -8]).sum(),
    ),
    "pole at a bound": (
        vi(lambda x: [np.log(x[0]) + 5 if x[0] else -np.inf], 1, bounds=(0, 9)),
        5,
        np.exp(-5),
    ),
}


@pytest.mark.filterwarnings("ignore:overflow encountered in exp")
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_problems(name):
    problem, x0, solution = AWKWARD[name]
    result = eqref.solve(problem, x0)
    assert result.success
    assert_allclose(result.x, solution, atol=1e-6 * np.abs(solution).max(), rtol=0)


def test_without_newton_steps_the_run_is_projection_and_contraction(monkeypatch):
    monkeypatch.setattr("eqref.solver.trial.CUT", 0)
    monkeypatch.setattr("eqref.solver.solve.STARTS", [])
    for problem in (examples.shifted_example(), examples.hs43(), examples.rotation()):
        result = eqref.solve(problem, tol=1e-6)
        assert result.success and set(result.history.kind) == {"start", "contraction"}
        assert_allclose(result.x, problem.solution, atol=1e-4)


def test_warm_start():
    problem = PUBLISHED["HS43"].build()
    cold = eqref.solve(problem)
    assert eqref.solve(problem, cold).nit == 0
    assert eqref.solve(problem, cold.x + 1e-3).nit <= 3 < cold.nit


def test_callback_sees_each_iterate_and_can_stop():
    seen = []
    result = eqref.solve(examples.hs43(), callback=lambda state: seen.append(state.x))
    assert_allclose(seen, result.history.x[1:])

    def halt(state):
        raise StopIteration

    for callback, nit in [(lambda state: state.nit == 2, 2), (halt, 1)]:
        result = eqref.solve(examples.hs43(), callback=callback)
        assert (result.status, result.success, result.nit) == ("callback", False, nit)


def test_limits_and_progress(capsys):
    assert eqref.solve(examples.hs43(), time_limit=0).status == "time_limit"
    assert eqref.solve(examples.hs43(), maxiter=1).status == "max_iterations"
    assert capsys.readouterr() == ("", "")
    result = eqref.solve(examples.hs43(), progress=True)
    assert f"{result.nit}it" in capsys.readouterr().err


def test_a_tolerance_below_round_off_ends_soon():
    """Whether the last step is exactly zero, which makes it "converged", is up to round-off."""
    result = eqref.solve(PUBLISHED["HS65"].build(), tol=1e-17)
    assert result.success and result.nit < 20


@pytest.mark.parametrize(
    "region",
    [
        {"constraints": lambda x: x @ x + 1},
        {"constraints": lambda x: x @ x + 1, "bounds": (-1, 2)},
        {"constraints": [lambda x: (x - 1) @ (x - 1) - 1, lambda x: (x + 1) @ (x + 1) - 1]},
        {"constraints": [lambda x: x @ x - 1, lambda x: 1.001 - x[0]]},
        {"constraints": LinearConstraint([[1, 1], [2, 2]], [1, 3], [1, 3])},
        {"constraints": LinearConstraint([1, 1], 3), "bounds": (0, 1)},
    ],
)
def test_empty_feasible_set(region):
    for x0 in (None, [0.3, -0.7]):
        result = eqref.solve(vi(lambda x: x - [1, 2], 2, **region), x0)
        assert result.status == "infeasible" and "empty" in result.message
        assert result.nit < 50


@pytest.mark.parametrize(
    "problem",
    [
        vi(lambda x: [1, 0], 2),
        vi(lambda x: -1 / (1 + x), 1, bounds=(0, None)),
        program(lambda x: x[0] + x[1] ** 2, 2),
        program(lambda x: -x[0], 2, constraints=lambda x: x[0] ** 2 - x[1]),
        vi(lambda x: [x[1] - 1, -x[0] - 1], 2, bounds=(0, None)),
        program(lambda x: np.exp(-x[0]), 1, bounds=(0, None)),
    ],
)
def test_no_solution(problem):
    result = eqref.solve(problem)
    assert not result.success and "no solution" in result.message
    assert_allclose(result.history.x[-1], result.x)


@pytest.mark.parametrize(
    ("problem", "x0"),
    [
        (program(lambda x: -x @ x, 2, bounds=(-1, 1)), [0, 0]),
        (program(lambda x: x[0] ** 2 - 0.1 * x[1] ** 2, 2, bounds=(-1, 1)), [0.5, 0]),
        (program(lambda x: x[0] * x[1], 2, bounds=(-1, 1)), [0, 0]),
        (program(lambda x: x[0], 1, constraints=lambda x: 1 - x @ x, bounds=(0, 2)), 1.5),
    ],
)
def test_a_stationary_point_of_a_nonconvex_problem_is_no_success(problem, x0):
    result = eqref.solve(problem, x0)
    assert result.status == "uncertified" and "not convex" in result.message


def test_a_set_with_no_interior_is_not_called_empty():
    def c(x):  # zero at the origin alone, and lost in round-off near it
        return 10 * (1 + 0.15 * x[0] ** 4) + 15 * (1 + x.sum() ** 4) - 25

    result = eqref.solve(vi(lambda x: x - [3, 4], 2, constraints=c, bounds=(0, 100)), [2, 1])
    assert result.status != "infeasible" and np.abs(result.x).max() < 0.05
