"""`solve`: Newton steps, then an interior path, then Algorithm 2. This goes beyond the paper."""

import math
from collections.abc import Generator, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from ..checks.feasibility import require_nonempty
from ..checks.kinks import find_kink
from ..checks.kkt import Checker
from ..errors import EqrefError, require_dense
from ..model.model import Model, Point
from ..model.problem import Problem
from ..numerics.affine import Step
from ..numerics.linalg import Array, inverse_row_norms
from ..numerics.sets import signed
from ..paper.algorithms import algorithm2_steps
from ..paper.methods import default_rho, iterates
from ..paper.objective import Quadratic
from ..paper.subproblem import as_gap, solve_quadratic
from ..record import Iterate, Work
from ..result import Result
from ..run import MARGIN, REMEDIES, Callback, Controls, Method, Start, certificate_tol, run
from .matrix import NewtonMatrix
from .newton import Trial, choose_weights, is_in_d, newton_steps, relative_length
from .path import Path

CUT = 0.75  # of the residual, by a step that is kept. From afar, Newton on a ball cuts by 1/2
STEP_SIZES = 1.0, 0.5  # the half step serves when the first tangents of c promise too much room
MOST_NEWTON_STEPS = 1000  # in a row; any finite limit leaves Algorithm 2 the last word
AGED = 10  # the weights are renewed when one of them is off by this factor
HORIZON = 1e15  # times the size of the start: so far off, the start is lost in round-off
# Each path's start: how far off it is drawn, in units, and its spread. The first is near the best
# point, the second deep inside, for a far solution. The rest serve problems that are not monotone.
STARTS = [(0, 1.0), (0, 1e4), *[(1, 0.03), (3, 0.03), (10, 1.0), (30, 0.03)] * 4]
OFF_BOUNDS = 0.01  # units, where a function may be singular
KINK = (
    "{} has a kink near x, where its derivative jumps. Write the model in a smooth form: see "
    '"Kinks" in the chapter "Solving your own problem"'
)
MAY_BE_UNBOUNDED = " If C is unbounded, there may be no solution: add bounds, and see if they bind."


def solve(
    problem: Problem,
    x0: Start = None,
    *,
    tol: float = 1e-8,
    maxiter: int = 500,
    callback: Callback = None,
    time_limit: float | None = None,
    progress: bool = False,
) -> Result:
    """Solve an equilibrium problem, with no parameter to tune, and certify the answer.

    It takes Newton steps on the KKT equations for as long as they cut the residual fast. When they
    do not, it follows an interior path to its end, from other starts too if need be. When that
    fails as well it runs Algorithm 2, which converges if f is strictly ∇-monotone.

    If the Jacobian of F is sparse, so is everything else. A problem with a dense one, or one that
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
        In seconds. It is overrun by at most one call of your functions or one factorisation,
        and by the few calls of the certificate if the last iterate is all but a solution.
    progress : bool
        Show a progress bar.

    Notes
    -----
    Ctrl-C raises KeyboardInterrupt as usual, and the exception's ``result`` is the run so far.

    Examples
    --------
    >>> result = eqref.solve(eqref.examples.shifted_example())
    >>> result.success, result.x.round(8), result.multipliers.round(8)
    (True, array([0.6, 0.8]), array([2.]))
    """
    model, controls = problem.model, Controls(tol, maxiter, callback, time_limit, progress)
    if not model.jac:
        require_dense(model.n, f"The derivative of {model.lacks[0]}, by finite differences,")
    hint = "" if np.isfinite(model.box.width).all() else MAY_BE_UNBOUNDED
    remedies = {k: REMEDIES[k] + hint for k in ("max_iterations", "stalled", "uncertified")}

    def steps(x: Array, work: Work) -> Iterator[Iterate]:
        return Solver(model, tol, x, work).iterates()

    return run(Method("solve", steps, certificate_tol(tol), remedies, True), model, x0, controls)


