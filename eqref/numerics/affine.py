"""The affine problem behind every QP and every Newton step, and its solution on an active set."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .linalg import ROUND_OFF, Array, Matrix
from .saddle import Saddle
from .sets import Polyhedron


class Step(NamedTuple):
    """A step d into a polyhedron, with the multipliers of its rows and of its bounds."""

    d: Array
    of_rows: Array
    of_bounds: Array


class Affine(NamedTuple):
    """Find d in the region with force + matrix d + rows' of_rows + of_bounds = 0.

    If the matrix is symmetric, this is a quadratic program.
    """

    matrix: Matrix
    force: Array
    region: Polyhedron

    def imbalance(self, d: Array, of_rows: Array) -> Array:
        return self.force + self.matrix @ d + of_rows @ self.region.rows

    def improvements(self, guess: Step, unit: Array, factor: Array) -> Iterator[Step]:
        """Hold the constraints that look active as equations, solve, and look again.

        A constraint looks active where its multiplier exceeds its slack, once the variables are
        divided by ``unit`` and the rows multiplied by ``factor``. The iteration ends when the
        active set repeats, and then its last step is exact.
        """
        rows, low, high, lower, upper = self.region
        previous = None
        while True:
            d, of_rows, of_bounds = guess
            on_rows = _sides(rows @ d + of_rows / factor**2, low, high)
            on_bounds = _sides(d + of_bounds * unit**2, lower, upper)
            if previous == (sides := on_rows.tobytes() + on_bounds.tobytes()):
                return
            previous = sides
            active, free = on_rows.nonzero()[0], (on_bounds == 0).nonzero()[0]
            d = np.where(on_bounds > 0, upper, np.where(on_bounds < 0, lower, d))
            of_rows, tight = of_rows * (on_rows != 0), rows[active]
            gaps = np.where(on_rows > 0, high, low)[active] - tight @ d
            scale = np.concatenate([unit[free], factor[active]])
            block = self.matrix if free.size == d.size else self.matrix[free][:, free]
            saddle = Saddle(block, tight[:, free], scale)
            move, change = saddle.solve(-self.imbalance(d, of_rows)[free], gaps)
            d[free] += move
            of_rows[active] += change
            yield (guess := Step(d, of_rows, -self.imbalance(d, of_rows) * (on_bounds != 0)))


def _sides(level: Array, low: Array, high: Array) -> Array:
    """1 at an upper limit or an equation, -1 at a lower limit, and 0 elsewhere."""
    margin = ROUND_OFF * np.abs(level)
    return np.where((level > high + margin) | (low == high), 1.0, 0.0 - (level < low - margin))
