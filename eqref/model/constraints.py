"""Every form of constraint, split into linear rows of D and functions c_i(x) <= 0."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any
from warnings import warn

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from ..errors import OFF_DOMAIN
from ..numerics import curvature
from ..numerics.kept import Gradients
from ..numerics.linalg import Array, Matrix, scaled
from .bounds import Limit, as_limits
from .functions import Checked, Differenced, Function, Space, given_near, lines_of

VALUES_PER_GRADIENT = 20  # CVXPY takes longer over one gradient than over so many values
LINEARITY_REACHES = 1.0, 1.0, 1.0, 10.0, 1e3, 1e6  # of the samples that test an equation, in units


class Constraint:
    """One constraint as the user gave it: low <= g(x) <= high, where g is a vector.

    ``A``, ``low`` and ``high`` hold its rows in D. Each finite limit of any other entry of g
    is one c_i. How many entries g has is learnt from its first value.
    """

    def __init__(self, name: str, box: Space) -> None:
        self.name, self.box = name, box
        self.A: Matrix = np.zeros((0, box.lower.size))
        self.low = self.high = self.sign = self.limit = np.zeros(0)
        self.linear = self.curved = np.zeros(0, dtype=int)  # entries of g behind A and behind c
        self.size = 0
        self.fun: Checked | None = None
        self.jac: Checked | None = None
        self.hess: Checked | None = None
        self.symbolic: Callable[[Any], Any] | None = None  # CVXPY's y -> the expression g(y)

    def set_linear(self, A: ArrayLike | Matrix, low: Limit, high: Limit) -> None:
        is_sparse = sparse.issparse(A)
        A = (
            sparse.csr_array(A, dtype=float, copy=True)
            if is_sparse
            else np.array(A, float, ndmin=2)
        )
        if A.shape[1:] != self.A.shape[1:]:
            raise ValueError(f"{self.name} needs {self.A.shape[1]} columns; got shape {A.shape}")
        if not np.isfinite(abs(A).sum()):
            raise ValueError(f"{self.name} has NaN or infinity in its matrix")
        self.A, self.size, self.linear = A, A.shape[0], np.arange(A.shape[0])
        self.low, self.high = as_limits(self.name, low, high, (self.size,))

    def set_function(
        self, fun: Function, low: Limit, high: Limit, jac: object = None, hess: object = None
    ) -> None:
        """``jac`` and ``hess`` count only if they are callable: SciPy's defaults are not."""
        box, n = self.box, self.box.lower.size
        self.fun = Checked(self.name, fun, None, box)
        self.differenced = Differenced(self.name, partial(lines_of, self.fun), box)
        if callable(jac):
            self.jac = Checked(f"the jac of {self.name}", jac, None, box)
        if callable(hess):
            self.hess = Checked(f"the hess of {self.name}", hess, (n, n), box, precise=False)
        self._limits = low, high
        shape = max(np.asarray(low), np.asarray(high), key=np.size).shape
        if np.equal(*as_limits(self.name, low, high, shape)).any():
            self._move_equations_to_d(self.fun)

    def values(self, x: Array) -> Array:
        """The c_i(x)."""
        assert self.fun
        value = self.fun(x)
        if not self.size:
            self._lay_out(self.fun)
        if self._is_plain:
            return value - self.limit
        return self.sign * (value[self.curved] - self.limit)

    def jacobian(self, x: Array) -> Matrix:
        if not self.size:
            self.values(x)
        jacobian = self.jac(x) if self.jac else self.differenced(x)
        return jacobian if self._is_plain else scaled(jacobian[self.curved], self.sign)

    def gradient(self, x: Array, multipliers: Array) -> Array:
        """The gradient of the sum of multipliers[i] * c_i."""
        return multipliers @ self.jacobian(x)

    def hessian(self, x: Array, multipliers: Array) -> Matrix:
        if self.hess:
            return self.hess(x, self.as_given(multipliers))
        gradient = partial(self.gradient, multipliers=multipliers)
        return curvature.hessian(gradient, x, gradient(x), self.box, self.box.precision)

    def gradients_near(self, x: Array) -> Gradients:
        """Those of the entries of g, so `as_given` supplies their weights."""
        if self.jac and not (self.symbolic and x.size <= VALUES_PER_GRADIENT):
            return given_near(self.jac, x, self.jac(x), self.box)
        return self.differenced.near(x)

    def as_given(self, of_c: Array, of_rows: Array | None = None) -> Array:
        """One multiplier for each entry of g, from those of its c_i and of its rows in D."""
        multipliers = np.zeros(self.size)
        np.add.at(multipliers, self.curved, self.sign * of_c)
        if of_rows is not None:
            np.add.at(multipliers, self.linear, of_rows)
        return multipliers

    def _lay_out(self, fun: Checked) -> tuple[Array, Array]:
        low, high = as_limits(self.name, *self._limits, fun.given_shape)
        above = np.flatnonzero((high < np.inf) & (low < high))
        below = np.flatnonzero((low > -np.inf) & (low < high))
        self.size, self.curved = low.size, np.concatenate([above, below])
        self.sign = np.repeat([1.0, -1.0], [above.size, below.size])
        self.limit = np.concatenate([high[above], low[below]])
        self._is_plain = above.size == self.size and not below.size
        if self.jac:
            self.jac.shape = (self.size, self.box.lower.size)
        return low, high

    def _move_equations_to_d(self, fun: Checked) -> None:
        """An equation keeps C convex only if it is linear, which a few samples must confirm.

        The other entries of g may overflow or be undefined there, so no value need be finite.
        """
        box, rng, samples, failure = self.box, np.random.default_rng(0), [], None
        start = box.start()
        with np.errstate(all="ignore"):
            for y in [start, *(box.sample(rng, start, reach) for reach in LINEARITY_REACHES)]:
                try:
                    raw = fun.fun(y.copy())
                except OFF_DOMAIN as raised:  # as by math.exp and math.log
                    failure = raised
                else:
                    samples.append((y, fun.convert(raw, (y,))))
            if failure and len(samples) < 2:
                raise failure
            low, high = self._lay_out(fun)
            rows = self.linear = np.flatnonzero(low == high)
            x, value = samples[0]
            if self.jac:
                self.A = self.jac.convert(self.jac.fun(x.copy()), (x,))[rows]
            else:
                self.A = box.derivative(lambda z: fun.convert(fun.fun(z.copy()), (z,))[rows], x)
            # A slope is good to the noise over the step; the factors 100 leave room for long sums.
            noise, step = box.precision.noise, box.precision.step
            for y, there in samples[1:]:
                error = np.abs((there - value)[rows] - self.A @ (y - x))
                size = abs(self.A) @ (np.abs(x) + np.abs(y))
                allowed = max(1e-8, 100 * noise / step) * size + 100 * noise * np.abs(value[rows])
                if not (error <= allowed).all():
                    raise ValueError(
                        f"{self.name} is a nonlinear equation (or its jac is wrong), so the "
                        "feasible set is not convex. Only linear equations are allowed; try an "
                        "inequality."
                    )
        self.low = self.high = high[rows] - value[rows] + self.A @ x


