"""CVXPY variables, constraints and costs as input. Imported only when the user passes one."""

from collections.abc import Mapping
from functools import partial
from typing import TypeAlias

import cvxpy as cp
import numpy as np
from cvxpy import constraints as cones
from scipy import sparse

from ..numerics.linalg import Array, Indices, moved
from .bounds import as_limits
from .constraints import Constraint
from .expression import Expression, coefficients
from .functions import Space
from .pieces import linear_pieces

Item: TypeAlias = cp.Constraint | cp.Expression

UNDERSTOOD = {"nonneg", "nonpos", "pos", "neg", "bounds"}  # attributes of a variable


class Layout:
    """Where each CVXPY variable lies in x. The user's variables are never written to."""

    def __init__(self, listed: list[cp.Variable], items: Mapping[str, Item], n: int) -> None:
        used = {v.id: v for item in items.values() for v in item.variables()}
        if not all(isinstance(v, cp.Variable) for v in listed):
            raise TypeError("n and sizes take CVXPY variables, not expressions in them")
        if len({v.id for v in listed}) < len(listed):
            raise ValueError("a CVXPY variable is listed twice")
        sizes = [v.size for v in used.values()]
        if not listed and sizes != [n]:
            raise ValueError(
                f"CVXPY constraints must share one variable of size {n}; got variables of sizes "
                f"{sizes}. To use several, list them in place of n or sizes."
            )
        self.variables, self.n = listed or list(used.values()), n
        for stranger in used.keys() - {v.id for v in self.variables}:
            raise ValueError(f"the CVXPY variable {used[stranger]} is not listed in n or sizes")

    def written_in(self, name: str, item: Item, y: cp.Expression) -> cp.Expression:
        """An expression as a vector g(y); a constraint as the g of g <= 0 or g = 0."""
        if isinstance(item, cp.Expression):
            given = item
        elif isinstance(item, (cones.Equality, cones.Zero, cones.Inequality, cones.NonPos)):
            given = item.expr
        elif isinstance(item, cones.NonNeg):
            given = -item.expr
        elif isinstance(item, cones.SOC):
            t, rest = item.args
            given = cp.norm(rest, 2, axis=item.axis if rest.ndim == 2 else None) - t
        else:
            raise TypeError(
                f"{name} is a CVXPY {type(item).__name__}, which is not supported; write a "
                "constraint with <=, >= or ==, and a cost as the bare expression"
            )
        if any(parameter.value is None for parameter in given.parameters()):
            raise ValueError(f"{name} has a CVXPY parameter with no value")
        swap = {id(parameter): cp.Constant(parameter.value) for parameter in given.parameters()}
        start = 0
        for v in self.variables:
            part = y if v.size == self.n else y[start : (start := start + v.size)]
            swap[id(v)] = cp.reshape(part, v.shape, order="C")
        return cp.vec(_swapped(given, swap), order="C")

    def _entries(self, name: str, item: Item, kept: Indices, y: cp.Expression) -> cp.Expression:
        return self.written_in(name, item, y)[kept]

    def narrowed(self, low: Array, high: Array, items: Mapping[str, Item]) -> tuple[Array, Array]:
        """Add the variables' declared signs and bounds, and domains such as x >= 0 for a log."""
        declared = np.hstack([_declared_bounds(v) for v in self.variables])
        low, high = np.maximum(low, declared[0]), np.minimum(high, declared[1])
        y = cp.Variable(self.n, value=np.ones(self.n))
        for name, item in items.items():
            g = self.written_in(name, item, y)
            try:
                with np.errstate(all="ignore"):
                    _, domain = g.value, g.domain
            except Exception as error:  # an atom fails in whatever way NumPy happens to
                raise ValueError(f"{name} has a CVXPY atom that eqref cannot evaluate") from error
            for limit in domain:
                if isinstance(limit, cones.Inequality) and limit.expr.is_affine():
                    A, b = coefficients(limit.expr, y)
                    A = sparse.coo_array(A)
                    alone = (np.bincount(A.row, A.data != 0)[A.row] == 1) & (A.data != 0)
                    j, a, b = A.col[alone], A.data[alone], b[A.row[alone]]
                    np.maximum.at(low, j[a < 0], -(b / a)[a < 0])
                    np.minimum.at(high, j[a > 0], -(b / a)[a > 0])
        if (low > high).any():
            raise ValueError("bounds and those that the CVXPY constraints imply have low > high")
        return low + 0.0, high + 0.0

    def function(self, name: str, item: Item, box: Space) -> Expression:
        y = cp.Variable(self.n)
        return Expression(name, self.written_in(name, item, y), y, box)

    def constraint(self, name: str, item: Item, box: Space) -> Constraint:
        """An affine or piecewise linear constraint joins D; any other gives functions c_i."""
        if isinstance(item, cp.Expression):
            raise TypeError(f"{name} is a CVXPY expression; compare it with <=, >= or ==")
        constraint, y = Constraint(name, box), cp.Variable(self.n)
        g = self.written_in(name, item, y)
        is_equation = isinstance(item, (cones.Equality, cones.Zero))
        if is_equation and not g.is_affine():
            raise ValueError(f"{name} is a nonlinear equation; only linear equations keep C convex")
        if not g.is_convex():
            raise ValueError(f"{name} is not convex by CVXPY's rules (DCP): {item}")
        # An entry whose limit is infinite always holds, so it is left out. It shows at a random
        # point, since the start may lie on a pole.
        y.save_value(box.sample(np.random.default_rng(0), box.start(), 0.5))
        with np.errstate(all="ignore"):
            kept = np.flatnonzero((g.value != -np.inf) | is_equation)
        size = g.size
        if not kept.size:
            constraint.size = size
            return constraint
        g = g[kept] if kept.size < size else g
        if g.is_affine():
            A, b = coefficients(g, y)
            constraint.set_linear(A, -b if is_equation else None, -b)
            constraint.size, constraint.linear = size, kept
        elif g.is_pwl():
            pieces = linear_pieces(name, g, y)
            rows = np.concatenate(pieces)
            constraint.set_linear(rows[:, :-1], None, -rows[:, -1])
            constraint.size, constraint.linear = size, kept.repeat([*map(len, pieces)])
        else:
            g = sparse.eye_array(size, format="csc")[:, kept] @ g if kept.size < size else g
            whole, limits = Expression(name, g, y, box), moved(np.full(size, np.inf), kept, 0.0)
            constraint.set_function(whole, None, limits, whole.jacobian)
            constraint.symbolic = partial(self._entries, name, item, kept)
        return constraint


