"""Projections, and random monotone problems built around a chosen solution and multipliers."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import eqref


def nearest(point, n=None, **region):
    """The problem of the point of C nearest to this one."""
    return eqref.variational_inequality(lambda x: x - np.ravel(point), n or len(point), **region)


def planted(
    seed, *, n=None, degenerate=False, scaled=False, strength=1.0, derivatives=False, wrap=np.array
):
    """Return the problem, its solution, and the unit of each variable.

    ``strength`` is the size of the symmetric part of ∇F; if positive, the solution is unique.
    A degenerate problem has active constraints with zero multipliers, and repeated ones.
    """
    rng = np.random.default_rng(seed)
    n = n or int(rng.integers(1, 11))
    star, inward = rng.normal(size=n), rng.normal(size=n)
    root, skew = rng.normal(size=(2, n, n)) / n**0.5
    M = strength * (root @ root.T + 0.1 * np.eye(n)) + rng.choice([0, 1, 10]) * (skew - skew.T)
    cubic = strength * rng.choice([0, 0.3])
    unit = 10 ** rng.uniform(-4, 4, n) if scaled else np.ones(n)

    def factor():
        return 10 ** rng.uniform(-6, 6) if scaled else 1.0

    def multiplier():
        return 0.0 if degenerate and rng.random() < 0.5 else rng.uniform(0.1, 3)

    # Every active constraint lets star move along `inward`, which gives a Slater point.
    side = rng.choice(4, n, p=[0.5, 0.25, 0.2, 0.05])  # inside, on a bound, unbounded, fixed
    inward[side == 3] = 0
    low, high = star - rng.uniform(0.5, 5, n), star + rng.uniform(0.5, 5, n)
    low = np.where((side == 1) & (inward > 0) | (side == 3), star, low)
    high = np.where((side == 1) & (inward < 0) | (side == 3), star, high)
    if strength and not scaled:
        low[side == 2], high[side == 2] = -np.inf, np.inf
    force = (side == 1) * np.sign(inward) * [multiplier() for _ in range(n)]
    constraints = []
    for _ in range(rng.integers(0, 4) if inward.any() else 0):
        slope, shape, k = rng.normal(size=n), rng.normal(size=(n, n)) / n**0.5, factor()
        slope -= (slope @ inward / (inward @ inward) + 0.5) * inward
        room = rng.choice([0.0, 0.0, 1.0])
        force -= (room == 0) * multiplier() * slope

        def c(x, slope=slope, shape=shape, k=k, room=room):
            z = x / unit - star
            return k * (slope @ z + np.sum((shape @ z) ** 2) - room)

        def c_jac(x, slope=slope, shape=shape, k=k):
            return k * (slope + 2 * shape.T @ shape @ (x / unit - star)) / unit

        constraint = NonlinearConstraint(c, -np.inf, 0, c_jac) if derivatives else c
        constraints += [constraint] * (2 if degenerate and rng.random() < 0.3 else 1)
    if n > 2 and inward.any() and rng.random() < 0.5:
        A = rng.normal(size=(rng.integers(1, n // 2 + 1), n))
        A -= np.outer(A @ inward, inward) / (inward @ inward)
        force -= rng.normal(size=len(A)) @ A
        A = factor() * (np.vstack([A, A.sum(0)]) if degenerate else A)
        constraints.append(LinearConstraint(wrap(A / unit), A @ star, A @ star))
    k = factor()

    def F(x):
        z = x / unit
        return k * (M @ (z - star) + cubic * (z**3 - star**3) + force) / unit

    def jac(x):
        return wrap(k * (M + np.diag(3 * cubic * (x / unit) ** 2)) / np.outer(unit, unit))

    problem = eqref.variational_inequality(
        F,
        n,
        jac=jac if derivatives else None,
        constraints=constraints,
        bounds=Bounds(low * unit, high * unit),
    )
    return problem, star * unit, unit
