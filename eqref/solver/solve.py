"""`solve`: Newton steps, interior paths and best replies, then projection and contraction."""

from collections.abc import Generator, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice

import numpy as np

from ..checks.diagnosis import kink, not_monotone
from ..checks.feasibility import require_nonempty
from ..checks.replies import SEARCH_LIMIT, Replies
from ..errors import EqrefError, require_dense
from ..model.model import Model, Point
from ..model.problem import Problem
from ..numerics.affine import Step
from ..numerics.linalg import Array
from ..numerics.qp import into
from ..numerics.sets import signed
from ..paper.subproblem import as_gap
from ..record import Iterate, Work
from ..result import Result
from ..run import NO_ROOM, Callback, Controls, Method, Start, certificate_tol, run
from .contraction import contraction_iterates
from .newton import newton, steps_into_d
from .path import Path
from .trial import RUN_OFF, Judge, Trial

# Each path starts at the best point, times a factor, at random within a radius, and at a depth.
# The first is near it, and the second deep inside, for a far solution. The rest serve problems
# that are not monotone, and the last of them a solution that is smaller than its start.
RESTARTS = [(1, 1, 0.03), (1, 3, 0.03), (1, 10, 1.0), (1, 30, 0.03)] * 4
SMALLER = [(factor, 0.01, 0.2) for factor in (0.3, 0.2, 0.1, 0.05)]
STARTS = [(1, 0, 0.2), (1, 0.3, 1e4), *RESTARTS, *SMALLER]
MOST_REPLIES = 4  # paths that best replies may precede; a game with no equilibrium never rests
SWEEPS = 5  # of best replies in a row; they need only bring Newton's method within reach
DAMPING = 0.7  # the share of the way to a reply that a player goes; full replies tend to cycle
PATIENCE = 100  # steps of the last method without a better point, if F is not monotone
FAR = 1e-5  # of the horizon; the paths have looked that far out, and found no solution
SMOOTH_FORM = (
    'Write the model in a smooth form: see "Kinks" in the chapter "Solving your own problem".'
)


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
    do not, it follows an interior path, from other starts too if need be. Where the values of f
    show that the slopes mislead, it goes on from the players' best replies. Its last resort is
    `projection_contraction`, which converges if F is monotone.

    If the Jacobian of F is sparse, so is everything else. A problem with a dense one, or one that
    needs finite differences, is refused above 10,000 variables.

    Parameters
    ----------
    problem : Problem
    x0 : array_like or Result, optional
        The start, projected onto D; a Result is a warm start. The default is the origin, moved
        to at least 1 from each bound or to the middle of a narrower interval, and then inside
        the linear constraints. A problem of `eqref.examples` starts from its own ``x0``.
    tol : float
        The accuracy sought in x_j, relative to the unit that `certify` defines. Success also
        needs `certify` to pass at 100 tol, kept within [1e-6, 0.5].
    maxiter : int
        The most iterations. The steps within a path are in the history and in ``nit``, but do
        not count here.
    callback : callable, optional
        Called after each iteration with an object that has ``x``, ``nit`` and ``residual``. It
        stops the run by returning True or raising StopIteration.
    time_limit : float, optional
        In seconds. It is overrun by at most one call of your functions or one factorisation,
        and by the few calls of the certificate if the last iterate is all but a solution.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Result
        Also after a failure. Ctrl-C raises KeyboardInterrupt, whose ``result`` is the run so far.

    Examples
    --------
    >>> result = eqref.solve(eqref.examples.shifted_example())
    >>> result.success, result.x.round(8), result.multipliers.round(8)
    (True, array([0.6, 0.8]), array([2.]))
    """
    model, controls = problem.model, Controls(tol, maxiter, callback, time_limit, progress)
    if not model.jac:
        require_dense(model.n, f"The derivative of {model.lacks[0]}, by finite differences,")
    method = Method(
        "solve", partial(_iterates, model, tol), certificate_tol(tol), {}, long_steps=True
    )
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

    # 2. Paths, and best replies where slopes have misled or one path has failed
    for k, (factor, radius, depth) in enumerate(STARTS):
        if (judge.reply is not None and k < MOST_REPLIES) or (k == 1 and not model.is_linear_in_y):
            best = yield from _reply(judge, best)
        centre = model.box.clip(factor * (best.point.x if best else start))
        try:
            path = Path(judge, model.box.sample(rng, centre, radius), depth)
        except EqrefError:
            continue
        yield from path.follow()
        if end := _land(judge, path):
            yield end
        if better := judge.better(path.now.point.x, best):
            best = yield from newton(judge, better, "path")
        if k == 0:  # before any restart: is the best point good enough, and is there any point?
            if best and (end := judge.certified(best, best.as_iterate(0.0, "path"))):
                yield end
            require_nonempty(model.C, start, path.now.point.c)
        found = best and kink(model, [best.point.x])
        kinks += filter(None, [found or kink(model, [state.point.x for state in path.recent])])
        if best and len(kinks) > 1:  # one path may jam at a kink, but two have been drawn to it
            yield best.as_iterate(0.0, "path")
            raise EqrefError(kinks[-1], "stalled", SMOOTH_FORM)

    # 3. The method that converges for every monotone problem
    if best is None:
        raise failure
    try:
        yield from _contract(judge, best)
    except EqrefError as error:
        if error.status == "infeasible":  # which require_nonempty did not confirm
            raise EqrefError(NO_ROOM, "stalled", "C may have no Slater point.") from None
        raise


def _contract(judge: Judge, best: Trial) -> Iterator[Iterate]:
    """Projection and contraction, with Newton steps from each point that is the best so far."""
    model, idle = judge.model, 0
    for new in islice(contraction_iterates(model, judge.tol, best.point.x, judge.work), 1, None):
        if new.certificate is None and (better := judge.better(new.x, best)):
            best, idle = (yield from newton(judge, better, "contraction")), 0
        else:
            idle += 1
            yield new
        if np.abs(new.x).max() > FAR * judge.horizon:
            raise EqrefError(RUN_OFF, "diverged")
        if idle > PATIENCE and (why := not_monotone(model, [best.point.x, new.x])):
            yield best.as_iterate(0.0, "contraction")
            raise EqrefError("No step leads on from the best point found", "stalled", why)


def _reply(judge: Judge, best: Trial | None) -> Generator[Iterate, None, Trial | None]:
    """Sweeps in which the players reply in turn, each followed by Newton steps."""
    model, x = judge.model, best.point.x if best else judge.start
    damping = DAMPING if len(model.blocks) > 1 else 1.0
    x = x if judge.reply is None else judge.reply
    for _ in range(SWEEPS if damping < 1 else 1):
        with suppress(EqrefError):
            for i, own in enumerate(model.blocks):
                if own.stop - own.start <= SEARCH_LIMIT:
                    reply = Replies(model, x, judge.tol).best(i, x)
                    x = x if reply is None else model.box.clip(x + damping * (reply - x))
            x = into(model.C.D, x)
        judge.reply = None
        if trial := judge.better(x, None):
            best = yield from newton(judge, trial, "reply")
    return best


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
        end = judge.certified(trial, trial.as_iterate(1.0, "path"))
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
