"""Newton's method on the KKT equations. It only proposes points: `solve` decides."""

from functools import partial

import numpy as np
from scipy import sparse

from .constraints import Constraint
from .differences import Box
from .inputs import Array, Function, Matrix
from .linalg import dense, inverse_row_norms, is_sparse, scaled, solve_saddle
from .problem import Polyhedron, Problem
from .subproblem import Solution

SHIFT = 1e-11  # keeps the scaled KKT matrix regular when rows repeat or solutions are not isolated


class KeptJacobian:
    """A Jacobian by differences, recomputed only when it stops predicting its function."""

    def __init__(self, box: Box, fun: Function, step: float = 1e-6) -> None:
        self.box, self.fun, self.step = box, fun, step
        self.last: tuple[Array, Array, Array] | None = None

    def __call__(self, x: Array, value: Array) -> Array:
        if self.last:
            old_x, old_value, jacobian = self.last
            error = np.abs(value - old_value - jacobian @ (x - old_x))
            noise = 1e-9 * np.abs(value) + 1e-12 * np.abs(value).max()
            if (error <= 1e-4 * (np.abs(jacobian) @ np.abs(x - old_x)) + noise).all():
                return jacobian
        self.last = x, value, self.box.rough_jacobian(self.fun, x, value, self.step)
        return self.last[2]


class NewtonMatrix:
    """∇F(x) + Σ λ_i ∇²c_i(x), which is sparse if ∇F is."""

    def __init__(self, problem: Problem) -> None:
        self.problem, box = problem, problem._box
        self.of_force = problem._jacobian if problem._jac else KeptJacobian(box, problem._F)
        self.of_gradients = [
            KeptJacobian(box, lambda x, given=given: dense(given.jacobian(x)).ravel(), 1e-5)
            for given in problem._given
        ]
        self.last: tuple[Array, Matrix] | None = None

    def jacobian(self, x: Array, force: Array) -> Matrix:
        if self.last is None or self.last[0] is not x:
            self.last = x, self.of_force(x, force)
        return self.last[1]

    def __call__(self, x: Array, force: Array, multipliers: Array) -> Matrix:
        matrix = self.jacobian(x, force)
        parts = zip(self.problem._given, self.problem._split(multipliers), self.of_gradients)
        for given, (of_c, _), kept in parts:
            if of_c.any():
                hessian = self.hessian(given, x, of_c, kept, is_sparse(matrix) and x.size > 200)
                matrix = matrix + (sparse.csr_array if is_sparse(matrix) else dense)(hessian)
        return matrix

    def hessian(
        self, given: Constraint, x: Array, of_c: Array, kept: KeptJacobian, stay_sparse: bool
    ) -> Matrix:
        """The Hessian of Σ λ_i c_i, by the cheapest way that is open."""
        if given.hess:
            return given.hessian(x, of_c)
        gradients = given.jacobian(x)
        gradient = partial(given.gradient, multipliers=of_c)
        diagonal, is_exact = given.box.diagonal(gradient, x, of_c @ gradients)
        if stay_sparse:  # an inexact diagonal costs speed of convergence, not correctness
            return sparse.diags_array(np.abs(diagonal))
        if is_exact:
            return np.diag(diagonal)
        if of_c.size * x.size**2 > 1e7:
            return given.hessian(x, of_c)
        each = kept(x, dense(gradients).ravel())
        return (of_c @ each.reshape(of_c.size, -1)).reshape(x.size, x.size)


def newton_step(
    matrix: Matrix, force: Array, region: Polyhedron, found: Solution, weights: Array
) -> Array:
    """One Newton step, with the constraints that bind in the subproblem held as equations."""
    rows, low, high, lower, upper = region
    *_, of_rows, of_bounds = found
    active = np.flatnonzero((of_rows != 0) | (low == high))
    free = np.flatnonzero((of_bounds == 0) & (lower < upper))
    step = np.where(of_bounds > 0, upper, np.where(of_bounds < 0, lower, 0.0))
    rows, limit = rows[active], np.where(of_rows < 0, low, high)[active]
    unit = weights[free] ** -0.5
    factor = inverse_row_norms(rows, weights**-0.5)
    z, _ = solve_saddle(
        scaled(matrix[free][:, free], unit, unit),
        np.full(free.size, SHIFT),
        scaled(rows[:, free], factor, unit),
        np.full(active.size, SHIFT),
        -unit * (force + of_rows[active] @ rows + matrix @ step)[free],
        factor * (limit - rows @ step),
    )
    step[free] = unit * z
    return step
