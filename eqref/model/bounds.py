"""Bounds and limits, in every form that SciPy takes."""

import math
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds

from ..errors import as_list
from ..numerics.linalg import Array, Mask

BoundsLike: TypeAlias = Bounds | Iterable[Any] | None
Limit: TypeAlias = ArrayLike | None

ENDLESS = 1e300  # a limit beyond this stands for none, and would overflow


def as_limits(name: str, low: Limit, high: Limit, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Two vectors of limits for an array of this shape. None stands for no limit."""
    size, sides = math.prod(shape), []
    for side, missing in ((low, -np.inf), (high, np.inf)):
        values = _as_floats(name, side, missing)
        if values.size != size:
            try:
                values = np.broadcast_to(values.item() if values.size == 1 else values, shape)
            except ValueError:
                fault = f"{name} needs 1 or {size} limits a side; got shape {values.shape}"
                raise ValueError(fault) from None
        if values.ndim == len(shape) > 1 and values.shape != shape:
            raise ValueError(f"{name} needs limits of shape {shape}; got shape {values.shape}")
        sides.append(
            np.where(np.abs(values) > ENDLESS, np.copysign(np.inf, values), values).ravel()
        )
    low, high = sides
    for i in np.flatnonzero(~_are_valid(low, high))[:1]:
        fault = "low > high" if low[i] > high[i] else "a NaN or a misplaced infinity"
        raise ValueError(f"{name} has {fault} in entry {i}: ({low[i]:g}, {high[i]:g})")
    return low, high


def as_bounds(bounds: BoundsLike, n: int) -> tuple[Array, Array]:
    if bounds is None:
        return as_limits("bounds", None, None, (n,))
    if isinstance(bounds, Bounds):
        return as_limits("bounds", bounds.lb, bounds.ub, (n,))
    items = as_list("bounds", bounds)
    pairs = [as_list("each of bounds", item) for item in items]
    if len(items) in (1, n) and all(map(_is_pair, pairs)):
        low = np.array([_as_floats("bounds", pair[0], -np.inf).item() for pair in pairs])
        high = np.array([_as_floats("bounds", pair[1], np.inf).item() for pair in pairs])
        if len(items) == 2 and _could_be_two_vectors(bounds, items, low, high):
            raise ValueError(
                f"bounds={bounds!r} is ambiguous for n = 2: two (low, high) pairs, or a low and a "
                "high vector? Pass scipy.optimize.Bounds(low, high), or a list of tuples for pairs."
            )
        return as_limits("bounds", low, high, (n,))
    if len(items) == 2 and all(np.size(item) in (1, n) for item in items):
        return as_limits("bounds", items[0], items[1], (n,))
    raise ValueError(
        f"bounds must be a scipy.optimize.Bounds, {n} (low, high) pairs or one (low, high)"
    )


def _as_floats(name: str, side: Limit, missing: float) -> Array:
    try:
        values = np.asarray(side)
        if values.dtype == object:
            values = np.reshape([missing if v is None else v for v in values.ravel()], values.shape)
        return values.astype(float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} needs numbers or None as limits; got {side!r:.60}") from None


def _are_valid(low: Array, high: Array) -> Mask:
    return (low <= high) & (low < np.inf) & (high > -np.inf)


def _is_pair(item: list[Any]) -> bool:
    return len(item) == 2 and all(np.size(side) == 1 for side in item)


def _could_be_two_vectors(bounds: BoundsLike, items: list[Any], low: Array, high: Array) -> bool:
    """Whether two pairs for two variables make as much sense as (low vector, high vector)."""
    first, second = np.transpose([low, high])
    if np.array_equal(first, second) or not _are_valid(first, second).all():
        return False
    if not isinstance(bounds, tuple) and all(isinstance(item, tuple) for item in items):
        return bool((low == high).all())  # SciPy's own form, unless that fixes both variables
    # Nobody fixes a variable by accident, except in the idiom (low_vector, high_vector).
    is_idiom = isinstance(bounds, tuple) and not isinstance(items[0], tuple)
    return is_idiom or bool((first < second).all())
