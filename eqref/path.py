"""An interior path towards the solution: the proposal of `solve` when Newton steps fail."""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import norm

from .inputs import Array, EqrefError, Matrix
from .linalg import inverse_row_norms, scaled, solve_saddle
from .newton import SHIFT, NewtonMatrix
from .problem import Problem


class State(NamedTuple):
    x: Array
    force: Array
    rows: Matrix
    slack: Array
    dual: Array
    imbalance: Array  # F + Σ dual ∇g
    excess: Array  # g + slack


class CentralPath:
    """Damped Newton steps on the KKT equations with complementarity relaxed to slack * λ = μ.

    No active set is guessed, so this gets through where `newton_step` cycles. For a monotone F
    its matrix is never singular. It works in variables scaled by ``weights``.
    """

    def __init__(self, problem: Problem, matrix: NewtonMatrix, weights: Array, x: Array) -> None:
        self.problem, self.matrix, self.x = problem, matrix, x
        _, region = problem._linearize(x)
        self.free = problem._box.free
        self.unit = weights[self.free] ** -0.5
        self.factor = inverse_row_norms(region.rows, weights**-0.5)
        # Each finite limit of a row or of a free variable is one scaled g <= 0, or g = 0.
        k, equal = region.low.size, region.low == region.high
        high = np.concatenate([region.high, region.upper[self.free]])
        low = np.concatenate([np.where(equal, -np.inf, region.low), region.lower[self.free]])
        above, below = np.flatnonzero(high < np.inf), np.flatnonzero(low > -np.inf)
        self.source = np.concatenate([above, below])
        self.sign = np.repeat([1.0, -1.0], [above.size, below.size])
        self.is_row = self.source < k
        self.is_inequality = ~np.append(equal, np.zeros(self.free.size, bool))[self.source]

    def _evaluate(self, x: Array) -> tuple[Array, Array, Matrix]:
        """F, the scaled g, and the scaled rows of P(x)."""
        rows, low, high, lower, upper = self.problem._linearize(x)[1]
        low = np.concatenate([self.factor * low, lower[self.free] / self.unit])
        high = np.concatenate([self.factor * high, upper[self.free] / self.unit])
        g = np.where(self.sign > 0, -high[self.source], low[self.source])
        return self.problem._F(x), g, scaled(rows[:, self.free], self.factor, self.unit)

    def _gather(self, values: Array) -> list[Array]:
        """Sum values of the g over each row and over each variable."""
        k = self.factor.size
        return np.split(np.bincount(self.source, values, k + self.free.size).astype(float), [k])

    def _state(
        self, x: Array, values: tuple[Array, Array, Matrix], slack: Array, dual: Array
    ) -> State:
        force, g, rows = values
        # A slack is made exact where it can be.
        slack = np.where(self.is_inequality & (-g > 0.1 * slack), -g, slack)
        of_rows, of_bounds = self._gather(self.sign * dual)
        imbalance = self.unit * force[self.free] + of_rows @ rows + of_bounds
        return State(x, force, rows, slack, dual, imbalance, g + slack)

    def __iter__(self) -> Iterator[Array]:
        pair = self.is_inequality
        force, g, _ = values = self._evaluate(self.x)
        size = np.concatenate([np.abs(self.unit * force[self.free]), g, [1e-100]]).max()
        slack = pair * np.where(self.is_row & (-g < 0.1 * size), np.abs(g) + 0.1 * size, -g)
        length = min(size, np.median(slack[pair])) if pair.any() else size
        dual = np.divide(size * length, slack, out=np.zeros(g.size), where=pair)
        now = self._state(self.x, values, slack, dual)

        def merit(state: State) -> float:
            parts = state.imbalance, state.excess, state.slack * state.dual / length
            return math.hypot(*(norm(part, check_finite=False) for part in parts))

        recent = deque([merit(now)], maxlen=5)  # the merit may rise, as long as not for long
        for _ in range(80):
            error = np.abs(np.concatenate([now.imbalance, now.excess])).max(initial=0)
            mu = float(now.slack @ now.dual) / max(pair.sum(), 1)
            if max(error, mu / length) <= 1e-13 * size:
                return
            dx, d_slack, d_dual = self._direction(
                now, max(0.1 * mu, min(mu, 0.01 * error * length))
            )
            falls = np.concatenate(
                [-d_slack[pair] / now.slack[pair], -d_dual[pair] / now.dual[pair]]
            )
            for t in 0.3 ** np.arange(20) / max(1.0, falls.max(initial=0) / 0.99):
                x = self.problem._box.clip(now.x + t * dx)
                with suppress(EqrefError):
                    new = self._state(
                        x, self._evaluate(x), now.slack + t * d_slack, now.dual + t * d_dual
                    )
                    if merit(new) <= (1 - 0.01 * t) * max(recent):
                        break
            else:
                return
            recent.append(merit(now := new))
            yield x

    def _direction(self, state: State, mu: float) -> tuple[Array, Array, Array]:
        x, force, rows, slack, dual, imbalance, excess = state
        pair, safe = self.is_inequality, np.where(self.is_inequality, slack, 1.0)
        # Each multiplier changes by pull + stiffness * (the change in its g).
        stiffness = np.where(pair, dual / safe, 1 / SHIFT)
        pull = np.where(pair, mu / safe - dual, 0.0) + stiffness * excess
        row_stiffness, bound_stiffness = self._gather(stiffness)
        row_pull, bound_pull = self._gather(self.sign * pull)
        give = 1 / np.maximum(row_stiffness, 1e-30)
        matrix = self.matrix(x, force, self.factor * self._gather(self.sign * dual)[0])
        matrix = scaled(matrix[self.free][:, self.free], self.unit, self.unit)
        right = -imbalance - bound_pull, -row_pull * give
        z, change = solve_saddle(matrix, bound_stiffness + SHIFT, rows, give, *right)
        dg = self.sign * np.concatenate([(change - row_pull) * give, z])[self.source]
        dx = np.zeros(x.size)
        dx[self.free] = self.unit * z
        return dx, (-excess - dg) * pair, pull + stiffness * dg
