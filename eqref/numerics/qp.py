"""Strictly convex quadratic programs: the one place that knows DAQP and PIQP.

No flag of theirs is believed. An answer counts only if it passes `_is_solution`.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from time import monotonic

import daqp
import numpy as np
import piqp
from scipy import sparse

from ..errors import EqrefError
from .affine import Affine, Step
from .clock import time_left
from .linalg import (
    ROUND_OFF,
    Array,
    Matrix,
    dense,
    inverse_row_norms,
    is_sparse,
    moved,
    natural_units,
    scaled,
    stack,
)
from .lp import clash
from .sets import Polyhedron

EMPTY = "The constraints contradict each other, so the feasible set is empty"

DAQP_LIMIT = 400  # above this many variables PIQP is the faster one, unless the QP is dense
SPARSE_DAQP_LIMIT = 150  # and above this many if the rows are sparse
DENSE_ROWS = 0.1  # a QP is dense with this many dense rows for each variable
ACCURACY = 1e-9  # what every answer must meet, relative to data of size one
PIQP_TOLERANCE = 1e-10  # well below ACCURACY, and still within PIQP's reach
PIQP_INFINITY = 1e8  # it stalls on a limit this far off, so it gets none; the check still does
TOUCHING = 1e-6  # units; far above the error of a projection
POLISH_ROUNDS = 4  # an active set that is not settled by then is cycling


def solve_qp(hessian: Matrix, g: Array, region: Polyhedron, x: Array) -> Step:
    """Minimise <d, hessian d> / 2 + <g, d> over a region of steps from x.

    A vector ``hessian`` is a diagonal. x tells how much round-off the region's limits carry.
    """
    rows, low, high, lower, upper = region
    is_diagonal = hessian.ndim == 1
    if is_diagonal and not low.size:
        free = -g / hessian
        d = np.minimum(np.maximum(free, lower), upper)
        return Step(d, low, hessian * (free - d))
    has_dense_rows = not is_sparse(rows) and low.size > DENSE_ROWS * g.size
    is_small = g.size <= (SPARSE_DAQP_LIMIT if is_sparse(rows) else DAQP_LIMIT)
    use_daqp = is_small or has_dense_rows or not (is_diagonal or is_sparse(hessian))
    rows = dense(rows) if use_daqp else sparse.csr_array(rows)

    # Both solvers have absolute tolerances, so they get a unit diagonal and data of size one.
    unit = (hessian if is_diagonal else hessian.diagonal()) ** -0.5
    factor = inverse_row_norms(rows, unit)
    g, limits = g * unit, (low * factor, high * factor, lower / unit, upper / unit)
    size = np.concatenate([np.abs(g), limits[0], -limits[1], limits[2], -limits[3]]).max() or 1.0
    if is_diagonal:
        hessian = np.eye(g.size) if use_daqp else sparse.eye_array(g.size, format="csr")
    else:
        hessian = scaled(hessian, unit, unit)
    qp = Affine(
        hessian, g / size, Polyhedron(scaled(rows, factor, unit), *(v / size for v in limits))
    )
    noise = ROUND_OFF * np.abs(x / unit).max() / size

    z = np.zeros(g.size)
    for z, of_rows, of_bounds in _answers(qp, noise, use_daqp):
        if _is_solution(qp, Step(z, of_rows, of_bounds), noise):
            return Step(z * unit * size, of_rows * size * factor, of_bounds * size / unit)
    nearly_inside = qp.region.rows_hold(
        np.clip(z, *qp.region[3:]), np.full(z.size, ACCURACY + noise)
    )
    if not nearly_inside and clash(region, ROUND_OFF * np.abs(x)):
        raise EqrefError(EMPTY, "infeasible")
    time_left()
    raise EqrefError("The QP solvers gave no answer that meets the optimality conditions")


def nearest(region: Polyhedron, x: Array, weights: Array | None = None) -> Array:
    """The point of the region nearest to x, in the norm with these weights."""
    clipped = np.minimum(np.maximum(x, region.lower), region.upper)
    if region.rows_hold(clipped):
        return clipped
    weights = np.ones(x.size) if weights is None else weights
    step = solve_qp(weights, weights * (clipped - x), region.seen_from(clipped), clipped)
    return np.clip(clipped + step.d, region.lower, region.upper)


def into(region: Polyhedron, x: Array) -> Array:
    """The nearest point; or, where the variables differ too much in size to find it, a near one."""
    try:
        return nearest(region, x)
    except EqrefError as error:
        if error.status == "infeasible":
            raise
    return nearest(region, x, natural_units(region.rows) ** -2)


def inside(region: Polyhedron, x: Array, unit: Array) -> Array:
    """Move a point of the region that lies on an inequality row off every limit that it touches.

    A step d gains a share t of a unit at each of them, and one QP weighs its length against 1 - t.
    If some of them leave no room, t is 0 and the point stays.
    """
    rows, low, high, lower, upper = region.seen_from(x)
    reach = np.append(abs(rows) @ (unit * (lower < upper)), unit)
    low, high = np.append(low, lower), np.append(high, upper)
    touches = np.minimum(-low, high) < TOUCHING * reach
    side = np.where(high < -low, 1.0, -1.0) * touches * (low < high)
    is_row = np.arange(low.size) < rows.shape[0]
    if not side[is_row].any():
        return x
    levels = stack([rows, sparse.eye_array(x.size, format="csr")], x.size)
    kept = np.flatnonzero((side != 0) | is_row)
    with_t = sparse.hstack([levels[kept], (side * reach)[kept, None]], "csr")
    widened = Polyhedron(with_t, low[kept], high[kept], np.append(lower, 0), np.append(upper, 1))
    weights = np.append(unit**-2, np.abs(side).sum())
    with suppress(EqrefError):
        step = solve_qp(weights, moved(0 * weights, -1, -weights[-1]), widened, np.append(x, 0))
        return np.clip(x + step.d[:-1] / 2, region.lower, region.upper)  # halfway, so all are slack
    return x


def _is_solution(qp: Affine, answer: Step, noise: float) -> bool:
    """The KKT conditions: the forces balance, and a multiplier's step leaves its level in place."""
    (z, of_rows, of_bounds), (rows, low, high, lower, upper) = answer, qp.region
    level, multipliers = np.concatenate([z, rows @ z]), np.concatenate([of_bounds, of_rows])
    low, high = np.concatenate([lower, low]), np.concatenate([upper, high])
    misfit = np.abs(np.minimum(np.maximum(multipliers, low - level), high - level)).max()
    imbalance = np.abs(qp.imbalance(z, of_rows) + of_bounds).max()
    allowed = ACCURACY * max(1.0, np.abs(z).max())
    return bool(
        misfit <= allowed + noise * math.sqrt(z.size)
        and imbalance <= allowed + ROUND_OFF * np.abs(multipliers).max()
    )


