"""Quadratic programs over C itself, through CVXPY. Only the classical gap function needs them."""

import warnings
from weakref import WeakKeyDictionary

import cvxpy as cp
import numpy as np

from ..errors import EqrefError
from ..numerics.affine import Step
from ..numerics.linalg import Array, Matrix, dense
from ..numerics.qp import EMPTY
from .constraints import Constraint
from .feasible import FeasibleSet

# As tight as Clarabel goes. On a curved boundary, y is good to the square root of this.
TOLERANCES = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
TEST_REACHES = 1.0, 1.0, 10.0, 1e3  # of the samples that confirm a quadratic, in units
QUADRATIC_FIT = 1e-7  # what a quadratic may miss them by, given gradients by differences
FLAT = 1e-9  # a curvature below this share of the largest is the noise of those gradients

_SOLVERS: WeakKeyDictionary[FeasibleSet, "ConicSolver"] = WeakKeyDictionary()


def conic_solver(C: FeasibleSet) -> "ConicSolver":
    """The solver of this set, which is compiled once."""
    if C not in _SOLVERS:
        _SOLVERS[C] = ConicSolver(C)
    return _SOLVERS[C]


class ConicSolver:
    """Quadratic programs over C, with the objective as CVXPY parameters."""

    def __init__(self, C: FeasibleSet) -> None:
        n = C.n
        self.y = y = cp.Variable(n)
        self.curved = [c for given in C.curved for c in _as_cvxpy(given, y)]
        rows, low, high, lower, upper = C.D
        constraints = list(self.curved)
        for level, least, most in [(y, lower, upper)] + [(rows @ y, low, high)] * (low.size > 0):
            equal = least == most
            below, above = np.isfinite(least) & ~equal, np.isfinite(most) & ~equal
            constraints += [level[equal] == most[equal]] if equal.any() else []
            constraints += [level[below] >= least[below]] if below.any() else []
            constraints += [level[above] <= most[above]] if above.any() else []
        self.slope, self.weight = cp.Parameter(n), cp.Parameter(nonneg=True)
        self.root = cp.Parameter((n, n))
        self.round, self.skewed = (
            cp.Problem(cp.Minimize(square / 2 + self.slope @ y), constraints)
            for square in (self.weight * cp.sum_squares(y), cp.sum_squares(self.root @ y))
        )

    def step(self, hessian: Matrix | float, g: Array, y: Array) -> Step:
        """Minimise over the steps from y into C. A scalar Hessian multiplies the identity."""
        if isinstance(hessian, (int, float)):
            program, self.weight.value, self.slope.value = self.round, hessian, g - hessian * y
        else:
            program, self.slope.value = self.skewed, g - hessian @ y
            self.root.value = np.linalg.cholesky(dense(hessian)).T
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                program.solve(cp.CLARABEL, **TOLERANCES)
        except cp.SolverError as error:
            raise EqrefError("CVXPY could not solve the subproblem over C") from error
        if program.status == cp.INFEASIBLE:
            raise EqrefError(EMPTY, "infeasible")
        if program.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise EqrefError(f"CVXPY found the subproblem over C {program.status}")
        duals = np.concatenate([[], *(np.ravel(c.dual_value) for c in self.curved)])
        return Step(self.y.value - y, duals, np.zeros(0))


def _as_cvxpy(given: Constraint, y: cp.Variable) -> list[cp.Constraint]:
    """Write each c_i in CVXPY. Far-apart gradients of a quadratic give its Hessian exactly."""
    if given.symbolic:
        return [given.symbolic(y) <= 0]
    box, rng = given.box, np.random.default_rng(0)
    x = box.start()
    values, gradients = given.values(x), dense(given.jacobian(x))
    hessians = np.zeros((values.size, y.size, y.size))
    for j in box.free.tolist():
        far = box.clip(x + np.eye(1, y.size, j)[0] * box.unit(x))
        hessians[:, j] = (dense(given.jacobian(far)) - gradients) / (far[j] - x[j])
    hessians *= box.width > 0
    for reach in TEST_REACHES:
        d = box.sample(rng, x, reach) - x
        error = given.values(box.clip(x + d)) - values - gradients @ d - hessians @ d @ d / 2
        size = np.abs(values) + (np.abs(gradients) + np.abs(hessians) @ np.abs(d)) @ np.abs(d)
        if (np.abs(error) > QUADRATIC_FIT * size).any():
            raise ValueError(
                f"classical_gap cannot write {given.name} in CVXPY, as it is not quadratic. "
                "Pass it to the problem as a CVXPY constraint."
            )
    written = []
    for value, gradient, hessian in zip(values, gradients, hessians):
        curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 4)
        noise = FLAT * (np.abs(curvatures).max() + np.abs(gradient).max())
        if curvatures[0] < -noise:
            raise ValueError(f"classical_gap cannot write {given.name} in CVXPY: it is not convex")
        root = (axes * np.sqrt(np.abs(curvatures))).T[curvatures > noise]
        square = cp.sum_squares(root @ (y - x)) if root.size else 0
        written.append(value + gradient @ (y - x) + square <= 0)
    return written
