"""Newton's method for a smooth, strictly convex function over a convex set."""

from collections.abc import Callable
from typing import Protocol, TypeAlias

import numpy as np

from ..errors import EqrefError
from .affine import Step
from .linalg import Array, Matrix
from .sets import Box

ACCURACY = 1e-10  # by default; about that of a gradient by differences
NOISE_ZONE = 1e4  # within this many times the accuracy, steps that stop shrinking are noise
ARMIJO = 0.1  # the share of the predicted decrease that a step must achieve
LEAST_STEP = 1e-9  # a function that is not finite this close to y is not finite at y
MOST_STEPS = 200  # enough to come down an exponential from the largest float
CRAWL, MOST_CRAWLS = 0.01, 15  # so many steps this short are a zigzag along a kink
STEP_SIZES = 0.5 ** np.arange(50)  # down to round-off
NO_DESCENT = "The subproblem's objective does not fall along its Newton step, as at a kink"

# (hessian, gradient, y) -> the minimiser of that quadratic over the steps from y into the set
QuadraticSolver: TypeAlias = Callable[[Matrix, Array, Array], Step]


class Objective(Protocol):
    def value(self, y: Array) -> float: ...

    def gradient(self, y: Array) -> Array: ...

    def hessian(self, y: Array) -> Matrix:
        """A positive definite matrix. The last call of ``gradient`` was at this y."""


def minimise(
    objective: Objective, y: Array, box: Box, quadratic: QuadraticSolver, accuracy: float = ACCURACY
) -> tuple[Array, Step]:
    """The minimiser, and the last step to it, which has the multipliers.

    The start y need not lie in the set. The Hessian is kept for as long as the steps shrink
    tenfold.
    """
    value, g = objective.value(y), objective.gradient(y)
    hessian, previous, in_set, crawls = objective.hessian(y), np.inf, False, 0
    for _ in range(MOST_STEPS):
        step = quadratic(hessian, g, y)
        length = np.abs(step.d / box.unit(y)).max()
        is_short, is_slow = length < NOISE_ZONE * accuracy, length > previous / 2
        if np.abs(step.d).max() <= accuracy * np.abs(y).max() or (is_short and is_slow):
            return box.clip(y + step.d), step
        curvature = step.d @ (hessian @ step.d)
        for t in STEP_SIZES:
            trial = box.clip(y + t * step.d)
            try:
                new_value, new_g = objective.value(trial), objective.gradient(trial)
            except EqrefError:
                if t < LEAST_STEP:
                    raise
                continue  # the function may be infinite on a bound, as a logarithm is
            # The test on the gradient serves where the decrease is lost in round-off.
            falls = new_value <= value - ARMIJO * t * curvature or (new_g - g) @ step.d <= curvature
            if falls or is_short or not in_set:
                break
        crawls += t < CRAWL
        if crawls > MOST_CRAWLS:
            raise EqrefError(NO_DESCENT, "stalled")
        y, value, g, in_set = trial, new_value, new_g, in_set or t == 1
        if t < 1 or (length > previous / 10 and not is_short):
            hessian = objective.hessian(y)
        previous = length
    raise EqrefError("Newton's method did not converge on the subproblem")
