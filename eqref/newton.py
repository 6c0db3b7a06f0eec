"""Newton's method on the KKT equations. It only proposes points: `solve` decides."""

from collections import deque
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .inputs import Array, EqrefError, Matrix
from .linalg import dense, inverse_row_norms, is_sparse, scaled, solve_saddle
from .problem import Polyhedron, Problem
from .subproblem import Solution

SHIFT = 1e-11  # keeps the scaled KKT matrix regular when rows repeat or solutions are not isolated


class NewtonMatrix:
    """∇F(x) + Σ λ_i ∇²c_i(x), which is sparse if ∇F is."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.last: tuple[Array, Array, Matrix] | None = None

    def jacobian(self, x: Array, force: Array) -> Matrix:
        """∇F(x). One from finite differences is kept for as long as it predicts F well."""
        if self.last:
            old_x, old_force, jacobian = self.last
            if x is old_x:
                return jacobian
            if not self.problem._jac:
                error = np.abs(force - old_force - jacobian @ (x - old_x))
                if (
                    error <= 1e-5 * (np.abs(jacobian) @ np.abs(x - old_x)) + 1e-10 * np.abs(force)
                ).all():
                    return jacobian
        self.last = x, force, self.problem._jacobian(x, force)
        return self.last[2]

    def __call__(self, x: Array, force: Array, multipliers: Array) -> Matrix:
        matrix = self.jacobian(x, force)
        is_large = is_sparse(matrix) and x.size > 200
        for given, (of_c, _) in zip(self.problem._given, self.problem._split(multipliers)):
            if of_c.any():
                hessian = given.hessian(x, of_c, diagonal=is_large)
                matrix = matrix + (
                    sparse.csr_array(hessian) if is_sparse(matrix) else dense(hessian)
                )
        return matrix


def newton_step(
    matrix: Matrix, force: Array, region: Polyhedron, found: Solution, weights: Array
) -> Array:
    """One Newton step, with the constraints that bind in the subproblem held as equations."""
    rows, low, high, lower, upper = region
    *_, of_rows, of_bounds = found
    active = np.flatnonzero((of_rows != 0) | (low == high))
    free = np.flatnonzero((of_bounds == 0) & (lower < upper))
    step = np.where(of_bounds > 0, upper, np.where(of_bounds < 0, lower, 0.0))
    rows, limit = rows[active], np.where(of_rows < 0, low, high)[active]
    unit = weights[free] ** -0.5
    factor = inverse_row_norms(rows, weights**-0.5)
    z, _ = solve_saddle(
        scaled(matrix[free][:, free], unit, unit),
        np.full(free.size, SHIFT),
        scaled(rows[:, free], factor, unit),
        np.full(active.size, SHIFT),
        -unit * (force + of_rows[active] @ rows + matrix @ step)[free],
        factor * (limit - rows @ step),
    )
    step[free] = unit * z
    return step


class CentralPath:
    """Damped Newton steps on the KKT equations with complementarity relaxed to slack * λ = μ.

    No active set is guessed, so this gets through where `newton_step` cycles. For a monotone F
    its matrix is never singular. It works in variables scaled by ``weights``.
    """

    def __init__(self, problem: Problem, matrix: NewtonMatrix, weights: Array, x: Array) -> None:
        self.problem, self.matrix, self.x = problem, matrix, x
        _, region = problem._linearize(x)
        self.free = np.flatnonzero(problem._box.width)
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

    def _stationarity(self, force: Array, rows: Matrix, dual: Array) -> Array:
        of_rows, of_bounds = self._gather(self.sign * dual)
        return self.unit * force[self.free] + of_rows @ rows + of_bounds

    def __iter__(self) -> Iterator[Array]:
        x, box, pair = self.x, self.problem._box, self.is_inequality
        force, g, rows = self._evaluate(x)
        size = max(np.abs(self.unit * force[self.free]).max(initial=0), g.max(initial=0), 1e-100)
        slack = (
            np.where(self.is_row, np.maximum(-g, np.minimum(size, np.abs(g) + 0.1 * size)), -g)
            * pair
        )
        length = min(size, np.median(slack[pair])) if pair.any() else size
        dual = np.divide(size * length, slack, out=np.zeros(g.size), where=pair)
        recent: deque[float] = deque(maxlen=5)
        for _ in range(80):
            imbalance, excess = self._stationarity(force, rows, dual), g + slack
            error = max(np.abs(imbalance).max(initial=0), np.abs(excess).max(initial=0))
            mu = float(slack @ dual) / max(pair.sum(), 1)
            if max(error, mu / length) <= 1e-13 * size:
                return
            target = max(0.1 * mu, min(mu, 0.01 * error * length))
            dx, d_slack, d_dual = self._direction(
                x, force, rows, slack, dual, imbalance, excess, target
            )
            shrink = np.concatenate([-d_slack[pair] / slack[pair], -d_dual[pair] / dual[pair]])
            recent.append(
                np.linalg.norm([*map(np.linalg.norm, (imbalance, excess, slack * dual / length))])
            )
            for t in 0.3 ** np.arange(12) / max(1.0, shrink.max(initial=0) / 0.99):
                trial = box.clip(x + t * dx)
                try:
                    new_force, g, new_rows = self._evaluate(trial)
                except EqrefError:
                    continue
                new_slack, new_dual = slack + t * d_slack, dual + t * d_dual
                parts = (
                    self._stationarity(new_force, new_rows, new_dual),
                    g + new_slack,
                    new_slack * new_dual / length,
                )
                if np.linalg.norm([*map(np.linalg.norm, parts)]) <= (1 - 0.01 * t) * max(recent):
                    break
            else:
                return
            x, force, rows, slack, dual = trial, new_force, new_rows, new_slack, new_dual
            yield x

    def _direction(
        self, x: Array, force: Array, rows: Matrix, slack: Array, dual: Array,
        imbalance: Array, excess: Array, target: float,
    ) -> tuple[Array, Array, Array]:  # fmt: skip
        pair, safe = self.is_inequality, np.where(self.is_inequality, slack, 1.0)
        # An inequality's multiplier changes by pull + stiffness * (the change in g).
        stiffness = np.where(pair, dual / safe, 1 / SHIFT)
        pull = np.where(pair, target / safe - dual, 0.0) + stiffness * excess
        (row_stiffness, bound_stiffness), (row_pull, bound_pull) = map(
            self._gather, (stiffness, self.sign * pull)
        )
        give = 1 / np.maximum(row_stiffness, 1e-30)
        matrix = self.matrix(x, force, self.factor * self._gather(self.sign * dual)[0])
        z, change = solve_saddle(
            scaled(matrix[self.free][:, self.free], self.unit, self.unit),
            bound_stiffness + SHIFT, rows, give, -imbalance - bound_pull, -row_pull * give,
        )  # fmt: skip
        moves = np.concatenate([change * give - row_pull * give, z])
        dg = self.sign * moves[self.source]
        dx = np.zeros(x.size)
        dx[self.free] = self.unit * z
        return dx, (-excess - dg) * pair, pull + stiffness * dg
