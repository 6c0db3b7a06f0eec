"""A Jacobian by differences that is kept from one Newton step to the next.

A whole Jacobian costs n gradients, and a Newton matrix needs few digits. So three probes refit
two numbers in each row of the matrix that is kept: its diagonal entry, and a factor on the rest.
Only if the probes then still disagree with it is the matrix computed afresh.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..errors import require_dense
from .curvature import uneven
from .linalg import TINY, Array, moved

PHASES = 0, 1 / 3, 2 / 3  # two probes to fit and one to test, far apart in every entry
ALWAYS_FRESH = 8  # up to this many variables, probes would save next to nothing
MISFIT_PER_VARIABLE = 1e-4  # the dearer a fresh matrix, the more error is worth bearing
WORST_MISFIT = 0.05  # but each Newton step should still gain a digit
EXACT = 1e-6  # a matrix that predicted the last step this well belongs to a linear map
MOST_ENTRIES = 20_000_000  # kept for the separate functions: 160 MB


class Gradients(NamedTuple):
    """The gradients of k functions near x, each a row of an array.

    ``value`` has them at x. ``rough(z)`` has them at any z between x and x + ``steps``, perhaps
    with a bias that differences cancel, and with a round-off of ``noise``.
    """

    x: Array
    value: Array
    rough: Callable[[Array], Array]
    steps: Array
    noise: Array


class KeptJacobian:
    """The Jacobian of a weighted sum of gradients, where the weights may change too."""

    def __init__(self) -> None:
        self.parts: Array | None = None  # one Jacobian for each function, or one for their sum
        self.last: tuple[Array, Array, Array, Array] | None = None

    def __call__(self, near: Gradients, weights: Array) -> Array:
        require_dense(near.x.size, "A Jacobian by finite differences")
        value, noise = weights @ near.value, np.abs(weights) @ near.noise
        matrix = self._unchanged(near.x, value, noise, weights)
        if matrix is None:
            base = near.rough(near.x)
            if near.x.size > ALWAYS_FRESH:
                matrix = self._refitted(near, base, noise, weights)
            if matrix is None:
                self.parts = _fresh(near, base, weights)
                matrix = self._kept(weights)
        self.last = near.x, value, weights, matrix
        return matrix

    def _kept(self, weights: Array) -> Array:
        assert self.parts is not None
        return np.tensordot(weights, self.parts, 1) if self.parts.ndim == 3 else self.parts

    def _unchanged(self, x: Array, value: Array, noise: Array, weights: Array) -> Array | None:
        if self.last is None:
            return None
        old_x, old_value, old_weights, matrix = self.last
        miss = np.abs(value - old_value - matrix @ (x - old_x))
        is_exact = (miss <= EXACT * np.abs(matrix) @ np.abs(x - old_x) + noise).all()
        return matrix if is_exact and np.array_equal(weights, old_weights) else None

    def _refitted(self, near: Gradients, base: Array, noise: Array, weights: Array) -> Array | None:
        """Before anything is kept, each row is taken to depend on the others through their sum."""
        n = near.x.size
        kept = np.zeros((n, n)) if self.parts is None else self._kept(weights)
        shape = np.ones((n, n)) if self.parts is None else kept
        probes = np.array([(near.x + near.steps * uneven(n, phase)) - near.x for phase in PHASES])
        miss = np.array([weights @ (near.rough(near.x + d) - base) for d in probes])
        miss -= probes @ kept.T
        miss *= np.abs(miss).max(0) > noise
        share = min(MISFIT_PER_VARIABLE * n, WORST_MISFIT)

        def fitted(factors: Array) -> tuple[Array, Array]:
            """The matrix with these factors on the shape, and the rows that it still misses."""
            rest = miss - factors * (probes @ shape.T)
            entries = _coefficients(rest, probes)
            matrix = kept + factors[:, None] * shape + np.diag(entries)
            allowed = share * np.sqrt(matrix**2 @ near.steps**2) + noise
            return matrix, np.abs(rest - entries * probes).max(0) > allowed

        matrix, is_missed = fitted(np.zeros(n))
        if is_missed.any():
            across = probes @ shape.T
            across -= _coefficients(across, probes) * probes
            matrix, is_missed = fitted(_coefficients(miss, across) * is_missed)
        return None if is_missed.any() else matrix


def _coefficients(target: Array, feature: Array) -> Array:
    """For each column, the multiple of the feature that comes nearest to the target."""
    return (target * feature).sum(0) / ((feature * feature).sum(0) + TINY)


def _fresh(near: Gradients, base: Array, weights: Array) -> Array:
    """Forward differences, with what is below the noise set to zero."""
    k, n = base.shape
    is_apart = k * n * n <= MOST_ENTRIES
    columns = np.zeros((n, k, n) if is_apart else (n, n))
    for j in np.flatnonzero(near.steps).tolist():
        change = near.rough(moved(near.x, j, near.x[j] + near.steps[j])) - base
        change *= np.abs(change) > near.noise
        columns[j] = (change if is_apart else weights @ change) / near.steps[j]
    return np.ascontiguousarray(np.moveaxis(columns, 0, -1))
