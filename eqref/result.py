"""What every method returns, and the record that builds it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .certificate import Certificate
from .inputs import Array, show
from .merit import Gap
from .problem import Problem
from .tables import Table

HISTORY_LIMIT = 10_000_000  # numbers in history.x, which is 80 MB

REMEDIES = {
    "converged": "",
    "acceptable": "Pass exact derivatives if you need more digits.",
    "uncertified": "Run check_assumptions. In the paper's methods, lower tol or alpha.",
    "max_iterations": "Raise maxiter, restart from result.x, or run check_assumptions.",
    "stalled": "Run check_assumptions, since (2) or smoothness may fail, or try another start.",
    "subproblem_failed": "Run check_assumptions: f(x, ·) and c must be smooth and convex.",
    "infeasible": "Check their signs and limits, and that c is convex and has a Slater point.",
    "diverged": "The problem may have no solution. Add bounds, and see whether they bind.",
    "not_finite": "Set bounds that keep x where the function is defined.",
    "time_limit": "Raise time_limit, or restart from result.x.",
    "callback": "Restart from result.x to go on.",
}


@dataclass(frozen=True, eq=False, repr=False)
class History(Table):
    """The path of a run, as arrays. Row 0 is the start, and row k the state after k iterations.

    Attributes
    ----------
    x : ndarray
        The iterates. Beyond ten million numbers only some are stored: see ``kept``.
    alpha, epsilon : ndarray
        The parameters that the step to this row ended with; their first values in row 0.
    psi : ndarray
        ψ at this row's x, α and ε.
    residual : ndarray
        ‖d‖₂ at this row's x. The null-step method measures it at its first α, and `solve` in
        the weighted norm of its h.
    step : ndarray
        The step size t that led to this row: 0 at the start and for a null step.
    kind : ndarray of str
        That step's kind: "start", "descent", "null", "newton" or "path".
    work : ndarray of int
        The subproblems and Newton systems solved so far.
    kept : ndarray of int
        The rows that ``x`` holds: all of them, or evenly spaced ones and the last.
    """

    x: Array
    alpha: Array
    epsilon: Array
    psi: Array
    residual: Array
    step: Array
    kind: NDArray[np.str_]
    work: NDArray[np.intp]
    kept: NDArray[np.intp]

    def __len__(self) -> int:
        return self.step.size

    def _rows(self) -> list[tuple[str, str]]:
        names = "alpha", "epsilon", "psi", "residual", "step"
        return [("rows", str(len(self)))] + [(name, show(getattr(self, name))) for name in names]


@dataclass(frozen=True, eq=False, repr=False)
class Result(Table):
    """The outcome of a run. It holds no function, so it can be pickled.

    Attributes
    ----------
    x : ndarray
        The last iterate, also after a failure.
    success : bool
        True only if x passed `certify`.
    status : str
        "converged" or "acceptable" on success. Otherwise "uncertified", "max_iterations",
        "stalled", "subproblem_failed", "infeasible", "diverged", "not_finite", "time_limit"
        or "callback".
    message : str
        What happened, and what to do next.
    nit : int
        The number of iterations, null steps included.
    nsub, nlin : int
        The work done: subproblems solved, and Newton systems solved by `solve`.
    multipliers : ndarray
        One for each row of each constraint, in the order given. That of a callable, a dict or
        a CVXPY inequality is >= 0. In a ``LinearConstraint`` or ``NonlinearConstraint`` it is
        positive at the upper limit and negative at the lower. At a solution,
        F(x) + Σ multipliers_i ∇g_i(x) + bound_multipliers = 0, where g_i is the row's function:
        minus ``fun`` for a dict, and the smaller side less the larger for CVXPY.
    constraint_multipliers : tuple of ndarray
        The same numbers, one array for each constraint.
    bound_multipliers : ndarray
        Positive at an upper bound and negative at a lower. That of a fixed variable is right
        only if the derivatives were given.
    certificate : Certificate or None
        The check of x, if the run got as far as making one.
    history : History
    method : str
    """

    x: Array
    success: bool
    status: str
    message: str
    nit: int
    nsub: int
    nlin: int
    multipliers: Array
    constraint_multipliers: tuple[Array, ...]
    bound_multipliers: Array
    certificate: Certificate | None
    history: History
    method: str

    def _rows(self) -> list[tuple[str, str]]:
        rows = [(name, str(getattr(self, name))) for name in ("method", "status", "message")]
        rows += [("x", show(self.x))]
        rows += [("multipliers", show(self.multipliers))] if self.multipliers.size else []
        return [*rows, ("nit", str(self.nit)), ("residual", f"{self.history.residual[-1]:.1e}")]


class Row(NamedTuple):
    alpha: float
    epsilon: float
    psi: float
    residual: float
    step: float
    kind: str


class Record:
    """Collects the rows of a run, so that it can end in a Result at any moment."""

    def __init__(self, method: str, problem: Problem, x: Array) -> None:
        self.method, self.problem, self.x = method, problem, x
        self.at: Gap | None = None
        self.rows: list[Row] = []
        self.work: list[int] = []
        self.points: dict[int, Array] = {}
        self.stride, self.nsub, self.nlin = 1, 0, 0

    @property
    def nit(self) -> int:
        return max(len(self.rows) - 1, 0)

    @property
    def residual(self) -> float:
        return self.rows[-1].residual

    def add(self, x: Array, at: Gap | None, row: Row) -> None:
        self.x, self.at = x, at
        self.rows.append(row)
        self.work.append(self.nsub + self.nlin)
        if self.nit % self.stride == 0:
            self.points[self.nit] = x
        if len(self.points) > max(2, HISTORY_LIMIT // x.size - 1):
            self.stride *= 2
            self.points = {k: point for k, point in self.points.items() if k % self.stride == 0}

    def result(
        self, status: str, what: str, certificate: Certificate | None = None, remedy: str = ""
    ) -> Result:
        if not self.rows:
            self.add(self.x, None, Row(math.nan, math.nan, math.nan, math.nan, 0.0, "start"))
        given, points = self.problem._given, self.points | {self.nit: self.x}
        if self.at is None:
            each = [np.full(constraint.size, np.nan) for constraint in given]
            of_bounds = np.full(self.x.size, np.nan)
        else:
            *_, of_rows, of_bounds = self.at._solution
            each = [g.as_given(*part) for g, part in zip(given, self.problem._split(of_rows))]
        columns = dict(zip(Row._fields, map(np.array, zip(*self.rows))))
        return Result(
            x=self.x.copy(),
            success=status in ("converged", "acceptable"),
            status=status,
            message=f"{what.rstrip('.')}. {remedy or REMEDIES[status]}".strip(),
            nit=self.nit,
            nsub=self.nsub,
            nlin=self.nlin,
            multipliers=np.concatenate([[], *each]),
            constraint_multipliers=tuple(each),
            bound_multipliers=of_bounds,
            certificate=certificate,
            history=History(
                x=np.array([*points.values()]),
                kept=np.array([*points]),
                work=np.array(self.work),
                **columns,
            ),
            method=self.method,
        )
