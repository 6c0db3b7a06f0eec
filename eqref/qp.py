"""Strictly convex quadratic programs: the one place that knows DAQP and PIQP."""

from typing import Any

import daqp
import numpy as np
import piqp
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import milp

from .inputs import Array, EqrefError, Matrix, as_point
from .linalg import dense, inverse_row_norms, is_sparse, scaled, solve_saddle
from .problem import Polyhedron, Problem

DAQP_LIMIT = 400  # above this many variables PIQP is the faster one, unless the QP is dense
EMPTY = "The constraints contradict each other, so the feasible set is empty"


def solve_qp(hessian: Matrix, g: Array, region: Polyhedron, x: Array) -> tuple[Array, Array, Array]:
    """Minimise <d, hessian d> / 2 + <g, d> over a region of steps from x.

    A vector ``hessian`` is a diagonal. Returns d and the multipliers of the rows and of the
    bounds, which are positive at an upper limit and negative at a lower one.
    """
    rows, low, high, lower, upper = region
    is_diagonal = hessian.ndim == 1
    if is_diagonal and not low.size:
        free = -g / hessian
        d = np.minimum(np.maximum(free, lower), upper)
        return d, low, hessian * (free - d)
    is_dense = not (is_diagonal or is_sparse(hessian)) or (
        not is_sparse(rows) and 10 * low.size > g.size
    )
    use_daqp = g.size <= DAQP_LIMIT or is_dense
    rows = dense(rows) if use_daqp else rows

    # Both solvers have absolute tolerances, so they get a unit diagonal and data of size one.
    unit = (hessian if is_diagonal else hessian.diagonal()) ** -0.5
    factor = inverse_row_norms(rows, unit)
    g = g * unit
    low, high = (
        np.concatenate([lower / unit, low * factor]),
        np.concatenate([upper / unit, high * factor]),
    )
    size = np.concatenate([np.abs(g), low, -high]).max() or 1.0
    hessian = None if is_diagonal else scaled(hessian, unit, unit)
    data = hessian, g / size, scaled(rows, factor, unit), low / size, high / size
    solver = _daqp if use_daqp else _piqp
    z, multipliers, flag = solver(*data, 1e-14)
    for tol in (1e-12, 1e-9):  # dependent rows can disagree by the round-off in x
        if flag != "solved":
            z, multipliers, flag = solver(*data, tol * max(1.0, np.abs(x / unit).max() / size))
    if flag != "solved" and _is_empty(region, x):
        raise EqrefError(EMPTY, "infeasible")
    if flag != "solved" or not np.isfinite(z).all():
        raise EqrefError(f"The QP solver gave up ({flag})")
    multipliers = multipliers * size
    return z * unit * size, multipliers[g.size :] * factor, multipliers[: g.size] / unit


def _natural_units(region: Polyhedron) -> Array:
    """Units of the variables in which the rows and columns of the region are of like size."""
    unit, size = np.ones(region.lower.size), abs(region.rows)
    for _ in range(10):
        columns = inverse_row_norms(size, unit) @ size
        unit = 1 / (columns + (columns == 0))
    return unit


def _is_empty(region: Polyhedron, x: Array) -> bool:
    """A second opinion, from HiGHS: a QP solver can mistake bad scaling for infeasibility."""
    unit = _natural_units(region)
    factor = inverse_row_norms(region.rows, unit)
    low, high = region.low * factor, region.high * factor
    size = np.concatenate([low, -high, 1e-3 * np.abs(x / unit)]).max() or 1.0
    found = milp(
        np.zeros(x.size),
        constraints=(scaled(region.rows, factor, unit), low / size, high / size),
        bounds=(region.lower / unit / size, region.upper / unit / size),
    )
    return found.status == 2


def _daqp(
    hessian: Matrix, g: Array, rows: Array, low: Array, high: Array, tol: float
) -> tuple[Array, Array, str]:
    hessian = np.eye(g.size) if hessian is None else np.ascontiguousarray(dense(hessian))
    z, _, flag, info = daqp.solve(
        hessian,
        g,
        np.ascontiguousarray(rows),
        high,
        low,
        primal_tol=tol,
        zero_tol=1e-17,  # or limits closer than 1e-11 count as an equation
        iter_limit=50 * low.size + 100,
    )
    return z, info["lam"], "solved" if flag == 1 else f"DAQP exit flag {flag}"


