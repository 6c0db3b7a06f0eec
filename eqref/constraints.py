"""Every form of constraint, split into linear rows of D and functions c_i(x) <= 0."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from .differences import Box
from .inputs import Array, Checked, Function, Matrix, as_limits
from .linalg import scaled


class Constraint:
    """One constraint as the user gave it: low <= g(x) <= high, where g is a vector.

    ``A``, ``low`` and ``high`` hold its rows in D. Each finite limit of any other entry of g
    is one c_i. How many entries g has is learnt from its first value.
    """

    def __init__(self, name: str, box: Box) -> None:
        self.name, self.box = name, box
        self.A: Matrix = np.zeros((0, box.lower.size))
        self.low = self.high = self.sign = self.limit = np.zeros(0)
        self.linear = self.curved = np.zeros(0, dtype=int)  # entries of g behind A and behind c
        self.size = 0
        self.fun: Checked | None = None
        self.jac: Checked | None = None
        self.hess: Checked | None = None
        self.symbolic: Any = None  # y -> the same constraint on a CVXPY expression y

    def set_linear(self, A: Any, low: Any, high: Any) -> None:
        if sparse.issparse(A):
            A = sparse.csr_array(A, dtype=float, copy=True)
        else:
            A = np.array(A, dtype=float, ndmin=2)
        if A.shape[1:] != self.A.shape[1:]:
            raise ValueError(f"{self.name} needs {self.A.shape[1]} columns; got shape {A.shape}")
        if not np.isfinite(abs(A).sum()):
            raise ValueError(f"{self.name} has NaN or infinity in its matrix")
        self.A, self.size, self.linear = A, A.shape[0], np.arange(A.shape[0])
        self.low, self.high = as_limits(self.name, low, high, self.size)

    def set_function(
        self, fun: Function, low: Any, high: Any, jac: Any = None, hess: Any = None
    ) -> None:
        n = self.box.lower.size
        self.fun = Checked(self.name, fun, None)
        if callable(jac):
            self.jac = Checked(f"the jac of {self.name}", jac, None)
        if callable(hess):
            self.hess = Checked(f"the hess of {self.name}", hess, (n, n))
        self._limits = as_limits(self.name, low, high, max(np.size(low), np.size(high)))
        if np.equal(*self._limits).any():
            self._move_equations_to_d(self.fun)

    def _lay_out(self, size: int) -> tuple[Array, Array]:
        low, high = as_limits(self.name, *self._limits, size)
        above = np.flatnonzero((high < np.inf) & (low < high))
        below = np.flatnonzero((low > -np.inf) & (low < high))
        self.curved = np.concatenate([above, below])
        self.sign = np.repeat([1.0, -1.0], [above.size, below.size])
        self.limit = np.concatenate([high[above], low[below]])
        self._is_plain = above.size == size and not below.size
        if self.jac:
            self.jac.shape = (size, self.box.lower.size)
        self.size = size
        return low, high

    def _move_equations_to_d(self, fun: Checked) -> None:
        """An equation keeps C convex only if it is linear, which a few samples must confirm."""
        x = self.box.start()
        value = fun(x)
        low, high = self._lay_out(value.size)
        rows = self.linear = np.flatnonzero(low == high)
        self.A = (self.jac(x) if self.jac else self.box.derivative(fun, x, value))[rows]
        rng = np.random.default_rng(0)
        for reach in (1.0, 1.0, 1.0, 10.0, 1e3, 1e6):
            y = self.box.sample(rng, x, reach)
            error = np.abs((fun(y) - value)[rows] - self.A @ (y - x))
            size = abs(self.A) @ (np.abs(x) + np.abs(y))
            if (error > 1e-8 * size + 1e-13 * np.abs(value[rows])).any():
                raise ValueError(
                    f"{self.name} is a nonlinear equation (or its jac is wrong), so the feasible "
                    "set is not convex. Only linear equations are allowed; try an inequality."
                )
        self.low = self.high = high[rows] - value[rows] + self.A @ x

    def values(self, x: Array) -> Array:
        assert self.fun
        value = self.fun(x)
        if value.size != self.size or not value.size:
            self._lay_out(value.size)
        return (
            value - self.limit if self._is_plain else self.sign * (value[self.curved] - self.limit)
        )

    def jacobian(self, x: Array) -> Matrix:
        assert self.fun
        if not self.size:
            self.values(x)
        jacobian = self.jac(x) if self.jac else self.box.derivative(self.fun, x)
        return jacobian if self._is_plain else scaled(jacobian[self.curved], self.sign)

    def gradient(self, x: Array, multipliers: Array) -> Array:
        """The gradient of the sum of multipliers[i] * c_i."""
        return multipliers @ self.jacobian(x)

    def hessian(self, x: Array, multipliers: Array) -> Matrix:
        if self.hess:
            return self.hess(x, self.as_given(multipliers, np.zeros(self.linear.size)))
        gradient = partial(self.gradient, multipliers=multipliers)
        return self.box.curvature(gradient, x, gradient(x))

    def as_given(self, of_c: Array, of_rows: Array) -> Array:
        """One multiplier for each entry of g, from those of its c_i and of its rows in D."""
        multipliers = np.zeros(self.size)
        np.add.at(multipliers, self.curved, self.sign * of_c)
        np.add.at(multipliers, self.linear, of_rows)
        return multipliers


def is_cvxpy(item: Any) -> bool:
    return type(item).__module__.startswith("cvxpy.")


def read_constraint(name: str, item: Any, box: Box) -> Constraint:
    constraint = Constraint(name, box)
    if is_cvxpy(item):
        from .symbolic import read_cvxpy

        read_cvxpy(constraint, item)
    elif isinstance(item, LinearConstraint):
        constraint.set_linear(item.A, item.lb, item.ub)
    elif isinstance(item, NonlinearConstraint):
        constraint.set_function(item.fun, item.lb, item.ub, item.jac, item.hess)
    elif isinstance(item, dict):
        kind = str(item.get("type")).lower()
        if kind not in ("eq", "ineq") or not callable(item.get("fun")):
            raise ValueError(f"{name} needs a 'type' of 'eq' or 'ineq' and a callable 'fun'")
        args, jac = item.get("args", ()), item.get("jac")
        fun, jac = _negated(item["fun"], args), _negated(jac, args) if callable(jac) else None
        constraint.set_function(fun, 0.0 if kind == "eq" else None, 0.0, jac)
    elif callable(item):
        constraint.set_function(item, None, 0.0)
    else:
        raise TypeError(
            f"{name} must be a callable, a SciPy LinearConstraint, NonlinearConstraint or "
            f"constraint dict, or a CVXPY constraint; got {type(item).__name__}"
        )
    return constraint


def _negated(fun: Function, args: Any) -> Function:
    def negated(x: Array) -> Any:
        value = fun(x, *args)
        return -value if sparse.issparse(value) else np.negative(value)

    return negated
