"""What a method yields, and the record that turns it into a `Result` at any moment."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .certificate import Certificate
from .model.feasible import FeasibleSet
from .numerics.affine import Step
from .numerics.linalg import Array
from .result import History, Result

HISTORY_LIMIT = 10_000_000  # numbers in history.x, which is 80 MB


class Row(NamedTuple):
    """One row of a `History`."""

    alpha: float = math.nan
    epsilon: float = math.nan
    psi: float = math.nan
    residual: float = math.nan
    step: float = 0.0
    kind: str = "start"


class Iterate(NamedTuple):
    """A point within the bounds. ``error`` is what the method compares with the tolerance.

    ``solution`` has the method's multipliers at x. A method that has had to check x itself, and
    wants to stop there, hands over the ``certificate``. An ``is_inner`` step, of a path, is
    recorded like any other but does not count towards ``maxiter``.
    """

    x: Array
    row: Row = Row()
    error: float = math.inf
    solution: Step | None = None
    certificate: Certificate | None = None
    is_inner: bool = False


@dataclass
class Work:
    """The subproblems and the Newton systems solved so far."""

    nsub: int = 0
    nlin: int = 0


class Record:
    """The rows of a run, and as many of its iterates as fit."""

    def __init__(self, method: str, C: FeasibleSet, x: Array) -> None:
        self.method, self.C, self.last, self.work = method, C, Iterate(x), Work()
        self.rows: list[tuple[Row, int]] = []
        self.points: dict[int, Array] = {}
        self.stride = 1

    @property
    def nit(self) -> int:
        return max(len(self.rows) - 1, 0)

    def add(self, iterate: Iterate) -> None:
        self.last = iterate
        self.rows.append((iterate.row, self.work.nsub + self.work.nlin))
        if self.nit % self.stride == 0:
            self.points[self.nit] = iterate.x
        if len(self.points) > max(2, HISTORY_LIMIT // iterate.x.size - 1):
            self.stride *= 2
            self.points = {k: point for k, point in self.points.items() if k % self.stride == 0}

    def result(self, status: str, message: str, certificate: Certificate | None = None) -> Result:
        if not self.rows:
            self.add(self.last)
        x, solution = self.last.x, self.last.solution
        if solution:
            each, of_bounds = self.C.as_given(solution.of_rows), solution.of_bounds
        else:
            each = [np.full(constraint.size, np.nan) for constraint in self.C.constraints]
            of_bounds = np.full(x.size, np.nan)
        (rows, work), points = zip(*self.rows), self.points | {self.nit: x}
        history = History(
            x=np.array([*points.values()]),
            kept=np.array([*points]),
            work=np.array(work),
            **dict(zip(Row._fields, map(np.array, zip(*rows)))),
        )
        return Result(
            x=x.copy(),
            success=status in ("converged", "acceptable"),
            status=status,
            message=message,
            nit=self.nit,
            nsub=self.work.nsub,
            nlin=self.work.nlin,
            multipliers=np.concatenate([[], *each]),
            constraint_multipliers=tuple(each),
            bound_multipliers=of_bounds,
            certificate=certificate,
            history=history,
            method=self.method,
        )
