"""The equilibrium problem: the bifunction f, the constraints c and the polyhedron D."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import Bounds

from .constraints import is_cvxpy, read_constraint
from .differences import Box
from .inputs import Array, Checked, Function, Matrix, as_bounds, as_count, as_point, show
from .linalg import stack


class Polyhedron(NamedTuple):
    """The steps d with low <= rows @ d <= high and lower <= d <= upper."""

    rows: Matrix
    low: Array
    high: Array
    lower: Array
    upper: Array

    def seen_from(self, d: Array) -> "Polyhedron":
        shift = self.rows @ d
        return Polyhedron(
            self.rows, self.low - shift, self.high - shift, self.lower - d, self.upper - d
        )


class Bifunction:
    """A function of (x, y), with finite differences for the gradients that are not given."""

    def __init__(
        self, name: str, box: Box, fun: Function, grad_x: Any = None, grad_y: Any = None
    ) -> None:
        shape = box.lower.shape
        self.box, self.value = box, Checked(name, fun, ())
        self.given_x = None if grad_x is None else Checked(f"grad_x of {name}", grad_x, shape)
        self.given_y = None if grad_y is None else Checked(f"grad_y of {name}", grad_y, shape)

    def grad_x(self, x: Array, y: Array) -> Array:
        if self.given_x:
            return self.given_x(x, y)
        return self.box.derivative(lambda z: self.value(z, y), x)

    def grad_y(self, x: Array, y: Array) -> Array:
        if self.given_y:
            return self.given_y(x, y)
        return self.box.derivative(lambda z: self.value(x, z), y)


class Problem:
    """Find x in C with f(x, y) >= 0 for all y in C, where C = {x in D : c(x) <= 0}.

    Parameters
    ----------
    f : callable
        ``f(x, y)``: smooth, convex in y, and zero where y = x.
    n : int
        The number of variables.
    grad_x, grad_y : callable, optional
        The gradients of f, as functions of ``(x, y)``. Finite differences replace any
        derivative that is left out. No function is ever called outside the bounds.
    jac : callable, optional
        The Jacobian of F(x) = grad_y(x, x), dense or sparse. It speeds up `solve`.
    constraints : constraint or list of constraints, optional
        Each is a smooth convex callable, meaning c(x) <= 0; SciPy's ``NonlinearConstraint``,
        ``LinearConstraint`` or constraint dict; or a CVXPY constraint in one variable of
        size n. Equations must be linear.
    bounds : optional
        SciPy's ``Bounds``, a list of n (low, high) tuples, or one (low, high) for all
        variables. None stands for no bound. The bounds, the equations, each
        ``LinearConstraint`` and each affine or piecewise linear CVXPY constraint make up the
        polyhedron D.

    Attributes
    ----------
    n : int
    constraints : tuple
        The constraints as given, ready to pass to another problem.
    bounds : scipy.optimize.Bounds

    Examples
    --------
    >>> problem = eqref.Problem(
    ...     lambda x, y: (x + y - 4) @ (y - x), 2, constraints=lambda x: x @ x - 2
    ... )
    >>> eqref.solve(problem).x.round(6)
    array([1., 1.])
    """

    _is_affine = False  # f(x, y) = <F(x), y - x>

    # Only the problems of eqref.examples have these.
    name: str
    source: str
    x0: Array
    solution: Array

    def __init__(
        self,
        f: Function,
        n: int,
        *,
        grad_x: Function | None = None,
        grad_y: Function | None = None,
        jac: Function | None = None,
        constraints: Any = (),
        bounds: Any = None,
    ) -> None:
        self._set_up(n, constraints, bounds, jac)
        self._bifunction = Bifunction("f", self._box, f, grad_x, grad_y)

    def _set_up(self, n: int, constraints: Any, bounds: Any, jac: Any, name: str = "jac") -> None:
        self.n = n = as_count("n", n, 1)
        self._jac = None if jac is None else Checked(name, jac, (n, n))
        if not isinstance(constraints, (list, tuple)):
            constraints = () if constraints is None else (constraints,)
        self.constraints = tuple(constraints)
        box = Box(*as_bounds(bounds, n))
        named = {f"constraints[{i}]": item for i, item in enumerate(self.constraints)}
        if symbolic := {name: item for name, item in named.items() if is_cvxpy(item)}:
            from .symbolic import narrow_bounds

            box = narrow_bounds(symbolic, box)
        self._box = box
        self._given = [read_constraint(name, item, box) for name, item in named.items()]
        self._curved = [given for given in self._given if given.fun]
        self._polyhedron = Polyhedron(
            stack([given.A for given in self._given], n),
            np.concatenate([[], *(given.low for given in self._given)]),
            np.concatenate([[], *(given.high for given in self._given)]),
            box.lower,
            box.upper,
        )

    @property
    def bounds(self) -> Bounds:
        return Bounds(self._box.lower.copy(), self._box.upper.copy())

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: n = {self.n}, {len(self.constraints)} constraint(s)>"

    def f(self, x: ArrayLike, y: ArrayLike) -> float:
        """The bifunction."""
        return float(self._f(self._point(x), self._point(y, "y")))

    def grad_x(self, x: ArrayLike, y: ArrayLike) -> Array:
        """The gradient of f in x."""
        return self._grad_x(self._point(x), self._point(y, "y"))

    def grad_y(self, x: ArrayLike, y: ArrayLike) -> Array:
        """The gradient of f in y."""
        return self._grad_y(self._point(x), self._point(y, "y"))

    def F(self, x: ArrayLike) -> Array:
        """grad_y(x, x): the variational inequality of this map has the same solutions."""
        return self._F(self._point(x))

    def c(self, x: ArrayLike) -> Array:
        """The values of the constraints that are not part of D, each written as c_i(x) <= 0."""
        return self._c(self._point(x))

    def c_jac(self, x: ArrayLike) -> Matrix:
        """The Jacobian of c, one row for each c_i."""
        return self._c_jac(self._point(x))

    # The rest trusts its arguments. Each kind of problem overrides what it knows better.

    def _f(self, x: Array, y: Array) -> float:
        return self._bifunction.value(x, y)

    def _grad_x(self, x: Array, y: Array) -> Array:
        return self._bifunction.grad_x(x, y)

    def _grad_y(self, x: Array, y: Array) -> Array:
        return self._bifunction.grad_y(x, y)

    def _hess_y(self, x: Array, y: Array, value: Array) -> Matrix:
        gradient = partial(self._grad_y, x)
        if self.n <= 2000:
            return self._box.curvature(gradient, y, value)
        return sparse.diags_array(np.abs(self._box.diagonal(gradient, y, value)[0]), format="csr")

    def _F(self, x: Array) -> Array:
        return self._grad_y(x, x)

    def _is_differenced(self) -> bool:
        """Whether F comes from finite differences, and so carries their noise."""
        return not self._bifunction.given_y

    def _jacobian(self, x: Array, force: Array) -> Matrix:
        return self._jac(x) if self._jac else self._box.rough_jacobian(self._F, x, force)

    def _c(self, x: Array) -> Array:
        return np.concatenate([given.values(x) for given in self._curved] or [x[:0]])

    def _c_jac(self, x: Array) -> Matrix:
        return stack([given.jacobian(x) for given in self._curved], self.n)

    def _linearize(self, x: Array) -> tuple[Array, Polyhedron]:
        """c(x), and P(x) as a set of steps from x, with the rows of c first."""
        c, jacobian = self._c(x), self._c_jac(x)
        rows, low, high, lower, upper = self._polyhedron
        if not low.size:
            return c, Polyhedron(jacobian, c - np.inf, -c, lower - x, upper - x)
        rows, low, high, lower, upper = self._polyhedron.seen_from(x)
        low, high = np.concatenate([c - np.inf, low]), np.concatenate([-c, high])
        return c, Polyhedron(stack([jacobian, rows], self.n), low, high, lower, upper)

    def _split(self, multipliers: Array) -> list[tuple[Array, Array]]:
        """Deal multipliers of the rows of P(x) to the constraints: those of c, those of D."""
        sizes = [g.curved.size for g in self._given] + [g.linear.size for g in self._given]
        ends = np.cumsum(sizes, dtype=int).tolist()
        parts = [multipliers[end - size : end] for size, end in zip(sizes, ends)]
        return list(zip(parts, parts[len(self._given) :]))

    def _point(self, x: ArrayLike, name: str = "x") -> Array:
        point = as_point(name, x, self.n)
        inside = self._box.clip(point)
        off = np.abs(point - inside)
        if off.any() and (off > 1e-9 * self._box.unit(inside)).any():
            raise ValueError(f"{name} = {show(point)} lies outside the bounds, by {off.max():.2g}")
        return inside
