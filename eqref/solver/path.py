"""An interior path: Newton's method on the KKT equations with slack · dual = μ, as μ falls to 0.

It guesses no active set, and stays off the bounds, where logarithms and roots are singular. Each
step is Mehrotra's predictor and corrector. For a monotone F its matrix is never singular.

Each finite limit of a variable or of a row, unless it is an equation, is one *side*, with a slack
and a dual of its own. The rows need to hold only at the end.
"""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import norm

from ..errors import EqrefError
from ..model.model import Point
from ..numerics.affine import Step
from ..numerics.linalg import ROUND_OFF, TINY, Array, Matrix, equilibrate, inverse, row_maxima
from ..numerics.lu import SparseLU
from ..numerics.saddle import Saddle
from ..record import Iterate, Row
from .trial import Judge

OFF_BOUNDS = 0.01  # units, since a function may be singular on them
MOST_STEPS = 200  # five times what the hardest problems of the benchmark need
PATIENCE = 10  # steps without a gain of a tenth, after which the path is jammed
NOISE, NOISE_PATIENCE = 1e-9, 3  # or, at errors this small, has reached the noise of its functions
LAST_MU = 1e-19  # in a degenerate problem the error in x is √μ
TO_BOUNDARY = 0.995  # the share of the way to the nearest side that a step may go
LONGEST = 1000  # units; a nearly singular matrix must not send the functions a huge argument
STEP_SIZES = 0.3 ** np.arange(12)
MEMORY = 5  # the merit may rise up to the worst of so many steps, to get round a curved side
EXACT_SLACK = 0.1  # a curved side that is at least this share of its slack away gets the true slack
SOLVE_ACCURACY = 1e-4  # a Newton system that is solved worse than this misleads the last steps


class State(NamedTuple):
    point: Point
    slack: Array
    dual: Array
    of_equations: Array  # their multipliers, and zero for the other rows
    imbalance: Array  # F + the forces of all multipliers
    excess: Array  # each slack less the true distance to its side
    shortfall: Array  # of each equation

    @property
    def mu(self) -> float:
        return float(self.slack @ self.dual) / max(self.slack.size, 1)


class Direction(NamedTuple):
    x: Array
    slack: Array
    dual: Array
    of_equations: Array


