"""`certify`: find multipliers for a point that comes without them, and hand them to the checker."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..certificate import Certificate
from ..errors import EqrefError, as_point, in_range
from ..model.matrix import NewtonMatrix
from ..model.problem import Problem
from ..numerics.affine import Affine, Step
from ..numerics.linalg import Array, inverse, inverse_row_norms, natural_units, scaled
from ..numerics.lp import lower_bound, lp_multipliers
from ..numerics.saddle import Saddle
from ..numerics.sets import Polyhedron, signed
from .diagnosis import concave_cost
from .kkt import DEFAULT_TOL, Checker
from .replies import Replies
from .values import refutation

WEIGHT_RANGE = 1e-8  # of the rows in a fit: HiGHS drops coefficients that are much smaller
TOLERANCES = [float(f"1e-{k}") for k in range(12, 0, -1)]  # that a failed point is offered
GLOBAL_GAP_LIMIT = 2000  # variables; beyond them the LP for the gap costs more than a solve


def certify(problem: Problem, x: ArrayLike, *, tol: float = DEFAULT_TOL) -> Certificate:
    """Check whether x solves the problem, wherever x came from.

    It fits multipliers, and the point passes if each row of the KKT conditions could be met by
    moving x by ``tol`` units. The values of f and c must agree: a feasible point at which they lie
    below their tangents, such as a better reply, fails it. Outside the bounds, functions are
    evaluated at the nearest point within them.

    The unit of x_j is its magnitude, but at least 1 and at most about the distance between its
    bounds. So give bounds to a variable that is far below size 1, or whose size is far above the
    range that matters.

    The ``gap`` bounds max {<F(x), x - y> : y in P(x)} by weak duality, so it holds whatever the LP
    solver's accuracy. See `Certificate` for what it means if bounds are missing.

    Returns
    -------
    Certificate
        Its message names what fails, and the ``tol`` at which x would pass, if one up to 0.1 does.

    Examples
    --------
    >>> problem = eqref.examples.shifted_example()
    >>> eqref.certify(problem, [0.6, 0.8]).ok
    True
    >>> wrong = eqref.certify(problem, [0, 0])
    >>> wrong.ok, round(wrong.gap, 6)
    (False, 7.2)
    """
    in_range("tol", tol, 0, math.inf)
    model, given = problem.model, as_point("x", x, problem.n)
    x, force, _, region = point = model.at(model.box.clip(given))
    checker = Checker(model, point, tol)
    outside = np.abs(given - x)
    beyond, j = float(np.max(outside / checker.unit)), np.argmax(outside / checker.unit)
    verdict, hint = checker.certificate(*best_multipliers(checker)), ""
    if max(verdict.kkt_residual, beyond) > checker.tol and (passed := _passing(checker, beyond)):
        hint = f"It would pass at tol={passed[0]:g}."
        if checker.imbalance(passed[1]) < verdict.kkt_residual:  # they show better what fails
            verdict = checker.certificate(passed[1])
    verdict = replace(verdict, violation=max(verdict.violation, float(outside.max())))
    if beyond > checker.tol:
        message = f"The point violates a bound of x[{j}] by {outside[j]:.2g}."
        residual = max(verdict.kkt_residual, beyond)
        verdict = replace(verdict, ok=False, kkt_residual=residual, message=message)
    if not verdict.ok:
        hint = hint or concave_cost(model, x)
        verdict = replace(verdict, message=f"{verdict.message} {hint}".strip())

    meets_kkt, is_box = verdict.kkt_residual <= checker.tol, np.isfinite(model.box.width).all()
    if not meets_kkt or (verdict.ok and not is_box and x.size <= GLOBAL_GAP_LIMIT):
        best = lp_multipliers(force, region, checker.unit)
        if best is not None:
            ignored = checker.allowed(best)
            verdict = replace(verdict, gap=0.0 - lower_bound(force, region, best, ignored))

    return _with_gains(verdict, checker) if len(model.blocks) > 1 else verdict


def _passing(failed: Checker, least: float) -> tuple[float, Array] | None:
    """The first larger tol that passes, and its multipliers. Each decides anew what binds."""
    for tol in TOLERANCES:
        if tol > max(failed.tol, least, failed.infeasibility()):
            checker = Checker(failed.model, failed.point, tol)
            multipliers, imbalance = best_multipliers(checker)
            if imbalance <= tol:
                return (tol, multipliers) if checker.certificate(multipliers, imbalance) else None
    return None


def _with_gains(verdict: Certificate, checker: Checker) -> Certificate:
    model, x, message = checker.model, checker.point.x, verdict.message
    replies, objection = Replies(model, x, checker.tol), checker.objection
    starts = [x] if objection is None or objection.leads is None else [x, objection.leads]
    found = [replies.best(i, *starts) for i in range(len(model.blocks))]
    costs = [math.nan if y is None else replies.cost(i, y) for i, y in enumerate(found)]
    gains = np.array([replies.cost(i, x) - cost for i, cost in enumerate(costs)])
    if not (verdict.ok or objection):
        # A gain is of second order in the error, so tol^1.5 tells none from a slight one.
        least = checker.tol**1.5 * np.abs(checker.point.force) @ checker.unit
        i = int(np.nan_to_num(gains).argmax())
        if (np.abs(gains) <= least).all():
            message += " Yet no player gains: this may be an equilibrium that is not variational."
        elif gains[i] > least and (reply := found[i]) is not None:
            message += f" {refutation(model, i, reply, gains[i])}"
    return replace(verdict, gains=gains, message=message)


def best_multipliers(checker: Checker, own: Array | None = None) -> tuple[Array, float]:
    """The first multipliers that pass, or else the best, and their imbalance. A run's go first."""
    region, tried = checker.point.region, []
    for candidate in _candidates(checker, own):
        multipliers = signed(candidate, region.low, region.high)
        tried.append((multipliers, checker.imbalance(multipliers)))
        if tried[-1][1] <= checker.tol or checker.infeasibility() > checker.tol:
            break
    return min(tried, key=lambda pair: pair[1])


