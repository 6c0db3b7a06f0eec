"""A piecewise linear CVXPY expression as a list of its linear pieces, so that it can join D."""

import math
from functools import reduce

import cvxpy as cp
import numpy as np

from ..numerics.linalg import Array, dense
from .expression import coefficients

MOST_PIECES = 4096  # for one entry: a 1-norm of twelve variables


@np.errstate(invalid="ignore")  # an infinite constant is refused by name afterwards
def linear_pieces(name: str, node: cp.Expression, variable: cp.Variable) -> list[Array]:
    """For each entry of a piecewise linear expression, the rows (a, b) of its pieces a x + b.

    The entry is their maximum if it is convex, and their minimum if it is concave.
    """
    if node.is_affine():
        A, b = coefficients(node, variable)
        return list(np.column_stack([dense(A), b])[:, None])
    kind, args = type(node).__name__, [linear_pieces(name, arg, variable) for arg in node.args]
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
    A, b = coefficients(node.copy(new_args), inner)
    constant = np.eye(1, variable.size + 1, variable.size)
    return [
        _sum_of(name, [shift * constant, *(row[j] * entries[j] for j in np.flatnonzero(row))])
        for row, shift in zip(dense(A), b)
    ]


def _sum_of(name: str, terms: list[Array]) -> Array:
    """A sum of maxima is the maximum over every way to pick one piece from each."""
    if math.prod(map(len, terms)) > MOST_PIECES:
        raise ValueError(
            f"{name} is not smooth, and has too many linear pieces to list (over {MOST_PIECES}). "
            "Add variables t with -t <= x <= t, and put the constraint on t."
        )
    return reduce(lambda a, b: (a[:, None] + b).reshape(-1, a.shape[1]), terms)
