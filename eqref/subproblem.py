"""The subproblem of (1): minimise f(x, y) + alpha h(x, y) over y in P(x)."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from .inputs import Array, EqrefError, Matrix
from .linalg import dense, is_sparse
from .problem import Bifunction, Polyhedron, Problem
from .qp import solve_qp

Auxiliary: TypeAlias = Bifunction | Array  # an array holds the w of h = sum w_j (y_j - x_j)^2 / 2
Model: TypeAlias = Callable[[Matrix, Array, Array], tuple[Array, Array, Array]]


class Solution(NamedTuple):
    y: Array
    minimum: float
    row_multipliers: Array  # of the linearised c first, then of the rows of D
    bound_multipliers: Array


def as_auxiliary(problem: Problem, h: Any) -> Auxiliary:
    if h is None:
        return np.ones(problem.n)
    if isinstance(h, tuple) and len(h) == 3:
        return Bifunction("h", problem._box, *h)
    return Bifunction("h", problem._box, h)


def solve_affine(
    problem: Problem, x: Array, force: Array, weights: Array, region: Polyhedron
) -> Solution:
    """With f = <force, y - x> and a quadratic alpha h, the subproblem is one QP."""
    d, of_rows, of_bounds = solve_qp(weights, force, region, x)
    y = problem._box.clip(x + d)
    d = y - x
    return Solution(y, float((force + weights * d / 2) @ d), of_rows, of_bounds)


def solve_subproblem(
    problem: Problem, x: Array, alpha: float, h: Auxiliary, region: Polyhedron
) -> Solution:
    if problem._is_affine and isinstance(h, np.ndarray):
        return solve_affine(problem, x, problem._F(x), alpha * h, region)
    return minimise(
        problem, x, alpha, h, lambda H, g, y: solve_qp(H, g, region.seen_from(y - x), y)
    )


def minimise(
    problem: Problem, x: Array, alpha: float, h: Auxiliary, model: Model, accuracy: float = 1e-10
) -> Solution:
    """Newton's method on f(x, .) + alpha h(x, .) over a convex set.

    ``model(H, g, y)`` minimises a quadratic over the steps from y into the set. The Hessian is
    kept for as long as the steps shrink fast.
    """
    box, objective = problem._box, _Objective(problem, x, alpha, h)
    y, (value, g, of_f) = x, objective.at(x)
    hessian = objective.hessian(y, g, of_f)
    previous, in_set = np.inf, False
    for _ in range(200):
        step, of_rows, of_bounds = model(hessian, g, y)
        length = np.abs(step / box.unit(y)).max()
        is_short, is_slow = length < 1e4 * accuracy, length > previous / 2
        if np.abs(step).max() <= accuracy * np.abs(y).max() or (is_short and is_slow):
            y = box.clip(y + step)
            return Solution(y, objective.value(y), of_rows, of_bounds)
        curvature = step @ (hessian @ step)
        for t in 0.5 ** np.arange(50):
            trial = box.clip(y + t * step)
            try:
                new_value, new_g, of_f = objective.at(trial)
            except EqrefError:
                if t < 1e-9:
                    raise
                continue  # f may be infinite on a bound, as a logarithm is
            falls = new_value <= value - 0.1 * t * curvature or (new_g - g) @ step <= curvature
            if falls or is_short or not in_set:
                break
        y, value, g, in_set = trial, new_value, new_g, in_set or t == 1
        if t < 1 or (length > previous / 10 and not is_short):
            hessian = objective.hessian(y, g, of_f)
        previous = length
    raise EqrefError("Newton's method did not converge on the subproblem")


class _Objective(NamedTuple):
    """y -> f(x, y) + alpha h(x, y)."""

    problem: Problem
    x: Array
    alpha: float
    h: Auxiliary

    def value(self, y: Array) -> float:
        problem, x, alpha, h = self
        extra = h @ (y - x) ** 2 / 2 if isinstance(h, np.ndarray) else h.value(x, y)
        return float(problem._f(x, y) + alpha * extra)

    def at(self, y: Array) -> tuple[float, Array, Array]:
        """The value, the gradient, and the part of the gradient that comes from f."""
        problem, x, alpha, h = self
        of_f = problem._grad_y(x, y)
        of_h = h * (y - x) if isinstance(h, np.ndarray) else h.grad_y(x, y)
        return self.value(y), of_f + alpha * of_h, of_f

    def hessian(self, y: Array, g: Array, of_f: Array) -> Matrix:
        """The Hessian, with any eigenvalue that round-off made too small raised."""
        problem, x, alpha, h = self
        hessian = problem._hess_y(x, y, of_f)
        if isinstance(h, np.ndarray):
            if is_sparse(hessian):
                return hessian + sparse.diags_array(alpha * h, format="csr")
            root = np.sqrt(np.outer(h, h))
            hessian, least = hessian / root + alpha * np.eye(y.size), alpha
        else:
            of_h = problem._box.curvature(lambda z: h.grad_y(x, z), y, h.grad_y(x, y))
            hessian, root = dense(hessian) + alpha * of_h, np.ones(1)
            least = 1e-8 * max(np.abs(hessian).max(), np.abs(g / problem._box.unit(y)).max()) or 1.0
        values, vectors = np.linalg.eigh(hessian)
        return (vectors * np.maximum(values, least)) @ vectors.T * root