def _candidates(checker: Checker, own: Array | None) -> Iterator[Array]:
    """Least squares is quick, and enough unless the point is degenerate. Then an LP finds signs."""
    (_, force, _, region), unit, tol = checker.point, checker.unit, checker.tol
    if own is not None:
        yield own
    # The directions that the constraints within the tolerance allow.
    cone = Polyhedron(
        region.rows,
        np.where(region.low >= -tol * checker.reach, 0, -np.inf),
        np.where(region.high <= tol * checker.reach, 0, np.inf),
        np.where(region.lower >= -tol * unit, 0, -np.inf),
        np.where(region.upper <= tol * unit, 0, np.inf),
    )
    is_active = (cone.low == 0) | (cone.high == 0)
    guess = checker.size @ np.abs(force * unit**2) * inverse_row_norms(region.rows, unit) ** 2
    allowed = checker.allowed(guess * is_active) * unit
    weights = unit / np.maximum(allowed / allowed.max(), WEIGHT_RANGE)
    is_free = (cone.lower < 0) & (cone.upper > 0)
    yield (fitted := _least_squares(force, cone, is_active, weights * is_free))
    if not is_active.any():
        return
    # The multipliers with the least weighted sum of errors are the duals of an LP.
    for lengths in (weights, natural_units(region.rows)):
        box = {"lower": np.maximum(cone.lower, -lengths), "upper": np.minimum(cone.upper, lengths)}
        found = lp_multipliers(force, cone._replace(**box), lengths)
        if found is not None:
            yield found
    # Where F is flat in some direction, only the multipliers of a Newton step leave no error in it.
    if checker.meets_each_row(fitted) and (checker.model.jac or force.size <= GLOBAL_GAP_LIMIT):
        with suppress(EqrefError):
            matrix = NewtonMatrix(checker.model)(checker.point, fitted)
            linearised, guess = Affine(matrix, force, cone), Step(0 * force, fitted, 0 * force)
            yield next(linearised.improvements(guess, unit, inverse(checker.reach))).of_rows


def _least_squares(force: Array, cone: Polyhedron, is_active: Array, weights: Array) -> Array:
    multipliers, active = np.zeros(cone.low.size), np.flatnonzero(is_active)
    factor, n = inverse_row_norms(cone.rows[active], weights), force.size
    with suppress(EqrefError):
        saddle = Saddle(
            sparse.csr_array((n, n)),
            scaled(cone.rows[active], factor, weights),
            np.ones(n + active.size),
            1.0,
        )
        multipliers[active] = factor * saddle.solve(-force * weights, np.zeros(active.size))[1]
    return signed(multipliers, cone.low, cone.high)
