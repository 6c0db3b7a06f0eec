"""A point of C, or the proof that there is none, by cutting planes."""

import numpy as np

from ..errors import EqrefError
from ..model.feasible import FeasibleSet
from ..numerics.linalg import ROUND_OFF, Array, Mask, stack
from ..numerics.lp import clash
from ..numerics.qp import solve_qp
from ..numerics.sets import Polyhedron

MOST_CUTS = 60  # rounds; each halves the distance to a ball, so this is down to round-off
EMPTY_BY = 1e-9  # beside the values of c, and well above the noise of its tangents
MOST_NAMES = 8  # in one message
STANDSTILL = 1e-12  # units; a cut that moves x by less is lost in round-off


def find_feasible(C: FeasibleSet, x: Array, margin: Array | float = 0.0) -> Array | None:
    """Look for a point of D with c <= -margin / 2; None if the search is undecided.

    A convex c_i lies above every tangent. So if the tangents gathered on the way leave no point
    of D with c <= -margin, none exists, and an "infeasible" EqrefError names the constraints.
    """
    box, (rows, low, high, lower, upper), c = C.box, C.D, C.c(x)
    sources = c.size + np.arange(low.size)  # of each row, its place among the rows of P(x)
    for _ in range(MOST_CUTS):
        cuts = np.flatnonzero(c > -margin / 2)
        if not cuts.size and C.D.rows_hold(x, STANDSTILL * box.unit(x)):
            return x
        tangents = C.c_jac(x)[cuts]
        rows, sources = stack([rows, tangents], x.size), np.append(sources, cuts)
        low = np.concatenate([low, np.full(cuts.size, -np.inf)])
        high = np.concatenate([high, tangents @ x - (c + margin)[cuts]])
        region = Polyhedron(rows, low, high, lower, upper).seen_from(x)
        try:
            d, *_ = solve_qp(box.unit(x) ** -2, np.zeros(x.size), region, x)
        except EqrefError:
            if proof := clash(region, ROUND_OFF * np.abs(x)):
                is_meant = np.isin(np.arange(c.size + C.D.low.size), sources[proof[0]])
                raise EqrefError(_describe(C.names(is_meant), proof[1]), "infeasible") from None
            break
        if (np.abs(d) <= STANDSTILL * box.unit(x)).all():
            break
        c = C.c(x := box.clip(x + d))
    return None


def _describe(names: list[str], of_bounds: Mask) -> str:
    bounded = [f"x[{j}]" for j in np.flatnonzero(of_bounds)]
    within = f" within the bounds of {_listed(bounded)}" if bounded else ""
    return f"The feasible set is empty: no point meets {_listed(names)}{within}"


def _listed(names: list[str]) -> str:
    if len(names) > MOST_NAMES:
        names = [*names[: MOST_NAMES - 1], f"{len(names) - MOST_NAMES + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def require_nonempty(C: FeasibleSet, x: Array, typical_c: Array | float = 0.0) -> Array | None:
    """Raise if C is empty by more than the round-off in c, as a set that is one point may seem.

    Returns a point of C, if one was found.
    """
    try:
        return find_feasible(C, x, -EMPTY_BY * np.maximum(np.abs(typical_c), np.abs(C.c(x))))
    except EqrefError as error:
        if error.status == "infeasible":
            raise
    return None