def _answers(qp: Affine, noise: float, use_daqp: bool) -> Iterator[Step]:
    """Candidates, the most exact first."""
    if use_daqp:
        yield from _daqp(qp, primal_tol=ROUND_OFF)
        # Dependent rows disagree by the round-off in x, and nearly parallel ones must both count.
        yield from _daqp(qp, primal_tol=100 * max(noise, ROUND_OFF), sing_tol=ROUND_OFF)
    interior = _piqp(qp, noise)
    with suppress(EqrefError):
        unit, factor = np.ones(qp.force.size), np.ones(qp.region.low.size)
        yield from islice(qp.improvements(interior, unit, factor), POLISH_ROUNDS)
    yield interior


def _daqp(qp: Affine, **settings: float) -> Iterator[Step]:
    hessian, g, (rows, low, high, lower, upper) = qp
    z, _, flag, info = daqp.solve(
        np.ascontiguousarray(dense(hessian)),
        g,
        np.ascontiguousarray(rows),
        np.concatenate([upper, high]),
        np.concatenate([lower, low]),
        zero_tol=1e-17,  # or limits closer than 1e-11 count as an equation
        iter_limit=50 * (g.size + low.size) + 100,  # a bound on cycling; its default is too low
        time_limit=time_left(),
        **settings,
    )
    if flag > 0:
        yield Step(z, info["lam"][g.size :], info["lam"][: g.size])


def _piqp(qp: Affine, noise: float) -> Step:
    hessian, g, (rows, *limits) = qp
    low, high, lower, upper = (
        np.where(np.abs(v) > PIQP_INFINITY, np.copysign(np.inf, v), v) for v in limits
    )
    equal = low == high
    ranged = ~equal & (np.isfinite(low) | np.isfinite(high))
    solver, csc = piqp.SparseSolver(), sparse.csc_matrix
    settings = solver.settings
    settings.eps_abs = settings.eps_rel = max(PIQP_TOLERANCE, noise)
    settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = max(PIQP_TOLERANCE, noise)
    equations, ranges = (
        (csc(rows[equal]), high[equal]),
        (csc(rows[ranged]), low[ranged], high[ranged]),
    )
    solver.setup(csc(hessian), g, *equations, *ranges, lower, upper)
    if time_left() < math.inf:  # PIQP has no clock, so time one iteration and ration the rest
        most, settings.max_iter, start = settings.max_iter, 1, monotonic()
        solver.solve()
        settings.max_iter = max(1, int(min(most, time_left() / (monotonic() - start + 1e-9))))
    solver.solve()
    found, of_rows = solver.result, np.zeros(low.size)
    of_rows[equal], of_rows[ranged] = found.y, found.z_u - found.z_l
    return Step(np.array(found.x), of_rows, found.z_bu - found.z_bl)