def is_cvxpy(item: object) -> bool:
    return type(item).__module__.startswith("cvxpy.")


def read_constraint(name: str, item: object, box: Space) -> Constraint:
    """Any form but CVXPY's."""
    constraint = Constraint(name, box)
    if isinstance(item, (LinearConstraint, NonlinearConstraint)):
        if np.any(np.logical_and(item.keep_feasible, np.not_equal(item.lb, item.ub))):
            warn(
                f"keep_feasible of {name} is ignored: only bounds hold at every call.", stacklevel=5
            )
        if isinstance(item, LinearConstraint):
            constraint.set_linear(item.A, item.lb, item.ub)
        else:
            constraint.set_function(item.fun, item.lb, item.ub, item.jac, item.hess)
    elif isinstance(item, dict):
        kind, args = str(item.get("type")).lower(), item.get("args", ())
        if kind not in ("eq", "ineq") or not callable(item.get("fun")):
            raise ValueError(f"{name} needs a 'type' of 'eq' or 'ineq' and a callable 'fun'")
        jac = partial(_negated, item["jac"], args) if callable(item.get("jac")) else None
        fun = partial(_negated, item["fun"], args)
        constraint.set_function(fun, 0.0 if kind == "eq" else None, 0.0, jac)
    elif callable(item):
        constraint.set_function(item, None, 0.0)
    else:
        raise TypeError(
            f"{name} must be a callable, a SciPy LinearConstraint, NonlinearConstraint or "
            f"constraint dict, or a CVXPY constraint; got {type(item).__name__}"
        )
    return constraint


def _negated(fun: Function, args: Sequence[object], x: Array) -> Matrix:
    value = fun(x, *args)
    return -value if sparse.issparse(value) else np.negative(value)
