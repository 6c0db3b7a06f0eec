"""Comparative statics: how a solution and its multipliers move with the data."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.linalg import norm
from numpy.typing import ArrayLike
from scipy import sparse

from ..checks.certify import best_multipliers
from ..checks.kkt import DEFAULT_TOL, Checker
from ..errors import EqrefError, as_count, as_point, show
from ..model.matrix import NewtonMatrix
from ..model.model import Model
from ..model.problem import Problem
from ..numerics.linalg import (
    ROUND_OFF,
    TINY,
    Array,
    Matrix,
    inverse,
    inverse_row_norms,
    moved,
    row_maxima,
)
from ..numerics.saddle import Saddle
from ..result import Result
from ..run import Start
from ..tables import Table
from .slopes import no_derivative, slope_in_theta
from .solve import solve
from .trial import choose_weights

PUSH = 100  # times the least multiplier that the certificate would notice
SHORTER = 1.0, 1e-2, 1e-4  # steps that tell a kink from a sharp bend, such as a small ball has
FARTHER = 100  # times the probes of the certificate
KINK = 0.03  # two one-sided differences of a smooth function differ by about their step
CORRECTIONS = 12  # each gains as many digits as the Newton matrix has, which is one at least

WEAKLY_ACTIVE = (
    "{} is weakly active: it holds with equality, and its multiplier is zero. The solution may "
    "have a corner here, so move theta a little to each side"
)
NOT_ISOLATED = "the KKT system is singular: the solution is not isolated, or moves infinitely fast"
OVERDETERMINED = "the active constraints are dependent, and a change of theta pulls them apart"


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Table):
    """The answer of `sensitivity`. For a vector θ, each array has one column for each entry.

    Attributes
    ----------
    x : ndarray
        dx*/dθ. Its error is relative to the largest slope, so a far smaller one may be all noise.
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

    Returns
    -------
    Sensitivity

    Raises
    ------
    EqrefError
        If `solve` fails, or if there is no derivative: a constraint is about to become active or
        inactive, the solution is not isolated, or the model has a kink or rounds θ.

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
    values = as_point("theta", theta, as_count("the size of theta", math.prod(shape), 1))

    def build(values: Array) -> Problem:
        problem = model(values.reshape(shape).copy() if shape else float(values[0]))
        if not isinstance(problem, Problem):
            raise TypeError(f"model must return a Problem; got {type(problem).__name__}")
        return problem

    problem = build(values)
    result = solve(problem, x0)
    if not result.success:
        raise EqrefError(f"There is no solution to differentiate. {result.message}", result.status)
    system = _System(problem.model, result.x)

    def equations(i: int, value: float) -> Array:
        """In units of their terms, and shifted so that each has the round-off of the number 1."""
        return 1 + system.equations(build(moved(values, i, value)).model, result.x) / system.terms

    precision = problem.model.box.precision
    changes = [
        system.terms * slope_in_theta(partial(equations, i), value, precision)
        for i, value in enumerate(values)
    ]
    build(values)  # in case the models share their data
    responses = [system.response(change) for change in changes]
    dx, d_multipliers = (np.transpose(each) if shape else each[0] for each in zip(*responses))
    return Sensitivity(dx, d_multipliers, result)


