"""How `solve` judges a point: by the residual of one QP, and in the end by the certificate."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..checks.kkt import Checker
from ..checks.values import Tangents
from ..errors import EqrefError
from ..model.matrix import NewtonMatrix
from ..model.model import Model, Point
from ..numerics.linalg import TINY, Array, Matrix
from ..paper.methods import default_rho
from ..paper.subproblem import Gap, solve_quadratic
from ..record import Iterate, Row, Work
from ..run import certificate_tol

CUT = 0.9  # a point is kept only if it multiplies the residual by less than this
IN_D = 1e-10  # units by which a point may miss a linear row: a linear solve has no more digits
HORIZON = 1e15  # times the size of the start: so far off, the start is lost in round-off
BALANCING_SWEEPS = 4  # the weights need only be right to a factor of two or so
MISLEADING = 1e-3  # slopes mislead if they miss this share of what a reply gains
MOST_NOISY = 5  # points that fail by noise alone; if it is near the tolerance, one of them passes
NEGLIGIBLE = 1e-30  # a weight this far below the largest is a zero, and no guide

RUN_OFF = "The iterates grow without bound"


class Trial(NamedTuple):
    """A point with the subproblem of F for α h = Σ weights_j d_j² / 2."""

    point: Point
    weights: Array
    at: Gap

    @property
    def residual(self) -> float:
        return math.sqrt(self.weights @ self.at.d**2)

    def as_iterate(self, t: float, kind: str, error: float = math.inf) -> Iterate:
        """Its row has the α and the ε that Algorithm 2 could start from here."""
        alpha = math.exp(np.log(self.weights).sum() / self.weights.size)
        largest = float(self.at.multipliers.max(initial=0))
        epsilon = default_rho(0) / (largest if largest > TINY else 1.0)
        psi, residual = self.at.penalized(epsilon, 1), self.residual / math.sqrt(alpha)
        return Iterate(self.point.x, Row(alpha, epsilon, psi, residual, t, kind), error, self.at.qp)


class Judge:
    """What the parts of one run share.

    ``reply`` is a point that values have shown to be better than where the slopes led.
    """

    def __init__(self, model: Model, tol: float, start: Array, work: Work) -> None:
        self.start, self.horizon = start, HORIZON * model.box.unit(start).max()
        self.model, self.tol, self.work, self.matrix = model, tol, work, NewtonMatrix(model)
        self.reply: Array | None = None
        self.noisy = 0

    def trial(self, point: Point, weights: Array | None = None) -> Trial:
        if weights is None:
            weights = choose_weights(self.model, point, self.matrix.jacobian(point))
        self.work.nsub += 1
        return Trial(point, weights, solve_quadratic(self.model, point, weights))

    def is_in_d(self, x: Array) -> bool:
        D = self.model.C.D
        return not D.low.size or D.rows_hold(x, IN_D * self.model.box.unit(x))

    def better(self, x: Array, best: Trial | None) -> Trial | None:
        """The safeguard: x as a trial, if it lies in D, cuts the residual, and is not refuted."""
        with suppress(EqrefError):
            if self.is_in_d(x):
                new = self.trial(self.model.at(x), best.weights if best else None)
                if best is None or (new.residual < CUT * best.residual and self._holds(new, best)):
                    return new
        return None

    @np.errstate(all="ignore")
    def _holds(self, new: Trial, old: Trial) -> bool:
        """False if a player would rather go back than the new slopes admit, as on a flat tail."""
        model, x, before = self.model, new.point.x, old.point.x
        is_short = (np.abs(x - before) <= model.box.precision.step * model.box.unit(x)).all()
        if model.is_linear_in_y or is_short:  # over a short step, values show only their round-off
            return True
        _, change, shortfall = Tangents(model, new.point, np.zeros(0)).compare([before])
        is_refuted = ((change < 0) & (shortfall > -MISLEADING * change)).any()
        if is_refuted and self.reply is None:
            self.reply = before
        return not is_refuted

    def certified(self, trial: Trial, iterate: Iterate) -> Iterate | None:
        """The iterate with its certificate, which ends the run, if no step could improve on it."""
        tol = certificate_tol(self.tol)
        checker = Checker(
            self.model, trial.point, tol, None if iterate.error <= tol else self.start
        )
        verdict = checker.certificate(trial.at.qp.of_rows, jacobian=self.matrix.latest)
        if checker.objection and checker.objection.reply is not None:
            self.reply = checker.objection.reply
        elif verdict.ok or checker.objection:
            self.noisy += verdict.kkt_residual > verdict.tol
            if verdict.kkt_residual <= verdict.tol or self.noisy >= MOST_NOISY:
                return iterate._replace(certificate=verdict)
        return None


def choose_weights(model: Model, point: Point, matrix: Matrix) -> Array:
    """The diagonal that stands in for the Newton matrix, whatever the units of f and x.

    The weights balance |matrix| + |matrix'| so that its scaled rows sum to about one. A variable
    that the matrix hardly involves gets its weight from F.
    """
    size, unit = abs(matrix), model.box.unit(point.x)
    least = np.abs(point.force) / model.box.reach(point.x)
    length, square = unit, unit * unit
    for _ in range(BALANCING_SWEEPS):
        weights = np.maximum((size @ length + length @ size) / (2 * length), least)
        scaled = weights * square
        most = scaled.max()
        weights = np.where(scaled > NEGLIGIBLE * most, weights, (most or 1.0) / square)
        length = weights**-0.5 if length is unit else np.sqrt(length * weights**-0.5)
    return weights
