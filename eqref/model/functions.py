"""The user's functions: checked at each call, and differenced if they lack a derivative."""

import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..errors import EqrefError, require_dense, show
from ..numerics.clock import time_left
from ..numerics.curvature import uneven
from ..numerics.differences import (
    DOUBLE,
    SINGLE,
    Lines,
    LinesThrough,
    Precision,
    Slopes,
    axes,
    differentiate,
    hidden_noise,
)
from ..numerics.kept import Gradients
from ..numerics.linalg import Array, Matrix, dense, inverse
from ..numerics.sets import Box

Function: TypeAlias = Callable[..., Any]  # as the user wrote it, so it may return anything

REMEMBERED = 4  # points whose slopes are kept: one, and the probes of its certificate
UNSEEN = 1e-7  # of a step of differences: far below the last digit of a float32
COINCIDENCES = 3  # so many different values that fill a float32 exactly are no coincidence


class Space(Box):
    """The box of the variables, and what the functions on it have shown of themselves."""

    def __init__(self, lower: Array, upper: Array) -> None:
        super().__init__(lower, upper)
        self.calls = 0
        self.single: set[str] = set()  # the names of those that compute in float32

    @property
    def precision(self) -> Precision:
        return SINGLE if self.single else DOUBLE

    def precision_note(self) -> str:
        if not self.single:
            return ""
        return (
            f"{min(self.single)} computes in float32, so few digits can be certified. For float64, "
            'call jax.config.update("jax_enable_x64", True) or '
            "torch.set_default_dtype(torch.float64), and make all data float64."
        )

    def derivative(self, fun: Function, x: Array) -> Array:
        """The Jacobian of a function by differences; a gradient is its one row."""
        return differentiate(axes(fun, x), x, self, self.precision).slopes.T


class Checked:
    """A user's function that gets copies of its arguments and has its values checked.

    ``shape`` is the shape it must return, and an array with more axes is read row by row. None
    asks for a vector whose length the first call settles. A function that is not ``precise`` only
    serves Newton matrices, so its precision does not matter.
    """

    def __init__(
        self,
        name: str,
        fun: Function,
        shape: tuple[int, ...] | None,
        space: Space,
        precise: bool = True,
    ) -> None:
        if not callable(fun):
            raise TypeError(f"{name} must be callable; got {type(fun).__name__}")
        self.name, self.fun, self.shape, self.space = name, fun, shape, space
        self.given_shape: tuple[int, ...] = ()  # of the first value, before it was flattened
        self.precise, self.is_watched, self.short_values = precise, precise, set[bytes]()

    def __call__(self, *points: Array) -> Any:
        """A float if the shape is (), and otherwise an Array or a Matrix of that shape."""
        time_left()
        self.space.calls += 1
        return self.accept(self.fun(*[point.copy() for point in points]), points)

    def moved(self, x: Array, j: int, t: float) -> Any:
        """The value at x with x_j = t. Differences spend their time here, so it copies x once."""
        time_left()
        self.space.calls += 1
        point = x.copy()
        point[j] = t
        return self.accept(self.fun(point), (point,))

    def accept(self, raw: Any, points: tuple[Array, ...]) -> Any:
        if not self.is_watched:  # the usual values need only be finite
            if isinstance(raw, float) and self.shape in ((), (1,)) and math.isfinite(raw):
                return np.array([raw]) if self.shape else raw
            is_usual = type(raw) is np.ndarray and raw.ndim == 1 and raw.dtype == float
            if is_usual and raw.shape == self.shape and math.isfinite(np.vdot(raw, raw)):
                return raw.copy()
        value = self.convert(raw, points)
        if not np.isfinite(value if isinstance(value, np.ndarray) else value.data).all():
            raise EqrefError(str(self._wrong("NaN or infinity", points)), "not_finite")
        return value if self.shape else float(value)

    def convert(self, raw: Any, points: tuple[Array, ...]) -> Matrix:
        """The value in its shape and in float64, finite or not."""
        value = self._as_array(raw, points)
        if self.shape is None:
            self.shape, self.given_shape = (value.size,), value.shape
        if value.shape != self.shape:
            if not _can_be_read_as(value.shape, self.shape):
                raise self._wrong(f"shape {value.shape} instead of {self.shape}", points)
            value = value.reshape(self.shape)
        if self.is_watched:
            self._watch(value if isinstance(value, np.ndarray) else value.data, points)
        return value.astype(float, copy=self.precise)  # a Newton matrix is large, and is not kept

    def _as_array(self, raw: Any, points: tuple[Array, ...]) -> Matrix:
        if sparse.issparse(raw):
            matrix = sparse.csr_array(raw if raw.ndim == 2 else raw.reshape(1, -1))
            if len(self.shape or ()) == 2:
                return matrix
            raw = matrix.toarray() if 1 in matrix.shape else raw
        if isinstance(raw, LinearOperator):
            require_dense(raw.shape[1], self.name)
            raw = raw @ np.eye(raw.shape[1])
        try:
            value = np.asarray(raw)
        except ValueError:
            raise self._wrong("entries of unequal shape", points) from None
        if value.dtype.kind not in "fiu":
            raise self._wrong(f"{raw!r:.60} instead of real numbers", points)
        if value.dtype == np.float16:
            raise self._wrong("float16, which has too few digits; use float64,", points)
        if value.ndim == 2:
            require_dense(min(value.shape), self.name)
        return value

    def _watch(self, value: Array, points: tuple[Array, ...]) -> None:
        """Notice float32 by its type, or by its digits if it was cast to float64 on the way out."""
        with np.errstate(all="ignore"):
            single = value.astype(np.float32)
            is_argument_long = any((point.astype(np.float32) != point).any() for point in points)
        if value.dtype == np.float32:
            self.space.single.add(self.name)
        elif (single != value).any():
            if self.short_values:  # they were coincidences after all
                self.space.single.discard(self.name)
            self.is_watched = False
        elif is_argument_long and self.name not in self.space.single:
            if (single.view(np.int32) & 0xFF).any():  # it uses the last bits, unlike 0.5 or 3
                self.short_values.add(single.tobytes())
            if len(self.short_values) >= COINCIDENCES:
                self.space.single.add(self.name)

    def _wrong(self, what: str, points: tuple[Array, ...]) -> ValueError:
        return ValueError(f"{self.name} returned {what} at {', '.join(map(show, points))}")


