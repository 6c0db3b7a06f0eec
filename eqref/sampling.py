"""Pairs of points of D on which an assumption is likely to fail, if it fails at all."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .inputs import Array, Matrix
from .problem import Problem
from .qp import project


class Sampler:
    """Draws from D. Where a bound is missing, it stays within ten units of ``centre``."""

    def __init__(self, problem: Problem, centre: Array, seed: int) -> None:
        self.problem, self.centre, self.rng = problem, centre, np.random.default_rng(seed)
        box = problem._box
        radius = np.where(np.isfinite(box.width), np.inf, 10 * box.unit(centre))
        self.low, self.high = box.clip(centre - radius), box.clip(centre + radius)
        # Many points of D show its affine hull, and their mean lies in its relative interior.
        cloud = np.array([project(problem, self.corner()) for _ in range(2 * problem.n + 20)])
        self.mean, width = cloud.mean(0), self.high - self.low
        _, spread, axes = np.linalg.svd((cloud - self.mean) / (width + (width == 0)), False)
        self.basis = width[:, None] * axes[spread > 1e-7].T

    def corner(self) -> Array:
        return np.where(self.rng.random(self.low.size) < 0.5, self.low, self.high)

    def into_d(self, x: Array) -> Array:
        return self.problem._box.clip(0.999 * project(self.problem, x) + 0.001 * self.mean)

    def point(self) -> Array:
        """A random point; some lie near a corner or near the centre, where faults like to sit."""
        x, lot = self.rng.uniform(self.low, self.high), self.rng.random()
        if lot < 0.3:
            x += self.rng.uniform(0.9, 1) * ((self.corner() if lot < 0.2 else self.centre) - x)
        return self.into_d(x)

    def pairs(self, count: int) -> Iterator[tuple[Array, Array]]:
        """Random pairs, then pairs along which F, f(x, .) or a constraint curves least."""
        problem = self.problem
        for k in range(count):
            x, y = self.point(), self.point()
            yield x, x + (y - x) / 10 if k % 2 else y
        if self.basis.size:
            yield from self.flattest(
                lambda x: problem._box.rough_jacobian(problem._F, x, problem._F(x)), 1 + count // 2
            )
            yield from self.flattest(
                lambda x: problem._hess_y(x, x, problem._F(x)), 1 + count // 25
            )
            for given in problem._curved:
                weights = np.ones(given.values(self.mean).size)
                yield from self.flattest(
                    partial(given.hessian, multipliers=weights), 1 + count // 25
                )

    def flattest(
        self, matrix_at: Callable[[Array], Matrix], tries: int
    ) -> Iterator[tuple[Array, Array]]:
        """Search for the point and direction of the least eigenvalue of the symmetric part."""
        least, x, d = np.inf, self.mean, self.mean
        for k in range(tries):
            if k < 2 and tries > 5:
                trial = self.into_d((self.low, self.high)[k])
            elif 2 * k < tries:
                trial = self.point()
            else:  # vary the best point so far
                others = self.corner() if k % 2 else self.low
                trial = self.into_d(np.where(self.rng.random(x.size) < 0.3, others, x))
            reduced = self.basis.T @ (matrix_at(trial) @ self.basis)
            values, vectors = np.linalg.eigh(reduced + reduced.T)
            if values[0] < least:
                least, x, d = values[0], trial, self.basis @ vectors[:, 0]
        for pull in (0.0, 0.01, 0.3):  # further inside, there is room for a longer step
            start = x + pull * (self.mean - x)
            for t in np.outer(0.1 * 0.5 ** np.arange(12), [1, -1]).flat:
                if self.holds(start + t * d):
                    yield start, self.problem._box.clip(start + t * d)
                    break

    def holds(self, x: Array) -> bool:
        return bool((np.abs(project(self.problem, x) - x) <= 1e-10 * (self.high - self.low)).all())
