"""First derivatives by finite differences, with steps that adapt and never leave the box."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ..errors import EqrefError, require_dense, show
from .linalg import TINY, Array, Indices, Mask, Matrix, dense, moved
from .sets import Box


class Precision(NamedTuple):
    """What a floating-point format allows. All sizes are relative to a function's value."""

    name: str
    noise: float  # the round-off in a value: a few units in its last place
    step: float  # the first step, in units of x: about noise^(1/5), the best for five points
    smooth: float  # a fourth difference above this asks for a shorter step
    jagged: float  # and above this, asks again even if the shorter step was no better
    faint: float  # differences below this are close to the noise, and ask for a longer step
    probe: float  # the step of a forward difference of a gradient: about noise^(1/3)


DOUBLE = Precision("float64", 1e-15, 1e-3, smooth=1e-9, jagged=1e-4, faint=1e-6, probe=1e-5)
SINGLE = Precision("float32", 2e-7, 5e-2, smooth=2e-4, jagged=1e-2, faint=2e-2, probe=5e-3)

SHRINK, MOST_SHRINKS = 0.1, 8  # down to 1e-11 units, near a pole or a kink
POLE = 1e4  # a value this many times those around it belongs to a pole that round-off just missed
ALIKE = 3  # the factor by which the error estimates of equally good steps may differ
GROW, MOST_GROWTHS = 30.0, 4  # up to 1e3 units, for a variable far below its natural size

# Five equally spaced nodes, of which node k is the point itself. _WEIGHTS[k] maps the values at
# the other four, less the value at the point, to the derivative and to the second, third and
# fourth differences.
_SLOPES = [[-25, 48, -36, 16, -3], [-3, -10, 18, -6, 1], [1, -8, 0, 8, -1]]
_SLOPES += [[-w for w in reversed(row)] for row in _SLOPES[1::-1]]
_HIGHER = [[0, 1, -2, 1, 0], [-0.5, 1, 0, -1, 0.5], [1, -4, 6, -4, 1]]
_WEIGHTS = np.array([np.delete([np.divide(_SLOPES[k], 12), *_HIGHER], k, 1) for k in range(5)])
_OFFSETS = np.array([np.delete(np.arange(5.0) - k, k) for k in range(5)])


class Lines(NamedTuple):
    """For each variable j, a function of that variable alone, which passes through x_j.

    They are the restrictions of one function to the axes through x, or, in a game, of the cost of
    whoever owns j. ``at(j, t)`` is the value at t, and ``centre[j]`` that at x_j, as a row.
    """

    at: Callable[[int, float], float | Array]
    centre: Array


LinesThrough: TypeAlias = Callable[[Array], Lines]


class Slopes(NamedTuple):
    """Row j has the slopes in x_j, the steps that gave them, and the round-off in the values."""

    slopes: Array
    steps: Array
    noise: Array


def axes(fun: Callable[[Array], float | Array], x: Array) -> Lines:
    return Lines(lambda j, t: fun(moved(x, j, t)), np.tile(fun(x), (x.size, 1)))


