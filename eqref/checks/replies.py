"""A player's best reply, found by SciPy's SLSQP from the values of the cost alone."""

from contextlib import suppress

import numpy as np
from scipy.optimize import minimize

from ..errors import OFF_DOMAIN
from ..model.model import Model
from ..numerics.curvature import uneven
from ..numerics.linalg import Array, inverse, moved

SEARCH_LIMIT = 300  # variables of one player; SLSQP is dense, and takes seconds beyond them
OFF_BOUNDS = 0.01  # units at which a search starts, since slopes may mislead on a bound
RADIUS = 10  # units of one round, so that it cannot leap over a peak onto a flat tail
TO_BOUNDARY = 1e-3  # the share of the way to a bound or a constraint that one round leaves
MOST_ROUNDS = 16  # enough to come as near to a bound, or go as far out, as float64 can tell
# In scaled terms, where the cost and each constraint change by about 1 over a unit:
ACCURACY = 1e-12  # asked of SLSQP, and the room that it gets around an equation
FEASIBLE = 1e-9  # it ends slightly outside a curved constraint
UNDEFINED = 1e12  # stands in for a value that is not finite


class Replies:
    """The moves of single players away from x. A constraint that x just misses is relaxed to x."""

    def __init__(self, model: Model, x: Array, tol: float) -> None:
        self.model, self.x, unit = model, x, model.box.unit(x)
        of_rows = abs(model.C.D.rows) @ unit
        self.scale = inverse(np.concatenate([abs(model.C.c_jac(x)) @ unit, of_rows, of_rows]))
        self.relaxation: Array | float = 0.0
        at_x = self.slacks(x)
        self.relaxation = np.where(at_x >= -tol, np.maximum(-at_x, 0) + ACCURACY, 0)

    def slacks(self, y: Array) -> Array:
        """Those of all constraints, scaled, and one more so that there is at least one."""
        rows, low, high, *_ = self.model.C.D
        level, c = rows @ y, np.full(self.scale.size - 2 * low.size, np.inf)
        with suppress(*OFF_DOMAIN):
            c = self.model.C.c(y)
        slacks = np.concatenate([-c, high - level, level - low]) * self.scale
        return np.append(np.clip(slacks, -UNDEFINED, UNDEFINED), 1.0) + self.relaxation

    def is_feasible(self, y: Array) -> bool:
        return bool(self.slacks(y).min() >= -FEASIBLE)

    def cost(self, i: int, y: Array) -> float:
        try:
            return self.model.cost(i, self.x, y)
        except OFF_DOMAIN:
            return np.inf

    @np.errstate(all="ignore")
    def best(self, i: int, *starts: Array) -> Array | None:
        """The best feasible move of player i that a search from each start finds, if any."""
        own, box, found = self.model.blocks[i], self.model.box, [self.x]
        for start in starts:
            y = moved(self.x, own, box.inside(start, OFF_BOUNDS * box.unit(start))[own])
            for _ in range(MOST_ROUNDS):
                before, y = y, self._round(i, y)
                found.append(y)
                if (np.abs(y - before) <= box.precision.probe**2 * box.unit(y)).all():
                    break
        return min(filter(self.is_feasible, found), key=lambda y: self.cost(i, y), default=None)

    def _round(self, i: int, start: Array) -> Array:
        """One run of SLSQP, scaled at its start, in a box that keeps off the bounds."""
        own, box, now = self.model.blocks[i], self.model.box, self.cost(i, start)
        unit, probe = box.unit(start)[own], box.precision.probe

        def play(z: Array) -> Array:
            return box.clip(moved(start, own, start[own] + unit * z))

        nudges = [sign * probe * uneven(unit.size) for sign in (1, -1)]
        changes = np.array([abs(self.cost(i, play(z)) - now) for z in nudges])
        if not np.isfinite(changes).all():
            return start
        size = max(changes.max(), box.precision.noise * abs(now)) / probe or 1.0
        room = np.column_stack([box.lower - start, box.upper - start])[own] / unit[:, None]
        # A cost may have a pole on a constraint, as a queue has, so a share of each slack stays.
        slacks = self.slacks(start)
        kept = TO_BOUNDARY * np.maximum(np.where(slacks > 0, slacks, self.slacks(self.x)), 0)
        finite = np.abs(slacks) < UNDEFINED
        found = minimize(
            lambda z: min((self.cost(i, play(z)) - now) / size, UNDEFINED),
            np.zeros(unit.size),
            method="SLSQP",
            bounds=np.clip((1 - TO_BOUNDARY) * room, -RADIUS, RADIUS),
            constraints={"type": "ineq", "fun": lambda z: (self.slacks(play(z)) - kept)[finite]},
            options={"ftol": ACCURACY, "maxiter": 50, "eps": probe**1.5},
        )
        end = play(np.nan_to_num(found.x))
        is_worse = self.is_feasible(start) and not self.cost(i, end) < now
        return start if is_worse else end
