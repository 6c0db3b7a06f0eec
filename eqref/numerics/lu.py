"""LU factors of the dense or sparse matrices of one sequence of Newton steps."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.linalg import SuperLU, splu

from ..errors import EqrefError
from .clock import time_left
from .linalg import Array, Indices

PIVOT_THRESHOLD = 0.01  # the usual compromise between a stable sparse LU and a small one
CROWDED = 10  # a row is dense if it has CROWDED √size entries, the rule of AMD orderings
HEAVY_FILL = 15  # times the entries of the matrix; then a second way to order it is worth a try
SINGULAR = "The Newton matrix is singular"

Solver: TypeAlias = Callable[[Array], Array]


def dense_lu(matrix: Array) -> Solver:
    if not matrix.size:
        return lambda right: right
    time_left()
    factors, pivots, _ = dgetrf(matrix.T)  # LAPACK reads by columns, so this saves a transposition
    return lambda right: dgetrs(factors, pivots, right, trans=1)[0]


class SparseLU:
    """It keeps its order of elimination, which takes as long to find as to use.

    Pivoting fills the factors in and makes them several times dearer, so it starts without.
    """

    def __init__(self) -> None:
        self.pivoting = False
        self.order: Indices = np.zeros(0, dtype=int)

    def __call__(self, matrix: sparse.csc_array) -> Solver:
        """Factor without the dense rows, which make ordering slow, then add them as a border."""
        size = matrix.shape[0]
        counts = np.maximum(np.diff(matrix.indptr), np.bincount(matrix.indices, minlength=size))
        is_border = counts > CROWDED * math.sqrt(size)
        if not is_border.any():
            return self._core(matrix)
        core, border = np.flatnonzero(~is_border), np.flatnonzero(is_border)
        left, right = matrix[:, core], matrix[:, border].toarray()
        solve_core, below = self._core(left[core]), left[border].toarray()
        across = solve_core(right[core])
        solve_border = dense_lu(right[border] - below @ across)

        def solve(vector: Array) -> Array:
            solution, partial = np.zeros(size), solve_core(vector[core])
            solution[border] = solve_border(vector[border] - below @ partial)
            solution[core] = partial - across @ solution[border]
            return solution

        return solve

    def _core(self, matrix: sparse.csc_array) -> Solver:
        if self.pivoting:
            return _superlu(matrix, "COLAMD", PIVOT_THRESHOLD).solve
        if self.order.size == matrix.shape[0]:
            order, back = np.argsort(self.order), self.order
            factors = _superlu(matrix[:, order][order], "NATURAL", 0)
            return lambda right: factors.solve(right[order])[back]
        best = _superlu(matrix, "MMD_AT_PLUS_A", 0)
        if best.nnz > HEAVY_FILL * matrix.nnz:
            best = min(best, _superlu(matrix, "COLAMD", 0), key=lambda factors: factors.nnz)
        self.order = best.perm_c.copy()
        return best.solve


def _superlu(matrix: sparse.csc_array, order: str, threshold: float) -> SuperLU:
    time_left()
    try:  # small supernodes suit matrices as thin as those of networks
        options = {"SymmetricMode": not threshold}
        return splu(matrix, order, threshold, relax=1, panel_size=4, options=options)
    except RuntimeError:
        raise EqrefError(SINGULAR) from None
