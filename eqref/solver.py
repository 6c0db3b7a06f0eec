"""`solve`: Algorithm 2 with safeguarded Newton steps. This goes beyond the paper."""

import math
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from .certificate import check_point
from .descent import Algorithm2, Parameter, default_rho
from .feasibility import find_feasible
from .inputs import Array, EqrefError, Matrix, as_point, in_range, require_dense
from .linalg import inverse_row_norms
from .merit import Gap, as_gap
from .newton import NewtonMatrix, newton_step
from .path import CentralPath
from .problem import Polyhedron, Problem
from .qp import nearest, project
from .result import Result, Row
from .subproblem import solve_affine

CUT = 0.9  # a proposal is accepted if it cuts the best residual so far by this factor
MAX_RESCALINGS = 50  # finite, so that the tail of a run has a fixed α and h
MAX_PATHS = 8


class Point(NamedTuple):
    """An iterate, with the subproblem of the variational inequality of F: a single QP."""

    x: Array
    force: Array
    region: Polyhedron
    at: Gap
    residual: float


Move = tuple[Point, float, str]  # the new point, the step size and the kind of step


class Accelerated(Algorithm2):
    name = "solve"
    least_step = 1e-9  # a path is a better use of time than shorter steps

    def __init__(self, problem: Problem, callback: Any, time_limit: float, bar: Any) -> None:
        super().__init__(problem, 1.0, 0.1, 0.5, 1, default_rho, None)
        self.callback, self.deadline, self.bar = callback, time.monotonic() + time_limit, bar
        self.matrix, self.rng = NewtonMatrix(problem), np.random.default_rng(0)
        self.weights = self.c_scale = np.zeros(0)
        self.best, self.c_size = math.inf, np.zeros(())
        self.rescalings = self.paths = self.refusals = 0
        self.descending: Gap | None = None  # Algorithm 2's own subproblem, while it has the lead

    def loop(self, x: Array, tol: float, maxiter: int) -> Result:
        x = self.record.x = project(self.problem, x)
        force, box = self.problem._F(x), self.problem._box
        self.horizon = 1e15 * box.unit(x).max()
        self.weights = choose_weights(self.problem, x, force, self.matrix.jacobian(x, force))
        point = self.rescaled(x, force, *self.problem._linearize(x))
        self.report(point, 0.0, "start")
        while True:
            self.check_limits(point.x)
            point, step = self.newton(point)
            if self.is_settled(point, step, tol) and (result := self.succeed(point, tol)):
                return result
            if self.record.nit == maxiter:
                what = f"The residual is above tol after {maxiter} iterations"
                return self.fail(point, "max_iterations", what)
            move = self.try_newton(point, step)
            # A refused step is put down to round-off if it is short, or if a path failed as well.
            is_stuck = not move and (self.paths or self.relative(point, step) <= 100 * tol)
            is_near = self.relative(point, point.at.d) <= 10 * tol
            if is_stuck and is_near and (result := self.succeed(point, tol)):
                return result
            try:
                point, t, kind = move or self.fall_back(point)
            except EqrefError as error:
                if error.status in ("time_limit", "diverged"):
                    raise
                if is_stuck and (result := self.succeed(point, tol)):
                    return result
                if not (move := self.last_resort(point)):
                    return self.succeed(point, tol) or self.fail(point, error.status, str(error))
                point, t, kind = move
            self.report(point, t, kind)

    def try_newton(self, point: Point, step: Array) -> Move | None:
        for t in (1.0, 0.5, 0.25) if step.any() else ():
            if new := self.accept(point.x + t * step):
                return new, t, "newton"
        return None

    def fall_back(self, point: Point) -> Move:
        """A step of Algorithm 2, unless a path is due and its end is accepted."""
        self.refusals += 1
        if self.refusals == 2:
            self.require_nonempty(point)
        is_due = self.refusals >= 2 ** (self.paths + 1)
        return (is_due and self.follow_path(point)) or self.descend(point)

    def last_resort(self, point: Point) -> Move | None:
        """Algorithm 2 cannot go on, so try the paths that are left."""
        self.require_nonempty(point)
        while self.paths < MAX_PATHS:
            if move := self.follow_path(point):
                return move
        return None

    def require_nonempty(self, point: Point) -> None:
        """Raise if C is empty by more than the round-off in c."""
        find_feasible(self.problem, point.x, -1e-9 * self.c_size)

    def accept(self, x: Array) -> Point | None:
        """The safeguard."""
        with suppress(EqrefError):
            point = self.probe(nearest(self.problem, x, self.weights))
            if point.residual < CUT * self.best:
                self.best, self.descending = point.residual, None
                self.epsilon = Parameter("rho", default_rho)
                return point
        return None

    def newton(self, point: Point) -> tuple[Point, Array]:
        """The Newton step, zero if there is none; and new weights if the old ones have aged."""
        (x, force, region, at, _), box = point, self.problem._box
        try:
            matrix = self.matrix(x, force, at._solution.row_multipliers)
        except EqrefError:  # a difference stepped off a function's domain
            return point, np.zeros(x.size)
        if self.rescalings < MAX_RESCALINGS:
            weights = choose_weights(self.problem, x, force, matrix)
            if np.abs(np.log10(weights / self.weights)).max() > 1:
                self.weights, self.rescalings = weights, self.rescalings + 1
                point = self.rescaled(x, force, at.c, region)
        self.record.nlin += 1
        try:
            step = newton_step(matrix, force, region, point.at._solution, self.weights)
        except EqrefError:
            return point, np.zeros(x.size)
        # A nearly singular matrix must not send the user's functions a huge argument.
        step, radius = box.clip(x + step) - x, np.maximum(box.reach(x), 100 * np.abs(point.at.d))
        return point, step / max(1.0, np.abs(step / radius).max())

    def is_settled(self, point: Point, step: Array, tol: float) -> bool:
        """A small residual can hide a large error; the Newton step estimates the error itself."""
        if self.record.rows[-1].kind == "path":  # one more step lands exactly on the bounds
            return False
        unit = self.problem._box.unit(point.x)
        goal = tol * np.minimum(unit, np.maximum(np.abs(point.x).max(), 1e-3 * unit))
        return self.relative(point, point.at.d) <= tol and bool((np.abs(step) <= goal).all())

    def follow_path(self, point: Point) -> Move | None:
        """Propose the end of a central path: first from near x, then from ever farther off."""
        box = self.problem._box
        x = box.sample(self.rng, point.x, 3.0**self.paths) if self.paths else point.x
        x, self.paths = box.inside(x, 0.1 * box.unit(x)), self.paths + 1
        try:
            for end in CentralPath(self.problem, self.matrix, self.weights, x):
                self.record.nlin += 1
                self.check_limits(x := end)
        except EqrefError as error:
            if error.status == "time_limit":
                raise
        new = self.accept(x)
        return new and (new, 1.0, "path")

    def descend(self, point: Point) -> Move:
        """Steps 3 and 4 of Algorithm 2, on the user's own f with each c_i rescaled."""
        is_same = self.problem._is_affine  # then Algorithm 2's subproblem is that of a Point
        at = self.descending or (self.weigh(point.at) if is_same else self.subproblem(point.x)[1])
        t, x, self.descending = self.iterate(point.x, at)
        point = self.latest if is_same else self.probe(x)
        self.best = min(self.best, point.residual)
        return point, t, "descent"

    def subproblem(self, x: Array) -> tuple[Array, Gap]:
        self.check_limits(x)
        if self.problem._is_affine:
            self.latest = self.probe(self.problem._box.clip(x))
            return self.latest.x, self.weigh(self.latest.at)
        x, at = super().subproblem(x)
        return x, self.weigh(at)

    def weigh(self, at: Gap) -> Gap:
        return replace(at, c=at.c * self.c_scale, multipliers=at.multipliers / self.c_scale)

    def probe(self, x: Array) -> Point:
        return self.solved(x, self.problem._F(x), *self.problem._linearize(x))

    def solved(self, x: Array, force: Array, c: Array, region: Polyhedron) -> Point:
        self.record.nsub += 1
        self.c_size = np.maximum(self.c_size, np.abs(c))
        at = as_gap(x, c, solve_affine(self.problem, x, force, self.weights, region))
        return Point(x, force, region, at, self.size(at.d))

    def size(self, d: Array) -> float:
        return math.sqrt(self.weights @ d**2 / self.alpha)

    def relative(self, point: Point, step: Array) -> float:
        return float(np.abs(step / self.problem._box.unit(point.x)).max())

    def rescaled(self, x: Array, force: Array, c: Array, region: Polyhedron) -> Point:
        """Split the weights into α and h, and scale each c_i to a multiplier near 1 or below."""
        self.alpha = float(np.exp(np.log(self.weights).mean()))
        self.h = self.weights / self.alpha
        point = self.solved(x, force, c, region)
        unit = self.weights**-0.5
        pull = np.linalg.norm(force * unit) + np.linalg.norm(point.at.d / unit) or 1.0
        self.c_scale = pull * inverse_row_norms(region.rows, unit)[: c.size]
        self.best, self.descending = point.residual, None
        return point

    def report(self, point: Point, t: float, kind: str) -> None:
        psi = self.psi(self.weigh(point.at))
        row = Row(self.alpha, self.epsilon.value, psi, point.residual, t, kind)
        self.record.add(point.x, point.at, row)
        if self.bar is not None:
            self.bar.set_postfix(residual=f"{point.residual:.1e}", refresh=False)
            self.bar.update(kind != "start")
        if self.callback and kind != "start":
            state = OptimizeResult(x=point.x.copy(), nit=self.record.nit, residual=point.residual)
            try:
                stop = self.callback(state)
            except StopIteration:
                stop = True
            if isinstance(stop, (bool, np.bool_)) and stop:
                raise EqrefError("The callback stopped the run", "callback")

    def check_limits(self, x: Array) -> None:
        if time.monotonic() >= self.deadline:
            raise EqrefError("The time limit was reached", "time_limit")
        if np.abs(x).max() > self.horizon:
            raise EqrefError("The iterates grow without bound", "diverged")

    def succeed(self, point: Point, tol: float) -> Result | None:
        certificate = check_point(self.problem, point.x, max(1e-6, min(100 * tol, 0.5)))
        if not certificate.ok:
            if certificate.kkt_residual <= certificate.tol and math.isinf(certificate.gap):
                return self.record.result("uncertified", certificate.message, certificate)
            return None
        if self.relative(point, point.at.d) <= tol:
            return self.record.result("converged", certificate.message, certificate)
        what = f"Round-off keeps the residual above tol. {certificate.message}"
        return self.record.result("acceptable", what, certificate)

    def fail(self, point: Point, status: str, what: str) -> Result:
        certificate = check_point(self.problem, point.x, 1e-6)
        if status == "infeasible":  # which require_nonempty did not confirm
            status, what = "stalled", "The tangents of c leave no room: C may have no Slater point"
        if math.isinf(certificate.gap):
            what += ". The gap is unbounded at x, so there may be no solution, or a kink near x"
        return self.record.result(status, what, certificate)


