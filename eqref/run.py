"""The one loop that runs every method: its start, its stopping rules, and its verdict."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from time import monotonic
from typing import TYPE_CHECKING, NamedTuple, NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from .certificate import Certificate
from .checks.certify import best_multipliers
from .checks.diagnosis import concave_cost, not_monotone
from .checks.feasibility import require_nonempty
from .checks.kkt import DEFAULT_TOL, GROWTH, Checker
from .errors import EqrefError, as_count, as_point, in_range
from .model.model import Model
from .numerics.clock import OutOfTime, limited_to
from .numerics.linalg import Array
from .numerics.qp import inside, into
from .record import Iterate, Record, Work
from .result import Result

if TYPE_CHECKING:
    from tqdm.auto import tqdm

Start: TypeAlias = ArrayLike | Result | None
Callback: TypeAlias = Callable[[OptimizeResult], object] | None

MARGIN = 100  # a residual and a KKT error agree only up to the problem's conditioning
LOOSEST = 0.5  # at a tolerance of 1, the certificate would pass anything
SLOW_CALLS, SLOW_SECONDS = 10_000, 1.0  # a run that takes more would gain from derivatives
HELPED_BY_DERIVATIVES = "max_iterations", "time_limit"
WORTH_OVERTIME = 10 * DEFAULT_TOL  # once time is up, only an error below this gets its certificate
LAST_STEPS = 10  # of a failed run, which are searched for a sign that F is not monotone

NO_ROOM = "The linearised constraints leave no room"
NOT_EMPTY = "Yet C is not empty, so a constraint is not convex or not smooth here."
MAY_BE_UNBOUNDED = "x has grown far beyond its start: if it goes on, there is no solution."
REMEDIES = {
    "converged": "",
    "acceptable": "",
    "uncertified": "",
    "max_iterations": "Raise maxiter, or restart from the result.",
    "stalled": "Try another start, or run check_assumptions.",
    "subproblem_failed": "The failure is numerical: try other units, or another start.",
    "infeasible": "Check their signs and limits, and that each is convex.",
    "diverged": "The problem may have no solution. Add bounds, and see whether they bind.",
    "not_finite": "Start from an x0 where it is defined, and if bounds can keep x there, set them.",
    "time_limit": "Raise time_limit, or restart from the result.",
    "callback": "Restart from the result to go on.",
    "interrupted": "Restart from the result to go on.",
}


class Method(NamedTuple):
    """``iterates(x, work)`` starts from a point x of D, and raises EqrefError if it cannot go on.

    A finished run is certified at ``certificate_tol``. ``remedies`` replace those of REMEDIES. A
    method with ``long_steps`` can run far off in a few of them.
    """

    name: str
    iterates: Callable[[Array, Work], Iterator[Iterate]]
    certificate_tol: float
    remedies: dict[str, str]
    long_steps: bool = False


class Stop(NamedTuple):
    """Why a method stopped. The status and the remedy apply only if x is no solution."""

    status: str
    cause: str
    remedy: str = ""


@dataclass
class Controls:
    """The user's stopping rules and reports, which `solve` documents."""

    tol: float
    maxiter: int
    callback: Callback
    time_limit: float | None
    progress: bool

    def __post_init__(self) -> None:
        in_range("tol", self.tol, 0, math.inf, "[)")
        self.maxiter = as_count("maxiter", self.maxiter, 0)
        self.seconds = math.inf if self.time_limit is None else self.time_limit
        in_range("time_limit", self.seconds, 0, math.inf, "[]")
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be callable; got {type(self.callback).__name__}")


def certificate_tol(tol: float, most: float = LOOSEST) -> float:
    """The tolerance at which a run that was asked for ``tol`` is certified."""
    return max(DEFAULT_TOL, min(MARGIN * tol, most, LOOSEST))


def run(method: Method, model: Model, x0: Start, controls: Controls) -> Result:
    x0 = model.x0 if x0 is None else x0
    x0 = x0.x if isinstance(x0, Result) else x0
    x = model.box.start() if x0 is None else as_point("x0", x0, model.n)
    record = Record(method.name, model.C, model.box.clip(x))
    began, calls = monotonic(), model.box.calls
    try:
        with limited_to(controls.seconds):
            stop = _iterate(method, model, x, x0 is None, controls, record)
            certificate = _certificate(method, model, record, stop.status)
            if not certificate:
                stop = _diagnosed(stop, model, record)
    except OutOfTime:
        stop = Stop("time_limit", "The time limit was reached.")
        certificate = _overtime_certificate(model, record.last)
    except KeyboardInterrupt as interrupt:
        message = f"The run was interrupted. {REMEDIES['interrupted']}"
        interrupt.result = record.result("interrupted", message)  # type: ignore[attr-defined]
        interrupt.add_note("The run so far is this exception's .result: sys.last_value.result.")
        raise

    status, verdict = stop.status, certificate.message if certificate is not None else ""
    if certificate:
        status = "converged" if record.last.error <= controls.tol else "acceptable"
        parts = [verdict] if status == "converged" else [stop.cause, verdict]
    elif certificate is not None and certificate.kkt_residual <= certificate.tol:
        parts = [verdict, stop.remedy]  # the slopes were satisfied, so no other stop would help
    else:
        verdict = "" if status == "infeasible" else verdict
        remedy = stop.remedy or method.remedies.get(status, REMEDIES[status])
        parts = [stop.cause, verdict or model.box.precision_note(), remedy]
    is_slow = model.box.calls - calls > SLOW_CALLS or monotonic() - began > SLOW_SECONDS
    missing = " and of ".join(model.missing_derivatives(method.name == "solve"))
    would_help = is_slow if certificate else status in HELPED_BY_DERIVATIVES and not stop.remedy
    if missing and would_help:
        parts.append(f"Slow finite differences stood in for the derivative of {missing}.")
    return record.result(status, " ".join(filter(None, parts)), certificate)


