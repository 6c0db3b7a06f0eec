"""CVXPY constraints as input. Imported only when the user passes one."""

import math
from functools import reduce
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy import constraints as cones
from scipy import sparse

from .constraints import Constraint
from .differences import Box
from .inputs import Array, Checked, Matrix
from .linalg import dense


def narrow_bounds(items: dict[str, Any], box: Box) -> Box:
    """Check that the constraints share one variable, and add the bounds that CVXPY implies.

    Those are the variable's declared sign and bounds, and domains such as x >= 0 for a logarithm.
    """
    variables = {v.id: v for item in items.values() for v in item.variables()}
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
    y = cp.Variable(variable.size)
    for name, item in items.items():
        for limit in _written_in(name, item, y).domain:
            if isinstance(limit, cones.Inequality) and limit.expr.is_affine():
                A, b = _coefficients(limit.expr, y)
                A = sparse.coo_array(A)
                alone = (np.bincount(A.row, A.data != 0)[A.row] == 1) & (A.data != 0)
                j, a, b = A.col[alone], A.data[alone], b[A.row[alone]]
                np.maximum.at(low, j[a < 0], -(b / a)[a < 0])
                np.minimum.at(high, j[a > 0], -(b / a)[a > 0])
    if (low > high).any():
        raise ValueError("bounds and those that the CVXPY constraints imply have low > high")
    return Box(low + 0.0, high + 0.0)


def _written_in(name: str, item: Any, y: Any) -> Any:
    """The constraint as a vector g(y), for g <= 0 or g = 0. The user's variable is untouched."""
    if isinstance(item, (cones.Equality, cones.Zero, cones.Inequality, cones.NonPos)):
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
    swap = {id(parameter): cp.Constant(parameter.value) for parameter in given.parameters()}
    swap |= {id(v): cp.reshape(y, v.shape, order="C") for v in given.variables()}
    return cp.vec(given.tree_copy(id_objects=swap), order="C")


def read_cvxpy(constraint: Constraint, item: Any) -> None:
    name, box = constraint.name, constraint.box
    is_equation = isinstance(item, (cones.Equality, cones.Zero))
    variable = cp.Variable(box.lower.size)
    expression = _written_in(name, item, variable)
    domain = [] if expression.is_pwl() else expression.domain
    if is_equation and not expression.is_affine():
        raise ValueError(f"{name} is a nonlinear equation; only linear equations keep C convex")
    if not expression.is_convex():
        raise ValueError(f"{name} is not convex by CVXPY's rules (DCP): {item}")

    if expression.is_affine():
        A, b = _coefficients(expression, variable)
        constraint.set_linear(A, -b if is_equation else None, -b)
        return
    if expression.is_pwl():
        pieces = _pieces(name, expression, variable)
        rows = np.concatenate(pieces)
        constraint.set_linear(rows[:, :-1], None, -rows[:, -1])
        constraint.size = len(pieces)
        constraint.linear = np.repeat(np.arange(len(pieces)), [len(each) for each in pieces])
        return

    def fun(x: Array) -> Array:
        variable.save_value(x)
        with np.errstate(all="ignore"):
            if not all(np.max(limit.violation()) <= 1e-12 for limit in domain):
                return np.full(expression.size, np.nan)  # CVXPY would give 1 / x for x < 0
            return np.array(expression.value, dtype=float)

    def jac(x: Array) -> Matrix:
        jacobian = _jacobian(expression, variable, x)
        return box.derivative(Checked(name, fun, None), x) if jacobian is None else jacobian

    constraint.set_function(fun, None, 0.0, jac)
    constraint.symbolic = lambda y: _written_in(name, item, y) <= 0


def _jacobian(vector: Any, variable: Any, x: Array) -> Matrix | None:
    """None where CVXPY has no gradient, as at the kink of a norm."""
    variable.save_value(x)
    try:
        gradient = vector.grad.get(variable, np.zeros((x.size, vector.size)))
    except NotImplementedError:
        return None
    if gradient is None:
        return None
    return gradient.T if sparse.issparse(gradient) else np.reshape(gradient, (x.size, -1)).T


def _coefficients(affine: Any, variable: Any) -> tuple[Matrix, Array]:
    vector = cp.vec(affine, order="C")
    return _jacobian(vector, variable, np.zeros(variable.size)), np.array(vector.value, float)


def _pieces(name: str, node: Any, variable: Any) -> list[Array]:
    """For each entry of a piecewise linear expression, the rows (a, b) of its pieces a x + b.

    The entry is their maximum if it is convex, and their minimum if it is concave.
    """
    if node.is_affine():
        A, b = _coefficients(node, variable)
        return list(np.column_stack([dense(A), b])[:, None])
    kind, args = type(node).__name__, [_pieces(name, arg, variable) for arg in node.args]
    if kind in ("abs", "norm1", "norm_inf"):
        args = [[np.concatenate([rows, -rows]) for rows in args[0]]]
    if kind in ("abs", "maximum", "minimum"):
        where = np.broadcast_arrays(*(np.arange(a.size).reshape(a.shape) for a in node.args))
        return [
            np.concatenate([a[i] for a, i in zip(args, at)]) for at in zip(*map(np.ravel, where))
        ]
    if kind in ("max", "min", "norm_inf") and node.size == 1:
        return [np.concatenate(args[0])]
    if kind == "norm1" and node.size == 1:
        return [_sum_of(name, args[0])]
    if not node.is_atom_affine():
        raise ValueError(f"{name} uses {kind}, which is not smooth; write it as linear rows")
    varying = [i for i, arg in enumerate(node.args) if not arg.is_constant()]
    entries = [rows for i in varying for rows in args[i]]
    inner, new_args, start = cp.Variable(len(entries)), list(node.args), 0
    for i in varying:
        new_args[i] = cp.reshape(
            inner[start : (start := start + len(args[i]))], node.args[i].shape, order="C"
        )
    A, b = _coefficients(node.copy(new_args), inner)
    constant = np.eye(1, variable.size + 1, variable.size)
    return [
        _sum_of(name, [shift * constant, *(row[j] * entries[j] for j in np.flatnonzero(row))])
        for row, shift in zip(dense(A), b)
    ]


def _sum_of(name: str, terms: list[Array]) -> Array:
    """A sum of maxima is the maximum over every way to pick one piece from each."""
    if math.prod(map(len, terms)) > 4096:
        raise ValueError(
            f"{name} is not smooth, and has too many linear pieces to list (over 4096). Add "
            "variables t with -t <= x <= t, and put the constraint on t."
        )
    return reduce(lambda a, b: (a[:, None] + b).reshape(-1, a.shape[1]), terms)
