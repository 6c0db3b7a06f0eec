"""The QP, LP and linear solvers are checked, and never believed."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint

import eqref
from eqref.numerics.lp import clash
from eqref.numerics.saddle import Saddle
from eqref.numerics.sets import Polyhedron


@pytest.mark.parametrize("pairs", [20, 200, 201])
@pytest.mark.parametrize("upper", [1000, 1e20])
def test_projection_keeps_a_nearly_feasible_point(pairs, upper):
    rows = LinearConstraint(sparse.kron(sparse.eye(pairs), np.ones((1, 2))), 1, 1)
    problem = eqref.variational_inequality(abs, 2 * pairs, constraints=rows, bounds=(0, upper))
    x = np.tile([0.25, 0.75 + 1e-12], pairs)
    assert_allclose(eqref.project(problem, x), x - 5e-13, atol=1e-13, rtol=0)


def test_a_wrong_answer_of_daqp_is_not_taken(monkeypatch):
    def careless(hessian, g, rows, high, low, **settings):
        return np.zeros(g.size), 0.0, 1, {"lam": np.zeros(low.size)}

    monkeypatch.setattr("daqp.solve", careless)
    assert_allclose(eqref.project(eqref.examples.harker(), [20, 20]), [7.5, 7.5])


def test_a_wrong_answer_of_highs_proves_nothing(monkeypatch):
    def careless(cost, rows, limits, **options):
        return SimpleNamespace(status=0, ineqlin=SimpleNamespace(marginals=-np.ones(limits.size)))

    def strip(top):
        return Polyhedron(np.ones((1, 2)), np.ones(1), np.full(1, np.inf), np.zeros(2), top)

    assert clash(strip(np.full(2, 0.4)), np.zeros(2))
    monkeypatch.setattr("eqref.numerics.lp.linprog", careless)
    assert not clash(strip(np.ones(2)), np.zeros(2))
    assert not eqref.certify(eqref.examples.harker(), [7.5, 7.5]).ok


@pytest.mark.parametrize("n", [10, 2000])
def test_a_saddle_system_with_a_dense_row_that_repeats(n):
    rng = np.random.default_rng(0)
    matrix = sparse.diags_array([-1.5, 3, -0.5], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    rows, u = np.tile(rng.normal(size=n), (2, 1)) / n**0.5, rng.normal(size=n)
    found, v = Saddle(matrix, rows, np.ones(n + 2)).solve(matrix @ u + 3 * rows[0], rows @ u)
    assert_allclose([*found, v.sum()], [*u, 3], atol=1e-10)