def _can_be_read_as(given: tuple[int, ...], wanted: tuple[int, ...]) -> bool:
    """Any array of the right size is a vector. A Jacobian must have the variables last."""
    last = np.cumprod(given[::-1]).tolist() or [1]
    has_columns = len(wanted) < 2 or 1 in wanted or wanted[1] in last
    return math.prod(given) == math.prod(wanted) and has_columns


def lines_of(fun: Checked, x: Array) -> Lines:
    return Lines(partial(fun.moved, x), np.atleast_1d(fun(x))[None].repeat(x.size, 0))


class Differenced:
    """Gradients that the user did not give. Calling it returns one row for each function."""

    def __init__(self, name: str, lines: LinesThrough, space: Space) -> None:
        self.name, self.lines, self.space = name, lines, space
        self.recent: deque[tuple[Array, Slopes]] = deque(maxlen=REMEMBERED)
        self.is_watched = True

    def __call__(self, x: Array) -> Array:
        return self.slopes(x).slopes.T

    def slopes(self, x: Array) -> Slopes:
        for point, found in tuple(self.recent):
            if point is x:
                return found
        if self.is_watched:
            self._watch(x)
        found = differentiate(self.lines(x), x, self.space, self.space.precision)
        self.recent.append((x, found))
        return found

    def _watch(self, x: Array) -> None:
        """See whether values that vary stand still over a step that only float64 can see.

        That gives away float32 inside a function, whatever is done to the result afterwards.
        """
        step = self.space.nudged(x, DOUBLE.step * uneven(x.size) * self.space.unit(x)) - x
        with suppress(EqrefError):
            points = [self.space.clip(x + t * step) for t in (0, 0.5, 0.5 + UNSEEN, 1)]
            before, here, beside, after = [self.lines(point).centre for point in points]
            varies = np.minimum(abs(here - before), abs(after - here)) > DOUBLE.probe * abs(here)
            self.is_watched = not varies.any()
            if (varies & (here == beside)).any():
                self.space.single.add(self.name)

    def error(self, x: Array, least_step: Array | float = 0.0) -> Array:
        """How far round-off may have moved each slope, had no step been below ``least_step``."""
        _, steps, noise = self.slopes(x)
        return 2 * noise.T * inverse(np.maximum(steps.T, least_step))

    def near(self, x: Array) -> Gradients:
        """Forward differences with the steps found at x: a quarter of the calls, or less."""
        space, found = self.space, self.slopes(x)
        steps, free = (space.nudged(x, 2 * found.steps.min(1)) - x) / 2, space.free.tolist()

        def rough(z: Array) -> Array:
            lines, ends = self.lines(space.clip(z)), space.clip(z + steps).tolist()
            values = lines.centre.copy()
            values[free] = np.reshape([lines.at(j, ends[j]) for j in free], values[free].shape)
            return (values - lines.centre).T * inverse(steps)

        noise = 2 * found.noise + hidden_noise(found, space.unit(x), space.precision)
        return Gradients(x, found.slopes.T, rough, steps, noise.T * inverse(np.abs(steps)))


def given_near(
    gradients: Callable[[Array], Matrix],
    x: Array,
    value: Matrix,
    space: Space,
    room: Array | float = np.inf,
) -> Gradients:
    """Gradients that the user gave. Steps are short beside the way to a bound, as for log x."""
    precision, unit, at_x = space.precision, space.unit(x), np.atleast_2d(dense(value))
    room = np.minimum(room, np.minimum(x - space.lower, space.upper - x))
    lengths = np.minimum(precision.probe / 10 * unit, np.where(room > 0, room / 100, np.inf))
    steps = space.nudged(x, np.maximum(lengths, precision.probe**2 * unit)) - x

    def rough(z: Array) -> Array:
        return at_x if z is x else np.atleast_2d(dense(gradients(space.clip(z))))

    return Gradients(x, at_x, rough, steps, precision.noise * np.abs(at_x))
