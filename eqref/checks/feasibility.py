"""A point of C, or the proof that there is none, by cutting planes."""

import numpy as np

from ..errors import EqrefError
from ..model.feasible import FeasibleSet
from ..numerics.linalg import Array, stack
from ..numerics.qp import solve_qp
from ..numerics.sets import Polyhedron

MOST_CUTS = 60  # rounds; each halves the distance to a ball, so this is down to round-off
EMPTY_BY = 1e-9  # beside the values of c, and well above the noise of its tangents
STANDSTILL = 1e-12  # units; a cut that moves x by less is lost in round-off


def find_feasible(C: FeasibleSet, x: Array, margin: Array | float = 0.0) -> Array | None:
    """Look for a point of D with c <= -margin / 2; None if the search is undecided.

    A convex c_i lies above every tangent. So if the tangents gathered on the way leave no point
    of D with c <= -margin, none exists, and an "infeasible" EqrefError says so.
    """
    if not C.curved:
        return x
    box, (rows, low, high, lower, upper) = C.box, C.D
    for _ in range(MOST_CUTS):
        c = C.c(x)
        cuts = np.flatnonzero(c > -margin / 2)
        if not cuts.size:
            return x
        tangents = C.c_jac(x)[cuts]
        rows = stack([rows, tangents], x.size)
        low = np.concatenate([low, np.full(cuts.size, -np.inf)])
        high = np.concatenate([high, tangents @ x - (c + margin)[cuts]])
        region = Polyhedron(rows, low, high, lower, upper).seen_from(x)
        try:
            d, *_ = solve_qp(box.unit(x) ** -2, np.zeros(x.size), region, x)
        except EqrefError as error:
            if error.status == "infeasible":
                raise
            break
        if (np.abs(d) <= STANDSTILL * box.unit(x)).all():
            break
        x = box.clip(x + d)
    return None


def require_nonempty(C: FeasibleSet, x: Array, typical_c: Array) -> None:
    """Raise if C is empty by more than the round-off in c, as a set that is one point may seem."""
    try:
        find_feasible(C, x, -EMPTY_BY * np.maximum(np.abs(typical_c), np.abs(C.c(x))))
    except EqrefError as error:
        if error.status == "infeasible":
            raise
