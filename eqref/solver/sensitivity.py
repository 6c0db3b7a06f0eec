"""Comparative statics: how a solution and its multipliers move with the data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.linalg import norm
from numpy.typing import ArrayLike

from ..checks.certify import best_multipliers
from ..checks.kkt import DEFAULT_TOL, Checker
from ..errors import EqrefError, as_point, show
from ..model.model import Model
from ..model.problem import Problem
from ..numerics.differences import axes, differentiate
from ..numerics.linalg import TINY, Array, inverse_row_norms, moved, row_maxima
from ..numerics.saddle import Saddle
from ..numerics.sets import Box
from ..result import Result
from ..run import Start
from ..tables import Table
from .matrix import NewtonMatrix
from .newton import choose_weights
from .solve import solve

THETA_REACH = 0.1  # the farthest that θ is moved up, as a share of its size or of 1
CORRECTIONS = 12  # each gains as many digits as the Newton matrix has, which is one at least

WEAKLY_ACTIVE = (
    "There is no derivative to give, since {} is weakly active: it holds with equality, and its "
    "multiplier is zero. The solution may have a corner here, so move theta a little to each side."
)
NOT_ISOLATED = (
    "There is no derivative to give, since the KKT system is singular: the solution is not "
    "isolated, or it moves infinitely fast."
)
OVERDETERMINED = (
    "There is no derivative to give, since the active constraints are dependent, and a change of "
    "theta pulls them apart. The solution may have a corner here."
)


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Table):
    """The answer of `sensitivity`. For a vector θ, each array has one column for each entry.

    Attributes
    ----------
    x : ndarray
        dx*/dθ.
    multipliers : ndarray
        dλ*/dθ, in the order and with the signs of ``Result.multipliers``. It is NaN for a
        multiplier that is not unique, as those of redundant constraints are.
    result : Result
        The solution at θ.
    """

    x: Array
    multipliers: Array
    result: Result

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("dx/dθ", show(self.x))]
        rows += [("dλ/dθ", show(self.multipliers))] if self.multipliers.size else []
        if np.isnan(self.multipliers).any():
            rows += [("nan", "These multipliers are not unique, so they have no derivative.")]
        return rows


def sensitivity(
    model: Callable[[Any], Problem], theta: ArrayLike, *, x0: Start = None
) -> Sensitivity:
    """The derivatives of the solution and of its multipliers with respect to a parameter θ.

    It solves ``model(theta)`` once, and differentiates the KKT equations with the constraints that
    bind there. For that it builds ``model`` at a few values near θ, without solving. Anything may
    depend on θ: costs, constraints, their limits and the bounds.

    Parameters
    ----------
    model : callable
        θ -> Problem, with the same variables and constraints for every θ.
    theta : float or vector
    x0 : array_like or Result, optional
        The start of `solve`.

    Raises
    ------
    EqrefError
        If `solve` fails, or if there is no derivative: a constraint is about to become active or
        inactive, or the solution is not isolated.

    Examples
    --------
    >>> def nearest(radius):
    ...     disc = lambda x: x @ x - radius**2
    ...     return eqref.variational_inequality(lambda x: x - [3, 4], 2, constraints=disc)
    >>> slopes = eqref.sensitivity(nearest, 2.0)
    >>> slopes.x.round(6), slopes.multipliers.round(6)
    (array([0.6, 0.8]), array([-0.625]))
    """
    shape = np.shape(theta)
    values = as_point("theta", theta, int(np.prod(shape)))

    def build(values: Array) -> Problem:
        problem = model(values.reshape(shape).copy() if shape else float(values[0]))
        if not isinstance(problem, Problem):
            raise TypeError(f"model must return a Problem; got {type(problem).__name__}")
        return problem

    problem = build(values)
    result = solve(problem, x0)
    if not result.success:
        raise EqrefError(f"There is no solution to differentiate. {result.message}", result.status)
    system, responses = _System(problem.model, result.x), []
    # θ keeps its sign and about its size, since the model may make no sense elsewhere.
    ends = values / 2, values + np.copysign(np.maximum(np.abs(values), 1), values) * THETA_REACH
    near = Box(np.minimum(*ends), np.maximum(*ends))
    lines = axes(lambda t: system.terms + system.equations(build(t).model, result.x), values)
    for change in differentiate(lines, values, near, problem.model.box.precision).slopes:
        responses.append(system.response(change))
    dx, d_multipliers = (np.transpose(each) if shape else each[0] for each in zip(*responses))
    return Sensitivity(dx, d_multipliers, result)


class _System:
    """The KKT equations at a solution, with the binding constraints held as equations."""

    def __init__(self, model: Model, x: Array) -> None:
        self.model, self.x, point = model, x, model.at(x)
        checker = Checker(model, point, DEFAULT_TOL)
        self.of_rows, _ = best_multipliers(checker)
        self.on_rows, self.on_bounds = _binding(checker, self.of_rows)
        self.active, self.free = np.flatnonzero(self.on_rows), np.flatnonzero(self.on_bounds == 0)
        # The sizes that round-off in `equations` is relative to.
        of_forces = checker.allowed(self.of_rows) / checker.tol + np.abs(point.force)
        self.terms = np.concatenate(
            [of_forces[self.free], checker.reach[self.active], checker.unit]
        )

        matrix = NewtonMatrix(model)(point, self.of_rows)
        unit = choose_weights(model, point, matrix) ** -0.5
        factor = inverse_row_norms(point.region.rows, unit)
        self.scale = np.append(unit[self.free], factor[self.active])
        self.rows = point.region.rows[self.active][:, self.free]
        self.saddle = Saddle(matrix[self.free][:, self.free], self.rows, self.scale)

        # A regular system can balance any force, and tells any multipliers from any others.
        force, multipliers = np.split(
            np.random.default_rng(0).normal(size=self.scale.size), [self.free.size]
        )
        if self._solve(np.append(force, 0 * multipliers) / self.scale) is None:
            raise EqrefError(NOT_ISOLATED)
        _, found = self.saddle.solve(
            (multipliers * factor[self.active]) @ self.rows, 0 * multipliers
        )
        self.is_redundant = np.abs(found / factor[self.active] - multipliers) > DEFAULT_TOL

    def equations(self, model: Model, x: Array) -> Array:
        """The forces on the free variables, the levels of the binding rows, and x on its bounds."""
        if model.n != x.size:
            raise ValueError("model must have the same variables for every theta")
        x = model.box.clip(np.where(self.on_bounds == 0, x, np.copysign(np.inf, self.on_bounds)))
        _, force, _, (rows, low, high, *_) = model.at(x)
        if low.size != self.of_rows.size:
            raise ValueError("model must have the same constraints for every theta")
        levels = -np.where(self.on_rows > 0, high, low)[self.active]
        return np.concatenate([(force + self.of_rows @ rows)[self.free], levels, x])

    def response(self, change: Array) -> tuple[Array, Array]:
        """dx and dλ, where a change of θ alone changes `equations` by ``change``."""
        solution = self._solve(-change[: self.scale.size])
        if solution is None:
            raise EqrefError(OVERDETERMINED)
        dx, of_active = np.split(solution, [self.free.size])
        of_rows = moved(
            0 * self.of_rows, self.active, np.where(self.is_redundant, np.nan, of_active)
        )
        multipliers = np.concatenate([[], *self.model.C.as_given(of_rows)])
        return moved(change[self.scale.size :], self.free, dx), multipliers

    def _solve(self, right: Array) -> Array | None:
        """The Newton matrix may have few digits, so it only corrects against true differences.

        None if the corrections do not converge, as where the true matrix is singular.
        """
        solution, rest, size = 0 * right, right, norm(right * self.scale) / np.sqrt(right.size or 1)
        for _ in range(CORRECTIONS):
            top, bottom = np.split(rest, [self.free.size])
            better = solution + np.append(*self.saddle.solve(top, bottom))
            left = right - self._times(better)
            if not norm(left * self.scale) < norm(rest * self.scale) / 2:
                break
            solution, rest = better, left
        return solution if norm(rest * self.scale) <= self.model.box.precision.step * size else None

    def _times(self, solution: Array) -> Array:
        """The change of the equations with x and the multipliers, by a central difference."""
        (dx, of_active), box, x = np.split(solution, [self.free.size]), self.model.box, self.x
        room = np.minimum(x - box.lower, box.upper - x)
        lengths = np.minimum(box.precision.step / 10 * box.unit(x), room / 100)[self.free]
        rate = np.abs(dx / lengths).max(initial=TINY)
        step = moved(0 * x, self.free, dx / rate)
        ahead, behind = (self.equations(self.model, x + s)[: solution.size] for s in (step, -step))
        return (ahead - behind) * rate / 2 + np.append(of_active @ self.rows, 0 * of_active)


def _binding(checker: Checker, of_rows: Array) -> tuple[Array, Array]:
    """For the rows and for the bounds: 1 at an upper limit, -1 at a lower, 0 if not binding."""
    (_, force, _, region), tol = checker.point, checker.tol
    of_bounds, noticed = -(force + of_rows @ region.rows), checker.allowed(of_rows)
    row_pushes = np.abs(of_rows) * row_maxima(checker.size, 1 / noticed) > 1
    kinds = [
        ("a constraint", of_rows, row_pushes, region.low, region.high, checker.reach),
        ("a bound of x[{}]", of_bounds, abs(of_bounds) > noticed, *region[3:], checker.unit),
    ]
    sides = []
    for name, multipliers, pushes, low, high, reach in kinds:
        touches = np.minimum(-low, high) <= tol * reach
        for i in np.flatnonzero(touches & ~pushes & (low < high)):
            raise EqrefError(WEAKLY_ACTIVE.format(name.format(i)))
        sides.append(np.where(multipliers < 0, -1.0, 1.0) * touches)
    return sides[0], sides[1]
