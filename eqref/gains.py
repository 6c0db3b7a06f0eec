"""What a player can gain by deviating alone."""

import math

import numpy as np
from scipy.optimize import minimize

from .differences import moved
from .inputs import Array, Function
from .models import Game


def player_gains(game: Game, x: Array, force: Array, tol: float) -> Array:
    """What each player saves by a best response to x, where F(x) is ``force``."""
    unit = game._box.unit(x)
    reach = np.concatenate([abs(game._c_jac(x)) @ unit, *[abs(game._polyhedron.rows) @ unit] * 2])
    reach += reach == 0
    return np.array([_gain(game, x, cost, own, force, reach, tol) for cost, own in game._players])


def _gain(
    problem: Game, x: Array, cost: Function, own: slice, force: Array, reach: Array, tol: float
) -> float:
    """One best response, by SciPy's SLSQP, with the cost, x and the constraints scaled."""
    box, unit, now = problem._box, problem._box.unit(x), cost(x)
    size = np.abs(force[own]) @ unit[own] + 1e-6 * abs(now) or 1.0
    rows, low, high, *_ = problem._polyhedron

    def play(z: Array) -> Array:
        return box.clip(moved(x, own, x[own] + unit[own] * z))

    def margins(z: Array) -> Array:
        y = play(z)
        every = np.concatenate([-problem._c(y), high - rows @ y, rows @ y - low]) / reach
        return np.append(every[np.isfinite(every)], 1.0)

    start = np.zeros(unit[own].size)
    at_start = margins(start)
    allowed = np.where(at_start >= -tol, np.maximum(-at_start, 0) + 1e-12, 0)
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