def _piqp(
    hessian: Matrix, g: Array, rows: Matrix, low: Array, high: Array, tol: float
) -> tuple[Array, Array, str]:
    n, rows = g.size, sparse.csr_array(rows)
    hessian = sparse.eye_array(n, format="csr") if hessian is None else hessian
    equal = low[n:] == high[n:]
    ranged = ~equal & (np.isfinite(low[n:]) | np.isfinite(high[n:]))
    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs = settings.eps_rel = max(tol, 1e-10)
    settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = max(tol, 1e-12)
    csc: Any = sparse.csc_matrix
    solver.setup(
        csc(hessian),
        g,
        csc(rows[equal]),
        high[n:][equal],
        csc(rows[ranged]),
        low[n:][ranged],
        high[n:][ranged],
        low[:n],
        high[:n],
    )
    status, found = solver.solve(), solver.result
    multipliers = np.concatenate([found.z_bu - found.z_bl, np.zeros(equal.size)])
    multipliers[n:][equal], multipliers[n:][ranged] = found.y, found.z_u - found.z_l
    if status != piqp.PIQP_SOLVED:
        return found.x, multipliers, status.name
    return *_polish(hessian, g, rows, low, high, np.array(found.x), multipliers), "solved"


def _polish(
    hessian: Matrix, g: Array, rows: Matrix, low: Array, high: Array, z: Array, multipliers: Array
) -> tuple[Array, Array]:
    """Make an interior-point answer exact, by holding its active constraints as equations.

    A constraint counts as active where its multiplier exceeds its slack. If a few rounds do not
    settle the active set, the answer stands, less the multipliers of the inactive constraints.
    """
    n = g.size

    def sides(z: Array, multipliers: Array) -> Any:
        trial = np.concatenate([z, rows @ z]) + multipliers
        return np.where((trial > high + 1e-14) | (low == high), 1, -1 * (trial < low - 1e-14))

    side = sides(z, multipliers)
    unpolished = z, multipliers * (side != 0)
    for _ in range(4):
        limit = np.where(side > 0, high, low)
        free, active = np.flatnonzero(side[:n] == 0), np.flatnonzero(side[n:])
        z, of_rows = np.where(side[:n], limit[:n], z), multipliers[n:] * (side[n:] != 0)
        tight = rows[active]
        right = -(hessian @ z + g + of_rows @ rows)[free], limit[n:][active] - tight @ z
        shift, slack = np.zeros(free.size), np.full(active.size, 1e-12)
        dz, change = solve_saddle(hessian[free][:, free], shift, tight[:, free], slack, *right)
        z[free] += dz
        of_rows[active] += change
        multipliers = np.concatenate(
            [-(hessian @ z + g + of_rows @ rows) * (side[:n] != 0), of_rows]
        )
        previous, side = side, sides(z, multipliers)
        if (side == previous).all() and np.abs(change).max(initial=0) < 1:
            return z, multipliers
    return unpolished


def project(problem: Problem, x: ArrayLike) -> Array:
    """The point of the polyhedron D nearest to x, where every method starts.

    >>> eqref.project(eqref.examples.harker(), [20, 20]).round(6)
    array([7.5, 7.5])
    """
    return nearest(problem, as_point("x", x, problem.n))


def nearest(problem: Problem, x: Array, weights: Array | None = None) -> Array:
    """The point of D nearest to x, in the norm with these weights."""
    clipped = problem._box.clip(x)
    rows, low, high, *_ = problem._polyhedron
    if not low.size:
        return clipped
    level, noise = rows @ clipped, 1e-14 * (abs(rows) @ np.abs(clipped))
    if ((low - noise <= level) & (level <= high + noise)).all():
        return clipped
    weights = np.ones(x.size) if weights is None else weights
    region = problem._polyhedron.seen_from(clipped)
    try:
        d, *_ = solve_qp(weights, weights * (clipped - x), region, clipped)
    except EqrefError:  # variables of very different sizes: settle for a norm that suits them
        d, *_ = solve_qp(_natural_units(region) ** -2, np.zeros(x.size), region, clipped)
    return problem._box.clip(clipped + d)
