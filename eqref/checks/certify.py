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
from ..model.model import Game
from ..model.problem import Problem
from ..numerics.linalg import Array, inverse_row_norms, natural_units, scaled
from ..numerics.lp import lower_bound, lp_multipliers
from ..numerics.saddle import Saddle
from ..numerics.sets import Polyhedron, signed
from .gains import player_gains
from .kkt import DEFAULT_TOL, Checker

WEIGHT_RANGE = 1e-8  # of the rows in a fit: HiGHS drops coefficients that are much smaller
GLOBAL_GAP_LIMIT = 2000  # variables; beyond them the LP for the gap costs more than a solve


def certify(problem: Problem, x: ArrayLike, *, tol: float = DEFAULT_TOL) -> Certificate:
    """Check whether x solves the problem, wherever x came from.

    It fits multipliers, and the point passes if each row of the KKT conditions could be met by
    moving x by ``tol`` units, and a few samples find f(x, ·) and the binding c_i above their
    tangents, as convexity demands. The manual has the formulas. Outside the bounds, functions are
    evaluated at the nearest point within them.

    The unit of x_j is its magnitude, but at least 1 and at most about the distance between its
    bounds. So give bounds to a variable that is far below size 1, or whose size is far above the
    range that matters.

    The bound on the gap is that of the linear program max {<F(x), x - y> : y in P(x)}. It is
    computed from multipliers by weak duality, so it holds whatever the LP solver's accuracy.
    See `Certificate` for what it means if bounds are missing.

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
    verdict, outside = checker.certificate(*best_multipliers(checker)), np.abs(given - x)
    verdict = replace(verdict, violation=max(verdict.violation, float(outside.max())))
    if (outside > checker.tol * checker.unit).any():
        message = f"The point violates a constraint by {verdict.violation:.2g}."
        residual = max(verdict.kkt_residual, float(np.max(outside / checker.unit)))
        verdict = replace(verdict, ok=False, kkt_residual=residual, message=message)

    meets_kkt, is_box = verdict.kkt_residual <= checker.tol, np.isfinite(model.box.width).all()
    if not meets_kkt or (verdict.ok and not is_box and x.size <= GLOBAL_GAP_LIMIT):
        best = lp_multipliers(force, region, checker.unit)
        if best is not None:
            ignored = checker.allowed(best)
            verdict = replace(verdict, gap=0.0 - lower_bound(force, region, best, ignored))

    if isinstance(model, Game) and len(model.players) > 1:
        gains, message = player_gains(model, x, force, checker.tol), verdict.message
        # A gain is of second order in the error, so tol^1.5 tells none from a slight one.
        nobody_gains = (np.abs(gains) <= checker.tol**1.5 * np.abs(force) @ checker.unit).all()
        if nobody_gains and not meets_kkt:
            message += " Yet no player gains: this may be an equilibrium that is not variational."
        verdict = replace(verdict, gains=np.minimum(gains, max(verdict.gap, 0)), message=message)
    return verdict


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
    stakes = checker.allowed(guess * is_active) * unit
    weights = unit / np.maximum(stakes / stakes.max(), WEIGHT_RANGE)
    is_free = (cone.lower < 0) & (cone.upper > 0)
    yield signed(_least_squares(force, cone, is_active, weights * is_free), cone.low, cone.high)
    if not is_active.any():
        return
    # The multipliers with the least weighted sum of errors are the duals of an LP.
    for lengths in (weights, natural_units(region.rows)):
        box = {"lower": np.maximum(cone.lower, -lengths), "upper": np.minimum(cone.upper, lengths)}
        found = lp_multipliers(force, cone._replace(**box), lengths)
        if found is not None:
            yield found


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
    return multipliers
