"""`projection_contraction`, and the lemma behind its proof."""

from itertools import islice, pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted import nearest
from published import PUBLISHED
from scipy.optimize import LinearConstraint

import eqref
from eqref.record import Work
from eqref.solver.contraction import contraction_steps

vi = eqref.variational_inequality


def monotone(seed, strength=0.0, f_scale=1.0, c_scale=1.0):
    """Two balls bind at a planted solution, with planted multipliers. F is skew by default."""
    rng = np.random.default_rng(seed)
    n = rng.integers(3, 7)
    star, multipliers = rng.uniform(-1, 1, n), rng.uniform(0.2, 3, 2)
    centres = star + 1 + rng.uniform(-0.8, 0.8, (2, n))
    skew, root = rng.normal(size=(2, n, n))
    M = skew - skew.T + strength * root[:2].T @ root[:2]
    force = -multipliers @ (2 * (star - centres))

    def balls(x):
        return [c_scale, 1] * (((x - centres) ** 2).sum(1) - ((star - centres) ** 2).sum(1))

    problem = vi(lambda x: f_scale * (M @ (x - star) + force), n, constraints=balls, bounds=(-4, 4))
    return problem, star, multipliers


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_problems(name):
    known = PUBLISHED[name]
    result = eqref.projection_contraction(known.build())
    assert result.status == "converged" and result.certificate.tol == 1e-6
    assert_allclose(result.x, known.solution, atol=10 * known.accuracy)


def test_a_matrix_game():
    A = np.array([[0, 1, -2], [-1, 0, 3], [2, -3, 0]])
    simplices = LinearConstraint(np.kron(np.eye(2), np.ones(3)), 1, 1)
    game = eqref.saddle_point(lambda u, v: u @ A @ v, 3, constraints=simplices, bounds=(0, 1))
    result = eqref.projection_contraction(game, [1, 0, 0, 0, 1, 0])
    assert result.success
    assert_allclose(result.x, np.tile([3, 2, 1], 2) / 6, atol=1e-6)
    assert_allclose(result.history.x @ simplices.A.T, 1)


@pytest.mark.parametrize("seed", range(4))
def test_skew_problems_in_any_units_of_f_and_c(seed):
    problem, star, multipliers = monotone(seed)
    plain = eqref.projection_contraction(problem)
    assert plain.success
    assert_allclose([*plain.x, *plain.multipliers], [*star, *multipliers], atol=1e-5)
    for scales in [(1e6, 1), (1e-6, 1), (1, 1e6), (1, 1e-6)]:
        result = eqref.projection_contraction(monotone(seed, 0, *scales)[0])
        assert result.success and result.nsub == pytest.approx(plain.nsub, rel=0.1, abs=2)


def test_units_do_not_matter_where_the_start_has_no_force():
    def ball(x):
        return (x - [3, 4]) @ (x - [3, 4]) - 1

    maps = [lambda x, k=k: k * x for k in (1e-6, 1, 1e6)]
    runs = [eqref.projection_contraction(vi(F, 2, constraints=ball)) for F in maps]
    assert_allclose([run.x for run in runs], [[2.4, 3.2]] * 3, atol=1e-6)
    assert np.ptp([run.nsub for run in runs]) <= 2


def test_the_distance_to_the_solution_falls_as_the_lemma_says():
    """The solution is an anchor for every ρ >= λ*, so the lemma applies once the weights are."""
    tested = 0
    for seed in range(20):
        problem, star, multipliers = monotone(seed, strength=seed % 2)
        start = np.random.default_rng(seed).uniform(-4, 4, problem.n)
        for now, then in pairwise(islice(contraction_steps(problem.model, start, Work()), 40)):
            d, before, after = now.at.d, now.at.x - star, then.at.x - star
            if (now.weights >= multipliers).all() and d @ d > 1e-12:
                assert after @ after <= before @ before - d @ d / 482
                tested += 1
    assert tested > 300


def test_a_short_step_is_no_reason_to_stop():
    """The stiff variable sets α, so d is short while the soft one is still far off."""
    problem = vi(lambda x: [300, 1] * (x - 1), 2, bounds=(-5, 5))
    result = eqref.projection_contraction(problem, tol=1e-6)
    assert result.success and np.abs(result.x - 1).max() < 3e-4
    assert (result.history.residual[:-1] < 1e-6).any()


def test_a_start_at_the_solution_and_problems_with_none():
    assert eqref.projection_contraction(nearest([1, 2]), [1, 2]).status == "converged"
    empty = nearest([1, 2], constraints=lambda x: x @ x + 1)
    assert eqref.projection_contraction(empty).status == "infeasible"
    drift = vi(lambda x: [x[0] - x[1], x[1] - x[0] - 1e-3], 2, bounds=(0, None))
    for problem in (drift, vi(lambda x: [1, 0], 2)):
        assert not eqref.projection_contraction(problem, maxiter=500).success


@pytest.mark.filterwarnings("ignore:divide by zero encountered in log")
def test_a_step_onto_a_pole_is_taken_back():
    problem = eqref.convex_program(lambda x: 8 * x[0] - np.log(x[0]), 1, bounds=(0, None))
    assert eqref.projection_contraction(problem).x == pytest.approx([1 / 8])
