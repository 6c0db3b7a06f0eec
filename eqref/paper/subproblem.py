"""The subproblem of (1), min {f(x, y) + α h(x, y) : y in P(x)}, and what its solution gives."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..errors import in_range
from ..model.model import Model, Point
from ..numerics.affine import Step
from ..numerics.linalg import Array, Matrix
from ..numerics.minimise import minimise
from ..numerics.qp import solve_qp
from .objective import Auxiliary, Objective, Quadratic


@dataclass(frozen=True, eq=False)
class Gap:
    """The solved subproblem at one point, from which every merit function follows.

    Attributes
    ----------
    value : float
        The gap φ_α(x).
    y : ndarray
        The minimiser y_α(x).
    multipliers : ndarray
        λ >= 0, one for each c_i. Those of D are left out.
    d : ndarray
        The direction y - x.
    c : ndarray
        The constraint values c(x).
    """

    value: float
    y: Array
    multipliers: Array
    d: Array
    c: Array
    x: Array = field(repr=False)
    qp: Step = field(repr=False)  # the last QP's answer, which has the multipliers of D too

    def violation(self, p: float = 2) -> float:
        """‖c⁺(x)‖_p."""
        in_range("p", p, 1, math.inf, "[]")
        return norm(np.maximum(self.c, 0), p)

    def penalized(self, epsilon: float, p: float = 2) -> float:
        """ψ(x) = φ_α(x) + ‖c⁺(x)‖_p / ε."""
        in_range("epsilon", epsilon, 0, math.inf)
        return self.value + self.violation(p) / epsilon

    def dual_norm(self, p: float = 2) -> float:
        """‖λ⁺‖_q, where 1/p + 1/q = 1 and λ⁺ keeps the multipliers of the violated c_i."""
        in_range("p", p, 1, math.inf, "[]")
        q = math.inf if p == 1 else 1 + 1 / (p - 1)
        return norm(np.where(self.c > 0, self.multipliers, 0.0), q)


def norm(v: Array, p: float) -> float:
    """The p-norm of a vector v >= 0, free of overflow when p is large."""
    top = float(v.max(initial=0.0))
    if top == 0 or p == math.inf or v.size == 1:
        return top
    return top * float(((v / top) ** p).sum()) ** (1 / p)


def solve_subproblem(model: Model, x: Array, alpha: float, h: Auxiliary) -> Gap:
    """One QP for a variational inequality with a quadratic h, and otherwise a sequence of them."""
    if model.is_linear_in_y and isinstance(h, Quadratic):
        return solve_quadratic(model, model.at(x), alpha * h.weights)
    c, region = model.C.linearize(x)  # P(x), as the steps y - x

    def quadratic_step(hessian: Matrix, gradient: Array, y: Array) -> Step:
        return solve_qp(hessian, gradient, region.seen_from(y - x), y)

    objective = Objective(model, x, alpha, h)
    y, qp = minimise(objective, x, model.box, quadratic_step)
    return as_gap(x, c, y, objective.value(y), qp)


def solve_quadratic(model: Model, point: Point, weights: Array) -> Gap:
    """The subproblem for f = <force, d> and α h = Σ weights_j d_j² / 2."""
    x, force, c, region = point
    qp = solve_qp(weights, force, region, x)
    y = model.box.clip(x + qp.d)
    return as_gap(x, c, y, (force + weights * (y - x) / 2) @ (y - x), qp)


def as_gap(x: Array, c: Array, y: Array, minimum: float | Array, qp: Step) -> Gap:
    multipliers = np.maximum(qp.of_rows[: c.size], 0)  # the rows of c come first in P(x)
    return Gap(0.0 - float(minimum), y, multipliers, y - x, c, x, qp)  # 0.0 - 0.0 prints no sign