class Path:
    """The path from near x. It starts about ``depth`` times the size of x inside the bounds."""

    def __init__(self, judge: Judge, x: Array, depth: float) -> None:
        self.model, self.matrix, self.work = judge.model, judge.matrix, judge.work
        model, box, self.horizon = judge.model, judge.model.box, judge.horizon / LONGEST
        point = model.at(box.inside(x, OFF_BOUNDS * box.unit(x)))
        x, region = point.x, point.region

        # The sides
        self.is_equation, self.is_free = region.low == region.high, box.width > 0
        low, high = np.append(region.lower, region.low), np.append(region.upper, region.high)
        above, below = (np.flatnonzero(np.isfinite(side) & (low < high)) for side in (high, low))
        self.source = np.append(above, below)  # the variable, or n + the row, of each side
        self.sign = np.repeat([1.0, -1.0], [above.size, below.size])
        self.is_curved = (x.size <= self.source) & (self.source < x.size + point.c.size)

        # Ruiz's scaling gives the variables' relative sizes, and x their common length.
        jacobian, unit = self.matrix.jacobian(point), np.minimum(box.unit(x), 1)
        largest = self._changes_of_f(point, unit).max() or 1.0
        shape, _ = equilibrate(jacobian / largest, region.rows, unit)
        length = max(norm(x / shape) / math.sqrt(x.size), float(np.median(box.unit(x) / shape)))
        self.least_unit = np.minimum(length * shape * max(depth, 1), box.width + ~self.is_free)

        # The first state is centred: every product slack · dual is the same.
        point = model.at(box.inside(x, np.minimum(depth * length * shape, box.width / 4)))
        self._rescale(point)
        distances = self._distances(point)
        slack = np.where(self.source < x.size, distances, np.maximum(abs(distances), self.lengths))
        self.now = self._state(point, slack, self.f_scale / slack, np.zeros(region.low.size))
        self.recent, self.lu = deque([self.now], maxlen=MEMORY), SparseLU()

    def follow(self) -> Iterator[Iterate]:
        """Step until the errors are round-off or stop falling. Then ``now`` is the best state."""
        best, recent, idle, multipliers = self.now, self.recent, 0, self.multipliers()
        for _ in range(MOST_STEPS):
            try:
                self._rescale(self.now.point)
                direction = self._direction(self.matrix(self.now.point, multipliers.of_rows))
                self.now, t = self._search(direction, max(map(self._merit, recent)))
            except EqrefError:
                break
            recent.append(self.now)
            merit, least, multipliers = self._merit(self.now), self._merit(best), self.multipliers()
            row = Row(residual=merit, step=t, kind="path")
            yield Iterate(self.now.point.x, row, solution=multipliers, is_inner=True)
            idle = 0 if merit < 0.9 * least else idle + 1
            # Once the merit is all noise, a smaller μ still tells the active sides better.
            if merit < least or (merit < 10 * least and self.now.mu < best.mu):
                best = self.now
            is_done = merit <= NOISE and self.now.mu <= LAST_MU * self.f_scale
            if is_done or idle > (PATIENCE if least > NOISE else NOISE_PATIENCE):
                break
        self.now = best

    def multipliers(self) -> Step:
        of_bounds, of_rows = self._gather(self.sign * self.now.dual)
        return Step(np.zeros(of_bounds.size), of_rows + self.now.of_equations, of_bounds)

    def scaling(self) -> tuple[Array, Array]:
        """Factors for the variables and the rows that bring the Newton system to size one."""
        return self.unit / math.sqrt(self.f_scale), self.factor * math.sqrt(self.f_scale)

    def _rescale(self, point: Point) -> None:
        """Errors are measured against the sizes at hand, which may change a millionfold."""
        self.unit = unit = np.maximum(self.least_unit, np.abs(point.x))
        sizes = row_maxima(point.region.rows, unit)
        sizes[: point.c.size] = np.maximum(sizes[: point.c.size], np.abs(point.c))
        self.factor = inverse(sizes)
        self.lengths = np.append(unit, 1 / self.factor)[self.source]
        self.f_scale = float(np.mean(self._changes_of_f(point, unit) * self.is_free)) or 1.0

    def _changes_of_f(self, point: Point, unit: Array) -> Array:
        """Roughly how much f changes when each variable moves by its unit."""
        return np.maximum(np.abs(point.force), row_maxima(self.matrix.jacobian(point), unit)) * unit

    def _gather(self, values: Array) -> tuple[Array, Array]:
        """Sum values of the sides over each variable and over each row."""
        n = self.is_free.size
        sums = np.bincount(self.source, values, n + self.is_equation.size).astype(float)
        return sums[:n], sums[n:]

    def _distances(self, point: Point) -> Array:
        _, low, high, lower, upper = point.region
        low, high = np.append(lower, low)[self.source], np.append(upper, high)[self.source]
        return np.where(self.sign > 0, high, -low)

    def _state(self, point: Point, slack: Array, dual: Array, of_equations: Array) -> State:
        distances, region = self._distances(point), point.region
        slack = np.where(self.is_curved & (distances > EXACT_SLACK * slack), distances, slack)
        of_bounds, of_rows = self._gather(self.sign * dual)
        imbalance = (
            point.force + (of_rows + of_equations) @ region.rows + of_bounds
        ) * self.is_free
        shortfall = np.where(self.is_equation, region.high, 0)
        return State(point, slack, dual, of_equations, imbalance, slack - distances, shortfall)

    def _merit(self, state: State) -> float:
        of_duals = np.append(state.imbalance * self.unit, state.slack * state.dual) / self.f_scale
        errors = of_duals, state.excess / self.lengths, state.shortfall * self.factor
        return float(norm(np.concatenate(errors), check_finite=False))

    @np.errstate(all="ignore")  # on the way to no solution, anything may overflow
    def _direction(self, matrix: Matrix) -> Direction:
        point, slack, dual, _, imbalance, excess, shortfall = self.now
        unit, factor = self.scaling()
        # The sides are eliminated: each adds dual / slack to the diagonal of its variable or row.
        ratio = dual / slack
        of_bounds, of_rows = self._gather(ratio)
        inverse_of_rows = np.where(self.is_equation, 0, 1 / (of_rows + (ROUND_OFF * factor) ** 2))
        scale = np.append(unit * self.is_free, factor)
        saddle = Saddle(matrix, point.region.rows, scale, of_bounds, inverse_of_rows, self.lu)
        self.work.nlin += 1

        def towards(products: Array | float, share: float) -> Direction:
            """The step to slack · dual = products that removes this share of the other errors."""
            change_of_dual = products / slack - dual + ratio * share * excess
            on_bounds, on_rows = self._gather(self.sign * change_of_dual)
            right = -share * imbalance - on_bounds, share * shortfall - on_rows * inverse_of_rows
            dx, change = saddle.solve(*right, SOLVE_ACCURACY)
            move = self.sign * np.append(dx, (change - on_rows) * inverse_of_rows)[self.source]
            of_sides = -share * excess - move, change_of_dual + ratio * move
            return Direction(dx, *of_sides, change * self.is_equation)

        predictor = towards(0.0, 1.0)
        if not slack.size:
            return predictor
        t, mu = min(1.0, self._longest(predictor)), self.now.mu + TINY
        ahead = (slack + t * predictor.slack) @ (dual + t * predictor.dual) / slack.size
        sigma = min(float(ahead) / mu, 1.0) ** 3  # Mehrotra's centring parameter
        # Errors that fell faster than μ would drive x or the duals off along any unbounded face.
        return towards(sigma * mu - t * predictor.slack * predictor.dual, max(1 - sigma, 0.1))

    @np.errstate(all="ignore")
    def _longest(self, direction: Direction) -> float:
        """The step size at which the first slack or dual reaches zero."""
        rates = np.append(direction.slack / self.now.slack, direction.dual / self.now.dual)
        return 1 / max(-rates.min(initial=0), TINY)

    def _search(self, direction: Direction, reference: float) -> tuple[State, float]:
        now, units = self.now, np.abs(direction.x / self.unit).max()
        longest = min(TO_BOUNDARY * self._longest(direction), LONGEST / max(units, LONGEST))
        for t in longest * STEP_SIZES if math.isfinite(longest + units) else ():
            with suppress(EqrefError):
                new = self._state(
                    self.model.at(self.model.box.clip(now.point.x + t * direction.x)),
                    now.slack + t * direction.slack,
                    now.dual + t * direction.dual,
                    now.of_equations + t * direction.of_equations,
                )
                is_near = np.abs(new.point.x).max() < self.horizon
                if is_near and self._merit(new) <= (1 - t / 100) * reference:
                    return new, t
        raise EqrefError("The path found no step", "stalled")