class Solver:
    """An iterate that meets the KKT conditions comes with its certificate, which ends the run."""

    def __init__(self, model: Model, tol: float, x: Array, work: Work) -> None:
        self.model, self.tol, self.start, self.work = model, tol, x, work
        self.matrix = NewtonMatrix(model)

    def iterates(self) -> Iterator[Iterate]:
        model, box, rng = self.model, self.model.box, np.random.default_rng(0)
        best, kinks = None, list[str]()
        try:
            first = self.trial(model.at(self.start))
        except EqrefError as error:  # a path may still get on, since it starts off the bounds
            failure = error
            yield Iterate(self.start)
        else:
            best = yield from self.newton(first, "start")

        for k, (reach, spread) in enumerate(STARTS):
            x = box.sample(rng, best.point.x if best else self.start, reach)
            try:
                point = model.at(box.inside(x, OFF_BOUNDS * box.unit(x)))
                path = Path(model, self.matrix, point, spread, self.work)
            except EqrefError:
                if best is None and k == 0:
                    break
                continue
            path.follow()
            if end := self.land(path):
                yield end
            if k == 0:
                if best and self.certified(best, "", math.inf):
                    return
                require_nonempty(model.C, self.start, path.now.point.c)
            if better := self.better(path.now.point, best):
                best = yield from self.newton(better, "path")
            # One path may jam at a kink on its way. Two have been drawn to it.
            kinks += filter(None, [find_kink(model, [state.point.x for state in path.recent])])
            if len(kinks) == 2:
                raise EqrefError(KINK.format(kinks[-1]), "stalled")
        if best is None:
            raise failure
        yield from self.descend(best)

    def newton(self, trial: Trial, kind: str) -> Generator[Iterate, None, Trial]:
        """Yield the trial, and Newton steps from it for as long as they cut the residual."""
        model, t = self.model, float(kind != "start")
        for _ in range(MOST_NEWTON_STEPS):
            x, (trial, d) = trial.point.x, self.newton_step(trial)
            # A small residual can hide a large error, which the Newton step estimates.
            error = (
                math.inf
                if d is None
                else relative_length(model, x, np.maximum(abs(d), abs(trial.at.d)))
            )
            move = self.search(trial, d) if d is not None and error > self.tol else None
            is_last = not move and error <= MARGIN * max(self.tol, model.box.precision.probe)
            end = self.certified(trial, kind, error, t) if is_last else None
            yield end or trial.as_iterate(t, kind, error if error > self.tol else math.inf)
            if np.abs(x).max() > HORIZON * model.box.unit(self.start).max():
                raise EqrefError("The iterates grow without bound", "diverged")
            if not move:
                break
            (trial, t), kind, reached = move, "newton", trial
        else:
            return reached
        return trial

    def newton_step(self, trial: Trial) -> tuple[Trial, Array | None]:
        """The trial, with new weights if the old ones have aged, and the step if there is one."""
        model, point = self.model, trial.point
        with suppress(EqrefError):
            matrix = self.matrix(point, trial.at.solution.of_rows)
            weights = choose_weights(model, point, matrix)
            if np.abs(np.log(weights / trial.weights)).max() > math.log(AGED):
                trial = self.trial(point, weights)
            unit = trial.weights**-0.5
            factor = inverse_row_norms(point.region.rows, unit)
            for step in newton_steps(
                model, point, matrix, trial.at.solution, unit, factor, self.work
            ):
                return trial, step.d
        return trial, None

    def search(self, trial: Trial, d: Array) -> tuple[Trial, float] | None:
        box, x = self.model.box, trial.point.x
        # A nearly singular matrix must not send the user's functions a huge argument.
        d = d / max(1.0, np.abs(d / np.maximum(box.reach(x), 100 * np.abs(trial.at.d))).max())
        for t in STEP_SIZES:
            with suppress(EqrefError):
                if new := self.better(self.model.at(box.clip(x + t * d)), trial):
                    return new, t
        return None

    def better(self, point: Point, best: Trial | None) -> Trial | None:
        """The point as a trial, if it lies in D and cuts the residual."""
        with suppress(EqrefError):
            if is_in_d(self.model, point.x):
                new = self.trial(point, best.weights if best else None)
                if best is None or new.residual < CUT * best.residual:
                    return new
        return None

    def land(self, path: Path) -> Iterate | None:
        """A Newton step from the path's end onto the bounds, or the end itself if it is better."""
        model, last, own = self.model, path.now.point, path.multipliers()
        (unit, factor), ends = path.scaling(), []

        def candidates() -> Iterator[tuple[Point, Step]]:
            with suppress(EqrefError):
                matrix = self.matrix(last, own.of_rows)
                for step in newton_steps(model, last, matrix, own, unit, factor, self.work):
                    yield model.at(model.box.clip(last.x + step.d)), step
            if is_in_d(model, last.x):
                yield last, own

        for point, multipliers in candidates():
            trial = _with_multipliers(model, point, unit**-2, multipliers.of_rows)
            if end := self.certified(trial, "path"):
                ends.append(end)
                if end.error <= self.tol:
                    break
        return min(ends, key=lambda end: end.error, default=None)

    def descend(self, best: Trial) -> Iterator[Iterate]:
        """Algorithm 2 on the user's own f, with the last weights as α h."""
        model, alpha, largest = self.model, best.alpha, best.largest_multiplier
        steps = partial(
            algorithm2_steps,
            alpha=alpha,
            beta=0.1,
            gamma=0.5,
            delta=0.0,
            p=1,
            rho=lambda j: default_rho(j) / largest,
        )
        try:
            for new in iterates(
                steps, model, Quadratic(best.weights / alpha), 1, best.point.x, self.work
            ):
                if new.row.kind != "start":
                    yield new._replace(error=new.error / model.box.unit(new.x).min())
        except EqrefError as error:
            if error.status == "infeasible":  # which require_nonempty did not confirm
                raise EqrefError(
                    "The tangents of c leave no room: C may have no Slater point", "stalled"
                ) from None
            raise

    def trial(self, point: Point, weights: Array | None = None) -> Trial:
        if weights is None:
            weights = choose_weights(self.model, point, self.matrix.jacobian(point))
        self.work.nsub += 1
        return Trial(point, weights, solve_quadratic(self.model, point, weights))

    def certified(
        self, trial: Trial, kind: str, error: float | None = None, t: float = 1.0
    ) -> Iterate | None:
        """The trial with its certificate, if it meets the KKT conditions with its multipliers."""
        checker = Checker(self.model, trial.point, certificate_tol(self.tol))
        certificate = checker.certificate(trial.at.solution.of_rows)
        if not certificate.kkt_residual <= certificate.tol:
            return None
        iterate = trial.as_iterate(t, kind, certificate.kkt_residual if error is None else error)
        return iterate._replace(certificate=certificate)


def _with_multipliers(model: Model, point: Point, weights: Array, of_rows: Array) -> Trial:
    """Once the rows' multipliers are known, the subproblem needs no QP, only clipping."""
    x, force, c, region = point
    of_rows = signed(of_rows, region.low, region.high)
    slope = force + of_rows @ region.rows
    d = np.clip(-slope / weights, region.lower, region.upper)
    solution = Step(d, of_rows, weights * (-slope / weights - d))
    return Trial(point, weights, as_gap(x, c, x + d, (force + weights * d / 2) @ d, solution))