def differentiate(
    lines: Lines, x: Array, box: Box, precision: Precision, wanted: Indices | None = None
) -> Slopes:
    """Five-point differences in the ``wanted`` variables: about eleven digits in float64.

    A step shrinks where the function bends too fast for it and grows where the differences drown
    in round-off, so units hardly matter. Nothing can be learnt about a fixed variable: its slope
    is zero.
    """
    require_dense(x.size, "A derivative by finite differences")
    j = box.free if wanted is None else wanted[box.width[wanted] > 0]
    found = Slopes(*np.zeros((3, *lines.centre.shape)))
    if not j.size:
        return found
    step = precision.step * box.unit(x)[j, None]
    room = np.minimum(x - box.lower, box.upper - x)[:, None]
    for attempt in range(1 + MOST_SHRINKS):  # the function's domain may end within a step
        try:
            trial, bend, faint = _stencil(lines, x, box, precision, j, step)
            break
        except EqrefError:
            if attempt == MOST_SHRINKS:
                raise
            step = SHRINK * step
    found.slopes[j], found.steps[j], found.noise[j] = trial

    def error_of(trial: Slopes, bend: Array) -> Array:
        return (
            trial.noise * (1 + bend / precision.noise) + hidden_noise(found, x, precision)
        ) / trial.steps

    def is_rough(trial: Slopes, bend: Array, limit: Array | float) -> Mask:
        is_real = trial.noise * bend / precision.noise > hidden_noise(found, x, precision)
        return np.any((bend > limit) & is_real, axis=1)

    bends = np.zeros(found.slopes.shape)
    bends[j] = bend
    error, rough = error_of(trial, bend), is_rough(trial, bend, precision.smooth)
    # Values that do not change at all may hide a slope, unless others are far above the noise.
    steepest = np.abs(found.slopes[j] * step).max(0)
    faint |= (trial.slopes == 0) & (trial.noise > precision.faint * steepest + TINY)
    again, factor = rough | faint.any(1), np.where(rough, SHRINK, GROW)[:, None]
    for attempt in range(1, 1 + MOST_SHRINKS):
        if not again.any():
            break
        j, error, factor, step = j[again], error[again], factor[again], (step * factor)[again]
        trial, bend, faint = _stencil(lines, x, box, precision, j, step)
        new_error = error_of(trial, bend)
        # Where the slope is infinite on a bound, no step looks better until it is within the gap.
        was_too_long = (factor < 1) & (room[j] < found.steps[j])
        may_get_there = room[j] > step * SHRINK ** (MOST_SHRINKS - attempt)
        better = (new_error < error) | was_too_long & (may_get_there | (new_error < ALIKE * error))
        error, bends[j] = np.where(better, new_error, error), np.where(better, bend, bends[j])
        for kept, new in zip(found, trial):
            kept[j] = np.where(better, new, kept[j])
        rough = is_rough(trial, bend, np.where(better, precision.smooth, precision.jagged))
        may_grow = (faint & better).any(1) & ~rough & (attempt < MOST_GROWTHS)
        again = np.where(factor[:, 0] < 1, rough, may_grow)
    if ((bends > POLE) & (found.noise > TINY)).any():
        raise EqrefError(f"A function has a pole at {show(x)}", "not_finite")
    return found


def find_jump(
    fun: Callable[[Array], Matrix], a: Array, b: Array, shortest: Array | float, least: float
) -> Array | None:
    """Where a function jumps by more than ``least`` between a and b, if bisection finds it.

    It keeps the half with the larger change. Three halvings leave an eighth of a smooth change.
    """
    at_a, at_b, changes = dense(fun(a)), dense(fun(b)), list[float]()
    while len(changes) < 4 or (np.abs(b - a) > shortest).any():
        changes.append(np.abs(at_b - at_a).max(initial=0))
        if changes[-1] <= least:
            return None
        at_middle = dense(fun(middle := (a + b) / 2))
        if np.abs(at_middle - at_a).max() > np.abs(at_b - at_middle).max():
            b, at_b = middle, at_middle
        else:
            a, at_a = middle, at_middle
    return middle if changes[-1] > changes[-4] / 2 else None


def hidden_noise(found: Slopes, x: Array, precision: Precision) -> Array:
    """A value near zero may be a difference of large terms, which its slopes give away."""
    return precision.noise * (np.abs(x) @ np.abs(found.slopes))


def _stencil(
    lines: Lines, x: Array, box: Box, precision: Precision, j: Indices, step: Array
) -> tuple[Slopes, Array, Mask]:
    """The slopes, the relative bending, and where round-off drowns them."""
    at, low, high = x[j, None], box.lower[j, None], box.upper[j, None]
    h = np.minimum(step, (high - low) / 5)
    node = np.minimum(np.maximum(np.ceil(4 - (high - at) / h), 2), (at - low) / h)
    k = node[:, 0].astype(int)
    nodes = np.minimum(np.maximum(at + h * _OFFSETS[k], low), high)
    values = np.array([lines.at(i, t) for i, row in zip(j.tolist(), nodes.tolist()) for t in row])
    values = values.reshape(j.size, 4, -1)
    differences = (_WEIGHTS[k] @ (values - lines.centre[j, None])).swapaxes(0, 1)
    size = np.abs(values).max(1) + TINY
    first, second, third, fourth = np.abs(differences) / size
    bend, signal = fourth + third * third, first + second / precision.step
    slopes = differences[0] * (first > 2 * precision.noise) / h  # noise gives zero no direction
    found = Slopes(slopes, h, precision.noise * size)
    return found, bend, (signal > 0) & (signal < precision.faint)
