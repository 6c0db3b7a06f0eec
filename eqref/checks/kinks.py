"""Tell a kink, where a derivative jumps, from a smooth function that is merely steep."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from ..errors import EqrefError, show
from ..model.model import Model
from ..numerics.curvature import uneven
from ..numerics.linalg import Array, Matrix, dense
from ..numerics.sets import Box

RADIUS = 0.01  # in units, of the segment through the last point
HALVINGS = 8  # at least; a method that zigzags round the apex of a cone passes that close
JUMP = 0.5  # the last three halvings leave 1/8 of a smooth change, and all of a jump
VISIBLE = 1e-3  # beside the values; a smaller change may be the noise of differences


def find_kink(model: Model, points: Sequence[Array]) -> str | None:
    """Say which function has a kink on the way through these points, or at the last one."""
    box, last = model.box, points[-1]
    across = RADIUS * box.unit(last) * uneven(last.size) * np.resize([1, -1], last.size)
    segments = [*pairwise(points), (box.clip(last - across), box.clip(last + across / 2))]
    derivatives = {model.lacks[0]: model.F} | {c.name: c.jacobian for c in model.C.curved}
    for a, b in segments:
        # A logarithm beside its bound looks like a jump, so a variable that goes there stays put.
        room = np.minimum(np.minimum(a, b) - box.lower, box.upper - np.maximum(a, b))
        b = np.where(np.abs(b - a) <= room, b, a)
        for name, derivative in derivatives.items():
            with suppress(EqrefError):
                noise = model.error_of_F(a, box.precision.step * box.unit(a)).max()
                if (where := _jump(derivative, a, b, box, noise)) is not None:
                    return f"The derivative of {name} jumps near {show(where)}: there is a kink"
    return None


def _jump(
    fun: Callable[[Array], Matrix], a: Array, b: Array, box: Box, noise: float
) -> Array | None:
    """Halve the segment, each time keeping the half over which the function changes more."""
    at_a, at_b, changes = dense(fun(a)), dense(fun(b)), list[float]()
    size = np.abs([at_a, at_b]).max(initial=0)
    while len(changes) < HALVINGS or (np.abs(b - a) > RADIUS / 10 * box.unit(a)).any():
        if (
            np.abs(at_b - at_a).max(initial=0) <= VISIBLE * size + 10 * noise
        ):  # of two estimates, and then some
            return None
        at_middle = dense(fun(middle := (a + b) / 2))
        if np.abs(at_middle - at_a).max() > np.abs(at_b - at_middle).max():
            b, at_b = middle, at_middle
        else:
            a, at_a = middle, at_middle
        changes.append(np.abs(at_b - at_a).max())
    return middle if changes[-1] > JUMP * changes[-4] else None
