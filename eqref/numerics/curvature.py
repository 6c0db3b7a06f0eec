"""Second derivatives from a gradient, by forward differences: about five digits, and no state."""

from collections.abc import Callable
from functools import cache
from typing import TypeAlias

import numpy as np

from ..errors import require_dense
from .differences import Precision
from .linalg import Array, moved
from .sets import Box

Map: TypeAlias = Callable[[Array], Array]

LONGER_STEPS = 1e-4, 1e-2  # tried in turn, in units of x, while a change is lost in round-off
VISIBLE = 1e-8  # as it is below this share of the values
AGREEMENT = 1e-4  # two probes that agree this well show a Hessian to be diagonal
FEW = 4  # variables, up to which a whole Hessian costs no more than that test and its failure
GOLDEN = 0.618034  # its multiples spread evenly over [0, 1] and follow no pattern of a problem's


def uneven(n: int, phase: float = 0.0) -> Array:
    """Fixed factors between 0.2 and 1, to make a probe whose entries cannot cancel by symmetry."""
    return 0.2 + 0.8 * ((GOLDEN * np.arange(n) + phase) % 1)


def forward_jacobian(fun: Map, x: Array, value: Array, box: Box, step: float) -> Array:
    require_dense(x.size, "A Jacobian by finite differences")
    columns, visible = np.zeros((x.size, value.size)), VISIBLE * np.abs(value).max()
    nudged = cache(lambda size: box.nudged(x, size * box.unit(x)))
    for j in box.free.tolist():
        for target in map(nudged, (step, *LONGER_STEPS)):
            change = fun(moved(x, j, target[j])) - value
            if np.abs(change).max() >= visible:
                break
        columns[j] = change / (target[j] - x[j])
    return columns.T


def diagonal(gradient: Map, x: Array, value: Array, box: Box, step: float) -> tuple[Array, bool]:
    """A diagonal Hessian from one probe, and whether a second probe finds it exact."""
    one, other = (box.nudged(x, step * k * box.unit(x)) for k in (1.0, uneven(x.size)))
    entries = (gradient(one) - value) / np.where(one == x, np.inf, one - x)
    predicted, change = entries * (other - x), gradient(other) - value
    noise = 1e-9 * np.abs(value) + 1e-11 * np.abs(value).max()  # that of a differenced gradient
    agree = (np.abs(change - predicted) <= AGREEMENT * np.abs(change) + noise).all()
    return entries, bool(agree and np.abs(change).max() > 100 * noise.max())


def hessian(gradient: Map, x: Array, value: Array, box: Box, precision: Precision) -> Array:
    """A symmetric Hessian; a sum of functions of one variable needs only two more gradients."""
    if x.size > FEW:
        entries, is_exact = diagonal(gradient, x, value, box, precision.probe)
        if is_exact:
            return np.diag(entries)
    matrix = forward_jacobian(gradient, x, value, box, precision.probe)
    return (matrix + matrix.T) / 2


def at_least(least: float, matrix: Array) -> Array:
    """The symmetric matrix with each eigenvalue below ``least`` raised to it."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, least)) @ vectors.T
