"""The public face of a problem. It checks arguments, and leaves the work to its `Model`."""

from numpy.typing import ArrayLike
from scipy.optimize import Bounds

from ..errors import as_point
from ..numerics.linalg import Array, Matrix
from ..numerics.qp import nearest
from .bounds import BoundsLike
from .feasible import FeasibleSet, Variables
from .functions import Function
from .model import Bifunction, General, Model


class Problem:
    """Find x in C with f(x, y) >= 0 for all y in C, where C = {x in D : c(x) <= 0}.

    Parameters
    ----------
    f : callable
        ``f(x, y)``: smooth, convex in y, and zero where y = x.
    n : int or list of CVXPY variables
        The number of variables, or the CVXPY variables that make up x, in order. A matrix is read
        row by row.
    grad_x, grad_y : callable, optional
        The gradients of f, as functions of ``(x, y)``. Finite differences replace any
        derivative that is left out. No function is ever called outside the bounds.
    jac : callable, optional
        The Jacobian of F(x) = grad_y(x, x), dense or sparse. It speeds up `solve`.
    constraints : constraint or list of constraints, optional
        Each is a smooth convex callable, meaning c(x) <= 0; SciPy's ``NonlinearConstraint``,
        ``LinearConstraint`` or constraint dict; or a CVXPY constraint, in the variables
        listed as ``n`` or in one variable of size n. A function may return a matrix. Equations
        must be linear, and ``keep_feasible`` is ignored with a warning. A CVXPY constraint is
        an equation, an inequality or an ``SOC`` that is convex by CVXPY's rules. Other cones,
        and atoms that are not smooth and cannot be listed as linear pieces, are refused by name.
    bounds : optional
        SciPy's ``Bounds``, a list or table of n (low, high) pairs, or one (low, high) for all
        variables, whose sides may be vectors or matrices. None stands for no bound. The bounds,
        the equations, each ``LinearConstraint`` and the linear pieces of CVXPY
        constraints make up the polyhedron D.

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

    model: Model  # for eqref's own use

    # Only the problems of eqref.examples have these.
    name: str
    source: str
    x0: Array
    solution: Array

    def __init__(
        self,
        f: Function,
        n: Variables,
        *,
        grad_x: Function | None = None,
        grad_y: Function | None = None,
        jac: Function | None = None,
        constraints: object = (),
        bounds: BoundsLike = None,
    ) -> None:
        C = FeasibleSet(n, constraints, bounds)
        self.model = General(C, Bifunction("f", C.box, f, grad_x, grad_y), jac)

    @property
    def n(self) -> int:
        return self.model.n

    @property
    def constraints(self) -> tuple[object, ...]:
        return self.model.C.given

    @property
    def bounds(self) -> Bounds:
        return Bounds(self.model.box.lower.copy(), self.model.box.upper.copy())

    def __repr__(self) -> str:
        kind = "Problem" if isinstance(self.model, General) else type(self.model).__name__
        return f"<{kind}: n = {self.n}, {len(self.constraints)} constraint(s)>"

    def f(self, x: ArrayLike, y: ArrayLike) -> float:
        """The bifunction."""
        return float(self.model.f(self.model.C.point(x), self.model.C.point(y, "y")))

    def grad_x(self, x: ArrayLike, y: ArrayLike) -> Array:
        """The gradient of f in x."""
        return self.model.grad_x(self.model.C.point(x), self.model.C.point(y, "y"))

    def grad_y(self, x: ArrayLike, y: ArrayLike) -> Array:
        """The gradient of f in y."""
        return self.model.grad_y(self.model.C.point(x), self.model.C.point(y, "y"))

    def F(self, x: ArrayLike) -> Array:
        """grad_y(x, x): the variational inequality of this map has the same solutions."""
        return self.model.F(self.model.C.point(x))

    def c(self, x: ArrayLike) -> Array:
        """The values of the constraints that are not part of D, each written as c_i(x) <= 0."""
        return self.model.C.c(self.model.C.point(x))

    def c_jac(self, x: ArrayLike) -> Matrix:
        """The Jacobian of c, one row for each c_i."""
        return self.model.C.c_jac(self.model.C.point(x))


def problem_of(model: Model) -> Problem:
    problem = Problem.__new__(Problem)
    problem.model = model
    return problem


def project(problem: Problem, x: ArrayLike) -> Array:
    """The point of the polyhedron D nearest to x, where every method starts.

    >>> eqref.project(eqref.examples.harker(), [20, 20]).round(6)
    array([7.5, 7.5])
    """
    return nearest(problem.model.C.D, as_point("x", x, problem.n))
