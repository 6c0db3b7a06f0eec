"""What every method returns. Users store these objects, so their fields must not change."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .certificate import Certificate
from .errors import show
from .numerics.linalg import Array
from .tables import Table


@dataclass(frozen=True, eq=False, repr=False)
class History(Table):
    """The course of a run, as arrays. Row 0 is the start, and row k the state after k iterations.

    The rows within an interior path of `solve` hold the path's scaled KKT residual, have NaN for
    ``alpha``, ``epsilon`` and ``psi``, and their x may miss the linear constraints.

    Attributes
    ----------
    x : ndarray
        The iterates. Beyond ten million numbers only some are stored: see ``kept``.
    alpha, epsilon : ndarray
        The parameters that the step to this row ended with; their first values in row 0.
    psi : ndarray
        The penalised gap ψ at this row's x, α and ε.
    residual : ndarray
        ‖d‖₂ at this row's x. The null-step method measures it at its first α, and `solve` in
        the weighted norm of its h.
    step : ndarray
        The step length t that led to this row: 0 at the start and for a null step.
    kind : ndarray of str
        That step's kind: "start", "descent", "null", "newton", "path", "reply" or "contraction".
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

    def as_dict(self) -> dict[str, NDArray[np.generic]]:
        """The columns that have one entry for each row, ready for ``pandas.DataFrame``.

        >>> columns = eqref.solve(eqref.examples.harker()).history.as_dict()
        >>> list(columns)
        ['alpha', 'epsilon', 'psi', 'residual', 'step', 'kind', 'work']
        """
        names = "alpha", "epsilon", "psi", "residual", "step", "kind", "work"
        return {name: getattr(self, name).copy() for name in names}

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
        True only if x passed the test of `certify`.
    status : str
        "converged" or "acceptable" on success. Otherwise "uncertified", "max_iterations",
        "stalled", "subproblem_failed", "infeasible", "diverged", "not_finite", "time_limit",
        "callback" or "interrupted".
    message : str
        What happened, and what to do next.
    nit : int
        The number of iterations, null steps and the steps within a path included.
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
