"""Checks on what the user hands over: numbers, points, bounds and functions."""

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import Bounds
from scipy.sparse.linalg import LinearOperator

Array: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = Any  # an Array, or a SciPy sparse array in CSR format
Function: TypeAlias = Callable[..., Any]

DENSE_LIMIT = 10_000  # one n-by-n matrix then takes 0.8 GB, and a solve holds several


class EqrefError(ValueError):
    """A computation cannot go on; ``status`` is the matching status of a `Result`.

    The methods turn it into a failed result. `gap`, `certify` and the like raise it.
    """

    def __init__(self, message: str, status: str = "subproblem_failed") -> None:
        super().__init__(message)
        self.status = status


def show(x: Any) -> str:
    """Format an array on one short line."""
    text = np.array2string(
        np.asarray(x) + 0.0, threshold=8, separator=", ", formatter={"all": "{:.6g}".format}
    )
    return " ".join(text.split())


def in_range(name: str, value: Any, low: float, high: float, ends: str = "()") -> None:
    """Raise unless ``value`` lies in the interval; ``ends`` holds its two brackets."""
    number = float(value) if isinstance(value, (float, Real)) else math.nan
    is_above = low < number or (ends[0] == "[" and low == number)
    if not (is_above and (number < high or (ends[1] == "]" and number == high))):
        raise ValueError(f"{name} must lie in {ends[0]}{low:g}, {high:g}{ends[1]}; got {value!r}")


def as_count(name: str, value: Any, least: int) -> int:
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or value < least:
        raise ValueError(f"{name} must be an integer in [{least}, inf); got {value!r}")
    return int(value)


def as_point(name: str, x: Any, n: int) -> Array:
    """Copy ``x`` into a vector of n floats. A scalar stands for every entry."""
    try:
        point = np.array(x, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a vector of {n} numbers; got {x!r}") from None
    if point.ndim == 0:
        point = np.full(n, point)
    if point.shape != (n,):
        raise ValueError(f"{name} must have shape ({n},); got shape {point.shape}")
    if not np.isfinite(point).all():
        raise ValueError(f"{name} must be finite, with no NaN; got {show(point)}")
    return point


def require_dense(n: int, what: str) -> None:
    if n > DENSE_LIMIT:
        raise ValueError(
            f"{what} is dense, and n = {n:,} is above the limit of {DENSE_LIMIT:,} variables for "
            "dense problems. Pass derivatives that return scipy.sparse matrices."
        )


def as_limits(name: str, low: Any, high: Any, size: int) -> tuple[Array, Array]:
    """Broadcast lower and upper limits, of which any may be None, to two vectors."""
    sides = []
    for side, missing in ((low, -np.inf), (high, np.inf)):
        values = np.asarray(side)
        if values.dtype == object:
            values = np.array([missing if v is None else v for v in values.ravel()])
        if values.ndim > 1 or values.size not in (1, size):
            raise ValueError(f"{name} needs 1 or {size} limits a side; got shape {values.shape}")
        sides.append(np.broadcast_to(values, size).astype(float))
    low, high = sides
    for i in np.flatnonzero(~(low <= high) | (low == np.inf) | (high == -np.inf))[:1]:
        fault = "low > high" if low[i] > high[i] else "a NaN or a misplaced infinity"
        raise ValueError(f"{name} has {fault} in entry {i}: ({low[i]:g}, {high[i]:g})")
    return low, high


def as_bounds(bounds: Any, n: int) -> tuple[Array, Array]:
    if bounds is None:
        return as_limits("bounds", None, None, n)
    if isinstance(bounds, Bounds):
        return as_limits("bounds", bounds.lb, bounds.ub, n)
    items = list(bounds) if np.iterable(bounds) else []
    if len(items) == n and all(np.shape(item) == (2,) for item in items):
        low, high = zip(*items, strict=True)
        if n == 2 and _could_be_two_vectors(bounds):
            raise ValueError(
                f"bounds={bounds!r} is ambiguous for n = 2: two (low, high) pairs, or a low and a "
                "high vector? Pass scipy.optimize.Bounds(low, high), or a list of tuples for pairs."
            )
        return as_limits("bounds", low, high, n)
    if len(items) == 2 and all(np.shape(item) in ((), (n,)) for item in items):
        return as_limits("bounds", items[0], items[1], n)
    raise ValueError(
        f"bounds must be a scipy.optimize.Bounds, {n} (low, high) pairs or one (low, high)"
    )


def _could_be_two_vectors(bounds: Any) -> bool:
    """Whether 2-by-2 bounds may mean (low vector, high vector), by their types and values."""
    (a, b), (c, d) = bounds
    if isinstance(bounds, list) and all(isinstance(item, tuple) for item in bounds):
        return bool(a == b and c == d and a != c)  # as pairs, these would fix both variables
    if not isinstance(bounds, np.ndarray) and any(type(i) is not type(bounds) for i in bounds):
        return True
    rises = [low is None or high is None or low < high for low, high in ((a, c), (b, d))]
    ties = [a == c, b == d]
    return all(rises) or (not isinstance(bounds[0], tuple) and any(rises) and any(ties))


class Checked:
    """A user's function that gets copies of its arguments and has its values checked.

    ``shape`` is the shape it must return; None asks for a vector whose length the first
    call settles.
    """

    def __init__(self, name: str, fun: Function, shape: tuple[int, ...] | None) -> None:
        if not callable(fun):
            raise TypeError(f"{name} must be callable; got {type(fun).__name__}")
        self.name, self.fun, self.shape = name, fun, shape

    def __call__(self, *points: Array) -> Any:
        raw = self.fun(*map(np.ndarray.copy, points))
        if isinstance(raw, float) and math.isfinite(raw) and self.shape in ((), (1,)):
            return np.array([raw]) if self.shape else raw
        value = self._convert(raw, points)
        if self.shape is None:
            self.shape = (value.size,)
        if value.shape != self.shape:
            if [k for k in value.shape if k != 1] != [k for k in self.shape if k != 1]:
                raise self._wrong(f"shape {value.shape} instead of {self.shape}", points)
            value = value.reshape(self.shape)
        if not np.isfinite(value if isinstance(value, np.ndarray) else value.data).all():
            raise EqrefError(str(self._wrong("NaN or infinity", points)), "not_finite")
        return value if self.shape else float(value)

    def _convert(self, raw: Any, points: tuple[Array, ...]) -> Matrix:
        is_matrix = len(self.shape or ()) == 2
        if not isinstance(raw, np.ndarray):
            if sparse.issparse(raw) and is_matrix:
                return sparse.csr_array(raw if raw.ndim == 2 else raw.reshape(1, -1), dtype=float)
            if isinstance(raw, LinearOperator):
                require_dense(raw.shape[1], self.name)
                raw = raw @ np.eye(raw.shape[1])
        try:
            value = np.asarray(raw)
        except ValueError:
            raise self._wrong("entries of unequal shape", points) from None
        if value.dtype.kind not in "fiu":
            raise self._wrong(f"{raw!r:.60} instead of real numbers", points)
        if value.ndim == 2:
            require_dense(min(value.shape), self.name)
        return value.astype(float, copy=not is_matrix)  # matrices are neither kept nor changed

    def _wrong(self, what: str, points: tuple[Array, ...]) -> ValueError:
        return ValueError(f"{self.name} returned {what} at {', '.join(map(show, points))}")