class _System:
    """The KKT equations at a solution, with the binding constraints held as equations."""

    def __init__(self, model: Model, x: Array) -> None:
        self.model, self.x, point = model, x, model.at(x)
        checker = Checker(model, point, DEFAULT_TOL)
        self.of_rows, _ = best_multipliers(checker)
        # Steps of differences stay short beside the way to a bound, be it given as a row.
        rows, low, high, lower, upper = point.region
        slack = np.minimum(-low, high)
        is_single = np.diff(sparse.csr_array(rows).indptr) == 1
        is_slack = is_single & (slack > ROUND_OFF * checker.reach)
        to_rows = 1 / (row_maxima(rows.T, is_slack * inverse(slack)) + TINY)
        self.room = np.minimum(np.minimum(-lower, upper), to_rows)
        matrix = NewtonMatrix(model, self.room)(point, self.of_rows)
        self.on_rows, self.on_bounds = _binding(checker, self.of_rows, matrix)
        self.active, self.free = np.flatnonzero(self.on_rows), np.flatnonzero(self.on_bounds == 0)
        # The sizes that round-off in `equations` is relative to.
        of_forces = checker.allowed(self.of_rows) / checker.tol + np.abs(point.force)
        self.terms = np.concatenate(
            [of_forces[self.free], checker.reach[self.active], checker.unit]
        )
        self.terms += self.terms <= TINY / checker.tol

        unit = choose_weights(model, point, matrix) ** -0.5
        factor = inverse_row_norms(point.region.rows, unit)
        self.scale = np.append(unit[self.free], factor[self.active])
        self.rows = point.region.rows[self.active][:, self.free]
        self.saddle = Saddle(matrix[self.free][:, self.free], self.rows, self.scale)
        self.here = self.equations(model, x)[: self.scale.size]

        # A regular system can balance any force, and tells any multipliers from any others.
        force, multipliers = np.split(
            np.random.default_rng(0).normal(size=self.scale.size), [self.free.size]
        )
        if self._solve(np.append(force, 0 * multipliers) / self.scale) is None:
            raise no_derivative(NOT_ISOLATED)
        _, found = self.saddle.solve(
            (multipliers * factor[self.active]) @ self.rows, 0 * multipliers
        )
        self.is_redundant = np.abs(found / factor[self.active] - multipliers) > DEFAULT_TOL

    def equations(self, model: Model, x: Array) -> Array:
        """The forces on the free variables, the levels of the binding rows, and x on its bounds."""
        if model.n != x.size:
            raise ValueError("model must have the same variables for every theta")
        box, own, held = model.box, self.model.box, self.on_bounds != 0
        new, old = (np.where(self.on_bounds > 0, b.upper, b.lower)[held] for b in (box, own))
        x = box.clip(moved(x, held.nonzero()[0], x[held] + (new - old)))
        _, force, _, (rows, low, high, *_) = model.at(x)
        if low.size != self.of_rows.size:
            raise ValueError("model must have the same constraints for every theta")
        levels = -np.where(self.on_rows > 0, high, low)[self.active]
        return np.concatenate([(force + self.of_rows @ rows)[self.free], levels, x])

    def response(self, change: Array) -> tuple[Array, Array]:
        """dx and dλ, where a change of θ alone changes `equations` by ``change``."""
        solution = self._solve(-change[: self.scale.size])
        if solution is None:
            raise no_derivative(OVERDETERMINED)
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
        lengths = np.minimum(box.precision.step / 10 * box.unit(x), self.room / 100)[self.free]
        noise = box.precision.probe / 10 * norm(self.terms[: solution.size] * self.scale)
        for share in SHORTER:
            rate = np.abs(dx / lengths).max(initial=TINY) / share
            step = moved(0 * x, self.free, dx / rate)
            ahead, behind = (
                self.equations(self.model, x + s)[: solution.size] for s in (step, -step)
            )
            bend = norm((ahead - 2 * self.here + behind) * self.scale)
            if bend <= KINK * norm((ahead - behind) * self.scale) + share * noise:
                return (ahead - behind) * rate / 2 + np.append(of_active @ self.rows, 0 * of_active)
        raise no_derivative("F or a constraint has a kink at the solution")


def _binding(checker: Checker, of_rows: Array, matrix: Matrix) -> tuple[Array, Array]:
    """For the rows and for the bounds: 1 at an upper limit, -1 at a lower, 0 if not binding.

    Each must have a multiplier that is not zero, for some choice if they are not unique.
    """
    point, tol = checker.point, checker.tol
    rows, low, high, lower, upper = point.region
    slope, noticed = point.force + of_rows @ rows, checker.allowed(of_rows)
    negligible, curvature = checker.negligible(noticed), np.abs(matrix.diagonal())

    def side(low: Array, high: Array, reach: Array, stiffness: Array, least: Array) -> Array:
        """A tiny share under a logarithm is near its limit, yet the curvature holds it off."""
        room = np.minimum(np.minimum(-low, high), reach)
        binds = (room <= tol * reach) & ((room * stiffness <= least) | (low == high))
        return np.where(high <= -low, 1.0, -1.0) * binds

    of_each_row = inverse_row_norms(rows, (curvature + TINY**0.5) ** -0.5) ** 2
    on_rows = side(low, high, checker.reach, of_each_row, np.maximum(negligible, np.abs(of_rows)))
    on_bounds = side(lower, upper, checker.unit, curvature, np.maximum(noticed, np.abs(slope)))

    # A share too tiny to be resolved is as good as on its limit. It shows by a slope that changes
    # far more slowly a little way off.
    farther = Checker(checker.model, point, FARTHER * tol).allowed(of_rows)
    is_steep = farther < FARTHER / 10 * noticed
    is_steep_row = checker.size @ is_steep > 0
    weak_rows = on_rows * (low < high) * (on_rows * of_rows <= negligible) * ~is_steep_row
    weak_bounds = on_bounds * (lower < upper) * (-on_bounds * slope <= noticed) * ~is_steep
    if weak_rows.any() or weak_bounds.any():
        # Give each a multiplier, and see whether the others can make up for it.
        push = PUSH * ((weak_rows * negligible) @ rows + weak_bounds * noticed)
        pushed = copy(checker)
        pushed.point = point._replace(force=point.force + push)
        if best_multipliers(pushed)[1] > tol:
            C = checker.model.C
            names = [c.name for c, weak in zip(C.constraints, C.as_given(weak_rows)) if weak.any()]
            names += [f"a bound of x[{j}]" for j in np.flatnonzero(weak_bounds)]
            raise no_derivative(WEAKLY_ACTIVE.format(names[0]))
    return on_rows, on_bounds
