"""The slope of a model's equations in a parameter θ, whatever its units."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeAlias

import numpy as np

from ..errors import OFF_DOMAIN, EqrefError
from ..numerics.differences import Precision, axes, differentiate, find_jump
from ..numerics.linalg import Array, Mask
from ..numerics.sets import Box

Equations: TypeAlias = Callable[[float], Array]  # θ -> a vector whose entries are of size 1

REACH = 0.1  # the farthest that a difference moves θ, as a share of its scale
WIDER, MOST_SCALES = 1e6, 4  # from one scale to the next, while θ's effect is lost in round-off
LONG_STEPS = 0.01, 0.5  # shares of θ, over which a model that rounds θ shows its slope


def no_derivative(reason: str) -> EqrefError:
    return EqrefError(f"There is no derivative to give, since {reason}.", "uncertified")


@np.errstate(all="ignore")
def slope_in_theta(fun: Equations, theta: float, precision: Precision) -> Array:
    """By steps in proportion to θ.

    Beside the other data θ may be as good as zero. So wider scales follow, whose slopes count
    where they only add digits to those before.
    """
    scale = abs(theta) or WIDER**-2
    slope, is_smooth = _both_sides(fun, theta, scale, precision)
    for _ in range(MOST_SCALES):
        is_faint, error = np.abs(slope) * scale < precision.step, precision.smooth / scale
        if not (is_faint.all() or (is_faint.any() and scale < 1)):
            break
        scale = min(WIDER * scale, 1) if scale < 1 else WIDER * scale
        with suppress(*OFF_DOMAIN):
            wider, agree = _both_sides(fun, theta, scale, precision)
            counts = is_faint & (np.abs(wider - slope) <= error)
            is_smooth &= agree | ~counts | (theta != 0)
            slope = np.where(counts & agree, wider, slope)
    if not is_smooth.all():
        raise no_derivative("the model is not smooth in theta here, or has too few digits")
    if _is_rounded(fun, theta, slope, precision):
        raise no_derivative("the model rounds theta, so its solution moves in jumps")
    return slope


def _both_sides(
    fun: Equations, theta: float, scale: float, precision: Precision
) -> tuple[Array, Mask]:
    """The slopes from each side on which the model exists, and where the two agree."""
    slopes, zero = [], np.zeros(1)
    lines = axes(lambda t: fun(theta + scale * t[0]), zero)
    for side in Box(zero - REACH, zero), Box(zero, zero + REACH):
        try:
            slopes.append(differentiate(lines, zero, side, precision).slopes[0])
        except OFF_DOMAIN as error:
            failure = error
    if not slopes:
        raise failure
    allowed = precision.jagged * np.abs(slopes[0]) + precision.probe / 10
    return np.mean(slopes, axis=0) / scale, np.abs(slopes[0] - slopes[-1]) <= allowed


def _is_rounded(fun: Equations, theta: float, slope: Array, precision: Precision) -> bool:
    """Whether long steps to both sides find another slope, and it comes in jumps."""
    here, size, least = fun(theta), abs(theta) or 1.0, precision.probe / 10

    def missed(trend: Array, where: Mask, step: Array) -> Array:
        return (fun(theta + step[0]) - here - trend * step[0]) * where

    def jumps(where: Mask, step: Array) -> bool:
        """Bisection can lose a jump that runs against the trend, so it tries with and without."""
        rests = (partial(missed, trend, where) for trend in (slope, 0 * slope))
        shortest = precision.smooth * size
        return any(find_jump(rest, 0 * step, step, shortest, least) is not None for rest in rests)

    for step in size * np.reshape(LONG_STEPS, (-1, 1)):
        with suppress(*OFF_DOMAIN):
            ahead, behind = (missed(slope, np.isfinite(here), end) for end in (step, -step))
            is_large = np.abs(ahead - behind) > least + precision.jagged * np.abs(slope) * step
            differs = is_large & (ahead * behind < 0)
            if differs.any() and jumps(differs, step) and jumps(differs, -step):
                return True
    return False
