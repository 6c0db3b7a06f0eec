"""The time limit of a run. It is checked before every call of a user's function or of a solver."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic

_DEADLINE = ContextVar("deadline", default=math.inf)


class OutOfTime(Exception):
    """Not an EqrefError, so that code which shrugs off a failed trial point lets it through."""


@contextmanager
def limited_to(seconds: float) -> Iterator[None]:
    token = _DEADLINE.set(monotonic() + seconds)
    try:
        yield
    finally:
        _DEADLINE.reset(token)


def time_left() -> float:
    """The seconds that are left; raises OutOfTime if there are none."""
    left = _DEADLINE.get() - monotonic()
    if left <= 0:
        raise OutOfTime
    return left