def _swapped(node: cp.Expression, swap: Mapping[int, cp.Expression]) -> cp.Expression:
    """A copy with other leaves. The value of ``upper_tri`` lacks its shape, so that is restored."""
    if not node.args:
        return swap.get(id(node), node)
    copy = node.copy([_swapped(arg, swap) for arg in node.args])
    return cp.reshape(copy, node.shape, order="C") if isinstance(node, cp.upper_tri) else copy


def _declared_bounds(variable: cp.Variable) -> Array:
    declared = {k for k, v in variable.attributes.items() if v is not None and v is not False}
    if other := declared - UNDERSTOOD:
        raise ValueError(f"A CVXPY variable declared {', '.join(sorted(other))} is not supported")
    name, sides = f"the bounds of the CVXPY variable {variable}", []
    for side in (None, None) if variable.bounds is None else variable.bounds:
        if isinstance(side, cp.Expression) and (not side.is_constant() or side.value is None):
            raise ValueError(f"{name} must be numbers, or parameters that have a value")
        sides.append(side.value if isinstance(side, cp.Expression) else side)
    low, high = as_limits(name, sides[0], sides[1], variable.shape)
    low = np.maximum(low, 0 if variable.is_nonneg() else -np.inf)
    return np.array([low, np.minimum(high, 0 if variable.is_nonpos() else np.inf)])
