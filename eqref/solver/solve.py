"""`solve`: Newton steps, then an interior path, then Algorithm 2. This goes beyond the paper."""

from collections.abc import Generator, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice

import numpy as np

from ..checks.feasibility import require_nonempty
from ..checks.kinks import find_kink
from ..errors import EqrefError, require_dense
from ..model.model import Model, Point
from ..model.problem import Problem
from ..numerics.affine import Step
from ..numerics.linalg import Array
from ..numerics.sets import signed
from ..paper.algorithms import algorithm2_steps
from ..paper.methods import as_iterates
from ..paper.objective import Quadratic
from ..paper.subproblem import as_gap
from ..record import Iterate, Work
from ..result import Result
from ..run import REMEDIES, Callback, Controls, Method, Start, certificate_tol, run
from .newton import newton, steps_into_d
from .path import Path
from .trial import Judge, Trial

# Each path's start: how far off it is drawn, in units, and its spread. The first is near the best
# point, the second deep inside, for a far solution. The rest serve problems that are not monotone.
STARTS = [(0, 0.2), (0.3, 1e4), *[(1, 0.03), (3, 0.03), (10, 1.0), (30, 0.03)] * 4]
DESCEND_AFTER = 1, 5  # these paths, if they jam; two must fail before it is worth the QPs
DESCENTS = 10  # steps of Algorithm 2 between restarts, which may bring Newton's method within reach
BOLDNESS = 1e3  # by which they may divide α, to cross a wide plain in one step
SMOOTH_FORM = (
    'Write the model in a smooth form: see "Kinks" in the chapter "Solving your own problem".'
)
NO_ROOM = "The tangents of c leave no room: C may have no Slater point"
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
    method = Method("solve", partial(_iterates, model, tol), certificate_tol(tol), remedies, True)
    return run(method, model, x0, controls)


def _iterates(model: Model, tol: float, start: Array, work: Work) -> Iterator[Iterate]:
    """The run ends at the first iterate that comes with a certificate."""
    judge, rng = Judge(model, tol, start, work), np.random.default_rng(0)
    best, kinks = None, list[str]()

    # 1. Newton steps
    try:
        first = judge.trial(model.at(start))
    except EqrefError as error:  # a path may still get on, since it starts off the bounds
        failure = error
        yield Iterate(start)
    else:
        best = yield from newton(judge, first, "start")

    # 2. Paths. An end that is no solution, yet the best point so far, gets Newton steps too.
    for k, (reach, spread) in enumerate(STARTS):
        try:
            path = Path(
                judge, model.box.sample(rng, best.point.x if best else start, reach), spread
            )
        except EqrefError:
            if best is None and k == 0:
                break
            continue
        path.follow()
        if end := _land(judge, path):
            yield end
        if k == 0:  # before any restart: is the best point good enough, and is there any point?
            if best and judge.certified(best, Iterate(best.point.x)):
                return
            require_nonempty(model.C, start, path.now.point.c)
        if better := judge.better(path.now.point.x, best):
            best = yield from newton(judge, better, "path")
        if best and k in DESCEND_AFTER and path.is_jammed:
            best = yield from _descend_a_little(judge, best)
        kink = best and find_kink(model, [best.point.x])
        kinks += filter(None, [kink or find_kink(model, [state.point.x for state in path.recent])])
        if len(kinks) == 2:  # one path may jam at a kink on its way, but two have been drawn to it
            raise EqrefError(kinks[-1], "stalled", SMOOTH_FORM)

    # 3. Algorithm 2
    if best is None:
        raise failure
    yield from _descend(judge, best)


def _descend_a_little(judge: Judge, best: Trial) -> Generator[Iterate, None, Trial]:
    """Where F is flat or steep, a path is lost and descent is not. Newton steps take over again."""
    # A subproblem that is not linear in y sees the curvature of f itself, so α may be far smaller.
    last, boldness = None, 1.0 if judge.model.is_linear_in_y else BOLDNESS
    with suppress(EqrefError):
        for new in islice(_descend(judge, best, boldness), DESCENTS):
            if last:
                yield last
            last = new._replace(error=np.inf)
    reached = judge.better(last.x, None) if last else None
    return (yield from newton(judge, reached, "descent")) if reached else best


def _land(judge: Judge, path: Path) -> Iterate | None:
    """A Newton step from the path's end onto the bounds, or the end itself if it is better."""
    model, last, own = judge.model, path.now.point, path.multipliers()
    (unit, factor), ends = path.scaling(), []

    def candidates() -> Iterator[tuple[Point, Step]]:
        with suppress(EqrefError):
            matrix = judge.matrix(last, own.of_rows)
            for step in steps_into_d(judge, last, matrix, own, unit, factor):
                if (np.abs(step.d) <= path.unit).all():  # or the matrix was singular
                    yield model.at(model.box.clip(last.x + step.d)), step
        if judge.is_in_d(last.x):
            yield last, own

    for point, multipliers in candidates():
        trial = _with_multipliers(point, unit**-2, multipliers.of_rows)
        end = judge.certified(trial, trial.as_iterate(1.0, "path", np.inf))
        if end and end.certificate is not None:
            ends.append(end._replace(error=end.certificate.kkt_residual))
            if ends[-1].error <= judge.tol:
                break
    return min(ends, key=lambda end: end.error, default=None)


def _with_multipliers(point: Point, weights: Array, of_rows: Array) -> Trial:
    """Once the rows' multipliers are known, the subproblem needs no QP, only clipping."""
    x, force, c, region = point
    of_rows = signed(of_rows, region.low, region.high)
    slope = force + of_rows @ region.rows
    d = np.clip(-slope / weights, region.lower, region.upper)
    solution = Step(d, of_rows, weights * (-slope / weights - d))
    return Trial(point, weights, as_gap(x, c, x + d, (force + weights * d / 2) @ d, solution))


def _descend(judge: Judge, best: Trial, boldness: float = 1.0) -> Iterator[Iterate]:
    """Algorithm 2 on the user's own f, with the last weights as α h. δ = 0 never makes it crawl."""
    model, (alpha, epsilon) = judge.model, best.parameters()
    steps = partial(
        algorithm2_steps,
        alpha=alpha / boldness,
        rho=lambda j: epsilon * 0.5**j,
        beta=0.1,
        gamma=0.25,
        delta=0.0,
        p=1,
    )
    h = Quadratic(best.weights / alpha)
    try:
        for new in as_iterates(steps, model, h, 1, best.point.x, judge.work):
            if new.row.kind != "start":
                yield new._replace(error=new.error / model.box.unit(judge.start).min())
    except EqrefError as error:
        if error.status == "infeasible":  # which require_nonempty did not confirm
            raise EqrefError(NO_ROOM, "stalled") from None
        raise
