"""Linear programs, by HiGHS. Only their multipliers are used, and only through weak duality."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from .clock import time_left
from .linalg import Array, Mask, inverse_row_norms, natural_units
from .sets import Polyhedron, signed

TOLERANCE = 1e-10  # the tightest that HiGHS takes
SIMPLEX_LIMIT = 2000  # variables; beyond them its interior-point method is the faster one
FAR = 1e8  # times the violation; a bound beyond that only makes HiGHS stall, and the proof has it
CANCELLED = 1e-9  # a sum this small beside its terms is zero as far as HiGHS can tell


def lp_multipliers(cost: Array, region: Polyhedron, unit: Array) -> Array | None:
    """The row multipliers of min <cost, z> over the region, or None if HiGHS finds no minimum."""
    multipliers, size = np.zeros(region.low.size), np.abs(cost * unit).max()
    above, below = np.flatnonzero(region.high < np.inf), np.flatnonzero(region.low > -np.inf)
    if not (size and above.size + below.size):
        return multipliers
    factor = inverse_row_norms(region.rows, unit)
    rows, low, high, lower, upper = region.rescaled(unit, factor)
    rows = sparse.csr_array(rows)
    found = linprog(
        cost * unit / size,
        sparse.vstack([rows[above], -rows[below]]),
        np.concatenate([high[above], -low[below]]),
        bounds=np.column_stack([lower, upper]),
        method="highs-ipm" if cost.size > SIMPLEX_LIMIT else "highs",
        options={
            "presolve": cost.size <= SIMPLEX_LIMIT,  # beyond, one dense row makes it crawl
            "dual_feasibility_tolerance": TOLERANCE,
            "time_limit": time_left(),
            "maxiter": 10 * sum(rows.shape),  # it needs about as many as there are rows, or cycles
        },
    )
    if found.status != 0:
        return None
    multipliers[above] -= found.ineqlin.marginals[: above.size]
    multipliers[below] += found.ineqlin.marginals[above.size :]
    return signed(multipliers * factor * size, region.low, region.high)


def lower_bound(cost: Array, region: Polyhedron, multipliers: Array, ignored: Array) -> float:
    """A lower bound on <cost, z> over the region, from any multipliers: weak duality.

    A slope of at most ``ignored`` towards a missing bound counts as zero.
    """
    rows, low, high, lower, upper = region
    slope = cost + multipliers @ rows
    room = np.where(slope < 0, upper, -lower)
    room = np.where(np.isinf(room) & (np.abs(slope) <= ignored), 0, room)
    limits = np.where(multipliers > 0, high, np.where(multipliers < 0, low, 0))
    return -float(np.abs(slope) @ room + multipliers @ limits)


def clash(region: Polyhedron, error: Array) -> tuple[Mask, Mask] | None:
    """The rows and bounds that prove the region empty, even if each variable is off by ``error``.

    HiGHS minimises the violation of the rows. The proof is Farkas's: its multipliers must give a
    positive lower bound on the cost zero.
    """
    (k, n), size = region.rows.shape, abs(region.rows)
    unit = natural_units(region.rows)
    factor = inverse_row_norms(region.rows, unit)
    distance = np.max(region.excess(np.zeros(n)) * factor, initial=0) or 1.0
    rows, low, high, lower, upper = region.rescaled(unit * distance, factor / distance)
    elastic = Polyhedron(
        sparse.hstack([sparse.csr_array(rows), sparse.eye_array(k), -sparse.eye_array(k)], "csr"),
        low,
        high,
        np.append(np.where(lower < -FAR, -np.inf, lower), np.zeros(2 * k)),
        np.append(np.where(upper > FAR, np.inf, upper), np.full(2 * k, np.inf)),
    )
    found = lp_multipliers(np.repeat([0.0, 1.0], [n, 2 * k]), elastic, np.ones(n + 2 * k))
    if found is None:
        return None
    terms, slope = np.abs(found * factor) @ size, (found * factor) @ region.rows
    if not lower_bound(np.zeros(n), region, found * factor, CANCELLED * terms) > terms @ error:
        return None
    return np.abs(found) > CANCELLED * np.abs(found).max(), np.abs(slope) > CANCELLED * terms
