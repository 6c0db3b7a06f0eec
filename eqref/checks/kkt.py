"""The certificate: whether a point and multipliers from anywhere meet the KKT conditions.

Nothing is solved here. Each condition is measured row by row, as the number of units that x would
have to move to meet it. F is a black box, so short probes show how fast each row changes.
"""

import math
from contextlib import suppress

import numpy as np

from ..certificate import Certificate
from ..errors import EqrefError
from ..model.model import Model, Point
from ..numerics.differences import DOUBLE, SINGLE
from ..numerics.linalg import ROUND_OFF, TINY, Array, Matrix, inverse, row_maxima
from ..numerics.lp import lower_bound
from ..numerics.sets import signed
from .spot_check import spot_check

DEFAULT_TOL = 1e-6
LEAST_TOL = {DOUBLE: 0.0, SINGLE: 1e-3}  # differences in float32 leave no more digits
# Large terms that cancel must not hide an error, so they count only with this share: at the
# default tolerance, that leaves room for their noise and no more.
TERMS = {DOUBLE: 1e-4, SINGLE: 0.1}
PROBE = 10  # tolerances long, so that a steep F farther off does not count as a steep F here
LEAST_PROBE = 1e-7  # units; a shorter one would measure round-off


class Checker:
    """The test of one point, for any number of candidate multipliers of the rows of P(x)."""

    def __init__(self, model: Model, point: Point, tol: float) -> None:
        box, (x, _, c, region) = model.box, point
        self.model, self.point, self.unit = model, point, box.unit(x)
        self.tol, self.share = max(tol, LEAST_TOL[box.precision]), TERMS[box.precision]
        self.probe = min(max(PROBE * self.tol, LEAST_PROBE), box.precision.step)
        self.size = abs(region.rows)
        self.reach = self.size @ self.unit  # how much each row changes over one unit of x
        self.changes: list[tuple[Array, Matrix]] = []
        moves = np.random.default_rng(0).uniform(0.5, 1, (2, x.size)) * self.probe * self.unit
        moves[1, ::2] *= -1
        for move in moves:
            with suppress(EqrefError):  # a probe off a function's domain makes the test stricter
                of_force, of_rows, reach = self._changes(box.nudged(x, move))
                self.changes.append((of_force, of_rows))
                # Beside a pole, as of -log x, the tangent alone would make C look close.
                self.reach[: c.size] = np.minimum(self.reach[: c.size], reach)

    def _changes(self, near: Array) -> tuple[Array, Matrix, Array]:
        """How F and ∇c change per unit on the way to a probe, and the reach of c there."""
        (_, force, c, region), jacobian = self.point, self.model.C.c_jac(near)
        of_force = np.abs(self.model.F(near) - force) / self.probe
        of_rows = abs(jacobian - region.rows[: c.size]) / self.probe if c.size else jacobian
        return of_force, of_rows, abs(jacobian) @ self.unit

    def scales(self, multipliers: Array) -> tuple[Array, Array]:
        """For each row of F + Σ λ_i ∇c_i, the share of its terms, and its change over one unit."""
        weights, force, m = np.abs(multipliers), np.abs(self.point.force), self.point.c.size
        change = np.zeros(force.size)
        for of_force, of_rows in self.changes:
            change += of_force + weights[:m] @ of_rows
        terms = self.share * (force + weights @ self.size)
        # A row that has nothing but multipliers carries the round-off of the largest of them.
        noise = ROUND_OFF * np.max(weights * self.reach, initial=0) / DEFAULT_TOL
        floor = noise * ((weights > 0) * inverse(self.reach)) @ self.size
        return terms + floor * (force + change == 0) + TINY, change

    def allowed(self, multipliers: Array) -> Array:
        """The error that each row of F + Σ λ_i ∇c_i may have."""
        return self.tol * np.add(*self.scales(multipliers))

    def infeasibility(self) -> float:
        excess = self.point.region.excess(np.zeros(self.unit.size))
        return _worst(excess, self.reach)

    def imbalance(self, multipliers: Array) -> float:
        """The worse of stationarity and complementarity."""
        (x, force, c, region), model = self.point, self.model
        slope, (terms, change) = force + multipliers @ region.rows, self.scales(multipliers)
        scale, size = terms + change, np.abs(slope)
        if model.differenced and model.box.precision is SINGLE:
            size = size + model.differenced.error(x)[0]  # a slope lost in round-off is not zero
        # A bound takes up the slope that pushes against it, so that slope is its multiplier.
        room = np.where(slope < 0, region.upper, -region.lower)
        of_variables = _product(size, scale, room, self.unit)
        slack = np.maximum(np.where(multipliers > 0, region.high, -region.low), 0)
        unnoticed = inverse(row_maxima(self.size, 1 / np.maximum(scale, 1e-150)))
        of_rows = _product(np.abs(multipliers), unnoticed, slack, self.reach)
        worst = max(of_variables.max(), of_rows.max(initial=0))

        # In a stiff problem a row changes fast under most moves, but not under the one that counts.
        is_free = room > self.tol * self.unit
        error = np.maximum(size - self.tol * terms - ROUND_OFF * change, 0) * is_free * self.unit
        if worst <= self.tol and error.any():
            move = -np.sign(slope) * error / error.max() * self.probe * self.unit
            with suppress(EqrefError):
                of_force, of_c, _ = self._changes(model.box.clip(x + move))
                cured = (of_force + np.abs(multipliers[: c.size]) @ of_c) * is_free
                worst = max(worst, error.sum() / (cured @ self.unit + TINY))
        return float(worst)

    def certificate(self, multipliers: Array, imbalance: float | None = None) -> Certificate:
        (_, force, _, region), tol = self.point, self.tol
        multipliers = signed(multipliers, region.low, region.high)
        infeasibility = self.infeasibility()
        residual = max(
            infeasibility, self.imbalance(multipliers) if imbalance is None else imbalance
        )
        violation = max(0.0, float(region.excess(np.zeros(force.size)).max(initial=0)))
        allowed = self.allowed(multipliers)
        gap = 0.0 - lower_bound(force, region, multipliers, allowed)
        if not infeasibility <= tol:
            fault = f"The point violates a constraint by {violation:.2g}."
        elif not residual <= tol:
            fault = f"The KKT residual is {residual:.2g}, above {tol:g}."
        elif fault := spot_check(self.model, self.point, multipliers, allowed):
            gap = math.inf
        message = fault or f"The point is feasible and meets the KKT conditions to within {tol:g}."
        message = f"{message} {self.model.box.precision_note()}".strip()
        return Certificate(not fault, violation, residual, gap, None, tol, message)


def _worst(error: Array, scale: Array) -> float:
    with np.errstate(over="ignore"):
        return float(np.max(error / (scale + TINY), initial=0))


def _product(multiplier: Array, its_unit: Array, slack: Array, its_reach: Array) -> Array:
    """multiplier · slack, over its change when both move by a unit. The slack may be infinite."""
    with np.errstate(all="ignore"):
        return 1 / ((its_unit + TINY) / multiplier + (its_reach + TINY) / np.abs(slack))
