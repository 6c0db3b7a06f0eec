"""The feasible set C = {x in D : c(x) <= 0}, and its linearisation P(x)."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..errors import as_count, as_point, show
from ..numerics.linalg import Array, Mask, Matrix, stack
from ..numerics.sets import Polyhedron
from .bounds import BoundsLike, as_bounds
from .constraints import Constraint, is_cvxpy, read_constraint
from .functions import Function, Space

Variables: TypeAlias = int | Sequence[Any]  # a count, or CVXPY variables, which have no types

JUST_OUTSIDE = 1e-9  # a point this many units beyond a bound was meant to lie on it


def cvxpy_variables(n: object) -> list[Any]:
    """The CVXPY variables that stand in place of a count, in order; none if it is a count."""
    if isinstance(n, (list, tuple)):
        return [variable for item in n for variable in cvxpy_variables(item)]
    return [n] if is_cvxpy(n) else []


def count_variables(name: str, n: object) -> int:
    return sum(variable.size for variable in cvxpy_variables(n)) or as_count(name, n, 1)


class FeasibleSet:
    """C, read from the user's constraints and bounds.

    Attributes
    ----------
    n : the number of variables
    given : the constraints as the user gave them
    constraints : the same, each as a `Constraint`; ``curved`` lists those that have some c_i
    box : the bounds, narrowed to the domains of CVXPY atoms, those of ``functions`` included
    D : the polyhedron of the bounds and all linear rows
    """

    def __init__(
        self,
        n: Variables,
        constraints: object,
        bounds: BoundsLike,
        functions: Mapping[str, object] | None = None,
    ) -> None:
        self.n = count_variables("n", n)
        if not isinstance(constraints, (list, tuple)):
            constraints = () if constraints is None else (constraints,)
        self.given = tuple(constraints)
        named = {f"constraints[{i}]": item for i, item in enumerate(self.given)}
        lower, upper = as_bounds(bounds, self.n)
        symbolic = {k: item for k, item in {**named, **(functions or {})}.items() if is_cvxpy(item)}
        if symbolic or cvxpy_variables(n):
            from .symbolic import Layout

            self.layout = Layout(cvxpy_variables(n), symbolic, self.n)
            lower, upper = self.layout.narrowed(lower, upper, symbolic)
        self.box = Space(lower, upper)
        self.constraints: list[Constraint] = [
            (self.layout.constraint if is_cvxpy(item) else read_constraint)(name, item, self.box)
            for name, item in named.items()
        ]
        self.curved = [each for each in self.constraints if each.fun]
        self.D = Polyhedron(
            stack([each.A for each in self.constraints], self.n),
            np.concatenate([[], *(each.low for each in self.constraints)]),
            np.concatenate([[], *(each.high for each in self.constraints)]),
            lower,
            upper,
        )

    def function(self, name: str, given: Function) -> tuple[Function, Function | None]:
        """A function of x and its derivative, which only a CVXPY expression brings along."""
        if not is_cvxpy(given):
            return given, None
        expression = self.layout.function(name, given, self.box)
        return expression, expression.jacobian

    def point(self, x: ArrayLike, name: str = "x") -> Array:
        """The user's point as a new vector, which must lie within the bounds."""
        point = as_point(name, x, self.n)
        inside = self.box.clip(point)
        off = np.abs(point - inside)
        if off.any() and (off > JUST_OUTSIDE * self.box.unit(inside)).any():
            raise ValueError(f"{name} = {show(point)} lies outside the bounds, by {off.max():.2g}")
        return inside

    def c(self, x: Array) -> Array:
        return np.concatenate([each.values(x) for each in self.curved] or [x[:0]])

    def c_jac(self, x: Array) -> Matrix:
        return stack([each.jacobian(x) for each in self.curved], self.n)

    def linearize(self, x: Array) -> tuple[Array, Polyhedron]:
        """c(x), and P(x) as a set of steps from x: first the rows of c, then those of D."""
        c, jacobian = self.c(x), self.c_jac(x)
        if not self.D.low.size:
            return c, Polyhedron(jacobian, c - np.inf, -c, self.D.lower - x, self.D.upper - x)
        rows, low, high, lower, upper = self.D.seen_from(x)
        low, high = np.concatenate([c - np.inf, low]), np.concatenate([-c, high])
        return c, Polyhedron(stack([jacobian, rows], self.n), low, high, lower, upper)

    def split(self, multipliers: Array | Mask) -> list[tuple[Any, Any]]:
        """Deal multipliers of the rows of P(x) to the constraints: those of c, those of D."""
        sizes = [g.curved.size for g in self.constraints]
        sizes += [g.linear.size for g in self.constraints]
        parts, start = [], 0
        for size in sizes:
            parts.append(multipliers[start : (start := start + size)])
        return list(zip(parts, parts[len(self.constraints) :]))

    def as_given(self, multipliers: Array) -> list[Array]:
        """Multipliers of the rows of P(x), as one array for each of the user's constraints."""
        return [g.as_given(*part) for g, part in zip(self.constraints, self.split(multipliers))]

    def names(self, is_meant: Mask) -> list[str]:
        """The user's constraints behind some rows of P(x), with their entries if they have many."""
        names = []
        for g, (of_c, of_rows) in zip(self.constraints, self.split(is_meant)):
            entries = np.union1d(g.curved[of_c], g.linear[of_rows])
            if entries.size:
                word = "entry" if entries.size == 1 else "entries"
                which = f" ({word} {show(entries)[1:-1]})" if entries.size < g.size else ""
                names.append(g.name + which)
        return names
