"""CVXPY constraints as input. Imported only when the user passes one."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy import constraints as cones
from scipy import sparse

from .constraints import Constraint
from .differences import Box
from .inputs import Array, Matrix


def narrow_bounds(items: list[Any], box: Box) -> Box:
    """Check that the constraints share one variable, and add its declared sign and bounds."""
    variables = {v.id: v for item in items for v in item.variables()}
    sizes = [v.size for v in variables.values()]
    if sizes != [box.lower.size]:
        raise ValueError(
            f"CVXPY constraints must share one variable of size {box.lower.size}; "
            f"got variables of sizes {sizes}"
        )
    (variable,) = variables.values()
    declared = {k for k, v in variable.attributes.items() if v is not None and v is not False}
    if other := declared - {"nonneg", "nonpos", "pos", "neg", "bounds"}:
        raise ValueError(f"A CVXPY variable declared {', '.join(sorted(other))} is not supported")
    low, high = (
        np.broadcast_to(side, variable.shape).ravel()
        for side in variable.attributes["bounds"] or (-np.inf, np.inf)
    )
    low = np.maximum(low, 0 if variable.is_nonneg() else -np.inf)
    high = np.minimum(high, 0 if variable.is_nonpos() else np.inf)
    low, high = np.maximum(box.lower, low), np.minimum(box.upper, high)
    if (low > high).any():
        raise ValueError("bounds and those of the CVXPY variable together have low > high")
    return Box(low, high)


def read_cvxpy(constraint: Constraint, item: Any) -> None:
    name, box = constraint.name, constraint.box
    is_equation = isinstance(item, (cones.Equality, cones.Zero))
    if is_equation or isinstance(item, (cones.Inequality, cones.NonPos)):
        given = item.expr
    elif isinstance(item, cones.NonNeg):
        given = -item.expr
    elif isinstance(item, cones.SOC):
        t, rest = item.args
        given = cp.norm(rest, 2, axis=item.axis if rest.ndim == 2 else None) - t
    else:
        raise TypeError(f"{name} is a CVXPY {type(item).__name__}; use <=, >= or == instead")
    if any(parameter.value is None for parameter in given.parameters()):
        raise ValueError(f"{name} has a CVXPY parameter with no value")
    frozen = {id(parameter): cp.Constant(parameter.value) for parameter in given.parameters()}

    def on(y: Any) -> Any:
        """The expression as a vector, in y; the user's own variable is never touched."""
        swap = {id(v): cp.reshape(y, v.shape, order="C") for v in given.variables()}
        return cp.vec(given.tree_copy(id_objects=frozen | swap), order="C")

    variable = cp.Variable(box.lower.size)
    expression = on(variable)
    if is_equation and not expression.is_affine():
        raise ValueError(f"{name} is a nonlinear equation; only linear equations keep C convex")
    if not expression.is_convex():
        raise ValueError(f"{name} is not convex by CVXPY's rules (DCP): {item}")

    def fun(x: Array) -> Array:
        variable.save_value(x)
        return np.array(expression.value, dtype=float)

    def jac(x: Array) -> Matrix:
        variable.save_value(x)
        try:
            gradient = expression.grad.get(variable)
        except NotImplementedError:
            gradient = None
        if gradient is None:  # at a kink, such as that of a norm at zero
            return box.derivative(fun, x)
        return gradient.T if sparse.issparse(gradient) else np.reshape(gradient, (x.size, -1)).T

    if expression.is_affine():
        limit = -fun(np.zeros(variable.size))
        constraint.set_linear(jac(np.zeros(variable.size)), limit if is_equation else None, limit)
    else:
        constraint.set_function(fun, None, 0.0, jac)
        constraint.symbolic = lambda y: on(y) <= 0