def choose_weights(problem: Problem, x: Array, force: Array, matrix: Matrix) -> Array:
    """The diagonal α h that stands in for the Newton matrix, whatever the units of f and x.

    The weights balance |matrix| + |matrix'| so that its scaled rows sum to about one. A variable
    that the matrix hardly involves gets its weight from F.
    """
    size, unit = abs(matrix), problem._box.unit(x)
    least = np.abs(force) / problem._box.reach(x)
    length = unit
    for _ in range(4):
        weights = np.maximum((size @ length + length @ size) / (2 * length), least)
        energy = weights * unit**2
        weights = np.where(energy > 1e-30 * energy.max(), weights, (energy.max() or 1.0) / unit**2)
        length = weights**-0.5 if length is unit else np.sqrt(length * weights**-0.5)
    return weights


def solve(
    problem: Problem,
    x0: ArrayLike | Result | None = None,
    *,
    tol: float = 1e-8,
    maxiter: int = 500,
    callback: Callable[[OptimizeResult], Any] | None = None,
    time_limit: float | None = None,
    progress: bool = False,
) -> Result:
    """Solve an equilibrium problem, with no parameter to tune, and certify the answer.

    Each iteration tries a Newton step on the KKT equations and keeps it only if it cuts the best
    residual so far. Otherwise it takes a step of Algorithm 2, so that under condition (2) the
    best residual goes to zero. When Newton steps keep failing, the end of an interior path is tried
    under the same test. α and h are chosen from the Jacobian of F.

    If that Jacobian is sparse, so is everything else. A problem with a dense one, or one that
    needs finite differences, is refused above 10,000 variables.

    Parameters
    ----------
    problem : Problem
    x0 : array_like or Result, optional
        The start, projected onto D; a Result is a warm start. The default is the origin, moved
        to at least 1 from each bound or to the middle of a narrower interval.
    tol : float
        The accuracy sought in x_j, relative to the unit that `certify` defines. Success also
        needs `certify` to pass at max(1e-6, 100 tol).
    maxiter : int
    callback : callable, optional
        Called after each iteration with an object that has ``x``, ``nit`` and ``residual``. It
        stops the run by returning True or raising StopIteration.
    time_limit : float, optional
        In seconds. It is checked between subproblems, so a slow one overruns it.
    progress : bool
        Show a progress bar.

    Examples
    --------
    >>> result = eqref.solve(eqref.examples.shifted_example())
    >>> result.success, result.x.round(8), result.multipliers.round(8)
    (True, array([0.6, 0.8]), array([2.]))
    """
    if time_limit is not None:
        in_range("time_limit", time_limit, 0, math.inf, "[]")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable; got {type(callback).__name__}")
    if not problem._jac:
        require_dense(problem.n, "A Jacobian by finite differences")
    if x0 is None:
        x0 = problem._box.start()
    x0 = as_point("x0", x0.x if isinstance(x0, Result) else x0, problem.n)
    display: Any = nullcontext()
    if progress:
        from tqdm.auto import tqdm

        display = tqdm(desc="solve", unit="it")
    with display as bar:
        limit = math.inf if time_limit is None else time_limit
        return Accelerated(problem, callback, limit, bar).run(x0, tol, maxiter)
