"""Boxes and polyhedra."""

from typing import NamedTuple

import numpy as np

from .linalg import ROUND_OFF, Array, Matrix, scaled

NARROW = 1e-3  # however narrow its bounds, a variable's unit is at least this share of its size
OPEN_REACH = 100  # units that one step may go where a bound is missing
BOXED_REACH = 1e6  # and at most between two bounds, which may only stand in for infinity


class Box:
    """The bounds lower <= x <= upper, any of which may be infinite."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper, self.width = lower, upper, upper - lower
        self.free = np.flatnonzero(self.width)
        self._least_unit = np.where(self.width > 0, np.minimum(self.width, 1.0), 1.0)
        self._is_closed = np.isfinite(self.width) & (self.width > 0)

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def unit(self, x: Array) -> Array:
        """The length that errors in x_j are compared with: |x_j|, at least 1, at most the width."""
        size = np.abs(x)
        return np.maximum(np.minimum(size, self.width + NARROW * size), self._least_unit)

    def reach(self, x: Array) -> Array:
        """How far one step from x may sensibly go."""
        unit = self.unit(x)
        across = np.minimum(self.width, BOXED_REACH * unit)
        return np.where(self._is_closed, across, OPEN_REACH * unit)

    def inside(self, x: Array, margin: Array | float) -> Array:
        """Move x to ``margin`` from every bound, or to the middle of a narrower interval."""
        margin = np.minimum(margin, self.width / 2)
        return self.clip(np.clip(x, self.lower + margin, self.upper - margin))

    def start(self) -> Array:
        """The default start: the origin, moved off the bounds, where functions may be singular."""
        return self.inside(np.zeros(self.lower.size), 1.0)

    def sample(self, rng: np.random.Generator, x: Array, reach: float) -> Array:
        """Draw uniformly from the part of the box within ``reach`` units of x."""
        radius = reach * self.unit(x)
        low, high = self.clip(x - radius), self.clip(x + radius)
        return low + (high - low) * rng.random(x.size)

    def nudged(self, x: Array, step: Array) -> Array:
        """x + step, turned round in each entry for which the other way has more room."""
        up, down, length = self.upper - x, x - self.lower, np.abs(step)
        is_up = np.where(step > 0, up >= np.minimum(length, down), down < np.minimum(length, up))
        return self.clip(np.where(is_up, x + length, x - length))


class Polyhedron(NamedTuple):
    """The z with low <= rows @ z <= high and lower <= z <= upper.

    Throughout the package, a multiplier is positive at an upper limit and negative at a lower.
    """

    rows: Matrix
    low: Array
    high: Array
    lower: Array
    upper: Array

    def seen_from(self, z: Array) -> "Polyhedron":
        """The steps from z into the polyhedron."""
        shift = self.rows @ z
        return Polyhedron(
            self.rows, self.low - shift, self.high - shift, self.lower - z, self.upper - z
        )

    def rescaled(self, unit: Array, factor: Array) -> "Polyhedron":
        """The same set in the variables z / unit, with each row multiplied by its factor."""
        rows, low, high, lower, upper = self
        rows = scaled(rows, factor, unit)
        return Polyhedron(rows, low * factor, high * factor, lower / unit, upper / unit)

    def excess(self, z: Array) -> Array:
        """How far each row lies beyond its limits at z; negative if it is within them."""
        level = self.rows @ z
        return np.maximum(self.low - level, level - self.high)

    def rows_hold(self, z: Array, error: Array | None = None) -> bool:
        """Whether z meets the rows, up to an ``error`` in its entries: by default, round-off."""
        if not self.low.size:
            return True
        error = ROUND_OFF * np.abs(z) if error is None else error
        return bool((self.excess(z) <= abs(self.rows) @ error).all())


def signed(multipliers: Array, low: Array, high: Array) -> Array:
    """Set to zero each multiplier whose sign belongs to an infinite limit."""
    return np.where(np.isfinite(np.where(multipliers > 0, high, low)), multipliers, 0.0)
