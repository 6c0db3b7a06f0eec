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
SOFT_PROBES = 3  # each looks past one more stiff direction
LONG_PROBE = 0.1  # units; it sees past a jump of up to 100,000 times the error
CLOSE = 1e-4  # of the tolerance; below it even such a jump hides nothing, and the probe is spared
GROWTH = 100  # of a unit since the start of a run; far enough out, any error is relatively small


class Checker:
    """The test of one point, for any number of candidate multipliers of the rows of P(x).

    A run that has not converged gives its ``start``, since it may have run off to infinity.
    """

    def __init__(self, model: Model, point: Point, tol: float, start: Array | None = None) -> None:
        box, (x, _, c, region) = model.box, point
        self.model, self.point, self.unit = model, point, box.unit(x)
        if start is not None:
            most = np.where(np.isinf(box.width), GROWTH * box.unit(start), np.inf)
            self.unit = np.minimum(self.unit, most)
        self.tol, self.share = max(tol, LEAST_TOL[box.precision]), TERMS[box.precision]
        self.probe = min(max(PROBE * self.tol, LEAST_PROBE), box.precision.step)
        self.size = abs(region.rows)
        self.reach = self.size @ self.unit  # how much each row changes over one unit of x
        self.changes: list[tuple[Array, Matrix]] = []
        moves = np.random.default_rng(0).uniform(0.5, 1, (2, x.size))
        moves[1, ::2] *= -1
        for move in moves:
            with suppress(EqrefError):  # a probe off a function's domain makes the test stricter
                near = box.nudged(x, move * self.probe * self.unit)
                of_force, of_c, there = self._probe(near, self.probe)
                self.changes.append((np.abs(of_force), abs(of_c)))
                # Beside a pole, as of -log x, the tangent alone would make C look close.
                self.reach[: c.size] = np.minimum(self.reach[: c.size], abs(there) @ self.unit)

    def certificate(self, multipliers: Array, imbalance: float | None = None) -> Certificate:
        (x, force, _, region), tol = self.point, self.tol
        multipliers = signed(multipliers, region.low, region.high)
        imbalance = self.imbalance(multipliers) if imbalance is None else imbalance
        infeasibility, allowed = self.infeasibility(), self.allowed(multipliers)
        violation = float(region.excess(0 * x).max(initial=0))
        gap = 0.0 - lower_bound(force, region, multipliers, allowed)
        if not infeasibility <= tol:
            fault = f"The point violates a constraint by {violation:.2g}."
        elif not imbalance <= tol:
            fault = f"The KKT residual is {imbalance:.2g}, above {tol:g}."
        elif fault := spot_check(self.model, self.point, multipliers, allowed, tol):
            gap = math.inf
        message = fault or f"The point is feasible and meets the KKT conditions to within {tol:g}."
        message = f"{message} {self.model.box.precision_note()}".strip()
        residual = max(imbalance, infeasibility)
        return Certificate(not fault, violation, residual, gap, None, tol, message)

    @np.errstate(over="ignore")
    def infeasibility(self) -> float:
        excess = self.point.region.excess(0 * self.unit)
        return float(np.max(excess / (self.reach + TINY), initial=0))

    def imbalance(self, multipliers: Array) -> float:
        """The worse of stationarity and complementarity."""
        _, force, _, region = self.point
        slope, (terms, change) = force + multipliers @ region.rows, self._scales(multipliers)
        # A bound takes up the slope that pushes against it, so that slope is its multiplier.
        room = np.where(slope < 0, region.upper, -region.lower)
        of_variables = _product(np.abs(slope), terms + change, room, self.unit)
        slack = np.maximum(np.where(multipliers > 0, region.high, -region.low), 0)
        of_rows = _product(np.abs(multipliers), self.unnoticed(terms + change), slack, self.reach)
        worst = float(max(of_variables.max(), of_rows.max(initial=0)))
        if not worst <= self.tol:
            return worst
        noise = self.tol * terms + ROUND_OFF * change + self.model.error_of_F(self.point.x)
        counted = self.unit * (room > self.tol * self.unit)
        return max(worst, self._soft_error(multipliers, slope * counted, noise * counted, counted))

    def allowed(self, multipliers: Array) -> Array:
        """The error that each row of F + Σ λ_i ∇c_i may have."""
        return self.tol * np.add(*self._scales(multipliers))

    @np.errstate(over="ignore")
    def unnoticed(self, scale: Array) -> Array:
        """For each constraint, the largest multiplier that moves no row by more than its scale."""
        return inverse(row_maxima(self.size, 1 / scale))

    def _scales(self, multipliers: Array) -> tuple[Array, Array]:
        """For each row of F + Σ λ_i ∇c_i, the share of its terms, and its change over one unit."""
        weights, force, m = np.abs(multipliers), np.abs(self.point.force), self.point.c.size
        change = sum((of_force + weights[:m] @ of_c for of_force, of_c in self.changes), 0 * force)
        terms = self.share * (force + weights @ self.size)
        # A row that has nothing but multipliers carries the round-off of the largest of them.
        noise = ROUND_OFF * np.max(weights * self.reach, initial=0) / DEFAULT_TOL
        floor = noise * ((weights > 0) * inverse(self.reach)) @ self.size
        return terms + floor * (force + change == 0) + TINY, change

    def _soft_error(self, multipliers: Array, error: Array, noise: Array, counted: Array) -> float:
        """In a stiff problem a row changes fast under most moves, but not under one that counts.

        So x moves along the error, and then along the part of it that those moves do not touch.
        """
        (x, _, c, region), box = self.point, self.model.box

        def move(direction: Array, length: float) -> tuple[float, Array]:
            """The units that it would take to remove the error along it, and the response."""
            along = float(error @ direction - noise @ np.abs(direction))
            if along > 0:
                with suppress(EqrefError):
                    near = box.clip(x - direction * length * self.unit)
                    of_force, of_c, _ = self._probe(near, length)
                    response = (of_force + multipliers[: c.size] @ of_c) * counted
                    return along / (float(np.abs(response).sum()) + TINY), response
            return 0.0, 0 * x

        rest, responses, worst = error, list[Array](), 0.0
        while len(responses) < min(SOFT_PROBES, x.size) and worst <= self.tol:
            needed, response = move(rest / (np.abs(rest).max() + TINY), self.probe)
            if not needed:
                break
            worst, responses = max(worst, needed), [*responses, response]
            basis = np.linalg.qr(np.transpose(responses))[0]
            rest = error - basis @ (error @ basis)
        # To a short probe a kink looks stiff, and to a long one it does not. Nor does a logarithm
        # beside its bound, so only variables with room to spare take part.
        if CLOSE * self.tol < worst <= self.tol:
            rest = error * (np.minimum(-region.lower, region.upper) > LONG_PROBE * self.unit)
            worst = max(worst, move(rest / (np.abs(rest).max() + TINY), LONG_PROBE)[0])
        return worst

    def _probe(self, near: Array, length: float) -> tuple[Array, Matrix, Matrix]:
        """How F and ∇c change per unit on the way to a point, and ∇c there."""
        (_, force, c, region), jacobian = self.point, self.model.C.c_jac(near)
        of_c = (jacobian - region.rows[: c.size]) / length if c.size else jacobian
        return (self.model.F(near) - force) / length, of_c, jacobian


@np.errstate(all="ignore")
def _product(multiplier: Array, its_unit: Array, slack: Array, its_reach: Array) -> Array:
    """multiplier · slack, over its change when both move by a unit. The slack may be infinite."""
    return 1 / ((its_unit + TINY) / multiplier + (its_reach + TINY) / np.abs(slack))
