"""Projection and contraction on the paper's subproblem. This method is not the paper's.

The chapter "A method with nothing to tune" derives it, and proves that it converges.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.linalg import norm

from ..checks.certify import best_multipliers
from ..checks.kkt import Checker
from ..errors import EqrefError
from ..model.model import Model, Point
from ..model.problem import Problem
from ..numerics.linalg import ROUND_OFF, Array
from ..paper.subproblem import Gap, solve_quadratic
from ..record import Iterate, Row, Work
from ..result import Result
from ..run import Callback, Controls, Method, Start, certificate_tol, run

ACCEPTED = 0.9  # the curvature may be this share of α; below 1, the halfspace cuts x off
MARGIN = 1.5  # of α over the curvature, and of the penalty weights over the multipliers
RELAXATION = 1.5  # any factor below 2 brings x nearer to every point of the halfspace
LEAST_ALPHA = 1e-12  # relative to the first α; where F is constant, α would halve for ever
FORGETFUL = 100  # iterations in which the weights may fall; the proof needs them to rise in the end


class State(NamedTuple):
    """The accepted subproblem at an iterate, with its α and the penalty weights."""

    at: Gap
    alpha: float
    weights: Array


def contraction_steps(model: Model, x: Array, work: Work) -> Iterator[State]:
    """The method. It ends only when d is zero up to round-off."""
    # Step 0. Where F(x) = 0, a point nearby shows the size of F.
    point, box = model.at(x), model.box
    size = norm(point.force) or norm(model.F(box.nudged(x, box.unit(x)))) or 1.0
    alpha = first_alpha = size / max(1.0, norm(x))
    weights = np.zeros(point.c.size)
    for k in count():
        while True:
            # Step 1: the subproblem of F
            at = solve_quadratic(model, point, np.full(x.size, alpha))
            work.nsub += 1
            if norm(at.d) <= ROUND_OFF * norm(box.unit(at.x)):
                yield State(at, alpha, weights)
                return
            # Step 2: look ahead to y. By convexity c(y) <= bend, which removes round-off from c.
            ahead, d = _where_finite(model, at.y), at.d
            if ahead is None:
                alpha *= 2
                continue
            bend = (ahead.region.rows @ d - point.region.rows @ d)[: weights.size]
            penalty = weights @ np.maximum(np.minimum(ahead.c, bend), 0)
            curvature = norm(ahead.force - point.force) / norm(d) + penalty / (d @ d)
            if curvature <= ACCEPTED * alpha:
                break
            alpha = MARGIN * curvature
        yield State(at, alpha, weights)
        # Step 3: move towards the halfspace that holds the solutions
        normal = ahead.force - point.force - alpha * d
        depth = -normal @ d - penalty
        x = box.clip(at.x - RELAXATION * depth / (normal @ normal) * normal)
        point = _where_finite(model, x) or ahead
        # Step 4: α follows the curvature, and the weights follow the multipliers
        alpha = max(MARGIN * curvature, alpha / 2, LEAST_ALPHA * first_alpha)
        weights = np.maximum(MARGIN * at.multipliers, weights / 2 if k < FORGETFUL else weights)


def _where_finite(model: Model, x: Array) -> Point | None:
    """Beyond the theorem: a step onto a pole, as of log x on its bound, is taken back."""
    try:
        return model.at(x)
    except EqrefError:
        return None


def contraction_iterates(model: Model, tol: float, start: Array, work: Work) -> Iterator[Iterate]:
    """The points y, which lie in D. A short d ends the run only if y passes its check."""
    check_below = tol
    for at, alpha, _ in contraction_steps(model, start, work):
        row = Row(alpha, residual=norm(at.d), step=1.0, kind="contraction")
        if at.x is start:
            yield Iterate(start, row._replace(step=0.0, kind="start"), solution=at.qp)
        error = float(np.max(np.abs(at.d) / model.box.unit(at.y)))
        if error <= check_below:
            checker = Checker(model, model.at(at.y), certificate_tol(tol), start)
            verdict = checker.certificate(*best_multipliers(checker, at.qp.of_rows))
            if verdict.ok or checker.objection:
                yield Iterate(at.y, row, error, at.qp, verdict)
            check_below = error / 2  # a check costs several iterations
        yield Iterate(at.y, row, math.inf, at.qp)


def projection_contraction(
    problem: Problem,
    x0: Start = None,
    *,
    tol: float = 1e-8,
    maxiter: int = 10_000,
    callback: Callback = None,
    time_limit: float | None = None,
    progress: bool = False,
) -> Result:
    """A method with nothing to tune, which converges if F is monotone. It needs no Jacobian.

    Each iteration solves the subproblem of `gap` for F, looks ahead to its minimiser y, and moves
    towards a halfspace that holds the solutions. It finds α itself, and the multipliers set the
    penalty. The proof asks for finite bounds, a Slater point, and F and ∇c that are Lipschitz
    within the bounds. The units of f and c do not matter, but those of x do.

    Parameters
    ----------
    problem : Problem
    x0, maxiter, callback, time_limit, progress
        As in `solve`.
    tol : float
        Stop when each entry of d = y - x is at most ``tol`` in the units of `certify`, and y
        passes `certify` at 100 tol, kept within [1e-6, 0.5].

    Returns
    -------
    Result
        Its history holds the start and the points y. There is no ε or ψ, so these are NaN.

    Examples
    --------
    >>> eqref.projection_contraction(eqref.examples.rotation()).x.round(6)
    array([0.3, 0.2])
    """
    model, controls = problem.model, Controls(tol, maxiter, callback, time_limit, progress)
    iterates = partial(contraction_iterates, model, tol)
    method = Method("projection_contraction", iterates, certificate_tol(tol), {}, long_steps=True)
    return run(method, model, x0, controls)
