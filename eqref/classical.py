"""The classical gap function, whose subproblem is over C itself, through CVXPY."""

import math
import warnings
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from .constraints import Constraint
from .inputs import Array, EqrefError, Matrix, in_range
from .linalg import dense
from .merit import Gap, as_gap, gap
from .problem import Problem
from .qp import EMPTY
from .subproblem import Solution, as_auxiliary, minimise

_MODELS: WeakKeyDictionary[Problem, "_Model"] = WeakKeyDictionary()  # compiled once a problem


def classical_gap(problem: Problem, x: ArrayLike, *, alpha: float = 1.0, h: Any = None) -> Gap:
    """The classical gap function -min {f(x, y) + α h(x, y) : y in C}, for comparison with `gap`.

    C must be one that CVXPY can express: each c_i is a CVXPY constraint or a quadratic function,
    which is recognised from its values. A variational inequality takes one conic solve, and also
    allows ``alpha=0``; any other f takes one for each Newton step. The value is good to about
    1e-8 and y to about 1e-5.

    Examples
    --------
    >>> eqref.classical_gap(eqref.examples.shifted_example(), [0, 0], alpha=0).y.round(3)
    array([0.745, 0.667])
    """
    is_one_solve = problem._is_affine and h is None
    in_range("alpha", alpha, 0, math.inf, "[)" if is_one_solve else "()")
    if alpha and not problem._curved:  # C is D, and so is P(x)
        return gap(problem, x, alpha=alpha, h=h)
    x = problem._point(x)
    c = problem._c(x)
    if problem not in _MODELS:
        _MODELS[problem] = _Model(problem)
    model = _MODELS[problem]
    if not is_one_solve:
        return as_gap(x, c, minimise(problem, x, alpha, as_auxiliary(problem, h), model.step, 1e-7))
    force = problem._F(x)
    d, *multipliers = model.step(alpha, force, x)
    minimum = float((force + alpha * d / 2) @ d)
    return as_gap(x, c, Solution(problem._box.clip(x + d), minimum, *multipliers))


class _Model:
    """Quadratic programs over C, with the objective as CVXPY parameters."""

    def __init__(self, problem: Problem) -> None:
        import cvxpy as cp

        n = problem.n
        self.y = y = cp.Variable(n)
        self.curved = [c for given in problem._curved for c in _as_cvxpy(given, y)]
        rows, low, high, lower, upper = problem._polyhedron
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

    def step(self, hessian: Matrix, g: Array, y: Array) -> tuple[Array, Array, Array]:
        """Minimise over the steps from y into C. A scalar Hessian multiplies the identity."""
        import cvxpy as cp

        if np.ndim(hessian) == 0:
            program, self.weight.value, self.slope.value = self.round, hessian, g - hessian * y
        else:
            program, self.slope.value = self.skewed, g - hessian @ y
            self.root.value = np.linalg.cholesky(dense(hessian)).T
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                program.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
        except cp.SolverError as error:
            raise EqrefError("CVXPY could not solve the subproblem over C") from error
        if program.status == cp.INFEASIBLE:
            raise EqrefError(EMPTY, "infeasible")
        if program.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise EqrefError(f"CVXPY found the subproblem over C {program.status}")
        duals = np.concatenate([[], *(np.ravel(c.dual_value) for c in self.curved)])
        return self.y.value - y, duals, np.zeros(0)


def _as_cvxpy(given: Constraint, y: Any) -> list[Any]:
    """Write each c_i in CVXPY. Far-apart gradients of a quadratic give its Hessian exactly."""
    import cvxpy as cp

    if given.symbolic:
        return [given.symbolic(y)]
    box, rng = given.box, np.random.default_rng(0)
    x = box.start()
    values, gradients = given.values(x), dense(given.jacobian(x))
    hessians = np.zeros((values.size, y.size, y.size))
    for j in box.free.tolist():
        far = box.clip(x + np.eye(1, y.size, j)[0] * box.unit(x))
        hessians[:, j] = (dense(given.jacobian(far)) - gradients) / (far[j] - x[j])
    hessians *= box.width > 0
    for reach in (1.0, 1.0, 10.0, 1e3):
        d = box.sample(rng, x, reach) - x
        error = given.values(box.clip(x + d)) - values - gradients @ d - hessians @ d @ d / 2
        size = np.abs(values) + (np.abs(gradients) + np.abs(hessians) @ np.abs(d)) @ np.abs(d)
        if (np.abs(error) > 1e-7 * size).any():
            raise ValueError(
                f"classical_gap cannot write {given.name} in CVXPY, as it is not quadratic. "
                "Pass it to the problem as a CVXPY constraint."
            )
    written = []
    for value, gradient, hessian in zip(values, gradients, hessians):
        curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 4)
        noise = 1e-9 * (np.abs(curvatures).max() + np.abs(gradient).max())
        if curvatures[0] < -noise:
            raise ValueError(f"classical_gap cannot write {given.name} in CVXPY: it is not convex")
        root = (axes * np.sqrt(np.abs(curvatures))).T[curvatures > noise]
        square = cp.sum_squares(root @ (y - x)) if root.size else 0
        written.append(value + gradient @ (y - x) + square <= 0)
    return written
