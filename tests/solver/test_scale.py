"""Large and sparse problems, and results that travel."""

import pickle
import subprocess
import sys
import tracemalloc
from pathlib import Path

import joblib
import numpy as np
import pytest
from benchmarks.families import Chain, Cournot, Ellipsoids
from numpy.testing import assert_allclose
from planted import planted
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

import eqref
from eqref import examples


@pytest.mark.parametrize(
    "family", [Ellipsoids(60, 0), Ellipsoids(450, 0), Cournot(50, 0), Chain(3000, 0)]
)
def test_benchmark_families(family):
    result = eqref.solve(family.game() if isinstance(family, Cournot) else family.problem())
    assert result.success and result.nit < 20
    assert family.kkt_error(result.x) < 1e-5


@pytest.mark.parametrize("give_hessian", [True, False])
def test_sparse_stays_sparse_beside_dense_rows(give_hessian, monkeypatch):
    n, fill, splu = 6000, [], eqref.numerics.lu.splu

    def watched(*arguments, **options):
        factors = splu(*arguments, **options)
        fill.append(factors.nnz)
        return factors

    monkeypatch.setattr("eqref.numerics.lu.splu", watched)
    chain = Chain(n, 0)
    ball = NonlinearConstraint(
        chain.c, -np.inf, 0, chain.c_jac, chain.c_hess if give_hessian else None
    )
    problem = eqref.variational_inequality(
        chain.F,
        n,
        jac=chain.jac,
        constraints=[ball, LinearConstraint(np.ones(n), 99, 99)],
        bounds=(-1, 1),
    )
    tracemalloc.start()
    result = eqref.solve(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success and result.x.sum() == pytest.approx(99)
    assert peak < n * n and max(fill) < 20 * n  # a dense matrix would take 8 n² bytes


def test_the_sparse_qp_solver_recovers_planted_solutions(monkeypatch):
    monkeypatch.setattr("eqref.numerics.qp.SPARSE_DAQP_LIMIT", 0)
    monkeypatch.setattr("eqref.numerics.qp.is_sparse", lambda matrix: True)
    monkeypatch.delattr("daqp.solve")
    for seed in range(15):
        problem, solution, _ = planted(
            seed, degenerate=True, derivatives=True, wrap=sparse.csr_array
        )
        assert_allclose(eqref.solve(problem).x, solution, atol=1e-6)


def test_a_dense_problem_too_large_is_refused_at_once():
    def never(x):
        raise AssertionError("evaluated")

    with pytest.raises(ValueError, match=r"limit of 10,000.*sparse"):
        eqref.solve(eqref.variational_inequality(never, 100_000))
    n = 20_000
    with pytest.raises(ValueError, match=r"jac is dense.*sparse"):
        eqref.solve(
            eqref.variational_inequality(lambda x: x, n, jac=lambda x: np.broadcast_to(0.0, (n, n)))
        )


def test_a_long_history_is_thinned(monkeypatch):
    whole = eqref.algorithm1(examples.example_2_1(), [1, 0.5], maxiter=101).history
    monkeypatch.setattr("eqref.record.HISTORY_LIMIT", 40)
    thin = eqref.algorithm1(examples.example_2_1(), [1, 0.5], maxiter=101).history
    assert thin.x.size <= 40 and thin.kept[[0, -1]].tolist() == [0, 101]
    assert_allclose(thin.x, whole.x[thin.kept])
    assert_allclose(thin.residual, whole.residual)


def test_a_sweep_under_joblib():
    def run(radius):
        return eqref.solve(
            eqref.convex_program(lambda x: x @ [3, 4], 2, constraints=lambda x: x @ x - radius**2)
        )

    jobs = [joblib.delayed(run)(2), joblib.delayed(eqref.solve)(examples.harker())]
    ball, harker = joblib.Parallel(2)(jobs)
    assert_allclose([ball.x, harker.x], [[-1.2, -1.6], [5, 9]])


def test_results_pickle():
    result = eqref.solve(examples.hs43())
    copy = pickle.loads(pickle.dumps(result))
    assert repr(copy) == repr(result) and copy.certificate.ok
    assert_allclose(copy.history.x, result.history.x)


def test_a_result_pickled_by_version_0_1_opens():
    """Users keep such files, so this one must never be regenerated."""
    result = pickle.loads((Path(__file__).parents[1] / "result-0.1.pickle").read_bytes())
    assert_allclose([*result.x, *result.multipliers], [0.6, 0.8, 2])
    for stored in (result, result.history, result.certificate):
        assert vars(stored).keys() == stored.__dataclass_fields__.keys()
    assert "converged" in repr(result) and len(result.history) == result.nit + 1


def test_a_result_prints_as_a_short_table():
    result = eqref.solve(Chain(1000, 0).problem())
    lines = repr(result).splitlines()
    assert len(lines) < 12 and max(map(len, lines)) <= 80
    assert "<th>status</th>" in result._repr_html_()


def test_import_loads_neither_cvxpy_nor_matplotlib():
    code = (
        "import sys, eqref; eqref.solve(eqref.examples.hs43());"
        "sys.exit('cvxpy' in sys.modules or 'matplotlib' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("n", [2000, 20_000])
def test_a_stiff_problem_is_not_taken_for_solved_at_the_start(n):
    """A string under a load: at u = 0 the force is tiny beside the stiffness, yet u is far off."""
    K = (n + 1) ** 2 * sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    string = eqref.variational_inequality(
        lambda u: K @ u + 16, n, jac=lambda u: K, bounds=(-0.5, 0)
    )
    assert not eqref.certify(string, np.zeros(n)).ok
    s = np.arange(1, n + 1) / (n + 1)
    result = eqref.solve(string, np.zeros(n))
    assert result.success
    assert_allclose(result.x, 8 * np.maximum(np.abs(s - 0.5) - 0.25, 0) ** 2 - 0.5, atol=1e-5)
