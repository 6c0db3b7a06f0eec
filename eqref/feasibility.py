"""A point of C, or the proof that there is none, by cutting planes."""

import numpy as np

from .inputs import Array, EqrefError
from .linalg import stack
from .problem import Polyhedron, Problem
from .qp import solve_qp


def find_feasible(problem: Problem, x: Array, margin: Array | float = 0.0) -> Array | None:
    """Look for a point of D with c <= -margin / 2; None if the search is undecided.

    A convex c_i lies above every tangent. So if the tangents gathered on the way leave no point
    of D with c <= -margin, none exists, and an "infeasible" EqrefError says so.
    """
    if not problem._curved:
        return x
    box, (rows, low, high, lower, upper) = problem._box, problem._polyhedron
    for _ in range(60):
        c = problem._c(x)
        cuts = np.flatnonzero(c > -margin / 2)
        if not cuts.size:
            return x
        tangents = problem._c_jac(x)[cuts]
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
        if (np.abs(d) <= 1e-12 * box.unit(x)).all():
            break
        x = box.clip(x + d)
    return None
