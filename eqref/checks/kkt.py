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
from .values import NOISY, Objection, judge_values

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
NOISE_ZONE = 30  # times the error of a slope; within it, second differences no longer guide a step
GROWTH = 100  # of a unit since the start of a run; far enough out, any error is relatively small

UNDERFLOW = "F is zero here only because it underflows, so there may be no solution."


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
        self.objection: Objection | None = None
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

    def certificate(
        self, multipliers: Array, imbalance: float | None = None, jacobian: Matrix | None = None
    ) -> Certificate:
        """The verdict. Afterwards ``objection`` says why no step from x would mend it."""
        (x, force, c, region), tol = self.point, self.tol
        multipliers = signed(multipliers, region.low, region.high)
        imbalance = self.imbalance(multipliers) if imbalance is None else imbalance
        residual, allowed = max(imbalance, self.infeasibility()), self.allowed(multipliers)
        violation = float(region.excess(0 * x).max(initial=0))
        gap = 0.0 - lower_bound(force, region, multipliers, allowed)
        message = f"The point is feasible and meets the KKT conditions to within {tol:g}."
        self.objection = None
        if not residual <= tol:
            message = self._failure(multipliers, residual)
            if self._is_noise(multipliers):
                self.objection = Objection(NOISY.format(*self.model.lacks))
                message = f"The KKT residual is {residual:.2g}. {self.objection.message}"
        else:
            of_c = multipliers[: c.size]
            self.objection = judge_values(self.model, self.point, of_c, tol, allowed, jacobian)
            if not self.objection and (allowed < TINY).any() and _underflows(self.model, x):
                self.objection = Objection(UNDERFLOW)
            if self.objection:
                message, gap = self.objection.message, math.inf
        message = f"{message} {self.model.box.precision_note()}".strip()
        ok = residual <= tol and not self.objection
        return Certificate(ok, violation, residual, gap, None, tol, message)

    def _failure(self, multipliers: Array, residual: float) -> str:
        """Name the constraint or the variable that is farthest off."""
        (_, force, _, region), names = self.point, self.model.C.names
        if not self.infeasibility() <= self.tol:
            excess = region.excess(0 * force)
            i = np.argmax(excess * inverse(self.reach))
            return f"The point violates {names(np.arange(excess.size) == i)[0]} by {excess[i]:.2g}."
        of_variables, of_rows = self._errors(multipliers)
        if of_rows.max(initial=0) > of_variables.max():
            culprit = f"{names(of_rows == of_rows.max())[0]} has a multiplier but does not bind"
        else:
            j, slope = of_variables.argmax(), force + multipliers @ region.rows
            culprit = f"x[{j}] should be {'larger' if slope[j] < 0 else 'smaller'}"
        return f"The KKT residual is {residual:.2g}, above {self.tol:g}: {culprit}."

    def _is_noise(self, multipliers: Array) -> bool:
        """Whether the point fails by little more than the error of the finite differences."""
        error = NOISE_ZONE * self.model.error_of_F(self.point.x)
        is_hidden = error.any() and self.meets_each_row(multipliers, error)
        return bool(is_hidden and not self.meets_each_row(multipliers))

    def meets_each_row(self, multipliers: Array, error: Array | float = 0.0) -> bool:
        """The test without its probes for stiffness, for slopes that may be off by ``error``."""
        errors = np.concatenate(self._errors(multipliers, error / self.tol))
        return bool(max(errors.max(), self.infeasibility()) <= self.tol)

    @np.errstate(over="ignore")
    def infeasibility(self) -> float:
        excess = self.point.region.excess(0 * self.unit)
        return float(np.max(excess / (self.reach + TINY), initial=0))

    def imbalance(self, multipliers: Array) -> float:
        """The worse of stationarity and complementarity."""
        worst = float(np.concatenate(self._errors(multipliers)).max())
        if not worst <= self.tol:
            return worst
        (x, force, _, region), (terms, change) = self.point, self._scales(multipliers)
        slope = force + multipliers @ region.rows
        noise = self.tol * terms + ROUND_OFF * change + self.model.error_of_F(x)
        room = np.where(slope < 0, region.upper, -region.lower)
        counted = self.unit * (room > self.tol * self.unit)
        return max(worst, self._soft_error(multipliers, slope * counted, noise * counted, counted))

    def _errors(self, multipliers: Array, extra: Array | float = 0.0) -> tuple[Array, Array]:
        """The error of each variable's row of F + Σ λ_i ∇c_i, and of each multiplier."""
        (_, force, _, region), scale = self.point, np.add(*self._scales(multipliers)) + extra
        slope = force + multipliers @ region.rows
        # A bound takes up the slope that pushes against it, so that slope is its multiplier.
        room = np.where(slope < 0, region.upper, -region.lower)
        slack = np.maximum(np.where(multipliers > 0, region.high, -region.low), 0)
        return (
            _product(np.abs(slope), scale, room, self.unit),
            _product(np.abs(multipliers), self.negligible(scale), slack, self.reach),
        )

    def allowed(self, multipliers: Array) -> Array:
        """The error that each row of F + Σ λ_i ∇c_i may have."""
        return self.tol * np.add(*self._scales(multipliers))

    @np.errstate(over="ignore")
    def negligible(self, scale: Array) -> Array:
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


def _underflows(model: Model, x: Array) -> bool:
    """As exp(-x) does far out, where it looks perfectly flat."""
    signals = []
    with np.errstate(under="call", call=lambda kind, _: signals.append(kind)):
        model.F(x) if model.is_linear_in_y else model.f(x, x.copy())
    return bool(signals)


@np.errstate(all="ignore")
def _product(multiplier: Array, its_unit: Array, slack: Array, its_reach: Array) -> Array:
    """multiplier · slack, over its change when both move by a unit. The slack may be infinite."""
    return 1 / ((its_unit + TINY) / multiplier + (its_reach + TINY) / np.abs(slack))
