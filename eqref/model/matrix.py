"""The Newton matrix ∇F(x) + Σ λ_i ∇²c_i(x), from whatever derivatives the user gave."""

from functools import partial

import numpy as np
from scipy import sparse

from ..numerics import curvature
from ..numerics.kept import KeptJacobian
from ..numerics.linalg import Array, Matrix, dense, is_sparse
from .constraints import Constraint
from .model import Model, Point

STAY_SPARSE = 2000  # variables; beyond them a missing Hessian must not make a sparse problem dense


class NewtonMatrix:
    """It is sparse if ∇F is. What must come from differences is kept between calls.

    ``room`` is the distance from each variable to a limit of its own that is no bound.
    """

    def __init__(self, model: Model, room: Array | float = np.inf) -> None:
        self.model, self.room, self.of_force = model, room, KeptJacobian()
        self.of_constraints = [KeptJacobian() for _ in model.C.constraints]
        self.x: Array | None = None
        self.latest: Matrix | None = None  # the Jacobian of F at that x

    def __call__(self, point: Point, multipliers: Array) -> Matrix:
        matrix, C = self.jacobian(point), self.model.C
        for given, (of_c, _), kept in zip(C.constraints, C.split(multipliers), self.of_constraints):
            if of_c.any():
                hessian = _hessian(given, point.x, of_c, kept, is_sparse(matrix))
                matrix = matrix + (sparse.csr_array if is_sparse(matrix) else dense)(hessian)
        return matrix

    def jacobian(self, point: Point) -> Matrix:
        model, x = self.model, point.x
        if self.latest is None or self.x is not x:
            if model.jac:
                self.x, self.latest = x, model.jacobian(x)
            else:
                self.x, self.latest = (
                    x,
                    self.of_force(model.F_near(x, point.force, self.room), np.ones(1)),
                )
        return self.latest


def _hessian(
    given: Constraint, x: Array, of_c: Array, kept: KeptJacobian, is_sparse: bool
) -> Matrix:
    if given.hess:
        return given.hessian(x, of_c)
    if is_sparse and x.size > STAY_SPARSE:  # an inexact diagonal costs speed, not correctness
        gradient, box = partial(given.gradient, multipliers=of_c), given.box
        entries, _ = curvature.diagonal(gradient, x, gradient(x), box, box.precision.probe)
        return sparse.diags_array(np.abs(entries))
    return of_c.max() * kept(given.gradients_near(x), given.as_given(of_c / of_c.max()))
