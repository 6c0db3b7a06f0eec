"""What a player can gain by deviating alone."""

import math

import numpy as np
from scipy.optimize import minimize

from ..model.functions import Function
from ..model.model import Game
from ..numerics.linalg import Array, moved

# All in scaled terms, where the cost and each constraint change by about 1 over a unit.
ACCURACY = (
    1e-12  # asked of SLSQP, and the room that each constraint gets so that x itself is inside
)
STILL_FEASIBLE = 1e-10  # SLSQP ends slightly outside a curved constraint
LEAST_STAKE = 1e-6  # beside the cost, for a player whose gradient vanishes


def player_gains(game: Game, x: Array, force: Array, tol: float) -> Array:
    """What each player saves by a best response to x, where F(x) is ``force``."""
    unit = game.box.unit(x)
    reach = np.concatenate([abs(game.C.c_jac(x)) @ unit, *[abs(game.C.D.rows) @ unit] * 2])
    reach += reach == 0
    return np.array([_gain(game, x, cost, own, force, reach, tol) for cost, own in game.players])


def _gain(
    game: Game, x: Array, cost: Function, own: slice, force: Array, reach: Array, tol: float
) -> float:
    """One best response, by SciPy's SLSQP, with the cost, x and the constraints scaled."""
    box, unit, now = game.box, game.box.unit(x), cost(x)
    size = np.abs(force[own]) @ unit[own] + LEAST_STAKE * abs(now) or 1.0
    rows, low, high, *_ = game.C.D

    def play(z: Array) -> Array:
        return box.clip(moved(x, own, x[own] + unit[own] * z))

    def margins(z: Array) -> Array:
        y = play(z)
        every = np.concatenate([-game.C.c(y), high - rows @ y, rows @ y - low]) / reach
        return np.append(every[np.isfinite(every)], 1.0)

    start = np.zeros(unit[own].size)
    at_start = margins(start)
    allowed = np.where(at_start >= -tol, np.maximum(-at_start, 0) + ACCURACY, 0)
    found = minimize(
        lambda z: (cost(play(z)) - now) / size,
        start,
        method="SLSQP",
        jac="3-point",
        bounds=np.column_stack([(box.lower - x) / unit, (box.upper - x) / unit])[own],
        constraints={"type": "ineq", "fun": lambda z: margins(z) + allowed},
        options={"ftol": ACCURACY, "maxiter": 200, "finite_diff_rel_step": box.precision.probe},
    )
    feasible = [z for z in (start, found.x) if (margins(z) + allowed).min() >= -STILL_FEASIBLE]
    return max((now - cost(play(z)) for z in feasible), default=math.nan)
