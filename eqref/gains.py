"""What a player can gain by deviating alone."""

import math

import numpy as np
from scipy.optimize import minimize

from .differences import moved
from .inputs import Array, Function
from .problem import Problem


def gain(problem: Problem, x: Array, cost: Function, own: slice, tol: float) -> float:
    """What one player saves by a best response, found by SciPy's SLSQP in scaled variables."""
    box, unit = problem._box, problem._box.unit(x)
    size = np.abs(problem._F(x)[own]) @ unit[own] + 1e-6 * abs(cost(x)) or 1.0
    rows, low, high, *_ = problem._polyhedron
    reach = np.concatenate([abs(problem._c_jac(x)) @ unit, *[abs(rows) @ unit] * 2])
    reach += reach == 0

    def play(z: Array) -> Array:
        return box.clip(moved(x, own, x[own] + unit[own] * z))

    def margins(z: Array) -> Array:
        y = play(z)
        every = np.concatenate([-problem._c(y), high - rows @ y, rows @ y - low]) / reach
        return np.append(every[np.isfinite(every)], 1.0)

    start, now = np.zeros(unit[own].size), cost(x)
    allowed = np.where(margins(start) >= -tol, np.maximum(-margins(start), 0) + 1e-12, 0)
    found = minimize(
        lambda z: (cost(play(z)) - now) / size,
        start,
        method="SLSQP",
        jac="3-point",
        bounds=np.column_stack([(box.lower - x) / unit, (box.upper - x) / unit])[own],
        constraints={"type": "ineq", "fun": lambda z: margins(z) + allowed},
        options={"ftol": 1e-12, "maxiter": 200},
    )
    feasible = [z for z in (start, found.x) if (margins(z) + allowed).min() >= -1e-10]
    return max((now - cost(play(z)) for z in feasible), default=math.nan)
