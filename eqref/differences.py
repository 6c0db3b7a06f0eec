"""The box of the variables, and finite differences that never leave it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .inputs import Array, Function, require_dense

# Five equally spaced nodes, of which node k is the point itself. _WEIGHTS[k] maps the values at
# the other four, less the value at the point, to the derivative and to the second, third and
# fourth differences.
_SLOPES = [[-25, 48, -36, 16, -3], [-3, -10, 18, -6, 1], [1, -8, 0, 8, -1]]
_SLOPES += [[-w for w in reversed(row)] for row in _SLOPES[1::-1]]
_HIGHER = [[0, 1, -2, 1, 0], [-0.5, 1, 0, -1, 0.5], [1, -4, 6, -4, 1]]
_WEIGHTS = np.array([np.delete([np.divide(_SLOPES[k], 12), *_HIGHER], k, 1) for k in range(5)])
_OFFSETS = np.array([np.delete(np.arange(5.0) - k, k) for k in range(5)])


def moved(x: Array, j: int | slice, value: Any) -> Array:
    """Copy x with entry or block j replaced."""
    point = x.copy()
    point[j] = value
    return point


class Box:
    """The bounds lower <= x <= upper, any of which may be infinite."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper, self.width = lower, upper, upper - lower
        self.free = np.flatnonzero(self.width)
        self._least_unit = np.where(self.width > 0, np.minimum(self.width, 1.0), 1.0)
        self._finite_width = np.where(np.isfinite(self.width), self.width, 0.0)
        self._is_wide = self._finite_width.max() > 100

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def unit(self, x: Array) -> Array:
        """The length that errors in x_j are compared with; `certify` documents the rule."""
        size = np.abs(x)
        unit = np.maximum(np.minimum(size, self.width + 1e-3 * size), self._least_unit)
        if self._is_wide:
            unit = np.maximum(unit, 1e-2 * np.minimum(self._finite_width, size.max()))
        return unit

    def reach(self, x: Array) -> Array:
        """How far one step may sensibly go: across the box, or a hundred units if there is none."""
        unit = self.unit(x)
        return np.where(self._finite_width > 0, np.minimum(self.width, 1e6 * unit), 100 * unit)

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
        return rng.uniform(self.clip(x - radius), self.clip(x + radius))

    def derivative(self, fun: Function, x: Array, value: Any = None) -> Array:
        """The gradient or Jacobian of ``fun``, to about eleven digits."""
        value = np.asarray(fun(x) if value is None else value)
        centre = value.reshape(1, -1).repeat(x.size, 0)
        slopes = self.partials(lambda j, t: fun(moved(x, j, t)), x, centre)
        return slopes.T if value.ndim else slopes[:, 0]

    def partials(self, along: Callable[[int, float], Any], x: Array, centre: Array) -> Array:
        """Row j is the derivative of t -> along(j, t) at x_j, where its value is centre[j].

        The step starts at a thousandth of a unit. It shrinks where the function bends too fast
        for it and grows where the differences drown in round-off, so units hardly matter.
        Nothing can be learnt about a fixed variable: its row is zero.
        """
        require_dense(x.size, "A derivative by finite differences")
        slopes, j = np.zeros(centre.shape), self.free
        if not j.size:
            return slopes
        step = 1e-3 * self.unit(x)[j, None]
        slopes[j], error, bend, faint = self._stencil(along, x, centre, j, step)
        rough = (bend > 1e-9).any(1)
        again, factor = rough | faint.any(1), np.where(rough, 0.1, 30.0)[:, None]
        for attempt in range(8):
            if not again.any():
                break
            j, error, factor, step = j[again], error[again], factor[again], (step * factor)[again]
            slope, new_error, bend, faint = self._stencil(along, x, centre, j, step)
            better = new_error < error
            slopes[j], error = np.where(better, slope, slopes[j]), np.minimum(new_error, error)
            rough = (bend > np.where(better, 1e-9, 1e-4)).any(1)
            again = np.where(
                factor[:, 0] < 1, rough, (faint & better).any(1) & ~rough & (attempt < 3)
            )
        return slopes

    def _stencil(self, along: Function, x: Array, centre: Array, j: Any, step: Array) -> Any:
        """The slopes, their errors, the relative bending, and where round-off drowns them."""
        at, low, high = x[j, None], self.lower[j, None], self.upper[j, None]
        h = np.minimum(step, (high - low) / 5)
        node = np.minimum(np.maximum(np.ceil(4 - (high - at) / h), 2), (at - low) / h)
        k = node[:, 0].astype(int)
        nodes = np.minimum(np.maximum(at + h * _OFFSETS[k], low), high).tolist()
        values = np.array([along(i, t) for i, row in zip(j.tolist(), nodes) for t in row])
        values = values.reshape(j.size, 4, -1)
        differences = (_WEIGHTS[k] @ (values - centre[j, None])).swapaxes(0, 1)
        size = np.abs(values).max(1) + 1e-300
        first, second, third, fourth = np.abs(differences) / size
        bend, signal = fourth + third * third, first + 1e3 * second
        slopes = differences[0] * (first > 2e-15) / h  # round-off must not give a zero a direction
        return slopes, (bend + 1e-15) * size / h, bend, (signal > 0) & (signal < 1e-6)

    def rough_jacobian(self, fun: Function, x: Array, value: Array, step: float = 1e-6) -> Array:
        """A Jacobian by forward differences: about five digits, enough for a Newton matrix."""
        require_dense(x.size, "A Jacobian by finite differences")
        columns, visible = np.zeros((x.size, value.size)), 1e-8 * np.abs(value).max()
        targets = [self._nudged(x, size * self.unit(x)) for size in (step, 1e-4, 1e-2)]
        for j in self.free.tolist():
            for target in targets:
                change = fun(moved(x, j, target[j])) - value
                if np.abs(change).max() >= visible:
                    break
            columns[j] = change / (target[j] - x[j])
        return columns.T

    def diagonal(self, gradient: Function, x: Array, value: Array) -> tuple[Array, bool]:
        """A diagonal Hessian from one probe, and whether a second probe finds it exact."""
        uneven = 0.2 + 0.8 * (0.618034 * np.arange(x.size) % 1)
        one, other = (self._nudged(x, 1e-5 * k * self.unit(x)) for k in (1.0, uneven))
        diagonal = (gradient(one) - value) / np.where(one == x, np.inf, one - x)
        predicted, change = diagonal * (other - x), gradient(other) - value
        noise = 1e-9 * np.abs(value) + 1e-11 * np.abs(value).max()
        is_exact = (np.abs(change - predicted) <= 1e-4 * np.abs(change) + noise).all()
        return diagonal, bool(is_exact and np.abs(change).max() > 1e2 * noise.max())

    def curvature(self, gradient: Function, x: Array, value: Array) -> Array:
        """A Hessian from its gradient; a separable function needs only two more gradients."""
        if x.size > 4:
            diagonal, is_exact = self.diagonal(gradient, x, value)
            if is_exact:
                return np.diag(diagonal)
        hessian = self.rough_jacobian(gradient, x, value, 1e-5)
        return (hessian + hessian.T) / 2

    def _nudged(self, x: Array, step: Array) -> Array:
        forward = self.upper - x >= np.minimum(step, x - self.lower)
        return self.clip(np.where(forward, x + step, x - step))
