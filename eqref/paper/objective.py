"""The auxiliary bifunction h, and the objective f(x, ·) + α h(x, ·) of the subproblem.

The Hessian only makes Newton's method fast, and can be skipped on a first reading.
"""

from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from ..model.functions import Function
from ..model.model import Bifunction, Model
from ..numerics import curvature
from ..numerics.linalg import Array, Matrix, dense, is_sparse

LEAST_CURVATURE = 1e-8  # relative to the largest: a user's h may be flat at y = x, as ‖y - x‖⁴ is


class Quadratic(NamedTuple):
    """h(x, y) = Σ weights_j (y_j - x_j)² / 2. With weights of 1, it is that of Example 2.1."""

    weights: Array

    def value(self, x: Array, y: Array) -> float:
        return float(self.weights @ (y - x) ** 2 / 2)

    def grad_x(self, x: Array, y: Array) -> Array:
        return self.weights * (x - y)

    def grad_y(self, x: Array, y: Array) -> Array:
        return self.weights * (y - x)


Auxiliary: TypeAlias = Quadratic | Bifunction
GivenAuxiliary: TypeAlias = Function | tuple[Function, Function, Function] | None


def as_auxiliary(model: Model, h: GivenAuxiliary) -> Auxiliary:
    """The user's h, which is None, a function, or a function with its two gradients."""
    if h is None:
        return Quadratic(np.ones(model.n))
    if isinstance(h, tuple) and len(h) == 3:
        return Bifunction("h", model.box, *h)
    return Bifunction("h", model.box, h)


class Objective:
    """y -> f(x, y) + α h(x, y), with the derivatives that Newton's method asks for."""

    def __init__(self, model: Model, x: Array, alpha: float, h: Auxiliary) -> None:
        self.model, self.x, self.alpha, self.h = model, x, alpha, h
        self.f = model.f_at(x)

    def value(self, y: Array) -> float:
        return float(self.f(y) + self.alpha * self.h.value(self.x, y))

    def gradient(self, y: Array) -> Array:
        self.grad_f, self.grad_h = self.model.grad_y(self.x, y), self.h.grad_y(self.x, y)
        return self.grad_f + self.alpha * self.grad_h

    def hessian(self, y: Array) -> Matrix:
        """At the y of the last gradient. Differences can spoil its convexity, which is restored."""
        alpha, h, box = self.alpha, self.h, self.model.box
        of_f = self.model.hess_y(self.x, y, self.grad_f)
        if isinstance(h, Quadratic):
            if is_sparse(of_f):
                return of_f + sparse.diags_array(alpha * h.weights, format="csr")
            # In variables scaled by the weights, a convex f leaves no eigenvalue below α.
            root = np.sqrt(np.outer(h.weights, h.weights))
            return curvature.at_least(alpha, of_f / root + alpha * np.eye(y.size)) * root
        of_h = curvature.hessian(partial(h.grad_y, self.x), y, self.grad_h, box, box.precision)
        total, slope = dense(of_f) + alpha * of_h, (self.grad_f + alpha * self.grad_h) / box.unit(y)
        size = max(np.abs(total).max(), np.abs(slope).max())
        return curvature.at_least(LEAST_CURVATURE * size or 1.0, total)