def _iterate(
    method: Method, model: Model, x: Array, is_default: bool, controls: Controls, record: Record
) -> Stop:
    tol, callback, inner_steps = controls.tol, controls.callback, 0
    bar = _progress_bar(method.name) if controls.progress else None
    try:
        x = into(model.C.D, x)
        record.last = Iterate(inside(model.C.D, x, model.box.unit(x)) if is_default else x)
        for new in method.iterates(record.last.x, record.work):
            record.add(new)
            inner_steps += new.is_inner
            if bar is not None:
                bar.set_postfix(residual=f"{new.row.residual:.1e}", refresh=False)
                bar.update(record.nit - bar.n)
            if record.nit and callback and _asks_to_stop(callback, record):
                return Stop("callback", "The callback stopped the run.")
            if new.certificate is not None and not new.certificate.ok:
                return Stop("uncertified", "")
            if new.error <= tol:
                return Stop("uncertified", f"The residual is below {tol:g}, but x fails its check.")
            if new.certificate is not None:
                break
            if record.nit - inner_steps == controls.maxiter:
                cause = f"The residual is still above tol at iteration {record.nit}."
                return Stop("max_iterations", cause)
        return Stop("uncertified", "No step brings the residual below tol.")
    except EqrefError as error:
        return Stop(error.status, f"{error}.", error.remedy)
    except RuntimeError as error:  # which a generator makes of a StopIteration of the user's
        if isinstance(error.__cause__, StopIteration) and "generator" in str(error):
            raise error.__cause__ from None
        raise
    finally:
        if bar is not None:
            bar.close()


def _diagnosed(stop: Stop, model: Model, record: Record) -> Stop:
    """Look in the model for the cause of a failure."""
    points, box = [*record.points.values()] or [record.last.x], model.box
    if stop.status == "infeasible":
        try:
            if require_nonempty(model.C, points[0]) is not None:
                return Stop("stalled", f"{NO_ROOM}.", NOT_EMPTY)
        except EqrefError as error:  # which names the constraints
            return Stop("infeasible", f"{error}.")
        return stop
    if stop.status in ("callback", "subproblem_failed"):
        return stop
    remedy = concave_cost(model, points[0]) or stop.remedy
    if not remedy and stop.status in ("stalled", "max_iterations"):
        has_run_off = np.isinf(box.width) & (box.unit(record.last.x) > GROWTH * box.unit(points[0]))
        remedy = not_monotone(model, points[-LAST_STEPS:])
        remedy = remedy or (MAY_BE_UNBOUNDED if has_run_off.any() else "")
    return stop._replace(remedy=remedy)


def _certificate(method: Method, model: Model, record: Record, status: str) -> Certificate | None:
    """Whatever ended the run, its last point is checked, unless there is nothing to check."""
    last = record.last
    if last.certificate is not None or last.solution is None or status == "diverged":
        return last.certificate
    # A loose tol earns a loose certificate only if the method got as far as it could.
    tol = method.certificate_tol if status in ("uncertified", "stalled") else DEFAULT_TOL
    with suppress(EqrefError):
        start = record.points[0] if method.long_steps else None
        checker = Checker(model, model.at(last.x), tol, start)
        return checker.certificate(*best_multipliers(checker, last.solution.of_rows))
    return None


def _overtime_certificate(model: Model, last: Iterate) -> Certificate | None:
    if last.solution and last.error <= WORTH_OVERTIME:
        with suppress(EqrefError):
            return Checker(model, model.at(last.x), DEFAULT_TOL).certificate(last.solution.of_rows)
    return None


def _asks_to_stop(callback: Callable[[OptimizeResult], object], record: Record) -> bool:
    last = record.last
    try:
        stop = callback(OptimizeResult(x=last.x.copy(), nit=record.nit, residual=last.row.residual))
    except StopIteration:
        return True
    return isinstance(stop, (bool, np.bool_)) and bool(stop)


def _progress_bar(name: str) -> "tqdm[NoReturn]":
    from tqdm.auto import tqdm  # slow to import

    return tqdm(desc=name, unit="it")
