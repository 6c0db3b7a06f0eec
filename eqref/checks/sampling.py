"""Pairs of points of D on which an assumption is likely to fail, if it fails at all."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ..model.model import Model
from ..numerics.curvature import forward_jacobian
from ..numerics.linalg import Array, Matrix
from ..numerics.qp import inside, into

# These numbers only steer a search. Whatever it finds is then tested on its own merits.
RADIUS = 10  # units around the centre, where a bound is missing
FLAT = 1e-7  # a direction in which D is thinner than this, beside its box, is no part of it
INWARD = 0.001  # samples move this share of the way to the mean, off the boundary and its poles
CORNER, CENTRE = 0.2, 0.1  # the shares of samples near a corner and near the centre
VARIED = 0.3  # the share of the entries that a variation of the best point replaces
PULLS = 0.0, 0.01, 0.3  # towards the mean: further inside, there is room for a longer step
STEPS = np.outer(0.1 * 0.5 ** np.arange(12), [1, -1]).ravel()  # along a flat direction
INSIDE = 1e-10  # a point this near to D, beside its box, lies in it


class Sampler:
    """Draws from D. Where a bound is missing, it stays within ten units of ``centre``."""

    def __init__(self, model: Model, centre: Array, seed: int) -> None:
        self.model, self.centre, self.rng = model, centre, np.random.default_rng(seed)
        box = model.box
        radius = np.where(np.isfinite(box.width), np.inf, RADIUS * box.unit(centre))
        self.low, self.high = box.clip(centre - radius), box.clip(centre + radius)
        # Many points of D show its affine hull, and their mean lies in its relative interior.
        corners = [into(model.C.D, self.corner()) for _ in range(2 * model.n + 20)]
        cloud = np.array([*corners, inside(model.C.D, centre, box.unit(centre))])
        self.mean, width = cloud.mean(0), self.high - self.low
        _, spread, axes = np.linalg.svd((cloud - self.mean) / (width + (width == 0)), False)
        self.basis = width[:, None] * axes[spread > FLAT].T

    def corner(self) -> Array:
        return np.where(self.rng.random(self.low.size) < 0.5, self.low, self.high)

    def into_d(self, x: Array) -> Array:
        return self.model.box.clip((1 - INWARD) * into(self.model.C.D, x) + INWARD * self.mean)

    def point(self) -> Array:
        """A random point; some lie near a corner or near the centre, where faults like to sit."""
        x, lot = self.rng.uniform(self.low, self.high), self.rng.random()
        if lot < CORNER + CENTRE:
            x += self.rng.uniform(0.9, 1) * ((self.corner() if lot < CORNER else self.centre) - x)
        return self.into_d(x)

    def pairs(self, count: int) -> Iterator[tuple[Array, Array]]:
        """Random pairs, then pairs along which F, f(x, .) or a constraint curves least."""
        model, box = self.model, self.model.box
        for k in range(count):
            x, y = self.point(), self.point()
            yield x, x + (y - x) / 10 if k % 2 else y
        if self.basis.size:
            yield from self.flattest(
                lambda x: forward_jacobian(model.F, x, model.F(x), box, box.precision.probe / 10),
                1 + count // 2,
            )
            yield from self.flattest(lambda x: model.hess_y(x, x, model.F(x)), 1 + count // 25)
            for given in model.C.curved:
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
                trial = self.into_d(np.where(self.rng.random(x.size) < VARIED, others, x))
            reduced = self.basis.T @ (matrix_at(trial) @ self.basis)
            values, vectors = np.linalg.eigh(reduced + reduced.T)
            if values[0] < least:
                least, x, d = values[0], trial, self.basis @ vectors[:, 0]
        for pull in PULLS:
            start = x + pull * (self.mean - x)
            for t in STEPS:
                if self.holds(start + t * d):
                    yield start, self.model.box.clip(start + t * d)
                    break

    def holds(self, x: Array) -> bool:
        return bool((np.abs(into(self.model.C.D, x) - x) <= INSIDE * (self.high - self.low)).all())
