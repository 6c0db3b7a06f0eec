"""A Newton step on the KKT equations, with the active set read off the subproblem."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..model.model import Model, Point
from ..numerics.affine import Affine, Step
from ..numerics.linalg import TINY, Array, Matrix
from ..paper.methods import default_rho
from ..paper.subproblem import Gap
from ..record import Iterate, Row, Work

BALANCING_SWEEPS = 4  # the weights need only be right to a factor of two or so
NEGLIGIBLE = 1e-30  # a weight this far below the largest is a zero, and no guide
GUESSES = 3  # of the active set for one step; a path is the better use of more
IN_D = 1e-10  # units by which a point may miss a linear row: a linear solve has no more digits
SMALLEST = 1e-3  # units; a solution that is small in every entry is sought to as many more digits


class Trial(NamedTuple):
    """A point with the subproblem of F for α h = Σ weights_j d_j² / 2, which is a single QP."""

    point: Point
    weights: Array
    at: Gap

    @property
    def residual(self) -> float:
        return math.sqrt(self.weights @ self.at.d**2)

    @property
    def alpha(self) -> float:
        return math.exp(np.log(self.weights).sum() / self.weights.size)

    @property
    def largest_multiplier(self) -> float:
        largest = float(self.at.multipliers.max(initial=0))
        return largest if largest > TINY else 1.0

    def as_iterate(self, t: float, kind: str, error: float) -> Iterate:
        """With the α and ε that Algorithm 2 would start from."""
        alpha, epsilon = self.alpha, default_rho(0) / self.largest_multiplier
        psi, residual = self.at.penalized(epsilon, 1), self.residual / math.sqrt(alpha)
        row = Row(alpha, epsilon, psi, residual, t, kind)
        return Iterate(self.point.x, row, error, self.at.solution)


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
        energy = weights * square
        most = energy.max()
        weights = np.where(energy > NEGLIGIBLE * most, weights, (most or 1.0) / square)
        length = weights**-0.5 if length is unit else np.sqrt(length * weights**-0.5)
    return weights


def newton_steps(
    model: Model, point: Point, matrix: Matrix, guess: Step, unit: Array, factor: Array, work: Work
) -> Iterator[Step]:
    """Newton steps with the constraints that are active in the guess held as equations.

    Each step corrects the guess, and only those that end in D are yielded. ``unit`` and
    ``factor`` scale the variables and the rows.
    """
    linearised = Affine(matrix, point.force, point.region)
    for step in islice(linearised.improvements(guess, unit, factor), GUESSES):
        work.nlin += 1
        end = model.box.clip(point.x + step.d)
        if is_in_d(model, end):
            yield Step(end - point.x, step.of_rows, step.of_bounds)


def is_in_d(model: Model, x: Array) -> bool:
    return not model.C.D.low.size or model.C.D.rows_hold(x, IN_D * model.box.unit(x))


def relative_length(model: Model, x: Array, step: Array) -> float:
    unit = model.box.unit(x)
    unit = np.minimum(unit, np.maximum(np.abs(x).max(), SMALLEST * unit))
    return float(np.abs(step / unit).max())
