"""The package's exception, and the checks on plain arguments."""

import math
from collections.abc import Mapping, Set
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

DENSE_LIMIT = 10_000  # one n-by-n matrix then takes 0.8 GB, and a solve holds several
# How a user's function may fail off its domain. At a mere sample, that is no fault of the model.
OFF_DOMAIN = ValueError, ArithmeticError


class EqrefError(ValueError):
    """A computation cannot go on; ``status`` is the matching status of a `Result`.

    The methods turn it into a failed result. `gap`, `certify` and the like raise it.
    """

    def __init__(self, message: str, status: str = "subproblem_failed", remedy: str = "") -> None:
        super().__init__(message)
        self.status, self.remedy = status, remedy


def show(x: ArrayLike) -> str:
    """Format an array on one short line."""
    text = np.array2string(
        np.asarray(x) + 0.0, threshold=8, separator=", ", formatter={"all": "{:.6g}".format}
    )
    return " ".join(text.split())


def in_range(name: str, value: object, low: float, high: float, ends: str = "()") -> None:
    """Raise unless ``value`` lies in the interval; ``ends`` holds its two brackets."""
    number = float(value) if isinstance(value, (float, Real)) else math.nan
    is_above = low < number or (ends[0] == "[" and low == number)
    if not (is_above and (number < high or (ends[1] == "]" and number == high))):
        raise ValueError(f"{name} must lie in {ends[0]}{low:g}, {high:g}{ends[1]}; got {value!r}")


def as_count(name: str, value: object, least: int) -> int:
    if isinstance(value, Integral) or (isinstance(value, float) and value.is_integer()):  # noqa: SIM102
        if int(value) >= least:
            return int(value)
    raise ValueError(f"{name} must be an integer in [{least}, inf); got {value!r}")


def as_point(name: str, x: ArrayLike, n: int) -> NDArray[np.float64]:
    """Copy ``x`` into n floats. A scalar stands for every entry; a matrix is read row by row."""
    try:
        point = np.array(x, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a vector of {n} numbers; got {x!r}") from None
    if point.ndim == 0:
        point = np.full(n, point)
    if point.size != n:
        raise ValueError(f"{name} must have shape ({n},); got shape {point.shape}")
    if not np.isfinite(point).all():
        raise ValueError(f"{name} must be finite, with no NaN; got {show(point)}")
    return point.ravel()


def as_list(name: str, items: object) -> list[Any]:
    """The entries of a sequence or the rows of a table, never its labels; [] for anything else."""
    if isinstance(items, (Mapping, Set)):
        raise TypeError(
            f"{name} takes its entries in order, so it cannot be a {type(items).__name__}"
        )
    items = np.asarray(items) if hasattr(items, "__array__") else items
    return list(items) if np.iterable(items) else []


def require_dense(n: int, what: str) -> None:
    if n > DENSE_LIMIT:
        raise ValueError(
            f"{what} is dense, and n = {n:,} is above the limit of {DENSE_LIMIT:,} variables for "
            "dense problems. Pass derivatives that return scipy.sparse matrices."
        )
